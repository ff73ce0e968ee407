"""Electrical power, and what each motor went through."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..motor.base import Motor
from ..robot import actuation
from ..robot.structure import Structure
from ..scalars import Scalar, Vector, sqrt
from . import numeric
from .collocation import scheme
from .job import Job
from .trajectory import Trajectory


def powers(structure: Structure, motors: Mapping[str, Motor], q: Vector, v: Vector, u: Vector) -> list[Scalar]:
    """Watts into each drive: mechanical power, plus copper loss where there is a motor."""
    speeds = list(v)
    if structure.mobile:
        speeds[:2] = actuation.axle_velocity(structure, q, v)
    result = []
    for joint, speed, effort in zip(structure.driven, speeds, u, strict=True):
        if motor := motors.get(joint.name):
            result.append(effort * speed * motor.ratio + motor.machine.copper_loss(speed * motor.ratio, effort))
        else:
            result.append(effort * speed)
    if structure.mobile:  # one set of wheels pushes both ways
        result[:2] = result[0] + result[1], 0.0 * result[1]
    return result


def drawn(power: Scalar, regeneration: float, rounding: float = 0.0) -> Scalar:
    """What the supply gives, when it gets back that share of negative power."""
    if regeneration == 1:
        return power
    return regeneration * power + (1 - regeneration) * (power + sqrt(power**2 + rounding**2)) / 2


@dataclass(frozen=True)
class MotorUse:
    """One motor over one plan, at its shaft, in SI units and °C.

    Attributes:
        torque_limit, speed_limit: its peak torque, and the lower of its top speed and the joint's limit.
        continuous_torque: what it could hold for good within the temperature limit.
        envelope_use: the most of its current or voltage limit that it uses.
        copper_loss: the mean, at 20 °C.
        temperature, holding_temperature: of the winding, repeating the plan and holding its final pose.
    """

    peak_torque: float
    rms_torque: float
    peak_speed: float
    rms_speed: float
    torque_limit: float
    speed_limit: float
    continuous_torque: float
    envelope_use: float
    copper_loss: float
    energy: float
    temperature: float
    holding_temperature: float


def account(job: Job, trajectory: Trajectory) -> tuple[float, dict[str, MotorUse]]:
    """The plan's electrical energy in J, and each motor's use."""
    robot, holder, regeneration, thermal = job.robot, job.final_robot, job.task.regeneration, job.task.thermal
    rule = scheme(max(3, trajectory.degree))
    intervals, z, v, _ = trajectory.within(scheme(trajectory.degree).along(np.r_[0.0, rule.points, 1.0]))
    seconds = np.outer(np.diff(trajectory.t), np.r_[0.0, rule.weights, 0.0]).ravel()
    u, share = trajectory.u[intervals], seconds / trajectory.t[-1]
    energies = drawn(np.array(powers(robot._structure, robot.motors, z.T, v.T, u.T)), regeneration) @ seconds
    holding, use, uses = numeric.holding_inputs(holder, trajectory.z[-1]), numeric.input_use(robot, v, u), {}
    for name, motor in robot.motors.items():
        index, machine = robot.input_names.index(name), motor.machine
        speed, torque = v[:, index] * motor.ratio, u[:, index]
        loss, held = float(machine.copper_loss(speed, torque) @ share), float(machine.copper_loss(0.0, holding[index]))
        uses[name] = MotorUse(
            peak_torque=float(np.abs(torque).max()),
            rms_torque=float(np.sqrt(torque**2 @ share)),
            peak_speed=float(np.abs(speed).max()),
            rms_speed=float(np.sqrt(speed**2 @ share)),
            torque_limit=float(machine.peak_torque),
            speed_limit=float(min(machine.max_speed, robot._speed_limits[index] * motor.ratio)),
            continuous_torque=float(
                min(machine.peak_torque, np.sqrt(thermal.allowed_loss(motor) / machine.copper_loss(0.0, 1.0)))
            ),
            envelope_use=float(use[:, index].max()),
            copper_loss=loss,
            energy=float(energies[index]),
            temperature=thermal.temperature(motor, thermal.cycle_loss(loss, held)),
            holding_temperature=thermal.temperature(motor, held),
        )
    return float(energies.sum()), uses
