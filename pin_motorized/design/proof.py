"""Finding a design, and proving it by planning and simulating each task again with its motors fixed."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace

from ..dynamics.equations import choose_backend
from ..errors import InputError, NoSolutionError
from ..formats.study_file import through_study_file
from ..motor.base import Motor
from ..motor.geometry import MAX_RIM_SPEED, MAX_RPM
from ..planning.job import Job
from ..planning.plan import Plan, contents
from ..planning.planner import Planner, as_plan, beyond_the_urdf
from ..planning.search.attempts import Search
from ..planning.search.grid import DEFAULT_TOLERANCE, make_grid
from ..planning.task import Task
from ..robot import fit
from ..robot.robot import Robot, as_robot, rig_of
from ..simulation.tracking import simulate
from .brief import Brief
from .catalogue import catalogue_groups, choose
from .field_values import closed_form_errors, with_field_values
from .optimise import INTERVALS_PER_GOAL, Optimum, optimise
from .result import Design
from .space import RATINGS, Space

log = logging.getLogger("pin_motorized")

_TRACKING_LIMIT = 0.01
"""Metres by which a design may miss a goal in simulation and still count as verified."""


def design_motors(
    robot: Robot,
    tasks: list[Task],
    brief: Brief,
    catalogue: Sequence[Motor] | None = None,
    intervals: int | None = None,
    dynamics: str = "auto",
    compare: bool = True,
) -> Design:
    """The result goes through its own study file before it is proved. `compare` also plans with the old motors."""
    rig = rig_of(robot)
    backend, tasks = choose_backend(dynamics), [brief.applied_to(task) for task in tasks]
    grid = make_grid(
        INTERVALS_PER_GOAL * max(len(task.goals) for task in tasks) if intervals is None else intervals,
        None,
        DEFAULT_TOLERANCE,
    )
    if brief.preset == "paper":
        robot = as_robot(rig := rig.changed(motor_model="paper"))
    space = Space(rig, brief, tasks[0].thermal) if catalogue is None else None
    groups = space.groups if space else catalogue_groups(rig, brief)
    kept = {name: motor for name, motor in robot.motors.items() if not any(name in group for group in groups)}
    checked = rig.with_motors(with_field_values(kept))
    optimum = (
        optimise(checked, tasks, brief, grid, backend)
        if catalogue is None
        else choose(checked, tasks, brief, catalogue, backend)
    )
    log.info("planning and simulating each task again, with the motors fixed")
    new, tasks = through_study_file(optimum.rig, tasks)
    designed = as_robot(new)
    notes = [
        *robot.notes,
        *(space.notes if space else ()),
        tasks[0].thermal.describe(designed.motors.values()),
        f"A share of {tasks[0].torque_margin:.0%} of each limit is left to the controller.",
    ]
    if brief.preset == "paper":
        notes.append(
            "This is the paper's problem: its motor model, no limit on heat, "
            "and no check of the floor, self-collision or tipping."
        )
    rated = [name for name, motor in robot.motors.items() if motor.label != fit.LABEL and name not in kept]
    if catalogue is None and (rated := [n for n in rated if any(getattr(robot.motors[n], key) for key in RATINGS)]):
        notes.append(f"The ratings and time constants of {', '.join(rated)} are the old motors', and are not used.")
    if field_check := closed_form_errors(designed.motors):
        notes.append(
            f"The motors of {', '.join(field_check)} have the values of a two-dimensional field solution. End turns "
            f"are estimated. Without a max_speed, such a motor may turn at {MAX_RPM:g} rpm, or "
            f"{MAX_RIM_SPEED:g} m/s at its magnets."
        )
    plans = [_prove(designed, task, number, optimum, intervals, backend, notes) for number, task in enumerate(tasks)]
    simulations = [simulate(plan) for plan in plans]
    for number, simulation in enumerate(simulations, 1):
        if simulation.goal_error > _TRACKING_LIMIT + tasks[number - 1].goals[-1].tolerance:
            raise NoSolutionError(
                f"the design misses the goal of task {number} by {simulation.goal_error:.3g} m in simulation. "
                "Raise the torque margin."
            )
    originals = [
        _attempt(Planner(robot, intervals=intervals, dynamics=backend), replace(task, limit_temperature=False))
        if compare
        else None
        for task in tasks
    ]
    design = Design(
        designed,
        robot,
        tuple(plans),
        tuple(simulations),
        tuple(originals),
        optimum.reasons,
        optimum.cost,
        optimum.solve_seconds,
        backend,
        (),
        field_check,
    )
    if design.overheating:
        notes.append(f"These motors would overheat: {', '.join(design.overheating)}.")
    waiting = [name for name in designed.motors if any(plan.motors[name].overheats for plan in plans)]
    if waiting := [name for name in waiting if name not in design.overheating]:
        notes.append(f"Waiting for long at the start or at a stop would overheat: {', '.join(waiting)}.")
    notes += [note for plan in plans for note in contents(plan)[0].notes]
    notes += [note for plan in plans for note in beyond_the_urdf(*contents(plan))]
    return replace(design, notes=tuple(dict.fromkeys(notes)))


def _attempt(planner: Planner, task: Task) -> Plan | None:
    try:
        return planner.plan(task)
    except (InputError, NoSolutionError):
        return None


def _prove(
    robot: Robot, task: Task, number: int, optimum: Optimum, intervals: int | None, backend: str, notes: list[str]
) -> Plan:
    """The better of a plan from scratch and one from the motion that the motors were designed for."""
    search = Search(Job(rig_of(robot), task), make_grid(intervals, None, DEFAULT_TOLERANCE), backend)
    followed = search.near(optimum.drafts[number])
    near = followed and as_plan(robot, search, followed)
    fresh = _attempt(Planner(robot, intervals=intervals, dynamics=backend), task)
    if fresh is None and near is not None:
        notes.append(
            f"With these motors, task {number + 1} was planned only from the design's own motion, "
            "not from scratch. Keep its plan."
        )
    if found := [plan for plan in (fresh, near) if plan]:
        return min(found, key=lambda plan: plan.objective)
    raise NoSolutionError(
        f"motors were found, but task {number + 1} did not pass when planned again with them. Raise the torque margin."
    )
