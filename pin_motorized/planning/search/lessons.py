"""What a solution shows that the next solve must keep. Each step takes a draft and gives another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...robot.rig import Rig
from ...scalars import Scalar
from ..problem.bubbles import Bubbles
from ..problem.draft import Draft
from ..problem.guards import Guards
from ..problem.phase import Phase
from ..trajectory import Trajectory
from ..verification.heat import Heat, limited_temperature
from ..verification.verdict import TOLERANCE, Verdict

_FIRST_PULL, _PULL_GROWTH, _MOST_PULL = 1.0, 3.0, 300.0
"""Planes hold only near the poses at which they were taken. So each solution that collides in spite of them is
followed by a stronger pull towards those, and each free one by a weaker.
"""
_SPHERE_NODES = {False: 20, True: 36}
"""For each goal, by whether the robot `is_rough`."""
_ESCAPE, _TOO_DEEP = 0.025, 0.15
"""Metres of overlap that count as an escape; and from which the solver may come out on the wrong side, and so begins
again from its first guess.
"""
_FREE_ESCAPES, _ESCAPE_PULL = 2, 5.0
"""After so many escapes, the solver is pulled towards its last solution, four times harder each time."""
_TIPPING_SAMPLES, _FIRST_TIPPING = 30, 1e-3
"""In a leg, for a quick look; and the metres of back-off with which tipping joins the problem."""
_OVERSHOOT, _NUDGE = 1.5, 1e-4
"""A back-off grows by this many times the excess that was found, and by that much more."""
_MOST_TIPPING, _MOST_PATH, _MOST_INPUT = 0.02, 0.1, 0.05
"""Of each kind of excess, the most that counts. A larger one is not a matter of sampling."""
_MOST_SAMPLES = 4
"""In each piece. Continuous inputs that break a limit get these before any back-off."""
_COOLING_STEP, _MOST_COOLING = 0.003, 0.5
"""A motor's load is cut by the share that it is too hot and by this much more, but by half at most."""


def looked_at(draft: Draft) -> tuple[Draft, bool]:
    """A quick look at a solution. Also whether it is free, and upright."""
    job, motion = draft.job, draft.guess
    draft, free = _planes_after(draft) if draft.guards.origin is None else _spheres_after(draft, draft.guards.origin)
    guards = draft.guards
    for number, leg in enumerate(job.legs) if job.tipping and guards.tipping is None else ():
        shares = np.linspace(0, 1 - 1e-9, max(_TIPPING_SAMPLES, motion.counts[number]))
        if leg.rig.mechanics.tipping_margins(*motion.sample(motion.times_in(number, shares))).min() < (
            job.task.tipping_margin
        ):
            guards, free = replace(guards, tipping=_FIRST_TIPPING), False
    return replace(draft, guards=guards), free


def _planes_after(draft: Draft) -> tuple[Draft, bool]:
    guards = draft.guards
    looks = [watch.after(draft.guess, number, draft.phase) for number, watch in enumerate(guards.watches)]
    free, pull = all(free for _, free in looks), guards.pull
    if free:
        pull = pull / _PULL_GROWTH if pull > _FIRST_PULL else 0.0
    elif guards.has_rows:
        pull = min(max(_PULL_GROWTH * pull, _FIRST_PULL), _MOST_PULL)
    return replace(draft, guards=replace(guards, watches=tuple(watch for watch, _ in looks), pull=pull)), free


def _spheres_after(draft: Draft, origin: Trajectory) -> tuple[Draft, bool]:
    """Spheres have rows at the nodes, so a coarse grid gets more of those once it has any."""
    job, guess, coarse = draft.job, draft.guess, draft.phase is Phase.COARSE
    counts = job.shared_intervals(guess.durations, _SPHERE_NODES[is_rough(job.rig)] * len(job.task.goals))
    nodes = guess.regrid(counts, 1) if coarse and counts.sum() > guess.counts.sum() else guess
    looks = [watch.after(nodes, number, draft.phase) for number, watch in enumerate(draft.guards.watches)]
    overlap = max(watch.overlap for watch, _ in looks if isinstance(watch, Bubbles))
    guards = _escaped(replace(draft.guards, watches=tuple(watch for watch, _ in looks)), overlap > _ESCAPE)
    if free := all(free for _, free in looks):
        return replace(draft, guards=guards), True
    if coarse and overlap > _TOO_DEEP:
        nodes = origin.retimed(guess.durations).regrid(nodes.counts, 1)
    return replace(draft, guess=nodes, guards=guards), free


def _escaped(guards: Guards, escaped: bool) -> Guards:
    escapes = guards.escapes + escaped
    pull = min(_ESCAPE_PULL * 4.0 ** (escapes - _FREE_ESCAPES - 1), _MOST_PULL) if escapes > _FREE_ESCAPES else 0.0
    return replace(guards, escapes=escapes, pull=max(guards.pull, pull))


def is_rough(rig: Rig) -> bool:
    """Whether it has drag or gear loss."""
    drag = any(joint.friction or joint.damping for joint in rig.structure.joints)
    return drag or any(motor.gear_efficiency < 1 for motor in rig.motors.values())


def tightened(draft: Draft, verdict: Verdict) -> Draft:
    """With what verification found broken added or tightened; the same draft if that is nothing."""
    motion, guards = draft.guess, draft.guards
    for leg in {leg for leg, _ in verdict.contacts}:
        watches = list(guards.watches)
        watches[leg] = watches[leg].corrected(motion, leg, [contact for own, contact in verdict.contacts if own == leg])
        guards = _escaped(replace(guards, watches=tuple(watches)), guards.origin is not None)
    if excess := verdict.tipping_excess:
        tipping = _FIRST_TIPPING if guards.tipping is None else guards.tipping + _backoff(excess, _MOST_TIPPING)
        guards = replace(guards, tipping=tipping)
    for number, excess in verdict.path_excess.items():
        backoff = guards.backoffs.get(number, 0.0) + _backoff(excess, _MOST_PATH)
        guards = replace(guards, backoffs={**guards.backoffs, number: backoff})
    if motion.continuous and np.any(over := np.greater(verdict.input_excess, TOLERANCE)):
        more = over * _backoff(verdict.input_excess, _MOST_INPUT) * (guards.samples == _MOST_SAMPLES)
        guards = replace(guards, inputs=guards.inputs + more, samples=_MOST_SAMPLES)
    for name, heat in verdict.too_hot.items():
        guards = replace(guards, heat_bounds={**guards.heat_bounds, name: _cooler(draft, name, heat)})
    return draft if guards is draft.guards else replace(draft, guards=guards)


def _backoff(excess: Scalar, most: float) -> Scalar:
    return _OVERSHOOT * np.minimum(excess, most) + _NUDGE


def _cooler(draft: Draft, name: str, heat: Heat) -> tuple[float, float]:
    """Bounds on a motor's mean load and its load in waits. The solver sees only those, and not the peaks."""
    job, guards = draft.job, draft.guards
    allowed = (job.task.thermal.limit(job.rig.motors[name]) - job.task.thermal.ambient) * (1 - guards.heat)
    factor = max(allowed / (limited_temperature(job, heat) - job.task.thermal.ambient) - _COOLING_STEP, _MOST_COOLING)
    waits = guards.heat_bounds.get(name, (1.0, 1.0))[1]
    after_a_wait = heat.cycle - job.task.thermal.ambient <= allowed
    return factor * heat.cycle_load, min(waits, factor * heat.wait_load) if after_a_wait else waits
