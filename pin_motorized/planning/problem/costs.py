"""The built-in costs, as rates to be integrated over time."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from ...dynamics.equations import Dynamics
from ..energy import drawn, powers

SMOOTHING = 1e-3
"""Weight of ‖q̈‖². Without it the arm runs at its speed limit, and solving takes three times the iterations."""
_TIE_BREAK = 3e-3
"""Share of the effort cost beside time, which alone leaves the motion of unhurried joints undecided."""


@dataclass(frozen=True)
class Objective:
    """Weights of the costs in a sum."""

    effort: float = 0.0
    paper: float = 0.0
    energy: float = 0.0
    time: float = 0.0
    regeneration: float = 0.0

    def rate(self, dynamics: Dynamics, z: ca.SX, v: ca.SX, a: ca.SX, u: ca.SX, limits: ca.SX) -> ca.SX:
        """`limits` are the peak inputs by which effort is measured."""
        smooth, effort = SMOOTHING * ca.sumsqr(a), ca.sumsqr(u / limits)
        rate = self.effort * (effort + smooth) + self.time * (1 + _TIE_BREAK * (effort + smooth))
        if self.paper:
            rate += self.paper * (ca.sumsqr(u) / limits[0] ** 2 + smooth)
        if self.energy:
            watts = dynamics.structure.description.mass  # 1 W/kg, so that the smoothing weighs alike on any robot
            cold = {name: motor.machine for name, motor in dynamics.motors.items()}
            each = powers(dynamics.structure, dynamics.motors, cold, *map(ca.vertsplit, (z, v, u)))
            supply = sum(drawn(power / watts, self.regeneration, 0.01) for power in each)
            # Drives without a motor have no loss, and nothing else would keep their inputs moderate.
            rate += self.energy * (supply + smooth + 0.01 * effort)
        return rate
