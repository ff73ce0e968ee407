"""Which joints of a design get the same motor: those that the user names, the wheels, and two arms' like joints."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ..errors import InputError, unknown_name
from ..robot.robot_system import RobotSystem
from ..robot.structure.joints import Joint
from ..robot.structure.kinematic_tree import Structure
from .brief import Brief

_SAME_LENGTH = 0.005
"""Metres within which the links of two arms count as equally long."""


def groups_of(system: RobotSystem, brief: Brief, candidates: list[str]) -> list[list[str]]:
    """Partition the joints to be designed into groups that share one motor, in the order of the system's inputs.

    `candidates` are the joints that can be designed. A brief that names any other raises `InputError`. Wheels are
    designed only if the brief names them or asks for them, and then all share one motor. Mirrored joints share
    one too, unless the brief puts each in a group of its own.
    """
    listed = [name for group in brief.shared for name in group]
    for name in (*(brief.joints or ()), *listed, *(key.rpartition(".")[0] for key in brief.bounds if "." in key)):
        if name not in candidates:
            raise unknown_name("joint whose motor can be designed", name, candidates)
    if len(set(listed)) < len(listed):
        raise InputError("a joint is in two shared groups. Merge them.")
    wheels = [name for name in system.wheel_names if name in candidates]
    chosen = [name for name in candidates if name not in wheels] if brief.joints is None else list(brief.joints)
    alone = [name for name in dict.fromkeys([*chosen, *(wheels if brief.wheels else ())]) if name not in listed]
    groups = [list(group) for group in brief.shared if group]
    groups += [[name] for name in alone if name not in wheels]
    for pair in mirrored_joints(system.structure) if brief.mirrored is not False else ():
        found = [group for group in groups if not set(pair).isdisjoint(group)]
        if len(found) == 2 and not set(pair) <= set(listed):
            groups = [*(group for group in groups if group not in found), [*found[0], *found[1]]]
    groups += filter(None, [[name for name in wheels if name in alone]])
    for group in groups:
        if len({system.structure.mounts[name][2].kind == "prismatic" for name in group}) > 1:
            raise InputError(f"{', '.join(group)} cannot share a motor, since some slide and some turn.")
    return sorted(groups, key=lambda group: system.actuator_names.index(group[0]))


def mirrored_joints(structure: Structure) -> Iterator[tuple[str, str]]:
    """Yield the names of the joints at the same place in two arms that have the same kinds of joints and lengths."""
    arms = [list(itertools.compress(structure.driven, arm)) for arm in structure.arms]
    for first, second in itertools.combinations(arms, 2):
        is_alike = [joint.prismatic for joint in first] == [joint.prismatic for joint in second]
        if is_alike and np.allclose(_lengths(first), _lengths(second), atol=_SAME_LENGTH):
            yield from ((a.name, b.name) for a, b in zip(first, second, strict=True))


def _lengths(arm: list[Joint]) -> list[float]:
    """The metres from each joint of an arm to the next."""
    return [float(np.linalg.norm(joint.placement[:3, 3])) for joint in arm[1:]]


def mirror_notes(structure: Structure, brief: Brief, groups: list[list[str]]) -> Iterator[str]:
    """Yield a note on whether the arms of a robot with several tools got the same actuators in these groups."""
    pairs = list(mirrored_joints(structure))
    if brief.mirrored is False and not pairs:
        yield "mirrored = false is not used, since the robot has no two arms that are alike."
    elif brief.mirrored is not False and any(set(pair) <= set(group) for pair in pairs for group in groups):
        yield "The like joints of the arms get the same actuators. To size each arm by itself, give --unmirrored."
    elif not pairs and len(structure.tools) > 1:
        yield "The arms differ in their joints or lengths, so each gets its own actuators. To share some, give shared."
