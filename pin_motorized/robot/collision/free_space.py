"""A quick test of poses and of straight moves between them, for searching. Verification does not use it."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import pinocchio as pin
from numpy.typing import NDArray

from ...errors import Array, Indices
from ..urdf import meshes
from .parts import Part
from .scene import Scene

_END_SHARE = 0.5
"""A pair's padding is at most this share of the room that it has at the ends of the way."""
_MOST_STEPS = 20_000


class FreeSpace:
    """Pinocchio's broad phase on a scene's essential pairs.

    Convex hulls stand in for the robot's meshes, except in pairs whose hulls are too close in one of the `ends`,
    which are poses known to be free. With `exact`, all are taken as they are. So is a mesh obstacle, always.

    Attributes:
        padding: for each pair, the metres beyond its margin that a path should keep.
        hollow: for each pair, whether it is taken with its true shapes.
    """

    def __init__(self, scene: Scene, ends: Array, padding: float, exact: bool = False) -> None:
        self.scene, self.structure = scene, scene.structure
        self.padding, self.hollow = np.full(len(scene.pairs), padding), np.full(len(scene.pairs), exact)
        pairs = scene.essential
        self.hollow[pairs] |= np.array([_is_mesh_obstacle(scene.pairs[pair][1]) for pair in pairs], dtype=bool)
        for pose, bounds in zip(ends, scene.lower_bounds(scene.body_placements(ends), pairs), strict=True):
            scene.place(pose)
            near = pairs[bounds < padding / _END_SHARE].tolist()
            for pair, gap in zip(near, scene.hull_distances(near), strict=True):
                if (room := gap - scene.margins[pair]) < padding / _END_SHARE:
                    true_room = scene.distance(pair, np.inf) - scene.margins[pair]
                    self.hollow[pair] |= room < _END_SHARE * true_room
                    room = true_room if self.hollow[pair] else room
                    self.padding[pair] = min(self.padding[pair], _END_SHARE * room)
        self.levers = scene.levers[pairs].max(axis=0, initial=0.0) @ np.abs(self.structure.coupling)
        self._model = self.structure.build_model(self.structure.moments, frames=False)
        self._data, self._shapes = self._model.createData(), self._geometry()
        self._tests: dict[bool, tuple[pin.GeometryData, object]] = {}

    def _geometry(self) -> pin.GeometryModel:
        shapes, index = pin.GeometryModel(), dict[tuple[Part, bool], int]()
        for pair in self.scene.essential.tolist():
            sides = [(part, bool(self.hollow[pair]) and part.shape.kind == "mesh") for part in self.scene.pairs[pair]]
            for part, true in (side for side in sides if side not in index):
                solid = meshes.exact_geometry(part.shape) if true else part.convex
                item = pin.GeometryObject(str(len(index)), part.body, pin.SE3(part.pose), solid)
                index[part, true] = shapes.addGeometryObject(item)
            shapes.addCollisionPair(pin.CollisionPair(*map(index.__getitem__, sides)))
        return shapes

    def _test(self, padded: bool) -> object:
        if padded not in self._tests:
            results, margins = pin.GeometryData(self._shapes), self.scene.margins + padded * self.padding
            for request, margin in zip(results.collisionRequests, margins[self.scene.essential].tolist(), strict=True):
                request.security_margin, request.distance_upper_bound, request.enable_contact = margin, margin, False
            manager = pin.BroadPhaseManager_DynamicAABBTreeCollisionManager(self._model, self._shapes, results)
            self._tests[padded] = results, manager  # the manager does not keep its results alive
        return self._tests[padded][1]

    def first_blocked(self, poses: Array, padded: bool = True) -> int:
        """The index of the first of these poses that is not free, or else their number."""
        if not len(self.scene.essential):
            return len(poses)
        model, data, test, collides = self._model, self._data, self._test(padded), pin.computeCollisions
        for index, q in enumerate(self.structure.expand(poses)):
            if collides(model, data, test, q, True):
                return index
        return len(poses)

    def blocked(self, poses: Array) -> NDArray[np.bool_]:
        """For each pose, whether it breaks a margin."""
        model, data, test, collides = self._model, self._data, self._test(False), pin.computeCollisions
        return np.array([collides(model, data, test, q, True) for q in self.structure.expand(poses)], dtype=bool)

    def is_free(self, poses: Array, padded: bool = True) -> bool:
        """Whether all are. Poses spread over the whole are tried first, since they show most collisions."""
        poses = np.atleast_2d(poses)
        return self.first_blocked(poses[_spread(len(poses))], padded) == len(poses)

    def steps(self, start: Array, end: Array, step: float) -> Array:
        """Poses after the start and up to the end, between which no point of the robot moves more than `step`."""
        count = max(math.ceil(min(np.abs(end - start) @ self.levers / step, _MOST_STEPS)), 1)
        return start + np.arange(1, count + 1)[:, None] / count * (end - start)


def _is_mesh_obstacle(part: Part) -> bool:
    return part.kind == "obstacle" and part.shape.kind == "mesh"


@lru_cache(maxsize=512)
def _spread(count: int) -> Indices:
    """The last, the middle, the quarters, and so on."""
    from_the_end = np.arange(count, 0, -1) - 1
    return np.argsort(-np.where(from_the_end, from_the_end & -from_the_end, 2 * count), kind="stable")
