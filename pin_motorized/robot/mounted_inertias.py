"""Adds motors, the battery and the payload to the inertias of a robot's bodies, for numbers or symbols."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pinocchio as pin

from ..errors import Array, InputError
from ..motor.base import Motor
from ..scalar_math import Scalar, Vector
from . import inertia
from .battery.pack import Battery
from .obstacles import Obstacle, shape_of
from .settings import Payload, Settings
from .structure.kinematic_tree import Structure
from .urdf import meshes
from .urdf.urdf_parser import Shape, placement

_UPPER = np.triu_indices(4)
PAYLOAD_VALUES = len(_UPPER[0])
"""The length of the vector that `payload_values` returns, for each tool."""
_PACK_DENSITY = 1500.0
"""The density in kg/m³ of a battery pack with its case, from which its size and so its own inertia follow."""


def payload_values(payloads: Sequence[Payload]) -> list[Scalar]:
    """For each payload in turn, the ten upper-triangle entries of its pseudo-inertia in its tool's frame.

    The last of each is its mass, which may be a symbol.
    """
    return [own[row] for own in map(_upper_moments, payloads) for row in range(PAYLOAD_VALUES)]


def _upper_moments(payload: Payload) -> Vector:
    pose, weights = _payload_frame(payload), (*payload.spreads, payload.mass)
    units = (inertia.moved(np.diag(row), pose)[_UPPER] for row in np.eye(4))
    return sum(inertia.times(weight, unit) for weight, unit in zip(weights, units, strict=True))


def payload_shape(payload: Payload) -> Shape | None:
    """The payload's box or sphere, placed in the tool's frame; None if it has neither a mass nor a size."""
    kind, size = ("box", tuple(payload.size)) if payload.size else ("sphere", (payload.ball_radius,))
    return Shape(kind, size, _payload_frame(payload)) if payload.mass or payload.size else None


def _payload_frame(payload: Payload) -> Array:
    """The payload's 4×4 placement in the tool's frame."""
    return placement(tuple(payload.offset or (0, 0, 0)), tuple(payload.rpy or (0, 0, 0)))


def with_object(payload: Payload, held: Obstacle) -> Payload:
    """The box with the mass and inertia of a payload and a uniform object together, both placed in the tool's frame.

    A mesh counts as its bounding box.
    """
    shape, centre, mass = shape_of(held), np.zeros(3), held.mass or 0.0
    if shape.kind == "mesh":
        if (points := meshes.outline(shape)) is None:
            raise InputError(f'the mesh {shape.file} of "{held.name}" is missing or cannot be read. Check its path.')
        centre, variances = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0) ** 2 / 12
    elif shape.kind == "cylinder":
        variances = np.array([shape.size[0] ** 2 / 4] * 2 + [shape.size[1] ** 2 / 12])
    else:
        variances = np.square(shape.size) / 12 if shape.kind == "box" else np.full(3, shape.size[0] ** 2 / 5)
    moments = inertia.moved(mass * np.diag([*variances, 1.0]), shape.origin @ placement(centre))
    moments = moments + inertia.moved(np.diag([*payload.spreads, payload.mass]), _payload_frame(payload))
    mass, centre = moments[3, 3], moments[:3, 3] / moments[3, 3]
    variances, axes = np.linalg.eigh(moments[:3, :3] / mass - np.outer(centre, centre))
    sides, rpy = np.sqrt(12 * np.maximum(variances, 1e-12)), pin.rpy.matrixToRpy(axes * np.linalg.det(axes))
    return Payload(float(mass), size=sides.tolist(), offset=centre.tolist(), rpy=rpy.tolist())


def armatures(structure: Structure, motors: Mapping[str, Motor]) -> list[Scalar]:
    """Each joint's armature (reflected rotor inertia): that of its motor, or else what the robot's file gives."""
    return [motors[joint.name].armature if joint.name in motors else joint.armature for joint in structure.joints]


def battery_moments(structure: Structure, battery: Battery) -> Array:
    """The pseudo-inertia that the battery adds to the base's body, in that body's frame: a cube, less any old pack."""
    mass = (battery.mass or 0.0) - (battery.included_mass or 0.0)
    if battery.position is None:
        pose = placement(tuple(inertia.about_centre(structure.moments[structure.base_body])[1]))
    else:
        pose = placement(tuple(battery.position))
    side = (max(mass, 0.0) / _PACK_DENSITY) ** (1 / 3)
    return np.asarray(inertia.moved(np.diag([mass * side**2 / 12] * 3 + [mass]), pose))


def body_moments(
    structure: Structure, settings: Settings, motors: Mapping[str, Motor], payloads: Sequence[Scalar]
) -> list[Scalar]:
    """Each body's 4×4 pseudo-inertia in its own frame, with motors, battery and payloads added.

    A motor and its gear sit at their joint's origin, on the parent body, in place of any motor that the link already
    includes. `motors` override those of the settings, and `payloads` are as `payload_values` gives them.
    """
    moments: list[Scalar] = list(structure.moments)
    for name, (body, pose, joint) in structure.mounts.items():
        mounted, included = motors.get(name, settings.motors.get(name)), settings.included_motors.get(name)
        if mounted is included or (name not in motors and mounted == included):
            continue
        for sign, motor in ((1, mounted), (-1, included)):
            if motor is not None:
                added = inertia.motor_inertia(motor.mounted, pose, joint.axis)
                if settings.motor_inertia == "paper":
                    added = inertia.with_fixed_centre(structure.moments[body], added)
                moments[body] = moments[body] + sign * added
    if settings.battery and settings.battery.mass:
        moments[structure.base_body] = moments[structure.base_body] + battery_moments(structure, settings.battery)
    entries = itertools.product(structure.tools, zip(*_UPPER, strict=True))
    for value, (tool, (row, column)) in zip(payloads, entries, strict=True):
        unit = np.zeros((4, 4))
        unit[row, column] = unit[column, row] = 1.0
        moments[tool.body] = moments[tool.body] + inertia.times(value, inertia.moved(unit, tool.pose))
    return moments
