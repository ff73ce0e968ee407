"""A catalogue as one robot sees it: which actuators each joint may get, and what they cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import Array, InputError
from ...motor.base import Motor, with_model
from ...motor.lumped import stacked
from ...motor.thermal import Thermal
from ...robot import fit, inertia
from ...robot.rig import Rig
from .demand import arm_joints, body_values, unit_moments

_SCREW_EFFICIENCY = 0.9
"""Of a ball screw."""


def price_of(motor: Motor) -> float | None:
    """With its gear, if that is a part of its own; None if either has none."""
    gear = motor.gear
    apart = gear is not None and bool(gear.price is not None or (gear.mass and gear.label))
    prices = [motor.price, *([gear.price] if gear and apart else [])]
    return None if None in prices else sum(filter(None, prices), 0.0)


def part_name(motor: Motor) -> str:
    gear = f" + {motor.gear.label}" if motor.gear and motor.gear.label else ""
    return f"{motor.label}{gear} {motor.gear_ratio:.4g}:1".strip()


class Options:
    """Attributes:
    groups: the joints that get one actuator.
    suited, allowed: for each group and actuator, whether it turns or slides as that does; and its link can take it.
    costs: of each actuator, for one joint: its mass, or its price.
    bodies: its `body_values`.
    """

    def __init__(
        self, rig: Rig, groups: list[list[str]], catalogue: Sequence[Motor], thermal: Thermal, by_price: bool
    ) -> None:
        self.groups, self.by_price, self.notes = groups, by_price, list[str]()
        motors = [with_model(motor, rig.settings.motor_model) for motor in catalogue]
        if by_price:
            if not (priced := [motor for motor in motors if price_of(motor) is not None]):
                raise InputError(
                    "no actuator of the catalogue has a price for all of its parts. Add a table of names and prices."
                )
            if len(priced) < len(motors):
                self.notes.append(
                    f"{len(motors) - len(priced):,} of {len(motors):,} actuators lack a price, and are left out."
                )
            motors = priced
        leads = [self._lead(rig, group[0], motors) for group in groups]
        plain = [motor for motor in motors if motor.lead is None]
        for screw in dict.fromkeys(filter(None, leads)):
            motors += [
                replace(m, lead=screw, gear_efficiency=max(m.gear_efficiency * _SCREW_EFFICIENCY, 0.05)) for m in plain
            ]
        own = [motor.lead for motor in motors]
        self.motors, self.stack = motors, stacked(motors, thermal)
        self.bodies = np.hstack(body_values(self.stack))
        self.costs = np.array([price_of(motor) for motor in motors] if by_price else self.bodies[:, 0]).round(9)
        self.suited = np.zeros((len(groups), len(motors)), bool)
        for row, group, lead in zip(self.suited, groups, leads, strict=True):
            slides = rig.structure.mounts[group[0]][2].kind == "prismatic"
            row[:] = [each == lead if lead else (each is not None) == slides for each in own]
            if not row.any():
                raise InputError(f'the catalogue has no motor without a lead, which "{group[0]}" needs. Add one.')
        self.allowed = self.suited & [np.all([self._leaves_a_link(rig, n) for n in group], axis=0) for group in groups]
        self.places = [[arm_joints(rig).index(name) for name in group] for group in groups]

    def cost(self, choice: Sequence[int]) -> float:
        return float(self.costs[list(choice)] @ list(map(len, self.groups)))

    def _lead(self, rig: Rig, name: str, motors: list[Motor]) -> float | None:
        """That of a screw which we assume, for a sliding joint that the catalogue has none for."""
        if rig.structure.mounts[name][2].kind != "prismatic" or any(motor.lead for motor in motors):
            return None
        lead = (rig.motors[name].lead if name in rig.motors else None) or fit.LEAD
        self.notes.append(
            f'"{name}" is taken to have a ball screw with a lead of {lead:g} m and an efficiency of '
            f"{_SCREW_EFFICIENCY:.0%}. The screw is not chosen, checked or weighed. For another, give rows a lead. "
            "A sliding joint's rated speed is set only in a table, under [design.rated_speed]."
        )
        return lead

    def _leaves_a_link(self, rig: Rig, name: str) -> Array:
        """For each actuator, whether the link can spare the rest of the one that it includes."""
        if name not in rig.settings.included_motors:
            return np.ones(len(self.motors), bool)
        added = np.tensordot(self.bodies - body_values(rig.motors.get(name)), unit_moments(rig.structure, name), 1)
        changed = rig.moments[rig.structure.mounts[name][0]] + added
        return np.array(list(map(inertia.is_physical, changed)))

    def mounted(self, rig: Rig, choice: Sequence[int]) -> Rig:
        chosen = zip(self.groups, choice, strict=True)
        return rig.with_motors({name: self.motors[option] for group, option in chosen for name in group})
