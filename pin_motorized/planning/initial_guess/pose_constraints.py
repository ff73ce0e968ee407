"""What a path must keep to beside collisions: the tool's tilt, the tipping margin, and the joints' strength."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from ...errors import Array
from ...robot import joint_loads
from ...robot.inertia import GRAVITY
from ..custom_terms import Upright, applies_to_goal
from ..query import Query
from .configuration_space import joint_mobility
from .static_loads import lifting_shares, resting_margins, travelling_shares

_PROJECTED_SHARE = 0.6
"""The share of the allowed tilt to which a waypoint is brought back, which leaves room for the edges between them."""
_NEWTON_STEPS, _DAMPING, _LONGEST_STEP = 5, 1e-3, 0.5
"""For that projection: the most steps, their damping, and the most radians of tilt that one corrects."""
_SAMPLES, _FAR_FROM_BINDING = 60, 0.04
"""A load is not tested if so many random configurations all keep this far from its limit, in metres or as a share."""


class TiltLimit(NamedTuple):
    """An `axis` of the tool that must stay within `most` radians of the direction `up` in the world."""

    axis: Array
    up: Array
    most: float

    def tilts(self, tools: Array) -> Array:
        """The tilt in radians at each of these 4×4 placements of the tool."""
        return np.asarray(np.arccos(np.clip(tools[:, :3, :3] @ self.axis @ self.up, -1, 1)))


def upright_limits(query: Query, leg: int) -> list[TiltLimit]:
    """The limits of the `Upright` constraints that hold on a leg."""
    limits = (each for each in query.constraints if isinstance(each, Upright) and applies_to_goal(each, leg))
    return [TiltLimit(np.array(each.axis), -query.system.gravity / GRAVITY + 0.0, each.max_tilt) for each in limits]


class PoseConstraints:
    """Tests configurations of one leg for tilt and tipping, and with `strength` for loads that a joint cannot lift.

    Of tilt and tipping it asks no more than the configurations `ends` keep.
    """

    def __init__(self, query: Query, leg: int, ends: Array, strength: bool = False) -> None:
        self._system = system = query.legs[leg].system
        self._data, self.tilt_limits = system.model.createData(), upright_limits(query, leg)
        # Each test gives an excess for every configuration and limit.
        tests: dict[str, Callable[[Array], Array]] = {}
        if self.tilt_limits:
            tests["the tool would tilt too far"] = self._excess_tilts
        if query.tipping:
            tests["the robot would tip over"] = lambda z: (
                query.tipping_margin(leg) - resting_margins(system, z)[:, None]
            )
        samples = np.r_[ends, query.structure.random_poses(_SAMPLES, np.random.default_rng(0))]
        excesses = {cause: test(samples) for cause, test in tests.items()}
        self._tests = {
            cause: (tests[cause], excess[: len(ends)].max(axis=0).clip(0) + 1e-9)
            for cause, excess in excesses.items()
            if excess.max() > -_FAR_FROM_BINDING or tests[cause] == self._excess_tilts
        }
        self._query, self._strength = (
            query,
            strength and lifting_shares(query, system, samples).max() > 1 - _FAR_FROM_BINDING,
        )

    def _excess_tilts(self, poses: Array) -> Array:
        tools = joint_loads.tool_motion(self._system, poses)[0]
        return np.array([limit.tilts(tools) - limit.most for limit in self.tilt_limits]).T

    def first_violation(self, poses: Array, backwards: bool = False) -> int:
        """The index of the first of these configurations that violates a constraint, or their number if none does.

        The robot goes through them in their order, or `backwards`.
        """
        count = len(poses)
        for test, allowed in self._tests.values():
            if count and (violated := (test(poses[:count]) > allowed).any(axis=1)).any():
                count = int(violated.argmax())
        if count and self._strength:
            too_heavy = (travelling_shares(self._query, self._system, poses[:count], backwards) > 1).any(axis=1)
            count = int(too_heavy.argmax()) if too_heavy.any() else count
        return count

    def cause(self, poses: Array) -> str:
        """Part of a sentence on what these configurations violate; empty if they violate nothing."""
        return next((cause for cause, (test, allowed) in self._tests.items() if (test(poses) > allowed).any()), "")

    def projected(self, z: Array) -> Array:
        """The configuration or waypoint with its arm moved as little as brings the tool well within its tilt limits."""
        system, structure = self._system, self._system.structure
        for limit in self.tilt_limits * _NEWTON_STEPS:
            q = structure.expand(z)
            jacobian = pin.computeFrameJacobian(system.model, self._data, q, system.tool_frame, pin.LOCAL_WORLD_ALIGNED)
            pointing = self._data.oMf[system.tool_frame].rotation @ limit.axis
            excess = np.arccos(np.clip(pointing @ limit.up, -1, 1)) - _PROJECTED_SHARE * limit.most
            if excess > 0.1 * limit.most:
                turn = pin.skew(pointing) @ limit.up
                slopes = turn @ jacobian.reshape(6, -1)[3:] @ structure.coupling / max(np.linalg.norm(turn), 1e-9)
                step = slopes * joint_mobility(system) * (np.arange(len(z)) >= structure.base_body)
                z = z + min(excess, _LONGEST_STEP) * step / (step @ slopes + _DAMPING)
                z = np.clip(z, structure.lower, structure.upper)
            elif len(self.tilt_limits) == 1:
                break
        return z
