"""Starting configurations for inverse kinematics: near the last pose, at random, or all round a target."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np
import pinocchio as pin

from ...errors import Array
from ...robot.structure.kinematic_tree import Structure
from ..legs import Leg
from .configuration_space import joint_mobility

_MAP_POSES, _BEST_SHARE = 6000, 0.06
"""The configurations in a reachability map, and the share of them that match a goal best and serve as its seeds."""
_TURN_LEVER = 0.15
"""Metres of error in height that count as much as a radian of error in tilt, in that match."""
_FIRST_BEND, _SHORT_MOVE = 0.01, 0.1
"""The share of the way to a random configuration by which the first seed is bent, for a move of so many metres or more.
"""
_DRAWS = 30
"""The most seeds that are drawn from the map to find one whose base stands free."""


@lru_cache(maxsize=8)
def _reachability_map(structure: Structure) -> tuple[Array, Array]:
    """Random configurations with the base at the origin, and the tool's 4×4 placement in each."""
    poses, model = (
        structure.random_poses(_MAP_POSES, np.random.default_rng(0)),
        structure.build_model(structure.moments, False),
    )
    poses[:, : structure.base_body], data, (body, tool) = 0.0, model.createData(), structure.tool
    bodies = np.empty((len(poses), 4, 4))
    for row, q in enumerate(structure.expand(poses)):
        pin.forwardKinematics(model, data, q)
        bodies[row] = data.oMi[body].homogeneous
    return poses, bodies @ tool


class IkSeeds:
    """Draws seeds for one leg's goal, whose tool axes must point as in `alignments`."""

    def __init__(self, leg: Leg, alignments: list[tuple[Array, Array]], generator: np.random.Generator) -> None:
        self._leg, self._alignments, self._generator = leg, alignments, generator
        self._structure, self._target, self._free = leg.system.structure, leg.constraint.position, np.isnan(leg.fixed)
        self.places_base = self._structure.mobile and self._target is not None and bool(self._free[:3].all())

    def near(self, previous: Array, attempt: int) -> Array:
        """A random seed, farther from `previous` with each attempt. A free base is put near the target."""
        structure, generator = self._structure, self._generator
        z, spread = previous.copy(), min(attempt / 8, 1.0)
        arm = slice(structure.base_body, None)
        mobility = np.minimum(joint_mobility(self._leg.system) + max(attempt - 30, 0) / 60, 1.0)
        # Even the first seed is bent a little, since a straight arm cannot tell which way to bend.
        tool = self._leg.system.tool_position(structure.expand(previous))
        distance = 0.0 if self._target is None else float(np.linalg.norm(self._target - tool))
        blend = np.maximum(spread * mobility, _FIRST_BEND * min(distance / _SHORT_MOVE, 1.0))
        z[arm] += blend[arm] * (generator.uniform(*structure.sampling_range()) - z)[arm]
        z = np.where(self._free, z, self._leg.fixed_near(previous))
        if self.places_base and self._target is not None:
            to_target = self._target[:2] - z[:2]
            deviation = spread * generator.uniform(-1, 1) * (math.pi if attempt > 4 else 1.0)
            bearing = math.atan2(to_target[1], to_target[0]) + deviation
            tool = self._leg.system.tool_position(structure.expand(z))[:2] - z[:2]
            if structure.chassis.drive == "differential" or attempt:
                turn = math.remainder(bearing - math.atan2(tool[1], tool[0]) - z[2] + previous[2], math.tau)
                if np.hypot(*to_target) > 0.2:
                    z[2] += turn
                if structure.chassis.drive == "differential" and attempt % 2 == 0:
                    z[2] = previous[2] + math.remainder(bearing - structure.chassis.heading - previous[2], math.tau)
            stand_off = min(float(np.hypot(*to_target)), float(np.hypot(*tool)) + 0.3)
            z[:2] = self._target[:2] - stand_off * np.array([math.cos(bearing), math.sin(bearing)])
        return z

    def around_target(self) -> Array:
        """A seed that nearly meets the goal, from any side, with the base clear of obstacles if it can be.

        It is a configuration of the reachability map, turned and moved on the floor to put the tool over the target.
        """
        assert self._target is not None
        (poses, tools), (rows, yaws), scene = _reachability_map(self._structure), self._matches, self._leg.scene
        base_pairs = np.array([n for n in scene.essential if scene.pairs[n][0].body == self._structure.base_body], int)
        for drawn in self._generator.integers(len(rows), size=_DRAWS):
            yaw = self._generator.uniform(-math.pi, math.pi) if np.isnan(yaws[drawn]) else yaws[drawn]
            place = complex(*self._target[:2]) - np.exp(1j * yaw) * complex(*tools[rows[drawn], :2, 3])
            z = np.r_[place.real, place.imag, yaw, poses[rows[drawn], 3:]]
            if not len(scene.margin_violations(z, base_pairs, 0.0)[0]):
                break
        return z

    @cached_property
    def _matches(self) -> tuple[Array, Array]:
        """The rows of the map whose tool's height and tilt are nearest the goal's, and the base's yaw for each.

        That is NaN where the goal leaves it open.
        """
        assert self._target is not None
        tools = _reachability_map(self._structure)[1]
        level, vertical = np.zeros(len(tools), complex), np.zeros(len(tools))
        for axis, direction in self._alignments:
            pointing = tools[:, :3, :3] @ axis
            level += complex(*direction[:2]) * (pointing[:, 0] - 1j * pointing[:, 1])
            vertical += direction[2] * pointing[:, 2]
        tilts = np.sqrt(2 * np.maximum(len(self._alignments) - np.abs(level) - vertical, 0.0))
        errors = np.hypot(tools[:, 2, 3] - self._target[2], _TURN_LEVER * tilts)
        rows = np.argsort(errors)[: round(_BEST_SHARE * len(errors))]
        return rows, np.where(np.abs(level[rows]) > 1e-9, np.angle(level[rows]), np.nan)
