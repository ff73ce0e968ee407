"""Planning from scratch: the strategies that are tried along each collision-free path, in their order.

1. Optimise freely, with the path only as the initial guess. If the task's duration seems too short for that, solve
   the minimum-time problem, which gives either a better starting point or the shortest duration for the error message.
2. Optimise near the path, with a longer duration if that is ours to choose.
3. Keep the path itself, timed within the limits, as the fallback. Then begin again, once, with another path.

The first verified optimum is returned. If there is none, the fallback is.
"""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import Array, NoSolutionError
from ..initial_guess.path_search import FreePath, PathSearch
from ..initial_guess.timing.duration_estimates import (
    estimated_leg_durations,
    least_leg_durations,
    shortest_leg_durations,
)
from ..initial_guess.timing.weak_actuator_messages import weak_joint_message
from ..optimal_control.collision.presolve import presolved
from ..optimal_control.constraint_tightening import FIRST_BATTERY_BACKOFFS
from ..optimal_control.iterate import Iterate
from ..query import Query
from ..time_limit import Clock
from .battery_limit import battery_durations, weak_battery_message
from .candidate import Candidate
from .fallback import fallback_plan
from .grid import Grid, initial_intervals
from .initial_iterates import choose_duration, initial_iterate
from .refinement import MAX_SOLVE_SECONDS, Refinement
from .reused_iterates import carried_over, reset_to_coarse

log = logging.getLogger("pin_motorized")

_LIKELY_INFEASIBLE_SHARE = 0.4
"""A duration below this share of the time that the path needs is most likely too short for any motion."""
_WORTHWHILE_SHARE = 0.8
"""A chosen duration is shortened only to this share of itself or less, since that takes another solve."""
_TINY_SECONDS = 0.1
"""A motion that takes less is badly scaled for Fatrop, and small enough for IPOPT to take over at once."""
_MINIMUM_TIME_SECONDS = 20.0
"""The time limit for refining the minimum-time solution, which only serves a better start or a better message."""
_MINIMUM_TIME_INTERVALS_PER_LEG, _MINIMUM_TIME_INTERVAL_RANGE = 20, (60, 200)
"""The grid of that solution: fine enough to come near the true shortest duration, and small enough to solve in time."""


class _Seed(NamedTuple):
    """A collision-free path that seeds the optimiser.

    Attributes:
        leg_times: about the seconds in which the limits allow the initial guess to follow each leg of it.
        least_times: about the fewest seconds in which any motion could.
        failed_paths: the number of paths that were tried before it.
        battery_binds: whether it is the battery that sets those times. Its limits are then in the first solve.
    """

    path: FreePath
    leg_times: Array
    least_times: Array
    failed_paths: int
    battery_binds: bool


def _seed(path: FreePath, failed_paths: int) -> _Seed:
    """The seed for a path, with the leg times that both the actuators and the battery allow."""
    slowed = battery_durations(path)
    guessed, least = (np.maximum(estimate(path), slowed) for estimate in (estimated_leg_durations, least_leg_durations))
    return _Seed(path, guessed, least, failed_paths, bool(np.any(slowed)))


class ColdStart:
    """One search from scratch for a query. Call `run` once.

    Args:
        refinement: optimises the task's own cost. Its clock is that of the whole search.
        minimum_time_refinement: makes, for a given clock, a refinement that minimises the duration instead.
        path: the first path to try, if one has been found already.
    """

    def __init__(
        self,
        query: Query,
        grid: Grid,
        refinement: Refinement,
        minimum_time_refinement: Callable[[Clock], Refinement],
        path: FreePath | None = None,
    ) -> None:
        self._query, self._grid, self._clock = query, grid, refinement.clock
        self._refinement, self._minimum_time_refinement = refinement, minimum_time_refinement
        self._first_path = path
        self._shortest_duration: float | None = None

    def run(self) -> Candidate:
        """Return the first verified optimum, or else the fallback. Raise a `NoSolutionError` if there is neither."""
        clock, fallback, tried = self._clock, None, []
        for seed in self._seeds():
            tried.append(seed.path)
            if clock.limit and not fallback:  # the optimiser may use up the time, so have something to return
                fallback = self._early_fallback(seed)

            optimum = self._optimise_freely(seed) or self._optimise_near_path(seed)
            if optimum:
                return self._with_shorter_duration(optimum, seed)

            if not clock.limit and not fallback:
                fallback = fallback_plan(seed.path, clock)
            # A smooth optimum is near its path. One with zero-order-hold inputs is not, and is worth another path.
            if (fallback and self._query.smooth) or clock.left <= 0:
                break
        if fallback:
            return fallback
        raise NoSolutionError(self._explain_failure(tried))

    def coarse_solution(self) -> Candidate | None:
        """Return only the first coarse solution that `run` would begin with. It is not verified."""
        seed = next(self._seeds())
        return self._refinement.solve_coarse(self._initial_guess(seed, choose_duration(self._query, seed.least_times)))

    def _seeds(self) -> Iterator[_Seed]:
        """Yield a collision-free path and, if asked, one to other goal poses. Only a lack of the first is an error."""
        search = PathSearch(self._query, self._clock)
        path = self._first_path or search.find_path()
        yield _seed(path, failed_paths=0)
        log.info("trying another path")
        try:
            path = search.find_path(varied=True)
        except NoSolutionError:
            return
        yield _seed(path, failed_paths=1)

    def _optimise_freely(self, seed: _Seed) -> Candidate | None:
        """Return a verified optimum for which the path is only the initial guess."""
        self._refinement.thorough = False
        duration = choose_duration(
            self._query, seed.leg_times if seed.failed_paths else seed.least_times, seed.failed_paths
        )
        if self._query.task.duration and seed.failed_paths == 0:
            coarse = self._solve_coarse_in_given_time(seed, self._query.task.duration)
        else:
            coarse = self._refinement.solve_coarse(self._initial_guess(seed, duration))
        return self._refined(coarse)

    def _optimise_near_path(self, seed: _Seed) -> Candidate | None:
        """Return a verified optimum that is held near the path. It costs more, but is found in tighter places."""
        is_tiny = seed.leg_times.sum() < _TINY_SECONDS
        self._refinement.thorough = seed.failed_paths > 0 or is_tiny
        duration = choose_duration(self._query, seed.leg_times, seed.failed_paths + 1)
        return self._refined(self._refinement.solve_coarse(self._initial_guess(seed, duration, near_path=True)))

    def _early_fallback(self, seed: _Seed) -> Candidate | None:
        """Return the fallback ahead of optimising, and set aside the time that verifying an optimum will take."""
        fallback = fallback_plan(seed.path, self._clock)
        if seed.failed_paths == 0:
            self._clock.reserve(self._clock.last_check)
        return fallback

    def _initial_guess(self, seed: _Seed, duration: float | None, near_path: bool = False) -> Candidate:
        """Return the starting point along the path on the first grid. A `duration` of None is left to the solver."""
        intervals = initial_intervals(seed.path, self._grid, minimum_time=duration is None)
        iterate = initial_iterate(seed.path, intervals, seed.leg_times, duration, near_path)
        if seed.battery_binds:
            iterate = replace(iterate, tightening=replace(iterate.tightening, battery=FIRST_BATTERY_BACKOFFS))
        return Candidate([iterate]) if near_path else self._presolved(iterate, seed)

    def _presolved(self, iterate: Iterate, seed: _Seed) -> Candidate:
        """Return the starting point after presolving, where that applies, with its duration chosen anew."""
        if not (better := presolved(iterate, self._clock)):
            return Candidate([iterate])
        if not (seed.failed_paths or seed.battery_binds) and (faster := self._shortened(better)):
            better = presolved(faster, self._clock) or better
        return Candidate([better], presolved=True)

    def _refined(self, coarse: Candidate | None) -> Candidate | None:
        """Take a coarse solution, if there is one, to a verified one, and log the reason if that fails."""
        verified = self._refinement.refine_and_verify(coarse, self._grid) if coarse else None
        if not verified:
            log.debug("%s", self._refinement.failure)
        return verified

    def _solve_coarse_in_given_time(self, seed: _Seed, duration: float) -> Candidate | None:
        """Return a coarse solution of the user's duration, from the path or else from the minimum-time solution.

        Raises:
            NoSolutionError: the verified minimum-time solution takes longer than `duration`.
        """
        # Proving that a duration is too short takes the solver far longer than finding the shortest.
        likely_infeasible = duration < _LIKELY_INFEASIBLE_SHARE * seed.leg_times.sum()
        if not likely_infeasible and (coarse := self._refinement.solve_coarse(self._initial_guess(seed, duration))):
            return coarse
        fastest = self._solve_minimum_time(seed, duration)
        if fastest is None:
            return None
        if fastest.verdicts:
            self._shortest_duration = math.ceil(fastest.duration * 1000) / 1000  # up to a whole millisecond
        if fastest.duration <= duration:
            slowed_down = carried_over(self._query, fastest.iterates[0], duration)
            return self._refinement.solve_coarse(Candidate([reset_to_coarse(slowed_down)]))
        if fastest.verdicts:
            raise NoSolutionError(
                f"{duration:g} s is too short for this task: the shortest duration found is "
                f"{self._shortest_duration:g} s. Allow more time, or ask for the fastest plan."
            )
        return None

    def _solve_minimum_time(self, seed: _Seed, wanted_duration: float) -> Candidate | None:
        """Return the fastest motion found from this path.

        If the coarse one takes longer than `wanted_duration`, it is refined and verified where that succeeds, since
        a finer grid allows a slightly faster motion.
        """
        log.info("looking for the shortest duration")
        clock = Clock(min(self._clock.left, MAX_SOLVE_SECONDS))
        refinement = self._minimum_time_refinement(clock)
        fastest = refinement.solve_coarse(self._initial_guess(seed, duration=None))
        if fastest and fastest.duration > wanted_duration:
            clock.reserve(max(clock.left - _MINIMUM_TIME_SECONDS, 0.0))
            with contextlib.suppress(NoSolutionError):
                fastest = refinement.refine_and_verify(fastest, self._minimum_time_grid()) or fastest
        self._clock.verification_seconds += clock.verification_seconds
        return fastest

    def _minimum_time_grid(self) -> Grid:
        """Return the grid on which the shortest duration is verified. It is no finer than one that the user fixed."""
        if self._query.smooth:
            return self._grid
        wanted = _MINIMUM_TIME_INTERVALS_PER_LEG * len(self._query.legs)
        intervals = int(np.clip(wanted, *_MINIMUM_TIME_INTERVAL_RANGE))
        return replace(self._grid, intervals=min(intervals, self._grid.intervals or intervals), degree=None)

    def _with_shorter_duration(self, optimum: Candidate, seed: _Seed) -> Candidate:
        """Choose the duration of a smooth motion round obstacles anew, and re-solve if it is much shorter.

        The first choice was made for the path, whose detours and corners take far longer than the optimum near it.
        """
        if not self._query.smooth or seed.path.direct:
            return optimum
        faster = self._shortened(optimum.iterates[0])
        return (faster and self._refinement.resolve_and_verify(Candidate([faster]), self._grid)) or optimum

    def _shortened(self, iterate: Iterate) -> Iterate | None:
        """Return a smooth iterate in the duration that would be chosen for it, if that is much shorter than its own."""
        duration = choose_duration(self._query, shortest_leg_durations(iterate.query, iterate.guess))
        if duration is None or duration > _WORTHWHILE_SHARE * iterate.guess.t[-1]:
            return None
        guess = iterate.guess.retimed(iterate.query.durations(iterate.guess.durations, duration))
        return replace(iterate, guess=guess, duration=duration, cost=iterate.cost * iterate.guess.t[-1] / duration)

    def _explain_failure(self, paths: list[FreePath]) -> str:
        """Return the error message for when none of these paths gave a plan: the likeliest cause, and what to try."""
        opening = "no verified plan was found along any free path that was tried"
        weak_battery = [weak_battery_message(path) for path in paths]
        if weak_battery and all(weak_battery):
            return f"{opening}: {weak_battery[0]}"
        if self._clock.left <= 0:
            return self._clock.timeout_message
        weak_joints = [weak_joint_message(path) for path in paths]
        if all(weak_joints):
            return f"{opening}: {weak_joints[0]}"
        cause = self._refinement.failure
        if self._shortest_duration is not None:
            cause += f". The shortest duration found is {self._shortest_duration:g} s"
        longer = "a longer duration"
        if any(goal.duration for goal in self._query.task.goals):
            longer += " for the goals too"
        if any(leg.tool_path for leg in self._query.legs):
            longer = "a lower speed or acceleration on the tool path"
        return f"{opening}: {cause}. Try {longer}, another start, or fewer constraints."
