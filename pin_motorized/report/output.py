"""The public functions that show a result: as an HTML file, in a notebook, or in a live viewer."""

from __future__ import annotations

import html
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ..design.result import Design
from ..design.sizing.assessment import Assessment
from ..design.sweep import SweepPoint, sweep_kind
from ..errors import InputError, check_count, check_type
from ..files import write_atomic
from ..frontend.plan import Plan, contents
from ..frontend.robot import Robot, as_robot, system_of
from ..motor.thermal import Thermal
from ..planning.sensitivity.derivatives import Sensitivities
from ..simulation.contact.contact_replay import ContactReplay
from ..simulation.tracking import Simulation
from . import animation, design_views, flux_views, margin_views, motor_views, plan_views, summary
from .contact.contact_views import contact_page
from .html_page import assumptions_section, render
from .sensitivity_views import sensitivity_section

if TYPE_CHECKING:
    from .live_server import Viewer


def write_report(
    result: Plan | Design | Assessment | Robot | Sequence[SweepPoint] | ContactReplay,
    path: str | PathLike[str],
    simulation: Simulation | None = None,
    *,
    sensitivities: Sensitivities | None = None,
) -> None:
    """Write one HTML file that opens offline: for a plan (with its simulation), a design, a check, a sweep, a
    replay on wheels, or a robot's motors. With a plan's `sensitivities`, it ranks what would help most.
    """
    check_type("sensitivities", sensitivities, Sensitivities | None, "what the plan's sensitivities() gives")
    if sensitivities is not None and not isinstance(result, Plan):
        raise InputError("only the report of a plan shows sensitivities. Give the plan that they belong to.")
    if isinstance(result, Plan):
        advice = [] if sensitivities is None else [sensitivity_section(result, sensitivities)]
        page = render(result.robot.name, _subtitle(result), plan_views.plan_sections(result, simulation, advice))
    elif isinstance(result, Design):
        subtitle = f"{design_views.mass_text(result).capitalize()}; verified by planning and simulating each task"
        page = render(f"Motors for {result.robot.name}", subtitle, design_views.design_sections(result))
    elif isinstance(result, Assessment):
        page = check_page(result, None)
    elif isinstance(result, ContactReplay):
        page = contact_page(result)
    elif isinstance(result, Robot):
        page = motor_page(result, Thermal())
    elif isinstance(result, list | tuple) and result and all(isinstance(point, SweepPoint) for point in result):
        page = render("Sweep", f"One {sweep_kind(result)} for each point", design_views.sweep_sections(result))
    else:
        raise InputError(
            f"a report needs a Plan, a Design, an Assessment, a Robot or a sweep's points, not {result!r}."
        )
    write_atomic(Path(path), page)


def check_page(assessment: Assessment, robot: Robot | None) -> str:
    """The HTML report of a check of actuators. Without the `robot`, it has no labels and no pictures of poses."""
    sections = [
        summary.of_check(assessment, robot).section,
        *margin_views.assessment_sections(assessment, robot),
        assumptions_section(assessment.notes),
    ]
    return render(f"The actuators of {robot.name if robot else 'the robot'}", "Against its tasks and rating", sections)


def motor_page(robot: Robot, thermal: Thermal, check: flux_views.FieldCheck | None = None) -> str:
    """The HTML page on a robot's motors, with their field solutions if `check` is given."""
    motor_views.require_motors(robot)
    sections = motor_views.motor_sections(
        robot, thermal, [flux_views.field_section(robot.motors, check)] if check else []
    )
    return render(f"Motors of {robot.name}", "Phase values at 20 °C; currents are peak values", sections)


def _subtitle(plan: Plan) -> str:
    """The line under a plan's title: the end effector, the base, the robot's mass and what it carries."""
    robot = as_robot(contents(plan)[0].system)
    return (
        f'A verified plan for "{robot.end_effector}", on a {robot.drive} base; '
        f"the robot has {robot.total_mass - system_of(robot).payload_mass:.4g} kg, and {plan_views.carried_text(plan)}"
    )


class _Inline:
    """A page that a notebook displays in a sandboxed frame."""

    def __init__(self, page: str) -> None:
        self._page = page

    def _repr_html_(self) -> str:
        return (
            f'<iframe srcdoc="{html.escape(self._page)}" sandbox="allow-scripts" '
            'style="width:100%;height:760px;border:0"></iframe>'
        )


def show(plan: Plan) -> _Inline:
    """Return the plan's animation and verdict for a notebook to display. It needs no server."""
    check_type("the plan", plan, Plan, "a Plan")
    return _Inline(
        render(
            plan.robot.name,
            _subtitle(plan),
            [plan_views.scene_section("", plan, summary.of_plan(plan).least), summary.of_plan(plan).section],
        )
    )


def view(plan: Plan, port: int = 0) -> Viewer:
    """Play the plan in live meshcat on loopback.

    The result has `url`, `wait()` and `close()`. Port 0 takes a free one.
    """
    from .live_server import Viewer

    check_type("the plan", plan, Plan, "a Plan")
    return Viewer(animation.commands(plan, summary.of_plan(plan).least), check_count("the port", port, 0, 65535))
