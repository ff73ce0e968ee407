"""Co-design as users call it: the result goes through its own study file before it is proved."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from .design.brief import Brief
from .design.catalogue_file import read_catalogue
from .design.result import Design, as_tasks, design_motors, summary
from .design.sweep import SweepPoint, run_sweep
from .errors import InputError, unknown_name
from .files import check_writable, read_text, write_atomic
from .motor.base import Motor
from .planning.goals import Goal
from .planning.task import Task
from .records import keys
from .robot.robot import Robot
from .study import assemble, parse, study_text

FORMAT = 1
URDF_COPY = "links.urdf"
_HEADER = "# Written by pin-motorized design, which replaces it when run again into this folder.\n"

Tasks = Task | Goal | Sequence[Task | Goal]
Catalogue = str | PathLike[str] | Sequence[Motor]


def _brief(brief: Brief | None, changes: dict[str, Any]) -> Brief:
    for name in set(changes) - set(keys(Brief)):
        raise unknown_name("option", name, keys(Brief))
    return replace(brief or Brief(), **changes)


def _motors(catalogue: Catalogue | None) -> Sequence[Motor] | None:
    return read_catalogue(catalogue) if isinstance(catalogue, str | PathLike) else catalogue


def _through_study_file(robot: Robot, tasks: list[Task]) -> tuple[Robot, list[Task]]:
    study = assemble(
        parse(study_text(robot, tasks, robot._source), "the design's study"), Path(), urdf_text=robot._urdf
    )
    return study.robot, [
        replace(read, costs=task.costs, constraints=task.constraints)
        for read, task in zip(study.tasks, tasks, strict=True)
    ]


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
        as_tasks(tasks, duration),
        _brief(brief, options),
        _motors(catalogue),
        intervals,
        dynamics,
        _through_study_file,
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
    return run_sweep(robot, as_tasks(tasks, None), _brief(brief, options), axes, Path(out), shared, workers, scheduler)


def check_folder(folder: Path) -> None:
    """Refuse a place where a design would replace somebody's own file."""
    for name in ("study.toml", URDF_COPY, "design.json", "report.html"):
        check_writable(folder / name)
    study = folder / "study.toml"
    ours = study.exists() and read_text(study, ours=True).startswith(_HEADER)
    for path in (study, folder / URDF_COPY):
        if path.exists() and not ours:
            raise InputError(f"{path} was not written by a design, and is not overwritten. Choose another folder.")


def save_design(design: Design, folder: str | PathLike[str]) -> None:
    """Write `study.toml` with its own copy of the URDF, `design.json`, and each task's plan in `task-<n>`."""
    folder, robot = Path(folder), design.robot
    files = {
        "study.toml": _HEADER + study_text(robot, [plan.task for plan in design.plans], URDF_COPY),
        URDF_COPY: robot._urdf,
        "design.json": json.dumps({"format": FORMAT, **summary(design)}, indent=1),
    }
    check_folder(folder)
    for number, plan in enumerate(design.plans, 1):
        plan.save(folder / f"task-{number}")
    for name, text in files.items():
        write_atomic(folder / name, text)
