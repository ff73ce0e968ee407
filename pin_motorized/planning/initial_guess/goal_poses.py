"""Goal configurations by inverse kinematics with random restarts."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...errors import Array, Indices, InputError, NoSolutionError
from ...robot.collision.pair_margins import separable_pairs
from ...robot.collision.scene import Scene
from ...robot.structure.tools import FramePair
from ..legs import GRASP_TOLERANCE, ToolTarget
from ..query import Query
from ..time_limit import Clock
from .configuration_space import StateSpace
from .ik_seeds import IkSeeds
from .ik_solver import IK_TOLERANCE, IkSolver
from .pose_constraints import upright_limits
from .pose_rejection import Rejection, holders, legs_at_goal, rejection
from .reach_messages import out_of_reach
from .static_loads import lifting_shares, overloads, travelling_shares

MOST_TRIES, _ENOUGH_TRIES = 400, 60
"""The most restarts without a time limit; and the number after which any valid result will do."""
_TRIES_IF_STRAINED = 200
"""The restarts after which a pose will do from which a joint cannot lift its load."""
_ON_ONE_BRANCH = 20
"""Where two hands hold one object, a restart counts as so many towards those, since all give much the same pose."""
_SAMPLES = 20
"""The configurations from which the load on the way to a goal, or the arm's usual singular values, are estimated."""
_SINGULAR_SHARE, _SINGULAR_PENALTY = 0.25, 5.0
"""Before a line, a pose with a singular value below this share of the usual gets this penalty, as radians of distance.
"""
_OUT_OF_REACH = 0.05
"""Metres. A goal that none of the `_ENOUGH_TRIES` came this near to is out of reach."""
_TRIES_NEARBY = 8
"""The restarts near the last pose, after which every second one places a free base anywhere round the target."""
_CRAMPED_PENALTY, _CLEARANCE_PENALTY, _STRAIN_PENALTY = 0.3, 10.0, 30.0
"""Penalties in the ranking, as radians of distance: for lacking room around obstacles, for breaking the clearance, and
for a joint that cannot lift its load there. That is for each share of its limit that it needs.
"""

Onward = Callable[[Array], Rejection | None]
"""Says why the straight lines or the tool path after a goal cannot be followed from a configuration; None if they can.
"""


class _RatedPose(NamedTuple):
    """A valid configuration, and its distance with penalties.

    Attributes:
        ideal: it has no penalty.
        unstrained: it is not near a singularity, and the joints can lift their loads on the way.
    """

    z: Array
    cost: float
    ideal: bool
    unstrained: bool


@dataclass
class _Tally:
    """What the restarts of one search have given so far. `closest` is the configuration with the least residual."""

    closest: Array
    least_miss: float = math.inf
    tried: int = 0
    found: list[_RatedPose] = field(default_factory=list)
    rejections: Counter[Rejection] = field(default_factory=Counter)

    @property
    def unstrained(self) -> int:
        return sum(each.unstrained for each in self.found)

    def solved(self, z: Array, miss: float) -> Array | None:
        """Record a result of inverse kinematics with its residual, and return it if it meets the goal."""
        if miss < self.least_miss:
            self.closest, self.least_miss = z, miss
        return z if miss < IK_TOLERANCE else None

    def suffices(self, count: int, attempt: int) -> bool:
        """Whether there is enough to choose `count` configurations from, after so many attempts."""
        if sum(each.ideal for each in self.found) >= count or self.unstrained > count + 3:
            return True
        return bool(self.found) and attempt > (_ENOUGH_TRIES if self.unstrained else _TRIES_IF_STRAINED)


class GoalPoses:
    """Finds valid configurations for one leg's goal. With `strength`, the motors must also be able to hold them.

    It gives up after `tries` restarts; or, if that is None, when the clock's time is up. With `still`, idle arms
    stay as they are, and otherwise they may give way.
    """

    def __init__(
        self,
        query: Query,
        number: int,
        generator: np.random.Generator,
        clock: Clock,
        strength: bool,
        tries: int | None,
        still: bool,
    ) -> None:
        self._query, self._number, self._strength, self._clock, self._tries = query, number, strength, clock, tries
        self._leg = leg = query.legs[number]
        self._free = np.isnan(leg.fixed) & ~(leg.idle & still)
        targets = self._upright_targets()
        self.ik = IkSolver(
            leg, [*targets, *map(self._with_rounding, leg.grasps)], self._free, leg.system.model.createData()
        )
        self._seeds, self._found = IkSeeds(leg, targets, self._free, generator), list[Array]()

    def _with_rounding(self, grasp: ToolTarget) -> ToolTarget:
        """A shared grasp, with a tolerance if the goal places both hands, whose numbers may have been rounded."""
        leg = self._leg
        if len(leg.targets) < 2 and leg.fixed_pose(grasp.frames) is None:
            return grasp
        return replace(grasp, tolerance=GRASP_TOLERANCE[0], angle_tolerance=GRASP_TOLERANCE[1])

    def _upright_targets(self) -> list[ToolTarget]:
        """The leg's targets, with each tool exactly upright that must be nearly so, if its orientation is free."""
        query, leg, targets = self._query, self._leg, {each.frames: each for each in self._leg.targets}
        limits = {each.tool: each for n in legs_at_goal(query, self._number) for each in upright_limits(query, n)}
        for tool, limit in limits.items():
            hold, frames, arm = leg.arrangement.hold_by(tool), FramePair(tool), query.structure.arms[tool]
            turned = {each.frames.tool for each in targets.values() if each.alignments}
            can_turn = (self._free & (arm if arm.any() else True))[query.structure.base_body :].any()
            if can_turn and turned.isdisjoint(hold.tools if hold else [tool]):
                own = targets.get(frames) or ToolTarget(frames)
                targets[frames] = replace(own, alignments=[(limit.axis, limit.up)])
        return list(targets.values())

    def find(self, previous: Array, count: int, varied: bool, onward: Onward | None = None) -> list[Array]:
        """Up to `count` valid goal configurations, those near `previous` and clear of obstacles first.

        `varied` skips the seed at `previous` itself. If there is none, it raises an error that says why.
        """
        tally, usable = _Tally(previous), list[Array]()
        # A recovery has only to get clear of what the next leg must keep clear of.
        recovers = self._query.recovers(self._number) and not self._leg.arrives and not self._leg.goal.stop
        scene = self._query.cleared_scene(self._number + recovers, previous[None])
        pairs = separable_pairs(scene)
        for attempt in itertools.count(int(varied)):
            tally.tried += 1
            seed = self._from_end_of_line(self._seed(previous, attempt, is_stuck=varied or not tally.unstrained))
            if isinstance(seed, Rejection):
                tally.rejections[seed] += 1
            elif (z := tally.solved(*self.ik.run(seed, inside=attempt % 4 != 3))) is not None:
                z, cramped, reason = self._improved(self._unwound(z, previous), scene, pairs)
                if reason:
                    tally.rejections[reason] += 1
                else:
                    tally.found.append(self._rated(previous, z, scene if cramped else None, onward is not None))
            is_last = self._must_stop(tally, attempt)
            if is_last or tally.suffices(count, attempt * (_ON_ONE_BRANCH if self._leg.grasps else 1)):
                ranked, tally.found = [each.z for each in sorted(tally.found, key=lambda each: each.cost)], []
                usable = list(itertools.islice(self._leading_on(ranked, onward, tally.rejections), count))
                if usable or is_last:
                    break
        # A goal that was met before is not out of reach just because this search had no luck.
        still = self._leg.idle & ~self._free
        self._found = usable or [z for z in self._found if np.array_equal(z[still], previous[still])]
        if not self._found:
            raise self._refusal(tally.rejections, tally.closest, tally.tried)
        return self._found[:count]

    def _rated(self, previous: Array, z: Array, cramped_in: Scene | None, before_line: bool) -> _RatedPose:
        """Rate a valid configuration. `cramped_in` is the scene, if it lacks room around obstacles there."""
        penalty = _CRAMPED_PENALTY + _CLEARANCE_PENALTY * (cramped_in.contact(z) is not None) if cramped_in else 0.0
        singular = before_line and self._is_near_singularity(z)
        share = self._hardest_share(previous, z) if self._is_strained(z) else 0.0
        penalty += _SINGULAR_PENALTY * singular
        cost = StateSpace(self._query.system).distance(previous, z) + penalty + _STRAIN_PENALTY * share
        return _RatedPose(z, cost, not (cramped_in or singular or share), share <= 1 and not singular)

    def _must_stop(self, tally: _Tally, attempt: int) -> bool:
        """Whether the tries or the time are used up, or further tries are hopeless or needless."""
        if tally.tried == (self._tries if self._free.any() else 1) or self._clock.left <= 0:
            return True
        is_far = tally.least_miss > _OUT_OF_REACH and not tally.rejections
        return (
            any(reason.certain for reason in tally.rejections)
            or (attempt > _ENOUGH_TRIES and (is_far or bool(self._found)))
            or (tally.tried == MOST_TRIES and tally.least_miss >= IK_TOLERANCE)
        )

    def rejection(self, z: Array) -> Rejection | None:
        """Why this configuration cannot be used at the goal; None if it can."""
        return rejection(self._query, self._number, z, self._strength)

    def _improved(self, z: Array, scene: Scene, pairs: Indices) -> tuple[Array, bool, Rejection | None]:
        """`z` moved away from obstacles while it meets the goal, and from any overload that then rules it out.

        Also returns whether it still lacks room around obstacles, and why it cannot be used, if so.
        """
        z, cramped = self.ik.pushed_clear(scene, pairs, z)
        reason, loads = self.rejection(z), (self._query, holders(self._query, self._number), self._strength)
        if reason and reason.overloaded and not reason.certain:
            z, cramped = self.ik.pushed_clear(scene, pairs, z, partial(overloads, *loads, False))
            reason = self.rejection(z)
        if not reason and self._is_strained(z):
            relieved, is_cramped = self.ik.pushed_clear(scene, pairs, z, partial(overloads, *loads, True))
            if not self.rejection(relieved):
                z, cramped = relieved, is_cramped
        return z, cramped, reason

    def _is_strained(self, z: Array) -> bool:
        """Whether a joint that holds its load at this stop could not lift it against friction."""
        systems = holders(self._query, self._number) if self._strength and self._leg.goal.stop else []
        return any(lifting_shares(self._query, system, z[None]).max() > 1 for system in systems)

    def _is_near_singularity(self, z: Array) -> bool:
        """Whether the arm alone moves the tool far less readily in some direction at `z` than it usually does."""
        usual = self._usual_singular_values
        return bool((self._singular_values(z) < _SINGULAR_SHARE * usual)[usual > IK_TOLERANCE].any())

    def _singular_values(self, z: Array) -> Array:
        return np.linalg.svd(self.ik.residual(z)[1][:, self._query.structure.base_body :], compute_uv=False)

    @cached_property
    def _usual_singular_values(self) -> Array:
        poses = self._query.structure.random_poses(_SAMPLES, np.random.default_rng(0))
        return np.asarray(np.median([self._singular_values(z) for z in poses], axis=0))

    def _hardest_share(self, previous: Array, z: Array) -> float:
        """The largest share of a joint's limit on the direct way to `z`, and in lifting what it takes up there."""
        way = travelling_shares(self._query, self._leg.system, np.linspace(previous, z, _SAMPLES)).max()
        goes_on = legs_at_goal(self._query, self._number)[-1]
        if goes_on == self._number or self._query.legs[goes_on].dwelling:
            return float(way)
        return float(max(way, lifting_shares(self._query, self._query.legs[goes_on].system, z[None]).max()))

    def _seed(self, previous: Array, attempt: int, is_stuck: bool) -> Array:
        """The seed of one restart. Before an approach, the joints that its goal prescribes begin at those values."""
        if (
            is_stuck
            and self._seeds.places_base
            and not self._seeds.two_handed
            and attempt >= _TRIES_NEARBY
            and attempt % 2
        ):
            return self._seeds.around_target(previous)
        seed, following = (
            self._seeds.near(previous, attempt),
            self._query.legs[legs_at_goal(self._query, self._number)[-1]],
        )
        if following.guided and attempt % 2 == 0:
            seed = np.where(self._free & np.isfinite(following.fixed), following.fixed_near(previous), seed)
        return seed

    def _from_end_of_line(self, seed: Array) -> Array | Rejection:
        """For two hands, the seed moved to where the line after this goal ends; or why it cannot be there.

        They leave their arms so little freedom that few poses which are clear here would be clear there too.
        """
        number = legs_at_goal(self._query, self._number)[-1]
        if number == self._number or not (line := self._query.legs[number]).guided or not self._seeds.two_handed:
            return seed
        ik = replace(self.ik, leg=line, targets=[*line.targets, *line.grasps])
        arrived, miss = ik.run(seed, inside=True)
        if miss > IK_TOLERANCE:
            return seed
        arrived = ik.pushed_clear(line.scene, separable_pairs(line.scene), arrived)[0]
        reason = rejection(self._query, number, arrived, strength=False)
        return replace(reason, cause=f"at {line.name}, {reason.cause}") if reason and reason.collides else arrived

    def _leading_on(self, poses: list[Array], onward: Onward | None, rejections: Counter[Rejection]) -> Iterator[Array]:
        """Yield each pose, or its copy with joints unwound, from which the legs after it can be followed."""
        for z in poses:
            for variant in self._windings(z) if onward else [z]:
                if not (reason := onward and onward(variant)):
                    yield variant
                    break
                rejections[reason] += 1
                if reason.certain or self._clock.left <= 0:
                    return

    @property
    def _turning(self) -> Array:
        """For each coordinate, whether it is a free revolute joint that a whole turn leaves as it was."""
        structure = self._query.structure
        revolute = self._free & np.array([not joint.prismatic for joint in structure.driven])
        return np.asarray(revolute & (np.count_nonzero(structure.coupling, axis=0) == 1))

    def _unwound(self, z: Array, previous: Array) -> Array:
        """`z` with each free revolute joint moved by whole turns to be nearest `previous`, where its limits allow."""
        structure = self._query.structure
        nearest = z - math.tau * np.round((z - previous) / math.tau)
        return np.where(self._turning & (structure.lower <= nearest) & (nearest <= structure.upper), nearest, z)

    def _windings(self, z: Array) -> list[Array]:
        """`z`, and copies with each joint in turn, and then all, moved by whole turns towards mid-range."""
        structure = self._query.structure
        middle = np.where(
            np.isfinite(structure.upper - structure.lower), np.mean(structure.sampling_range(), axis=0), z
        )
        centred = self._unwound(z, middle)
        wound = np.flatnonzero(np.abs(centred - z) > math.pi)
        singles = [np.where(np.arange(len(z)) == index, centred, z) for index in wound]
        return [z, *singles, *([centred] if len(wound) > 1 else [])]

    def _refusal(self, rejections: Counter[Rejection], closest: Array, tried: int) -> Exception:
        """The error for a goal without a usable configuration. Only with evidence does it ask for another goal."""
        name = self._leg.name
        if certain := next((reason for reason in rejections if reason.certain), None):
            kind = InputError if certain.collides else NoSolutionError
            return kind(f"no usable pose meets {name}: {certain.cause}. {certain.cure}")
        if not rejections:
            return NoSolutionError(
                self._clock.timeout_message
                if self._clock.left <= 0
                else out_of_reach(self._query, self.ik, self._seeds, closest)
            )
        hint = "its base pose" if self._seeds.places_base else "its joints' positions"
        return NoSolutionError(
            f"the search gave up on {name} after {tried} tries, with no usable pose: most often, "
            f"{rejections.most_common(1)[0][0].cause}. To search on, give {self._clock.more_time}; or give {hint}."
        )
