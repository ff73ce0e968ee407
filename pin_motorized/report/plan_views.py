"""Builds the report's sections, tables and plots for a plan and for its simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import Array
from ..frontend.plan import Plan, contents
from ..frontend.robot import Robot, system_of
from ..robot.structure.polygons import convex_hull
from ..robot.structure.tools import FramePair
from ..robot.tool_kinematics import tool_motion
from ..simulation.tracking import Simulation
from . import animation, margin_views, motor_views, summary
from .battery.power_views import power_section
from .html_page import Listing, Plot, Section, assumptions_section
from .viewer.scan_drawing import scan_from_above
from .wheels.wheel_views import wheel_sections


def summary_table(plan: Plan) -> Listing:
    """A table of one row with the plan's duration, energy and goal error."""
    cells = {
        "duration": f"{plan.duration:.4g} s",
        "energy": f"{plan.energy:.4g} J",
        "goal error": f"{plan.goal_error:.1g} m",
    }
    return Listing(list(cells), [list(cells.values())])


def paper_effort_text(plan: Plan, effort: float) -> str:
    """∫uᵀu dt as a table's cell. It adds newtons to newton-metres, so it is shown only for the paper's cost."""
    return f"{effort:.5g}" if plan.task.cost == "paper" else ""


def solver_table(plan: Plan) -> Listing:
    """A table of one row with the plan's cost, its grid, and how long the solver took."""
    cells = {
        f"cost ({plan.task.cost})": f"{plan.objective:.5g}",
        "∫uᵀu dt": paper_effort_text(plan, plan.paper_effort),
        "grid": f"{plan.intervals} " + (f"× degree {plan.degree}" if plan.inputs == "held" else "cubic pieces"),
        "grid error": f"{plan.grid_error:.1g}",
        "solved in": f"{plan.solve_seconds:.2f} s",
        "dynamics": plan.dynamics,
    }
    return Listing(list(cells), [list(cells.values())])


def carried_text(plan: Plan) -> str:
    """A phrase that says what the robot carries, for each goal if that changes."""
    masses = [leg.system.payload_mass for leg in contents(plan)[0].legs if leg.arrives]
    loads = [f"{mass:g} kg" if mass else "nothing" for mass in masses]
    if len(set(loads)) == 1:
        return f"it carries {loads[0]}"
    return "it carries " + ", ".join(f"{load} to goal {number}" for number, load in enumerate(loads, 1))


def scene_section(title: str, plan: Plan, margins: Mapping[str, float]) -> Section:
    """The section with the plan's animation, in which each joint is coloured by its entry in `margins`."""
    key = [(colour, text) for _, colour, text in animation.LOAD_COLOURS]
    return Section(title, tables=[summary_table(plan)], scene=animation.commands(plan, margins), key=key)


def _closed(points: Array) -> tuple[Array, Array]:
    """The x and y values of a polygon, with its first point repeated at the end."""
    return np.r_[points[:, 0], points[0, 0]], np.r_[points[:, 1], points[0, 1]]


def top_view(plan: Plan, simulation: Simulation | None = None) -> Plot:
    """A plot from above of the obstacles, the footprint, and the paths of base and tool; with the simulated paths if
    given.
    """
    query, motion = contents(plan)
    plot, structure = Plot("Top view", "x, m", "y, m", equal=True), query.structure
    z = motion.sample(np.linspace(0, plan.duration, 200))[0]
    obstacles = [part for part in query.legs[0].scene.parts if part.kind == "obstacle"]
    outlines = [convex_hull(part.corners[:, :2]) for part in obstacles if not part.tree]
    for number, corners in enumerate(filter(len, outlines)):
        plot.add("obstacles", *_closed(corners), "#d9822b", legend=not number, fill=True)
    for scan in (part for part in obstacles if part.tree):
        plot.add_areas(scan.name, scan_from_above(scan), "#d9822b")
    for number, (x, y, yaw) in enumerate(
        z[np.linspace(0, 199, 5).astype(int), :3] if len(structure.chassis.footprint) else ()
    ):
        corners = structure.chassis.footprint @ np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]]) + (
            x,
            y,
        )
        plot.add("footprint", *_closed(corners), "#b8c0cc", legend=not number, width=1)
    paths = [(", desired" if simulation else "", z)]
    if simulation:
        paths.append((", actual", _thinned(simulation.q)[:, structure.independent]))
    for number, (suffix, poses) in enumerate(paths):
        dash = ("solid", "dash")[number]
        if structure.mobile:
            plot.add(f"base{suffix}", poses[:, 0], poses[:, 1], ("#1f77b4", "#17becf")[number], dash=dash)
        for index, name in enumerate(structure.tool_names):
            tool, label = (
                tool_motion(query.system, poses, frames=FramePair(index))[0][:, :2, 3],
                name if len(structure.tools) > 1 else "tool",
            )
            plot.add(f"{label}{suffix}", tool[:, 0], tool[:, 1], animation.TOOL_COLOURS[index][number], dash=dash)
    arrivals = zip(query.legs, plan.q[motion.arrivals], strict=True)
    goals = np.array([query.system.tool_position(q, tool) for leg, q in arrivals for tool in leg.aimed_tools])
    return plot.add("target", goals[:, 0], goals[:, 1], "#2ca02c", mode="markers")


def _thinned(rows: Array) -> Array:
    """At most 400 evenly spaced rows, for a plot."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), 400)).astype(int)]


def _by_joint(
    robot: Robot, names: tuple[str, ...], t: Array, values: Array, what: str, units: tuple[str, str], **line: str
) -> list[Plot]:
    """Plots over time of one column of `values` for each name: one plot for the base and one for the arm."""
    base, plots = system_of(robot).structure.base_body, []
    for title, columns, unit in (("Base", range(base), units[0]), ("Arm", range(base, len(names)), units[1])):
        if columns:
            plots.append(Plot(f"{title} {what}", "time, s", unit))
            for column in columns:
                plots[-1].add(names[column], t, values[:, column], **line)  # type: ignore[arg-type]
    return plots


def _input_plots(robot: Robot, t: Array, u: Array) -> list[Plot]:
    """Plots of the inputs over time. If `u` has one row fewer than `t`, they are drawn as a zero-order hold."""
    motorized = robot.motors.keys() >= set(robot.input_names[system_of(robot).structure.base_body :])
    arm = "N·m at the motor" if motorized else "N·m or N (at the motor, if any)"
    values, shape = (u, "linear") if len(u) == len(t) else (np.r_[u, u[-1:]], "hv")
    return _by_joint(robot, robot.input_names, t, values, "inputs", ("N or N·m, in its own frame", arm), shape=shape)


def safety_plots(plan: Plan) -> list[Plot]:
    """Plots over time of the least distances and of the tipping margin, where the plan has those."""
    times, distances, tipping = margin_views.safety_of(plan)
    plots, ends = [], times[[0, -1]]
    if distances:
        plots.append(clearance := Plot("Clearance (at least)", "time, s", "m"))
        for kind, found in distances.items():
            clearance.add({"obstacle": "obstacles", "self": "itself", "floor": "floor"}[kind], times, found.least)
        clearance.add("contact", ends, [0, 0], "#d62728", dash="dot")
    if tipping is not None:
        plots.append(margin := Plot("Tipping margin", "time, s", "m inside the footprint"))
        margin.add("zero-moment point", times, tipping)
        margin.add("required", ends, [plan.task.tipping_margin] * 2, "#d62728", dash="dot")
    return plots


def plan_sections(plan: Plan, simulation: Simulation | None = None, advice: Sequence[Section] = ()) -> list[Section]:
    """All sections of a plan's report, with the verdict first. `advice` follows the animation."""
    robot, fine = plan.robot, plan.sample(np.linspace(0, plan.duration, 240))
    curves = _by_joint(robot, robot.joint_names, fine.t, fine.q, "positions", ("m or rad", "rad or m"))
    curves += _by_joint(robot, robot.joint_names, fine.t, fine.v, "velocities", ("m/s or rad/s", "rad/s or m/s"))
    curves += _input_plots(robot, *((plan.t, plan.u) if plan.inputs == "held" else (fine.t, fine.u)))
    verdict = summary.of_plan(plan)
    sections = [
        verdict.section,
        scene_section("", plan, verdict.least),
        *advice,
        *([tracking_section(plan, simulation)] if simulation else []),
        Section("Path and safety", plots=[top_view(plan), *safety_plots(plan)]),
        *wheel_sections(plan),
        Section("Motion", plots=curves[::2] + curves[1::2] if system_of(robot).structure.mobile else curves),
        Section("Joints", text=["On the link's side of each gear."], tables=[margin_views.joint_table(plan)]),
    ]
    if robot.motors:
        thermal = plan.task.thermal
        sections.append(
            Section(
                "Motors",
                text=[thermal.describe(robot.motors.values())],
                tables=[motor_views.use_table(plan)],
                plots=motor_views.motor_plots(robot, thermal, [plan]),
                paired=True,
            )
        )
    return [
        *sections,
        power_section(plan),
        assumptions_section([*plan.notes, *(simulation.notes if simulation else ())]),
        Section("Solver", tables=[solver_table(plan)]),
    ]


def tracking_table(plan: Plan, simulation: Simulation) -> Listing:
    """A table of one row with a simulation's goal and tracking errors, and the time for which inputs saturated."""
    saturated = ", ".join(
        f"{name} {seconds:.3f} s" for name, seconds in simulation.saturated_seconds.items() if seconds
    )
    row = [
        f"{simulation.goal_error * 1e3:.3g} mm",
        f"{simulation.tracking_error * 1e3:.3g} mm",
        paper_effort_text(plan, simulation.paper_effort),
        saturated or "none",
    ]
    return Listing(["goal error", "largest tool error", "∫uᵀu dt", "time saturated"], [row])


def tracking_section(plan: Plan, simulation: Simulation) -> Section:
    """The section on a simulation: its table, its top view, and its errors and inputs over time."""
    robot, t = simulation.robot, simulation.t
    errors = _by_joint(
        robot, robot.joint_names, t, 1e3 * (simulation.q - simulation.q_desired), "errors", ("mm or mrad", "mrad or mm")
    )
    plots = [top_view(plan, simulation), *errors, *_input_plots(robot, t, simulation.u)]
    return Section("Closed-loop simulation", tables=[tracking_table(plan, simulation)], plots=plots)
