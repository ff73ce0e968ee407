"""How the grippers' joints and the objects move during a plan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import Array
from ..robot.obstacles import shape_of
from ..robot.structure.gripper import Opening
from ..robot.structure.tools import FramePair
from ..robot.tool_kinematics import tool_motion
from .initial_guess.configuration_space import smoothstep
from .query import Query
from .trajectory import Trajectory


class GripperMove(NamedTuple):
    """The gripper goes from one opening to another between two times (s), on a cubic from rest to rest."""

    start: float
    end: float
    before: Opening
    after: Opening


def gripper_moves(query: Query, motion: Trajectory) -> list[GripperMove]:
    """The gripper's moves in their order. Each begins with its dwell."""
    moves = []
    for leg, end, duration in zip(query.legs, motion.t[motion.arrivals], motion.durations, strict=True):
        if len(leg.arrangement.openings) == 2:
            start, (before, after) = float(end - duration), leg.arrangement.openings
            moves.append(GripperMove(start, start + query.structure.gripper.seconds(before, after), before, after))
    return moves


def gripper_states(query: Query, motion: Trajectory, times: Array) -> Array:
    """The positions, velocities and accelerations of the gripper's commanded joints, each with a row for each time."""
    states = np.zeros((3, len(times), len(query.structure.gripper.names)))
    states[0] = query.structure.gripper.start
    for start, end, before, after in gripper_moves(query, motion):
        seconds = max(end - start, 1e-9)
        s = np.clip((times - start) / seconds, 0, 1)
        profile = [smoothstep(s), 6 * s * (1 - s) / seconds, (6 - 12 * s) * ((s > 0) & (s < 1)) / seconds**2]
        states += np.multiply.outer(profile, np.subtract(after, before))
    return states


def object_placements(query: Query, motion: Trajectory, name: str, times: Array) -> Array:
    """The 4×4 placement in the world of the object with this name, at each time."""
    z, legs, placements = motion.sample(times)[0], motion.legs[motion.locate(times)[0]], np.empty((len(times), 4, 4))
    for number, leg in enumerate(query.legs):
        own, hold = legs == number, leg.arrangement.hold_of(name)
        carrier = tool_motion(query.system, z[own], frames=FramePair(hold.tools[0]))[0] if hold else np.eye(4)
        placements[own] = carrier @ shape_of(leg.arrangement.named(name)).origin
    return placements
