"""Checks whether the actuators that a robot already has are sufficient for its tasks and its rating."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..dataclass_tables import Table, plain
from ..dynamics.equations_of_motion import choose_backend
from ..errors import InputError, NoSolutionError
from ..frontend.plan import contents, plan_summary
from ..frontend.planner import plan
from ..frontend.robot import Robot, system_of
from ..motor.base import Motor
from ..motor.thermal import Thermal
from ..planning.preparation.grasp_search import completed_task
from ..planning.preparation.query_notes import query_notes
from ..planning.query import Query
from ..planning.search.entry_points import Search
from ..planning.search.grid import DEFAULT_TOLERANCE, Grid, make_grid
from ..planning.task import Task
from ..planning.trajectory import Trajectory
from ..robot.robot_system import RobotSystem
from .brief import Brief
from .geometry.design_variables import gear_mass, motor_mass
from .oversized_actuators import oversized_iterate
from .sizing.assessment import Assessment, assess
from .sizing.joint_demands import arm_joints, sized_joints
from .sizing.rating import DEFAULT_LIFE, Rating, rating_of
from .sizing.standard_cycle import standard_cycle, standard_drive

log = logging.getLogger("pin_motorized")


def no_task() -> InputError:
    """The error for a design or check that has neither a task nor a rated payload."""
    return InputError("there is no task. Give --target X Y Z, --rated-payload KG, or a study file with [[tasks]].")


def rated_tasks(
    system: RobotSystem, tasks: Sequence[Task], brief: Brief, rating: Rating | None, joints: Sequence[str]
) -> tuple[list[Task], list[str]]:
    """Return the tasks with the required gear life and minimum margin filled in, and notes that say so.

    If there is no task, the standard cycle of these `joints` stands in, with the standard drive for rated wheels.
    """
    notes = [rating.describe(system)] if rating else []
    if not tasks:
        if rating is None:
            raise no_task()
        cycle, text = standard_cycle(system, rating, set(joints) & set(arm_joints(system)) or arm_joints(system))
        tasks, notes = [cycle], [*notes, text]
        if rating.base and system.wheel_names:
            drive, text = standard_drive(system, rating)
            tasks, notes = [*tasks, drive], [*notes, text]
    if hours := brief.life_hours or (rating and DEFAULT_LIFE):
        tasks = [replace(task, life_hours=brief.life_hours or task.life_hours or hours) for task in tasks]
        notes.append(
            f"Each gear with a rated life must last {hours:,.0f} hours of each task, unless the task says otherwise."
        )
    if brief.min_margin:
        tasks = [replace(task, min_margin=max(brief.min_margin, task.min_margin or 0.0)) for task in tasks]
        notes.append(f"Every check must leave a margin of {brief.min_margin:.0%}.")
    return list(tasks), notes


def unchecked_gears(motors: Mapping[str, Motor]) -> Iterator[str]:
    """Yield notes that list the gear and screw limits which are not given, and so are not checked.

    A gear with no mass is built into its motor and shares that motor's speed limit, so it needs no `max_speed`.
    """
    lacking: dict[str, list[str]] = {}
    for name, gear in ((name, motor.gear) for name, motor in motors.items()):
        keys = ["peak_torque", "average_torque"]
        if not gear or gear.mass > 0:
            keys.append("max_speed")
        if absent := [key for key in keys if getattr(gear, key, None) is None]:
            lacking.setdefault(" or ".join(absent), []).append(name)
    if bare := [name for name, motor in motors.items() if motor.lead and not (motor.gear and motor.gear.screw_label)]:
        yield f"The screws of {', '.join(bare)} are only a lead, with no mass or strength, so that is not checked."
    for text, names in lacking.items():
        yield f"The gears of {', '.join(names)} have no {text}, so that is not checked."


def _unchecked_notes(system: RobotSystem) -> Iterator[str]:
    """Yield notes on what cannot be checked: joints without a motor, and gears without limits."""
    if bare := [name for name in arm_joints(system) if name not in system.motors]:
        yield f"These joints have no motor, so only their effort and speed limits are checked: {', '.join(bare)}."
    yield from unchecked_gears(system.motors)


def plans_summary(
    robot: Robot, tasks: Sequence[Task], brief: Brief, intervals: int | None, dynamics: str, thermal: Thermal | None
) -> Table:
    """Plan and assess each task with the robot's present motors, and return the result as a JSON-ready table.

    The table has those keys of `design_summary` that apply when nothing is designed.
    """
    system = system_of(robot)
    rating = rating_of(system, brief, tasks[0].thermal if tasks else thermal or Thermal())
    rated, notes = rated_tasks(system, tasks, brief, rating, arm_joints(system))
    plans = [plan(robot, task, intervals=intervals, dynamics=dynamics) for task in rated]
    assessment = assess(system, list(map(contents, plans)), rating, not tasks, brief.min_margin)[0]
    record = {
        "status": "verified",
        "designed": False,
        "motor_mass_after": motor_mass(system),
        "gear_mass_after": gear_mass(system),
        "assessment": assessment,
        "notes": list(
            dict.fromkeys([*(note for each in plans for note in each.notes), *notes, *_unchecked_notes(system)])
        ),
        "tasks": list(map(plan_summary, plans)),
    }
    if temperatures := [joint.temperature for joint in assessment.joints.values() if joint.temperature is not None]:
        record["max_winding_temperature"] = max(temperatures)
    return dict(plain(record))


def check_actuators(
    system: RobotSystem, tasks: Sequence[Task], brief: Brief, thermal: Thermal, intervals: int | None, dynamics: str
) -> Assessment:
    """Plan each task with the system's present actuators, and return their margins in those motions and the rating."""
    standard, backend, grid = not tasks, choose_backend(dynamics), make_grid(intervals, None, DEFAULT_TOLERANCE)
    rating = rating_of(system, brief, tasks[0].thermal if tasks else thermal)
    tasks, notes = rated_tasks(system, tasks, brief, rating, arm_joints(system))
    notes += _unchecked_notes(system)
    motions = []
    for number, task in enumerate(tasks, 1):
        log.info("planning task %d", number)
        query, motion, note = _planned_motion(system, completed_task(system, task), grid, backend)
        motions.append((query, motion))
        notes += query_notes(query)
        if note:
            notes.append(f"Task {number} {note}")
    if system.motors:
        notes.append(tasks[0].thermal.describe(system.motors.values()))
    return replace(
        assess(system, motions, rating, standard, brief.min_margin)[0],
        notes=tuple(dict.fromkeys([*system.notes, *notes])),
    )


def _planned_motion(system: RobotSystem, task: Task, grid: Grid, backend: str) -> tuple[Query, Trajectory, str]:
    """Plan a task for a check, and return its query, its trajectory and a note, which is empty if all went well.

    If planning fails, it is tried without the task's `min_margin`. If that fails too, the trajectory is that of
    oversized actuators, with the inputs that the real ones would need to follow it.
    """
    for margin in dict.fromkeys([task.min_margin, None]):
        try:
            task = replace(task, min_margin=margin)
            iterate = Search(Query(system, task), grid, backend).cold_start().iterates[0]
            return iterate.query, iterate.guess, ""
        except (InputError, NoSolutionError) as error:
            cause = str(error).split(". ")[0]
    like = {name: system.motors.get(name) for name in sized_joints(system)}
    free = {name: replace(joint, effort_limits_motor=False) for name, joint in system.settings.joints.items()}
    motion = oversized_iterate(system.changed(joints=free), like, task, grid, backend, finish=True).guess
    query = Query(system, task)
    return (
        query,
        _with_own_inputs(query, motion),
        (
            f"could not be planned with these actuators ({cause}). "
            "Its margins are for the motion that stronger ones make."
        ),
    )


def _with_own_inputs(query: Query, motion: Trajectory) -> Trajectory:
    """The trajectory with the inputs that the query's actuators need at the middle of each interval.

    The winding temperatures are computed from those inputs.
    """
    intervals = np.arange(len(motion.legs))
    midpoints = (motion.t[1:] + motion.t[:-1]) / 2
    return replace(motion, u=query.required_inputs(motion, intervals, motion.sample(midpoints)))
