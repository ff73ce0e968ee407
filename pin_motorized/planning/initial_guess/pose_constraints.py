"""What a path must keep to beside collisions: the tool's tilt under `Upright`, and the tipping margin at rest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pinocchio as pin

from ...errors import Array
from ...robot import joint_loads
from ...robot.inertia import GRAVITY
from ..custom_terms import Upright, applies_to_goal
from ..query import Query
from .configuration_space import joint_mobility

_PROJECTED_SHARE = 0.6
"""The share of the allowed tilt to which a waypoint is brought back, which leaves room for the edges between them."""
_NEWTON_STEPS, _DAMPING, _LONGEST_STEP = 5, 1e-3, 0.5
"""For that projection: the most steps, their damping, and the most radians of tilt that one corrects."""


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
    """Tests configurations of one leg for tilt and tipping. It asks no more than the configurations `ends` keep."""

    def __init__(self, query: Query, leg: int, ends: Array) -> None:
        self._system = system = query.legs[leg].system
        self._data, self.tilt_limits = system.model.createData(), upright_limits(query, leg)
        tools = joint_loads.tool_motion(system, ends if self.tilt_limits else ends[:0])[0]
        self._most_tilts = [max(limit.most, limit.tilts(tools).max()) + 1e-9 for limit in self.tilt_limits]
        self._margin = min(query.tipping_margin(leg), self._margins(ends).min()) - 1e-9 if query.tipping else None

    def _margins(self, poses: Array) -> Array:
        return self._system.dynamics.tipping_margins(poses, 0 * poses, 0 * poses)

    def first_violation(self, poses: Array) -> int:
        """The index of the first of these configurations that tilts or tips too far, or their number if none does."""
        if not len(poses):
            return 0
        valid = np.ones(len(poses), bool) if self._margin is None else self._margins(poses) >= self._margin
        if self.tilt_limits:
            tools = joint_loads.tool_motion(self._system, poses)[0]
            for limit, most in zip(self.tilt_limits, self._most_tilts, strict=True):
                valid &= limit.tilts(tools) <= most
        return len(poses) if valid.all() else int(valid.argmin())

    def cause(self, poses: Array) -> str:
        """Part of a sentence on what these configurations violate; empty if they violate nothing."""
        if self.first_violation(poses) == len(poses):
            return ""
        tips = self._margin is not None and self._margins(poses).min() < self._margin
        return "the robot would tip over" if tips else "the tool would tilt too far"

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
