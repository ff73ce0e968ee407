"""The search for a collision-free geometric path through all of a query's goals."""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import Array, InputError, NoSolutionError
from ...robot.collision.pair_margins import scaled_margins, with_lower_margins
from ...robot.collision.scene import Scene
from ...robot.proximity.near_pairs import near_pairs
from ...robot.proximity.validity_checker import ValidityChecker
from ..query import Query
from ..time_limit import Clock
from .configuration_space import StateSpace
from .goal_poses import MOST_TRIES, GoalPoses
from .guided_paths import guided_path
from .paths.base_first import base_first_path
from .paths.rrt_connect import RrtConnect, RrtTrees
from .pose_constraints import PoseConstraints
from .pose_rejection import Rejection

PADDING = 0.005
"""Metres that a path and the solver keep beyond each collision margin, to cover the motion between their samples."""
_FIRST_STEPS = 1500
"""RRT iterations in the first round. Each further round has half as many again, other goal poses, and less padding."""
_STEPS_PER_CUBE, _MOST_STEPS = 200, 70_000
"""Without a time limit, the RRT's budget is the first times the cube of the number of joints, and at most the second.
"""
_POSES = 5
"""Goal configurations to choose from in the first round."""
_FARTHER, _SLACK = 1.3, 0.3
"""In the first round, a goal configuration is kept if it is within this factor of the best one's distance, plus so many
radians.
"""
_EXACT_FROM, _CLOSER_FROM = 3, 5
"""The round from which every other one uses exact meshes; and that from which each halves the default clearance.

The clearance between links a few joints apart is halved from the second round on, since it can close off part of a
joint's range.
"""
_STRENGTH_ROUNDS = 2
"""The rounds in which a path avoids loads that a joint cannot lift. A motion may still swing or sink through them."""
_CLEARANCE_STEP = 0.01
"""Metres of travel between the samples that show which clearances a path needs reduced."""
_BASE_ROOM = 1.5
"""Metres around the start and the goal within which the base is sampled in the first round. Each round adds half."""
_BASE_FIRST_ROUNDS = (0, 2)
"""The rounds in which a path is first sought on which the base drives with the arms at rest."""
_POSES_BEFORE_LINES = 2
"""The same as `_POSES` before straight lines or a tool path, which are followed from each."""
_BRIEF_TRIES, _BRIEF_ROUNDS = 50, 3
"""The restarts for each goal, and the rounds for each path, of a brief search."""
_BRIEF_GRASP_STEPS = 400
"""The iterations of its only round where two hands hold one object. Those are slow, and another grasp helps more."""
_STILL_TRIES, _STILL_ROUNDS = 50, 2
"""The restarts for a goal, and the rounds for a path, after which an idle arm may give way."""
_GUIDED_SAMPLES = 40
"""The most configurations of a straight line or a tool path at which its room for padding is measured."""


@dataclass(frozen=True)
class FreePath:
    """A collision-free path for each leg of a query.

    Attributes:
        query: with the clearances that these paths keep.
        paths: each leg's path, as waypoints of a `StateSpace`. Those of a tool path are evenly spaced in time.
        checkers: each leg's validity checker.
        direct: no leg needed a detour, or an idle arm to give way.
    """

    query: Query
    paths: list[Array]
    checkers: list[ValidityChecker]
    direct: bool

    def poses_at(self, leg: int, shares: Array) -> Array:
        """The configurations at these fractions of a leg's time, along its path from rest to rest."""
        space, path = StateSpace(self.query.system), self.paths[leg]
        if self.query.legs[leg].tool_path:
            return space.poses(np.array([np.interp(shares, np.linspace(0, 1, len(path)), each) for each in path.T]).T)
        return self.with_grasps(leg, space.poses(space.in_time(path, shares)))

    def with_grasps(self, leg: int, poses: Array) -> Array:
        """Configurations near a leg's path, with two hands that hold one object put exactly back on it."""
        if not self.query.legs[leg].grasps:
            return poses
        return np.array(list(map(PoseConstraints(self.query, leg, poses[:1]).with_grasps, poses)))


class PathSearch:
    """Finds valid paths for a query: direct ones where it can, and otherwise by RRT-Connect.

    It is seeded, so one task always gives one plan. With `strength`, the present motors must be able to hold each stop.
    A `brief` search gives up soon, for when there are other grasps to try.

    Attributes:
        leg: the index of the leg that it worked on last, which after an error is the one that failed.
    """

    def __init__(self, query: Query, clock: Clock | None = None, strength: bool = True, brief: bool = False) -> None:
        self._query, self._clock, self._state_space = query, clock or Clock(), StateSpace(query.system)
        self._generator, self._strength, self._brief, self.leg = np.random.default_rng(0), strength, brief, 0
        tries = _BRIEF_TRIES if brief else None if self._clock.limit else MOST_TRIES
        poses = partial(GoalPoses, query, generator=self._generator, clock=self._clock, strength=strength)
        self._poses = [poses(number=n, tries=tries, still=False) for n in range(len(query.legs))]
        self._still_poses = [
            poses(number=n, tries=_STILL_TRIES, still=True) if leg.idle.any() else self._poses[n]
            for n, leg in enumerate(query.legs)
        ]
        self._guided: dict[tuple[int, bytes], Array | Rejection] = {}

    def check_goals(self) -> None:
        """Raise an error unless each goal has a usable configuration. The paths between them are not searched."""
        pose = self._query.start
        for number, leg in enumerate(self._query.legs):
            self.leg = number
            if leg.guided:
                pose = self._followed(number, pose)[-1]
            elif not leg.dwelling:
                pose = self._goal_poses(number, pose, 1, varied=False, still=True)[0]

    def find_path(self, varied: bool = False) -> FreePath:
        """A valid path through all goals, leg by leg, or an error. `varied` skips the most obvious configurations."""
        paths, checkers, direct, pose = [], [], True, self._query.start
        for number, leg in enumerate(self._query.legs):
            self.leg = number
            if leg.dwelling or leg.guided:
                poses = self._followed(number, pose) if leg.guided else np.array([pose, pose])
                between = poses[1 : -1 : len(poses) // _GUIDED_SAMPLES + 1]
                path, space = self._state_space.waypoints(poses), self._checker(number, [pose, poses[-1], *between])
            else:
                path, space, detour = self._leg_path(number, pose, varied)
                direct &= not detour and not np.ptp(path[:, leg.idle], axis=0).any()
            paths.append(path)
            checkers.append(space)
            pose = self._state_space.poses(path[-1])
        return FreePath(self._query.within([space.scene for space in checkers]), paths, checkers, direct)

    def _goal_poses(self, number: int, start: Array, count: int, varied: bool, still: bool) -> list[Array]:
        """Configurations at a leg's goal, from each of which the lines and tool paths after it can be followed.

        With `still`, idle arms give way only if there is none otherwise.
        """
        legs, onward = self._query.legs, None
        chain = itertools.takewhile(lambda n: legs[n].guided or legs[n].dwelling, range(number + 1, len(legs)))
        if guided := [index for index in chain if legs[index].guided]:
            count, onward = math.ceil(count * _POSES_BEFORE_LINES / _POSES), partial(self._why_no_way_on, guided)
        if still and legs[number].idle.any():
            with contextlib.suppress(InputError, NoSolutionError):
                return self._still_poses[number].find(start, count, varied, onward)
        return self._poses[number].find(start, count, varied, onward)

    def _why_no_way_on(self, legs: list[int], pose: Array) -> Rejection | None:
        """Why these guided legs cannot be followed one after another from a configuration; None if they can."""
        for number in legs:
            if isinstance(found := self._guided_path(number, pose), Rejection):
                return found
            pose = found[-1]
        return None

    def _guided_path(self, number: int, start: Array) -> Array | Rejection:
        """The `guided_path` of a leg, which is kept, since the choice of the goal pose before it asks for it too."""
        if (key := (number, (start.round(9) + 0.0).tobytes())) not in self._guided:
            self._guided[key] = guided_path(self._query, number, self._still_poses[number], start)
        return self._guided[key]

    def _followed(self, number: int, start: Array) -> Array:
        """The configurations along a guided leg from `start`, or an error."""
        if not isinstance(found := self._guided_path(number, start), Rejection):
            return found
        self._poses[number].find(start, 1, False)  # raises if the goal itself is at fault
        raise NoSolutionError(
            f"no straight line from the start was found: {found.cause}. Add a goal where the line can begin."
        )

    def _checker(self, number: int, ends: list[Array], round_number: int = 0) -> ValidityChecker:
        """The validity checker for a leg in one round of the search. Later rounds have less clearance and padding.

        The first two `ends` set the clearances. Further ones that violate them are removed from the list, in place.
        """
        scene = self._query.cleared_scene(number, np.array(ends[:2]))
        if round_number and self._query.task.clearance is None:
            neighbours, others = 0.5**round_number, 0.5 ** max(round_number + 1 - _CLOSER_FROM, 0)
            scene = scene.with_margins(scaled_margins(scene, neighbours, others), [])
        ends[2:] = [end for end in ends[2:] if scene.contact(end) is None]
        exact = round_number >= _EXACT_FROM and round_number % 2 == 1
        return ValidityChecker(scene, np.array(ends), PADDING / (1 + round_number), exact=exact)

    def _checker_for(self, number: int, path: Array, loose: ValidityChecker, round_number: int) -> ValidityChecker:
        """A validity checker with the full clearance, relaxed as in `loose` only for the pairs that this path needs."""
        steps = [loose.steps(*edge, _CLEARANCE_STEP) for edge in itertools.pairwise(path)]
        poses, padding = self._state_space.poses(np.concatenate([path[:1], *steps])), PADDING / (1 + round_number)
        ends = poses[[0, -1]]
        scene = self._query.cleared_scene(number, ends)
        scene = with_lower_margins(
            scene, loose.scene.margins, ValidityChecker(scene, ends, padding, loose.hollow).violating_pairs(poses)
        )
        hollow = np.isin(np.arange(len(scene.pairs)), near_pairs(scene, poses, scene.essential, padding)["pair"])
        return ValidityChecker(scene, ends, padding, hollow & loose.hollow)

    def _rrt(self, number: int, space: ValidityChecker, ends: Array, round_number: int) -> RrtConnect:
        """An RRT-Connect planner for a leg, which samples the joint ranges and a region of the floor around `ends`.

        In the first rounds, an idle arm stays still if the ends allow that.
        """
        query, base = self._query, self._query.structure.base_body
        low, high = query.structure.sampling_range()
        low, high = np.minimum(low, ends.min(axis=0)), np.maximum(high, ends.max(axis=0))
        room = np.array([_BASE_ROOM * 1.5**round_number] * 2 + [np.pi])[:base]
        low[:base], high[:base] = ends[:, :base].min(axis=0) - room, ends[:, :base].max(axis=0) + room
        still = query.legs[number].idle & (round_number < _STILL_ROUNDS)
        still &= not np.ptp(ends, axis=0)[still].any()
        low[still] = high[still] = ends[0, still]
        strength = self._strength and round_number < _STRENGTH_ROUNDS
        limits = PoseConstraints(query, number, self._state_space.poses(ends), strength, still)
        return RrtConnect(query.legs[number].system, space, (low, high), self._generator, self._clock, limits)

    def _leg_path(self, number: int, start: Array, varied: bool) -> tuple[Array, ValidityChecker, bool]:
        """A collision-free path from `start` to a leg's goal, its validity checker, and whether it needed a detour."""
        query, state_space = self._query, self._state_space
        steps, first = min(_STEPS_PER_CUBE * len(start) ** 3, _MOST_STEPS), None
        trees = RrtTrees()
        # Zero-order-hold costs move the goal configuration far anyway, so round -1 tries the first one found.
        for round_number in itertools.count(0 if query.smooth else -1):
            count, still = _POSES * (round_number + 1) or 1, not varied and round_number <= _STILL_ROUNDS
            found = self._goal_poses(number, start, count, varied or round_number > 0, still)
            if round_number < 1:
                near = _FARTHER * state_space.distance(start, found[0]) + _SLACK
                found = [pose for pose in found if state_space.distance(start, pose) <= near]
            ends = [start, *found]
            space = self._checker(number, ends, max(round_number, 0))
            points = state_space.waypoints(np.array(ends))
            rrt = self._rrt(number, space, points, max(round_number, 0))
            first = first or (space.scene, points)
            path = next(filter(rrt.is_free, (rrt.steer(points[0], end) for end in points[1:])), None)
            allowed = round(_FIRST_STEPS * 1.5**round_number) if round_number >= 0 else 0
            allowed = allowed if self._clock.limit else min(allowed, max(steps // 3, _FIRST_STEPS // 10))
            is_glance = self._brief and bool(query.legs[number].grasps)
            allowed, detour = min(allowed, _BRIEF_GRASP_STEPS) if is_glance else allowed, path is None
            if detour:
                if round_number in _BASE_FIRST_ROUNDS:
                    planners = partial(self._rrt, number, space, round_number=0)
                    path = base_first_path(query.legs[number], space, points, planners, self._clock)
                path = rrt.connect(trees.rooted(points, space.levers), allowed) if path is None else path
                path = path if path is None else rrt.shortened(path)
            if path is not None:
                return path, self._checker_for(number, path, space, round_number) if round_number > 0 else space, detour
            steps -= allowed
            is_spent = steps <= 0 and round_number > _CLOSER_FROM + 1 and not self._clock.limit
            if (
                self._clock.left <= 0
                or is_spent
                or (self._brief and round_number + 1 >= (1 if is_glance else _BRIEF_ROUNDS))
            ):
                break
        assert first is not None
        raise NoSolutionError(self._blocked_message(number, *first))

    def _blocked_message(self, number: int, scene: Scene, points: Array) -> str:
        """The error message for a goal to which no path was found, with what is wrong with the direct one."""
        state_space = self._state_space
        direct = state_space.poses(state_space.along(state_space.steer(*points[:2]), np.linspace(0, 1, 2000)))
        how = PoseConstraints(self._query, number, direct[[0, -1]]).cause(direct)
        if (pair := scene.contact(direct)) is not None:
            how = '"{}" would hit "{}"'.format(*scene.names(pair))
            how += f", or come within {scene.margins[pair]:.2g} m of it" if scene.margins[pair] else ""
        return (
            f"the way is blocked: going directly to {self._query.legs[number].name}, "
            f"{how or 'the robot would come too close to something'}, and the search for a path around gave up. "
            f"To search on, give {self._clock.more_time}; or add a goal on the way."
        )
