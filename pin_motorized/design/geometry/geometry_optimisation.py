"""Optimises the motors' geometry and the motions of all tasks together, in one nonlinear program."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...errors import Array, InputError, NoSolutionError
from ...nlp import kernel
from ...nlp.solver import Solver
from ...planning.initial_guess.path_search import PathSearch
from ...planning.initial_guess.timing.duration_estimates import estimated_leg_durations
from ...planning.optimal_control.costs import Objective
from ...planning.optimal_control.iterate import Iterate
from ...planning.optimal_control.stage_kernels import StageKernels
from ...planning.optimal_control.stage_symbols import Formulation
from ...planning.optimal_control.transcription import Transcription
from ...planning.query import Query
from ...planning.search.candidate import Candidate
from ...planning.search.grid import Grid, initial_intervals
from ...planning.search.initial_iterates import initial_iterate
from ...planning.search.query_check import check_query
from ...planning.search.refinement import Refinement
from ...planning.search.solver_settings import Start
from ...planning.task import Task
from ...planning.time_limit import Clock
from ...robot.robot_system import RobotSystem
from ..brief import Brief
from ..sizing.actuator_limits import own_loads
from ..sizing.joint_demands import Demand, merged
from ..sizing.rating import Rating, rated_poses, rating_demands
from .active_constraints import deciding_constraints
from .design_variables import DesignVariables
from .field_correction import agrees_with_field, with_field_values

log = logging.getLogger("pin_motorized")

INTERVALS_PER_GOAL = 40
"""The collocation intervals for each goal of a task during a design, unless the user gives a number."""
_ATTEMPTS = 4
"""The number of initial guesses that are tried before a design fails."""
_FIELD_ROUNDS = 4
"""The most rounds of solving the magnetic field and optimising again with its corrections."""
_POSE_ROUNDS = 3
"""The most rounds of optimising and finding the rating's worst poses again, which shift with the motors' masses."""


@dataclass(frozen=True)
class Optimum:
    """A design before its verification: the robot with its new motors, an iterate for each task, and the cost.

    `decided_by` names, for each designed joint, the constraint that decides its motor's size.
    """

    system: RobotSystem
    iterates: list[Iterate]
    cost: float
    solve_seconds: float
    decided_by: dict[str, str]


class _DesignRefinement(Refinement):
    """The planner's coarse-to-fine solve, extended to several tasks that share the motors' design variables."""

    def __init__(self, space: DesignVariables, brief: Brief, queries: list[Query], backend: str) -> None:
        weights, tasks, smooth = brief.weights, [query.task for query in queries], queries[0].smooth
        self.space, self._mass_weight = space, weights.pop("mass", 0.0)
        shares = {name: weight / len(tasks) for name, weight in weights.items()}
        if smooth:  # smooth tasks have their own terms in place of effort and time
            shares |= {"smooth": shares.pop("effort", 0.0), "smooth_time": shares.pop("time", 0.0)}
        objective = Objective(**shares, regeneration=tasks[0].regeneration if shares.get("energy") else 0.0)
        legs = max(len(query.legs) for query in queries)
        free = legs if legs > 1 or weights.get("time") else 0
        pushed, shares_load = any(q.pushed for q in queries), any(q.shares_load for q in queries)
        terms = objective, tuple(tasks[0].costs), tasks[0].thermal, tasks[0].limit_temperature

        @cache
        def stages(degree: int, worn: bool) -> StageKernels:
            kinds = smooth, pushed, worn, any(task.slope_deg for task in tasks), shares_load
            return StageKernels(Formulation(space.system, backend, degree, free, *terms, space, *kinds))

        super().__init__(stages, Solver(), Clock())
        # The solver works best with each stage's cost near 1, and the motion's share of that may be small.
        self._scale = 1 / np.sqrt(sum(weights.values()) * (sum(weights.values()) + self._mass_weight))
        self.last: Transcription | None = None

    def extend(self, transcription: Transcription) -> None:
        """Add the mass cost, the design constraints and the design variables' bounds to the problem, and rescale it."""
        stages, space, problem = transcription.stages, self.space, transcription.problem
        variables = stages.part["design"]
        motors = stages.extra(
            "motors",
            lambda: (self._mass_weight * space.mass(variables), space.margins(variables)),
        )
        problem.add(motors, transcription.index[:1], lower=0.0)
        problem.bound(transcription.design_index[0], space.lower, space.upper)
        problem.scale *= self._scale * len(transcription.parts)
        self.last = transcription

    def queries_for(self, candidate: Candidate, design: Array) -> list[Query]:
        """Each task's query, on the robot with the motors that this design vector gives."""
        system = self.space.system.with_motors(self.space.motors(design))
        return [iterate.query.on(system) for iterate in candidate.iterates]

    def design(self, first: Candidate, grid: Grid) -> tuple[Candidate, RobotSystem] | None:
        """Optimise from the initial guess `first`, and return the solution and the robot with its motors; or None.

        It solves again until the motors agree with their field solutions, unless they use the paper's model.
        """
        space = self.space
        space.fix_turns(None)
        candidate = self.solve_coarse(first)
        if candidate and (space.factors.size or space.frees_turns):
            # The field's factors change little with the geometry, so those of a coarse design mostly suffice.
            space.fix_turns(candidate.design)
            self._field_agrees(candidate)
            candidate = self.solve_coarse(candidate, Start.WARM)
        candidate = candidate and self.refine_and_verify(candidate, grid)
        for _ in range(_FIELD_ROUNDS):
            if candidate is None:
                return None
            if self._field_agrees(candidate):
                return candidate, space.system.with_motors(space.motors(candidate.design, rounded=True))
            log.info("the field differs from the model, so the motors are designed again with its values")
            candidate = self.resolve_and_verify(candidate, grid)
        self.failure = "the field solution and the model did not come to agree"
        return None

    def _field_agrees(self, candidate: Candidate) -> bool:
        """Whether the candidate's motors agree with their field solutions. It also updates the correction factors."""
        if not self.space.factors.size:
            return True
        motors = self.space.motors(candidate.design, rounded=True)
        designed = {group[0]: motors[group[0]] for group in self.space.groups}
        with self.clock.checking():
            self.space.correct(with_field_values(designed))
        return all(map(agrees_with_field, designed.values()))


def optimise(
    system: RobotSystem, tasks: list[Task], brief: Brief, rating: Rating | None, grid: Grid, backend: str
) -> Optimum:
    """Find the motor geometry and the motions that minimise the brief's objective, subject to the tasks and rating.

    If the new motors fail the rating in their own worst poses, those poses are added and it is solved again.
    """
    space = DesignVariables(system, brief, tasks[0].thermal)
    if rating is None:
        return _optimum(space, tasks, brief, grid, backend)
    poses, demands = rated_poses(system, rating), {name: list[Demand]() for group in space.groups for name in group}
    for _ in range(_POSE_ROUNDS):
        rated = rating_demands(system, rating, poses)
        demands = merged(demands, {name: rated[name] for name in demands})
        best = _optimum(DesignVariables(system, brief, tasks[0].thermal, demands), tasks, brief, grid, backend)
        poses = rated_poses(best.system, rating)
        own = rating_demands(best.system, rating, poses)
        if all(
            load.severity(brief.min_margin or 0.0) <= 1
            for name in demands
            for each in own[name]
            for load in own_loads(best.system, name, each)
        ):
            break
    return best


def _optimum(space: DesignVariables, tasks: list[Task], brief: Brief, grid: Grid, backend: str) -> Optimum:
    """Solve the co-design problem for fixed rating demands, trying several initial guesses before it gives up."""
    if len({(task.thermal, tuple(task.costs), task.regeneration) for task in tasks}) > 1:
        raise InputError("the tasks of one design must have the same thermal, regeneration and custom costs.")
    if len({task.cost == "smooth" for task in tasks}) > 1:
        raise InputError('either all tasks of one design have the cost "smooth", or none does. Give it to all.')
    system, reserve = space.system, space.reserve
    queries = [
        Query(system, replace(task, torque_margin=1 - (1 - task.torque_margin) * (1 - reserve))) for task in tasks
    ]
    for query in queries:
        check_query(query, grid, strength=False)
    refinement = _DesignRefinement(space, brief, queries, backend)
    path_searches = [PathSearch(query, strength=False) for query in queries]
    refinement.heat_reserve, prepared = reserve, kernel.preparation_seconds
    for attempt in range(_ATTEMPTS):
        log.info("designing the motors" if not attempt else f"{refinement.failure}; trying other first guesses")
        iterates = [_first_iterate(each, grid, attempt > 0, 2 * reserve) for each in path_searches]
        refinement.thorough = attempt > 0
        if found := refinement.design(Candidate(iterates, space.start), grid):
            candidate, designed = found
            seconds = (
                refinement.clock.spent - refinement.clock.verification_seconds - (kernel.preparation_seconds - prepared)
            )
            assert candidate.outcome is not None and refinement.last is not None
            decided_by = deciding_constraints(space, refinement.last.stages, refinement.solver, candidate)
            return Optimum(designed, candidate.iterates, candidate.outcome.cost, seconds, decided_by)
    raise NoSolutionError(
        f"no motors within the bounds were found to do {'these tasks' if len(tasks) > 1 else 'this task'}"
        f"{' and keep the rating' if space.demands else ''}: "
        f"{refinement.failure}. "
        "Check that it can be planned in that time at all, free the gear ratio, or lower the torque margin. "
        "A pose that is too hard to hold needs a brake, or a limit on the wait there (stay)."
    )


def _first_iterate(path_search: PathSearch, grid: Grid, varied: bool, heat: float) -> Iterate:
    """An initial guess for one task along a searched path, with its temperature limit tightened by `heat`.

    With `varied`, the path and the guess differ from those of the first attempt.
    """
    path = path_search.find_path(varied)
    duration = path.query.task.duration
    intervals = initial_intervals(path, grid, duration is None)
    iterate = initial_iterate(path, intervals, estimated_leg_durations(path), duration, varied)
    return replace(iterate, tightening=replace(iterate.tightening, heat=iterate.tightening.heat + heat), cost=1.0)
