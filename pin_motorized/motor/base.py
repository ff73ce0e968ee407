"""What every motor has, however it is described."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields

from ..errors import InputError, check_number
from ..scalars import Scalar, is_symbolic
from .machine import Machine


@dataclass(frozen=True)
class MotorBody:
    """Stator and rotor together, about their common centre, in SI units."""

    mass: Scalar
    axial_inertia: Scalar
    transverse_inertia: Scalar
    rotor_inertia: Scalar
    radius: Scalar
    length: Scalar

    @property
    def housing_area(self) -> Scalar:
        return 2 * math.pi * self.radius * (self.radius + self.length)


@dataclass(frozen=True, kw_only=True)
class Motor(ABC):
    """A motor with its drive and its gear.

    Attributes:
        bus_voltage: DC volts at the drive.
        max_current: the drive's current limit, in A.
        gear_ratio: motor turns for one turn of the joint, or of the screw.
        gear_efficiency: share of the power that passes the gear and screw, either way.
        lead: metres of travel for one turn of the screw; prismatic joints only.
        thermal_resistance: K/W from winding to air; estimated from the housing if None.
        label: a part number or a remark, shown with the motor.
    """

    bus_voltage: Scalar
    max_current: Scalar
    gear_ratio: Scalar
    gear_efficiency: float = 1.0
    lead: float | None = None
    thermal_resistance: float | None = None
    label: str = ""

    def __post_init__(self) -> None:
        numbers = {item.name: getattr(self, item.name) for item in fields(self) if item.type in _NUMERIC}
        if is_symbolic(*numbers.values()):
            return
        for name, value in numbers.items():
            if value is not None or name not in _optional(self):
                object.__setattr__(self, name, check_number(name, value, above=0))
        check_number("gear_efficiency", self.gear_efficiency, least=0.05, most=1)
        if not isinstance(self.label, str):
            raise InputError(f"label must be text in quotes, not {self.label!r}.")
        self._check()
        machine = self.machine
        if machine.available_voltage <= 0:
            raise InputError(
                f"a bus of {machine.bus_voltage:g} V cannot push {machine.max_current:.3g} A through "
                f"{machine.resistance:.3g} Ω. Raise bus_voltage or lower max_current."
            )

    @abstractmethod
    def _check(self) -> None:
        """Refuse values that describe no motor."""

    @property
    @abstractmethod
    def machine(self) -> Machine:
        """Electrical values and the torque-speed envelope."""

    @property
    @abstractmethod
    def body(self) -> MotorBody:
        """Mass, inertia and size."""

    @property
    def ratio(self) -> Scalar:
        """Motor radians for each radian, or metre, of the joint."""
        return self.gear_ratio if self.lead is None else self.gear_ratio * 2 * math.pi / self.lead

    @property
    def armature(self) -> Scalar:
        """The rotor's inertia as the joint feels it."""
        return self.ratio**2 * self.body.rotor_inertia


_NUMERIC = ("Scalar", "float", "float | None")


def _optional(motor: Motor) -> set[str]:
    return {item.name for item in fields(motor) if item.default is None}
