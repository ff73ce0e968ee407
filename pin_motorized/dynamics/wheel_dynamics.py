"""The driven wheels' speeds, torques and loads as smooth CasADi expressions, for the solver.

It is the model of `robot.wheel_loads`, which verification uses, with each corner rounded off.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..motor.base import Motor
from ..robot.structure import polygons
from ..robot.structure.kinematic_tree import Structure
from ..robot.structure.wheels.wheel_set import SATURATED_SLIP, WheelSet

_LIFT_WIDTH = 0.03
"""The share of the robot's weight over which a contact goes from bearing its load to having lifted."""
_OUTLINE_POWER = 16
"""How sharply the zero-moment point is kept within the contacts. At 80 % of the way out, it is moved by 0.2 %."""
_CONTACT_STEPS = 4
"""Newton steps towards the contacts that touch the floor, after the first solve with all of them."""
_FORCE_ROUNDING = 0.004
"""The share of an evenly loaded wheel's load below which the size of its force is rounded off, upwards."""
_SPEED_ROUNDING = 0.02
"""The speed in m/s below which a direction of motion fades to zero, and the same in m/s² for an acceleration."""


class WheelTerms(NamedTuple):
    """Columns with an entry for each driven wheel, as in `WheelLoads`.

    `squared_speed` has no corner where a steered wheel stops.
    """

    speed: ca.SX
    squared_speed: ca.SX
    acceleration: ca.SX
    torque: ca.SX
    bounds: tuple[tuple[ca.SX, ca.SX], tuple[ca.SX, ca.SX]]
    load: ca.SX
    traction: ca.SX


def base_twist(yaw: ca.SX, v: ca.SX, a: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The base's twist (vx, vy, ω) in its own axes and its time derivative, from the rates of x, y and yaw."""
    to_base = ca.blockcat([[ca.cos(yaw), ca.sin(yaw), 0], [-ca.sin(yaw), ca.cos(yaw), 0], [0, 0, 1]])
    twist = to_base @ v[:3]
    return twist, to_base @ a[:3] + v[2] * ca.vertcat(twist[1], -twist[0], 0)


def contact_loads(structure: Structure, wrench: ca.SX, transfer: ca.SX) -> ca.SX:
    """The vertical force in N on each contact, for the floor's `wrench`. Its moments count if `transfer` is 1.

    Each contact is a spring whose corner at lifting off is a hyperbola, and Newton's method finds the base's tilt.
    """
    wheels = structure.wheel_set
    assert wheels is not None
    middle, width = wheels.load_points.mean(axis=0), _LIFT_WIDTH * structure.even_load * len(wheels.driven)
    arms = ca.DM(np.c_[np.ones(len(wheels.load_points)), wheels.load_points - middle])
    moments = transfer * float(wheels.stands) * (ca.vertcat(-wrench[4], wrench[3]) - wrench[2] * ca.DM(middle))
    # The solver's steps may leave the outline of the contacts, where no loads would balance the robot.
    normals, offsets = polygons.edges(polygons.convex_hull(wheels.load_points - middle))
    reaches = ca.fmax(ca.DM(normals / offsets[:, None]) @ moments / _size(wrench[2], _FORCE_ROUNDING * width), 0.0)
    moments /= (1 + ca.sum1(reaches**_OUTLINE_POWER)) ** (1 / _OUTLINE_POWER)

    wanted, preloads, stiffnesses = ca.vertcat(wrench[2], moments), ca.DM(wheels.preloads), ca.DM(wheels.stiffnesses)
    tilt, loads, slopes = ca.SX.zeros(3), preloads, ca.SX(stiffnesses)
    for _ in range(1 + _CONTACT_STEPS * (len(wheels.contacts) > 3)):
        factors = ca.ldl(ca.tril2symm(ca.tril(arms.T @ ca.diag(slopes) @ arms)))
        step = ca.ldl_solve(ca.densify(wanted - arms.T @ loads), *factors)
        tilt, balanced = tilt + step, loads + slopes * (arms @ step)
        springs = preloads + stiffnesses * (arms @ tilt)
        sizes = ca.sqrt(springs**2 + width**2)
        loads, slopes = (springs + sizes) / 2, stiffnesses * (1 + springs / sizes) / 2
    return balanced


def _size(vector: ca.SX, rounding: float) -> ca.SX:
    """A vector's length, rounded off so that it is `rounding` at zero."""
    return ca.sqrt(ca.sumsqr(vector) + rounding**2)


def wheel_speeds(structure: Structure, twist: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Each driven wheel's speed in rad/s at this twist, and its square. A steered wheel's is rounded off at rest."""
    wheels = structure.wheel_set
    assert wheels is not None
    if not wheels.steered:
        speeds = ca.DM(wheels.speed_map) @ twist
        return speeds, speeds**2
    squares = ca.vertcat(*(ca.sumsqr(ca.DM(matrix) @ twist) for matrix in wheels.velocity_maps[: len(wheels.driven)]))
    return squares / ca.sqrt(squares + _SPEED_ROUNDING**2) / wheels.radii, squares / wheels.radii**2


def wheel_terms(
    structure: Structure,
    motors: Mapping[str, Motor],
    rates: tuple[ca.SX, ca.SX],
    forces: tuple[ca.SX, ca.SX],
    moving: ca.SX | float,
) -> WheelTerms:
    """The wheels' state at one instant.

    Args:
        rates: the base's twist and its derivative, as `base_twist` gives them.
        forces: the floor's planar wrench (fx, fy, mz), and the `contact_loads`.
        moving: 1 to count the resistances in the bounds and the traction, and 0 for a base that stands still.
    """
    wheels = structure.wheel_set
    assert wheels is not None
    (twist, change), (planar, loads), count = rates, forces, len(wheels.driven)
    velocities = [ca.DM(matrix) @ twist for matrix in wheels.velocity_maps]
    headings = [velocity / _size(velocity, _SPEED_ROUNDING) for velocity in velocities]
    drag = ca.vertcat(0, 0, ca.dot(loads, ca.DM(wheels.scrubs)) * twist[2] / _size(twist[2], _SPEED_ROUNDING))
    for index in range(count, len(velocities)):
        drag += wheels.rolling_resistance * loads[index] * (ca.DM(wheels.velocity_maps[index].T) @ headings[index])
    scrubs = ca.DM(wheels.skid_torques) * loads[:count]
    resistances = ca.DM(wheels.worst_resistances) @ loads + ca.DM(wheels.worst_skid_torques) * loads[:count]
    swivelling = ca.DM(wheels.worst_caster_forces) @ loads

    rows, speeds = [], wheel_speeds(structure, twist)
    for index, joint in enumerate(structure.wheel_joints):
        radius, force_map = float(wheels.radii[index]), ca.DM(wheels.force_maps[index])
        inertia = float(wheels.inertias[index]) + (0.0 if joint.name in motors else joint.armature)
        size = _size(force_map @ planar, _FORCE_ROUNDING * structure.even_load)
        spread = moving * (resistances[index] + joint.friction)
        speed = speeds[0][index]
        if wheels.steered:
            rate = ca.DM(wheels.velocity_maps[index]) @ change
            along, acceleration = headings[index], ca.dot(headings[index], rate) / radius
            direction, fastest = ca.sumsqr(along), _size(rate, _SPEED_ROUNDING) / radius
            pushing = ca.dot(along, force_map @ (planar + drag)) + (1 - direction) * size
            middle, spread, extremes = (
                joint.damping * speed,
                spread + radius * size + inertia * fastest,
                (fastest, -fastest),
            )
        else:
            along = ca.DM(wheels.directions[index])
            acceleration = ca.dot(ca.DM(wheels.speed_map[index]), change)
            direction = radius * speed / _size(radius * speed, _SPEED_ROUNDING)
            pushing, extremes = ca.dot(along, force_map @ (planar + drag)), (acceleration, acceleration)
            middle = radius * ca.dot(along, force_map @ planar) + inertia * acceleration + joint.damping * speed
        torque = radius * pushing + inertia * acceleration + joint.damping * speed
        torque += (wheels.rolling_resistance * radius * loads[index] + joint.friction) * direction
        torque += float(wheels.turning_signs[index]) * scrubs[index] * _scrub_share(wheels, twist)
        bounds = middle + spread, extremes[0], middle - spread, extremes[1]
        rows.append([speed, speeds[1][index], acceleration, torque, *bounds, size + moving * swivelling[index]])
    *usual, highest, rising, lowest, falling, traction = (ca.vertcat(*column) for column in zip(*rows, strict=True))
    return WheelTerms(*usual, ((highest, rising), (lowest, falling)), loads[:count], traction)  # type: ignore[call-arg]


def _scrub_share(wheels: WheelSet, twist: ca.SX) -> ca.SX:
    """The signed share of its full scrub that a skid-steer base usually meets."""
    forward = ca.DM(wheels.velocity_maps[: len(wheels.driven)].mean(axis=0)) @ twist
    sideways = twist[2] * float(np.abs(wheels.offsets[: len(wheels.driven), 0]).max())
    return sideways / _size(ca.vertcat(sideways, SATURATED_SLIP * forward), _SPEED_ROUNDING)
