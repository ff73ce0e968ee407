"""A collision-free way between poses, by a roadmap whose edges are checked only when they are used."""

from __future__ import annotations

import heapq
import math

import numpy as np

from ...errors import Array
from ...robot.collision.scene import Scene
from ...robot.structure.bodies import Structure

_SIZES = (0, 12, 40, 100, 220)
_GAP = 0.03
_STEP = 0.1


def metric(structure: Structure) -> Array:
    """Roughly how many metres of motion a unit of each coordinate is worth."""
    weights = np.array([1.0 if joint.prismatic else 0.25 for joint in structure.driven])
    weights[2 : structure.base_body] = 0.4
    return weights


def steer(structure: Structure, start: Array, end: Array) -> Array:
    """Waypoints from one pose to another. A differential drive turns, drives, and turns again."""
    chassis = structure.chassis

    def axle(yaw: float) -> Array:
        return np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]]) @ chassis.axle

    if chassis.drive != "differential":
        return np.array([start, end])
    here, there = start[:2] + axle(start[2]), end[:2] + axle(end[2])
    bearing = math.atan2(*(there - here)[::-1]) - chassis.heading if np.hypot(*(there - here)) > 1e-3 else start[2]
    middle = (start[2] + end[2]) / 2
    yaw = middle + math.remainder(bearing - middle, math.pi)  # forwards or backwards, whichever turns less
    base = [np.r_[here - axle(angle), angle] for angle in np.linspace(start[2], yaw, 4)]
    base += [np.r_[there - axle(angle), angle] for angle in np.linspace(yaw, end[2], 4)]
    lengths = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(base, axis=0) * metric(structure)[:3], axis=1) + 1e-9)]
    return np.c_[base, start[3:] + np.outer(lengths / lengths[-1], (end - start)[3:])]


def along(structure: Structure, waypoints: Array, shares: Array) -> Array:
    """Poses at these shares of the way's length."""
    lengths = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(waypoints, axis=0) * metric(structure), axis=1) + 1e-9)]
    return np.array([np.interp(shares * lengths[-1], lengths, column) for column in waypoints.T]).T


def length(structure: Structure, waypoints: Array) -> float:
    return float(np.linalg.norm(np.diff(waypoints, axis=0) * metric(structure), axis=1).sum())


def find_way(scene: Scene, start: Array, ends: list[Array], generator: np.random.Generator) -> Array | None:
    """Waypoints from the start to one of the ends, short among those that the roadmap has."""
    structure, nodes = scene.structure, [start, *ends]
    gap = _GAP if all(scene.contact(node, _GAP) is None for node in nodes) else 0.0
    free: dict[tuple[int, int], bool] = {}

    def is_free(a: int, b: int) -> bool:
        if (a, b) not in free:
            way = steer(structure, nodes[a], nodes[b])
            poses = along(
                structure, way, np.linspace(0, 1, math.ceil(min(length(structure, way) / _STEP, 2000)) + 2)[1:-1]
            )
            # A few poses spread over the edge show most collisions.
            free[a, b] = all(scene.contact(batch, gap) is None for batch in (poses[2::5], poses) if len(batch))
        return free[a, b]

    for size in _SIZES:
        for _ in range(20 * size):
            if len(nodes) >= size + 1 + len(ends):
                break
            node = _random_pose(structure, start, ends[generator.integers(len(ends))], size / _SIZES[-1], generator)
            if scene.contact(node, _GAP) is None:
                nodes.append(node)
        scaled = np.array(nodes) * metric(structure)
        distances = np.linalg.norm(scaled[:, None] - scaled, axis=2) + 0.1
        remaining = distances[:, 1 : 1 + len(ends)].min(axis=1) - 0.1
        # Best first: an edge is checked when it is the most promising way into a node not yet reached.
        queue, parents, checks = [(0.0, 0.0, 0, 0)], {}, len(free)
        while queue and len(free) - checks < 20 + 4 * size:
            _, cost, node_index, parent = heapq.heappop(queue)
            if node_index in parents or (node_index and not is_free(parent, node_index)):
                continue
            parents[node_index] = parent
            if 1 <= node_index <= len(ends):
                route = [node_index]
                while route[-1]:
                    route.append(parents[route[-1]])
                return np.concatenate(
                    [steer(structure, nodes[a], nodes[b]) for a, b in zip(route[:0:-1], route[-2::-1], strict=True)]
                )
            for other in {*np.argsort(distances[node_index])[:14].tolist(), *range(1, 1 + len(ends))} - set(parents):
                total = cost + distances[node_index, other]
                heapq.heappush(queue, (total + 1.5 * remaining[other], total, other, node_index))
    return None


def _random_pose(
    structure: Structure, start: Array, end: Array, boldness: float, generator: np.random.Generator
) -> Array:
    """Mostly near the direct way, and the more often anywhere the longer the search has taken."""
    pose = start + generator.uniform() * (end - start)
    arm = slice(structure.base_body, None)
    pose[arm] = (start + np.clip(generator.uniform(-0.5, 1.5), 0, 1) * (end - start))[arm]
    if not structure.mobile or generator.uniform() < 0.3 + 0.4 * boldness:
        pose[arm] += generator.uniform() * (generator.uniform(*structure.sampling_range()) - pose)[arm]
    if structure.mobile:
        pose[:3] += (
            generator.uniform(-1, 1, 3)
            * np.array([1.3 + 2 * boldness] * 2 + [0.8 + 3 * boldness])
            * generator.uniform(0.3, 1)
        )
    return pose
