"""How near a motion comes to a collision and to tipping over, at evenly spaced times.

These figures are for display. Verification checks both at all times, and not only at these samples.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...errors import Array, Indices
from ...robot.collision.scene import Scene
from ..query import Query
from ..trajectory import Trajectory

_SAMPLES_PER_LEG, _MOST_SAMPLES = 60, 300
_CLOSE_BY_DESIGN = 0.02
"""Metres. A shape that is nearer to the floor or to another at both ends of a leg would hide all other distances."""
_EXACT_WITHIN = 0.002
"""Metres beyond a pair's margin up to which meshes are measured exactly. Farther apart, their convex hulls stand in."""


class Distances(NamedTuple):
    """At each time, the least distance in metres among some pairs of shapes, that pair's names, and its own margin."""

    least: Array
    names: list[tuple[str, str]]
    margins: Array


class SafetyMargins(NamedTuple):
    """Attributes:
    times: in seconds.
    distances: to "obstacle", "self" and "floor", for those kinds that are checked. Each is a lower bound.
    tipping: metres by which the zero-moment point is inside the footprint; None for a robot without one.
    """

    times: Array
    distances: dict[str, Distances]
    tipping: Array | None


def safety_margins(query: Query, motion: Trajectory) -> SafetyMargins:
    """Sample the motion's distances to obstacles, to itself and to the floor, and its tipping margin."""
    times = np.linspace(0, motion.t[-1], min(_SAMPLES_PER_LEG * len(query.legs), _MOST_SAMPLES))
    (z, v, a), numbers = motion.sample(times), motion.legs[motion.locate(times)[0]]
    sampled = [(leg, numbers == number) for number, leg in enumerate(query.legs) if (numbers == number).any()]
    distances = {}
    for kind in ("obstacle", "self", "floor"):
        least, names, margins = zip(*(_least_distances(leg.scene, z[own], kind) for leg, own in sampled), strict=True)
        found = Distances(np.concatenate(least), [pair for each in names for pair in each], np.concatenate(margins))
        if np.isfinite(found.least).any():
            distances[kind] = found
    if not len(query.structure.chassis.footprint):
        return SafetyMargins(times, distances, None)
    tipping = [leg.system.dynamics.tipping_margins(z[own], v[own], a[own]) for leg, own in sampled]
    return SafetyMargins(times, distances, np.concatenate(tipping))


def _pairs_of(scene: Scene, poses: Array, kind: str) -> Indices:
    """The numbers of the scene's pairs of one kind, without those that are close by design or may touch."""
    pairs = [index for index, (a, b) in enumerate(scene.pairs) if b.kind == kind and not (a.touching or b.touching)]
    if kind != "obstacle":
        close = np.ones(len(pairs), bool)
        for pose in poses[[0, -1]]:
            scene.place(pose)
            close &= np.array(scene.hull_distances(pairs)) < _CLOSE_BY_DESIGN
        return np.array(pairs, dtype=int)[~close]
    return np.array(pairs, dtype=int)


def _least_distances(scene: Scene, poses: Array, kind: str) -> Distances:
    """The nearest pair of one kind in each pose. Pairs are measured in the order of their cheap lower bounds."""
    pairs = _pairs_of(scene, poses, kind)
    found = Distances(np.full(len(poses), np.inf), [("", "")] * len(poses), np.zeros(len(poses)))
    if not len(pairs):
        return found
    bounds = (scene.lower_bounds(scene.body_placements(poses)) + scene.margins)[:, pairs]
    for row, order in enumerate(np.argsort(bounds, axis=1)):
        scene.place(poses[row])
        for column in order.tolist():
            if bounds[row, column] > found.least[row]:
                break
            pair = int(pairs[column])
            if (distance := scene.hull_distances([pair])[0]) < (enough := scene.margins[pair] + _EXACT_WITHIN):
                distance = scene.distance(pair, enough)
            if distance < found.least[row]:
                found.least[row], found.names[row], found.margins[row] = (
                    distance,
                    scene.names(pair),
                    scene.margins[pair],
                )
    return found
