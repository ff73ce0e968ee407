"""Decides which of a URDF's joints move, which mimic another, and at what positions the rest are locked."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ...errors import InputError, unknown_name
from ..settings import JointSettings
from ..urdf.urdf_parser import Description, UrdfJoint
from .joints import ROUNDING

Coupling = tuple[str, float, float]
"""(leader's name, multiplier, offset) of a joint whose position is multiplier × leader + offset."""


@dataclass(frozen=True)
class Roles:
    """A URDF's joints, sorted into moving, coupled and locked ones.

    Attributes:
        joints: every one-axis joint, with the user's settings applied.
        moving: the names of those that move, coupled ones included.
        leaders: the coupling of each moving joint that follows another.
        held: the position of each joint that does not move.
    """

    joints: dict[str, UrdfJoint]
    moving: set[str]
    leaders: dict[str, Coupling]
    held: dict[str, float]


def assign_roles(
    description: Description,
    end_effectors: Sequence[str],
    virtual: set[str],
    given: Mapping[str, JointSettings],
    soft_limits: bool,
    notes: list[str],
) -> Roles:
    """Let the joints between the base and any end effector move, with those coupled to them, and lock all others.

    `virtual` names the joints that stand for the base, and `given` holds the user's joint settings.
    """
    joints = {name: joint for name, joint in description.joints.items() if joint.movable and name not in virtual}
    for name, settings in given.items():
        for used in filter(None, (name, settings.follows)):
            if used not in joints:
                raise unknown_name("movable joint", used, joints, description.source)
        joints[name] = _with_settings(joints[name], settings)
    locked = {name: settings.locked for name, settings in given.items() if settings.locked is not None}
    leaders = {name: found for name in joints if name not in locked and (found := _leader(name, joints, locked, notes))}

    chains = {
        link: [joint for joint in description.path(link) if joint.kind != "fixed" and joint.name not in virtual]
        for link in end_effectors
    }
    chain = [joint for each in chains.values() for joint in each]
    for joint in chain:
        if not joint.movable:
            raise InputError(f'joint "{joint.name}" is {joint.kind} and inside the arm. Replace it by one-axis joints.')
    driven = {leaders[joint.name][0] if joint.name in leaders else joint.name for joint in chain} - set(locked)
    for name in [name for name in joints if name in driven]:
        joint = joints[name]
        if joint.kind != "continuous" and joint.lower > joint.upper:
            raise InputError(f'joint "{name}" has its lower limit above its upper one. Swap them.')
        if joint.kind != "continuous" and not joint.lower < joint.upper:
            if joint.kind == "revolute" and not abs(joint.lower) > 0:
                notes.append(f'The joint "{name}" has no range, and is taken to turn without limit.')
                joints[name] = replace(joint, kind="continuous")
            else:
                notes.append(
                    f'The joint "{name}" has no range, and is locked. Set lower and upper under [joints] to free it.'
                )
                driven.remove(name)
    if loose := [
        j.name for j in description.joints.values() if j.kind in ("planar", "floating") and j.name not in virtual
    ]:
        notes.append(f"These planar or floating joints are held at their origin: {', '.join(loose)}.")
    moving = driven | {name for name, (leader, _, _) in leaders.items() if leader in driven}
    for link in (link for link, each in chains.items() if moving.isdisjoint(joint.name for joint in each)):
        raise InputError(f'no joint moves "{link}" relative to the base. Choose a link of the arm as the end effector.')

    held = {}
    for name, joint in joints.items():
        if name in locked:
            if (
                joint.kind != "continuous"
                and joint.lower < joint.upper
                and not joint.lower <= locked[name] <= joint.upper
            ):
                if not joint.lower - ROUNDING <= locked[name] <= joint.upper + ROUNDING:
                    raise InputError(
                        f'"{name}" is locked at {locked[name]:g}, outside {joint.lower:g} to {joint.upper:g}.'
                    )
                locked[name] = min(max(locked[name], joint.lower), joint.upper)
                notes.append(f'"{name}" is locked just outside its range, and is moved onto {locked[name]:.6g}.')
            held[name] = locked[name]
        elif name not in moving and name not in leaders:
            bounded = joint.kind != "continuous" and joint.lower <= joint.upper
            held[name] = min(max(0.0, joint.lower), joint.upper) if bounded else 0.0
            if soft_limits and joint.soft_lower < joint.soft_upper:
                held[name] = min(max(held[name], joint.soft_lower), joint.soft_upper)
    for name, (leader, multiplier, offset) in leaders.items():
        if name not in moving:
            held[name] = multiplier * held[leader] + offset
    return Roles(joints, moving, {name: leaders[name] for name in leaders if name in moving}, held)


def _with_settings(joint: UrdfJoint, settings: JointSettings) -> UrdfJoint:
    """A copy of a URDF joint in which the user's settings replace its limits, dynamics and mimic."""
    names = ("lower", "upper", "effort", "velocity", "damping", "friction", "acceleration", "jerk", "armature")
    changes = {name: getattr(settings, name) for name in names if getattr(settings, name) is not None}
    changes |= {f"soft_{side}": math.nan for side in ("lower", "upper") if side in changes}
    if joint.kind == "continuous" and {"lower", "upper"} & set(changes):
        changes = {"kind": "revolute", "lower": -math.inf, "upper": math.inf, **changes}
    if settings.follows:
        changes["mimic"] = (settings.follows, settings.multiplier, settings.offset)
    return replace(joint, **changes)


def _leader(name: str, joints: dict[str, UrdfJoint], locked: Mapping[str, float], notes: list[str]) -> Coupling | None:
    """The joint at the head of this joint's chain of mimics, with the combined multiplier and offset, or None."""
    seen, multiplier, offset = [name], 1.0, 0.0
    while seen[-1] not in locked and (mimic := joints[seen[-1]].mimic):
        if mimic[0] in seen:
            raise InputError(f"the joints {', '.join(seen)} follow one another in a circle. Free one of them.")
        if mimic[0] not in joints:
            if len(seen) == 1:
                notes.append(
                    f'The joint "{name}" mimics "{mimic[0]}", which cannot move or is absent; that is ignored.'
                )
            break
        multiplier, offset = multiplier * mimic[1], offset + multiplier * mimic[2]
        seen.append(mimic[0])
    return (seen[-1], multiplier, offset) if len(seen) > 1 else None
