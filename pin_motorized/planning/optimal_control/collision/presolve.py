"""Presolving a smooth motion round obstacles: its kinematic cost alone is minimised, by quadratic programs.

Most rounds of the optimiser would only find out where the motion touches obstacles. That needs no dynamics. Without the
effort term, the smooth cost is quadratic in a spline's control points, and the same for every joint but for a factor.
So a round here is quick, and the optimiser begins at nearly its optimum, with the right planes.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ....errors import Array
from ...initial_guess.configuration_space import StateSpace, metric
from ...initial_guess.timing.guess_trajectories import b_spline, control_points
from ...legs import STILL
from ...query import Query
from ...time_limit import Clock
from ...trajectory import Trajectory
from ..costs import SMOOTH_TIME
from ..iterate import Iterate
from .separating_planes import LegPlanes, PlaneConstraints

log = logging.getLogger("pin_motorized")

_MOST_ROUNDS, _MOST_IMPROVEMENTS, _MIN_GAIN = 20, 10, 0.03
"""The most rounds in all, and after the first collision-free one; and the share of the cost that those must gain."""
_PIECES = range(5, 150)
"""The spline pieces of a leg that is presolved. Fewer leave no freedom, and more are slow, as the matrices are dense.
"""
_LINEARISATIONS, _PLANE_ERROR = 4, 1e-3
"""The most quadratic programs in one round, which ends once no plane is violated by more than so many metres."""
_VIOLATION, _SOFTNESS = 1e-5, 1e-6
"""The violation (m or rad) that a quadratic program leaves, and the regularisation that makes every one solvable."""
_BASIS_DIGITS = 9
"""The basis is rounded, so that a plane at the end of a leg, which nothing can move, has a shape of exactly zero."""
_ROWS_AT_ONCE = 40
"""So many of the most violated constraints join a quadratic program's working set at a time."""


def presolved(iterate: Iterate, clock: Clock) -> Iterate | None:
    """The iterate with each leg that has planes moved to its kinematic optimum; None if no leg could be.

    The ends of the legs stay as they are.
    """
    query, guess, collisions = iterate.query, iterate.guess, iterate.tightening.collisions
    if not (query.smooth and iterate.duration and isinstance(collisions, PlaneConstraints) and collisions.has_rows):
        return None
    points, by_leg, weights, cost = control_points(guess), list(collisions.by_leg), [], 0.0
    for leg, planes in enumerate(collisions.by_leg):
        movable = _movable(query, leg, points[leg])
        spline = _Spline(query, points[leg], guess.durations[leg], movable) if guess.counts[leg] in _PIECES else None
        own = PlaneConstraints((planes,), collisions.proximal_weight)
        if spline and movable.any() and own.has_rows and (found := spline.optimised(own, clock)):
            points[leg], by_leg[leg] = found[0], found[1].by_leg[0]
            weights.append(found[1].proximal_weight)
        cost += spline.cost(points[leg]) if spline else 0.0
    if not weights:
        return None
    weights += [collisions.proximal_weight] * (len(weights) < sum(not leg.dwelling for leg in query.legs))
    tightening = replace(iterate.tightening, collisions=PlaneConstraints(tuple(by_leg), max(weights)))
    return replace(iterate, guess=b_spline(points, guess.durations, guess.counts), tightening=tightening, cost=cost)


def _movable(query: Query, leg: int, points: Array) -> NDArray[np.bool_]:
    """The coordinates that presolving may move on a leg: none where the leg has constraints that it does not know."""
    space, base = StateSpace(query.system), np.arange(len(query.start)) < query.structure.base_body
    is_moving = np.ptp(points, axis=0) > STILL
    drives = bool(is_moving[base].any())
    is_constrained = query.task.costs or any(leg in (each.legs or ()) for each in query.constraints)
    if is_constrained or (drives and (space.nonholonomic or space.one_way)):
        return np.zeros_like(base)
    return np.asarray(np.where(base, drives, is_moving | ~query.legs[leg].idle))


@lru_cache(maxsize=32)
def _unit_spline(count: int) -> tuple[Trajectory, Array]:
    """A spline of one second whose coordinates are its own basis functions, and the Gram matrices of their speeds,
    accelerations and jerks.
    """
    basis = b_spline([np.eye(count)], np.ones(1), np.array([count + 1]))
    nodes, weights = np.polynomial.legendre.leggauss(3)
    times = (basis.t[:-1, None] + (nodes + 1) / 2 * basis.t[1]).ravel()
    rates = *basis.sample(times)[1:], basis.jerks.repeat(len(nodes), axis=0)
    return basis, np.array([rate.T * np.resize(weights / 2 * basis.t[1], len(times)) @ rate for rate in rates])


class _Spline:
    """One leg's spline from rest to rest in `seconds`, whose inner control points move in the `movable` coordinates."""

    def __init__(self, query: Query, points: Array, seconds: float, movable: NDArray[np.bool_]) -> None:
        self._query, self._first, self._seconds, self._movable = query, points, seconds, movable
        self._basis, grams = _unit_spline(len(points))
        self._gram = np.tensordot((SMOOTH_TIME / seconds) ** np.array([0, 2, 4]) / seconds, grams, 1)
        self._paces = StateSpace(query.system).pace ** 2
        self._stiffnesses, self._modes = np.linalg.eigh(self._gram[1:-1, 1:-1])
        self._lower, self._upper = (
            np.minimum(query.lower, points.min(axis=0)),
            np.maximum(query.upper, points.max(axis=0)),
        )

    def cost(self, points: Array) -> float:
        """The smooth cost of these control points, without its effort term."""
        return float((points * (self._gram @ points)).sum(axis=0) @ self._paces)

    def _motion(self, points: Array) -> Trajectory:
        return b_spline([points], np.array([self._seconds]), np.array([len(points) + 1]))

    def optimised(self, planes: PlaneConstraints, clock: Clock) -> tuple[Array, PlaneConstraints] | None:
        """The cheapest collision-free control points that the rounds give, and the planes that gave them.

        It is None if all collide.
        """
        points, best, least, rounds = self._first, None, math.inf, _MOST_ROUNDS
        while rounds > 0 and clock.left > 0:
            used, rounds = planes, rounds - 1
            try:
                points = self._solved(points, planes)
            except (np.linalg.LinAlgError, RuntimeError):  # SciPy's solvers gave up, so the optimiser must do the rest
                break
            planes, is_free = planes.checked(self._motion(points))
            cost = self.cost(points)
            log.debug("kinematic cost %.5g, free: %s; next weight %g", cost, is_free, planes.proximal_weight)
            if is_free:
                has_gained = cost < (1 - _MIN_GAIN) * least
                if cost < least:
                    best, least = (points, used), cost
                if not (has_gained and (used.proximal_weight or planes.binding)):
                    break
                rounds = min(rounds, _MOST_IMPROVEMENTS)
        return best

    def _solved(self, points: Array, constraints: PlaneConstraints) -> Array:
        """The control points that minimise cost and proximal term, within the planes and the joints' ranges.

        In the cost's own eigenvectors, scaled, that is the shortest step `x` from the free optimum with A x ≥ b.
        """
        planes: LegPlanes = constraints.by_leg[0]
        pull = constraints.proximal_weight * self.cost(points) / len(points) * metric(self._query.structure) ** 2
        centres = constraints.centres(self._motion(points))[2:-2]
        forces = pull * (centres - points[1:-1]) - (self._gram @ points)[1:-1] * self._paces
        scales = self._movable / np.sqrt(np.outer(self._stiffnesses, self._paces) + pull)
        free = points.copy()
        free[1:-1] += self._modes @ (scales**2 * (self._modes.T @ forces))
        basis, poses = self._basis.sample(planes.shares)[0], planes.poses
        shapes = (basis[:, 1:-1].round(_BASIS_DIGITS) @ self._modes)[planes.instants]
        for step in range(_LINEARISATIONS):
            slacks, slopes = planes.linearised(poses)
            if step and slacks[shapes.any(axis=1)].min(initial=0) > -_PLANE_ERROR:
                break
            slacks = slacks + ((basis @ free - poses)[planes.instants] * slopes).sum(axis=1)
            points = self._projected(free, scales, (shapes, slopes, slacks))
            poses = basis @ points
        return points

    def _projected(self, free: Array, scales: Array, planes: tuple[Array, Array, Array]) -> Array:
        """The control points nearest to `free` that keep the linearised planes and the ranges, by the dual problem.

        Each constraint is a shape over the modes, times a slope over the coordinates, and has a slack at `free`.
        """
        from scipy.linalg import cholesky, solve_triangular
        from scipy.optimize import nnls

        (shapes, slopes, slacks), inner, size = planes, free[1:-1], free.shape[1]
        first = np.concatenate([slacks, (inner - self._lower).ravel(), (self._upper - inner).ravel()])
        is_open = np.concatenate([shapes.any(axis=1), np.resize(self._movable, 2 * inner.size)])
        left, step, working = first, np.zeros_like(scales), np.zeros(0, int)
        while len(violated := np.flatnonzero(is_open & (left < -_VIOLATION))):
            added = violated[np.argsort(left[violated])[:_ROWS_AT_ONCE]]
            is_open[added], working = False, np.sort(np.concatenate([working, added]))
            own, ranges = working[working < len(slacks)], working[working >= len(slacks)] - len(slacks)
            sides, points, columns = np.unravel_index(ranges, (2, *inner.shape))
            along = np.concatenate([shapes[own], self._modes[points]])
            across = np.concatenate([slopes[own], np.eye(size)[columns] * (1 - 2 * sides[:, None])])
            rows = (along[:, :, None] * across[:, None] * scales).reshape(len(working), -1)
            square = rows @ rows.T
            factor = cholesky(
                square + (_SOFTNESS * square.diagonal().max() + 1e-30) * np.eye(len(rows)), check_finite=False
            )
            wanted = solve_triangular(factor, -first[working], trans="T", check_finite=False)
            step = scales * (nnls(factor, wanted, maxiter=30 * len(rows))[0] @ rows).reshape(scales.shape)
            moved = (self._modes @ step).ravel()
            left = first + np.concatenate([((shapes @ step) * slopes).sum(axis=1), moved, -moved])
        points = free.copy()
        points[1:-1] += self._modes @ step
        return points
