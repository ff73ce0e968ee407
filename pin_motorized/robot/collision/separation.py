"""The distance from one part to another, or to the nearest of a scan's points or a map's walls, by coal."""

from __future__ import annotations

import math
from collections.abc import Callable

import coal
import numpy as np

from ...errors import Array
from .collision_objects import CollisionObject
from .signed_distance import solid

_TOLERANCE = 1e-6
"""Metres by which the nearest leaf of a scan may be nearer than the one that is found. It is taken off the distance."""
_GOOD_SHARE = 0.7
"""Where a lower bound will do, it must be at least this share of the distance."""
_AXES = np.r_[np.eye(3), -np.eye(3)]


def separation(a: CollisionObject, frame: Array, b: CollisionObject) -> tuple[float, Array]:
    """The distance in metres from `b`, in the world, to `a` with its body at `frame`; and the unit normal towards `a`.

    It is negative where they overlap. Convex hulls stand in for the robot's meshes, but not for an obstacle's.
    """
    if b.tree:
        return nearest_in_scan(a, frame @ a.pose, b)[::2]
    poses = [coal.Transform3s(pose[:3, :3], pose[:3, 3]) for pose in (frame @ a.pose, b.pose)]
    result = coal.DistanceResult()
    if b.shape.kind != "mesh":
        coal.distance(a.convex, poses[0], b.convex, poses[1], coal.DistanceRequest(), result)
        return result.min_distance, -result.normal
    coal.distance(a.convex, poses[0], b.exact, poses[1], coal.DistanceRequest(), result)
    apart = result.getNearestPoint1() - result.getNearestPoint2()
    return result.min_distance, apart / max(np.linalg.norm(apart), 1e-12)


def nearest_in_scan(
    part: CollisionObject,
    pose: Array,
    scan: CollisionObject,
    enough: float = math.inf,
    encloses: Callable[[Array], bool] | None = None,
) -> tuple[float, Array, Array]:
    """The distance in metres from a scan to a part at the 4×4 `pose`, the part's witness point, and the unit normal
    towards it, in the world frame.

    A result of `enough` or more may be only a lower bound. In a collision it is for the first leaf found to overlap.
    A mesh is its convex hull, unless `encloses` is given, which says whether a point in the mesh's frame is inside it.

    It is branch and bound with cutting planes: each leaf that coal measures gives a plane behind which the whole part
    lies, and so a lower bound for every box of the tree.
    """
    tree, into_scan = scan.tree, scan.pose[:3, :3].T
    assert tree is not None
    placed = _Placed(part, into_scan @ pose[:3, :3], into_scan @ (pose[:3, 3] - scan.pose[:3, 3]), tree.radius)
    normals = _AXES @ placed.rotation.T
    offsets, nodes, dropped = placed.offsets(normals), tree.nodes[tree.top[0] : tree.top[-1] + 1], math.inf
    best, wanted = (math.inf, np.zeros(3), np.zeros(3)), math.inf
    while len(nodes) and best[0] > 0:
        centres, halves, are_leaves = nodes["centre"], nodes["half"], not nodes["count"][0]
        bounds = (offsets[:, None] - normals @ centres.T - np.abs(normals) @ halves.T).max(axis=0)
        while bounds[row := bounds.argmin()] < wanted and best[0] > 0:
            leaf = nodes[row]
            while leaf["count"]:
                leaf = tree.nodes[leaf["first"] + leaf["count"] // 2]
            found = hull = placed.to_hull(leaf)
            if encloses and hull[0] < min(best[0], enough):
                found = placed.to_mesh(leaf, encloses if hull[0] <= 0 else None)
                apart = np.linalg.norm(centres - leaf["centre"], axis=1) + np.linalg.norm(halves, axis=1)
                bounds = np.maximum(bounds, found[0] - apart)
            best = found if found[0] < best[0] else best
            wanted = min(best[0] - _TOLERANCE, max(enough, _GOOD_SHARE * best[0]))
            normals = np.concatenate([normals, hull[2][None]])
            offsets = np.concatenate([offsets, placed.offsets(normals[-1:])])
            bounds = np.maximum(bounds, offsets[-1] - centres @ hull[2] - halves @ np.abs(hull[2]))
            if not are_leaves:
                break
            bounds[row] = math.inf
        is_open = bounds < wanted
        dropped = min(dropped, bounds.min(where=~is_open, initial=math.inf))
        nodes = tree.nodes.take(tree.children(nodes[is_open]))
    distance = min(best[0], dropped) if best[0] > 0 else best[0]
    return float(distance), best[1] @ into_scan + scan.pose[:3, 3], best[2] @ into_scan


class _Placed:
    """A part in a scan's frame, whose leaves are grown by `radius` metres. Each distance has its witness."""

    def __init__(self, part: CollisionObject, rotation: Array, position: Array, radius: float) -> None:
        self._part, self.rotation, self._position, self._radius = part, rotation, position, radius
        self._transform, self._request = coal.Transform3s(rotation, position), coal.DistanceRequest()

    def offsets(self, normals: Array) -> Array:
        """For each unit normal, the least that the part reaches along it, less the leaves' radius."""
        own = normals @ self.rotation
        if self._part.shape.kind == "mesh":
            reach = (own @ self._part.points.T).min(axis=1)
        else:
            *halves, disc, ball = solid(self._part.shape)
            reach = -(np.abs(own) @ halves + disc * np.hypot(own[:, 0], own[:, 1]) + ball)
        return np.asarray(normals @ self._position + reach - self._radius)

    def _measured(self, geometry: coal.CollisionGeometry, leaf: np.void) -> coal.DistanceResult:
        other = coal.Sphere(self._radius) if self._radius else coal.Box(2 * leaf["half"])
        result, where = coal.DistanceResult(), coal.Transform3s()
        where.setTranslation(leaf["centre"].copy())
        coal.distance(geometry, self._transform, other, where, self._request, result)
        return result

    def to_hull(self, leaf: np.void) -> tuple[float, Array, Array]:
        result = self._measured(self._part.convex, leaf)
        normal = -result.normal
        is_unit = abs(normal @ normal - 1) < _TOLERANCE  # any unit vector gives a valid plane
        return result.min_distance, result.getNearestPoint1().copy(), normal if is_unit else _AXES[2]

    def to_mesh(self, leaf: np.void, encloses: Callable[[Array], bool] | None) -> tuple[float, Array, Array]:
        result = self._measured(self._part.exact, leaf)
        distance, apart = result.min_distance, result.getNearestPoint1() - result.getNearestPoint2()
        if distance > 0 and encloses and encloses((leaf["centre"] - self._position) @ self.rotation):
            distance = -distance
        return distance, result.getNearestPoint1().copy(), apart / max(np.linalg.norm(apart), 1e-12)
