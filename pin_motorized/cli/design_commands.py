"""The commands that design motors."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from typing import Any

from ..design import codesign
from ..design.result import design_summary
from ..errors import InputError
from ..formats.design_folder import check_folder
from ..formats.study_file import shipped
from ..planning.task import Task
from ..report import designs, output
from ..study import Study
from ..tables import plain
from .inputs import open_study, output_folder, tasks_from, tell
from .printing import Result


def _options(arguments: Namespace, study: Study) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in ("objective", "preset") if getattr(arguments, name)}
    if options.get("preset", study.brief.preset) == "paper" and arguments.motor_model == "corrected":
        raise InputError("the paper preset uses the paper's motor model. Leave out the preset, or --motor-model.")
    freed = {"gear_ratio": arguments.gear_ratio, "turns_per_tooth": arguments.turns}
    options["bounds"] = {**study.brief.bounds, **{name: bounds for name, bounds in freed.items() if bounds}}
    catalogue = (
        shipped("sample-catalogue.csv") if arguments.catalogue == "sample" else arguments.catalogue or study.catalogue
    )
    if unused := [name for name in study.planner if name != "intervals"]:
        tell([f"A design does not use these keys of [planner]: {', '.join(unused)}."])
    intervals = study.planner.get("intervals") if arguments.intervals is None else arguments.intervals
    return {
        **options,
        "brief": study.brief,
        "catalogue": catalogue,
        "intervals": intervals,
        "dynamics": arguments.dynamics,
    }


def _tasks(arguments: Namespace, study: Study, targets: list[list[list[float]]] | None) -> list[Task]:
    tasks = tasks_from(arguments, study, targets)
    return [replace(task, cost=arguments.cost) for task in tasks] if arguments.cost else tasks


def design(arguments: Namespace) -> Result:
    study = open_study(arguments)
    tasks = _tasks(arguments, study, arguments.target and [[target] for target in arguments.target])
    if folder := output_folder(arguments, ()):
        check_folder(folder)
    result = codesign.codesign(study.robot, tasks, **_options(arguments, study))
    tell(result.notes)
    if folder:
        codesign.save_design(result, folder)
        output.write_report(result, folder / "report.html")
    head = f"motors of {result.motor_mass_after:.3f} kg in place of {result.motor_mass_before:.3f} kg"
    where = f"verified; open {folder / 'report.html'}" if folder else "verified; add --out DIR to keep it and see it"
    return Result(design_summary(result), [head, designs.result_table(result), designs.task_table(result), where])


def sweep(arguments: Namespace) -> Result:
    """Several --target flags are swept; one is the task."""
    study, targets = open_study(arguments), arguments.target or []
    tasks, folder = _tasks(arguments, study, targets and [targets[:1]]), output_folder(arguments, ["report.html"])
    assert folder is not None
    axes = {
        "durations": arguments.durations,
        "payloads": arguments.payloads,
        "targets": targets if len(targets) > 1 else None,
    }
    points = codesign.sweep(
        study.robot,
        tasks,
        folder,
        **axes,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        **_options(arguments, study),
    )
    output.write_report(points, folder / "report.html")
    failed = any(point.status == "crashed" for point in points) or all(point.status != "verified" for point in points)
    return Result(
        {"points": plain(points)}, [designs.sweep_table(points), f"open {folder / 'report.html'}"], int(failed)
    )
