"""Study files: a robot with its motors, tasks and design brief, in TOML."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from .design.brief import Brief
from .errors import InputError, unknown_name
from .files import read_text
from .motor.base import Motor
from .motor.thermal import Thermal
from .planning.records import read_obstacles, read_task, write_task
from .planning.task import Task
from .records import Table, build, check_format, keys, table, tables
from .robot.obstacles import Obstacle
from .robot.packages import example_file
from .robot.reading import read_urdf
from .robot.records import ROBOT_KEYS, SECTIONS, is_geometric, motor_tables, read_settings, write_settings
from .robot.robot import Robot
from .robot.settings import Base, JointSettings, Payload, check_type

FORMAT = 2
_MAX_BYTES = 4 * 2**20
_SECTIONS = ("format", *SECTIONS, "thermal", "obstacles", "tasks", "planner", "design")
_PASTED_SPACES = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\xa0""")
"""No-break spaces outside quotes, which come with text copied from a page."""
_FILE_KEYS = ("urdf", "package_paths", "xacro_args", "motors")


@dataclass(frozen=True)
class Study:
    """Attributes:
    tasks: each with the file's obstacles and thermal settings.
    planner: keyword arguments for `plan`.
    catalogue: the CSV to choose motors from, if the design names one.
    """

    robot: Robot
    tasks: tuple[Task, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    thermal: Thermal = field(default_factory=Thermal)
    planner: Mapping[str, Any] = field(default_factory=dict)
    brief: Brief = field(default_factory=Brief)
    catalogue: Path | None = None


def shipped(name: str) -> Path:
    """A file of the `urdf` folder, which lies in the package when installed and beside it in a checkout."""
    package = Path(__file__).parent
    return (package / "urdf" if (package / "urdf").is_dir() else package.parent / "urdf") / name


def load(
    source: str | PathLike[str],
    *,
    end_effector: str | None = None,
    motors: Mapping[str, Motor | None] | str | None = None,
    included_motors: Mapping[str, Motor] | None = None,
    payload: Payload | float | None = None,
    base: Base | None = None,
    joints: Mapping[str, JointSettings] | None = None,
    start: Mapping[str, float] | None = None,
    rotor_model: str | None = None,
    motor_inertia: str | None = None,
    package_paths: Sequence[str | PathLike[str]] = (),
    xacro_args: Mapping[str, str] | None = None,
    motor_model: str | None = None,
) -> Robot:
    """Load "reference", "example:<name>", or a URDF, xacro or study file. Arguments go before what a study file says.

    Args:
        motors: by joint name, or "fit" for estimates from the URDF's limits.
        included_motors: those whose mass the URDF's links already hold.
        rotor_model: "armature" or "gyroscopic".
        motor_inertia: "exact", or "paper" for the paper's fixed centre of mass.
        package_paths: more places to look for ROS packages.
        motor_model: "corrected", or "paper" for Lu and Wang's motor, whose heat is understated.
    """
    changes = {
        "included_motors": included_motors,
        "payload": payload,
        "base": base,
        "joints": joints,
        "start": start,
        "rotor_model": rotor_model,
        "motor_inertia": motor_inertia,
        "motor_model": motor_model,
    }
    given = {name: value for name, value in changes.items() if value is not None}
    return _open(source, end_effector, motors, package_paths, xacro_args, given).robot


def load_study(
    source: str | PathLike[str],
    *,
    end_effector: str | None = None,
    motors: Mapping[str, Motor | None] | str | None = None,
    package_paths: Sequence[str | PathLike[str]] = (),
    xacro_args: Mapping[str, str] | None = None,
    motor_model: str | None = None,
) -> Study:
    """Like `load`, with the tasks and everything else that a study file holds."""
    changes = {} if motor_model is None else {"motor_model": motor_model}
    return _open(source, end_effector, motors, package_paths, xacro_args, changes)


def is_study(source: str | PathLike[str]) -> bool:
    return Path(source).suffix.lower() == ".toml"


def _open(
    source: Any,
    end_effector: str | None,
    motors: Any,
    package_paths: Sequence[Any],
    xacro_args: Mapping[str, str] | None,
    changes: Table,
) -> Study:
    check_type("the robot", source, str | PathLike, 'a path, "reference" or "example:<name>"')
    if is_study(source):
        sections, folder = parse(read_text(Path(source), _MAX_BYTES), Path(source).name), Path(source).parent
    else:
        sections, folder = {"robot": {"urdf": os.fspath(source)}}, Path()
    given = [package_paths] if isinstance(package_paths, str | PathLike) else package_paths
    return assemble(
        sections, folder, end_effector, motors, [Path(path) for path in given], dict(xacro_args or {}), changes
    )


def parse(text: str, name: str) -> Table:
    try:
        sections = table(tomllib.loads(_PASTED_SPACES.sub(lambda found: found[1] or " ", text)), name, _SECTIONS)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " In a Windows path, use / or single quotes." if re.search(r'"[^"\n]*\\', text) else ""
        raise InputError(f"{name} is not valid TOML: {str(error)[:200]}. Mend it there.{hint}") from None
    check_format(sections, FORMAT, name)
    return sections


def assemble(
    sections: Table,
    folder: Path,
    end_effector: str | None = None,
    motors: Any = None,
    package_paths: Sequence[Path] = (),
    xacro_args: Mapping[str, str] | None = None,
    changes: Table | None = None,
    urdf_text: str | None = None,
) -> Study:
    """A study from its parsed sections. `urdf_text` stands in for the file that they name."""
    options = table(sections.get("robot", {}), "[robot]", (*_FILE_KEYS, *ROBOT_KEYS))
    name, paths, arguments, fit = (options.pop(key, None) for key in _FILE_KEYS)
    check_type("urdf under [robot]", name, str, 'the path of a URDF or xacro file, or "reference"')
    check_type("package_paths", paths or [], list, "a list of folders")
    sections = {**sections, "robot": options | ({"end_effector": end_effector} if end_effector else {})}
    inherited: set[str] = set()
    if name.lower() == "reference":
        own = parse(read_text(shipped("reference.toml")), "reference.toml")
        inherited = set(own["start"]) - set(table(sections.get("start", {}), "[start]"))
        sections, path = _over(own, sections), shipped("reference.urdf")
    else:
        path = example_file(name[8:].strip()) if name.lower().startswith("example:") else _path(folder, name)
    if urdf_text is None:
        if not path.exists():
            siblings = [
                item.name for item in path.parent.glob("*") if item.suffix.lower() in (".urdf", ".xacro", ".toml")
            ]
            raise unknown_name("robot file", path.name, ["reference", *siblings], str(path.parent.absolute()))
        arguments = {
            key: str(value).lower() if isinstance(value, bool) else str(value)
            for key, value in table(arguments or {}, "xacro_args").items()
        }
        searched = [*package_paths, *(_path(folder, str(entry)) for entry in paths or ())]
        urdf_text = read_urdf(path, searched, {**arguments, **(xacro_args or {})})
    settings = read_settings(sections)
    if sections.get("format") == 1 and "motor_model" not in {**options, **(changes or {})}:
        settings = replace(settings, from_older_study=True)
    robot = Robot(urdf_text, path.name, replace(_changed(settings, changes or {}), start={}))
    start = {
        joint: value for joint, value in settings.start.items() if joint not in inherited or joint in robot.input_names
    }
    robot = robot.with_start({**start, **(changes or {}).get("start", {})})
    for more in (fit, motors):
        robot = robot if more is None else robot.with_motors(more.lower() if isinstance(more, str) else more)

    obstacles, thermal = read_obstacles(sections.get("obstacles", []), "obstacles"), sections.get("thermal", {})
    tasks = [
        read_task(entry, f"task {number}", obstacles, thermal)
        for number, entry in enumerate(tables(sections.get("tasks", []), "tasks"), 1)
    ]
    design = table(sections.get("design", {}), "[design]", (*keys(Brief), "catalogue"))
    catalogue = design.pop("catalogue", None)
    return Study(
        robot,
        tuple(tasks),
        tuple(obstacles),
        build(Thermal, thermal, "[thermal]"),
        table(sections.get("planner", {}), "[planner]", ("intervals", "degree", "tolerance")),
        build(Brief, design, "[design]"),
        None if catalogue is None else _path(folder, str(catalogue)),
    )


def _path(folder: Path, text: str) -> Path:
    if "\0" in text:
        raise InputError(f"the path {text!r} holds a null character. Remove it.")
    path = folder / os.path.expanduser(text)
    return path if os.path.exists(path) else folder / os.path.expanduser(text.strip().replace("\\", "/"))


def _changed(settings: Any, changes: Table) -> Any:
    """Mappings and the base are merged, and other values replaced."""
    merged = dict(changes)
    for name in ("joints", "included_motors"):
        if isinstance(changes.get(name), Mapping):
            merged[name] = {**getattr(settings, name), **changes[name]}
    if isinstance(base := changes.get("base"), Base):
        merged["base"] = replace(
            settings.base, **{name: value for name, value in vars(base).items() if value is not None}
        )
    return replace(settings, **merged)


def _over(own: Table, given: Table) -> Table:
    """The user's sections on top of the reference robot's. A datasheet motor replaces its motor whole."""
    del own["robot"]["urdf"]
    merged = {**given, "motors": motor_tables(own["motors"], "motors")}
    for name, known in (("robot", None), ("base", keys(Base)), ("payload", keys(Payload)), ("start", None)):
        merged[name] = {**own[name], **table(given.get(name, {}), f"[{name}]", known)}
    for joint, values in motor_tables(given.get("motors", {}), "motors").items():
        if joint not in merged["motors"]:
            raise unknown_name("joint", joint, merged["motors"], "the reference robot")
        replaces = not is_geometric(values) and not {"torque_constant", "kv"}.isdisjoint(values)
        merged["motors"][joint] = values if replaces else {**merged["motors"][joint], **values}
    return merged


def study_text(robot: Robot, tasks: Sequence[Task], urdf: str) -> str:
    import tomli_w

    sections = write_settings(robot)
    sections["robot"] = {"urdf": urdf, **sections["robot"]}
    return tomli_w.dumps({"format": FORMAT, **sections, "tasks": [write_task(task) for task in tasks]})
