"""Checks of the tool's speed, straight lines and tool paths as the task states them, and not as the solver does."""

from __future__ import annotations

import numpy as np

from ...errors import Array
from ...robot import joint_loads
from ..legs import Leg
from ..query import Query
from ..tool_constraints import LINE_TOLERANCE
from .verdict import Verdict

_SAMPLES_AT_ONCE = 500
"""It bounds the memory for the distances from the motion's samples to all sides of a path."""


def check_tool(verdict: Verdict, query: Query, number: int, z: Array, v: Array) -> None:
    """Check the tool's speed limit and straight line at these samples of one leg."""
    leg = query.legs[number]
    most = query.allowance.tool_speed if query.allowance and not number else query.task.max_tool_speed
    if most or leg.goal.straight:
        placements, velocities = joint_loads.tool_motion(leg.system, z, v)
        verdict.require(np.linalg.norm(velocities, axis=1).max() / (most or np.inf) - 1, "the tool's speed")
    if leg.goal.straight:
        positions = placements[:, :3, 3]
        verdict.require(_distances(positions, positions[[0, -1]]).max() - LINE_TOLERANCE, "the line")


def path_excess(leg: Leg, z: Array) -> float:
    """The share by which a leg's samples pass its tool path's tolerance; negative if they keep it.

    The tool must be near the user's polyline at all times, and must pass near each of its points in their order.
    """
    assert leg.tool_path is not None
    points, tolerance = np.array(leg.tool_path.points), leg.tool_path.tolerance
    positions = joint_loads.tool_motion(leg.system, z)[0][:, :3, 3]
    batches = np.array_split(positions, len(positions) // _SAMPLES_AT_ONCE + 1)
    worst, passed = max(_distances(batch, points).min(axis=1).max() for batch in batches), 0
    for point in points:
        distances = _distances(point[None], positions[passed:])[0]
        within = distances <= tolerance
        step = int(within.argmax() if within.any() else distances.argmin())
        worst, passed = max(worst, distances.min()), passed + step
    return float(worst / tolerance - 1)


def _distances(points: Array, polyline: Array) -> Array:
    """The distance from each point to each side of a polyline, with a row for each point."""
    sides, offsets = np.diff(polyline, axis=0), points[:, None] - polyline[:-1]
    shares = np.einsum("psi,si->ps", offsets, sides) / (np.einsum("si,si->s", sides, sides) + 1e-18)
    return np.asarray(np.linalg.norm(offsets - shares.clip(0, 1)[..., None] * sides, axis=2))
