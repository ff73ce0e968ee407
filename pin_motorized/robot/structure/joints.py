"""A moving joint, and the law that links its input to its force."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...errors import Array, InputError
from ...motor.base import Motor
from ...scalars import Scalar, is_exactly, sqrt, tanh

BASE_JOINTS = ("base_x", "base_y", "base_yaw")
ROUNDING = 5e-4
"""A position this far outside a limit, in m or rad, is the limit written with three decimals."""


@dataclass(frozen=True, eq=False)
class Joint:
    """Joint i is joint i + 1 of the `pin.Model`, and moves body i + 1. Body 0 is the world.

    Attributes:
        parent: the body that carries it.
        placement: its frame in that body's.
        leader: for a coupled joint, (name, multiplier, offset).
        lower, upper: its range, within the soft limits. `hard` is the range without them.
        armature: that of the robot's file, which a motor replaces.
    """

    name: str
    prismatic: bool
    parent: int
    placement: Array
    axis: Array
    lower: float
    upper: float
    velocity: float
    effort: float
    damping: float = 0.0
    friction: float = 0.0
    leader: tuple[str, float, float] | None = None
    hard: tuple[float, float] = (-math.inf, math.inf)
    acceleration: float = math.inf
    jerk: float = math.inf
    armature: float = 0.0

    @property
    def unit(self) -> str:
        return "m" if self.prismatic else "rad"

    @property
    def force_unit(self) -> str:
        return "N" if self.prismatic else "N·m"

    def admitted(self, position: float) -> float:
        for low, high in ((self.lower, self.upper), self.hard):
            if low - ROUNDING <= position <= high + ROUNDING:
                return min(max(position, low), high)
        raise InputError(
            f'"{self.name}" cannot be at {position:g}: its limits are {self.hard[0]:g} to {self.hard[1]:g} {self.unit}.'
        )

    def _direction(self, speed: Scalar, blur: Scalar) -> Scalar:
        """The sign of the speed, rounded off below 0.1 rad/s or 0.02 m/s, times `blur`."""
        return tanh(speed / ((0.02 if self.prismatic else 0.1) * blur))

    def drag(self, speed: Scalar, blur: Scalar = 1.0) -> Scalar:
        """The force that damping and friction take."""
        return self.damping * speed + (self.friction * self._direction(speed, blur) if self.friction else 0.0)

    def _gear(self, motor: Motor, speed: Scalar, blur: Scalar = 1.0) -> tuple[float, Scalar, float]:
        """(c, k, ε²) of the gear law  Z u = c f + k √(f² + ε²).

        That is f/η while driving and f·η while braking. The corner at zero force is rounded
        over ε, 1 % of the joint's effort limit.
        """
        efficiency = motor.gear_efficiency
        loss = (1 / efficiency - efficiency) / 2
        return efficiency + loss, loss * self._direction(speed, blur), (0.01 * self.effort) ** 2

    def gear_drag(self, motor: Motor, speed: Scalar, blur: Scalar = 1.0) -> Scalar:
        """The force that the gear takes even with no load."""
        if (gear := motor.gear) is None:
            return 0.0
        return motor.screw * (gear.friction * self._direction(speed, blur) + gear.damping * motor.screw * speed)

    def input_for(self, motor: Motor | None, force: Scalar, speed: Scalar, blur: Scalar = 1.0) -> Scalar:
        """The input that puts this force on the joint."""
        if motor is None:
            return force
        if not is_exactly(motor.gear_efficiency, 1):
            c, k, rounding = self._gear(motor, speed, blur)
            force = c * force + k * sqrt(force**2 + rounding)
        return (force + self.gear_drag(motor, speed, blur)) / motor.ratio

    def force_from(self, motor: Motor | None, torque: Scalar, speed: Scalar, blur: Scalar = 1.0) -> Scalar:
        """The inverse of `input_for`."""
        if motor is None:
            return torque
        geared = torque * motor.ratio - self.gear_drag(motor, speed, blur)
        if is_exactly(motor.gear_efficiency, 1):
            return geared
        c, k, rounding = self._gear(motor, speed, blur)
        return (c * geared - k * sqrt(geared**2 + (c**2 - k**2) * rounding)) / (c**2 - k**2)
