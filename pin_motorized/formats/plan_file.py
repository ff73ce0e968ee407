"""Saves and loads plans: `plan.json` to load one again, and `trajectory.csv` for other programs."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from ..dataclass_tables import Table, csv_text
from ..errors import Array, InputError
from ..files import check_writable, write_atomic
from ..planning.collocation import MAX_DEGREE
from ..planning.query import Query
from ..planning.task import Task
from ..planning.trajectory import Trajectory
from ..robot.robot_system import RobotSystem
from ..robot.settings import NO_WHEELS
from .robot_serialisation import read_settings, write_settings
from .task_serialisation import read_task, write_task
from .versions import Format

_MAX_BYTES = 512 * 2**20
FIGURES = ("objective", "goal_error", "grid_error", "solve_seconds")
"""The numeric fields of a plan that are stored and read back, not recomputed."""


def _from_format_1(record: Table) -> Table:
    """Upgrade a saved plan from format 1 to 2, and add a note on what was not checked for it.

    Such a plan used the paper's motor model, zero-order-hold inputs, and no soft limits or stage. Its motors replaced
    every effort limit.
    """
    settings = record["robot"]["settings"]
    settings["robot"] |= {"motor_model": "paper", "soft_limits": False}
    settings["base"]["virtual_joints"] = True
    for joint in settings.get("joints", {}).values():
        joint["effort_limits_motor"] = False
    record["inputs"] = "held"
    record["notes"].append(
        "The release that verified this plan did not check soft limits, acceleration limits, a stage's travel, rotors "
        "in transmissions, shapes on the world, or every part of a mesh. Plan it again before you run it."
    )
    return record


def _from_format_2(record: Table) -> Table:
    """Upgrade a saved plan from format 2 to 3, marking its losses as "rounded" and its wheels as not modelled.

    In such a plan, friction vanished at low speed, datasheet motors had only copper loss, and the base was three ideal
    forces.
    """
    record["robot"]["settings"]["base"]["layout"] = NO_WHEELS
    return {**record, "losses": "rounded"}


FORMAT = Format([_from_format_1, _from_format_2])


def write_plan(folder: Path, summary: Table, system: RobotSystem, task: Task, motion: Trajectory, rows: Array) -> None:
    """Write `plan.json`, with the summary, robot, task and trajectory, and `trajectory.csv` into the folder.

    `rows` are those of the CSV: time, positions, velocities and inputs.
    """
    record = {
        **summary,
        "robot": {"source": system.source, "urdf": system.urdf, "settings": write_settings(system)},
        "task": write_task(task),
        "trajectory": {
            "joints": system.input_names,
            **{
                name: getattr(motion, "z" if name == "q" else name).tolist()
                for name in ("t", "q", "v", "a", "u", "legs")
            },
        },
    }
    header = [
        "t",
        *(f"{kind}.{name}" for kind in "qv" for name in system.joint_names),
        *(f"u.{name}" for name in system.input_names),
    ]
    files = {"plan.json": json.dumps(FORMAT.stamped(record)), "trajectory.csv": csv_text(header, rows.tolist())}
    for name in files:
        check_writable(folder / name)
    for name, text in files.items():
        write_atomic(folder / name, text)


def read_plan(path: Path) -> tuple[RobotSystem, Task, Trajectory, Table]:
    """Load a `plan.json`, or its folder, as the robot, the task, the trajectory and a table of the other fields."""
    if path.is_dir():
        if not (path / "plan.json").exists():
            raise InputError(f"{path} holds no plan.json. Give the folder that `plan --out` wrote.")
        path = path / "plan.json"
    record = FORMAT.read_json(path, _MAX_BYTES)
    try:
        return _from_record(FORMAT.upgraded(record))
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")[:300]
        raise InputError(f"{path} is damaged ({cause}). Plan it again.") from None


def _from_record(record: Table) -> tuple[RobotSystem, Task, Trajectory, Table]:
    """Build what `read_plan` returns from an upgraded JSON record. Inconsistent arrays raise `ValueError`."""
    stored, motion = record["robot"], record["trajectory"]
    system = RobotSystem(str(stored["urdf"]), str(stored["source"]), read_settings(stored["settings"]))
    task = read_task(record["task"], "its task", [], {}, Path())
    arrays = [np.array(motion[name], dtype=float) for name in "tqvau"]
    t, z, v, a, u = arrays
    legs, n = np.array(motion["legs"], dtype=np.intp), len(system.input_names)
    count, degree = len(legs), a.shape[1]
    shapes = [(count + 1,), (count + 1, n), (count + 1, n), (count, degree, n), (count, n)]
    if (
        [array.shape for array in arrays] != shapes
        or tuple(motion["joints"]) != system.input_names
        or not 0 < degree <= MAX_DEGREE
    ):
        raise ValueError("its arrays do not fit the robot")
    continuous, leg_count = record["inputs"] == "continuous", len(Query(system, task).legs)
    if record["inputs"] != "held" and not (continuous and degree == 2):
        raise ValueError("its inputs are neither held nor continuous")
    ordered = t[0] == 0 and (np.diff(t) > 0).all() and (np.diff(legs) >= 0).all() and set(legs) == set(range(leg_count))
    if not ordered or not all((np.abs(array) < 1e12).all() for array in arrays):
        raise ValueError("its times or values are impossible")
    if record["losses"] not in ("exact", "rounded"):
        raise ValueError("its losses are neither exact nor rounded")
    numbers: Table = {name: float(record[name]) for name in FIGURES}
    texts: Table = {name: str(record[name]) for name in ("dynamics", "solver", "losses")}
    return (
        system,
        task,
        Trajectory(t, z, v, a, u, legs, continuous),
        {**numbers, **texts, "notes": tuple(map(str, record["notes"]))},
    )
