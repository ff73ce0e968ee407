"""Splits a task into legs: the move to each goal, its approach, tool path, dwell and retreat, and a first recovery."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ...errors import Array, InputError
from ...robot import joint_loads
from ...robot.collision.arrangement import Arrangement, body_frame, carried_part, standing_parts, too_close
from ...robot.collision.collision_objects import CONTACT_DEPTH
from ...robot.collision.scene import Scene
from ...robot.mounted_inertias import with_object
from ...robot.robot_system import RobotSystem
from ..goals import SHORTEST_LEG, Goal, GoalConstraint
from ..legs import Leg, Rest
from ..object_goals import ObjectGoal, Pick
from ..task import Task
from ..tool_paths.path_goal import ToolPath, goal_at_point
from .tool_goals import arrangement_after, displacement, object_named, plain_goal, shifted, tool_placement

RESTS_WITHIN = 0.005
"""Metres. What is this near to an obstacle or the floor at a stop is taken to rest on it."""
_LINE_SHARE = 0.25
"""The share of a goal's own `duration` that its approach takes, and that the retreat from the goal before it does."""


def goal_name(task: Task, index: int) -> str:
    """How messages refer to the task's goal with this index."""
    return "the goal" if len(task.goals) == 1 else f"goal {index + 1}"


def _line_time(goal: Goal) -> float | None:
    """The seconds of a goal's approach, and of the retreat before it; None if the goal has no duration."""
    return goal.duration and max(_LINE_SHARE * goal.duration, SHORTEST_LEG)


class LegSequence:
    """The legs and rests of a task whose grasps are chosen, built goal by goal.

    Args:
        scene_of: gives the collision scene of the robot's own scene in an arrangement.

    Attributes:
        carrier: the robot with what it carries after the legs so far.
        arrangement: where the objects and the fingers are then, with what may touch as the next move begins.
        notes: for the user, on joints that go the short way.
    """

    def __init__(
        self, system: RobotSystem, task: Task, start: Array, scene_of: Callable[[Scene, Arrangement], Scene]
    ) -> None:
        self.legs, self.rests, self.notes = list[Leg](), list[Rest](), list[str]()
        self.carrier = self._without_object = system
        self._task, self._scene_of, self._last_known = task, scene_of, start
        self._gripper, self._opening = system.structure.gripper, system.structure.gripper.start
        self.arrangement = Arrangement(tuple(task.obstacles))
        if task.recovery_time:
            tool = joint_loads.tool_motion(system, start[None])[0][0]
            self.arrangement = self._in_contact(self.arrangement, tool, changes=True)
        self._spent = self._add_recovery()
        for number, goal in enumerate(task.goals):
            self._add_goal(number, goal)
        if task.recovery_time and len(self.legs) == 1:  # a leg under the true limits shows that the line has recovered
            self._add_dwell(SHORTEST_LEG, None)
            self.rests[-1] = replace(self.rests[-1], after_legs=len(self.legs))

    def _add_recovery(self) -> float:
        """Add the leg in which the robot gets back within its limits, if there is one, and return its seconds.

        It may end anywhere, since the next leg's limits hold at its end. A first straight line serves as that leg.
        """
        seconds, first = self._task.recovery_time, self._task.goals[0]
        if not seconds or first.straight:
            return 0.0
        force = None if np.any(first.approach or 0.0) or isinstance(first, ToolPath) else first.force
        self._add_move(Goal(stop=False, duration=seconds, force=force), "the recovery from the start", 0)
        return seconds

    def _add_goal(self, number: int, goal: Goal) -> None:
        """Add the legs that lead to one of the task's goals, the dwell there, and the retreat from it."""
        name, end = goal_name(self._task, number), plain_goal(goal, self.arrangement)
        path = goal if isinstance(goal, ToolPath) else None
        first = shifted(goal_at_point(path, 0), np.zeros(3), self.carrier) if path else end
        first = replace(first, base=None) if path else first
        approach = displacement(goal.approach, 1.0, first, self.carrier)
        line_time = _line_time(goal) if approach.any() else 0.0
        opens_to = goal.open_gripper if isinstance(goal, Pick) else None
        opened = self._opening if opens_to is None else self._gripper.opening(opens_to, self._opening)
        other_legs = self._spent + (line_time or 0.0) + self._gripper.seconds(self._opening, opened)
        if (move_time := goal.duration and goal.duration - other_legs) is not None and move_time < SHORTEST_LEG:
            raise InputError(
                f"the duration of {name} is too short: {other_legs:.3g} s of it go to straight moves, the gripper or a "
                "recovery. Lengthen it."
            )

        options = {"straight": goal.straight, "duration": move_time}
        if approach.any():
            before = replace(shifted(first, -approach, self.carrier), **options)  # type: ignore[arg-type]
            self._add_move(before, f"the start of the approach to {name}", number)
            options = {"straight": True, "duration": line_time}
        if opened != self._opening and not approach.any():
            raise InputError(
                f"the gripper opens where an approach begins, and {name} has none. Give it one, or open the gripper "
                "at the goal before."
            )
        self._add_dwell(0.0, opens_to)
        if path:
            at_first = tool_placement(first, self._without_object)
            self.arrangement = self._in_contact(self.arrangement, at_first, changes=False)
            self._add_move(replace(first, **options), f"the start of the tool path of {name}", number)  # type: ignore[arg-type]
            self.arrangement = self._in_contact(self.arrangement, at_first, changes=False)
            options = {"straight": False, "duration": path.timing.duration}

        changes = isinstance(goal, ObjectGoal) or goal.payload is not None
        tool = tool_placement(end, self._without_object) if goal.stop else None
        self.arrangement = self._in_contact(self.arrangement, tool, changes, goal)
        self._add_move(replace(end, **options), name, number, arrives=True, tool_path=path)  # type: ignore[arg-type]
        arriving = self.carrier
        self._exchange(goal)
        tool = tool_placement(end, self._without_object) if goal.stop else None
        self.arrangement = self._in_contact(self.arrangement, tool, changes, goal)
        self._add_dwell(goal.dwell, end.gripper)
        if goal.stop:
            self.rests.append(Rest(name, len(self.legs), tuple(dict.fromkeys([arriving, self.carrier])), goal.stay))
        self._spent = self._add_retreat(number, end)

    def _add_retreat(self, number: int, end: Goal) -> float:
        """Add the retreat from a goal, if it has one, and return the seconds that it takes of the next goal's."""
        retreat = displacement(end.retreat, -1.0, end, self.carrier)
        if not retreat.any():
            return 0.0
        following = self._task.goals[number + 1 : number + 2]
        seconds = _line_time(following[0]) if following else None
        name = f"the end of the retreat from {goal_name(self._task, number)}"
        goal = replace(shifted(end, retreat, self.carrier), straight=True, duration=seconds)
        self._add_move(goal, name, number + len(following))
        if not following:
            self.rests.append(Rest(name, len(self.legs), (self.carrier,), end.stay))
        return seconds or 0.0

    def _exchange(self, goal: Goal) -> None:
        """Take up or put down what the goal says: a payload, or an object."""
        if goal.payload is None and not isinstance(goal, ObjectGoal):
            return
        bare = self._without_object if goal.payload is None else self._without_object.with_payload(goal.payload)
        self.carrier = self._without_object = bare
        self.arrangement = arrangement_after(goal, self.arrangement)
        if held := self.arrangement.held:
            self.carrier = bare.with_payload(with_object(bare.payload, object_named(self.arrangement, held)))

    def _in_contact(
        self, arrangement: Arrangement, tool: Array | None, changes: bool, goal: Goal | None = None
    ) -> Arrangement:
        """The arrangement with what may touch where the tool has this placement: the hand, or what it carries.

        Where the load `changes`, it may be as near to anything as it is. Elsewhere it must rest on something for that.
        """
        if tool is None:
            return arrangement
        where, robot = tuple(tool.ravel().tolist()), self._without_object.scene
        if isinstance(goal, ObjectGoal) and not arrangement.held:
            return replace(arrangement, gripped=(*arrangement.gripped, (goal.name, where)))
        if carried := carried_part(robot, arrangement):
            near = too_close([carried], body_frame(robot, tool), standing_parts(robot, arrangement), CONTACT_DEPTH)
            if any(changes or distance < RESTS_WITHIN for distance in near.values()):
                return replace(arrangement, resting=(*arrangement.resting, where))
        return arrangement

    def _add_move(
        self, goal: Goal, name: str, number: int, arrives: bool = False, tool_path: ToolPath | None = None
    ) -> None:
        """Add the move to a plain goal. What may touch at its ends may not on later legs."""
        constraint, carrier, scene = goal._constraint(), self.carrier, self._scene(self.arrangement)
        robots, (fixed, slack) = (carrier, carrier.pushed(goal.force)), self._fixed(goal, constraint)
        leg = Leg(goal, name, number, constraint, *robots, self.arrangement, scene, scene, fixed, slack)
        nearest = leg.fixed_near(self._last_known)
        for index in np.flatnonzero(np.abs(nearest - leg.fixed) > math.pi):
            if index >= carrier.structure.base_body or abs(leg.fixed[index] - self._last_known[index]) > 1.5 * math.pi:
                self.notes.append(
                    f'For {name}, "{carrier.input_names[index]}" goes the short way, to {nearest[index]:z.4g} in place '
                    f"of {leg.fixed[index]:.4g}. Set whole_turns = true for that very angle."
                )
        self.legs.append(replace(leg, fixed=nearest, arrives=arrives, tool_path=tool_path))
        self._last_known = np.where(np.isnan(nearest), self._last_known, nearest)
        self.arrangement = replace(self.arrangement, resting=(), gripped=())

    def _add_dwell(self, seconds: float, gripper: float | Mapping[str, float] | None) -> None:
        """Add a wait of these seconds after the last leg, or as long as the gripper needs to take this position."""
        before, during = self._opening, self.arrangement
        self._opening = before if gripper is None else self._gripper.opening(gripper, before)
        if self._opening != before:
            seconds = max(seconds, self._gripper.seconds(before, self._opening), SHORTEST_LEG)
            during = replace(during, openings=(before, self._opening))
            self.arrangement = replace(self.arrangement, openings=(self._opening,))
        if seconds:
            last, carrier, scene = self.legs[-1], self.carrier, self._scene(during)
            changes = {
                "carrier": carrier,
                "system": carrier,
                "arrangement": during,
                "bare_scene": scene,
                "scene": scene,
            }
            goal = replace(last.goal, dwell=seconds)
            self.legs.append(replace(last, goal=goal, dwelling=True, arrives=False, tool_path=None, **changes))  # type: ignore[arg-type]

    def _scene(self, arrangement: Arrangement) -> Scene:
        return self._scene_of(self._without_object.scene, arrangement)

    def _fixed(self, goal: Goal, constraint: GoalConstraint) -> tuple[Array, Array]:
        """The coordinates that a goal prescribes (NaN for the others), and each coordinate's tolerance (m or rad)."""
        structure = self.carrier.structure
        fixed = self.carrier.pose(constraint.joints, np.full(len(self._last_known), np.nan))
        slack = np.array([goal.tolerance if joint.prismatic else goal.angle_tolerance for joint in structure.driven])
        if goal.base is not None:
            if not structure.mobile:
                raise InputError(
                    "a goal gives a base pose, but this robot's base is fixed. Remove it, or set drive under [base]."
                )
            fixed[:3] = goal.base
        slack[: min(2, structure.base_body)] /= math.sqrt(2)
        return fixed, slack
