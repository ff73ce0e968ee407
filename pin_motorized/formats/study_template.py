"""The commented study file that `init` writes."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any

from ..dataclass_tables import Table, plain
from ..robot.robot_system import RobotSystem
from ..robot.settings import Wheel
from ..robot.structure.wheels.wheel_inference import DEFAULT_GRIP, DEFAULT_ROLLING_RESISTANCE
from .robot_serialisation import write_settings
from .study_file import FORMAT

_BASE = {
    "drive": '"holonomic", "differential" or "fixed"',
    "max_force": "N",
    "max_torque": "N·m",
    "max_speed": "m/s",
    "max_yaw_rate": "rad/s",
    "footprint": "(x, y) points on the floor; [] for no tipping check",
    "axle": "(x, y) of the middle of the axle",
    "floor_height": "of the base link above the floor, in m",
    "floor": "true if the floor at Z = 0 is to be checked",
    "virtual_joints": "true if the URDF's x, y and yaw joints only stand for a mobile base",
    "layout": '"differential", "skid", "mecanum", "omni", "steered" or "none"',
    "grip": "friction between wheel and floor: 0.6 to 1.0 for rubber on dry concrete, 0.25 to 0.7 on wet",
    "rolling_resistance": "over the load: 0.015 to 0.035 for polyurethane indoors",
    "scrub_friction": "against which the wheels slide in a turn",
    "track_multiplier": "on the track, in the wheels' speeds",
    "max_reverse_speed": "m/s; 0 forbids reversing",
}
"""The comment that is written after each key of `[base]`."""
_DERIVED = ("max_force", "max_torque", "footprint", "axle")
"""The keys of a base with wheels that are comments unless they were given, so that they follow slope and wheels."""
_WHEEL = {
    "position": "(x, y) on the floor, in the base link's frame",
    "radius": "m",
    "direction_deg": "in which it rolls at a positive speed, from the x axis",
    "roller_deg": "from that direction to the axis of the roller on the floor",
    "effort": "N·m; a motor replaces it",
    "velocity": "rad/s",
    "inertia": "kg·m² about its axle",
    "preload": "N with which a spring presses it on the floor; 0 for none",
    "stiffness": "of its mount, as a share of a rigid one's; 0.1 if only a preload is given",
    "caster": "passive",
    "trail": "m from its swivel axis to its contact",
    "scrub": "m: its torque against swivelling, over its load; 0 for a ball",
}
"""The comment that is written after each key of a wheel, where that first stands."""
_EXAMPLES = {
    "differential": [
        Wheel("left_wheel", position=(0.0, 0.2), radius=0.1),
        Wheel("right_wheel", position=(0.0, -0.2), radius=0.1),
        Wheel("front_caster", position=(0.25, 0.0), caster=True),
        Wheel("rear_caster", position=(-0.25, 0.0), caster=True),
    ],
    "holonomic": [
        Wheel(f"{end}_{side}_wheel", position=(x, y), radius=0.075)
        for end, x in (("front", 0.3), ("rear", -0.3))
        for side, y in (("left", 0.25), ("right", -0.25))
    ],
}
"""For each drive, the wheels of the example for a URDF that has none."""

_DATASHEET = """\
# A motor by its datasheet, at its own shaft. Without a motor, a joint keeps the URDF's effort limit.
# [motors.{joint}]
# torque_constant = 0.1              # N·m/A; or kv, in rpm/V
# resistance = 0.4                   # Ω
# inductance = 0.0005                # H
# winding_convention = "line-to-line"  # or "phase", for the two above
# max_current = 15                   # A
# current_convention = "rms"         # or "peak" or "block", for max_current and torque_constant
# pole_pairs = 7
# rotor_inertia = 0.00005            # kg·m²
# mass = 0.6                         # kg
# bus_voltage = 48
# gear_ratio = 100
# gear_efficiency = 0.8{lead}
# rated_torque = 0.9                 # N·m; this and the rest are optional
# peak_torque = 2.5                  # N·m
# max_speed = 800                    # rad/s
# max_temperature = 155              # °C
# thermal_resistance = 2.0           # K/W
# no_load_current = 0.3              # A, for its iron and bearing loss
# peak_time = 2                      # s for which it may be near its peak torque
# field_weakening = true             # false if the drive does not
# bus_share = 0.95                   # of the bus, which the drive can use
# [motors.{joint}.gear]
# mass = 0.28                        # kg; each of these is optional too
# input_inertia = 0.000019           # kg·m²
# friction = 5.0                     # N·m at the output, with no load
# peak_torque = 107                  # N·m, repeated
# average_torque = 64                # N·m
# max_speed = 680                    # rad/s at the input
# mean_speed = 366                   # rad/s at the input
# rated_torque = 52                  # N·m; at that and the rated_speed, it lasts the rated_life
# rated_speed = 209                  # rad/s at the input
# rated_life = 10000                 # hours
"""

_REST = """\
# [thermal]
# ambient = 40             # °C
# max_temperature = 120    # °C
# heat_transfer = 25       # W/(m²·K), for motors with no thermal_resistance

# [[obstacles]]
# shape = "box"            # or "sphere" (radius), "cylinder" (radius, length)
# center = [1.0, 0.0, 0.4]
# size = [0.4, 0.4, 0.8]
# name = "crate"           # with a mass too, a goal can pick it up

# [[obstacles]]
# shape = "points"         # a PLY, PCD or XYZ file; or "map", for Nav2's YAML file
# file = "room.ply"
# min_height = 0.05        # lower points are the floor, and are left out

[design]
min_margin = 0.1           # share that every check of design and check must leave
# objective = "mass"       # or "effort", "energy", "time"
# catalogue = "standard"   # real parts, or your own table of them; without it, motors are designed
# rated_payload = 3        # kg that each joint holds in its worst pose, for design and check

{task}[[tasks]]
{task}target = {target}
{task}cost = "smooth"          # calm, with continuous inputs
# duration = 4.0           # or fastest = true; a comfortable one is chosen otherwise
# slope_deg = 5            # the floor's inclination
# downhill_deg = 180       # the direction in which it falls, from the x axis
"""


def _key(name: str) -> str:
    """A name as a TOML key, in quotes if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    """A value as inline TOML."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _lines(values: Table, remarks: dict[str, str] | None = None) -> list[str]:
    """A table as TOML lines `key = value`, each followed by its comment from `remarks` if it has one."""
    return [
        f"{_key(key)} = {_value(value)}" + (f"  # {remarks[key]}" if remarks and key in remarks else "")
        for key, value in values.items()
    ]


def _commented(lines: Sequence[str]) -> list[str]:
    """These lines as comments."""
    return [f"# {line}".rstrip() for line in lines]


def _base_lines(system: RobotSystem, values: Table) -> list[str]:
    """The lines of `[base]` with these `values`, followed by those of its wheels or of an example."""
    structure, given, lines = system.structure, system.settings.base, ["[base]"]
    wheels = values.pop("wheels", [])
    derived = [key for key in _DERIVED if structure.wheel_set and key in values and getattr(given, key) is None]
    lines += _lines({key: value for key, value in values.items() if key not in derived}, _BASE)
    if not structure.mobile:
        return lines
    if derived:
        lines.append("# Unless they are set, these follow the robot, its wheels and a task's slope:")
        lines += _commented(_lines({key: values[key] for key in derived}, _BASE))
    lines += _commented(_lines({} if "max_reverse_speed" in values else {"max_reverse_speed": 0.2}, _BASE))
    lines.append("# It also takes max_acceleration, max_yaw_acceleration, max_jerk and max_yaw_jerk.")
    if structure.wheel_set:
        return [*lines, *_wheel_lines(system, wheels)]
    return lines if given.layout else [*lines, *_wheel_example(system)]


def _wheel_lines(system: RobotSystem, wheels: list[Table]) -> list[str]:
    """The tables `[[base.wheels]]`. An assumed value is a comment, so that results keep their note on it."""
    sources = [plain(each) for each in (*system.structure.chassis.urdf_wheels, *(system.settings.base.wheels or ()))]
    lines = [
        "",
        "# Values that are comments are assumed. A driven wheel also takes effort, velocity, inertia and preload.",
    ]
    remarks = dict(_WHEEL)
    for wheel in wheels:
        known = {key for source in sources if source["name"] == wheel["name"] for key in source}
        known |= {"effort", "velocity"} if known else set()  # those may be its joint's
        lines += ["[[base.wheels]]"] if known else ["# [[base.wheels]]"]
        lines += _lines({key: value for key, value in wheel.items() if key in known}, remarks)
        lines += [*_commented(_lines({key: value for key, value in wheel.items() if key not in known}, remarks)), ""]
        remarks = {key: remark for key, remark in remarks.items() if key not in wheel}
    first = _key(system.wheel_names[0])
    return [
        *lines,
        f"# A wheel takes a motor as a joint does: [motors.{first}], with the keys of a datasheet or a servo.",
    ]


def _wheel_example(system: RobotSystem) -> list[str]:
    """Comments that show how to state wheels that are not modelled: the URDF's, or else made-up ones."""
    own = system.structure.chassis.urdf_wheels
    wheels = own or _EXAMPLES[system.drive]
    driven = sum(not wheel.caster for wheel in wheels)
    if system.drive == "differential" or driven == 2:
        layout = "skid" if driven > 2 else "differential"
    else:
        layout = {0: "steered", 4: "mecanum"}.get(driven, "omni")
    floor = {"layout": layout, "grip": DEFAULT_GRIP, "rolling_resistance": DEFAULT_ROLLING_RESISTANCE}
    lines, remarks = _lines(floor, _BASE), dict(_WHEEL)
    for wheel in wheels:
        values = {key: value for key, value in plain(wheel).items() if driven or key not in ("caster", "trail")}
        lines += ["[[base.wheels]]", *_lines(values, remarks)]
        remarks = {key: remark for key, remark in remarks.items() if key not in values}
    return [
        "",
        "# The wheels are not modelled. To check their speed, torque and grip, state them as below, and remove the",
        f"# drive, max_force, max_torque and footprint above. {'The layout is' if own else 'This is'} an example.",
        "# A wheel also takes effort, velocity, inertia, direction_deg, roller_deg, preload, and a motor by name.",
        *_commented(lines),
    ]


def study_template(system: RobotSystem, source: Table, example: Sequence[float] | None) -> str:
    """The text of a starter study file, with the robot's inferred settings as values and optional ones as comments.

    `source` has the keys of `[robot]` that name its files. `example` is a reachable target, if one was found.
    """
    sections, structure = write_settings(system), system.structure
    links = "include_motors" if system.settings.included_motors else "bare"
    lines = ["# Units are SI, and paths are relative to this file. Check what was assumed:"]
    lines += ["#   " + re.sub(r"[\x00-\x1f\x7f]", " ", note) for note in system.notes]
    lines += [
        f"format = {FORMAT.version}",
        "",
        "[robot]",
        *_lines({**source, "end_effector": sections["robot"]["end_effector"]}),
    ]
    lines += _lines(
        {"links": links}, {"links": '"bare", or "include_motors" if the URDF has the mass of the motors below'}
    )
    lines += _lines({"motor_model": system.settings.motor_model}) if system.settings.motor_model == "paper" else []
    lines += [] if system.settings.soft_limits else _lines({"soft_limits": False})
    lines += ["", *_base_lines(system, sections["base"])]
    lines += [
        "",
        "[payload]",
        f"mass = {system.payloads[0].mass}  # kg, at the {'first ' * (len(system.payloads) > 1)}end effector",
        "",
        "[start]",
        *_lines(sections["start"]),
    ]
    lines += [
        "",
        "# A joint also takes lower, upper, acceleration, jerk, armature, damping, friction, brake and self_locking;",
        "# a spring's stiffness and rest_position, or a spring_force;",
        "# and either locked = <position> or follows = <joint>.",
    ]
    lines += ["# A motor replaces the URDF's effort limit. An effort that is set here holds with a motor too."]
    for name in system.input_names[structure.base_body :]:
        values = sections["joints"][name]
        lines += [f"[joints.{_key(name)}]", f"# effort = {values['effort']}", f"velocity = {values['velocity']}", ""]
    for name, values in sections.get("motors", {}).items():
        lines += [f"[motors.{_key(name)}]", *_lines({key: value for key, value in values.items() if value != ""}), ""]
    if not system.motors:
        first = structure.driven[structure.base_body]
        lead = "\n# lead = 0.01                        # m a turn" if first.prismatic else ""
        lines.append(_DATASHEET.format(joint=_key(first.name), lead=lead))
    target, comment = ([round(value, 3) for value in example], "") if example else ([1.0, 0.0, 0.5], "# ")
    return "\n".join([*lines, _REST.format(target=_value(target), task=comment)])
