"""The fallback for when the optimiser gives no plan: the collision-free path itself, smoothed, timed and verified."""

from __future__ import annotations

from functools import partial

import casadi as ca
import numpy as np

from ...nlp.options_and_result import SolverResult
from ...scalar_math import evaluate, symbols
from ..custom_terms import expression
from ..initial_guess.configuration_space import joint_mobility
from ..initial_guess.path_search import FreePath
from ..initial_guess.timing.guess_trajectories import with_inputs, with_start_velocity
from ..initial_guess.timing.time_parameterisation import timed_path
from ..optimal_control.costs import Instant
from ..optimal_control.iterate import Iterate
from ..query import Query
from ..time_limit import Clock
from ..trajectory import Trajectory
from ..verification.quadrature import Quadrature
from ..verification.trajectory_check import evaluate_on_samples, verify
from .battery_limit import battery_durations
from .candidate import Candidate
from .grid import MAX_GRID_ERROR
from .kernel_factory import objective_of

_NO_SOLVER = "none"
"""What `Plan.solver` says for a plan that was not optimised."""
_SLOWDOWNS = (1.0, 1.5, 3.0)
"""Factors on a free duration, tried in turn, for limits that the timing does not know: voltage, heat and tipping."""


def fallback_plan(path: FreePath, clock: Clock) -> Candidate | None:
    """Return the path as a trajectory that is timed within the limits, or None if that fails verification."""
    query, fastest = path.query, timed_path(path)
    least = np.maximum(fastest.durations, battery_durations(path))
    for slowdown in _SLOWDOWNS if query.task.duration is None else (1.0,):
        motion = fastest.retimed(query.durations(slowdown * least, query.task.duration))
        motion = with_inputs(query, with_start_velocity(motion, query.start_velocity))
        with clock.checking():
            verdict = verify(query, motion)
        if not verdict.failures and verdict.grid_error <= MAX_GRID_ERROR:
            empty, cost = np.zeros(0), _integrated_cost(query, motion)
            outcome = SolverResult(empty, cost, converged=True, iterations=0, solver=_NO_SOLVER, multipliers=empty)
            return Candidate([Iterate(query, motion, query.task.duration)], outcome=outcome, verdicts=[verdict])
        if verdict.contacts or clock.left <= 0:  # going slower cures no collision
            break
    return None


def is_fallback(candidate: Candidate) -> bool:
    """Whether the candidate came from `fallback_plan`, and so was not optimised."""
    return candidate.outcome is not None and candidate.outcome.solver == _NO_SOLVER


def _integrated_cost(query: Query, motion: Trajectory) -> float:
    """Return the objective that the optimiser would report for this motion, custom costs included, by quadrature."""
    z, v, a, u, jerk = symbols(len(query.start), "z v a u jerk")
    instant = Instant(
        z,
        v,
        a,
        u,
        ca.DM(query.input_limits),
        jerk * query.smooth,  # only the cost of a smooth motion counts jerk
        ca.DM(1 / joint_mobility(query.system)),
        ca.DM(motion.t[-1]),
        ca.DM(query.speed_limits),
    )
    running_cost = objective_of(query).rate(query.structure, query.system.motors, instant)

    nodes = Quadrature(query, motion)
    values = nodes.z, nodes.v, nodes.a, nodes.u
    rates = evaluate([z, v, a, u, jerk], running_cost, *values, motion.jerks[nodes.intervals])[:, 0]
    for cost in query.task.costs:
        terms = evaluate_on_samples(query.system, partial(expression, cost.function), nodes.times, *values)
        rates += cost.weight * terms.sum(axis=1)
    return float(rates @ nodes.seconds)
