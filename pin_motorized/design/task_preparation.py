"""Settles what a design's tasks leave open, their grasps and durations, so that all its candidates do the same."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..errors import InputError, NoSolutionError
from ..planning.initial_guess.path_search import PathSearch
from ..planning.initial_guess.timing.duration_estimates import least_leg_durations
from ..planning.preparation.grasp_search import completed_task
from ..planning.query import Query
from ..planning.search.entry_points import Search
from ..planning.search.grid import DEFAULT_TOLERANCE, make_grid
from ..planning.search.initial_iterates import choose_duration
from ..planning.search.query_check import check_query
from ..planning.task import Task, is_minimum_time
from ..robot.robot_system import RobotSystem


def prepared_tasks(system: RobotSystem, tasks: Sequence[Task], backend: str) -> tuple[list[Task], list[str]]:
    """The tasks with their grasps chosen and, unless they are to be fastest, with a duration; and notes on those."""
    prepared, notes = [], []
    for number, task in enumerate(tasks, 1):
        task = completed_task(system, task)
        if task.duration is None and not is_minimum_time(task):
            given = [leg.duration for leg in Query(system, task).legs]
            task = replace(
                task, duration=sum(filter(None, given)) if all(given) else _comfortable(system, task, backend)
            )
            if not all(given):
                notes.append(
                    f"No duration was given for task {number}, so a comfortable {task.duration:.4g} s was chosen."
                )
        prepared.append(task)
    return prepared, notes


def _comfortable(system: RobotSystem, task: Task, backend: str) -> float | None:
    """The duration that `plan` chooses for the robot as it is; or, if that is too weak, the first that it would try."""
    query = Query(system, replace(task, limit_temperature=False, life_hours=None, torque_margin=0.0, min_margin=None))
    grid = make_grid(None, None, DEFAULT_TOLERANCE)
    check_query(query, grid, strength=False)
    try:
        return round(Search(query, grid, backend).cold_start().duration, 9)
    except (InputError, NoSolutionError):
        return choose_duration(query, least_leg_durations(PathSearch(query, strength=False).find_path()))
