"""The interior-point solver's named settings, and which of them each step of the refinement tries.

A step tries quick settings first, and robust ones if those do not converge. The nearer a starting point is to its
solution, the lower the initial barrier parameter and the fewer the iterations. Each iteration limit is about twice what
such a solve needs when it goes well, so that one that goes badly is soon handed to the robust settings.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from ...nlp.options_and_result import SolverOptions
from .candidate import Candidate


class Start(Enum):
    """How near the starting point of a solve is to its solution."""

    COLD = auto()
    """It is an initial guess along a collision-free path, and may be far from any solution."""
    WARM = auto()
    """It solves a similar problem, such as the same one on a coarser grid."""
    HOT = auto()
    """It solves the solver's last problem, which is similar, so the multipliers of that can be reused too."""


@dataclass(frozen=True)
class SolverSettings:
    """How the solver is called once.

    Attributes:
        options: the initial barrier parameter, the tolerances and the iteration limit.
        screening_slack: inequalities that have more slack than this at the starting point are left out, and are
            added only if the solution violates them. Infinity keeps all of them.
        reuse_multipliers: begin with the multipliers and the screened inequalities of the solver's last problem.
    """

    options: SolverOptions
    screening_slack: float = math.inf
    reuse_multipliers: bool = False

    def with_options(self, **changes: Any) -> SolverSettings:
        """Return these settings with some fields of `options` replaced."""
        return replace(self, options=replace(self.options, **changes))


_NARROW_SCREEN = 0.1
"""The screening slack where the solution will hardly move from its starting point."""
_WIDE_SCREEN = 0.3
"""The screening slack where it will move further, so that more inequalities may become active."""
_COARSE_VIOLATION = 1e-4
"""The constraint violation allowed before the final grid, where a solution only serves as the next starting point."""

COARSE_COLD = SolverSettings(SolverOptions(barrier=0.1, tolerance=1e-3, violation=_COARSE_VIOLATION, iterations=250))
"""For zero-order-hold inputs on the coarse grid, from an initial guess."""
COARSE_WARM = SolverSettings(
    SolverOptions(barrier=1e-3, tolerance=1e-3, violation=_COARSE_VIOLATION, iterations=150), _WIDE_SCREEN
)
"""For zero-order-hold inputs on the coarse grid, from a solution with other collision constraints or motors."""
FEASIBILITY_PROBE = COARSE_WARM.with_options(iterations=40)
"""The same where there may well be no solution, which the solver would take long to prove."""
INTERMEDIATE_GRID = SolverSettings(
    SolverOptions(barrier=1e-4, tolerance=1e-3, violation=_COARSE_VIOLATION, iterations=30), _NARROW_SCREEN
)
"""For a grid between the coarse and the final one, from the solution on the grid before."""
FINAL_GRID = SolverSettings(SolverOptions(barrier=1e-4, tolerance=1e-3, iterations=25), _NARROW_SCREEN)
"""For the final grid, from the solution on the grid before or with slightly looser constraints."""
ROBUST = SolverSettings(SolverOptions(barrier=1e-2, tolerance=1e-3, iterations=300))
"""For zero-order-hold inputs on any grid after the coarse one, when the quick settings have not converged."""
NEW_GRID_WITH_FRICTION = replace(ROBUST, screening_slack=_WIDE_SCREEN)
"""For the first solves on a finer grid where joints stick and slip, which moves the solution far."""
SMOOTH_COLD = SolverSettings(SolverOptions(barrier=0.3, tolerance=1e-2, iterations=300))
"""For a smooth motion, from an initial guess that is far from the optimum."""
SMOOTH_WARM = SolverSettings(SolverOptions(barrier=1e-2, tolerance=1e-2, iterations=80), _WIDE_SCREEN)
"""For a smooth motion, from a starting point near the optimum."""

PRESOLVED = SolverSettings(SolverOptions(barrier=1e-4, tolerance=1e-2, iterations=40), _NARROW_SCREEN)
"""For a smooth motion whose kinematic cost has been minimised already."""

_HOT_START_BARRIER, _HOT_START_ITERATIONS = 1e-4, 15
"""With good multipliers the solver begins at the end of the central path, and needs only a few steps."""
_ACTIVE_COLLISION_BARRIER, _ACTIVE_COLLISION_ITERATIONS = 1e-3, 40
"""The least of each after active collision constraints have changed, since the starting point then violates some."""
_TOLERANCE_ON_WHEELS = 1e-2
"""For a motion that rides its wheels' limits. Beyond it the solver creeps for hundreds of iterations to gain 0.3 %."""
_HIGH_DEGREE, _HIGH_DEGREE_VIOLATION = 3, 1e-9
"""From this collocation degree on, the usual constraint violation would outweigh the discretisation error."""


def coarse_grid_settings(candidate: Candidate) -> list[SolverSettings]:
    """Return the settings to try in turn on the first grid, which for a smooth motion is usually the only one."""
    if candidate.is_smooth:
        return [PRESOLVED] * candidate.presolved + [_smooth_warm(candidate), SMOOTH_COLD]
    return [COARSE_WARM, COARSE_COLD]


def probe_settings(candidate: Candidate) -> list[SolverSettings]:
    """Return the settings for a quick test of feasibility on the first grid. No robust ones follow them."""
    return [_smooth_warm(candidate) if candidate.is_smooth else FEASIBILITY_PROBE]


def intermediate_grid_settings(candidate: Candidate) -> list[SolverSettings]:
    """Return the settings to try in turn on a grid between the coarse and the final one."""
    return [NEW_GRID_WITH_FRICTION if candidate.has_friction else INTERMEDIATE_GRID, ROBUST]


def final_grid_settings(candidate: Candidate, new_grid: bool) -> list[SolverSettings]:
    """Return the settings to try in turn on the final grid. `new_grid` says that the candidate was just moved to it."""
    if candidate.is_smooth:
        return [_smooth_warm(candidate)]
    quick = NEW_GRID_WITH_FRICTION if new_grid and candidate.has_friction else FINAL_GRID
    if candidate.iterates[0].guess.degree >= _HIGH_DEGREE:
        return [settings.with_options(violation=_HIGH_DEGREE_VIOLATION) for settings in (quick, ROBUST)]
    return [quick, ROBUST]


def adapted_to_start(sequence: list[SolverSettings], start: Start, candidate: Candidate) -> list[SolverSettings]:
    """Return the settings that one solve tries, given the sequence of its step and the kind of its starting point.

    A hot start first tries the last multipliers. A cold start skips the quick settings, which would not converge.
    """
    if candidate.saturates_limits and candidate.iterates[0].query.system.wheel_names:
        sequence = [settings.with_options(tolerance=_TOLERANCE_ON_WHEELS) for settings in sequence]
    if start is Start.HOT:
        hot = sequence[0].with_options(barrier=_HOT_START_BARRIER, iterations=_HOT_START_ITERATIONS)
        return [replace(hot, reuse_multipliers=True), *sequence]
    if start is Start.COLD:
        sequence = sequence[-1:]
    if candidate.has_active_collision_constraints and not candidate.presolved:
        return [_for_active_collision_constraints(settings) for settings in sequence]
    return sequence


def _smooth_warm(candidate: Candidate) -> SolverSettings:
    """Return `SMOOTH_WARM`, without screening if the optimum will reach limits that the starting point is far from."""
    return replace(SMOOTH_WARM, screening_slack=math.inf) if candidate.saturates_limits else SMOOTH_WARM


def _for_active_collision_constraints(settings: SolverSettings) -> SolverSettings:
    """Raise the barrier parameter and the iteration limit to what a slightly infeasible starting point needs."""
    return settings.with_options(
        barrier=max(settings.options.barrier, _ACTIVE_COLLISION_BARRIER),
        iterations=max(settings.options.iterations, _ACTIVE_COLLISION_ITERATIONS),
    )
