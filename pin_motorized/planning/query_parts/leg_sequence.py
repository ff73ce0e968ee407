"""Splits a task into legs: the move to each goal, its approach, tool path, dwell and retreat, and a first recovery."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import Array, InputError
from ...robot.collision.arrangement import Arrangement, as_frame, body_frame, carried_part, standing_parts, too_close
from ...robot.collision.collision_objects import CONTACT_DEPTH
from ...robot.collision.scene import Scene
from ...robot.robot_system import RobotSystem
from ...robot.structure.tools import FramePair
from ...robot.tool_kinematics import tool_pose
from ..goals import SHORTEST_LEG, Goal, members
from ..legs import Leg, Rest, ToolTarget
from ..object_goals import ObjectGoal, Pick
from ..task import Task
from ..tool_paths.path_goal import ToolPath, goal_at_point
from .leg_targets import check_grasps_kept, fixed_coordinates, idle_coordinates, tool_targets
from .load_sharing import carrying
from .tool_goals import (
    arrangement_after,
    displacement,
    plain_goal,
    shifted,
    single_goals,
    tool_of,
    tool_placement,
    waiting,
    with_goal_payloads,
)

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
        self.carrier = self._without_objects = system
        self._task, self._scene_of, self._start, self._last_known = task, scene_of, start, start
        self._gripper, self._opening = system.structure.gripper, system.structure.gripper.start
        self._releases: dict[int, dict[str, float]] = {}
        self.arrangement = Arrangement(tuple(task.obstacles))
        for tool in range(len(system.payloads)) if task.recovery_time else ():
            self._let_rest(tool, tool_pose(system, start, FramePair(tool)), changes=True)
        self._spent = self._add_recovery()
        for number, goal in enumerate(task.goals):
            self._add_goal(number, goal)
        if task.recovery_time:  # any arm may have to get back within its limits
            self.legs[0] = replace(self.legs[0], idle=np.zeros(len(start), bool))
        if task.recovery_time and len(self.legs) == 1:  # a leg under the true limits shows that the line has recovered
            self._add_dwell(SHORTEST_LEG, {})
            self.rests[-1] = replace(self.rests[-1], after_legs=len(self.legs))

    def _add_recovery(self) -> float:
        """Add the leg in which the robot gets back within its limits, if there is one, and return its seconds.

        It may end anywhere, since the next leg's limits hold at its end. A first straight line serves as that leg.
        """
        seconds, first = self._task.recovery_time, members(self._task.goals[0])
        if not seconds or any(goal.straight for goal in first):
            return 0.0
        forces = [None if np.any(goal.approach or 0.0) or isinstance(goal, ToolPath) else goal.force for goal in first]
        goals = [Goal(stop=False, force=force, tool=goal.tool) for goal, force in zip(first, forces, strict=True)]
        self._add_move(goals, seconds, "the recovery from the start", 0)
        return seconds

    def _add_goal(self, number: int, goal: Goal) -> None:
        """Add the legs that lead to one of the task's goals, the dwell there, and the retreat from it."""
        name, own = goal_name(self._task, number), single_goals(goal, self.arrangement, self.carrier)
        ends = [plain_goal(each, self.arrangement, self.carrier) for each in own]
        paths = [each if isinstance(each, ToolPath) else None for each in own]
        firsts = [self._start_of(path) if path else end for path, end in zip(paths, ends, strict=True)]
        straight, seconds = self._add_approach(number, goal, own, firsts)
        if any(paths):
            seconds = self._add_start_of_paths(number, paths, firsts, straight, seconds)
            straight = [path is None and first.straight for path, first in zip(paths, firsts, strict=True)]
        self._allow_contact(own, ends)
        arrivals = [replace(end, straight=line) for end, line in zip(ends, straight, strict=True)]
        self._add_move(arrivals, seconds, name, number, paths)
        self.legs[-1], arriving = replace(self.legs[-1], arrives=True), self.carrier
        self._add_exchange(own, ends, goal.dwell)
        if goal.stop:
            self.rests.append(Rest(name, len(self.legs), tuple(dict.fromkeys([arriving, self.carrier])), goal.stay))
        self._spent = self._add_retreat(number, own, ends)

    def _start_of(self, path: ToolPath) -> Goal:
        return replace(shifted(goal_at_point(path, 0), np.zeros(3), self.carrier), base=None, straight=path.straight)

    def _add_approach(
        self, number: int, goal: Goal, own: Sequence[Goal], firsts: Sequence[Goal]
    ) -> tuple[list[bool], float | None]:
        """Add the move to where the approaches of a goal's members begin, if any has one, and open the grippers there.

        `firsts` are the plain goals at which those end. It returns whether each goes there straight, and the seconds.
        """
        name, robot = goal_name(self._task, number), self.carrier
        approaches = [displacement(each.approach, 1.0, first, robot) for each, first in zip(own, firsts, strict=True)]
        line_time = _line_time(goal) if np.any(approaches) else 0.0
        opened: dict[str, float] = {}
        for pick in (each for each in own if isinstance(each, Pick)):
            self._releases[tool_of(pick, robot)] = self._positions(pick, pick.open_gripper)
            opened |= self._releases[tool_of(pick, robot)]
        opening = self._gripper.opening(opened, self._opening)
        other_legs = self._spent + (line_time or 0.0) + self._gripper.seconds(self._opening, opening)
        if (move_time := goal.duration and goal.duration - other_legs) is not None and move_time < SHORTEST_LEG:
            raise InputError(
                f"the duration of {name} is too short: {other_legs:.3g} s of it go to straight moves, the gripper or a "
                "recovery. Lengthen it."
            )
        if not np.any(approaches):
            if opening != self._opening:
                raise InputError(
                    f"the gripper opens where an approach begins, and {name} has none. Give it one, or open the "
                    "gripper at the goal before."
                )
            return [each.straight for each in own], move_time
        befores = self._shifted_or_waiting(own, firsts, [-approach for approach in approaches])
        befores = [replace(before, straight=each.straight) for before, each in zip(befores, own, strict=True)]
        self._add_move(befores, move_time, f"the start of the approach to {name}", number)
        self._add_dwell(0.0, opened)
        return [bool(approach.any()) for approach in approaches], line_time

    def _shifted_or_waiting(self, own: Sequence[Goal], plain: Sequence[Goal], shifts: Sequence[Array]) -> list[Goal]:
        """The plain goals of the members `own`, each moved by its shift. One without any waits, and may touch."""
        goals = []
        for each, goal, shift in zip(own, plain, shifts, strict=True):
            goals.append(shifted(goal, shift, self.carrier) if shift.any() else waiting(goal))
            if not shift.any():
                self._allow_contact([each], [goal])
        return goals

    def _add_start_of_paths(
        self,
        number: int,
        paths: Sequence[ToolPath | None],
        firsts: Sequence[Goal],
        straight: Sequence[bool],
        seconds: float | None,
    ) -> float:
        """Add the move to the first point of a goal's tool path, and return the seconds of that path.

        Any other tool reaches its own goal there, and waits.
        """
        name, (path, *others) = goal_name(self._task, number), filter(None, paths)
        if others:
            raise InputError(f"{name} has two tool paths, and one tool can follow a path at a time. Give two goals.")
        goals = [replace(waiting(goal), straight=line, base=None) for goal, line in zip(firsts, straight, strict=True)]
        self._allow_contact(goals, goals)
        self._add_move(goals, seconds, f"the start of the tool path of {name}", number)
        self._allow_contact(goals, goals)
        return path.timing.duration

    def _add_exchange(self, own: Sequence[Goal], ends: Sequence[Goal], dwell: float) -> None:
        """Take up or put down what a goal's members say, and add the dwell in which the grippers move.

        In a handover, the hand that takes closes first, and the other opens after that.
        """
        closed = {name: at for end in ends for name, at in self._positions(end, end.gripper).items()}
        givers = [self._giver(each) for each in own]
        if any(giver is not None for giver in givers):
            self._allow_contact(own, ends)
            self._add_dwell(0.0, closed)
            self.arrangement = replace(self.arrangement, gripped=())
            closed = {name: at for giver in givers if giver is not None for name, at in self._releases[giver].items()}
        if any(each.payload is not None or isinstance(each, ObjectGoal) for each in own):
            self._without_objects = with_goal_payloads(self._without_objects, own)
            self.arrangement = arrangement_after(own, self.arrangement, self.carrier)
            self.carrier = carrying(self._without_objects, self.arrangement)
        self._allow_contact(own, ends)
        self._add_dwell(dwell, closed)

    def _giver(self, goal: Goal) -> int | None:
        """The tool that hands its object over at this single goal; None if that is no handover."""
        hold = self.arrangement.hold_of(goal.name) if isinstance(goal, Pick) else None
        return hold.tools[0] if hold else None

    def _positions(self, goal: Goal, given: float | Mapping[str, float] | None) -> dict[str, float]:
        """The positions by joint name that are `given` for the gripper of a single goal's tool; none for None."""
        return (
            {} if given is None else self.carrier.structure.tools[tool_of(goal, self.carrier)].gripper.positions(given)
        )

    def _add_retreat(self, number: int, own: Sequence[Goal], ends: Sequence[Goal]) -> float:
        """Add the retreat from a goal, if it has one, and return the seconds that it takes of the next goal's."""
        retreats = [displacement(end.retreat, -1.0, end, self.carrier) for end in ends]
        if not np.any(retreats):
            return 0.0
        following = self._task.goals[number + 1 : number + 2]
        seconds = _line_time(following[0]) if following else None
        name = f"the end of the retreat from {goal_name(self._task, number)}"
        goals = zip(self._shifted_or_waiting(own, ends, retreats), retreats, strict=True)
        self._add_move(
            [replace(goal, straight=bool(r.any())) for goal, r in goals], seconds, name, number + len(following)
        )
        for each, end, retreat in zip(own, ends, retreats, strict=True):
            if not retreat.any():
                self._allow_contact([each], [end])
        if not following:
            self.rests.append(Rest(name, len(self.legs), (self.carrier,), ends[0].stay))
        return seconds or 0.0

    def _allow_contact(self, own: Sequence[Goal], ends: Sequence[Goal]) -> None:
        """Let each hand touch its object, or what it carries rest on something, at the plain goals of these members."""
        for goal, end in zip(own, ends, strict=True):
            if not end.stop or (where := tool_placement(end, self._without_objects)) is None:
                continue
            tool, arrangement = tool_of(goal, self.carrier), self.arrangement
            is_object = isinstance(goal, ObjectGoal)
            if isinstance(goal, ObjectGoal) and not arrangement.hold_by(tool):
                gripped = goal.name, tool, as_frame(where)
            elif isinstance(goal, ObjectGoal) and end.relative_to:
                gripped = goal.name, self.carrier.structure.tool_index(end.relative_to), as_frame(np.linalg.inv(where))
            else:
                if not end.relative_to:
                    self._let_rest(tool, where, is_object or goal.payload is not None)
                continue
            self.arrangement = replace(arrangement, gripped=tuple(dict.fromkeys([*arrangement.gripped, gripped])))

    def _let_rest(self, tool: int, where: Array, changes: bool) -> None:
        """Let what a tool carries stay as near to other things as it is where that tool has this 4×4 placement.

        Where the load `changes`, it may be as near to anything as it is. Elsewhere it must rest on something for that.
        """
        robot, arrangement = self._without_objects.scene, self.arrangement
        if (hold := arrangement.hold_by(tool)) and tool != hold.tools[0]:
            tool, where = hold.tools[0], where @ np.linalg.inv(hold.frame_of(tool))
        if carried := carried_part(robot, arrangement, tool):
            standing = standing_parts(robot, arrangement)
            near = too_close([carried], body_frame(robot, tool, where), standing, CONTACT_DEPTH)
            if any(changes or distance < RESTS_WITHIN for distance in near.values()):
                self.arrangement = replace(arrangement, resting=(*arrangement.resting, (tool, as_frame(where))))

    def _add_move(
        self, goals: Sequence[Goal], seconds: float | None, name: str, number: int, paths: Sequence[Any] = ()
    ) -> None:
        """Add the move to plain goals, along any tool `paths`. What may touch at its ends may not on later legs."""
        carrier, arrangement, scene = self.carrier, self.arrangement, self._scene(self.arrangement)
        targets = tool_targets(goals, paths or [None] * len(goals), arrangement, carrier)
        (joints, fixed, slack), forces = fixed_coordinates(goals, carrier), np.zeros_like(carrier.forces)
        for goal in goals:
            forces[tool_of(goal, carrier)] += goal.force or 0.0
        idle, robots = idle_coordinates(targets, fixed, arrangement, carrier), (carrier, carrier.pushed(forces))
        goal = Goal(duration=seconds, **{key: getattr(goals[0], key) for key in ("base", "stop", "whole_turns")})
        leg = Leg(goal, name, number, targets, joints, *robots, arrangement, scene, scene, fixed, slack, idle)
        check_grasps_kept(leg)
        for guide in leg.guides:
            self._begin_line_at_last_goal(guide.frames, name)
        nearest = leg.fixed_near(self._last_known)
        for index in np.flatnonzero(np.abs(nearest - leg.fixed) > math.pi):
            if index >= carrier.structure.base_body or abs(leg.fixed[index] - self._last_known[index]) > 1.5 * math.pi:
                self.notes.append(
                    f'For {name}, "{carrier.input_names[index]}" goes the short way, to {nearest[index]:z.4g} in place '
                    f"of {leg.fixed[index]:.4g}. Set whole_turns = true for that very angle."
                )
        self.legs.append(replace(leg, fixed=nearest))
        self._last_known = np.where(np.isnan(nearest), self._last_known, nearest)
        self.arrangement = replace(arrangement, resting=(), gripped=())

    def _begin_line_at_last_goal(self, frames: FramePair, name: str) -> None:
        """Where a tool's line follows legs on which its arm was idle, keep it at its last pose at the end of those."""
        structure = self.carrier.structure
        arm = structure.arms[list(frames.tools)].any(axis=0)
        busy = [leg for leg in self.legs if not (arm.any() and leg.idle[arm].all()) or leg.target_of(frames)]
        if not self.legs or self.legs[-1] in busy:
            return
        pose = busy[-1].fixed_pose(frames) if busy else tool_pose(self.carrier, self._start, frames)
        if pose is not None:
            target = ToolTarget(frames, pose[:3, 3], list(zip(np.eye(3), pose[:3, :3].T, strict=True)))
        elif (known := busy[-1].target_of(frames)) is not None:
            target = replace(known, straight=False, path=None)
        else:
            return
        move = max(index for index, leg in enumerate(self.legs) if not leg.dwelling)
        self.legs[move:] = [replace(leg, targets=(*leg.targets, target)) for leg in self.legs[move:]]
        if (structure.moves_pair(frames) & ~arm).any():
            self.notes.append(
                f'The line to {name} begins where "{structure.tool_names[frames.tool]}" was last asked to be, so it '
                f"must be there at {self.legs[move].name} too."
            )

    def _add_dwell(self, seconds: float, gripper: Mapping[str, float]) -> None:
        """Add a wait of these seconds after the last leg, or as long as the grippers need to take these positions."""
        before, during = self._opening, self.arrangement
        self._opening = self._gripper.opening(gripper, before)
        if self._opening != before:
            seconds = max(seconds, self._gripper.seconds(before, self._opening), SHORTEST_LEG)
            during = replace(during, openings=(before, self._opening))
            self.arrangement = replace(self.arrangement, openings=(self._opening,))
        if seconds:
            last, carrier, scene = self.legs[-1], self.carrier, self._scene(during)
            robots: dict[str, Any] = {"carrier": carrier, "system": carrier, "bare_scene": scene, "scene": scene}
            goal = replace(last.goal, dwell=seconds, stop=True)
            self.legs.append(replace(last, goal=goal, arrangement=during, dwelling=True, arrives=False, **robots))

    def _scene(self, arrangement: Arrangement) -> Scene:
        return self._scene_of(self._without_objects.scene, arrangement)
