"""Checks that refuse an impossible query with an `InputError`, before any time is spent on searching."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...robot.structure.tools import FramePair
from ...robot.tool_kinematics import tool_motion
from ..custom_terms import applies_to_goal, label_of
from ..preparation.start_check import check_start
from ..query import Query
from ..tool_constraints import LINE_DRIFT, ToolLimit, line_ends
from ..trajectory import LEAST_PIECES
from ..verification.bus_power import holding_power, limits_current
from ..verification.trajectory_check import path_slack
from .grid import Grid

_MIN_INTERVALS_PER_MOVE = 2
"""With zero-order-hold inputs, a move takes one interval to accelerate and one to brake."""
_START_TOLERANCE = 1e-6
"""The violation of a path constraint that is put down to rounding, so that a start on its bound is accepted."""


def check_query(query: Query, grid: Grid, strength: bool = True) -> None:
    """Raise an `InputError` if the grid has too few intervals for the goals, or if the start state is infeasible.

    With `strength`, the motors must also be able to hold the start pose. Co-design omits that, as it changes them.
    """
    _check_interval_count(query, grid)
    check_start(query, strength)
    if strength and limits_current(query.system) and not query.start_velocity.any():
        _check_battery_at_start(query)
    _check_path_constraints_at_start(query)
    for guide in (guide for guide in query.legs[0].guides if guide.straight):
        _check_start_velocity_along_line(query, guide.frames)


def _check_interval_count(query: Query, grid: Grid) -> None:
    """Refuse a given number of intervals that cannot be shared out among the moves and dwells."""
    per_move = LEAST_PIECES if query.smooth else _MIN_INTERVALS_PER_MOVE
    least = sum(
        leg.tool_path.timing.intervals if leg.tool_path else 1 if leg.dwelling else per_move for leg in query.legs
    )
    if grid.intervals is not None and grid.intervals < least:
        raise InputError(
            f"{len(query.task.goals)} goals need at least {least} intervals."
            if len(query.task.goals) > 1
            else f"the goal needs at least {least} intervals."
        )


def _check_battery_at_start(query: Query) -> None:
    """Refuse a start pose that takes more power to hold than the nearly empty battery gives."""
    battery, watts = query.system.settings.battery, holding_power(query, query.legs[0].system, query.start)
    if battery and watts > battery.power_limit:
        raise InputError(
            f"holding the start pose takes {watts:.4g} W with hot windings, and the nearly empty battery gives "
            f"{battery.power_limit:.4g} W at its limit of {battery.current_limit:.3g} A. "
            "Choose another start, or a battery with a higher max_current."
        )


def _check_path_constraints_at_start(query: Query) -> None:
    """Refuse a start position and velocity that violate a path constraint of the first leg."""
    z, v = query.start[None], query.start_velocity[None]
    # The solver chooses the acceleration and the input. Rows that depend on them come out as NaN, and pass.
    unknown = np.full(z.shape, np.nan)
    for constraint in (each for each in query.constraints if applies_to_goal(each, 0)):
        slack = path_slack(query.system, constraint, np.zeros(1), z, v, unknown, unknown)
        if (slack < -_START_TOLERANCE).any():
            cure = (
                "Lower its velocity"
                if isinstance(constraint, ToolLimit)
                else "Choose another start, or give the constraint its legs"
            )
            raise InputError(f"the start already breaks {label_of(constraint)}. {cure}.")


def _check_start_velocity_along_line(query: Query, frames: FramePair) -> None:
    """Refuse a start velocity that moves the tool sideways off the straight line that it must follow."""
    line_start, line_end = line_ends(query.legs, 0, query.start, frames)
    line = line_end - line_start
    tool_velocity = tool_motion(query.system, query.start[None], query.start_velocity[None], frames)[1][0]
    if np.linalg.norm(np.cross(line, tool_velocity)) > LINE_DRIFT * np.linalg.norm(line):
        raise InputError("the start velocity takes the tool across its straight line. Add a goal where that begins.")
