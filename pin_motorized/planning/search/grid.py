"""The grid that a user asks for."""

from __future__ import annotations

from dataclasses import dataclass

from ...errors import check_count, check_number
from ..collocation import MAX_DEGREE

MAX_INTERVALS = 20_000
DEFAULT_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Grid:
    """Whatever is None is chosen, and refined until the grid error is within `tolerance`."""

    intervals: int | None
    degree: int | None
    tolerance: float


def make_grid(intervals: int | None, degree: int | None, tolerance: float) -> Grid:
    return Grid(
        None if intervals is None else check_count("intervals", intervals, 2, MAX_INTERVALS),
        None if degree is None else check_count("degree", degree, 1, MAX_DEGREE),
        check_number("tolerance", tolerance, least=1e-9, most=0.02),
    )
