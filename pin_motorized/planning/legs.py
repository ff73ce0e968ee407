"""The parts of a query: the legs that lead to its goals, and the rests at which the robot may wait."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..errors import Array
from ..robot.collision.arrangement import Arrangement
from ..robot.collision.scene import Scene
from ..robot.robot_system import RobotSystem
from ..robot.structure.tools import FramePair
from ..robot.tool_kinematics import tool_motion, tool_pose
from .goals import Goal
from .tool_paths.path_goal import ToolPath

STILL = 1e-6
"""The change, in m or rad, below which a coordinate counts as standing still."""
GRASP_TOLERANCE = 2e-4, 2e-3
"""The metres and radians within which goals for two hands must agree with the object that they hold."""


@dataclass(frozen=True, eq=False)
class ToolTarget:
    """Where a tool must be at the end of a leg, and how it goes there, in its reference frame.

    Attributes:
        position, alignments: as in `GoalConstraint`.
        tolerance, angle_tolerance: the metres and radians by which those may be missed.
        straight, path: the tool goes there on a straight line, or along this tool path.
    """

    frames: FramePair
    position: Array | None = None
    alignments: list[tuple[Array, Array]] = field(default_factory=list)
    tolerance: float = 0.0
    angle_tolerance: float = 0.0
    straight: bool = False
    path: ToolPath | None = None

    @property
    def guided(self) -> bool:
        """Whether the tool's way there is prescribed."""
        return self.straight or self.path is not None

    @property
    def placement(self) -> Array:
        """The 4×4 placement of a target that has a position and a whole orientation."""
        assert self.position is not None and len(self.alignments) == 3
        return np.r_[np.column_stack([*(direction for _, direction in self.alignments), self.position]), np.eye(4)[3:]]


def grasp_targets(arrangement: Arrangement) -> list[ToolTarget]:
    """For each object in two hands, the pose of the second in the frame of the first."""
    shared = ((hold.tools, hold.frame_of(hold.tools[-1])) for hold in arrangement.holds if len(hold.tools) == 2)
    return [
        ToolTarget(FramePair(second, first), pose[:3, 3], list(zip(np.eye(3), pose[:3, :3].T, strict=True)))
        for (first, second), pose in shared
    ]


def grasp_drift(system: RobotSystem, grasp: ToolTarget, poses: Array) -> Array:
    """The metres and the radians by which two hands are off one of the `grasp_targets`, a row for each pose."""
    errors = np.linalg.inv(grasp.placement) @ tool_motion(system, poses, frames=grasp.frames)[0]
    cosines = (np.trace(errors[:, :3, :3], axis1=1, axis2=2) - 1) / 2
    return np.asarray(np.c_[np.linalg.norm(errors[:, :3, 3], axis=1), np.arccos(np.clip(cosines, -1, 1))])


@dataclass(frozen=True, eq=False)
class Leg:
    """One phase of a motion: a move, or, if `dwelling`, a wait. A goal's approach and retreat are legs of their own.

    Attributes:
        goal: a plain goal at which it ends, for the options that concern the whole robot.
        name: how messages refer to that.
        number: the index, from 0, of the task's goal that it leads to or waits at. Constraints name legs by it.
        targets, joints: what its goals require of their tools, and of joints by name.
        carrier: the robot with the payloads and the objects that it carries on this leg.
        system: the carrier, with the goals' forces on its tools.
        arrangement: where the objects and the fingers are.
        bare_scene, scene: the collision scene without any clearance, and the one that is in use.
        fixed: the coordinates that the goal prescribes, with NaN for the others.
        slack: the tolerance of each of those, in m or rad.
        idle: the coordinates of the arms that have no goal. They stay still unless they must give way.
        arrives: its end is the arrival at the task's goal.
    """

    goal: Goal
    name: str
    number: int
    targets: tuple[ToolTarget, ...]
    joints: Mapping[str, float]
    carrier: RobotSystem
    system: RobotSystem
    arrangement: Arrangement
    bare_scene: Scene
    scene: Scene
    fixed: Array
    slack: Array
    idle: NDArray[np.bool_]
    dwelling: bool = False
    arrives: bool = False

    @property
    def duration(self) -> float | None:
        """The leg's prescribed duration in seconds, or None if the planner chooses it."""
        return self.goal.dwell if self.dwelling else self.goal.duration

    @property
    def guides(self) -> list[ToolTarget]:
        """The targets to which a tool goes on a straight line or a tool path."""
        return [] if self.dwelling else [target for target in self.targets if target.guided]

    @property
    def guided(self) -> bool:
        """Whether any tool's way is prescribed."""
        return bool(self.guides)

    @property
    def straight(self) -> bool:
        """Whether any tool goes on a straight line."""
        return any(target.straight for target in self.targets)

    @property
    def tool_path(self) -> ToolPath | None:
        """The path that a tool follows on it, if any."""
        return next((target.path for target in self.guides if target.path), None)

    @property
    def grasps(self) -> list[ToolTarget]:
        """The relative poses that two hands keep throughout, since they hold one object."""
        return grasp_targets(self.arrangement)

    @property
    def aimed_tools(self) -> list[int]:
        """The tools that have a target; or, if none has, those whose arms are not idle; or else the first."""
        busy = [tool for tool, arm in enumerate(self.system.structure.arms) if not self.idle[arm].any()]
        return [target.frames.tool for target in self.targets] or busy or [0]

    def target_of(self, frames: FramePair) -> ToolTarget | None:
        """The target that gives this tool a position in this reference frame, if there is one."""
        return next((each for each in self.targets if each.frames == frames and each.position is not None), None)

    def fixed_pose(self, frames: FramePair) -> Array | None:
        """A tool's 4×4 placement at the end, if the goal prescribes all the joints that move it; else None."""
        if np.isnan(self.fixed[self.system.structure.moves_pair(frames)]).any():
            return None
        return tool_pose(self.system, np.nan_to_num(self.fixed), frames)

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
