"""Gives a polyline its timing: at a set speed, but slower at its ends, in tight curves and at corners."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...errors import Array, InputError
from ..trajectory import fitted_control_points

_SIMPLIFIED, _ROUNDED, _FITTED = 0.2, 0.2, 0.25
SOLVER_SHARE = 0.7
"""Shares of the path's tolerance: for dropping points that add nothing; for the arc that sets a corner's speed; for the
error of the spline that sets the number of intervals; and the distance from the timed path that the solver may use.
"""
_LONGEST_PIECE, _LEAST_INTERVALS, _MOST_INTERVALS, _GROWTH = 0.04, 8, 4000, 1.2
"""The most metres of path in one interval, since joints move in curves where the tool does not; the fewest and the
most intervals; and the factor between the numbers that are tried.
"""
_SAMPLES_PER_INTERVAL = 6


class PathTiming:
    """The tool's position at each time along a polyline, from rest to rest.

    Attributes:
        duration, length: in seconds and metres.
        slowed_share: the share of the length on which it is below the speed.
    """

    def __init__(self, points: Array, speed: float, acceleration: float, tolerance: float) -> None:
        self.tolerance, self._corners = tolerance, _simplified(points, _SIMPLIFIED * tolerance)
        sides = np.linalg.norm(np.diff(self._corners, axis=0), axis=1)
        self._marks = np.r_[0.0, np.cumsum(sides)]
        squares = np.minimum(_corner_speeds(self._corners, acceleration, _ROUNDED * tolerance), speed) ** 2
        gains = 2 * acceleration * self._marks
        # The squared speed changes by at most `gains` between two corners, either way.
        forwards = np.minimum.accumulate(squares - gains) + gains
        squares = np.minimum(forwards, np.minimum.accumulate((squares + gains)[::-1])[::-1] - gains).clip(0)
        first, last = squares[:-1], squares[1:]
        peaks = np.minimum((first + last) / 2 + acceleration * sides, speed**2)
        speeding, braking = (peaks - first) / (2 * acceleration), (peaks - last) / (2 * acceleration)
        # Each side has three phases of constant acceleration.
        lengths = np.c_[speeding, sides - speeding - braking, braking].ravel().clip(0)
        self._speeds = np.sqrt(np.r_[np.c_[first, peaks, peaks].ravel(), 0.0])
        self._lengths = np.r_[0.0, np.cumsum(lengths)]
        self._times = np.r_[0.0, np.cumsum(2 * lengths / (self._speeds[:-1] + self._speeds[1:]))]
        self.duration, self.length = float(self._times[-1]), float(self._marks[-1])
        self.slowed_share = 1 - float(lengths[1::3].sum()) / self.length

    def positions(self, shares: ArrayLike) -> Array:
        """The tool's position in the world frame at these fractions of the duration."""
        times = np.asarray(shares) * self.duration
        phases = np.clip(np.searchsorted(self._times, times, side="right") - 1, 0, len(self._times) - 2)
        mean_speeds = (self._speeds[phases] + np.interp(times, self._times, self._speeds)) / 2
        travelled = self._lengths[phases] + mean_speeds * (times - self._times[phases])
        return np.array([np.interp(travelled, self._marks, column) for column in self._corners.T]).T

    @cached_property
    def intervals(self) -> int:
        """About the fewest equal intervals on which a cubic spline follows this motion well within the tolerance."""
        count = max(math.ceil(self.length / _LONGEST_PIECE), _LEAST_INTERVALS)
        while count <= _MOST_INTERVALS:
            samples = self.positions(np.linspace(0, 1, _SAMPLES_PER_INTERVAL * count + 1))
            if (
                np.linalg.norm(fitted_control_points(samples, count)[1] - samples, axis=1).max()
                < _FITTED * self.tolerance
            ):
                return count
            count = math.ceil(count * _GROWTH)
        raise InputError(
            f"the tool path would need more than {_MOST_INTERVALS:,} intervals. Split it, or allow a larger tolerance."
        )


def _distances_to_segment(points: Array, starts: Array, ends: Array) -> Array:
    """The distance from each point to the line segment between two others."""
    sides, offsets = ends - starts, points - starts
    shares = (offsets * sides).sum(axis=-1) / np.maximum((sides * sides).sum(axis=-1), 1e-24)
    return np.asarray(np.linalg.norm(offsets - shares.clip(0, 1)[..., None] * sides, axis=-1))


def _simplified(points: Array, tolerance: float) -> Array:
    """The polyline without the points that it passes within `tolerance` anyway, after Douglas and Peucker.

    A point at which the path turns back along itself is kept.
    """
    kept, spans = {0, len(points) - 1}, [(0, len(points) - 1)]
    while spans:
        first, last = spans.pop()
        between, side = points[first : last + 1], points[last] - points[first]
        progress = between @ side / max(np.linalg.norm(side), 1e-12)
        errors = np.maximum(
            _distances_to_segment(between, points[first], points[last]), np.maximum.accumulate(progress) - progress
        )[1:-1]
        if len(errors) and errors.max() > tolerance:
            kept.add(worst := first + 1 + int(errors.argmax()))
            spans += [(first, worst), (worst, last)]
    corners = points[sorted(kept)]
    return corners[np.r_[True, np.linalg.norm(np.diff(corners, axis=0), axis=1) > 1e-12]]


def _corner_speeds(corners: Array, acceleration: float, deviation: float) -> Array:
    """The speed (m/s) at each corner on the arc that passes it at this `deviation`; zero at the path's two ends."""
    sides = np.diff(corners, axis=0)
    sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    cosines = np.sqrt((1 + (sides[:-1] * sides[1:]).sum(axis=1)).clip(0, 2) / 2)  # of half the angle that it turns
    radii = deviation * cosines / np.maximum(1 - cosines, 1e-12)
    return np.r_[0.0, np.sqrt(acceleration * radii), 0.0]
