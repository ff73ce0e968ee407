"""The robot and its surroundings after some of a task's goals, as far as those goals alone tell."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pinocchio as pin

from ...errors import Array
from ...robot.collision.arrangement import Arrangement, CheckedPairs
from ...robot.obstacles import shape_of
from ...robot.robot_system import RobotSystem
from ...robot.structure.tools import FramePair
from ...robot.tool_kinematics import tool_pose
from ..goals import Goal, Pose
from ..object_goals import Pick
from ..query_parts.tool_goals import arrangement_after, plain_goal, tool_of, tool_placement, with_goal_payloads
from ..task import Task, checked_pairs
from .clearing_moves import HandAt

GripperPosition = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Situation:
    """The state from which the options of the next goal are judged.

    Attributes:
        system: the robot with its payloads, and without any object.
        start: the configuration in which the task starts.
        tools: each tool's last known 4×4 placement, by its index.
        picked_from: each object's rotation where it last stood, by its name.
        releases: the position that lets go of its object, for each tool's gripper.
    """

    system: RobotSystem
    arrangement: Arrangement
    checked: CheckedPairs
    start: Array
    tools: Mapping[int, Array]
    picked_from: Mapping[str, Array] = field(default_factory=dict)
    releases: Mapping[int, GripperPosition] = field(default_factory=dict)

    @classmethod
    def at_start(cls, system: RobotSystem, task: Task) -> Situation:
        start = system.pose(task.start, system.start, measured=True)
        tools = {tool: tool_pose(system, start, FramePair(tool)) for tool in range(len(system.payloads))}
        arrangement = Arrangement(tuple(task.obstacles))
        return cls(system.with_payload(task.payload), arrangement, checked_pairs(system, task), start, tools)

    def with_gripper(self, tool: int, given: GripperPosition) -> Situation:
        """This situation once a tool's gripper has taken this position."""
        if given is None:
            return self
        structure = self.system.structure
        before = (self.arrangement.openings or (structure.gripper.start,))[-1]
        opening = structure.gripper.opening(structure.tools[tool].gripper.positions(given), before)
        return replace(self, arrangement=replace(self.arrangement, openings=(opening,)))

    def after(self, goals: Sequence[Goal]) -> Situation:
        """The situation after single goals that are reached together, and whose grasps are chosen."""
        later = self
        for goal in goals:
            tool, end = tool_of(goal, self.system), plain_goal(goal, self.arrangement, self.system)
            if isinstance(goal, Pick):
                later = later.with_gripper(tool, goal.open_gripper)
                later = replace(later, releases={**later.releases, tool: goal.open_gripper})
                if hold := self.arrangement.hold_of(goal.name):
                    later = later.with_gripper(hold.tools[0], self.releases[hold.tools[0]])
                else:
                    stood = shape_of(self.arrangement.named(goal.name)).origin[:3, :3]
                    later = replace(later, picked_from={**later.picked_from, goal.name: stood})
            later = later.with_gripper(tool, end.gripper)
            if (
                isinstance(end, Pose)
                and not end.relative_to
                and (where := tool_placement(end, self.system)) is not None
            ):
                later = replace(later, tools={**later.tools, tool: where})
        arrangement = arrangement_after(goals, later.arrangement, self.system)
        return replace(later, system=with_goal_payloads(self.system, goals), arrangement=arrangement)

    def hand_at(self, tool: int, where: Array, reference: int | None = None) -> HandAt:
        """A tool's hand at this 4×4 placement in the world, or in the frame of the tool `reference`."""
        return HandAt(self.system.scene, self.arrangement, self.checked, FramePair(tool, reference), where)

    def wrist_turn(self, tool: int, where: Array) -> float:
        """About the radians that a wrist turns to reach this placement, when the robot turns to face it."""
        facing = pin.rpy.rpyToMatrix(0.0, 0.0, self._bearing(where) - self._bearing(self.tools[tool]))
        return float(np.linalg.norm(pin.log3((facing @ self.tools[tool][:3, :3]).T @ where[:3, :3])))

    def across_shoulders(self, tools: Sequence[int], where: Array) -> Array:
        """The unit vector from the first tool's shoulder to the second's, when the robot faces this placement."""
        structure = self.system.structure
        between = structure.shoulder(tools[1], self.start) - structure.shoulder(tools[0], self.start)
        turn = self._bearing(where) - self.start[2] - structure.chassis.heading if structure.mobile else 0.0
        return np.asarray(pin.rpy.rpyToMatrix(0.0, 0.0, turn) @ between / max(np.linalg.norm(between), 1e-9))

    def _bearing(self, where: Array) -> float:
        """The direction of a placement from where the base starts, in radians."""
        base = self.start[:2] if self.system.structure.mobile else np.zeros(2)
        return math.atan2(*(where[:2, 3] - base)[::-1])
