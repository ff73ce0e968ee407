"""Builds the collision objects of the robot's links, its payload, the floor and obstacles."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import coal
import numpy as np

from ...errors import Array, InputError
from ..obstacles import Obstacle, Scan, Sphere, shape_of
from ..scans.box_tree import BoxTree
from ..structure.kinematic_tree import Structure
from ..urdf import meshes
from ..urdf.urdf_parser import Shape, is_world, placement
from .scan_geometry import scan_geometry

_MARK = Shape("sphere", (0.005,), np.eye(4))
"""The small sphere that stands in for a missing mesh, at a joint or at the tool."""
_POINT_RADIUS = 1e-6
_FLOOR = Shape("box", (1e5, 1e5, 100.0), placement((0.0, 0.0, -50.0)))
CONTACT_DEPTH = 0.002
"""Metres by which parts that may touch may overlap. It covers a straight line's tolerance, and rounded input."""
_GROUND_TOP = 0.002
"""The height above the floor, in metres, up to which a shape in the world is taken to be the ground itself."""
_DECK_TOP, _DECK_WIDTH = 0.1, 2.0
"""The greatest height and the least width, in metres, of a shape in the world that a base drives on."""
_LARGE, _TIMES_ITS_LINK = {"self": 2.5, "obstacle": 100.0}, 10.0
"""A shape is implausibly large if it reaches both this many metres, by kind, and this multiple of its link's size."""


@dataclass(frozen=True, eq=False)
class CollisionObject:
    """One collision shape attached to one body. The code calls it a part.

    Attributes:
        kind: "self", "floor", "obstacle", or "mark" for a stand-in for a missing mesh.
        body: the index of the body that carries it; 0 is the world.
        pose: its 4×4 placement in that body's frame.
        points: points in its own frame whose convex hull contains it.
        convex: its coal geometry, which for a mesh is the convex hull.
        margin: the metres that the robot must stay away from it.
        touching: it is the `core` of a part that may touch another, and so gets no clearance.
        tree: the boxes of a point cloud or a map. Its `points` and `convex` are then those of the box around them all.
    """

    name: str
    kind: str
    body: int
    pose: Array
    shape: Shape
    points: Array
    convex: coal.CollisionGeometry
    margin: float = 0.0
    touching: bool = False
    tree: BoxTree | None = None

    @cached_property
    def corners(self) -> Array:
        """The `points` around the shape, expressed in the body's frame."""
        return self.points @ self.pose[:3, :3].T + self.pose[:3, 3]

    @cached_property
    def reach(self) -> float:
        """The farthest that it extends from its body's origin, in metres."""
        return float(np.linalg.norm(self.corners, axis=1).max())

    @cached_property
    def exact(self) -> coal.CollisionGeometry:
        """Its coal geometry, which for a mesh is its own surface."""
        return meshes.exact_geometry(self.shape) if self.shape.kind == "mesh" else self.convex

    @cached_property
    def bounds(self) -> tuple[Array, Array, float]:
        """Its bounding box's 4×4 placement in the body's frame and half sides, and its bounding sphere's radius."""
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        radius = float(np.linalg.norm(self.points - (low + high) / 2, axis=1).max())
        return self.pose @ placement((low + high) / 2), (high - low) / 2, radius

    @property
    def is_deck(self) -> bool:
        """Whether the shape is low and wide enough to be a platform that a base drives on."""
        return bool(self.corners[:, 2].max() <= _DECK_TOP and np.ptp(self.corners[:, :2], axis=0).min() >= _DECK_WIDTH)


def _collision_object(
    name: str, kind: str, body: int, pose: Array, shape: Shape, margin: float = 0.0
) -> CollisionObject | None:
    """Build the collision object of a shape whose link is at `pose` on the body; None for an unreadable mesh."""
    if (points := meshes.outline(shape)) is None:
        return None
    return CollisionObject(
        name, kind, body, pose @ shape.origin, shape, points, meshes.convex_geometry(shape, points), margin
    )


def obstacle_object(obstacle: Obstacle, number: int) -> CollisionObject | None:
    """Build an obstacle's collision object; None for an unreadable file. `number` labels one that has no name."""
    shape = shape_of(obstacle)
    name = obstacle.name or f"obstacle {number} ({shape.kind})"
    if not isinstance(obstacle, Scan):
        return _collision_object(name, "obstacle", 0, np.eye(4), shape, obstacle.margin)
    try:
        tree, pose, _ = scan_geometry(obstacle)
    except InputError:  # a saved plan opens without it, and the check of the start refuses a new one
        return None
    root = tree.nodes[0]
    corners = root["centre"] + meshes.primitive_outline(Shape("box", 2 * (root["half"] + tree.radius), pose))
    hull = meshes.convex_geometry(replace(shape, kind="mesh"), corners)
    return CollisionObject(name, "obstacle", 0, pose, shape, corners, hull, obstacle.margin, tree=tree)


def point_object(position: Array) -> CollisionObject:
    """A tiny sphere that stands for a point."""
    point = obstacle_object(Sphere(position.tolist(), _POINT_RADIUS), 0)
    assert point is not None
    return point


def core(part: CollisionObject) -> CollisionObject:
    """The part with `CONTACT_DEPTH` taken off all round, so that it is free of whatever the whole part just touches."""
    low, high, shape = part.points.min(axis=0), part.points.max(axis=0), part.shape
    if shape.kind == "mesh":
        factors = np.maximum(1 - 2 * CONTACT_DEPTH / (high - low), 0.5)
        size, shift = shape.size * factors, (1 - factors) * (low + high) / 2
    else:
        depths = CONTACT_DEPTH * np.array({"box": [2, 2, 2], "cylinder": [1, 2]}.get(shape.kind, [1]))
        size, shift = np.maximum(shape.size - depths, np.array(shape.size) / 2), np.zeros(3)
    smaller = replace(shape, size=tuple(size.tolist()), origin=placement(shift))
    shrunk = _collision_object(part.name, part.kind, part.body, part.pose, smaller)
    assert shrunk is not None
    return replace(shrunk, touching=True)


def robot_objects(structure: Structure, payloads: Sequence[Shape | None], notes: list[str]) -> list[CollisionObject]:
    """Build the collision objects of the URDF's links, each tool's payload and the floor, if there is one.

    What cannot be checked for collisions is added to `notes`.
    """
    parts, unchecked = [], []
    shapes = [(name, name, shape) for name, link in structure.links.items() for shape in link.collisions]
    for tool, payload in zip(structure.tools, payloads, strict=True):
        if payload:
            shapes.append(("payload", tool.name, replace(payload, origin=tool.on_link @ payload.origin)))
    for name, link, shape in shapes:
        body, pose = structure.frames[link]
        kind = "obstacle" if not body and (structure.mobile or is_world(name)) else "self"
        if (part := _collision_object(name, kind, body, pose, shape)) is None:
            unchecked.append(name)
            if not shape.missing:
                notes.append(f'The mesh {shape.file} of "{name}" is there, and cannot be read. Save it as STL.')
        elif kind == "obstacle" and structure.chassis.floor and part.corners[:, 2].max() <= _GROUND_TOP:
            notes.append(f'A shape of "{name}" lies at or below the floor, and is taken to be the ground.')
        else:
            parts.append(part)
    notes += _oversized_shape_notes(
        structure, [part for part in parts if part.name != "payload" and (part.body or not part.is_deck)]
    )
    # Keeping at least their joints and the tool out of the floor and of obstacles avoids the worst plans.
    unchecked_bodies = (
        {structure.frames[name][0] for name in unchecked} - {0, structure.base_body} if structure.mobile else set()
    )
    marked = [structure.link_of(body) for body in sorted(unchecked_bodies)]
    marked += [tool.name for tool in structure.tools if tool.body in unchecked_bodies]
    parts += filter(
        None, (_collision_object(name, "mark", *structure.frames[name], _MARK) for name in dict.fromkeys(marked))
    )
    if unchecked:
        notes.append(
            "Collisions are not checked for links whose meshes are missing or unreadable: "
            f"{', '.join(dict.fromkeys(unchecked))}. "
            + (
                "Only the arm's joints and tool are kept clear of the floor and obstacles there. "
                if unchecked_bodies
                else ""
            )
            + "Give their package's folder with --package-path."
        )
    if bare := [name for name, link in structure.links.items() if link.visuals and not link.collisions]:
        notes.append(f"Collisions are not checked for links with no <collision> shape: {', '.join(bare)}.")
    elif not shapes:
        notes.append("Collisions are not checked, since the URDF has no <collision> shapes.")
    if structure.chassis.floor:
        half_space = coal.Halfspace(np.eye(3)[2], _FLOOR.size[2] / 2)
        parts.append(
            CollisionObject("floor", "floor", 0, _FLOOR.origin, _FLOOR, meshes.primitive_outline(_FLOOR), half_space)
        )
    return parts


def _oversized_shape_notes(structure: Structure, parts: list[CollisionObject]) -> Iterator[str]:
    """Yield a note for each shape that is far too large for its link, as a mesh in millimetres is.

    A link's size is its radius of gyration, or the distance to its farthest child joint if that is more.
    """
    for part in parts:
        origin = part.shape.origin
        in_link_frame = part.points @ origin[:3, :3].T + origin[:3, 3]
        reach = np.linalg.norm(in_link_frame, axis=1).max()
        if reach < _LARGE[part.kind]:
            continue
        link = structure.links[part.name]
        sizes = [math.sqrt(max(np.trace(link.moments[:3, :3]), 0.0) / link.mass) if link.mass else 0.0]
        for joint in structure.description.children.get(part.name, []):
            travel = np.nan_to_num(joint.upper - joint.lower) if joint.kind == "prismatic" else 0.0
            sizes.append(float(np.linalg.norm(joint.origin[:3, 3]) + travel))
        if reach > _TIMES_ITS_LINK * max(sizes):
            yield (
                f'A collision shape of "{part.name}" reaches {reach:.3g} m, which is absurdly large for that link. '
                'Check its unit: a mesh in millimetres needs scale="0.001 0.001 0.001".'
            )
