"""A fast collision test of configurations and straight moves, for path search. Verification does not use it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import Array, Indices
from ..collision.pair_margins import separable_pairs
from ..collision.scene import Scene
from .near_pairs import collision_test, near_pairs

_END_SHARE = 0.5
"""A pair's padding is at most this share of the room that it has at the ends of the path."""
_LEAST_PADDED = 0.3
"""The share of the padding that a test keeps even where it is not `padded`, so that it catches most grazes."""
_INSEPARABLE_PADDING = 1e-4
"""The padding, in metres, of pairs that are within a few millimetres by design."""
_MOST_STEPS = 20_000
"""The most configurations tested along one move, which bounds the memory for a goal that is kilometres away."""
_LEVER_POSES, _LEAST_LEVER = 40, 0.15
"""The number of random configurations in which lever arms are measured, and the least lever arm in metres."""


class ValidityChecker:
    """Tests configurations for collisions, as OMPL's state validity checker does.

    Convex hulls stand in for meshes, except in pairs that are marked `exact`, have a mesh obstacle, are within
    millimetres by design, or whose hulls are too close in one of the `ends`, configurations known to be free.

    Attributes:
        padding: for each pair, the metres beyond its margin that a path should keep.
        levers: for each coordinate, about the most metres that a unit of it moves a point of the robot.
        hollow: for each pair, whether it is tested with its exact shapes and not their convex hulls.
    """

    def __init__(self, scene: Scene, ends: Array, padding: float, exact: ArrayLike = False) -> None:
        self.scene, self.structure = scene, scene.structure
        self.padding, self.hollow = np.full(len(scene.pairs), padding), np.full(len(scene.pairs), exact, dtype=bool)
        pairs = scene.essential
        inseparable = np.setdiff1d(pairs, separable_pairs(scene))
        self.padding[inseparable], self.hollow[inseparable] = min(padding, _INSEPARABLE_PADDING), True
        self.hollow[pairs] |= scene.with_obstacle[pairs] & _are_meshes(scene)[pairs, 1]
        hits = near_pairs(scene, ends, pairs, padding / _END_SHARE)
        for pose, pair, distance in hits[["pose", "pair", "distance"]].tolist():
            scene.place(ends[pose])
            room, exact_room = distance - scene.margins[pair], scene.distance(pair, np.inf) - scene.margins[pair]
            self.hollow[pair] |= room < _END_SHARE * exact_room
            self.padding[pair] = min(self.padding[pair], _END_SHARE * (exact_room if self.hollow[pair] else room))
        self.hollow &= _are_meshes(scene).any(axis=1)
        self.levers = _lever_arms(scene.origin)
        self._squared_levers = self.levers**2
        self._gaps = {True: self.padding, False: _LEAST_PADDED * self.padding}
        self._tests = {
            padded: collision_test(scene, pairs, gaps[pairs], self.hollow[pairs]) for padded, gaps in self._gaps.items()
        }

    def _collisions(self, poses: Array, padded: bool, moves: Indices | None) -> Iterator[int]:
        """Yield the index of the first configuration that collides on each of some moves.

        `moves` numbers the move of each configuration, or is None if there is one. Meshes are tested only where their
        hulls collide.
        """
        hits, scene, last, placed = self._tests[padded](poses, moves is None), self.scene, -1, -1
        for pose, pair in zip(hits["pose"].tolist(), hits["pair"].tolist(), strict=True):
            if (move := 0 if moves is None else moves[pose]) == last:
                continue
            if self.hollow[pair] and pose != placed:
                scene.place(poses[placed := pose])
            if not self.hollow[pair] or scene.meet(pair, scene.margins[pair] + self._gaps[padded][pair]):
                last = move
                yield pose

    def first_blocked(self, poses: Array, padded: bool = True) -> int:
        """The index of the first of these configurations that is in collision, or their number if none is."""
        return next(self._collisions(poses, padded, None), len(poses))

    def blocked(self, poses: Array, padded: bool = False) -> NDArray[np.bool_]:
        """For each configuration, whether it is in collision; by default with the reduced padding."""
        blocked = np.zeros(len(poses), dtype=bool)
        blocked[list(self._collisions(poses, padded, np.arange(len(poses))))] = True
        return blocked

    def free_steps(self, starts: Array, steps: Array, counts: Indices) -> Indices:
        """For each start, how many of its `counts` equal `steps` it can take without a collision, unpadded."""
        moves, free = np.repeat(np.arange(len(counts)), counts), counts.copy()
        taken = np.arange(len(moves)) - (np.cumsum(counts) - counts)[moves]
        hits = list(self._collisions(starts[moves] + (taken[:, None] + 1) * steps[moves], False, moves))
        free[moves[hits]] = taken[hits]
        return free

    def is_free(self, poses: Array, padded: bool = True) -> bool:
        """Whether all these configurations are collision-free."""
        poses = np.atleast_2d(poses)
        return self.first_blocked(poses, padded) == len(poses)

    def violating_pairs(self, poses: Array) -> Indices:
        """Indices of the pairs that are closer than their margin plus padding in any of these configurations."""
        scene, found = self.scene, set()
        hits = near_pairs(scene, poses, scene.essential, self.padding[scene.essential])
        for pose, pair in hits[["pose", "pair"]].tolist():
            if self.hollow[pair] and pair not in found:
                scene.place(poses[pose])
                if not scene.within(pair, scene.margins[pair] + self.padding[pair]):
                    continue
            found.add(pair)
        return np.array(sorted(found), dtype=int)

    def travel(self, moves: Array) -> Array:
        """Estimate the farthest, in metres, that any point of the robot goes in each of these small changes of z."""
        return np.asarray(np.sqrt(np.square(moves) @ self._squared_levers))

    def steps(self, start: Array, end: Array, step: float) -> Array:
        """Interpolate linearly from `start` (excluded) to `end`, in steps of at most `step` metres of `travel`."""
        move = end - start
        count = max(math.ceil(min(math.sqrt(move * self._squared_levers @ move) / step, _MOST_STEPS)), 1)
        return start + _fractions(count) * move


@lru_cache(maxsize=256)
def _fractions(count: int) -> Array:
    """A column of the fractions of a move at which each of so many equal steps ends."""
    return np.arange(1, count + 1)[:, None] / count


@lru_cache(maxsize=32)
def _lever_arms(scene: Scene) -> Array:
    """For each coordinate of z, the farthest that a part gets from its axis in random configurations, in metres.

    It is 1 for a prismatic joint. `Scene.levers` are strict bounds, and far larger.
    """
    structure = scene.structure
    placed = scene.body_placements(structure.random_poses(_LEVER_POSES, np.random.default_rng(0)))
    levers = np.array([1.0 if joint.prismatic else _LEAST_LEVER for joint in structure.joints])
    for part in scene.parts:
        centre = (part.corners.min(axis=0) + part.corners.max(axis=0)) / 2
        radius, where = np.linalg.norm(part.corners - centre, axis=1).max(), placed[:, part.body] @ np.r_[centre, 1]
        for body in structure.ancestors(part.body):
            if not (joint := structure.joints[body - 1]).prismatic:
                arm, axis = where[:, :3] - placed[:, body, :3, 3], placed[:, body, :3, :3] @ joint.axis
                levers[body - 1] = max(levers[body - 1], np.linalg.norm(np.cross(arm, axis), axis=1).max() + radius)
    return np.asarray(levers @ np.abs(structure.coupling))


def _are_meshes(scene: Scene) -> NDArray[np.bool_]:
    """For each pair, whether its first and its second part is a mesh."""
    return np.array([part.shape.kind == "mesh" for part in scene.parts], dtype=bool)[scene.bounding_volumes.sides]
