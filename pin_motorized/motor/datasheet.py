"""A motor from the values that its maker publishes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from ..errors import InputError, check_choice, check_count
from .base import Motor, MotorBody
from .cross_section import MM, tube_inertia
from .machine import Machine

ASSUMED_DENSITY = 5000.0
"""kg/m³ of a housed motor, for its size where the datasheet's is not given."""
_WINDING_HEAT_CAPACITY, _HOUSING_HEAT_CAPACITY = 31.0, 215.0
"""J/K for each kilogram of the whole motor: the lower quartiles of 35 maxon motors."""
_SINE_OVER_BLOCK = math.pi / (2 * math.sqrt(3))
"""The torque of sinusoidal currents over that of blocks with the same peak."""


@dataclass(frozen=True, kw_only=True)
class DatasheetMotor(Motor):
    """A motor given by datasheet values, in SI units. Both conventions must be stated.

    Attributes:
        torque_constant: N·m/A, at 20 °C.
        kv: the speed constant in rpm/V, in place of `torque_constant`.
        resistance: Ω, at 20 °C.
        inductance: H.
        rotor_inertia: kg·m², about the shaft.
        mass: kg, of the whole motor.
        winding_convention: "line-to-line" or "phase" (of the equivalent star),
            for `resistance` and `inductance`.
        current_convention: "rms" or "peak" phase amperes, or the DC amperes of "block" commutation,
            for `torque_constant` and `max_current`. The drive is taken to be sinusoidal in each case.
        diameter_mm, length_mm: the housing. Without them it is as long as it is wide.
    """

    torque_constant: float | None = None
    kv: float | None = None
    resistance: float
    inductance: float
    pole_pairs: int
    rotor_inertia: float
    mass: float
    winding_convention: str
    current_convention: str
    diameter_mm: float | None = None
    length_mm: float | None = None

    def _check(self) -> None:
        check_count("pole_pairs", self.pole_pairs, 1, 200)
        check_choice("winding_convention", self.winding_convention, ("line-to-line", "phase"))
        check_choice("current_convention", self.current_convention, ("rms", "peak", "block"))
        if (self.torque_constant is None) == (self.kv is None):
            raise InputError("give either torque_constant or kv, and not both.")
        if (self.diameter_mm is None) != (self.length_mm is None):
            raise InputError("give both diameter_mm and length_mm, or neither.")
        if self.rotor_inertia > self.mass * self.body.radius**2:
            raise InputError(
                f"a rotor_inertia of {self.rotor_inertia:g} kg·m² does not fit in a motor of {self.mass:g} kg. "
                "Check the unit (1 kg·cm² is 1e-4 kg·m²), or give diameter_mm and length_mm."
            )

    @cached_property
    def machine(self) -> Machine:
        per_phase = 0.5 if self.winding_convention == "line-to-line" else 1.0
        to_peak = math.sqrt(2) if self.current_convention == "rms" else 1.0
        flux = self._torque_per_peak_ampere(to_peak) / (1.5 * self.pole_pairs)
        return self._machine(self.pole_pairs, flux, self.resistance * per_phase, self.inductance * per_phase, to_peak)

    def _torque_per_peak_ampere(self, to_peak: float) -> float:
        block = self.current_convention == "block"
        if self.torque_constant is not None:
            return self.torque_constant * (_SINE_OVER_BLOCK if block else 1 / to_peak)
        assert self.kv is not None
        # Kv counts the mean of the line-to-line voltage over a block, or else its peak.
        return 60 / (math.tau * self.kv) * (_SINE_OVER_BLOCK if block else math.sqrt(3) / 2)

    @property
    def _heat_capacities(self) -> tuple[float, float]:
        return _WINDING_HEAT_CAPACITY * self.mass, _HOUSING_HEAT_CAPACITY * self.mass

    @cached_property
    def body(self) -> MotorBody:
        if self.diameter_mm is None or self.length_mm is None:
            radius = (self.mass / ASSUMED_DENSITY / (2 * math.pi)) ** (1 / 3)
            length = 2 * radius
        else:
            radius, length = self.diameter_mm * MM / 2, self.length_mm * MM
        axial, transverse = tube_inertia(self.mass, 0.0, radius, length)
        return MotorBody(self.mass, axial, transverse, self.rotor_inertia, radius, length)
