"""Turns a point cloud or a map into a tree of boxes, with notes on what that assumes."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import Array, InputError
from ..obstacles import Map, Points, Scan, file_keys, shape_of
from ..scans.box_tree import BoxTree
from ..scans.occupancy_map import read_map, rectangles
from ..scans.point_files import read_points, without_nans
from ..urdf.urdf_parser import placement

BEYOND_MAP = 200.0
"""The thickness, in metres, of the walls that stand for the unknown space around a map."""
_FARTHEST = 1e4
"""The metres from its origin within which a cloud must lie, as every obstacle does."""
_THINNEST_PART, _SPACING_SAMPLES = 0.02, 20_000
"""Gaps between points get a warning if a part so many metres wide fits through; and the points that are looked at."""


class ScanGeometry(NamedTuple):
    """A scan's tree, the 4×4 placement of that tree's frame in the world, and notes for the user."""

    tree: BoxTree
    pose: Array
    notes: list[str]


def scan_geometry(scan: Scan) -> ScanGeometry:
    """A scan's geometry, which is built again only when its files change. Raises an `InputError` for a bad file."""
    return _geometry(scan, file_keys(scan), getattr(scan, "dropped", 0))


@lru_cache(maxsize=4)
def _geometry(scan: Points | Map, *_keys: object) -> ScanGeometry:
    name = f'"{scan.name}"' if scan.name else Path(scan.file).name if scan.file else "the point cloud"
    return _walls(scan, name) if isinstance(scan, Map) else _balls(scan, name)


def _balls(cloud: Points, name: str) -> ScanGeometry:
    notes, pose, left_out = list[str](), shape_of(cloud).origin, []
    points, dropped = (
        without_nans(read_points(Path(cloud.file), notes)) if cloud.file else (np.asarray(cloud.points), cloud.dropped)
    )
    total = len(points) + dropped
    if dropped:
        left_out.append(f"{dropped:,} that are NaN or infinite")
    if np.abs(points).max(initial=0) > _FARTHEST / cloud.scale:
        raise InputError(
            f"{name} has points more than {_FARTHEST:g} m from its origin. If it is in millimetres, give "
            "scale = 0.001. If it is in a survey's coordinates, subtract those of the robot's origin."
        )
    points = points * cloud.scale
    if cloud.min_height is not None:
        is_floor = points @ pose[2, :3] + pose[2, 3] < cloud.min_height
        points = points[~is_floor]
        left_out.append(f"{is_floor.sum():,} below {cloud.min_height:g} m, as the floor")
    without = f" Of its {total:,}, these are left out: {'; '.join(left_out)}." if left_out else ""
    if not len(points):
        raise InputError(f"{name} has no points to use.{without} Check its file, its frame and any min_height.")
    tree = BoxTree(points, 0.0, cloud.radius)
    notes.append(
        f"The obstacle {name} is {len(points):,} balls of radius {cloud.radius:g} m, within {_extent(tree, pose)}. "
        f"What the scan did not see is taken to be free.{without}"
    )
    if (spacing := _spacing(tree)) > 2 * (cloud.radius + cloud.margin) + _THINNEST_PART:
        notes.append(
            f"Warning: the points of {name} are about {spacing:.3g} m apart, so the robot may pass between them. Give "
            "a larger radius; or, if they are in millimetres, scale = 0.001."
        )
    return ScanGeometry(tree, pose, notes)


def _spacing(tree: BoxTree) -> float:
    """The median distance, in metres, between distinct points that follow each other in the tree."""
    centres, step = tree.leaves["centre"], len(tree.leaves) // _SPACING_SAMPLES + 1
    apart = np.linalg.norm(centres[1::step] - centres[:-1:step], axis=1)
    return float(np.median(apart[apart > 0])) if apart.any() else 0.0


def _extent(tree: BoxTree, pose: Array) -> str:
    """The least and the most of each world coordinate of a tree's leaves, in words."""
    along = (tree.leaves["centre"] @ row[:3] + row[3] for row in pose[:3])
    return (
        ", ".join(f"{axis} {each.min():.4g} to {each.max():.4g}" for axis, each in zip("xyz", along, strict=True))
        + " m"
    )


def _walls(walls: Map, name: str) -> ScanGeometry:
    grid = read_map(Path(walls.file), notes := list[str]())
    (rows, columns), unknown = (
        grid.occupied.shape,
        f"Its {grid.unknown.sum():,} unknown cells, and all beyond its edge,",
    )
    covered = rectangles(grid.occupied if walls.allow_unknown else grid.occupied | grid.unknown) * grid.resolution
    x, y, far = columns * grid.resolution, rows * grid.resolution, BEYOND_MAP
    if walls.allow_unknown:
        notes.append(f"Warning: the map {name} has allow_unknown. {unknown} are taken to be free.")
        if not len(covered):
            raise InputError(f"the map {name} has no occupied cell. Check its negate and its thresholds.")
    else:
        around = [[-far, -far, 0, y + far], [x, -far, x + far, y + far], [0, -far, x, 0], [0, y, x, y + far]]
        covered = np.r_[covered, around]
    notes.append(
        f"The map {name}, of {x:.4g} by {y:.4g} m, is taken as walls {walls.height:g} m high, with free space above "
        "them and above its free cells." + ("" if walls.allow_unknown else f" {unknown} are walls too.")
    )
    low, high = (
        np.c_[covered[:, :2], np.zeros(len(covered))],
        np.c_[covered[:, 2:], np.full(len(covered), walls.height)],
    )
    pose = shape_of(walls).origin @ placement((*grid.origin[:2], 0.0), (0.0, 0.0, grid.origin[2]))
    return ScanGeometry(BoxTree((low + high) / 2, (high - low) / 2, 0.0), pose, notes)
