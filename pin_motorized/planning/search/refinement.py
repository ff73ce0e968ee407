"""From a guess to a verified trajectory: coarse grid, fine grid, and more constraints where verification asks."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import Array, InputError, NoSolutionError
from ...nlp import kernel
from ...nlp.outcome import Budget, Outcome
from ...nlp.solve import Solver
from ..job import Job
from ..problem.draft import Draft
from ..problem.guards import Guards
from ..problem.phase import Phase
from ..problem.stage_kernels import StageKernels
from ..problem.transcription import Transcription
from ..trajectory import share_intervals
from ..verification.heat import Heat, limited_temperature
from ..verification.verdict import Verdict, verify
from .grid import Grid

log = logging.getLogger("pin_motorized")

WORST_GRID_ERROR = 0.02
"""No plan passes whose true motion leaves it by more than this (m or rad) within an interval."""
_FIRST_GRID = {False: (40, 2), True: (120, 1)}
"""Intervals and degree with which a chosen grid begins, by whether drag or gear loss makes the motion rough.

Where a joint sticks, slips or is heavily damped, a higher degree buys no accuracy. Acceleration limits get that grid
too: with a higher degree, a held input makes the acceleration swing within each interval, which uses the limit up.
"""
_MOST_AUTOMATIC = 500
_ROUNDS = 10

_COOLING_STEP, _MOST_COOLING = 0.003, 0.5
"""A motor's load is cut by the share that it is too hot and by this much more, but by half at most."""

COARSE = Budget(barrier=0.1, tolerance=1e-3, violation=1e-4, iterations=250)
WARM = Budget(barrier=1e-3, tolerance=1e-3, violation=1e-4, iterations=150)
MIDDLE = Budget(barrier=1e-4, tolerance=1e-3, violation=1e-4, iterations=30)
FINE = Budget(barrier=1e-4, tolerance=1e-3, iterations=25)
_GROWTH = 6
"""The most by which one grid is finer than the one before.

Iterations on a finer one cost more, so few are left for it.
"""
NEAR = 0.1
"""On the fine grid, inequalities with more slack than this are left out at first."""


@dataclass
class Candidate:
    """A draft for each job, and the design variables that they share."""

    drafts: list[Draft]
    design: Array | None = None
    outcome: Outcome | None = None
    verdicts: list[Verdict] = field(default_factory=list)


class Clock:
    """Time spent on guesses and solves, without preparing kernels and without verifying."""

    def __init__(self) -> None:
        self._start = time.perf_counter() - kernel.preparation_seconds

    def seconds(self, *refinements: Refinement) -> float:
        return (
            time.perf_counter()
            - kernel.preparation_seconds
            - self._start
            - sum(each.verifying_seconds for each in refinements)
        )


class Refinement:
    """`stages` gives the kernels for a degree. Co-design overrides `extend` and `jobs_for`."""

    heat_reserve = 0.0
    """The share of each winding's allowed rise that must be left."""

    def __init__(self, stages: Callable[[int], StageKernels], solver: Solver, deadline: float = math.inf) -> None:
        self._stages, self.solver, self.deadline = stages, solver, deadline
        self.verifying_seconds = 0.0
        self.failure = "the solver did not converge"

    def extend(self, transcription: Transcription) -> None:
        """Add to the problem."""

    def jobs_for(self, candidate: Candidate, design: Array) -> list[Job]:
        """The tasks on the robot that these design variables give."""
        return [draft.job for draft in candidate.drafts]

    def solve(
        self, candidate: Candidate, budget: Budget, near: float = np.inf, fallback: bool = False, again: bool = False
    ) -> Candidate | None:
        transcription = Transcription(
            self._stages(candidate.drafts[0].guess.degree), candidate.drafts, candidate.design
        )
        self.extend(transcription)
        if (seconds := self.deadline - time.monotonic()) <= 0:
            return None
        outcome = self.solver.solve(
            transcription.problem,
            transcription.start,
            replace(budget, seconds=min(seconds, 3600)),
            near,
            fallback,
            again,
        )
        if not outcome.converged:
            return None
        outcome = replace(outcome, cost=outcome.cost - sum(part.anchor_cost(outcome.x) for part in transcription.parts))
        design, cost = outcome.x[transcription.design_index[0]], abs(outcome.cost) / len(candidate.drafts)
        try:
            jobs = self.jobs_for(candidate, design)
        except InputError as error:
            self.failure = str(error).split(". ")[0]
            return None
        drafts = [
            replace(part.draft, job=job, cost=cost, guess=part.trajectory(outcome.x, job.input_limits))
            for part, job in zip(transcription.parts, jobs, strict=True)
        ]
        return Candidate(drafts, design, outcome)

    def coarse(self, candidate: Candidate, fallback: bool = False, budget: Budget = COARSE) -> Candidate | None:
        """Solve on the guess's own grid, adding the guards that a quick look shows to be needed."""
        for draft in candidate.drafts:
            draft.guards.set_ends(draft.guess)
        origin = candidate = _guarded(candidate, 0.3)
        for _ in range(_ROUNDS):
            solved = self.solve(candidate, budget, fallback=fallback)
            if solved is None and budget is not COARSE:
                solved = self.solve(origin, COARSE, fallback=fallback)
            if solved is None:
                return None
            overlap = max(_add_guards(draft, 0.15) for draft in solved.drafts)
            if overlap < 0.015:
                return solved
            # From deep inside an obstacle, the solver may come out on the wrong side.
            candidate, budget = (_guarded(origin), COARSE) if overlap > 0.15 else (_guarded(solved), WARM)
        return solved

    def finish(self, candidate: Candidate, grid: Grid) -> Candidate | None:
        """From a coarse solution, through grids in between, to a verified one."""
        have = max(len(draft.guess.legs) for draft in candidate.drafts)
        limited = bool(np.isfinite(candidate.drafts[0].job.rig.acceleration_limits).any())
        least, degree = _FIRST_GRID[limited or _is_rough(candidate)]
        want, degree = (grid.intervals, 1) if grid.intervals else (max(least, have), degree)
        guarded = any(draft.guards.watched for draft in candidate.drafts)
        steps = math.ceil(
            math.log(max(want / have, 1.01), _GROWTH / 2 if guarded and _is_rough(candidate) else _GROWTH)
        )
        for step in range(1, steps):
            between = regrid(candidate, round(have * (want / have) ** (step / steps)), 1, Phase.BETWEEN)
            candidate = self._settle(between) or between
        return self.refine(regrid(candidate, want, grid.degree or degree), grid)

    def _polish(
        self, candidate: Candidate, budget: Budget, fallback: bool = False, again: bool = False, settled: bool = False
    ) -> Candidate | None:
        """From a start that should be near the solution: quickly if it is, and otherwise with patience.

        `settled` says that it solved this grid before, with a few constraints fewer.
        """
        quick = settled or not _is_rough(candidate)
        if again:
            return self.solve(candidate, replace(budget, iterations=15), NEAR, again=True)
        if any(draft.guards.watched for draft in candidate.drafts):
            budget = replace(budget, barrier=1e-3, iterations=40)
        solved = self.solve(candidate, budget, NEAR) if quick else None
        return solved or self.solve(candidate, replace(budget, barrier=1e-2, iterations=300), fallback=fallback)

    def _settle(self, candidate: Candidate) -> Candidate | None:
        """Solve until the spheres that were left out are clear too."""
        for attempt in range(4):
            solved = self._polish(candidate, MIDDLE, settled=bool(attempt))
            if solved is None or max(_add_guards(draft, 0.1) for draft in solved.drafts) < 0.004:
                break
            candidate = solved
        return solved

    def refine(self, candidate: Candidate, grid: Grid, again: bool = False) -> Candidate | None:
        """Solve on the final grid until every task passes verification.

        `again` continues from the solver's last problem.
        """
        # From degree 3, what the solver leaves of the equations would outweigh the grid's own error.
        settled, budget = False, replace(FINE, violation=1e-9) if (grid.degree or 0) > 2 else FINE
        for attempt in range(_ROUNDS):
            solved = self._polish(candidate, budget, fallback=True, again=again and not attempt, settled=settled)
            if solved is None:
                return None
            started = time.perf_counter()
            solved.verdicts = [verify(draft.job, draft.guess, self.heat_reserve) for draft in solved.drafts]
            self.verifying_seconds += time.perf_counter() - started
            error = max(verdict.grid_error for verdict in solved.verdicts)
            finer = _finer(solved, grid, error)
            failures = [failure for verdict in solved.verdicts for failure in verdict.failures]
            if error > WORST_GRID_ERROR:
                failures.append(
                    f"the grid is too coarse: the true motion leaves it by {error:.2g} m or rad. Use more intervals"
                )
            if not failures and not finer:
                return solved
            log.debug("grid error %.2g; %s", error, failures[:3])
            self.failure = failures[0] if failures else self.failure
            tightened = [_tighten(*pair) for pair in zip(solved.drafts, solved.verdicts, strict=True)]
            if not finer and error > WORST_GRID_ERROR and grid.intervals:
                raise NoSolutionError(f"no verified plan was found: {failures[-1]}.")
            if not finer and not any(tightened):
                return None
            candidate, settled = regrid(solved, *finer) if finer else solved, not finer
        return None


def _guarded(candidate: Candidate, reach: float | None = None) -> Candidate:
    """On a grid with enough nodes to keep spheres clear, where there are any. `reach` begins a new look around."""
    drafts = []
    for draft in candidate.drafts:
        guess = draft.guess
        each = 36 if _is_rough(candidate) else 24 if draft.job.has_obstacles else 18
        if draft.guards.watched and guess.counts.sum() < (count := each * len(guess.counts)):
            guess = guess.regrid(share_intervals(guess.durations, count), 1)
        if reach:
            draft.guards.look_around(guess, reach, afresh=True)
        drafts.append(replace(draft, guess=guess, phase=Phase.COARSE))
    return Candidate(drafts, candidate.design)


def regrid(candidate: Candidate, intervals: int, degree: int, phase: Phase = Phase.FINAL) -> Candidate:
    drafts = []
    for draft in candidate.drafts:
        guess = draft.guess.regrid(share_intervals(draft.guess.durations, intervals), degree)
        draft.guards.look_around(guess, 0.08, afresh=True)
        drafts.append(replace(draft, guess=guess, phase=phase))
    return Candidate(drafts, candidate.design)


def _is_rough(candidate: Candidate) -> bool:
    rig = candidate.drafts[0].job.rig
    return any(joint.friction or joint.damping for joint in rig.structure.joints) or any(
        m.gear_efficiency < 1 for m in rig.motors.values()
    )


def _finer(candidate: Candidate, grid: Grid, error: float) -> tuple[int, int] | None:
    """The next grid to try, if this one is too coarse and the user left a choice."""
    guess = candidate.drafts[0].guess
    intervals, degree = len(guess.legs), guess.degree
    if grid.intervals is None and error > grid.tolerance and intervals < _MOST_AUTOMATIC:
        growth = np.clip(1.15 * (error / grid.tolerance) ** (1 / (2 if _is_rough(candidate) else degree + 2)), 1.3, 4.0)
        return min(math.ceil(intervals * growth), _MOST_AUTOMATIC), degree
    if grid.degree is None and error > WORST_GRID_ERROR and degree < 4:
        return intervals, degree + 1
    return None


def _add_guards(draft: Draft, reach: float) -> float:
    """Look at a coarse solution, and return how badly it breaks what it was not yet asked to keep."""
    job, trajectory, guards = draft.job, draft.guess, draft.guards
    worst = 0.0
    for number, leg in enumerate(job.legs):
        end = trajectory.t[trajectory.arrivals[number]]
        z, v, a = trajectory.sample(
            np.linspace(end - trajectory.durations[number], end - 1e-9, max(30, trajectory.counts[number]))
        )
        for pair in set(leg.scene.contacts(z)):
            if (leg.scene.pairs[pair][0].body, leg.scene.pairs[pair][1].name) not in guards.watched:
                guards.watch(number, pair, 0.0)
                worst = 0.02
        if (
            job.tipping
            and guards.tipping is None
            and leg.rig.mechanics.tipping_margins(z, v, a).min() < job.task.tipping_margin
        ):
            guards.tipping, worst = 1e-3, 0.02
    worst = max(worst, guards.worst_overlap(trajectory, draft.phase))
    guards.look_around(trajectory, reach)
    guards.escapes += worst > 0.025
    return worst


def _cooler(draft: Draft, name: str, heat: Heat) -> tuple[float, float]:
    """Bounds on a motor's mean load and its load in waits. The solver sees only those, and not the peaks."""
    job, guards = draft.job, draft.guards
    allowed = (job.task.thermal.limit(job.rig.motors[name]) - job.task.thermal.ambient) * (1 - guards.heat)
    factor = max(allowed / (limited_temperature(job, heat) - job.task.thermal.ambient) - _COOLING_STEP, _MOST_COOLING)
    waits = guards.heat_bounds.get(name, (1.0, 1.0))[1]
    after_a_wait = heat.cycle - job.task.thermal.ambient <= allowed
    return factor * heat.cycle_load, min(waits, factor * heat.wait_load) if after_a_wait else waits


def _tighten(draft: Draft, verdict: Verdict) -> bool:
    """Add or tighten the constraints that verification found broken; False if there are none."""
    guards: Guards = draft.guards
    overlap = guards.worst_overlap(draft.guess, draft.phase) if verdict.contacts else 0.0
    deepest = {}
    for leg, contact in sorted(verdict.contacts, key=lambda found: found[1].depth):
        a, b = draft.job.legs[leg].scene.pairs[contact.pair]
        deepest[a.body, b.name] = leg, contact
    for key, (leg, contact) in deepest.items():
        if key not in guards.watched or overlap < 0.004:  # otherwise the spheres that were left out explain it
            guards.watch(leg, contact.pair, contact.depth)
    if verdict.contacts:
        guards.look_around(draft.guess, 0.1)
        guards.escapes += 1
    if verdict.tipping_excess:
        guards.tipping = (
            1e-3 if guards.tipping is None else guards.tipping + 1.5 * min(verdict.tipping_excess, 0.02) + 1e-4
        )
    for index, excess in verdict.path_excess.items():
        guards.backoffs[index] += 1.5 * min(excess, 0.1) + 1e-4
    for name, heat in verdict.too_hot.items():
        guards.heat_bounds[name] = _cooler(draft, name, heat)
    return bool(verdict.too_hot or verdict.contacts or verdict.tipping_excess or verdict.path_excess)
