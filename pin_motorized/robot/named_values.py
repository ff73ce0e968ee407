"""Reads and changes a robot's numeric parameters by name, for users and for derivatives.

A name is "JOINT.KEY" for a value of that joint's motor or of its constants, "JOINT.gear.KEY" for one of its gear,
"payload.mass" for the first tool's payload, or "TOOL.payload.mass" for another's.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from ..errors import InputError, check_number, check_type, unknown_name
from ..motor.base import Motor
from ..motor.gear import ESTIMATE
from ..motor.geometry import GEOMETRY_BOUNDS, MIN_MAGNET_ARC, GeometryMotor
from ..motor.product import Product, numeric_keys
from ..scalar_math import Scalar, is_symbolic
from .robot_system import RobotSystem
from .settings import NO_SYMBOLS, Payload

T = TypeVar("T")

PAYLOAD_MASS = "payload.mass"
TURNS = "turns_per_tooth"
"""The key of the only integer parameter. The formulas are smooth in it."""
_NO_EFFECT = ("price", "screw_length_mm", "screw_mass")
"""The keys that are not offered as parameters, since they appear only in a parts list."""
_BOUNDS = GEOMETRY_BOUNDS | {
    "magnet_arc": (MIN_MAGNET_ARC, 1.0),
    "gear_efficiency": (0.05, 1.0),
    "bus_share": (0.05, 1.0),
    "fill_factor": (0.0, 1.0),
    "damping_exponent": (0.3, 2.0),
    "cold_factor": (1.0, 20.0),
    TURNS: (1.0, math.inf),
}
"""The lower and upper bound of a parameter, by key. Any other may be anything from zero up."""


class Location(NamedTuple):
    """The path to a named parameter inside a robot.

    Attributes:
        joint: the joint whose motor has it, or None for a payload.
        part: "gear" or "constants" if it is in that attribute of the motor.
        key: the name of its field.
        tool: the index of the tool that has the payload.
    """

    joint: str | None
    part: str | None
    key: str
    tool: int = 0


@lru_cache(maxsize=16)
def locations(system: RobotSystem) -> dict[str, Location]:
    """The `Location` of every parameter by name, unset ones included. Only the motors of moving joints count."""
    found: dict[str, Location] = {}
    for joint, motor in system.motors.items():
        found |= {f"{joint}.{key}": Location(joint, None, key) for key in numeric_keys(motor)}
        if isinstance(motor, GeometryMotor):
            keys = TURNS, *numeric_keys(motor.constants)
            found |= {f"{joint}.{key}": Location(joint, "constants", key) for key in keys}
        if motor.gear:
            found |= {f"{joint}.gear.{key}": Location(joint, "gear", key) for key in numeric_keys(motor.gear)}
    for index, tool in enumerate(system.structure.tool_names):
        found[f"{tool}.{PAYLOAD_MASS}" if index else PAYLOAD_MASS] = Location(None, None, "mass", index)
    return {name: location for name, location in found.items() if location.key not in _NO_EFFECT}


def locate(system: RobotSystem, name: str) -> Location:
    """The `Location` of the parameter with this name, or an `InputError` that says why the robot has none."""
    check_type("the name of a value", name, str, 'text such as "elbow.gear_ratio"')
    if name in (known := locations(system)):
        return known[name]
    joint = name.rpartition(".")[0].removesuffix(".gear")
    if joint in system.structure.roles and joint not in system.motors:
        raise InputError(f'"{name}" is no value of this robot, since no motor moves "{joint}". Give that joint one.')
    if name.startswith(f"{joint}.gear.") and joint in system.motors and not system.motors[joint].gear:
        raise InputError(f'"{name}" is no value of this robot: the motor of "{joint}" has no Gear. Give it one.')
    raise unknown_name("value", name, known, "robot.values")


def _value_at(system: RobotSystem, location: Location) -> float | None:
    """The robot's current value of the parameter at this location; None if it is unset."""
    holder = system.payloads[location.tool] if location.joint is None else system.motors[location.joint]
    value = getattr(getattr(holder, location.part) if location.part else holder, location.key)
    return None if value is None else float(value)


def all_values(system: RobotSystem) -> dict[str, float]:
    """The current value of every parameter that is set, by name."""
    return {name: value for name, at in locations(system).items() if (value := _value_at(system, at)) is not None}


def chosen_values(system: RobotSystem, names: Any) -> dict[str, float]:
    """The current values of the parameters that a user names, as one name or a list, for derivatives.

    Unknown, unset and repeated names are refused.
    """
    if isinstance(names, str):
        names = [names]
    try:
        listed = list(names)
    except TypeError:
        raise InputError(f'the values must be a list of names, such as ["payload.mass"], not {names!r}.') from None
    values = {}
    for name in listed:
        if (value := _value_at(system, locate(system, name))) is None:
            raise InputError(f'"{name}" is not given, so nothing depends on it. Set it first, with robot.with_values.')
        values[name] = value
    if twice := [name for name, count in Counter(listed).items() if count > 1]:
        raise InputError(f'"{twice[0]}" is named twice. Remove one.')
    return values


def beta_names(system: RobotSystem) -> list[str]:
    """The parameter names of the paper's design vector β: the seven dimensions of each `GeometryMotor`."""
    joints = [joint for joint, motor in system.motors.items() if isinstance(motor, GeometryMotor)]
    return [f"{joint}.{key}" for joint in joints for key in GEOMETRY_BOUNDS]


def main_names(system: RobotSystem) -> list[str]:
    """The names of all parameters that are set, except motor constants, which a design seldom changes.

    The number of turns is kept.
    """
    known = locations(system)
    return [name for name in all_values(system) if known[name].part != "constants" or known[name].key == TURNS]


def bounds_of(system: RobotSystem, name: str) -> tuple[float, float]:
    """The lower and upper bound of a named parameter, widened to include its current value.

    They are the paper's for a motor's dimension, and the physically possible range otherwise.
    """
    location = locate(system, name)
    (low, high), value = _BOUNDS.get(location.key, (0.0, math.inf)), _value_at(system, location)
    return (low, high) if value is None else (min(low, value), max(high, value))


def with_values(system: RobotSystem, values: Mapping[str, float]) -> RobotSystem:
    """A copy of the robot with these parameters changed, and checked as any motor is.

    A manufacturer's part records in `assumed` what was changed.
    """
    check_type("the values", values, Mapping, 'a mapping from names to numbers, such as {"payload.mass": 2}')
    numbers: dict[str, float] = {}
    for name, value in values.items():
        location = locate(system, name)
        if is_symbolic(value):
            raise InputError(NO_SYMBOLS.format(name))
        number = check_number(name, value)
        if number != _value_at(system, location):
            numbers[name] = int(number) if location.key == TURNS and number.is_integer() else number
    motors, payloads = _changed(system, numbers, _checked)
    changes = {"motors": {**system.settings.motors, **motors}, "payload": system.named_payloads(payloads)}
    return system.changed(**changes) if numbers else system


def substituted(system: RobotSystem, values: Mapping[str, Scalar]) -> tuple[dict[str, Motor], list[Payload]]:
    """Copies of the motors and the payloads with these parameters changed, and not checked.

    The values may be symbols, or a little out of bounds.
    """
    return _changed(system, values, _unchecked)


def _changed(
    system: RobotSystem, values: Mapping[str, Scalar], change: Callable[[Any, dict[str, Any]], Any]
) -> tuple[dict[str, Motor], list[Payload]]:
    """The motors and the payloads after applying `change(item, fields)` to each item that holds one of the values.

    Each item is changed in one step, since values that fit together may not fit the old ones.
    """
    changes: dict[str, dict[str | None, dict[str, Scalar]]] = {}
    motors, payloads = dict(system.motors), list(system.payloads)
    for name, value in values.items():
        joint, part, key, tool = locate(system, name)
        if joint is None:
            payloads[tool] = change(payloads[tool], {key: value})
        else:
            changes.setdefault(joint, {}).setdefault(part, {})[key] = value
    for joint, parts in changes.items():
        try:
            inner = {part: change(getattr(motors[joint], part), keys) for part, keys in parts.items() if part}
            motors[joint] = change(motors[joint], parts.get(None, {}) | inner)
        except InputError as error:
            raise InputError(f'in the motor of "{joint}": {error}') from None
    return motors, payloads


def _checked(item: T, changes: dict[str, Any]) -> T:
    """A validated copy of a dataclass with these fields changed. A manufacturer's part lists them in `assumed`."""
    if isinstance(item, Product) and not isinstance(item, GeometryMotor) and item.label not in ("", ESTIMATE):
        marks = [f"a changed {key}" for key in changes if key != "gear"]
        texts = dict.fromkeys([*(item.assumed.split("; ") if item.assumed else ()), *marks])
        changes = changes | {"assumed": "; ".join(texts) or None}
    return replace(item, **changes)  # type: ignore[type-var]


def _unchecked(item: T, changes: dict[str, Any]) -> T:
    """A copy of a frozen dataclass with these fields changed, made without running its validation."""
    changed = object.__new__(type(item))
    vars(changed).update({each.name: getattr(item, each.name) for each in fields(item)}, **changes)  # type: ignore[arg-type]
    return changed
