"""How a point cloud or a map is drawn: in the viewer, and from above."""

from __future__ import annotations

import itertools

import numpy as np

from ...errors import Array
from ...robot.collision.collision_objects import CollisionObject
from ...robot.collision.scan_geometry import BEYOND_MAP
from ...robot.scans.occupancy_map import rectangles
from .meshcat_commands import Command, buffer_attribute, set_object

_MOST_POINTS = 150_000
"""The most points that are drawn, evenly chosen, which keeps a page below some megabytes."""
_LOW, _HIGH = np.array([0.55, 0.25, 0.1]), np.array([1.0, 0.7, 0.35])
"""The colours of a cloud's lowest and highest points."""
_WALLS = {
    "type": "MeshPhongMaterial",
    "color": 0xD97333,
    "opacity": 0.35,
    "transparent": True,
    "flatShading": True,
    "depthWrite": False,
}
_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
_SIDES = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [1, 5, 7, 3]])
"""The corners of a box's four sides and its top, anticlockwise from outside."""
_CELLS, _LEAST_CELL = 300, 0.02
"""From above, a cloud is drawn as the cells that have a point: their most in a row, and their least side in m."""


def _walls(scan: CollisionObject) -> np.ndarray:
    """A map's leaves, without those that stand for the space beyond its edge."""
    assert scan.tree is not None
    return np.asarray(scan.tree.leaves[scan.tree.leaves["half"][:, :2].max(axis=1) < BEYOND_MAP / 2])


def set_scan(path: str, scan: CollisionObject) -> Command:
    """The meshcat command that draws a cloud's points, coloured by height, or a map's walls."""
    assert scan.tree is not None
    if scan.shape.kind == "map":
        walls = _walls(scan)
        corners = (walls["centre"][:, None] + walls["half"][:, None] * _CORNERS).astype(np.float32)
        faces = (len(_CORNERS) * np.arange(len(walls))[:, None, None] + _SIDES[:, [0, 1, 2, 0, 2, 3]]).astype(np.uint32)
        data = {"attributes": {"position": buffer_attribute(corners, 3)}, "index": buffer_attribute(faces, 1)}
        return set_object(path, "Mesh", {"type": "BufferGeometry", "data": data}, _WALLS, scan.pose)
    points = scan.tree.leaves["centre"][:: len(scan.tree.leaves) // _MOST_POINTS + 1]
    heights = points @ scan.pose[2, :3]
    colours = _LOW + np.outer((heights - heights.min()) / (np.ptp(heights) + 1e-9), _HIGH - _LOW)
    columns = {"position": points, "color": colours}
    data = {"attributes": {name: buffer_attribute(values.astype(np.float32), 3) for name, values in columns.items()}}
    material = {"type": "PointsMaterial", "size": 2 * scan.tree.radius, "vertexColors": True}
    return set_object(path, "Points", {"type": "BufferGeometry", "data": data}, material, scan.pose)


def scan_from_above(scan: CollisionObject) -> Array:
    """The outlines of rectangles that cover a scan from above, as rows (x, y) with a row of NaN after each."""
    assert scan.tree is not None
    if scan.shape.kind == "map":
        walls, frame = _walls(scan), scan.pose
        boxes = np.c_[(walls["centre"] - walls["half"])[:, :2], (walls["centre"] + walls["half"])[:, :2]]
    else:
        points, frame = scan.tree.leaves["centre"] @ scan.pose[:2, :3].T + scan.pose[:2, 3], np.eye(4)
        low, cell = points.min(axis=0), max(float(np.ptp(points, axis=0).max()) / _CELLS, _LEAST_CELL)
        taken = np.zeros((_CELLS + 1, _CELLS + 1), bool)
        taken[tuple(((points - low) / cell).astype(int).T[::-1])] = True
        boxes = np.tile(low, 2) + cell * rectangles(taken)
    corners = boxes[:, [[0, 1], [2, 1], [2, 3], [0, 3], [0, 1], [0, 1]]] @ frame[:2, :2].T + frame[:2, 3]
    corners[:, -1] = np.nan
    return np.asarray(corners.reshape(-1, 2))
