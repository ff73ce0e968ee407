"""Tests whether a shape lies inside a mesh, which the distance to the mesh's surface cannot tell."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...errors import Array
from ..urdf import meshes
from ..urdf.urdf_parser import Shape
from .collision_objects import CollisionObject, point_object
from .separation import separation

_ENCLOSED = {"self": 0.6, "obstacle": 0.9}
"""The share of all directions from a point that a mesh must cover to contain it, by kind of object.

A link may be an open tube, whereas the inside of an open bin is free.
"""
_RAYS = 48
"""The number of rays that are cast to count crossings of a surface."""
_SAME_FACE = 2e-5
"""The distance, in metres, within which two crossings of a ray are of one face that the file has twice."""
_WELL_OUTSIDE, _BALL_SHARE, _BALLS = 0.3, 0.5, 512
"""Around a point from which a mesh covers less than this share of all directions, the ball is outside too whose radius
is this share of the distance to the surface. So many such balls are kept for each mesh.
"""
_FACES_AT_ONCE = 50_000
_MOST_COMPONENTS = 200


@lru_cache(maxsize=1024)
def probe_points(shape: Shape) -> Array:
    """One point of each connected component of a shape, in its own frame, for containment tests.

    Where two surfaces do not meet, a component is inside the other shape exactly if its point is.
    """
    if shape.kind != "mesh":
        return np.zeros((1, 3))

    def find() -> dict[str, Array]:
        vertices, faces = meshes.triangles(shape) or (np.zeros((1, 3)), np.zeros((1, 3), dtype=int))
        labels = _component_labels(len(vertices), faces)
        _, first, sizes = np.unique(labels, return_index=True, return_counts=True)
        largest = np.argsort(-sizes)[:_MOST_COMPONENTS]
        return {"points": vertices[first[largest]].astype(float)}

    return meshes.disk_cached(f"probes {meshes.shape_key(shape)}", find)["points"]


def _component_labels(count: int, faces: Array) -> Array:
    """Label each of `count` vertices with the lowest vertex index in its connected component of the mesh.

    SciPy's graphs would take longer to import than a robot takes to load.
    """
    labels = np.arange(count)
    while True:
        roots = labels[faces]
        lowest = roots.min(axis=1, keepdims=True)
        if (roots == lowest).all():
            return labels
        np.minimum.at(labels, roots.ravel(), lowest.repeat(3))
        while (labels != labels[labels]).any():
            labels = labels[labels]


@lru_cache(maxsize=256)
def _corners(shape: Shape) -> Array:
    """A mesh's triangles as an array of shape (3 corners, 3 coordinates, faces)."""
    vertices, faces = meshes.triangles(shape) or (np.zeros((1, 3)), np.zeros((0, 3), dtype=int))
    return np.ascontiguousarray(vertices[faces].transpose(1, 2, 0))


def encloses(part: CollisionObject, point: Array) -> bool:
    """Whether a point, in the mesh's own frame, is inside the mesh, by its winding number or by ray parity.

    The first is right where components overlap, and the second where faces are flipped or doubled. A link
    in a hollow of a mesh asks about nearby points again and again, so the free ball around a point is remembered.
    """
    balls = _free_balls(part.shape)
    if (np.square(balls[:, :3] - point).sum(axis=1) < balls[:, 3] ** 2).any():
        return False
    corners = _corners(part.shape) - point.astype(np.float32)[:, None]
    if (winding := _winding_number(corners)) > _ENCLOSED[part.kind]:
        return True
    if max(winding, crossings := _odd_crossings(corners)) < _WELL_OUTSIDE:
        surface = replace(part, pose=np.eye(4))
        balls[:] = np.roll(balls, 1, axis=0)
        balls[0] = *point, _BALL_SHARE * max(separation(point_object(point), np.eye(4), surface)[0], 0.0)
    return crossings > _ENCLOSED[part.kind]


@lru_cache(maxsize=256)
def _free_balls(shape: Shape) -> Array:
    """The centre and the radius of the last balls that were found to be outside a mesh. `encloses` fills them in."""
    return np.zeros((_BALLS, 4))


def _winding_number(corners: Array) -> float:
    """The absolute winding number of triangles about the origin: 1 inside a closed mesh, and 0 outside.

    It is the sum of their solid angles, after van Oosterom and Strackee, over 4π.
    """
    (a, b, c), (la, lb, lc) = corners, np.sqrt(np.einsum("kif,kif->kf", corners, corners))
    denominator = la * lb * lc + (a * b).sum(axis=0) * lc + (b * c).sum(axis=0) * la + (c * a).sum(axis=0) * lb
    return float(abs(np.arctan2((a * _cross(b, c)).sum(axis=0), denominator).sum(dtype=float)) / (2 * np.pi))


def _cross(a: Array, b: Array) -> Array:
    """The cross products of vectors whose coordinates run along the first axis."""
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def _odd_crossings(corners: Array) -> float:
    """The share of rays from the origin, on a golden spiral, that cross the surface an odd number of times."""
    height = (np.arange(_RAYS) + 0.5) * 2 / _RAYS - 1
    azimuth = np.arange(_RAYS) * np.pi * (3 - np.sqrt(5)) + 1
    horizontal = np.sqrt(1 - height**2)[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth)]
    rays = np.c_[horizontal, height].astype(np.float32)
    found = []
    for first in range(0, corners.shape[2], _FACES_AT_ONCE):
        a, b, c = corners[:, :, first : first + _FACES_AT_ONCE]
        volume = (a * _cross(b, c)).sum(axis=0)
        weights = [rays @ (_cross(*edge) * np.sign(volume)) for edge in ((b, c), (c, a), (a, b))]
        ray, face = np.nonzero((weights[0] > 0) & (weights[1] > 0) & (weights[2] > 0))
        found.append(np.c_[ray, np.abs(volume[face]) / sum(weight[ray, face] for weight in weights)])
    hits = np.concatenate(found)
    hits = hits[np.lexsort(hits.T[::-1])]
    distinct = (np.abs(np.diff(hits, axis=0, prepend=-1)) > _SAME_FACE).any(axis=1)
    crossings = np.bincount(hits[distinct, 0].astype(int), minlength=_RAYS)
    return float((crossings % 2).mean())
