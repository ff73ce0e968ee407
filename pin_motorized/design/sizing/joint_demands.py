"""The torques and speeds required of each joint, as linear functions of the actuators' masses and inertias."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pinocchio as pin

from ...errors import Array
from ...motor.base import Motor
from ...motor.thermal import Thermal
from ...planning.collocation import scheme
from ...planning.query import Query
from ...planning.trajectory import Trajectory
from ...planning.verification.quadrature import Quadrature
from ...robot import inertia
from ...robot.joint_loads import Signs
from ...robot.numeric_dynamics import NumericDynamics
from ...robot.robot_system import RobotSystem
from ...robot.structure import actuation
from ...robot.structure.kinematic_tree import Structure
from ...scalar_math import Scalar


@dataclass(frozen=True, eq=False)
class Demand:
    """What one motion or rated case requires of one joint: samples of its load, on the link's side of the gear.

    Attributes:
        where: the case's name for the user, such as "task 1" or "rated speed".
        force: the joint's torque or force in N·m or N, with the actuators that the system has.
        influence: for each sample, the derivative of that force by each entry of the system's `bodies`.
        speed, acceleration: the joint's, in rad or m and seconds.
        sign: the direction of the motion, against which friction acts; None for a plan with smoothed losses.
        heated: whether the winding temperature is limited.
        usable: the fraction of its peak limits that the joint may use.
        steady: the indices of the samples that must be borne continuously: at rest or, if `creeping`, at low speed.
        seconds: each sample's duration in one cycle of a motion; None for a rated case.
        waiting_times: the most seconds by which each sample may last longer.
        first_rest: the index of the first sample at rest. Those come last.
        hours: the life that the joint's gear must have.
        span: the duration in seconds of a demand that is a single sample.
        driving: the `steady` samples are of a wheel that drives on, which no brake relieves.
    """

    where: str
    force: Array
    influence: Array
    speed: Array
    acceleration: Array
    sign: Array | None
    thermal: Thermal
    heated: bool
    usable: float = 1.0
    steady: Array = field(default_factory=lambda: np.zeros(0, int))
    creeping: bool = False
    seconds: Array | None = None
    waiting_times: Array = field(default_factory=lambda: np.zeros(0))
    first_rest: int = 0
    hours: float | None = None
    span: float = math.inf
    driving: bool = False


Demands = dict[str, list[Demand]]
"""The demands on each joint, by its name."""


def arm_joints(system: RobotSystem) -> tuple[str, ...]:
    """The names of the independent joints, without the coordinates of a mobile base."""
    return system.input_names[system.structure.base_body :]


def sized_joints(system: RobotSystem) -> tuple[str, ...]:
    """The names of all that can have an actuator: the `arm_joints`, and then the driven wheels."""
    return system.actuator_names[system.structure.base_body :]


def body_values(motor: Motor | None) -> list[Scalar]:
    """An actuator's mass in kg and its axial and transverse inertia in kg·m², with its gear; zeros for None.

    These are all that the other joints' loads depend on.
    """
    body = motor and motor.mounted
    return [body.mass, body.axial_inertia, body.transverse_inertia] if body else [0.0] * 3


def bodies(system: RobotSystem) -> Array:
    """The `body_values` of the actuators of all `sized_joints`, concatenated into one vector."""
    return np.array([value for name in sized_joints(system) for value in body_values(system.motors.get(name))])


def unit_moments(structure: Structure, name: str) -> Array:
    """The 4×4 second-moment matrix that one unit of each of an actuator's `body_values` adds to its carrying body."""
    _, pose, joint = structure.mounts[name]
    return np.array(
        [inertia.symmetric_body(mass, axial, across, pose, joint.axis) for mass, axial, across in np.eye(3)]
    )


@lru_cache(maxsize=8)
def unit_bodies(structure: Structure, gravity: tuple[float, ...]) -> list[NumericDynamics]:
    """For each entry of `bodies`, the dynamics of a robot that is massless except for one unit of that entry.

    Inverse dynamics is linear in inertias, so these give the derivatives of the joint forces.
    """
    units = []
    for joint in structure.actuators[structure.base_body :]:
        for unit in unit_moments(structure, joint.name):
            moments = [np.zeros((4, 4))] * len(structure.moments)
            moments[structure.mounts[joint.name][0]] = unit
            model = structure.build_model(moments, frames=False)
            model.gravity = pin.Motion(np.array(gravity), np.zeros(3))
            units.append(NumericDynamics(structure, model, springs=False))
    return units


def influences(system: RobotSystem, z: Array, v: Array, a: Array) -> Array:
    """The derivatives of the arm's inverse dynamics by the `bodies`, indexed by sample, coordinate and entry."""
    units = unit_bodies(system.structure, tuple(system.gravity))
    on_arm = 3 * len(arm_joints(system))  # a wheel's actuator loads no joint of the arm
    return np.stack([unit.forces(z, v, a) if n < on_arm else 0 * z for n, unit in enumerate(units)], axis=2)


def link_forces(system: RobotSystem, z: Array, v: Array, a: Array, signs: Signs) -> Array:
    """Each joint's torque or force on the link's side of its gear, in N·m or N, by sample and coordinate.

    It is the inverse dynamics plus each joint's own friction and damping, without the inertia of motors' rotors.
    """
    each = actuation.drag(system.structure, v.T, actuation.exact(signs))
    drags = np.array([np.broadcast_to(drag, len(z)) for drag in each]).T
    motorized = [name in system.motors for name in system.input_names]
    rotors = system.model.armature[system.structure.independent] * motorized
    return np.asarray(system.dynamics.forces(z, v, a) + drags - rotors * a)


class MotionSamples:
    """A trajectory's collocation or quadrature points, followed by each rest with each payload that is held there.

    Attributes:
        state: z, v and a, with a row for each sample.
        signs: each coordinate's direction of motion; None for a plan with smoothed losses.
        carriers: the robot with its payload and its force, and a mask of the samples that are its own.
    """

    def __init__(self, query: Query, motion: Trajectory) -> None:
        if motion.continuous:
            at = Quadrature(query, motion)
            intervals, z, v, a, seconds = at.intervals, at.z, at.v, at.a, at.seconds
        else:
            intervals, z, v, a = motion.within(scheme(motion.degree).collocated())
            seconds = np.outer(np.diff(motion.t), scheme(motion.degree).weights).ravel()
        self.query, self._held = query, [(rest, load) for rest in query.rests for load in rest.systems]
        poses = motion.z[np.r_[0, motion.arrivals][[rest.after_legs for rest, _ in self._held]]]
        self.state = np.r_[z, poses], np.r_[v, 0 * poses], np.r_[a, 0 * poses]
        self.signs = None if (signs := query.signs(motion, intervals, v)) is None else np.r_[signs, 0 * poses]
        self._seconds = np.r_[seconds, np.zeros(len(poses) - 1), query.task.thermal.pause(motion.t[-1])]
        systems = [*(query.legs[number].system for number in motion.legs[intervals]), *(load for _, load in self._held)]
        self.carriers = {carrier: np.array([each is carrier for each in systems]) for carrier in dict.fromkeys(systems)}

    def demand(self, where: str, heated: bool, columns: Sequence[Array], sign: Array | None) -> Demand:
        """What this motion requires of one joint: its load at each sample, and for how long each lasts.

        `columns` are the `Demand`'s force, influence, speed and acceleration, and end with a row for each sample of
        this motion. Rows before those last no time, and count only as peaks. The other arguments are the `Demand`'s.
        """
        (force, influence, speed, acceleration), task = columns, self.query.task
        first, waiting_times = len(force) - len(self._held), np.zeros(len(force))
        for rest in self.query.rests:  # a waiting time counts with the larger of its loads
            own = first + np.flatnonzero([each is rest for each, _ in self._held])
            waiting_times[own[np.abs(force[own]).argmax()]] = rest.stay or 0.0
        return Demand(
            *(where, force, influence, speed, acceleration, sign, task.thermal, heated),
            usable=1 - task.torque_margin,
            steady=first + np.flatnonzero([rest.stay is None for rest, _ in self._held]),
            seconds=np.r_[np.zeros(len(force) - len(self._seconds)), self._seconds],
            waiting_times=waiting_times,
            first_rest=first,
            hours=task.life_hours,
        )


def arm_demands(samples: MotionSamples, where: str, heated: bool, swappable: bool = True) -> Demands:
    """The `Demand` of a sampled motion on each arm joint.

    Unless `swappable`, the influences are zero, which is quicker but holds only for the system's own actuators.
    """
    system, (z, v, a), signs = samples.query.system, samples.state, samples.signs
    forces = np.zeros_like(z)
    for carrier, own in samples.carriers.items():
        forces[own] = link_forces(carrier, z[own], v[own], a[own], None if signs is None else signs[own])
    effects = influences(system, z, v, a) if swappable else np.zeros((*z.shape, len(bodies(system))))
    demands = {}
    for index, name in enumerate(arm_joints(system), system.structure.base_body):
        columns = [values[:, index] for values in (forces, effects, v, a)]
        demands[name] = [samples.demand(where, heated, columns, None if signs is None else signs[:, index])]
    return demands


def merged(*each: Demands) -> Demands:
    """Concatenate several sets of demands joint by joint, for the joints of any of them."""
    names = dict.fromkeys(name for demands in each for name in demands)
    return {name: [demand for demands in each for demand in demands.get(name, ())] for name in names}
