"""The standard cycle of the arm and the standard drive, which stand in for the tasks of a robot with only a rating."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from ...errors import Array, NoSolutionError
from ...planning.goals import Configuration
from ...planning.task import SMOOTH_CLEARANCE, Task
from ...robot.robot_system import RobotSystem
from .base_rating import travel_pose
from .joint_demands import arm_joints
from .rating import Rating

_TRAVEL = math.pi / 2
"""A revolute joint's travel in rad, or half of its range if that is less. For a prismatic joint it is 1 m instead."""
_SPEED_SHARE = 0.7
"""A move's peak speed as a fraction of the rated speed. The rest leaves room for the torque margin."""
_PEAK_SPEED, _PEAK_ACCELERATION = 1.875, 5.7735
"""The peak speed and acceleration of a minimum-jerk move over a unit distance in unit time."""
_POSES, _STEPS = 3000, 40
"""How many random moves are sampled, and at how many points each is checked for collisions and tipping."""
_TIPPING_MARGIN = 0.06
"""The static tipping margin in metres that a move must keep, to allow for the cycle's accelerations."""
_DRIVE_SECONDS = 4.0
"""The length of the standard drive, in seconds at the rated speed."""
_TRAVEL_SHARES = (1.0, 0.5, 0.25)
"""Fractions of the full travel, tried in turn for a robot that has little free space."""


def standard_cycle(system: RobotSystem, rating: Rating, moving: Collection[str]) -> tuple[Task, str]:
    """Build the task that moves the rated payload out and back with the `moving` joints, and a note describing it.

    The other joints stay at their start positions.
    """
    loaded, structure, names = system.with_payloads(rating.payloads), system.structure, arm_joints(system)
    base, tipping = structure.base_body, len(structure.chassis.footprint) > 0
    still = np.array([name not in moving for name in system.input_names])
    found = _hardest_move(loaded, still, tipping)
    checked = tipping and found is not None
    first, last = found or _hardest_move(loaded, still, False) or _raise_no_cycle()
    travel = np.abs(last - first)[base:]
    speeds = np.minimum(list(rating.speeds.values()), system.speed_limits[base:])
    accelerations = np.minimum(list(rating.accelerations.values()), system.acceleration_limits[base:])
    seconds = _move_time(travel, speeds, accelerations, system.jerk_limits[base:])
    poses = [dict(zip(names, pose[base:].tolist(), strict=True)) for pose in (last, first)]
    parked = first[:3].tolist() if structure.mobile else None
    task = Task(
        [Configuration(pose, base=parked, duration=seconds, dwell=seconds, whole_turns=True) for pose in poses],
        cost="smooth",
        start=dict(zip(system.input_names, first.tolist(), strict=True)),
        payload=system.named_payloads(rating.payloads),
        thermal=rating.thermal,
        avoid_tipping=checked or not tipping,
    )
    where = " in each hand" if len(rating.payloads) > 1 else ""
    note = (
        f"There is no task, so heat and life are for a standard cycle with {rating.mass:g} kg{where}. "
        f"{'The chosen' if still[base:].any() else 'All'} joints move at once, by up to {travel.max():.2f} rad or m, "
        f"in {seconds:g} s, wait as long, go back, and wait again, endlessly. Its poses are the hardest free ones of a "
        "seeded search, among no obstacles."
    )
    if tipping and not checked:
        note += " No such move keeps the robot from tipping, so that is not checked."
    return task, note


def standard_drive(system: RobotSystem, rating: Rating) -> tuple[Task, str]:
    """Build the task that drives the rated payload along one side of a square and turns, and a note describing it."""
    assert rating.base is not None
    base, loaded, (slide, _, turn) = rating.base, system.with_payloads(rating.payloads), system.structure.joints[:3]
    pose, speed, yaw_rate = travel_pose(loaded), min(base.speed, slide.velocity), min(base.yaw_rate, turn.velocity)
    length, chassis = _DRIVE_SECONDS * speed, system.structure.chassis
    drive = _move_time(length, speed, min(base.acceleration, slide.acceleration), slide.jerk)
    turning = _move_time(math.pi / 2, yaw_rate, min(yaw_rate / base.rise_time, turn.acceleration), turn.jerk)
    start, arm = complex(*system.start[:2]), dict(zip(arm_joints(system), pose[3:].tolist(), strict=True))
    ahead = start + length * np.exp(1j * (system.start[2] + chassis.heading))
    turned = ahead + complex(*chassis.axle) * np.exp(1j * system.start[2]) * (1 - 1j)  # about the axle's middle
    goals = [
        Configuration(arm, base=[ahead.real, ahead.imag, system.start[2]], duration=drive),
        Configuration(arm, base=[turned.real, turned.imag, system.start[2] + math.pi / 2], duration=turning),
    ]
    task = Task(goals, cost="smooth", start=arm, payload=system.named_payloads(rating.payloads), thermal=rating.thermal)
    return task, (
        f"The wheels' heat and wear are also for a standard drive on a level floor, with the arm drawn in: "
        f"{length:g} m in {drive:g} s and a quarter turn in {turning:g} s, endlessly."
    )


def _move_time(travel: Array | float, speed: Array | float, acceleration: Array | float, jerk: Array | float) -> float:
    """The seconds, rounded up to a tenth, of a minimum-jerk move that keeps within these rates in every coordinate."""
    times = _PEAK_SPEED * travel / (_SPEED_SHARE * speed), np.sqrt(_PEAK_ACCELERATION * travel / acceleration)
    return math.ceil(10 * np.max([*times, np.cbrt(60 * travel / jerk)])) / 10


def _raise_no_cycle() -> tuple[Array, Array]:
    raise NoSolutionError("no standard cycle was found that is free of collisions. Give a task of your own.")


def _hardest_move(system: RobotSystem, still: Array, avoid_tipping: bool) -> tuple[Array, Array] | None:
    """The two ends of the collision-free straight move in joint space with the largest static loads; or None.

    Moves are sampled with a fixed seed, and each joint's load counts relative to its largest. The coordinates in
    `still` do not move. With `avoid_tipping`, the move must also keep a tipping margin.
    """
    structure, generator = system.structure, np.random.default_rng(0)
    low, high = structure.sampling_range()
    whole = np.minimum([1.0 if joint.prismatic else _TRAVEL for joint in structure.driven], (high - low) / 2)
    whole[still] = 0.0
    for share in _TRAVEL_SHARES:
        middles = np.clip(structure.random_poses(_POSES, generator), low + 0.55 * whole, high - 0.55 * whole)
        middles[:, still] = system.start[still]
        halves = generator.choice([-share / 2, share / 2], middles.shape) * whole
        ends = [(middles + side * halves).round(3) for side in (-1, 1)]
        forces = sum(np.abs(system.dynamics.forces(z, 0 * z, 0 * z)) for z in (*ends, middles))[:, ~still]  # type: ignore[index]
        relative_loads = forces / (forces.max(axis=0) + 1e-3 * forces.max() + np.finfo(float).tiny)
        for row in np.argsort(-relative_loads.sum(axis=1), kind="stable"):
            path = np.linspace(ends[0][row], ends[1][row], _STEPS)
            if avoid_tipping and system.dynamics.tipping_margins(path, 0 * path, 0 * path).min() < _TIPPING_MARGIN:
                continue
            if (
                system.scene.contact(path[[0, -1]], SMOOTH_CLEARANCE) is None
                and system.scene.contact(path, SMOOTH_CLEARANCE) is None
            ):
                return ends[0][row], ends[1][row]
    return None
