"""The commands that simulate a plan, and that export a robot for other simulators."""

from __future__ import annotations

import logging
from argparse import Namespace
from pathlib import Path

from .. import study as studies
from ..dataclass_tables import Table
from ..errors import InputError
from ..files import check_writable, write_atomic
from ..formats.robot_export import write_robot
from ..formats.wheeled_mjcf import SAG, wheeled_notes, write_wheeled_robot
from ..frontend.plan import load_plan
from ..frontend.robot import system_of
from ..report import output, plan_views
from ..report.contact import contact_views
from ..report.html_page import Listing
from ..report.note_groups import NOT_CHECKED, WARNINGS, subject_of
from ..robot.motor_notes import ROUNDED_LOSSES
from ..simulation import drive_replay, tracking
from ..simulation.contact.contact_replay import replay_summary, simulate_contact
from .printing import Result
from .study_arguments import open_study, tell

log = logging.getLogger("pin_motorized")

_TRACKING_FLAGS = {"rate": 1000.0, "seed": 0} | dict.fromkeys(("bandwidth", "noise", "payload", "carried", "drive"))
"""The flags that only a closed-loop simulation uses, with their defaults."""


def simulate(arguments: Namespace) -> Result:
    """Track a saved plan in closed loop, and write its report again with the result."""
    if arguments.contact:
        return _simulate_contact(arguments)
    if arguments.sag is not None:
        raise InputError("--sag belongs to a replay on wheels. Add --contact, or leave it out.")
    saved, path = load_plan(arguments.folder), Path(arguments.folder)
    report = (path if path.is_dir() else path.parent) / "report.html"
    check_writable(report)
    plant = studies.load(arguments.plant, end_effector=saved.robot.tools) if arguments.plant else None
    if arguments.payload is not None:
        plant = (plant or saved.robot).with_payload(arguments.payload)
    replay = drive_replay.replay_drive(saved, arguments.drive) if arguments.drive else None
    log.info("simulating")
    options = {name: getattr(arguments, name) for name in ("rate", "bandwidth", "noise", "seed", "carried")}
    result = tracking.simulate(saved, plant=plant, **options)
    notes = [*(note for note in saved.notes if note == ROUNDED_LOSSES), *result.notes]
    output.write_report(saved, report, result)
    names = ("goal_error", "tracking_error", "saturated_seconds", "paper_effort", "duration", "dynamics", "notes")
    record: Table = {name: getattr(result, name) for name in names}
    parts: list[str | Listing] = [plan_views.tracking_table(saved, result)]
    if replay:
        record["drive"] = {
            "torque_error": replay.torque_error,
            "peak_voltage": replay.voltage.max(),
            "voltage_limit": replay.voltage_limit,
        }
        parts.append(
            f"The drive's torque is off by {replay.torque_error:.2%} of its peak on average, "
            f"at up to {replay.voltage.max():.0f} of {replay.voltage_limit:.0f} V.",
        )
    return Result(record, parts, notes=notes, closing=f"open {report}")


def _simulate_contact(arguments: Namespace) -> Result:
    """Replay a saved plan on wheels in MuJoCo, write contact.html beside it, and give exit status 1 if it fails."""
    if given := [f"--{name}" for name, default in _TRACKING_FLAGS.items() if getattr(arguments, name) != default]:
        raise InputError(
            f"--contact has ideal servos and the plan's payloads, and does not take {', '.join(given)}. "
            "Leave that out. For another robot or floor, give --plant."
        )
    saved, path = load_plan(arguments.folder), Path(arguments.folder)
    page = (path if path.is_dir() else path.parent) / "contact.html"
    check_writable(page)
    plant = studies.load(arguments.plant, end_effector=saved.robot.tools) if arguments.plant else None
    log.info("simulating")
    replay = simulate_contact(saved, plant=plant, sag=SAG if arguments.sag is None else arguments.sag)
    write_atomic(page, contact_views.contact_page(replay))
    parts: list[str | Listing] = [
        contact_views.answer(replay)[0],
        contact_views.end_table(replay),
        contact_views.wheel_table(replay),
    ]
    # The figures mean little without their definitions, so those are printed unasked.
    method = [note for note in replay.notes if subject_of(note) not in (WARNINGS, NOT_CHECKED)]
    notes = [note for note in replay.notes if arguments.json or note not in method]
    return Result(
        replay_summary(replay), [*parts, "\n".join(method)], int(not replay.passed), notes=notes, closing=f"open {page}"
    )


def export(arguments: Namespace) -> Result:
    """Write the robot with its motors as URDF or MJCF."""
    robot = open_study(arguments).robot
    (write_wheeled_robot if arguments.wheels else write_robot)(system_of(robot), Path(arguments.out))
    lost = robot.model.armature.any() and arguments.out.lower().endswith(".urdf")
    if lost:
        tell(["A URDF cannot hold the armature. Set it from `robot.model.armature`, or export MJCF."])
    record = {
        "file": arguments.out,
        "armature": dict(zip(robot.joint_names, robot.model.armature.tolist(), strict=True)),
    }
    notes = [*robot.notes, *(wheeled_notes(system_of(robot)) if arguments.wheels else ())]
    return Result(record, [f"wrote {arguments.out}"], notes=notes)
