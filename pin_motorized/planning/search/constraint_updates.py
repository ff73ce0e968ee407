"""Adding and tightening constraints after a solve, wherever its solution violates the true ones.

The solver imposes constraints only at samples, and leaves out tipping, the wheels, the battery and gear wear until
they matter. A back-off is the margin by which a constraint is tightened, so that it holds between the samples too.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...robot.numeric_dynamics import zero_moment_points
from ...robot.wheel_loads import wheel_loads
from ...scalar_math import Scalar
from ..optimal_control.constraint_tightening import FIRST_BATTERY_BACKOFFS, FIRST_GRIP_BACKOFF, MOST_SAMPLES, Tightening
from ..optimal_control.iterate import Iterate
from ..trajectory import Trajectory
from ..verification.verdict import TOLERANCE, Verdict
from ..verification.wheel_check import wheels_overloaded
from ..verification.winding_temperature import Heat, limited_temperature
from .battery_limit import battery_overload

_MIN_TIPPING_SAMPLES = 30
"""In each leg, for the quick check. Verification finds what falls between them."""
_LEG_END = 1 - 1e-9
"""The share of a leg at which its last sample lies, so that it does not fall into the next leg."""
_INITIAL_TIPPING_BACKOFF = 1e-3
"""The back-off, in metres, with which tipping joins the problem. It covers the motion between the solver's samples."""
_INITIAL_WEAR_BACKOFF = 3e-3
"""The back-off, as a share of the rating, with which gear wear joins the problem. It covers the quadrature error."""
_BACKOFF_FACTOR, _BACKOFF_INCREMENT = 1.5, 1e-4
"""A back-off grows by this factor times the violation, plus the increment, so that one more solve mostly does."""
_MAX_TIPPING_VIOLATION, _MAX_PATH_VIOLATION, _MAX_WEAR_VIOLATION, _MAX_INPUT_VIOLATION = 0.02, 0.1, 0.1, 0.05
"""The most of each violation that counts towards a back-off. A larger one is not a matter of sampling."""
_MAX_BATTERY_VIOLATION = 0.2
"""The same for the battery. It is larger, since the solver's smoothed friction draws less at low speed."""
_REVERSAL_VIOLATION = 0.005
"""An input with friction that passes its limit by a larger share has most likely reversed since its rows were made."""
_MAX_REVERSAL_SOLVES = 2
"""Solves with the friction's new directions, before such an input gets a back-off. Directions may flip for ever."""
_HEAT_BACKOFF_INCREMENT = 0.003
"""A hot motor's load is cut by the share by which it is too hot and by this much more, so one solve mostly does."""
_MIN_HEAT_FACTOR = 0.5
"""One step cuts that load by half at most, since a thermal runaway gives an infinite temperature."""


class SampledCheck(NamedTuple):
    """The result of checking a solution for collisions and tipping at sampled times.

    Attributes:
        next_iterate: the starting point and the updated constraints for the next solve.
        is_free: the solution neither collides, nor tips over, nor overloads a wheel or the battery at the samples.
        restarted: the solution was so deep in collision that `next_iterate` is the initial guess again.
    """

    next_iterate: Iterate
    is_free: bool
    restarted: bool


def check_at_samples(iterate: Iterate) -> SampledCheck:
    """Check a solution for collisions and tipping, far more cheaply than verification, and update its constraints."""
    query, motion = iterate.query, iterate.guess
    collisions, guess, is_free, restarted = iterate.tightening.collisions.update(query, motion, iterate.phase)
    tightening = replace(iterate.tightening, collisions=collisions)
    tips, overloads = _stability_violations(iterate)
    if tips:
        tightening = replace(tightening, tipping=_INITIAL_TIPPING_BACKOFF)
    if overloads:
        tightening = replace(tightening, wheels=FIRST_GRIP_BACKOFF)
    if tightening.battery is None and battery_overload(query, motion):
        tightening, overloads = replace(tightening, battery=FIRST_BATTERY_BACKOFFS), True
    next_iterate = replace(iterate, guess=guess, tightening=tightening)
    return SampledCheck(next_iterate, is_free and not tips and not overloads, restarted)


def _stability_violations(iterate: Iterate) -> tuple[bool, bool]:
    """Whether the tipping margin, and whether a wheel's limit, is violated at sampled times while it is left out."""
    query, motion, tips, overloads = iterate.query, iterate.guess, False, False
    tipping = query.tipping and iterate.tightening.tipping is None
    wheels = bool(query.system.wheel_names) and iterate.tightening.wheels is None
    for number, leg in enumerate(query.legs) if tipping or wheels else ():
        shares = np.linspace(0, _LEG_END, max(_MIN_TIPPING_SAMPLES, motion.counts[number]))
        times = motion.times_in(number, shares)
        state = motion.sample(times)
        wrenches = leg.system.dynamics.forces_and_wrenches(*state)[1]
        if tipping:
            tips |= bool(
                query.structure.chassis.margins(zero_moment_points(wrenches)).min() < query.tipping_margin(number)
            )
        if wheels:
            signs = query.signs(motion, motion.locate(times)[0], state[1])
            overloads |= wheels_overloaded(query, wheel_loads(leg.system, state, signs, wrenches, query.load_transfer))
    return tips, overloads


def tightened(iterate: Iterate, verdict: Verdict) -> Iterate:
    """Return the iterate with each constraint that failed verification added or tightened.

    If there is nothing to tighten, the same object is returned.
    """
    tightening = _tighten_collisions(iterate.tightening, iterate.guess, verdict)
    tightening = _tighten_tipping(tightening, verdict)
    tightening = _tighten_base(tightening, iterate, verdict)
    tightening = _tighten_battery(tightening, verdict)
    tightening = _tighten_wear(tightening, verdict)
    tightening = _tighten_path_constraints(tightening, verdict)
    tightening = _tighten_input_limits(tightening, iterate, verdict)
    for name, heat in verdict.too_hot.items():
        bounds = _lowered_heat_bounds(iterate, name, heat)
        tightening = replace(tightening, heat_bounds={**tightening.heat_bounds, name: bounds})
    return iterate if tightening is iterate.tightening else replace(iterate, tightening=tightening)


def _backoff_step(violation: Scalar, max_violation: float) -> Scalar:
    """Return the amount by which a back-off grows after this violation, in the violation's unit."""
    return _BACKOFF_FACTOR * np.minimum(violation, max_violation) + _BACKOFF_INCREMENT


def _tighten_collisions(tightening: Tightening, motion: Trajectory, verdict: Verdict) -> Tightening:
    """Add collision constraints for the contacts that verification found, leg by leg."""
    for leg in {leg for leg, _ in verdict.contacts}:
        contacts = [contact for contact_leg, contact in verdict.contacts if contact_leg == leg]
        tightening = replace(tightening, collisions=tightening.collisions.corrected(motion, leg, contacts))
    return tightening


def _tighten_tipping(tightening: Tightening, verdict: Verdict) -> Tightening:
    """If the tipping margin was violated, add its constraint, or raise its back-off if it is there already."""
    if not verdict.tipping_excess:
        return tightening
    if tightening.tipping is None:
        return replace(tightening, tipping=_INITIAL_TIPPING_BACKOFF)
    step = _backoff_step(verdict.tipping_excess, _MAX_TIPPING_VIOLATION)
    return replace(tightening, tipping=tightening.tipping + step)


def _tighten_base(tightening: Tightening, iterate: Iterate, verdict: Verdict) -> Tightening:
    """Add the wheels' constraints if one was violated, or raise the back-off on their grip and on reversing."""
    wheel_excess = np.atleast_1d(verdict.input_excess)[len(iterate.query.start) :]
    if tightening.wheels is None and (verdict.grip_excess or (wheel_excess > TOLERANCE).any()):
        tightening = replace(tightening, wheels=FIRST_GRIP_BACKOFF)
    elif tightening.wheels is not None and verdict.grip_excess:
        tightening = replace(
            tightening, wheels=tightening.wheels + _backoff_step(verdict.grip_excess, _MAX_INPUT_VIOLATION)
        )
    if verdict.reverse_excess and tightening.reversing < iterate.query.structure.reverse_limit:
        step = _backoff_step(verdict.reverse_excess, _MAX_INPUT_VIOLATION)
        tightening = replace(tightening, reversing=tightening.reversing + step)
    return tightening


def _tighten_battery(tightening: Tightening, verdict: Verdict) -> Tightening:
    """If the battery's current passed a limit, add its constraints, or raise that limit's back-off."""
    if not verdict.battery_excess.any():
        return tightening
    if tightening.battery is None:
        return replace(tightening, battery=FIRST_BATTERY_BACKOFFS)
    steps = (verdict.battery_excess > 0) * _backoff_step(verdict.battery_excess, _MAX_BATTERY_VIOLATION)
    # The second may pass 1, where the solver's error is larger than a small limit on charging.
    draw, charge = tightening.battery + steps
    return replace(tightening, battery=(float(draw), float(charge)))


def _tighten_wear(tightening: Tightening, verdict: Verdict) -> Tightening:
    """If a gear's rating was exceeded, add the wear constraints, or raise their back-off if they are there already."""
    if not verdict.wear_excess:
        return tightening
    if tightening.wear is None:
        return replace(tightening, wear=_INITIAL_WEAR_BACKOFF)
    return replace(tightening, wear=tightening.wear + _backoff_step(verdict.wear_excess, _MAX_WEAR_VIOLATION))


def _tighten_path_constraints(tightening: Tightening, verdict: Verdict) -> Tightening:
    """Raise the back-off of each path constraint that was violated."""
    for number, violation in verdict.path_excess.items():
        backoff = tightening.backoffs.get(number, 0.0) + _backoff_step(violation, _MAX_PATH_VIOLATION)
        tightening = replace(tightening, backoffs={**tightening.backoffs, number: backoff})
    return tightening


def _tighten_input_limits(tightening: Tightening, iterate: Iterate, verdict: Verdict) -> Tightening:
    """Apply to each input that passed its limit the first remedy that is left, since a back-off costs performance.

    An input with friction is first limited against its full breakaway friction. Continuous inputs are then limited at
    more samples. Last comes a back-off.
    """
    violations = np.broadcast_to(verdict.input_excess, len(iterate.query.system.actuator_names))
    unresolved, inputs = violations > TOLERANCE, len(iterate.query.start)
    unresolved[inputs:] &= iterate.tightening.wheels is not None
    for index in np.flatnonzero(unresolved[:inputs] & iterate.query.system.lossy).tolist():
        solves = tightening.breakaway.get(index)
        if solves is None:
            solves = 0
        elif solves < _MAX_REVERSAL_SOLVES and violations[index] > _REVERSAL_VIOLATION:
            solves += 1
        else:
            continue
        tightening = replace(tightening, breakaway={**tightening.breakaway, index: solves})
        unresolved[index] = False
    if not unresolved.any():
        return tightening
    if iterate.guess.continuous and tightening.samples != MOST_SAMPLES and not unresolved[inputs:].any():
        return replace(tightening, samples=MOST_SAMPLES)
    steps = np.where(unresolved, _backoff_step(violations, _MAX_INPUT_VIOLATION), 0.0)
    return replace(tightening, inputs=tightening.inputs + steps, samples=MOST_SAMPLES)


def _lowered_heat_bounds(iterate: Iterate, name: str, heat: Heat) -> tuple[float, float]:
    """Return lower bounds than before on an overheating motor's mean load over the cycle, and on its load at rest.

    A load is the motor's loss as a share of what it sheds at its temperature limit. The solver sees only these two
    loads and not the peak temperature, so they are scaled by the allowed temperature rise over the one that was found.
    """
    query, tightening, thermal = iterate.query, iterate.tightening, iterate.query.task.thermal
    rise_to_limit = thermal.limit(query.system.motors[name]) - thermal.ambient
    allowed_rise = rise_to_limit * (1 - tightening.heat) * query.usable_rating
    temperature_factor = allowed_rise / (limited_temperature(query, heat) - thermal.ambient)
    load_factor = query.usable_rating / max(heat.cycle_load, query.usable_rating)
    factor = max(min(temperature_factor, load_factor) - _HEAT_BACKOFF_INCREMENT, _MIN_HEAT_FACTOR)

    cycle_bound, wait_bound = tightening.heat_bounds.get(name, (1.0, 1.0))
    # The solver smooths friction, so its own load may be below the one that verification found.
    cycle_bound = factor * min(cycle_bound, heat.cycle_load)
    overheats_only_after_waiting = heat.cycle - thermal.ambient <= allowed_rise
    if overheats_only_after_waiting:
        wait_bound = min(wait_bound, factor * heat.wait_load)
    return cycle_bound, wait_bound
