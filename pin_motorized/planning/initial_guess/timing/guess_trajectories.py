"""The trajectory along a path from which the solver starts, and the splines that it is made of."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....errors import Array, Indices
from ....robot import joint_loads
from ...query import Query
from ...trajectory import Trajectory, cubic, fitted_control_points, grid_times
from ..configuration_space import StateSpace
from ..path_search import FreePath

_TRANSIENT_TIME = 1.0
"""Seconds over which an unoptimised motion absorbs the start velocity. It leaves the path meanwhile."""
_FIT_SAMPLES = 4
"""The samples in each interval to which a spline along a tool path is fitted."""


def first_guess(route: FreePath, durations: Array, counts: Indices) -> Trajectory:
    """The solver's initial trajectory along a path, with these durations (s) and numbers of intervals for its legs."""
    if not route.query.smooth:
        points = [route.poses_at(leg, np.arange(leg > 0, count + 1) / count) for leg, count in enumerate(counts)]
        return _zero_order_hold(route.query, np.concatenate(points), durations, counts)
    points = [
        fitted_to_tool_path(route, number, count)
        if leg.tool_path
        else route.poses_at(number, np.linspace(0, 1, max(count - 1, 2)))
        for number, (leg, count) in enumerate(zip(route.query.legs, counts, strict=True))
    ]
    return b_spline(points, durations, counts)


def fitted_to_tool_path(route: FreePath, leg: int, count: int) -> Array:
    """The control points of a spline of `count` intervals that follows the joints along a leg's tool path."""
    return fitted_control_points(route.poses_at(leg, np.linspace(0, 1, _FIT_SAMPLES * count + 1)), count)[0]


def in_unit_time(query: Query, path: Array, count: int) -> Trajectory:
    """A zero-order-hold trajectory of `count` intervals that follows one path from rest to rest in a second."""
    state_space = StateSpace(query.system)
    poses = state_space.poses(state_space.in_time(path, np.arange(count + 1) / count))
    return _zero_order_hold(query, poses, np.ones(1), np.array([count]))


def _zero_order_hold(query: Query, z: Array, durations: Array, counts: Indices) -> Trajectory:
    """A zero-order-hold trajectory through these configurations at its nodes, with rates by finite differences."""
    t, legs = grid_times(durations, counts)
    v = np.gradient(z, t, axis=0)
    v[np.r_[0, np.cumsum(counts)]] = 0.0
    a = np.diff(v, axis=0) / np.diff(t)[:, None]
    u = joint_loads.required_inputs(query.system, (z[1:] + z[:-1]) / 2, (v[1:] + v[:-1]) / 2, a)
    return Trajectory(t, z, v, a[:, None], u, legs)


def b_spline(points: list[Array], durations: Array, counts: Indices) -> Trajectory:
    """A continuous trajectory of uniform cubic B-splines on each leg's control points, with its inputs left at zero.

    The first and the last control point of a leg are tripled, so that it is at rest there.
    """
    states = [np.array([points[0][:1], 0 * points[0][:1], 0 * points[0][:1]])]
    for own, count, step in zip(points, counts, durations / counts, strict=True):
        before, here, after = (own[np.clip(np.arange(count) + shift, 0, len(own) - 1)] for shift in (-1, 0, 1))
        states.append(_knot_states(before, here, after, step))
    (t, legs), (z, v, rates) = grid_times(durations, counts), np.concatenate(states, axis=1)
    return cubic(t, z, v, rates, np.zeros_like(z[1:]), legs)


def control_points(motion: Trajectory) -> list[Array]:
    """Each leg's control points, from which `b_spline` made this motion."""
    points = []
    for last, count, step in zip(motion.arrivals, motion.counts, motion.durations / motion.counts, strict=True):
        knots = slice(last - count + 1, last) if count > 2 else slice(last - count, last + 1, count)
        points.append(motion.z[knots] - motion.rates[knots] * step**2 / 6)
    return points


def _knot_states(before: Array, here: Array, after: Array, step: float) -> Array:
    """Position, velocity and acceleration at a uniform cubic B-spline's knots, from the control points around each."""
    bend = before - 2 * here + after
    return np.array([here + bend / 6, (after - before) / (2 * step), bend / step**2])


def with_start_velocity(motion: Trajectory, velocity: Array) -> Trajectory:
    """A continuous motion from rest, plus a transient that starts it at this velocity and dies out in the first leg."""
    step, count = motion.t[1], int(motion.counts[0])
    pieces = min(max(round(_TRANSIENT_TIME / step), 3), count - 1)
    knots = np.arange(-1, len(motion.t) + 1)
    points = np.outer(knots * np.maximum(1 - (knots / pieces) ** 2, 0) ** 3 / (1 - pieces**-2.0) ** 3, step * velocity)
    z, v, rates = _knot_states(points[:-2], points[1:-1], points[2:], step)
    return cubic(motion.t, motion.z + z, motion.v + v, motion.rates + rates, motion.u, motion.legs)


def with_inputs(query: Query, motion: Trajectory) -> Trajectory:
    """A copy of a continuous motion whose `u` is the inverse dynamics at the start of each interval."""
    return replace(motion, u=query.inputs_at(motion, motion.t[:-1]))
