"""Finds a design, and verifies it by planning and simulating each task again with its motors fixed."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..catalogue.loader import Catalogue
from ..dynamics.equations_of_motion import choose_backend
from ..errors import InputError, NoSolutionError
from ..formats.study_file import check_fits_study
from ..frontend.plan import contents
from ..frontend.planner import BEYOND_THE_URDF
from ..frontend.robot import Robot, as_robot, system_of
from ..motor.geometry import MAX_RIM_SPEED, MAX_RPM
from ..motor.thermal import Thermal
from ..planning.power_use import power_notes
from ..planning.preparation.query_notes import query_notes
from ..planning.search.grid import DEFAULT_TOLERANCE, make_grid
from ..planning.task import Task, slope_of
from ..robot import estimated_motors
from ..robot.battery.battery_notes import battery_notes
from ..robot.motor_notes import datasheet_notes, wheel_limit_notes
from ..robot.robot_system import RobotSystem
from .actuator_check import no_task, rated_tasks, unchecked_gears
from .battery.shift import shift_of
from .brief import Brief, check_use
from .catalogue_design import CatalogueDesigner
from .geometry.design_variables import RATINGS, DesignVariables
from .geometry.field_correction import closed_form_errors, with_field_values
from .geometry.geometry_optimisation import INTERVALS_PER_GOAL, optimise
from .motor_groups import groups_of, mirror_notes
from .original_plans import original_plans
from .result import Design
from .sizing.bill_of_materials import BATTERY
from .sizing.candidates import ActuatorCandidates
from .sizing.joint_demands import sized_joints
from .sizing.rating import rating_of
from .task_preparation import prepared_tasks
from .verifier import PackTooHeavyError, Verifier

log = logging.getLogger("pin_motorized")

_PACK_ROUNDS, _PACK_GROWTH = 3, 1.2
"""How often motors are chosen for a heavier battery, and the factor on the last one's mass that is then allowed for."""


def design_motors(
    robot: Robot,
    tasks: list[Task],
    brief: Brief,
    catalogue: Catalogue | None = None,
    intervals: int | None = None,
    dynamics: str = "auto",
    thermal: Thermal | None = None,
    compare: bool = True,
) -> Design:
    """Optimise the motors' geometry, or choose them from the catalogue, and return the verified `Design`.

    The robot is written to a study file and read back before it is verified, so that what is saved is what was checked.
    With `compare`, each task is also planned with the original motors.
    """
    system, backend, standard = system_of(robot), choose_backend(dynamics), not tasks
    check_use(brief, catalogue is not None)
    check_fits_study(tasks)
    if brief.preset == "paper":
        robot = as_robot(system := system.changed(motor_model="paper"))
    slopes = math.radians(brief.rated_slope_deg or 0.0), *(slope_of(task)[0] for task in tasks)
    system = system.with_slope_reserve(max(slopes))
    if brief.wheels:
        system = _ready_for_wheels(system, catalogue is None)
    thermal = tasks[0].thermal if tasks else thermal or Thermal()
    if (rating := rating_of(system, brief, thermal)) is None and not tasks:
        raise no_task()
    if shift := shift_of(system, brief, catalogue):
        system = shift.stand_in(system)
    if catalogue is None:
        space = DesignVariables(system, brief, thermal)
        groups, notes = space.groups, [*space.notes, *_lost_ratings(as_robot(system), space.groups)]
    else:
        groups, notes = groups_of(system, brief, list(sized_joints(system))), list(catalogue.notes)
    notes += mirror_notes(system.structure, brief, groups)
    designed, designer = [name for group in groups for name in group], None
    checked = system.with_motors(
        with_field_values({n: motor for n, motor in system.motors.items() if n not in designed})
    )
    if catalogue:
        candidates = ActuatorCandidates(system, groups, catalogue, thermal, brief)
        designer = CatalogueDesigner(checked, brief, candidates, rating)
        rating, notes = designer.rating, [*designer.notes, *notes, *candidates.notes]
    tasks, first = rated_tasks(system, tasks, brief, rating, designed)
    tasks, chosen = prepared_tasks(system, [brief.applied_to(task) for task in tasks], backend)
    notes = first + chosen + notes
    final = make_grid(intervals, None, DEFAULT_TOLERANCE)
    grid = replace(final, intervals=intervals or INTERVALS_PER_GOAL * max(len(task.goals) for task in tasks))
    verifier = Verifier(tasks, brief, rating, designed, standard, final, backend, by_geometry=not designer)
    compared, heated = tasks if compare and not standard else [], bool(designer) and brief.heated
    with original_plans(system.changed(battery=robot.battery), compared, final, backend, heated) as planned:
        for round_number in range(1, _PACK_ROUNDS + 1):
            optima = (
                designer.choices(tasks, standard, grid, backend)
                if designer
                else [optimise(checked, tasks, brief, rating, grid, backend)]
            )
            optimum, verified = verifier.first_of(optima, designer)
            try:
                verified = verifier.with_pack(verified, shift, optimum.iterates) if shift else verified
                break
            except PackTooHeavyError as error:
                if not shift or round_number == _PACK_ROUNDS:
                    raise NoSolutionError(f"{error} Ask for fewer --shift-hours.") from None
                log.info("the battery is heavier than was guessed, so the motors are chosen again")
                checked = shift.stand_in(checked, _PACK_GROWTH * error.mass)
                designer = designer and designer.for_robot(checked)
        originals = planned() or [None] * len(tasks)
    new, plans, simulations, assessment, demands, more_notes = verified
    tasks, notes = [plan.task for plan in plans], [*notes, *more_notes]
    decided_by = optimum.decided_by
    if designer:
        assessment, decided_by = designer.explain_choice(new, assessment, demands)
    if shift:
        decided_by = {**decided_by, BATTERY: f"a shift of {shift.hours:g} h"}
        notes += shift.notes
    design = Design(
        robot=as_robot(new),
        original=robot,
        plans=tuple(plans),
        simulations=tuple(simulations),
        original_plans=tuple(originals),
        reasons=decided_by,
        objective=optimum.cost,
        solve_seconds=optimum.solve_seconds,
        dynamics=backend,
        notes=(),
        field_check=closed_form_errors(new.motors),
        assessment=assessment,
        by_price=brief.by_price,
        rating=rating.table if rating else None,
    )
    return replace(
        design, notes=tuple(dict.fromkeys([*_still_true(robot, new), *notes, *_notes(design, brief, designed)]))
    )


def _still_true(original: Robot, new: RobotSystem) -> list[str]:
    """The original robot's notes, with those on its wheels' limits and on its battery made for the new robot."""

    def changing(system: RobotSystem) -> list[str]:
        wheels, battery = system.structure.wheel_set, system.settings.battery
        return [*wheel_limit_notes(wheels, system.motors), *battery_notes(battery, system.motors)]

    outdated = changing(system_of(original))
    return [*(note for note in original.notes if note not in outdated), *changing(new)]


def _ready_for_wheels(system: RobotSystem, by_geometry: bool) -> RobotSystem:
    """The robot for a design of its wheels. A design `by_geometry` starts from an estimated motor where there is none.

    Raises:
        InputError: the robot's wheels are not modelled.
    """
    structure = system.structure
    if (wheels := structure.wheel_set) is None:
        cure = "Set layout under [base], and state them under [[base.wheels]] where the URDF lacks them"
        raise InputError(f"this robot has no wheels to design, since none are modelled. {cure}.")
    bare = [
        replace(
            joint, effort=wheels.grip * radius * structure.even_load, velocity=structure.joints[0].velocity / radius
        )
        for joint, radius in zip(structure.wheel_joints, wheels.radii.tolist(), strict=True)
        if by_geometry and joint.name not in system.motors
    ]
    return system.with_motors(estimated_motors.fit_motors(bare, system.motors.values(), system.settings.motor_model))


def _lost_ratings(robot: Robot, groups: list[list[str]]) -> Iterator[str]:
    """Yield a note that names the redesigned motors whose given ratings and thermal time constants are discarded."""
    own = {
        name: robot.motors[name]
        for group in groups
        for name in group
        if robot.motors[name].label != estimated_motors.LABEL
    }
    if rated := [name for name, motor in own.items() if any(getattr(motor, key) for key in RATINGS)]:
        yield f"The ratings and time constants of {', '.join(rated)} are the old motors', and are not used."


def _notes(design: Design, brief: Brief, designed: Sequence[str]) -> Iterator[str]:
    """Yield the notes of a finished design: its assumptions, what was not checked, and which motors would overheat."""
    motors, task = design.robot.motors, design.plans[0].task
    yield task.thermal.describe(motors.values())
    yield f"A share of {task.torque_margin:.0%} of each limit is left to the controller."
    if brief.preset == "paper":
        yield (
            "This is the paper's problem: its motor model, no gear but a ratio, no limit on heat, "
            "and no check of the floor, self-collision or tipping."
        )
    if bare := [
        n
        for n in designed
        if n not in design.original.motors and n not in system_of(design.robot).settings.included_motors
    ]:
        yield f"The actuators of {', '.join(bare)} are added to the links' masses, which may hold the old ones already."
    yield from unchecked_gears(motors) if brief.preset != "paper" else ()
    yield from datasheet_notes({name: motors[name] for name in designed})
    if design.field_check:
        yield (
            f"The motors of {', '.join(design.field_check)} have the values of a two-dimensional field solution. End "
            f"turns are estimated. Without a max_speed, such a motor may turn at {MAX_RPM:g} rpm, or "
            f"{MAX_RIM_SPEED:g} m/s at its magnets."
        )
    if design.overheating:
        yield f"These motors would overheat: {', '.join(design.overheating)}."
    waiting = [name for name in motors if any(plan.motors[name].overheats for plan in design.plans)]
    if waiting := [name for name in waiting if name not in design.overheating]:
        yield f"Waiting for long at the start or at a stop would overheat: {', '.join(waiting)}."
    for plan in design.plans:
        yield from query_notes(contents(plan)[0])
        yield from power_notes(contents(plan)[0]) if design.robot.battery else ()
        yield from (note for note in plan.notes if note.startswith(BEYOND_THE_URDF))
