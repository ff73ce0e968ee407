"""Between inputs u and generalized forces on z, for numbers or symbols.

Vectors are passed as sequences of scalars. Each scalar may itself be an array over time.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from ...motor.base import Motor
from ...scalars import Scalar, Vector, cos, sin
from .bodies import Structure


def drag(structure: Structure, v: Vector, blur: Scalar = 1.0) -> list[Scalar]:
    """What damping and friction take from each of z, that of coupled joints included."""
    forces: list[Scalar] = [0.0] * len(v)
    for joint, row in zip(structure.joints, structure.coupling, strict=True):
        for column in row.nonzero()[0] if joint.damping or joint.friction else ():
            forces[column] = forces[column] + float(row[column]) * joint.drag(float(row[column]) * v[column], blur)
    return forces


def _base_frame(structure: Structure, yaw: Scalar) -> tuple[Scalar, Scalar, Scalar, Scalar]:
    """Cosine and sine of the forward direction, and the axle's offset, in the world's axes."""
    x, y = map(float, structure.chassis.axle)
    c, s = cos(yaw), sin(yaw)
    turn_c, turn_s = math.cos(structure.chassis.heading), math.sin(structure.chassis.heading)
    return c * turn_c - s * turn_s, s * turn_c + c * turn_s, c * x - s * y, s * x + c * y


def inputs_for(
    structure: Structure,
    motors: Mapping[str, Motor],
    q: Vector,
    v: Vector,
    forces: Vector,
    blur: Scalar = 1.0,
) -> list[Scalar]:
    """The inputs that leave these forces after drag.

    A differential drive's second entry is the side force that the floor supplies. A `blur` above 1
    widens the speeds over which friction changes its sign.
    """
    loads = zip(structure.driven, forces, drag(structure, v, blur), v, strict=True)
    u = [joint.input_for(motors.get(joint.name), force + lost, speed, blur) for joint, force, lost, speed in loads]
    if structure.mobile:
        c, s, x, y = _base_frame(structure, q[2])
        u[:3] = c * u[0] + s * u[1], c * u[1] - s * u[0], u[2] - (x * u[1] - y * u[0])
    return u


def forces_from(structure: Structure, motors: Mapping[str, Motor], q: Vector, v: Vector, u: Vector) -> list[Scalar]:
    """The inverse of `inputs_for`."""
    drives = zip(structure.driven, u, drag(structure, v), v, strict=True)
    forces = [joint.force_from(motors.get(joint.name), torque, speed) - lost for joint, torque, lost, speed in drives]
    if structure.mobile:
        c, s, x, y = _base_frame(structure, q[2])
        along_x, along_y = c * u[0] - s * u[1], s * u[0] + c * u[1]
        forces[:3] = along_x, along_y, u[2] + x * along_y - y * along_x
    return forces


def axle_velocity(structure: Structure, q: Vector, v: Vector) -> tuple[Scalar, Scalar]:
    """Forward and sideways speed of the middle of the axle."""
    c, s, x, y = _base_frame(structure, q[2])
    along_x, along_y = v[0] - y * v[2], v[1] + x * v[2]
    return c * along_x + s * along_y, c * along_y - s * along_x


def actuated(structure: Structure) -> list[int]:
    """The entries of u that the robot commands: all but a differential drive's side force."""
    return [i for i in range(len(structure.independent)) if i != 1 or structure.chassis.drive != "differential"]
