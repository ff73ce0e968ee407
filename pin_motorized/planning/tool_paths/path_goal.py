"""The goal that takes the tool along a list of points."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from ...errors import InputError, check_direction, check_number, check_type, check_vector, normalise
from ..goals import MAX_DISTANCE, MAX_DURATION, SHORTEST_LEG, Align, Goal, Pose, Reach, check_rpy, shared_options
from .path_timing import PathTiming
from .points_file import read_points

MAX_POINTS = 2000
_LEAST_TOLERANCE = 1e-4
"""Metres. A tighter tolerance would be lost in verification's own."""


@dataclass(frozen=True)
class ToolPath(Goal):
    """A goal that brings the tool to the first of some points, and then along straight lines through all of them.

    The tool starts and ends at rest. Its `force` acts only along the path, and its `duration` is of the move there.

    Attributes:
        points: up to 2,000 positions in the world frame, or a CSV file with the columns x, y and z.
        speed: m/s. The tool is slower only where `acceleration` demands it: at the ends, in tight curves and at
            corners.
        tolerance: metres by which the tool may leave the path.
        acceleration: m/s², along the path and across it.
        rpy: the orientation that the tool keeps, as in `Pose`.
        direction, axis: the direction that an axis of the tool keeps, as in `Align`.
    """

    points: Sequence[Sequence[float]] | str | PathLike[str]
    speed: float
    _: KW_ONLY
    tolerance: float = 0.001
    acceleration: float = 0.5
    rpy: Sequence[float] | None = None
    direction: Sequence[float] | None = None
    axis: Sequence[float] | None = None
    _unused_columns: tuple[str, ...] = field(default=(), repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._read_points()
        object.__setattr__(self, "speed", check_number("speed", self.speed, least=1e-4, most=100))
        object.__setattr__(self, "acceleration", check_number("acceleration", self.acceleration, least=1e-3, most=1e3))
        check_number("a tool path's tolerance", self.tolerance, least=_LEAST_TOLERANCE, most=1)
        normalise(self, "rpy", check_rpy)
        for name in ("direction", "axis"):
            normalise(self, name, check_direction)
        if (self.rpy and self.direction) or (self.axis and not self.direction):
            raise InputError("a tool path keeps either an rpy, or a direction with its axis. Give one of the two.")
        if not self.stop:
            raise InputError("a tool path ends at rest. Remove stop.")
        if np.ptp(np.array(self.points), axis=0).max() < self.tolerance:
            raise InputError(
                "all points of the tool path are within its tolerance of each other. Give a target instead."
            )
        if not SHORTEST_LEG <= self.timing.duration <= MAX_DURATION:
            raise InputError(
                f"the tool path of {self.timing.length:.4g} m would take {self.timing.duration:.4g} s, and it may take "
                f"{SHORTEST_LEG:g} to {MAX_DURATION:g} s. Check that it is in metres, and its speed in m/s."
            )

    def _read_points(self) -> None:
        """Store the points as a tuple of positions, from their list or their file."""
        points: Iterable[Sequence[float]]
        if isinstance(self.points, str | PathLike):
            points, unused = read_points(Path(self.points))
            object.__setattr__(self, "_unused_columns", tuple(unused))
        else:
            check_type("points", points := self.points, Iterable, "a list of [x, y, z], or the path of a CSV file")
        if not 2 <= len(points := list(points)) <= MAX_POINTS:
            raise InputError(f"a tool path has from 2 to {MAX_POINTS:,} points, not {len(points):,}. Split a long one.")
        checked = (check_vector("a point", each, 3, least=-MAX_DISTANCE, most=MAX_DISTANCE) for each in points)
        object.__setattr__(self, "points", tuple(checked))

    @property
    def unused_columns(self) -> tuple[str, ...]:
        """The titles of its file's columns other than x, y and z."""
        return self._unused_columns

    @cached_property
    def timing(self) -> PathTiming:
        """Where the tool is meant to be at each time. Its `duration` is the path's, in seconds."""
        return PathTiming(np.array(self.points), self.speed, self.acceleration, self.tolerance)


def path_notes(path: ToolPath, name: str) -> list[str]:
    """The notes on a tool path's timing and unused columns. `name` is how messages refer to its goal."""
    timing = path.timing
    notes = [
        f"The tool path of {name} is {timing.length:.3g} m long and takes {timing.duration:.4g} s. On "
        f"{timing.slowed_share:.0%} of it the tool is below {path.speed:g} m/s, for its acceleration of "
        f"{path.acceleration:g} m/s²."
    ]
    if unused := path.unused_columns:
        notes.append(f"Warning: these columns of the tool path of {name} are not used: {', '.join(unused)}.")
    return notes


def goal_at_point(path: ToolPath, index: int) -> Reach:
    """The plain goal for one of the path's points, with the path's orientation and options, and with no tolerance."""
    target, options = np.array(path.points)[index].tolist(), shared_options(path, tolerance=0.0)
    if path.rpy:
        return Pose(target, path.rpy, **options)
    if path.direction:
        return Align(target, direction=path.direction, axis=path.axis or Align.axis, **options)
    return Reach(target, **options)
