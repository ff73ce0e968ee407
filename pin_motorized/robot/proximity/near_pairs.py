"""Which pairs of a scene are near each other, in many configurations at once.

The compiled queries answer, and coal where they cannot: for the depth of an overlap, and for everything if there is no
compiler. Convex hulls stand in for meshes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ...errors import Array, Indices
from ..collision.allowed_collisions import TOUCHING
from ..collision.scene import Scene
from ..structure.kinematic_tree import Structure
from .compiled_queries import HIT, MEASURE, TEST_ALL, TEST_TO_FIRST, CompiledScene, library, pair_table

_POSES_AT_ONCE = 8
"""Without a compiler, so many configurations are tested before it is asked whether one of them has collided."""
_compiled_scenes = WeakKeyDictionary[Scene, CompiledScene]()


def _compiled(scene: Scene) -> CompiledScene | None:
    if not (compiled := library()):
        return None
    if scene not in _compiled_scenes:
        _compiled_scenes[scene] = CompiledScene(scene, compiled)
    return _compiled_scenes[scene]


def body_placements(scene: Scene, poses: Array) -> Array:
    """Forward kinematics: each body's placement in the world, with shape (poses, bodies, 4, 4)."""
    compiled = _compiled(scene)
    return compiled.placements(poses) if compiled else scene.body_placements(poses)


def near_pairs(scene: Scene, poses: Array, pairs: Indices, gaps: Array | float) -> np.ndarray:
    """A `HIT` for each of these `pairs` in each configuration where it is within its margin plus `gaps` metres.

    A pair with a scan may have several, in different directions, whose distances may be a quarter of their clearance
    too small.
    """
    margins = scene.margins[pairs]
    if not (compiled := _compiled(scene)):
        return _by_coal(scene, poses, pairs, margins + gaps)
    hits = compiled.near_pairs(poses, pair_table(pairs, margins + gaps, margins, np.zeros(len(pairs), bool)), MEASURE)
    placed = -1
    for row in np.flatnonzero(~hits["normal"].any(axis=1)):
        pose, pair = hits["pose"][row], int(hits["pair"][row])
        if pose != placed:
            scene.place(poses[placed := pose])
        hits[row] = pose, pair, *scene.witness(pair)
    return hits


def collision_test(
    scene: Scene, pairs: Indices, gaps: Array, hollow: NDArray[np.bool_]
) -> Callable[[Array, bool], np.ndarray]:
    """A function that gives the pairs within their margin plus `gaps` metres, as `HIT` records without distances.

    It takes configurations, and whether to stop at the first with a pair that is not `hollow`. Of a configuration that
    has such a pair, it need give no other.
    """
    margins = scene.margins[pairs]
    if not (compiled := _compiled(scene)):
        return partial(_tested_by_coal, scene, pairs, margins + gaps, pairs[~hollow])
    table = pair_table(pairs, margins + gaps, margins, hollow)
    return lambda poses, to_first: compiled.near_pairs(poses, table, TEST_TO_FIRST if to_first else TEST_ALL)


def _by_coal(scene: Scene, poses: Array, pairs: Indices, limits: Array, first: int = 0) -> np.ndarray:
    """The `HIT` records of the pairs within their `limits`, with the configurations counted from `first`."""
    if not len(pairs) or not len(poses):
        return np.zeros(0, HIT)
    near, hits = scene.lower_bounds(scene.body_placements(poses), pairs) <= limits - scene.margins[pairs], []
    for row in np.flatnonzero(near.any(axis=1)):
        scene.place(poses[row])
        close = pairs[near[row]]
        close = close[scene.hull_distances(close.tolist()) <= limits[near[row]]]
        hits += [(first + row, pair, *scene.witness(pair)) for pair in close.tolist()]
    return np.array(hits, HIT)


def _tested_by_coal(
    scene: Scene, pairs: Indices, limits: Array, solid: Indices, poses: Array, to_first: bool
) -> np.ndarray:
    found = [np.zeros(0, HIT)]
    for first in range(0, len(poses), _POSES_AT_ONCE):
        found.append(_by_coal(scene, poses[first : first + _POSES_AT_ONCE], pairs, limits, first))
        if to_first and np.isin(found[-1]["pair"], solid).any():
            break
    return np.concatenate(found)


def margin_violations(scene: Scene, z: Array, pairs: Indices, gap: float) -> tuple[Array, Array]:
    """The metres by which pairs are too close at `z`, and the Jacobian of their distances with respect to z.

    Only those of `pairs` are returned that are closer than their margin plus `gap`, for an obstacle, or plus
    `TOUCHING` otherwise.
    """
    gaps, structure = np.where(scene.with_obstacle, gap, TOUCHING), scene.structure
    hits = near_pairs(scene, z[None], pairs, gaps[pairs])
    if not len(hits):
        return np.zeros(0), np.zeros((0, len(z)))
    volumes, placed = scene.bounding_volumes, body_placements(scene, z[None])
    slopes = distance_slopes(
        structure, placed, hits["pose"], volumes.bodies[volumes.sides[hits["pair"]]], hits["point"], hits["normal"]
    )
    return (scene.margins + gaps)[hits["pair"]] - hits["distance"], slopes


def distance_slopes(
    structure: Structure, placed: Array, poses: Indices, bodies: Indices, points: Array, normals: Array
) -> Array:
    """The Jacobian in z of how far each point, on the first of its two `bodies`, lies along a normal on the second.

    Points and normals are in the world frame. `poses` are their indices in `placed`, from `body_placements`.
    """
    axes = np.einsum("njik,jk->nji", placed[:, 1:, :3, :3], [joint.axis for joint in structure.joints])
    slides = np.array([[joint.prismatic] for joint in structure.joints])
    twists = np.concatenate([np.where(slides, axes, _cross(placed[:, 1:, :3, 3], axes)), axes * ~slides], axis=-1)
    slopes = (twists[poses] @ np.concatenate([normals, _cross(points, normals)], axis=1)[..., None])[..., 0]
    first, second = structure.carriers[bodies.T]
    return np.asarray((slopes * (first - second)) @ structure.coupling)


def _cross(a: Array, b: Array) -> Array:
    """Cross products along the last axis, in a third of the time that `np.cross` takes for a few."""
    return np.asarray(a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]])
