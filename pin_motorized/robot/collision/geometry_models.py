"""Builds Pinocchio `GeometryModel`s of a robot's shapes, for Pinocchio's collision functions and viewers.

Each coal geometry here is new. The planner's own are cached and shared, so a user must never get hold of one.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import coal
import numpy as np
import pinocchio as pin

from ...errors import Array
from .. import inertia
from ..mounted_inertias import payload_shape
from ..settings import Payload
from ..structure.kinematic_tree import Structure
from ..urdf import meshes
from ..urdf.urdf_parser import Link, Shape, placement
from .scene import Scene

_LINK_COLOUR, _PAYLOAD_COLOUR, _FLOOR_COLOUR = (0.8, 0.82, 0.85, 1.0), (0.75, 0.2, 0.2, 1.0), (0.8, 0.8, 0.8, 0.3)
_VIEWER_FORMATS = (".dae", ".obj", ".stl")
"""The mesh formats that Pinocchio's viewer reads itself. It draws any other mesh from its coal geometry."""
_THINNEST, _LEAST_DENSITY, _MOST_ASPECT = 0.01, 500.0, 3.0
"""Bounds on the sides of a box that stands in for a link, since files with missing meshes often have absurd inertias.

A side is at least `_THINNEST` metres, and at most `_MOST_ASPECT` times that of a cube of the link's mass at
`_LEAST_DENSITY` kg/m³.
"""
_ROD_SHARE, _THINNEST_ROD = 0.02, 0.006
"""A stand-in rod's radius is `_ROD_SHARE` of the longest distance between two joints, plus `_THINNEST_ROD` metres."""


def build_collision_model(scene: Scene, model: pin.Model) -> pin.GeometryModel:
    """Build a `GeometryModel` with the scene's collision objects, in their order, and its collision pairs."""
    builder, structure = _GeometryBuilder(model), scene.structure
    for part in scene.parts:
        link = structure.links.get(part.name)
        if part.kind == "floor":
            builder.add_floor()
        elif part.kind == "mark" or (link and part.shape in link.collisions):
            builder.add_to_link(part.name, part.shape)
        else:
            builder.add_payload(structure, [tool.body for tool in structure.tools].index(part.body), part.shape)
    index = {part: number for number, part in enumerate(scene.parts)}
    for first, second in scene.pairs:
        builder.result.addCollisionPair(pin.CollisionPair(*sorted((index[first], index[second]))))
    return builder.result


def build_visual_model(structure: Structure, payloads: Sequence[Payload], model: pin.Model) -> pin.GeometryModel:
    """Build a `GeometryModel` for viewers, from the links' `drawn_shapes` and the payloads."""
    builder = _GeometryBuilder(model)
    for link, shape in drawn_shapes(structure):
        builder.add_to_link(link, shape)
    for index, carried in enumerate(map(payload_shape, payloads)):
        if carried:
            on_link = replace(carried, origin=structure.tools[index].on_link @ carried.origin)
            builder.add_payload(structure, index, on_link)
    return builder.result


def drawn_shapes(structure: Structure) -> Iterator[tuple[str, Shape]]:
    """Yield (link name, shape) for each shape to draw: a link's visuals, else its collision shapes, else stand-ins.

    Where other links have visuals, one without any is meant to be invisible.
    """
    has_visuals = any(link.visuals for link in structure.links.values())
    for name in structure.frames:
        link = structure.links[name]
        if link.visuals or not has_visuals:
            shapes = _readable(link.visuals) or _readable(link.collisions) or _stand_ins(structure, link)
            yield from ((name, shape) for shape in shapes)


def _readable(shapes: tuple[Shape, ...]) -> list[Shape]:
    """The shapes without the meshes that are missing or unreadable."""
    return [shape for shape in shapes if shape.kind != "mesh" or meshes.triangles(shape)]


def _stand_ins(structure: Structure, link: Link) -> list[Shape]:
    """Shapes to draw for a link that has none: a box with its inertia, and a rod to each movable child joint."""
    if not link.mass:
        return []
    mass, centre, rotational = inertia.about_centre(link.moments)
    variances, axes = np.linalg.eigh((np.trace(rotational) / 2 * np.eye(3) - rotational) / mass)
    longest = _MOST_ASPECT * (mass / _LEAST_DENSITY) ** (1 / 3)
    sides = np.clip(np.sqrt(12 * np.maximum(variances, 0)), _THINNEST, longest)
    shapes = [Shape("box", tuple(sides), _frame(centre, axes * np.linalg.det(axes)))]
    spans = [float(np.linalg.norm(joint.placement[:3, 3])) for joint in structure.joints]
    radius = _ROD_SHARE * max(spans) + _THINNEST_ROD
    for joint in structure.description.children.get(link.name, []):
        end = joint.origin[:3, 3]
        if joint.movable and (length := float(np.linalg.norm(end))) > 2 * radius:
            along = pin.Quaternion.FromTwoVectors(np.eye(3)[2], end).matrix()
            shapes.append(Shape("cylinder", (radius, length), _frame(end / 2, along)))
    return shapes


def _frame(position: Array, rotation: Array) -> Array:
    """The 4×4 homogeneous transform with this position and rotation matrix."""
    frame = placement(position)
    frame[:3, :3] = rotation
    return frame


class _GeometryBuilder:
    """Collects shapes in a `GeometryModel`, named LINK_0, LINK_1 and so on, as Pinocchio's URDF parser does."""

    def __init__(self, model: pin.Model) -> None:
        self.result = pin.GeometryModel()
        self._model, self._counts = model, Counter[str]()

    def add_to_link(self, link: str, shape: Shape) -> None:
        self._add(f"{link}_{self._counts[link]}", link, shape, _LINK_COLOUR)
        self._counts[link] += 1

    def add_payload(self, structure: Structure, tool: int, shape: Shape) -> None:
        self._add(f"payload_{tool + 1}" if tool else "payload", structure.tool_names[tool], shape, _PAYLOAD_COLOUR)

    def add_floor(self) -> None:
        below_zero = coal.Halfspace(np.eye(3)[2], 0.0)
        item = pin.GeometryObject("floor", 0, 0, pin.SE3.Identity(), below_zero)
        item.meshColor = np.array(_FLOOR_COLOUR)
        self.result.addGeometryObject(item)

    def _add(self, name: str, link: str, shape: Shape, default_colour: tuple[float, ...]) -> None:
        frame_id = self._model.getFrameId(link, pin.FrameType.BODY)
        frame = self._model.frames[frame_id]
        geometry = meshes.new_mesh_geometry(shape) if shape.kind == "mesh" else meshes.exact_geometry(shape)
        item = pin.GeometryObject(name, frame.parentJoint, frame_id, frame.placement * pin.SE3(shape.origin), geometry)
        # The coal geometry is already scaled, so only a file that the viewer reads itself may have a scale.
        if shape.kind == "mesh" and Path(shape.file).suffix.lower() in _VIEWER_FORMATS:
            item.meshPath, item.meshScale = shape.file, np.array(shape.size, dtype=float)
        item.meshColor = np.clip(shape.colour or default_colour, 0.0, 1.0)
        item.overrideMaterial = shape.colour is not None
        self.result.addGeometryObject(item)
