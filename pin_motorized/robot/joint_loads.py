"""Computes the inputs that a motion needs, and the share of each limit that it uses, as numbers.

z, v and a are the independent coordinates and their derivatives. u holds the inputs: the shaft torque of each motor,
and the force or torque of other joints and the base. A motion's arrays have a row for each instant and a column for
each input. Where a function speaks of actuators, they may have further columns for the driven wheels, as
`with_wheels` adds them. The solver's kernels use none of this.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import Array
from ..motor.base import Motor
from ..motor.thermal import Thermal
from .robot_system import RobotSystem
from .structure import actuation
from .structure.joints import LOCKING, ROUNDED, Friction, Joint
from .wheel_loads import WheelLoads, resting_loads

Signs = Array | None
"""Each joint's direction of motion (−1, 0 or 1) at each instant, for exact friction; None for smoothed friction."""


class ActuatorMotion(NamedTuple):
    """Each actuator's speed, acceleration, input and direction of motion, with a row for each instant."""

    v: Array
    a: Array
    u: Array
    signs: Signs


def with_wheels(system: RobotSystem, motion: ActuatorMotion, loads: WheelLoads | None) -> ActuatorMotion:
    """The inputs' motion with a column added for each driven wheel, at its usual torque."""
    if loads is None:
        return motion
    return _joined(system, motion, loads.speed, loads.acceleration, loads.torque, np.sign(loads.speed) * loads.moving)


def with_wheel_bounds(system: RobotSystem, motion: ActuatorMotion, loads: WheelLoads | None) -> ActuatorMotion:
    """As `with_wheels`, but with each instant twice: all with the wheels' highest torque, then with their lowest."""
    if loads is None:
        return motion
    cases = [
        _joined(system, motion, loads.speed, acceleration, torque, sign * loads.moving * np.ones_like(torque))
        for sign, (torque, acceleration) in zip((1.0, -1.0), loads.bounds, strict=True)
    ]
    return ActuatorMotion(*(np.concatenate(each) for each in zip(*cases, strict=True)))


def _joined(
    system: RobotSystem, motion: ActuatorMotion, speed: Array, acceleration: Array, torque: Array, signs: Array
) -> ActuatorMotion:
    """The inputs' motion with these columns for the wheels. A wheel's torque is referred to its motor, if any."""
    u = torque.copy()
    for index, joint in enumerate(system.structure.wheel_joints):
        if motor := system.motors.get(joint.name):
            needed = torque[:, index] + motor.armature * acceleration[:, index]
            u[:, index] = joint.input_for(motor, needed, speed[:, index], Friction(signs[:, index]))
    own_signs = np.sign(motion.v) if motion.signs is None else motion.signs
    pairs = zip((*motion[:3], own_signs), (speed, acceleration, u, signs), strict=True)
    return ActuatorMotion(*(np.concatenate(pair, axis=1) for pair in pairs))


def _motors(system: RobotSystem, u: Array) -> Iterator[tuple[int, Joint, Motor]]:
    """Yield the column, the joint and the motor of each motorized actuator that the array `u` has a column for."""
    for index, joint in enumerate(system.structure.actuators[: u.shape[1]]):
        if motor := system.motors.get(joint.name):
            yield index, joint, motor


def _of_motors(system: RobotSystem, u: Array, key: str, default: float) -> Array:
    """This attribute of each actuator's motor, or the `default` without one, for the columns of `u`."""
    return np.array([getattr(system.motors.get(name), key, default) for name in system.actuator_names[: u.shape[1]]])


def required_inputs(system: RobotSystem, z: Array, v: Array, a: Array, signs: Signs = None) -> Array:
    """The inputs u that a motion needs: its inverse dynamics, plus friction and gear loss."""
    return inputs_for(system, z, v, system.dynamics.forces(z, v, a), signs)


def inputs_for(system: RobotSystem, z: Array, v: Array, forces: Array, signs: Signs = None) -> Array:
    """The inputs u that give these generalized forces after friction and gear loss.

    A differential drive's side force, which the floor supplies, is set to zero.
    """
    u = np.array(actuation.inputs_for(system.structure, system.motors, z.T, v.T, forces.T, actuation.exact(signs))).T
    if system.drive == "differential":
        u[:, 1] = 0.0
    return u


def forces_from(system: RobotSystem, z: Array, v: Array, u: Array, signs: Signs = None) -> Array:
    """The generalized forces that the inputs u give after friction and gear loss: the inverse of `inputs_for`."""
    return np.array(actuation.forces_from(system.structure, system.motors, z.T, v.T, u.T, actuation.exact(signs))).T


def worst_case_inputs(system: RobotSystem, v: Array, u: Array, signs: Signs, cold: bool = True) -> Array:
    """The worst-case inputs for the motion that `u` drives, with cold gears unless `cold` is false.

    In them, a screw or a worm of under 50 % efficiency must also drive its load down. Without `signs` they equal `u`.
    """
    worst = u.copy()
    if signs is None:
        return worst
    for index, joint, motor in _motors(system, u):
        if has_worst_case(motor):
            sign, speed = _friction_law(signs, index).sign, v[:, index]
            force = joint.force_from(motor, u[:, index], speed, Friction(sign))
            worst[:, index] = joint.input_for(motor, force, speed, Friction(sign, cold=cold, driven_down=1.0))
    return worst


def has_worst_case(motor: Motor) -> bool:
    """Whether a motor's `worst_case_inputs` can differ from its usual ones: it self-locks, or has more drag cold."""
    return motor.gear_efficiency < LOCKING or bool(motor.gear and motor.gear.cold_factor)


def _friction_law(signs: Signs, index: int) -> Friction:
    """The friction law of the input at `index`: exact if there are `signs`, and smoothed otherwise."""
    return ROUNDED if signs is None else Friction(signs[:, index])


def holding_inputs(system: RobotSystem, z: Array) -> Array:
    """The inputs u that hold the robot at rest in the one configuration `z`."""
    rest = np.zeros((1, len(z)))
    return np.asarray(required_inputs(system, z[None], rest, rest)[0])


def holding_motion(system: RobotSystem, z: Array) -> ActuatorMotion:
    """The state of all actuators, as one row, while they hold the robot at rest in the one configuration `z`."""
    rest = np.zeros((1, len(z)))
    loads = resting_loads(system, z) if system.wheel_names else None
    return with_wheels(system, ActuatorMotion(rest, rest, holding_inputs(system, z)[None], rest), loads)


def magnitudes(system: RobotSystem, rates: Array) -> Array:
    """The absolute values of velocities, accelerations or jerks, to compare with their limits.

    A mobile base's x and y columns both hold the norm of the two.
    """
    sizes = np.abs(rates)
    if system.structure.mobile:
        sizes[:, :2] = np.hypot(rates[:, :1], rates[:, 1:2])
    return np.asarray(sizes)


def speed_use(system: RobotSystem, v: Array) -> Array:
    """Each joint's speed as a share of its velocity limit, at each instant."""
    return np.asarray(magnitudes(system, v) / system.speed_limits)


@lru_cache(maxsize=32)
def hot_peaks(system: RobotSystem, thermal: Thermal) -> Array:
    """Each actuator's limit in N·m or N: its motor's peak torque at its temperature limit, or else its effort limit."""
    hot = {name: thermal.extremes(motor)[-1].peak_torque for name, motor in system.motors.items()}
    limits = np.array([hot.get(joint.name, joint.effort) for joint in system.structure.actuators])
    limits.flags.writeable = False
    return limits


def input_limits(system: RobotSystem, thermal: Thermal) -> Array:
    """The `hot_peaks` of the inputs alone."""
    return hot_peaks(system, thermal)[: len(system.input_names)]


def input_use(system: RobotSystem, thermal: Thermal, v: Array, u: Array) -> Array:
    """Each actuator's input as a share of its limit, at each instant.

    For a motor it is `Machine.utilisation`, cold or hot, whichever is higher.
    """
    use = np.abs(u) / system.actuator_peaks[: u.shape[1]]
    for index, _, motor in _motors(system, u):
        point = motor.ratio * v[:, index], u[:, index]
        use[:, index] = np.max([machine.utilisation(*point) for machine in thermal.extremes(motor)], axis=0)
    return use


def drive_use(system: RobotSystem, thermal: Thermal, v: Array, u: Array) -> Array:
    """The share of its drive's current or voltage limit that each motor needs at each instant.

    It is the highest of the two, cold or hot, and zero for actuators without a motor.
    """
    use = np.zeros_like(u)
    for index, _, motor in _motors(system, u):
        point = motor.ratio * v[:, index], u[:, index]
        for machine in thermal.extremes(motor):
            current = np.abs(machine.q_current(*point)) / machine.max_current
            use[:, index] = np.max([use[:, index], current, machine.voltage_need(*point)], axis=0)
    return use


def joint_efforts(system: RobotSystem, v: Array, a: Array, u: Array, signs: Signs) -> Array:
    """Each actuator's absolute effort in N·m or N, with or without the rotor's inertial torque, whichever is more.

    The first is what a controller is asked for, and the second what the gear's output carries.
    """
    forces = output_forces(system, v, a, u, signs)
    return np.asarray(np.maximum(np.abs(forces), np.abs(forces + _of_motors(system, u, "armature", 0.0) * a)))


def output_forces(system: RobotSystem, v: Array, a: Array, u: Array, signs: Signs) -> Array:
    """The torque or force that each actuator passes to its link, after gear loss and the rotor's inertial torque."""
    forces = u.copy()
    for index, joint, motor in _motors(system, u):
        force = joint.force_from(motor, u[:, index], v[:, index], _friction_law(signs, index))
        forces[:, index] = force - motor.armature * a[:, index]
    return forces


def gear_torques(system: RobotSystem, v: Array, a: Array, u: Array, signs: Signs) -> Array:
    """The torque at each gear's output shaft in N·m: the `output_forces`, referred back through any screw."""
    return np.asarray(output_forces(system, v, a, u, signs) / _of_motors(system, u, "screw", 1.0))


def gear_use(system: RobotSystem, v: Array, a: Array, u: Array, signs: Signs) -> Array:
    """Each gear's torque or speed as a share of its limit, whichever is higher; zero for a joint without a gear."""
    use = np.zeros_like(u)
    if gears := [(index, motor.ratio, motor.gear) for index, _, motor in _motors(system, u) if motor.gear]:
        torques = np.abs(gear_torques(system, v, a, u, signs))
    for index, ratio, gear in gears:
        speed = ratio * np.abs(v[:, index])
        use[:, index] = np.maximum(torques[:, index] / gear.limit("peak_torque"), speed / gear.limit("max_speed"))
    return use


def effort_use(system: RobotSystem, v: Array, a: Array, u: Array, signs: Signs) -> Array:
    """Each motorized joint's effort as a share of the limit that the user set on it; zero without such a limit."""
    if not system.effort_caps:
        return np.zeros_like(u)
    caps = np.array([system.effort_caps.get(name, np.inf) for name in system.actuator_names[: u.shape[1]]])
    return np.asarray(joint_efforts(system, v, a, u, signs) / caps)


def holding_use(system: RobotSystem, thermal: Thermal, z: Array) -> Array:
    """The share of its tightest limit (input, user's effort or gear) that each actuator needs to hold `z`."""
    held = holding_motion(system, z)
    shares = [np.abs(held.u) / hot_peaks(system, thermal), effort_use(system, *held), gear_use(system, *held)]
    return np.asarray(np.max(shares, axis=0)[0])


def holding_text(system: RobotSystem, z: Array, needs: Array) -> str:
    """A phrase that gives the static load of the most loaded actuator, and its share of the limit.

    `needs` is the `holding_use` of the configuration `z`.
    """
    index = int(needs.argmax())
    force = abs(output_forces(system, *holding_motion(system, z))[0, index])
    return f"{force:.4g} {system.structure.actuators[index].force_unit}, which is {needs[index]:.0%} of its limit"


def effort_excess(system: RobotSystem, z: Array, usable: float) -> str:
    """A phrase naming a joint that needs more than the `usable` share of the user's effort limit to hold `z`.

    It is empty if there is no such joint.
    """
    forces = dict(zip(system.input_names, np.abs(system.dynamics.holding_forces(z)), strict=True))
    for name, cap in system.effort_caps.items():
        if forces.get(name, 0.0) > usable * cap:
            margin = f", of which {usable:.0%} may be used" if usable < 1 else ""
            needed = f"{forces[name]:.3g} {system.structure.driven[system.input_names.index(name)].force_unit}"
            return f'"{name}" needs {needed} to hold it, and has an effort of {cap:g} under [joints]{margin}'
    return ""
