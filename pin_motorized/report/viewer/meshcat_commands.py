"""The meshcat commands for one shape, one transform or one keyframe track, in three.js's terms."""

from __future__ import annotations

import math
import uuid
from typing import Any

import numpy as np
import pinocchio as pin

from ...errors import Array
from ...robot.urdf import meshes
from ...robot.urdf.urdf_parser import Shape, placement

Command = dict[str, Any]

_Y_TO_Z = placement((0.0, 0.0, 0.0), (math.pi / 2, 0.0, 0.0))


def set_transform(path: str, matrix: Array) -> Command:
    """The command that gives the node at `path` this 4×4 transform."""
    return {"type": "set_transform", "path": path, "matrix": _columns(matrix)}


def set_shape(path: str, shape: Shape, pose: Array, colour: tuple[float, ...]) -> Command:
    """The command that draws a shape at `pose`, in its own colour if it has one and otherwise in `colour`."""
    matrix = pose @ shape.origin
    geometry: dict[str, Any]
    if shape.kind == "box":
        geometry = {
            "type": "BoxGeometry",
            **dict(zip(("width", "height", "depth"), map(float, shape.size), strict=True)),
        }
    elif shape.kind == "sphere":
        geometry = {"type": "SphereGeometry", "radius": shape.size[0], "widthSegments": 24, "heightSegments": 16}
    elif shape.kind == "mesh":
        vertices, faces = meshes.triangles(shape) or (np.zeros(0), np.zeros(0))
        geometry = {
            "type": "BufferGeometry",
            "data": {"attributes": {"position": buffer_attribute(vertices, 3)}, "index": buffer_attribute(faces, 1)},
        }
    else:
        radius, length = shape.size[0], shape.size[1] + shape.size[0] * (shape.kind == "capsule")
        geometry = {
            "type": "CylinderGeometry",
            "radiusTop": radius,
            "radiusBottom": radius,
            "height": length,
            "radialSegments": 32,
        }
        matrix = matrix @ _Y_TO_Z
    *rgb, opacity = np.clip(shape.colour or colour, 0, 1).tolist()
    material = {
        "type": "MeshPhongMaterial",
        "color": sum(round(255 * value) << shift for value, shift in zip(rgb, (16, 8, 0), strict=True)),
        "opacity": opacity,
        "transparent": opacity < 1,
        "side": 2,
        "flatShading": shape.kind == "mesh",
    }
    return set_object(path, "Mesh", geometry, material, matrix)


def buffer_attribute(values: Array, size: int) -> dict[str, Any]:
    """An array as a three.js buffer attribute with `size` numbers for each item."""
    return {
        "itemSize": size,
        "type": "Float32Array" if values.dtype.kind == "f" else "Uint32Array",
        "array": values.ravel(),
    }


def set_object(path: str, kind: str, geometry: dict[str, Any], material: dict[str, Any], matrix: Array) -> Command:
    """The meshcat command that puts a three.js object with this geometry and material at `path`."""
    ids = [str(uuid.uuid5(uuid.NAMESPACE_URL, f"{path} {part}")) for part in range(3)]
    content = {
        "metadata": {"version": 4.5, "type": "Object"},
        "geometries": [{"uuid": ids[0], **geometry}],
        "materials": [{"uuid": ids[1], **material}],
        "object": {"uuid": ids[2], "type": kind, "geometry": ids[0], "material": ids[1], "matrix": _columns(matrix)},
    }
    return {"type": "set_object", "path": path, "object": content}


def _columns(matrix: Array) -> list[float]:
    """A matrix as a flat list, column by column, as three.js takes it."""
    return list(matrix.T.ravel().tolist())


def keyframe_track(name: str, kind: str, times: Array, values: Array) -> dict[str, Any]:
    """A three.js keyframe track that gives one property these values at these times."""
    keys = [
        {"time": t, "value": value} for t, value in zip(times.round(5).tolist(), values.round(6).tolist(), strict=True)
    ]
    return {"name": f".{name}", "type": kind, "keys": keys}


def placement_tracks(times: Array, placed: Array) -> list[dict[str, Any]]:
    """The position and quaternion tracks for these 4×4 placements over time."""
    turns = np.array([pin.SE3ToXYZQUAT(pin.SE3(pose))[3:] for pose in placed])
    return [
        keyframe_track("position", "vector3", times, placed[:, :3, 3]),
        keyframe_track("quaternion", "quaternion", times, turns),
    ]
