"""Assesses a robot's actuators against the demands on its joints, giving the margins that users see."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...motor.base import Motor
from ...motor.lumped_parameters import stack_motors
from ...motor.thermal import Thermal
from ...motor.thermal_network import RUNAWAY
from ...planning.query import Query
from ...planning.trajectory import Trajectory
from ...planning.verification.quadrature import Quadrature
from ...planning.verification.winding_temperature import winding_heat
from ...robot import joint_loads
from ...robot.robot_system import RobotSystem
from ...robot.settings import JointSettings, Wheel
from .actuator_limits import DIGITS, EFFORT, SPEED, TEMPERATURE, Load, drive_currents, own_loads, shaft_loads
from .base_check import BaseCheck, base_failure, check_base
from .joint_demands import Demand, Demands, MotionSamples, arm_demands, arm_joints, merged
from .rating import DEFAULT_SAFETY, Rating, load_cases, rated_poses, rating_demands, worst_poses
from .wheel_demands import wheel_demands

POSES = 5000
"""The number of random poses, within the joint limits, from which the holdable share is estimated."""
_NEGLIGIBLE_LOAD = 1e-3
"""The static load in N·m or N below which a joint counts as unloaded. A URDF's rounded axes leave about that much."""


@dataclass(frozen=True)
class Margin:
    """The result of one check of a joint, at its worst case. `margin` is the unused fraction, and may be negative.

    `needs` is the required value and `has` the available one, in `unit`. Torques and speeds are at the motor's shaft,
    unless they are the gear's. For heat, they are the watts that the motor makes and can shed.
    """

    check: str
    margin: float
    needs: float
    has: float
    unit: str
    where: str


@dataclass(frozen=True)
class Alternative:
    """A catalogue actuator that was not chosen, and why. `difference` is its mass or price minus the chosen one's."""

    part: str
    difference: float
    loses_by: str


@dataclass(frozen=True)
class JointCheck:
    """The margins of one joint's actuator, and what its drive and its brake must provide.

    Attributes:
        margins: one for each check, the smallest first.
        worst_pose, worst_torque: the joint positions, by name, at which this joint's static load is largest; and that
            load, in N·m or N. A wheel has no such pose, and its load is that of holding the robot on its slope.
        peak_current, rms_current: the amperes that the drive must give: the highest amplitude, and the highest
            continuous RMS value.
        temperature: the winding's highest temperature in any check, in °C, up to 1000.
        brake_torque: the N·m or N with which a brake must hold the worst pose, with the safety factor. None if the
            joint would not fall without power, or is self-locking.
    """

    margins: tuple[Margin, ...]
    worst_pose: Mapping[str, float]
    worst_torque: float
    peak_current: float | None = None
    rms_current: float | None = None
    alternatives: tuple[Alternative, ...] = ()
    temperature: float | None = None
    brake_torque: float | None = None


@dataclass(frozen=True)
class Assessment:
    """The margins of all of a robot's actuators, in its tasks and against its rating.

    Attributes:
        payload: the mass in kg that is used for the worst poses and the holdable share: the rated payload, or else the
            heaviest that a task carries.
        holdable_share: the fraction of poses within the joint limits that all joints can hold continuously, each gear
            within its average torque; with no offset and no safety factor.
        bound: for a choice from a catalogue, a lower bound on the mass or price of any choice that does these motions.
        min_margin: what every margin must reach for the assessment to have `passed`; zero if None.
        base: tipping and grip in the rating, if that includes the base.
    """

    joints: Mapping[str, JointCheck]
    payload: float
    holdable_share: float
    notes: tuple[str, ...] = ()
    bound: float | None = None
    min_margin: float | None = None
    base: BaseCheck | None = None

    @property
    def required(self) -> float:
        """The margin that every check must reach: `min_margin`, or zero if that is None."""
        return round(self.min_margin or 0.0, 9)

    @property
    def passed(self) -> bool:
        """Whether every check of every joint reaches the required margin, and a rated base neither tips nor slips."""
        enough = all(joint.margins[0].margin >= self.required for joint in self.joints.values())
        return enough and not base_failure(self.base)


Motions = Sequence[tuple[Query, Trajectory]]


def task_demands(motions: Motions, heated: bool, standard: bool, wheels: bool) -> Demands:
    """The demands of all the motions on each arm joint, and with `wheels` on each wheel, labelled "task 1" and so on.

    The `standard` ones are the standard cycle and, if there is a second, the standard drive.
    """
    names = ["standard cycle", "standard drive"] if standard else [f"task {n + 1}" for n in range(len(motions))]
    kinds = [arm_demands, wheel_demands] if wheels else [arm_demands]
    sampled = [(MotionSamples(*motion), name) for motion, name in zip(motions, names, strict=False)]
    return merged(*(kind(samples, name, heated) for samples, name in sampled for kind in kinds))


def assess(
    system: RobotSystem, motions: Motions, rating: Rating | None, standard: bool, min_margin: float | None = None
) -> tuple[Assessment, Demands]:
    """Check the system's actuators in these motions and the rating. Return the assessment and the demands behind it.

    The motions' queries must be on this system. `standard` says that they are the standard ones. A wheel is
    included if it has a motor, or if the base is rated and the wheel has a limit.
    """
    base = rating.base if rating else None
    wheels = [
        wheel.name
        for wheel in _driven(system)
        if wheel.name in system.motors or (base and (wheel.effort or wheel.velocity))
    ]
    demands, thermal = task_demands(motions, True, standard, bool(wheels)), motions[0][0].task.thermal
    parking = {name: max(float(np.abs(d.force[d.first_rest :]).max()) for d in demands[name]) for name in wheels}
    if rating:
        poses, payloads = rated_poses(system, rating), rating.payloads
        parking = {name: max(torque, poses.parking.get(name, 0.0)) for name, torque in parking.items()}
        worst, demands = poses.holding, merged(rating_demands(system, replace(rating, heated=True), poses), demands)
    else:
        carried = zip(
            *(load.payloads for query, _ in motions for rest in query.rests for load in rest.systems), strict=True
        )
        payloads = tuple(max(own, key=lambda load: load.mass) for own in carried)
        worst = worst_poses(load_cases(system, payloads))
    temperatures = _temperatures(
        motions, [demand.where for demand in demands[arm_joints(system)[0]] if demand.seconds is not None]
    )
    arm = arm_joints(system)
    hardest = {
        name: (dict(zip(arm, worst[name].z[-len(arm) :].round(4).tolist(), strict=True)), worst[name].force)
        for name in arm
    }
    hardest |= {name: ({}, torque) for name, torque in parking.items()}
    joints = {
        name: _joint_check(system, name, demands[name], *hardest[name], temperatures.get(name, [])) for name in hardest
    }
    for name, joint in joints.items():
        falls = (
            joint.worst_torque > _NEGLIGIBLE_LOAD and not system.settings.joints.get(name, JointSettings()).self_locking
        )
        torque = (rating.safety if rating else DEFAULT_SAFETY) * joint.worst_torque
        joints[name] = replace(joint, brake_torque=torque if falls else None)
    check = check_base(load_cases(system, payloads)[:-1], base, rating.offset) if rating and base else None
    share = _holdable_share(system.with_payloads(payloads), thermal)
    return Assessment(joints, max(load.mass for load in payloads), share, min_margin=min_margin, base=check), demands


def _driven(system: RobotSystem) -> Sequence[Wheel]:
    """The robot's driven wheels; none if they are not modelled."""
    return system.structure.wheel_set.driven if system.structure.wheel_set else ()


def plan_margins(query: Query, motion: Trajectory) -> dict[str, list[Margin]]:
    """The margins of one planned motion, by actuator name, with the smallest first.

    Beside the actuators' checks, they include the joints' own speed limits, the base's speed and effort limits, and
    the wheels' grip.
    """
    system, where, at = query.system, "this plan", Quadrature(query, motion)
    samples, temperatures = MotionSamples(query, motion), _temperatures([(query, motion)], [where])
    demands = arm_demands(samples, where, True, False) | wheel_demands(samples, where, True, False)
    speeds, found = joint_loads.magnitudes(system, at.v).max(axis=0), {}
    for index, joint in enumerate(system.structure.driven):
        translation = system.structure.mobile and index < 2  # the base's x and y share one speed limit
        check = "base's speed over the floor" if translation else "joint's speed limit"
        pairs = []
        if not (translation and index == 1):
            pairs.append((check, speeds[index], system.speed_limits[index], f"{joint.unit}/s"))
        margins = _margins(system, joint.name, demands.get(joint.name, []), temperatures.get(joint.name, []))
        if index < system.structure.base_body:
            usable = (1 - query.task.torque_margin) * joint.effort
            pairs.append((EFFORT, np.abs(at.u[:, index]).max(), usable, joint.force_unit))
        own = [Load(check, np.array([needs]), np.array([has]), unit, where) for check, needs, has, unit in pairs]
        margins += [_margin(load) for load in own if math.isfinite(load.has[0]) and load.has[0] > 0]
        found[joint.name] = sorted(margins, key=lambda margin: margin.margin)
    for index, wheel in enumerate(_driven(system)):
        assert at.wheels is not None and system.structure.wheel_set is not None
        pairs = [("grip", at.wheels.grip[:, index].max(), system.structure.wheel_set.grip, "")]
        if wheel.velocity and wheel.name in system.motors:
            pairs.append(("wheel's speed limit", np.abs(at.wheels.speed[:, index]).max(), wheel.velocity, "rad/s"))
        own = [Load(check, np.array([needs]), np.array([has]), unit, where) for check, needs, has, unit in pairs]
        margins = _margins(system, wheel.name, demands[wheel.name], temperatures.get(wheel.name, []))
        found[wheel.name] = sorted([*margins, *map(_margin, own)], key=lambda margin: margin.margin)
    return {name: margins for name, margins in found.items() if margins}


def _margin(load: Load) -> Margin:
    """Convert the `Load` of a single actuator to a `Margin`, which is one minus its utilisation."""
    return Margin(
        load.check,
        round(1 - float(load.share[0]), DIGITS),
        float(load.needs[0]),
        float(load.has[0]),
        load.unit,
        load.where,
    )


def _temperatures(motions: Motions, names: list[str]) -> dict[str, list[Margin]]:
    """Each motor's winding temperature margin in each motion, from the peak of the two-node thermal model over time.

    `names` label the motions.
    """
    found: dict[str, list[Margin]] = {}
    for (query, motion), where in zip(motions, names, strict=True):
        thermal = query.task.thermal
        for name, heat in winding_heat(query, motion).items():
            found.setdefault(name, []).append(_temperature(thermal, query.system.motors[name], heat.peak, where))
    return found


def _temperature(thermal: Thermal, motor: Motor, peak: float, where: str) -> Margin:
    """The margin of a winding that reaches `peak` °C, as the unused fraction of the allowed rise above ambient."""
    peak, limit = min(peak, RUNAWAY), thermal.limit(motor)
    return Margin(
        TEMPERATURE, round((limit - peak) / (limit - thermal.ambient), DIGITS) + 0.0, peak, limit, "°C", where
    )


def _rated_temperatures(system: RobotSystem, name: str, demands: list[Demand]) -> Iterator[Margin]:
    """Yield a joint's steady-state temperature margin while it drives on, or slowly lifts without a brake."""
    for demand in (each for each in demands if each.creeping and (each.driving or name not in system.braked)):
        motor, thermal = system.motors[name], demand.thermal
        speed, torque = (
            each.item() for each in shaft_loads(system, name, stack_motors([motor], thermal), demand, demand.force)
        )
        yield _temperature(thermal, motor, thermal.steady_temperature(motor, torque, speed), demand.where)


def _margins(system: RobotSystem, name: str, demands: list[Demand], margins: list[Margin]) -> list[Margin]:
    """Each check's worst margin for a joint, over all its demands and the given `margins`, the smallest first."""
    joint = system.structure.actuators[system.actuator_names.index(name)]
    wheel = next((each for each in _driven(system) if each.name == name), None)
    unknown = [check for check, key in ((EFFORT, "effort"), (SPEED, "velocity")) if wheel and not getattr(wheel, key)]
    for demand in demands:
        if name in system.motors:
            own = own_loads(system, name, demand)
        else:
            force, speed = (np.abs(values).max(keepdims=True) for values in (demand.force, demand.speed))
            own = [Load(EFFORT, force, np.array([demand.usable * joint.effort]), joint.force_unit, demand.where)]
            own += [Load(SPEED, speed, np.array([joint.velocity]), f"{joint.unit}/s", demand.where)]
            own = [load for load in own if load.check not in unknown]
        margins = margins + [_margin(load) for load in own if math.isfinite(load.has[0])]
    least = {margin.check: margin for margin in sorted(margins, key=lambda margin: -margin.margin)}
    return sorted(least.values(), key=lambda margin: margin.margin)


def _joint_check(
    system: RobotSystem,
    name: str,
    demands: list[Demand],
    pose: Mapping[str, float],
    torque: float,
    margins: list[Margin],
) -> JointCheck:
    """Build a `JointCheck` from one joint's demands, its worst pose and torque, and temperature margins."""
    if name not in system.motors:
        return JointCheck(tuple(_margins(system, name, demands, margins)), pose, torque)
    margins = [*margins, *_rated_temperatures(system, name, demands)]
    peak, rms = np.max([_currents(system, name, demand) for demand in demands], axis=0).tolist()
    hottest = max(margin.needs for margin in margins)
    return JointCheck(tuple(_margins(system, name, demands, margins)), pose, torque, peak, rms, temperature=hottest)


def _currents(system: RobotSystem, name: str, demand: Demand) -> tuple[float, float]:
    """The peak current, also with a cold gear, and the continuous RMS current of a joint's drive in a demand, in A."""
    motor, (to_peak, to_rms) = stack_motors([system.motors[name]], demand.thermal), system.motors[name].drive_amperes
    amplitude, cold = (drive_currents(system, name, motor, demand, each)[0] for each in (0.0, 1.0))
    squares = list(amplitude[demand.steady] ** 2 * (demand.driving or name not in system.braked))
    squares += [] if demand.seconds is None else [amplitude**2 @ demand.seconds / demand.seconds.sum()]
    return to_peak * float(max(amplitude.max(), cold.max())), to_rms * math.sqrt(max(squares, default=0.0))


def _holdable_share(system: RobotSystem, thermal: Thermal) -> float:
    """The fraction of random poses in which every arm joint can hold its load against gravity continuously."""
    poses = system.structure.random_poses(POSES, np.random.default_rng(1))
    forces = np.abs(system.dynamics.forces(poses, 0 * poses, 0 * poses))
    held = np.ones(POSES, bool)
    for index, name in enumerate(arm_joints(system), system.structure.base_body):
        held &= forces[:, index] <= _holding_limit(system, index, name, thermal)
    return float(held.mean())


def _holding_limit(system: RobotSystem, index: int, name: str, thermal: Thermal) -> float:
    """The largest static load, in N·m or N, that a joint's motor, gear and effort limit allow continuously.

    A joint with a brake may use its motor's peak torque.
    """
    joint = system.structure.driven[index]
    if (motor := system.motors.get(name)) is None:
        return joint.effort
    torque = thermal.extremes(motor)[-1].peak_torque if name in system.braked else thermal.continuous_torque(motor)
    gear = motor.screw * min(map(motor.gear.limit, ("peak_torque", "average_torque"))) if motor.gear else math.inf
    return float(min(joint.force_from(motor, torque, 0.0), gear, system.effort_caps.get(name, math.inf)))
