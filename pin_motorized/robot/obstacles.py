"""The obstacles that a plan must keep clear of: boxes, spheres, cylinders and meshes."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from os import PathLike

import pinocchio as pin

from ..errors import Array, check_number, check_type, check_vector, normalise
from .urdf.urdf_parser import Shape, placement


@dataclass(frozen=True)
class Obstacle:
    """A `Box`, `Sphere`, `Cylinder` or `Mesh`, in the world frame.

    Attributes:
        margin: metres that the robot's true geometry must stay away.
        rpy: roll, pitch and yaw about its centre.
        name: what messages and the report call it.
        mass: kg, spread evenly, of an object that `Pick` can take by its name.
    """

    center: Sequence[float]
    _: KW_ONLY
    margin: float = 0.02
    rpy: Sequence[float] = (0.0, 0.0, 0.0)
    name: str = ""
    mass: float | None = None

    def __post_init__(self) -> None:
        check_type("an obstacle's name", self.name, str, "text")
        for name, value in vars(self).copy().items():
            if name in ("center", "rpy"):
                object.__setattr__(self, name, check_vector(name, value, 3, least=-1e4, most=1e4))
            elif name == "size":
                object.__setattr__(self, name, check_vector(name, value, 3, above=0, most=1e4))
            elif name == "mass":
                normalise(self, name, check_number, above=0, most=1e6)
            elif name not in ("name", "file", "scale"):
                object.__setattr__(
                    self, name, check_number(name, value, least=0 if name == "margin" else 1e-6, most=1e4)
                )


def shape_of(obstacle: Obstacle) -> Shape:
    """Convert an obstacle to a `Shape` that is placed in the world frame."""
    given, origin = vars(obstacle), placement(tuple(obstacle.center), tuple(obstacle.rpy))
    round_size = [given[name] for name in ("radius", "length") if name in given]
    size = given.get("size") or given.get("scale") or round_size
    return Shape(type(obstacle).__name__.lower(), tuple(size), origin, given.get("file", ""))


def placed_at(obstacle: Obstacle, pose: Array) -> Obstacle:
    """A copy of the obstacle at this 4×4 placement."""
    return replace(obstacle, center=pose[:3, 3].tolist(), rpy=pin.rpy.matrixToRpy(pose[:3, :3]).tolist())


@dataclass(frozen=True)
class Box(Obstacle):
    """A box-shaped obstacle. `size` holds the full lengths of its three sides, in metres."""

    size: Sequence[float]


@dataclass(frozen=True)
class Sphere(Obstacle):
    """A spherical obstacle, with its `radius` in metres."""

    radius: float


@dataclass(frozen=True)
class Cylinder(Obstacle):
    """A cylindrical obstacle, with its `radius` and `length` in metres. It is upright unless `rpy` turns it."""

    radius: float
    length: float


@dataclass(frozen=True)
class Mesh(Obstacle):
    """An obstacle from a mesh file, with its origin at `center`.

    `scale` is one factor or three, such as 0.001 for millimetres.
    """

    file: str | PathLike[str]
    scale: float | Sequence[float] = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_type("a mesh's file", self.file, str | PathLike, "a path")
        object.__setattr__(self, "file", os.path.abspath(self.file))
        factors = self.scale if isinstance(self.scale, Iterable) else [self.scale] * 3
        object.__setattr__(self, "scale", check_vector("scale", factors, 3, least=1e-9, most=1e4))


OBSTACLE_SHAPES: dict[str, type[Obstacle]] = {"box": Box, "sphere": Sphere, "cylinder": Cylinder, "mesh": Mesh}
