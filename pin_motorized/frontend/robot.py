"""The public `Robot` class, an immutable wrapper of a `RobotSystem`, and its export to URDF or MJCF."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pinocchio as pin

from ..dynamics.differentiable import DifferentiableModel
from ..errors import Array, InputError, check_type
from ..formats.robot_export import write_robot
from ..formats.wheeled_mjcf import write_wheeled_robot
from ..motor.base import Motor
from ..motor.thermal import Thermal
from ..robot import named_values as robot_values
from ..robot.battery.pack import Battery
from ..robot.collision.geometry_models import build_collision_model, build_visual_model
from ..robot.robot_system import RobotSystem
from ..robot.settings import NO_WHEELS, Payload, Payloads, Settings, Wheel, check_payloads
from ..robot.structure.kinematic_tree import Structure


class Robot:
    """An immutable mobile manipulator. Get one from `load`, and others from its `with_` methods."""

    _system: RobotSystem

    def __init__(self, urdf: str, source: str, settings: Settings) -> None:
        object.__setattr__(self, "_system", RobotSystem(urdf, source, settings))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Robot is immutable. Use its with_ methods to get a changed one.")

    def __reduce__(self) -> tuple[type, tuple[str, str, Settings]]:
        return Robot, (self._system.urdf, self._system.source, self._system.settings)

    def __repr__(self) -> str:
        return f"<Robot {self.name!r}: {self.drive} base, {len(self.joint_names)} joints, {self.total_mass:.4g} kg>"

    @property
    def name(self) -> str:
        """The robot's name in its URDF."""
        return self._structure.description.name

    @cached_property
    def model(self) -> pin.Model:
        """A plain Pinocchio model with motors and payload in its inertias. Changing it changes no plan."""
        return self._system.model.copy()

    @cached_property
    def collision_model(self) -> pin.GeometryModel:
        """The collision shapes of `model`, its payload and the floor, with the pairs that plans are checked for."""
        return build_collision_model(self._system.scene, self._system.model)

    @cached_property
    def visual_model(self) -> pin.GeometryModel:
        """The visual shapes of `model` and its payload, for Pinocchio's viewers."""
        return build_visual_model(self._structure, self._system.payloads, self._system.model)

    @property
    def joint_names(self) -> tuple[str, ...]:
        """The names of the moving joints, which are the columns of `q` and `v`, in the order of `model`."""
        return self._system.joint_names

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of the joints that have an input, which are the columns of `u`: all but coupled joints."""
        return self._system.input_names

    @property
    def roles(self) -> Mapping[str, str]:
        """The role of each movable joint, by name: "base", "arm", "coupled", "locked", "wheel" or "caster"."""
        return MappingProxyType(self._structure.roles)

    @property
    def end_effector(self) -> str:
        """The name of the first of the `tools`, which goals refer to unless they name another."""
        return self._system.end_effector

    @property
    def tools(self) -> tuple[str, ...]:
        """The names of all links that were given as `end_effector`."""
        return tuple(self._structure.tool_names)

    @property
    def drive(self) -> str:
        """The kind of base: "holonomic", "differential" or "fixed"."""
        return self._system.drive

    @property
    def layout(self) -> str:
        """The layout of the base's wheels, as in `Base`; "none" if they are not modelled."""
        return self._structure.wheel_set.layout if self._structure.wheel_set else NO_WHEELS

    @property
    def wheels(self) -> Mapping[str, Wheel]:
        """The driven wheels and then the casters, by name, with the values that plans use."""
        found = self._structure.wheel_set
        return MappingProxyType({wheel.name: wheel for wheel in (*found.driven, *found.casters)} if found else {})

    @property
    def motors(self) -> Mapping[str, Motor]:
        """The motors of the moving joints and the driven wheels, by joint name."""
        return MappingProxyType(dict(self._system.motors))

    @property
    def motor_model(self) -> str:
        """The motor model in use: "corrected", or "paper" for Lu and Wang's, whose heat is understated."""
        return self._system.settings.motor_model

    @property
    def payload(self) -> Payload:
        """The payload on the first tool. Its mass is zero if there is none."""
        return self._system.payloads[0]

    @property
    def payloads(self) -> Mapping[str, Payload]:
        """The payload of each tool, by its name."""
        return MappingProxyType(dict(zip(self.tools, self._system.payloads, strict=True)))

    @property
    def battery(self) -> Battery | None:
        """The battery as it was given; None if it has none."""
        return self._system.settings.battery

    @property
    def total_mass(self) -> float:
        """The mass of the whole robot in kg, with its base, motors, battery and payload."""
        return float(sum(moments[3, 3] for moments in self._system.moments))

    @property
    def start(self) -> Array:
        """The configuration `q` from which plans start, unless they are given another."""
        return self._structure.expand(self._system.start)

    def tool_position(self, q: Array | None = None, tool: str | None = None) -> Array:
        """A tool's position in the world frame, in metres, at `q` or else at the start; by default the first tool's."""
        q = self.start if q is None else np.asarray(q, dtype=float)
        if q.shape != (len(self.joint_names),):
            raise InputError(f"q needs one value for each of {', '.join(self.joint_names)}.")
        return self._system.tool_position(q, self._structure.tool_index(tool))

    @property
    def notes(self) -> tuple[str, ...]:
        """A note for each assumption and each repair that was made in loading this robot."""
        return self._system.notes

    def with_motors(self, motors: Mapping[str, Motor | None] | str) -> Robot:
        """A copy with the named joints' motors replaced; None removes one.

        "fit" estimates a motor for each arm joint that has none.
        """
        return as_robot(self._system.with_motors(motors))

    def with_payload(self, payload: Payloads) -> Robot:
        """A copy that carries this payload, or an iron ball of this many kilograms; or each of a list on its tool."""
        return (
            self
            if (system := self._system.with_payload(check_payloads("payload", payload))) is self._system
            else as_robot(system)
        )

    def with_battery(self, battery: Battery | None) -> Robot:
        """A copy with this battery, or with none."""
        return as_robot(self._system.changed(battery=battery))

    def with_start(self, start: Mapping[str, float]) -> Robot:
        """A copy that starts with the named joints at these positions, in rad or m."""
        return as_robot(self._system.with_start(start))

    @property
    def values(self) -> Mapping[str, float]:
        """The numeric parameters of its motors, gears and payload, by the names that `with_values` takes."""
        return MappingProxyType(robot_values.all_values(self._system))

    def with_values(self, values: Mapping[str, float]) -> Robot:
        """A copy with `values` changed by name, such as "elbow.gear_ratio", "elbow.gear.friction" or "payload.mass"."""
        return as_robot(robot_values.with_values(self._system, values))

    def dynamics(
        self,
        free: str | Sequence[str] | None = None,
        *,
        backend: str = "auto",
        rotor_model: str | None = None,
        thermal: Thermal | None = None,
        exact_friction: bool = False,
    ) -> DifferentiableModel:
        """Build the robot's dynamics and motor models as CasADi functions, with some of its `values` as symbols.

        Args:
            free: the names of the values that are symbols. By default the paper's β: the dimensions of each motor that
                has a geometry.
            backend: "auto", "pinocchio.casadi" or "builtin".
            rotor_model: "armature" or "gyroscopic", in place of the robot's own.
            thermal: the cooling for which torque limits and losses hold; the default one if None.
            exact_friction: friction and gear loss jump where a joint reverses, as in verification. By default they
                are smoothed below 0.1 rad/s or 0.02 m/s, which a solver needs.
        """
        system = self._system if rotor_model is None else self._system.changed(rotor_model=rotor_model)
        return DifferentiableModel(system, free, backend, Thermal() if thermal is None else thermal, exact_friction)

    @property
    def _structure(self) -> Structure:
        return self._system.structure


def export(robot: Robot, path: str | PathLike[str], *, wheels: bool = False) -> None:
    """Write the robot to a URDF file (`.urdf`) or an MJCF file (`.xml` or `.mjcf`).

    Only MJCF can carry the armature and springs. Both have linear damping, which equals a gear's at 1 rad/s of its
    output. With `wheels`, the MJCF has a free base that stands on a floor, on its driven wheels and casters.
    """
    check_type("wheels", wheels, bool, "true or false")
    (write_wheeled_robot if wheels else write_robot)(system_of(robot), Path(path))


def as_robot(system: RobotSystem) -> Robot:
    """Wrap an existing `RobotSystem` in the public `Robot` class."""
    robot = object.__new__(Robot)
    object.__setattr__(robot, "_system", system)
    return robot


def system_of(robot: Robot, name: str = "the robot") -> RobotSystem:
    """The `RobotSystem` inside a public `Robot`. Anything else raises an `InputError` that calls it `name`."""
    check_type(name, robot, Robot, "a Robot, as pm.load gives it")
    return robot._system
