"""The path constraints that a task's own keys stand for. Their numbers are parameters, so new ones compile nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..errors import Array
from .terms import PathConstraint, Stage

_LINE_WIDTH = 3.4e-4
"""Metres from the line along each of two axes. The ends may be as far off, so the tool stays within 1 mm of theirs."""
LEAST_TILT = 0.005
"""Radians by which an orientation that is kept may always give."""


@dataclass(frozen=True)
class ToolLimit(PathConstraint):
    numbers: tuple[float, ...]

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        raise NotImplementedError

    def _slack(self, stage: Stage) -> ca.SX:
        return self.rows(stage, ca.SX(ca.DM(self.numbers)))


class ToolSpeed(ToolLimit):
    """Its one number is the limit."""

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        return 1 - ca.sumsqr(stage.tool_velocity / numbers)

    def _label(self) -> str:
        return "the tool's speed limit"


class OnLine(ToolLimit):
    """Its numbers are a point of the line, and two directions across it."""

    @classmethod
    def between(cls, start: Array, end: Array, goal: int) -> OnLine:
        return cls((*start, *_across(end - start).ravel()), legs=[goal])

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        off = ca.reshape(numbers[3:], 3, 2).T @ (stage.tool_position - numbers[:3]) / _LINE_WIDTH
        return ca.vertcat(1 - off, 1 + off)

    def _label(self) -> str:
        return "the straight line"


class Pointing(ToolLimit):
    """Its numbers are an axis of the tool, two directions across the world's, and the sine of the tilt to each."""

    @classmethod
    def along(cls, axis: Array, direction: Array, tilt: float, goal: int) -> Pointing:
        return cls((*axis, *_across(direction).ravel(), math.sin(min(tilt + LEAST_TILT, 1.5))), legs=[goal])

    def rows(self, stage: Stage, numbers: ca.SX) -> ca.SX:
        off = ca.reshape(numbers[3:9], 3, 2).T @ stage.tool_rotation @ numbers[:3] / numbers[9]
        return ca.vertcat(1 - off, 1 + off)

    def _label(self) -> str:
        return "the orientation along the straight line"


def _across(direction: Array) -> Array:
    return np.asarray(np.linalg.svd(direction[None])[2][1:])
