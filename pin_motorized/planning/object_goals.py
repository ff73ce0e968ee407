"""The goals that pick a named object up and put it down."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

from ..errors import InputError, check_number, check_type, check_vector, normalise, unknown_name
from ..robot.obstacles import Obstacle
from .goals import MAX_DISTANCE, Goal, Grasp, check_grasps, check_opening, check_rpy, members

_OF_TWO = ("share", "squeeze")


@dataclass(frozen=True)
class ObjectGoal(Goal):
    """A goal at which the robot takes hold of the obstacle with this `name`, or lets go of it."""

    name: str
    _: KW_ONLY
    tool: str | Sequence[str] | None = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.relative_to:
            raise InputError("an object is picked up where it is, and put down in the world frame. Remove relative_to.")
        check_type("the object", self.name or None, str, "the name of an obstacle")
        if not self.stop or self.tolerance or self.angle_tolerance:
            raise InputError(
                "an object is picked up and put down at rest, and exactly. Remove stop and the tolerances there."
            )

    def _check_tool(self) -> None:
        names = self.tool if isinstance(self.tool, list | tuple) else [self.tool or ""]
        if not 0 < len(names) <= 2 or not all(isinstance(name, str) for name in names):
            raise InputError(f"tool must be the name of a tool, or a list of two, not {self.tool!r}.")
        object.__setattr__(self, "tool", tuple(names) if len(names) == 2 else names[0] or None)

    def _members(self) -> list[Goal]:
        return [replace(self, tool=name) for name in self.tool] if isinstance(self.tool, tuple) else [self]


@dataclass(frozen=True)
class Pick(ObjectGoal):
    """A goal that picks up the obstacle with this `name`, which must have a `mass`.

    The planner chooses whatever is left out: the grasp, the gripper's positions, the approach and the retreat.
    With a list of two as its `tool`, both hands take the object. If another hand holds it, it is handed over.

    Attributes:
        grasps: the ways in which it may be held. Any one of them will do.
        open_gripper: the position that the gripper takes before the approach. It closes to `gripper`.
        max_tilt: radians by which the object may tilt while it is carried; unlimited if None.
        share: the part of the object's mass that this hand bears of two, or the first of a list; by default as the
            lever rule gives it.
        squeeze: the newtons with which two hands press on the object, towards each other.
    """

    _: KW_ONLY
    grasps: Sequence[Grasp] | None = None
    open_gripper: float | Mapping[str, float] | None = None
    max_tilt: float | None = None
    share: float | None = None
    squeeze: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        normalise(self, "grasps", check_grasps)
        normalise(self, "open_gripper", check_opening)
        normalise(self, "max_tilt", check_number, least=0.005, most=3)
        normalise(self, "share", check_number, least=0, most=1)
        normalise(self, "squeeze", check_number, least=0, most=1e7)
        if isinstance(self.tool, tuple) and (self.grasps or self.payload is not None):
            raise InputError(
                "grasps and a payload are for one hand. Give each hand a Pick of its own, with both in Together."
            )

    def _members(self) -> list[Goal]:
        if not isinstance(self.tool, tuple):
            return [self]
        return [replace(self, tool=self.tool[0]), replace(self, tool=self.tool[1], share=None)]


@dataclass(frozen=True)
class Place(ObjectGoal):
    """A goal that puts down the object with this `name`, with its centre at `target` in the world frame.

    Without `rpy`, it stands as it did before, and the planner may turn it about the vertical. Each hand that holds it
    lets go.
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
    """Raise an `InputError` unless the object of each of these single goals is one obstacle, and has a mass."""
    names = [each.name for each in obstacles if each.name]
    for goal in (goal for goal in goals if isinstance(goal, ObjectGoal)):
        if goal.name not in names:
            raise unknown_name("object", goal.name, names, "the task's obstacles")
        if names.count(goal.name) > 1:
            raise InputError(f'several obstacles are named "{goal.name}". Give the object a name of its own.')
        if next(each for each in obstacles if each.name == goal.name).mass is None:
            raise InputError(f'"{goal.name}" cannot be picked up without a mass. Give that obstacle one, in kg.')


def check_hands(goals: Sequence[Goal], hand_of: Callable[[Goal], str]) -> None:
    """Raise an `InputError` unless only empty hands pick objects up, and only those that hold one put it down.

    `hand_of` gives the words by which messages refer to a single goal's hand.
    """
    held: dict[str, str] = {}
    for number, goal in enumerate(goals, 1):
        own = [each for each in members(goal) if isinstance(each, ObjectGoal)]
        for name in dict.fromkeys(each.name for each in own):
            its, holders = [each for each in own if each.name == name], [hand for hand in held if held[hand] == name]
            if len({type(each) for each in its}) > 1:
                raise InputError(
                    f'goal {number} both picks "{name}" up and puts it down. To hand it over, only pick it.'
                )
            picks = [each for each in its if isinstance(each, Pick)]
            if picks:
                _check_picks(picks, [hand_of(each) for each in picks], held, f'goal {number} picks "{name}" up')
            else:
                _check_places(its, hand_of, holders, f'goal {number} puts "{name}" down')
            held = {hand: each for hand, each in held.items() if each != name} | dict.fromkeys(
                map(hand_of, picks), name
            )


def _check_picks(picks: Sequence[Pick], hands: Sequence[str], held: Mapping[str, str], what: str) -> None:
    """Raise an `InputError` unless these hands can take one object at once. `held` is what each hand holds so far."""
    for hand in (hand for hand in hands if hand in held):
        raise InputError(f'{what} while "{held[hand]}" is in {hand}. Put that down first.')
    holders = [hand for hand in held if held[hand] == picks[0].name]
    if len(picks) + len(holders) > 2:
        raise InputError(f"{what} while other hands hold or take it. An object can be in two hands at most.")
    shares, squeezes = ([getattr(each, key) for each in picks if getattr(each, key) is not None] for key in _OF_TWO)
    if len(picks) == 1 and (shares or squeezes):
        raise InputError(f"{what} with one hand, and share and squeeze are for two. Give a list of two as its tool.")
    if (len(shares) == 2 and abs(sum(shares) - 1) > 1e-6) or len(set(squeezes)) > 1:
        raise InputError(f"{what} with shares that do not add up to 1, or with two squeezes. Give each only once.")


def _check_places(places: Sequence[Goal], hand_of: Callable[[Goal], str], holders: list[str], what: str) -> None:
    """Raise an `InputError` unless these goals put one object down with all the hands that hold it, in one place."""
    if not holders:
        raise InputError(f"{what}, which is not in the hand. Pick it up first.")
    if (len(places) > 1 or places[0].tool) and sorted(map(hand_of, places)) != sorted(holders):
        raise InputError(f"{what}, but it is in {' and '.join(holders)}. Leave that goal's tool out.")
    if len({(each.target, each.rpy) for each in places if isinstance(each, Place)}) > 1:
        raise InputError(f"{what} in two places. Give both hands the same target and rpy.")
