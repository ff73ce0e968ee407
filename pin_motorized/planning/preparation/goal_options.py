"""The ways to complete one goal: its grasp, the turn of its object, the gripper's positions, its approach and retreat.

Only the hand and what it carries are looked at here. Whether the arm can get there is for `grasp_search`.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pinocchio as pin

from ...errors import Array
from ...robot.collision.arrangement import Arrangement, CheckedPairs
from ...robot.obstacles import shape_of
from ...robot.robot_system import RobotSystem
from ...robot.urdf.urdf_parser import placement
from ..goals import Goal, Grasp, Pose
from ..object_goals import Pick, Place
from ..query_parts.tool_goals import arrangement_after, grasp_frame, object_named, plain_goal, tool_placement
from ..tool_paths.path_goal import ToolPath
from .clearing_moves import HandAt
from .default_grasps import GraspFitter, fingers_of

_NO_FIT = "the gripper does not open wide enough, or its fingers do not meet it"
_OWN_PAYLOAD = ", or the robot's own payload is in the way until it has a size and an offset"
_YAW_COSTS = (0.0, 1.5, 1.0, 1.5, 1.0, 1.5, 1.0, 1.5)
"""What counts against putting an object down turned by each multiple of 45°, in radians that the wrist turns."""


@dataclass(frozen=True)
class Situation:
    """The robot and its surroundings after some goals.

    Attributes:
        system: the robot with its payload, and without any object.
        tool: the tool's last known 4×4 placement.
        base: the position from which the robot is taken to come.
        picked_from, release: the held object's rotation where it stood, and the gripper's position that lets go of it.
    """

    system: RobotSystem
    arrangement: Arrangement
    checked: CheckedPairs
    tool: Array
    base: Array
    picked_from: Array | None = None
    release: float | Mapping[str, float] | None = None

    def with_gripper(self, given: float | Mapping[str, float] | None) -> Situation:
        """This situation once the gripper has taken this position."""
        if given is None:
            return self
        gripper = self.system.structure.gripper
        opening = gripper.opening(given, (self.arrangement.openings or (gripper.start,))[-1])
        return replace(self, arrangement=replace(self.arrangement, openings=(opening,)))

    def after(self, goal: Goal) -> Situation:
        """The situation after a goal whose grasp is chosen."""
        end, later = plain_goal(goal, self.arrangement), self
        if isinstance(goal, Pick):
            stood = shape_of(object_named(self.arrangement, goal.name)).origin[:3, :3]
            later = replace(self.with_gripper(goal.open_gripper), picked_from=stood, release=goal.open_gripper)
        later, tool = later.with_gripper(end.gripper), tool_placement(end, self.system)
        if isinstance(end, Pose) and tool is not None:
            later = replace(later, tool=tool)
        system = self.system if goal.payload is None else self.system.with_payload(goal.payload)
        return replace(later, system=system, arrangement=arrangement_after(goal, later.arrangement))

    def hand_at(self, tool: Array) -> HandAt:
        return HandAt(self.system.scene, self.arrangement, self.checked, tool)

    def wrist_turn(self, tool: Array) -> float:
        """About the radians that the wrist turns to reach this placement, when the robot turns to face it."""
        old, new = (math.atan2(*(each[:2, 3] - self.base[:2])[::-1]) for each in (self.tool, tool))
        facing = pin.rpy.rpyToMatrix(0.0, 0.0, new - old) @ self.tool[:3, :3]
        return float(np.linalg.norm(pin.log3(facing.T @ tool[:3, :3])))


def has_options(goal: Goal) -> bool:
    """Whether a goal may be completed in more than one way."""
    return isinstance(goal, Pick | Place) or (isinstance(goal, Pose) and len(goal.grasps or ()) > 1)


def goal_options(goal: Goal, following: Goal | None, now: Situation, causes: Counter[str]) -> Iterator[Goal]:
    """Yield the goal with all that it leaves open filled in, the likeliest way first.

    `causes` counts why other ways were dropped.
    """
    if isinstance(goal, Pick):
        yield from _pick_options(goal, now, causes)
    elif isinstance(goal, Place):
        yield from _place_options(goal, now, causes)
    elif isinstance(goal, Pose) and goal.grasps:
        where = placement(tuple(goal.target), tuple(goal.rpy))
        for grasp in sorted(goal.grasps, key=lambda grasp: now.wrist_turn(where @ grasp_frame(grasp))):
            if len(goal.grasps) > 1 and (cause := now.hand_at(where @ grasp_frame(grasp)).obstruction("")):
                causes[cause] += 1
            else:
                yield _with_lifts(replace(goal, grasps=[grasp]), following, now)
    else:
        yield _with_lifts(goal, following, now)


def _with_lifts(goal: Goal, following: Goal | None, now: Situation) -> Goal:
    """The goal with an approach and a retreat, where what is carried rests on something and no line leads there."""
    if not goal.stop or isinstance(goal, ToolPath):
        return goal
    end, later, moves = plain_goal(goal, now.arrangement), now.after(goal), {}
    wanted = {"approach": not goal.straight, "retreat": following is not None and not following.straight}
    for (name, sign), situation in zip((("approach", -1), ("retreat", 1)), (now, later), strict=True):
        carries = situation.arrangement.held or situation.system.payload.mass or situation.system.payload.size
        if wanted[name] and getattr(goal, name) is None and carries:
            tool = tool_placement(end, situation.system)
            if tool is not None and (lift := situation.hand_at(tool).lift(goal.payload is not None)).any():
                moves[name] = (sign * lift + 0.0).tolist()
    return replace(goal, **moves) if moves else goal


def _grasps(goal: Pick, now: Situation, causes: Counter[str]) -> Iterator[Grasp]:
    """Yield the user's grasps or our own, each with the gripper's closed position, those with a small turn first."""
    target = object_named(now.arrangement, goal.name)
    fitter, where = GraspFitter(now.system.scene, target), shape_of(target).origin
    for grasp in sorted(goal.grasps or (), key=lambda grasp: now.wrist_turn(where @ grasp_frame(grasp))):
        is_left_open = fitter.fingers and grasp.gripper is None and goal.gripper is None
        yield replace(grasp, gripper=fitter.closed_on(grasp_frame(grasp))) if is_left_open else grasp
    proposals = () if goal.grasps else fitter.proposals()
    for proposal in sorted(proposals, key=lambda each: each.cost + now.wrist_turn(where @ each.tool)):
        if fitted := fitter.fitted(proposal):
            yield fitted if goal.gripper is None else replace(fitted, gripper=None)
        else:
            causes[_NO_FIT + (_OWN_PAYLOAD if now.system.payload.mass else "")] += 0  # named only if nothing else is


def _pick_options(goal: Pick, now: Situation, causes: Counter[str]) -> Iterator[Pick]:
    fingers, names = fingers_of(now.system.scene), now.system.structure.gripper.names
    if fingers and goal.open_gripper is None:
        goal = replace(goal, open_gripper=dict(zip(names, fingers.open, strict=True)))
    opened, where = now.with_gripper(goal.open_gripper), shape_of(object_named(now.arrangement, goal.name)).origin
    for grasp in _grasps(goal, now, causes):
        option, tool = replace(goal, grasps=[grasp]), where @ grasp_frame(grasp)
        hand, holding = opened.hand_at(tool), now.after(option).hand_at(tool)
        cause = holding.sunk_into() or hand.obstruction(goal.name)
        if not cause and goal.approach is None:
            option = replace(option, approach=(length := hand.withdrawal(goal.name)))
            cause = hand.obstruction_behind(goal.name, length)
        if cause:
            causes[cause] += 1
        else:
            yield option if goal.retreat is not None else replace(option, retreat=holding.lift(True).tolist())


def _place_options(goal: Place, now: Situation, causes: Counter[str]) -> Iterator[Place]:
    assert now.picked_from is not None
    goal = goal if goal.gripper is not None else replace(goal, gripper=now.release)
    turns = [pin.rpy.rpyToMatrix(0.0, 0.0, step * math.pi / 4) @ now.picked_from for step in range(len(_YAW_COSTS))]
    options = [goal] if goal.rpy else [replace(goal, rpy=pin.rpy.matrixToRpy(turn).tolist()) for turn in turns]
    tools = [tool_placement(plain_goal(option, now.arrangement), now.system) for option in options]
    costs = [cost + now.wrist_turn(tool) for cost, tool in zip(_YAW_COSTS, tools, strict=False) if tool is not None]
    for index in np.argsort(costs, kind="stable"):
        option, tool = options[index], tools[index]
        assert tool is not None
        holding, hand = now.hand_at(tool), now.after(option).hand_at(tool)
        cause = holding.sunk_into() or hand.obstruction(goal.name)
        if not cause and goal.retreat is None:
            option = replace(option, retreat=(length := hand.withdrawal(goal.name)))
            cause = hand.obstruction_behind(goal.name, length)
        if cause:
            causes[cause] += 1
        else:
            yield option if goal.approach is not None else replace(option, approach=(0.0 - holding.lift(True)).tolist())
