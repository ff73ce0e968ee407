"""The commands that work on one robot or one plan. Each takes the parsed flags and returns what to print."""

from __future__ import annotations

import json
import logging
import os
import re
from argparse import Namespace
from pathlib import Path

from ..dataclass_tables import Table, plain
from ..errors import InputError, NoSolutionError, check_count, check_number
from ..files import check_writable, write_atomic
from ..formats.ros_messages import joints_of_arm, moves_of
from ..formats.study_file import is_study
from ..formats.study_template import study_template
from ..frontend import planner
from ..frontend.plan import Plan, contents, load_plan, plan_summary
from ..frontend.robot import system_of
from ..planning.gripper_motion import gripper_moves
from ..planning.initial_guess.random_targets import reachable_goals
from ..report import margin_views, motor_views, output, plan_views, summary
from ..report.battery.power_views import power_table
from ..report.html_page import Listing
from ..report.note_groups import grouped
from ..report.sensitivity_views import sensitivity_record, sensitivity_section
from ..report.wheels import layout_views, wheel_views
from ..robot.motor_notes import ROUNDED_LOSSES
from ..validation import checks
from .printing import Result
from .study_arguments import notes_on_failure, open_study, output_folder, tasks_from, tell, xacro_arguments

log = logging.getLogger("pin_motorized")


def plan(arguments: Namespace) -> Result:
    """Plan one task, and write the plan and its report if --out is given."""
    if arguments.fastest and arguments.duration is not None:
        raise InputError("--duration and --fastest exclude each other. Give one.")
    if arguments.rate is not None:
        check_number("--rate", arguments.rate, above=0, most=1e5)
        if arguments.out is None:
            raise InputError("--rate writes a file, so it needs --out DIR.")
    study = open_study(arguments)
    tasks = tasks_from(arguments, study, arguments.target and [arguments.target])
    task = tasks[check_count("--task", 1 if arguments.task is None else arguments.task, 1, len(tasks)) - 1]
    folder = output_folder(arguments, ("plan.json", "trajectory.csv", "report.html"))
    options = {**study.planner, **{f"avoid_{name}": False for name in arguments.ignore}}
    options |= {
        name: getattr(arguments, name)
        for name in ("intervals", "degree", "tolerance", "cost", "time_limit")
        if getattr(arguments, name) is not None
    }
    if len(tasks) > 1 and arguments.task is None:
        tell([f"This is task 1 of {len(tasks)}. Choose another with --task."])
    log.info("planning")
    with notes_on_failure(study.robot):
        result = planner.plan(study.robot, task, fastest=arguments.fastest, dynamics=arguments.dynamics, **options)
    verdict, record, advice, slopes = summary.of_plan(result), plan_summary(result), list[str | Listing](), None
    if arguments.sensitivities and result.solver == "none":
        log.warning("warning: a plan that is not optimised has no sensitivities.")
    elif arguments.sensitivities:
        log.info("finding the sensitivities")
        section = sensitivity_section(result, slopes := result.sensitivities())
        advice, record["sensitivities"] = [*section.tables, "\n".join(section.text)], sensitivity_record(slopes)
    if folder:
        ros = json.dumps(result.joint_trajectory(arguments.rate)) if arguments.rate else None
        result.save(folder)
        output.write_report(result, folder / "report.html", sensitivities=slopes)
        if ros:
            write_atomic(folder / "joint_trajectory.json", ros)
    where = f"open {folder / 'report.html'}" if folder else "add --out DIR to keep it and see it"
    motors = [motor_views.use_table(result)] if result.motors else []
    wheels = [wheel_views.wheel_table(result)] if result.wheels else []
    return Result(
        record,
        [verdict.answer, plan_views.summary_table(result), power_table(result), verdict.margins, *wheels, *advice],
        details=[margin_views.joint_table(result), *motors, plan_views.solver_table(result)],
        notes=verdict.notes,
        closing=f"verified{verdict.caveat}; {where}",
    )


def trajectory(arguments: Namespace) -> Result:
    """Write a saved plan as JSON messages for the arm's controller, the base and the gripper."""
    saved, path = load_plan(arguments.folder), Path(arguments.folder)
    tell(note for note in saved.notes if note == ROUNDED_LOSSES)
    folder, rate = Path(arguments.out or (path if path.is_dir() else path.parent)), arguments.rate
    messages = {"arm": saved.controller_trajectory(arguments.joints, rate=rate, effort=arguments.effort)}
    messages |= {"base": saved.base_trajectory(rate=rate)} if saved.robot.drive != "fixed" else {}
    messages |= {"gripper": saved.gripper_trajectory()} if gripper_moves(*contents(saved)) else {}
    system = system_of(saved.robot)
    messages |= _messages_by_tool(saved, rate, arguments.effort) if len(saved.robot.tools) > 1 else {}
    files = {part: folder / f"{part}_trajectory.json" for part in messages}
    for file in files.values():
        check_writable(file)
    for part, file in files.items():
        write_atomic(file, json.dumps(messages[part]))
    names = messages["arm"]["joint_names"]
    if others := [name for name in system.input_names[system.structure.base_body :] if name not in names]:
        tell([f"These joints are left out, and must follow the plan through another controller: {', '.join(others)}."])
    if saved.inputs == "held":
        tell(["This plan's acceleration jumps. For a motion to run on a robot, plan with --cost smooth."])
    record = {**{part: str(file) for part, file in files.items()}, "joint_names": names}
    owners = {
        f"{part}_{n}": f' for "{tool}"' for n, tool in enumerate(saved.robot.tools, 1) for part in ("arm", "gripper")
    }
    return Result(record, ["\n".join(f"wrote {file}{owners.get(part, '')}" for part, file in files.items())])


def _messages_by_tool(plan: Plan, rate: float, effort: bool) -> dict[str, Table]:
    """A message for each arm and each gripper that moves, by its tool's number; and one for a torso that they share."""
    system, moves, messages = system_of(plan.robot), gripper_moves(*contents(plan)), {}
    torso = list(system.input_names[system.structure.base_body :])
    for number, tool in enumerate(system.structure.tools, 1):
        if own := joints_of_arm(system, tool.name):
            messages[f"arm_{number}"] = plan.controller_trajectory(own, rate=rate, effort=effort)
        if moves_of(system, moves, tool.name):
            messages[f"gripper_{number}"] = plan.gripper_trajectory(tool.name)
        torso = [name for name in torso if name not in own]
    return messages | ({"torso": plan.controller_trajectory(torso, rate=rate, effort=effort)} if torso else {})


def inspect(arguments: Namespace) -> Result:
    """List each joint with its role and limits, and each wheel, as we understood them, and all notes."""
    robot = open_study(arguments).robot
    structure, start = system_of(robot).structure, dict(zip(robot.joint_names, robot.start.tolist(), strict=True))
    joints = []
    for name, role in robot.roles.items():
        entry = {"name": name, "role": role, "position": start.get(name, structure.held.get(name))}
        if name in start:
            index = robot.joint_names.index(name)
            joint = structure.joints[index]
            entry |= {"lower": joint.lower, "upper": joint.upper, "follows": joint.leader and joint.leader[0]}
            entry["armature"] = robot.model.armature[index]
            if not joint.leader:
                entry |= {
                    "effort": robot.model.effortLimit[index],
                    "velocity": joint.velocity,
                    "acceleration": joint.acceleration,
                    "jerk": joint.jerk,
                    "motor": name in robot.motors,
                }
        joints.append(plain(entry))
    record = {
        "name": robot.name,
        "total_mass": robot.total_mass,
        "end_effector": robot.end_effector,
        "tools": {tool: robot.tool_position(tool=tool) for tool in robot.tools},
        "drive": robot.drive,
        "tool_position": robot.tool_position(),
        "footprint": structure.chassis.footprint,
        "joints": joints,
        **layout_views.layout_record(robot),
        "notes": robot.notes,
    }
    numbers: tuple[str, ...] = ("position", "lower", "upper", "effort", "velocity")
    numbers += tuple(key for key in ("acceleration", "jerk", "armature") if any(joint.get(key) for joint in joints))
    rows = [
        [
            j["name"],
            j["role"],
            *("" if j.get(key) is None else f"{j[key]:z.4g}" for key in numbers),
            "yes" if j.get("motor") else "",
        ]
        for j in sorted(joints, key=lambda joint: joint["name"] not in start)
    ]
    head = f"{robot.name}: {robot.total_mass:.5g} kg, {robot.drive} base"
    for tool in robot.tools:
        head += f'''; "{tool}" starts at ({", ".join(f"{value:z.3f}" for value in robot.tool_position(tool=tool))}) m'''
    groups = grouped(robot.notes)
    notes = ["\n".join([f"{subject}:", *(f"  - {note}" for note in each)]) for subject, each in groups.items()]
    wheels: list[str | Listing] = [layout_views.layout_text(robot)]
    wheels += [layout_views.layout_table(robot)] if robot.wheels else []
    return Result(record, [head, Listing(["joint", "role", *numbers, "motor"], rows), *wheels, *notes])


def init(arguments: Namespace) -> Result:
    """Write a commented study file for a URDF. An existing file is never overwritten."""
    if is_study(arguments.robot):
        raise InputError(f"{arguments.robot} is a study file already. Give the robot's URDF or xacro file.")
    robot = open_study(arguments).robot
    name = re.sub(r"[^\w.-]+", "_", system_of(robot).source.split(".")[0]) or "robot"
    path = Path(arguments.out or f"{name}.toml")
    if not is_study(path):
        raise InputError(f"a study file's name must end in .toml, and {path.name} does not.")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and is not overwritten. Choose another name with --out.")

    def relative(target: str) -> str:
        return Path(os.path.relpath(os.path.realpath(target), os.path.realpath(path.parent))).as_posix()

    named = arguments.robot.lower() == "reference" or arguments.robot.lower().startswith("example:")
    source: Table = {"urdf": arguments.robot if named else relative(arguments.robot)}
    extra = {
        "package_paths": [relative(folder) for folder in arguments.package_path],
        "xacro_args": xacro_arguments(arguments),
        "srdf": arguments.srdf and relative(arguments.srdf),
        "joint_limits": arguments.joint_limits and relative(arguments.joint_limits),
        "controllers": arguments.controllers and relative(arguments.controllers),
    }
    source |= {key: value for key, value in extra.items() if value}
    try:
        example = reachable_goals(system_of(robot), 1)[0].target
    except NoSolutionError:
        example = None
    write_atomic(path, study_template(system_of(robot), source, example))
    return Result({"file": str(path)}, [f"wrote {path}"])


def validate(arguments: Namespace) -> Result:
    """Cross-check the robot's dynamics, and give exit status 1 if a check fails."""
    result = checks.validate(open_study(arguments).robot, seed=arguments.seed, dynamics=arguments.dynamics)
    rows = [
        [c.name, f"{c.max_error:.1e}", f"{c.tolerance:.0e}", "passed" if c.passed else "FAILED"] for c in result.checks
    ]
    rows += [[name, "", "", f"skipped: {reason}"] for name, reason in result.skipped.items()]
    parts: list[str | Listing] = [Listing(["check", "relative error", "limit", "result"], rows)]
    if result.trajectory:
        statistics = [
            [name, *(f"{value:.1e}" for value in entry.values())] for name, entry in result.trajectory.items()
        ]
        parts.append(
            Listing(
                ["error along the plan, N or N·m", "mean", "std", "25 %", "50 %", "75 %", "max", "mean, % of peak"],
                statistics,
            )
        )
    if result.armature_model_error is not None:
        parts.append(
            f"The armature model's forces are within {result.armature_model_error:.1e} "
            "of the gyroscopic model's, relative."
        )
    record = {
        **plain(result),
        "passed": result.passed,
        "skipped": [{"name": name, "reason": why} for name, why in result.skipped.items()],
    }
    return Result(record, parts, int(not result.passed))


def view(arguments: Namespace) -> Result:
    """Serve a saved plan's animation on loopback until Ctrl-C."""
    viewer = output.view(load_plan(arguments.folder), arguments.port)

    def serve() -> None:
        if arguments.open:
            import webbrowser

            webbrowser.open(viewer.url)
        with viewer:
            try:
                viewer.wait()
            except KeyboardInterrupt:  # the usual way to end it
                return

    return Result({"url": viewer.url}, [f"open {viewer.url} and stop with Ctrl-C"], then=serve)


def build_casadi(arguments: Namespace) -> Result:
    """Install `pinocchio.casadi` into this environment, from the cache or by compiling it."""
    from ..dynamics.casadi_build import install

    jobs = None if arguments.jobs is None else check_count("--jobs", arguments.jobs, 1, 256)
    how = install(
        jobs=jobs,
        cached_only=arguments.cached_only,
        progress=lambda done, total: log.info("compiled %d of %d", done, total, extra={"progress": (done, total)}),
    )
    text = {
        "present": "is there already",
        "cached": "was installed from the cache",
        "built": "was built and installed",
    }[how]
    return Result({"status": how}, [f"pinocchio.casadi {text}"])
