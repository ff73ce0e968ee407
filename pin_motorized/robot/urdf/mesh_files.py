"""A mesh file to its triangles, with every part in its place, and in metres where the file has a unit."""

from __future__ import annotations

import io
import logging
import re
import warnings
from pathlib import Path

import numpy as np

from ...errors import Array, InputError
from ...files import decoded

MAX_MESH_BYTES = 2**30
_STL_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_TEXT_FORMATS = ("obj", "stl", "off")
_APPEARANCE = re.compile(
    r"<(library_(?:images|effects|materials|animations|lights|cameras)|bind_material|instance_light|instance_camera)"
    r"\b[^>]*?(?:/>|>.*?</\1>)",
    re.DOTALL,
)
"""What is most often broken in a COLLADA file, and has no bearing on its shape."""


def read_mesh(path: Path) -> tuple[Array, Array] | None:
    """Distinct vertices, and faces; None for a file that cannot be read."""
    if path.stat().st_size > MAX_MESH_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_MESH_BYTES // 2**20} MB. Simplify that mesh.")
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            corners = np.asarray(_corners(path), dtype=np.float32).reshape(-1, 3)
    except Exception:  # each format's reader fails in its own ways
        return None
    return _joined(corners) if len(corners) and np.isfinite(corners).all() else None


def _corners(path: Path) -> Array:
    kind, data = path.suffix.lower()[1:], path.read_bytes()
    count = int.from_bytes(data[80:84], "little")
    # The commonest case needs no reader, whose import would take longer than loading a whole robot.
    if kind == "stl" and count and 0 <= len(data) - 84 - count * _STL_RECORD.itemsize < _STL_RECORD.itemsize:
        return np.frombuffer(data, _STL_RECORD, count, 84)["corners"]
    if kind == "dae":
        return _collada(decoded(data)[0])
    import trimesh

    if kind not in trimesh.available_formats():
        return _other(path)
    source = io.BytesIO(decoded(data)[0].encode()) if kind in _TEXT_FORMATS else path
    scene = trimesh.load_scene(source, kind, process=False, skip_materials=True)
    placed = (scene.graph[node] for node in scene.graph.nodes_geometry)
    return np.concatenate(
        [
            scene.geometry[name].triangles @ matrix[:3, :3].T + matrix[:3, 3]
            for matrix, name in placed
            if isinstance(scene.geometry[name], trimesh.Trimesh)
        ]
    )


def _collada(text: str) -> Array:
    """As ROS draws it: with its unit, and without its up axis."""
    import collada

    document = collada.Collada(io.BytesIO(_APPEARANCE.sub("", re.sub(r"<\?xml[^>]*>", "", text, count=1)).encode()))
    scene, parts = document.scene or document.scenes[0], []
    skinned = [controller.geometry for controller in scene.objects("controller")]
    for geometry in (*scene.objects("geometry"), *skinned):
        for primitive in geometry.primitives():
            faces = primitive.triangleset() if hasattr(primitive, "triangleset") else primitive
            if isinstance(faces, collada.triangleset.BoundTriangleSet) and len(faces):
                parts.append(faces.vertex[faces.vertex_index])
    return np.concatenate(parts) * (document.assetInfo.unitmeter or 1.0)


def _other(path: Path) -> Array:
    """By coal, which mixes up the parts of a file that has several. That leaves vertices unused, and is refused."""
    import coal

    mesh = coal.MeshLoader().load(str(path))
    faces = np.array([(face[0], face[1], face[2]) for face in map(mesh.tri_indices, range(mesh.num_tris))])
    return np.array(mesh.vertices())[faces if len(np.unique(faces)) == mesh.num_vertices else faces[:0]]


def _joined(corners: Array) -> tuple[Array, Array]:
    """Sorting one 64-bit hash of each corner is many times quicker than sorting the corners."""
    key = np.zeros(len(corners), dtype=np.uint64)
    for column in (corners + np.float32(0)).view(np.uint32).T:  # the sum makes −0 into 0
        key = (key ^ (key >> np.uint64(29)) ^ column) * np.uint64(0x9E3779B97F4A7C15)
    _, first, faces = np.unique(key, return_index=True, return_inverse=True)
    return corners[first], faces.reshape(-1, 3).astype(np.uint32)
