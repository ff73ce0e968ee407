"""What a path must keep to beside collisions: the tools' tilts, shared grasps, tipping, and the joints' strength."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pinocchio as pin
from numpy.typing import NDArray

from ...errors import Array
from ...robot.inertia import GRAVITY
from ...robot.robot_system import RobotSystem
from ...robot.structure.tools import FramePair
from ...robot.tool_kinematics import tilts, tool_jacobian, tool_motion
from ..custom_terms import Upright, applies_to_goal
from ..legs import grasp_drift
from ..query import Query
from .configuration_space import joint_mobility
from .static_loads import lifting_shares, resting_margins, travelling_shares

_PROJECTED_SHARE = 0.6
"""The share of the allowed tilt to which a waypoint is brought back, which leaves room for the edges between them."""
_NEWTON_STEPS, _DAMPING, _LONGEST_STEP = 5, 1e-3, 0.5
"""For that projection: the most steps, their damping, and the most radians of tilt that one corrects."""
_GRASP_SLACK = np.array([0.015, 0.06])
"""The metres and radians by which two hands may leave their grasps between waypoints. The optimiser removes that."""
_GRASP_STEPS, _GRASP_REACHED, _GRASP_DAMPING, _FIRST_HAND_SHARE = 12, 1e-5, 1e-4, 0.5
"""For bringing a waypoint back to such grasps: the most steps, the error (m or rad) that will do, the damping, and how
readily the first hand's arm moves.
"""
_SAMPLES, _FAR_FROM_BINDING = 60, 0.04
"""A load is not tested if so many random configurations all keep this far from its limit, in metres or as a share."""


class TiltLimit(NamedTuple):
    """An `axis` of the tool with this index that must stay within `most` radians of the world's direction `up`."""

    tool: int
    axis: Array
    up: Array
    most: float

    def excess(self, system: RobotSystem, poses: Array) -> Array:
        """The radians by which the tool tilts too far in each of these configurations; negative where it does not."""
        return tilts(tool_motion(system, poses, frames=FramePair(self.tool))[0], self.axis, self.up) - self.most


def upright_limits(query: Query, leg: int) -> list[TiltLimit]:
    """The limits of the `Upright` constraints that hold on a leg."""
    limits = (each for each in query.constraints if isinstance(each, Upright) and applies_to_goal(each, leg))
    up = -query.system.gravity / GRAVITY + 0.0
    return [TiltLimit(query.structure.tool_index(each.tool), np.array(each.axis), up, each.max_tilt) for each in limits]


class PoseConstraints:
    """Tests configurations of one leg for tilt, grasps and tipping, and with `strength` for loads that a joint cannot
    lift.

    Of tilt and tipping it asks no more than the configurations `ends` keep. The coordinates that are `still` are left
    alone by projections.

    Attributes:
        grasps: the leg's.
        projects: whether a path must be bent to keep a tilt or a grasp.
    """

    def __init__(
        self, query: Query, leg: int, ends: Array, strength: bool = False, still: NDArray[np.bool_] | bool = False
    ) -> None:
        self._system = system = query.legs[leg].system
        self._data, self._tilt_limits = system.model.createData(), upright_limits(query, leg)
        self.grasps = query.legs[leg].grasps
        self.projects = bool(self._tilt_limits or self.grasps)
        movable = (np.arange(ends.shape[1]) >= system.structure.base_body) & np.logical_not(still)
        self._mobility = joint_mobility(system) * movable
        # Each test gives an excess for every configuration and limit.
        tests: dict[str, Callable[[Array], Array]] = {}
        if self._tilt_limits:
            tests["the tool would tilt too far"] = self._excess_tilts
        if self.grasps:
            tests["the two hands would lose their object"] = self._excess_drifts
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
        return np.array([limit.excess(self._system, poses) for limit in self._tilt_limits]).T

    def _excess_drifts(self, poses: Array) -> Array:
        return np.hstack([grasp_drift(self._system, grasp, poses) - _GRASP_SLACK for grasp in self.grasps])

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
        """The configuration or waypoint with its arms moved as little as keeps the grasps, and the tilts with room."""
        structure, z = self._system.structure, self.with_grasps(z)
        for limit in self._tilt_limits * _NEWTON_STEPS:
            pose, jacobian = tool_jacobian(self._system, self._data, z, FramePair(limit.tool))
            excess = float(tilts(pose, limit.axis, limit.up)) - _PROJECTED_SHARE * limit.most
            if excess > 0.1 * limit.most:
                turn = pin.skew(pose[:3, :3] @ limit.axis) @ limit.up
                slopes = turn @ jacobian[3:] / max(np.linalg.norm(turn), 1e-9)
                step = slopes * self._mobility
                z = z + min(excess, _LONGEST_STEP) * step / (step @ slopes + _DAMPING)
                z = self.with_grasps(np.clip(z, structure.lower, structure.upper))
            elif len(self._tilt_limits) == 1:
                break
        return z

    def with_grasps(self, z: Array) -> Array:
        """The configuration or waypoint with its arms moved as little as puts two hands back on their object."""
        structure = self._system.structure
        for frames, wanted in ((grasp.frames, grasp.placement) for grasp in self.grasps):
            weights = self._mobility * np.where(structure.arms[frames.tool], 1.0, _FIRST_HAND_SHARE)
            for _ in range(_GRASP_STEPS):
                pose, jacobian = tool_jacobian(self._system, self._data, z, frames)
                error = np.r_[(pose - wanted)[:3, 3], pin.log3(pose[:3, :3] @ wanted[:3, :3].T)]
                if np.abs(error).max() < _GRASP_REACHED:
                    break
                slope = error @ jacobian
                usable = (
                    jacobian
                    * weights
                    * ~(((z <= structure.lower) & (slope > 0)) | ((z >= structure.upper) & (slope < 0)))
                )
                step = np.linalg.solve(usable @ usable.T + _GRASP_DAMPING * np.eye(6), error) @ usable * weights
                step *= min(1.0, _LONGEST_STEP / (np.abs(step).max() + 1e-12))
                z = np.where(step != 0, np.clip(z - step, structure.lower, structure.upper), z)
        return z
