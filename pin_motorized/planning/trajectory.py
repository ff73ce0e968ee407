"""A motion in the independent coordinates: a polynomial and a constant input on each interval."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Array, Indices
from .collocation import scheme


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Attributes:
    t, z, v: a row for each grid time.
    a: for each interval, the accelerations at its Gauss points.
    u: a row for each interval.
    legs: for each interval, the number of the goal that it leads to.
    """

    t: Array
    z: Array
    v: Array
    a: Array
    u: Array
    legs: Indices

    @property
    def degree(self) -> int:
        return int(self.a.shape[1])

    @property
    def counts(self) -> Indices:
        """Intervals in each leg."""
        return np.bincount(self.legs)

    @property
    def arrivals(self) -> Indices:
        """The grid index of each goal."""
        return np.cumsum(self.counts)

    @property
    def durations(self) -> Array:
        return np.diff(self.t[np.r_[0, self.arrivals]])

    def at(self, intervals: Indices, rows: Array) -> tuple[Array, Array, Array]:
        """Position, velocity and acceleration in these intervals, each at a row of `collocation` weights."""
        h = (self.t[intervals + 1] - self.t[intervals])[:, None]
        sums = rows[:, 1:].reshape(len(rows), 3, self.degree) @ self.a[intervals]
        velocity = self.v[intervals]
        return self.z[intervals] + h * (rows[:, :1] * velocity + h * sums[:, 0]), velocity + h * sums[:, 1], sums[:, 2]

    def within(self, rows: Array) -> tuple[Indices, Array, Array, Array]:
        """The same rows in every interval; also each point's interval."""
        intervals = np.repeat(np.arange(len(self.legs)), len(rows))
        return intervals, *self.at(intervals, np.tile(rows, (len(self.legs), 1)))

    def locate(self, times: ArrayLike) -> tuple[Indices, Array]:
        """Each time's interval, and the fraction of it that has passed."""
        times = np.clip(np.atleast_1d(np.asarray(times, dtype=float)), 0.0, self.t[-1])
        intervals = np.minimum(np.searchsorted(self.t, times + 1e-12, side="right"), len(self.legs)) - 1
        return intervals, (times - self.t[intervals]) / (self.t[intervals + 1] - self.t[intervals])

    def sample(self, times: ArrayLike) -> tuple[Array, Array, Array]:
        intervals, fractions = self.locate(times)
        return self.at(intervals, scheme(self.degree).along(fractions))

    def regrid(self, counts: Indices, degree: int) -> Trajectory:
        """Nearly the same motion on another grid."""
        t, legs = grid_times(self.durations, counts)
        z, v, _ = self.sample(t)
        if degree == 1 and len(legs) <= len(self.legs):
            a = (np.diff(v, axis=0) / np.diff(t)[:, None])[:, None]
        else:
            inner = (t[:-1, None] + np.diff(t)[:, None] * scheme(degree).points).ravel()
            a = self.sample(inner)[2].reshape(len(legs), degree, -1)
        return Trajectory(t, z, v, a, self.u[self.locate((t[:-1] + t[1:]) / 2)[0]], legs)

    def stretched(self, duration: float) -> Trajectory:
        """The same path, run evenly slower or faster."""
        factor = duration / self.t[-1]
        return replace(self, t=self.t * factor, v=self.v / factor, a=self.a / factor**2)


class Quadrature:
    """The motion at Gauss points, which stand for `seconds` each, and at both ends of each interval, for none."""

    def __init__(self, trajectory: Trajectory) -> None:
        rule = scheme(max(3, trajectory.degree))
        intervals, self.z, self.v, self.a = trajectory.within(scheme(trajectory.degree).along(np.r_[0, rule.points, 1]))
        self.seconds = np.outer(np.diff(trajectory.t), np.r_[0.0, rule.weights, 0.0]).ravel()
        self.u, self.legs = trajectory.u[intervals], trajectory.legs[intervals]


def grid_times(durations: Array, counts: Indices) -> tuple[Array, Indices]:
    """Grid times, even within each leg, and each interval's leg."""
    ends = np.r_[0.0, np.cumsum(durations)]
    pieces = [
        np.linspace(start, end, count + 1)[1:] for start, end, count in zip(ends[:-1], ends[1:], counts, strict=True)
    ]
    return np.concatenate([[0.0], *pieces]), np.repeat(np.arange(len(counts)), counts)


def share_intervals(durations: Array, total: int) -> Indices:
    """Split the intervals among the legs by their durations, with at least two for each."""
    least = max(2, min(8, total // (2 * len(durations))))
    edges = np.round(np.cumsum(durations) / durations.sum() * (total - least * len(durations))).astype(np.intp)
    return np.diff(np.r_[0, edges]) + least
