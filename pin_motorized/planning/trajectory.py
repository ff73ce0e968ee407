"""Piecewise polynomial trajectories in the robot's independent coordinates, and their time grids."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Array, Indices
from .collocation import scheme

LEAST_PIECES = 4
"""The fewest intervals in a continuous leg. Three would take it from rest to rest with no freedom left."""
_STILL_TRAVEL, _STILL_SPEED = 2e-5, 1e-5
"""The travel over a leg (rad or m) and the speed (rad/s or m/s) below which motion is only the solver's noise."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A motion and its inputs on a time grid, with a polynomial on each interval.

    Attributes:
        t, z, v: time (s), position and velocity, with a row for each grid node.
        a: for each interval, the accelerations at its Gauss points.
        u: the inputs, with a row for each interval: constant over it (zero-order hold), or else the value at its start.
        legs: for each interval, the index of its leg.
        continuous: the acceleration is continuous, and the inputs are the inverse dynamics at each instant. The degree
            is then 2.
    """

    t: Array
    z: Array
    v: Array
    a: Array
    u: Array
    legs: Indices
    continuous: bool = False

    @property
    def degree(self) -> int:
        """The number of Gauss points in each interval."""
        return int(self.a.shape[1])

    @cached_property
    def counts(self) -> Indices:
        """The number of intervals in each leg."""
        return np.bincount(self.legs)

    @cached_property
    def arrivals(self) -> Indices:
        """The index of the grid node at which each leg ends."""
        return np.cumsum(self.counts)

    @cached_property
    def durations(self) -> Array:
        """The duration of each leg, in seconds."""
        return np.diff(self.t[np.r_[0, self.arrivals]])

    @cached_property
    def rates(self) -> Array:
        """The acceleration of a continuous motion at each grid node."""
        return self.sample(self.t)[2]

    @property
    def jerks(self) -> Array:
        """The jerk of a continuous motion in each interval, over which it is constant."""
        return np.asarray((self.a[:, 1] - self.a[:, 0]) / (np.diff(self.t) * np.ptp(scheme(2).points))[:, None])

    @cached_property
    def interval_signs(self) -> Array:
        """The sign of each joint's displacement over each interval; zero throughout a leg in which it stands still."""
        steps = np.diff(self.z, axis=0)
        travel = np.add.reduceat(np.abs(steps), self.arrivals - self.counts)
        return np.asarray(np.sign(steps) * (travel > _STILL_TRAVEL)[self.legs])

    def signs(self, intervals: Indices, v: Array) -> Array:
        """The sign of each velocity. Where one is nearly zero, that of the joint's motion over its interval."""
        return np.where(np.abs(v) > _STILL_SPEED, np.sign(v), self.interval_signs[intervals])

    def times_in(self, leg: int, shares: Array) -> Array:
        """The times (s, from the trajectory's start) at these fractions of a leg."""
        return np.asarray(self.t[self.arrivals[leg]] - self.durations[leg] * (1 - shares))

    def at(self, intervals: Indices, rows: Array) -> tuple[Array, Array, Array]:
        """Position, velocity and acceleration in these intervals, each at the point of a row of `Scheme` weights."""
        h = (self.t[intervals + 1] - self.t[intervals])[:, None]
        sums = rows[:, 1:].reshape(len(rows), 3, self.degree) @ self.a[intervals]
        velocity = self.v[intervals]
        return self.z[intervals] + h * (rows[:, :1] * velocity + h * sums[:, 0]), velocity + h * sums[:, 1], sums[:, 2]

    def within(self, rows: Array) -> tuple[Indices, Array, Array, Array]:
        """Sample every interval at these rows of `Scheme` weights. Returns each sample's interval, z, v and a."""
        intervals = np.repeat(np.arange(len(self.legs)), len(rows))
        return intervals, *self.at(intervals, np.tile(rows, (len(self.legs), 1)))

    def locate(self, times: ArrayLike) -> tuple[Indices, Array]:
        """The interval that contains each time (s), and the fraction of it that has passed."""
        times = np.clip(np.atleast_1d(np.asarray(times, dtype=float)), 0.0, self.t[-1])
        intervals = np.minimum(np.searchsorted(self.t, times + 1e-12, side="right"), len(self.legs)) - 1
        return intervals, (times - self.t[intervals]) / (self.t[intervals + 1] - self.t[intervals])

    def sample(self, times: ArrayLike) -> tuple[Array, Array, Array]:
        """Position, velocity and acceleration at these times (s), which are clipped to the trajectory's span."""
        intervals, fractions = self.locate(times)
        return self.at(intervals, scheme(self.degree).along(fractions))

    def regrid(self, counts: Indices, degree: int) -> Trajectory:
        """Resample the motion on a grid with `counts` intervals in its legs. A continuous one ignores `degree`."""
        t, legs = grid_times(self.durations, counts)
        z, v, rates = self.sample(t)
        u = self.u[self.locate((t[:-1] + t[1:]) / 2)[0]]
        if self.continuous:
            return cubic(t, z, v, rates, u, legs)
        if degree == 1 and len(legs) <= len(self.legs):
            a = (np.diff(v, axis=0) / np.diff(t)[:, None])[:, None]
        else:
            inner = (t[:-1, None] + np.diff(t)[:, None] * scheme(degree).points).ravel()
            a = self.sample(inner)[2].reshape(len(legs), degree, -1)
        return Trajectory(t, z, v, a, u, legs)

    def retimed(self, durations: Array) -> Trajectory:
        """The same path with each leg scaled uniformly in time to these durations (s). The inputs are not updated."""
        factors = (durations / self.durations)[self.legs, None]
        t = np.r_[0.0, np.cumsum(np.diff(self.t) * factors[:, 0])]
        t[self.arrivals] = np.cumsum(durations)
        return replace(self, t=t, v=self.v / np.r_[factors, factors[-1:]], a=self.a / factors[:, None] ** 2)


def cubic(t: Array, z: Array, v: Array, rates: Array, u: Array, legs: Indices) -> Trajectory:
    """A continuous, piecewise cubic trajectory, from its positions, velocities and accelerations at the grid nodes."""
    a = rates[:-1, None] + scheme(2).points[:, None] * np.diff(rates, axis=0)[:, None]
    return Trajectory(t, z, v, a, u, legs, continuous=True)


def fitted_control_points(samples: Array, count: int) -> tuple[Array, Array]:
    """Fit a uniform cubic B-spline of `count` intervals, at rest at both ends, to samples at evenly spaced times.

    Returns the control points of its inner knots, of which the first and the last count three times, and its values.
    """
    from scipy import interpolate, sparse

    basis = interpolate.BSpline.design_matrix(np.linspace(0, count, len(samples)), np.arange(-3.0, count + 4), 3)
    fixed = np.outer(basis[:, :3].sum(axis=1), samples[0]) + np.outer(basis[:, -3:].sum(axis=1), samples[-1])
    free = basis[:, 3:-3]
    inner = sparse.linalg.splu(sparse.csc_matrix(free.T @ free)).solve(free.T @ (samples - fixed))
    return np.r_[samples[:1], inner, samples[-1:]], fixed + free @ inner


def grid_times(durations: Array, counts: Indices) -> tuple[Array, Indices]:
    """The times of a grid that is uniform within each leg, and the leg of each interval."""
    ends = np.r_[0.0, np.cumsum(durations)]
    pieces = [
        np.linspace(start, end, count + 1)[1:] for start, end, count in zip(ends[:-1], ends[1:], counts, strict=True)
    ]
    return np.concatenate([[0.0], *pieces]), np.repeat(np.arange(len(counts)), counts)


def share_intervals(durations: Array, total: int, least: int = 2) -> Indices:
    """Divide about `total` intervals among the legs by their durations, with at least `least` for each.

    A leg of zero duration, which is how a dwell is passed, gets one.
    """
    moving = durations > 0
    legs, total = int(moving.sum()), total - int((~moving).sum())
    least = max(least, min(8, total // (2 * legs)))
    edges = np.round(np.cumsum(durations) / durations.sum() * max(total - least * legs, 0)).astype(np.intp)
    return np.diff(np.r_[0, edges]) + np.where(moving, least, 1)
