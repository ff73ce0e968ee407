"""A surface-magnet motor from its seven dimensions, by Lu and Wang's magnetic circuit."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cached_property

from ..errors import InputError, check_count, check_number
from ..scalars import Scalar, asin, sqrt
from .base import Motor, MotorBody
from .machine import Machine

MM = 1e-3
MU_0 = 4e-7 * math.pi

GEOMETRY_BOUNDS = {
    "core_length_mm": (20.0, 100.0),
    "rotor_radius_mm": (10.0, 100.0),
    "stator_radius_mm": (10.0, 100.0),
    "magnet_height_mm": (1.0, 5.0),
    "yoke_height_mm": (5.0, 10.0),
    "tooth_width_mm": (5.0, 20.0),
    "slot_opening_mm": (1.0, 10.0),
}
"""The vector β in the paper's order, with the paper's bounds."""


@dataclass(frozen=True, kw_only=True)
class MotorConstants:
    """Winding, materials and design limits. The defaults are the paper's; units are SI unless named."""

    slots: int = 12
    pole_pairs: int = 4
    turns_per_tooth: int = 50
    parallel_coils: int = 1
    tooth_tip_mm: float = 2.0
    air_gap_mm: float = 0.5
    remanence: float = 1.38
    recoil_permeability: float = 1.05
    iron_density: float = 7800.0
    copper_density: float = 8930.0
    copper_resistivity: float = 1.8e-8
    fill_factor: float = 0.55
    max_flux_density: float = 1.5
    min_wire_diameter_mm: float = 0.6
    max_mass: float = 3.0

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if item.type == "int":
                check_count(item.name, value, 1, 10_000)
            else:
                check_number(item.name, value, above=0)
        check_number("fill_factor", self.fill_factor, most=1)
        if self.slots % 3 or self.pole_pairs >= self.slots:
            raise InputError("slots must be a multiple of 3 and greater than pole_pairs.")

    @property
    def pitch_factor(self) -> float:
        return math.sin(math.pi * self.pole_pairs / self.slots)

    @property
    def winding_factor(self) -> float:
        per_phase = self.slots // 3
        per_pole = per_phase / math.gcd(per_phase, 2 * self.pole_pairs)
        return self.pitch_factor * math.sin(math.pi / 6) / (per_pole * math.sin(math.pi / (6 * per_pole)))


@dataclass(frozen=True, kw_only=True)
class GeometryMotor(Motor):
    """A motor given by its dimensions. `max_current` is the peak of the phase current."""

    core_length_mm: Scalar
    rotor_radius_mm: Scalar
    stator_radius_mm: Scalar
    magnet_height_mm: Scalar
    yoke_height_mm: Scalar
    tooth_width_mm: Scalar
    slot_opening_mm: Scalar
    constants: MotorConstants = MotorConstants()

    def _check(self) -> None:
        if self.slot_height_mm <= 0 or self.slot_area_mm2 <= 0:
            raise InputError(
                "this geometry leaves no room for a winding. "
                "Raise stator_radius_mm, or lower rotor_radius_mm, yoke_height_mm or tooth_width_mm."
            )
        if max(self.tooth_width_mm, self.slot_opening_mm) >= 2 * self.bore_radius_mm or self.carter <= 0:
            raise InputError("tooth_width_mm or slot_opening_mm is too wide for this rotor_radius_mm.")

    @property
    def bore_radius_mm(self) -> Scalar:
        return self.rotor_radius_mm + self.constants.air_gap_mm

    @property
    def slot_height_mm(self) -> Scalar:
        return self.stator_radius_mm - self.yoke_height_mm - self.bore_radius_mm - self.constants.tooth_tip_mm

    @cached_property
    def slot_area_mm2(self) -> Scalar:
        outer = self.stator_radius_mm - self.yoke_height_mm
        inner = self.bore_radius_mm + self.constants.tooth_tip_mm
        return math.pi * (outer**2 - inner**2) / self.constants.slots - self.tooth_width_mm * self.slot_height_mm

    @property
    def _iron_area_mm2(self) -> Scalar:
        """The stator's cross-section without its slots."""
        return math.pi * (self.stator_radius_mm**2 - self.bore_radius_mm**2) - self.constants.slots * self.slot_area_mm2

    @property
    def _wire_area_mm2(self) -> Scalar:
        return self.slot_area_mm2 * self.constants.fill_factor / (2 * self.constants.turns_per_tooth)

    @property
    def wire_diameter_mm(self) -> Scalar:
        return sqrt(4 * self._wire_area_mm2 / math.pi)

    @property
    def _turn_length_mm(self) -> Scalar:
        span = 2 * math.pi * self.bore_radius_mm / self.constants.slots
        return 2 * self.core_length_mm + self.tooth_width_mm * (2 - math.pi / 2) + math.pi * span / 2

    @property
    def _tooth_pitch_mm(self) -> Scalar:
        return 2 * math.pi * self.rotor_radius_mm / self.constants.slots

    @cached_property
    def carter(self) -> Scalar:
        """How much the slot openings lengthen the air gap."""
        opening = self.slot_opening_mm / self.constants.air_gap_mm
        return self._tooth_pitch_mm / (self._tooth_pitch_mm - opening**2 / (5 + opening) * self.constants.air_gap_mm)

    @cached_property
    def _tooth_flux(self) -> Scalar:
        """First harmonic through one turn of one tooth, in Wb."""
        c = self.constants
        magnet = self.magnet_height_mm / c.recoil_permeability
        gap_density = c.remanence * magnet / (magnet + c.air_gap_mm * self.carter)
        return 4 / math.pi * gap_density * self.core_length_mm * self._tooth_pitch_mm * MM**2

    @property
    def tooth_flux_density(self) -> Scalar:
        return self.constants.pitch_factor * self._tooth_flux / (self.tooth_width_mm * self.core_length_mm * MM**2)

    @property
    def yoke_flux_density(self) -> Scalar:
        return self.tooth_flux_density * self.tooth_width_mm / (math.sqrt(3) * self.yoke_height_mm)

    @cached_property
    def machine(self) -> Machine:
        c = self.constants
        gap = c.air_gap_mm + self.magnet_height_mm
        permeance = (MU_0 * self.core_length_mm * MM) * (
            self._tooth_pitch_mm / (c.air_gap_mm + self.magnet_height_mm / c.recoil_permeability)
            + 3 * c.tooth_tip_mm / self.slot_opening_mm
            + 3 * gap / (math.pi * gap / 2 + self.slot_opening_mm)
        )
        coils = c.slots // 3
        turns_squared = coils * (c.turns_per_tooth / c.parallel_coils) ** 2
        copper = self.slot_area_mm2 * c.fill_factor * MM**2
        return Machine(
            pole_pairs=c.pole_pairs,
            flux_linkage=c.winding_factor * c.turns_per_tooth * self._tooth_flux * coils / c.parallel_coils,
            resistance=turns_squared * c.copper_resistivity * self._turn_length_mm * MM / copper,
            inductance=turns_squared * permeance,
            bus_voltage=self.bus_voltage,
            max_current=self.max_current,
        )

    @property
    def rotor_mass(self) -> Scalar:
        return self.constants.iron_density * math.pi * self.rotor_radius_mm**2 * self.core_length_mm * MM**3

    @property
    def stator_mass(self) -> Scalar:
        c = self.constants
        copper = self._wire_area_mm2 * self._turn_length_mm * c.turns_per_tooth * c.slots
        return (c.iron_density * self._iron_area_mm2 * self.core_length_mm + c.copper_density * copper) * MM**3

    @property
    def rotor_inertia(self) -> tuple[Scalar, Scalar]:
        """Axial and transverse, in kg·m²."""
        return tube_inertia(self.rotor_mass, 0.0, self.rotor_radius_mm * MM, self.core_length_mm * MM)

    @property
    def stator_inertia(self) -> tuple[Scalar, Scalar]:
        """Axial and transverse, in kg·m²."""
        radii = self.bore_radius_mm * MM, self.stator_radius_mm * MM
        return tube_inertia(self.stator_mass, *radii, self.core_length_mm * MM)

    @cached_property
    def body(self) -> MotorBody:
        rotor, stator = self.rotor_inertia, self.stator_inertia
        return MotorBody(
            mass=self.rotor_mass + self.stator_mass,
            axial_inertia=rotor[0] + stator[0],
            transverse_inertia=rotor[1] + stator[1],
            rotor_inertia=rotor[0],
            radius=self.stator_radius_mm * MM,
            length=self.core_length_mm * MM,
        )

    def design_margins(self) -> dict[str, Scalar]:
        """The paper's design constraints, each scaled to about 1 and met when not negative.

        Its other conditions (positive slot area, masses and flux densities) follow from these.
        """
        c = self.constants
        bore = 2 * self.bore_radius_mm
        return {
            "slot height": self.slot_height_mm / 10,
            "wire diameter": 4 * self._wire_area_mm2 / (math.pi * c.min_wire_diameter_mm**2) - 1,
            "Carter coefficient": 1 / self.carter,
            "tooth and opening width": 1
            - (asin(self.tooth_width_mm / bore) + asin(self.slot_opening_mm / bore)) * c.slots / math.pi,
            "motor mass": 1 - self.body.mass / c.max_mass,
            "tooth flux density": 1 - self.tooth_flux_density / c.max_flux_density,
            "yoke flux density": 1 - self.yoke_flux_density / c.max_flux_density,
            "stator core area": (self._iron_area_mm2 - c.slots * self.slot_opening_mm * c.tooth_tip_mm) / 1000,
        }

    def broken_constraints(self) -> list[str]:
        """Names of the paper's design constraints and bounds that this motor does not meet."""
        outside = [name for name, (low, high) in GEOMETRY_BOUNDS.items() if not low <= getattr(self, name) <= high]
        return [name for name, margin in self.design_margins().items() if margin < -1e-6] + outside


def tube_inertia(mass: Scalar, inner: Scalar, outer: Scalar, length: Scalar) -> tuple[Scalar, Scalar]:
    """Axial and transverse inertia of a hollow cylinder about its centre."""
    axial = mass * (inner**2 + outer**2) / 2
    return axial, axial / 2 + mass * length**2 / 12
