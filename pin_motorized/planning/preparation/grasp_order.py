"""The grasps that are tried for a pick, the likeliest first: for one hand, for a handover, and for two hands."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...errors import Array, InputError
from ...robot.obstacles import shape_of
from ..goals import Grasp
from ..object_goals import Pick
from ..query_parts.tool_goals import grasp_frame, tool_of
from .default_grasps import GraspFitter, Proposal
from .situation import Situation

_PRESSING_COST = 1.0
"""What counts against pressing an object between two grippers that could close, in radians that the wrist turns."""
_CROSSED_COST, _TURN_SHARE = 3.0, 0.3
"""For two hands: the cost of each radian between the line of the hands and that of the shoulders; and the share of the
wrists' turns that counts beside it.
"""
_OPPOSITE = -0.99
"""The cosine between two approach directions below which hands come from opposite sides."""
_OFF_CENTRE = 0.02
"""Metres from an object's centre beyond which a hand holds it by one end, and leaves the other end to a second."""
_FARTHEST = 0.05
"""Metres from an object beyond which a grasp of two hands is refused."""


class _Choice(NamedTuple):
    """One grasp to try: the tool's 4×4 placement in the object's frame, what counts against it, and how to fit it."""

    tool: Array
    cost: float
    fitted: Callable[[], Grasp | None]


def _choices(goal: Pick, fitter: GraspFitter, extra_cost: float = 0.0) -> list[_Choice]:
    """The user's grasps, or else the fitter's own. Each gets the gripper's closed position unless that is given."""

    def closed(grasp: Grasp) -> Grasp:
        is_left_open = fitter.fingers and grasp.gripper is None and goal.gripper is None
        return replace(grasp, gripper=fitter.closed_on(grasp_frame(grasp))) if is_left_open else grasp

    def fitted(proposal: Proposal) -> Grasp | None:
        grasp = fitter.fitted(proposal)
        return replace(grasp, gripper=None) if grasp and goal.gripper is not None else grasp

    if goal.grasps:
        return [_Choice(grasp_frame(grasp), 0.0, cache(partial(closed, grasp))) for grasp in goal.grasps]
    return [_Choice(each.tool, each.cost + extra_cost, cache(partial(fitted, each))) for each in fitter.proposals()]


def ordered_grasps(picks: Sequence[Pick], now: Situation) -> Iterator[tuple[Grasp, ...] | None]:
    """Yield a grasp for each of the one or two picks of an object, or None for a choice that does not fit the hands."""
    for choices in _for_one_hand(picks[0], now) if len(picks) == 1 else _for_two_hands(picks, now):
        grasps = tuple(itertools.takewhile(bool, (choice.fitted() for choice in choices)))
        yield tuple(filter(None, grasps)) if len(grasps) == len(picks) else None


def _for_one_hand(goal: Pick, now: Situation) -> list[tuple[_Choice, ...]]:
    """The choices that turn the wrist least first; or, in a handover, those that come from opposite the other hand."""
    tool, target, tools = tool_of(goal, now.system), now.arrangement.named(goal.name), now.system.structure.tools
    where, hold = shape_of(target).origin, now.arrangement.hold_of(goal.name)
    if hold is None:
        choices = _choices(goal, GraspFitter(now.system.scene, tool, target, where[2, :3]))
        costs = [each.cost + now.wrist_turn(tool, where @ each.tool) for each in choices]
    else:
        giving, off_centre = tools[hold.tools[0]].approach_axis, np.linalg.norm(where[:3, 3])
        far_end = (where[:3, 3] / off_centre if off_centre > _OFF_CENTRE else giving) @ where[:3, :3]
        choices = _choices(goal, GraspFitter(now.system.scene, tool, target, far_end))
        taking = [(where @ each.tool)[:3, :3] @ tools[tool].approach_axis for each in choices]
        costs = [each.cost + _angle(-giving, own) for each, own in zip(choices, taking, strict=True)]
    return [(choices[index],) for index in np.argsort(costs, kind="stable")]


def _for_two_hands(picks: Sequence[Pick], now: Situation) -> list[tuple[_Choice, ...]]:
    """The pairs of choices with each hand on its own side first. Our own grasps come from opposite sides."""
    system, target = now.system, now.arrangement.named(picks[0].name)
    tools, where, hands = [tool_of(pick, system) for pick in picks], shape_of(target).origin, []
    for pick, tool in zip(picks, tools, strict=True):
        fitter = GraspFitter(system.scene, tool, target, where[2, :3])
        choices = _choices(pick, fitter)
        if pick.grasps and (gap := min(fitter.gap(choice.tool) for choice in choices)) > _FARTHEST:
            raise InputError(
                f'the hands are too far apart for "{pick.name}": its grasp leaves "{pick.tool or system.end_effector}" '
                f"{gap:.2g} m from it. Correct that grasp's offset, or put the tool's centre where the hand touches, "
                "with tool_offset."
            )
        if fitter.fingers and not pick.grasps:
            choices += _choices(pick, GraspFitter(system.scene, tool, target, where[2, :3], True), _PRESSING_COST)
        turns = [_TURN_SHARE * now.wrist_turn(tool, where @ each.tool) for each in choices]
        axis = system.structure.tools[tool].approach_axis
        hands.append(
            [(each, each.cost + turn, each.tool[:3, :3] @ axis) for each, turn in zip(choices, turns, strict=True)]
        )
    across, ranked = now.across_shoulders(tools, where) @ where[:3, :3], []
    for (first, first_cost, onward), (second, second_cost, back) in itertools.product(*hands):
        between = second.tool[:3, 3] - first.tool[:3, 3]
        if picks[0].grasps or picks[1].grasps:
            line = between + 1e-3 * (onward - back)
        elif onward @ back < _OPPOSITE and not between.any():
            line = onward
        else:
            continue
        ranked.append((first_cost + second_cost + _CROSSED_COST * _angle(line, across), (first, second)))
    return [pair for _, pair in sorted(ranked, key=lambda entry: entry[0])]


def _angle(a: Array, b: Array) -> float:
    """The radians between two vectors."""
    return math.atan2(np.linalg.norm(np.cross(a, b)), a @ b)
