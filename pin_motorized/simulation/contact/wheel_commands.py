"""Turns a base's planned motion into the speeds and steering angles that a controller would send to its wheels."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...errors import Array
from ...formats.wheeled_mjcf import gripping_angle, tyre_radius
from ...robot.structure.wheels.wheel_set import WheelSet

_MOVING = 1e-4
"""The speed in m/s above which a point of the base has a direction of motion."""


class WheelCommands(NamedTuple):
    """What the plan asks of the wheels, with a row for each time and a column for each driven wheel, then each caster.

    Attributes:
        speed: rad/s. That of a caster is its speed when it trails.
        angle: radians from the base's x axis to the direction in which it rolls. A caster's is that of its motion.
        slip: in a single column, the most m/s at which a skid-steer base's turn makes a wheel slide; else zero. That
            is when the wheels of one end roll without slip, and those of the other end are dragged sideways.
    """

    speed: Array
    angle: Array
    slip: Array


def wheel_commands(wheels: WheelSet, z: Array, v: Array) -> WheelCommands:
    """The wheels' commands for the samples (z, v) of a motion. Points and velocities on the floor are complex here."""
    every, count = (*wheels.driven, *wheels.casters), len(wheels.driven)
    places, yaw_rate = wheels.positions @ [1, 1j], v[:, 2:3]
    velocity = (v[:, :1] + 1j * v[:, 1:2]) * np.exp(-1j * z[:, 2:3]) + 1j * yaw_rate * places
    angle = np.array([_headings(column) for column in velocity.T]).T
    if wheels.steered:  # a wheel turns backwards rather than swing round
        angle[:, :count] = np.unwrap(angle[:, :count], period=math.pi, axis=0)
    else:
        angle[:, :count] = [gripping_angle(wheel) for wheel in wheels.driven]
    rim = (velocity * np.exp(-1j * angle)).real
    left = ((places[:count] - places[:count].mean()) * np.exp(-1j * angle[0, :count])).imag
    rim[:, :count] -= (wheels.track_factor - 1) * yaw_rate * left
    wheelbase = np.ptp(wheels.offsets[:count, 0]) if wheels.layout == "skid" else 0.0
    slip = wheels.track_factor * np.abs(yaw_rate) * wheelbase
    return WheelCommands(rim / [tyre_radius(wheel) for wheel in every], angle, slip)


def _headings(velocity: Array) -> Array:
    """The direction in radians of a point's complex velocity at each time; at rest, that of its next or last motion."""
    moving = np.flatnonzero(np.abs(velocity) > _MOVING)
    if not len(moving):
        return np.zeros(len(velocity))
    following = np.minimum(np.searchsorted(moving, np.arange(len(velocity))), len(moving) - 1)
    return np.asarray(np.angle(velocity[moving[following]]))
