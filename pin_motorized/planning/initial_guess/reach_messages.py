"""The error messages for a goal that inverse kinematics cannot meet: which tool is at fault, and how near it gets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import Array
from ...robot.tool_kinematics import tool_pose
from ..goals import members
from ..legs import Leg, ToolTarget
from ..object_goals import ObjectGoal
from ..query import Query
from .ik_seeds import IkSeeds
from .ik_solver import IK_TOLERANCE, IkSolver

_SEEDS = 20
"""The restarts with which a part of the goal is tried alone."""


def _nearest(ik: IkSolver, seeds: IkSeeds, z: Array) -> tuple[Array, float]:
    """The best of some solutions from seeds around `z`, and the norm of its residual."""
    return min((ik.run(seeds.near(z, n)) for n in range(_SEEDS)), key=lambda found: found[1])


def _not_at_once(query: Query, leg: Leg, targets: list[ToolTarget]) -> str:
    """The error message for targets that the tools reach one by one, but not together or with their object."""
    names = query.structure.tool_names
    tools = dict.fromkeys(tool for each in (*targets, *leg.grasps) for tool in each.frames.tools)
    listed = " and ".join(f'"{names[tool]}"' for tool in tools) or "the tools"
    goals = members(query.task.goals[leg.number])
    objects = {hold.name for hold in leg.arrangement.holds if len(hold.tools) == 2}
    objects |= {each.name for each in goals if isinstance(each, ObjectGoal)}
    held = "".join(f', with "{name}"' for name in sorted(objects))
    ends = [each.position for each in targets if each.position is not None and each.frames.reference is None]
    apart = f", {np.linalg.norm(ends[0] - ends[1]):.3g} m apart" if len(ends) == 2 else ""
    return f"no pose was found in which {listed} meet {leg.name} at once{apart}{held}. Bring them nearer, or turn them."


def out_of_reach(query: Query, ik: IkSolver, seeds: IkSeeds, closest: Array) -> str:
    """The error message for a goal that inverse kinematics cannot meet, with how near the tool gets."""
    system, structure, leg = ik.leg.system, query.structure, ik.leg
    placed = [each for each in ik.targets[: len(ik.targets) - len(leg.grasps)] if each.position is not None]
    if len(ik.targets) > 1:
        alone = [each for each in placed if _nearest(replace(ik, targets=[each]), seeds, closest)[1] > IK_TOLERANCE]
        if not alone:
            return _not_at_once(query, leg, placed)
        placed = alone
    if not placed:
        return "no pose meets both the joint goal and the upright constraint. Change one of them."
    (frames, target), name = (placed[0].frames, placed[0].position), structure.tool_names[placed[0].frames.tool]
    assert target is not None
    position_only = replace(ik, targets=[replace(placed[0], alignments=[])])
    if placed[0].alignments:
        closest, miss = _nearest(position_only, seeds, closest)
        if miss < IK_TOLERANCE:
            return (
                f'"{name}" reaches the target, but not in the orientation asked for. '
                "Change that, or allow an angle_tolerance."
            )
    closest = position_only.run(closest)[0]
    tool = tool_pose(system, closest, frames)[:3, 3]
    soft = "".join(
        f' "{joint.name}" is at its soft limit of {limit:g}, which soft_limits = false under [robot] would lift.'
        for joint, value in zip(structure.driven, closest, strict=True)
        for limit in (joint.lower, joint.upper)
        if limit not in joint.hard and abs(value - limit) < 1e-3
    )
    if structure.mobile and ik.free[:2].all() and frames.reference is None:
        bound = "at most" if target[2] > tool[2] else "at the lowest"
        return (
            f"the target is out of reach: it is {target[2]:.2f} m high, "
            f'and "{name}" reaches {tool[2]:.2f} m {bound}.{soft}'
        )
    return (
        f'the target is out of reach: "{name}" gets no '
        f"closer than {np.linalg.norm(tool - target):.3f} m, "
        f"at ({tool[0]:z.2f}, {tool[1]:z.2f}, {tool[2]:z.2f}). Move the target or the base.{soft}"
    )
