"""The goals at which a plan must arrive. Positions are in the world frame, in metres; the floor is z = 0."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any

import numpy as np
import pinocchio as pin

from ..errors import (
    Array,
    InputError,
    check_direction,
    check_joint_values,
    check_number,
    check_type,
    check_vector,
    normalise,
)
from ..robot.settings import MAX_TOOLS, Payload, as_payload

MAX_DISTANCE = 1e4
"""The largest coordinate of a goal, in metres."""
MAX_DURATION = 3600.0
"""The longest duration of a task or a leg, in seconds."""
SHORTEST_LEG = 0.01
"""The shortest duration of a leg or a dwell, in seconds."""
MAX_STAY = 86_400.0
"""The longest waiting time that can be given, in seconds."""
MAX_GRASPS = 1000
_LONGEST_APPROACH = 10.0
"""Metres. A longer approach or retreat is most likely given in millimetres."""


def check_opening(name: str, value: Any) -> float | dict[str, float]:
    """A gripper's opening as a number, or as a dict by joint name. Anything else raises an `InputError`."""
    return check_joint_values(name, value) if isinstance(value, Mapping) else check_number(name, value)


def _check_straight_move(name: str, value: Any) -> float | tuple[float, ...]:
    """An approach or a retreat as a distance, or as a vector of three. Anything else raises an `InputError`."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return check_vector(name, value, 3, least=-_LONGEST_APPROACH, most=_LONGEST_APPROACH)
    return check_number(name, value, least=0, most=_LONGEST_APPROACH)


def check_rpy(name: str, value: Any) -> tuple[float, ...]:
    """An orientation as roll, pitch and yaw, from those or a 3×3 rotation. Anything else raises an `InputError`."""
    if np.asarray(value, dtype=object).shape == (3, 3):
        matrix = np.array([check_vector("a row of the rotation", row, 3) for row in value])
        if not np.allclose(matrix @ matrix.T, np.eye(3), atol=1e-4) or np.linalg.det(matrix) < 0:
            raise InputError("the orientation is not a rotation matrix. Give one, or roll, pitch and yaw.")
        value = pin.rpy.matrixToRpy(matrix)
    return check_vector(name, value, 3)


@dataclass(frozen=True)
class Grasp:
    """One way to hold an object: where the tool's frame is in the object's, which is at its centre.

    Attributes:
        offset: the tool's position in that frame, in metres.
        rpy: its orientation there: roll, pitch and yaw as in a URDF, or a 3×3 rotation.
        gripper: the gripper's closed position for this grasp, in place of the goal's.
    """

    offset: Sequence[float] = (0.0, 0.0, 0.0)
    rpy: Sequence[float] = (0.0, 0.0, 0.0)
    gripper: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "offset", check_vector("a grasp's offset", self.offset, 3, least=-100, most=100))
        object.__setattr__(self, "rpy", check_rpy("a grasp's rpy", self.rpy))
        normalise(self, "gripper", check_opening)


def check_grasps(name: str, value: Any) -> tuple[Grasp, ...]:
    """One grasp or a list of them as a tuple. Anything else raises an `InputError`."""
    grasps = tuple(value) if isinstance(value, list | tuple) else (value,)
    for grasp in grasps:
        check_type(f"each of the {name}", grasp, Grasp, "a Grasp")
    if not 0 < len(grasps) <= MAX_GRASPS:
        raise InputError(f"give from 1 to {MAX_GRASPS:,} {name}, not {len(grasps):,}; or leave them out.")
    return grasps


@dataclass(frozen=True, eq=False)
class GoalConstraint:
    """What a goal of any kind requires of its tool and the joints. The planner sees goals only in this form.

    Attributes:
        position: the tool's position in the goal's frame, or None if it is free.
        alignments: pairs of a tool axis and the direction in that frame that it must point in; none, one or three.
        joints: joint positions, by name.
    """

    position: Array | None = None
    alignments: list[tuple[Array, Array]] = field(default_factory=list)
    joints: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Goal:
    """The base class of all goals, with the options that they share.

    Attributes:
        base: the base's (x, y, yaw) at the goal; free if None.
        tolerance: metres by which positions may miss.
        angle_tolerance: radians by which angles may miss.
        stop: come to rest there. The last goal of a task always does.
        payload: what the robot carries from this stop on; unchanged if None.
        stay: the longest waiting time there, in seconds, for the motors' temperatures; unlimited if None.
        duration: seconds for the move to this goal; a part of the task's duration if None.
        dwell: seconds that the robot stands there, as part of the plan, with the payload that it carries on.
        straight: the end effector goes there on a straight line. If this goal and the one before ask for the same
            orientation, it keeps that along the line.
        force: newtons that the surroundings put on the end effector during the move there, in the world frame.
        approach, retreat: a straight move that ends at the goal, and one that leaves it. Each is a vector in the
            world frame, or the metres that the tool goes forwards, and back, along its approach axis.
        gripper: the position that the gripper takes there, in rad or m: of all its joints, or by joint name.
        whole_turns: continuous joints and the base's yaw go to the very angles given, and not the short way.
        tool: the name of the tool that it is for, with its payload, force and gripper; the first by default.
        relative_to: the name of another tool, in whose frame its positions and directions are given, in place of the
            world frame. A `force` stays in the world frame.
    """

    base: Sequence[float] | None = None
    tolerance: float = 0.0
    angle_tolerance: float = 0.0
    stop: bool = True
    payload: Payload | float | None = None
    stay: float | None = None
    duration: float | None = None
    dwell: float = 0.0
    straight: bool = False
    force: Sequence[float] | None = None
    approach: float | Sequence[float] | None = None
    retreat: float | Sequence[float] | None = None
    gripper: float | Mapping[str, float] | None = None
    whole_turns: bool = False
    tool: str | None = None
    relative_to: str | None = None

    def __post_init__(self) -> None:
        self._check_tool()
        check_type("relative_to", self.relative_to, str | None, "the name of a tool")
        normalise(self, "base", check_vector, 3, least=-MAX_DISTANCE, most=MAX_DISTANCE)
        object.__setattr__(self, "tolerance", check_number("tolerance", self.tolerance, least=0))
        object.__setattr__(
            self, "angle_tolerance", check_number("angle_tolerance", self.angle_tolerance, least=0, most=1.5)
        )
        check_type("stop", self.stop, bool, "true or false")
        normalise(self, "stay", check_number, least=0, most=MAX_STAY)
        normalise(self, "duration", check_number, least=SHORTEST_LEG, most=MAX_DURATION)
        object.__setattr__(self, "dwell", check_number("dwell", self.dwell, least=0, most=MAX_DURATION))
        if 0 < self.dwell < SHORTEST_LEG:
            raise InputError(f"a dwell lasts at least {SHORTEST_LEG:g} s. Lengthen it, or remove it.")
        check_type("straight", self.straight, bool, "true or false")
        normalise(self, "force", check_vector, 3, least=-1e7, most=1e7)
        for name in ("approach", "retreat"):
            normalise(self, name, _check_straight_move)
        normalise(self, "gripper", check_opening)
        check_type("whole_turns", self.whole_turns, bool, "true or false")
        if self.gripper is not None and not self.stop:
            raise InputError("the gripper can move only at a stop. Set stop to true for that goal.")
        if (self.stay is not None or self.dwell) and not self.stop:
            raise InputError("a goal that is passed through has no stay or dwell. Remove it, or set stop to true.")
        if self.payload is not None:
            object.__setattr__(self, "payload", as_payload(self.payload))
            if not self.stop:
                raise InputError("the payload can change only at a stop. Set stop to true for that goal.")
            if as_payload(self.payload).tool not in (None, self.tool):
                raise InputError("a goal's payload goes on that goal's tool. Name the tool in the goal instead.")

    def _check_tool(self) -> None:
        check_type("tool", self.tool, str | None, "the name of one tool; for several at once, use Together")

    def _members(self) -> list[Goal]:
        return [self]

    def _constraint(self) -> GoalConstraint:
        """What this goal requires of the tool and the joints."""
        return GoalConstraint()


def constraint_of(goal: Goal) -> GoalConstraint:
    """What a plain goal requires of its tool and the joints."""
    return goal._constraint()


def members(goal: Goal) -> list[Goal]:
    """The goals, each for one tool, that a goal consists of. Most consist only of themselves."""
    return goal._members()


def all_members(goals: Iterable[Goal]) -> list[Goal]:
    """The `members` of all these goals, in their order."""
    return [member for goal in goals for member in members(goal)]


def shared_options(goal: Goal, **changes: Any) -> dict[str, Any]:
    """A goal's values of the options that all goals have, by name, with these changes."""
    return {item.name: getattr(goal, item.name) for item in fields(Goal)} | changes


@dataclass(frozen=True)
class Reach(Goal):
    """A goal that brings the end effector to a position in the world frame, in any orientation."""

    target: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "target", check_vector("the target", self.target, 3, least=-MAX_DISTANCE, most=MAX_DISTANCE)
        )

    def _constraint(self) -> GoalConstraint:
        return GoalConstraint(np.array(self.target))


@dataclass(frozen=True)
class Pose(Reach):
    """A goal for the end effector's position and orientation: roll, pitch and yaw as in a URDF, or a 3×3 rotation.

    With `grasps`, that pose is an object's, and any one of those grasps of it will do.
    """

    rpy: Sequence[float]
    _: KW_ONLY
    grasps: Sequence[Grasp] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "rpy", check_rpy("rpy", self.rpy))
        normalise(self, "grasps", check_grasps)

    def _constraint(self) -> GoalConstraint:
        return GoalConstraint(
            np.array(self.target), list(zip(np.eye(3), pin.rpy.rpyToMatrix(*self.rpy).T, strict=True))
        )


@dataclass(frozen=True)
class Align(Reach):
    """A goal for the end effector's position, with its `axis` pointing along the world's `direction`."""

    _: KW_ONLY
    direction: Sequence[float]
    axis: Sequence[float] = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("direction", "axis"):
            object.__setattr__(self, name, check_direction(name, getattr(self, name)))

    def _constraint(self) -> GoalConstraint:
        return GoalConstraint(np.array(self.target), [(np.array(self.axis), np.array(self.direction))])


@dataclass(frozen=True)
class Configuration(Goal):
    """A goal for the positions of the named joints. The others end wherever the cost is lowest."""

    joints: Mapping[str, float]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "joints", check_joint_values("joints", self.joints))
        if not self.joints and self.base is None:
            raise InputError("a configuration goal needs at least one joint position, or a base pose.")
        if self.relative_to:
            raise InputError("joint positions are not relative to a tool. Remove relative_to, or give a target.")

    def _constraint(self) -> GoalConstraint:
        return GoalConstraint(joints=self.joints)


_OF_THE_ROBOT = ("base", "stop", "stay", "duration", "dwell", "whole_turns")
"""The options of a goal that concern the whole robot. The others concern its tool."""


@dataclass(frozen=True)
class Together(Goal):
    """Goals for different tools that are reached at the same time. Two `Pick`s of one object take it in both hands.

    `base`, `stop`, `stay`, `duration`, `dwell` and `whole_turns` hold for them all, wherever they are given. Any other
    option that is given here goes to each of the `goals` that lacks it.
    """

    goals: Sequence[Goal]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_type("the goals of Together", self.goals, list | tuple, "a list of goals")
        for goal in self.goals:
            check_type("each goal of Together", None if isinstance(goal, Together) else goal, Goal, "a single goal")
        if not 0 < len(self.goals) <= 2 * MAX_TOOLS:
            raise InputError(f"Together takes from 1 to {2 * MAX_TOOLS} goals, not {len(self.goals)}.")
        goals, unset = all_members(self.goals), shared_options(Goal())
        for name in _OF_THE_ROBOT:
            if len(given := {getattr(each, name) for each in (self, *goals)} - {unset[name]}) > 1:
                raise InputError(f"goals that are reached together differ in their {name}. Give it once.")
            object.__setattr__(self, name, given.pop() if given else unset[name])
        for name in unset.keys() - set(_OF_THE_ROBOT):
            if (value := getattr(self, name)) != unset[name]:
                goals = [
                    replace(each, **{name: value}) if getattr(each, name) == unset[name] else each for each in goals
                ]
                object.__setattr__(self, name, unset[name])
        own = {name: unset[name] for name in _OF_THE_ROBOT}
        kept = [each for each in goals if not isinstance(each, Configuration) or each.joints]
        if not kept:
            raise InputError("Together needs a goal for a tool or a joint. For the base alone, use Configuration.")
        object.__setattr__(self, "goals", tuple(replace(each, **own) for each in kept))
        self._members()  # which checks each with the options of them all

    def _members(self) -> list[Goal]:
        return [replace(each, **{name: getattr(self, name) for name in _OF_THE_ROBOT}) for each in self.goals]


def as_one(goals: Sequence[Goal]) -> Goal:
    """The goal that has these `members`."""
    return goals[0] if len(goals) == 1 else Together(goals)
