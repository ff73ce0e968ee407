"""Tables of parts, margins and alternatives."""

from __future__ import annotations

import math

from ..design.sizing.assessment import Assessment, Margin
from ..planning.plan import Plan, contents
from .page import Listing, Section


def percent(margin: float) -> str:
    return f"{margin:z.1%}" if math.isfinite(margin) else "none at all"


def _cells(margin: Margin) -> list[str]:
    figures = (f"{value:.4g}" if value < 1e4 else f"{value:,.0f}" for value in (margin.needs, margin.has))
    return [margin.check, percent(margin.margin), " / ".join(figures) + f" {margin.unit}", margin.where]


def margin_table(assessment: Assessment, most: int | None = None) -> Listing:
    """Each joint's least margins, or all of them."""
    listed = [(name, margin) for name, joint in assessment.joints.items() for margin in joint.margins[:most]]
    flagged = [row for row, (_, margin) in enumerate(listed) if margin.margin < 0]
    return Listing(
        ["joint", "check", "margin", "needs / has", "where"], [[name, *_cells(m)] for name, m in listed], flagged
    )


def alternative_table(assessment: Assessment, unit: str) -> Listing:
    rows = [
        [name, other.part, f"{other.difference:+.4g}", other.loses_by]
        for name, joint in assessment.joints.items()
        for other in joint.alternatives
    ]
    return Listing(["joint", "instead", unit, "loses by"], rows)


def worst_pose_table(assessment: Assessment) -> Listing:
    rows = [
        [
            name,
            f"{joint.worst_torque:z.4g}" if joint.worst_torque > 1e-6 else "0",
            ", ".join(f"{value:z.2f}" for value in joint.worst_pose.values()),
        ]
        for name, joint in assessment.joints.items()
    ]
    return Listing(["joint", f"most to hold {assessment.payload:g} kg, N·m or N", "in this pose, joint by joint"], rows)


def share_text(assessment: Assessment) -> str:
    share = math.floor(1000 * assessment.holdable_share) / 1000
    return f"With {assessment.payload:g} kg, the arm can hold {share:.1%} of its poses for any time."


def verdict_text(assessment: Assessment) -> str:
    if short := [name for name, joint in assessment.joints.items() if joint.margins[0].margin < 0]:
        return f"not enough: {', '.join(short)}"
    name, joint = min(assessment.joints.items(), key=lambda each: each[1].margins[0].margin)
    return f"enough: the least margin is {percent(joint.margins[0].margin)}, in the {joint.margins[0].check} of {name}"


def joint_table(plan: Plan) -> Listing:
    """On the link's side of each gear."""
    units, geared = (
        {joint.name: joint for joint in contents(plan)[0].structure.driven},
        any(m.gear for m in plan.robot.motors.values()),
    )
    header = ["joint", "peak torque", "RMS torque", "peak speed", "RMS speed"]
    rows = []
    for name, use in plan.joints.items():
        row = [
            name,
            *(
                f"{value:.3g} {units[name].force_unit}" if value < 1e3 else f"{value:.0f} {units[name].force_unit}"
                for value in (round(use.peak_torque, 3), round(use.rms_torque, 3))
            ),
        ]
        row += [f"{value:.2f} {units[name].unit}/s" for value in (use.peak_speed, use.rms_speed)]
        life = (
            ""
            if not math.isfinite(use.life_hours or math.inf)
            else f"{min(use.life_hours or 0, 1e6):,.0f}" + " or more" * ((use.life_hours or 0) > 1e6)
        )
        rows.append(row + ["" if use.average_torque is None else f"{use.average_torque:.3g}", life] * geared)
    return Listing(header + ["gear's average N·m", "gear's life h"] * geared, rows)


def assessment_sections(assessment: Assessment, unit: str = "kg") -> list[Section]:
    others = alternative_table(assessment, unit)
    explained = (
        "A margin is the share of what a joint has that is left, where that check is hardest. Torques and speeds are "
        "at the motor's shaft, unless they are the gear's. A task's torque margin and a rating's safety factor are "
        "taken off already."
    )
    return [
        Section("Margins", text=[explained], tables=[margin_table(assessment)]),
        *([Section("Nearest alternatives", tables=[others])] if others.rows else []),
        Section("Worst poses", text=[share_text(assessment)], tables=[worst_pose_table(assessment)]),
    ]
