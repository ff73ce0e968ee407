"""The starting point of a cold start: a duration, a trajectory along a collision-free path, and first constraints."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import Array
from ...robot import joint_loads
from ...robot.proximity.near_pairs import near_pairs
from ...robot.proximity.validity_checker import ValidityChecker
from ..initial_guess.configuration_space import StateSpace
from ..initial_guess.path_search import FreePath
from ..initial_guess.static_loads import lifting_shares
from ..initial_guess.timing.guess_trajectories import first_guess
from ..optimal_control.collision.collision_constraints import CollisionConstraints
from ..optimal_control.collision.separating_planes import LegPlanes, PlaneConstraints
from ..optimal_control.collision.sphere_constraints import LegSpheres, SphereConstraints
from ..optimal_control.constraint_tightening import FIRST_GRIP_BACKOFF, LEAST_SAMPLES, MOST_SAMPLES, Tightening
from ..optimal_control.costs import smooth_cost
from ..optimal_control.friction_continuation import Phase
from ..optimal_control.iterate import Iterate
from ..query import Query
from ..task import clearance_of, is_minimum_time
from ..tool_constraints import ToolLimit
from ..trajectory import Trajectory

_DURATION_FACTOR = 1.5
"""A chosen duration is this many times what the limits need, which leaves the optimiser room to lower the cost."""
_SHORT_STEP, _LONG_STEP, _LONG_FROM = 0.1, 0.5, 5.0
"""Seconds to which a chosen duration is rounded up, so that it reads well: below the last of these, and from it on."""
_ROUNDING_TOLERANCE = 1e-9
"""Keeps a duration that is a whole number of steps, but for rounding errors, from gaining another step."""
_PROXIMAL_WEIGHT, _NEAR_PATH_PROXIMAL_WEIGHT = 9.0, 30.0
"""The first weight, relative to the cost, of the distance from a path that goes round an obstacle.

It keeps the first solution where its separating planes are valid. The larger one is for a solve that must stay near.
"""
_SPHERE_OVERHANG = 0.02
"""About how far, in metres, the collision spheres stand out from the shapes that they cover."""
_STRAINED = 0.85
"""The share of a joint's limit, on the initial guess, above which the optimum may well reach that limit."""
_SMOOTH_INPUT_BACKOFF = 2e-3
"""The share of each input's limit that most smooth plans would have to give up anyway, after a first verification."""


def choose_duration(query: Query, leg_times: Array, failures: int = 0) -> float | None:
    """Return the total duration to plan with, in seconds: the task's own, None for the fastest, or a comfortable one.

    Args:
        leg_times: about the least time that the limits allow for each leg, in seconds.
        failures: each makes a comfortable duration longer by the same factor, which makes the problem easier.
    """
    if is_minimum_time(query.task) or query.task.duration is not None:
        return query.task.duration
    given_time = sum(leg.duration or 0.0 for leg in query.legs)
    needed_time = query.durations(leg_times, None).sum() - given_time
    comfortable_time = _DURATION_FACTOR ** (1 + failures) * needed_time
    step = _SHORT_STEP if comfortable_time < _LONG_FROM else _LONG_STEP
    return round(given_time + step * math.ceil(comfortable_time / step - _ROUNDING_TOLERANCE), 9)


def initial_iterate(
    path: FreePath, intervals: int, leg_times: Array, duration: float | None, near_path: bool = False
) -> Iterate:
    """Return a trajectory that follows the path on a grid of this many intervals, with the first solve's constraints.

    Args:
        leg_times: about the least time that the limits allow for each leg. The duration is shared out in proportion.
        duration: the total in seconds, or None if the solver is to find it.
        near_path: keep the solver near the path, by separating planes and a stronger proximal term.
    """
    query, space = path.query, StateSpace(path.query.system)
    durations = query.durations(leg_times, duration)
    guess = first_guess(path, durations, query.shared_intervals(durations, intervals))
    if not near_path and _spheres_suffice(path, space):
        collisions: CollisionConstraints = _sphere_constraints(path, guess)
    else:
        collisions = _separating_planes(path, _NEAR_PATH_PROXIMAL_WEIGHT if near_path else _PROXIMAL_WEIGHT)

    # The expected cost scales the problem. The costs for zero-order-hold inputs are made to be about 1.
    if not query.smooth:
        cost = 1.0
    elif duration:
        cost = sum(smooth_cost(space.length(way), time) for way, time in zip(path.paths, durations, strict=True))
    else:
        cost = float(durations.sum())
    tightening = initial_tightening(query, collisions)
    tightening = replace(
        tightening, breakaway={**dict.fromkeys(_strained_inputs(query, guess), 0), **tightening.breakaway}
    )
    return Iterate(query, guess, duration, tightening, initial_phase(query), cost)


def initial_phase(query: Query) -> Phase:
    """Return the first solve's phase. A smooth motion has no coarse grid, and so begins in the final phase."""
    return Phase.FINAL if query.smooth else Phase.COARSE


def initial_tightening(query: Query, collisions: CollisionConstraints) -> Tightening:
    """Return the back-offs and samples for the first solve. A minimum-time motion begins with stricter input limits."""
    minimum_time = is_minimum_time(query.task)
    system = query.system
    needs_wheels = minimum_time or query.task.cost == "energy" or system.motors.keys() & system.wheel_names
    return Tightening(
        collisions,
        backoffs={n: limit.backoff for n, limit in enumerate(query.constraints) if isinstance(limit, ToolLimit)},
        inputs=_SMOOTH_INPUT_BACKOFF if query.smooth else 0.0,
        samples=MOST_SAMPLES if minimum_time else LEAST_SAMPLES,
        breakaway=dict.fromkeys(_breakaway_inputs(query), 0) if minimum_time else {},
        wheels=FIRST_GRIP_BACKOFF if system.wheel_names and needs_wheels else None,
    )


def _breakaway_inputs(query: Query) -> list[int]:
    """Return the indices of the inputs with friction that a minimum-time motion will take to their limits from rest.

    One that is too weak to lift its load is left out, since it may only have to lower it.
    """
    z = query.start[None]
    at_rest = np.zeros_like(z)
    against_gravity = np.sign(query.system.dynamics.holding_forces(query.start))[None]
    lifting_inputs = joint_loads.required_inputs(query.system, z, at_rest, at_rest, against_gravity)[0]
    can_lift = np.abs(lifting_inputs) < query.usable * query.input_limits
    return np.flatnonzero(query.system.lossy & can_lift).tolist()


def _strained_inputs(query: Query, guess: Trajectory) -> list[int]:
    """Return the indices of the arm's inputs with friction, if any of them is near its limit along the guess.

    The solver would otherwise rest them at their limits, where its smoothed friction vanishes, and find no way back.
    """
    base = query.structure.base_body
    if not query.system.lossy[base:].any():
        return []
    nodes = np.r_[0, guess.arrivals]
    legs = [lifting_shares(query, leg.system, guess.z[nodes[n] : nodes[n + 1] + 1]) for n, leg in enumerate(query.legs)]
    lossy = query.system.lossy[base:]
    return (base + np.flatnonzero(lossy)).tolist() if np.concatenate(legs)[:, lossy].max() > _STRAINED else []


def _spheres_suffice(path: FreePath, space: StateSpace) -> bool:
    """Whether collision spheres are accurate enough for this query. They let the solver move further than planes do.

    They serve zero-order-hold inputs without a clearance, where no obstacle is a mesh or is near the end of a leg.
    """
    if path.query.smooth or clearance_of(path.query.task):
        return False
    return all(map(_has_room_for_spheres, path.checkers, map(space.poses, path.paths)))


def _has_room_for_spheres(checker: ValidityChecker, poses: Array) -> bool:
    """Whether all obstacles are primitives, and are clear of the spheres at the first and the last of a leg's poses."""
    scene = checker.scene
    if any(other.kind == "obstacle" and (other.shape.kind == "mesh" or other.tree) for _, other in scene.pairs):
        return False
    return not len(
        near_pairs(scene, poses[[0, -1]], scene.essential[scene.with_obstacle[scene.essential]], _SPHERE_OVERHANG)
    )


def _sphere_constraints(path: FreePath, guess: Trajectory) -> SphereConstraints:
    """Return each leg's sphere constraints. A direct path begins with none, and gets them if its solution collides."""
    by_leg = [LegSpheres.begin(checker, guess, leg, not path.direct) for leg, checker in enumerate(path.checkers)]
    return SphereConstraints(tuple(by_leg), origin=guess)


def _separating_planes(path: FreePath, proximal_weight: float) -> PlaneConstraints:
    """Return planes between robot and obstacles at poses along the path. A direct path begins with none."""
    by_leg = []
    for leg, checker in enumerate(path.checkers):
        constrained_pairs = checker.scene.with_obstacle & (not path.direct)
        by_leg.append(LegPlanes.begin(checker, partial(path.poses_at, leg), constrained_pairs))
    return PlaneConstraints(tuple(by_leg), 0.0 if path.direct else proximal_weight)
