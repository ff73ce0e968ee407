"""What a plan is asked to do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from ..errors import InputError, check_choice, check_number
from ..motor.thermal import Thermal
from ..robot.obstacles import Obstacle
from ..robot.settings import Payload, as_payload, check_joint_values, check_type, normalise
from .goals import MAX_STAY, Goal
from .terms import Constraint, Cost, PathConstraint, label_of

COSTS = ("effort", "paper", "energy", "time")
MAX_DURATION = 3600.0
MAX_GOALS = 50
MAX_OBSTACLES = 500


@dataclass(frozen=True)
class Task:
    """Goals to visit in order, in one optimisation.

    Attributes:
        goals: one goal, or a sequence.
        duration: seconds in all. If None, a comfortable one is chosen, or the shortest for the cost "time".
        cost: "effort", "paper", "energy" or "time".
        start, start_velocity: by joint name; other joints start as the robot does, at rest.
        payload: what the robot carries at first, if not its own.
        constraints, costs: a user's own, and `Upright`.
        tipping_margin: metres that the zero-moment point stays inside the footprint.
        torque_margin: share of each input's limit, and of each motor's speed range, that is left to the controller.
        limit_temperature: keep every winding within its limit, when the plan is repeated or its final pose held.
        hold_stops: with `limit_temperature`, also while the robot waits at the start or at any stop, and after that.
        start_stay: the most seconds that it waits at the start; any length of time if None.
        thermal: the cooling for which winding temperatures are worked out.
        regeneration: share of braking energy that is recovered.
    """

    goals: Sequence[Goal]
    duration: float | None = None
    _: KW_ONLY
    cost: str = "effort"
    start: Mapping[str, float] = field(default_factory=dict)
    start_velocity: Mapping[str, float] = field(default_factory=dict)
    payload: Payload | float | None = None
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

    def __post_init__(self) -> None:
        self._collect("goals", Goal, "goals such as Reach([x, y, z])", MAX_GOALS)
        self._collect("obstacles", Obstacle, "Box, Sphere, Cylinder or Mesh", MAX_OBSTACLES)
        self._collect("constraints", PathConstraint, "Constraint or Upright", 100)
        self._collect("costs", Cost, "Cost", 100)
        if not self.goals:
            raise InputError("a task needs a goal, such as Reach([x, y, z]).")
        if not self.goals[-1].stop:
            object.__setattr__(self, "goals", (*self.goals[:-1], replace(self.goals[-1], stop=True)))
        check_choice("cost", self.cost, COSTS)
        normalise(self, "duration", check_number, above=0, most=MAX_DURATION)
        if self.cost == "time" and self.duration is not None:
            raise InputError("the fastest plan finds its own duration. Ask for one or the other.")
        for name in ("start", "start_velocity"):
            object.__setattr__(self, name, check_joint_values(name, getattr(self, name)))
        for name in ("avoid_floor", "avoid_self", "avoid_tipping", "limit_temperature", "hold_stops"):
            check_type(name, getattr(self, name), bool, "true or false")
        for name, most in (("tipping_margin", 10), ("torque_margin", 0.9), ("regeneration", 1)):
            object.__setattr__(self, name, check_number(name, getattr(self, name), least=0, most=most))
        normalise(self, "start_stay", check_number, least=0, most=MAX_STAY)
        check_type("thermal", self.thermal, Thermal, "a Thermal")
        if self.payload is not None:
            object.__setattr__(self, "payload", as_payload(self.payload))
        for constraint in self.constraints:
            if max(constraint.legs or [0]) >= len(self.goals):
                raise InputError(f"{label_of(constraint)} names a leg beyond the last, which is {len(self.goals) - 1}.")

    def _collect(self, name: str, kind: type, wanted: str, most: int) -> None:
        given: Any = getattr(self, name)
        items = tuple(given) if isinstance(given, list | tuple) else (given,)
        for item in items:
            check_type(name, item, kind, wanted)
        if len(items) > most:
            raise InputError(f"a task can have {most} {name} at most, and this one has {len(items)}. Split it.")
        object.__setattr__(self, name, items)


def without_code(task: Task) -> Task:
    """A user's functions can be neither saved nor, often, pickled."""
    return replace(task, costs=(), constraints=[item for item in task.constraints if not isinstance(item, Constraint)])
