"""Time parameterisation of a path as a motion in its own right: with blended corners, and as fast as is allowed."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ....errors import Array
from ....robot.proximity.validity_checker import ValidityChecker
from ...legs import Leg
from ...query import Query
from ...trajectory import Trajectory
from ..configuration_space import StateSpace
from ..path_search import FreePath
from .duration_estimates import needed_time, shortest_leg_durations
from .guess_trajectories import b_spline, fitted_to_tool_path

_PIECES, _LEAST_PIECES = 14, 8
"""Spline intervals for a straight segment of average duration, and the fewest for any segment."""
_OVERLAPS = (0.5, 0.25)
"""Fractions by which two segments overlap in time to blend their corner, tried in turn. If both collide, it stops
there.
"""
_CORNER_STEP = 0.01
"""Metres of travel between the collision tests of a blended corner."""
_TIME_MARGIN = 1.15
"""Factor on the least duration of an unoptimised motion, to allow for friction and for motors that weaken with speed.
"""


def timed_path(route: FreePath) -> Trajectory:
    """A continuous trajectory along the path, about as fast as the limits allow, with blended corners."""
    query = route.query
    points = [
        fitted_to_tool_path(route, number, 2 * leg.tool_path.timing.intervals)
        if leg.tool_path
        else route.with_grasps(number, _blended_control_points(query, leg, route.paths[number], route.checkers[number]))
        for number, leg in enumerate(query.legs)
    ]
    counts = np.array([1 if leg.dwelling else len(own) + 1 for leg, own in zip(query.legs, points, strict=True)])
    unit = b_spline(points, np.ones(len(points)), counts)
    return unit.retimed(_TIME_MARGIN * shortest_leg_durations(query, unit))


def _blended_control_points(query: Query, leg: Leg, path: Array, space: ValidityChecker) -> Array:
    """B-spline control points that follow one leg's path, with its corners blended where that is collision-free.

    Each straight segment has a minimum-jerk profile from rest to rest, and may begin before the previous one ends.
    """
    state_space = StateSpace(query.system)
    parts = [path] if leg.straight or leg.dwelling else [np.array(pair) for pair in itertools.pairwise(path)]
    times = np.array([needed_time(query, leg, part) for part in parts])
    moves = []
    for part, count in zip(parts, np.maximum(np.round(_PIECES * times / times.mean()), _LEAST_PIECES), strict=True):
        s = np.linspace(0, 1, int(count) * (3 if len(parts) == 1 else 1) + 1)
        moves.append(np.diff(state_space.along(part, s**3 * (10 - 15 * s + 6 * s**2)), axis=0))
    steps = moves[0]
    for part, first, second in zip(parts, moves, moves[1:], strict=False):
        overlap = -2  # three equal control points make a stop
        would_slip = state_space.nonholonomic and first[:, :3].any() and second[:, :3].any()
        for share in () if would_slip else _OVERLAPS:
            tried = int(share * min(len(first), len(second)))
            if _is_free(space, state_space.poses(_summed(part[0], _joined(first, second, tried)))):
                overlap = tried
                break
        steps = _joined(steps, second, overlap)
    return state_space.poses(_summed(path[0], steps))


def _joined(first: Array, second: Array, overlap: int) -> Array:
    """Concatenate two sequences of displacements, adding them over `overlap` entries. A negative overlap is a pause."""
    steps = np.zeros((len(first) + len(second) - overlap, first.shape[1]))
    steps[: len(first)] = first
    steps[-len(second) :] += second
    return steps


def _summed(start: Array, steps: Array) -> Array:
    """The points reached from `start` by these successive displacements, beginning with `start` itself."""
    return np.asarray(start + np.cumsum(np.r_[0 * steps[:1], steps], axis=0))


def _is_free(space: ValidityChecker, points: Array) -> bool:
    """Whether the cubic B-spline on these control points is collision-free, at dense samples."""
    count = math.ceil(space.travel(np.diff(points, axis=0)).max() * len(points) / _CORNER_STEP) + 2
    curve = b_spline([points], np.ones(1), np.array([len(points) + 1]))
    return space.is_free(curve.sample(np.linspace(0, 1, min(count, 20_000)))[0], padded=False)
