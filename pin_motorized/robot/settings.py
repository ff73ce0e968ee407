"""The settings that a user can add to a URDF: base, joints, payload and motors. A None is inferred."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

from ..errors import (
    InputError,
    check_choice,
    check_direction,
    check_joint_values,
    check_name_pairs,
    check_number,
    check_type,
    check_vector,
    normalise,
)
from ..motor.base import MOTOR_MODELS, Motor, has_symbols, with_model
from ..scalar_math import cube_root, is_symbolic
from .battery.pack import Battery, on_battery

DRIVES = ("holonomic", "differential", "fixed")
LAYOUTS = {
    "differential": "differential",
    "skid": "differential",
    "mecanum": "holonomic",
    "omni": "holonomic",
    "steered": "holonomic",
}
"""The drive that each layout of wheels gives."""
NO_WHEELS = "none"
"""The layout of a base that is taken as three ideal forces."""
MAX_WHEELS = 32
MAX_TOOLS = 4
ROTOR_MODELS = ("armature", "gyroscopic")
IRON_DENSITY = 7800.0
"""The density, in kg/m³, of a payload that is given only by its mass."""
NO_SYMBOLS = (
    "a robot holds numbers, and no CasADi symbols. For functions of its values that take symbols, "
    'use robot.dynamics(free=[...]), with names such as "{}".'
)


@dataclass(frozen=True)
class Wheel:
    """A driven wheel or a passive caster of the base. If the URDF has one of this name, a None keeps the URDF's value.

    Attributes:
        name: of its joint. A motor under this name drives it.
        position: (x, y) in metres in the base link's frame, where it touches the floor. For a wheel that is steered
            or swivels, it is that of the vertical axis.
        direction_deg: the direction in which it rolls at a positive speed, anticlockwise from the base's x axis.
        roller_deg: the angle, anticlockwise, from that direction to the axis of a mecanum roller on the floor.
        effort, velocity: its limits in N·m and rad/s. A motor replaces the effort.
        inertia: kg·m² about its axle, without a motor.
        preload: the newtons with which a spring presses it on the floor when the others only just touch it.
        stiffness: of its mount, as a share of a rigid one's; by default 0.1 with a preload, and otherwise 1.
        caster: true for a passive wheel that swivels, or a ball.
        trail: metres from a caster's swivel axis to its contact with the floor.
        scrub: a caster's torque against swivelling over its load, in metres; zero for a ball.
    """

    name: str
    _: KW_ONLY
    position: Sequence[float] | None = None
    radius: float | None = None
    direction_deg: float | None = None
    roller_deg: float | None = None
    effort: float | None = None
    velocity: float | None = None
    inertia: float | None = None
    preload: float | None = None
    caster: bool | None = None
    trail: float | None = None
    scrub: float | None = None
    stiffness: float | None = None

    def __post_init__(self) -> None:
        check_type("a wheel's name", self.name or None, str, "the name of its joint")
        check_type("caster", self.caster, bool | None, "true or false")
        normalise(self, "position", check_vector, 2, least=-20, most=20)
        normalise(self, "radius", check_number, least=1e-3, most=2)
        normalise(self, "direction_deg", check_number, least=-360, most=360)
        normalise(self, "roller_deg", check_number, least=-75, most=75)
        normalise(self, "trail", check_number, least=1e-3, most=0.5)
        normalise(self, "stiffness", check_number, least=0.01, most=1)
        normalise(self, "scrub", check_number, least=0, most=0.1)
        for name in ("effort", "velocity"):
            normalise(self, name, check_number, above=0)
        for name in ("inertia", "preload"):
            normalise(self, name, check_number, least=0)


@dataclass(frozen=True, kw_only=True)
class Base:
    """Settings of the robot's base: its drive, limits and footprint. Points are in metres in the base link's frame.

    Attributes:
        drive: "holonomic", "differential" or "fixed".
        max_force: N, along each of the base's own axes.
        max_torque: N·m, about the vertical.
        max_speed: m/s, in any direction.
        max_yaw_rate: rad/s.
        max_acceleration, max_jerk: m/s² and m/s³, in any direction; none by default.
        max_yaw_acceleration, max_yaw_jerk: rad/s² and rad/s³.
        footprint: the (x, y) points that touch the floor; empty for no tipping check.
        axle: (x, y) of the middle of a differential drive's axle.
        floor_height: how far the base link's origin is above the floor.
        mass, size, mount: a box of this mass and (length, width, height) is put under a bare arm,
            whose root stands at (x, y) = `mount` on top of it.
        floor: false for a robot that has none, such as an arm that hangs.
        virtual_joints: whether what joins the base to the URDF's world, be it x, y and yaw joints or a weld, only
            stands for a base that drives. If false, it is taken as written.
        layout: of its wheels: "differential", "skid", "mecanum", "omni" or "steered"; or "none" to leave them out.
        wheels: its `Wheel`s, where the URDF lacks them or their values.
        grip: the coefficient of friction between the wheels and the floor.
        rolling_resistance: each wheel's rolling resistance over its load.
        scrub_friction: the coefficient of friction against which a skid-steer base turns; by default the given `grip`.
        track_multiplier: the factor on the track in the wheels' speeds, as in a `diff_drive_controller`.
        max_reverse_speed: m/s backwards, which may be zero.
        ballast, ballast_position: kg that are added to the base, and their (x, y, z), with z from the floor.
    """

    drive: str | None = None
    max_force: float | None = None
    max_torque: float | None = None
    max_speed: float | None = None
    max_yaw_rate: float | None = None
    footprint: Sequence[Sequence[float]] | None = None
    axle: Sequence[float] | None = None
    floor_height: float | None = None
    mass: float | None = None
    size: Sequence[float] | None = None
    mount: Sequence[float] | None = None
    floor: bool | None = None
    virtual_joints: bool | None = None
    max_acceleration: float | None = None
    max_yaw_acceleration: float | None = None
    max_jerk: float | None = None
    max_yaw_jerk: float | None = None
    layout: str | None = None
    wheels: Sequence[Wheel] | None = None
    grip: float | None = None
    rolling_resistance: float | None = None
    scrub_friction: float | None = None
    track_multiplier: float | None = None
    max_reverse_speed: float | None = None
    ballast: float | None = None
    ballast_position: Sequence[float] | None = None

    def __post_init__(self) -> None:
        self._check_wheels()
        if self.drive is not None:
            check_choice("drive", self.drive, DRIVES)
        for name in ("max_force", "max_torque", "max_speed", "max_yaw_rate", "mass"):
            normalise(self, name, check_number, above=0)
        for name in ("max_acceleration", "max_yaw_acceleration", "max_jerk", "max_yaw_jerk"):
            normalise(self, name, check_number, above=0)
        for name in ("floor", "virtual_joints"):
            check_type(name, getattr(self, name), bool | None, "true or false")
        normalise(self, "floor_height", check_number, least=-100, most=100)
        normalise(self, "axle", check_vector, 2)
        normalise(self, "ballast", check_number, least=0, most=1e6)
        normalise(self, "ballast_position", check_vector, 3, least=-100, most=100)
        if (self.ballast is None) != (self.ballast_position is None):
            raise InputError("a ballast needs both its mass and its ballast_position. Give both.")
        normalise(self, "mount", check_vector, 2)
        normalise(self, "size", check_vector, 3, above=0)
        if self.footprint is not None:
            check_type("footprint", self.footprint, list | tuple, "a list of [x, y] points")
            object.__setattr__(
                self, "footprint", tuple(check_vector("a footprint point", p, 2) for p in self.footprint)
            )
        if (self.mass is None) != (self.size is None) or (self.mount is not None and self.mass is None):
            raise InputError("a base under a bare arm needs both mass and size.")

    def _check_wheels(self) -> None:
        """Validate and normalise the fields for the wheels and the floor."""
        if self.layout is not None:
            check_choice("layout", self.layout, (*LAYOUTS, NO_WHEELS))
        normalise(self, "grip", check_number, least=0.01, most=3)
        normalise(self, "scrub_friction", check_number, least=0, most=3)
        normalise(self, "rolling_resistance", check_number, least=0, most=0.5)
        normalise(self, "track_multiplier", check_number, least=0.5, most=10)
        normalise(self, "max_reverse_speed", check_number, least=0)
        if self.wheels is None:
            return
        check_type("wheels", self.wheels, list | tuple, "a list of wheels")
        if len(self.wheels) > MAX_WHEELS:
            raise InputError(f"a base can have {MAX_WHEELS} wheels and casters at most, not {len(self.wheels)}.")
        object.__setattr__(self, "wheels", tuple(self.wheels))
        for number, wheel in enumerate(self.wheels):
            check_type("each of the wheels", wheel, Wheel, "a Wheel")
            if any(other.name == wheel.name for other in self.wheels[:number]):
                raise InputError(f'two wheels are named "{wheel.name}". Give each a name of its own.')

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. One that lacks these fields was made with a floor, virtual joints and no wheels."""
        self.__dict__.update({"floor": True, "virtual_joints": True, "layout": NO_WHEELS, **state})


@dataclass(frozen=True, kw_only=True)
class JointSettings:
    """Values that replace the URDF's for one joint.

    Attributes:
        effort: N·m or N at the joint. It holds with a motor too, unless `effort_limits_motor` is false.
        lower, upper: each replaces the soft limit on its side too.
        acceleration: rad/s² or m/s², either way.
        jerk: rad/s³ or m/s³, either way. Only a smooth plan can keep it.
        armature: the rotor's inertia as the joint feels it, where the joint has no motor.
        brake: the joint has a brake that holds it at rest, so its motor makes no heat there.
        self_locking: its screw or worm holds it without current, as a brake would. A low efficiency does not imply it.
        stiffness, rest_position: of a spring that pulls it towards that position, in N·m/rad or N/m.
        spring_force: N·m or N with which a gas spring or a counterbalance pushes it towards higher positions.
        locked: hold the joint at this position.
        follows: couple it to this joint, as position = multiplier × leader + offset.
    """

    lower: float | None = None
    upper: float | None = None
    effort: float | None = None
    velocity: float | None = None
    damping: float | None = None
    friction: float | None = None
    locked: float | None = None
    follows: str | None = None
    multiplier: float = 1.0
    offset: float = 0.0
    brake: bool = False
    effort_limits_motor: bool = True
    acceleration: float | None = None
    armature: float | None = None
    jerk: float | None = None
    self_locking: bool | None = None
    stiffness: float | None = None
    rest_position: float | None = None
    spring_force: float | None = None

    def __post_init__(self) -> None:
        for name in ("lower", "upper", "locked", "multiplier", "offset", "rest_position", "spring_force"):
            normalise(self, name, check_number)
        for name in ("effort", "velocity", "acceleration", "jerk"):
            normalise(self, name, check_number, above=0)
        for name in ("damping", "friction", "armature", "stiffness"):
            normalise(self, name, check_number, least=0)
        for name in ("brake", "effort_limits_motor"):
            check_type(name, getattr(self, name), bool, "true or false")
        check_type("self_locking", self.self_locking, bool | None, "true or false")
        if (self.stiffness is None) != (self.rest_position is None):
            raise InputError("a spring needs both its stiffness and its rest_position. Give both, or a spring_force.")
        check_type("follows", self.follows, str | None, "a joint's name")
        if self.follows is not None and self.locked is not None:
            raise InputError("a joint cannot both be locked and follow another. Remove one of the two.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. In one that lacks `effort_limits_motor`, a motor replaced the effort limit."""
        self.__dict__.update({"effort_limits_motor": False, **state})

    @property
    def spring(self) -> dict[str, Any]:
        """The joint's spring as a dict: its "stiffness", and its "preload", which is its force at position zero."""
        stiffness = self.stiffness or 0.0
        return {"stiffness": stiffness, "preload": (self.spring_force or 0.0) + stiffness * (self.rest_position or 0.0)}


@dataclass(frozen=True)
class Payload:
    """A solid ball or box on a tool. With neither a radius nor a size, it is a ball of iron.

    Attributes:
        size: the sides of a box in metres, along the tool's axes unless `rpy` turns it.
        offset: the position of its centre in metres, in the tool's frame.
        rpy: its roll, pitch and yaw about that centre.
        tool: the name of the tool that carries it; the first by default.
    """

    mass: float
    radius: float | None = None
    _: KW_ONLY
    size: Sequence[float] | None = None
    offset: Sequence[float] | None = None
    rpy: Sequence[float] | None = None
    tool: str | None = None

    def __post_init__(self) -> None:
        check_type("a payload's tool", self.tool, str | None, "the name of a tool")
        if is_symbolic(self.mass):
            raise InputError(NO_SYMBOLS.format("payload.mass"))
        object.__setattr__(self, "mass", check_number("a payload's mass", self.mass, least=0, most=1e6))
        normalise(self, "radius", check_number, above=0, most=100)
        normalise(self, "size", check_vector, 3, above=0, most=100)
        for name in ("offset", "rpy"):
            normalise(self, name, check_vector, 3, least=-100, most=100)
        if self.radius is not None and self.size is not None:
            raise InputError("a payload is a ball with a radius or a box with a size. Remove one of the two.")

    @property
    def ball_radius(self) -> float:
        """The ball's radius in metres; for a box, the radius of its bounding sphere."""
        if self.size is not None:
            return math.hypot(*self.size) / 2
        return self.radius or cube_root(3 * self.mass / (4 * math.pi * IRON_DENSITY))

    @property
    def inertia(self) -> float:
        """The moment of inertia about its centre in kg·m²; for a box, the mean over its three axes."""
        return 2 * sum(self.spreads) / 3

    @property
    def spreads(self) -> tuple[float, ...]:
        """The second moments of mass ∫ x² dm about its centre, along each of its three axes, in kg·m²."""
        if self.size is not None:
            return tuple(self.mass * side**2 / 12 for side in self.size)
        return (self.mass * self.ball_radius**2 / 5,) * 3


@dataclass(frozen=True, kw_only=True)
class SharedPayload(Payload):
    """One hand's share of an object that two hands hold, together with that hand's own payload.

    Attributes:
        partner: the index of the other tool.
        weight_shift: metres, in the tool's frame, from its centre to where its weight acts on this hand.
        grip_point: where the hand acts on the object, in the tool's frame.
        squeeze: the newtons with which the two hands press towards each other there.
    """

    partner: int
    weight_shift: tuple[float, ...]
    grip_point: tuple[float, ...]
    squeeze: float


Payloads = Payload | float | Sequence[Payload]
"""What a user can give as the payload: a mass in kg, a `Payload`, or a list with one for each of several tools."""


def as_payload(payload: Payload | float) -> Payload:
    """Return a `Payload` as it is, and turn a mass in kg into an iron ball."""
    return payload if isinstance(payload, Payload) else Payload(payload)


def listed_payloads(given: Payloads | None) -> tuple[Payload, ...]:
    """Each of the payloads that a user gave; none for None."""
    if isinstance(given, list | tuple):
        for each in given:
            check_type("each payload in a list", each, Payload, "a Payload that names its tool")
        return tuple(given)
    return () if given is None else (as_payload(given),)  # type: ignore[arg-type]


def check_payloads(name: str, given: Payloads) -> Payload | tuple[Payload, ...]:
    """One payload as a `Payload`, and several as a tuple. Anything else raises an `InputError`."""
    listed = listed_payloads(given) if isinstance(given, list | tuple) else (as_payload(given),)  # type: ignore[arg-type]
    return listed[0] if len(listed) == 1 else listed


def _check_end_effector(name: str, given: Any) -> str | tuple[str, ...]:
    """One link's name as it is, and several as a tuple. Anything else raises an `InputError`."""
    links = tuple(given) if isinstance(given, list | tuple) else (given,)
    for link in links:
        check_type(name, link, str, "a link's name, or a list of them")
    if not 0 < len(links) <= MAX_TOOLS:
        raise InputError(f"{name} must name from 1 to {MAX_TOOLS} links, not {len(links)}.")
    return links[0] if len(links) == 1 else links


def check_by_tool(name: str, given: Any, check: Any, *arguments: Any, **bounds: Any) -> Any:
    """Apply `check` to a value for all tools, or to each value of a mapping from tools' names."""
    if isinstance(given, Mapping):
        return {tool: check(f'{name} of "{tool}"', value, *arguments, **bounds) for tool, value in given.items()}
    return check(name, given, *arguments, **bounds)


TOOL_KEYS = ("tool_offset", "tool_rpy", "approach_axis")
ToolVector = Sequence[float] | Mapping[str, Sequence[float]]
"""A vector for every tool, or one for each tool that is named."""


class ToolSetting(NamedTuple):
    """The value of one of the `TOOL_KEYS`, for the tool of this name or, if that is None, for all."""

    key: str
    tool: str | None
    value: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All the settings that, together with the URDF, define a robot.

    Attributes:
        end_effector: the link that carries the tool, or one for each of several tools.
        links_are_bare: the user has confirmed that the URDF's links do not include the motors' mass.
        from_older_study: the study file is older than the corrected motor model, and names none.
        soft_limits: whether the URDF's soft limits, and those of its `ros2_control`, narrow the joints' ranges.
        file_notes: notes on the files that were read, beyond what the URDF's text shows.
        rounded_losses: evaluate a plan as releases up to 0.3.1 did, so that it keeps the numbers that it was saved
            with: friction and gear loss vanish at low speed, and a datasheet motor has only copper loss.
        slope: the floor's inclination and the direction of its fall, in radians. A task sets it.
        drive_efficiency: the share of the power that passes each motor's drive, either way.
        tool_offset, tool_rpy: the position in metres and the orientation of the tool's centre on the end effector.
        approach_axis: the direction in the tool's frame along which it moves up to an object.
    """

    end_effector: str | Sequence[str] | None = None
    base: Base = field(default_factory=Base)
    joints: Mapping[str, JointSettings] = field(default_factory=dict)
    motors: Mapping[str, Motor] = field(default_factory=dict)
    included_motors: Mapping[str, Motor] = field(default_factory=dict)
    payload: Payloads = field(default_factory=lambda: Payload(0.0))
    start: Mapping[str, float] = field(default_factory=dict)
    links_are_bare: bool = False
    rotor_model: str = "armature"
    motor_inertia: str = "exact"
    ignore_collisions: Sequence[Sequence[str]] = ()
    motor_model: str = "corrected"
    from_older_study: bool = False
    soft_limits: bool = True
    file_notes: tuple[str, ...] = ()
    rounded_losses: bool = False
    slope: tuple[float, float] = (0.0, 0.0)
    battery: Battery | None = None
    drive_efficiency: float | None = None
    tool_offset: ToolVector | None = None
    tool_rpy: ToolVector | None = None
    approach_axis: ToolVector | None = None

    def __post_init__(self) -> None:
        normalise(self, "end_effector", _check_end_effector)
        check_type("base", self.base, Base, "a Base")
        check_type("soft_limits", self.soft_limits, bool, "true or false")
        check_choice("rotor_model", self.rotor_model, ROTOR_MODELS)
        check_choice("motor_inertia", self.motor_inertia, ("exact", "paper"))
        for name, kind in (("joints", JointSettings), ("motors", Motor), ("included_motors", Motor)):
            check_type(name, getattr(self, name), Mapping, "a mapping from joint names")
            object.__setattr__(self, name, dict(getattr(self, name)))
            for joint, value in getattr(self, name).items():
                check_type(f'{name}["{joint}"]', value, kind, f"a {kind.__name__}")
                if isinstance(value, Motor) and has_symbols(value):
                    raise InputError(NO_SYMBOLS.format(f"{joint}.gear_ratio"))
        check_choice("motor_model", self.motor_model, MOTOR_MODELS)
        check_type("battery", self.battery, Battery | None, "a Battery")
        normalise(self, "drive_efficiency", check_number, least=0.3, most=1)
        for name in ("motors", "included_motors"):
            object.__setattr__(self, name, {j: self._as_used(j, motor) for j, motor in getattr(self, name).items()})
        normalise(self, "payload", check_payloads)
        normalise(self, "start", check_joint_values)
        for name in ("tool_offset", "tool_rpy"):
            normalise(self, name, check_by_tool, check_vector, 3, least=-100, most=100)
        normalise(self, "approach_axis", check_by_tool, check_direction)
        normalise(self, "ignore_collisions", check_name_pairs)

    @property
    def tool_settings(self) -> tuple[ToolSetting, ...]:
        """Each value that is given for one of the `TOOL_KEYS`."""
        given = {key: getattr(self, key) for key in TOOL_KEYS if getattr(self, key)}
        by_tool = {key: value if isinstance(value, Mapping) else {None: value} for key, value in given.items()}
        return tuple(ToolSetting(key, *item) for key, values in by_tool.items() for item in values.items())

    def _as_used(self, joint: str, motor: Motor) -> Motor:
        """A joint's motor under this robot's motor model, and at the lowest voltage of its battery."""
        motor = with_model(motor, self.motor_model, self.rounded_losses)
        try:
            return on_battery(motor, self.battery)
        except InputError as error:
            raise InputError(f'on the nearly empty battery, in the motor of "{joint}": {error}') from None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. One that lacks those fields was made with the paper's motor model and no soft limits."""
        self.__init__(**{"motor_model": "paper", "soft_limits": False, **state})  # type: ignore[misc]
