"""Plans on disk: `plan.json` to load one again, and `trajectory.csv` for other programs."""

from __future__ import annotations

import json
from os import PathLike
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import check_writable, write_atomic
from ..motor.paper import UNDERSTATED
from ..records import Table, csv_text, plain, read_json
from ..robot.records import read_settings, write_settings
from ..robot.robot import Robot
from .collocation import MAX_DEGREE
from .plan import Plan
from .records import read_task, write_task
from .trajectory import Trajectory

FORMAT = 2
_MAX_BYTES = 512 * 2**20
_NUMBERS = ("objective", "goal_error", "grid_error", "solve_seconds")


def summary(plan: Plan) -> Table:
    """What `plan --json` prints."""
    names = ("status", "duration", *_NUMBERS, "paper_effort", "energy", "dynamics", "solver", "intervals", "degree")
    return dict(plain({name: getattr(plan, name) for name in (*names, "arrival_times", "motors", "notes")}))


def save_plan(plan: Plan, folder: Path) -> None:
    robot, motion = plan.robot, plan._trajectory
    record = {
        "format": FORMAT,
        **summary(plan),
        "robot": {"source": robot._source, "urdf": robot._urdf, "settings": write_settings(robot)},
        "task": write_task(plan.task),
        "trajectory": {
            "joints": robot.input_names,
            **{
                name: getattr(motion, "z" if name == "q" else name).tolist()
                for name in ("t", "q", "v", "a", "u", "legs")
            },
        },
    }
    header = [
        "t",
        *(f"{kind}.{name}" for kind in "qv" for name in robot.joint_names),
        *(f"u.{name}" for name in robot.input_names),
    ]
    rows = np.c_[plan.t, plan.q, plan.v, np.r_[plan.u, plan.sample([plan.duration]).u]]
    files = {"plan.json": json.dumps(record), "trajectory.csv": csv_text(header, rows.tolist())}
    for name in files:
        check_writable(folder / name)
    for name, text in files.items():
        write_atomic(folder / name, text)


def load_plan(path: str | PathLike[str]) -> Plan:
    """A saved plan, from its folder or its `plan.json`.

    It needs no other file but the robot's meshes, for the picture.
    """
    path = Path(path)
    if path.is_dir():
        if not (path / "plan.json").exists():
            raise InputError(f"{path} holds no plan.json. Give the folder that `plan --out` wrote.")
        path = path / "plan.json"
    record = read_json(path, FORMAT, _MAX_BYTES)
    try:
        return _from_record(_from_format_1(record) if record["format"] == 1 else record)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")[:300]
        raise InputError(f"{path} is damaged ({cause}). Plan it again.") from None


def _from_format_1(record: Table) -> Table:
    """It was planned with the paper's motors, and those replaced every effort limit."""
    settings = record["robot"]["settings"]
    settings["robot"]["motor_model"] = "paper"
    for joint in settings.get("joints", {}).values():
        joint["effort_limits_motor"] = False
    if settings.get("motors"):
        record["notes"].append(UNDERSTATED)
    return record


def _from_record(record: Table) -> Plan:
    stored, motion = record["robot"], record["trajectory"]
    robot = Robot(str(stored["urdf"]), str(stored["source"]), read_settings(stored["settings"]))
    task = read_task(record["task"], "its task", [], {})
    t, z, v, a, u = arrays = [np.array(motion[name], dtype=float) for name in "tqvau"]
    legs, n = np.array(motion["legs"], dtype=np.intp), len(robot.input_names)
    count, degree = len(legs), a.shape[1]
    shapes = [(count + 1,), (count + 1, n), (count + 1, n), (count, degree, n), (count, n)]
    if (
        [array.shape for array in arrays] != shapes
        or tuple(motion["joints"]) != robot.input_names
        or not 0 < degree <= MAX_DEGREE
    ):
        raise ValueError("its arrays do not fit the robot")
    ordered = (
        t[0] == 0 and (np.diff(t) > 0).all() and (np.diff(legs) >= 0).all() and set(legs) == set(range(len(task.goals)))
    )
    if not ordered or not all((np.abs(array) < 1e12).all() for array in arrays):
        raise ValueError("its times or values are impossible")
    numbers: Table = {name: float(record[name]) for name in _NUMBERS}
    texts: Table = {name: str(record[name]) for name in ("dynamics", "solver")}
    return Plan(
        robot, task, Trajectory(t, z, v, a, u, legs), **numbers, **texts, notes=tuple(map(str, record["notes"]))
    )
