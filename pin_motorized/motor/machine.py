"""The electrical side of a surface-magnet motor: its envelope, currents and loss."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..scalars import Scalar, maximum, minimum, sqrt, where


@dataclass(frozen=True)
class Machine:
    """Phase values in the amplitude-invariant d-q frame, so currents are peak values.

    Speeds are mechanical, in rad/s, and torques are at the motor's shaft.
    """

    pole_pairs: int
    flux_linkage: Scalar
    resistance: Scalar
    inductance: Scalar
    bus_voltage: Scalar
    max_current: Scalar

    @property
    def torque_constant(self) -> Scalar:
        """N·m for each ampere of q-axis current."""
        return 1.5 * self.pole_pairs * self.flux_linkage

    @property
    def peak_torque(self) -> Scalar:
        return self.torque_constant * self.max_current

    @property
    def phase_voltage(self) -> Scalar:
        """Largest phase amplitude that the drive can make from its bus."""
        return self.bus_voltage / math.sqrt(3)

    @property
    def available_voltage(self) -> Scalar:
        """What is left for the back-EMF after the resistive drop at full current."""
        return self.phase_voltage - self.resistance * self.max_current

    @property
    def corner_speed(self) -> Scalar:
        """Highest speed at which the motor still gives its peak torque."""
        flux = sqrt(self.flux_linkage**2 + (self.inductance * self.max_current) ** 2)
        return self.available_voltage / (self.pole_pairs * flux)

    @property
    def max_speed(self) -> float:
        """Speed at which no torque is left; infinite if the current can cancel the magnets."""
        remaining = self.flux_linkage - self.inductance * self.max_current
        return float(self.available_voltage / (self.pole_pairs * remaining)) if remaining > 0 else math.inf

    def _voltage_radius_squared(self, speed: Scalar) -> Scalar:
        """The voltage limit is a circle of this radius about (-Φ/L, 0) in the current plane."""
        # Below the corner the circle never binds, and clamping avoids dividing by zero.
        speed_squared = maximum(speed**2, self.corner_speed**2)
        return (self.available_voltage / (self.pole_pairs * self.inductance)) ** 2 / speed_squared

    def capacity(self, speed: Scalar) -> Scalar:
        """(max torque / peak torque)², continued below zero past the top speed.

        This is the envelope in all three regimes. Unlike the torque itself, its square has a
        continuous slope in speed and in geometry, so a solver can use it as it stands.
        """
        centre = self.flux_linkage / self.inductance
        radius_squared = self._voltage_radius_squared(speed)
        crossing = (radius_squared - self.max_current**2 - centre**2) / (2 * centre)
        squared = where(crossing < -centre, radius_squared, self.max_current**2 - crossing**2)
        return squared / self.max_current**2

    def max_torque(self, speed: Scalar) -> Scalar:
        """Largest torque magnitude at this speed, the same in all four quadrants."""
        return self.peak_torque * sqrt(maximum(self.capacity(speed), 0.0))

    def currents(self, speed: Scalar, torque: Scalar) -> tuple[Scalar, Scalar]:
        """The smallest (i_d, i_q) that gives the torque within the voltage limit."""
        i_q = torque / self.torque_constant
        room = maximum(self._voltage_radius_squared(speed) - i_q**2, 1e-12)
        return minimum(sqrt(room) - self.flux_linkage / self.inductance, 0.0), i_q

    def back_emf(self, speed: Scalar, i_d: Scalar, i_q: Scalar) -> tuple[Scalar, Scalar]:
        """The (d, q) voltage that rotation induces."""
        electrical = self.pole_pairs * speed
        return -electrical * self.inductance * i_q, electrical * (self.flux_linkage + self.inductance * i_d)

    def utilisation(self, speed: Scalar, torque: Scalar) -> Scalar:
        """The larger of current and voltage, each over its limit: feasible up to 1.

        It tests the two circles directly and does not use `capacity`, so each checks the other.
        """
        i_d, i_q = self.currents(speed, torque)
        voltage = np.hypot(*self.back_emf(speed, i_d, i_q))
        return np.maximum(np.hypot(i_d, i_q) / self.max_current, voltage / self.available_voltage)

    def operation_map(self, speeds: Scalar, torques: Scalar) -> Scalar:
        """Whether each operating point is feasible: a row for each torque, a column for each speed."""
        return self.utilisation(np.asarray(speeds)[None, :], np.asarray(torques)[:, None]) <= 1 + 1e-9

    def copper_loss(self, speed: Scalar, torque: Scalar) -> Scalar:
        """Watts in a winding at 20 °C, field-weakening current included."""
        i_d, i_q = self.currents(speed, torque)
        return 1.5 * self.resistance * (i_d**2 + i_q**2)
