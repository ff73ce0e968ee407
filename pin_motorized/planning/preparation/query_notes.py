"""The notes for the user on a query: its start, goals, objects, collision scenes, floor and wheels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...robot.collision.allowed_collisions import listed
from ...robot.collision.arrangement import Arrangement, body_frame, carried_part, moved_hand, standing_parts
from ...robot.collision.separation import separation
from ...robot.inertia import GRAVITY
from ...robot.obstacles import shape_of
from ...robot.structure.tools import FramePair
from ..goals import members
from ..legs import Leg
from ..object_goals import Pick, Place
from ..query import Query
from ..query_parts.leg_sequence import RESTS_WITHIN, goal_name
from ..query_parts.tool_goals import single_goals, tool_of
from ..task import is_minimum_time, slope_of
from ..tool_constraints import line_ends
from ..tool_paths.path_goal import ToolPath, path_notes
from .default_grasps import fingers_of, tool_point

_LEAST_UPWARD = 0.5
"""The least vertical part of a contact's normal for what is below to count as a support."""
_LOOSE = 0.003
"""Metres from an object beyond which a hand does not hold it."""
_USUAL_FRICTION = 0.5
"""The coefficient of friction between a hand and an object that needs no warning: about rubber on cardboard."""
_SHORT = 0.05
"""Metres that a straight lift may go sideways."""


def query_notes(query: Query) -> list[str]:
    """All notes on a query."""
    notes = [*query.system.pose_notes(query.task.start), *query.start_notes, *_recovery_notes(query), *query.leg_notes]
    for leg in query.legs:
        notes += [*leg.system.pose_notes(leg.joints, leg.name), *leg.scene.notes]
        notes += path_notes(leg.tool_path, leg.name) if leg.tool_path else []
        notes += _object_notes(query, leg) if leg.arrives else []
    notes += [*_grip_notes(query), *_contact_notes(query)]
    for number, goal in enumerate(query.task.goals):
        if any(own.force and np.any(own.approach or 0.0) and not isinstance(own, ToolPath) for own in members(goal)):
            notes.append(f"The force of {goal_name(query.task, number)} is taken to act only during its approach.")
    if any(leg.arrangement.openings for leg in query.legs):
        notes.append("The fingers' mass stays where it is at the start. The gripper's force is not checked.")
    unrated = [name for name, motor in query.system.motors.items() if not (motor.gear and motor.gear.rated_life)]
    notes += [*_slope_notes(query), *_wheel_notes(query)]
    if query.task.life_hours and (unrated or not query.system.motors):
        notes.append(
            f"No life is checked for {', '.join(unrated) or 'any joint'}: that takes a gear with a rated_life."
        )
    return notes


def _recovery_notes(query: Query) -> Iterator[str]:
    if query.allowance:
        when = f"by {query.legs[0].name}" if query.legs[0].guided else f"after {query.task.recovery_time:g} s"
        findings = "; ".join(query.start_findings) or "the payload rests on something"
        yield f"Warning: at the start, {findings}. The plan is back within its limits and margins {when}."


def _object_notes(query: Query, leg: Leg) -> Iterator[str]:
    """Yield the notes on how the objects of a leg's goal are picked up, handed over or put down, if it has any."""
    names, later = query.structure.tool_names, query.legs[query.legs.index(leg) + 1 :]
    for goal in single_goals(query.task.goals[leg.number], leg.arrangement, query.system):
        tool = tool_of(goal, query.system)
        if isinstance(goal, Pick) and goal.grasps:
            grasp, by = goal.grasps[0], f'"{names[tool]}"' if len(names) > 1 else "the tool"
            carrying = next((each.arrangement for each in later if each.arrangement.hold_by(tool)), None)
            hold = carrying and carrying.hold_by(tool)
            yield (
                f'"{goal.name}" is held with {by} at {_rounded(grasp.offset)} m and rpy {_rounded(grasp.rpy)} in its '
                "frame. Whether that grasp is firm is not checked."
            )
            if grasp.gripper is None and goal.gripper is None and not (hold and hold.squeeze):
                cure = "For fingers, give grasps and the gripper's position."
                cure = "To clamp it between the hands, give a squeeze." if hold and len(hold.tools) == 2 else cure
                yield (
                    f'Warning: no fingers close on "{goal.name}", so it is taken to stick to the hand, as to a '
                    f"suction cup. {cure}"
                )
            if given := leg.arrangement.hold_of(goal.name):
                yield (
                    f'"{goal.name}" is handed over at {leg.name}. All its weight is taken to pass from '
                    f'"{names[given.tools[0]]}" to {by} at once, when that has closed.'
                )
            elif carrying:
                for other in _touched(leg, carrying, tool, -1.0):
                    yield (
                        f'Warning: "{other}" lies on "{goal.name}", and is taken to stay where it is when that is '
                        "picked up."
                    )
                yield from _sharing_notes(query, carrying, goal.name)
            if shape_of(leg.arrangement.named(goal.name)).kind == "mesh":
                yield f'The mass of "{goal.name}" is taken to fill its bounding box.'
        if isinstance(goal, Place) and goal.rpy:
            yield (
                f'"{goal.name}" is put down with rpy {_rounded(goal.rpy)}. Whether it then stands firm is not checked.'
            )
            if not _touched(leg, leg.arrangement, tool, 1.0):
                yield f'Warning: nothing is under "{goal.name}" where it is let go, so it would fall. Check its target.'


def _sharing_notes(query: Query, arrangement: Arrangement, name: str) -> Iterator[str]:
    """Yield the notes on how two hands share the object of this name, if two hold it."""
    hold, mass = arrangement.hold_of(name), arrangement.named(name).mass or 0.0
    if hold and len(hold.tools) == 2:
        first, second = (query.structure.tool_names[tool] for tool in hold.tools)
        yield (
            f'The load of "{name}" is shared: "{first}" bears {hold.share:.0%} and "{second}" the rest, with a squeeze '
            f"of {hold.squeeze:g} N. That the controllers share it so is not checked: two stiff arms can strain each "
            "other far more, so give one compliance or force control."
        )
        if hold.squeeze:
            needed = max(hold.share, 1 - hold.share) * mass * GRAVITY / hold.squeeze
            yield (
                f'{"Warning: " * (needed > _USUAL_FRICTION)}To hold "{name}" at rest by that squeeze alone takes a '
                f"coefficient of friction of {needed:.2g}, which is not checked."
            )


def _grip_notes(query: Query) -> Iterator[str]:
    """Yield a warning for each leg on which the fingers, or a hand without any, do not touch the object in it."""
    gripper = query.structure.gripper
    for leg, tool in itertools.product(query.legs, range(len(query.structure.tools))):
        robot, arrangement, hold = leg.scene.origin, leg.arrangement, leg.arrangement.hold_by(tool)
        if not hold or leg.dwelling or not (carried := carried_part(robot, arrangement, tool)):
            continue
        hand = moved_hand(robot, (arrangement.openings or (gripper.start,))[-1], tool).values()
        fingers = [part for part in hand if part.name in gripper.placements(gripper.start)]
        holding = fingers if fingers_of(robot, tool) else [*hand, tool_point(robot, tool)]
        if (gap := min(separation(part, np.eye(4), carried)[0] for part in holding)) > _LOOSE:
            yield (
                f'Warning: the hand is {gap:.2g} m from "{hold.name}" while it is taken to carry it. Check the '
                "grasp, and the gripper's positions."
            )


def _contact_notes(query: Query) -> Iterator[str]:
    """Yield a warning for each move, other than a short lift or a recovery, on which a load has no margin."""
    for index, leg in enumerate(query.legs):
        if leg.dwelling or query.recovers(index) or not leg.arrangement.resting:
            continue
        lines = [line_ends(query.legs, index, query.start, each.frames) for each in leg.guides if each.straight]
        if lines and all(np.linalg.norm(np.subtract(*line)[:2]) < _SHORT for line in lines):
            continue
        if names := listed((a, b) for a, b in leg.scene.pairs if a.touching and not b.body):
            yield f"Warning: all the way to {leg.name}, these may be as near as where one rests on the other: {names}."


def _touched(leg: Leg, arrangement: Arrangement, tool: int, side: float) -> list[str]:
    """The names of what a tool's object rests on (`side` 1), or bears (-1), at the end of this leg."""
    robot, target = leg.scene.origin, leg.target_of(FramePair(tool))
    carried = carried_part(robot, arrangement, tool)
    assert carried is not None and target is not None
    where = target.placement
    where[2, 3] += side * RESTS_WITHIN  # apart, meshes have a normal too
    frame = body_frame(robot, tool, where)
    contacts = ((other.name, *separation(carried, frame, other)) for other in standing_parts(robot, arrangement))
    return [name for name, gap, normal in contacts if gap < 2 * RESTS_WITHIN and side * normal[2] > _LEAST_UPWARD]


def _rounded(values: object) -> str:
    return f"({', '.join(f'{round(value, 3):zg}' for value in np.ravel(np.array(values)).tolist())})"


def _slope_notes(query: Query) -> Iterator[str]:
    if query.task.slope_deg:
        yield (
            f"The floor is inclined by {query.task.slope_deg:g}°, and falls towards "
            f"{math.degrees(slope_of(query.task)[1]):g}° from the x axis. The z axis is normal to it."
        )
    if query.structure is not query.origin.structure and query.system.settings.base != query.origin.settings.base:
        force, torque = (query.structure.joints[index].effort for index in (0, 2))
        yield f"For the slope, the base's limits are taken as max_force = {force:g}, max_torque = {torque:g}."


def _wheel_notes(query: Query) -> Iterator[str]:
    if not (wheels := query.structure.wheel_set):
        return
    trail = max((each.trail or 0.0 for each in wheels.casters if each.scrub), default=0.0)
    if query.tipping and trail > query.task.tipping_margin:
        yield (
            f"Warning: a caster may touch the floor {trail:g} m inside the footprint, which is more than the "
            f"tipping_margin of {query.task.tipping_margin:g} m. Raise that."
        )
    if wheels.grip_reserve and is_minimum_time(query.task):
        yield (
            f"So that the base neither rocks nor skids, this fastest motion leaves up to {wheels.grip_reserve:.0%} "
            f"of the grip unused{', and starts and stops gently' if query.smooth else ''}."
        )
    if query.system.wheel_names and not query.load_transfer:
        yield "Without avoid_tipping, load transfer between the wheels is not checked."
