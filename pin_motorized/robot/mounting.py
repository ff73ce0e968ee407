"""Each body's inertia with motors and payload on it, for numbers or symbols."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..motor.base import Motor
from ..scalars import Scalar
from . import inertia
from .settings import Settings
from .structure.bodies import Structure


def armatures(structure: Structure, motors: Mapping[str, Motor]) -> list[Scalar]:
    """Of each joint: its motor's, or else what the robot's file gives."""
    return [motors[joint.name].armature if joint.name in motors else joint.armature for joint in structure.joints]


def body_moments(
    structure: Structure, settings: Settings, motors: Mapping[str, Motor], payload: tuple[Scalar, Scalar]
) -> list[Scalar]:
    """A motor sits at its joint's origin, on the parent body.

    `motors` replace those of the settings, and `payload` is (mass, inertia).
    """
    moments: list[Scalar] = list(structure.moments)
    for name, (body, pose, joint) in structure.mounts.items():
        mounted, included = motors.get(name, settings.motors.get(name)), settings.included_motors.get(name)
        if mounted is included or (name not in motors and mounted == included):
            continue
        for sign, motor in ((1, mounted), (-1, included)):
            if motor is not None:
                added = inertia.motor_inertia(motor.body, pose, joint.axis)
                if settings.motor_inertia == "paper":
                    added = inertia.with_fixed_centre(structure.moments[body], added)
                moments[body] = moments[body] + sign * added
    body, pose = structure.frames[structure.end_effector]
    mass, spin = payload
    moments[body] = moments[body] + inertia.symmetric_body(mass, spin, spin, pose, np.eye(3)[2])
    return moments
