"""A moving joint, with the friction and gear laws that relate its motor's torque to its force."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import Array, InputError
from ...motor.base import Motor
from ...scalar_math import Scalar, absolute, is_exactly, sqrt, tanh

BASE_JOINTS = ("base_x", "base_y", "base_yaw")
ROUNDING = 5e-4
"""How far outside a limit, in m or rad, a position may be and count as that limit written with three decimals."""
FORGIVEN_TRAVEL = {False: 0.02, True: 0.005}
"""How far past a hard limit a start may be: in rad, or in m if the joint is prismatic (True). More is no sensor's
error.
"""
_SLIDING = {False: 0.1, True: 0.02}
"""The speed below which smoothed friction fades to zero: in rad/s, or in m/s if the joint is prismatic (True)."""
LOCKING = 0.5
"""The gear efficiency below which a drive is self-locking: its load cannot back-drive it."""
_CORNER = 0.01
"""The share of a joint's effort limit over which the gear law's corner between driving and braking is smoothed."""


FULL_BIAS = 1e6
"""The `Friction.bias` that gives smoothed friction its full size in the direction of its sign, at any speed."""


class Friction(NamedTuple):
    """How one joint's friction and gear loss are evaluated: by the exact law, or smoothed for a solver.

    Attributes:
        sign: for the exact law, the direction of the motion, or 0 at rest. None selects the smoothed law.
        blur: a factor on the range of speeds over which smoothed friction changes its sign.
        bias: shifts that change of sign by so many such ranges. A large one fixes the direction.
        cold: 1 for a cold gear.
        driven_down: 1 to have a drive of under 50 % efficiency push its load down, as a screw or a worm must. That law
            has no inverse, so only `input_for` follows it, and only limits and heat use it.
    """

    sign: Scalar | None = None
    blur: Scalar = 1.0
    bias: Scalar = 0.0
    cold: Scalar = 0.0
    driven_down: Scalar = 0.0


ROUNDED = Friction()
"""The default smoothed friction law."""


@dataclass(frozen=True, eq=False)
class Joint:
    """A moving revolute or prismatic joint, with its limits, friction and spring, in SI units.

    Joint i is joint i + 1 of the `pin.Model`, and moves body i + 1. Body 0 is the world.

    Attributes:
        parent: the index of the body that carries it.
        placement: its 4×4 placement in that body's frame.
        leader: for a coupled joint, (name, multiplier, offset).
        lower, upper: its range, within the soft limits. `hard` is the range without them.
        armature: the reflected rotor inertia that the robot's file gives, which a motor's replaces.
        stiffness, preload: its spring pushes with preload − stiffness × position.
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
    stiffness: float = 0.0
    preload: float = 0.0

    @property
    def unit(self) -> str:
        return "m" if self.prismatic else "rad"

    @property
    def force_unit(self) -> str:
        return "N" if self.prismatic else "N·m"

    def checked_position(self, position: float, measured: bool = False) -> float:
        """Return the position, clamped if it is past a limit only by rounding. Refuse one past the hard limits.

        A `measured` one is kept up to `FORGIVEN_TRAVEL` past them.
        """
        for low, high in ((self.lower, self.upper), self.hard):
            if low - ROUNDING <= position <= high + ROUNDING:
                return min(max(position, low), high)
        forgiven = FORGIVEN_TRAVEL[self.prismatic]
        if measured and self.hard[0] - forgiven <= position <= self.hard[1] + forgiven:
            return position
        raise InputError(
            f'"{self.name}" cannot be at {position:g}: its limits are {self.hard[0]:g} to {self.hard[1]:g} {self.unit}.'
            + (f" A start may be {forgiven:g} {self.unit} past them." if measured else "")
        )

    @property
    def sliding_speed(self) -> float:
        """The speed, in rad/s or m/s, below which smoothed friction fades to zero."""
        return _SLIDING[self.prismatic]

    def _direction(self, speed: Scalar, law: Friction) -> Scalar:
        """The direction of motion, from −1 to 1: the exact law's sign, or else a tanh of the speed."""
        return tanh(speed / (self.sliding_speed * law.blur) + law.bias) if law.sign is None else law.sign

    def drag(self, speed: Scalar, law: Friction = ROUNDED) -> Scalar:
        """The torque or force, in N·m or N, that viscous damping and Coulomb friction take at this speed."""
        return self.damping * speed + (self.friction * self._direction(speed, law) if self.friction else 0.0)

    def _gear_coefficients(self, motor: Motor, speed: Scalar, law: Friction) -> tuple[float, Scalar]:
        """The coefficients (c, k) of the gear law Z u = c f + k |f|, for ratio Z, motor torque u and joint force f.

        At efficiency η it gives f/η while driving, f·η while braking, and their mean at rest.
        """
        efficiency = motor.gear_efficiency
        loss = (1 / efficiency - efficiency) / 2
        return efficiency + loss, loss * self._direction(speed, law)

    def _magnitude(self, force: Scalar, law: Friction, scale: Scalar = 1.0) -> Scalar:
        """|force|, with its corner smoothed if the law is. `scale` is a factor on the square of the smoothing width."""
        return sqrt(force**2 + scale * (_CORNER * self.effort) ** 2) if law.sign is None else absolute(force)

    def gear_drag(self, motor: Motor, speed: Scalar, law: Friction = ROUNDED) -> Scalar:
        """The gear's no-load friction and damping at this joint speed, in N·m or N at the joint."""
        if motor.gear is None:
            return 0.0
        rounding = motor.screw * self.sliding_speed * law.blur if law.sign is None else 0.0
        return motor.screw * motor.gear.drag(motor.screw * speed, self._direction(speed, law), rounding, law.cold)

    def input_for(self, motor: Motor | None, force: Scalar, speed: Scalar, law: Friction = ROUNDED) -> Scalar:
        """The motor torque, in N·m, that puts `force` on the joint through the gear. Without a motor it is `force`."""
        if motor is None:
            return force
        if not is_exactly(motor.gear_efficiency, 1):
            c, k = self._gear_coefficients(motor, speed, law)
            if not is_exactly(law.driven_down, 0):  # 2 − 1/η takes the place of η while braking
                efficiency = motor.gear_efficiency
                change = law.driven_down * (efficiency < LOCKING) * (2 - 1 / efficiency - efficiency) / 2
                c, k = c + change, k - change * self._direction(speed, law)
            force = c * force + k * self._magnitude(force, law)
        return (force + self.gear_drag(motor, speed, law)) / motor.ratio

    def force_from(self, motor: Motor | None, torque: Scalar, speed: Scalar, law: Friction = ROUNDED) -> Scalar:
        """The joint torque or force that a motor torque gives through the gear: the inverse of `input_for`."""
        if motor is None:
            return torque
        geared = torque * motor.ratio - self.gear_drag(motor, speed, law)
        if is_exactly(motor.gear_efficiency, 1):
            return geared
        c, k = self._gear_coefficients(motor, speed, law)
        return (c * geared - k * self._magnitude(geared, law, c**2 - k**2)) / (c**2 - k**2)
