"""A start as it was measured: how far it may be outside the limits, and what its first leg is allowed for that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import Array
from ...robot import joint_loads
from ...robot.collision.pair_margins import forgiving
from ...robot.collision.scene import Scene
from ...robot.inertia import GRAVITY
from ...robot.robot_system import RobotSystem
from ...robot.structure import actuation
from ...robot.structure.joints import FORGIVEN_TRAVEL, ROUNDING
from ...robot.structure.tools import FramePair
from ...robot.tool_kinematics import tilts, tool_motion, tool_pose
from ...robot.wheel_loads import wheel_speeds
from ..custom_terms import PathConstraint, Upright, applies_to_goal
from ..task import Task, tool_speed_limits

FORGIVEN_SPEED = 0.05
"""The share by which a start may be faster than a speed limit."""
FORGIVEN_SLIP = 0.02
"""The m/s at which a start may slip sideways, or pass the limit on reversing. The plan begins without that."""
FORGIVEN_TILT = 0.05
"""The radians by which a start may pass the tilt that `Upright` allows."""
_UNNOTICED_SLIP = 1e-3
"""The m/s of slip that a plan may have anyway, and that is left in its start."""
_BRAKING_TIME = 0.2
"""Seconds for which a start that moves the wrong way may go on doing so."""
_ROOM = 1e-4
"""The share, or the radians, by which an allowance is wider than the start needs, so that the solver has an interior.
"""
_TIPPING_SHARE = 0.5
"""The share of its tipping margin that such a start keeps. Drawing the arm in first pushes the robot outwards."""


def start_velocity(system: RobotSystem, task: Task, z: Array) -> tuple[Array, list[str]]:
    """The velocity with which a plan begins, and notes on what was taken out of the task's for the wheels."""
    structure, limits, notes = system.structure, system.speed_limits, []
    v = system.values(task.start_velocity, np.zeros(len(z)))
    v = np.where(np.abs(v) <= limits + ROUNDING, np.clip(v, -limits, limits), v)
    if not structure.mobile:
        return v, []
    (forwards, slip), heading = actuation.axle_velocity(structure, z, v), z[2] + structure.chassis.heading
    ahead, left = np.array([[math.cos(heading), math.sin(heading)], [-math.sin(heading), math.cos(heading)]])
    if system.drive == "differential" and _UNNOTICED_SLIP < abs(slip) <= FORGIVEN_SLIP:
        v[:2] -= slip * left
        notes.append(f"Warning: the start slips sideways at {abs(slip):.3g} m/s. The plan begins without that slip.")
    if ROUNDING < (excess := -forwards - structure.reverse_limit) <= FORGIVEN_SLIP:
        v[:2] += excess * ahead
        notes.append(f"Warning: the start reverses {excess:.3g} m/s too fast. The plan begins at max_reverse_speed.")
    return np.where(np.abs(v) < 1e-12, 0.0, v), notes


class Allowance:
    """The limits of the leg in which a robot recovers from its start, each as wide as the start needs.

    A start that is out by more than is forgiven gets no allowance, and so is refused later.

    Attributes:
        findings: a phrase with its figure for each limit that the start is outside of; empty for most starts.
        lower, upper: the position limits.
        speed_factors: for each actuator, the factor on its speed limit.
        tool_speeds: each tool's speed limit in m/s.
        tipping_margin: in metres.
        scene: the collision scene, with lower margins.
    """

    def __init__(
        self, system: RobotSystem, task: Task, state: tuple[Array, Array], ranges: tuple[Array, Array], scene: Scene
    ) -> None:
        self._system, (self._z, self._v) = system, state
        self.findings: list[str] = []
        self.lower, self.upper = self._ranges(*ranges)
        self.speed_factors = self._speed_factors()
        self.tool_speeds = [self._tool_speed(*each) for each in enumerate(tool_speed_limits(system, task))]
        self.tipping_margin, self.scene = self._tipping_margin(task), self._scene(scene)
        self._tilts = self._excess_tilts(task.constraints)

    def _ranges(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        z, joints = self._z, self._system.structure.driven
        for joint, position, excess in zip(joints, z, np.maximum(lower - z, z - upper), strict=True):
            if excess > 0:
                soft = " soft" if joint.hard[0] <= position <= joint.hard[1] else ""
                self.findings.append(f'"{joint.name}" is {excess:.2g} {joint.unit} past its{soft} limit')
        forgiven = np.array([FORGIVEN_TRAVEL[joint.prismatic] for joint in joints])
        ahead = z + np.clip(_BRAKING_TIME * self._v, -forgiven, forgiven)
        return np.where(z < lower, np.minimum(z, ahead), lower), np.where(z > upper, np.maximum(z, ahead), upper)

    def _speed_factors(self) -> Array:
        system, z, v = self._system, self._z[None], self._v[None]
        shares = joint_loads.speed_use(system, v)[0]
        if system.wheel_names:
            limits = [joint.velocity for joint in system.structure.wheel_joints]
            shares = np.r_[shares, np.abs(wheel_speeds(system, z, v)[0]) / limits]
        forgiven = (shares > 1 + 1e-6) & (shares <= 1 + FORGIVEN_SPEED)
        for index in np.flatnonzero(forgiven):
            is_base = system.structure.mobile and index < 2
            name = "the base" if is_base else f'"{system.actuator_names[index]}"'
            self.findings += [] if is_base and index else [f"{name} is {100 * (shares[index] - 1):.2g} % too fast"]
        return np.where(forgiven, shares + _ROOM, 1.0)

    def _tool_speed(self, tool: int, limit: float) -> float:
        if limit == math.inf or not self._v.any():
            return limit
        share = np.linalg.norm(tool_motion(self._system, self._z[None], self._v[None], FramePair(tool))[1]) / limit
        if not 1 < share <= 1 + FORGIVEN_SPEED:
            return limit
        self.findings.append(f"the tool is {100 * (share - 1):.2g} % too fast")
        return float(limit * (share + _ROOM))

    def _tipping_margin(self, task: Task) -> float:
        if task.avoid_tipping and len(self._system.structure.chassis.footprint):
            margin = self._system.dynamics.resting_margin(self._z)
            if 0 < margin < task.tipping_margin:
                self.findings.append(f"the tipping margin is {margin:.2g} m of {task.tipping_margin:g}")
                return _TIPPING_SHARE * margin
        return task.tipping_margin

    def _scene(self, scene: Scene) -> Scene:
        distances = {pair: scene.distance(pair, math.inf) for pair in scene.contacts(self._z[None])}
        if not distances:
            return scene
        pair = min(distances, key=distances.__getitem__)
        (a, b), distance = scene.names(pair), max(distances[pair], 0.0)
        self.findings.append(f'"{a}" is {distance:.2g} m from "{b}", whose margin is {scene.margins[pair]:g} m')
        return forgiving(scene, self._z + np.outer(np.linspace(0, _BRAKING_TIME, 5 if self._v.any() else 1), self._v))

    def _excess_tilts(self, constraints: Sequence[PathConstraint]) -> dict[int, float]:
        """The start's tilt in radians, by the index of each `Upright` that it breaks by no more than is forgiven."""
        found = {}
        for index, limit in enumerate(constraints):
            if isinstance(limit, Upright) and applies_to_goal(limit, 0):
                pose = tool_pose(self._system, self._z, self._system.structure.frame_pair(limit.tool))
                tilt = float(tilts(pose, np.array(limit.axis), -self._system.gravity / GRAVITY))
                if 1e-7 < tilt - limit.max_tilt <= FORGIVEN_TILT:
                    self.findings.append(f"the tool tilts by {tilt:.3g} rad, of {limit.max_tilt:g} allowed")
                    found[index] = tilt
        return found

    def widened(self, index: int, constraint: PathConstraint) -> PathConstraint | None:
        """What holds on the first leg in place of the task's constraint with this index; None if that holds itself."""
        if index not in self._tilts or not isinstance(constraint, Upright):
            return None
        return replace(constraint, max_tilt=self._tilts[index] + _ROOM)
