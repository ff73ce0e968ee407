"""Numeric inverse dynamics and tipping margins by plain Pinocchio, independent of the solver's kernels."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pinocchio as pin

from ..errors import Array
from ..motor.base import Motor
from . import inertia
from .structure import actuation
from .structure.kinematic_tree import Structure


class ToolForces(NamedTuple):
    """What acts on the tools beside their payloads' inertia, as numbers or as CasADi symbols.

    Attributes:
        external: for each tool, the force of the surroundings on it, in N in the world frame.
        weight_shifts: for each tool, its payload's mass times the `weight_shift` of a `SharedPayload`, in kg·m.
        grip_points: for each tool, where it squeezes, in its own frame.
        squeezes: for each of the `tool_pairs`, the newtons with which the two press on an object between them.
    """

    external: Any
    weight_shifts: Any
    grip_points: Any
    squeezes: Any


def tool_pairs(structure: Structure) -> list[tuple[int, int]]:
    """The indices of each two tools, in the order of the `squeezes`."""
    return list(itertools.combinations(range(len(structure.tools)), 2))


class NumericDynamics:
    """Evaluates the dynamics of a Pinocchio model in the independent coordinates z.

    The model's configuration is q = `map` @ z + `offset`. Arguments have a row for each instant.
    """

    def __init__(
        self,
        structure: Structure,
        model: pin.Model,
        rotor_map: Array | None = None,
        forces: ToolForces | None = None,
        springs: bool = True,
    ) -> None:
        """`rotor_map` is the matrix G of a `rotor_model`."""
        self._sprung = structure if springs and structure.sprung else None
        self._forces = forces if forces and any(map(np.any, forces)) else None
        self._pairs = tool_pairs(structure)
        self._tools = [
            (tool.body if rotor_map is None else model.getJointId(f"joint {tool.body - 1}"), tool.pose)
            for tool in structure.tools
        ]
        self.model, self._chassis = model, structure.chassis
        if rotor_map is None:
            rotor_map = np.eye(model.nv)
        self.map, self.offset = rotor_map @ structure.coupling, rotor_map @ structure.offset

    def _rnea_arguments(self, z: Array, v: Array, a: Array) -> Iterator[tuple[Any, ...]]:
        """For each instant, the arguments of `pin.rnea` after model and data: q, v, a and any external wrenches."""
        states = zip(z @ self.map.T + self.offset, v @ self.map.T, a @ self.map.T, strict=True)
        return map(self._with_wrenches, states) if self._forces else states

    def _with_wrenches(self, state: tuple[Array, Array, Array]) -> tuple[Any, ...]:
        """Append to (q, v, a) the wrenches of the `ToolForces`, in the joints' frames."""
        assert self._forces is not None
        data, wrenches = self._placements, [pin.Force.Zero()] * self.model.njoints
        pin.forwardKinematics(self.model, data, state[0])
        (forces, shifts, points, squeezes), tools = (
            self._forces,
            [data.oMi[j].homogeneous @ at for j, at in self._tools],
        )
        grips = [tool[:3, :3] @ point + tool[:3, 3] for tool, point in zip(tools, points, strict=True)]
        presses = np.zeros_like(forces)
        for (first, second), squeeze in zip(self._pairs, squeezes, strict=True):
            if squeeze:
                outwards = grips[first] - grips[second]
                presses[[first, second]] = np.outer([squeeze, -squeeze], outwards / np.linalg.norm(outwards))
        for (joint, pose), force, press, shift, point in zip(self._tools, forces, presses, shifts, points, strict=True):
            local, pressed, gravity = np.array([force, press, self.model.gravity.linear]) @ data.oMi[joint].rotation
            moment = pin.skew(pose[:3, :3] @ point) @ pressed + pin.skew(pose[:3, :3] @ shift) @ gravity
            wrenches[joint] = pin.Force(local + pressed, pin.skew(pose[:3, 3]) @ (local + pressed) + moment)
        return *state, wrenches

    @cached_property
    def _placements(self) -> pin.Data:
        return self.model.createData()

    def spring_forces(self, z: Array) -> Array | float:
        """The generalized forces that the joints' springs exert on z; 0.0 if there are none."""
        return np.array(actuation.spring_forces(self._sprung, z.T)).T if self._sprung else 0.0

    def forces(self, z: Array, v: Array, a: Array) -> Array:
        """Inverse dynamics: the generalized forces on z that a motion needs, in N·m or N.

        What the springs supply is subtracted. Damping and friction are left out.
        """
        model, data = self.model, self.model.createData()
        rigid = np.array([pin.rnea(model, data, *state) for state in self._rnea_arguments(z, v, a)]).reshape(len(z), -1)
        return np.asarray(rigid @ self.map - self.spring_forces(z))

    def mass_matrices(self, z: Array) -> Array:
        """The joint-space inertia matrix M(z) at each instant."""
        model, data = self.model, self.model.createData()
        configurations = z @ self.map.T + self.offset
        full = np.array([pin.crba(model, data, q) for q in configurations]).reshape(len(z), model.nv, model.nv)
        return self.map.T @ full @ self.map

    def forces_and_wrenches(self, z: Array, v: Array, a: Array) -> tuple[Array, Array]:
        """The inverse dynamics `forces`, and the floor's wrench on a mobile base, in one pass.

        A wrench is a force in N and a moment in N·m, in the base frame.
        """
        model, data = self.model, self.model.createData()
        forces, wrenches = np.empty((len(z), model.nv)), np.empty((len(z), 6))
        on_base = data.f[3].vector  # a view, which each call of rnea updates
        for row, state in enumerate(self._rnea_arguments(z, v, a)):
            forces[row] = pin.rnea(model, data, *state)
            wrenches[row] = on_base
        return forces @ self.map - self.spring_forces(z), wrenches

    def tipping_margins(self, z: Array, v: Array, a: Array) -> Array:
        """How far the zero-moment point is inside the footprint at each instant, in metres; negative if it tips."""
        return self._chassis.margins(zero_moment_points(self.forces_and_wrenches(z, v, a)[1]))

    def resting_margin(self, z: Array) -> float:
        """The tipping margin, in metres, at rest in the one configuration `z`."""
        return float(self.tipping_margins(z[None], 0 * z[None], 0 * z[None])[0])

    def holding_forces(self, z: Array) -> Array:
        """The generalized forces, in N·m or N, that hold the robot at rest in the one configuration `z`."""
        return np.asarray(self.forces(z[None], 0 * z[None], 0 * z[None])[0])


def zero_moment_points(wrenches: Array) -> Array:
    """The (x, y) in metres at which each of the floor's wrenches acts; far away where the floor would have to pull."""
    load, moments = wrenches[:, 2:3], wrenches[:, [4, 3]] * [-1.0, 1.0]
    return np.where(load > 0, moments / np.maximum(load, 1e-9), 1e3)


def rotor_model(
    structure: Structure, source: pin.Model, bodies: Sequence[Array], motors: Mapping[str, Motor]
) -> tuple[pin.Model, Array]:
    """Build the gyroscopic Pinocchio model, with a revolute joint for each rotor, and the G with q_full = G q.

    The robot's forces are Gᵀ rnea(G q, G v, G a). Each rotor is a massless disc with its axial inertia, which is
    subtracted from its parent body.
    """
    joints = structure.joints
    model, rows, ids = pin.Model(), [], [0]
    moments, armature = [bodies[0]], []
    for index, joint in enumerate(joints):
        parent, placement, unit = ids[joint.parent], pin.SE3(joint.placement), np.eye(len(joints))[index]
        if motor := motors.get(joint.name):
            spin = motor.mounted.rotor_inertia
            model.addJoint(parent, pin.JointModelRevoluteUnaligned(joint.axis), placement, f"rotor {index}")
            moments.append(inertia.symmetric_body(0.0, spin, spin / 2, np.eye(4), joint.axis))
            moments[parent] = moments[parent] - inertia.moved(moments[-1], joint.placement)
            rows.append(motor.ratio * unit)
        ids.append(model.addJoint(parent, source.joints[index + 1], placement, f"joint {index}"))
        moments.append(bodies[index + 1])
        rows.append(unit)
        armature += [0.0, 0.0] if motor else [joint.armature]
    for index, body in enumerate(moments):
        model.inertias[index] = inertia.to_pinocchio(body)
    model.armature, model.gravity = np.array(armature), source.gravity
    return model, np.array(rows)
