"""Estimates the effort and velocity limits that neither the URDF nor the user gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pinocchio as pin

from ...errors import Array
from ..settings import Base
from ..urdf.urdf_parser import UrdfJoint
from .joints import Joint


def effort_estimates(model: pin.Model, coupling: Array, poses: Array) -> Array:
    """Estimate an effort limit for each independent coordinate, in N·m or N.

    It is twice what it takes to hold the worst of these full configurations and accelerate at 5 rad/s² or m/s².
    """
    data, worst = model.createData(), np.zeros(coupling.shape[1])
    for q in poses:
        weight = np.abs(coupling.T @ np.atleast_1d(pin.computeGeneralizedGravity(model, data, q)))
        mass = np.diag(coupling.T @ np.atleast_2d(pin.crba(model, data, q)) @ coupling)
        worst = np.maximum(worst, weight + 5 * mass)
    return np.maximum(2 * worst, 1.0)


def with_arm_limits(joint: Joint, effort: Callable[[], float], notes: list[str]) -> Joint:
    """An arm joint with an assumed velocity limit, or the estimated `effort`, where it lacks a usable one."""
    changes: dict[str, Any] = {}
    if not 0 < joint.velocity < 1e6:
        changes["velocity"] = 0.25 if joint.prismatic else 1.5
    if not 0 < joint.effort < 1e9:
        changes["effort"] = float(f"{effort():.2g}") + 2 * joint.friction
        changes["effort"] += joint.damping * changes.get("velocity", joint.velocity)
    if changes:
        values = " and ".join(f"{name} = {value:g}" for name, value in changes.items())
        notes.append(f'The joint "{joint.name}" lacks a usable limit: {values} is assumed. Set it under [joints].')
    return replace(joint, **changes)


def base_limits(
    base: Base, virtual: Sequence[UrdfJoint], mass_matrix: Array, rim_speed: float, notes: list[str]
) -> list[dict[str, Any]]:
    """The limits of the three base joints, by field: the user's, else the URDF's virtual joints', else estimates."""
    mass, turning = mass_matrix[0, 0], mass_matrix[2, 2]
    limits = {
        "max_force": float(f"{mass:.2g}"),
        "max_torque": float(f"{2 * turning + mass * math.sqrt(turning / mass):.2g}"),
        "max_speed": min(1.0, rim_speed),
        "max_yaw_rate": 1.5,
    }
    if len(virtual) == 3:
        force, speed = (
            min((v for j in virtual[:2] if (v := getattr(j, key)) > 0), default=0.0) for key in ("effort", "velocity")
        )
        stated = force, virtual[2].effort, speed, virtual[2].velocity
        limits |= {name: value for name, value in zip(limits, stated, strict=True) if 0 < value < 1e6}
    if assumed := [f"{name} = {value:g}" for name, value in limits.items() if getattr(base, name) is None]:
        notes.append(f"Base limits are assumed, in SI units: {', '.join(assumed)}. Set them under [base].")
    force, torque, speed, yaw_rate = (getattr(base, name) or value for name, value in limits.items())
    slide = force, speed, base.max_acceleration, base.max_jerk
    turn = torque, yaw_rate, base.max_yaw_acceleration, base.max_yaw_jerk
    return [
        {key: value or math.inf for key, value in zip(("effort", "velocity", "acceleration", "jerk"), own, strict=True)}
        for own in (slide, slide, turn)
    ]
