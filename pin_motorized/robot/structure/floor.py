"""Where the floor is under a robot, and whether it has one."""

from __future__ import annotations

import math

import numpy as np

from ...errors import Array
from ..urdf import meshes
from ..urdf.description import WORLD_NAMES, Description, Shape

_SUNK = 0.05
"""Metres by which a mesh or a round shape may dip below its base's origin, as a plug or a bolt does."""
_POSES = 30


def under_the_base(description: Description, rigid: dict[str, Array]) -> float:
    """Its height in the root link's frame: at the origin, or under the lowest shape that does not move."""
    heights = [0.0]
    for name, pose in rigid.items():
        for shape in description.links[name].collisions if name.lower() not in WORLD_NAMES else ():
            lowest = _lowest(shape, (pose @ shape.origin)[2])
            heights.append(lowest if shape.kind in ("box", "cylinder") or lowest < -_SUNK else 0.0)
    return float(min(heights))


def _lowest(shape: Shape, up: Array) -> float:
    """`up` is the third row of the shape's placement."""
    if shape.kind == "cylinder":
        return float(up[3] - math.hypot(up[0], up[1]) * shape.size[0] - abs(up[2]) * shape.size[1] / 2)
    points = meshes.outline(shape)
    return 0.0 if points is None else float(up[3] + (points @ up[:3]).min())


def hangs(description: Description, base_link: str, moving: set[str], floor: float) -> bool:
    """Whether a floor at this height would go through a fixed arm: one that hangs, or is on a wall."""
    joints, generator = (
        [description.joints[name] for name in description.joints if name in moving],
        np.random.default_rng(0),
    )
    placed = description.placements({})
    if placed[base_link][2, 2] < math.sqrt(0.5) and (floor < 0 or placed[joints[0].child][2, 3] < 0.01):
        return True
    below = [joint for joint in joints if placed[joint.child][2, 3] < floor - 1e-3]
    ranges = np.clip(np.nan_to_num([(joint.lower, joint.upper) for joint in joints]), -math.pi, math.pi)
    ranges[ranges[:, 0] >= ranges[:, 1]] = -math.pi, math.pi
    for _ in range(_POSES):
        if not below:
            return False
        placed = description.placements(dict(zip((j.name for j in joints), generator.uniform(*ranges.T), strict=True)))
        below = [joint for joint in below if placed[joint.child][2, 3] < floor - 1e-3]
    return bool(below)
