"""The public functions that load a robot, or a whole study with its tasks and design brief."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from .catalogue.loader import SHIPPED
from .dataclass_tables import build, keys, table
from .design.brief import Brief
from .files import relative_path
from .formats.study_file import read_study
from .frontend.robot import Robot, as_robot
from .motor.base import Motor
from .motor.thermal import Thermal
from .planning.task import Task
from .robot.battery.pack import Battery
from .robot.obstacles import Obstacle
from .robot.settings import Base, JointSettings, Payloads, ToolVector


@dataclass(frozen=True)
class Study:
    """The contents of a study file: a robot, its tasks and surroundings, and options for planning and design.

    Attributes:
        tasks: the tasks, each with the file's obstacles and thermal settings.
        planner: keyword arguments for `plan`.
        catalogue: what to choose actuators from, if the design names it: a file, "standard", or several of those.
    """

    robot: Robot
    tasks: tuple[Task, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    thermal: Thermal = field(default_factory=Thermal)
    planner: Mapping[str, Any] = field(default_factory=dict)
    brief: Brief = field(default_factory=Brief)
    catalogue: Path | str | tuple[Path | str, ...] | None = None


def load(
    source: str | PathLike[str],
    *,
    end_effector: str | Sequence[str] | None = None,
    motors: Mapping[str, Motor | None] | str | None = None,
    included_motors: Mapping[str, Motor] | None = None,
    payload: Payloads | None = None,
    base: Base | None = None,
    joints: Mapping[str, JointSettings] | None = None,
    start: Mapping[str, float] | None = None,
    rotor_model: str | None = None,
    motor_inertia: str | None = None,
    package_paths: Sequence[str | PathLike[str]] = (),
    xacro_args: Mapping[str, Any] | None = None,
    motor_model: str | None = None,
    soft_limits: bool | None = None,
    srdf: str | PathLike[str] | None = None,
    joint_limits: str | PathLike[str] | None = None,
    controllers: str | PathLike[str] | None = None,
    battery: Battery | None = None,
    drive_efficiency: float | None = None,
    tool_offset: ToolVector | None = None,
    tool_rpy: ToolVector | None = None,
    approach_axis: ToolVector | None = None,
) -> Robot:
    """Load a robot from a URDF, xacro or study file, or by the name "reference" or "example:<name>".

    Arguments override what a study file says.

    Args:
        end_effector: the link that carries the tool, or a list of them. All joints that lead to one of them move.
        payload: kg or a `Payload`; or a list of those, each of which names its tool.
        motors: the motors by joint name, or "fit" for estimates from the URDF's limits.
        included_motors: the motors whose mass the URDF's links already hold, by joint name.
        rotor_model: "armature" or "gyroscopic".
        motor_inertia: "exact", or "paper" for the paper's fixed centre of mass.
        package_paths: more folders in which to search for ROS packages.
        motor_model: "corrected", or "paper" for Lu and Wang's motor, whose heat is understated.
        soft_limits: false to use the whole range between the URDF's hard limits.
        srdf, joint_limits: MoveIt's files, for the link pairs that need no collision check and for joint limits.
        controllers: a YAML file of ros2_controllers, for the base's wheels and limits.
        drive_efficiency: the share of the power that passes each motor's drive, for `plan.power` and the battery.
        tool_offset, tool_rpy: the position in metres and the orientation of the tool's centre on the end effector.
        approach_axis: the direction in the tool's frame along which it moves up to an object. Each of these three
            holds for every tool, or is a mapping by tool.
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
        "soft_limits": soft_limits,
        "srdf": srdf,
        "joint_limits": joint_limits,
        "controllers": controllers,
        "battery": battery,
        "drive_efficiency": drive_efficiency,
        "tool_offset": tool_offset,
        "tool_rpy": tool_rpy,
        "approach_axis": approach_axis,
    }
    return _open(source, changes, end_effector, motors, package_paths, xacro_args).robot


def load_study(
    source: str | PathLike[str],
    *,
    end_effector: str | Sequence[str] | None = None,
    motors: Mapping[str, Motor | None] | str | None = None,
    package_paths: Sequence[str | PathLike[str]] = (),
    xacro_args: Mapping[str, Any] | None = None,
    motor_model: str | None = None,
    soft_limits: bool | None = None,
    srdf: str | PathLike[str] | None = None,
    joint_limits: str | PathLike[str] | None = None,
    controllers: str | PathLike[str] | None = None,
) -> Study:
    """Load a robot with the tasks, obstacles and options of its study file. The arguments are those of `load`."""
    changes: dict[str, Any] = {"motor_model": motor_model, "soft_limits": soft_limits}
    changes |= {"srdf": srdf, "joint_limits": joint_limits, "controllers": controllers}
    return _open(source, changes, end_effector, motors, package_paths, xacro_args)


def _catalogue(folder: Path, name: str) -> Path | str:
    """Resolve a catalogue that a study names: to a path from `folder`, or to the name of a shipped one."""
    return name if name.lower() in SHIPPED and not (folder / name).is_file() else relative_path(folder, name)


def _open(source: Any, changes: Mapping[str, Any], *arguments: Any) -> Study:
    """Read a source into a `Study`, with the `changes` that are not None overriding its robot settings."""
    read = read_study(source, {name: value for name, value in changes.items() if value is not None}, *arguments)
    design = table(read.design, "[design]", (*keys(Brief), "catalogue"))
    if isinstance(design.get("cells"), str):
        design["cells"] = relative_path(Path(source).parent, design["cells"])
    named = design.pop("catalogue", None)
    names = named if isinstance(named, list) else [named]
    resolved = tuple(_catalogue(Path(source).parent, str(name)) for name in names)
    catalogue = None if named is None else resolved if isinstance(named, list) else resolved[0]
    brief = build(Brief, design, "[design]")
    return Study(as_robot(read.system), read.tasks, read.obstacles, read.thermal, read.planner, brief, catalogue)
