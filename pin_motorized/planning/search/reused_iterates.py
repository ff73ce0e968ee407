"""The starting point of a warm start: an earlier solution, carried over to a similar query."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import Array
from ...robot.collision.scene import Scene
from ...robot.proximity.validity_checker import ValidityChecker
from ..initial_guess.path_search import PADDING
from ..optimal_control.collision.collision_constraints import CollisionConstraints
from ..optimal_control.iterate import Iterate
from ..query import Query
from ..trajectory import Trajectory
from .initial_iterates import initial_phase, initial_tightening

_MARGIN_TOLERANCE = 1e-6
"""Metres within which two scenes' collision margins count as equal, since they are computed from solved poses."""


def carried_over(query: Query, last: Iterate, duration: float | None) -> Iterate:
    """Return the `last` solution as a starting point for a similar query, on the same grid and with its back-offs.

    The trajectory is scaled in time to `duration`, in seconds. None leaves the duration to the solver.
    """
    guess = last.guess.retimed(query.durations(last.guess.durations, duration))
    collisions = _carried_over_collisions(query, last.tightening.collisions, guess)
    tipping = last.tightening.tipping if query.tipping else None
    wheels = last.tightening.wheels or initial_tightening(query, collisions).wheels
    same_battery = query.system.settings.battery == last.query.system.settings.battery
    battery = last.tightening.battery if same_battery else None
    tightening = replace(last.tightening, collisions=collisions, tipping=tipping, wheels=wheels, battery=battery)
    if len(query.constraints) != len(last.query.constraints):  # back-offs are kept by the constraint's number
        tightening = replace(tightening, backoffs=initial_tightening(query, collisions).backoffs)
    query = query.within([leg.space.scene for leg in collisions.by_leg])
    return replace(last, query=query, guess=guess, duration=duration, tightening=tightening)


def reset_to_coarse(iterate: Iterate) -> Iterate:
    """Return the iterate as a starting point for `Refinement.solve_coarse`, with degree 1 and the same intervals.

    The back-offs on heat and inputs are reset, since they were found for other motors or another duration.
    """
    query = iterate.query
    guess = replace(iterate.guess, continuous=query.smooth).regrid(iterate.guess.counts, 1)
    initial = initial_tightening(query, iterate.tightening.collisions)
    tightening = replace(iterate.tightening, heat=initial.heat, heat_bounds={}, inputs=initial.inputs)
    return replace(iterate, guess=guess, tightening=tightening, phase=initial_phase(query))


def _carried_over_collisions(query: Query, last: CollisionConstraints, guess: Trajectory) -> CollisionConstraints:
    """Keep each leg's collision constraints if its scene is unchanged, and otherwise move them to the new scene."""
    stops = np.r_[query.start[None], guess.z[guess.arrivals]]
    by_leg = []
    for number, constraints in enumerate(last.by_leg):
        ends = stops[number : number + 2]
        scene = query.cleared_scene(number, ends)
        if not _is_still_valid(constraints.space, scene, start=ends[0]):
            constraints = constraints.moved(ValidityChecker(scene, ends, PADDING), guess, number)
        by_leg.append(constraints)
    return replace(last, by_leg=tuple(by_leg))


def _is_still_valid(checker: ValidityChecker, scene: Scene, start: Array) -> bool:
    """Whether a leg's old checker has the new scene's collision pairs and margins, and accepts the new start pose."""
    return bool(
        scene.pairs is checker.scene.pairs
        and (np.abs(scene.margins - checker.scene.margins) <= _MARGIN_TOLERANCE).all()
        and checker.is_free(start)
    )
