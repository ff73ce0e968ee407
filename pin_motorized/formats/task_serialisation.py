"""Converts a task to and from a table of a study file or a saved plan."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..dataclass_tables import Table, build, keys, plain, table, tables
from ..errors import InputError, check_choice, check_type
from ..files import relative_path
from ..motor.thermal import Thermal
from ..planning.custom_terms import Upright
from ..planning.goals import Align, Configuration, Goal, Grasp, Pose, Reach, Together
from ..planning.object_goals import Pick, Place
from ..planning.task import Task, without_code
from ..planning.tool_paths.path_goal import ToolPath
from ..robot.obstacles import OBSTACLE_SHAPES, Obstacle, shape_of
from .robot_serialisation import read_payloads

_GOAL_KINDS: dict[type[Goal], set[str]] = {
    Together: {"together"},
    Pick: {"pick"},
    Place: {"place"},
    ToolPath: {"points"},
    Configuration: {"joints"},
    Pose: {"rpy"},
    Align: {"axis", "direction"},
}
"""The keys that identify each class of goal. A table is of the first class of whose keys it has one, or a `Reach`."""
_RENAMED: dict[type[Goal], tuple[str, str]] = {
    Together: ("goals", "together"),
    Pick: ("name", "pick"),
    Place: ("name", "place"),
}
"""The field of each of these goals that has another key in its table, and that key."""
_GOAL_KEYS = (
    *dict.fromkeys(key for kind in _GOAL_KINDS for key in keys(kind) if key not in ("name", "goals")),
    *(key for _, key in _RENAMED.values()),
)
_TASK_KEYS = tuple(name for name in keys(Task) if name not in ("constraints", "costs"))


def read_obstacles(value: Any, where: str, folder: Path) -> list[Obstacle]:
    """Build obstacles from a list of tables, each by its `shape`. Mesh files are relative to `folder`."""
    known = {"shape", *(name for kind in OBSTACLE_SHAPES.values() for name in keys(kind))}
    obstacles = []
    for number, entry in enumerate(tables(value, where), 1):
        values = table(entry, f"obstacle {number}", sorted(known))
        check_choice(f"shape for obstacle {number}", shape := values.pop("shape", ""), OBSTACLE_SHAPES)
        if isinstance(values.get("file"), str):
            values["file"] = relative_path(folder, values["file"])
        obstacles.append(build(OBSTACLE_SHAPES[shape], values, f"obstacle {number}"))
    return obstacles


def _payload(values: Table, where: str) -> None:
    """If the `payload` in these values is a table or a list of them, build it in place."""
    if isinstance(values.get("payload"), dict | list):
        values["payload"] = read_payloads(values["payload"], f"the payload of {where}")


def _goal(value: Any, where: str, folder: Path) -> Goal:
    """Build a goal from its table, whose keys decide its class. A tool path's file is relative to `folder`."""
    values = table(value, where, _GOAL_KEYS)
    _payload(values, where)
    kind = next((kind for kind, marks in _GOAL_KINDS.items() if marks & set(values)), Reach)
    if kind in _RENAMED:
        values[_RENAMED[kind][0]] = values.pop(_RENAMED[kind][1])
    if kind is Together:
        listed = enumerate(tables(values["goals"], f"together in {where}"), 1)
        values["goals"] = [_goal(entry, f"part {number} of {where}", folder) for number, entry in listed]
    if isinstance(values.get("points"), str):
        values["points"] = relative_path(folder, values["points"])
    if "grasps" in values:
        listed = enumerate(tables(values["grasps"], f"the grasps of {where}"), 1)
        values["grasps"] = [build(Grasp, entry, f"grasp {number} of {where}") for number, entry in listed]
    return build(kind, values, where)


def read_task(value: Any, where: str, obstacles: list[Obstacle], thermal: Any, folder: Path) -> Task:
    """Build a `Task` from its table, which has either a list of `goals` or the keys of a single goal.

    The file's own `obstacles` are added to the task's, and the file's `thermal` table is the default.
    """
    values = table(value, where, dict.fromkeys((*_TASK_KEYS, *_GOAL_KEYS, "upright")))
    own = {name: values.pop(name) for name in _GOAL_KEYS if name in values and name not in _TASK_KEYS}
    if own and "goals" in values:
        raise InputError(f"{where} has both goals and {', '.join(own)}. Move that into one of the goals.")
    if "goals" in values:
        listed = enumerate(tables(values["goals"], f"the goals of {where}"), 1)
        values["goals"] = [_goal(entry, f"goal {number} of {where}", folder) for number, entry in listed]
    else:
        values["goals"] = [_goal(own, where, folder)]
    check_type(f"fastest in {where}", fastest := values.get("fastest", False), bool, "true or false")
    if fastest and values.setdefault("cost", "time") not in ("time", "smooth"):
        raise InputError(f"{where} asks both for the fastest plan and for a cost. Remove one.")
    upright = values.pop("upright", [])
    if isinstance(upright, bool):
        upright = [{}] if upright else []
    entries = upright if isinstance(upright, list) else [upright]
    values["constraints"] = [build(Upright, entry, f"upright of {where}") for entry in entries]
    values["obstacles"] = obstacles + read_obstacles(values.get("obstacles", []), f"the obstacles of {where}", folder)
    values["thermal"] = build(Thermal, values.get("thermal", thermal), "[thermal]")
    _payload(values, where)
    return build(Task, values, where)


def _goal_table(goal: Goal) -> Table:
    """Convert a goal to the table that `_goal` reads."""
    entry: Table = plain(goal)
    if isinstance(goal, Together):
        entry["goals"] = list(map(_goal_table, goal.goals))
    if renamed := _RENAMED.get(type(goal)):
        entry[renamed[1]] = entry.pop(renamed[0])
    if not goal.whole_turns:
        del entry["whole_turns"]
    return entry


def write_task(task: Task) -> Table:
    """Convert a task to the table that `read_task` reads, without its Python costs and constraints."""
    written = plain(without_code(task))
    del written["costs"]
    written["upright"] = written.pop("constraints")
    for entry, obstacle in zip(written["obstacles"], task.obstacles, strict=True):
        entry["shape"] = shape_of(obstacle).kind
    written["goals"] = list(map(_goal_table, task.goals))
    return {name: value for name, value in written.items() if value not in ([], {})}
