"""Converts a robot's settings to and from the tables of a study file or a saved plan."""

from __future__ import annotations

import inspect
from dataclasses import replace
from typing import Any

from ..dataclass_tables import Table, build, keys, plain, table, tables
from ..errors import InputError, check_choice, unknown_name
from ..motor.base import Motor
from ..motor.datasheet import NO_STEPPERS, DatasheetMotor
from ..motor.gear import Gear
from ..motor.geometry import GEOMETRY_BOUNDS, FieldCorrection, GeometryMotor, MotorConstants
from ..motor.ratings.servo import servo
from ..robot.battery.pack import Battery
from ..robot.robot_system import RobotSystem
from ..robot.settings import Base, JointSettings, Payload, Payloads, Settings, Wheel
from ..robot.structure.wheels.wheel_set import WheelSet

SECTIONS = ("robot", "base", "payload", "start", "joints", "motors", "included_motors", "battery")
ROBOT_KEYS = (
    "end_effector",
    "links",
    "rotor_model",
    "motor_inertia",
    "motor_model",
    "ignore_collisions",
    "soft_limits",
    "drive_efficiency",
    "tool_offset",
    "tool_rpy",
    "approach_axis",
)
_ALTERNATIVES = {"torque_constant", "kv"}
"""Two keys for the same motor constant. If a table gives one, the other is not inherited through `like`."""
_MOTOR_KINDS: dict[type[Motor], set[str]] = {GeometryMotor: set(GEOMETRY_BOUNDS), DatasheetMotor: _ALTERNATIVES}
"""The keys that identify each class of motor. A table is of the first class of whose keys it has one."""
_SERVO_KEYS = tuple(inspect.signature(servo).parameters)
_STEPPER_KEYS = ("step_angle", "holding_torque")
_KIND_KEYS = [name for kind in _MOTOR_KINDS for name in keys(kind)]
MOTOR_KEYS = (*dict.fromkeys([*_KIND_KEYS, *_SERVO_KEYS, *_STEPPER_KEYS]), "like")


def motor_kind(values: Table) -> type[Motor] | None:
    """The class of motor that this table describes, by its keys; None if they do not tell."""
    if _is_servo(values):
        return DatasheetMotor
    return next((kind for kind, marks in _MOTOR_KINDS.items() if marks & set(values)), None)


def _is_servo(values: Table) -> bool:
    """Whether a motor's table describes a servo: by its `kind`, or by having output ratings but no winding values."""
    marked = values.keys() & {"stall_torque", "no_load_speed"} and not values.keys() & {"resistance", *_ALTERNATIVES}
    return values.get("kind") in ("servo", "gearmotor") or bool(marked)


def _servo(values: Table, where: str) -> Motor:
    """Build a servo's motor from its table. `where` names the table in error messages."""
    own = table({key: value for key, value in values.items() if key != "kind"}, f"the servo {where}", _SERVO_KEYS)
    if missing := [name for name in ("mass", "bus_voltage") if name not in own]:
        raise InputError(f"{where} lacks {', '.join(missing)}. Add {'it' if len(missing) == 1 else 'them'}.")
    try:
        return servo(**own)
    except InputError as error:
        raise InputError(f"in {where}: {error}") from None


def motor_tables(value: Any, section: str) -> dict[str, Table]:
    """Each joint's motor table in a section, with the values that `like` inherits from an earlier one filled in."""
    motors: dict[str, Table] = {}
    for name, entry in table(value, f"[{section}]").items():
        values = table(entry, f"[{section}.{name}]", MOTOR_KEYS)
        if (model := values.pop("like", None)) is not None and str(model) not in motors:
            raise unknown_name("earlier motor", model, motors, f"[{section}]")
        motors[name] = {**motors.get(model, {}), **values}
        if len(replaced := _ALTERNATIVES - values.keys()) == 1:
            motors[name].pop(replaced.pop(), None)
    return motors


def _motors(value: Any, section: str) -> dict[str, Motor]:
    """Build each joint's motor from a section such as `[motors]`."""
    motors: dict[str, Motor] = {}
    for name, values in motor_tables(value, section).items():
        where = f"[{section}.{name}]"
        if values.get("kind") == "stepper" or values.keys() & _STEPPER_KEYS:
            raise InputError(f"{where} is a stepper, and {NO_STEPPERS}.")
        if _is_servo(values):
            motors[name] = _servo(values, where)
            continue
        for key, kind in (("constants", MotorConstants), ("field_correction", FieldCorrection), ("gear", Gear)):
            if key in values:
                values[key] = build(kind, values[key], f"[{section}.{name}.{key}]")
        if motor_kind(values) is GeometryMotor and (mixed := set(values) - set(keys(GeometryMotor))):
            raise InputError(
                f"{where} has both a geometry and datasheet values ({', '.join(sorted(mixed))}). Give one kind."
            )
        motors[name] = build(motor_kind(values) or DatasheetMotor, values, where)
    return motors


def read_payloads(value: Any, where: str) -> Payloads:
    """Build a `Payload` from its table, or one for each of a list of tables."""
    return (
        [build(Payload, entry, where) for entry in value] if isinstance(value, list) else build(Payload, value, where)
    )


def _base(value: Any) -> Base:
    """Build the `Base` from the table `[base]`, with its `[[base.wheels]]`."""
    values = table(value, "[base]", keys(Base))
    if "wheels" in values:
        listed = enumerate(tables(values["wheels"], "base.wheels"), 1)
        values["wheels"] = [build(Wheel, entry, f"wheel {number} of [[base.wheels]]") for number, entry in listed]
    return build(Base, values, "[base]")


def _with_wheels(base: Base, wheels: WheelSet | None) -> Base:
    """The base with its layout, its wheels and its floor as they were inferred."""
    if wheels is None:
        return base
    return replace(
        base,
        layout=wheels.layout,
        wheels=(*wheels.driven, *wheels.casters),
        grip=wheels.grip,
        rolling_resistance=wheels.rolling_resistance,
        scrub_friction=wheels.scrub_friction if wheels.layout == "skid" else base.scrub_friction,
    )


def read_settings(sections: Table) -> Settings:
    """Build a robot's `Settings` from the parsed sections of a study file or a saved plan."""
    options = table(sections.get("robot", {}), "[robot]", ROBOT_KEYS)
    stated, links = "links" in options, options.pop("links", "bare")
    check_choice("value of links", links, ("bare", "include_motors"))
    motors = _motors(sections.get("motors", {}), "motors")
    included = _motors(sections.get("included_motors", {}), "included_motors")
    joints = table(sections.get("joints", {}), "[joints]")
    return Settings(
        **options,
        base=_base(sections.get("base", {})),
        payload=read_payloads(sections.get("payload", {"mass": 0.0}), "[payload]"),
        start=table(sections.get("start", {}), "[start]"),
        joints={name: build(JointSettings, entry, f"[joints.{name}]") for name, entry in joints.items()},
        motors=motors,
        battery=build(Battery, sections["battery"], "[battery]") if "battery" in sections else None,
        links_are_bare=stated,
        included_motors={**motors, **included} if links == "include_motors" else included,
    )


def write_settings(system: RobotSystem) -> Table:
    """Convert a robot's settings to the sections of a study file or a saved plan.

    Every inferred value is written out, so that different defaults in a later release change nothing.
    """
    structure, settings = system.structure, system.settings
    chassis = structure.chassis
    base = replace(settings.base, drive=system.drive, floor_height=chassis.floor_height)
    if not chassis.floor:
        base = replace(base, floor=False)
    if structure.mounting.stage or structure.mounting.virtual:
        base = replace(base, virtual_joints=bool(structure.mounting.virtual))
    if structure.mobile:
        slide, _, turn = structure.joints[:3]
        limits = {
            "max_force": slide.effort,
            "max_torque": turn.effort,
            "max_speed": slide.velocity,
            "max_yaw_rate": turn.velocity,
        }
        axle = chassis.axle.tolist() if system.drive == "differential" else None
        base = replace(base, **limits, footprint=chassis.footprint.tolist(), axle=axle)  # type: ignore[arg-type]
        base = _with_wheels(base, structure.wheel_set)
    joints = dict(settings.joints)
    for joint in structure.driven[structure.base_body :]:
        given = joints.get(joint.name, JointSettings())
        binding = given.effort is not None and given.effort_limits_motor
        joints[joint.name] = replace(given, effort=joint.effort, velocity=joint.velocity, effort_limits_motor=binding)
    written = plain(replace(settings, end_effector=structure.tool_names, base=base, joints=joints))
    written["start"] = dict(zip(system.input_names, system.start.tolist(), strict=True))
    for entry in written["joints"].values():
        if "follows" not in entry:
            del entry["multiplier"], entry["offset"]
        if not entry["brake"]:
            del entry["brake"]
        if entry["effort_limits_motor"]:
            del entry["effort_limits_motor"]
    for motor in (*written["motors"].values(), *written["included_motors"].values()):
        if motor.get("constants") == plain(MotorConstants()):
            del motor["constants"]
    written["links"] = "bare"  # the motors that a link does include are listed under included_motors
    options = {name: written.pop(name) for name in ROBOT_KEYS if name in written}
    return {"robot": options, **{name: written[name] for name in SECTIONS[1:] if written.get(name)}}
