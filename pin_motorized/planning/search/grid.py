"""The time grid: what a user may fix of it, and how its intervals and collocation degree are chosen otherwise."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import check_count, check_number
from ..collocation import MAX_DEGREE
from ..initial_guess.configuration_space import StateSpace
from ..initial_guess.path_search import FreePath
from ..initial_guess.timing.duration_estimates import estimated_leg_durations
from ..optimal_control.friction_continuation import Phase
from .candidate import Candidate

MAX_INTERVALS = 20_000
"""The most that a user may ask for, which keeps a mistyped number from exhausting the memory."""
DEFAULT_TOLERANCE = 1e-3
"""The grid error, in m or rad, down to which an automatic grid is refined."""
MAX_GRID_ERROR = 0.02
"""No plan passes whose true motion leaves it by more than this (m or rad) within an interval."""
_MIN_TOLERANCE = 1e-9
"""A smaller grid error would be lost in the solver's own constraint violation."""


@dataclass(frozen=True)
class Grid:
    """The user's request for the time grid.

    Attributes:
        intervals: their number, or None to have it chosen.
        degree: the number of Gauss collocation points in each interval, or None to have it chosen.
        tolerance: the grid error, in m or rad, down to which a chosen number of intervals is raised.
    """

    intervals: int | None
    degree: int | None
    tolerance: float


class GridSize(NamedTuple):
    """The number of intervals and the collocation degree of one grid."""

    intervals: int
    degree: int


_COARSE_INTERVALS, _SMOOTH_INTERVALS = 12, 16
"""For the first goal on the first grid. A smooth motion gets more, since that grid is usually its final one."""
_FASTEST_SMOOTH_INTERVALS = 40
"""The fastest smooth motion takes a whole interval to reach its limits, so it needs short ones."""
_SHORTEST_PIECE, _FEWEST_FASTEST_INTERVALS = 0.002, 8
"""A tiny one gets pieces of so many seconds instead, down to this number. Shorter ones make the problem singular."""
_EXTRA_FOR_CURVED_PATH = 12
"""Further intervals for a path that is not a straight line in joint space."""
_INTERVALS_PER_METRE = {True: 4.0, False: 2.0}
"""The fewest for each metre or radian of a drive round obstacles, by whether it is smooth, so that it can take a door.
"""
_FEWER_FOR_LATER_GOALS = 4
"""Each goal after the first gets this many fewer, which keeps the first solve of a long task small."""
_FURTHER_MOVE_INTERVALS = 6
"""For each approach, retreat and recovery, which are short."""
_LINE_INTERVALS = 20
"""A later line that is passed through, as many are in a curve, gets as many, and these for each radian of it."""

_HIGH_ORDER_GRID = GridSize(intervals=40, degree=2)
"""The automatic final grid begins at this size if the motion is differentiable enough to gain from a higher degree."""
_LOW_ORDER_GRID = GridSize(intervals=120, degree=1)
"""It begins at this size where a joint sticks, slips or is heavily damped, since a higher degree buys no accuracy.

Acceleration limits get this grid too: with a higher degree, a constant input makes the acceleration swing within each
interval, which uses the limit up. So does an idle arm, which that would shake.
"""
_MAX_STEP_RATIO = 6
"""The most by which one grid is finer than the one before. Iterations on a finer one cost more, so few are left."""
_MAX_STEP_RATIO_NEAR_CONTACT = 3
"""The same where friction meets active collision constraints, as the solution then moves more from grid to grid."""

_MAX_AUTOMATIC_INTERVALS, _MAX_AUTOMATIC_DEGREE = 500, 4
"""A finer grid takes so long to solve that the user must ask for it."""
_GROWTH_SAFETY_FACTOR = 1.15
"""A grid that is too coarse grows by this factor more than its error predicts, so that one refinement mostly does."""
_MIN_GROWTH, _MAX_GROWTH = 1.3, 4.0
"""Less growth is not worth a solve, and more would trust the predicted error too far."""


def make_grid(intervals: int | None, degree: int | None, tolerance: float) -> Grid:
    """Return the `Grid` with these values, or raise an `InputError` for one that is out of range."""
    return Grid(
        None if intervals is None else check_count("intervals", intervals, 2, MAX_INTERVALS),
        None if degree is None else check_count("degree", degree, 1, MAX_DEGREE),
        check_number("tolerance", tolerance, least=_MIN_TOLERANCE, most=MAX_GRID_ERROR),
    )


def initial_intervals(path: FreePath, grid: Grid, minimum_time: bool) -> int:
    """Return the number of intervals for the first solve along a path. It grows with the number of goals."""
    query = path.query
    if query.smooth and grid.intervals:
        return grid.intervals
    if query.smooth and minimum_time:
        pieces = math.ceil(estimated_leg_durations(path).sum() / _SHORTEST_PIECE)
        first_goal = min(max(pieces, _FEWEST_FASTEST_INTERVALS), _FASTEST_SMOOTH_INTERVALS)
    else:
        first_goal = _SMOOTH_INTERVALS if query.smooth else _COARSE_INTERVALS
        if (
            not path.direct
            or query.system.drive == "differential"
            or any(leg.straight or leg.grasps for leg in query.legs)
        ):
            first_goal += _EXTRA_FOR_CURVED_PATH
    space, most = StateSpace(query.system), first_goal - _FEWER_FOR_LATER_GOALS
    lines = [
        way
        for leg, way in zip(query.legs, path.paths, strict=True)
        if leg.straight and not leg.goal.stop and leg.arrives and leg.number
    ]
    later_goals = most * (len(query.task.goals) - 1 - len(lines))
    later_goals += sum(min(_FURTHER_MOVE_INTERVALS + round(_LINE_INTERVALS * space.length(way)), most) for way in lines)
    further_moves = sum(not leg.dwelling for leg in query.legs) - len(query.task.goals)
    tool_paths = sum(leg.tool_path.timing.intervals for leg in query.legs if leg.tool_path)
    usual = first_goal + later_goals + _FURTHER_MOVE_INTERVALS * further_moves
    driven = 0.0 if path.direct else sum(map(space.driven, path.paths))
    for_drives = min(round(_INTERVALS_PER_METRE[query.smooth] * driven), _MAX_AUTOMATIC_INTERVALS)
    return min(max(usual, for_drives) + tool_paths, grid.intervals or MAX_INTERVALS)


def final_size(coarse: Candidate, grid: Grid) -> GridSize:
    """Return the grid on which a coarse solution with zero-order-hold inputs is first verified."""
    if grid.intervals:
        return GridSize(grid.intervals, grid.degree or 1)
    limits_acceleration = np.isfinite(coarse.iterates[0].query.system.acceleration_limits).any()
    has_idle_arm = any(leg.idle.any() for iterate in coarse.iterates for leg in iterate.query.legs)
    default = _LOW_ORDER_GRID if limits_acceleration or has_idle_arm or coarse.has_friction else _HIGH_ORDER_GRID
    return GridSize(max(default.intervals, _most_intervals(coarse)), grid.degree or default.degree)


def intermediate_sizes(coarse: Candidate, final: GridSize) -> list[GridSize]:
    """Return the grids between the coarse and the final one, in geometric progression. There may be none."""
    near_contact = coarse.has_friction and coarse.has_active_collision_constraints
    max_ratio = _MAX_STEP_RATIO_NEAR_CONTACT if near_contact else _MAX_STEP_RATIO
    intervals = _most_intervals(coarse)
    ratio = final.intervals / intervals
    steps = math.ceil(math.log(ratio, max_ratio))
    return [GridSize(round(intervals * ratio ** (step / steps)), degree=1) for step in range(1, steps)]


def finer_size(candidate: Candidate, grid: Grid, error: float) -> GridSize | None:
    """Return the next grid for a solution with this grid error (m or rad).

    The number of intervals is raised first, and then the degree. The result is None if the error is small enough, or
    if neither may be raised.
    """
    guess = candidate.iterates[0].guess
    intervals, degree = len(guess.legs), guess.degree
    if grid.intervals is None and error > grid.tolerance and intervals < _MAX_AUTOMATIC_INTERVALS:
        predicted_growth = (error / grid.tolerance) ** (1 / _order_of_accuracy(candidate))
        growth = np.clip(_GROWTH_SAFETY_FACTOR * predicted_growth, _MIN_GROWTH, _MAX_GROWTH)
        finer = math.ceil(intervals * growth)
        is_last_refinement = finer * _MIN_GROWTH >= _MAX_AUTOMATIC_INTERVALS
        return GridSize(_MAX_AUTOMATIC_INTERVALS if is_last_refinement else finer, degree)
    if grid.degree is None and error > MAX_GRID_ERROR and degree < _MAX_AUTOMATIC_DEGREE and not candidate.is_smooth:
        return GridSize(intervals, degree + 1)
    return None


def regrid(candidate: Candidate, intervals: int, degree: int, phase: Phase = Phase.FINAL) -> Candidate:
    """Interpolate the candidate's trajectories and collision constraints onto another grid, as a starting point."""
    iterates = []
    for iterate in candidate.iterates:
        intervals_by_leg = iterate.query.shared_intervals(iterate.guess.durations, intervals)
        guess = iterate.guess.regrid(intervals_by_leg, degree)
        collisions = iterate.tightening.collisions.regridded(guess, phase, candidate.has_active_collision_constraints)
        tightening = replace(iterate.tightening, collisions=collisions)
        iterates.append(replace(iterate, guess=guess, phase=phase, tightening=tightening))
    return Candidate(iterates, candidate.design)


def _most_intervals(candidate: Candidate) -> int:
    return max(len(iterate.guess.legs) for iterate in candidate.iterates)


def _order_of_accuracy(candidate: Candidate) -> int:
    """Return the power of an interval's length with which the grid error grows."""
    if candidate.is_smooth:
        return 3
    if candidate.has_friction:
        return 2
    return candidate.iterates[0].guess.degree + 2
