"""Time parameterisation of geometric paths: as the solver's initial guess, and as a motion in its own right."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import Array, Indices
from ...robot import joint_loads
from ...robot.collision.validity_checker import ValidityChecker
from ...robot.structure import actuation
from ...robot.structure.joints import Friction
from ...robot.wheel_loads import WheelLoads, grip_text, wheel_loads
from ..collocation import scheme
from ..legs import Leg
from ..query import Query
from ..task import is_minimum_time
from ..trajectory import Trajectory, cubic, fitted_control_points, grid_times
from .configuration_space import StateSpace, smoothstep
from .path_search import FreePath

_LEAST_TIME = 0.3
"""The shortest duration that is estimated for a leg, in seconds."""
_LEAST_FASTEST_TIME = 0.015
"""The same for a fastest motion, whose solver would not find its way from that to a tiny move's duration."""
_PEAK_JERK = 60.0
"""The peak jerk of a minimum-jerk move of unit length and duration."""
_ACCELERATION_QUANTILE = 0.8
"""The quantile of a guess's accelerations that sets its duration. The solver will round the corners, where they peak.
"""
_PIECES, _LEAST_PIECES = 14, 8
"""Spline intervals for a straight segment of average duration, and the fewest for any segment."""
_OVERLAPS = (0.5, 0.25)
"""Fractions by which two segments overlap in time to blend their corner, tried in turn. If both collide, it stops
there.
"""
_CORNER_STEP = 0.01
"""Metres of travel between the collision tests of a blended corner."""
_TRANSIENT_TIME = 1.0
"""Seconds over which an unoptimised motion absorbs the start velocity. It leaves the path meanwhile."""
_WEAKNESS_SAMPLES = 40
"""Configurations along a leg at which each joint is tested for the strength to move at all."""
_LEAST_LEFT = 0.2
"""The least share of a limit that counts as left for accelerating, so that one hard pose does not set the duration."""
_CREEP = 1e-2
"""A factor on a motion's speed at which its resistances act in full, and its inertial forces are negligible."""
_FIT_SAMPLES = 4
"""The samples in each interval to which a spline along a tool path is fitted."""
_TIME_MARGIN = 1.15
"""Factor on the least duration of an unoptimised motion, to allow for friction and for motors that weaken with speed.
"""


def estimated_leg_durations(route: FreePath) -> Array:
    """For each leg, about the time (s) in which a `first_guess` along its path keeps within the limits."""
    return np.array(
        [_needed_time(route.query, leg, path) for leg, path in zip(route.query.legs, route.paths, strict=True)]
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


def weak_joint_message(route: FreePath) -> str:
    """A message that names a joint too weak to follow the path at any speed, and what to do; empty if there is none."""
    query = route.query
    for leg, path in zip(query.legs, route.paths, strict=True):
        unit = _in_unit_time(query, path, _WEAKNESS_SAMPLES)
        z, signs = (unit.z[1:] + unit.z[:-1]) / 2, unit.interval_signs
        warm = joint_loads.required_inputs(leg.system, z, 0 * z, 0 * z, signs)
        needs = np.abs([warm, joint_loads.worst_case_inputs(leg.system, 0 * z, warm, signs)]).max(axis=(0, 1))
        shares = needs / (query.usable * query.input_limits)
        if shares.max() > 1:
            index = int(shares.argmax())
            joint = query.structure.driven[index]
            has = f"{query.input_limits[index]:.3g}"
            if joint.name in query.system.motors:
                has = f"N·m at its motor, which has {query.system.input_limits[index]:.3g} when cold and {has} when hot"
            else:
                has = f"{joint.force_unit}, and has an effort of {has}"
            margin = f", of which {query.usable:.0%} may be used" if query.usable < 1 else ""
            return (
                f'to move along it at any speed, "{joint.name}" needs {needs[index]:.3g} {has}{margin}'
                ". More time is no cure. Give it a stronger actuator, less friction, a spring or a lighter load."
            )
        if query.system.wheel_names:
            state = z, _CREEP * (unit.v[1:] + unit.v[:-1]), 0 * z
            if message := _weak_wheel_message(
                query, wheel_loads(leg.system, state, signs, transfer=query.load_transfer)
            ):
                return message
    return ""


def _weak_wheel_message(query: Query, loads: WheelLoads) -> str:
    """A message that names a wheel without the torque or the grip for these slow `loads`, and the cure; or empty."""
    wheels, efforts = query.structure.wheel_set, _wheel_efforts(query)
    assert wheels is not None
    row, column = np.unravel_index((loads.peak_torque / efforts).argmax(), loads.peak_torque.shape)
    casters = ", or state the casters' scrub and the wheels' preload" if wheels.scrubs.any() else ""
    if (needs := loads.peak_torque[row, column]) > efforts[column]:
        resistances = "rolling and scrub" if wheels.layout == "skid" else "rolling and the casters' swivel"
        return (
            f'to move along it at any speed, "{wheels.names[column]}" needs {needs:.3g} N·m, of which '
            f"{resistances if casters or wheels.layout == 'skid' else 'rolling'} may take "
            f"{loads.resistance[row, column]:.3g}, and it may use {efforts[column]:.3g}. More time is no cure. "
            f"Give it a stronger drive, a gentler slope or a lighter load{casters}."
        )
    if loads.grip.max() > wheels.grip:
        return (
            f"to move along it at any speed, {grip_text(wheels, loads)}. More time is no cure. "
            f"Keep the arm nearer to the base, choose a gentler slope, set the floor's grip{casters}."
        )
    return ""


def _needed_time(query: Query, leg: Leg, path: Array) -> float:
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
    unit = _in_unit_time(query, path, 16)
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
        states = np.r_[z, z], np.r_[_CREEP * v, v], np.r_[0 * a, a]
        loads = wheel_loads(system, states, np.sign(states[1]), np.r_[resting, wrenches], query.load_transfer)
        inertial = np.c_[inertial, _wheel_shares(query, loads)]
        speeds = np.c_[np.abs(loads.speed[len(z) :]) / top_speeds[z.shape[1] :], speeds]
    squares = np.quantile(
        np.c_[inertial, joint_loads.magnitudes(system, a) / system.acceleration_limits], quantile, axis=0
    )
    if query.task.max_tool_speed:
        speeds = np.c_[
            np.linalg.norm(joint_loads.tool_motion(system, z, v)[1], axis=1) / query.task.max_tool_speed, speeds
        ]
    if 0 < system.structure.reverse_limit < math.inf:
        speeds = np.c_[-actuation.axle_velocity(system.structure, z.T, v.T)[0] / system.structure.reverse_limit, speeds]
    jerking = np.cbrt((joint_loads.magnitudes(system, jerks) / system.jerk_limits).max())
    return _Loads(speeds, math.sqrt(squares.max()), float(jerking))


def _inertial_share(moving: Array, static: Array, limits: Array) -> Array:
    """The share that a motion's inertial forces take of what the `static` ones leave of these limits."""
    return np.asarray(np.abs(moving - static) / np.maximum(limits - np.abs(static), _LEAST_LEFT * limits))


def _wheel_efforts(query: Query) -> Array:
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
    return np.asarray(np.c_[_inertial_share(fast, slow, _wheel_efforts(query)), _inertial_share(hard, gentle, grips)])


def first_guess(route: FreePath, durations: Array, counts: Indices) -> Trajectory:
    """The solver's initial trajectory along a path, with these durations (s) and numbers of intervals for its legs."""
    if not route.query.smooth:
        points = [route.poses_at(leg, np.arange(leg > 0, count + 1) / count) for leg, count in enumerate(counts)]
        return _zero_order_hold(route.query, np.concatenate(points), durations, counts)
    points = [
        _fitted_to_tool_path(route, number, count)
        if leg.tool_path
        else route.poses_at(number, np.linspace(0, 1, max(count - 1, 2)))
        for number, (leg, count) in enumerate(zip(route.query.legs, counts, strict=True))
    ]
    return _spline(points, durations, counts)


def _fitted_to_tool_path(route: FreePath, leg: int, count: int) -> Array:
    """The control points of a spline of `count` intervals that follows the joints along a leg's tool path."""
    return fitted_control_points(route.poses_at(leg, np.linspace(0, 1, _FIT_SAMPLES * count + 1)), count)[0]


def _in_unit_time(query: Query, path: Array, count: int) -> Trajectory:
    """A zero-order-hold trajectory of `count` intervals that follows one path from rest to rest in a second."""
    state_space = StateSpace(query.system)
    poses = state_space.poses(state_space.along(path, smoothstep(np.arange(count + 1) / count)))
    return _zero_order_hold(query, poses, np.ones(1), np.array([count]))


def _zero_order_hold(query: Query, z: Array, durations: Array, counts: Indices) -> Trajectory:
    """A zero-order-hold trajectory through these configurations at its nodes, with rates by finite differences."""
    t, legs = grid_times(durations, counts)
    v = np.gradient(z, t, axis=0)
    v[np.r_[0, np.cumsum(counts)]] = 0.0
    a = np.diff(v, axis=0) / np.diff(t)[:, None]
    u = joint_loads.required_inputs(query.system, (z[1:] + z[:-1]) / 2, (v[1:] + v[:-1]) / 2, a)
    return Trajectory(t, z, v, a[:, None], u, legs)


def _spline(points: list[Array], durations: Array, counts: Indices) -> Trajectory:
    """A continuous trajectory of uniform cubic B-splines on each leg's control points, with its inputs left at zero.

    The first and the last control point of a leg are tripled, so that it is at rest there.
    """
    states = [np.array([points[0][:1], 0 * points[0][:1], 0 * points[0][:1]])]
    for own, count, step in zip(points, counts, durations / counts, strict=True):
        before, here, after = (own[np.clip(np.arange(count) + shift, 0, len(own) - 1)] for shift in (-1, 0, 1))
        states.append(_knot_states(before, here, after, step))
    (t, legs), (z, v, rates) = grid_times(durations, counts), np.concatenate(states, axis=1)
    return cubic(t, z, v, rates, np.zeros_like(z[1:]), legs)


def _knot_states(before: Array, here: Array, after: Array, step: float) -> Array:
    """Position, velocity and acceleration at a uniform cubic B-spline's knots, from the control points around each."""
    bend = before - 2 * here + after
    return np.array([here + bend / 6, (after - before) / (2 * step), bend / step**2])


def timed_path(route: FreePath) -> Trajectory:
    """A continuous trajectory along the path, about as fast as the limits allow, with blended corners."""
    query = route.query
    points = [
        _fitted_to_tool_path(route, number, 2 * leg.tool_path.timing.intervals)
        if leg.tool_path
        else _blended_control_points(query, leg, route.paths[number], route.checkers[number])
        for number, leg in enumerate(query.legs)
    ]
    counts = np.array([1 if leg.dwelling else len(own) + 1 for leg, own in zip(query.legs, points, strict=True)])
    unit = _spline(points, np.ones(len(points)), counts)
    return unit.retimed(_TIME_MARGIN * shortest_leg_durations(query, unit))


def shortest_leg_durations(query: Query, motion: Trajectory) -> Array:
    """For each leg of a continuous motion, the shortest duration (s) to which the limits let it be scaled."""
    (intervals, *states), factors = motion.within(scheme(2).along(np.linspace(0, 1, 4))), []
    for number, leg in enumerate(query.legs):
        z, v, a = (values[motion.legs[intervals] == number] for values in states)
        factors.append(_loads(query, leg, (z, v, a, motion.jerks[motion.legs == number]), 1.0).slowdown)
    return np.asarray(np.maximum(factors * motion.durations, _LEAST_TIME))


def with_start_velocity(motion: Trajectory, velocity: Array) -> Trajectory:
    """A continuous motion from rest, plus a transient that starts it at this velocity and dies out in the first leg."""
    step, count = motion.t[1], int(motion.counts[0])
    pieces = min(max(round(_TRANSIENT_TIME / step), 3), count - 1)
    knots = np.arange(-1, len(motion.t) + 1)
    points = np.outer(knots * np.maximum(1 - (knots / pieces) ** 2, 0) ** 3 / (1 - pieces**-2.0) ** 3, step * velocity)
    z, v, rates = _knot_states(points[:-2], points[1:-1], points[2:], step)
    return cubic(motion.t, motion.z + z, motion.v + v, motion.rates + rates, motion.u, motion.legs)


def with_inputs(query: Query, motion: Trajectory) -> Trajectory:
    """A copy of a continuous motion whose `u` is the inverse dynamics at the start of each interval."""
    return replace(motion, u=query.inputs_at(motion, motion.t[:-1]))


def _blended_control_points(query: Query, leg: Leg, path: Array, space: ValidityChecker) -> Array:
    """B-spline control points that follow one leg's path, with its corners blended where that is collision-free.

    Each straight segment has a minimum-jerk profile from rest to rest, and may begin before the previous one ends.
    """
    state_space = StateSpace(query.system)
    parts = [path] if leg.goal.straight or leg.dwelling else [np.array(pair) for pair in itertools.pairwise(path)]
    times = np.array([_needed_time(query, leg, part) for part in parts])
    moves = []
    for part, count in zip(parts, np.maximum(np.round(_PIECES * times / times.mean()), _LEAST_PIECES), strict=True):
        s = np.linspace(0, 1, int(count) * (3 if len(parts) == 1 else 1) + 1)
        moves.append(np.diff(state_space.along(part, s**3 * (10 - 15 * s + 6 * s**2)), axis=0))
    steps = moves[0]
    for part, first, second in zip(parts, moves, moves[1:], strict=False):
        overlap = -2  # three equal control points make a stop
        would_slip = state_space.nonholonomic and first[:, :3].any() and second[:, :3].any()
        for share in () if would_slip else _OVERLAPS:
            tried = int(share * min(len(first), len(second)))
            if _is_free(space, state_space.poses(_summed(part[0], _joined(first, second, tried)))):
                overlap = tried
                break
        steps = _joined(steps, second, overlap)
    return state_space.poses(_summed(path[0], steps))


def _joined(first: Array, second: Array, overlap: int) -> Array:
    """Concatenate two sequences of displacements, adding them over `overlap` entries. A negative overlap is a pause."""
    steps = np.zeros((len(first) + len(second) - overlap, first.shape[1]))
    steps[: len(first)] = first
    steps[-len(second) :] += second
    return steps


def _summed(start: Array, steps: Array) -> Array:
    """The points reached from `start` by these successive displacements, beginning with `start` itself."""
    return np.asarray(start + np.cumsum(np.r_[0 * steps[:1], steps], axis=0))


def _is_free(space: ValidityChecker, points: Array) -> bool:
    """Whether the cubic B-spline on these control points is collision-free, at dense samples."""
    count = math.ceil(space.travel(np.diff(points, axis=0)).max() * len(points) / _CORNER_STEP) + 2
    curve = _spline([points], np.ones(1), np.array([len(points) + 1]))
    return space.is_free(curve.sample(np.linspace(0, 1, min(count, 20_000)))[0], padded=False)
