"""A design, proved by planning and simulating each task again with its motors fixed."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from ..dynamics.equations import choose_backend
from ..errors import InputError, NoSolutionError
from ..motor.base import Motor
from ..motor.field_check import Comparison
from ..motor.geometry import MAX_RIM_SPEED, MAX_RPM
from ..motor.nodes import RUNAWAY
from ..planning.goals import Goal
from ..planning.plan import Plan
from ..planning.planner import DEFAULT_TOLERANCE, Planner, beyond_the_urdf, make_grid
from ..planning.task import Task
from ..records import Table, plain
from ..robot import fit
from ..robot.robot import Robot
from ..robot.settings import check_type
from ..simulation.tracking import Simulation, simulate
from .brief import Brief
from .catalogue import catalogue_groups, choose
from .field_values import closed_form_errors, with_field_values
from .optimise import Optimum, optimise
from .space import RATINGS, Space, motor_mass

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
    field_check: for each motor given by its geometry, the closed form's values beside the field's, which it now has.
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
    field_check: Mapping[str, Mapping[str, Comparison]] | None = None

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
        """Each winding's highest temperature over all tasks, in °C; infinite if it runs away."""

        def highest(plan: Plan, name: str) -> float:
            use = plan.motors[name]
            return use.peak_temperature if plan.task.hold_stops else max(use.temperature, use.holding_temperature)

        return {name: max(highest(plan, name) for plan in self.plans) for name in self.robot.motors}

    @property
    def max_winding_temperature(self) -> float:
        return max(self.temperatures.values())

    @property
    def overheating(self) -> tuple[str, ...]:
        limits = {name: min(plan.motors[name].temperature_limit for plan in self.plans) for name in self.robot.motors}
        return tuple(name for name, temperature in self.temperatures.items() if temperature > limits[name] + 1e-3)

    def __repr__(self) -> str:
        return (
            f"<Design for {self.robot.name!r}: motors of {self.motor_mass_after:.3g} kg, "
            f"from {self.motor_mass_before:.3g} kg>"
        )


def summary(design: Design) -> Table:
    """What `design --json` prints. A winding that runs away is given as at `RUNAWAY`."""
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
            "field": {key: pair._asdict() for key, pair in (design.field_check or {}).get(name, {}).items()},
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
    if brief.preset == "paper":
        robot = robot._with(motor_model="paper")
    groups = Space(robot, brief).groups if catalogue is None else catalogue_groups(robot, brief)
    kept = {name: motor for name, motor in robot.motors.items() if not any(name in group for group in groups)}
    checked = robot.with_motors(with_field_values(kept))
    optimum = (
        optimise(checked, tasks, brief, grid, backend)
        if catalogue is None
        else choose(checked, tasks, brief, catalogue, backend)
    )
    log.info("planning and simulating each task again, with the motors fixed")
    designed, tasks = reload(optimum.robot, tasks)
    notes = [
        *robot.notes,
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
    notes += [note for plan in plans for note in beyond_the_urdf(designed, plan._trajectory)]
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
