"""Turns each kind of goal into a plain one for the tool, and follows the objects from goal to goal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pinocchio as pin

from ...errors import Array, InputError
from ...robot import joint_loads
from ...robot.collision.arrangement import Arrangement
from ...robot.obstacles import Obstacle, placed_at, shape_of
from ...robot.robot_system import RobotSystem
from ...robot.urdf.urdf_parser import placement
from ..goals import Align, Configuration, Goal, Grasp, Pose, Reach, shared_options
from ..object_goals import Pick, Place
from ..tool_paths.path_goal import ToolPath, goal_at_point


def object_named(arrangement: Arrangement, name: str) -> Obstacle:
    """The obstacle with this name: where it stands in the world, or, if it is held, placed in the tool's frame."""
    return next(each for each in arrangement.obstacles if each.name == name)


def grasp_frame(grasp: Grasp) -> Array:
    """The tool's 4×4 placement in the frame of the object that it holds by this grasp."""
    return placement(tuple(grasp.offset), tuple(grasp.rpy))


def _pose_goal(goal: Goal, tool: Array, gripper: float | Mapping[str, float] | None = None) -> Pose:
    """A `Pose` at this 4×4 placement, with the options of `goal`, and with this `gripper` if one is given."""
    options = shared_options(goal, gripper=goal.gripper if gripper is None else gripper)
    return Pose(tool[:3, 3].tolist(), pin.rpy.matrixToRpy(tool[:3, :3]).tolist(), **options)


def plain_goal(goal: Goal, arrangement: Arrangement) -> Goal:
    """The goal for the tool or the joints that a goal ends at. Of several grasps, the first is taken."""
    if isinstance(goal, Pick):
        assert goal.grasps is not None
        where = shape_of(object_named(arrangement, goal.name)).origin
        return _pose_goal(goal, where @ grasp_frame(goal.grasps[0]), goal.grasps[0].gripper)
    if isinstance(goal, Place):
        assert goal.rpy is not None
        on_tool = shape_of(object_named(arrangement, goal.name)).origin
        return _pose_goal(goal, placement(tuple(goal.target), tuple(goal.rpy)) @ np.linalg.inv(on_tool))
    if isinstance(goal, Pose) and goal.grasps:
        where = placement(tuple(goal.target), tuple(goal.rpy))
        return _pose_goal(goal, where @ grasp_frame(goal.grasps[0]), goal.grasps[0].gripper)
    return goal_at_point(goal, -1) if isinstance(goal, ToolPath) else goal


def arrangement_after(goal: Goal, arrangement: Arrangement) -> Arrangement:
    """The arrangement with the object of a `Pick` in the hand, or that of a `Place` put down; else the same."""
    if isinstance(goal, Pick):
        assert goal.grasps is not None
        where, held = np.linalg.inv(grasp_frame(goal.grasps[0])), goal.name
    elif isinstance(goal, Place):
        assert goal.rpy is not None
        where, held = placement(tuple(goal.target), tuple(goal.rpy)), ""
    else:
        return arrangement
    obstacles = tuple(placed_at(each, where) if each.name == goal.name else each for each in arrangement.obstacles)
    return replace(arrangement, obstacles=obstacles, held=held)


def as_tool_goal(goal: Goal, system: RobotSystem) -> Reach | None:
    """A plain goal as one for the tool; None for one that leaves a joint free, and so the tool's position open."""
    if isinstance(goal, Reach):
        return goal
    z = system.pose(goal.joints if isinstance(goal, Configuration) else {}, np.full(len(system.input_names), np.nan))
    if goal.base is not None and system.structure.mobile:
        z[:3] = goal.base
    return None if np.isnan(z).any() else _pose_goal(goal, joint_loads.tool_motion(system, z[None])[0][0])


def tool_placement(goal: Goal, system: RobotSystem) -> Array | None:
    """The tool's 4×4 placement at a plain goal; None where that leaves open where the payload is.

    For an `Align`, it is one of the orientations that will do. For a `Reach`, any will do with a centred ball.
    """
    if (own := as_tool_goal(goal, system)) is None:
        return None
    tool = placement(tuple(own.target), tuple(own.rpy) if isinstance(own, Pose) else (0.0, 0.0, 0.0))
    if isinstance(own, Align):
        tool[:3, :3] = pin.Quaternion.FromTwoVectors(np.array(own.axis), np.array(own.direction)).matrix()
    is_centred_ball = system.payload.size is None and not any(system.payload.offset or ())
    return tool if isinstance(own, Pose | Align) or is_centred_ball else None


def displacement(move: float | Sequence[float] | None, sign: float, goal: Goal, system: RobotSystem) -> Array:
    """The vector in the world frame of an approach (`sign` 1) or a retreat (-1) at a plain goal; zero for none."""
    if not np.any(move or 0.0):
        return np.zeros(3)
    if (own := as_tool_goal(goal, system)) is None:
        raise InputError(
            "an approach or a retreat needs to know where the tool is. Give that goal a target, or a position for "
            "every joint."
        )
    if not isinstance(move, float):
        return np.array(move)
    if isinstance(own, Pose):
        return np.asarray(sign * move * pin.rpy.rpyToMatrix(*own.rpy) @ system.structure.approach_axis)
    if isinstance(own, Align) and abs(along := system.structure.approach_axis @ own.axis) > 1 - 1e-9:
        return np.asarray(sign * move * along * np.array(own.direction))
    raise InputError(
        "a goal leaves open where the tool's approach axis points, so a distance along that will not do for its "
        "approach or retreat. Give a vector in the world frame, or give the goal an rpy."
    )


def shifted(goal: Goal, shift: Array, system: RobotSystem) -> Reach:
    """A stop with a plain goal's orientation and base pose, whose position is moved by this vector."""
    own = as_tool_goal(goal, system)
    assert own is not None
    kept = {name: getattr(own, name) for name in ("base", "angle_tolerance", "whole_turns")}
    return replace(own, **shared_options(Goal(**kept)), target=(own.target + shift).tolist())
