"""Built-in path constraints on the tools: speed limits, lines, tool paths, orientations along those, and shared grasps.

Their numbers are kernel parameters, so new values need no compilation.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import casadi as ca
import numpy as np

from ..errors import Array, InputError
from ..robot.structure.tools import FramePair
from ..robot.tool_kinematics import tool_pose
from .custom_terms import PathConstraint, Stage, ToolState
from .legs import Leg, ToolTarget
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
GRASP_DRIFT = 1e-3, 0.01
"""The metres and radians by which two hands that hold one object may leave their relative pose."""
_GRASP_SHARE = 0.9 / math.sqrt(3)
"""The share of those that the solver allows along and about each axis."""
PATH_OVERSPEED = 1.05
"""The factor on a tool path's speed that the tool never passes. A spline overshoots a little after each corner."""


@dataclass(frozen=True)
class ToolLimit(PathConstraint):
    """A built-in path constraint on a tool in its reference frame. Its `numbers` are parameters of the solver.

    `backoff` is its initial back-off, which most plans would need anyway after their first verification.
    """

    numbers: tuple[float, ...]
    _: KW_ONLY
    frames: FramePair
    backoff: ClassVar[float] = 0.1

    def numbers_at(self, shares: Array) -> Array:
        """The numbers at these fractions of its leg. Only a tool path's change along it."""
        return np.array(self.numbers)

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        """The constraint's slacks at a stage, for these symbolic `numbers`. It holds where none is negative."""
        raise NotImplementedError

    def _slack(self, stage: Stage) -> ca.SX:
        return self.rows(stage, ca.SX(ca.DM(self.numbers)))

    def _tool(self, stage: Stage) -> ToolState:
        """The tool's state as it is seen from its reference frame."""
        states = list(stage.tools.values())
        own = states[self.frames.tool]
        if self.frames.reference is None:
            return own
        origin, rotation, velocity, turning = states[self.frames.reference]
        apart = own.position - origin
        moving = own.velocity - velocity - ca.cross(turning, apart)
        return ToolState(*(rotation.T @ each for each in (apart, own.rotation, moving, own.angular_velocity - turning)))


class ToolSpeed(ToolLimit):
    """Limits the tool's speed. Its one number is the limit, in m/s."""

    backoff = 0.01

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        return 1 - ca.sumsqr(self._tool(stage).velocity / numbers)

    def _label(self) -> str:
        return "the tool's speed limit"


class OnLine(ToolLimit):
    """Keeps the tool on a line segment, and from moving backwards along it.

    Its numbers are the segment's start, two unit normals, its direction and its length.
    """

    @classmethod
    def between(cls, start: Array, end: Array, frames: FramePair, leg: int) -> OnLine:
        """The constraint for the segment between two positions, on the leg with this index."""
        across, length = _across(end - start), float(np.linalg.norm(end - start))
        along = (end - start) / length if length > 1e-9 else np.cross(*across)
        return cls((*start, *across.ravel(), *along, length), frames=frames, legs=[leg])

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        axes, tool = ca.reshape(numbers[3:12], 3, 3).T, self._tool(stage)
        off, onward = axes @ (tool.position - numbers[:3]), axes[2, :] @ tool.velocity
        sides = ca.vertcat(off, -off[:2], numbers[12] - off[2])
        return 1 + ca.vertcat(sides / _LINE_WIDTH, onward / LINE_DRIFT)

    def _label(self) -> str:
        return "the straight line"


@dataclass(frozen=True)
class OnPath(ToolLimit):
    """Keeps the tool in a small box around where a tool path's `timing` has it at each time.

    Its numbers are that position, and half the box's side.
    """

    timing: PathTiming
    backoff = 0.0

    def numbers_at(self, shares: Array) -> Array:
        half_side = SOLVER_SHARE * self.timing.tolerance / math.sqrt(3)
        return np.c_[self.timing.positions(shares), np.full(len(shares), half_side)]

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        off = (self._tool(stage).position - numbers[:3]) / numbers[3]
        return ca.vertcat(1 - off, 1 + off)

    def _label(self) -> str:
        return "the tool path's tolerance"


class Pointing(ToolLimit):
    """Keeps an axis of the tool pointing along a direction.

    Its numbers are the axis, two unit normals of the direction, and the sine of the tilt allowed towards each.
    """

    @classmethod
    def along(cls, axis: Array, direction: Array, tilt: float, frames: FramePair, leg: int) -> Pointing:
        """The constraint that keeps `axis` within about `tilt` radians of `direction`, on this leg."""
        return cls(
            (*axis, *_across(direction).ravel(), math.sin(min(tilt + _LEAST_TILT, 1.5))), frames=frames, legs=[leg]
        )

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        off = ca.reshape(numbers[3:9], 3, 2).T @ self._tool(stage).rotation @ numbers[:3] / numbers[9]
        return ca.vertcat(1 - off, 1 + off)

    def _label(self) -> str:
        return "the orientation along the straight line"


class KeepsGrasp(ToolLimit):
    """Keeps a second hand at its pose in the frame of the first. Its numbers are that position and rotation."""

    backoff = 0.5

    @classmethod
    def at(cls, grasp: ToolTarget, leg: int) -> KeepsGrasp:
        """The constraint for one of the `grasps` of the leg with this index."""
        pose = grasp.placement
        return cls((*pose[:3, 3], *pose[:3, :3].ravel()), frames=grasp.frames, legs=[leg])

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        tool = self._tool(stage)
        turn = ca.reshape(numbers[3:], 3, 3) @ tool.rotation
        off = ca.vertcat((tool.position - numbers[:3]) / GRASP_DRIFT[0], ca.inv_skew(turn) / GRASP_DRIFT[1])
        return ca.vertcat(1 - off / _GRASP_SHARE, 1 + off / _GRASP_SHARE)

    def _label(self) -> str:
        return "the two hands' relative pose"


def guided_limits(legs: Sequence[Leg], start: Array) -> Iterator[ToolLimit]:
    """Yield the constraints of each line and tool path, of the orientation kept on it, and of shared grasps."""
    for index, leg in enumerate(legs):
        for guide in leg.guides:
            if guide.path:
                yield OnPath((0.0, 0.0, 0.0, 1.0), guide.path.timing, frames=guide.frames, legs=[index])
                yield ToolSpeed((PATH_OVERSPEED * guide.path.speed,), frames=guide.frames, legs=[index])
            else:
                yield OnLine.between(*line_ends(legs, index, start, guide.frames), guide.frames, index)
            before = (each for each in legs[max(index - 1, 0)].targets if each.frames == guide.frames)
            tilt = max(each.angle_tolerance for each in (guide, *before))
            kept = _kept_alignments(legs, index, start, guide)[:2]
            yield from (Pointing.along(*pair, tilt, guide.frames, index) for pair in kept)
        yield from (KeepsGrasp.at(grasp, index) for grasp in leg.grasps if not leg.dwelling)


def line_ends(legs: Sequence[Leg], index: int, start: Array, frames: FramePair) -> tuple[Array, Array]:
    """A tool's positions in its reference frame, at the start and at the end of a leg on which it goes straight."""
    before = _position(legs[index - 1], frames) if index else tool_pose(legs[0].system, start, frames)[:3, 3]
    return before, _position(legs[index], frames)


def _position(leg: Leg, frames: FramePair) -> Array:
    """A tool's position at a leg's goal. It raises an `InputError` if the goal leaves that open."""
    if (target := leg.target_of(frames)) and target.position is not None:
        return target.position
    if (pose := leg.fixed_pose(frames)) is None:
        names = leg.system.structure.tool_names
        tool = " relative to ".join(f'"{names[each]}"' for each in frames.tools) if len(names) > 1 else "the tool"
        raise InputError(
            f"a straight line needs to know where {tool} is at goal {leg.number + 1}. "
            "Give that goal a target, or a position for every joint."
        )
    return pose[:3, 3]


def _kept_alignments(legs: Sequence[Leg], index: int, start: Array, guide: ToolTarget) -> list[tuple[Array, Array]]:
    """The alignments of a leg's `guide` if they also hold at the leg's start, and otherwise none."""
    wanted, frames = guide.alignments, guide.frames
    pose = legs[index - 1].fixed_pose(frames) if index else tool_pose(legs[0].system, start, frames)
    if pose is not None:
        before = list(zip(np.eye(3), pose[:3, :3].T, strict=True))
    else:
        before = target.alignments if (target := legs[index - 1].target_of(frames)) else []
    if len(before) == 3:
        rotation = np.array([direction for _, direction in before]).T
        before = [(axis, rotation @ axis) for axis, _ in wanted]
    return wanted if len(before) == len(wanted) and np.allclose(before, wanted, atol=_SAME_DIRECTION) else []


def _across(direction: Array) -> Array:
    """Two orthonormal vectors perpendicular to `direction`, as rows."""
    return np.asarray(np.linalg.svd(direction[None])[2][1:])
