"""A bounding volume hierarchy of axis-aligned boxes, whose leaves are a scan's points or a map's walls."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...errors import Array, Indices

NODE = np.dtype([("centre", float, 3), ("half", float, 3), ("first", np.int32), ("count", np.int32)])
"""A box with its half sides, the index of its first child, and the number of its children, which is 0 for a leaf."""
_CHILDREN, _MOST_CHILDREN = 10, 48
"""A node has about so many children, and at most so many. A wide tree takes few steps of NumPy to descend."""
_FIRST_NODES = 400
"""A descent in NumPy begins at the deepest level with at most so many nodes, since fewer would be no quicker."""
_FINE = 0.05
"""The diagonal, in metres, below which `lower_bounds` takes a box for its content."""


class BoxTree:
    """Boxes with these centres and half sides, each grown by `radius` metres. A point is a box without sides.

    Attributes:
        nodes: records of the type `NODE`, level by level from the root. All leaves are on the last level.
        leaves: a view of that level, in Morton order, so that neighbours in it are mostly near each other.
        top: the indices of the nodes at which a descent may begin.
    """

    def __init__(self, centres: Array, halves: ArrayLike, radius: float) -> None:
        codes = _morton_codes(centres)
        order = np.argsort(codes)
        codes, levels = codes[order], [np.zeros(len(order), NODE)]
        levels[0]["centre"], levels[0]["half"] = centres[order], halves[order] if np.ndim(halves) else halves  # type: ignore[index]
        while len(levels) == 1 or len(codes) > 1:
            starts = _group_starts(codes)
            levels.insert(0, _parents(levels[0], starts))
            codes = codes[starts]
        ends = np.cumsum(list(map(len, levels)))
        for level, end in zip(levels[:-1], ends, strict=False):
            level["first"] += end
        self.nodes, self.radius = np.concatenate(levels), radius
        self.leaves = self.nodes[ends[-2] :]
        top = max(number for number, level in enumerate(levels) if len(level) <= _FIRST_NODES)
        self.top = np.arange(ends[top] - len(levels[top]), ends[top])

    def children(self, nodes: np.ndarray) -> Indices:
        """The indices of the children of these records, one after another."""
        ends = np.cumsum(nodes["count"])
        return np.arange(ends[-1] if len(ends) else 0) + np.repeat(
            nodes["first"] + nodes["count"] - ends, nodes["count"]
        )

    def lower_bounds(self, points: Array, far: Array) -> Array:
        """For each point, a lower bound on its distance in metres from all leaves. It is at most its entry of `far`."""
        bounds = far + self.radius
        upper, owners, nodes = bounds.copy(), np.arange(len(points)), self.nodes[np.zeros(len(points), int)]
        while len(owners):
            outside = np.maximum(np.abs(points[owners] - nodes["centre"]) - nodes["half"], 0.0)
            distances, radii = (np.sqrt(np.einsum("ni,ni->n", each, each)) for each in (outside, nodes["half"]))
            np.minimum.at(upper, owners, distances + 2 * radii)
            is_final = (nodes["count"] == 0) | (2 * radii < np.maximum(distances, _FINE))
            np.minimum.at(bounds, owners[is_final], distances[is_final])
            opened = ~is_final & (distances <= upper[owners]) & (distances < bounds[owners])
            nodes = nodes[opened]
            owners, nodes = np.repeat(owners[opened], nodes["count"]), self.nodes.take(self.children(nodes))
        return np.asarray(bounds - self.radius)


def _morton_codes(points: Array) -> Indices:
    """For each point, the bits of its three coordinates interleaved, with 21 bits along the longest side."""
    columns, codes = np.ascontiguousarray(points.T), np.zeros(len(points), np.int64)
    low = columns.min(axis=1)
    cell = max(float((columns.max(axis=1) - low).max()), 1e-9) / (2**21 - 1)
    seven_bits = np.array([sum((value >> bit & 1) << 3 * bit for bit in range(7)) for value in range(128)])
    for axis, column in enumerate(columns):
        cells = ((column - low[axis]) / cell).astype(np.int32)
        for third in range(3):
            codes |= (seven_bits << 21 * third + axis)[cells >> 7 * third & 127]
    return codes


def _group_starts(codes: Indices) -> Indices:
    """Where each group of sorted Morton codes begins. A group shares so many leading bits that it has `_CHILDREN`."""
    if len(codes) <= 2 * _CHILDREN:
        return np.zeros(1, int)
    changes, rank = codes[1:] ^ codes[:-1], len(codes) - len(codes) // _CHILDREN
    is_start = np.r_[True, changes >> int(np.partition(changes, rank - 1)[rank - 1]).bit_length() > 0]
    places = np.arange(len(codes))
    return np.flatnonzero((places - np.maximum.accumulate(places * is_start)) % _MOST_CHILDREN == 0)


def _parents(level: np.ndarray, starts: Indices) -> np.ndarray:
    """The node around each group of a level's nodes."""
    parents = np.zeros(len(starts), NODE)
    for axis in range(3):
        centre, half = level["centre"][:, axis], level["half"][:, axis]
        low, high = np.minimum.reduceat(centre - half, starts), np.maximum.reduceat(centre + half, starts)
        parents["centre"][:, axis], parents["half"][:, axis] = (low + high) / 2, (high - low) / 2
    parents["first"], parents["count"] = starts, np.diff(starts, append=len(level))
    return parents
