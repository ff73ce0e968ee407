"""The built-in running costs, which are integrated over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca

from ...motor.base import Motor
from ...robot.structure.kinematic_tree import Structure
from ..energy import powers, supply_power

SMOOTHING = 1e-3
"""Weight of the regularisation ‖q̈‖². Without it the arm runs at its speed limit, and iterations triple."""
_JERK_TIME = 0.03
"""Seconds that scale a continuous motion's jerk in the regularisation, so that its acceleration does not chatter."""
_TIE_BREAK = 3e-3
"""Weight of the effort cost in the minimum-time cost. Time alone leaves joints that have time to spare undetermined."""
_ARM_SMOOTHING_ON_WHEELS = 1e-4
"""Weight of the arm's ‖q̈‖² in the minimum-time cost on wheels, where the arm's speed also costs as in a smooth motion.
Without them the arm is flung about to help the wheels, for little gain and several times the iterations.
"""
_LINEAR_JERK, _ANGULAR_JERK = 2.0, 10.0
"""The jerks in m/s³ and rad/s³ to which a cost leads the fastest smooth motion of a base that can rock or skid."""
SMOOTH_TIME = 0.5
"""Time scale (s) by which the smooth cost weighs acceleration against speed, and jerk against acceleration. A long move
takes about three times this to come up to speed.
"""
_EFFORT_WEIGHT = 0.05
"""Weight of effort in the smooth cost, in rad². An input at its limit throughout costs as much as a move whose squared
length is this.
"""
_FASTEST_SMOOTHING, _FASTEST_TIME_SHARE = 0.015, 0.04
"""Regularisation of the fastest smooth motion, which keeps joints with time to spare calm. A joint at its top speed
adds the first, as a fraction, to the cost of time. The second is the time scale for acceleration and jerk, as a
fraction of the duration.
"""


class Instant(NamedTuple):
    """The state and inputs at one instant, with the scales that the running costs need.

    Attributes:
        limits: the peak inputs, by which effort is normalised.
        jerk: zero under zero-order hold.
        pace: the weight of each coordinate's motion in the smooth cost.
        span: the duration of the whole motion, in seconds.
        speeds: the speed limits.
        ideal_base: the base's three forces count in the energy. Otherwise its wheels do, by `wheel_rate`.
    """

    z: ca.SX
    v: ca.SX
    a: ca.SX
    u: ca.SX
    limits: ca.SX
    jerk: ca.SX | float = 0.0
    pace: ca.SX | float = 1.0
    span: ca.SX | float = 1.0
    speeds: ca.SX | float = 1.0
    ideal_base: bool = True


@dataclass(frozen=True)
class Objective:
    """The weights of the built-in costs in the objective.

    `smooth_time` is the minimum-time cost of a smooth motion. `regeneration` is no weight, but the fraction of braking
    energy that is recovered.
    """

    effort: float = 0.0
    paper: float = 0.0
    energy: float = 0.0
    time: float = 0.0
    regeneration: float = 0.0
    smooth: float = 0.0
    smooth_time: float = 0.0

    def rate(self, structure: Structure, motors: Mapping[str, Motor], at: Instant) -> ca.SX:
        """The running cost at one instant: the weighted sum of the built-in costs, per second."""
        z, v, a, u, limits = at[:5]
        smoothing, effort = SMOOTHING * (ca.sumsqr(a) + ca.sumsqr(_JERK_TIME * at.jerk)), ca.sumsqr(u / limits)
        rate = self.effort * (effort + smoothing) + self.time * (1 + _TIE_BREAK * (effort + smoothing))
        if structure.wheel_set and (self.time or self.smooth_time):
            arm, speeds = slice(structure.base_body, None), ca.DM([joint.velocity for joint in structure.driven])
            rate += (self.time + self.smooth_time) * _ARM_SMOOTHING_ON_WHEELS * ca.sumsqr(a[arm])
            rate += self.time * _FASTEST_SMOOTHING * ca.sumsqr((v / speeds)[arm])
        if structure.wheel_set and structure.wheel_set.grip_reserve and self.smooth_time:
            jerks = ca.DM([_LINEAR_JERK if joint.prismatic else _ANGULAR_JERK for joint in structure.driven])
            rate += self.smooth_time * ca.sumsqr(at.jerk / jerks) / 2
        if self.smooth_time:
            rate += self.smooth_time * (
                1 + _FASTEST_SMOOTHING * _squared_rates(at, 1 / at.speeds, _FASTEST_TIME_SHARE * at.span)
            )
        if self.smooth:
            rate += self.smooth * (_squared_rates(at, at.pace, SMOOTH_TIME) + _EFFORT_WEIGHT * effort / at.span**2)
        if self.paper:
            rate += self.paper * (ca.sumsqr(u) / limits[0] ** 2 + smoothing)
        if self.energy:
            cold = {name: motor.machine for name, motor in motors.items()}
            each = powers(structure, motors, cold, *map(ca.vertsplit, (z, v, u)), ideal_base=at.ideal_base)
            supply = self._supply(structure, each)
            # Drives without a motor have no loss, and nothing else would keep their inputs moderate.
            rate += self.energy * (supply + smoothing + 0.01 * effort)
        return rate

    def wheel_rate(self, structure: Structure, watts: Sequence[ca.SX]) -> ca.SX | float:
        """The running cost of the driven wheels, whose drives take these powers."""
        return self.energy * self._supply(structure, watts) if self.energy else 0.0

    def _supply(self, structure: Structure, watts: Sequence[ca.SX]) -> ca.SX:
        """What these drives draw together, in W for each kg of the robot, so that the smoothing weighs alike on any."""
        return sum(supply_power(power / structure.description.mass, self.regeneration, 0.01) for power in watts)


def _squared_rates(at: Instant, weights: ca.SX | float, seconds: ca.SX | float) -> ca.SX:
    """The weighted sum of squares of velocity, acceleration × `seconds` and jerk × `seconds`²."""
    return sum(ca.sumsqr(weights * seconds**order * rate) for order, rate in enumerate((at.v, at.a, at.jerk)))


def smooth_cost(length: float, duration: float) -> float:
    """An estimate of the smooth cost of a straight rest-to-rest move of this joint-space length and duration (s).

    It adds the separate minima of the velocity, acceleration and jerk terms, and the weight of effort.
    """
    ratio = (SMOOTH_TIME / duration) ** 2
    return (length**2 * (1 + 12 * ratio + 720 * ratio**2) + _EFFORT_WEIGHT) / duration
