"""Built-in path constraints on the tool: its speed limit, straight lines, tool paths, and its orientation along them.

Their numbers are kernel parameters, so new values need no compilation.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca
import numpy as np

from ..errors import Array, InputError
from ..robot import joint_loads
from .custom_terms import PathConstraint, Stage
from .legs import Leg
from .tool_paths.path_timing import SOLVER_SHARE, PathTiming

LINE_TOLERANCE = 1e-3
"""Metres by which the tool may leave a straight line."""
_LINE_WIDTH = LINE_TOLERANCE / (2 * math.sqrt(3))
"""Metres that the solver allows from the line along each axis. It is below the tolerance, which is measured from the
line between the tool's actual ends, and those may be as far off.
"""
LINE_DRIFT = 0.005
"""Speed (m/s) at which the tool may go backwards on a line, or across it at the start."""
_SAME_DIRECTION = 2e-3
"""Radians within which two orientations count as equal. It allows for angles written with three decimals."""
_LEAST_TILT = 0.005
"""Radians added to the goals' angle tolerance for an orientation that is kept along a line."""
PATH_OVERSPEED = 1.05
"""The factor on a tool path's speed that the tool never passes. A spline overshoots a little after each corner."""


@dataclass(frozen=True)
class ToolLimit(PathConstraint):
    """A built-in path constraint on the tool, whose `numbers` are passed to the solver as parameters.

    `backoff` is its initial back-off, which most plans would need anyway after their first verification.
    """

    numbers: tuple[float, ...]
    backoff: ClassVar[float] = 0.1

    def numbers_at(self, shares: Array) -> Array:
        """The numbers at these fractions of its leg. Only a tool path's change along it."""
        return np.array(self.numbers)

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        """The constraint's slacks at a stage, for these symbolic `numbers`. It holds where none is negative."""
        raise NotImplementedError

    def _slack(self, stage: Stage) -> ca.SX:
        return self.rows(stage, ca.SX(ca.DM(self.numbers)))


class ToolSpeed(ToolLimit):
    """Limits the tool's speed in the world frame. Its one number is the limit, in m/s."""

    backoff = 0.01

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        return 1 - ca.sumsqr(stage.tool_velocity / numbers)

    def _label(self) -> str:
        return "the tool's speed limit"


class OnLine(ToolLimit):
    """Keeps the tool on a line segment, and from moving backwards along it.

    Its numbers are the segment's start, two unit normals, its direction and its length, in the world frame.
    """

    @classmethod
    def between(cls, start: Array, end: Array, leg: int) -> OnLine:
        """The constraint for the segment between two world positions, on the leg with this index."""
        across, length = _across(end - start), float(np.linalg.norm(end - start))
        along = (end - start) / length if length > 1e-9 else np.cross(*across)
        return cls((*start, *across.ravel(), *along, length), legs=[leg])

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        axes = ca.reshape(numbers[3:12], 3, 3).T
        off, onward = axes @ (stage.tool_position - numbers[:3]), axes[2, :] @ stage.tool_velocity
        sides = ca.vertcat(off, -off[:2], numbers[12] - off[2])
        return 1 + ca.vertcat(sides / _LINE_WIDTH, onward / LINE_DRIFT)

    def _label(self) -> str:
        return "the straight line"


@dataclass(frozen=True)
class OnPath(ToolLimit):
    """Keeps the tool in a small box around where a tool path's `timing` has it at each time.

    Its numbers are that position in the world frame, and half the box's side.
    """

    timing: PathTiming
    backoff = 0.0

    def numbers_at(self, shares: Array) -> Array:
        half_side = SOLVER_SHARE * self.timing.tolerance / math.sqrt(3)
        return np.c_[self.timing.positions(shares), np.full(len(shares), half_side)]

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        off = (stage.tool_position - numbers[:3]) / numbers[3]
        return ca.vertcat(1 - off, 1 + off)

    def _label(self) -> str:
        return "the tool path's tolerance"


class Pointing(ToolLimit):
    """Keeps an axis of the tool pointing along a world direction.

    Its numbers are the axis, two unit normals of the direction, and the sine of the tilt allowed towards each.
    """

    @classmethod
    def along(cls, axis: Array, direction: Array, tilt: float, leg: int) -> Pointing:
        """The constraint that keeps `axis` within about `tilt` radians of `direction`, on this leg."""
        return cls((*axis, *_across(direction).ravel(), math.sin(min(tilt + _LEAST_TILT, 1.5))), legs=[leg])

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        off = ca.reshape(numbers[3:9], 3, 2).T @ stage.tool_rotation @ numbers[:3] / numbers[9]
        return ca.vertcat(1 - off, 1 + off)

    def _label(self) -> str:
        return "the orientation along the straight line"


def guided_limits(legs: Sequence[Leg], start: Array) -> Iterator[ToolLimit]:
    """Yield the constraints of each leg that is a straight line or a tool path, and of the orientation kept on it."""
    for index, leg in enumerate(legs):
        if not leg.guided:
            continue
        if leg.tool_path:
            yield OnPath((0.0, 0.0, 0.0, 1.0), leg.tool_path.timing, legs=[index])
            yield ToolSpeed((PATH_OVERSPEED * leg.tool_path.speed,), legs=[index])
        else:
            yield OnLine.between(*line_ends(legs, index, start), index)
        tilt = max(leg.goal.angle_tolerance, legs[max(index - 1, 0)].goal.angle_tolerance)
        yield from (Pointing.along(*pair, tilt, index) for pair in _kept_alignments(legs, index, start)[:2])


def line_ends(legs: Sequence[Leg], index: int, start: Array) -> tuple[Array, Array]:
    """The tool's world positions at the start and at the end of a straight leg."""
    before = _position(legs[index - 1]) if index else _placement(legs[0], start)[:3, 3]
    return before, _position(legs[index])


def _placement(leg: Leg, z: Array) -> Array:
    """The tool's 4×4 placement in the world frame, in the configuration `z`."""
    return np.asarray(joint_loads.tool_motion(leg.system, z[None])[0][0])


def _position(leg: Leg) -> Array:
    """The tool's world position at a leg's goal. It raises an `InputError` if the goal leaves that open."""
    if leg.constraint.position is not None:
        return leg.constraint.position
    if np.isnan(leg.fixed).any():
        raise InputError(
            f"a straight line needs to know where the tool is at goal {leg.number + 1}. "
            "Give that goal a target, or a position for every joint."
        )
    return _placement(leg, leg.fixed)[:3, 3]


def _kept_alignments(legs: Sequence[Leg], index: int, start: Array) -> list[tuple[Array, Array]]:
    """The alignments of a leg's goal if they also hold at the leg's start, and otherwise none."""
    wanted, before = legs[index].constraint.alignments, legs[index - 1].constraint.alignments
    pose = legs[index - 1].fixed if index else start
    if np.isfinite(pose).all():
        before = list(zip(np.eye(3), _placement(legs[index], pose)[:3, :3].T, strict=True))
    if len(before) == 3:
        rotation = np.array([direction for _, direction in before]).T
        before = [(axis, rotation @ axis) for axis, _ in wanted]
    return wanted if len(before) == len(wanted) and np.allclose(before, wanted, atol=_SAME_DIRECTION) else []


def _across(direction: Array) -> Array:
    """Two orthonormal vectors perpendicular to `direction`, as rows."""
    return np.asarray(np.linalg.svd(direction[None])[2][1:])
