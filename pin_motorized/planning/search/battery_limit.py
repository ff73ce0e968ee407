"""Tells whether a motion passes the battery's limits, and how slowly a path must be followed to keep them."""

from __future__ import annotations

import numpy as np

from ...errors import Array
from ..initial_guess.path_search import FreePath
from ..initial_guess.timing.guess_trajectories import with_inputs
from ..initial_guess.timing.time_parameterisation import timed_path
from ..query import Query
from ..trajectory import Trajectory
from ..verification.bus_power import check_battery, limits_current, quadrature_bounds
from ..verification.quadrature import Quadrature
from ..verification.verdict import Verdict

_SLOWDOWNS = 1.25 ** np.arange(22)
"""Factors on a path's duration, tried in turn. A path that is too much at a hundredth of its speed is so at rest."""


def battery_overload(query: Query, motion: Trajectory) -> str:
    """A phrase on the battery's limit that the motion passes at its quadrature points; empty if it passes none."""
    if not limits_current(query.system):
        return ""
    verdict, at = Verdict(), Quadrature(query, motion)
    check_battery(verdict, query, *quadrature_bounds(query, at))
    return next(iter(verdict.failures), "")


def battery_durations(path: FreePath) -> Array | float:
    """Each leg's seconds when the path is slowed to the battery's limits; zero if it need not be, or cannot be."""
    query = path.query
    if not limits_current(query.system):
        return 0.0
    fastest = timed_path(path)
    for factor in _SLOWDOWNS:
        if not battery_overload(query, slowed := _slowed(query, fastest, factor)):
            return slowed.durations if factor > 1 else 0.0
    return 0.0


def _slowed(query: Query, motion: Trajectory, factor: float) -> Trajectory:
    """The motion with its inputs, when each leg without a prescribed duration takes this many times as long."""
    return with_inputs(query, motion.retimed(query.durations(factor * motion.durations, None)))


def weak_battery_message(path: FreePath) -> str:
    """The part of a message that says that the path is too much for the battery at any speed; empty if it is not."""
    if not limits_current(path.query.system):
        return ""
    overload = battery_overload(path.query, _slowed(path.query, timed_path(path), _SLOWDOWNS[-1]))
    return overload and f"even as slowly as the goals allow, {overload}. Give it a stronger battery or a lighter load."


def no_motion_within_limit(query: Query) -> str:
    """The part of a sentence that says that the solver failed with the battery's limits among its constraints."""
    battery = query.system.settings.battery
    assert battery is not None
    limits = [f"{battery.current_limit:.3g} A, or {battery.power_limit:.4g} W when it is nearly empty"]
    limits = limits if np.isfinite(battery.current_limit) else []
    limits += [f"{battery.max_charge_current:.3g} A of charge"] if battery.max_charge_current else []
    return f"the solver found no motion within the battery's limit of {', and of '.join(limits)}"
