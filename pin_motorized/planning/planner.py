"""The planner as users call it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..dynamics.equations import choose_backend
from ..errors import InputError, check_choice, check_count, check_number, unknown_name
from ..nlp.solve import Solver
from ..robot.robot import Robot
from ..robot.settings import check_type
from . import numeric
from .collocation import MAX_DEGREE
from .goals import Goal
from .guards import Guards
from .heat import Samples
from .job import Job
from .plan import Plan
from .run import Run
from .search import MAX_INTERVALS, Grid, State
from .task import Task
from .trajectory import Trajectory
from .transcription import Segment
from .verification import path_slack

DEFAULT_TOLERANCE = 1e-3


def make_task(
    goals: Task | Goal | Sequence[Goal], duration: float | None, fastest: bool, options: dict[str, Any]
) -> Task:
    known = [item.name for item in fields(Task)]
    for name in set(options) - set(known):
        raise unknown_name("option", name, known)
    if fastest and options.get("cost", "time") != "time":
        raise InputError(f'the fastest plan cannot also have the cost "{options["cost"]}". Ask for one or the other.')
    changes = dict(options)
    if fastest:
        changes |= {"cost": "time", "duration": None}
    if duration is not None:
        changes["duration"] = duration
    return replace(goals, **changes) if isinstance(goals, Task) else Task(goals, **changes)  # type: ignore[arg-type]


class Planner:
    """Plans for one robot, and keeps its solvers and its last plan so that `replan` is quick.

    Args:
        intervals: of the grid. If None, grid and degree are chosen to meet `tolerance`.
        degree: Gauss points in each interval, 1 to 5. With `intervals` given, the default is 1.
        tolerance: the grid error allowed when the grid is chosen, in m or rad.
        dynamics: "auto", "pinocchio.casadi" or "builtin".
        formulation: "inverse", or "forward" for the paper's method, which is far slower.
    """

    def __init__(
        self,
        robot: Robot,
        *,
        intervals: int | None = None,
        degree: int | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        dynamics: str = "auto",
        formulation: str = "inverse",
    ) -> None:
        check_type("the robot", robot, Robot, "a Robot, as pm.load gives it")
        check_choice("formulation", formulation, ("inverse", "forward"))
        self._robot, self._formulation = robot, formulation
        self._grid = make_grid(intervals, degree, tolerance)
        self._backend = choose_backend(dynamics)
        self._solver = Solver()
        self._last: Segment | None = None

    def plan(
        self,
        goals: Task | Goal | Sequence[Goal],
        duration: float | None = None,
        *,
        fastest: bool = False,
        **options: Any,
    ) -> Plan:
        """Plan from scratch. `options` are the other fields of `Task`."""
        run = self._begin(make_task(goals, duration, fastest, options))
        return self._finish(run, run.forward() if self._formulation == "forward" else run.cold())

    def replan(self, goals: Goal | Sequence[Goal] | None = None, duration: float | None = None, **options: Any) -> Plan:
        """Plan the last task again with these changes, starting from the last plan. If that fails, from scratch."""
        last = self._segment
        task = make_task(
            last.job.task,
            duration,
            options.pop("fastest", False),
            options if goals is None else {**options, "goals": goals},
        )
        if len(task.goals) != len(last.job.legs) or self._formulation == "forward":
            return self.plan(task)
        run = self._begin(task)
        return self._finish(run, run.warm(last) or run.cold())

    def _near(self, task: Task, motion: Trajectory, guards: Guards | None = None) -> Plan | None:
        """Plan only in the neighbourhood of a motion that was made for other motors."""
        run = self._begin(task)
        state = run.near(motion, guards)
        return self._finish(run, state) if state else None

    @property
    def _segment(self) -> Segment:
        if self._last is None:
            raise InputError("there is nothing to replan yet. Call plan first.")
        return self._last

    def _begin(self, task: Task) -> Run:
        job = Job(self._robot, task)
        check_job(job, self._grid)
        return Run(job, self._grid, self._backend, self._solver)

    def _finish(self, run: Run, state: State) -> Plan:
        self._last, verdict, grid, seconds = state.segments[0], state.verdicts[0], self._grid, run.solve_seconds
        task, motion, notes = self._last.job.task, self._last.guess, [*self._robot.notes, *run.notes]
        if grid.intervals is None and verdict.grid_error > grid.tolerance:
            notes.append(
                f"The grid error is {verdict.grid_error:.2g}, above the tolerance, "
                "on the finest grid that is chosen unasked."
            )
        if grid.intervals is not None and grid.degree is None and motion.degree > 1:
            notes.append(f"The collocation degree was raised to {motion.degree}, since so few intervals need it.")
        if self._last.guards.held:
            notes.append(
                "To settle its contacts, the solver was held near an earlier solution, "
                "so a slightly cheaper plan may exist."
            )
        if off := [name for name in ("avoid_floor", "avoid_self", "avoid_tipping") if not getattr(task, name)]:
            notes.append(f"Switched off for this plan, and not checked: {', '.join(off)}.")
        notes += beyond_the_urdf(self._robot, motion)
        if task._without_code() != task:
            notes.append("This plan had costs or constraints written in Python, which are not saved with it.")
        assert state.outcome is not None
        figures = state.outcome.cost, verdict.goal_error, verdict.grid_error, seconds
        return Plan(self._robot, task, motion, *figures, self._backend, state.outcome.solver, tuple(notes))


def beyond_the_urdf(robot: Robot, motion: Trajectory) -> list[str]:
    """A motor replaces the effort limit in the URDF, which may have been the gear's or the link's."""
    at, structure = Samples(motion), robot._structure
    peaks = dict(zip(robot.input_names, numeric.joint_efforts(robot, at.v, at.a, at.u).max(axis=0), strict=True))
    stated = {name: structure.mounts[name][2].effort for name in robot.motors if name not in robot._effort_caps}
    passed = [f"{name} ({peaks[name]:.3g} against {most:g})" for name, most in stated.items() if 0 < most < peaks[name]]
    if not passed:
        return []
    return [
        f"With their motors, these joints pass the effort limit in the URDF: {', '.join(passed)}. "
        "To keep a limit, give it as effort under [joints]."
    ]


def make_grid(intervals: int | None, degree: int | None, tolerance: float) -> Grid:
    return Grid(
        None if intervals is None else check_count("intervals", intervals, 2, MAX_INTERVALS),
        None if degree is None else check_count("degree", degree, 1, MAX_DEGREE),
        check_number("tolerance", tolerance, least=1e-9, most=0.02),
    )


def check_job(job: Job, grid: Grid, strength: bool = True) -> None:
    if grid.intervals is not None and grid.intervals < 2 * len(job.legs):
        raise InputError(f"{len(job.legs)} goals need at least {2 * len(job.legs)} intervals.")
    job.check_start(strength)
    z, v = job.start[None], job.start_velocity[None]
    for constraint in job.task.constraints:
        # Rows that the acceleration or the input can change come out as NaN, and pass.
        slack = path_slack(job.robot, constraint, np.zeros(1), z, v, z * np.nan, z * np.nan)
        if constraint._holds_on(0) and (slack < -1e-6).any():
            raise InputError(
                f"the start already breaks {constraint._label()}. "
                "Choose another start, or give the constraint its legs."
            )


def plan(robot: Robot, goals: Task | Goal | Sequence[Goal], duration: float | None = None, **options: Any) -> Plan:
    """Plan base and arm together, and return the plan only if it passes verification.

    Args:
        goals: a goal, a sequence of goals, or a whole `Task`.
        duration: in seconds. Without it a comfortable one is chosen; `fastest=True` finds the shortest.
        options: those of `Planner`, and the fields of `Task`.

    Raises:
        InputError: the request cannot be right.
        NoSolutionError: the target is out of reach, the time too short, or no plan passed.
    """
    names = ("intervals", "degree", "tolerance", "dynamics", "formulation")
    planner = Planner(robot, **{name: options.pop(name) for name in names if name in options})
    return planner.plan(goals, duration, **options)
