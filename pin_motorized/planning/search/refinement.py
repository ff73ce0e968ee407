"""Trajectory optimisation from an initial guess to a verified solution.

1. `solve_coarse` solves on a coarse grid, and updates the collision constraints until the solution is collision-free.
2. `refine_and_verify` solves again on finer grids, each time from the solution before.
3. It then verifies the solution. While that fails, it refines the grid or tightens constraints, and solves again.

Each step returns None if it fails, and leaves the reason in `Refinement.failure`.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace

import numpy as np

from ...errors import Array, InputError, NoSolutionError
from ...nlp.options_and_result import SolverResult
from ...nlp.solver import Solver
from ..optimal_control.friction_continuation import Phase
from ..optimal_control.stage_kernels import StageKernels
from ..optimal_control.transcription import Transcription
from ..query import Query
from ..time_limit import Clock
from ..verification.trajectory_check import verify
from . import solver_settings
from .battery_limit import no_motion_within_limit
from .candidate import Candidate, ProblemData
from .constraint_updates import check_at_samples, tightened
from .grid import MAX_GRID_ERROR, Grid, final_size, finer_size, intermediate_sizes, regrid
from .kernel_factory import KernelFactory
from .solver_settings import SolverSettings, Start

log = logging.getLogger("pin_motorized")

MAX_SOLVE_SECONDS = 3600.0
"""The solvers need a finite time limit, even where the user gives none."""
_MAX_COLLISION_ROUNDS, _MAX_VERIFICATIONS = 14, 14
"""Solves until a solution is collision-free, and verifications until one passes. They end a loop that cycles."""
_MAX_IMPROVEMENT_ROUNDS = 8
"""Further solves after the first collision-free one. They only lower the cost, so they get less time."""
_MIN_GAIN_SMOOTH, _MIN_GAIN_ZERO_ORDER_HOLD = 0.03, 0.003
"""The share of the cost that such a solve must gain for another to follow.

A plan with zero-order-hold inputs is wanted for its cost, and its coarse solves are a small part of its time.
"""
_NO_CONVERGENCE = "the solver did not converge"


class Refinement:
    """Optimises candidates with one set of kernels and one solver. Co-design overrides `extend` and `queries_for`.

    Attributes:
        failure: the reason why the last step gave nothing, as part of a sentence for the user.
        thorough: IPOPT takes over where Fatrop fails on a first grid too.
        heat_reserve: the share of each winding's allowed temperature rise that verification requires to be left.
    """

    heat_reserve = 0.0

    def __init__(self, kernels: KernelFactory, solver: Solver, clock: Clock) -> None:
        self._kernels, self.solver, self.clock = kernels, solver, clock
        self.failure = _NO_CONVERGENCE
        self.thorough = False

    def extend(self, transcription: Transcription) -> None:
        """Add costs or constraints to the nonlinear program before each solve. A plain plan adds none."""

    def queries_for(self, candidate: Candidate, design: Array) -> list[Query]:
        """Return the candidate's queries on the robot that these values of the design variables describe."""
        return [iterate.query for iterate in candidate.iterates]

    def solve_coarse(self, candidate: Candidate, start: Start = Start.COLD) -> Candidate | None:
        """Return a collision-free local optimum on the candidate's own grid. It is not verified."""
        if candidate.is_smooth and not candidate.saturates_limits:
            start = Start.WARM  # a smoothly timed path is already near the optimum of the smooth cost
        return self._solve_until_free(candidate, solver_settings.coarse_grid_settings(candidate), start, improve=True)

    def probe_feasibility(self, candidate: Candidate) -> Candidate | None:
        """Do as `solve_coarse` from a warm start, but give up early, for a problem that may well be infeasible."""
        return self._solve_until_free(candidate, solver_settings.probe_settings(candidate), improve=True)

    def refine_and_verify(self, coarse: Candidate, grid: Grid) -> Candidate | None:
        """Take a coarse solution through ever finer grids to the final one, and return it once it is verified."""
        if coarse.is_smooth:  # its first grid is its final one, unless verification asks for a finer
            return self._verify_and_repair(coarse, grid)
        candidate, final = coarse, final_size(coarse, grid)
        for size in intermediate_sizes(coarse, final):
            candidate = regrid(candidate, *size, Phase.BETWEEN)
            solved = self._solve_until_free(candidate, solver_settings.intermediate_grid_settings(candidate))
            candidate = solved or candidate  # a finer grid may have a solution where this one has none
        return self._verify_and_repair(self._solve_final(regrid(candidate, *final), new_grid=True), grid)

    def resolve_and_verify(self, candidate: Candidate, grid: Grid, start: Start = Start.WARM) -> Candidate | None:
        """Re-solve a candidate that is on the final grid and near its solution, and return it once it is verified."""
        return self._verify_and_repair(self._solve_final(candidate, start), grid)

    def _verify_and_repair(self, solved: Candidate | None, grid: Grid) -> Candidate | None:
        """Verify a solution, and re-solve on a finer grid or with tighter constraints until every query passes.

        Raises:
            NoSolutionError: the number of intervals that the user fixed is too small, which no other path would cure.
        """
        for _ in range(_MAX_VERIFICATIONS):
            if solved is None or self.clock.left <= 0:
                return None
            with self.clock.checking():
                verdicts = [verify(iterate.query, iterate.guess, self.heat_reserve) for iterate in solved.iterates]
            failures = [text for verdict in verdicts for text in verdict.failures]
            error = max(verdict.grid_error for verdict in verdicts)
            finer = finer_size(solved, grid, error)
            if not failures and not finer and error <= MAX_GRID_ERROR:
                return replace(solved, verdicts=verdicts)

            log.debug("grid error %.2g; %s", error, failures[:3])
            too_coarse = (
                f"the grid is too coarse: the true motion leaves it by {error:.2g} m or rad. Use more intervals"
            )
            if not finer and error > MAX_GRID_ERROR and grid.intervals:
                raise NoSolutionError(f"no verified plan was found: {too_coarse}.")
            self.failure = failures[0] if failures else too_coarse

            repaired = Candidate(list(map(tightened, solved.iterates, verdicts)), solved.design)
            if finer:
                solved = self._solve_final(regrid(repaired, *finer), new_grid=True)
            elif any(new is not old for new, old in zip(repaired.iterates, solved.iterates, strict=True)):
                solved = self._solve_final(repaired)
            else:
                return None  # the same problem would give the same solution
        return None

    def _solve_final(self, candidate: Candidate, start: Start = Start.WARM, new_grid: bool = False) -> Candidate | None:
        """Return a collision-free solution on the final grid. `new_grid` says that the candidate is new to it."""
        return self._solve_until_free(candidate, solver_settings.final_grid_settings(candidate, new_grid), start)

    def _solve_until_free(
        self, candidate: Candidate, sequence: list[SolverSettings], start: Start = Start.WARM, improve: bool = False
    ) -> Candidate | None:
        """Solve and update the collision constraints in turn, until the solution neither collides nor tips over.

        Args:
            sequence: the settings that each solve tries in turn.
            start: the kind of starting point that the candidate is.
            improve: go on while constraints that were linearised at an earlier solution hold this one back and the
                cost still falls, and return the cheapest collision-free solution.
        """
        best, best_cost, settled_cost = None, math.inf, _settled_cost(candidate)
        min_gain = _MIN_GAIN_SMOOTH if candidate.is_smooth else _MIN_GAIN_ZERO_ORDER_HOLD
        rounds_left = _MAX_COLLISION_ROUNDS
        while rounds_left > 0:
            rounds_left -= 1
            solved = self._solve(candidate, solver_settings.adapted_to_start(sequence, start, candidate))
            if solved is None or solved.outcome is None:
                break
            if start is Start.HOT and not any(each.tightening.collisions.has_rows for each in solved.iterates):
                return solved  # it is most likely collision-free, as the last one was, and verification will tell

            checks = [check_at_samples(iterate) for iterate in solved.iterates]
            candidate = replace(solved, iterates=[check.next_iterate for check in checks])
            start = Start.COLD if any(check.restarted for check in checks) else Start.WARM
            cost, is_free = solved.outcome.cost, all(check.is_free for check in checks)
            log.debug("cost %.5g, free: %s", cost, is_free)
            if not is_free:
                self.failure = "the solver found no collision-free motion"
                continue

            has_gained = cost < best_cost - min_gain * abs(cost) and abs(cost - settled_cost) > min_gain * abs(cost)
            if cost < best_cost:
                if best is None and improve and candidate.is_smooth:
                    sequence = sequence[:-1] or sequence  # a small gain is not worth a solve with the robust settings
                best, best_cost = candidate, cost
            if not (improve and has_gained and _is_held_back(solved, candidate)):
                break
            rounds_left = min(rounds_left, _MAX_IMPROVEMENT_ROUNDS)
        return best

    def _solve(self, candidate: Candidate, sequence: list[SolverSettings]) -> Candidate | None:
        """Transcribe the candidate to a nonlinear program, and solve that with the first settings that converge."""
        kernels = self._compiled_kernels(candidate)
        if kernels is None:
            return None
        transcription = Transcription(kernels, candidate.iterates, candidate.design)
        self.extend(transcription)
        # IPOPT is far slower than Fatrop, so it is the last try, and only where most of the work has been done.
        ipopt_may_follow = self.thorough or (candidate.iterates[0].phase is Phase.FINAL and not kernels.continuous)
        for settings in sequence:
            if self.clock.left <= 0:
                break
            outcome = self.solver.solve(
                transcription.problem,
                transcription.start,
                replace(settings.options, seconds=min(self.clock.left, MAX_SOLVE_SECONDS)),
                settings.screening_slack,
                ipopt_may_follow and settings is sequence[-1],
                settings.reuse_multipliers,
            )
            if outcome.converged:
                return self._read_solution(candidate, transcription, outcome)
        limited = [iterate.query for iterate in candidate.iterates if iterate.tightening.battery]
        self.failure = no_motion_within_limit(limited[0]) if limited else _NO_CONVERGENCE
        return None

    def _compiled_kernels(self, candidate: Candidate) -> StageKernels | None:
        """Return the candidate's kernels with the large ones compiled, or None if the time runs out before that."""
        with_wear = any(iterate.tightening.wear is not None for iterate in candidate.iterates)
        kernels = self._kernels(candidate.iterates[0].guess.degree, with_wear)
        for name in ("gauss", "interval", "arrival"):
            if self.clock.left <= 0:
                return None
            getattr(kernels, name)  # the first access compiles it, which cannot be cut short
        return kernels

    def _read_solution(
        self, candidate: Candidate, transcription: Transcription, outcome: SolverResult
    ) -> Candidate | None:
        """Turn the solver's vector into trajectories. Return None if its design variables describe no valid motor."""
        proximal_cost = sum(part.proximal_cost(outcome.x) for part in transcription.parts)
        outcome = replace(outcome, cost=outcome.cost - proximal_cost)
        design = outcome.x[transcription.design_index[0]]
        try:
            queries = self.queries_for(candidate, design)
        except InputError as error:
            self.failure = str(error).split(". ")[0]
            return None
        cost_per_query = abs(outcome.cost) / len(candidate.iterates)
        iterates = [
            replace(part.iterate, query=query, cost=cost_per_query, guess=part.trajectory(outcome.x, query))
            for part, query in zip(transcription.parts, queries, strict=True)
        ]
        return Candidate(iterates, design, outcome, problem_data=ProblemData(transcription.stages, candidate.iterates))


def _settled_cost(candidate: Candidate) -> float:
    """The cost near which further rounds would gain little, since presolving has had them; or infinity.

    Presolving keeps the ends of the legs and their durations, so this is only for one leg to given joint positions.
    """
    iterate = candidate.iterates[0]
    leg, *others = iterate.query.legs
    is_settled = candidate.presolved and not others and np.isfinite(leg.fixed).all() and not leg.slack.any()
    return iterate.cost if is_settled else math.inf


def _is_held_back(solved: Candidate, updated: Candidate) -> bool:
    """Whether solving again with the `updated` collision constraints may give a cheaper solution than `solved`.

    That is so if they hold only near the poses where they were linearised, and one was active or had a proximal term.
    """
    if not solved.iterates[0].tightening.collisions.local:
        return False
    had_proximal_term = any(iterate.tightening.collisions.proximal_weight for iterate in solved.iterates)
    return updated.has_active_collision_constraints or had_proximal_term
