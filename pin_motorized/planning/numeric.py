"""Numbers about a motion, from stock Pinocchio. The solver's kernels use none of this."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import pinocchio as pin

from ..errors import Array
from ..motor.thermal import Thermal
from ..robot import actuation
from ..robot.robot import Robot
from ..robot.rotors import rotor_model


class Mechanics:
    """A Pinocchio model, and the map G from z to its coordinates. Arguments have a row for each instant."""

    def __init__(self, robot: Robot) -> None:
        structure = robot._structure
        gyroscopic = robot._settings.rotor_model == "gyroscopic"
        self.model, spread = rotor_model(robot) if gyroscopic else (robot._model, np.eye(robot._model.nv))
        self.map, self.offset = spread @ structure.coupling, spread @ structure.offset

    def _each(self, z: Array, v: Array, a: Array) -> zip[tuple[Array, Array, Array]]:
        return zip(z @ self.map.T + self.offset, v @ self.map.T, a @ self.map.T, strict=True)

    def forces(self, z: Array, v: Array, a: Array) -> Array:
        model, data = self.model, self.model.createData()
        return np.array([pin.rnea(model, data, *state) for state in self._each(z, v, a)]).reshape(len(z), -1) @ self.map

    def mass_matrices(self, z: Array) -> Array:
        model, data = self.model, self.model.createData()
        full = np.array([pin.crba(model, data, q) for q in z @ self.map.T + self.offset]).reshape(
            len(z), model.nv, model.nv
        )
        return self.map.T @ full @ self.map

    def zero_moment_points(self, z: Array, v: Array, a: Array) -> Array:
        """In the base's frame; far away where the floor would have to pull."""
        model, data = self.model, self.model.createData()
        wrenches, on_base = np.empty((len(z), 6)), data.f[3]
        for wrench, state in zip(wrenches, self._each(z, v, a), strict=True):
            pin.rnea(model, data, *state)
            wrench[:] = on_base.vector
        return np.where(
            wrenches[:, 2:3] > 0, np.c_[-wrenches[:, 4], wrenches[:, 3]] / np.maximum(wrenches[:, 2:3], 1e-9), 1e3
        )


@lru_cache(maxsize=32)
def mechanics(robot: Robot) -> Mechanics:
    return Mechanics(robot)


def required_inputs(robot: Robot, z: Array, v: Array, a: Array) -> Array:
    forces = mechanics(robot).forces(z, v, a)
    u = np.array(actuation.inputs_for(robot._structure, robot.motors, z.T, v.T, forces.T)).T
    if robot.drive == "differential":
        u[:, 1] = 0.0
    return u


def drag_slopes(robot: Robot, v: Array) -> Array:
    """How fast damping and friction grow with each speed."""
    faster, slower = (actuation.drag(robot._structure, (v + step).T) for step in (1e-4, -1e-4))
    return np.array([np.broadcast_to(high - low, len(v)) for high, low in zip(faster, slower, strict=True)]).T / 2e-4


def holding_inputs(robot: Robot, z: Array) -> Array:
    rest = np.zeros((1, len(z)))
    return np.asarray(required_inputs(robot, z[None], rest, rest)[0])


def tipping_margins(robot: Robot, z: Array, v: Array, a: Array) -> Array:
    """Metres by which the zero-moment point is inside the footprint."""
    normals, offsets = robot._structure.chassis.edges
    return np.asarray((offsets - mechanics(robot).zero_moment_points(z, v, a) @ normals.T).min(axis=1))


def resting_margin(robot: Robot, z: Array) -> float:
    rest = np.zeros((1, len(z)))
    return float(tipping_margins(robot, z[None], rest, rest)[0])


def speed_use(robot: Robot, v: Array) -> Array:
    """Each speed over its limit. The base's two columns both hold its speed over the floor."""
    speeds = np.abs(v)
    if robot._structure.mobile:
        speeds[:, :2] = np.hypot(v[:, :1], v[:, 1:2])
    return np.asarray(speeds / robot._speed_limits)


def input_limits(robot: Robot, thermal: Thermal) -> Array:
    """The base's limits, each motor's peak torque at its temperature limit, and the effort limit of other joints."""
    hot = {name: thermal.extremes(motor)[-1].peak_torque for name, motor in robot.motors.items()}
    return np.array([hot.get(joint.name, joint.effort) for joint in robot._structure.driven])


def input_use(robot: Robot, thermal: Thermal, v: Array, u: Array) -> Array:
    """Each input over its limit; for a motor, its utilisation, cold or hot, whichever is higher."""
    use = np.abs(u) / robot._input_limits
    for name, motor in robot.motors.items():
        index = robot.input_names.index(name)
        point = motor.ratio * v[:, index], u[:, index]
        use[:, index] = np.max([machine.utilisation(*point) for machine in thermal.extremes(motor)], axis=0)
    return use


def joint_efforts(robot: Robot, v: Array, a: Array, u: Array) -> Array:
    """The size of each arm joint's effort, with or without what its rotor's inertia takes, whichever is more.

    The first is what a controller is asked for, and the second what the gear's output carries.
    """
    efforts = np.abs(u)
    for name, motor in robot.motors.items():
        index = robot.input_names.index(name)
        force = robot._structure.driven[index].force_from(motor, u[:, index], v[:, index])
        efforts[:, index] = np.maximum(np.abs(force), np.abs(force - motor.armature * a[:, index]))
    return efforts


def effort_use(robot: Robot, v: Array, a: Array, u: Array) -> Array:
    """Each effort over the user's own limit on a joint that has a motor; zero for other joints."""
    caps = np.array([robot._effort_caps.get(name, np.inf) for name in robot.input_names])
    return np.asarray(joint_efforts(robot, v, a, u) / caps)


def holding_use(robot: Robot, thermal: Thermal, z: Array) -> Array:
    """The share of its limits that each joint needs to hold this pose."""
    u, rest = holding_inputs(robot, z)[None], np.zeros((1, len(z)))
    return np.asarray(np.maximum(np.abs(u) / input_limits(robot, thermal), effort_use(robot, rest, rest, u))[0])


def tool_motion(robot: Robot, z: Array, v: Array | None = None) -> tuple[Array, Array]:
    """The end effector's 4×4 placements, and its velocities in the world frame if `v` is given."""
    model, data, structure, frame = robot._model, robot._model.createData(), robot._structure, robot._tool_frame
    placements, velocities = np.empty((len(z), 4, 4)), np.zeros((len(z), 3))
    for row, q in enumerate(structure.expand(z)):
        if v is None:
            pin.forwardKinematics(model, data, q)
        else:
            pin.forwardKinematics(model, data, q, structure.coupling @ v[row])
            velocities[row] = pin.getFrameVelocity(model, data, frame, pin.LOCAL_WORLD_ALIGNED).linear
        placements[row] = pin.updateFramePlacement(model, data, frame).homogeneous
    return placements, velocities
