"""Parameter sweeps: a design or plan for each combination of values, on local processes or a Dask cluster."""

from __future__ import annotations

import itertools
import json
import logging
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..cpu_and_memory import most_workers
from ..dataclass_tables import Table, csv_text, plain
from ..errors import InputError, NoSolutionError, check_count
from ..files import check_writable, write_atomic
from ..formats.sweep_point_file import point_path, read_point, shared_identity, write_point
from ..frontend.robot import Robot, system_of
from ..motor.gear import ESTIMATE
from ..motor.geometry import GEOMETRY_BOUNDS, GeometryMotor
from ..planning.goals import Reach
from ..planning.object_goals import Place
from ..planning.task import Task, payload_notes, with_duration, with_payloads, without_code
from ..robot.named_values import PAYLOAD_MASS, locate, locations
from ..robot.obstacles import files_of
from ..robot.robot_system import RobotSystem
from .actuator_check import plans_summary
from .brief import OPTIONAL_VALUES, Brief
from .design_and_verify import design_motors
from .geometry.design_variables import RATINGS
from .result import design_summary
from .sizing.base_check import BaseCheck, base_failure
from .worker_processes import GB_PER_WORKER, worker_pool

log = logging.getLogger("pin_motorized")

MAX_POINTS = 10_000
MEASURES = ("duration", "motor_mass", "energy", "paper_effort", "max_winding_temperature")
"""The figures of each point that are columns of `sweep.csv`, and that a Pareto front can compare."""


@dataclass(frozen=True)
class SweepPoint:
    """The outcome of a sweep at one combination of values.

    Attributes:
        values: the swept `duration`, `target`, `payload` and `carried`, and the swept values of the robot by name.
        status: "verified", "no solution", or "crashed" for a point that a rerun tries again.
        result: what `design --json` prints, with the `MEASURES` beside it; or the `error`. With no design, it has the
            keys that apply, and each of its `tasks` is what `plan --json` prints.
    """

    values: Mapping[str, Any]
    status: str
    result: Mapping[str, Any]


def pareto_front(points: Sequence[SweepPoint], first: str = "duration", second: str = "motor_mass") -> list[SweepPoint]:
    """The verified points that are Pareto-optimal for minimising both measures, in rising order of the first."""
    front: list[SweepPoint] = []
    for point in sorted(
        (p for p in points if p.status == "verified"), key=lambda p: (p.result[first], p.result[second])
    ):
        if not front or point.result[second] < front[-1].result[second]:
            front.append(point)
    return front


def sweep_kind(points: Sequence[SweepPoint]) -> str:
    """Return "design" if the sweep designed motors at its points, and "plan" if it only planned."""
    return "design" if all(point.result.get("designed", True) for point in points) else "plan"


def label_of(point: SweepPoint, without: str | None = None) -> str:
    """The point's swept values as text, such as "duration 2, payload 1", leaving out the one named `without`."""
    return ", ".join(f"{name} {value}" for name, value in point.values.items() if name != without)


def point_parts_text(point: SweepPoint) -> str:
    """The point's actuators as one line of text, with "joint: part" for each."""
    motors = point.result.get("motors", {})
    return "; ".join(f"{name}: {motor['part']}" for name, motor in motors.items() if "part" in motor)


def least_margins(point: SweepPoint) -> list[tuple[float, str, str]]:
    """A (margin, joint, check) for each joint's smallest margin at this point, the smallest first.

    A point that was saved in format 1 may have none.
    """
    joints = (point.result.get("assessment") or {}).get("joints", {})
    least = {name: joint["margins"][0] for name, joint in joints.items()}
    return sorted((-math.inf if m["margin"] is None else m["margin"], name, m["check"]) for name, m in least.items())


def overloaded(point: SweepPoint) -> list[str]:
    """The joints that, at this sweep point, would overheat or have a margin below zero; and a base that fails."""
    short = (name for margin, name, _ in least_margins(point) if margin < 0)
    base = (point.result.get("assessment") or {}).get("base")
    failing = ["the base"] if base and base_failure(BaseCheck(**base)) else []
    return list(dict.fromkeys([*short, *point.result.get("overheating", ()), *failing]))


def run_sweep(
    robot: Robot,
    tasks: list[Task],
    brief: Brief,
    axes: Mapping[str, Sequence[Any]],
    folder: Path,
    options: Table,
    workers: int | None,
    scheduler: str | None,
    design: bool = True,
) -> list[SweepPoint]:
    """Compute a point for each combination of the values in `axes`, write `sweep.csv`, and return all points.

    Points that are already saved in `folder` are reused. `options` are keyword arguments for `design_motors`.
    """
    axes = {name: plain(list(values)) for name, values in axes.items()}
    count = 1
    for values in axes.values():
        count *= len(values)
    if not axes or not 0 < count <= MAX_POINTS:
        raise InputError(
            "a sweep needs durations, targets, payloads, what is carried, or values to vary, "
            f"and from 1 to {MAX_POINTS:,} combinations of them."
        )
    if any(without_code(task) != task for task in tasks):
        raise InputError(
            "a sweep cannot tell whether Python costs or constraints have "
            "changed since it saved a point. Leave them out."
        )
    check_writable(folder / "sweep.csv")
    names = [name for name in axes if name in locations(system_of(robot))]
    if not tasks and axes.keys() - {"payload", *names}:
        raise InputError(
            "with no task, a sweep varies only the rated payload and the robot's values. Give those alone, or a task."
        )
    if PAYLOAD_MASS in names and (not tasks or "payload" in axes or any(task.payload is not None for task in tasks)):
        raise InputError(
            f"{PAYLOAD_MASS} is not used where a task or a rating has its own. Sweep the payloads instead."
        )
    if design:
        _check_not_redesigned(system_of(robot), brief, names, options["catalogue"] is not None)
    for note in payload_notes(tasks, "a swept payload") if "payload" in axes else ():
        log.warning("note: %s", note)
    # The marker keeps points that were saved without gears from being reused. The paper's preset has no gears.
    gear_marker = [] if brief.preset == "paper" else ["gears"]
    shared = shared_identity(system_of(robot), brief, options, *gear_marker)
    shared += [] if design else ["no design"]
    shapes = [part.shape for part in system_of(robot).scene.parts]
    files = {file for task in tasks for obstacle in task.obstacles for file in files_of(obstacle)}
    meshes = sorted(files | {shape.file for shape in shapes if shape.kind == "mesh" and not shape.missing})
    points: dict[Path, SweepPoint | None] = {}
    work: dict[Path, tuple[Any, ...]] = {}
    for combination in itertools.product(*axes.values()):
        values = dict(zip(axes, combination, strict=True))
        varied = [_task_at_point(task, values) for task in tasks]
        own = {name: values[name] for name in names}
        changed, rated = robot.with_values(own), _with_fixed_bounds(system_of(robot), brief, own) if design else brief
        if not tasks:
            rated = replace(rated, rated_payload=values.get("payload", brief.rated_payload))
        identity = [*shared, values] if not tasks else [*shared, own] if own else shared
        path = point_path(folder, identity, [brief.applied_to(task) for task in varied] if design else varied)
        saved = read_point(path)
        points[path] = SweepPoint(**saved) if saved else None
        if points[path] is None:
            work[path] = changed, varied, rated, values, options, meshes, design
    if len(work) < len(points):
        log.info("resuming: %d of %d points are done", len(points) - len(work), len(points))
    log.info("designing" if design else "planning", extra={"progress": (len(points) - len(work), len(points))})
    for path, point in (_on_cluster(work, scheduler) if scheduler else _on_processes(work, workers)) if work else ():
        if point.status != "crashed":
            write_point(path, plain(point))
        points[path] = point
        counts = sum(map(bool, points.values())), len(points)
        log.info("point %d of %d, %s: %s", *counts, point.values, point.status, extra={"progress": counts})
    done = [point for point in points.values() if point]
    front = pareto_front(done)
    rows = [
        [
            *map(json.dumps, p.values.values()),
            p.status,
            *(p.result.get(name, "") for name in MEASURES),
            p in front,
            p.result.get("error", ""),
            p.result.get("gear_mass_after", ""),
            point_parts_text(p),
            "; ".join(overloaded(p)),
        ]
        for p in done
    ]
    titles = ["status", *MEASURES, "on_front", "error", "gear_mass", "parts", "too_much_for"]
    write_atomic(folder / "sweep.csv", csv_text([*(f"swept_{name}" for name in axes), *titles], rows))
    return done


def _check_not_redesigned(system: RobotSystem, brief: Brief, names: list[str], catalogue: bool) -> None:
    """Raise `InputError` if one of the swept values, given by `names`, would be replaced by each design."""
    shared = [joint for group in brief.shared for joint in group]
    for name in names:
        joint, part, key = locate(system, name)[:3]
        if joint is None or (brief.joints is not None and joint not in (*brief.joints, *shared)):
            continue
        motor = system.motors[joint]
        estimated = part == "gear" and (brief.gears is False or (motor.gear and motor.gear.label == ESTIMATE))
        if catalogue or (isinstance(motor, GeometryMotor) and (estimated or (not part and key in RATINGS))):
            raise InputError(
                f"each design would replace {name}. Add --no-design, or leave {joint} out of the designed --joints."
            )


def _with_fixed_bounds(system: RobotSystem, brief: Brief, values: Table) -> Brief:
    """The brief with added bounds that hold the swept motor parameters at these values, so that a design keeps them."""
    fixed = {}
    for name, value in values.items():
        joint, _, key = locate(system, name)[:3]
        if joint and isinstance(system.motors[joint], GeometryMotor) and key in (*GEOMETRY_BOUNDS, *OPTIONAL_VALUES):
            fixed[name] = value
    return replace(brief, bounds={**brief.bounds, **fixed})


def _task_at_point(task: Task, values: Table) -> Task:
    """The task with the target, duration, payload and carried mass of one sweep point."""
    if "target" in values:
        if not isinstance(last := task.goals[-1], Reach | Place):
            raise InputError("a sweep over targets needs tasks that end at a position.")
        task = replace(task, goals=(*task.goals[:-1], replace(last, target=values["target"])))
    if "duration" in values:
        task = with_duration(task, values["duration"])
    return with_payloads(task, values.get("payload"), values.get("carried"))


def design_point(
    robot: Robot, tasks: list[Task], brief: Brief, values: Table, options: Table, meshes: list[str], design: bool = True
) -> SweepPoint:
    """Design, or only plan, one point of a sweep in a worker. An infeasible point gets the status "no solution".

    `meshes` are the collision mesh files that the sweep's own machine has. A worker that lacks one would verify less,
    so it reports the point as crashed.
    """
    if absent := [file for file in meshes if not os.path.isfile(file)]:
        error = f"this worker lacks {len(absent)} of the meshes, such as {absent[0]}. Put them at the same paths there."
        return SweepPoint(values, "crashed", {"error": error})
    try:
        if design:
            record = design_summary(design_motors(robot, tasks, brief, compare=False, **options))
        else:
            record = plans_summary(
                robot, tasks, brief, options["intervals"], options["dynamics"], options.get("thermal")
            )
    except (InputError, NoSolutionError) as error:
        return SweepPoint(values, "no solution", {"error": str(error)} | ({} if design else {"designed": False}))
    sums = {name: sum(task[name] for task in record["tasks"]) for name in ("duration", "energy", "paper_effort")}
    return SweepPoint(values, "verified", {**record, **sums, "motor_mass": record["motor_mass_after"]})


def _crashed(arguments: tuple[Any, ...], error: BaseException) -> SweepPoint:
    """The sweep point that records an unexpected exception from `design_point` with these arguments."""
    return SweepPoint(arguments[3], "crashed", {"error": f"{type(error).__name__}: {str(error)[:200]}"})


def _on_processes(work: dict[Path, tuple[Any, ...]], workers: int | None) -> Iterator[tuple[Path, SweepPoint]]:
    """Run `design_point` for each entry of `work` on local processes, and yield each path and point as it finishes.

    A worker that dies breaks its whole pool, so each point that was lost with it is retried in a pool of its own.
    """
    from loky import BrokenProcessPool

    count = min(check_count("workers", workers or most_workers(GB_PER_WORKER), 1, 1024), len(work))
    batches = [list(work)]
    for number, batch in enumerate(batches):
        with worker_pool(min(count, len(batch))) as submit:
            futures = {submit(design_point, *work[path]): path for path in batch}
            for future in as_completed(futures):
                path, error = futures[future], future.exception()
                if isinstance(error, BrokenProcessPool) and not number:
                    batches.append([path])
                else:
                    yield path, _crashed(work[path], error) if error else future.result()


def _on_cluster(work: dict[Path, tuple[Any, ...]], scheduler: str) -> Iterator[tuple[Path, SweepPoint]]:
    """Run `design_point` for each entry of `work` on a Dask cluster, and yield each path and point as it finishes.

    The scheduler itself gives a lost worker's points to the others.
    """
    try:
        import distributed
    except ImportError:
        raise InputError('a sweep on a cluster needs Dask. Run: pip install "dask[distributed]"') from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        if not client.scheduler_info()["workers"]:
            log.warning("the scheduler has no workers yet; start some with `dask worker %s`", scheduler)
        futures = {client.submit(design_point, *arguments, pure=False): path for path, arguments in work.items()}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                point = future.result()
            except Exception as error:
                point = _crashed(work[futures[future]], error)
            yield futures[future], point
