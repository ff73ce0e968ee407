"""The obstacles that a plan must keep clear of: boxes, spheres, cylinders, meshes, point clouds and maps."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pinocchio as pin
from numpy.typing import ArrayLike

from ..errors import Array, InputError, check_number, check_type, check_vector, normalise
from .scans.occupancy_map import map_settings
from .scans.point_files import check_point_count, without_nans
from .urdf.meshes import file_key
from .urdf.urdf_parser import Shape, placement


@dataclass(frozen=True)
class Obstacle:
    """A `Box`, `Sphere`, `Cylinder`, `Mesh`, `Points` or `Map`, in the world frame.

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
            elif name in ("margin", "radius", "length", "height"):
                object.__setattr__(
                    self, name, check_number(name, value, least=0 if name == "margin" else 1e-6, most=1e4)
                )


def shape_of(obstacle: Obstacle) -> Shape:
    """Convert an obstacle to a `Shape` that is placed in the world frame."""
    given, origin = vars(obstacle), placement(tuple(obstacle.center), tuple(obstacle.rpy))
    round_size = [given[name] for name in ("radius", "length") if name in given]
    size = given.get("size") or round_size or given.get("scale", ())
    return Shape(type(obstacle).__name__.lower(), tuple(size), origin, given.get("file") or "")


def files_of(obstacle: Obstacle) -> list[str]:
    """The files that an obstacle is read from, as far as they exist. A map has two."""
    files = [shape_of(obstacle).file]
    if isinstance(obstacle, Map):
        with contextlib.suppress(InputError):
            files.append(str(map_settings(Path(obstacle.file))["image"]))
    return list(filter(os.path.isfile, files))


def file_keys(obstacle: Obstacle) -> tuple[str, ...]:
    """A cache key that changes with an obstacle's files."""
    return tuple(map(file_key, files_of(obstacle))) if hasattr(obstacle, "file") else ()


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


@dataclass(frozen=True)
class Scan(Obstacle):
    """A `Points` or a `Map`. Its `center` and `rpy` place its own frame in the world, and it cannot be picked up."""

    center: Sequence[float] = field(default=(0.0, 0.0, 0.0), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mass is not None:
            raise InputError("a scan or a map cannot be picked up, so it takes no mass. Give the object its own shape.")
        if (file := vars(self)["file"]) is not None:
            check_type("the file of a scan or a map", file, str | PathLike, "a path")
            object.__setattr__(self, "file", os.path.abspath(file))


@dataclass(frozen=True)
class Points(Scan):
    """A point cloud as an obstacle: rows of x, y and z, or a PLY, PCD or XYZ file. Space without points is free.

    Attributes:
        radius: of the ball around each point, in metres. It should cover their noise, and the gaps between them.
        min_height: points below this height in the world, in metres, are left out as the floor.
        scale: the factor on the coordinates, such as 0.001 for millimetres.
    """

    points: ArrayLike | str | PathLike[str] | None = field(default=None, compare=False, repr=False)
    radius: float = 0.01
    _: KW_ONLY
    file: str | PathLike[str] | None = None
    min_height: float | None = None
    scale: float = 1.0
    _digest: str = field(default="", init=False, repr=False)
    _dropped: int = field(default=0, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if (self.points is None) == (self.file is None):
            raise InputError("a point cloud takes either its points or their file. Give one of them.")
        if isinstance(self.points, str | PathLike):
            vars(self).update(points=None, file=self.points)
        super().__post_init__()
        normalise(self, "min_height", check_number, least=-1e4, most=1e4)
        object.__setattr__(self, "scale", check_number("scale", self.scale, least=1e-9, most=1e4))
        if self.points is not None:
            points, dropped = without_nans(_rows_of_three(self.points))
            if not len(points):
                raise InputError("all points of the cloud are NaN or infinite. Check where they come from.")
            points.flags.writeable = False
            vars(self).update(points=points, _dropped=dropped, _digest=hashlib.sha256(points.data).hexdigest())

    @property
    def dropped(self) -> int:
        """How many of the given rows were NaN or infinite, and are not among `points`."""
        return self._dropped


def _rows_of_three(points: object) -> Array:
    """A copy of these points as rows, also of a depth image's, which have an axis more."""
    try:
        array = np.array(points, dtype=float, order="C")
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim not in (2, 3) or array.shape[-1] != 3 or not array.size:
        raise InputError("the points of a cloud must be one or more rows of three numbers: x, y and z.")
    check_point_count(array.size // 3, "the cloud")
    return array.reshape(-1, 3)


@dataclass(frozen=True)
class Map(Scan):
    """A Nav2 map, by its YAML `file`, as walls from the floor up to `height` metres.

    Unknown cells, and all beyond the map's edge, are walls too unless `allow_unknown` is set.
    """

    file: str | PathLike[str]
    height: float = 2.0
    _: KW_ONLY
    allow_unknown: bool = False

    def __post_init__(self) -> None:
        check_type("a map's file", self.file, str | PathLike, "a path")
        check_type("allow_unknown", self.allow_unknown, bool, "true or false")
        super().__post_init__()


OBSTACLE_SHAPES: dict[str, type[Obstacle]] = {
    kind.__name__.lower(): kind for kind in (Box, Sphere, Cylinder, Mesh, Points, Map)
}
