"""Checks of a trajectory's goals, dynamics, limits and collisions, independent of the solver's kernels."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np
import pinocchio as pin
from numpy.polynomial import legendre

from ...errors import Array, Indices
from ...motor.ratings.overload import NEAR_PEAK, sustained_torque
from ...robot import joint_loads
from ...robot.joint_loads import ActuatorMotion
from ...robot.numeric_dynamics import zero_moment_points
from ...robot.robot_system import RobotSystem
from ...robot.structure import actuation
from ...robot.tool_kinematics import tool_pose, tool_twists
from ...robot.wheel_loads import WheelLoads, resting_loads, wheel_loads
from ...scalar_math import evaluate
from ..collocation import scheme
from ..custom_terms import (
    ByJoint,
    PathConstraint,
    Stage,
    ToolState,
    applies_to_goal,
    label_of,
    slack_of,
    stage_with_tools,
)
from ..legs import Leg, ToolTarget
from ..query import Query
from ..tool_constraints import OnPath
from ..trajectory import Trajectory
from .bus_power import check_battery, holding_power, limits_current, power_bounds, quadrature_bounds
from .continuous_collision import find_contacts
from .gear_wear import wear_shares
from .quadrature import Quadrature
from .tool_check import check_tools, path_excess
from .verdict import TOLERANCE, Verdict
from .wheel_check import check_reversing, check_wheels
from .winding_temperature import limited_temperature, winding_heat

_SAMPLE_STEP = 0.004
"""Seconds between the samples at which limits are checked, unless that gives an interval too few or too many."""
_MOST_SAMPLES = {False: 40, True: 200}
"""The most sampling steps in one interval, by whether the motion is continuous, whose intervals are far longer."""
_SLIP_TIME = 1.0
"""Seconds by which a continuous motion's largest side slip is multiplied to give its grid error. It has no other."""


def verify(query: Query, trajectory: Trajectory, heat_reserve: float = 0.0) -> Verdict:
    """Check a trajectory against all that its query requires, and return the failures and their sizes.

    `heat_reserve` is the fraction of each winding's allowed temperature rise that must be left unused.
    """
    verdict, names = Verdict(), query.system.input_names
    if not all(
        np.isfinite(values).all() for values in (trajectory.t, trajectory.z, trajectory.v, trajectory.a, trajectory.u)
    ):
        verdict.failures.append("the motion is not finite")
        return verdict
    verdict.require(np.abs([trajectory.z[0] - query.start, trajectory.v[0] - query.start_velocity]), "the start", names)
    _, z, v, _ = trajectory.within(scheme(trajectory.degree).along(1.0))
    verdict.require(np.abs(np.r_[z - trajectory.z[1:], v - trajectory.v[1:]]), "the continuity", names)
    given = np.array([leg.duration or np.nan for leg in query.legs])
    verdict.require(np.nan_to_num(np.abs(trajectory.durations - given))[:, None], "a goal's duration or dwell")
    if trajectory.continuous:
        _check_smoothness(verdict, query, trajectory)
    for number, leg in enumerate(query.legs):
        intervals = np.flatnonzero(trajectory.legs == number)
        _check_goal(verdict, query, number, trajectory.z[intervals[-1] + 1], trajectory.v[intervals[-1] + 1])
        if not trajectory.continuous:
            _check_dynamics(verdict, query, leg.system, trajectory, intervals)
            verdict.grid_error = max(verdict.grid_error, _grid_error(leg.system, trajectory, intervals))
        _check_path(verdict, query, number, trajectory, intervals)
        for contact in find_contacts(leg.scene, trajectory, number):
            verdict.contacts.append((number, contact))
            a, b = leg.scene.names(contact.pair)
            verdict.failures.append(f'"{a}" comes too close to "{b}" at {contact.time:.2f} s')
    if any(motor.gear for motor in query.system.motors.values()):
        for what, share in wear_shares(query, Quadrature(query, trajectory)).items():
            excess = share / query.usable_rating - 1
            verdict.require(excess, what)
            verdict.wear_excess = max(verdict.wear_excess, excess if excess > TOLERANCE else 0.0)
    if any(motor.peak_time for motor in query.system.motors.values()):
        _check_peak_time(verdict, query, Quadrature(query, trajectory))
    if limits_current(query.system):  # at the samples of the peak that a plan reports, too
        check_battery(verdict, query, *quadrature_bounds(query, Quadrature(query, trajectory)))
    if query.task.limit_temperature:
        thermal = query.task.thermal
        for name, heat in winding_heat(query, trajectory).items():
            allowed = (
                (thermal.limit(query.system.motors[name]) - thermal.ambient) * (1 - heat_reserve) * query.usable_rating
            )
            excess = limited_temperature(query, heat) - thermal.ambient - allowed
            if query.task.min_margin:  # the margin applies to the loss too
                excess = max(excess, max(heat.cycle_load, heat.wait_load * query.task.hold_stops) - query.usable_rating)
            verdict.require(excess, f'the winding temperature of "{name}"')
            if excess > TOLERANCE:
                verdict.too_hot[name] = heat
    return verdict


def _check_peak_time(verdict: Verdict, query: Query, at: Quadrature) -> None:
    """Check that no motor is near its peak torque for longer than its `peak_time`."""
    motors = [query.system.motors.get(name) for name in query.system.actuator_names]
    times = np.array([motor.peak_time if motor else None for motor in motors], float)
    sustained_torques = sustained_torque(at.actuators.u.T, at.seconds, np.nan_to_num(times, nan=np.inf)[:, None])
    excess = (
        sustained_torques / (NEAR_PEAK * query.usable * joint_loads.hot_peaks(query.system, query.task.thermal)) - 1
    )
    verdict.require(excess, "the time at peak torque", query.system.actuator_names)
    verdict.input_excess = np.maximum(verdict.input_excess, excess)


def _target_errors(leg: Leg, target: ToolTarget, z: Array) -> tuple[float, float]:
    """A tool's distance (m) from its target, and its angle (rad) from the target's orientation, at `z`."""
    tool, alignments, angle = tool_pose(leg.system, z, target.frames), target.alignments, 0.0
    if len(alignments) == 3:
        angle = float(np.linalg.norm(pin.log3(np.array([direction for _, direction in alignments]) @ tool[:3, :3])))
    elif alignments:
        angle = 2 * math.asin(min(float(np.linalg.norm(tool[:3, :3] @ alignments[0][0] - alignments[0][1])) / 2, 1.0))
    return float(np.linalg.norm(tool[:3, 3] - target.position)), angle


def _check_goal(verdict: Verdict, query: Query, number: int, z: Array, v: Array) -> None:
    """Check that the state at a leg's end meets its goal, and, at a stop, that it is at rest and can be held."""
    leg, names = query.legs[number], query.system.input_names
    joint_errors, distances = np.nan_to_num(np.abs(z - leg.fixed_near(z))), []
    for target in (each for each in leg.targets if each.position is not None):
        distance, angle = _target_errors(leg, target, z)
        distances.append(distance)
        verdict.require(distance - target.tolerance, "the goal's position")
        verdict.require(angle - target.angle_tolerance, "the goal's orientation")
    verdict.goal_error = max(verdict.goal_error, *distances or [float(joint_errors.max())])
    verdict.require(joint_errors - leg.slack, "the goal", names)
    if leg.goal.stop:
        verdict.require(np.abs(v), "the speed at a stop", names)
        holder = query.departing_system(number)
        verdict.require(
            joint_loads.holding_use(holder, query.task.thermal, z) - 1, "the holding input", holder.actuator_names
        )
        if limits_current(holder):
            check_battery(verdict, query, holding_power(query, holder, z))
        if holder.wheel_names:
            check_wheels(verdict, query, number, resting_loads(holder, z, query.load_transfer))
        if query.tipping and number == len(query.legs) - 1:
            _note_tipping(verdict, query.task.tipping_margin - holder.dynamics.resting_margin(z))


def _check_smoothness(verdict: Verdict, query: Query, trajectory: Trajectory) -> None:
    """Check a continuous motion's jerk limits, that its acceleration never jumps, and that its inputs match it.

    The acceleration must be zero at the start and at each stop.
    """
    system, names = query.system, query.system.input_names
    (intervals, z, v, starts), ends = (trajectory.within(scheme(2).along(side)) for side in (0.0, 1.0))
    verdict.require(np.abs(np.r_[starts, 0 * starts[:1]] - np.r_[0 * starts[:1], ends[3]]), "the smoothness", names)
    stops = trajectory.arrivals[[leg.goal.stop for leg in query.legs]]
    verdict.require(np.abs(ends[3][stops - 1]), "the acceleration at a stop", names)
    jerks = (ends[3] - starts) / np.diff(trajectory.t)[:, None]
    verdict.require(joint_loads.magnitudes(system, jerks) / system.jerk_limits - 1, "the jerk limit", names)
    needed = query.inputs(trajectory, intervals, (z, v, starts))
    verdict.require(np.abs(needed - trajectory.u) / query.input_limits, "the dynamics", names)


def _residuals(
    system: RobotSystem, z: Array, v: Array, a: Array, u: Array, signs: joint_loads.Signs
) -> tuple[Array, Array]:
    """The residuals of the equations of motion (N·m or N), and the direction of a differential drive's side force.

    The floor supplies that force, so the residuals' component along it is removed.
    """
    structure = system.structure
    residuals = system.dynamics.forces(z, v, a) - joint_loads.forces_from(system, z, v, u, signs)
    side = np.zeros_like(z)
    if system.drive == "differential":
        side[:, :3] = np.array([actuation.axle_velocity(structure, z.T, unit)[1] for unit in np.eye(3)]).T
        residuals -= side * (residuals[:, :2] * side[:, :2]).sum(axis=1, keepdims=True)
    return residuals, side


def _check_dynamics(
    verdict: Verdict, query: Query, system: RobotSystem, trajectory: Trajectory, intervals: Indices
) -> None:
    """Check the Gauss-Legendre collocation equations of these intervals, from their textbook tableau.

    Where a joint has friction, the solver met them with a smoothed law. Its input must then be the exact law's mean
    over the interval, and the rest counts in the grid error.
    """
    degree = trajectory.degree
    nodes, powers = (legendre.leggauss(degree)[0] + 1) / 2, np.arange(1, degree + 1)
    tableau = nodes[:, None] ** powers / powers @ np.linalg.inv(nodes[:, None] ** (powers - 1))
    h, a = np.diff(trajectory.t)[intervals, None, None], trajectory.a[intervals]
    v = trajectory.v[intervals, None] + h * (tableau @ a)
    z = trajectory.z[intervals, None] + h * (tableau @ v)
    z, v, a = [values.reshape(-1, a.shape[2]) for values in (z, v, a)]
    each = np.repeat(intervals, degree)
    u, signs = trajectory.u[each], query.signs(trajectory, each, v)
    residuals, _ = _residuals(system, z, v, a, u, signs)
    if degree > 1 and system.lossy.any():
        ratios = system.model.rotorGearRatio[system.structure.independent]
        lacking = (joint_loads.required_inputs(system, z, v, a, signs) - u) * ratios
        means = legendre.leggauss(degree)[1] / 2 @ lacking.reshape(len(intervals), degree, -1)
        residuals[:, system.lossy] = np.repeat(means, degree, axis=0)[:, system.lossy]
    verdict.require(
        np.abs(residuals) / system.model.effortLimit[system.structure.independent], "the dynamics", system.input_names
    )


def _grid_error(system: RobotSystem, trajectory: Trajectory, intervals: Indices) -> float:
    """Estimate how far (m or rad) the true motion under zero-order hold leaves the planned one within an interval.

    It integrates the acceleration error twice across each interval, and a differential drive's side slip once.
    """
    rule, n = scheme(trajectory.degree + 2), trajectory.z.shape[1]
    each = np.repeat(intervals, rule.degree)
    z, v, a = trajectory.at(each, np.tile(scheme(trajectory.degree).along(rule.points), (len(intervals), 1)))
    residuals, side = _residuals(system, z, v, a, trajectory.u[each], trajectory.signs(each, v))
    h, middle = np.diff(trajectory.t)[intervals, None, None], slice(rule.degree // 2, None, rule.degree)
    # Drag absorbs a force error within the interval where it is stiff, so it counts as added mass.
    stiffness = _drag_slopes(system, trajectory, intervals, v.reshape(len(intervals), -1, n))
    inverse = np.linalg.inv(system.dynamics.mass_matrices(z[middle]) + h / 2 * stiffness[:, :, None] * np.eye(n))
    if system.drive == "differential":
        pushed = inverse @ side[middle, :, None]
        inverse -= pushed @ pushed.transpose(0, 2, 1) / (side[middle, None] @ pushed)
    missing = residuals.reshape(len(intervals), -1, n) @ inverse
    weights = rule.along([0.25, 0.5, 0.75, 1.0])
    drift = np.abs(h**2 * (weights[:, 1 : 1 + rule.degree] @ missing)).max()
    if system.drive == "differential":
        slip = actuation.axle_velocity(system.structure, z.T, v.T)[1].reshape(len(intervals), -1, 1)
        drift = max(drift, np.abs(h * (weights[:, 1 + rule.degree : 1 + 2 * rule.degree] @ slip)).max())
    return float(drift)


def _drag_slopes(system: RobotSystem, trajectory: Trajectory, intervals: Indices, v: Array) -> Array:
    """Each joint's effective damping in each interval: the change of its loss force over its range of speeds.

    It is large where a joint reverses, since friction would then hold it still and not push it away.
    """
    z, u, speeds = trajectory.z[intervals], trajectory.u[intervals], (v.min(axis=1) - 1e-7, v.max(axis=1) + 1e-7)
    slow, fast = (joint_loads.forces_from(system, z, each, u, trajectory.signs(intervals, each)) for each in speeds)
    return np.asarray((slow - fast) / (speeds[1] - speeds[0]))


def _check_path(verdict: Verdict, query: Query, number: int, trajectory: Trajectory, intervals: Indices) -> None:
    """Check one leg's limits, tipping margin and path constraints, at dense samples and at the grid nodes."""
    system, structure, names = query.legs[number].system, query.structure, query.system.input_names
    step, most = trajectory.durations[number] / len(intervals), _MOST_SAMPLES[trajectory.continuous]
    count = int(np.clip(math.ceil(step / _SAMPLE_STEP), 2 * trajectory.degree, most))
    fractions = np.linspace(0, 1, count + 1)
    each = np.repeat(intervals, len(fractions))
    z, v, a = trajectory.at(each, np.tile(scheme(trajectory.degree).along(fractions), (len(intervals), 1)))
    signs = query.signs(trajectory, each, v)
    if query.tipping or system.wheel_names:
        forces, wrenches = system.dynamics.forces_and_wrenches(z, v, a)
        u = joint_loads.inputs_for(system, z, v, forces, signs) if trajectory.continuous else trajectory.u[each]
    else:
        u = query.inputs(trajectory, each, (z, v, a))
    if system.wheel_names and trajectory.continuous:
        wheels: WheelLoads | None = wheel_loads(system, (z, v, a), signs, wrenches, query.load_transfer)
    else:
        wheels = query.wheel_loads(trajectory, each, (z, v, a))
    if query.legs[number].dwelling:
        verdict.require(np.abs(z - z[0]), "the rest in a dwell", names)
    lower, upper = query.ranges(number)
    verdict.require(np.maximum(lower - z, z - upper), "the range", names)
    verdict.require(joint_loads.magnitudes(system, a) / system.acceleration_limits - 1, "the acceleration limit", names)
    verdict.require(
        joint_loads.speed_use(system, v) / query.speed_factors(number)[: len(names)] - 1, "the speed limit", names
    )
    inputs = ActuatorMotion(v, a, u, signs)
    _check_actuators(verdict, query, system, joint_loads.with_wheel_bounds(system, inputs, wheels))
    if limits_current(system):
        check_battery(verdict, query, *power_bounds(query, z, inputs, wheels))
    if wheels:
        check_wheels(verdict, query, number, wheels)
    if structure.reverse_limit < math.inf:
        check_reversing(verdict, query, z, v)
    if system.drive == "differential" and trajectory.continuous:
        slip = np.abs(actuation.axle_velocity(structure, z.T, v.T)[1]).max()
        verdict.grid_error = max(verdict.grid_error, float(slip) * _SLIP_TIME)
    elif system.drive == "differential":
        grid = np.r_[intervals + 1]
        verdict.require(
            np.abs(actuation.axle_velocity(structure, trajectory.z[grid].T, trajectory.v[grid].T)[1]).max(),
            "the side slip",
        )
    if query.tipping:
        _note_tipping(
            verdict, query.tipping_margin(number) - float(structure.chassis.margins(zero_moment_points(wrenches)).min())
        )
    check_tools(verdict, query, number, z, v)
    times = trajectory.t[each] + step * np.tile(fractions, len(intervals))
    for index, constraint in enumerate(query.constraints):
        if applies_to_goal(constraint, number):
            if isinstance(constraint, OnPath):
                excess = path_excess(query.legs[number], z)
            else:
                excess = -float(np.nan_to_num(path_slack(system, constraint, times, z, v, a, u), nan=-np.inf).min())
            verdict.require(excess, label_of(constraint))
            if excess > TOLERANCE:
                verdict.path_excess[index] = max(excess, verdict.path_excess.get(index, 0.0))


def _check_actuators(verdict: Verdict, query: Query, system: RobotSystem, motion: ActuatorMotion) -> None:
    """Check each actuator's torque-speed envelope, effort limit and gear at these samples, and record its effort."""
    (v, _, u, signs), usable, thermal = motion, query.usable, query.task.thermal
    verdict.efforts = np.maximum(verdict.efforts, joint_loads.joint_efforts(system, *motion).max(axis=0))
    cold = joint_loads.worst_case_inputs(system, v, u, signs)
    uses = {
        "the input limit": joint_loads.input_use(system, thermal, v / usable, u / usable),
        "the effort limit": joint_loads.effort_use(system, *motion) / usable,
        "the gear's limit": joint_loads.gear_use(system, *motion) / usable,
    }
    if not np.array_equal(cold, u):
        uses["the input limit with a cold or a locking gear"] = joint_loads.input_use(
            system, thermal, v / usable, cold / usable
        )
    if query.task.min_margin:  # a motor's own drag does not shrink with its load
        free = 1 - query.task.torque_margin
        drives = [joint_loads.drive_use(system, thermal, v / free, each / free) for each in (u, cold)]
        uses["the drive's margin"] = np.maximum(*drives) / query.usable_rating
    for what, use in uses.items():
        verdict.require(use - 1, what, system.actuator_names)
        verdict.input_excess = np.maximum(verdict.input_excess, use.max(axis=0) - 1)


def _note_tipping(verdict: Verdict, excess: float) -> None:
    """Record by how many metres the tipping margin is violated, and a failure if that is above the tolerance."""
    verdict.require(excess, "the tipping margin")
    verdict.tipping_excess = max(verdict.tipping_excess, excess if excess > TOLERANCE else 0.0)


def path_slack(
    system: RobotSystem, constraint: PathConstraint, times: Array, z: Array, v: Array, a: Array, u: Array
) -> Array:
    """A path constraint's slacks at these samples, a row for each. They are negative where it is violated."""
    return evaluate_on_samples(system, partial(slack_of, constraint), times, z, v, a, u)


def evaluate_on_samples(
    system: RobotSystem, term: Callable[[Stage], ca.SX], times: Array, z: Array, v: Array, a: Array, u: Array
) -> Array:
    """Evaluate a symbolic function of a `Stage` at these samples, with the tools' motion from numeric Pinocchio."""
    structure = system.structure
    values = [times[:, None], structure.expand(z), v @ structure.coupling.T, a @ structure.coupling.T, u]
    for tool in range(len(structure.tools)):
        placements, twists = tool_twists(system, z, v, tool)
        values.append(np.c_[placements[:, :3, 3], placements[:, :3, :3].transpose(0, 2, 1).reshape(-1, 9), twists])
    time, q, speed, rate, inputs, *tools = given = [ca.SX.sym("x", column.shape[1]) for column in values]
    joints = [
        *(ByJoint(system.joint_names, column) for column in (q, speed, rate)),
        ByJoint(system.input_names, inputs),
    ]
    states = [ToolState(tool[:3], ca.reshape(tool[3:12], 3, 3), tool[12:15], tool[15:]) for tool in tools]
    return evaluate(given, term(stage_with_tools(time, joints, structure.tool_names, states)), *values)
