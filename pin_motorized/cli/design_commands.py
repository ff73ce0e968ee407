"""The commands that design and check actuators."""

from __future__ import annotations

import logging
from argparse import Namespace
from dataclasses import replace
from typing import Any

from ..dataclass_tables import plain
from ..design import codesign
from ..design.brief import CATALOGUE_KEYS, CHECK_KEYS, rating_only
from ..design.result import design_summary
from ..design.sizing.base_check import base_findings
from ..errors import InputError, NoSolutionError
from ..files import write_atomic
from ..formats.design_folder import check_folder
from ..planning.task import Task
from ..report import design_views, margin_views, output, summary
from ..study import Study
from .printing import Result
from .study_arguments import notes_on_failure, open_study, output_folder, tasks_from, tell

log = logging.getLogger("pin_motorized")

_BASE_FLAGS = ("wheels", "shift_hours", "computer_power", "cells")


def _shared(arguments: Namespace, study: Study, tasks: list[Task], flags: tuple[str, ...]) -> dict[str, Any]:
    """The arguments that `check`, `codesign` and `sweep` have in common, with those of the `flags` that were given."""
    if unused := [name for name in study.planner if name != "intervals"]:
        tell([f"These keys of [planner] are only for a plan, and are not used: {', '.join(unused)}."])
    return {
        **{name: getattr(arguments, name) for name in flags if getattr(arguments, name) is not None},
        "brief": study.brief,
        "intervals": study.planner.get("intervals") if arguments.intervals is None else arguments.intervals,
        "dynamics": arguments.dynamics,
        "thermal": None if tasks else study.thermal,
    }


def _options(arguments: Namespace, study: Study, tasks: list[Task]) -> dict[str, Any]:
    """The arguments for `codesign` and `sweep`. Flags take precedence over the study file."""
    options = _shared(
        arguments,
        study,
        tasks,
        ("objective", "preset", "joints", "mirrored", *_BASE_FLAGS, *CHECK_KEYS, *CATALOGUE_KEYS),
    )
    if options.get("preset", study.brief.preset) == "paper" and arguments.motor_model == "corrected":
        raise InputError("the paper preset uses the paper's motor model. Leave out the preset, or --motor-model.")
    freed = {"gear_ratio": arguments.gear_ratio, "turns_per_tooth": arguments.turns}
    options["bounds"] = {**study.brief.bounds, **{name: bounds for name, bounds in freed.items() if bounds}}
    return {**options, "catalogue": arguments.catalogue or study.catalogue}


def _tasks(arguments: Namespace, study: Study, targets: list[list[list[float]]] | None) -> list[Task]:
    """The tasks from --target or from the study file; an empty list if there is only a rating."""
    if not (targets or study.tasks):
        if any(getattr(arguments, name) is not None for name in ("payload", "carried", "duration")):
            raise InputError(
                "--payload, --carried and --duration are for a task, and there is none. "
                "Give --target X Y Z too, or only --rated-payload KG."
            )
        if study.obstacles:
            tell(["The obstacles are not used, since there is no task."])
        return []
    tasks = tasks_from(arguments, study, targets)
    return [replace(task, cost=arguments.cost) for task in tasks] if arguments.cost else tasks


def check(arguments: Namespace) -> Result:
    """Compute every margin of the robot's actuators, and give exit status 1 if one is too small."""
    study, folder = open_study(arguments), output_folder(arguments, ["check.html"])
    tasks = _tasks(arguments, study, arguments.target and [[target] for target in arguments.target])
    with notes_on_failure(study.robot):
        result = codesign.check(study.robot, tasks, **_shared(arguments, study, tasks, CHECK_KEYS))
    if folder:
        write_atomic(folder / "check.html", output.check_page(result, study.robot))
    verdict = margin_views.verdict_text(result) + (f"; open {folder / 'check.html'}" if folder else "")
    record = {"status": "enough" if result.passed else "not enough", "passed": result.passed, **plain(result)}
    answer, table = summary.of_check(result, study.robot).answer, margin_views.deciding_table(result, study.robot)
    return Result(
        record,
        [answer, table, "\n".join(filter(None, [margin_views.share_text(result), *base_findings(result.base)]))],
        status=int(not result.passed),
        details=[margin_views.margin_table(result, None, study.robot), margin_views.worst_pose_table(result)],
        notes=result.notes,
        closing=verdict,
    )


def design(arguments: Namespace) -> Result:
    """Design or choose the actuators, and write the design and its report if --out is given."""
    study = open_study(arguments)
    tasks = _tasks(arguments, study, arguments.target and [[target] for target in arguments.target])
    if folder := output_folder(arguments, ()):
        check_folder(folder)
    try:
        with notes_on_failure(study.robot):
            result = codesign.codesign(study.robot, tasks, **_options(arguments, study, tasks))
    except (InputError, NoSolutionError):
        if folder and (folder / "design.json").exists():
            log.warning("warning: %s still holds an earlier design, which does not answer this request.", folder)
        raise
    if folder:
        codesign.save_design(result, folder)
        output.write_report(result, folder / "report.html")
    assert result.assessment is not None
    where = (
        f"open {folder / 'report.html'} and {folder / 'bom.csv'}" if folder else "add --out DIR to keep it and see it"
    )
    verdict = summary.of_design(result)
    findings = [f"It has {design_views.mass_text(result)}.", *design_views.findings(result)]
    margins = margin_views.margin_table(result.assessment, 1)
    return Result(
        design_summary(result),
        [verdict.answer, design_views.deciding_table(result), "\n".join(findings)],
        details=[design_views.result_table(result), margins, design_views.task_table(result)],
        notes=verdict.notes,
        closing=f"verified{verdict.caveat}; {where}",
    )


def _varied_values(flags: list[list[str]] | None) -> dict[str, list[float]] | None:
    """Parse the --vary flags into a list of numbers for each name."""
    values: dict[str, list[float]] = {}
    for name, *words in flags or ():
        if name in values:
            raise InputError(f"--vary names {name} twice. Give all of its values after one.")
        try:
            values[name] = [float(word) for word in words]
        except ValueError:
            words = []
        if not words:
            raise InputError("--vary takes a name and then its values, such as --vary elbow.gear_ratio 50 80 120.")
    return values or None


def sweep(arguments: Namespace) -> Result:
    """Design or plan each point of a sweep. Several --target flags are swept, and a single one is the task."""
    study, targets = open_study(arguments), arguments.target or []
    tasks, folder = _tasks(arguments, study, targets and [targets[:1]]), output_folder(arguments, ["report.html"])
    assert folder is not None
    axes = {
        "durations": arguments.durations,
        "payloads": arguments.payloads,
        "carried": arguments.carried,
        "targets": targets if len(targets) > 1 else None,
    }
    if arguments.cost not in (None, "smooth") and not arguments.no_design:
        raise InputError(f"--cost {arguments.cost} is for plans. Add --no-design, or give a design its --objective.")
    options = _options(arguments, study, tasks)
    if arguments.no_design:  # what a study file says of designs is left aside, and flags for them are refused
        if study.brief != rating_only(study.brief):
            tell(["The study file's [design] is used only for its rating and margins."])
        options |= {"brief": rating_only(study.brief), "catalogue": arguments.catalogue}
        options["bounds"] = {name: ends for name, ends in options["bounds"].items() if name not in study.brief.bounds}
    points = codesign.sweep(
        study.robot,
        tasks,
        folder,
        **axes,
        values=_varied_values(arguments.vary),
        design=not arguments.no_design,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        **options,
    )
    output.write_report(points, folder / "report.html")
    failed = any(point.status == "crashed" for point in points) or all(point.status != "verified" for point in points)
    answer = summary.of_sweep(points).answer
    assert answer is not None
    return Result(
        {"points": plain(points)},
        [answer[0], design_views.sweep_table(points)],
        status=int(failed),
        notes=summary.sweep_notes(points),
        closing=f"open {folder / 'report.html'}",
    )
