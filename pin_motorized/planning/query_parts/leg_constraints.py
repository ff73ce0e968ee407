"""Gives each leg of a query its path constraints: the task's own, an object's tilt, and those on the tool."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...errors import Array
from ...robot.inertia import GRAVITY
from ..custom_terms import PathConstraint, Upright, applies_to_goal, under_gravity
from ..legs import Leg
from ..object_goals import Pick
from ..task import Task
from ..tool_constraints import ToolSpeed, guided_limits
from .measured_start import Allowance


def leg_constraints(
    task: Task, legs: Sequence[Leg], start: Array, allowance: Allowance | None
) -> tuple[PathConstraint, ...]:
    """All path constraints, each with the indices of the query's legs as its `legs`.

    An `allowance` takes the place of the task's limits on the first leg.
    """
    found: list[PathConstraint] = []
    for number, constraint in enumerate(task.constraints):
        indices = [index for index, leg in enumerate(legs) if applies_to_goal(constraint, leg.number)]
        if allowance and (wider := allowance.widened(number, constraint)):
            found.append(replace(wider, legs=[indices.pop(0)]))
        found += [replace(constraint, legs=indices)] if indices else []
    found = [under_gravity(each, legs[0].system.gravity) for each in (*found, *_object_tilts(task, legs))]
    if speed := task.max_tool_speed:
        first = allowance.tool_speed if allowance and allowance.tool_speed else speed
        found.append(ToolSpeed((speed,), legs=list(range(first != speed, len(legs)))))
        found += [ToolSpeed((first,), legs=[0])] if first != speed else []
    return *(each for each in found if each.legs), *guided_limits(legs, start)


def _object_tilts(task: Task, legs: Sequence[Leg]) -> Iterator[Upright]:
    """Yield an `Upright` for each object with a `max_tilt`, on the legs on which it is carried."""
    for index, leg in enumerate(legs):
        goal = task.goals[leg.number]
        if leg.arrives and isinstance(goal, Pick) and goal.max_tilt:
            up = [direction @ -leg.system.gravity / GRAVITY for _, direction in leg.constraint.alignments]
            carrying = itertools.takewhile(lambda later: legs[later].arrangement.held, range(index + 1, len(legs)))
            yield Upright(up, goal.max_tilt, legs=list(carrying))
