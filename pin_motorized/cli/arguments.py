"""Defines the commands of `pin-motorized` and their flags."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from typing import Any, NoReturn

from .. import __version__
from ..catalogue.gear_side import SIDES
from ..catalogue.spreadsheet.electrical_conventions import CONVENTION_PATTERNS
from ..design.brief import OBJECTIVES
from ..design.sizing.rating import DEFAULT_LIFE, DEFAULT_OFFSET, DEFAULT_SAFETY
from ..dynamics.equations_of_motion import BACKENDS
from ..errors import InputError
from ..motor.base import MOTOR_MODELS
from ..planning.task import COSTS
from ..simulation.sensing import NOISES
from . import commands, design_commands, motor_command, simulation_commands


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises `InputError` in place of exiting, and takes negative numbers as values."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)  # a flag added later must not change what one means
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf$)")

    def error(self, message: str) -> NoReturn:
        # Newer Pythons take a flag that follows too few values for one more value.
        short = re.match(r"argument (\S+): invalid \w+ value: '--", message)
        if short and isinstance(count := self._option_string_actions[short[1]].nargs, int):
            message = f"argument {short[1]}: expected {count} arguments"
        raise InputError(f"{message}. See {self.prog} --help.")


def parser() -> argparse.ArgumentParser:
    """Build the parser. Each command stores the function that carries it out as `run`."""
    top = _Parser(
        prog="pin-motorized",
        description="Plan a mobile manipulator's motion under its motors' real limits, and design the motors.",
    )
    top.add_argument("--version", action="version", version=__version__)
    subparsers = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[..., Any], text: str, robot: bool = True) -> Callable[..., Any]:
        """Add a command with the common flags, and those that load a robot. Returns its `add_argument`."""
        sub = subparsers.add_parser(name, help=text, description=text)
        sub.set_defaults(run=run)
        add = sub.add_argument
        if robot:
            add("robot", metavar="ROBOT", help='"reference", "example:NAME", or a URDF, xacro or study file')
            add("--end-effector", metavar="LINK", action="append", help="the link to be moved; repeat it for two arms")
            add("--motors", choices=["fit"], help="estimate a motor for each joint that has none")
            add("--motor-model", choices=MOTOR_MODELS, help="the paper's understates heat; corrected by default")
            add("--package-path", metavar="DIR", action="append", default=[], help="where to look for ROS packages")
            add("--xacro-arg", metavar="NAME=VALUE", action="append", default=[], help="an argument for xacro")
            add("--srdf", metavar="FILE", help="MoveIt's SRDF, for the pairs that it disables")
            add("--joint-limits", metavar="FILE", help="MoveIt's joint_limits.yaml")
            add("--controllers", metavar="FILE", help="the YAML of ros2_controllers, for the base's wheels and limits")
            add("--no-soft-limits", action="store_true", help="use the whole range between the hard limits")
        add("--json", action="store_true", help="print one JSON object")
        add("--notes", action="store_true", help="print every assumption in full, by subject")
        add("--verbose", action="store_true", help="print all tables and notes, and report each solve")
        return add

    def solving(add: Callable[..., Any], several: bool, carried: str | None = None) -> None:
        """Add the flags that state a task. With `several`, each --target is a task of its own."""
        add(
            "--target",
            nargs=3,
            type=float,
            metavar=("X", "Y", "Z"),
            action="append",
            help="in metres, with the floor at Z = 0; "
            + ("each is a task" if several else "several are visited in turn"),
        )
        add("--duration", type=float, metavar="S")
        add("--payload", type=float, metavar="KG", help="at the end effector, until a goal gives another")
        add("--carried", type=float, metavar="KG", nargs=carried, help="in place of a task's heaviest payload")
        add("--slope-deg", type=float, metavar="DEG", help="the floor's inclination; level by default")
        add("--downhill-deg", type=float, metavar="DEG", help="where it falls, from the x axis; 180 by default")
        add("--intervals", type=int, metavar="N", help="of the grid; chosen if not given")
        add("--dynamics", choices=["auto", *BACKENDS], default="auto")

    def rating(add: Callable[..., Any]) -> None:
        """Add the flags that state a rating and the required margins."""
        add(
            "--rated-payload",
            type=float,
            metavar="KG",
            help="that each joint must hold in its worst pose; needs no task",
        )
        add("--rated-speed", type=float, metavar="RAD/S", help="to be reached with it; each joint's limit by default")
        add("--rated-acceleration", type=float, metavar="RAD/S2", help="by default, to that speed in half a second")
        add("--rated-offset", type=float, metavar="M", help=f"of that payload's centre; {DEFAULT_OFFSET:g} by default")
        add("--rated-base-speed", type=float, metavar="M/S", help="with that payload; the base's limit by default")
        add("--rated-base-acceleration", type=float, metavar="M/S2", help="and braking; its limit, or 0.5, by default")
        add("--rated-yaw-rate", type=float, metavar="RAD/S", help="on the spot; the base's limit by default")
        add("--rated-slope-deg", type=float, metavar="DEG", help="on which the rating holds, in the worst heading")
        add("--safety-factor", type=float, metavar="X", help=f"on the rating's loads; {DEFAULT_SAFETY:g} by default")
        add("--life-hours", type=float, metavar="H", help=f"of each gear; {DEFAULT_LIFE:,.0f} with a rating")
        add("--min-margin", type=float, metavar="SHARE", help="that every check must leave, such as 0.1")

    add = command("plan", commands.plan, "plan a motion, verify it, and write its report")
    solving(add, False)
    add("--fastest", action="store_true", help="find the shortest duration")
    add("--cost", choices=COSTS, help='"smooth" is the one to run on a robot; "effort" by default')
    add("--time-limit", type=float, metavar="S", help="for the whole plan; then a free path is returned as it is")
    add("--task", type=int, metavar="N", help="which of a study file's tasks, from 1")
    add("--degree", type=int, help="Gauss points in each interval, 1 to 5")
    add("--tolerance", type=float, help="grid error allowed when the grid is chosen, in m or rad")
    add("--ignore", choices=["floor", "self", "tipping"], action="append", default=[], help="switch a check off")
    add("--sensitivities", action="store_true", help="rank the changes of motors and limits that would help most")
    add("--rate", type=float, metavar="HZ", help="also write joint_trajectory.json for ROS, at this rate")
    add(
        "--out", metavar="DIR", help="where plan.json, trajectory.csv and report.html go; nothing is written without it"
    )

    add = command("trajectory", commands.trajectory, "write a saved plan for ros2_control", robot=False)
    add("folder", metavar="DIR")
    add("--joints", nargs="+", metavar="JOINT", help="those that the controller owns; all of the arm's by default")
    add("--effort", action="store_true", help="add efforts, for a controller with an effort interface")
    add("--rate", type=float, default=100.0, metavar="HZ", help="points a second")
    add(
        "--out", metavar="DIR", help="where arm_trajectory.json and base_trajectory.json go; beside the plan by default"
    )

    command("inspect", commands.inspect, "show how a robot was understood, with every repair and assumption")
    command("init", commands.init, "write a commented study file to start from")(
        "--out", metavar="FILE", help="default: <robot's name>.toml"
    )
    add = command("validate", commands.validate, "cross-check the dynamics")
    add("--seed", type=int, default=0)
    add("--dynamics", choices=["auto", *BACKENDS], default="auto", help="for the planned trajectory")
    add = command("motor", motor_command.motor, "show each motor's values")
    add("--field", action="store_true", help="solve each motor's magnetic field, and show its values too")
    add("--out", metavar="DIR", help="write motors.html, with cross-sections and envelopes")

    add = command(
        "simulate",
        simulation_commands.simulate,
        "track a saved plan in closed loop, and add that to its report",
        robot=False,
    )
    add("folder", metavar="DIR")
    add("--rate", type=float, default=1000.0, metavar="HZ", help="of the controller")
    add("--bandwidth", type=float, metavar="RAD/S")
    add("--noise", nargs="?", const="paper", choices=list(NOISES), help="of the measurements; the paper's if not named")
    add("--seed", type=int, default=0)
    add("--payload", type=float, metavar="KG", help="what the robot really has, where the plan has its first payload")
    add("--carried", type=float, metavar="KG", help="what it really has, where the plan has its heaviest")
    add("--plant", metavar="ROBOT", help="the robot that is really there")
    add("--drive", metavar="JOINT", help="also replay this motor through its current controller")
    add("--contact", action="store_true", help="replay it on real wheels in MuJoCo instead, and write contact.html")
    add("--sag", type=float, metavar="M", help="by which rigid wheels give in that replay; 0.0005 by default")

    add = command("check", design_commands.check, "show every margin of the actuators that a robot has")
    solving(add, True)
    rating(add)
    add("--cost", choices=COSTS, help="of the tasks' plans")
    add("--out", metavar="DIR", help="write check.html")

    for name, run, text in (
        ("design", design_commands.design, "find the motors that a robot should have for its tasks"),
        ("sweep", design_commands.sweep, "make a design, or a plan, for each of several durations, payloads or values"),
    ):
        add = command(name, run, text)
        solving(add, name == "design", "+" if name == "sweep" else None)
        rating(add)
        add("--cost", choices=["smooth"] if name == "design" else COSTS, help="a design takes only smooth")
        add("--objective", choices=OBJECTIVES)
        add("--joints", nargs="+", metavar="JOINT", help="those that get new actuators; all by default")
        add("--unmirrored", dest="mirrored", action="store_false", default=None, help="size each arm by itself")
        add("--preset", choices=["paper"], help="solve the paper's problem")
        add(
            "--gear-ratio",
            nargs=2,
            type=float,
            metavar=("LOW", "HIGH"),
            help="free the gear ratios within these bounds",
        )
        add("--turns", nargs=2, type=int, metavar=("LOW", "HIGH"), help="free the turns on each tooth, to suit the bus")
        add(
            "--catalogue",
            metavar="FILE",
            action="append",
            help='motors, servos, gears, screws or prices, or "standard"; may be repeated',
        )
        add("--wheels", action="store_true", default=None, help="include the driven wheels, and rate the base")
        add("--shift-hours", type=float, metavar="H", help="choose a battery from cells that lasts so long")
        add("--computer-power", type=float, metavar="W", help="that this battery gives all the time, beside the drives")
        add("--cells", metavar="FILE", help="a table of cells for it, in place of the standard one")
        add("--max-parts", type=int, metavar="N", help="the most different actuators from the catalogue")
        add("--bus-voltage", type=float, metavar="V", help="for the catalogue's motors")
        add("--max-current", type=float, metavar="A", help="the most peak amperes that their drives give")
        add(
            "--housing-allowance", type=float, metavar="SHARE", help="of a frameless part's mass, added for its housing"
        )
        add("--belt-lead", type=float, metavar="M", help="a turn, for sliding joints that get a belt and no screw")
        add("--ratings-at", choices=SIDES, help="where a catalogue's torques hold, if its rows do not tell")
        add("--torque-constant-at", choices=SIDES, help="likewise for its torque constants")
        for key, choices in CONVENTION_PATTERNS.items():
            add(f"--{key.replace('_', '-')}", choices=list(choices), help="for a catalogue that does not tell")
        add("--out", metavar="DIR", required=name == "sweep", help="where the results go")
    add("--durations", nargs="+", type=float, metavar="S")
    add("--payloads", nargs="+", type=float, metavar="KG")
    add(
        "--vary",
        nargs="+",
        action="append",
        metavar=("NAME", "VALUE"),
        help="a value of the robot, such as elbow.gear_ratio 50 80 120; may be repeated",
    )
    add("--no-design", action="store_true", help="only plan each point, with the motors that the robot has")
    add("--workers", type=int, help="local processes; by default, as many as the cores and the memory allow")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")

    add = command(
        "export", simulation_commands.export, "write the motorized robot as URDF, or as MJCF with its armature"
    )
    add("--out", metavar="FILE", required=True, help="ending in .urdf, or .xml for MJCF")
    add("--wheels", action="store_true", help="in MJCF, stand a free base on its wheels and casters, on a floor")
    add = command("view", commands.view, "play a saved plan in live meshcat", robot=False)
    add("folder", metavar="DIR")
    add("--port", type=int, default=0, help="on 127.0.0.1; a free one by default")
    add("--open", action="store_true", help="open it in a browser")
    add = command(
        "build-casadi", commands.build_casadi, "build pinocchio.casadi and add it to this environment", robot=False
    )
    add("--jobs", type=int, help="compilers at once; each needs up to 5 GB")
    add("--cached-only", action="store_true", help="only install a build that the cache has")
    return top
