"""Motors and motions in one optimisation."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import cache

import casadi as ca
import numpy as np

from ..errors import Array, InputError, NoSolutionError
from ..nlp.solve import Solver
from ..planning.costs import Objective
from ..planning.guards import Guards
from ..planning.guess import Guesses
from ..planning.job import Job
from ..planning.planner import check_job
from ..planning.run import coarse_intervals, meets_obstacle
from ..planning.search import Clock, Grid, Search, State
from ..planning.stages import Formulation, Stages
from ..planning.task import Task
from ..planning.transcription import Segment, Transcription
from ..robot.robot import Robot
from .brief import Brief
from .space import Space

log = logging.getLogger("pin_motorized")

_ATTEMPTS = 4
RESERVE = 0.02
"""Torque and heat kept in hand, so that the tasks can be planned again on another grid with the values rounded."""


@dataclass(frozen=True)
class Optimum:
    """`reasons` says, for each designed joint, what decides its motor's size."""

    robot: Robot
    segments: list[Segment]
    cost: float
    solve_seconds: float
    reasons: dict[str, str]


class _DesignSearch(Search):
    def __init__(self, space: Space, brief: Brief, tasks: list[Task], backend: str) -> None:
        weights = brief.weights
        self.space, self._mass_weight = space, weights.pop("mass", 0.0)
        shares = {name: weight / len(tasks) for name, weight in weights.items()}
        objective = Objective(**shares, regeneration=tasks[0].regeneration if shares.get("energy") else 0.0)
        legs = max(len(task.goals) for task in tasks)
        free = legs if legs > 1 or objective.time else 0
        thermal = tasks[0].thermal if tasks[0].limit_temperature else None

        @cache
        def stages(degree: int) -> Stages:
            return Stages(
                Formulation(space.robot, backend, degree, free, objective, tuple(tasks[0].costs), thermal, space)
            )

        super().__init__(stages, Solver())
        # The solver works best with each stage's cost near 1, and the motion's share of that may be small.
        self._scale = 1 / np.sqrt(sum(weights.values()) * (sum(weights.values()) + self._mass_weight))
        self.last: Transcription | None = None

    def extend(self, transcription: Transcription) -> None:
        stages, space, problem = transcription.stages, self.space, transcription.problem
        variables = stages.part["design"]
        motors = stages.extra(
            "motors",
            lambda: (self._mass_weight * space.mass(variables), ca.vertcat(*space.margins(variables).values())),
        )
        problem.add(motors, transcription.index[:1], lower=0.0)
        problem.bound(transcription.design_index[0], space.lower, space.upper)
        problem.scale *= self._scale * len(transcription.parts)
        self.last = transcription

    def jobs_for(self, state: State, design: Array) -> list[Job]:
        robot = self.space.robot.with_motors(self.space.motors(design))
        return [Job(robot, segment.job.task) for segment in state.segments]


def optimise(robot: Robot, tasks: list[Task], brief: Brief, grid: Grid, backend: str) -> Optimum:
    if len({(task.thermal, tuple(task.costs), task.regeneration) for task in tasks}) > 1:
        raise InputError("the tasks of one design must have the same thermal, regeneration and custom costs.")
    space, reserve = Space(robot, brief), 0.0 if brief.preset == "paper" else RESERVE
    jobs = [Job(robot, replace(task, torque_margin=1 - (1 - task.torque_margin) * (1 - reserve))) for task in tasks]
    for job in jobs:
        check_job(job, grid, strength=False)
    search, guesses = _DesignSearch(space, brief, tasks, backend), [Guesses(job, strength=False) for job in jobs]
    clock = Clock()
    for attempt in range(_ATTEMPTS):
        log.info("designing the motors" if not attempt else f"{search.failure}; trying other first guesses")
        segments = [
            _first_segment(job, guess, grid, attempt, 2 * reserve) for job, guess in zip(jobs, guesses, strict=True)
        ]
        coarse = search.coarse(State(segments, space.start), fallback=attempt > 0)
        if state := coarse and search.finish(coarse, grid):
            assert state.design is not None and state.outcome is not None
            seconds = clock.seconds(search)
            designed = robot.with_motors(space.motors(state.design, rounded=True))
            return Optimum(designed, state.segments, state.outcome.cost, seconds, _reasons(search, state))
    raise NoSolutionError(
        f"no motors within the bounds were found to do {'these tasks' if len(tasks) > 1 else 'this task'}: "
        f"{search.failure}. "
        "Check that it can be planned in that time at all, free the gear ratio, or lower the torque margin."
    )


def _first_segment(job: Job, guesses: Guesses, grid: Grid, attempt: int, heat: float) -> Segment:
    count, guards = coarse_intervals(job, grid, bool(job.task.obstacles)), Guards(job)
    guess = guesses.timed(guesses.ways(attempt > 0, attempt > 1), count)
    if job.task.obstacles and meets_obstacle(job, guess):
        guess = guesses.timed(guesses.ways(attempt > 0, True), count)
    if job.task.obstacles:
        guards.watch_obstacles()
    guards.heat += heat
    return Segment(job, guess.stretched(job.task.duration or guess.t[-1]), job.task.duration, guards)


def _reasons(search: _DesignSearch, state: State) -> dict[str, str]:
    """The constraint on each motor whose relaxation by one percent would gain the most, by its multipliers."""
    assert search.last is not None and state.design is not None
    stages, space, prices = search.last.stages, search.space, search.solver.prices
    names, loads = space.robot.input_names, {name: {} for name in space.robot.motors}  # type: ignore[var-annotated]
    limits = prices(stages.interval).sum(axis=0)[-len(stages.limit_bounds()[0]) :]
    envelope = limits[len(stages.actuated) :].reshape(-1, len(stages.motorised)).sum(axis=0)
    holding = prices(stages.arrival).sum(axis=0)[6:]
    heat = prices(stages.cooling).sum(axis=0).reshape(2, -1) if stages.heated else None
    for position, index in enumerate(stages.motorised):
        name, load = names[index], loads[names[index]]
        motor = state.segments[0].job.robot.motors[name]
        fast = (
            max(np.abs(segment.guess.v[:, index]).max() for segment in state.segments) * motor.ratio
            > 0.999 * (1 - state.segments[0].job.task.torque_margin) * motor.machine.corner_speed
        )
        speed = "corner speed" if space.below_corner else "torque at speed (voltage limit)"
        load["peak torque"] = limits[stages.actuated.index(index)] + holding[index - stages.structure.base_body]
        load[speed if fast else "peak torque"] = envelope[position] + (0.0 if fast else load["peak torque"])
        if heat is not None:
            load["winding temperature while moving"], load["winding temperature while holding"] = (
                2 * heat[:, stages.heated.index(name)]
            )
    margins = dict(
        zip(
            space.margins(ca.SX.sym("x", space.size)),
            prices(stages.extra("motors", lambda: (0.0, ca.SX()))).ravel(),
            strict=True,
        )
    )
    weight = 1e-3 * abs(state.outcome.cost if state.outcome else 1.0)
    reasons: dict[str, str] = {}
    for group in space.groups:
        body = space.robot._structure.mounts[group[0]][0]
        ranked = [
            (price, what + (f' of "{name}"' if len(group) > 1 else ""))
            for name in group
            for what, price in loads[name].items()
        ]
        own = [
            (price, what)
            for (name, what), price in margins.items()
            if space.robot._structure.mounts[name][0] == body and "link" in what
        ]
        price, what = max(ranked + [(price, "the inertia that its link must keep") for price, _ in own])
        if price < weight:
            active = [what for (name, what), price in margins.items() if name == group[0] and price > weight / 10]
            bounds = space.at_bounds(state.design, group[0])
            if "motor mass" in active:
                what = "the largest motor mass allowed"
            elif "wire diameter" in active and "core_length_mm" in bounds:
                what = "the smallest motor allowed (shortest core, thinnest wire)"
            else:
                what = "the objective alone" + (
                    f", within the limits on {', '.join(active + bounds)}" if active + bounds else ""
                )
        reasons |= dict.fromkeys(group, what)
    return reasons
