"""The goals that pick a named object up and put it down."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from ..errors import InputError, check_number, check_vector, unknown_name
from ..robot.obstacles import Obstacle
from ..robot.settings import check_type, normalise
from .goals import MAX_DISTANCE, Goal, Grasp, check_grasps, check_opening, check_rpy


@dataclass(frozen=True)
class ObjectGoal(Goal):
    """A goal at which the robot takes hold of the obstacle with this `name`, or lets go of it."""

    name: str

    def __post_init__(self) -> None:
        super().__post_init__()
        check_type("the object", self.name or None, str, "the name of an obstacle")
        if not self.stop or self.tolerance or self.angle_tolerance:
            raise InputError(
                "an object is picked up and put down at rest, and exactly. Remove stop and the tolerances there."
            )


@dataclass(frozen=True)
class Pick(ObjectGoal):
    """A goal that picks up the obstacle with this `name`, which must have a `mass`.

    The planner chooses whatever is left out: the grasp, the gripper's positions, the approach and the retreat.

    Attributes:
        grasps: the ways in which it may be held. Any one of them will do.
        open_gripper: the position that the gripper takes before the approach. It closes to `gripper`.
        max_tilt: radians by which the object may tilt while it is carried; unlimited if None.
    """

    _: KW_ONLY
    grasps: Sequence[Grasp] | None = None
    open_gripper: float | Mapping[str, float] | None = None
    max_tilt: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        normalise(self, "grasps", check_grasps)
        normalise(self, "open_gripper", check_opening)
        normalise(self, "max_tilt", check_number, least=0.005, most=3)


@dataclass(frozen=True)
class Place(ObjectGoal):
    """A goal that puts down the object with this `name`, with its centre at `target` in the world frame.

    Without `rpy`, it stands as it did before, and the planner may turn it about the vertical.
    """

    target: Sequence[float]
    rpy: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "target", check_vector("the target", self.target, 3, least=-MAX_DISTANCE, most=MAX_DISTANCE)
        )
        normalise(self, "rpy", check_rpy)


def check_objects(goals: Sequence[Goal], obstacles: Sequence[Obstacle]) -> None:
    """Raise an `InputError` unless each object is one obstacle with a mass, and is picked up before it is put down."""
    names, held = [each.name for each in obstacles if each.name], ""
    for number, goal in enumerate(goals, 1):
        if not isinstance(goal, ObjectGoal):
            continue
        if goal.name not in names:
            raise unknown_name("object", goal.name, names, "the task's obstacles")
        if names.count(goal.name) > 1:
            raise InputError(f'several obstacles are named "{goal.name}". Give the object a name of its own.')
        if next(each for each in obstacles if each.name == goal.name).mass is None:
            raise InputError(f'"{goal.name}" cannot be picked up without a mass. Give that obstacle one, in kg.')
        if isinstance(goal, Pick) and held:
            raise InputError(
                f'goal {number} picks "{goal.name}" up while "{held}" is in the hand. Put that down first.'
            )
        if isinstance(goal, Place) and held != goal.name:
            raise InputError(f'goal {number} puts "{goal.name}" down, which is not in the hand. Pick it up first.')
        held = goal.name if isinstance(goal, Pick) else ""
