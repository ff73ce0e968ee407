"""Input limits against full, unsmoothed friction, over one query's time grid."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....errors import Array, Indices
from ....nlp.staged_program import Block
from ....robot import joint_loads
from ....robot.structure.joints import FULL_BIAS
from ...initial_guess.static_loads import lifting_shares
from ..horizon_blocks import HorizonBlocks

_BREAKAWAY_BLUR, _BREAKAWAY_BIAS = 0.1, FULL_BIAS
"""`Friction.blur` and `Friction.bias` that give friction its full size in the bias's direction, at any speed.

A direction that followed the speed would cut the feasible set in two, and trap the solver.
"""
_BREAKAWAY_BACKOFF = 1e-3
"""Fraction of an input limit that the breakaway constraints leave for damping, which is still smoothed in them."""
_REVERSIBLE_SHARE = 0.1
"""Fraction of a joint's highest speed above which the next solution is assumed not to reverse it."""
_REVERSIBLE, _BREAKAWAY_SPEEDS = 2.0, 8.0
"""Two speeds, as multiples of a joint's `sliding_speed`. Below the first, the next solution may reverse the joint.
Above the second, smoothed friction equals exact friction to 1e-6.
"""
_CANNOT_LIFT = 1.002
"""The share of its limit, in `lifting_shares`, above which a joint can only lower its load."""
_STILL = 1e-5
"""The travel in an interval, in rad or m, below which a joint counts as standing."""
_UPHILL_ROOM = 1e-6
"""The share of its speed limit at which such a joint may still creep uphill. Verification takes that for standing."""


def add_breakaway(horizon: HorizonBlocks, limits: Block, intervals: Indices, points: Array) -> None:
    """Add those limits at these points, for the inputs in `Tightening.breakaway`. `limits` has the speed limits.

    They apply where the guess is slow, and everywhere for a gear that may be cold or self-locking. Where the guess is
    so slow that it may reverse, the joint is taken to move in the direction of its input. But where it lowers a load
    that it could not lift, it is held to that direction.
    """
    stages, query, system = horizon.stages, horizon.query, horizon.query.system
    z, v, a = horizon.guess.at(intervals, points)
    sliding = np.array([joint.sliding_speed for joint in system.structure.driven])
    motors = stages.motors if stages.design else system.motors
    harder = [name in motors and joint_loads.has_worst_case(motors[name]) for name in system.input_names]
    chosen = np.isin(range(stages.size), list(horizon.iterate.tightening.breakaway))
    moves = np.array([not leg.dwelling for leg in query.legs])[horizon.guess.legs[intervals], None]
    own = ((np.abs(v) < _BREAKAWAY_SPEEDS * sliding) | harder) & chosen & moves
    rows = own.any(axis=1)
    if not rows.any():
        return
    ends = np.where(own[rows], 1.0, np.inf)
    bounds: dict[Any, Any] = {"inputs": (-ends[:, stages.actuated], ends[:, stages.actuated])}
    bounds |= {
        ("envelope", name): (-np.inf, ends[:, [index]] - 1)
        for index, name in enumerate(system.input_names)
        if name in system.motors
    }
    pushes = np.sign(query.required_inputs(horizon.guess, intervals, (z, v, a)))
    reversible = np.minimum(_REVERSIBLE * sliding, _REVERSIBLE_SHARE * np.abs(v).max(axis=0))
    signs = np.where(np.abs(v) <= reversible, pushes, np.sign(v))
    if not stages.design:
        lowering = _lowering_only(horizon) * chosen
        signs = np.where(lowering[intervals] != 0, lowering[intervals], signs)
        _hold_direction(horizon, limits, lowering)
    parameters = horizon.parameters(intervals[rows], points[rows]) | {"blur": _BREAKAWAY_BLUR, "hardest": 1.0}
    usable = horizon.usable(intervals[rows], points[rows]) * (1 - _BREAKAWAY_BACKOFF)
    parameters |= {"usable": usable, "bias": _BREAKAWAY_BIAS * signs[rows]}
    horizon.add(stages.breakaway, horizon.index[intervals[rows]], parameters, bounds)


def _lowering_only(horizon: HorizonBlocks) -> Array:
    """For each interval and joint, the direction in which the guess lowers a load that it could not lift; else zero."""
    guess, base = horizon.guess, horizon.query.structure.base_body
    directions = np.zeros_like(guess.u)
    for number, leg in enumerate(horizon.query.legs):
        if not leg.dwelling:
            own = np.flatnonzero(guess.legs == number)
            z = guess.z[own[0] : own[-1] + 2]
            too_heavy = lifting_shares(horizon.query, leg.system, z) > _CANNOT_LIFT
            downhill = -np.sign(leg.system.dynamics.forces(z[1:], 0 * z[1:], 0 * z[1:]))
            lowers = (too_heavy[:-1] | too_heavy[1:]) & (np.diff(z, axis=0) * downhill > -_STILL)[:, base:]
            directions[own, base:] = lowers * downhill[:, base:]
    return directions


def _hold_direction(horizon: HorizonBlocks, limits: Block, directions: Array) -> None:
    """Narrow the speed limits of each interval to these directions, but not where a stop decides a speed already."""
    guess, stages = horizon.guess, horizon.stages
    stops = guess.arrivals[[leg.goal.stop for leg in horizon.query.legs]]
    by_row, numbers = directions[:, stages.limited(horizon.query.speed_limits)], np.arange(len(guess.legs))
    for point in range(guess.degree):
        is_node, held = point == guess.degree - 1, by_row
        if is_node:  # the next interval begins with this speed
            held = np.where(by_row != 0, by_row, np.r_[by_row[1:], 0 * by_row[:1]])
        decided = np.isin(numbers + 1, stops) | (np.isin(numbers, [0, *stops]) & (not is_node))
        columns, held = limits.kernel.row["speeds", point], held * ~decided[:, None]
        limits.lower[:, columns] = np.where(held > 0, -_UPHILL_ROOM, limits.lower[:, columns])
        limits.upper[:, columns] = np.where(held < 0, _UPHILL_ROOM, limits.upper[:, columns])
