"""One call of the planner: guesses in turn, a duration where none is given, and an account of why not."""

from __future__ import annotations

import contextlib
import logging
import math
import time
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from ..errors import InputError, NoSolutionError
from ..nlp.solve import Solver
from . import forward
from .costs import Objective
from .guards import Guards
from .guess import Guesses
from .job import Job
from .search import MAX_INTERVALS, WARM, WORST_GRID_ERROR, Clock, Grid, Search, State
from .stages import Formulation, Stages
from .task import Task
from .trajectory import Trajectory
from .transcription import Segment
from .verification import verify

log = logging.getLogger("pin_motorized")

COARSE_INTERVALS = 12
_ATTEMPTS = 6
_COMFORT = 1.5
_HOPELESS = 0.4
"""A duration below this share of the first guess's is most likely too short."""

stages_for = lru_cache(maxsize=16)(Stages)


def coarse_intervals(job: Job, grid: Grid, around: bool) -> int:
    each = COARSE_INTERVALS + 12 * (around or job.robot.drive == "differential")
    return min(each + (each - 4) * (len(job.legs) - 1), grid.intervals or MAX_INTERVALS)


class Run:
    def __init__(self, job: Job, grid: Grid, backend: str, solver: Solver) -> None:
        self._job, self._grid, self._backend, self._solver = job, grid, backend, solver
        self._guesses = Guesses(job)
        self._searches: list[Search] = []
        self._duration = job.task.duration
        self._fastest = job.task.cost == "time"
        self.notes: list[str] = []
        self._clock = Clock()
        self._forward_seconds: float | None = None

    @property
    def solve_seconds(self) -> float:
        return self._forward_seconds or self._clock.seconds(*self._searches)

    def _search(self, fastest: bool) -> Search:
        # The closure below must not hold `self`: that cycle would keep the solver's memory until a collection.
        job, task, backend = self._job, self._job.task, self._backend
        objective = _objective(task, fastest)
        free = len(job.legs) if fastest or len(job.legs) > 1 else 0
        costs = tuple(task.costs) if fastest == self._fastest else ()

        @cache
        def stages(degree: int) -> Stages:
            # A user's function may read values that have changed since, so it is traced anew.
            make = stages_for if task._without_code() == task else Stages
            return make(
                Formulation(job.robot, backend, degree, free, objective, costs, task.thermal, task.limit_temperature)
            )

        self._searches.append(Search(stages, self._solver))
        return self._searches[-1]

    def _state(self, guess: Trajectory, guards: Guards, fastest: bool) -> State:
        if fastest:
            return State([Segment(self._job, guess, None, guards)])
        if self._duration is None:
            self._duration = comfortable(guess.t[-1])
        return State([Segment(self._job, guess.stretched(self._duration), self._duration, guards)])

    def _guess(self, attempt: int, around: bool) -> Trajectory:
        ways = self._guesses.ways(attempt > 0, around)
        return self._guesses.timed(ways, coarse_intervals(self._job, self._grid, around))

    def _coarse(self, search: Search, attempt: int, fastest: bool) -> State | None:
        """The direct way first. Only if obstacles are in it, or it has failed, is a way round them sought."""
        job, guards = self._job, Guards(self._job)
        around = attempt > 1 or bool(attempt and job.task.obstacles)
        guess = self._guess(attempt, around)
        if job.task.obstacles and not around and meets_obstacle(job, guess):
            around, guess = True, self._guess(attempt, True)
        if around:
            guards.watch_obstacles()
        if not attempt and not fastest and (self._duration or math.inf) < _HOPELESS * guess.t[-1]:
            return None  # proving that takes the solver far longer than finding the shortest duration
        return search.coarse(self._state(guess, guards, fastest), fallback=attempt == 2)

    def cold(self) -> State:
        search, shortest = self._search(self._fastest), None
        for attempt in range(_ATTEMPTS):
            if attempt:
                log.info("%s; trying another first guess", search.failure)
            coarse = self._coarse(search, attempt, self._fastest)
            state = coarse and search.finish(coarse, self._grid)
            if not state and not attempt and not self._fastest and (shortest := self._shortest()):
                coarse = self._from_shortest(search, shortest)
                state = coarse and search.finish(coarse, self._grid)
            if state:
                return self._noted(state)
        found = f" The shortest duration found is {shortest.segments[0].guess.t[-1]:.3f} s." if shortest else ""
        raise NoSolutionError(
            f"no verified plan was found from {_ATTEMPTS} first guesses: {search.failure}.{found} "
            "Try a longer duration, another start, or fewer constraints."
        )

    def _noted(self, state: State) -> State:
        if self._job.task.duration is None and not self._fastest:
            self.notes.append(f"No duration was given, so a comfortable {self._duration:g} s was chosen.")
        return state

    def _shortest(self) -> State | None:
        """The fastest of a few coarse solutions. It stops at one that is short enough."""
        log.info("looking for the shortest duration")
        search, found = self._search(True), []
        for attempt in range(3):
            if state := self._coarse(search, attempt, True):
                found.append(state)
                search.deadline = min(search.deadline, time.monotonic() + 6)
                if state.segments[0].guess.t[-1] < (self._duration or math.inf):
                    break
        best = min(found, key=lambda state: state.segments[0].guess.t[-1], default=None)
        if best and best.segments[0].guess.t[-1] > (self._job.task.duration or math.inf):
            # A finer grid is a little faster, so the verdict needs one.
            grid = Grid(min(self._grid.intervals or 200, max(60, 20 * len(self._job.legs))), None, self._grid.tolerance)
            search.deadline = time.monotonic() + 8
            with contextlib.suppress(NoSolutionError):
                best = search.finish(best, grid) or best
        return best

    def _from_shortest(self, search: Search, shortest: State) -> State | None:
        segment = shortest.segments[0]
        least = float(segment.guess.t[-1])
        if self._job.task.duration is None:
            self._duration = comfortable(least)
        elif self._job.task.duration < least:
            raise NoSolutionError(
                f"{self._job.task.duration:g} s is too short for this task: the shortest duration found is "
                f"{math.ceil(least * 1000) / 1000:g} s. Allow more time, or ask for the fastest plan."
            )
        guess = segment.guess.regrid(segment.guess.counts, 1)
        return search.coarse(self._state(guess, segment.guards, False), fallback=True)

    def warm(self, last: Segment) -> State | None:
        job, guess = self._job, last.guess
        guards = Guards(job)
        guards.inherit(last.guards, replace(guess, z=np.r_[job.start[None], guess.z[1:]]))
        self._duration = self._duration or float(guess.t[-1])
        state = self._search(self._fastest).refine(self._state(guess, guards, self._fastest), self._grid, again=True)
        return state and self._noted(state)

    def near(self, motion: Trajectory, earlier: Guards | None) -> State | None:
        search, guards = self._search(self._fastest), Guards(self._job)
        if earlier:
            guards.inherit(earlier, motion)
            guards.heat, guards.heat_bounds = Guards(self._job).heat, {}
        elif self._job.task.obstacles:
            guards.watch_obstacles()
        coarse = search.coarse(self._state(motion.regrid(motion.counts, 1), guards, self._fastest), effort=WARM)
        return coarse and search.finish(coarse, self._grid)

    def forward(self) -> State:
        """From the same first guess as the fast path, on the final grid at once."""
        job, grid = self._job, self._grid
        if grid.intervals is None:
            raise InputError("the forward formulation needs a number of intervals.")
        guess = self._guesses.timed(self._guesses.ways(False, False), grid.intervals)
        segment = self._state(guess.regrid(guess.counts, grid.degree or 1), Guards(job), self._fastest).segments[0]
        result = forward.solve(segment, self._backend, _objective(job.task, self._fastest))
        self._forward_seconds = result.solve_seconds
        verdict = verify(job, result.trajectory)
        if not result.outcome.converged or verdict.failures or verdict.grid_error > WORST_GRID_ERROR:
            cause = (
                "IPOPT did not converge"
                if not result.outcome.converged
                else (*verdict.failures, "the grid is too coarse")[0]
            )
            raise NoSolutionError(f'the forward formulation found no verified plan: {cause}. Use "inverse".')
        return self._noted(State([replace(segment, guess=result.trajectory)], None, result.outcome, [verdict]))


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
