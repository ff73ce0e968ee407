"""A robot with its motors and payload mounted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import Any

import numpy as np
import pinocchio as pin

from ..errors import Array, InputError, unknown_name
from ..motor.base import Motor
from . import inertia
from .collision import Scene
from .description import Description
from .fit import fit_motors
from .motor_notes import motor_notes
from .mounting import body_moments
from .settings import Base, Payload, Settings, as_payload, check_joint_values
from .start import default_start
from .structure import Structure


@lru_cache(maxsize=32)
def _structure(urdf: str, source: str, end_effector: str | None, base: Base, joints: tuple[Any, ...]) -> Structure:
    return Structure(Description(urdf, source), end_effector, base, dict(joints))


class Robot:
    """An immutable mobile manipulator. Get one from `load`, and others from its `with_` methods."""

    _urdf: str
    _source: str
    _settings: Settings
    _structure: Structure

    def __init__(self, urdf: str, source: str, settings: Settings) -> None:
        structure = _structure(urdf, source, settings.end_effector, settings.base, tuple(settings.joints.items()))
        self.__dict__.update(_urdf=urdf, _source=source, _settings=settings, _structure=structure)
        for name, motor in (*settings.motors.items(), *settings.included_motors.items()):
            if structure.roles.get(name) in ("base", "wheel", "caster", "coupled"):
                cure = (
                    "Give it to the joint that it follows"
                    if structure.roles[name] == "coupled"
                    else "The base has its limits under [base]"
                )
                raise InputError(f'"{name}" is a {structure.roles[name]} joint, and takes no motor. {cure}.')
            if name not in structure.mounts:
                raise unknown_name("joint", name, structure.mounts, source)
            if ((kind := structure.mounts[name][2].kind) == "prismatic") != (motor.lead is not None):
                cure = "needs the lead of its screw, in metres a turn" if motor.lead is None else "takes no lead"
                raise InputError(f'the motor of the {kind} joint "{name}" {cure}.')
        for name, motor in settings.motors.items():
            try:
                _ = motor.machine
            except InputError as error:
                raise InputError(f'in the motor of "{name}": {error}') from None
        for body, moments in enumerate(self._moments):
            if settings.included_motors and not inertia.is_physical(moments):
                changed = [name for name in settings.included_motors if structure.mounts[name][0] == body]
                raise InputError(
                    f'link "{structure.link_of(body)}" would be left with an impossible inertia without the motor '
                    f"that it is said to include for {', '.join(changed)}. Check that motor, or give the bare link."
                )
        for link in {name for pair in settings.ignore_collisions for name in pair} - {"floor", "payload"}:
            if link not in structure.links:
                raise unknown_name("link", link, structure.links, source)
        self._pose(settings.start, structure.neutral)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Robot is immutable. Use its with_ methods to get a changed one.")

    def __reduce__(self) -> tuple[type, tuple[str, str, Settings]]:
        return Robot, (self._urdf, self._source, self._settings)

    def __repr__(self) -> str:
        return f"<Robot {self.name!r}: {self.drive} base, {len(self.joint_names)} joints, {self.total_mass:.4g} kg>"

    @property
    def name(self) -> str:
        return self._structure.description.name

    @cached_property
    def model(self) -> pin.Model:
        """A plain Pinocchio model with motors and payload in its inertias. Changing it changes no plan."""
        return self._model.copy()

    @property
    def joint_names(self) -> tuple[str, ...]:
        """The columns of `q` and `v`, in the order of `model`."""
        return tuple(joint.name for joint in self._structure.joints)

    @property
    def input_names(self) -> tuple[str, ...]:
        """The columns of `u`: all joints but those coupled to another."""
        return tuple(joint.name for joint in self._structure.driven)

    @property
    def roles(self) -> Mapping[str, str]:
        """For each movable joint: "base", "arm", "coupled", "locked", "wheel" or "caster"."""
        return MappingProxyType(self._structure.roles)

    @property
    def end_effector(self) -> str:
        return self._structure.end_effector

    @property
    def drive(self) -> str:
        return self._structure.chassis.drive

    @property
    def motors(self) -> Mapping[str, Motor]:
        given = self._settings.motors
        return MappingProxyType({name: given[name] for name in self.input_names if name in given})

    @property
    def motor_model(self) -> str:
        """Either "corrected", or "paper" for Lu and Wang's motor, whose heat is understated."""
        return self._settings.motor_model

    @property
    def payload(self) -> Payload:
        return self._settings.payload

    @property
    def total_mass(self) -> float:
        """kg, with the base, motors and payload."""
        return float(sum(moments[3, 3] for moments in self._moments))

    @property
    def start(self) -> Array:
        """The `q` from which plans start, unless they are given another."""
        return self._structure.expand(self._start)

    def tool_position(self, q: Array | None = None) -> Array:
        """Where the end effector is in the world, at `q` or at the start."""
        q = self.start if q is None else np.asarray(q, dtype=float)
        if q.shape != (len(self.joint_names),):
            raise InputError(f"q needs one value for each of {', '.join(self.joint_names)}.")
        data = self._model.createData()
        pin.forwardKinematics(self._model, data, q)
        return np.array(pin.updateFramePlacement(self._model, data, self._tool_frame).translation)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Every repair and assumption behind this robot."""
        notes = [*self._structure.notes, *self._scene.notes]
        if reason := self._default_start[1]:
            notes.append(f"The URDF's zero pose {reason}, so the robot starts in another. Set it under [start].")
        return (*notes, *motor_notes(self._settings, self.motors))

    def with_motors(self, motors: Mapping[str, Motor | None] | str) -> Robot:
        """Change the named joints' motors; None removes one. "fit" estimates one for each joint without."""
        if motors == "fit":
            arm = self._structure.driven[self._structure.base_body :]
            fitted = fit_motors([joint for joint in arm if joint.name not in self.motors], self.motors.values())
            return self._with(
                motors={**self._settings.motors, **fitted}, included_motors={**fitted, **self._settings.included_motors}
            )
        if not isinstance(motors, Mapping):
            raise InputError(f'motors must be "fit" or a mapping from joint names to motors, not {motors!r}.')
        return self._with(
            motors={name: motor for name, motor in {**self._settings.motors, **motors}.items() if motor is not None}
        )

    def with_payload(self, payload: Payload | float) -> Robot:
        """Carry this payload, or an iron ball of this many kilograms."""
        return self if as_payload(payload) == self.payload else self._with(payload=payload)

    def with_start(self, start: Mapping[str, float]) -> Robot:
        """Start with the named joints at these positions."""
        return self._with(start={**self._settings.start, **check_joint_values("start", start)})

    def _with(self, **changes: Any) -> Robot:
        return Robot(self._urdf, self._source, replace(self._settings, **changes))

    @cached_property
    def _moments(self) -> list[Array]:
        return body_moments(self._structure, self._settings, self.motors, (self.payload.mass, self.payload.inertia))

    @cached_property
    def _model(self) -> pin.Model:
        model = self._structure.build_model(self._moments)
        motors = [self.motors.get(name) for name in self.joint_names]
        model.armature = np.array([motor.armature if motor else 0.0 for motor in motors])
        model.rotorInertia = np.array([motor.body.rotor_inertia if motor else 0.0 for motor in motors])
        model.rotorGearRatio = np.array([motor.ratio if motor else 1.0 for motor in motors])
        limits = zip(motors, model.effortLimit, strict=True)
        strongest = [m.machine.peak_torque * m.ratio * m.gear_efficiency if m else e for m, e in limits]
        model.effortLimit = np.minimum(strongest, [self._effort_caps.get(name, np.inf) for name in self.joint_names])
        return model

    @cached_property
    def _tool_frame(self) -> int:
        return int(self._model.getFrameId(self.end_effector, pin.FrameType.BODY))

    @cached_property
    def _input_limits(self) -> Array:
        """The base's limits, each motor's peak torque at 20 °C, and the effort limit of other joints."""
        driven = self._structure.driven
        return np.array(
            [self.motors[j.name].machine.peak_torque if j.name in self.motors else j.effort for j in driven]
        )

    @cached_property
    def _effort_caps(self) -> dict[str, float]:
        """The user's own effort limits on joints that have a motor."""
        given = self._settings.joints.items()
        return {name: j.effort for name, j in given if name in self.motors and j.effort and j.effort_limits_motor}

    @cached_property
    def _braked(self) -> frozenset[str]:
        return frozenset(name for name, joint in self._settings.joints.items() if joint.brake)

    @cached_property
    def _speed_limits(self) -> Array:
        return np.array([joint.velocity for joint in self._structure.driven])

    @cached_property
    def _scene(self) -> Scene:
        radius = self.payload.ball_radius if self.payload.mass else 0.0
        return Scene.of(self._structure, radius, tuple(self._settings.ignore_collisions))

    @cached_property
    def _default_start(self) -> tuple[Array, str]:
        """It depends on neither motors nor payload, so that changing those does not move the start."""
        if set(self._settings.start) >= set(self.input_names[self._structure.base_body :]):
            return self._structure.neutral, ""
        return default_start(Scene.of(self._structure, 0.0, tuple(self._settings.ignore_collisions)))

    @cached_property
    def _start(self) -> Array:
        return self._pose(self._settings.start, self._default_start[0])

    def _values(self, values: Mapping[str, float], default: Array) -> Array:
        """A vector like z, with the named entries replaced."""
        z = default.copy()
        for name, value in values.items():
            if self.roles.get(name) == "locked":
                raise InputError(
                    f'"{name}" does not move "{self.end_effector}", and is locked. '
                    "Set its position with locked under [joints]."
                )
            if name not in self.joint_names:
                raise unknown_name("moving joint", name, self.input_names, self._source)
            if name in self.input_names:
                z[self.input_names.index(name)] = value
            elif (leader := self._structure.joints[self.joint_names.index(name)].leader) and leader[0] not in values:
                raise InputError(f'"{name}" follows "{leader[0]}". Give a value for that joint instead.')
        return z

    def _pose(self, positions: Mapping[str, float], default: Array) -> Array:
        z = self._values(positions, default)
        for joint, value in zip(self._structure.driven, z, strict=True):
            if not joint.lower - 1e-6 <= value <= joint.upper + 1e-6:
                raise InputError(
                    f'"{joint.name}" cannot be at {value:g}: its limits are {joint.lower:g} to {joint.upper:g} '
                    f"{'m' if joint.prismatic else 'rad'}."
                )
        return z
