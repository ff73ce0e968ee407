"""Whether one shape lies inside a mesh, which a distance to the mesh's surface cannot tell."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...errors import Array
from ..urdf import meshes
from ..urdf.description import Shape

_ENCLOSED = 0.9
"""The share of all directions in which a mesh must lie. It allows for holes, and leaves an open bin's inside free."""
_MOST_PIECES = 200


@lru_cache(maxsize=1024)
def probes(shape: Shape) -> Array:
    """A point of each connected piece. Where the surfaces do not meet, a piece is inside if its point is."""
    if shape.kind != "mesh":
        return np.zeros((1, 3))

    def find() -> dict[str, Array]:
        from scipy import sparse

        vertices, faces = meshes.triangles(shape) or (np.zeros((1, 3)), np.zeros((1, 3), dtype=int))
        ends = faces[:, :2].ravel(), faces[:, 1:].ravel()
        edges = sparse.coo_array((np.ones(len(ends[0]), dtype=bool), ends), shape=(len(vertices),) * 2)
        labels = sparse.csgraph.connected_components(edges, directed=False)[1]
        _, first, sizes = np.unique(labels, return_index=True, return_counts=True)
        return {"points": vertices[first[np.argsort(-sizes)[:_MOST_PIECES]]].astype(float)}

    return meshes.remembered(f"probes {meshes.shape_key(shape)}", find)["points"]


@lru_cache(maxsize=256)
def _corners(shape: Shape) -> Array:
    """By corner, coordinate and face."""
    vertices, faces = meshes.triangles(shape) or (np.zeros((1, 3)), np.zeros((0, 3), dtype=int))
    return np.ascontiguousarray(vertices[faces].transpose(1, 2, 0))


def encloses(shape: Shape, point: Array) -> bool:
    """By the winding number: the sum of the faces' solid angles, after van Oosterom and Strackee."""
    a, b, c = rays = _corners(shape) - point.astype(np.float32)[:, None]
    la, lb, lc = np.sqrt(np.einsum("kif,kif->kf", rays, rays))
    volume = sum(a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3))
    spread = la * lb * lc + (a * b).sum(axis=0) * lc + (b * c).sum(axis=0) * la + (c * a).sum(axis=0) * lb
    return bool(abs(np.arctan2(volume, spread).sum(dtype=float)) > _ENCLOSED * 2 * np.pi)
