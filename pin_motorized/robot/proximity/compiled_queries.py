"""Compiles `queries.c`, lays a scene out as its structures, and calls it."""

from __future__ import annotations

import ctypes
import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...c_compiler import cache_key, cached_library, compiled_library, is_allowed
from ...errors import Array, Indices
from ..collision.collision_objects import CollisionObject
from ..collision.scene import Scene
from ..collision.signed_distance import solid
from ..structure.kinematic_tree import Structure

HIT = np.dtype([("pose", np.int64), ("pair", np.int64), ("distance", float), ("point", float, 3), ("normal", float, 3)])
"""A pair that is near in the configuration with this index: its distance in metres, the witness point on its first part
and the unit normal towards that, in the world frame.
"""
MEASURE, TEST_ALL, TEST_TO_FIRST = range(3)
"""The modes of `near_pairs` in `queries.c`, whose structures the types below repeat."""
_JOINT = np.dtype([("placement", float, 12), ("axis", float, 3), ("parent", np.int64), ("prismatic", np.int64)])
_PART = np.dtype(
    [("pose", float, 12), ("half", float, 3), ("radius", float), ("solid", float, 5)]
    + [(name, np.int64) for name in ("vertices", "nodes", "blocks", "body", "is_floor")]
)
_OPTIMISATION = "-O1"
"""More takes half as long again to compile, and runs no faster."""
_LANES = 8
_FIRST_ROOM = 256
"""The hits for which there is room at first. A call that finds more is repeated."""


@functools.cache
def library() -> ctypes.CDLL | None:
    """The compiled queries; None where nothing can or may be compiled."""
    source = Path(__file__).with_name("queries.c").read_text(encoding="utf-8")
    key = cache_key(source)
    if ctypes.sizeof(ctypes.c_void_p) != 8 or not is_allowed():
        return None
    found = cached_library(key) or compiled_library(key, lambda: {"queries.c": (source, _OPTIMISATION)})
    if found:
        pointer, count = ctypes.c_void_p, ctypes.c_int64
        found.body_frames.argtypes = [pointer, pointer, count, pointer]
        found.near_pairs.argtypes = [pointer, pointer, count, *[pointer] * 4, count, count, pointer, count]
        found.near_pairs.restype = count
    return found


class CompiledScene:
    """A scene's joints, parts and pairs as the `World` of `queries.c`. It keeps alive all that this points to."""

    def __init__(self, scene: Scene, compiled: ctypes.CDLL) -> None:
        self._library, self._structure, self._room = compiled, scene.structure, _FIRST_ROOM
        records = list(map(_part_record, scene.parts))
        parts = np.frombuffer(b"".join(record for record, _ in records) + bytes(1), np.uint8)
        arrays = _joint_records(scene.structure), parts, scene.bounding_volumes.sides.astype(np.int64)
        self._alive = records, arrays
        self._world = (ctypes.c_int64 * 5)(*(array.ctypes.data for array in arrays), len(arrays[0]), len(records))

    def placements(self, poses: Array) -> Array:
        """Each body's placement in the world, with shape (poses, bodies, 4, 4)."""
        shape = len(poses), len(self._structure.joints) + 1
        frames, placed = np.empty((*shape, 4, 3)), np.zeros((*shape, 4, 4))
        self._library.body_frames(self._world, self._structure.expand(poses).tobytes(), len(poses), frames.ctypes.data)
        placed[..., :3, :3], placed[..., :3, 3], placed[..., 3, 3] = frames[..., :3, :], frames[..., 3, :], 1.0
        return placed

    def near_pairs(self, poses: Array, table: tuple[bytes, ...], mode: int) -> np.ndarray:
        """The `HIT` records of these configurations, for the pairs in a `pair_table`."""
        q = self._structure.expand(poses).tobytes()
        while True:
            hits = np.empty(room := self._room, HIT)
            count = self._library.near_pairs(
                self._world, q, len(poses), *table, len(table[-1]), mode, hits.ctypes.data, room
            )
            if count < 0:
                raise MemoryError
            if count <= room:
                return hits[:count]
            self._room = 2 * count


def pair_table(pairs: Indices, limits: Array, margins: Array, hollow: NDArray[np.bool_]) -> tuple[bytes, ...]:
    """These arrays, with an entry for each pair that is asked about, as `near_pairs` takes them."""
    columns = zip((pairs, limits, margins, hollow), (np.int64, float, float, bool), strict=True)
    return tuple(np.asarray(column, kind).tobytes() for column, kind in columns)


def _frame(placement: Array) -> Array:
    return np.concatenate([placement[:3, :3].ravel(), placement[:3, 3]])


@functools.lru_cache(maxsize=32)
def _joint_records(structure: Structure) -> np.ndarray:
    return np.array([(_frame(j.placement), j.axis, j.parent, j.prismatic) for j in structure.joints], _JOINT)


def _part_record(part: CollisionObject) -> tuple[bytes, object]:
    """A part as a `Part` of `queries.c`, and what that points to. A scan's is not cached, since its tree is large."""
    if not part.tree:
        return _convex_record(part)
    root, size = part.tree.nodes[0], (0, 0, 0, 0, part.tree.radius)
    half = np.abs(root["centre"]) + root["half"] + part.tree.radius  # about the origin of the tree's frame
    record = _frame(part.pose), half, 0.0, size, 0, part.tree.nodes.ctypes.data, 0, 0, 0
    return np.array(record, _PART).tobytes(), part.tree


@functools.lru_cache(maxsize=4096)
def _convex_record(part: CollisionObject) -> tuple[bytes, object]:
    frame, half, radius = part.bounds
    blocks, size = np.zeros(0, np.float32), [0.0] * 5
    if part.shape.kind == "mesh":
        points = (part.corners - frame[:3, 3]) @ frame[:3, :3]
        points = np.resize(points, (-(-len(points) // _LANES), _LANES, 3))  # the last block is filled with repeats
        blocks = np.ascontiguousarray(points.transpose(0, 2, 1), np.float32)
    else:
        size = list(solid(part.shape))
    record = _frame(frame), half, radius, size, blocks.ctypes.data, 0, len(blocks), part.body, part.kind == "floor"
    return np.array(record, _PART).tobytes(), blocks
