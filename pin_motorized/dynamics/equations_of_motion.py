"""A robot's equations of motion in its independent coordinates, from either backend."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import casadi as ca

from ..errors import InputError, check_choice
from ..motor.base import Motor
from ..robot.mounted_inertias import PAYLOAD_VALUES, armatures, body_moments
from ..robot.numeric_dynamics import ToolForces, tool_pairs
from ..robot.robot_system import RobotSystem
from ..robot.structure import actuation
from ..robot.structure.actuation import Laws
from ..scalar_math import symbols
from . import pinocchio_casadi
from .backend import Backend, Placement, Tree, solve_affine
from .rnea_aba import BuiltinBackend

BACKENDS = ("pinocchio.casadi", "builtin")
_LEAST_SPAN = 1e-9
"""Metres that keep the distance between two grip points differentiable where they meet."""
_SLIP_DECAY = 50.0
"""Rate in 1/s at which a differential drive's numerical side slip decays (Baumgarte stabilisation)."""


def choose_backend(name: str = "auto") -> str:
    """Resolve a backend name to "pinocchio.casadi" or "builtin". "auto" prefers the first, if it can be imported."""
    check_choice("dynamics", name, ("auto", *BACKENDS))
    if name == "builtin":
        return name
    if pinocchio_casadi.module() is not None:
        return "pinocchio.casadi"
    if name != "auto":
        raise InputError(
            "pinocchio.casadi cannot be imported: the PyPI wheels do not have it. "
            "Build it with `pin-motorized build-casadi`, or install Pinocchio from conda-forge."
        )
    return "builtin"


class Dynamics:
    """A robot's kinematics and its forward and inverse dynamics, as CasADi expressions.

    `z`, `v` and `a` are the positions, velocities and accelerations of the independent coordinates, and `u` holds the
    actuator inputs. `laws` gives each coordinate's friction law; None smooths the friction.

    `motors`, `tool_load` and `gravity` replace those of the system, and may hold symbols. `tool_load` is as the
    system's own, but may end after the payloads or after the external forces.
    """

    def __init__(
        self,
        system: RobotSystem,
        backend: str = "auto",
        motors: Mapping[str, Motor] | None = None,
        tool_load: ca.SX | None = None,
        gravity: ca.SX | None = None,
    ) -> None:
        self.structure = structure = system.structure
        self.motors = system.motors if motors is None else motors
        values = list(system.tool_load) if tool_load is None else ca.vertsplit(tool_load)
        count = len(structure.tools)
        payloads, rest = values[: count * PAYLOAD_VALUES], values[count * PAYLOAD_VALUES :]
        vectors = [ca.sparsify(ca.SX(ca.vertcat(*rest[3 * n : 3 * n + 3]))) for n in range(3 * count)]
        squeezes = [ca.sparsify(ca.SX(value)) for value in rest[9 * count :]]
        self._forces = ToolForces(vectors[:count], vectors[count : 2 * count], vectors[2 * count :], squeezes)
        mounted = [self.motors.get(joint.name) for joint in structure.joints]
        gyroscopic = system.settings.rotor_model == "gyroscopic"
        self.tree = Tree(
            model=system.model,
            joints=structure.joints,
            moments=body_moments(structure, system.settings, self.motors, payloads),
            armature=armatures(structure, self.motors),
            spin=[motor.ratio * motor.mounted.rotor_inertia if motor and gyroscopic else 0.0 for motor in mounted],
            gravity=ca.SX(ca.DM(system.gravity)) if gravity is None else gravity,
        )
        self.backend: Backend = (
            BuiltinBackend(self.tree)
            if choose_backend(backend) == "builtin"
            else pinocchio_casadi.PinocchioBackend(self.tree)
        )
        self._coupling = ca.sparsify(ca.DM(structure.coupling))

    def _positions(self, z: ca.SX) -> ca.SX:
        """The positions q of all joints, coupled ones included, for the independent coordinates `z`."""
        return self._coupling @ z + self.structure.offset

    def _velocities(self, v: ca.SX) -> ca.SX:
        """The velocities of all joints, with a mobile base's x and y velocity set to zero.

        Forces do not depend on those two, and leaving them out shortens every derivative.
        """
        translations = 2 if self.structure.mobile else 0
        return self._coupling @ ca.vertcat(ca.SX.zeros(translations), v[translations:])

    def placements(self, z: ca.SX) -> list[Placement]:
        """The placement of every body in the world frame, beginning with the world itself."""
        return self.backend.placements(self._positions(z))

    def tools(self, z: ca.SX) -> list[Placement]:
        """Each tool's rotation and position in the world frame, for the independent coordinates `z`."""
        return self.tools_at(self._positions(z))

    def tools_at(self, q: ca.SX) -> list[Placement]:
        """Each tool's rotation and position in the world frame, for the positions `q` of all joints."""
        bodies = self.backend.placements(q)
        on_bodies = ((*bodies[tool.body], tool.pose) for tool in self.structure.tools)
        return [(rotation @ pose[:3, :3], position + rotation @ pose[:3, 3]) for rotation, position, pose in on_bodies]

    @cached_property
    def _traced_rnea(self) -> ca.Function:
        """The backend's RNEA as a CasADi function of (q, v, a), with the motors' and tool load's symbols left free.

        Calling it with other symbols is ten times as quick as tracing the algorithm again.
        """
        state = symbols(len(self.tree.joints), "q v a")
        forces, wrenches = self.backend.rnea(*state)
        return ca.Function("rnea", state, [forces, *wrenches], {"allow_free": True})

    def _rnea(self, z: ca.SX, v: ca.SX, a: ca.SX) -> list[ca.SX]:
        """Inverse dynamics of the whole tree: a list of the joint forces, followed by the wrench on each body."""
        return list(self._traced_rnea.call([self._positions(z), self._velocities(v), self._coupling @ a]))

    def forces(self, z: ca.SX, v: ca.SX, a: ca.SX) -> ca.SX:
        """Inverse dynamics: the generalized forces that the actuators must supply for this motion.

        Springs and the forces on the tools are included; damping and friction are not. The base's forces are in the
        world
        frame.
        """
        return self._coupling.T @ self._rnea(z, v, a)[0] - self._external_forces(z)

    def _external_forces(self, z: ca.SX) -> ca.SX:
        """The generalized forces that the springs and the `ToolForces` exert on each coordinate.

        Each of the latter is the gradient of the work that it does.
        """
        springs = ca.vertcat(*actuation.spring_forces(self.structure, ca.vertsplit(z)))
        if not any(value.nnz() for values in self._forces for value in values):
            return springs
        pose, work = ca.SX.sym("pose", z.numel()), ca.SX(0)
        tools = self.tools(pose)
        for (rotation, position), force, shift in zip(tools, *self._forces[:2], strict=True):
            work += ca.dot(position, force) if force.nnz() else 0
            work += ca.dot(rotation @ shift, self.tree.gravity) if shift.nnz() else 0
        for (first, second), squeeze in zip(tool_pairs(self.structure), self._forces.squeezes, strict=False):
            grips = [tools[n][1] + tools[n][0] @ self._forces.grip_points[n] for n in (first, second)]
            work += squeeze * ca.sqrt(ca.sumsqr(grips[0] - grips[1]) + _LEAST_SPAN**2)
        return springs + ca.substitute(ca.gradient(work, pose), pose, z)

    def ground_wrench(self, z: ca.SX, v: ca.SX, a: ca.SX) -> ca.SX:
        """The wrench (force in N, moment in N·m) that the floor applies to a mobile base, in the base's frame.

        What two hands pass to each other through an object does not reach the floor.
        """
        wrench = self._rnea(z, v, a)[self.structure.base_body]
        for tool, force in enumerate(self._forces.external):
            if force.nnz():
                rotation, origin = self.placements(z)[self.structure.base_body]
                moment = ca.cross(self.tools(z)[tool][1] - origin, force)
                wrench -= ca.vertcat(rotation.T @ force, rotation.T @ moment)
        return wrench

    def inputs(self, z: ca.SX, v: ca.SX, a: ca.SX, laws: Laws = None) -> ca.SX:
        """The actuator inputs u that produce this motion, with friction and transmission losses."""
        return self.inputs_for(z, v, self.forces(z, v, a), laws)

    def inputs_for(self, z: ca.SX, v: ca.SX, forces: ca.SX, laws: Laws = None) -> ca.SX:
        """The actuator inputs u that deliver these generalized forces, after friction and transmission losses."""
        z, v, forces = map(ca.vertsplit, (z, v, forces))
        return ca.vertcat(*actuation.inputs_for(self.structure, self.motors, z, v, forces, laws))

    def forces_from(self, z: ca.SX, v: ca.SX, u: ca.SX, laws: Laws = None) -> ca.SX:
        """The generalized forces that the inputs `u` deliver, after friction and transmission losses."""
        z, v, u = map(ca.vertsplit, (z, v, u))
        return ca.vertcat(*actuation.forces_from(self.structure, self.motors, z, v, u, laws))

    def free_accelerations(self, z: ca.SX, v: ca.SX, forces: ca.SX) -> ca.SX:
        """Forward dynamics: the accelerations under these generalized forces, with no constraint on side slip."""
        if self._coupling.is_square():
            return self.backend.aba(self._positions(z), self._velocities(v), forces + self._external_forces(z))
        a = ca.SX.sym("a", z.numel())
        return solve_affine(self.forces(z, v, a) - forces, a)

    def accelerations(self, z: ca.SX, v: ca.SX, u: ca.SX, laws: Laws = None) -> ca.SX:
        """Forward dynamics: the accelerations under the actuator inputs `u`, with friction and transmission losses.

        For a differential drive, `u[1]` is replaced by the side force that keeps the axle from slipping. `z` and `v`
        must be plain symbols.
        """
        if self.structure.chassis.drive != "differential":
            return self.free_accelerations(z, v, self.forces_from(z, v, u, laws))
        side = ca.SX.sym("side")
        a = self.free_accelerations(z, v, self.forces_from(z, v, ca.vertcat(u[0], side, u[2:]), laws))
        slip = actuation.axle_velocity(self.structure, ca.vertsplit(z), ca.vertsplit(v))[1]
        response = ca.substitute(ca.jtimes(a, side, ca.SX(1)), side, ca.SX(0))
        a = ca.substitute(a, side, ca.SX(0))
        excess = ca.jtimes(slip, z, v) + ca.jtimes(slip, v, a) + _SLIP_DECAY * slip
        return a - response * (excess / ca.jtimes(slip, v, response))
