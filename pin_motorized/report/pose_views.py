"""Draws the robot from the side in the poses that are hardest for its joints to hold."""

from __future__ import annotations

import numpy as np

from ..design.sizing.assessment import Assessment
from ..frontend.robot import Robot, system_of
from ..robot.structure.polygons import convex_hull
from .animation import outlines
from .html_page import Plot

_SHOWN = 3
"""Those of the joints that have most to hold."""


def worst_pose_plots(robot: Robot, assessment: Assessment) -> list[Plot]:
    """A side view of the worst pose of each of the joints that have most to hold."""
    system, plots = system_of(robot), []
    structure, shapes = system.structure, outlines(system.structure)
    posed = [(name, joint) for name, joint in assessment.joints.items() if joint.worst_pose]
    for name, joint in sorted(posed, key=lambda each: -each[1].worst_torque)[:_SHOWN]:
        if joint.worst_torque < 1e-6:
            break
        z = np.r_[system.start[: structure.base_body], list(joint.worst_pose.values())][None]
        placed, moved = system.scene.body_placements(z)[0], structure.moves_tool[:, system.input_names.index(name)]
        own = placed[1 + system.joint_names.index(name), :3, 3]
        tools = {n: system.tool_position(structure.expand(z[0]), n) for n in np.flatnonzero(moved).tolist()}
        tool = max(tools.values(), key=lambda position: float(np.hypot(*(position - own)[:2])))
        bearing = np.arctan2(*(tool - own)[1::-1])
        side = np.array([[np.cos(bearing), np.sin(bearing), 0.0], [0.0, 0.0, 1.0]]).T
        unit = structure.driven[system.input_names.index(name)].force_unit
        plot = Plot(f"{name}: {joint.worst_torque:.4g} {unit}", "out from the joint, m", "height, m", equal=True)
        shift = np.array([own @ side[:, 0], 0.0])
        for body, points in shapes:
            if len(hull := convex_hull((points @ placed[body, :3, :3].T + placed[body, :3, 3]) @ side - shift)):
                x, y = np.r_[hull, hull[:1]].T
                plot.add("links", x, y, "#8d99a6", legend=False, fill=True, width=0.7)
        for index, position in tools.items():
            chain = [each for each in joint.worst_pose if structure.moves_tool[index, system.input_names.index(each)]]
            centres = placed[[1 + system.joint_names.index(each) for each in chain], :3, 3]
            x, y = (np.r_[centres, [position]] @ side - shift).T
            plot.add("joints", x, y, "#1c2430", legend=False)
        x, y = (np.array([own, *tools.values()]) @ side - shift).T
        plot.add("this joint", x[:1], y[:1], "#1f77b4", mode="markers")
        plots.append(plot.add(f"{assessment.payload:g} kg", x[1:], y[1:], "#d62728", mode="markers"))
    return plots
