"""Running costs and path constraints that a user writes, as CasADi expressions of the robot's state at one instant."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import casadi as ca

from ..errors import Array, InputError, check_count, check_direction, check_number, unknown_name
from ..robot.settings import check_type


class ByJoint(dict[str, ca.SX]):
    """Symbolic scalars by joint name. An unknown name raises an error for the user, in place of a `KeyError`."""

    def __init__(self, names: Iterable[str], values: ca.SX) -> None:
        super().__init__(zip(names, ca.vertsplit(values), strict=True))

    def __missing__(self, name: str) -> ca.SX:
        raise unknown_name("moving joint", name, self)


@dataclass(frozen=True)
class Stage:
    """The robot's symbolic state at one instant. `q`, `v`, `a` and `u` map joint names to scalars.

    The tool's position and velocity are 3-vectors and its rotation is 3×3, all in the world frame.
    """

    time: ca.SX
    q: Mapping[str, ca.SX]
    v: Mapping[str, ca.SX]
    a: Mapping[str, ca.SX]
    u: Mapping[str, ca.SX]
    tool_position: ca.SX
    tool_rotation: ca.SX
    tool_velocity: ca.SX


def expression(function: Callable[[Stage], Any], stage: Stage) -> ca.SX:
    """A user's function of a stage, as a CasADi column. A constant or a non-symbolic result is an `InputError`."""
    try:
        value = function(stage)
        result = ca.vec(ca.SX(ca.vertcat(*value) if isinstance(value, list | tuple) else value))
    except (RuntimeError, TypeError, NotImplementedError) as error:
        cause = str(error).strip().splitlines()[-1][:200]
        raise InputError(
            f"a cost or constraint did not give a CasADi expression ({cause}). "
            "Use casadi's functions, and no `if` on values."
        ) from error
    if result.is_constant() or "nan" in str(result)[:100_000].split("(")[0]:
        raise InputError(
            "a cost or constraint does not depend on the stage. Use casadi's functions, not those of `math`."
        )
    return result


@dataclass(frozen=True)
class Cost:
    """A user's running cost, which adds `weight` × the time integral of `function(stage)` to the objective."""

    function: Callable[[Stage], Any]
    weight: float = 1.0

    def __post_init__(self) -> None:
        check_type("a cost's function", self.function, Callable, "a function of a stage")
        check_number("a cost's weight", self.weight, least=0)


@dataclass(frozen=True, kw_only=True)
class PathConstraint:
    """A constraint that holds throughout the motion, or only on the moves to the goals numbered in `legs`, from 0."""

    legs: Sequence[int] | None = None

    def __post_init__(self) -> None:
        if self.legs is not None:
            check_type("legs", self.legs, list | tuple, "a list of goal numbers")
            object.__setattr__(self, "legs", tuple(check_count("a leg", leg, 0, 1000) for leg in self.legs))

    def _slack(self, stage: Stage) -> ca.SX:
        """The constraint's slacks at a stage, scaled to about 1. It holds where none is negative."""
        raise NotImplementedError

    def _label(self) -> str:
        raise NotImplementedError


def slack_of(constraint: PathConstraint, stage: Stage) -> ca.SX:
    """A path constraint's slacks at a stage, scaled to about 1. It holds where none is negative."""
    return constraint._slack(stage)


def label_of(constraint: PathConstraint) -> str:
    """The name by which messages refer to a path constraint."""
    return constraint._label()


def applies_to_goal(constraint: PathConstraint, goal: int) -> bool:
    """Whether a path constraint applies on the move to the goal with this index; in a query, on that leg."""
    return constraint.legs is None or goal in constraint.legs


@dataclass(frozen=True)
class Constraint(PathConstraint):
    """A user's path constraint, which keeps `function(stage)`, a scalar or a vector, between `lower` and `upper`."""

    function: Callable[[Stage], Any]
    _: KW_ONLY
    lower: float = -math.inf
    upper: float = math.inf
    name: str = "a custom constraint"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_type("a constraint's function", self.function, Callable, "a function of a stage")
        if not self.lower < self.upper or not (math.isfinite(self.lower) or math.isfinite(self.upper)):
            raise InputError("a constraint needs a bound, and lower below upper. For an equality, give a narrow band.")

    def _slack(self, stage: Stage) -> ca.SX:
        value = expression(self.function, stage)
        sides = [sign * (value - bound) for sign, bound in ((1, self.lower), (-1, self.upper)) if math.isfinite(bound)]
        return ca.vertcat(*sides) / min(self.upper - self.lower, 1.0)

    def _label(self) -> str:
        return self.name


@dataclass(frozen=True)
class Upright(PathConstraint):
    """A path constraint that keeps the end effector's `axis` within `max_tilt` radians of straight up."""

    axis: Sequence[float] = (0.0, 0.0, 1.0)
    max_tilt: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "axis", check_direction("axis", self.axis))
        object.__setattr__(self, "max_tilt", check_number("max_tilt", self.max_tilt, least=0.005, most=3))

    def _slack(self, stage: Stage) -> ca.SX:
        height = ca.dot(stage.tool_rotation.T @ ca.DM(self._up), ca.DM(self.axis))
        return (height - math.cos(self.max_tilt)) / (1 - math.cos(self.max_tilt))

    @property
    def _up(self) -> Sequence[float]:
        return 0.0, 0.0, 1.0

    def _label(self) -> str:
        return "the upright constraint"


@dataclass(frozen=True, kw_only=True)
class _UprightOnSlope(Upright):
    """An `Upright` for an inclined floor, on which the unit vector `up` is not the world's z axis."""

    up: tuple[float, ...]

    @property
    def _up(self) -> Sequence[float]:
        return self.up


def under_gravity(constraint: PathConstraint, gravity: Array) -> PathConstraint:
    """The constraint as it applies where gravity is this vector in the world frame. Only `Upright` depends on it."""
    if not isinstance(constraint, Upright) or not gravity[:2].any():
        return constraint
    up = tuple((-gravity / math.hypot(*gravity)).tolist())
    return _UprightOnSlope(constraint.axis, constraint.max_tilt, legs=constraint.legs, up=up)
