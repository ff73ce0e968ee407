"""The design variables: which parameters of which motors are free, and their bounds and constraints."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import casadi as ca
import numpy as np

from ...dataclass_tables import keys
from ...dynamics.inertia_consistency import link_margins
from ...errors import Array, InputError
from ...motor.base import Motor
from ...motor.gear import ESTIMATE, estimated_gear, estimated_planetary_gear
from ...motor.geometry import GEOMETRY_BOUNDS, FieldCorrection, GeometryMotor
from ...motor.thermal import Thermal, magnet_temperature
from ...robot.robot_system import RobotSystem
from ...scalar_math import Scalar
from ..brief import OPTIONAL_VALUES, Brief
from ..motor_groups import groups_of
from ..sizing.joint_demands import Demands
from .rating_constraints import rating_constraints

DESIGNED = "designed"
"""The `label` of a motor whose geometry was optimised."""
_DIGITS = 3
"""The decimal places to which a finished design's parameters are rounded."""
RESERVE = 0.02
"""The fraction of torque and heat left unused, so that the tasks stay feasible on another grid with rounded values."""
RATINGS = ("rated_torque", "peak_torque", "peak_time", "winding_time_constant", "housing_time_constant")
"""The motor fields that describe only the present motor, and are cleared when its geometry is redesigned."""
_PER_JOINT_FIELDS = (
    "thermal_resistance",
    "winding_thermal_resistance",
    "max_temperature",
    "max_speed",
    "bus_share",
    "field_weakening",
)
"""The motor fields that each joint keeps when it shares a motor, since its mounting, gear or drive sets them."""
_SHARED_FIELDS = ("gear_ratio", "gear_efficiency", "lead", "max_current", "bus_voltage", "constants", "gear")
"""The motor fields that joints which share a motor all take from the strongest one. A note lists those that change."""
_TURNS = "turns_per_tooth"
_ROUNDING_SLACK = 1e-3
"""The slack required in each design constraint, so that the motor still meets it with its values rounded."""


class DesignVariables:
    """The vector of free motor parameters, with its bounds, its constraints and the motors that it stands for.

    Each variable is dimensionless: a parameter divided by its initial value.

    Attributes:
        entries: for each variable, its group's index, the parameter's name and its initial value.
        factors: for each group, a row with the fields of the `FieldCorrection` that its motor is designed with.
        demands: what a rating requires of the designed joints.
        notes: messages for the user on values that a joint loses by sharing a motor, and on gears.
    """

    def __init__(self, system: RobotSystem, brief: Brief, thermal: Thermal, demands: Demands | None = None) -> None:
        self.system, self.below_corner, self._thermal = system, brief.preset == "paper", thermal
        self.notes: list[str] = []
        self._min_margin = brief.min_margin or 0.0
        self.demands, self.reserve = demands or {}, 0.0 if brief.preset == "paper" else RESERVE
        self.groups = groups_of(
            system, brief, [name for name, motor in system.motors.items() if isinstance(motor, GeometryMotor)]
        )
        if not self.groups:
            raise InputError(
                "there is no motor to design: none is given by its geometry. "
                "Add --motors fit, describe the motors in a study file, or choose from a --catalogue."
            )
        self._models: list[tuple[GeometryMotor, dict[str, float]]] = []
        self._geared: list[bool] = []
        self.entries: list[tuple[int, str, float]] = []
        lower, upper = [], []
        for number, group in enumerate(self.groups):
            model = max(
                (system.motors[name] for name in group), key=lambda motor: motor.machine.peak_torque * motor.ratio
            )
            assert isinstance(model, GeometryMotor)
            for name in group:
                if lost := [key for key in _SHARED_FIELDS if getattr(system.motors[name], key) != getattr(model, key)]:
                    self.notes.append(
                        f'"{name}" takes these from the strongest motor that it shares: {", ".join(lost)}.'
                    )
            present = {}
            for key in (*GEOMETRY_BOUNDS, *OPTIONAL_VALUES):
                now = getattr(model.constants if key == _TURNS else model, key)
                own = [brief.bounds[f"{name}.{key}"] for name in group if f"{name}.{key}" in brief.bounds]
                ranges = own or [brief.bounds.get(key) or GEOMETRY_BOUNDS.get(key) or (now,) * 2]
                low, high = max(r[0] for r in ranges), min(r[1] for r in ranges)
                if low > high:
                    raise InputError(
                        f"the bounds on {key} of {', '.join(group)} do not overlap, although they share a motor."
                    )
                present[key] = value = min(max(now, low), high)
                if low < high:
                    self.entries.append((number, key, value))
                    lower.append(low / value)
                    upper.append(high / value)
            unrated: dict[str, Any] = dict.fromkeys((*RATINGS, "maker", "price", "source", "assumed"))
            self._models.append((replace(model, **unrated), present))
            self._decide_gear(number, brief)
        self.size = len(self.entries)
        if not self.size:
            raise InputError("the bounds fix every value, so there is nothing to design. Free one, or just plan.")
        self.start, self._free_bounds = np.ones(self.size), (np.array(lower), np.array(upper))
        self.lower, self.upper = self._free_bounds
        factor_count = 0 if system.settings.motor_model == "paper" else len(keys(FieldCorrection))
        self.factors = np.ones((len(self.groups), factor_count))

    def _decide_gear(self, number: int, brief: Brief) -> None:
        """Decide whether group `number` keeps its given gear, gets an estimated one, or has none.

        A given gear is kept only if its ratio is unchanged. Otherwise one is estimated, except for a direct drive.
        """
        (model, present), names = self._models[number], ", ".join(self.groups[number])
        free = any(entry[:2] == (number, "gear_ratio") for entry in self.entries)
        real = model.gear is not None and model.gear.label != ESTIMATE
        wanted = brief.preset != "paper" if brief.gears is None else brief.gears
        keeps_gear = wanted and real and not free and present["gear_ratio"] == model.gear_ratio
        self._geared.append(wanted and not keeps_gear and (free or present["gear_ratio"] > 1))
        self._models[number] = model if keeps_gear else replace(model, gear=None), present
        if real and not keeps_gear:
            self.notes.append(f"The gear that was given for {names} is not used.")
        if self._geared[-1] and self.groups[number][0] in self.system.wheel_names:
            self.notes.append("A wheel's estimated gear is a planetary one, by laws fitted to maxon's gearheads.")
        elif self._geared[-1]:
            self.notes.append(
                "Each estimated gear is a strain-wave gear that bears its motor's peak torque, by laws fitted to "
                "Harmonic Drive's CSG series. It keeps the gear_efficiency that was given, and its mass is added to "
                "its link."
            )

    def motors(self, variables: Scalar, factors: ca.SX | None = None, rounded: bool = False) -> dict[str, Motor]:
        """Build all of the robot's motors, by joint, for this numeric or symbolic vector of design variables.

        Numbers are clipped to the bounds and give whole turns; `rounded` also rounds the other parameters. `factors`
        are symbols to use in place of `self.factors`, row after row.
        """
        symbolic = isinstance(variables, ca.SX)
        variables = variables if symbolic else np.clip(variables, self.lower, self.upper)
        width = self.factors.shape[1]
        rows = (
            self.factors
            if factors is None
            else [ca.vertsplit(factors[n * width : (n + 1) * width, 0]) for n in range(len(self.groups))]
        )
        motors = dict(self.system.motors)
        for number, (group, (model, present)) in enumerate(zip(self.groups, self._models, strict=True)):
            # As symbols the values skip the checks, which a start within new bounds need not pass.
            values: dict[str, Scalar] = {key: (ca.SX if symbolic else float)(now) for key, now in present.items()}
            for index, (owner, key, now) in enumerate(self.entries):
                if owner == number:
                    value = variables[index] * now
                    values[key] = value if symbolic else round(float(value), _DIGITS) if rounded else float(value)
            turns = values.pop(_TURNS)
            values["constants"] = replace(model.constants, turns_per_tooth=turns if symbolic else round(turns))
            correction = dict(zip(keys(FieldCorrection), rows[number], strict=False))
            values["field_correction"] = FieldCorrection(**correction) if correction else None
            for name in group:
                own = {key: getattr(motors[name], key) for key in _PER_JOINT_FIELDS}
                motors[name] = replace(model, **values, **own, label=DESIGNED)
            if self._geared[number]:
                first = motors[group[0]]
                peak, wheel = first.machine.peak_torque * first.gear_ratio, group[0] in self.system.wheel_names
                gear = estimated_planetary_gear(peak) if wheel else estimated_gear(peak, first.gear_ratio)
                motors |= {name: replace(motors[name], gear=gear) for name in group}
        return motors

    def correct(self, motors: Mapping[str, GeometryMotor]) -> None:
        """Store these motors' field corrections in `factors`, so that later solves use them."""
        self.factors = np.array([astuple(motors[group[0]].field_correction) for group in self.groups])  # type: ignore[arg-type]

    @property
    def frees_turns(self) -> bool:
        """Whether the number of turns per tooth is a design variable of any motor."""
        return any(key == _TURNS for _, key, _ in self.entries)

    def fix_turns(self, variables: Array | None) -> None:
        """Narrow the bounds to fix the turns per tooth at the integers nearest to these variables. None frees them."""
        self.lower, self.upper = (bounds.copy() for bounds in self._free_bounds)
        for index, (_, key, now) in enumerate(self.entries):
            if key == _TURNS and variables is not None:
                self.lower[index] = self.upper[index] = round(variables[index] * now) / now

    def margins(self, variables: ca.SX) -> dict[tuple[str, str], ca.SX]:
        """The constraints on the design variables, as expressions that must not be negative, by joint and name.

        They are each motor's own design limits, the physical consistency of the links' inertias, and the rating.
        """
        system, motors = self.system, self.motors(variables)
        margins: dict[tuple[str, str], ca.SX] = {}
        for group in self.groups:
            motor = motors[group[0]]
            assert isinstance(motor, GeometryMotor)
            hottest = magnet_temperature(self._thermal, max(self._thermal.limit(motors[name]) for name in group))
            margins |= {
                (group[0], key): value - _ROUNDING_SLACK for key, value in motor.design_margins(hottest).items()
            }
        margins |= link_margins(system, motors, (name for group in self.groups for name in group), _ROUNDING_SLACK)
        margins |= rating_constraints(system, motors, self.demands, self.reserve, self._min_margin)
        return {key: value for key, value in margins.items() if ca.depends_on(ca.SX(value), variables)}

    def mass(self, variables: ca.SX) -> ca.SX:
        """The total mass of the motors with their gears, divided by that of the present motors without theirs."""
        return sum(motor.mounted.mass for motor in self.motors(variables).values()) / motor_mass(self.system)

    def at_bounds(self, variables: Array, joint: str) -> list[str]:
        """The names of this joint's design variables that lie within 0.5 % of one of their bounds."""
        ends = np.logical_or(*np.isclose(variables, self._free_bounds, rtol=5e-3))
        return [
            key for (owner, key, _), end in zip(self.entries, ends, strict=True) if end and joint in self.groups[owner]
        ]


def gear_mass(system: RobotSystem) -> float:
    """The total mass of the system's gears, in kg."""
    return float(sum(motor.gear.mass for motor in system.motors.values() if motor.gear))


def motor_mass(system: RobotSystem) -> float:
    """The total mass of the system's motors without their gears, in kg."""
    return float(sum(motor.body.mass for motor in system.motors.values()))
