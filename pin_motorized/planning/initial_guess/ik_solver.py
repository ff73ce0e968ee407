"""Local inverse kinematics: from a configuration to a nearby one that meets a goal."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pinocchio as pin
from numpy.typing import NDArray

from ...errors import Array, Indices
from ...robot.collision.scene import Scene
from ...robot.proximity.near_pairs import margin_violations
from ...robot.structure import actuation
from ...robot.structure.tools import FramePair
from ...robot.tool_kinematics import tool_jacobian, tool_pose
from ..legs import Leg, ToolTarget
from .configuration_space import joint_mobility

IK_TOLERANCE = 1e-6
"""The residual (m) below which a configuration meets its goal."""
_WANTED_CLEARANCE = 0.03
"""The clearance (m) from obstacles that a goal configuration should have, if it can."""
_PUSHES, _LONGEST_PUSH, _TOO_DEEP = 8, 0.3, 0.12
"""For moving a configuration away from collisions: the most steps, the largest step (rad), and the penetration (m) at
which it gives up.
"""
_PUSHES_WITH_LOADS, _SHORTEST_PUSH, _LEAST_CLEARANCE = 25, 0.01, 0.01
"""Where loads are relieved too: the most steps, the smallest (rad), and the clearance (m) that will then do."""
_JUMP = 0.25
"""The joint change (rad) between two positions along a tool's path that means a flip to another branch."""
_LEAST_DAMPING = 1e-13
"""The lowest damping. With less, the step would be singular for an arm with fewer joints than its goal has equations.
"""
_STEPS, _FIRST_DAMPING, _MOST_DAMPING, _DAMPING_DOWN, _DAMPING_UP = 60, 0.05, 1e3, 2.0, 6.0
"""Levenberg-Marquardt: the most iterations, the initial damping, the damping at which it gives up, its divisor after an
accepted step, and its factor after a rejected one.
"""
_TURN_LEVER = 0.3
"""Metres of residual for each radian of orientation error: about a forearm, so that both errors weigh alike."""
_INSIDE_SHARE, _INSIDE = 0.02, 0.05
"""The distance kept from the joint limits on request: this fraction of the range, but at most so many rad or m."""
_PROGRESS, _OVERSHOOT, _NEARLY_SINGULAR = 0.95, 1.2, 1e-3
"""For a step away from collisions: the fraction of the squared shortfall that it may leave; the factor by which it
overshoots, since distances are not linear; and the threshold below which a direction counts as singular.
"""
_TRACKING_STEPS, _TRACKING_SHARE = 3, 0.7
"""Gauss-Newton steps in `track_goal`, and the fraction of each null-space step that is taken, as it ignores curvature.
"""


@dataclass(frozen=True, eq=False)
class IkSolver:
    """Damped least-squares inverse kinematics for the tools' positions and orientations, within their tolerances.

    Attributes:
        targets: where the tools must be, followed by the leg's `grasps`.
        free: which coordinates may move.
        rolling: the base may not move sideways to its wheels.
    """

    leg: Leg
    targets: Sequence[ToolTarget]
    free: NDArray[np.bool_]
    data: pin.Data = field(repr=False)
    rolling: bool = False

    def residual(self, z: Array) -> tuple[Array, Array]:
        """The tools' errors (m) beyond half the tolerances, and their Jacobian in the free coordinates."""
        system, errors, rows = self.leg.system, [np.zeros(0)], [np.zeros((0, len(z)))]
        for target in self.targets:
            tool, jacobian = tool_jacobian(system, self.data, z, target.frames)
            if self.rolling:
                sideways = np.array([actuation.axle_velocity(system.structure, z, unit)[1] for unit in np.eye(3)])
                jacobian[:, :3] -= np.outer(jacobian[:, :3] @ sideways, sideways) / (sideways @ sideways)
            if target.position is not None:
                errors.append(_beyond(tool[:3, 3] - target.position, target.tolerance / 2))
                rows.append(jacobian[:3])
            for axis, direction in target.alignments:
                pointing = tool[:3, :3] @ axis
                errors.append(_TURN_LEVER * _beyond(pointing - direction, target.angle_tolerance / 2))
                rows.append(-_TURN_LEVER * pin.skew(pointing) @ jacobian[3:])
        return np.concatenate(errors), np.concatenate(rows) * self.free

    def run(self, z: Array, inside: bool = False) -> tuple[Array, float]:
        """Solve by Levenberg-Marquardt from `z`, and return the configuration and the norm of its residual (m).

        It stays within the joint limits, and with `inside` a little away from them.
        """
        structure, weights = self.leg.system.structure, joint_mobility(self.leg.system)
        room = np.minimum(_INSIDE_SHARE * (structure.upper - structure.lower), _INSIDE) * inside
        lower, upper = structure.lower + room, structure.upper - room
        z = np.where(self.free, np.clip(z, lower, upper), z)
        error, jacobian = self.residual(z)
        miss, damping = math.sqrt(error @ error), _FIRST_DAMPING
        for _ in range(_STEPS):
            if miss < IK_TOLERANCE / 10 or damping > _MOST_DAMPING:
                break
            slope = error @ jacobian
            at_limit = ((z <= lower) & (slope > 0)) | ((z >= upper) & (slope < 0))
            usable = jacobian * weights * ~at_limit
            shift = max(damping * min(miss + 1e-6, 1.0), _LEAST_DAMPING)
            step = np.linalg.solve(usable @ usable.T + shift * np.eye(len(error)), error) @ usable
            trial = np.where(self.free, np.clip(z - step * weights, lower, upper), z)
            trial_error, trial_jacobian = self.residual(trial)
            trial_miss = math.sqrt(trial_error @ trial_error)
            if trial_miss < miss * (1 - 1e-6):
                z, error, jacobian, miss, damping = (
                    trial,
                    trial_error,
                    trial_jacobian,
                    trial_miss,
                    damping / _DAMPING_DOWN,
                )
            else:
                damping *= _DAMPING_UP
        return z, miss

    def track_goal(self, z: Array, start: Array, start_shift: Array) -> Array:
        """Predict the configuration for a goal that has moved a little, from `z`, which met the old goal.

        The result keeps the null-space offset that `z` had from the solution nearest to `start`, which has itself moved
        by `start_shift`. It meets the goal only approximately.
        """
        weights, anchor = joint_mobility(self.leg.system) * self.free, None
        for _ in range(_TRACKING_STEPS):
            error, jacobian = self.residual(z)
            usable = jacobian * weights
            square = usable @ usable.T + _NEARLY_SINGULAR**2 * np.eye(len(error))
            inverse = np.linalg.solve(square, usable * weights).T
            if anchor is None:
                anchor = z - inverse @ (jacobian @ (z - start)) + start_shift * self.free
            null_space = anchor - z - inverse @ (jacobian @ (anchor - z))
            z = z - inverse @ error + _TRACKING_SHARE * null_space
        return z

    def pushed_clear(
        self, scene: Scene, pairs: Indices, z: Array, more: Callable[[Array], tuple[Array, Array]] | None = None
    ) -> tuple[Array, bool]:
        """Move `z` away from nearby collision pairs within the goal's null space, so that it still meets the goal.

        `more` gives further shortfalls to remove, as `margin_violations` does.
        Returns the best configuration found, and whether it still lacks clearance.
        """
        best, least, movable = z, math.inf, self.free * joint_mobility(self.leg.system)
        step = np.zeros_like(z)
        for _ in range(_PUSHES_WITH_LOADS if more else _PUSHES):
            shortfalls, slopes = margin_violations(scene, z, pairs, _LEAST_CLEARANCE if more else _WANTED_CLEARANCE)
            if shortfalls.max(initial=0) > _TOO_DEEP + _WANTED_CLEARANCE:
                break
            if more:
                shortfalls, slopes = map(np.concatenate, zip((shortfalls, slopes), more(z), strict=True))
            squared_shortfall = float(np.square(shortfalls).sum())
            if squared_shortfall <= _PROGRESS * least or (more and squared_shortfall < least):
                best, least = z, squared_shortfall
                if squared_shortfall < IK_TOLERANCE or not self.free.any():
                    break
                jacobian = self.residual(z)[1] * movable
                projector = np.eye(len(z)) - np.linalg.pinv(jacobian, _NEARLY_SINGULAR) @ jacobian
                null_space = np.diag(movable) @ projector * self.free
                slopes = slopes @ null_space
                square = slopes.T @ slopes + _NEARLY_SINGULAR * np.eye(len(z))
                step = null_space @ np.linalg.solve(square, _OVERSHOOT * shortfalls @ slopes)
                step *= min(1.0, _LONGEST_PUSH / (np.abs(step).max() + 1e-12))
            elif more and np.abs(step).max() > _SHORTEST_PUSH:  # loads pull against each other, so a step may overshoot
                step /= 2
            else:
                break
            z, miss = self.run(best + step)
            if miss > IK_TOLERANCE:
                break
        return best, least >= IK_TOLERANCE

    def traces(self, start: Array, positions: Mapping[FramePair, Array]) -> Iterator[Array]:
        """Yield paths that take each tool through its positions: with the base at rest, and then moving."""
        base = self.leg.system.structure.base_body
        solvers = [replace(self, free=self.free & (np.arange(len(start)) >= base))]
        solvers += [replace(self, rolling=self.leg.system.drive == "differential")] if base else []
        for own in solvers:
            if (poses := own.trace(start, positions)) is not None:
                yield poses

    def trace(self, start: Array, positions: Mapping[FramePair, Array]) -> Array | None:
        """Configurations from `start`, with the guided tools at each of their positions in turn; None if that fails.

        Orientations, other tools and the joints that the goal prescribes go evenly to their values, the joints as
        nearly as the positions allow. A hand that shares an object with a guided one only follows it.
        """
        grasps, count = [grasp.frames for grasp in self.leg.grasps], max(map(len, positions.values()))
        guided = {frames.tool for frames in positions}
        followers = {tool for pair in grasps if guided & set(pair.tools) for tool in pair.tools} - guided
        own = self.targets[: len(self.targets) - len(grasps)]
        targets = [*(each for each in own if each.frames.tool not in followers), *self.leg.grasps]
        firsts = [tool_pose(self.leg.system, start, each.frames) for each in targets]
        poses, fixed = [start], self.leg.fixed_near(start)
        for number in range(1, count):
            share, here = number / (count - 1), {frames: its[number] for frames, its in positions.items()}
            pairs = zip(targets, firsts, strict=True)
            step = replace(
                self, targets=[_on_the_way(each, first, share, here.get(each.frames)) for each, first in pairs]
            )
            z, miss = step.run(np.where(np.isnan(fixed), poses[-1], start + share * (fixed - start)))
            if miss > IK_TOLERANCE and share < 1:
                z, miss = replace(step, free=self.free | ~np.isnan(fixed)).run(z)
            if miss > IK_TOLERANCE or np.abs(z - poses[-1]).max() > _JUMP:
                return None
            poses.append(z)
        return np.array(poses)


def _on_the_way(target: ToolTarget, first: Array, share: float, position: Array | None) -> ToolTarget:
    """The target at this fraction of the shortest way to it from the 4×4 placement `first`, or at this `position`."""
    rotation, alignments = first[:3, :3], target.alignments
    if len(alignments) == 3:
        turn = pin.log3(np.array([direction for _, direction in alignments]).T @ rotation.T)
    elif alignments:
        turn = pin.log3(pin.Quaternion.FromTwoVectors(rotation @ alignments[0][0], alignments[0][1]).matrix())
    if position is None and target.position is not None:
        position = first[:3, 3] + share * (target.position - first[:3, 3])
    turned = [(axis, pin.exp3(share * turn) @ rotation @ axis) for axis, _ in alignments]
    return replace(target, position=position, alignments=turned)


def _beyond(error: Array, tolerance: float) -> Array:
    """An error vector shortened by `tolerance`, and zero if it is within that."""
    return error * max(0.0, 1 - tolerance / max(math.sqrt(error @ error), 1e-12)) if tolerance else error
