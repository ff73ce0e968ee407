"""The parts that a design may choose from, and which of them fit together."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..errors import InputError
from ..motor.base import Motor
from ..motor.gear import Gear

MAX_ACTUATORS = 200_000
_SIZES = 0.6, 1.5
"""A motor's diameter over its gear's. Makers' own pairs lie within that."""
FIT_RULE = (
    f"A motor is taken to fit a gear if it has {_SIZES[0]:g} to {_SIZES[1]:g} times its diameter, and a housed "
    "gearhead takes no frameless motor. Have the makers confirm each pair."
)


class Offer(NamedTuple):
    """A motor or a gear that still needs the other. A gear has a `ratio` and an `efficiency`."""

    part: Motor | Gear
    housed: bool | None
    ratio: float = 1.0
    efficiency: float = 1.0


def diameter_of(part: Motor | Gear) -> float | None:
    """As it was given."""
    return getattr(part, "diameter_mm", None)


@dataclass
class Stock:
    """`complete` motors come with their ratio."""

    complete: list[Motor] = field(default_factory=list)
    offers: list[Offer] = field(default_factory=list)

    def actuators(self) -> list[Motor]:
        motors = [(part, housed, diameter_of(part)) for part, housed, *_ in self.offers if isinstance(part, Motor)]
        gears = [(offer.part, diameter_of(offer.part), offer) for offer in self.offers if isinstance(offer.part, Gear)]
        if len(self.complete) + len(motors) * len(gears) > MAX_ACTUATORS:
            raise InputError(
                f"the catalogue's motors and gears make more than {MAX_ACTUATORS:,} pairs. Leave out some of them."
            )
        pairs = [
            replace(motor, gear=gear, gear_ratio=offer.ratio, gear_efficiency=offer.efficiency)
            for motor, housed, size in motors
            for gear, room, offer in gears
            if not (offer.housed and housed is False)
            and (not (size and room) or _SIZES[0] <= size / room + 1e-9 <= _SIZES[1] + 2e-9)
        ]
        return self.complete + pairs
