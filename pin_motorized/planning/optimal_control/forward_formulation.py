"""The paper's method: collocation with forward dynamics and states as variables, as one expanded graph for IPOPT.

It is the baseline for the benchmarks, and a check on the inverse-dynamics formulation. It handles one goal and the
robot's limits, but no obstacles or path constraints. Its plans pass the same verification.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Any, Protocol

import casadi as ca
import numpy as np

from ...dynamics.equations_of_motion import Dynamics
from ...errors import Array, InputError
from ...nlp import ipopt
from ...nlp.options_and_result import SolverOptions, SolverResult, deferred_errors
from ...scalar_math import symbols
from ..collocation import scheme
from ..goals import Reach
from ..trajectory import Trajectory
from .costs import Instant, Objective
from .iterate import Iterate
from .motor_constraints import envelope_rows
from .stage_symbols import FreeMotors

MAX_POINTS = 1000
"""The most collocation points, since each takes about 16 MB for the reference robot."""


class BoundedMotors(FreeMotors, Protocol):
    """Motors under co-design, with initial values and bounds for their design variables."""

    start: Array
    lower: Array
    upper: Array

    def margins(self, variables: ca.SX) -> dict[Any, ca.SX]:
        """The design's own constraints by name, none of which may be negative."""


@dataclass(frozen=True)
class ForwardSolution:
    """The forward formulation's trajectory, the solver's result, and the seconds spent in IPOPT."""

    trajectory: Trajectory
    outcome: SolverResult
    solve_seconds: float


def solve(
    iterate: Iterate,
    backend: str,
    objective: Objective,
    design: BoundedMotors | None = None,
    finite_differences: bool = False,
    seconds: float = 7200.0,
) -> ForwardSolution:
    """Solve the iterate's query by the forward formulation, on the grid of its guess and within `seconds`.

    `finite_differences` replaces the exact derivatives, as in the paper's comparison.
    """
    query, guess = iterate.query, iterate.guess
    system, task, goal, d = query.system, query.task, query.task.goals[0], guess.degree
    plain = len(task.goals) == 1 and type(goal) is Reach and goal == Reach(goal.target)
    if (
        not plain
        or task.obstacles
        or task.costs
        or task.torque_margin
        or task.min_margin
        or system.effort_caps
        or any(motor.gear for motor in system.motors.values())
        or system.drive == "differential"
        or query.smooth
        or len(query.structure.tools) > 1
        or query.constraints
    ):
        raise InputError(
            "the forward formulation takes held inputs and one plain Reach goal, for one arm on a holonomic or "
            'fixed base, and no effort limit or gear beside a motor. Use "inverse".'
        )
    count, n = guess.u.shape
    if count * d > MAX_POINTS:
        raise InputError(f"the forward formulation takes {MAX_POINTS} collocation points at most. Use fewer intervals.")
    stage, low, high = _stage(iterate, backend, objective, design)
    if finite_differences:
        stage = _with_finite_differences(stage)
    kind = ca.MX if finite_differences else ca.SX
    states = kind.sym("x", 2 * n, count + 1)
    inner = kind.sym("inner", 2 * n * d, count)
    shares = kind.sym("u", n, count)
    beta, free = kind.sym("beta", design.size if design else 0), kind.sym("duration", int(iterate.duration is None))
    step = (free if iterate.duration is None else iterate.duration) / count
    costs, rows = stage.map(count)(states[:, :-1], inner, shares, states[:, 1:], step, beta)
    z = ca.SX.sym("z", n)
    tool = ca.Function("tool", [z], [Dynamics(system, backend).tools(z)[0][1]])(states[:n, -1])
    margins = ca.vertcat(*design.margins(beta).values()) if design else kind(0, 1)

    limits = system.speed_limits if design else query.speed_limits
    upper = np.tile(np.r_[query.upper, limits], (count + 1, 1))
    lower = np.tile(np.r_[query.lower, -limits], (count + 1, 1))
    lower[0] = upper[0] = np.r_[query.start, query.start_velocity]
    lower[-1, n:] = upper[-1, n:] = 0.0
    _, inner_z, inner_v, _ = guess.within(scheme(d).collocated())
    columns = [
        (states, np.c_[guess.z, guess.v], lower, upper),
        (inner, np.c_[inner_z, inner_v], -np.inf, np.inf),
        (shares, guess.u / query.input_limits, -1.0, 1.0),
        (beta, *((design.start, design.lower, design.upper) if design else (0.0, 0.0, 0.0))),
        (free, guess.t[-1], 0.01, np.inf),
    ]
    start, least, most = (
        np.concatenate([np.broadcast_to(np.ravel(c[i]), c[0].numel()) for c in columns]) for i in (1, 2, 3)
    )
    problem = {
        "x": ca.veccat(*(c[0] for c in columns)),
        "f": ca.sum2(costs),
        "g": ca.veccat(rows, tool - ca.DM(query.legs[0].targets[0].position), margins),
    }
    options = {"ipopt.hessian_approximation": "limited-memory"} if finite_differences else {}
    with deferred_errors() as errors:
        run = ipopt.run(
            problem, SolverOptions(iterations=1500, seconds=max(min(seconds, 7200.0), 1e-3)), errors, **options
        )
        started = time.perf_counter()
        outcome = run(
            x0=start,
            lbx=least,
            ubx=most,
            lbg=np.r_[np.tile(low, count), np.zeros(3 + margins.numel())],
            ubg=np.r_[np.tile(high, count), np.zeros(3), np.full(margins.numel(), np.inf)],
        )
        seconds = time.perf_counter() - started
    x, points, u, _, duration = np.split(outcome.x, np.cumsum([c[0].numel() for c in columns])[:-1])
    x, t = x.reshape(count + 1, 2, n), guess.t * (duration[0] / guess.t[-1] if len(duration) else 1.0)
    velocity_changes = points.reshape(count, d, 2, n)[:, :, 1] - x[:-1, 1:]
    a = np.linalg.inv(_tableau(d)) @ velocity_changes / t[1]
    return ForwardSolution(
        replace(guess, t=t, z=x[:, 0], v=x[:, 1], a=a, u=u.reshape(count, n) * query.input_limits), outcome, seconds
    )


def _tableau(degree: int) -> Array:
    """The Butcher matrix of the Gauss-Legendre method with this many stages."""
    return scheme(degree).collocated()[:, 1 + degree : 1 + 2 * degree]


def _stage(
    iterate: Iterate, backend: str, objective: Objective, design: BoundedMotors | None
) -> tuple[ca.Function, Array, Array]:
    """A CasADi function for one interval's cost and constraints, and the constraints' lower and upper bounds."""
    query, rule = iterate.query, scheme(iterate.guess.degree)
    system, structure, thermal = query.system, query.structure, query.task.thermal
    n, h, beta = len(system.input_names), ca.SX.sym("h"), ca.SX.sym("beta", design.size if design else 0)
    dynamics = Dynamics(system, backend, design.motors(beta) if design else None)
    x, following = symbols(2 * n, "x following")
    shares, inner = ca.SX.sym("u", n), ca.SX.sym("inner", 2 * n, rule.degree)
    peaks = [
        thermal.extremes(dynamics.motors[name])[-1].peak_torque if name in dynamics.motors else limit
        for name, limit in zip(system.input_names, query.input_limits, strict=True)
    ]
    u = shares * ca.vertcat(*peaks)
    rates = (inner - ca.repmat(x, 1, rule.degree)) @ np.linalg.inv(_tableau(rule.degree)).T
    rows: list[tuple[ca.SX, Any, Any]]
    cost, rows = 0, [(following - x - rates @ rule.weights, 0.0, 0.0)]
    for point, weight in enumerate(rule.weights):
        z, v = inner[:n, point], inner[n:, point]
        a = dynamics.accelerations(z, v, u)
        rows.append((h * ca.vertcat(v, a) - rates[:, point], 0.0, 0.0))
        cost += h * weight * objective.rate(structure, dynamics.motors, Instant(z, v, a, u, ca.DM(query.input_limits)))
    bounded = np.flatnonzero(np.isfinite(structure.lower) | np.isfinite(structure.upper)).tolist()
    for row in rule.position_hull():
        position = x[:n] + h * row[0] * x[n:] + h * rates[n:, :] @ row[1:]
        rows.append((position[bounded, 0], query.lower[bounded] - 1e-8, query.upper[bounded] + 1e-8))
    limits = system.acceleration_limits
    if limited := np.flatnonzero(np.isfinite(limits)).tolist():
        rows += [
            ((rates[n:, :] @ row)[limited, 0] / h, -limits[limited], limits[limited])
            for row in rule.acceleration_hull()
        ]
    for row in rule.velocity_hull():
        for name, motor in dynamics.motors.items():
            index = system.input_names.index(name)
            speed = motor.ratio * (x[n + index] + rates[n + index, :] @ row)
            below_corner = bool(design and design.below_corner)
            rows.append((envelope_rows(thermal.extremes(motor), shares[index], speed, below_corner), -np.inf, 0.0))
    function = ca.Function(
        "stage", [x, ca.vec(inner), shares, following, h, beta], [cost, ca.vertcat(*(row[0] for row in rows))]
    )
    low, high = (np.concatenate([np.broadcast_to(row[side], row[0].numel()) for row in rows]) for side in (1, 2))
    return function, low, high


def _with_finite_differences(function: ca.Function) -> ca.Function:
    """A copy of a CasADi function whose derivatives are taken by central differences."""
    inputs = function.sx_in()
    options = {
        "enable_fd": True,
        "enable_forward": False,
        "enable_reverse": False,
        "never_inline": True,
    }
    return ca.Function("stage", inputs, function.call(inputs), {**options, "fd_method": "central"})
