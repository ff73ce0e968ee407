"""The free route itself as a plan, for when the optimiser gives none."""

from __future__ import annotations

from functools import partial

import casadi as ca
import numpy as np

from ...nlp.outcome import Outcome
from ...scalars import evaluate, symbols
from ..clock import Clock
from ..job import Job
from ..problem.costs import Instant, Objective
from ..problem.draft import Draft
from ..seed.guess import Route
from ..seed.timing import timed_path, with_inputs, with_start_velocity
from ..seed.ways import ease
from ..terms import expression
from ..trajectory import Trajectory
from ..verification.quadrature import Quadrature
from ..verification.verdict import on_stages, verify
from .refinement import WORST_GRID_ERROR, Candidate

_SLOWDOWNS = (1.0, 1.5, 3.0, 6.0)
"""Tried in turn where the duration is free, for limits that the timing does not know: voltage, heat and tipping."""


def path_plan(route: Route, objective: Objective, clock: Clock) -> Candidate | None:
    """None unless it passes verification."""
    job, path = route.job, timed_path(route)
    for slowdown in _SLOWDOWNS if job.task.duration is None else _SLOWDOWNS[:1]:
        motion = path.retimed(job.durations(slowdown * path.durations, job.task.duration))
        motion = with_inputs(job, with_start_velocity(motion, job.start_velocity))
        with clock.checking():
            verdict = verify(job, motion)
        if not verdict.failures and verdict.grid_error <= WORST_GRID_ERROR:
            outcome = Outcome(np.zeros(0), _cost(job, motion, objective), True, 0, "none", np.zeros(0))
            return Candidate([Draft(job, motion, job.task.duration)], outcome=outcome, verdicts=[verdict])
        if verdict.contacts or clock.left <= 0:
            break
    return None


def _cost(job: Job, motion: Trajectory, objective: Objective) -> float:
    at, (z, v, a, u, jerk) = Quadrature(job, motion), symbols(len(job.start), "z v a u jerk")
    constants = 1 / ease(job.rig), motion.t[-1], job.speed_limits
    instant = Instant(z, v, a, u, ca.DM(job.input_limits), jerk * job.smooth, *map(ca.DM, constants))
    rate, values = objective.rate(job.structure, job.rig.motors, instant), (at.z, at.v, at.a, at.u)
    rates = evaluate([z, v, a, u, jerk], rate, *values, motion.jerks[at.intervals])[:, 0]
    for cost in job.task.costs:
        rates += cost.weight * on_stages(job.rig, partial(expression, cost.function), at.times, *values).sum(axis=1)
    return float(rates @ at.seconds)
