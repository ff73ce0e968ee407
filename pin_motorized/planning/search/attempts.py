"""One call of the planner: guesses in turn, a duration where none is given, and an account of why not."""

from __future__ import annotations

import contextlib
import logging
import math
import time
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from ...errors import InputError, NoSolutionError
from ...nlp.solve import Solver
from ..job import Job
from ..problem import forward
from ..problem.costs import Objective
from ..problem.draft import Draft
from ..problem.guards import Guards
from ..problem.stage_kernels import Formulation, StageKernels
from ..seed.guess import Guesses
from ..task import Task, without_code
from ..terms import holds_on, label_of
from ..trajectory import Trajectory
from ..verification.verdict import path_slack, verify
from .grid import MAX_INTERVALS, Grid
from .refinement import WARM, WORST_GRID_ERROR, Candidate, Clock, Refinement

log = logging.getLogger("pin_motorized")

COARSE_INTERVALS = 12
_ATTEMPTS = 6
_COMFORT = 1.5
_HOPELESS = 0.4
"""A duration below this share of the first guess's is most likely too short."""

stages_for = lru_cache(maxsize=16)(StageKernels)


def coarse_intervals(job: Job, grid: Grid, around: bool) -> int:
    each = COARSE_INTERVALS + 12 * (around or job.rig.drive == "differential")
    return min(each + (each - 4) * (len(job.legs) - 1), grid.intervals or MAX_INTERVALS)


def check_job(job: Job, grid: Grid, strength: bool = True) -> None:
    if grid.intervals is not None and grid.intervals < 2 * len(job.legs):
        raise InputError(f"{len(job.legs)} goals need at least {2 * len(job.legs)} intervals.")
    job.check_start(strength)
    z, v = job.start[None], job.start_velocity[None]
    for constraint in job.task.constraints:
        # Rows that the acceleration or the input can change come out as NaN, and pass.
        slack = path_slack(job.rig, constraint, np.zeros(1), z, v, z * np.nan, z * np.nan)
        if holds_on(constraint, 0) and (slack < -1e-6).any():
            raise InputError(
                f"the start already breaks {label_of(constraint)}. "
                "Choose another start, or give the constraint its legs."
            )


class Search:
    """One call of the planner. `solver` may be one that was set up for a like job."""

    def __init__(self, job: Job, grid: Grid, backend: str, solver: Solver | None = None) -> None:
        check_job(job, grid)
        self._job, self.grid, self.backend, self._solver = job, grid, backend, solver or Solver()
        self._guesses = Guesses(job)
        self._refinements: list[Refinement] = []
        self._duration = job.task.duration
        self._fastest = job.task.cost == "time"
        self.notes: list[str] = []
        self._clock = Clock()
        self._forward_seconds: float | None = None

    @property
    def solve_seconds(self) -> float:
        return self._forward_seconds or self._clock.seconds(*self._refinements)

    def _refinement(self, fastest: bool) -> Refinement:
        # The closure below must not hold `self`: that cycle would keep the solver's memory until a collection.
        job, task, backend = self._job, self._job.task, self.backend
        objective = _objective(task, fastest)
        free = len(job.legs) if fastest or len(job.legs) > 1 else 0
        costs = tuple(task.costs) if fastest == self._fastest else ()

        @cache
        def stages(degree: int) -> StageKernels:
            # A user's function may read values that have changed since, so it is traced anew.
            make = stages_for if without_code(task) == task else StageKernels
            return make(
                Formulation(job.rig, backend, degree, free, objective, costs, task.thermal, task.limit_temperature)
            )

        self._refinements.append(Refinement(stages, self._solver))
        return self._refinements[-1]

    def _candidate(self, guess: Trajectory, guards: Guards, fastest: bool) -> Candidate:
        if fastest:
            return Candidate([Draft(self._job, guess, None, guards)])
        if self._duration is None:
            self._duration = comfortable(guess.t[-1])
        return Candidate([Draft(self._job, guess.stretched(self._duration), self._duration, guards)])

    def _guess(self, attempt: int, around: bool) -> Trajectory:
        ways = self._guesses.ways(attempt > 0, around)
        return self._guesses.timed(ways, coarse_intervals(self._job, self.grid, around))

    def _coarse(self, refinement: Refinement, attempt: int, fastest: bool) -> Candidate | None:
        """The direct way first. Only if obstacles are in it, or it has failed, is a way round them sought."""
        job, guards = self._job, Guards(self._job)
        around = attempt > 1 or bool(attempt and job.has_obstacles)
        guess = self._guess(attempt, around)
        if job.has_obstacles and not around and meets_obstacle(job, guess):
            around, guess = True, self._guess(attempt, True)
        if around:
            guards.watch_obstacles()
        if not attempt and not fastest and (self._duration or math.inf) < _HOPELESS * guess.t[-1]:
            return None  # proving that takes the solver far longer than finding the shortest duration
        return refinement.coarse(self._candidate(guess, guards, fastest), fallback=attempt == 2)

    def first_coarse(self) -> Candidate | None:
        """Where `cold` begins, for comparisons with other solvers."""
        return self._coarse(self._refinement(self._fastest), 0, self._fastest)

    def cold(self) -> Candidate:
        refinement, shortest = self._refinement(self._fastest), None
        for attempt in range(_ATTEMPTS):
            if attempt:
                log.info("%s; trying another first guess", refinement.failure)
            coarse = self._coarse(refinement, attempt, self._fastest)
            candidate = coarse and refinement.finish(coarse, self.grid)
            if not candidate and not attempt and not self._fastest and (shortest := self._shortest()):
                coarse = self._from_shortest(refinement, shortest)
                candidate = coarse and refinement.finish(coarse, self.grid)
            if candidate:
                return self._noted(candidate)
        if shortest and shortest.verdicts:
            cause = f"{refinement.failure}. The shortest duration found is {_named_duration(shortest):g} s"
        elif pair := self._guesses.blockage():
            raise NoSolutionError(
                f'the way is blocked: going directly, "{pair[0]}" would hit "{pair[1]}", and no plan that goes round '
                f"was found from {_ATTEMPTS} first guesses. Move the goal or the obstacle, or add a goal on the way."
            )
        else:
            cause = refinement.failure
        raise NoSolutionError(
            f"no verified plan was found from {_ATTEMPTS} first guesses: {cause}. "
            "Try a longer duration, another start, or fewer constraints."
        )

    def _noted(self, candidate: Candidate) -> Candidate:
        if self._job.task.duration is None and not self._fastest:
            self.notes.append(f"No duration was given, so a comfortable {self._duration:g} s was chosen.")
        return candidate

    def _shortest(self) -> Candidate | None:
        """The fastest of a few coarse solutions. It stops at one that is short enough.

        If that is too long, it has `verdicts` only if it then passed verification.
        """
        log.info("looking for the shortest duration")
        refinement, found = self._refinement(True), []
        for attempt in range(3):
            if candidate := self._coarse(refinement, attempt, True):
                found.append(candidate)
                refinement.deadline = min(refinement.deadline, time.monotonic() + 6)
                if candidate.drafts[0].guess.t[-1] < (self._duration or math.inf):
                    break
        best = min(found, key=lambda candidate: candidate.drafts[0].guess.t[-1], default=None)
        if best and best.drafts[0].guess.t[-1] > (self._job.task.duration or math.inf):
            # A finer grid is a little faster, so the verdict needs one.
            grid = Grid(min(self.grid.intervals or 200, max(60, 20 * len(self._job.legs))), None, self.grid.tolerance)
            refinement.deadline = time.monotonic() + 8
            with contextlib.suppress(NoSolutionError):
                best = refinement.finish(best, grid) or best
        return best

    def _from_shortest(self, refinement: Refinement, shortest: Candidate) -> Candidate | None:
        draft = shortest.drafts[0]
        least = float(draft.guess.t[-1])
        if self._job.task.duration is None:
            self._duration = comfortable(least)
        elif self._job.task.duration < least:
            if not shortest.verdicts:
                return None
            raise NoSolutionError(
                f"{self._job.task.duration:g} s is too short for this task: the shortest duration found is "
                f"{_named_duration(shortest):g} s. Allow more time, or ask for the fastest plan."
            )
        guess = draft.guess.regrid(draft.guess.counts, 1)
        return refinement.coarse(self._candidate(guess, draft.guards, False), fallback=True)

    def warm(self, last: Draft) -> Candidate | None:
        job, guess = self._job, last.guess
        guards = Guards(job)
        guards.inherit(last.guards, replace(guess, z=np.r_[job.start[None], guess.z[1:]]))
        self._duration = self._duration or float(guess.t[-1])
        candidate = self._refinement(self._fastest).refine(
            self._candidate(guess, guards, self._fastest), self.grid, again=True
        )
        return candidate and self._noted(candidate)

    def near(self, motion: Trajectory, earlier: Guards | None) -> Candidate | None:
        refinement, guards = self._refinement(self._fastest), Guards(self._job)
        if earlier:
            guards.inherit(earlier, motion)
            guards.heat, guards.heat_bounds = Guards(self._job).heat, {}
        elif self._job.has_obstacles:
            guards.watch_obstacles()
        coarse = refinement.coarse(self._candidate(motion.regrid(motion.counts, 1), guards, self._fastest), budget=WARM)
        return coarse and refinement.finish(coarse, self.grid)

    def forward(self) -> Candidate:
        """From the same first guess as the fast path, on the final grid at once."""
        job, grid = self._job, self.grid
        if grid.intervals is None:
            raise InputError("the forward formulation needs a number of intervals.")
        guess = self._guesses.timed(self._guesses.ways(False, False), grid.intervals)
        draft = self._candidate(guess.regrid(guess.counts, grid.degree or 1), Guards(job), self._fastest).drafts[0]
        result = forward.solve(draft, self.backend, _objective(job.task, self._fastest))
        self._forward_seconds = result.solve_seconds
        verdict = verify(job, result.trajectory)
        if not result.outcome.converged or verdict.failures or verdict.grid_error > WORST_GRID_ERROR:
            cause = (
                "IPOPT did not converge"
                if not result.outcome.converged
                else (*verdict.failures, "the grid is too coarse")[0]
            )
            raise NoSolutionError(f'the forward formulation found no verified plan: {cause}. Use "inverse".')
        return self._noted(Candidate([replace(draft, guess=result.trajectory)], None, result.outcome, [verdict]))


def _named_duration(shortest: Candidate) -> float:
    return math.ceil(shortest.drafts[0].guess.t[-1] * 1000) / 1000


def _objective(task: Task, fastest: bool) -> Objective:
    cost = "time" if fastest else task.cost
    return Objective(**{cost: 1.0}, regeneration=task.regeneration if cost == "energy" else 0.0)


def comfortable(least: float) -> float:
    """Half as long again as the limits need, rounded up to half a second."""
    return math.ceil(2 * _COMFORT * least) / 2


def meets_obstacle(job: Job, guess: Trajectory) -> bool:
    for number, leg in enumerate(job.legs):
        end = guess.t[guess.arrivals[number]]
        poses = guess.sample(np.linspace(end - guess.durations[number], end, 40))[0]
        if any(leg.scene.pairs[pair][1].kind == "obstacle" for pair in leg.scene.contacts(poses)):
            return True
    return False
