"""The ways to complete one goal: its grasp, the turn of its object, the gripper's positions, its approach and retreat.

Only the hands and what they carry are looked at here. Whether the arms can get there is for `grasp_search`.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pinocchio as pin

from ...errors import Array
from ...robot.urdf.urdf_parser import placement
from ..goals import Goal, Pose, as_one, members
from ..object_goals import ObjectGoal, Pick, Place
from ..query_parts.tool_goals import frames_of, grasp_frame, plain_goal, single_goals, tool_of, tool_placement
from ..tool_paths.path_goal import ToolPath
from .default_grasps import fingers_of
from .grasp_order import ordered_grasps
from .situation import Situation

_NO_FIT = "the gripper does not open wide enough, or its fingers do not meet it"
_OWN_PAYLOAD = ", or the robot's own payload is in the way until it has a size and an offset"
_YAW_COSTS = (0.0, 1.5, 1.0, 1.5, 1.0, 1.5, 1.0, 1.5)
"""What counts against putting an object down turned by each multiple of 45°, in radians that the wrist turns."""
_OPTIONS_COMBINED = 12
"""The most options of each that are combined, where several objects are taken or put down at once."""


class Obstruction(NamedTuple):
    """Why a way to complete a goal will not do, as part of a sentence. With `sunk`, the object is inside another."""

    cause: str
    sunk: bool = False


def has_options(goal: Goal) -> bool:
    """Whether a goal may be completed in more than one way."""
    return any(
        isinstance(each, ObjectGoal) or (isinstance(each, Pose) and len(each.grasps or ()) > 1)
        for each in members(goal)
    )


def goal_options(goal: Goal, following: Goal | None, now: Situation, causes: Counter[Obstruction]) -> Iterator[Goal]:
    """Yield the goal with all that it leaves open filled in, the likeliest way first.

    `causes` counts why other ways were dropped.
    """
    groups: dict[object, list[Any]] = {}
    for number, each in enumerate(single_goals(goal, now.arrangement, now.system)):
        groups.setdefault(each.name if isinstance(each, ObjectGoal) else number, []).append(each)
    options = [_group_options(group, following, now, causes) for group in groups.values()]
    if len(options) == 1:
        yield from map(as_one, options[0])
        return
    ranked = itertools.product(*(enumerate(itertools.islice(each, _OPTIONS_COMBINED)) for each in options))
    for chosen in sorted(ranked, key=lambda entries: sum(rank for rank, _ in entries)):
        yield as_one([each for _, group in chosen for each in group])


def _group_options(
    goals: Sequence[Any], following: Goal | None, now: Situation, causes: Counter[Obstruction]
) -> Iterator[Sequence[Goal]]:
    """Yield the ways to complete one single goal, or the two that take or put down one object."""
    goal, tool = goals[0], tool_of(goals[0], now.system)
    if isinstance(goal, ObjectGoal):
        for option in _picks(goals, now, causes) if isinstance(goal, Pick) else _places(goals, now):
            if isinstance(found := _with_clearing_moves(option, now), Obstruction):
                causes[found] += 1
            else:
                yield found
    elif isinstance(goal, Pose) and goal.grasps:
        where = placement(tuple(goal.target), tuple(goal.rpy))
        for grasp in sorted(goal.grasps, key=lambda grasp: now.wrist_turn(tool, where @ grasp_frame(grasp))):
            hand = now.hand_at(tool, where @ grasp_frame(grasp), frames_of(goal, now.system).reference)
            if len(goal.grasps) > 1 and (cause := hand.obstruction("")):
                causes[Obstruction(cause)] += 1
            else:
                yield [_with_lifts(replace(goal, grasps=[grasp]), following, now)]
    else:
        yield [_with_lifts(goal, following, now)]


def _with_lifts(goal: Goal, following: Goal | None, now: Situation) -> Goal:
    """The goal with an approach and a retreat, where what is carried rests on something and no line leads there."""
    if not goal.stop or isinstance(goal, ToolPath) or goal.relative_to:
        return goal
    tool, end, moves = tool_of(goal, now.system), plain_goal(goal, now.arrangement, now.system), {}
    lines = [each.straight and tool_of(each, now.system) == tool for each in (members(following) if following else ())]
    wanted = {"approach": not goal.straight, "retreat": following is not None and not any(lines)}
    for (name, sign), situation in zip((("approach", -1), ("retreat", 1)), (now, now.after([goal])), strict=True):
        payload = situation.system.payloads[tool]
        carries = situation.arrangement.hold_by(tool) or payload.mass or payload.size
        if wanted[name] and getattr(goal, name) is None and carries:
            where = tool_placement(end, situation.system)
            if where is not None and (lift := situation.hand_at(tool, where).lift(goal.payload is not None)).any():
                moves[name] = (sign * lift + 0.0).tolist()
    return replace(goal, **moves) if moves else goal


def _picks(goals: Sequence[Pick], now: Situation, causes: Counter[Obstruction]) -> Iterator[list[Pick]]:
    """Yield the picks of one object with each choice of grasps, and with their grippers open before that."""
    opened = []
    for goal in goals:
        fingers = fingers_of(now.system.scene, tool_of(goal, now.system))
        opened.append(replace(goal, open_gripper=fingers.open) if fingers and goal.open_gripper is None else goal)
    has_payload = any(now.system.payloads[tool_of(goal, now.system)].mass for goal in goals)
    for grasps in ordered_grasps(opened, now):
        if grasps:
            yield [replace(goal, grasps=[grasp]) for goal, grasp in zip(opened, grasps, strict=True)]
        else:
            causes[Obstruction(_NO_FIT + _OWN_PAYLOAD * has_payload)] += 0  # named only if nothing else is


def _places(goals: Sequence[Place], now: Situation) -> list[list[Place]]:
    """The goals that put one object down, with the grippers opening, for each turn of that object."""
    tools = [tool_of(goal, now.system) for goal in goals]
    goals = [
        goal if goal.gripper is not None else replace(goal, gripper=now.releases[tool])
        for goal, tool in zip(goals, tools, strict=True)
    ]
    if goals[0].rpy:
        return [list(goals)]
    stood = now.picked_from[goals[0].name]
    turns = [pin.rpy.rpyToMatrix(0.0, 0.0, step * math.pi / 4) @ stood for step in range(len(_YAW_COSTS))]
    options = [[replace(goal, rpy=pin.rpy.matrixToRpy(turn).tolist()) for goal in goals] for turn in turns]
    costs = [
        cost + sum(now.wrist_turn(tool, _placement(goal, now)) for tool, goal in zip(tools, own, strict=True))
        for cost, own in zip(_YAW_COSTS, options, strict=True)
    ]
    return [options[index] for index in np.argsort(costs, kind="stable")]


def _placement(goal: Goal, now: Situation) -> Array:
    """The tool's 4×4 placement at an object goal: in the world, or for a handover in the giving tool's frame."""
    where = tool_placement(plain_goal(goal, now.arrangement, now.system), now.system)
    assert where is not None
    return where


def _with_clearing_moves(goals: Sequence[Any], now: Situation) -> list[Goal] | Obstruction:
    """The picks or places of one object with their approaches and retreats; or what is in the way of the hands.

    An empty hand moves along its approach axis, and the object is lifted or lowered.
    """
    name, picking = goals[0].name, isinstance(goals[0], Pick)
    hands = [(tool_of(goal, now.system), _placement(goal, now)) for goal in goals]
    hold, empty, holding = now.arrangement.hold_of(name), now.after(goals), now
    if picking:
        empty, holding = now, empty
        for goal, (tool, _) in zip(goals, hands, strict=True):
            empty = empty.with_gripper(tool, goal.open_gripper)
    giver = hold.tools[0] if hold and picking else None
    if giver is None and (cause := holding.hand_at(*hands[0]).sunk_into()):
        return Obstruction(cause, sunk=True)
    (of_hand, of_object), completed = ("approach", "retreat")[:: 1 if picking else -1], []
    for goal, (tool, where) in zip(goals, hands, strict=True):
        hand = empty.hand_at(tool, where, giver)
        if not (cause := hand.obstruction(name)) and getattr(goal, of_hand) is None:
            goal = replace(goal, **{of_hand: (length := hand.withdrawal(name))})
            cause = hand.obstruction_behind(name, length)
        if cause:
            return Obstruction(cause)
        completed.append(goal)
    move = next((getattr(goal, of_object) for goal in goals if getattr(goal, of_object) is not None), None)
    if move is None and giver is None:
        move = ((1 if picking else -1) * holding.hand_at(*hands[0]).lift(True) + 0.0).tolist()
    elif move is None and giver is not None:  # seen from the hand that gives, as that withdraws
        length = holding.hand_at(giver, np.linalg.inv(hands[0][1]), hands[0][0]).withdrawal(name)
        move = (length * now.system.structure.tools[giver].approach_axis).tolist()
    return [goal if getattr(goal, of_object) is not None else replace(goal, **{of_object: move}) for goal in completed]
