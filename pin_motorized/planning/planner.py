"""The planner as users call it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from ..dynamics.equations import choose_backend
from ..errors import InputError, check_choice, unknown_name
from ..nlp.solve import Solver
from ..robot import loads
from ..robot.rig import Rig
from ..robot.robot import Robot, rig_of
from .goals import Goal
from .job import Job
from .plan import Plan
from .problem.draft import Draft
from .search.attempts import Search
from .search.grid import DEFAULT_TOLERANCE, make_grid
from .search.refinement import Candidate
from .task import Task, without_code
from .trajectory import Quadrature, Trajectory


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
        self._rig = rig_of(robot)
        check_choice("formulation", formulation, ("inverse", "forward"))
        self._robot, self._formulation = robot, formulation
        self._grid = make_grid(intervals, degree, tolerance)
        self._backend = choose_backend(dynamics)
        self._solver = Solver()
        self._last: Draft | None = None

    def plan(
        self,
        goals: Task | Goal | Sequence[Goal],
        duration: float | None = None,
        *,
        fastest: bool = False,
        **options: Any,
    ) -> Plan:
        """Plan from scratch. `options` are the other fields of `Task`."""
        search = self._search(make_task(goals, duration, fastest, options))
        return self._finish(search, search.forward() if self._formulation == "forward" else search.cold())

    def replan(self, goals: Goal | Sequence[Goal] | None = None, duration: float | None = None, **options: Any) -> Plan:
        """Plan the last task again with these changes, starting from the last plan. If that fails, from scratch."""
        if (last := self._last) is None:
            raise InputError("there is nothing to replan yet. Call plan first.")
        task = make_task(
            last.job.task,
            duration,
            options.pop("fastest", False),
            options if goals is None else {**options, "goals": goals},
        )
        if len(task.goals) != len(last.job.legs) or self._formulation == "forward":
            return self.plan(task)
        search = self._search(task)
        return self._finish(search, search.warm(last) or search.cold())

    def _search(self, task: Task) -> Search:
        return Search(Job(self._rig, task), self._grid, self._backend, self._solver)

    def _finish(self, search: Search, found: Candidate) -> Plan:
        self._last = found.drafts[0]
        return as_plan(self._robot, search, found)


def as_plan(robot: Robot, search: Search, found: Candidate) -> Plan:
    """What a search has found, with every note on it."""
    draft, verdict, grid, seconds = found.drafts[0], found.verdicts[0], search.grid, search.solve_seconds
    task, motion, notes = (
        draft.job.task,
        draft.guess,
        list(dict.fromkeys([*robot.notes, *draft.job.notes, *search.notes])),
    )
    if grid.intervals is None and verdict.grid_error > grid.tolerance:
        notes.append(
            f"The grid error is {verdict.grid_error:.2g}, above the tolerance, "
            "on the finest grid that is chosen unasked."
        )
    if grid.intervals is not None and grid.degree is None and motion.degree > 1:
        notes.append(f"The collocation degree was raised to {motion.degree}, since so few intervals need it.")
    if draft.guards.held:
        notes.append(
            "To settle its contacts, the solver was held near an earlier solution, "
            "so a slightly cheaper plan may exist."
        )
    if off := [name for name in ("avoid_floor", "avoid_self", "avoid_tipping") if not getattr(task, name)]:
        notes.append(f"Switched off for this plan, and not checked: {', '.join(off)}.")
    notes += beyond_the_urdf(draft.job.rig, motion)
    if without_code(task) != task:
        notes.append("This plan had costs or constraints written in Python, which are not saved with it.")
    assert found.outcome is not None
    figures = found.outcome.cost, verdict.goal_error, verdict.grid_error, seconds
    return Plan(robot, task, motion, *figures, search.backend, found.outcome.solver, tuple(notes))


def beyond_the_urdf(rig: Rig, motion: Trajectory) -> list[str]:
    """A motor replaces the effort limit in the URDF, which may have been the gear's or the link's."""
    at, structure = Quadrature(motion), rig.structure
    peaks = dict(zip(rig.input_names, loads.joint_efforts(rig, at.v, at.a, at.u).max(axis=0), strict=True))
    given = {name: joint.effort for name, joint in rig.settings.joints.items()}
    stated = {n: given.get(n) or structure.mounts[n][2].effort for n in rig.motors if n not in rig.effort_caps}
    passed = [f"{name} ({peaks[name]:.3g} against {most:g})" for name, most in stated.items() if 0 < most < peaks[name]]
    if not passed:
        return []
    return [
        f"With their motors, these joints pass the effort limit in the URDF: {', '.join(passed)}. "
        "To keep a limit, give it as effort under [joints], with effort_limits_motor = true."
    ]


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
