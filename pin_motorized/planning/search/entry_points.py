"""The entry points of the search: from scratch, from an earlier solution, or by the paper's forward formulation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import InputError, NoSolutionError
from ...nlp import kernel
from ...nlp.solver import Solver
from ..initial_guess.path_search import FreePath, PathSearch
from ..initial_guess.timing.duration_estimates import estimated_leg_durations, least_leg_durations
from ..initial_guess.warm_start import warm_started
from ..optimal_control import forward_formulation
from ..optimal_control.iterate import Iterate
from ..query import Query
from ..task import is_minimum_time
from ..time_limit import Clock
from ..verification.trajectory_check import verify
from .candidate import Candidate
from .cold_start import ColdStart
from .fallback import is_fallback
from .grid import MAX_GRID_ERROR, Grid
from .initial_iterates import choose_duration, initial_iterate
from .kernel_factory import kernel_factory, objective_of
from .query_check import check_query
from .refinement import Refinement
from .reused_iterates import carried_over, reset_to_coarse
from .solver_settings import Start

_NOTABLE_COMPILE_SHARE = 0.3
"""If compiling took more than this share of a time limit that ran out, the note names it: a second call is quicker."""
_MIN_COST_RATIO, _MAX_COST_RATIO = 0.5, 1.4
"""A smooth replan keeps the last chosen duration only if its cost is within these ratios of the last cost.

The cost grows with the square of the path's length, so outside them the duration would be too long or too short.
"""


class Search:
    """One call of the planner for one query, which is checked on construction.

    Args:
        backend: the implementation of the dynamics.
        solver: one that has solved a similar query, whose set-up and multipliers can then be reused.
        clock: the time limit. Without it there is none.
        heated: use kernels that integrate heat even if the task does not limit it, to spare compiling a second set.
        started: the clock's seconds from which `solve_seconds` counts; by default from now.

    Attributes:
        notes: sentences for the user on what the search chose or could not do.
    """

    def __init__(
        self,
        query: Query,
        grid: Grid,
        backend: str,
        solver: Solver | None = None,
        clock: Clock | None = None,
        heated: bool = False,
        started: float | None = None,
    ) -> None:
        check_query(query, grid)
        self._query, self.grid, self.backend = query, grid, backend
        self._solver, self._clock = solver or Solver(), clock or Clock()
        self._with_heat = heated or query.task.limit_temperature
        self._spent_before, self._compiled_before = (
            self._clock.spent if started is None else started,
            kernel.preparation_seconds,
        )
        self._forward_seconds: float | None = None
        self.notes: list[str] = []

    @property
    def solve_seconds(self) -> float:
        """The seconds that this search has taken so far, without those for compiling kernels and for verifying."""
        spent = self._clock.spent - self._spent_before
        return self._forward_seconds or spent - self._compile_seconds - self._clock.verification_seconds

    @property
    def _compile_seconds(self) -> float:
        return kernel.preparation_seconds - self._compiled_before

    def cold_start(self, path: FreePath | None = None) -> Candidate:
        """Plan with the strategies of `ColdStart`, first along `path`. Return a verified plan, or raise an error."""
        refinement = self._refinement()
        found = ColdStart(self._query, self.grid, refinement, self._minimum_time_refinement, path).run()
        if is_fallback(found):
            self._note_fallback(refinement.failure)
        self._note_chosen_duration(found)
        return found

    def coarse_solution(self) -> Candidate | None:
        """Return the unverified solution on the coarse grid with which `cold_start` begins, if it converges."""
        return ColdStart(self._query, self.grid, self._refinement(), self._minimum_time_refinement).coarse_solution()

    def warm_start(self, last: Iterate) -> Candidate | None:
        """Replan from the solution of a similar task, on its grid. Return None if a cold start is needed instead."""
        query, iterate = self._query, self._carried_over(last)
        stops = np.r_[query.start[None], last.guess.z[last.guess.arrivals]]
        for leg, start, end in zip(query.legs, stops, stops[1:], strict=False):
            if not np.array_equal(leg.fixed_near(start), leg.fixed_near(end), equal_nan=True):
                return None  # the short way round is now the other one
        if query.smooth:
            iterate = replace(iterate, guess=warm_started(iterate.query, iterate.guess))
        found = self._refinement().resolve_and_verify(Candidate([iterate]), self.grid, Start.HOT)
        if found is None:
            return None
        if query.smooth and self._chooses_duration:
            cost_ratio = found.iterates[0].cost / last.cost
            if not _MIN_COST_RATIO < cost_ratio < _MAX_COST_RATIO:
                return None
        self._note_chosen_duration(found)
        return found

    def adapt_to_motors(self, last: Iterate) -> Candidate | None:
        """Return a verified plan that starts from the solution of the same task with other motors, if one is found."""
        if not _was_optimised(last):
            return self.cold_start()
        refinement = self._refinement()
        coarse = refinement.solve_coarse(self._coarse_start_from(last), Start.WARM)
        return refinement.refine_and_verify(coarse, self.grid) if coarse else None

    def adapt_coarsely(self, last: Iterate, give_up_early: bool) -> Candidate | None:
        """Do as `adapt_to_motors`, but stop at the coarse solution, which tells quickly whether the motors can do."""
        if not _was_optimised(last):
            return self.cold_start()
        if give_up_early:
            return self._refinement().probe_feasibility(self._coarse_start_from(last))
        return self._refinement().solve_coarse(self._coarse_start_from(last), Start.WARM)

    def solve_forward(self) -> Candidate:
        """Plan by the paper's forward-dynamics formulation: one solve on the final grid, from the usual initial guess.

        Raises:
            InputError: the number of intervals is not given.
            NoSolutionError: that solve does not converge, or its result fails verification.
        """
        query, grid = self._query, self.grid
        if grid.intervals is None:
            raise InputError("the forward formulation needs a number of intervals.")
        path = PathSearch(query, self._clock).find_path()
        leg_times = estimated_leg_durations(path)
        iterate = initial_iterate(path, grid.intervals, leg_times, choose_duration(query, least_leg_durations(path)))
        iterate = replace(iterate, guess=iterate.guess.regrid(iterate.guess.counts, grid.degree or 1))
        result = forward_formulation.solve(iterate, self.backend, objective_of(query), seconds=self._clock.left)
        self._forward_seconds = result.solve_seconds

        motion = iterate.query.with_exact_losses(result.trajectory)
        verdict = verify(iterate.query, motion)
        failures = list(verdict.failures) if result.outcome.converged else ["IPOPT did not converge"]
        if verdict.grid_error > MAX_GRID_ERROR:
            failures.append("the grid is too coarse")
        if failures:
            raise NoSolutionError(f'the forward formulation found no verified plan: {failures[0]}. Use "inverse".')
        found = Candidate([replace(iterate, guess=motion)], outcome=result.outcome, verdicts=[verdict])
        self._note_chosen_duration(found)
        return found

    def _refinement(self) -> Refinement:
        """Return an optimiser for the task's own cost."""
        return Refinement(kernel_factory(self._query, self.backend, self._with_heat), self._solver, self._clock)

    def _minimum_time_refinement(self, clock: Clock) -> Refinement:
        """Return an optimiser that minimises the duration instead, within a time limit of its own."""
        kernels = kernel_factory(self._query, self.backend, self._with_heat, minimum_time=True)
        return Refinement(kernels, self._solver, clock)

    @property
    def _chooses_duration(self) -> bool:
        """Whether the task neither gives a total duration nor asks for the shortest."""
        return self._query.task.duration is None and not is_minimum_time(self._query.task)

    def _carried_over(self, last: Iterate) -> Iterate:
        """Return the last solution as a starting point for this query. A duration that we chose for it is kept."""
        duration = self._query.task.duration
        if self._chooses_duration:
            duration = float(self._query.durations(last.guess.durations, None).sum())
        return carried_over(self._query, last, duration)

    def _coarse_start_from(self, last: Iterate) -> Candidate:
        return Candidate([reset_to_coarse(self._carried_over(last))])

    def _note_fallback(self, cause: str) -> None:
        """Tell the user that the plan is not optimised, and why."""
        if self._clock.left <= 0:
            cause = "the time limit ran out"
            if self._compile_seconds > _NOTABLE_COMPILE_SHARE * self._clock.spent:
                cause += " while kernels were compiled, which are kept for next time"
        self.notes.append(
            f"The optimiser gave no plan ({cause}). This is a free path, smoothed and timed within the limits: "
            "it is verified, and is not optimised."
        )

    def _note_chosen_duration(self, found: Candidate) -> None:
        """Tell the user the plan's duration, if the search chose any part of it."""
        if self._chooses_duration and any(leg.duration is None for leg in self._query.legs):
            self.notes.append(f"No duration was given, so a comfortable {found.duration:.4g} s was chosen.")


def _was_optimised(iterate: Iterate) -> bool:
    """Whether the iterate came from the optimiser. A fallback plan has no collision constraints to start from."""
    return bool(iterate.tightening.collisions.by_leg)
