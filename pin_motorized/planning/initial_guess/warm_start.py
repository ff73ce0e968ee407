"""Warm start for replanning: a smooth motion, deformed to a start and goals that have moved a little.

Where no limit is active, every joint of the smoothest motion follows the same time profile, to the goal configuration
nearest the start. So the change is spread along the old motion's profile, and the solver often has only to confirm it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import Array
from ..legs import STILL, Leg
from ..query import Query
from ..trajectory import Trajectory
from .configuration_space import joint_mobility
from .ik_solver import IK_TOLERANCE, IkSolver

_LARGEST_CHANGE = 0.3
"""The largest change of a goal configuration (rad or m). More might deform the motion into an obstacle, and trap the
solver.
"""
_OVERSHOOT = 0.25
"""Fraction of its length by which a leg may go backwards or overshoot, and still serve as a time profile."""
_TINY_LENGTH = 1e-12
"""Added to a leg's squared length, so that a dwell has zero progress and no division by zero."""


def warm_started(query: Query, motion: Trajectory) -> Trajectory:
    """An initial guess for `query`, by deforming a similar query's continuous motion to the new start and goals.

    It returns `motion` unchanged if the change is not small.
    """
    nodes, mobility = np.r_[0, motion.arrivals], joint_mobility(query.system)
    z, v, a = motion.z.copy(), motion.v.copy(), motion.a.copy()
    z[0], start_change = query.start, query.start - motion.z[0]
    for leg, first, last in zip(query.legs, nodes[:-1], nodes[1:], strict=True):
        start, end = motion.z[first], motion.z[last]
        pose = end + start_change if leg.dwelling else _moved_goal(leg, start, end, start_change)
        if pose is None:
            return motion
        weights = (end - start) / mobility**2
        weights /= weights @ (end - start) + _TINY_LENGTH
        progress, change = (motion.z[first + 1 : last + 1] - start) @ weights, pose - end - start_change
        if np.abs(pose - end).max() > _LARGEST_CHANGE or np.abs(progress - 0.5).max() > 0.5 + _OVERSHOOT:
            return motion
        bend = np.outer(weights, change)
        z[first + 1 : last + 1] += start_change + np.outer(progress, change)
        v[first + 1 : last + 1] += motion.v[first + 1 : last + 1] @ bend
        a[first:last] += motion.a[first:last] @ bend
        start_change = pose - end
    return replace(motion, z=z, v=v, a=a)


def _moved_goal(leg: Leg, start: Array, end: Array, start_shift: Array) -> Array | None:
    """The configuration that meets a leg's new goal, near the old one `end`; None if inverse kinematics fails.

    It keeps the old one's offset in the null space, which an obstacle may have caused. `start_shift` is how far the
    leg's start has moved from `start`.
    """
    still, rolling = leg.idle & (np.abs(end - start) < STILL), leg.system.drive == "differential"
    free, end = np.isnan(leg.fixed) & ~still, np.where(still, start + start_shift, end)
    ik = IkSolver(leg, [*leg.targets, *leg.grasps], free, leg.system.model.createData(), rolling)
    fixed = leg.fixed_near(start + start_shift)
    end = np.where(free | still, end, np.clip(end, fixed - leg.slack, fixed + leg.slack))
    pose, miss = ik.run(ik.track_goal(end, start, start_shift))
    return pose if miss < IK_TOLERANCE else None
