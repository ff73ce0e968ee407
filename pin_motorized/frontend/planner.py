"""The public entry points to motion planning: `plan` and `Planner`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..cpu_and_memory import one_blas_thread
from ..dynamics.equations_of_motion import choose_backend
from ..errors import Array, InputError, NoSolutionError, check_choice, check_number, unknown_name
from ..nlp.solver import Solver
from ..planning.goals import Goal
from ..planning.optimal_control.iterate import Iterate
from ..planning.power_use import power_notes
from ..planning.preparation.goal_options import has_options
from ..planning.preparation.grasp_search import completed_queries
from ..planning.preparation.query_notes import query_notes
from ..planning.query import Query
from ..planning.search.candidate import Candidate
from ..planning.search.entry_points import Search
from ..planning.search.grid import DEFAULT_TOLERANCE, make_grid
from ..planning.task import CODE_NOT_SAVED, Task, clearance_of, slope_of, without_code
from ..planning.time_limit import Clock
from .plan import Plan
from .robot import Robot, system_of

BEYOND_THE_URDF = "With their motors, these joints pass the effort limit in the URDF"
_PLANNER_OPTIONS = ("intervals", "degree", "tolerance", "dynamics", "formulation", "time_limit")
_MOST_GRASPS = 3
"""The most choices of grasps for which a plan is optimised, if those before gave none."""
_NOTICEABLE_PROXIMAL_WEIGHT = 10.0
"""The proximal weight above which a plan gets a note, since it has likely cost more than a few percent."""
_TRY_SMOOTH = (
    'This plan\'s inputs jump from interval to interval. For a motion to run on a robot, use the cost "smooth".'
)


def make_task(
    goals: Task | Goal | Sequence[Goal], duration: float | None, fastest: bool, options: dict[str, Any]
) -> Task:
    """Build a `Task` from the arguments of `plan`: from goals, or from a task whose fields they override."""
    known = [item.name for item in fields(Task)]
    for name in set(options) - set(known):
        if name in _PLANNER_OPTIONS:
            raise InputError(f"{name} is an option of the Planner itself. Give it there.")
        raise unknown_name("option", name, known)
    if fastest and options.get("cost", "time") not in ("time", "smooth"):
        raise InputError(f'the fastest plan cannot also have the cost "{options["cost"]}". Ask for one or the other.')
    changes = dict(options)
    smooth = options.get("cost", goals.cost if isinstance(goals, Task) else "") == "smooth"
    if fastest:
        changes |= {"cost": "smooth" if smooth else "time", "fastest": True, "duration": None}
    elif duration is not None or not smooth:
        changes["fastest"] = False
    elif isinstance(goals, Task) and goals.cost == "time":
        changes["fastest"] = True
    if duration is not None:
        changes["duration"] = duration
    return replace(goals, **changes) if isinstance(goals, Task) else Task(goals, **changes)  # type: ignore[arg-type]


class Planner:
    """Plans for one robot, and keeps its solvers and its last plan so that `replan` is quick.

    Args:
        intervals: the number of intervals in the time grid. If None, grid and degree are chosen to meet `tolerance`.
        degree: Gauss points in each interval, 1 to 5. With `intervals` given, the default is 1.
        tolerance: the grid error allowed when the grid is chosen, in m or rad.
        dynamics: "auto", "pinocchio.casadi" or "builtin".
        formulation: "inverse", or "forward" for the paper's method, which is far slower.
        time_limit: seconds for each plan in all. When they run out, a collision-free path is returned unoptimised, if
            there is one.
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
        time_limit: float | None = None,
    ) -> None:
        self._system = system_of(robot)
        check_choice("formulation", formulation, ("inverse", "forward"))
        self._robot, self._formulation = robot, formulation
        self._grid = make_grid(intervals, degree, tolerance)
        self._backend = choose_backend(dynamics)
        self._time_limit = None if time_limit is None else check_number("time_limit", time_limit, above=0)
        self._solver = Solver()
        self._last: Iterate | None = None
        self._task: Task | None = None

    def plan(
        self,
        goals: Task | Goal | Sequence[Goal],
        duration: float | None = None,
        *,
        fastest: bool = False,
        **options: Any,
    ) -> Plan:
        """Plan from scratch, and return the verified plan. `options` are the other fields of `Task`."""
        return self._solve(make_task(goals, duration, fastest, options), None)

    def replan(
        self,
        goals: Goal | Sequence[Goal] | None = None,
        duration: float | None = None,
        *,
        robot: Robot | None = None,
        **options: Any,
    ) -> Plan:
        """Plan the last task again with these changes, starting from the last plan. If that fails, from scratch.

        `robot` takes the place of this planner's from now on. It is meant for one from `Robot.with_values`.
        """
        if self._task is None:
            raise InputError("there is nothing to replan yet. Call plan first.")
        fastest = options.pop("fastest", None)
        task = make_task(
            self._task if fastest is None else replace(self._task, fastest=False),
            duration,
            bool(fastest),
            options if goals is None else {**options, "goals": goals},
        )
        if robot is not None:
            self._system, self._robot = system_of(robot), robot
        return self._solve(task, self._last)

    @one_blas_thread()
    def _solve(self, task: Task, last: Iterate | None) -> Plan:
        """Plan a task within a fresh time limit, from the solution `last` if that suits it. Keep it for `replan`."""
        clock, failures = Clock(self._time_limit), []
        queries = completed_queries(self._system, task, clock, self._last.query if self._last else None)
        for query, path in itertools.islice(queries, _MOST_GRASPS):
            started = 0.0 if any(map(has_options, task.goals)) else None
            search = Search(query, self._grid, self._backend, self._solver, clock, started=started)
            try:
                if self._formulation == "forward":
                    found = search.solve_forward()
                else:
                    found = (
                        search.warm_start(last) if last and _can_start(query, last) else None
                    ) or search.cold_start(path)
            except NoSolutionError as error:
                failures.append(error)
                continue
            self._last, self._task = found.iterates[0], task
            return as_plan(self._robot, search, found)
        raise failures[0]


def _can_start(query: Query, last: Iterate) -> bool:
    """Whether the solution `last` can warm-start this query: it was optimised, for the same robot and kinds of legs."""
    same_robot = query.origin.structure is last.query.origin.structure
    return (
        same_robot and bool(last.tightening.collisions.by_leg) and _warm_start_key(query) == _warm_start_key(last.query)
    )


def _warm_start_key(query: Query) -> tuple[object, ...]:
    """The features that two queries must share for the plan of one to warm-start the other."""
    task = query.task
    legs = [
        (leg.dwelling, leg.duration is None, leg.tool_path and leg.tool_path.timing.intervals, leg.idle.tolist())
        for leg in query.legs
    ]
    return task.cost == "smooth", task.fastest, clearance_of(task) > 0, slope_of(task), legs


def as_plan(robot: Robot, search: Search, found: Candidate) -> Plan:
    """Build the `Plan` for a search's result, with all the notes for the user."""
    iterate, verdict, grid, seconds = found.iterates[0], found.verdicts[0], search.grid, search.solve_seconds
    assert found.outcome is not None
    task, motion = iterate.query.task, iterate.guess
    hint = [] if motion.continuous else [_TRY_SMOOTH]
    notes = list(
        dict.fromkeys([*robot.notes, *hint, *query_notes(iterate.query), *power_notes(iterate.query), *search.notes])
    )
    if grid.intervals is None and verdict.grid_error > grid.tolerance:
        notes.append(
            f"The grid error is {verdict.grid_error:.2g}, above the tolerance, "
            "on the finest grid that is chosen unasked."
        )
    system = iterate.query.system
    jerky = list(itertools.compress(system.input_names, np.isfinite(system.jerk_limits)))
    if jerky and not motion.continuous:
        notes.append(f'The jerk limits of {", ".join(jerky)} are not kept: that takes the cost "smooth".')
    if motion.continuous and grid.degree is not None:
        notes.append("The degree is not used: a continuous motion has cubic pieces.")
    if grid.intervals is not None and grid.degree is None and motion.degree > 1 and not motion.continuous:
        notes.append(f"The collocation degree was raised to {motion.degree}, since so few intervals need it.")
    if iterate.tightening.collisions.proximal_weight > _NOTICEABLE_PROXIMAL_WEIGHT:
        notes.append(
            "To settle its contacts, the solver was held near an earlier solution, "
            "so a slightly cheaper plan may exist."
        )
    if off := [name for name in ("avoid_floor", "avoid_self", "avoid_tipping") if not getattr(task, name)]:
        notes.append(f"Switched off for this plan, and not checked: {', '.join(off)}.")
    notes += _beyond_the_urdf(iterate.query, np.asarray(verdict.efforts))
    if without_code(task) != task:
        notes.append(CODE_NOT_SAVED)
    figures = found.outcome.cost, verdict.goal_error, verdict.grid_error, seconds
    made_by = search.backend, found.outcome.solver
    return Plan(robot, task, motion, *figures, *made_by, tuple(notes), _rounded_losses=False, _found=found)


def _beyond_the_urdf(query: Query, efforts: Array) -> list[str]:
    """A note that lists the motorised joints whose peak efforts exceed the URDF's limit; empty if none does.

    A motor replaces that limit, which may have been the gear's or the link's.
    """
    system, structure = query.system, query.structure
    peaks = dict(zip(system.actuator_names, efforts, strict=True))
    given = {name: joint.effort for name, joint in system.settings.joints.items()}
    stated = {n: given.get(n) or structure.mounts[n][2].effort for n in system.motors if n not in system.effort_caps}
    passed = [f"{name} ({peaks[name]:.3g} against {most:g})" for name, most in stated.items() if 0 < most < peaks[name]]
    if not passed:
        return []
    return [
        f"{BEYOND_THE_URDF}: {', '.join(passed)}, with what their rotors' inertia takes. "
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
    planner = Planner(robot, **{name: options.pop(name) for name in _PLANNER_OPTIONS if name in options})
    return planner.plan(goals, duration, **options)
