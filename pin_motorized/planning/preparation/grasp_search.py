"""Completes a task with the grasps, approaches and retreats that it leaves open, and a recovery from its start."""

from __future__ import annotations

import itertools
import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError, NoSolutionError
from ...robot.robot_system import RobotSystem
from ..custom_terms import PathConstraint
from ..goals import SHORTEST_LEG, Goal, all_members, members
from ..initial_guess.path_search import FreePath, PathSearch
from ..object_goals import ObjectGoal, Place
from ..query import Query
from ..query_parts.leg_sequence import goal_name
from ..task import Task, check_hands_of, is_minimum_time
from ..time_limit import Clock
from .goal_options import Obstruction, goal_options, has_options
from .situation import Situation
from .start_check import check_start

log = logging.getLogger("pin_motorized")

_MOST_TRIED = 80
"""The most combinations of grasps and turns for which poses are sought, unless a time limit allows more."""
_SHARED_GRASP_TRIES = 10
"""A search for paths with an object in two hands counts as so many, since it takes that much longer."""
_TURNS_PER_GRASP = 3
"""The most turns of an object that are tried with one grasp before the next grasp is."""
_RECOVERY_TIME, _FASTEST_RECOVERY_TIME, _RECOVERY_SHARE = 1.0, 0.5, 0.4
"""The seconds for a recovery, also in a fastest motion; and the most that it takes of a duration that is given."""
_RECOVERY_SLOWNESS = 4.0
"""A joint that starts past its limit gets this many times as long as it would need at its top speed."""


class Completed(NamedTuple):
    """The query for a task that leaves nothing open, and a path for it if one was found in choosing its grasps."""

    query: Query
    path: FreePath | None = None


def completed_queries(
    system: RobotSystem, task: Task, clock: Clock, like: Query | None = None, strength: bool = True
) -> Iterator[Completed]:
    """Yield each way to complete the task that seems feasible, or raise an error if there is none.

    A task that leaves no grasp open has one way, which is not checked here. `like` lends its scenes.
    """
    given_time, task = task.recovery_time, replace(task, recovery_time=None) if task.recovery_time else task
    check_hands_of(system, task)
    if any(map(has_options, task.goals)):
        at_start = Query(system, replace(task, goals=[Goal()], duration=None, constraints=_of_first_goal(task)), like)
        at_start = _with_recovery(at_start, task, given_time)
        check_start(at_start, strength)
        yield from _GraspSearch(
            at_start, replace(task, recovery_time=at_start.task.recovery_time), clock, strength
        ).queries()
        return
    has_payload = any(payload.mass or payload.size for payload in system.payloads) or task.payload
    if has_payload or any(goal.payload for goal in all_members(task.goals)):
        goals, now = [], Situation.at_start(system, task)
        for goal, following in itertools.zip_longest(task.goals, task.goals[1:]):
            goals.append(next(goal_options(goal, following, now, Counter())))
            now = now.after(members(goals[-1]))
        task = replace(task, goals=goals)
    yield Completed(_with_recovery(Query(system, task, like), task, given_time))


def completed_task(system: RobotSystem, task: Task) -> Task:
    """The task as it is completed for a robot whose actuators are still to be chosen."""
    return next(completed_queries(system, task, Clock(), strength=False)).query.task


def _of_first_goal(task: Task) -> list[PathConstraint]:
    """The task's constraints that hold on the move to its first goal, for a task that has no other."""
    return [replace(each, legs=None) for each in task.constraints if each.legs is None or 0 in each.legs]


def _with_recovery(query: Query, task: Task, seconds: float | None) -> Query:
    """The query with a recovery, if its start is outside a limit. That takes these seconds, or what suits `task`."""
    if not query.start_findings:
        return query
    if seconds is None:
        structure, limit = query.structure, task.goals[0].duration or task.duration or np.inf
        excess = np.maximum(structure.lower - query.start, query.start - structure.upper) / query.speed_limits
        usual = _FASTEST_RECOVERY_TIME if is_minimum_time(task) else _RECOVERY_TIME
        seconds = min(max(usual, _RECOVERY_SLOWNESS * excess.max()), _RECOVERY_SHARE * limit)
        seconds = max(float(f"{seconds:.2g}"), SHORTEST_LEG)
    return Query(query.origin, replace(query.task, recovery_time=seconds), query)


class _GraspSearch:
    """A depth-first search through the options of a task's goals, from the query `at_start`, which has none of them."""

    def __init__(self, at_start: Query, task: Task, clock: Clock, strength: bool) -> None:
        self._at_start, self._task, self._clock, self._strength = at_start, task, clock, strength
        self._causes = [Counter[Obstruction]() for _ in task.goals]
        self._deepest, self._failed_goal = 0, len(task.goals)

    def queries(self) -> Iterator[Completed]:
        """Yield the queries for which a brief search finds paths; at the end, one for which it found only poses."""
        log.info("choosing the grasps")
        query, failures, postponed, found = self._at_start, list[tuple[int, Exception]](), list[Query](), False
        combinations, tried = self._combinations([], Situation.at_start(query.origin, self._task)), 0
        for goals in combinations:
            query = Query(query.origin, replace(self._task, goals=goals), query)
            search, has_poses = PathSearch(query, self._clock, self._strength, brief=True), False
            try:
                search.check_goals()
                has_poses = True
                path = search.find_path()
            except (InputError, NoSolutionError) as error:
                log.debug("%s", error)
                self._failed_goal = query.legs[search.leg].number
                failures.append((search.leg, error))
                postponed += [query] if has_poses else []
            else:
                found, self._failed_goal = True, next(n for n, goal in enumerate(self._task.goals) if has_options(goal))
                yield Completed(query, path)
            tried += _SHARED_GRASP_TRIES if has_poses and query.shares_load else 1
            if self._clock.left <= 0 or (tried >= _MOST_TRIED and not self._clock.limit):
                break
        yield from map(Completed, postponed[:1])
        if not (found or postponed):
            raise self._refusal(failures)

    def _combinations(self, chosen: list[Goal], now: Situation) -> Iterator[list[Goal]]:
        """Yield the complete lists of goals that begin with those `chosen`, but none that repeats the last failure."""
        index, goals = len(chosen), self._task.goals
        if index == len(goals):
            self._failed_goal = index
            yield chosen
            return
        self._deepest = max(self._deepest, index)
        options = goal_options(goals[index], (*goals, None)[index + 1], now, self._causes[index])
        is_place = all(isinstance(each, Place) for each in members(goals[index]))
        for option in itertools.islice(options, _TURNS_PER_GRASP if is_place else None):
            yield from self._combinations([*chosen, option], now.after(members(option)))
            if self._failed_goal < index or self._clock.left <= 0:
                return
            self._failed_goal = len(goals)

    def _refusal(self, failures: list[tuple[int, Exception]]) -> Exception:
        """The error for a task with no feasible way: that of the search which got farthest, or else the hand's."""
        if failures:
            error = max(failures, key=lambda failure: failure[0])[1]
            if len(failures) == 1:
                return error
            cause = str(error).split(". ")[0]
            return NoSolutionError(
                f"the search gave up after {len(failures)} choices of grasps. With the one that got farthest, {cause}. "
                f"To search on, give {self._clock.more_time}; or give grasps of your own."
            )
        if self._clock.left <= 0:
            return NoSolutionError(self._clock.timeout_message)
        goal, name = self._task.goals[self._deepest], goal_name(self._task, self._deepest)
        causes = self._causes[self._deepest]
        cause, sunk = next((cause for cause in causes if causes[cause]), next(iter(causes)))
        if sunk:
            return InputError(f"at {name}, {cause}. Its center is its middle: raise it by half its height.")
        what = next((f'"{each.name}"' for each in members(goal) if isinstance(each, ObjectGoal)), "the object")
        return NoSolutionError(
            f"no grasp of {what} that was tried will do at {name}: with the likeliest, {cause}. Give grasps of your "
            "own, lower that obstacle's margin, or name the pair in ignore_collisions."
        )
