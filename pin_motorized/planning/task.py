"""The task: the goals, cost and constraints that a plan must meet."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from ..errors import InputError, check_choice, check_joint_values, check_name_pairs, check_number, check_type, normalise
from ..motor.thermal import Thermal
from ..robot.collision.arrangement import CheckedPairs
from ..robot.obstacles import Obstacle
from ..robot.robot_system import RobotSystem
from ..robot.settings import Payload, Payloads, check_by_tool, check_payloads, listed_payloads
from .custom_terms import Constraint, Cost, PathConstraint, label_of
from .goals import MAX_DURATION, MAX_STAY, SHORTEST_LEG, Goal, all_members, as_one, members
from .object_goals import ObjectGoal, Pick, check_hands, check_objects
from .tool_paths.path_goal import ToolPath

COSTS = ("effort", "paper", "energy", "time", "smooth")
SMOOTH_CLEARANCE = 0.02
"""The default clearance of a smooth motion, in metres."""
MAX_GOALS = 50
MAX_OBSTACLES = 500
MOST_MARGIN = 0.8
"""The largest `min_margin`, as a fraction of a limit."""
MAX_LIFE = 1e6
"""The largest `life_hours`."""
MAX_SLOPE = 45.0
"""The steepest floor, in degrees."""
_LEAST_MASS = 1e-9
"""The kg that stand for an object without mass."""
CODE_NOT_SAVED = "This plan had costs or constraints written in Python, which are not saved with it."


@dataclass(frozen=True)
class Task:
    """A motion planning problem: goals to visit in order, a cost and constraints, solved in one optimisation.

    Attributes:
        goals: one goal, or a sequence.
        duration: seconds in all, dwells included. If None, a comfortable one is chosen, or the shortest.
        cost: "smooth" for a motion to run on a robot; or "effort", "paper", "energy" or "time", whose inputs are
            constant over each interval (zero-order hold).
        fastest: with "smooth", find the shortest smooth motion. By itself it selects the cost "time".
        clearance: metres that the robot keeps from itself and the floor; 0.02 for "smooth", and otherwise none.
        max_tool_speed: every tool's speed limit in the world frame, in m/s; or a limit for each tool that is named.
        start, start_velocity: by joint name. Other joints start at the robot's own start, at rest.
        payload: what the robot carries at first, in place of its own payload; a list for several tools.
        constraints, costs: a user's own path constraints and running costs, and `Upright`.
        tipping_margin: metres that the zero-moment point stays inside the footprint.
        torque_margin: fraction of each input's limit, and of each motor's speed range, that is left to the controller.
        limit_temperature: keep every winding within its limit, when the plan is repeated or its final pose held.
        hold_stops: with `limit_temperature`, also while the robot waits at the start or at any stop, and after that.
        start_stay: the longest waiting time at the start, in seconds; unlimited if None.
        thermal: the cooling conditions for which winding temperatures are computed.
        regeneration: fraction of braking energy that is recovered.
        life_hours: the hours that each gear with a rated life must last, when the plan is repeated.
        min_margin: fraction of each limit of the motors and gears that is left unused, beyond the `torque_margin`. It
            applies to heat, life and average torque too.
        slope_deg: the floor's inclination. The world's xy plane is the floor, so it is gravity that is tilted.
        downhill_deg: the direction in which that floor falls, anticlockwise from the world's x axis. By default it is
            180, so that the x axis leads uphill.
        ignore_collisions: pairs of names, of links or obstacles, that are not checked against each other.
        recovery_time: seconds in which a start that is inside a margin or past a limit must be back within all.
    """

    goals: Sequence[Goal]
    duration: float | None = None
    _: KW_ONLY
    cost: str = "effort"
    start: Mapping[str, float] = field(default_factory=dict)
    start_velocity: Mapping[str, float] = field(default_factory=dict)
    payload: Payloads | None = None
    obstacles: Sequence[Obstacle] = ()
    constraints: Sequence[PathConstraint] = ()
    costs: Sequence[Cost] = ()
    avoid_floor: bool = True
    avoid_self: bool = True
    avoid_tipping: bool = True
    tipping_margin: float = 0.02
    torque_margin: float = 0.0
    regeneration: float = 0.0
    limit_temperature: bool = False
    thermal: Thermal = field(default_factory=Thermal)
    hold_stops: bool = False
    start_stay: float | None = None
    fastest: bool = False
    clearance: float | None = None
    max_tool_speed: float | Mapping[str, float] | None = None
    life_hours: float | None = None
    min_margin: float | None = None
    slope_deg: float | None = None
    downhill_deg: float | None = None
    ignore_collisions: Sequence[Sequence[str]] = ()
    recovery_time: float | None = None

    def __post_init__(self) -> None:
        self._collect("goals", Goal, "goals such as Reach([x, y, z])", MAX_GOALS)
        self._collect("obstacles", Obstacle, "Box, Sphere, Cylinder, Mesh, Points or Map", MAX_OBSTACLES)
        self._collect("constraints", PathConstraint, "Constraint or Upright", 100)
        self._collect("costs", Cost, "Cost", 100)
        if not self.goals:
            raise InputError("a task needs a goal, such as Reach([x, y, z]).")
        if not self.goals[-1].stop:
            object.__setattr__(self, "goals", (*self.goals[:-1], replace(self.goals[-1], stop=True)))
        check_choice("cost", self.cost, COSTS)
        normalise(self, "duration", check_number, above=0, most=MAX_DURATION)
        normalise(self, "clearance", check_number, least=0, most=1)
        normalise(self, "max_tool_speed", check_by_tool, check_number, least=1e-3, most=1e3)
        normalise(self, "life_hours", check_number, above=0, most=MAX_LIFE)
        normalise(self, "min_margin", check_number, least=0, most=MOST_MARGIN)
        normalise(self, "slope_deg", check_number, least=0, most=MAX_SLOPE)
        normalise(self, "downhill_deg", check_number, least=-360, most=360)
        if self.downhill_deg is not None and self.slope_deg is None:
            raise InputError("downhill_deg is the direction of a slope. Give slope_deg too, or leave it out.")
        normalise(self, "recovery_time", check_number, least=SHORTEST_LEG, most=MAX_DURATION)
        normalise(self, "ignore_collisions", check_name_pairs)
        check_objects(single := all_members(self.goals), self.obstacles)
        if not any(goal.tool for goal in single):  # otherwise it takes the robot to tell which hand is which
            check_hands(self.goals, lambda _: "the hand")
        self._check_times()
        for name in ("start", "start_velocity"):
            object.__setattr__(self, name, check_joint_values(name, getattr(self, name)))
        for name in ("avoid_floor", "avoid_self", "avoid_tipping", "limit_temperature", "hold_stops"):
            check_type(name, getattr(self, name), bool, "true or false")
        for name, most in (("tipping_margin", 10), ("torque_margin", 0.9), ("regeneration", 1)):
            object.__setattr__(self, name, check_number(name, getattr(self, name), least=0, most=most))
        normalise(self, "start_stay", check_number, least=0, most=MAX_STAY)
        check_type("thermal", self.thermal, Thermal, "a Thermal")
        normalise(self, "payload", check_payloads)
        for constraint in self.constraints:
            if max(constraint.legs or [0]) >= len(self.goals):
                raise InputError(f"{label_of(constraint)} names a leg beyond the last, which is {len(self.goals) - 1}.")

    def carrying(self, mass: float) -> Task:
        """A copy of this task with `mass` (kg) in place of its heaviest payload or object, wherever that is carried.

        If it names no payload with any mass, this sets the task's own `payload`.
        """
        single, first = all_members(self.goals), listed_payloads(self.payload)
        later = [load for goal in single for load in listed_payloads(goal.payload)]
        most = max((load.mass for load in (*first, *later)), default=0.0)
        picked = {goal.name for goal in single if isinstance(goal, Pick)}
        heaviest = max((each.mass or 0.0 for each in self.obstacles if each.name in picked), default=0.0)
        if heaviest > most:
            changed = (each.name in picked and each.mass == heaviest for each in self.obstacles)
            objects = zip(self.obstacles, changed, strict=True)
            return replace(
                self, obstacles=[replace(o, mass=max(mass, _LEAST_MASS)) if own else o for o, own in objects]
            )
        if not most:
            return replace(self, payload=[replace(load, mass=mass) for load in first or [Payload(0.0)]])

        def reloaded(given: Payloads | None) -> Any:
            loads = [replace(load, mass=mass) if load.mass == most else load for load in listed_payloads(given)]
            return check_payloads("payload", loads) if loads else None

        goals = [as_one([replace(each, payload=reloaded(each.payload)) for each in members(g)]) for g in self.goals]
        return replace(self, payload=reloaded(self.payload), goals=goals)

    def _check_times(self) -> None:
        """Resolve `fastest` against the cost, and check that the goals' durations and dwells fit the task's."""
        check_type("fastest", self.fastest, bool, "true or false")
        if self.fastest and self.cost != "smooth":
            if self.cost not in ("effort", "time"):
                raise InputError(f'the fastest plan cannot also have the cost "{self.cost}". Ask for one or the other.')
            object.__setattr__(self, "cost", "time")
            object.__setattr__(self, "fastest", False)
        if is_minimum_time(self) and self.duration is not None:
            raise InputError("the fastest plan finds its own duration. Ask for one or the other.")
        if all(map(_is_one_move, all_members(self.goals))):
            given = sum((goal.duration or 0.0) + goal.dwell for goal in self.goals)
            check_total_duration(self.duration, given, sum(goal.duration is None for goal in self.goals))

    def _collect(self, name: str, kind: type, wanted: str, most: int) -> None:
        """Store the field `name` as a tuple, after checking the type and the number of its items."""
        given: Any = getattr(self, name)
        items = tuple(given) if isinstance(given, list | tuple) else (given,)
        for item in items:
            check_type(name, item, kind, wanted)
        if len(items) > most:
            raise InputError(f"a task can have {most} {name} at most, and this one has {len(items)}. Split it.")
        object.__setattr__(self, name, items)


def _is_one_move(goal: Goal) -> bool:
    """Whether a goal's duration and dwell are all the time that it takes: it has no gripper, retreat or tool path."""
    return goal.gripper is None and goal.retreat is None and not isinstance(goal, ObjectGoal | ToolPath)


def check_total_duration(duration: float | None, given: float, open_legs: int) -> None:
    """Raise an `InputError` unless the seconds that are `given` to some legs, and the other legs, fit a `duration`."""
    total = duration or (MAX_DURATION if open_legs else min(given, MAX_DURATION))
    if given and (total < given + open_legs * SHORTEST_LEG - 1e-9 or (not open_legs and total > given + 1e-9)):
        raise InputError(
            f"the goals' durations and dwells add up to {given:g} s, which does not fit {total:g} s for the task. "
            "That includes any tool path, recovery and move of the gripper. Change them, or the task's duration."
        )


def with_payloads(task: Task, payload: float | None, carried: float | None) -> Task:
    """The task with `payload` (kg) as its initial payload and `carried` (kg) as its heaviest. None changes nothing."""
    changed = task if carried is None else task.carrying(carried)
    if payload is None:
        return changed
    if carried is not None and replace(task.carrying(0.0), payload=task.payload) == task:
        raise InputError("no goal takes up more than the task starts with, so payload and carried are one. Give one.")
    others = [load for load in listed_payloads(changed.payload) if load.tool]
    return replace(changed, payload=[Payload(payload), *others])


def payload_notes(tasks: Sequence[Task], flag: str) -> list[str]:
    """Warnings that the option `flag` sets only the initial payload, for tasks in which a goal changes the payload."""
    changes = [
        next((n for n, goal in enumerate(task.goals, 1) if any(each.payload is not None for each in members(goal))), 0)
        for task in tasks
    ]
    return [
        f"Warning: {flag} sets only what is carried up to goal {number}, since that goal has a payload of its own. "
        "To vary what is taken up, use --carried."
        for number in sorted(set(changes) - {0})
    ]


def slope_of(task: Task) -> tuple[float, float]:
    """The inclination of the task's floor and the direction of its fall, in radians; both zero if it is level."""
    if not task.slope_deg:
        return 0.0, 0.0
    return math.radians(task.slope_deg), math.radians(180.0 if task.downhill_deg is None else task.downhill_deg)


def is_minimum_time(task: Task) -> bool:
    """Whether the task asks for the shortest duration."""
    return task.cost == "time" or task.fastest


def check_hands_of(system: RobotSystem, task: Task) -> None:
    """Raise an `InputError` unless this robot has the task's tools, and its hands are free for each object."""
    structure = system.structure
    for goal in all_members(task.goals):
        structure.frame_pair(goal.tool, goal.relative_to)
    check_hands(task.goals, lambda goal: f'"{structure.tool_names[structure.tool_index(goal.tool)]}"')


def tool_speed_limits(system: RobotSystem, task: Task) -> list[float]:
    """Each tool's speed limit in m/s; infinite where it has none."""
    given, structure = task.max_tool_speed, system.structure
    if not isinstance(given, Mapping):
        return [given or math.inf] * len(structure.tools)
    named = {structure.tool_index(name): limit for name, limit in given.items()}
    return [named.get(index, math.inf) for index in range(len(structure.tools))]


def checked_pairs(system: RobotSystem, task: Task) -> CheckedPairs:
    """Which collision pairs are checked, by the task's options and the robot's."""
    return CheckedPairs(
        task.avoid_floor, task.avoid_self, (*system.settings.ignore_collisions, *task.ignore_collisions)
    )


def clearance_of(task: Task) -> float:
    """The clearance (m) that the task keeps from the robot itself and the floor: its own, or its cost's default."""
    return task.clearance if task.clearance is not None else SMOOTH_CLEARANCE if task.cost == "smooth" else 0.0


def with_duration(task: Task, duration: float) -> Task:
    """The task with this fixed duration (s). A minimum-time task gets the cost "effort", or stays "smooth"."""
    return replace(task, duration=duration, fastest=False, cost="effort" if task.cost == "time" else task.cost)


def without_code(task: Task) -> Task:
    """The task without the costs and constraints written in Python, which cannot be saved, nor often pickled."""
    return replace(task, costs=(), constraints=[item for item in task.constraints if not isinstance(item, Constraint)])
