"""One family of convex solids, with a distance in closed form."""

from __future__ import annotations

from ...scalars import Scalar, Vector, absolute, maximum, minimum, sqrt
from ..urdf.description import Shape


def solid(shape: Shape) -> tuple[float, ...]:
    """A primitive as (a, b, c, r, s): a rectangle 2a × 2b grown by r, extruded to 2c, and grown by s."""
    if shape.kind == "box":
        return (*(side / 2 for side in shape.size), 0.0, 0.0)
    radius, length = (*shape.size, 0.0)[:2]
    return (0.0, 0.0, length / 2, radius, 0.0) if shape.kind == "cylinder" else (0.0, 0.0, length / 2, 0.0, radius)


def signed_distance(point: Vector, size: Vector) -> Scalar:
    """From a point, in the solid's frame, to the `solid`; negative inside. Its slope is continuous outside."""

    def corner(x: Scalar, y: Scalar) -> Scalar:
        return sqrt(maximum(x, 0.0) ** 2 + maximum(y, 0.0) ** 2 + 1e-12) + minimum(maximum(x, y), 0.0)

    flat = corner(absolute(point[0]) - size[0], absolute(point[1]) - size[1]) - size[3]
    return corner(flat, absolute(point[2]) - size[2]) - size[4]
