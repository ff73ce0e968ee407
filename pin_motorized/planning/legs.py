"""The parts of a query: the legs that lead to its goals, and the rests at which the robot may wait."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..errors import Array
from ..robot.collision.arrangement import Arrangement
from ..robot.collision.scene import Scene
from ..robot.robot_system import RobotSystem
from .goals import Goal, GoalConstraint
from .tool_paths.path_goal import ToolPath


@dataclass(frozen=True, eq=False)
class Leg:
    """One phase of a motion: a move, or, if `dwelling`, a wait. A goal's approach and retreat are legs of their own.

    Attributes:
        goal: the plain goal at which it ends: one for the tool's position or for the joints, or one that asks nothing.
        name: how messages refer to that.
        number: the index, from 0, of the task's goal that it leads to or waits at. Constraints name legs by it.
        constraint: what the goal requires of the tool and the joints.
        carrier: the robot with the payload and the object that it carries on this leg.
        system: the carrier, with the goal's force on its tool.
        arrangement: where the objects and the fingers are.
        bare_scene, scene: the collision scene without any clearance, and the one that is in use.
        fixed: the coordinates that the goal prescribes, with NaN for the others.
        slack: the tolerance of each of those, in m or rad.
        arrives: its end is the arrival at the task's goal.
        tool_path: the path that the tool follows on it, if any.
    """

    goal: Goal
    name: str
    number: int
    constraint: GoalConstraint
    carrier: RobotSystem
    system: RobotSystem
    arrangement: Arrangement
    bare_scene: Scene
    scene: Scene
    fixed: Array
    slack: Array
    dwelling: bool = False
    arrives: bool = False
    tool_path: ToolPath | None = None

    @property
    def duration(self) -> float | None:
        """The leg's prescribed duration in seconds, or None if the planner chooses it."""
        return self.goal.dwell if self.dwelling else self.goal.duration

    @property
    def guided(self) -> bool:
        """Whether the tool's path is prescribed: as a straight line, or as a tool path."""
        return not self.dwelling and (self.goal.straight or self.tool_path is not None)

    def fixed_near(self, z: Array) -> Array:
        """The `fixed` coordinates, with those that may differ by whole turns at the turn that is nearest to `z`."""
        if self.goal.whole_turns:
            return self.fixed
        turns = np.round((z - self.fixed) / math.tau) * self.system.structure.periodic
        return np.asarray(self.fixed + math.tau * turns)


@dataclass(frozen=True, eq=False)
class Rest:
    """A place where the robot is at rest and may wait: the start, or a goal at which it stops.

    Attributes:
        after_legs: how many legs lie before it.
        systems: the robot with each payload that it carries there. The last is the one with which it leaves.
        stay: the longest waiting time there, in seconds; None if it is unlimited.
    """

    name: str
    after_legs: int
    systems: tuple[RobotSystem, ...]
    stay: float | None
