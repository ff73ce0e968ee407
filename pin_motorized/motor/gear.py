"""A gear: its mass, its friction, its limits and its life."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import Array, InputError
from ..scalars import Scalar, minimum
from .cross_section import MM
from .product import Product

RPM = math.tau / 60
ESTIMATE = "estimate"
LIMITS = ("peak_torque", "average_torque", "max_speed", "mean_speed")
_DENSITY = 2000.0
"""kg/m³ of the cylinder around a strain-wave gear, which is about as long as its radius."""
_STILL = 1e-3
"""Radians at the input over a whole cycle, below which a gear has not turned, and so has no average torque."""

_FRICTION_SHARE, _DAMPING_SHARE, _MEASURED_RATIO = 5.6 / 31, 8.4 / 31, 100.0
"""Rhoban's BAM project measured 5.6 N·m and 8.4 N·m·s/rad on a 100:1 strain-wave joint that is rated 31 N·m."""
_LAW_TORQUE = 100.0
LAWS = {
    "mass": (0.2637, 0.891),
    "input_inertia": (1.946e-5, 1.513),
    "average_torque": (57.58, 1.051),
    "rated_torque": (40.54, 1.023),
    "max_speed": (6442 * RPM, -0.225),
}
"""Each value at a repeated peak of 100 N·m, and its power of that peak: least squares over Harmonic Drive's 27 CSG
component sets.
"""
_TOP_SPEED, _MEAN_SPEED, _RATED_SPEED, _RATED_LIFE = 8500 * RPM, 3000 * RPM, 2000 * RPM, 10_000.0
"""Of that series, with grease: the highest input speed of any, the lowest mean one, and its rated point."""


class Wear(NamedTuple):
    """Over one whole cycle: N·m at the output, rad/s at the input, and the hours for which it can be repeated."""

    average_torque: Scalar
    mean_speed: Scalar
    life: Scalar


@dataclass(frozen=True, kw_only=True)
class Gear(Product):
    """In SI units, with torques at the output and speeds at the input. A limit that is None is not checked.

    Its ratio, and its efficiency under load, are its motor's `gear_ratio` and `gear_efficiency`.

    Attributes:
        input_inertia: kg·m², which turns with the rotor.
        friction, damping: N·m and N·m·s/rad at the output, which it takes even with no load.
        peak_torque: the most in each cycle, which makers call the repeated peak.
        average_torque: the most for the cubic mean of the torque, weighted by speed.
        max_speed, mean_speed: the most at any time, and over a cycle with its pauses.
        rated_torque, rated_speed, rated_life: it lasts those hours at that torque and speed.
    """

    mass: Scalar = 0.0
    input_inertia: Scalar = 0.0
    friction: Scalar = 0.0
    damping: Scalar = 0.0
    peak_torque: Scalar | None = None
    average_torque: Scalar | None = None
    max_speed: Scalar | None = None
    mean_speed: Scalar | None = None
    rated_torque: Scalar | None = None
    rated_speed: Scalar | None = None
    rated_life: Scalar | None = None
    diameter_mm: float | None = None
    length_mm: float | None = None

    def __post_init__(self) -> None:
        if not self._check_fields():
            return
        if self.rated_life and not (self.rated_torque and self.rated_speed):
            raise InputError("a gear's rated_life holds at a rated_torque and a rated_speed. Give both.")
        for lower, higher in (
            ("average_torque", "peak_torque"),
            ("rated_torque", "peak_torque"),
            ("mean_speed", "max_speed"),
        ):
            if (getattr(self, lower) or 0) > self.limit(higher):
                raise InputError(f"a gear's {lower} is above its {higher}. Swap them, or check their units.")
        if self.input_inertia > self.mass * self.size[0] ** 2:
            raise InputError(
                f"an input_inertia of {self.input_inertia:g} kg·m² does not fit in a gear of {self.mass:g} kg. "
                "Check the unit (1 kg·cm² is 1e-4 kg·m²), or give its mass and diameter_mm."
            )

    def limit(self, name: str) -> Scalar:
        """One of its limits or ratings; infinite if it has none."""
        return math.inf if (value := getattr(self, name)) is None else value

    @property
    def size(self) -> tuple[Scalar, Scalar]:
        """Radius and length in metres, estimated where they are not given."""
        radius = self.diameter_mm * MM / 2 if self.diameter_mm else (self.mass / (math.pi * _DENSITY)) ** (1 / 3)
        return radius, self.length_mm * MM if self.length_mm else radius

    @property
    def endurance(self) -> Scalar:
        """Its life is used up when the mean of speed × torque³, times the hours, comes to this."""
        hours, speed, torque = map(self.limit, ("rated_life", "rated_speed", "rated_torque"))
        return hours * speed * torque**3

    def wear(self, seconds: Array, speed: Scalar, torque: Scalar, pause: float = 0.0) -> Wear:
        """By Harmonic Drive's rules, for steps of these seconds along the last axis, and a pause after them."""
        turned, cycle = np.abs(speed) * seconds, seconds.sum() + pause
        travel, damage = turned.sum(axis=-1, keepdims=True), (turned * np.abs(torque) ** 3).sum(axis=-1, keepdims=True)
        average = np.cbrt(damage / np.maximum(travel, _STILL)) * (travel > _STILL)
        with np.errstate(divide="ignore", over="ignore"):
            life = self.endurance * cycle / damage
        return Wear(*(value[..., 0] for value in (average, travel / cycle, life)))


def strain_wave_drag(rated_torque: Scalar, ratio: Scalar) -> dict[str, Scalar]:
    """Makers give it only as graphs. This scales one measurement by the rated torque, and its damping by the ratio²."""
    damping = _DAMPING_SHARE * rated_torque * (ratio / _MEASURED_RATIO) ** 2
    return {"friction": _FRICTION_SHARE * rated_torque, "damping": damping}


def estimated_gear(peak_torque: Scalar, ratio: Scalar) -> Gear:
    """The strain-wave gear that the `LAWS` give for this repeated peak."""
    values = {name: scale * (peak_torque / _LAW_TORQUE) ** power for name, (scale, power) in LAWS.items()}
    values["max_speed"] = minimum(values["max_speed"], _TOP_SPEED)
    return Gear(
        **values,
        **strain_wave_drag(values["rated_torque"], ratio),
        label=ESTIMATE,
        assumed="all: they follow from its peak torque, by laws fitted to Harmonic Drive's CSG series",
        peak_torque=peak_torque,
        mean_speed=minimum(_MEAN_SPEED, values["max_speed"]),
        rated_speed=_RATED_SPEED,
        rated_life=_RATED_LIFE,
    )
