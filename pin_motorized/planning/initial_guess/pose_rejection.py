"""Why a configuration that meets a goal cannot be used, and whether that is so for every such configuration."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ...errors import Array
from ...robot import joint_loads
from ...robot.collision.collision_objects import point_object
from ...robot.collision.scene import Scene
from ...robot.collision.separation import separation
from ...robot.robot_system import RobotSystem
from ...robot.structure.tools import FramePair
from ...robot.wheel_loads import slipping_at_rest
from ..legs import Leg, ToolTarget
from ..query import Query
from .pose_constraints import upright_limits

LEAST_GAP = 2e-4
"""Metres beyond its margins that a goal configuration or a guided path keeps, so that the optimiser has room."""
_MOST_PAIRS = 4
"""The most colliding pairs of one configuration that are examined for one that no configuration avoids."""


@dataclass(frozen=True)
class Rejection:
    """Why a configuration cannot be used.

    Attributes:
        cause: part of a sentence.
        cure: a sentence, for the case that no other configuration is found.
        certain: no configuration that meets the goal avoids that cause.
        overloaded, collides: the cause is tipping or a weak actuator; or it is a collision.
    """

    cause: str
    cure: str = "Move the goal."
    certain: bool = False
    overloaded: bool = False
    collides: bool = False


def legs_at_goal(query: Query, number: int) -> list[int]:
    """The indices of a leg, of any dwells after it, and of the next move: those that share the pose at its goal."""
    dwells = list(itertools.takewhile(lambda later: later.dwelling, query.legs[number + 1 :]))
    return list(range(number, min(number + len(dwells) + 2, len(query.legs))))


def rejection(query: Query, number: int, z: Array, strength: bool) -> Rejection | None:
    """Why `z` will not do at the end of a leg: collision, tilt, tipping or, with `strength`, weak or hot motors."""
    leg, indices = query.legs[number], legs_at_goal(query, number)
    for scene in dict.fromkeys(query.legs[index].scene for index in indices):
        if pairs := list(itertools.islice(scene.contacts(z[None], LEAST_GAP), _MOST_PAIRS)):
            pair = next((pair for pair in pairs if _always_collides(leg, scene, pair, z)), None)
            cause = '"{}" and "{}" are in collision there, or closer than their margin'
            return Rejection(
                cause.format(*scene.names(pairs[0] if pair is None else pair)), certain=pair is not None, collides=True
            )
    arm_is_fixed = bool(np.isfinite(leg.fixed[query.structure.base_body :]).all())
    for limit in (limit for index in indices for limit in upright_limits(query, index)):
        target = leg.target_of(FramePair(limit.tool)) or ToolTarget(FramePair(limit.tool))
        if limit.excess(leg.system, z[None])[0] > target.angle_tolerance + 1e-6:
            certain = leg.fixed_pose(target.frames) is not None or arm_is_fixed or len(target.alignments) == 3
            return Rejection(
                "the tool would tilt more than the upright constraint allows", "Change one of them.", certain
            )
    certain = arm_is_fixed and not (query.task.slope_deg or leg.system.forces.any())
    for system in holders(query, number) if leg.goal.stop or query.recovers(number) else ():
        if query.tipping and system.dynamics.resting_margin(z) < query.task.tipping_margin:
            return Rejection("the robot would tip over there", certain=certain, overloaded=True)
        if problem := slipping_at_rest(system, z, query.load_transfer):
            return Rejection(problem, certain=certain)
        if problem := joint_loads.effort_excess(system, z, query.usable):
            return Rejection(problem, "Raise that effort, or move the goal.", certain, overloaded=True)
        needs = joint_loads.holding_use(system, query.task.thermal, z)
        if strength and needs.max() > query.usable:
            weak, needed = system.actuator_names[needs.argmax()], joint_loads.holding_text(system, z, needs)
            cause = f'"{weak}" is too weak to hold the robot there: it would need {needed}'
            return Rejection(cause, certain=certain, overloaded=True)
    # Where the arm is free, the solver can still look for a cooler pose.
    rest = next(rest for rest in query.rests if rest.after_legs > number)
    if strength and leg.goal.stop and arm_is_fixed and (problem := query.overheats(rest, z)):
        return Rejection(problem, "Give it a brake, give the goal a shorter stay, or move the goal.", certain)
    return None


def holders(query: Query, number: int) -> list[RobotSystem]:
    """The robot with each load that it has at the end of a leg."""
    later = (query.legs[index].system for index in legs_at_goal(query, number))
    return list(dict.fromkeys([query.legs[number].system, query.departing_system(number), *later]))


def _always_collides(leg: Leg, scene: Scene, pair: int, z: Array) -> bool:
    """Whether a pair that collides at `z` does so in every configuration that meets the leg's goal.

    That is so if the goal prescribes the joints between them, or the hand's pose; or if the target itself is so near
    the obstacle that no turn of the hand about it frees that part.
    """
    structure, (part, other) = scene.structure, scene.pairs[pair]
    if not (scene.levers[pair] @ np.abs(structure.coupling))[np.isnan(leg.fixed)].any():
        return True
    hands = [index for index, tool in enumerate(structure.tools) if tool.body == part.body and not other.body]
    if not hands or not (target := leg.target_of(FramePair(hands[0]))) or target.position is None:
        return False
    if len(target.alignments) == 3 and not target.tolerance and not target.angle_tolerance:
        return True
    point = point_object(target.position)
    to_part = separation(part, scene.body_placements(z[None])[0, part.body], point)[0]
    return bool(to_part + separation(point, np.eye(4), other)[0] + target.tolerance < scene.margins[pair])
