"""A path for a long drive: the arms move to a pose for driving, the base drives alone, and the arms go to the goal."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ....errors import Array
from ....robot.proximity.near_pairs import body_placements
from ....robot.proximity.validity_checker import ValidityChecker
from ...legs import Leg
from ...time_limit import Clock
from ..configuration_space import StateSpace
from .base_route import BaseRoute
from .rrt_connect import RrtConnect, RrtTrees

_LEAST_DRIVE = 1.0
"""Metres between start and goal below which the arms matter more than the base, and the RRT does as well."""
_BACK_OFFS = np.linspace(0, 1.2, 7)
"""Metres behind the start or the goal at which the drive may begin or end, if the arms are in the way there."""
_ARM_STEPS = 500
"""The RRT's iterations for the way between either end and the drive."""
_FOLDED_SAMPLES, _FOLDED_TRIES, _METRES_PER_RADIAN = 3000, 300, 0.02
"""For folding the arms: the random poses, how many of the narrowest are tested, and the width that is worth a radian.
"""

Planners = Callable[[Array], RrtConnect]
"""Makes a planner that samples around the waypoints that it is given."""


def base_first_path(leg: Leg, space: ValidityChecker, ends: Array, planners: Planners, clock: Clock) -> Array | None:
    """A path from the first of the waypoints `ends` to the second, on which the arms rest while the base drives.

    They are held as at the start, or else folded. It is None if that gives no path, or the base has not far to go.
    """
    state_space, (start, goal) = StateSpace(leg.system), ends[:2]
    if not space.structure.mobile or math.dist(start[:2], goal[:2]) < _LEAST_DRIVE:
        return None
    rrt = planners(ends)
    routes = BaseRoute(state_space, space.scene, rrt.is_free, clock)
    for arms in _driving_poses(leg, space, rrt, start):
        first, last = (_backed_off(rrt, state_space, np.r_[end[:3], arms[3:]]) for end in (start, goal))
        if first is None or last is None or (route := routes.between(first, last)) is None:
            continue
        if leg.goal.whole_turns and np.isfinite(leg.fixed[2]):
            route = np.concatenate([route, last[None]])
        before = _local_path(planners, space, start, first) if rrt.is_free(route[[-2, -1]]) else None
        if before is not None and (after := _local_path(planners, space, last, goal)) is not None:
            return np.concatenate([before, route[1:], after[1:] + route[-1] - last])
    return None


def _driving_poses(leg: Leg, space: ValidityChecker, rrt: RrtConnect, start: Array) -> Iterator[Array]:
    """Yield the start, and then a valid pose there in which the arms make the robot about as narrow as they can."""
    yield start
    poses = space.structure.random_poses(_FOLDED_SAMPLES, np.random.default_rng(0))
    poses[:, :3], volumes = 0.0, space.scene.bounding_volumes
    moving = volumes.bodies > space.structure.base_body
    if not moving.any():
        return
    frames = body_placements(space.scene, poses)[:, volumes.bodies[moving], :2] @ volumes.frames[moving]
    reaches = np.abs(frames[..., 3]) + (np.abs(frames[..., :3]) * volumes.halves[moving][:, None]).sum(axis=-1)
    poses[:, :3] = start[:3]
    moves = np.linalg.norm((poses - start) * StateSpace(leg.system).pace, axis=1)
    widths = np.linalg.norm(reaches, axis=-1).max(axis=1) + _METRES_PER_RADIAN * moves
    for pose in map(rrt.projected, poses[np.argsort(widths)[:_FOLDED_TRIES]]):
        if rrt.is_free(np.array([pose, pose])):
            yield pose
            return


def _backed_off(rrt: RrtConnect, state_space: StateSpace, waypoint: Array) -> Array | None:
    """This waypoint if it is valid, or else the nearest valid one behind it."""
    moves = np.outer(_BACK_OFFS, np.r_[state_space.ahead(waypoint), 0 * waypoint[2:]])
    return next((each for each in waypoint - moves if rrt.is_free(np.array([each, each]))), None)


def _local_path(planners: Planners, space: ValidityChecker, start: Array, end: Array) -> Array | None:
    """A path between two waypoints near each other, if a short search finds one."""
    if np.array_equal(start, end):
        return start[None]
    rrt = planners(ends := np.array([start, end]))
    if rrt.is_free(direct := rrt.steer(start, end)):
        return direct
    path = rrt.connect(RrtTrees().rooted(ends, space.levers), _ARM_STEPS)
    return path if path is None else rrt.shortened(path)
