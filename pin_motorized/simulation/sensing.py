"""A filter between noisy measurements and the controller."""

from __future__ import annotations

import numpy as np

from ..errors import Array

_LEAST_CROSSOVER = 1.0
"""rad/s. Below it, the sum of the measured speeds would drift by its own steps."""


class StateFilter:
    """Estimates how far the state is off the planned one, so that following the plan brings no lag.

    Positions are summed from the measured speeds, and drawn to the measured ones at the rate that the ratio of their
    noise makes best: a settled Kalman filter. Speeds pass a first-order low-pass of this `bandwidth`.
    """

    def __init__(self, deviations: Array, bandwidth: float, tick: float) -> None:
        positions, speeds = np.split(deviations, 2)
        crossovers = np.maximum(speeds / np.maximum(positions, 1e-15), _LEAST_CROSSOVER)
        self._gains = 1 - np.exp(-tick * np.r_[crossovers, np.full(len(speeds), bandwidth)])
        self._offset, self._tick, self._size = np.zeros(len(deviations)), tick, len(speeds)

    def update(self, measured: Array, planned: Array) -> None:
        """Replace the measured positions and speeds by their estimates."""
        seen = measured - planned
        self._offset[: self._size] += self._tick * seen[self._size :]
        self._offset += self._gains * (seen - self._offset)
        np.add(planned, self._offset, out=measured)
