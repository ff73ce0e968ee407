"""Goal configurations by inverse kinematics with random restarts."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...errors import Array, Indices, InputError, NoSolutionError
from ...robot.collision.pair_margins import separable_pairs
from ...robot.collision.scene import Scene
from ...robot.structure.tools import FramePair
from ...robot.tool_kinematics import tool_pose
from ..goals import members
from ..legs import GRASP_TOLERANCE, ToolTarget
from ..object_goals import ObjectGoal
from ..query import Query
from ..time_limit import Clock
from .configuration_space import StateSpace
from .ik_seeds import IkSeeds
from .ik_solver import IK_TOLERANCE, IkSolver
from .pose_constraints import upright_limits
from .pose_rejection import Rejection, holders, legs_at_goal, rejection
from .static_loads import lifting_shares, overloads, travelling_shares

MOST_TRIES, _ENOUGH_TRIES = 400, 60
"""The most restarts without a time limit; and the number after which any valid result will do."""
_TRIES_IF_STRAINED = 200
"""The restarts after which a pose will do from which a joint cannot lift its load."""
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
        state_space, rejections = StateSpace(self._query.system), Counter[Rejection]()
        found, usable = list[tuple[float, Array]](), list[Array]()
        closest, least, clear_count, unstrained = previous, math.inf, 0, 0
        # A recovery has only to get clear of what the next leg must keep clear of.
        recovers = self._query.recovers(self._number) and not self._leg.arrives and not self._leg.goal.stop
        scene = self._query.cleared_scene(self._number + bool(recovers), previous[None])
        pairs, tries = separable_pairs(scene), self._tries if self._free.any() else 1
        for tried, attempt in enumerate(itertools.count(int(varied)), 1):
            is_stuck = varied or not unstrained
            z, miss = self.ik.run(self._seed(previous, attempt, is_stuck), inside=attempt % 4 != 3)
            if miss < least:
                closest, least = z, miss
            if miss < IK_TOLERANCE:
                z, cramped, reason = self._improved(self._unwound(z, previous), scene, pairs)
                if reason:
                    rejections[reason] += 1
                else:
                    penalty = _CRAMPED_PENALTY + _CLEARANCE_PENALTY * (scene.contact(z) is not None) if cramped else 0.0
                    singular = onward is not None and self._is_near_singularity(z)
                    penalty, cramped = penalty + _SINGULAR_PENALTY * singular, cramped or singular
                    share = self._hardest_share(previous, z) if self._is_strained(z) else 0.0
                    found.append((state_space.distance(previous, z) + penalty + _STRAIN_PENALTY * share, z))
                    clear_count, unstrained = (
                        clear_count + (not cramped and not share),
                        unstrained + (share <= 1 and not singular),
                    )
            is_last = tried == tries or self._clock.left <= 0 or any(reason.certain for reason in rejections)
            is_last |= attempt > _ENOUGH_TRIES and (least > _OUT_OF_REACH or bool(self._found))
            is_last |= tried == MOST_TRIES and least >= IK_TOLERANCE
            is_enough = attempt > (_ENOUGH_TRIES if unstrained else _TRIES_IF_STRAINED) and bool(found)
            if clear_count >= count or unstrained > count + 3 or is_enough or is_last:
                ranked = [z for _, z in sorted(found, key=lambda entry: entry[0])]
                usable = list(itertools.islice(self._leading_on(ranked, onward, rejections), count))
                found, clear_count, unstrained = [], 0, 0
                if usable or is_last:
                    break
        # A goal that was met before is not out of reach just because this search had no luck.
        still = self._leg.idle & ~self._free
        self._found = usable or [z for z in self._found if np.array_equal(z[still], previous[still])]
        if not self._found:
            raise self._refusal(rejections, closest, tried)
        return self._found[:count]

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
                self._clock.timeout_message if self._clock.left <= 0 else self._out_of_reach(closest)
            )
        hint = "its base pose" if self._seeds.places_base else "its joints' positions"
        return NoSolutionError(
            f"the search gave up on {name} after {tried} tries, with no usable pose: most often, "
            f"{rejections.most_common(1)[0][0].cause}. To search on, give {self._clock.more_time}; or give {hint}."
        )

    def _nearest(self, ik: IkSolver, z: Array) -> tuple[Array, float]:
        """The best of some solutions from seeds around `z`, and the norm of its residual."""
        return min((ik.run(self._seeds.near(z, n)) for n in range(_SAMPLES)), key=lambda found: found[1])

    def _not_at_once(self, targets: list[ToolTarget]) -> str:
        """The error message for targets that the tools reach one by one, but not together or with their object."""
        leg, names = self._leg, self._query.structure.tool_names
        tools = dict.fromkeys(tool for each in (*targets, *leg.grasps) for tool in each.frames.tools)
        listed = " and ".join(f'"{names[tool]}"' for tool in tools) or "the tools"
        goals = members(self._query.task.goals[leg.number])
        objects = {hold.name for hold in leg.arrangement.holds if len(hold.tools) == 2}
        objects |= {each.name for each in goals if isinstance(each, ObjectGoal)}
        held = "".join(f', with "{name}"' for name in sorted(objects))
        ends = [each.position for each in targets if each.position is not None and each.frames.reference is None]
        apart = f", {np.linalg.norm(ends[0] - ends[1]):.3g} m apart" if len(ends) == 2 else ""
        return (
            f"no pose was found in which {listed} meet {leg.name} at once{apart}{held}. "
            "Bring them nearer, or turn them."
        )

    def _out_of_reach(self, closest: Array) -> str:
        """The error message for a goal that inverse kinematics cannot meet, with how near the tool gets."""
        system, structure, leg = self._leg.system, self._query.structure, self._leg
        placed = [
            each for each in self.ik.targets[: len(self.ik.targets) - len(leg.grasps)] if each.position is not None
        ]
        if len(self.ik.targets) > 1:
            alone = [
                each for each in placed if self._nearest(replace(self.ik, targets=[each]), closest)[1] > IK_TOLERANCE
            ]
            if not alone:
                return self._not_at_once(placed)
            placed = alone
        if not placed:
            return "no pose meets both the joint goal and the upright constraint. Change one of them."
        (frames, target), name = (placed[0].frames, placed[0].position), structure.tool_names[placed[0].frames.tool]
        assert target is not None
        position_only = replace(self.ik, targets=[replace(placed[0], alignments=[])])
        if placed[0].alignments:
            closest, miss = self._nearest(position_only, closest)
            if miss < IK_TOLERANCE:
                return (
                    f'"{name}" reaches the target, but not in the orientation asked for. '
                    "Change that, or allow an angle_tolerance."
                )
        closest = position_only.run(closest)[0]
        tool = tool_pose(system, closest, frames)[:3, 3]
        soft = "".join(
            f' "{joint.name}" is at its soft limit of {limit:g}, which soft_limits = false under [robot] would lift.'
            for joint, value in zip(structure.driven, closest, strict=True)
            for limit in (joint.lower, joint.upper)
            if limit not in joint.hard and abs(value - limit) < 1e-3
        )
        if structure.mobile and self._free[:2].all() and frames.reference is None:
            bound = "at most" if target[2] > tool[2] else "at the lowest"
            return (
                f"the target is out of reach: it is {target[2]:.2f} m high, "
                f'and "{name}" reaches {tool[2]:.2f} m {bound}.{soft}'
            )
        return (
            f'the target is out of reach: "{name}" gets no '
            f"closer than {np.linalg.norm(tool - target):.3f} m, "
            f"at ({tool[0]:z.2f}, {tool[1]:z.2f}, {tool[2]:z.2f}). Move the target or the base.{soft}"
        )
