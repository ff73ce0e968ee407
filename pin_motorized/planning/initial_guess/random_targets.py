"""Reproducible random targets that a robot is known to reach, for checks and surveys."""

from __future__ import annotations

import math

import numpy as np

from ...errors import Array, NoSolutionError
from ...motor.thermal import Thermal
from ...robot import joint_loads
from ...robot.robot_system import RobotSystem
from ..goals import Reach


def reachable_goals(system: RobotSystem, count: int, seed: int = 0) -> list[Reach]:
    """`count` goals at the first tool's positions in the `reachable_poses`."""
    return [Reach(system.tool_position(q).tolist()) for q in reachable_poses(system, count, seed)]


def reachable_poses(system: RobotSystem, count: int, seed: int = 0) -> list[Array]:
    """`count` random full configurations that are collision-free, stable and holdable, with the tools off the floor.

    A mobile base is put 1 to 2 m away, in any direction.
    """
    structure, generator, found = system.structure, np.random.default_rng(seed), []
    for z in structure.random_poses(2000, generator):
        if structure.mobile:
            bearing, distance = generator.uniform(-math.pi, math.pi), generator.uniform(1, 2)
            z[:3] += distance * math.cos(bearing), distance * math.sin(bearing), bearing
        stable = not len(structure.chassis.footprint) or system.dynamics.resting_margin(z) > 0.025
        holdable = joint_loads.holding_use(system, Thermal(), z).max() < 0.9
        height = min(system.tool_position(structure.expand(z), tool)[2] for tool in range(len(structure.tools)))
        if (
            stable
            and holdable
            and (height > 0.1 or not structure.chassis.floor)
            and system.scene.contact(z, 0.03) is None
        ):
            found.append(structure.expand(z))
        if len(found) == count:
            return found
    raise NoSolutionError("hardly any pose of this robot is free of collisions, stable and within its effort limits.")
