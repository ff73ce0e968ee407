"""Running costs and path constraints that a user writes, as CasADi expressions of the robot's state at one instant."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import casadi as ca

from ..errors import Array, InputError, check_count, check_direction, check_number, check_type, unknown_name


class ByJoint(dict[str, ca.SX]):
    """Symbolic scalars by joint name. An unknown name raises an error for the user, in place of a `KeyError`."""

    def __init__(self, names: Iterable[str], values: ca.SX) -> None:
        super().__init__(zip(names, ca.vertsplit(values), strict=True))

    def __missing__(self, name: str) -> ca.SX:
        raise unknown_name("moving joint", name, self)


class ToolState(NamedTuple):
    """A tool's symbolic position, 3×3 rotation, velocity and angular velocity, in the world frame."""

    position: ca.SX
    rotation: ca.SX
    velocity: ca.SX
    angular_velocity: ca.SX


class ByTool(dict[str, ToolState]):
    """The tools' states by name. An unknown name raises an error for the user, in place of a `KeyError`."""

    def __missing__(self, name: str) -> ToolState:
        raise unknown_name("tool", name, self)


@dataclass(frozen=True)
class Stage:
    """The robot's symbolic state at one instant. `q`, `v`, `a` and `u` map joint names to scalars.

    The first tool's position and velocity are 3-vectors and its rotation is 3×3, all in the world frame. `tools` has
    each tool's `position`, `rotation`, `velocity` and `angular_velocity`, by its name.
    """

    time: ca.SX
    q: Mapping[str, ca.SX]
    v: Mapping[str, ca.SX]
    a: Mapping[str, ca.SX]
    u: Mapping[str, ca.SX]
    tool_position: ca.SX
    tool_rotation: ca.SX
    tool_velocity: ca.SX
    tools: Mapping[str, ToolState] = field(default_factory=dict)


def stage_with_tools(time: ca.SX, joints: Sequence[ByJoint], names: Sequence[str], tools: Sequence[ToolState]) -> Stage:
    """The stage with the `joints`' q, v, a and u, and the states of the tools of these `names`."""
    q, v, a, u = joints
    return Stage(time, q, v, a, u, *tools[0][:3], ByTool(zip(names, tools, strict=True)))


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
    """A path constraint that keeps a tool's `axis` within `max_tilt` radians of straight up.

    `tool` is its name; the first by default.
    """

    axis: Sequence[float] = (0.0, 0.0, 1.0)
    max_tilt: float = 0.1
    _: KW_ONLY
    tool: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_type("tool", self.tool, str | None, "the name of a tool")
        object.__setattr__(self, "axis", check_direction("axis", self.axis))
        object.__setattr__(self, "max_tilt", check_number("max_tilt", self.max_tilt, least=0.005, most=3))

    def _slack(self, stage: Stage) -> ca.SX:
        rotation = stage.tools[self.tool].rotation if self.tool else stage.tool_rotation
        height = ca.dot(rotation.T @ ca.DM(self._up), ca.DM(self.axis))
        return (height - math.cos(self.max_tilt)) / (1 - math.cos(self.max_tilt))

    @property
    def _up(self) -> Sequence[float]:
        return 0.0, 0.0, 1.0

    def _label(self) -> str:
        return "the upright constraint" + (f' of "{self.tool}"' if self.tool else "")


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
    return _UprightOnSlope(constraint.axis, constraint.max_tilt, legs=constraint.legs, tool=constraint.tool, up=up)
