"""Reads and writes study files: a robot with its motors, tasks and design brief, in TOML."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..dataclass_tables import Table, build, keys, table, tables
from ..errors import InputError, check_type, unknown_name
from ..files import read_text, relative_path
from ..motor.geometry import GeometryMotor
from ..motor.thermal import Thermal
from ..planning.task import Task
from ..robot.obstacles import Obstacle, Points
from ..robot.robot_system import RobotSystem, description_of
from ..robot.settings import Base, JointSettings, Payload
from ..robot.structure.base_link import find_mounting
from ..robot.urdf.moveit import disabled_pairs, joint_limits
from ..robot.urdf.packages import example_file
from ..robot.urdf.xacro_loader import read_urdf
from .controllers.stated_base import with_controllers
from .robot_serialisation import ROBOT_KEYS, SECTIONS, motor_kind, motor_tables, read_settings, write_settings
from .task_serialisation import read_obstacles, read_task, write_task
from .versions import Format

_MAX_BYTES, _MOST_INLINE_POINTS = 4 * 2**20, 20_000
_SECTIONS = ("format", *SECTIONS, "thermal", "obstacles", "tasks", "planner", "design")
_PASTED_SPACES = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\xa0""")
"""Matches no-break spaces, which come with text copied from a page; and quoted strings, so that those keep theirs."""
_FILE_KEYS = ("urdf", "package_paths", "xacro_args", "motors", "srdf", "joint_limits", "controllers")
"""The keys of `[robot]` that say how to load the robot, and are handled before the rest is read as `Settings`."""


def _from_format_1(sections: Table) -> Table:
    """Upgrade a study from format 1 to 2, by marking it as older.

    Its keys mean the same, but it was written for the paper's motor model, so it gets a note unless it names a model.
    """
    return {**sections, "older": True}


FORMAT = Format([_from_format_1])


class StudyContents(NamedTuple):
    """What a study file holds. It is like the public `Study`, but `design` is the unparsed table `[design]`."""

    system: RobotSystem
    tasks: tuple[Task, ...]
    obstacles: tuple[Obstacle, ...]
    thermal: Thermal
    planner: Table
    design: Any


def shipped(name: str) -> Path:
    """The path of a file in the `urdf` folder, which lies in the installed package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    return (package / "urdf" if (package / "urdf").is_dir() else package.parent / "urdf") / name


def is_study(source: str | PathLike[str]) -> bool:
    """Whether the path names a study file, by its suffix `.toml`."""
    return Path(source).suffix.lower() == ".toml"


def read_study(
    source: Any,
    changes: Table,
    end_effector: str | Sequence[str] | None,
    motors: Any,
    package_paths: Sequence[Any],
    xacro_args: Mapping[str, Any] | None,
) -> StudyContents:
    """Load a study from a TOML file; or one with only a robot, from a URDF, "reference" or "example:<name>".

    The other arguments override the file. `changes` has fields of `Settings`, and the paths `srdf`, `joint_limits`
    and `controllers`.
    """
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
    """Parse a study's TOML text into its sections, upgraded to the newest format. `name` is for error messages."""
    try:
        sections = table(tomllib.loads(_PASTED_SPACES.sub(lambda found: found[1] or " ", text)), name, _SECTIONS)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " In a Windows path, use / or single quotes." if re.search(r'"[^"\n]*\\', text) else ""
        raise InputError(f"{name} is not valid TOML: {str(error)[:200]}. Mend it there.{hint}") from None
    FORMAT.check(sections, name)
    return FORMAT.upgraded(sections)


def assemble(
    sections: Table,
    folder: Path,
    end_effector: str | Sequence[str] | None = None,
    motors: Any = None,
    package_paths: Sequence[Path] = (),
    xacro_args: Mapping[str, Any] | None = None,
    changes: Table | None = None,
    urdf_text: str | None = None,
) -> StudyContents:
    """Build the robot, tasks, obstacles and cooling conditions from a study's parsed sections.

    Paths are relative to `folder`. `urdf_text` is used instead of reading the URDF file that the sections name.
    """
    options = table(sections.get("robot", {}), "[robot]", (*_FILE_KEYS, *ROBOT_KEYS))
    name, paths, arguments, fit, *files = (options.pop(key, None) for key in _FILE_KEYS)
    changes, notes = dict(changes or {}), list[str]()
    srdf, limits, controllers = (
        _option_path(key, changes.pop(key, None), folder, named)
        for key, named in zip(_FILE_KEYS[4:], files, strict=True)
    )
    check_type("urdf under [robot]", name, str, 'the path of a URDF or xacro file, or "reference"')
    check_type("package_paths", paths or [], list, "a list of folders")
    sections = {
        **sections,
        "robot": options | ({"end_effector": end_effector} if end_effector not in (None, "") else {}),
    }
    inherited: set[str] = set()
    if name.lower() == "reference":
        own = parse(read_text(shipped("reference.toml")), "reference.toml")
        inherited = set(own["start"]) - set(table(sections.get("start", {}), "[start]"))
        sections, path = _over_reference(own, sections), shipped("reference.urdf")
    else:
        path = example_file(name[8:].strip()) if name.lower().startswith("example:") else relative_path(folder, name)
    searched = [*package_paths, *(relative_path(folder, str(entry)) for entry in paths or ())]
    arguments = {**table(arguments or {}, "xacro_args"), **(xacro_args or {})}
    if urdf_text is None:
        if not path.exists():
            siblings = [
                item.name for item in path.parent.glob("*") if item.suffix.lower() in (".urdf", ".xacro", ".toml")
            ]
            raise unknown_name("robot file", path.name, ["reference", *siblings], str(path.parent.absolute()))
        urdf_text = read_urdf(path, searched, arguments, notes)
    settings = read_settings(sections)
    if sections.get("older") and "motor_model" not in {**options, **changes}:
        settings = replace(settings, from_older_study=True)
    given, description = _changed(settings, changes), description_of(urdf_text, path.name)
    if srdf:
        pairs = disabled_pairs(read_urdf(srdf, searched, arguments, []), srdf.name, description.links, notes)
        given = replace(given, ignore_collisions=(*given.ignore_collisions, *pairs))
    if controllers:
        given = replace(given, base=with_controllers(controllers, description, given, notes))
    if limits:
        virtual = find_mounting(description, given.base).virtual
        movable = {name: joint for name, joint in description.joints.items() if joint.movable and joint not in virtual}
        given = replace(
            given, joints=_with_file_limits(given.joints, joint_limits(limits, movable, given.soft_limits, notes))
        )
    system = RobotSystem(urdf_text, path.name, replace(given, start={}, file_notes=tuple(notes)))
    if sections.get("older") and settings.base.floor_height is not None:
        system = _without_copied_efforts(system, set(settings.joints) - set(changes.get("joints", ())))
    start = {
        joint: value for joint, value in settings.start.items() if joint not in inherited or joint in system.input_names
    }
    system = system.with_start({**start, **changes.get("start", {})})
    for more in (fit, motors):
        system = system if more is None else system.with_motors(more.lower() if isinstance(more, str) else more)

    obstacles, thermal = read_obstacles(sections.get("obstacles", []), "obstacles", folder), sections.get("thermal", {})
    tasks = [
        read_task(entry, f"task {number}", obstacles, thermal, folder)
        for number, entry in enumerate(tables(sections.get("tasks", []), "tasks"), 1)
    ]
    names = [each.name for listed in (obstacles, *(task.obstacles for task in tasks)) for each in listed]
    system.check_ignored(system.settings.ignore_collisions, names)
    planner = table(sections.get("planner", {}), "[planner]", ("intervals", "degree", "tolerance", "time_limit"))
    cooling = build(Thermal, thermal, "[thermal]")
    return StudyContents(system, tuple(tasks), tuple(obstacles), cooling, planner, sections.get("design", {}))


def _option_path(key: str, argument: Any, folder: Path, named: Any) -> Path | None:
    """The path for the option `key`: the caller's `argument`, else the study's value relative to `folder`; or None."""
    check_type(key, named if argument is None else argument, str | PathLike | None, "the path of a file")
    return relative_path(Path(), os.fspath(argument)) if argument else relative_path(folder, named) if named else None


def _with_file_limits(own: Mapping[str, JointSettings], limits: Mapping[str, Table]) -> dict[str, JointSettings]:
    """The user's joint settings, with the values that they leave unset filled in from a joint limits file."""
    joints = dict(own)
    for name, values in limits.items():
        joint = joints.get(name, JointSettings())
        joints[name] = replace(joint, **{key: value for key, value in values.items() if getattr(joint, key) is None})
    return joints


def _without_copied_efforts(system: RobotSystem, names: set[str]) -> RobotSystem:
    """Stop the effort limits that a format 1 study merely copied from the URDF from limiting these joints' motors.

    In that format, `init` and `design` wrote the floor's height, and each joint's effort and velocity from the URDF.
    Such an effort is not the user's own, unless it was changed.
    """
    joints = dict(system.settings.joints)
    for name in names & system.structure.mounts.keys():
        stated = system.structure.mounts[name][2].effort
        if joints[name].velocity and (joints[name].effort == stated or not stated > 0):
            joints[name] = replace(joints[name], effort_limits_motor=False)
    return system.changed(joints=joints)


def _changed(settings: Any, changes: Table) -> Any:
    """Apply `changes` to the settings. Joints, included motors and the base are merged, and other values replaced."""
    merged = dict(changes)
    for name in ("joints", "included_motors"):
        if isinstance(changes.get(name), Mapping):
            merged[name] = {**getattr(settings, name), **changes[name]}
    if isinstance(base := changes.get("base"), Base):
        merged["base"] = replace(
            settings.base, **{name: value for name, value in vars(base).items() if value is not None}
        )
    return replace(settings, **merged)


def _over_reference(own: Table, given: Table) -> Table:
    """Merge the user's sections, `given`, over the reference robot's. A datasheet motor replaces a motor whole."""
    del own["robot"]["urdf"]
    merged = {**given, "motors": motor_tables(own["motors"], "motors")}
    for name, known in (("robot", None), ("base", keys(Base)), ("payload", keys(Payload)), ("start", None)):
        if name != "payload" or not isinstance(given.get(name), list):
            merged[name] = {**own[name], **table(given.get(name, {}), f"[{name}]", known)}
    for joint, values in motor_tables(given.get("motors", {}), "motors").items():
        if joint not in merged["motors"]:
            raise unknown_name("joint", joint, merged["motors"], "the reference robot")
        replaces = motor_kind(values) not in (None, GeometryMotor)
        merged["motors"][joint] = values if replaces else {**merged["motors"][joint], **values}
    return merged


def check_fits_study(tasks: Sequence[Task]) -> None:
    """Raise an `InputError` if these tasks have more points of clouds in arrays than a study file can hold."""
    clouds = (each for task in tasks for each in task.obstacles if isinstance(each, Points) and not each.file)
    if (count := sum(len(np.asarray(cloud.points)) for cloud in clouds)) > _MOST_INLINE_POINTS:
        raise InputError(
            f"a design is kept as a study file, which holds {_MOST_INLINE_POINTS:,} points of clouds, not {count:,}. "
            "Save the cloud, as numpy.savetxt does, and give its file."
        )


def study_text(system: RobotSystem, tasks: Sequence[Task], urdf: str, design: Table | None = None) -> str:
    """The TOML text of a study with this robot, these tasks and this `[design]` table, naming the file `urdf`."""
    import tomli_w

    sections = write_settings(system)
    for name, entry in sections["joints"].items():
        # An effort that does not limit the motor would have no effect, even if the user edited it.
        if name in system.motors and entry.pop("effort_limits_motor", True) is False:
            del entry["effort"]
    sections["robot"] = {"urdf": urdf, **sections["robot"]}
    sections |= {"design": design} if design else {}
    return tomli_w.dumps(FORMAT.stamped({**sections, "tasks": [write_task(task) for task in tasks]}))


def through_study_file(system: RobotSystem, tasks: Sequence[Task]) -> tuple[RobotSystem, list[Task]]:
    """Write the robot and tasks to a study's text and read them back, to get exactly what a saved file would give.

    The tasks keep their Python costs and constraints, which no file can hold.
    """
    study = assemble(
        parse(study_text(system, tasks, system.source), "the design's study"), Path(), urdf_text=system.urdf
    )
    pairs = zip(study.tasks, tasks, strict=True)
    return study.system, [replace(read, costs=task.costs, constraints=task.constraints) for read, task in pairs]
