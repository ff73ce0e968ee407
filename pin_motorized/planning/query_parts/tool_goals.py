"""Turns each kind of single goal into a plain one for its tool, and follows the objects from goal to goal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pinocchio as pin

from ...errors import Array, InputError
from ...robot.collision.arrangement import Arrangement, Hold
from ...robot.obstacles import placed_at, shape_of
from ...robot.robot_system import RobotSystem
from ...robot.settings import as_payload
from ...robot.structure.tools import FramePair
from ...robot.tool_kinematics import tool_pose
from ...robot.urdf.urdf_parser import placement
from ..goals import Align, Configuration, Goal, Grasp, Pose, Reach, members, shared_options
from ..object_goals import Pick, Place
from ..tool_paths.path_goal import ToolPath, goal_at_point
from .load_sharing import in_two_hands


def tool_of(goal: Goal, system: RobotSystem) -> int:
    """The index of a single goal's tool."""
    return system.structure.tool_index(goal.tool)


def frames_of(goal: Goal, system: RobotSystem) -> FramePair:
    """The indices of a single goal's tool, and of the tool that it is relative to."""
    return system.structure.frame_pair(goal.tool, goal.relative_to)


def single_goals(goal: Goal, arrangement: Arrangement, system: RobotSystem) -> list[Goal]:
    """A goal's `members`. A `Place` that names no tool becomes one for each hand that holds its object."""
    found: list[Goal] = []
    for each in members(goal):
        hold = arrangement.hold_of(each.name) if isinstance(each, Place) and not each.tool else None
        if hold and hold.tools != (0,):
            found += [replace(each, tool=system.structure.tool_names[tool]) for tool in hold.tools]
        else:
            found.append(each)
    return found


def grasp_frame(grasp: Grasp) -> Array:
    """The tool's 4×4 placement in the frame of the object that it holds by this grasp."""
    return placement(tuple(grasp.offset), tuple(grasp.rpy))


def _pose_goal(goal: Goal, tool: Array, **changes: Any) -> Pose:
    """A `Pose` at this 4×4 placement, with the options of `goal`, and with those `changes` that are not None."""
    options = shared_options(goal, **{name: value for name, value in changes.items() if value is not None})
    return Pose(tool[:3, 3].tolist(), pin.rpy.matrixToRpy(tool[:3, :3]).tolist(), **options)


def plain_goal(goal: Goal, arrangement: Arrangement, system: RobotSystem) -> Goal:
    """The goal for the tool or the joints that a single goal ends at. Of several grasps, the first is taken.

    That of a handover is relative to the hand that gives.
    """
    if isinstance(goal, Pick):
        assert goal.grasps is not None
        where, hold = shape_of(arrangement.named(goal.name)).origin, arrangement.hold_of(goal.name)
        giver = system.structure.tool_names[hold.tools[0]] if hold else None
        return _pose_goal(goal, where @ grasp_frame(goal.grasps[0]), gripper=goal.grasps[0].gripper, relative_to=giver)
    if isinstance(goal, Place):
        assert goal.rpy is not None
        on_tool = arrangement.in_tool_frame(goal.name, tool_of(goal, system))
        return _pose_goal(goal, placement(tuple(goal.target), tuple(goal.rpy)) @ np.linalg.inv(on_tool))
    if isinstance(goal, Pose) and goal.grasps:
        where = placement(tuple(goal.target), tuple(goal.rpy))
        return _pose_goal(goal, where @ grasp_frame(goal.grasps[0]), gripper=goal.grasps[0].gripper)
    return goal_at_point(goal, -1) if isinstance(goal, ToolPath) else goal


def arrangement_after(goals: Sequence[Goal], arrangement: Arrangement, system: RobotSystem) -> Arrangement:
    """The arrangement after single goals that are reached together: with their objects picked up, or put down."""
    for name in dict.fromkeys(goal.name for goal in goals if isinstance(goal, Pick | Place)):
        own = [goal for goal in goals if isinstance(goal, Pick | Place) and goal.name == name]
        holds = [hold for hold in arrangement.holds if hold.name != name]
        if isinstance(own[0], Place):
            assert own[0].rpy is not None
            moved = placed_at(arrangement.named(name), placement(tuple(own[0].target), tuple(own[0].rpy)))
        else:
            picks = [goal for goal in own if isinstance(goal, Pick)]
            grasps = [grasp_frame((pick.grasps or ())[0]) for pick in picks]
            moved = placed_at(arrangement.named(name), np.linalg.inv(grasps[0]))
            holds.append(Hold(name, tuple(tool_of(pick, system) for pick in picks)))
            if len(picks) == 2:
                holds[-1] = in_two_hands(holds[-1], picks, moved, np.linalg.solve(*grasps))
        obstacles = tuple(moved if each.name == name else each for each in arrangement.obstacles)
        arrangement = replace(arrangement, obstacles=obstacles, holds=tuple(holds))
    return arrangement


def with_goal_payloads(system: RobotSystem, goals: Sequence[Goal]) -> RobotSystem:
    """The robot with the payload of each of these single goals, if it has one, on that goal's tool."""
    loaded = ((as_payload(goal.payload), goal.tool) for goal in goals if goal.payload is not None)
    return system.with_payload([replace(payload, tool=tool) for payload, tool in loaded])


def as_tool_goal(goal: Goal, system: RobotSystem) -> Reach | None:
    """A plain goal as one for its tool; None for one that leaves a joint of that free, and so its position open."""
    if isinstance(goal, Reach):
        return goal
    z = system.pose(goal.joints if isinstance(goal, Configuration) else {}, np.full(len(system.input_names), np.nan))
    if goal.base is not None and system.structure.mobile:
        z[:3] = goal.base
    frames = frames_of(goal, system)
    if np.isnan(z[system.structure.moves_pair(frames)]).any():
        return None
    return _pose_goal(goal, tool_pose(system, np.nan_to_num(z), frames))


def tool_placement(goal: Goal, system: RobotSystem) -> Array | None:
    """The tool's 4×4 placement in its reference frame at a plain goal; None if that leaves open where the payload is.

    For an `Align`, it is one of the orientations that will do. For a `Reach`, any will do with a centred ball.
    """
    if (own := as_tool_goal(goal, system)) is None:
        return None
    tool = placement(tuple(own.target), tuple(own.rpy) if isinstance(own, Pose) else (0.0, 0.0, 0.0))
    if isinstance(own, Align):
        tool[:3, :3] = pin.Quaternion.FromTwoVectors(np.array(own.axis), np.array(own.direction)).matrix()
    payload = system.payloads[tool_of(goal, system)]
    is_centred_ball = payload.size is None and not any(payload.offset or ())
    return tool if isinstance(own, Pose | Align) or is_centred_ball else None


def displacement(move: float | Sequence[float] | None, sign: float, goal: Goal, system: RobotSystem) -> Array:
    """The vector of an approach (`sign` 1) or a retreat (-1) at a plain goal, in that goal's frame; zero for none."""
    if not np.any(move or 0.0):
        return np.zeros(3)
    if (own := as_tool_goal(goal, system)) is None:
        raise InputError(
            "an approach or a retreat needs to know where the tool is. Give that goal a target, or a position for "
            "every joint."
        )
    if not isinstance(move, float):
        return np.array(move)
    axis = system.structure.tools[tool_of(goal, system)].approach_axis
    if isinstance(own, Pose):
        return np.asarray(sign * move * pin.rpy.rpyToMatrix(*own.rpy) @ axis)
    if isinstance(own, Align) and abs(along := axis @ own.axis) > 1 - 1e-9:
        return np.asarray(sign * move * along * np.array(own.direction))
    raise InputError(
        "a goal leaves open where the tool's approach axis points, so a distance along that will not do for its "
        "approach or retreat. Give a vector in the world frame, or give the goal an rpy."
    )


def shifted(goal: Goal, shift: Array, system: RobotSystem) -> Reach:
    """A stop with a plain goal's tool, orientation and base pose, whose position is moved by this vector."""
    own = as_tool_goal(goal, system)
    assert own is not None
    kept = {name: getattr(own, name) for name in ("base", "angle_tolerance", "whole_turns", "tool", "relative_to")}
    return replace(own, **shared_options(Goal(**kept)), target=(own.target + shift).tolist())


def waiting(goal: Goal) -> Goal:
    """A plain goal as one at which its tool only waits, while another approaches or retreats."""
    return replace(goal, straight=False, force=None, payload=None, gripper=None, duration=None, stop=True)
