"""Converts shapes to triangle arrays, convex hulls and coal geometry, with a cache on disk."""

from __future__ import annotations

import contextlib
import hashlib
import io
import os
import zipfile
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import coal
import numpy as np

from ...errors import Array, InputError
from ...files import cache_dir, write_atomic
from .mesh_files import read_mesh
from .urdf_parser import Shape

_MOST_HULL_POINTS = 20_000
"""The most vertices of which the hull is taken directly. A larger mesh gets the hull of its occupied voxels."""
_CELLS = 200
"""The number of those voxels along each side of the mesh's bounding box."""


def disk_cached(key: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """Load the arrays cached on disk under `key`, or `compute` and store them if they are absent or damaged."""
    path = cache_dir("shapes") / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
    with contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), path.open("rb") as file:
        return dict(np.load(file))
    arrays, buffer = compute(), io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    with contextlib.suppress(InputError):
        write_atomic(path, buffer.getvalue())
    return arrays


def file_key(file: str) -> str:
    """A cache key that changes with a file's path, size and modification time."""
    stat = os.stat(file)
    return repr((file, stat.st_size, stat.st_mtime_ns))


def shape_key(shape: Shape) -> str:
    """A cache key for a shape's geometry: its kind, size and mesh file, but not its placement."""
    return repr((shape.kind, shape.size, shape.kind == "mesh" and file_key(shape.file)))


@lru_cache(maxsize=256)
def _read(file: str, key: str) -> dict[str, Array]:
    """A mesh file's unscaled "vertices" and "faces", cached under `key`; empty if it cannot be read."""

    def read() -> dict[str, Array]:
        mesh = read_mesh(Path(file))
        return {"vertices": mesh[0], "faces": mesh[1]} if mesh else {}

    return disk_cached(f"faces {key}", read)


def triangles(shape: Shape) -> tuple[Array, Array] | None:
    """A mesh shape's scaled vertices and its faces; None if its file is missing or unreadable."""
    arrays = {} if shape.missing else _read(shape.file, file_key(shape.file))
    return (arrays["vertices"] * np.array(shape.size, dtype=np.float32), arrays["faces"]) if arrays else None


@lru_cache(maxsize=1024)
def _shared_bvh(file: str, scale: tuple[float, ...], _key: str) -> coal.BVHModelBase | None:
    """The shared coal bounding volume hierarchy of a scaled mesh file. `_key` renews it when the file changes."""
    return new_mesh_geometry(Shape("mesh", scale, np.eye(4), file))


def new_mesh_geometry(shape: Shape) -> coal.BVHModelBase | None:
    """Build an unshared coal bounding volume hierarchy of a mesh shape; None if its file is missing or unreadable."""
    if (mesh := triangles(shape)) is None:
        return None
    tree = coal.BVHModelOBBRSS()
    tree.beginModel(len(mesh[1]), len(mesh[0]))
    tree.addVertices(mesh[0].astype(float))
    tree.addTriangles(mesh[1].astype(np.int64))
    tree.endModel()
    return tree


def exact_geometry(shape: Shape) -> coal.CollisionGeometry | None:
    """A shape's exact coal geometry; None for a missing or unreadable mesh. To coal, a mesh is only a surface."""
    if shape.kind == "mesh":
        return None if shape.missing else _shared_bvh(shape.file, shape.size, file_key(shape.file))
    return {"box": coal.Box, "sphere": coal.Sphere, "cylinder": coal.Cylinder, "capsule": coal.Capsule}[shape.kind](
        *shape.size
    )


def primitive_outline(shape: Shape) -> Array:
    """Points whose convex hull contains a primitive: a box's corners, or a 16-sided prism around a round shape."""
    if shape.kind == "box":
        return np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) * np.array(shape.size) / 2
    radius, length = (*shape.size, 0.0)[:2]
    angles = np.arange(16) * np.pi / 8
    ring = radius / np.cos(np.pi / 16) * np.c_[np.cos(angles), np.sin(angles)]
    half = length / 2 + (0.0 if shape.kind == "cylinder" else radius)
    return np.r_[np.c_[ring, np.full(16, half)], np.c_[ring, np.full(16, -half)]]


def outline(shape: Shape) -> Array | None:
    """Points in a shape's own frame whose convex hull contains it; None for a missing or unreadable mesh."""
    if shape.kind != "mesh":
        return primitive_outline(shape)

    def hull() -> dict[str, Array]:
        if (mesh := triangles(shape)) is None:
            return {}
        points = mesh[0].astype(float)
        if len(points) > _MOST_HULL_POINTS:
            from scipy.spatial import ConvexHull

            low, cell = points.min(axis=0), np.ptp(points, axis=0) / _CELLS + 1e-12
            taken = np.zeros((_CELLS,) * 3, dtype=bool)
            cell_of_point = ((points - low) / cell).astype(int)
            taken[tuple(cell_of_point.T)] = True
            cells = np.argwhere(taken)
            cells = cells[ConvexHull(cells, qhull_options="QJ").vertices] if len(cells) > 4 else cells
            unit_cube = np.argwhere(np.ones((2, 2, 2)))
            cell_corners = (cells[:, None] + unit_cube).reshape(-1, 3)
            points = low + cell * cell_corners
        if np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[-1] < 1e-4 * np.sqrt(len(points)):
            points = (points[:, None] + 2e-4 * np.r_[np.eye(3), -np.eye(3)]).reshape(-1, 3)  # a flat mesh has no hull
        return {"points": np.unique(convex_geometry(shape, points).points(), axis=0)}

    return None if shape.missing else disk_cached("hull" + shape_key(shape), hull).get("points")


def surface_points(faces: Array, count: int) -> Array:
    """Sample `count` points on triangles with a fixed seed, more densely near edges, which are hardest to cover."""
    generator = np.random.default_rng(0)
    areas = np.linalg.norm(np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0]), axis=1) + 1e-18
    chosen = faces[generator.choice(len(faces), count, p=areas / areas.sum())]
    return np.einsum("nk,nkd->nd", generator.dirichlet([0.3] * 3, count), chosen)


def convex_geometry(shape: Shape, points: Array) -> coal.CollisionGeometry:
    """A shape's convex coal geometry: a primitive as it is, and for a mesh the convex hull of `points`."""
    if shape.kind != "mesh":
        return exact_geometry(shape)
    vertices = coal.StdVec_Vec3s()
    vertices.extend(list(points))
    return coal.Convex.convexHull(vertices, False, "Qt")
