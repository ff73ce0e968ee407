"""The internal model of a robot with its motors and payload mounted, on which planning and design work."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import pinocchio as pin

from ..errors import Array, InputError, check_joint_values, unknown_name
from ..motor.base import Motor
from ..motor.gear import Gear
from . import inertia
from .battery.battery_notes import battery_notes
from .collision.scene import Scene
from .default_pose import default_start
from .estimated_motors import fit_motors
from .motor_notes import motor_notes, wheel_limit_notes
from .mounted_inertias import armatures, body_moments, payload_values
from .numeric_dynamics import NumericDynamics, ToolForces, rotor_model, tool_pairs
from .settings import Base, Payload, Payloads, Settings, SharedPayload, ToolSetting, listed_payloads
from .structure.kinematic_tree import Structure
from .urdf.parser_cross_check import cross_check
from .urdf.urdf_parser import Description

_UNNOTICED = 1e-9
"""A position that is moved onto its limit by no more than this, in rad or m, gets no note."""
_LEAST_LEVER = 0.3
"""The least distance in metres from the axle at which the centre of mass is taken to be, for a slope's yaw torque."""
_NO_MOTOR = {
    "base": "The base has its limits under [base]",
    "wheel": "The base has its limits under [base], where a layout makes its wheels driven",
    "caster": "The base has its limits under [base]",
    "coupled": "Give it to the joint that it follows",
}
"""The cure for a motor on a joint that takes none, by the joint's role."""


@lru_cache(maxsize=32)
def description_of(urdf: str, source: str) -> Description:
    """Parse URDF text, and cross-check the result with Pinocchio's parser. `source` names the file in messages."""
    description = Description(urdf, source)
    description.notes += cross_check(description)
    return description


_structures_in_use: WeakValueDictionary[tuple[Any, ...], Structure] = WeakValueDictionary()


@lru_cache(maxsize=32)
def _structure(
    urdf: str, source: str, links: Any, base: Base, joints: tuple[Any, ...], soft: bool, tools: tuple[ToolSetting, ...]
) -> Structure:
    """Build a `Structure`, or return an equal one that is recent or still in use.

    So robots that differ only in motors, payload or start share one, as warm starts and compiled kernels need.
    """
    key = urdf, source, links, base, joints, soft, tools
    if (structure := _structures_in_use.get(key)) is None:
        structure = Structure(description_of(urdf, source), links, base, dict(joints), soft, tools)
        _structures_in_use[key] = structure
    return structure


class RobotSystem:
    """A robot's kinematic tree, motors and payload, with the dynamics, limits and collision scene that follow.

    It is immutable: its `with_` methods and `changed` return another. Configurations are in the independent coordinates
    z, one for each input.

    Attributes:
        payloads: what each tool carries, in the order of the tools.
        forces: the external force on each tool, in N in the world frame. Only the system for one leg of a task has any.
    """

    def __init__(self, urdf: str, source: str, settings: Settings, forces: Array | None = None) -> None:
        joints = tuple(settings.joints.items())
        structure = _structure(
            urdf, source, settings.end_effector, settings.base, joints, settings.soft_limits, settings.tool_settings
        )
        self.urdf, self.source, self.settings, self.structure = urdf, source, settings, structure
        self.forces = np.zeros((len(structure.tools), 3)) if forces is None else forces
        self.payloads = self.by_tool(settings.payload, [Payload(0.0)] * len(structure.tools))
        for name, motor in (*settings.motors.items(), *settings.included_motors.items()):
            if (role := structure.roles.get(name)) in _NO_MOTOR and name not in self.wheel_names:
                raise InputError(f'"{name}" is a {role} joint, and takes no motor. {_NO_MOTOR[role]}.')
            if name not in structure.mounts:
                raise unknown_name("joint", name, structure.mounts, source)
            kind = structure.mounts[name][2].kind
            if (kind == "prismatic") != (motor.lead is not None):
                cure = "needs the lead of its screw, in metres a turn" if motor.lead is None else "takes no lead"
                raise InputError(f'the motor of the {kind} joint "{name}" {cure}.')
        for name, motor in settings.motors.items():
            try:
                _ = motor.machine
            except InputError as error:
                raise InputError(f'in the motor of "{name}": {error}') from None
        battery = settings.battery
        if battery and battery.included_mass and not inertia.is_physical(self.moments[structure.base_body]):
            raise InputError(
                f"the base would be left with an impossible inertia without the {battery.included_mass:g} kg of "
                "included_mass under [battery]. Check that mass and the battery's position."
            )
        for body, moments in enumerate(self.moments if settings.included_motors else ()):
            if not inertia.is_physical(moments):
                changed = [name for name in settings.included_motors if structure.mounts[name][0] == body]
                raise InputError(
                    f'link "{structure.link_of(body)}" would be left with an impossible inertia without the motor '
                    f"that it is said to include for {', '.join(changed)}. Check that motor, or give the bare link."
                )
        self.pose(settings.start, structure.neutral, measured=True)

    def __reduce__(self) -> tuple[type, tuple[str, str, Settings]]:
        return RobotSystem, (self.urdf, self.source, self.settings)

    @cached_property
    def joint_names(self) -> tuple[str, ...]:
        """The names of the moving joints, coupled ones included, in the order of q."""
        return tuple(joint.name for joint in self.structure.joints)

    @cached_property
    def input_names(self) -> tuple[str, ...]:
        """The names of the joints that have an input, in the order of z and u."""
        return tuple(joint.name for joint in self.structure.driven)

    @cached_property
    def wheel_names(self) -> tuple[str, ...]:
        """The names of the driven wheels; none for a base whose wheels are not modelled."""
        return tuple(joint.name for joint in self.structure.wheel_joints)

    @cached_property
    def actuator_names(self) -> tuple[str, ...]:
        """The `input_names`, followed by the `wheel_names`."""
        return (*self.input_names, *self.wheel_names)

    @cached_property
    def motors(self) -> Mapping[str, Motor]:
        """The motors of the moving joints and of the driven wheels, by joint name."""
        return {name: self.settings.motors[name] for name in self.actuator_names if name in self.settings.motors}

    @property
    def end_effector(self) -> str:
        """The name of the first tool."""
        return self.structure.tool_names[0]

    @property
    def drive(self) -> str:
        return self.structure.chassis.drive

    @property
    def payload_mass(self) -> float:
        """The kg that all tools carry together."""
        return sum(payload.mass for payload in self.payloads)

    def tool_position(self, q: Array, tool: int = 0) -> Array:
        """A tool's position in the world frame, in metres, at the full configuration `q`."""
        data = self.model.createData()
        pin.forwardKinematics(self.model, data, q)
        return np.array(pin.updateFramePlacement(self.model, data, self.tool_frames[tool]).translation)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """All notes for the user on what was assumed or repaired in the files, structure, start and motors."""
        notes = [*self.settings.file_notes, *self.structure.notes, *self.scene.notes]
        notes += self.pose_notes(self.settings.start)
        if reason := self._default_start[1]:
            pose = "start, with zero for the joints that it leaves out," if self.settings.start else "URDF's zero pose"
            notes.append(f"The {pose} {reason}, so the robot starts in another. Set it under [start].")
        if replaced := [joint.name for joint in self.structure.joints if joint.armature and joint.name in self.motors]:
            notes.append(f"The motors of {', '.join(replaced)} replace the rotor inertias that were given for them.")
        notes += wheel_limit_notes(self.structure.wheel_set, self.motors)
        return (*notes, *motor_notes(self.settings, self.motors), *battery_notes(self.settings.battery, self.motors))

    def with_motors(self, motors: Mapping[str, Motor | None] | str) -> RobotSystem:
        """A copy with the named joints' motors replaced, or removed by None. "fit" estimates the missing ones."""
        if motors == "fit":
            arm = self.structure.driven[self.structure.base_body :]
            bare = [joint for joint in arm if joint.name not in self.motors]
            fitted = fit_motors(bare, self.motors.values(), self.settings.motor_model, self.settings.battery)
            return self.changed(
                motors={**self.settings.motors, **fitted}, included_motors={**fitted, **self.settings.included_motors}
            )
        if not isinstance(motors, Mapping):
            raise InputError(f'motors must be "fit" or a mapping from joint names to motors, not {motors!r}.')
        return self.changed(
            motors={name: motor for name, motor in {**self.settings.motors, **motors}.items() if motor is not None}
        )

    def by_tool(self, given: Payloads | None, others: Sequence[Payload]) -> tuple[Payload, ...]:
        """The payloads that a user gave, in the order of their tools. A tool without one gets its one of `others`."""
        named: dict[int, Payload] = {}
        for payload in listed_payloads(given):
            if (index := self.structure.tool_index(payload.tool)) in named:
                raise InputError(f'"{self.structure.tool_names[index]}" has two payloads. Give each its own tool.')
            named[index] = replace(payload, tool=None) if payload.tool else payload
        return tuple(named.get(index, other) for index, other in enumerate(others))

    def with_payload(self, given: Payloads | None) -> RobotSystem:
        """A copy with each of these payloads on the tool that it names. The other tools keep theirs."""
        return self.with_payloads(self.by_tool(given, self.payloads))

    def with_payloads(self, payloads: Sequence[Payload]) -> RobotSystem:
        """A copy with these payloads, in the order of the tools."""
        return self if tuple(payloads) == self.payloads else self.changed(payload=self.named_payloads(payloads))

    def named_payloads(self, payloads: Sequence[Payload]) -> list[Payload]:
        """Payloads in the order of the tools, as a user would give them: each but the first names its tool."""
        others = zip(payloads[1:], self.structure.tool_names[1:], strict=True)
        return [payloads[0], *(replace(payload, tool=name) for payload, name in others)]

    def carried_mass(self, tool: int) -> float:
        """The kg that a tool carries, with the other hand's part of an object that they hold together."""
        return sum(self.payloads[each].mass for each in self._carriers(tool))

    def with_carried_mass(self, tool: int, mass: float) -> RobotSystem:
        """A copy in which a tool's `carried_mass` is this. Two hands keep their shares."""
        payloads, whole = list(self.payloads), self.carried_mass(tool)
        for each in self._carriers(tool):
            payloads[each] = replace(payloads[each], mass=mass * (payloads[each].mass / whole if whole else 1.0))
        return self.with_payloads(payloads)

    def _carriers(self, tool: int) -> tuple[int, ...]:
        return (tool, own.partner) if isinstance(own := self.payloads[tool], SharedPayload) else (tool,)

    def with_exact_losses(self) -> RobotSystem:
        """This robot with the current model of friction and losses, that is, with `rounded_losses` off."""
        return self.changed(rounded_losses=False) if self.settings.rounded_losses else self

    def on_slope(self, slope: tuple[float, float]) -> RobotSystem:
        """This robot on a floor with this inclination and direction of fall, in radians."""
        return self if slope == self.settings.slope else self.with_slope_reserve(slope[0]).changed(slope=slope)

    def with_slope_reserve(self, inclination: float) -> RobotSystem:
        """This robot with the base's assumed force and torque limits raised by what this slope, in radians, takes.

        Limits that the user or the URDF gave are kept.
        """
        structure, base = self.structure, self.settings.base
        if not inclination or not structure.mobile or structure.mounting.virtual:
            return self
        force = sum(moments[3, 3] for moments in self.moments) * inertia.GRAVITY * math.sin(inclination)
        lever = np.linalg.norm(structure.chassis.footprint - structure.chassis.axle, axis=1).max(initial=_LEAST_LEVER)
        raised = {
            "max_force": structure.joints[0].effort + force,
            "max_torque": structure.joints[2].effort + force * lever,
        }
        limits: dict[str, Any] = {key: getattr(base, key) or float(f"{value:.3g}") for key, value in raised.items()}
        return self.changed(base=replace(base, **limits))

    @cached_property
    def gravity(self) -> Array:
        """The acceleration of gravity in m/s², in the world frame, whose xy plane is the floor."""
        inclination, fall = self.settings.slope
        downhill = math.sin(inclination) * np.array([math.cos(fall), math.sin(fall)])
        return inertia.GRAVITY * np.r_[downhill + 0.0, -math.cos(inclination)]

    def pushed(self, forces: Array) -> RobotSystem:
        """A copy with these external forces on its tools, in N in the world frame; itself if they are zero."""
        return RobotSystem(self.urdf, self.source, self.settings, forces) if forces.any() else self

    @cached_property
    def tool_forces(self) -> ToolForces:
        """The external forces, and what two hands that hold one object pass to each other."""
        (shifts, points), squeezes = np.zeros((2, *self.forces.shape)), dict.fromkeys(tool_pairs(self.structure), 0.0)
        for index, payload in enumerate(self.payloads):
            if isinstance(payload, SharedPayload):
                shifts[index], points[index] = np.multiply(payload.mass, payload.weight_shift), payload.grip_point
                squeezes[min(index, payload.partner), max(index, payload.partner)] = payload.squeeze
        return ToolForces(self.forces, shifts, points, np.array(list(squeezes.values())))

    @cached_property
    def tool_load(self) -> Array:
        """The parameter vector that `Dynamics` takes: the `payload_values`, and then the `tool_forces` in their order.

        With one tool, it ends after the external force.
        """
        forces = self.tool_forces if len(self.payloads) > 1 else [self.forces]
        return np.concatenate([payload_values(self.payloads), *map(np.ravel, forces)])

    def with_start(self, start: Mapping[str, float]) -> RobotSystem:
        """A copy that starts with the named joints at these positions."""
        return self.changed(start={**self.settings.start, **check_joint_values("start", start)})

    def changed(self, **changes: Any) -> RobotSystem:
        """A copy with these fields of its `Settings` replaced, and with no external force."""
        return RobotSystem(self.urdf, self.source, replace(self.settings, **changes))

    @cached_property
    def moments(self) -> list[Array]:
        """Each body's 4×4 pseudo-inertia in its own frame, with motors and payloads. Body 0 is the world."""
        return body_moments(self.structure, self.settings, self.motors, payload_values(self.payloads))

    @cached_property
    def model(self) -> pin.Model:
        """The Pinocchio model with the payload, and the motors' inertias, effort limits and gear friction."""
        model = self.structure.build_model(self.moments)
        model.gravity = pin.Motion(self.gravity, np.zeros(3))
        motors = [self.motors.get(name) for name in self.joint_names]
        model.armature = np.array(armatures(self.structure, self.motors))
        model.rotorInertia = np.array([motor.mounted.rotor_inertia if motor else 0.0 for motor in motors])
        model.rotorGearRatio = np.array([motor.ratio if motor else 1.0 for motor in motors])
        limits = zip(motors, model.effortLimit, strict=True)
        motor_limits = [m.machine.peak_torque * m.ratio * m.gear_efficiency if m else e for m, e in limits]
        caps = [self.effort_caps.get(name, np.inf) for name in self.joint_names]
        gears = [(m.screw, m.gear) if m and m.gear else (1.0, Gear()) for m in motors]
        gear_limits = [screw * gear.limit("peak_torque") for screw, gear in gears]
        model.effortLimit = np.min([motor_limits, caps, gear_limits], axis=0)
        model.friction += np.array([screw * gear.friction for screw, gear in gears])
        # Pinocchio's damping is linear. This one equals the gear's at 1 rad/s of its output.
        model.damping += np.array([screw**2 * gear.damping for screw, gear in gears])
        return model

    @cached_property
    def dynamics(self) -> NumericDynamics:
        """The numeric dynamics, with the rotor model of the settings and the `tool_forces`."""
        if self.settings.rotor_model == "gyroscopic":
            model, rotor_map = rotor_model(self.structure, self.model, self.moments, self.motors)
            return NumericDynamics(self.structure, model, rotor_map, self.tool_forces)
        return NumericDynamics(self.structure, self.model, forces=self.tool_forces)

    @cached_property
    def tool_frames(self) -> list[int]:
        """The index of each tool's frame in `model`."""
        return [
            int(self.model.getFrameId(*((tool.frame, pin.OP_FRAME) if tool.frame else (tool.name, pin.BODY))))
            for tool in self.structure.tools
        ]

    @cached_property
    def input_limits(self) -> Array:
        """The `actuator_peaks` of the inputs alone."""
        return self.actuator_peaks[: len(self.input_names)]

    @cached_property
    def actuator_peaks(self) -> Array:
        """Each actuator's limit in N·m or N: its motor's peak torque at 20 °C, or else its effort limit."""
        joints, motors = self.structure.actuators, self.motors
        return np.array([motors[j.name].machine.peak_torque if j.name in motors else j.effort for j in joints])

    @cached_property
    def effort_caps(self) -> dict[str, float]:
        """The effort limits, in N·m or N, that the user set on joints that have a motor, by joint name."""
        given = self.settings.joints.items()
        return {name: j.effort for name, j in given if name in self.motors and j.effort and j.effort_limits_motor}

    @cached_property
    def braked(self) -> frozenset[str]:
        """The names of the joints that hold at rest without current, by a brake or a self-locking drive."""
        return frozenset(name for name, joint in self.settings.joints.items() if joint.brake or joint.self_locking)

    @cached_property
    def lossy(self) -> Array:
        """For each input, whether it has friction or gear loss, whose exact law differs from the smoothed one."""
        has_friction = np.abs(self.structure.coupling.T) @ [joint.friction for joint in self.structure.joints] > 0
        return np.asarray(
            has_friction | [name in self.motors and not self.motors[name].lossless for name in self.input_names]
        )

    @cached_property
    def speed_limits(self) -> Array:
        """The velocity limit of each coordinate of z, in rad/s or m/s."""
        return np.array([joint.velocity for joint in self.structure.driven])

    @cached_property
    def acceleration_limits(self) -> Array:
        """The acceleration limit of each coordinate of z, in rad/s² or m/s²; infinite where there is none."""
        return np.array([joint.acceleration for joint in self.structure.driven])

    @cached_property
    def jerk_limits(self) -> Array:
        """The jerk limit of each coordinate of z, in rad/s³ or m/s³; infinite where there is none."""
        return np.array([joint.jerk for joint in self.structure.driven])

    @cached_property
    def scene(self) -> Scene:
        """The collision scene of the robot, its payloads and the floor, without a task's obstacles."""
        return Scene.of(self.structure, self.payloads, tuple(self.settings.ignore_collisions))

    @cached_property
    def _default_start(self) -> tuple[Array, str]:
        """The configuration z for joints with no given start, and why it is not the neutral one, if it is not.

        It depends on neither motors nor payload, so that changing those does not move the start.
        """
        if set(self.settings.start) >= set(self.input_names[self.structure.base_body :]):
            return self.structure.neutral, ""
        given = self.pose(self.settings.start, np.full(len(self.input_names), np.nan), measured=True).tolist()
        scene = Scene.of(self.structure, (Payload(0.0),) * len(self.payloads), tuple(self.settings.ignore_collisions))
        return default_start(scene, tuple(None if np.isnan(value) else value for value in given))

    @cached_property
    def start(self) -> Array:
        """The start configuration z: the user's positions, and defaults for the other joints."""
        return self.pose(self.settings.start, self._default_start[0], measured=True)

    def values(self, values: Mapping[str, float], default: Array) -> Array:
        """A copy of `default`, a vector ordered like z, with the named joints' entries set to `values`."""
        z = default.copy()
        for name, value in values.items():
            if self.structure.roles.get(name) == "locked":
                tools = " or ".join(f'"{tool}"' for tool in self.structure.tool_names)
                raise InputError(
                    f'"{name}" does not move {tools}, and is locked. '
                    "Set its position with locked under [joints], or add the end of its arm to end_effector."
                )
            if name not in self.joint_names:
                raise unknown_name("moving joint", name, self.input_names, self.source)
            if name in self.input_names:
                z[self.input_names.index(name)] = value
            elif (leader := self.structure.joints[self.joint_names.index(name)].leader) and leader[0] not in values:
                raise InputError(f'"{name}" follows "{leader[0]}". Give a value for that joint instead.')
        return z

    def pose(self, positions: Mapping[str, float], default: Array, measured: bool = False) -> Array:
        """A copy of the configuration `default` with the named joints at `positions`, checked against hard limits.

        A position that is outside a limit only by rounding is moved onto it. One that is `measured`, as a start is,
        may be a little farther out, and is kept.
        """
        z = self.values(positions, default)
        for index, joint in enumerate(self.structure.driven):
            if joint.name in positions:
                z[index] = joint.checked_position(z[index], measured)
        return z

    def pose_notes(self, positions: Mapping[str, float], goal: str = "") -> list[str]:
        """Notes on the given joint positions that are moved onto a limit, or that a goal puts past a soft limit.

        They are the start's, unless the name of a `goal` is given.
        """
        notes, where = [], goal or "the start"
        for joint in self.structure.driven:
            if (given := positions.get(joint.name)) is None or joint.lower <= given <= joint.upper:
                continue
            if abs((used := joint.checked_position(given, measured=not goal)) - given) > _UNNOTICED:
                notes.append(f'At {where}, "{joint.name}" is just past its limit, and is moved onto {used:.6g}.')
            if goal and not joint.lower <= used <= joint.upper:
                notes.append(
                    f'At {where}, "{joint.name}" is at {used:.4g}, past its soft limits of {joint.lower:.4g} to '
                    f"{joint.upper:.4g}. That is kept, and the motion may go as far."
                )
        return notes

    def check_ignored(self, pairs: Iterable[Sequence[str]], obstacles: Iterable[str]) -> None:
        """Raise an `InputError` if a pair in `ignore_collisions` names neither a link nor one of these obstacles."""
        known = [*self.structure.links, *filter(None, obstacles), "floor", "payload"]
        for name in (name for pair in pairs for name in pair if name not in known):
            raise unknown_name("link or obstacle", name, known, "ignore_collisions")


def most_loaded(systems: Sequence[RobotSystem]) -> list[RobotSystem]:
    """Those of these robots than which no other has as much on every tool, the heaviest first. Of equals, the first."""
    kept: list[RobotSystem] = []
    for system in sorted(systems, key=lambda each: -each.payload_mass):
        if all(any(a.mass > b.mass for a, b in zip(system.payloads, each.payloads, strict=True)) for each in kept):
            kept.append(system)
    return kept
