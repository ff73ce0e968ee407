"""Estimates of the time that a path or a motion needs within the limits of joints, base and wheels."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....errors import Array
from ....robot import joint_loads
from ....robot.structure import actuation
from ....robot.structure.joints import Friction
from ....robot.structure.tools import FramePair
from ....robot.tool_kinematics import tool_motion
from ....robot.wheel_loads import WheelLoads, wheel_loads
from ...collocation import scheme
from ...legs import Leg
from ...query import Query
from ...task import is_minimum_time, tool_speed_limits
from ...trajectory import Trajectory
from ..configuration_space import StateSpace
from ..path_search import FreePath
from .guess_trajectories import in_unit_time

_LEAST_TIME = 0.3
"""The shortest duration that is estimated for a leg, in seconds."""
_LEAST_FASTEST_TIME = 0.015
"""The same for a fastest motion, whose solver would not find its way from that to a tiny move's duration."""
_SAMPLES, _SAMPLES_PER_METRE, _MOST_SAMPLES = 16, 2.0, 1000
"""The samples of a path's loads: the fewest, those for each metre of a drive with corners, and the most."""
_PEAK_JERK = 60.0
"""The peak jerk of a minimum-jerk move of unit length and duration."""
_ACCELERATION_QUANTILE = 0.8
"""The quantile of a guess's accelerations that sets its duration. The solver will round the corners, where they peak.
"""
_LEAST_LEFT = 0.2
"""The least share of a limit that counts as left for accelerating, so that one hard pose does not set the duration."""
CREEP = 1e-2
"""A factor on a motion's speed at which its resistances act in full, and its inertial forces are negligible."""


def estimated_leg_durations(route: FreePath) -> Array:
    """For each leg, about the time (s) in which a `first_guess` along its path keeps within the limits."""
    return np.array(
        [needed_time(route.query, leg, path) for leg, path in zip(route.query.legs, route.paths, strict=True)]
    )


def least_leg_durations(route: FreePath) -> Array:
    """For each leg, about the least time (s) along its path: that of speeding up, cruising and braking."""
    times = []
    for leg, path in zip(route.query.legs, route.paths, strict=True):
        loads = _path_loads(route.query, leg, path)
        base, arm = np.split(
            loads.speeds.T,
            [loads.speeds.shape[1] - len(route.query.structure.driven) + route.query.structure.base_body],
        )
        # The base's limits and its wheels' bind one after another, as it turns and drives.
        cruise = max(base.max(axis=0, initial=0.0).mean(), arm.mean(axis=1).max(), 1e-9)
        ramp = max(loads.accelerating**2 / (4 * cruise), 2 * math.sqrt(loads.jerking**3 / (_PEAK_JERK * cruise)))
        times.append(
            max(_LEAST_TIME, cruise + ramp if ramp < cruise else max(loads.accelerating, loads.jerking, 2 * cruise))
        )
    return np.array(times)


def shortest_leg_durations(query: Query, motion: Trajectory) -> Array:
    """For each leg of a continuous motion, the shortest duration (s) to which the limits let it be scaled."""
    (intervals, *states), factors = motion.within(scheme(2).along(np.linspace(0, 1, 4))), []
    for number, leg in enumerate(query.legs):
        z, v, a = (values[motion.legs[intervals] == number] for values in states)
        factors.append(_loads(query, leg, (z, v, a, motion.jerks[motion.legs == number]), 1.0).slowdown)
    return np.asarray(np.maximum(factors * motion.durations, _LEAST_TIME))


def needed_time(query: Query, leg: Leg, path: Array) -> float:
    """An estimate of the shortest time (s) in which one path can be followed from rest to rest within the limits."""
    if leg.tool_path:
        return leg.tool_path.timing.duration
    least = _LEAST_FASTEST_TIME if is_minimum_time(query.task) else _LEAST_TIME
    return max(least, _path_loads(query, leg, path).slowdown)


class _Loads(NamedTuple):
    """How far a motion is from the limits.

    Attributes:
        speeds: each speed as a share of its limit, with a row for each sample. The arm's joints come last.
        accelerating, jerking: the factors on its time at which its forces and accelerations, and its jerks, keep
            theirs.
    """

    speeds: Array
    accelerating: float
    jerking: float

    @property
    def slowdown(self) -> float:
        """The factor by which time must be stretched for the motion to keep within all limits."""
        return float(max(self.speeds.max(), self.accelerating, self.jerking))


def _path_loads(query: Query, leg: Leg, path: Array) -> _Loads:
    """The loads of following one path from rest to rest in a second."""
    driven = StateSpace(query.system).driven(path) if len(path) > 4 else 0.0
    unit = in_unit_time(query, path, max(_SAMPLES, min(round(_SAMPLES_PER_METRE * driven), _MOST_SAMPLES)))
    z, v = (unit.z[1:] + unit.z[:-1]) / 2, (unit.v[1:] + unit.v[:-1]) / 2
    jerks = _PEAK_JERK * np.abs(np.diff(path, axis=0)).sum(axis=0, keepdims=True) * query.smooth
    return _loads(query, leg, (z, v, unit.a[:, 0], jerks), _ACCELERATION_QUANTILE)


def _loads(query: Query, leg: Leg, motion: tuple[Array, Array, Array, Array], quantile: float) -> _Loads:
    """The loads at these samples of (z, v, a, jerk). Of the forces and accelerations, only this `quantile` counts.

    When time is stretched, speeds fall with that factor, inertial forces with its square, and jerks with its cube.
    """
    (z, v, a, jerks), system = motion, leg.system
    limits, top_speeds = system.model.effortLimit[system.structure.independent], _top_speeds(query)
    speeds = joint_loads.magnitudes(system, v) / top_speeds[: z.shape[1]]
    if system.wheel_names:
        (static, resting), (forces, wrenches) = (system.dynamics.forces_and_wrenches(z, k * v, k * a) for k in (0, 1))
    else:
        static, forces = (system.dynamics.forces(z, k * v, k * a) for k in (0, 1))
    inertial = _inertial_share(forces, static, limits)
    if system.wheel_names:
        states = np.r_[z, z], np.r_[CREEP * v, v], np.r_[0 * a, a]
        loads = wheel_loads(system, states, np.sign(states[1]), np.r_[resting, wrenches], query.load_transfer)
        inertial = np.c_[inertial, _wheel_shares(query, loads)]
        speeds = np.c_[np.abs(loads.speed[len(z) :]) / top_speeds[z.shape[1] :], speeds]
    squares = np.quantile(
        np.c_[inertial, joint_loads.magnitudes(system, a) / system.acceleration_limits], quantile, axis=0
    )
    for tool, limit in enumerate(tool_speed_limits(system, query.task)):
        if limit < math.inf:
            speeds = np.c_[np.linalg.norm(tool_motion(system, z, v, FramePair(tool))[1], axis=1) / limit, speeds]
    if 0 < system.structure.reverse_limit < math.inf:
        speeds = np.c_[-actuation.axle_velocity(system.structure, z.T, v.T)[0] / system.structure.reverse_limit, speeds]
    jerking = np.cbrt((joint_loads.magnitudes(system, jerks) / system.jerk_limits).max())
    return _Loads(speeds, math.sqrt(squares.max()), float(jerking))


def _inertial_share(moving: Array, static: Array, limits: Array) -> Array:
    """The share that a motion's inertial forces take of what the `static` ones leave of these limits."""
    return np.asarray(np.abs(moving - static) / np.maximum(limits - np.abs(static), _LEAST_LEFT * limits))


def wheel_efforts(query: Query) -> Array:
    """The most torque in N·m that each driven wheel gets: from its hot motor through its gear, or its effort limit."""
    system, peaks = query.system, joint_loads.hot_peaks(query.system, query.task.thermal)[len(query.start) :]
    efforts = []
    for joint, peak in zip(query.structure.wheel_joints, peaks, strict=True):
        motor = system.motors.get(joint.name)
        gear = motor.gear.limit("peak_torque") if motor and motor.gear else math.inf
        given = joint.force_from(motor, query.usable * peak, 0.0, Friction(1.0, cold=1.0))
        efforts.append(min(given, query.usable * min(gear, system.effort_caps.get(joint.name, math.inf))))
    return np.maximum(efforts, 1e-9)


def _top_speeds(query: Query) -> Array:
    """Each actuator's highest speed in rad/s or m/s: its limit, or the speed at which its motor runs out of voltage."""
    motors = [query.system.motors.get(name) for name in query.system.actuator_names]
    unloaded = [query.usable * motor.machine.max_speed / motor.ratio if motor else math.inf for motor in motors]
    return np.asarray(np.minimum(query.actuator_speed_limits, unloaded))


def _wheel_shares(query: Query, loads: WheelLoads) -> Array:
    """The `_inertial_share` of each wheel's torque and of its grip.

    The first half of the samples in `loads` creep along a motion, and the second half follow it at its speed.
    """
    assert query.structure.wheel_set is not None
    (slow, fast), (gentle, hard) = np.split(loads.peak_torque, 2), np.split(loads.traction, 2)
    grips = query.structure.wheel_set.grip * np.maximum(
        np.split(loads.load, 2)[0], _LEAST_LEFT * query.structure.even_load
    )
    return np.asarray(np.c_[_inertial_share(fast, slow, wheel_efforts(query)), _inertial_share(hard, gentle, grips)])
