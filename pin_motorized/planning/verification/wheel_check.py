"""Checks of the wheels' speed and grip, and of the limit on reversing. Their torque is checked as any actuator's."""

from __future__ import annotations

import numpy as np

from ...errors import Array
from ...robot import joint_loads
from ...robot.wheel_loads import WheelLoads, base_twists, grip_excess
from ..query import Query
from .verdict import TOLERANCE, Verdict

REVERSE_TOLERANCE = 1e-3
"""The m/s by which the base may pass its limit on reversing. A limit of zero could not be kept exactly at rest."""


def check_wheels(verdict: Verdict, query: Query, leg: int, loads: WheelLoads) -> None:
    """Check that each wheel keeps within its speed limit and its grip at these samples of a leg."""
    names = query.system.wheel_names
    limits = query.speed_factors(leg)[len(query.start) :] * [joint.velocity for joint in query.structure.wheel_joints]
    overspeed = np.abs(loads.speed).max(axis=0) / limits - 1
    verdict.require(overspeed, "the speed limit", names)
    verdict.input_excess = np.maximum(verdict.input_excess, np.r_[np.zeros(len(query.start)), overspeed])
    excess = grip_excess(query.system, loads)
    verdict.require(excess, "the grip", names)
    if excess.max() > TOLERANCE:
        verdict.grip_excess = max(verdict.grip_excess, float(excess.max()))


def check_reversing(verdict: Verdict, query: Query, z: Array, v: Array) -> None:
    """Check that the middle of the axle moves backwards no faster than the base's limit, at these samples."""
    chassis, twists = query.structure.chassis, base_twists(z, v, 0 * v)[0]
    velocities = twists[:, :2] + np.outer(twists[:, 2], [-chassis.axle[1], chassis.axle[0]])
    backwards = float(-(velocities @ [np.cos(chassis.heading), np.sin(chassis.heading)]).min())
    excess = backwards - query.structure.reverse_limit - REVERSE_TOLERANCE
    verdict.require(excess, "the limit on reversing")
    verdict.reverse_excess = max(verdict.reverse_excess, excess if excess > TOLERANCE else 0.0)


def wheels_overloaded(query: Query, loads: WheelLoads) -> bool:
    """Whether any wheel passes its grip, its speed or its effort limit at these samples. Motors are not looked at."""
    efforts = joint_loads.hot_peaks(query.system, query.task.thermal)[len(query.start) :]
    bare = [name not in query.system.motors for name in query.system.wheel_names]
    shares = np.c_[
        np.abs(loads.speed) / query.wheel_speed_limits, (loads.peak_torque / efforts / query.usable)[:, bare]
    ]
    return bool(shares.max() > 1 or grip_excess(query.system, loads).max() > 0)
