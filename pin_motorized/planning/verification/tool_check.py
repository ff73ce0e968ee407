"""Checks of the tools' speeds, lines, paths and shared grasps as the task states them, and not as the solver does."""

from __future__ import annotations

import numpy as np

from ...errors import Array
from ...robot.structure.tools import FramePair
from ...robot.tool_kinematics import tool_motion
from ..legs import Leg, grasp_drift
from ..query import Query
from ..tool_constraints import GRASP_DRIFT, LINE_TOLERANCE
from .verdict import Verdict

_SAMPLES_AT_ONCE = 500
"""It bounds the memory for the distances from the motion's samples to all sides of a path."""


def check_tools(verdict: Verdict, query: Query, number: int, z: Array, v: Array) -> None:
    """Check the tools' speed limits, straight lines and shared grasps at these samples of one leg."""
    leg = query.legs[number]
    for tool, most in enumerate(query.tool_speed_limits(number)):
        if most < np.inf:
            speeds = np.linalg.norm(tool_motion(leg.system, z, v, FramePair(tool))[1], axis=1)
            verdict.require(speeds.max() / most - 1, "the tool's speed")
    for line in (guide for guide in leg.guides if guide.straight):
        positions = tool_motion(leg.system, z, frames=line.frames)[0][:, :3, 3]
        verdict.require(_distances(positions, positions[[0, -1]]).max() - LINE_TOLERANCE, "the line")
    for grasp in leg.grasps:
        verdict.require(grasp_drift(leg.system, grasp, z) / GRASP_DRIFT - 1, "the grasp of the two hands")


def path_excess(leg: Leg, z: Array) -> float:
    """The share by which a leg's samples pass its tool path's tolerance; negative if they keep it.

    The tool must be near the user's polyline at all times, and must pass near each of its points in their order.
    """
    assert leg.tool_path is not None
    points, tolerance = np.array(leg.tool_path.points), leg.tool_path.tolerance
    frames = next(guide.frames for guide in leg.guides if guide.path)
    positions = tool_motion(leg.system, z, frames=frames)[0][:, :3, 3]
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
