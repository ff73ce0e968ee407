"""Finds the collision pairs that touch by design and are not checked, as in MoveIt's allowed collision matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ...errors import Array
from ..structure.kinematic_tree import Structure
from .collision_objects import CollisionObject
from .signed_distance import signed_distance, solid

TOUCHING = 0.002
"""The distance, in metres, below which two of the robot's own shapes count as touching."""
_NEIGHBOURS_GAP = 0.02
"""The distance, in metres, within which shapes on the two sides of a joint are too close for the solver to separate."""
_HINGE_GAP = 0.025
"""The distance, in metres, from a revolute joint's origin within which a shape counts as ending there."""
_POSES = 24
"""The number of random configurations in which a close pair is tested."""
RULES = ("by vote, arm by arm", TOUCHING, _NEIGHBOURS_GAP, _HINGE_GAP, _POSES)
"""The parameters of the choice of pairs, which are part of its key in the disk cache."""

Pair = tuple[CollisionObject, CollisionObject]


def permanent_contacts(
    structure: Structure, pairs: Sequence[Pair], place: Callable[[Array], None], within: Callable[[int, float], bool]
) -> dict[str, Array]:
    """Find the pairs that are in contact by design, and return two arrays of indices into `pairs`.

    The "permanent" ones meet at a hinge, or are close in the neutral configuration and in at least half of some random
    ones. The "touching_at_neutral" ones touch in the neutral configuration. `place(z)` sets the configuration, and
    `within(index, gap)` says whether a pair's exact shapes are then within `gap` metres.
    """
    place(structure.neutral)
    permanent, touching, gaps = list[int](), list[int](), dict[int, float]()
    for index, (a, b) in enumerate(pairs):
        if structure.mobile and b.kind == "obstacle":  # the base can drive away from it
            continue
        neighbours = b.kind != "floor" and structure.joints[a.body - 1].parent == b.body
        gap = _NEIGHBOURS_GAP if neighbours else TOUCHING
        if _hinged(structure, (a, b)):
            permanent.append(index)
        elif within(index, gap):
            gaps[index] = gap
            if within(index, TOUCHING):
                touching.append(index)
    counts = dict.fromkeys(gaps, 0)
    for seen, pose in enumerate(structure.seeded_poses(_POSES) if gaps else ()):
        place(pose)
        for index, count in counts.items():
            if count < _POSES / 2 <= count + _POSES - seen:  # still undecided
                counts[index] += within(index, gaps[index])
    permanent += [index for index, count in counts.items() if count >= _POSES / 2]
    return {"permanent": np.array(permanent, dtype=int), "touching_at_neutral": np.array(touching, dtype=int)}


def _hinged(structure: Structure, pair: Pair) -> bool:
    """Whether a pair is two primitives that both end at the revolute joint between their links.

    Their corners overlap there as it bends, where the real links' do not, so the joint's range has to keep those links
    apart.
    """
    a, b = pair
    joint = structure.joints[a.body - 1]
    if joint.prismatic or joint.parent != b.body or "mesh" in (a.shape.kind, b.shape.kind):
        return False
    hinges = (np.linalg.inv(pose)[:3, 3] for pose in (a.pose, np.linalg.inv(joint.placement) @ b.pose))
    gaps = [signed_distance(hinge, solid(part.shape)) for hinge, part in zip(hinges, pair, strict=True)]
    return at_their_joint(structure, pair) and max(gaps) < _HINGE_GAP


def at_their_joint(structure: Structure, pair: Pair) -> bool:
    """Whether the pair's second link is the direct parent of its first in the URDF."""
    joint = structure.description.carrier.get(pair[0].name)
    return joint is not None and joint.parent == pair[1].name and pair[1].kind == "self"


def listed(pairs: Iterable[Pair]) -> str:
    """Format pairs for a note, grouped by their first link: "a and b, c; d and e"."""
    others: dict[str, dict[str, None]] = {}
    for a, b in pairs:
        others.setdefault(a.name, {})[b.name] = None
    return "; ".join(f"{name} and {', '.join(names)}" for name, names in others.items())
