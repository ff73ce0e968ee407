"""Winding temperature from one thermal node in its steady state."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..errors import check_number
from ..scalars import Scalar
from .base import Motor

COPPER_COEFFICIENT = 0.00393
"""Rise of copper's resistance for each kelvin above 20 °C."""


@dataclass(frozen=True, kw_only=True)
class Thermal:
    """How motors are cooled, and how hot they may get.

    Attributes:
        ambient: °C of the surrounding air.
        max_temperature: °C allowed in the winding.
        heat_transfer: W/(m²·K) from the housing, for motors with no `thermal_resistance`.
        duty_cycle: share of the time spent moving; the rest is spent holding the final pose.
    """

    ambient: float = 40.0
    max_temperature: float = 120.0
    heat_transfer: float = 25.0
    duty_cycle: float = 1.0

    def __post_init__(self) -> None:
        check_number("ambient", self.ambient, least=-100, most=300)
        check_number("max_temperature", self.max_temperature, above=self.ambient, most=1000)
        check_number("heat_transfer", self.heat_transfer, above=0)
        check_number("duty_cycle", self.duty_cycle, above=0, most=1)

    def resistance(self, motor: Motor) -> Scalar:
        """K/W from the winding to the air."""
        return motor.thermal_resistance or 1 / (self.heat_transfer * motor.body.housing_area)

    def cycle_loss(self, moving: Scalar, holding: Scalar) -> Scalar:
        return self.duty_cycle * moving + (1 - self.duty_cycle) * holding

    def allowed_loss(self, motor: Motor) -> Scalar:
        """The copper loss, counted at 20 °C, that brings the winding to its limit."""
        rise = self.max_temperature - self.ambient
        return rise / (self.resistance(motor) * _resistance_factor(self.max_temperature))

    def temperature(self, motor: Motor, loss: float) -> float:
        """°C under a lasting copper loss counted at 20 °C; infinite if it runs away."""
        rise = self.resistance(motor) * loss
        stability = 1 - rise * COPPER_COEFFICIENT
        return float(self.ambient + rise * _resistance_factor(self.ambient) / stability) if stability > 0 else math.inf

    def describe(self) -> str:
        return (
            f"Winding temperatures are steady-state values in air at {self.ambient:g} °C, moving "
            f"{self.duty_cycle:.0%} of the time, against a limit of {self.max_temperature:g} °C. Where a motor has no "
            f"thermal_resistance, its housing is assumed to shed {self.heat_transfer:g} W/(m²·K). "
            "Only copper loss is counted."
        )


def _resistance_factor(temperature: float) -> float:
    return 1 + COPPER_COEFFICIENT * (temperature - 20)
