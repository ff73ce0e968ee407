"""A design, proved by planning and simulating each task again with its motors fixed."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from ..dynamics.equations import choose_backend
from ..errors import InputError, NoSolutionError
from ..motor.base import Motor
from ..planning import numeric
from ..planning.goals import Goal
from ..planning.plan import Plan
from ..planning.planner import DEFAULT_TOLERANCE, Planner, make_grid
from ..planning.task import Task
from ..records import Table, plain
from ..robot.robot import Robot
from ..robot.settings import check_type
from ..simulation.tracking import Simulation, simulate
from .brief import Brief
from .catalogue import choose
from .optimise import Optimum, optimise
from .space import motor_mass

log = logging.getLogger("pin_motorized")

MAX_TASKS = 30
_DESIGN_INTERVALS = 40
_TRACKING_LIMIT = 0.01
"""Metres by which a design may miss a goal in simulation and still count as verified."""

Reload = Callable[[Robot, list[Task]], tuple[Robot, list[Task]]]


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Attributes:
    robot, original: with the new motors, and with the old.
    plans, simulations: of each task, made with the new motors fixed.
    original_plans: the same tasks with the old motors and no heat limit; None where they cannot do one.
    reasons: for each designed joint, the constraint that decides its motor's size.
    objective: the optimum of the brief's objective; for a catalogue, the motors' mass.
    """

    robot: Robot
    original: Robot
    plans: tuple[Plan, ...]
    simulations: tuple[Simulation, ...]
    original_plans: tuple[Plan | None, ...]
    reasons: Mapping[str, str]
    objective: float
    solve_seconds: float
    dynamics: str
    notes: tuple[str, ...]

    @property
    def status(self) -> str:
        return "verified"

    @property
    def motor_mass_before(self) -> float:
        return motor_mass(self.original)

    @property
    def motor_mass_after(self) -> float:
        return motor_mass(self.robot)

    @property
    def temperatures(self) -> dict[str, float]:
        """Each winding's highest steady temperature over all tasks, in °C; infinite if it runs away."""
        uses = {name: [plan.motors[name] for plan in self.plans] for name in self.robot.motors}
        return {name: max(max(use.temperature, use.holding_temperature) for use in each) for name, each in uses.items()}

    @property
    def max_winding_temperature(self) -> float:
        return max(self.temperatures.values())

    @property
    def overheating(self) -> tuple[str, ...]:
        limit = self.plans[0].task.thermal.max_temperature
        return tuple(name for name, temperature in self.temperatures.items() if temperature > limit + 1e-3)

    def __repr__(self) -> str:
        return (
            f"<Design for {self.robot.name!r}: motors of {self.motor_mass_after:.3g} kg, "
            f"from {self.motor_mass_before:.3g} kg>"
        )


RUNAWAY = 1000.0
"""°C that stands in JSON for a winding that is hotter still, or finds no steady temperature."""


def summary(design: Design) -> Table:
    """What `design --json` prints."""
    names = (
        "status",
        "motor_mass_before",
        "motor_mass_after",
        "overheating",
        "objective",
        "solve_seconds",
        "dynamics",
        "notes",
    )
    record = {name: getattr(design, name) for name in names}
    record["max_winding_temperature"] = min(design.max_winding_temperature, RUNAWAY)
    record["motors"] = {
        name: {
            "values": motor,
            "mass": motor.body.mass,
            "temperature": min(design.temperatures[name], RUNAWAY),
            "decided_by": design.reasons.get(name),
        }
        for name, motor in design.robot.motors.items()
    }
    record["tasks"] = [
        {
            **{name: getattr(plan, name) for name in ("duration", "objective", "paper_effort", "energy")},
            "paper_effort_before": before and before.paper_effort,
            "energy_before": before and before.energy,
            "simulated_goal_error": simulation.goal_error,
        }
        for plan, before, simulation in zip(design.plans, design.original_plans, design.simulations, strict=True)
    ]
    return dict(plain(record))


def as_tasks(tasks: Task | Goal | Sequence[Task | Goal], duration: float | None) -> list[Task]:
    listed = list(tasks) if isinstance(tasks, list | tuple) else [tasks]
    if not 0 < len(listed) <= MAX_TASKS:
        raise InputError(f"a design takes from 1 to {MAX_TASKS} tasks, not {len(listed)}.")
    made = [task if isinstance(task, Task) else Task(task) for task in listed]  # type: ignore[arg-type]
    return made if duration is None else [replace(task, duration=duration, cost="effort") for task in made]


def design_motors(
    robot: Robot,
    tasks: list[Task],
    brief: Brief,
    catalogue: Sequence[Motor] | None = None,
    intervals: int | None = None,
    dynamics: str = "auto",
    reload: Reload = lambda robot, tasks: (robot, tasks),
    compare: bool = True,
) -> Design:
    """`reload` passes the result through its study file before it is proved.

    `compare` also plans with the old motors.
    """
    check_type("the robot", robot, Robot, "a Robot, as pm.load gives it")
    backend, tasks = choose_backend(dynamics), [brief.applied_to(task) for task in tasks]
    grid = make_grid(
        _DESIGN_INTERVALS * max(len(task.goals) for task in tasks) if intervals is None else intervals,
        None,
        DEFAULT_TOLERANCE,
    )
    optimum = (
        optimise(robot, tasks, brief, grid, backend)
        if catalogue is None
        else choose(robot, tasks, brief, catalogue, backend)
    )
    log.info("planning and simulating each task again, with the motors fixed")
    designed, tasks = reload(optimum.robot, tasks)
    notes = [
        *robot.notes,
        tasks[0].thermal.describe(),
        f"A share of {tasks[0].torque_margin:.0%} of each limit is left to the controller.",
    ]
    if brief.preset == "paper":
        notes.append(
            "This is the paper's problem: no limit on heat, and no check of the floor, self-collision or tipping."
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
    )
    if design.overheating:
        notes.append(f"These motors would overheat: {', '.join(design.overheating)}.")
    if waiting := _hot_at_start(plans):
        notes.append(
            "Waiting for long in the start pose, which is no part of the design, "
            f"would overheat: {', '.join(waiting)}. Use brakes or park elsewhere."
        )
    return replace(design, notes=tuple(notes))


def _hot_at_start(plans: list[Plan]) -> list[str]:
    hot: dict[str, bool] = {}
    for job in (plan._job for plan in plans):
        torques = dict(zip(job.robot.input_names, numeric.holding_inputs(job.robot, job.start), strict=True))
        hot |= {
            name: True
            for name, motor in job.robot.motors.items()
            if motor.machine.copper_loss(0.0, torques[name]) > job.task.thermal.allowed_loss(motor)
        }
    return list(hot)


def _attempt(planner: Planner, task: Task) -> Plan | None:
    try:
        return planner.plan(task)
    except (InputError, NoSolutionError):
        return None


def _prove(
    robot: Robot, task: Task, number: int, optimum: Optimum, intervals: int | None, backend: str, notes: list[str]
) -> Plan:
    """The better of a plan from scratch and one from the motion that the motors were designed for."""
    planner, segment = Planner(robot, intervals=intervals, dynamics=backend), optimum.segments[number]
    near, fresh = planner._near(task, segment.guess, segment.guards), _attempt(planner, task)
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
