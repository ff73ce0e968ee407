"""Gives each leg of a query its path constraints: the task's own, an object's tilt, and those on the tools."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...errors import Array
from ...robot.inertia import GRAVITY
from ...robot.obstacles import shape_of
from ...robot.structure.tools import FramePair
from ..custom_terms import PathConstraint, Upright, applies_to_goal, under_gravity
from ..goals import members
from ..legs import Leg
from ..object_goals import Pick
from ..task import Task, tool_speed_limits
from ..tool_constraints import ToolSpeed, guided_limits
from .measured_start import Allowance


def leg_constraints(
    task: Task, legs: Sequence[Leg], start: Array, allowance: Allowance | None
) -> tuple[PathConstraint, ...]:
    """All path constraints, each with the indices of the query's legs as its `legs`.

    An `allowance` takes the place of the task's limits on the first leg.
    """
    found, structure = list[PathConstraint](), legs[0].system.structure
    for number, constraint in enumerate(task.constraints):
        if isinstance(constraint, Upright) and constraint.tool:
            constraint = replace(constraint, tool=structure.tool_names[structure.tool_index(constraint.tool)])
        indices = [index for index, leg in enumerate(legs) if applies_to_goal(constraint, leg.number)]
        if allowance and (wider := allowance.widened(number, constraint)):
            found.append(replace(wider, legs=[indices.pop(0)]))
        found += [replace(constraint, legs=indices)] if indices else []
    found = [under_gravity(each, legs[0].system.gravity) for each in (*found, *_object_tilts(task, legs))]
    for tool, speed in enumerate(tool_speed_limits(legs[0].system, task)):
        first, frames = allowance.tool_speeds[tool] if allowance else speed, FramePair(tool)
        if speed < math.inf:
            found.append(ToolSpeed((speed,), frames=frames, legs=list(range(first != speed, len(legs)))))
            found += [ToolSpeed((first,), frames=frames, legs=[0])] if first != speed else []
    return *(each for each in found if each.legs), *guided_limits(legs, start)


def _object_tilts(task: Task, legs: Sequence[Leg]) -> Iterator[Upright]:
    """Yield an `Upright` for each hand that holds an object with a `max_tilt`, on the legs on which it does."""
    limits: dict[str, float] = {}
    upwards: dict[str, Array] = {}
    found: dict[Upright, list[int]] = {}
    for index, leg in enumerate(legs):
        for hold in (hold for hold in leg.arrangement.holds if hold.name in limits):
            up = leg.arrangement.in_tool_frame(hold.name, tool := hold.tools[0])[:3, :3] @ upwards[hold.name]
            name = leg.system.structure.tool_names[tool] if tool else None
            found.setdefault(Upright(up.tolist(), limits[hold.name], tool=name), []).append(index)
        picks = [each for each in members(task.goals[leg.number]) if isinstance(each, Pick) and leg.arrives]
        for pick in (pick for pick in picks if not leg.arrangement.hold_of(pick.name)):
            upwards[pick.name] = np.asarray(
                -leg.system.gravity / GRAVITY @ shape_of(leg.arrangement.named(pick.name)).origin[:3, :3]
            )
            limits.pop(pick.name, None)
        for pick in (pick for pick in picks if pick.max_tilt):
            limits[pick.name] = min(each.max_tilt or math.inf for each in picks if each.name == pick.name)
    yield from (replace(limit, legs=indices) for limit, indices in found.items())
