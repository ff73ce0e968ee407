"""Co-design as users call it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import InputError, unknown_name
from ..formats.catalogue_file import read_catalogue
from ..formats.design_folder import check_folder, write_design
from ..motor.base import Motor
from ..planning.goals import Goal
from ..planning.task import Task, lasting
from ..robot.robot import Robot, rig_of
from ..tables import keys
from .brief import Brief
from .proof import design_motors
from .result import Design, design_summary
from .sweep import SweepPoint, run_sweep

Tasks = Task | Goal | Sequence[Task | Goal]
MAX_TASKS = 30

Catalogue = str | PathLike[str] | Sequence[Motor]


def _as_tasks(tasks: Task | Goal | Sequence[Task | Goal], duration: float | None) -> list[Task]:
    listed = list(tasks) if isinstance(tasks, list | tuple) else [tasks]
    if not 0 < len(listed) <= MAX_TASKS:
        raise InputError(f"a design takes from 1 to {MAX_TASKS} tasks, not {len(listed)}.")
    made = [task if isinstance(task, Task) else Task(task) for task in listed]  # type: ignore[arg-type]
    return made if duration is None else [lasting(task, duration) for task in made]


def _brief(brief: Brief | None, changes: dict[str, Any]) -> Brief:
    for name in set(changes) - set(keys(Brief)):
        raise unknown_name("option", name, keys(Brief))
    return replace(brief or Brief(), **changes)


def _motors(catalogue: Catalogue | None) -> Sequence[Motor] | None:
    return read_catalogue(catalogue) if isinstance(catalogue, str | PathLike) else catalogue


def codesign(
    robot: Robot,
    tasks: Tasks,
    duration: float | None = None,
    *,
    brief: Brief | None = None,
    catalogue: Catalogue | None = None,
    intervals: int | None = None,
    dynamics: str = "auto",
    **options: Any,
) -> Design:
    """Find one set of motors that does all the tasks, and prove it by planning and simulating each with them.

    Args:
        tasks: a task or a goal, or a list of them; each is a task of its own.
        duration: of every task, in place of their own.
        catalogue: a CSV file or a list of motors to choose from, in place of free geometry.
        options: fields of `Brief`, in place of those of `brief`.
    """
    return design_motors(
        robot,
        _as_tasks(tasks, duration),
        _brief(brief, options),
        _motors(catalogue),
        intervals,
        dynamics,
    )


def sweep(
    robot: Robot,
    tasks: Tasks,
    out: str | PathLike[str],
    *,
    durations: Sequence[float] | None = None,
    targets: Sequence[Sequence[float]] | None = None,
    payloads: Sequence[float] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    brief: Brief | None = None,
    catalogue: Catalogue | None = None,
    intervals: int | None = None,
    dynamics: str = "auto",
    **options: Any,
) -> list[SweepPoint]:
    """A design for each combination of the durations, targets and payloads.

    Each point is saved in `out` as it finishes, and a rerun does only what is missing. Points run on
    `workers` local processes, or on the Dask cluster whose `scheduler` address is given.
    """
    axes = {
        name: values
        for name, values in (("duration", durations), ("target", targets), ("payload", payloads))
        if values is not None
    }
    shared = {"catalogue": _motors(catalogue), "intervals": intervals, "dynamics": dynamics}
    return run_sweep(robot, _as_tasks(tasks, None), _brief(brief, options), axes, Path(out), shared, workers, scheduler)


def save_design(design: Design, folder: str | PathLike[str]) -> None:
    """Write `study.toml` with its own copy of the URDF, `design.json`, and each task's plan in `task-<n>`."""
    check_folder(folder := Path(folder))
    for number, plan in enumerate(design.plans, 1):
        plan.save(folder / f"task-{number}")
    write_design(folder, rig_of(design.robot), [plan.task for plan in design.plans], design_summary(design))
