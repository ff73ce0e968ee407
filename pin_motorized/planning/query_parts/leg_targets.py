"""What the plain goals at the end of one leg require of the tools and the joints, and which arms they leave idle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pinocchio as pin
from numpy.typing import NDArray

from ...errors import Array, InputError
from ...robot.collision.arrangement import Arrangement
from ...robot.robot_system import RobotSystem
from ...robot.structure.tools import FramePair
from ..goals import Configuration, Goal, constraint_of
from ..legs import GRASP_TOLERANCE, Leg, ToolTarget, grasp_targets
from ..tool_paths.path_goal import ToolPath
from .tool_goals import frames_of


def tool_targets(
    goals: Sequence[Goal], paths: Sequence[ToolPath | None], arrangement: Arrangement, system: RobotSystem
) -> tuple[ToolTarget, ...]:
    """The target of each plain goal that says where its tool goes, or how. `paths` are their tool paths, if any.

    Of two hands on one object, only one keeps to a line, since the other follows it.
    """
    targets: dict[int, ToolTarget] = {}
    for goal, path in zip(goals, paths, strict=True):
        wanted, frames = constraint_of(goal), frames_of(goal, system)
        if wanted.position is None and not goal.straight:
            continue
        if frames.tool in targets:
            raise InputError(
                f'two goals that are reached together are both for "{system.structure.tool_names[frames.tool]}". '
                "Give each its own tool."
            )
        tolerances = goal.tolerance, goal.angle_tolerance
        targets[frames.tool] = ToolTarget(frames, wanted.position, wanted.alignments, *tolerances, goal.straight, path)
    for grasp in grasp_targets(arrangement):
        pair = [targets.get(tool) for tool in grasp.frames.tools]
        if all(each and each.guided for each in pair):
            follower = grasp.frames.tools[bool(pair[0] and pair[0].path)]
            targets[follower] = replace(targets[follower], straight=False)
    return tuple(targets.values())


def fixed_coordinates(goals: Sequence[Goal], system: RobotSystem) -> tuple[dict[str, float], Array, Array]:
    """The joint positions that goals prescribe: by name, and as coordinates with NaN for the others.

    The third result is each coordinate's tolerance, in m or rad.
    """
    structure, joints, goal = system.structure, dict[str, float](), goals[0]
    slack = np.array([goal.tolerance if joint.prismatic else goal.angle_tolerance for joint in structure.driven])
    for own in (each for each in goals if isinstance(each, Configuration)):
        for name in (name for name, position in own.joints.items() if joints.setdefault(name, position) != position):
            raise InputError(f'two goals that are reached together give "{name}" different positions. Remove one.')
        for index, joint in enumerate(structure.driven):
            if joint.name in own.joints:
                slack[index] = own.tolerance if joint.prismatic else own.angle_tolerance
    fixed = system.pose(joints, np.full(len(slack), np.nan))
    if goal.base is not None:
        if not structure.mobile:
            raise InputError(
                "a goal gives a base pose, but this robot's base is fixed. Remove it, or set drive under [base]."
            )
        fixed[:3] = goal.base
    slack[: min(2, structure.base_body)] /= math.sqrt(2)
    return joints, fixed, slack


def idle_coordinates(
    targets: Sequence[ToolTarget], fixed: Array, arrangement: Arrangement, system: RobotSystem
) -> NDArray[np.bool_]:
    """The coordinates of the arms that have neither a target nor a prescribed joint, nor share an object with one."""
    arms = system.structure.arms
    active = np.array((arms & np.isfinite(fixed)).any(axis=1))
    active[[tool for target in targets for tool in target.frames.tools]] = True
    for hold in arrangement.holds:
        active[list(hold.tools)] = active[list(hold.tools)].any()
    return np.asarray(arms.any(axis=0) & ~arms[active].any(axis=0))


def check_grasps_kept(leg: Leg) -> None:
    """Raise an `InputError` if a leg's goals would part two hands that hold one object, or turn them apart."""
    for grasp in leg.grasps:
        second, first = grasp.frames.tools
        pair = [leg.target_of(FramePair(tool)) for tool in (first, second)]
        direct, reverse = (leg.target_of(FramePair(*tools)) for tools in ((second, first), (first, second)))
        given = [each for each in (direct, reverse) if each] or (list(filter(None, pair)) if all(pair) else [])
        room = GRASP_TOLERANCE[0] / 2 + sum(each.tolerance for each in given)
        angle = GRASP_TOLERANCE[1] / 2 + sum(each.angle_tolerance for each in given)
        pose, needed = leg.fixed_pose(grasp.frames), float(np.linalg.norm(grasp.placement[:3, 3]))
        if pose is None and given and all(len(each.alignments) == 3 for each in given):
            placements = [each.placement for each in given]
            pose = placements[0] if direct else np.linalg.solve(*(*placements, np.eye(4))[:2])
        if pose is not None:
            apart, error = np.linalg.norm(pose[:3, 3]), np.linalg.solve(grasp.placement, pose)
            off, turn = np.linalg.norm(error[:3, 3]), np.linalg.norm(pin.log3(error[:3, :3]))
        elif given:
            ends = [each.position for each in given[: 1 if direct or reverse else 2] if each.position is not None]
            apart = np.linalg.norm(ends[0] - sum(ends[1:]))
            off, turn = abs(apart - needed), np.float64(0.0)
        else:
            continue
        if off > room + needed * (angle - GRASP_TOLERANCE[1] / 2) or turn > angle:
            names, hold = leg.system.structure.tool_names, leg.arrangement.hold_by(first)
            how = f"{apart:.4g} m apart" if abs(apart - needed) > room else f"{off:.2g} m and {turn:.2g} rad off"
            raise InputError(
                f'at {leg.name}, "{names[first]}" and "{names[second]}" would be {how}, but they hold '
                f'"{hold and hold.name}" at {needed:.4g} m from each other. Give a goal for only one of them: '
                "the other follows."
            )
