"""Sets each collision pair's margin, so that a robot keeps a clearance from itself and the floor."""

from __future__ import annotations

from collections import Counter
from functools import lru_cache

import numpy as np

from ...errors import Array, Indices
from .allowed_collisions import listed
from .scene import Scene

_POSES, _OFTEN = 32, 8
"""A pair is close by design if it is within the clearance, without touching, in `_OFTEN` of `_POSES` random poses."""
_CLOSE_FACTOR = 1.25
"""The factor on the clearance within which a pair counts as close by design.

Such a pair mostly dips below the clearance at some angle of its joints, which the clearance would then forbid.
"""
_FEW_JOINTS = 3
"""The most joints between two links that count as neighbours. With so few, no path may avoid a close pose."""
_MIN_SEPARABLE_GAP = 0.005
"""A distance in metres. A pair that is often this close leaves a path search no room for its padding."""
_MIN_CLEARANCE = 0.02
"""The smallest clearance, in metres, that halving reaches for a pair that is too close by design for more."""
_KEPT_SHARE = 0.95
"""The share of a pair's distance at the start or a goal that becomes its margin, if that distance is too small.

With all of it, the motion could hardly leave that configuration.
"""
_ROOM_TO_LEAVE = 1e-4
"""Metres by which a pair that starts inside its margin may come closer still, so that the solver has an interior."""


@lru_cache(maxsize=32)
def close_by_design(scene: Scene, clearance: float) -> frozenset[tuple[str, str]]:
    """The names of the pairs of links that are within `clearance` metres, without touching, in a quarter of random
    configurations.

    The links on the two sides of a wrist are an example.
    """
    poses = scene.structure.seeded_poses(_POSES)
    counts: Counter[int] = Counter()
    for pose, bounds in zip(poses, scene.lower_bounds(scene.body_placements(poses)), strict=True):
        scene.place(pose)
        near = np.flatnonzero(bounds < clearance).tolist()
        gaps = zip(near, scene.hull_distances(near), strict=True)
        counts.update(pair for pair, gap in gaps if gap < clearance and (gap > 0 or not scene.within(pair, 0.0)))
    often = [pair for pair, count in counts.items() if count >= _OFTEN]
    # Convex hulls fill concavities, so the exact shapes decide.
    counts.clear()
    for pose in poses if often else ():
        scene.place(pose)
        counts.update(pair for pair in often if counts[pair] < _OFTEN and scene.within(pair, clearance))
    return frozenset(scene.names(pair) for pair in often if counts[pair] >= _OFTEN)


def separable_pairs(scene: Scene) -> Indices:
    """Indices of the scene's `essential` pairs, without those often within 5 mm, which no search can keep apart."""
    close = close_by_design(scene.origin, _MIN_SEPARABLE_GAP)
    separable = np.array([scene.names(pair) not in close for pair in scene.essential.tolist()], dtype=bool)
    return scene.essential[separable]


def scaled_margins(scene: Scene, neighbours: float, others: float) -> Array:
    """The scene's margins in metres, with the self-collision and floor margins scaled down.

    The factor is `neighbours` for links at most three joints apart, and `others` for the rest. Obstacles keep theirs.
    """
    own = np.array([other.kind != "obstacle" for _, other in scene.pairs], dtype=bool)
    near = np.array([other.kind == "self" for _, other in scene.pairs], dtype=bool)
    near &= np.count_nonzero(scene.levers, axis=1) <= _FEW_JOINTS
    return np.asarray(scene.margins * np.where(near, neighbours, np.where(own, others, 1.0)))


def with_lower_margins(scene: Scene, margins: Array, pairs: Indices) -> Scene:
    """The scene with the margins of these `pairs` lowered to `margins`, where that is less, and a note saying so."""
    pairs = np.unique(pairs[margins[pairs] < scene.margins[pairs]])
    if not pairs.size:
        return scene
    note = (
        f"No path was found with the whole clearance. It is less, down to {margins[pairs].min():.2g} m, between: "
        f"{listed(scene.pairs[pair] for pair in pairs)}."
    )
    lowered = np.isin(np.arange(len(margins)), pairs)
    return scene.with_margins(np.where(lowered, margins, scene.margins), [note])


def forgiving(scene: Scene, poses: Array) -> Scene:
    """The scene with each margin lowered to the least distance that its pair has in these configurations."""
    margins = scene.margins.copy()
    for pose, bounds in zip(poses, scene.lower_bounds(scene.body_placements(poses)), strict=True):
        scene.place(pose)
        for pair in np.flatnonzero((bounds < _ROOM_TO_LEAVE) & (margins > 0)).tolist():
            distance = scene.distance(pair, margins[pair] + _ROOM_TO_LEAVE)
            margins[pair] = min(margins[pair], max(distance - _ROOM_TO_LEAVE, 0.0))
    return scene.with_margins(margins, [])


def with_clearance(scene: Scene, clearance: float, ends: Array) -> Scene:
    """The scene with a margin of `clearance` metres on its self-collision and floor pairs.

    A pair gets less, with a note, if it is close by design or in one of the `ends`, the start and goal configurations.
    """
    if not clearance or not scene.pairs:
        return scene
    own, levels = np.array([b.kind != "obstacle" and not a.touching for a, b in scene.pairs]), [clearance]
    while levels[-1] > _MIN_CLEARANCE:
        levels.append(max(levels[-1] / 2, _MIN_CLEARANCE))
    wanted = np.zeros(len(own))
    for level in reversed(levels):
        close = close_by_design(scene.origin, _CLOSE_FACTOR * level)
        wanted[own & np.array([(a.name, b.name) not in close for a, b in scene.pairs])] = level
    margins = np.where(own, wanted, scene.margins)
    for pose, bounds in zip(ends, scene.lower_bounds(scene.body_placements(ends)), strict=True):
        scene.place(pose)
        for pair in np.flatnonzero((wanted > 0) & (bounds < clearance / _KEPT_SHARE)).tolist():
            margins[pair] = min(margins[pair], max(_KEPT_SHARE * scene.distance(pair, clearance / _KEPT_SHARE), 0.0))
    notes = []
    if names := listed(scene.pairs[pair] for pair in np.flatnonzero(own & (wanted < clearance))):
        notes.append(f"These are close by design, and are kept apart without the {clearance:g} m clearance: {names}.")
    if (forced := np.flatnonzero(margins < _KEPT_SHARE * wanted)).size:
        notes.append(
            f"The start or a goal forces less than the {clearance:g} m clearance, down to "
            f"{margins[forced].min():.2g} m, between: {listed(scene.pairs[pair] for pair in forced)}."
        )
    return scene.with_margins(margins, notes)
