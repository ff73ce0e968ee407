"""Smooth stand-ins for collision shapes: covers of spheres, and one family of solids."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..errors import Array
from ..scalars import Scalar, absolute, maximum, minimum, sqrt
from .collision import Part
from .description import Shape
from .meshes import remembered, shape_key

_MIN_BULGE = 0.03
_BULGE_PER_SIZE = 0.065


@lru_cache(maxsize=1024)
def cover(part: Part) -> Array:
    """Rows (x, y, z, radius), in the body's frame, of spheres that cover the part's convex hull.

    They stand out by at most 30 mm, or by 6.5 % of the part's diagonal if that is more.
    """
    if part.shape.kind == "sphere":
        spheres = np.array([[0.0, 0.0, 0.0, part.shape.size[0]]])
    else:
        key = f"spheres {_MIN_BULGE} {_BULGE_PER_SIZE} {shape_key(part.shape)}"
        spheres = remembered(key, lambda: {"spheres": _greedy_cover(part.points)})["spheres"]
    return np.c_[spheres[:, :3] @ part.pose[:3, :3].T + part.pose[:3, 3], spheres[:, 3]]


def _greedy_cover(points: Array) -> Array:
    from scipy.spatial import ConvexHull, distance

    hull = ConvexHull(points, qhull_options="QJ")
    bulge = max(_MIN_BULGE, _BULGE_PER_SIZE * float(np.linalg.norm(np.ptp(points, axis=0))))
    generator = np.random.default_rng(0)
    faces = points[hull.simplices]
    areas = np.linalg.norm(np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0]), axis=1)
    chosen = faces[generator.choice(len(faces), 6000, p=areas / areas.sum())]
    # Weights below one favour edges, which are the hardest to cover.
    surface = np.r_[points, np.einsum("nk,nkd->nd", generator.dirichlet([0.3] * 3, len(chosen)), chosen)]
    surface = surface[np.unique(np.floor(surface / (0.4 * bulge)), axis=0, return_index=True)[1]]
    middle = surface.mean(axis=0)
    ends = surface[generator.integers(len(surface), size=(2, 1200))]
    spine = np.linalg.svd(surface - middle, full_matrices=False)[2][0]
    on_spine = middle + np.outer((ends[0] - middle) @ spine * generator.uniform(0.5, 1, 1200), spine)
    share = generator.uniform(size=(1200, 1))
    centres = np.r_[
        on_spine[:200],
        ends[0] + share * (on_spine - ends[0]),
        ends[0][:600] + share[:600] * (ends[1] - ends[0])[:600],
        points[:200],
    ]
    depths = -(centres @ hull.equations[:, :3].T + hull.equations[:, 3]).max(axis=1)
    gaps = distance.cdist(centres, surface)
    covers = gaps < (depths + 0.85 * bulge)[:, None]
    spheres, remaining = [], np.ones(len(surface), dtype=bool)
    gains = covers.sum(axis=1)
    while gains.max() > 0:
        best = int(gains.argmax())
        taken = covers[best] & remaining
        spheres.append([*centres[best], gaps[best, taken].max() + 0.15 * bulge])
        remaining &= ~taken
        gains -= covers[:, taken].sum(axis=1)
    return np.array(spheres)


def solid(shape: Shape) -> tuple[float, ...]:
    """A primitive as (a, b, c, r, s): a rectangle 2a × 2b grown by r, extruded to 2c, and grown by s."""
    if shape.kind == "box":
        return (*(side / 2 for side in shape.size), 0.0, 0.0)
    radius, length = (*shape.size, 0.0)[:2]
    return (0.0, 0.0, length / 2, radius, 0.0) if shape.kind == "cylinder" else (0.0, 0.0, length / 2, 0.0, radius)


def signed_distance(point: Sequence[Scalar], size: Sequence[Scalar]) -> Scalar:
    """From a point, in the solid's frame, to the `solid`; negative inside. Its slope is continuous outside."""

    def corner(x: Scalar, y: Scalar) -> Scalar:
        return sqrt(maximum(x, 0.0) ** 2 + maximum(y, 0.0) ** 2 + 1e-12) + minimum(maximum(x, y), 0.0)

    flat = corner(absolute(point[0]) - size[0], absolute(point[1]) - size[1]) - size[3]
    return corner(flat, absolute(point[2]) - size[2]) - size[4]
