"""Joint paths for the legs on which the tool's path is prescribed: straight lines and tool paths."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...errors import Array
from ...robot import joint_loads
from ...robot.structure.tools import FramePair
from ..query import Query
from ..tool_constraints import line_ends
from .goal_poses import GoalPoses
from .pose_constraints import PoseConstraints
from .pose_rejection import LEAST_GAP, Rejection

_LINE_STEP, _LEAST_LINE_STEPS = 0.01, 20
"""Along a straight line: the metres between configurations, and the steps that are added to any line."""
_STEPS_PER_INTERVAL = 4
"""The configurations along a tool path for each interval of its time grid."""


def _tool_positions(query: Query, number: int) -> dict[FramePair, Array]:
    """Each guided tool's positions along a leg: evenly spaced on a line, and at evenly spaced times on a tool path."""
    leg = query.legs[number]
    lines = {
        each.frames: line_ends(query.legs, number, query.start, each.frames) for each in leg.guides if each.straight
    }
    if leg.tool_path:
        steps = _STEPS_PER_INTERVAL * leg.tool_path.timing.intervals
    else:
        longest = max(np.linalg.norm(last - first) for first, last in lines.values())
        steps = math.ceil(longest / _LINE_STEP) + _LEAST_LINE_STEPS
    paths = {each.frames: each.path.timing.positions(np.linspace(0, 1, steps + 1)) for each in leg.guides if each.path}
    return paths | {frames: np.linspace(first, last, steps + 1) for frames, (first, last) in lines.items()}


def guided_path(query: Query, number: int, goal: GoalPoses, start: Array) -> Array | Rejection:
    """Valid configurations that take the tool from `start` along a leg's line or tool path; or why none were found."""
    leg = query.legs[number]
    what = f"the tool path of {leg.name}" if leg.tool_path else f"the straight line to {leg.name}"
    failure = Rejection(f"the arm cannot follow {what}")
    for poses in goal.ik.traces(start, _tool_positions(query, number)):
        if at_end := goal.rejection(poses[-1]):
            failure = replace(at_end, cause=f"at the end of {what}, {at_end.cause}")
        elif cause := _violation(query, number, poses):
            failure = Rejection(f"on {what}, {cause}")
        else:
            return poses
    return failure


def _violation(query: Query, number: int, poses: Array) -> str:
    """Part of a sentence on a collision, tilt, tipping or speed along these configurations; empty if there is none."""
    leg, scene = query.legs[number], query.cleared_scene(number, poses[[0, -1]])
    # The first may be a start that is right on its margin.
    if (pair := scene.contact(poses[1:], 0.0 if number == 0 else LEAST_GAP)) is not None:
        return '"{}" would hit "{}"'.format(*scene.names(pair))
    if leg.tool_path:
        velocities = np.gradient(poses, leg.tool_path.timing.duration / (len(poses) - 1), axis=0)
        shares = (joint_loads.magnitudes(leg.system, velocities) / query.speed_limits).max(axis=0)
        if shares.max() > 1:
            joint, speed = leg.system.input_names[shares.argmax()], leg.tool_path.speed / shares.max()
            return f'"{joint}" would pass its speed limit, unless the speed is below {speed:.2g} m/s'
    return PoseConstraints(query, number, poses[[0, -1]]).cause(poses)
