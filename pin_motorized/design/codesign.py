"""The public functions of co-design: `codesign`, `check`, `sweep` and `save_design`."""

from __future__ import annotations

import logging
import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..catalogue.loader import Catalogue, Source, open_catalogue
from ..catalogue.user_options import DEFAULT_BUS, CatalogueOptions
from ..cpu_and_memory import one_blas_thread
from ..dataclass_tables import Table, keys
from ..errors import InputError, NoSolutionError, check_number, check_type, unknown_name
from ..formats.design_folder import check_folder, drawing_names, write_design
from ..frontend.robot import Robot, system_of
from ..motor.base import Motor, with_drive_current
from ..motor.geometry import GeometryMotor
from ..motor.thermal import Thermal
from ..planning.goals import Goal
from ..planning.task import Task, with_duration
from ..robot.named_values import locate
from .actuator_check import check_actuators
from .brief import CATALOGUE_KEYS, CHECK_KEYS, Brief, rating_only
from .design_and_verify import design_motors
from .result import Design, design_summary
from .sizing.assessment import Assessment
from .sizing.bill_of_materials import bom_text
from .sweep import SweepPoint, run_sweep

log = logging.getLogger("pin_motorized")

Tasks = Task | Goal | Sequence[Task | Goal] | None
MAX_TASKS = 30
_LOW_VOLTAGE = 60.0
"""The highest bus voltage, in V, of a robot's present motors that is taken as the default for a catalogue's."""

Parts = Source | Sequence[Motor | Source]


def _as_tasks(tasks: Tasks, duration: float | None, thermal: Thermal | None) -> list[Task]:
    """Turn the user's tasks or goals into a list of `Task`, each with this duration and cooling if those are given."""
    check_type("thermal", thermal, Thermal | None, "a Thermal")
    listed = [] if tasks is None else list(tasks) if isinstance(tasks, list | tuple) else [tasks]
    if len(listed) > MAX_TASKS:
        raise InputError(f"a design takes at most {MAX_TASKS} tasks, not {len(listed)}.")
    if duration is not None and not listed:
        raise InputError("a duration needs a task. The standard cycle follows from the rated speed and acceleration.")
    made = [task if isinstance(task, Task) else Task(task) for task in listed]  # type: ignore[arg-type]
    made = [replace(task, thermal=thermal) for task in made] if thermal else made
    return made if duration is None else [with_duration(task, duration) for task in made]


def _brief(brief: Brief | None, changes: dict[str, Any]) -> Brief:
    """The given or the default brief, with these fields replaced. An unknown field raises `InputError`."""
    for name in set(changes) - set(keys(Brief)):
        raise unknown_name("option", name, keys(Brief))
    return replace(brief or Brief(), **changes)


def _catalogue(parts: Parts | None, robot: Robot, brief: Brief, thermal: Thermal) -> Catalogue | None:
    """Load the user's catalogue files and motors as one `Catalogue`, with the brief's voltage and current limit."""
    if parts is None:
        return None
    listed = list(parts) if isinstance(parts, list | tuple) else [parts]
    motors, files = (
        [part for part in listed if isinstance(part, Motor)],
        [part for part in listed if isinstance(part, str | PathLike)],
    )
    if not listed or len(motors) + len(files) < len(listed):
        raise InputError('a catalogue is a file, "standard", or a list of those and of motors.')
    buses = [motor.bus_voltage for motor in system_of(robot).motors.values() if motor.bus_voltage <= _LOW_VOLTAGE]
    if battery := system_of(robot).settings.battery:
        buses = buses or [battery.nominal_voltage]
    stated = {name: getattr(brief, name) for name in keys(CatalogueOptions) if name in CATALOGUE_KEYS}
    stated |= {"max_temperature": thermal.max_temperature, "heat_transfer": thermal.heat_transfer}
    given = CatalogueOptions(**stated, usual_bus=statistics.mode(buses or [DEFAULT_BUS]))
    read = open_catalogue(files, given) if files else Catalogue([])
    motors = [replace(motor, bus_voltage=brief.bus_voltage or motor.bus_voltage) for motor in motors]
    motors = [with_drive_current(motor, brief.max_current or math.inf) for motor in motors]
    return read._replace(actuators=[*read.actuators, *motors])


@one_blas_thread()
def codesign(
    robot: Robot,
    tasks: Tasks = None,
    duration: float | None = None,
    *,
    brief: Brief | None = None,
    catalogue: Parts | None = None,
    intervals: int | None = None,
    dynamics: str = "auto",
    thermal: Thermal | None = None,
    **options: Any,
) -> Design:
    """Find one set of motors that does all the tasks, and verify it by planning and simulating each with them.

    Args:
        tasks: a task or a goal, or a list of them; each is a task of its own. A `rated_payload` needs none.
        duration, thermal: the duration in seconds and the cooling conditions for every task, in place of their own.
        catalogue: parts to choose from, instead of optimising the motors' geometry: "standard", a file, or a list of
            those and of motors.
        options: fields of `Brief`, which override those of `brief`.
    """
    listed, brief = _as_tasks(tasks, duration, thermal), _brief(brief, options)
    cooling = listed[0].thermal if listed else thermal or Thermal()
    parts = _catalogue(catalogue, robot, brief, cooling)
    try:
        return design_motors(robot, listed, brief, parts, intervals, dynamics, cooling)
    except NoSolutionError:
        for note in parts.notes if parts else ():  # how it was read may be why nothing in it suits
            log.warning("note: %s", note)
        raise


def check(
    robot: Robot,
    tasks: Tasks = None,
    duration: float | None = None,
    *,
    brief: Brief | None = None,
    intervals: int | None = None,
    dynamics: str = "auto",
    thermal: Thermal | None = None,
    **options: Any,
) -> Assessment:
    """Compute every margin of the robot's present actuators, in its tasks as `plan` does them, and in its rating.

    The arguments are those of `codesign`. Of the brief, only the rating, `life_hours` and `min_margin` are used.
    """
    listed, rated = _as_tasks(tasks, duration, thermal), _brief(brief, options)
    for name in options.keys() - set(CHECK_KEYS):
        raise InputError(f"{name} is for a design, and a check does not use it. Leave it out.")
    return check_actuators(system_of(robot), listed, rated, thermal or Thermal(), intervals, dynamics)


def sweep(
    robot: Robot,
    tasks: Tasks,
    out: str | PathLike[str],
    *,
    durations: Sequence[float] | None = None,
    targets: Sequence[Sequence[float]] | None = None,
    payloads: Sequence[float] | None = None,
    carried: Sequence[float] | None = None,
    values: Mapping[str, Sequence[float]] | None = None,
    design: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    brief: Brief | None = None,
    catalogue: Parts | None = None,
    intervals: int | None = None,
    dynamics: str = "auto",
    thermal: Thermal | None = None,
    **options: Any,
) -> list[SweepPoint]:
    """Run a design for each combination of the durations, targets, payloads and values, and return the points.

    `payloads` are the masses in kg that the robot starts with, or with no task the rated payloads. `carried` masses go
    to `Task.carrying`. `values` maps names in `robot.values` to lists of numbers, which a design keeps fixed. With
    `design` false, each point is only planned and checked, with the robot's present motors.

    Each point is saved in `out` as it finishes, and a rerun does only what is missing. Points run on `workers` local
    processes, or on the Dask cluster whose `scheduler` address is given.
    """
    of_tasks = {"duration": durations, "target": targets, "payload": payloads, "carried": carried}
    axes: Table = {name: each for name, each in of_tasks.items() if each is not None}
    check_type("values", values, Mapping | None, 'lists by name, such as {"elbow.gear_ratio": [50, 80]}')
    check_type("design", design, bool, "true or false")
    for name, numbers in (values or {}).items():
        locate(system_of(robot), name)
        if isinstance(numbers, str) or not isinstance(numbers, Iterable):
            raise InputError(f"the values of {name} must be a list of numbers, not {numbers!r}.")
        axes[name] = [check_number(f"each value of {name}", number) for number in numbers]
    listed, brief = _as_tasks(tasks, None, thermal), _brief(brief, options)
    if not design:
        unused = [name for name in keys(Brief) if getattr(brief, name) != getattr(rating_only(brief), name)]
        for name in (*unused, *(["a catalogue"] if catalogue else [])):
            raise InputError(f"{name} is for a design, and this sweep makes none. Leave it out.")
    cooling = listed[0].thermal if listed else thermal or Thermal()
    shared: Table = {
        "catalogue": _catalogue(catalogue, robot, brief, cooling),
        "intervals": intervals,
        "dynamics": dynamics,
    }
    shared |= {} if listed else {"thermal": cooling}
    return run_sweep(robot, listed, brief, axes, Path(out), shared, workers, scheduler, design)


def save_design(design: Design, folder: str | PathLike[str]) -> None:
    """Write `study.toml` with its own copy of the URDF, `design.json`, `bom.csv`, and each task's plan in `task-<n>`.

    Designed motors also get `winding.csv`, and each a DXF of its lamination.
    """
    check_folder(folder := Path(folder))
    for number, plan in enumerate(design.plans, 1):
        plan.save(folder / f"task-{number}")
    motors = design.robot.motors
    built = {name: m for name, m in motors.items() if isinstance(m, GeometryMotor) and name in design.reasons}
    bom = (
        bom_text(motors, design.assessment, design.reasons, drawing_names(built), design.robot.battery)
        if design.assessment
        else None
    )
    write_design(
        folder, system_of(design.robot), [plan.task for plan in design.plans], design_summary(design), bom, built
    )
