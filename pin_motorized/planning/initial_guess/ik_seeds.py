"""Starting configurations for inverse kinematics: near the last pose, at random, or all round a target."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
import pinocchio as pin
from numpy.typing import NDArray

from ...errors import Array
from ...robot.proximity.near_pairs import margin_violations
from ...robot.structure.kinematic_tree import Structure
from ...robot.structure.tools import FramePair
from ...robot.tool_kinematics import tool_pose
from ..legs import Leg, ToolTarget
from .configuration_space import joint_mobility

_MAP_POSES, _BEST_SHARE = 6000, 0.06
"""The configurations in a reachability map, and the share of them that match a goal best and serve as its seeds."""
_TURN_LEVER = 0.15
"""Metres of error in height that count as much as a radian of error in tilt, in that match."""
_FIRST_BEND, _SHORT_MOVE = 0.01, 0.1
"""The share of the way to a random configuration by which the first seed is bent, for a move of so many metres or more.
"""
_STAND_OFF, _YAW_SPREAD = (0.5, 1.0), 0.5
"""For two hands: the range of metres between the base and their targets, and the radians that it is mostly turned by.
"""
_NEARBY_SHARE, _TRIES_ON_BRANCH = 0.2, 100
"""The share of the way to a random configuration by which most seeds for two hands move a torso, and arms that hold one
object; and the tries before any seed moves such arms farther.
"""
_DRAWS = 30
"""The most seeds that are drawn from the map to find one whose base stands free."""


@lru_cache(maxsize=8)
def _reachability_map(structure: Structure, index: int) -> tuple[Array, Array]:
    """Random configurations with the base at the origin, and one tool's 4×4 placement in each."""
    poses, model = (
        structure.random_poses(_MAP_POSES, np.random.default_rng(0)),
        structure.build_model(structure.moments, False),
    )
    poses[:, : structure.base_body], data, tool = 0.0, model.createData(), structure.tools[index]
    bodies = np.empty((len(poses), 4, 4))
    for row, q in enumerate(structure.expand(poses)):
        pin.forwardKinematics(model, data, q)
        bodies[row] = data.oMi[tool.body].homogeneous
    return poses, bodies @ tool.pose


class IkSeeds:
    """Draws seeds for a leg's `targets`. Only the `free` coordinates vary, and idle ones that are not keep their
    values.
    """

    def __init__(
        self, leg: Leg, targets: Sequence[ToolTarget], free: NDArray[np.bool_], generator: np.random.Generator
    ) -> None:
        self._leg, self._free, self._generator, self._structure = leg, free, generator, leg.system.structure
        self._placed = [each for each in targets if each.position is not None and each.frames.reference is None]
        self._target = np.mean([each.position for each in self._placed], axis=0) if self._placed else None  # type: ignore[arg-type]
        self.places_base = self._structure.mobile and self._target is not None and bool(self._free[:3].all())
        self.two_handed = len(self._placed) > 1 or bool(leg.grasps)

    def _tools(self, z: Array) -> Array:
        """The mean world position of the tools that have a target there."""
        q = self._structure.expand(z)
        return np.asarray(
            np.mean([self._leg.system.tool_position(q, each.frames.tool) for each in self._placed], axis=0)
        )

    def _with_fixed(self, z: Array, previous: Array) -> Array:
        """`z` with the coordinates that the goal prescribes, and with those that stay still as in `previous`."""
        return np.where(self._free, z, np.where(np.isnan(self._leg.fixed), previous, self._leg.fixed_near(previous)))

    def near(self, previous: Array, attempt: int) -> Array:
        """A random seed, farther from `previous` with each attempt. A free base is put near the target."""
        structure, generator = self._structure, self._generator
        z, spread = previous.copy(), min(attempt / 8, 1.0)
        arm = slice(structure.base_body, None)
        mobility = np.minimum(joint_mobility(self._leg.system) + max(attempt - 30, 0) / 60, 1.0)
        # Even the first seed is bent a little, since a straight arm cannot tell which way to bend.
        distance = 0.0 if self._target is None else float(np.linalg.norm(self._target - self._tools(previous)))
        blend = np.maximum(spread * mobility, _FIRST_BEND * min(distance / _SHORT_MOVE, 1.0))
        blend[self._leg.idle] *= attempt % 2  # an arm that gives way is first only pushed aside
        if self.two_handed and attempt % 4 != 3:
            blend[structure.moves_tool.all(axis=0)] *= _NEARBY_SHARE  # few poses of a torso leave room for both arms
        if self._leg.grasps and (attempt < _TRIES_ON_BRANCH or attempt % 4 != 3):
            blend[structure.arms.any(axis=0)] *= _NEARBY_SHARE  # a closed chain can seldom change its branch
        z[arm] += blend[arm] * (generator.uniform(*structure.sampling_range()) - z)[arm]
        z = self._with_fixed(z, previous)
        if self.places_base and self.two_handed:
            z[:3] = self._base_for_two_hands(previous, spread, math.pi if attempt % 4 == 3 else _YAW_SPREAD)
        elif self.places_base and self._target is not None:
            to_target = self._target[:2] - z[:2]
            deviation = spread * generator.uniform(-1, 1) * (math.pi if attempt > 4 else 1.0)
            bearing = math.atan2(to_target[1], to_target[0]) + deviation
            tool = self._tools(z)[:2] - z[:2]
            if structure.chassis.drive == "differential" or attempt:
                turn = math.remainder(bearing - math.atan2(tool[1], tool[0]) - z[2] + previous[2], math.tau)
                if np.hypot(*to_target) > 0.2:
                    z[2] += turn
                if structure.chassis.drive == "differential" and attempt % 2 == 0:
                    z[2] = previous[2] + math.remainder(bearing - structure.chassis.heading - previous[2], math.tau)
            stand_off = min(float(np.hypot(*to_target)), float(np.hypot(*tool)) + 0.3)
            z[:2] = self._target[:2] - stand_off * np.array([math.cos(bearing), math.sin(bearing)])
        return z

    def _base_for_two_hands(self, previous: Array, spread: float, widest: float) -> Array:
        """A base pose with the shoulders in line with two targets; or one that carries a shared object to its goal.

        A `spread` from 0 to 1 makes it random, with a yaw that is off by up to `widest` radians.
        """
        assert self._target is not None
        system, structure, (first, *others) = self._leg.system, self._structure, self._placed
        if self._leg.grasps:
            offset = complex(*(self._tools(previous) - previous[:3])[:2])
            held = tool_pose(system, previous, FramePair(first.frames.tool))[:3, :3]
            levels = (complex(*to[:2]) * complex(*(held @ axis)[:2]).conjugate() for axis, to in first.alignments)
            turn = float(np.angle(sum(levels) or complex(*(self._target - previous[:3])[:2]) * offset.conjugate()))
        else:
            shoulders = [structure.shoulder(each.frames.tool, previous) for each in (first, others[0])]
            wanted = np.subtract(others[0].position, first.position)  # type: ignore[arg-type]
            turn = float(np.angle(complex(*wanted[:2]) * complex(*(shoulders[1] - shoulders[0])[:2]).conjugate()))
            offset = self._generator.uniform(*_STAND_OFF) * np.exp(1j * (previous[2] + structure.chassis.heading))
        turn += spread * self._generator.uniform(-widest, widest)
        place = complex(*self._target[:2]) - offset * np.exp(1j * turn) * (1 + spread * self._generator.uniform(0, 0.5))
        return np.array([place.real, place.imag, previous[2] + turn])

    def around_target(self, previous: Array) -> Array:
        """A seed that nearly meets the goal, from any side, with the base clear of obstacles if it can be.

        It is a configuration of the reachability map, turned and moved on the floor to put the tool over the target.
        """
        target, tool = self._placed[0].position, self._placed[0].frames.tool
        assert target is not None
        (poses, tools), (rows, yaws), scene = _reachability_map(self._structure, tool), self._matches, self._leg.scene
        base_pairs = np.array([n for n in scene.essential if scene.pairs[n][0].body == self._structure.base_body], int)
        for drawn in self._generator.integers(len(rows), size=_DRAWS):
            yaw = self._generator.uniform(-math.pi, math.pi) if np.isnan(yaws[drawn]) else yaws[drawn]
            place = complex(*target[:2]) - np.exp(1j * yaw) * complex(*tools[rows[drawn], :2, 3])
            z = np.r_[place.real, place.imag, yaw, poses[rows[drawn], 3:]]
            if not len(margin_violations(scene, z, base_pairs, 0.0)[0]):
                break
        return np.where(self._leg.idle & ~self._free, previous, z)

    @cached_property
    def _matches(self) -> tuple[Array, Array]:
        """The rows of the map whose tool's height and tilt are nearest the goal's, and the base's yaw for each.

        That is NaN where the goal leaves it open.
        """
        target = self._placed[0]
        assert target.position is not None
        tools = _reachability_map(self._structure, target.frames.tool)[1]
        level, vertical = np.zeros(len(tools), complex), np.zeros(len(tools))
        for axis, direction in target.alignments:
            pointing = tools[:, :3, :3] @ axis
            level += complex(*direction[:2]) * (pointing[:, 0] - 1j * pointing[:, 1])
            vertical += direction[2] * pointing[:, 2]
        tilts = np.sqrt(2 * np.maximum(len(target.alignments) - np.abs(level) - vertical, 0.0))
        errors = np.hypot(tools[:, 2, 3] - target.position[2], _TURN_LEVER * tilts)
        rows = np.argsort(errors)[: round(_BEST_SHARE * len(errors))]
        return rows, np.where(np.abs(level[rows]) > 1e-9, np.angle(level[rows]), np.nan)
