"""Piecewise linear paths in configuration space: their metric, steering function and interpolation."""

from __future__ import annotations

import math

import numpy as np

from ...errors import Array
from ...robot.robot_system import RobotSystem
from ...robot.structure.kinematic_tree import Structure

_SLOW_SPEED = 0.5
"""Speed limit (m/s or rad/s) below which a joint counts as slow, since it would set the duration of the whole motion.
"""
_LEAST_DRIVE = 1e-3
"""Distance (m) below which a differential drive does not turn to face where it is going."""
_RAMPS, _PEAK_SPEED = 5.0, 1.5
"""About the metres in which a guess speeds up and brakes, together; and the slope in the middle of the `smoothstep`."""


def metric(structure: Structure) -> Array:
    """For each coordinate, roughly the metres that the robot moves for one unit (rad or m) of it."""
    weights = np.array([1.0 if joint.prismatic else 0.25 for joint in structure.driven])
    weights[2 : structure.base_body] = 0.4
    return weights


def joint_mobility(system: RobotSystem) -> Array:
    """For each coordinate, a weight for how readily it is moved: 1, or less for a slow joint such as a lift."""
    shares = np.clip(system.speed_limits / _SLOW_SPEED, 0.02, 1.0)
    shares[: system.structure.base_body] = 1.0
    return np.asarray(shares)


def smoothstep(shares: Array) -> Array:
    """The fraction of its path that a guess has covered at these fractions s of its time: the smoothstep 3s² - 2s³."""
    return shares * shares * (3 - 2 * shares)


class StateSpace:
    """The space in which paths are planned. A path is an array with a row for each waypoint.

    A waypoint is a configuration, but with the midpoint of a differential drive's axle in place of the base's x and y.
    Turning on the spot and driving ahead are then both straight lines. Where reversing is limited (`one_way`), a path
    cannot be followed backwards.
    """

    def __init__(self, system: RobotSystem) -> None:
        self.structure, self.pace = system.structure, 1 / joint_mobility(system)
        self._squared_pace = self.pace**2
        self.nonholonomic = system.drive == "differential"
        self.one_way = system.structure.reverse_limit < math.inf
        self._axle = complex(*system.structure.chassis.axle) if self.nonholonomic else 0j

    def _shifted(self, points: Array, sign: float) -> Array:
        """Move the base's x and y from its origin to the axle's midpoint (`sign` 1), or back (-1)."""
        if not self._axle:
            return points
        shift, shifted = sign * self._axle * np.exp(1j * points[..., 2]), points.copy()
        shifted[..., :2] += np.stack([shift.real, shift.imag], axis=-1)
        return shifted

    def waypoints(self, poses: Array) -> Array:
        """Convert configurations to waypoints."""
        return self._shifted(poses, 1.0)

    def poses(self, waypoints: Array) -> Array:
        """Convert waypoints to configurations."""
        return self._shifted(waypoints, -1.0)

    def ahead(self, waypoint: Array) -> Array:
        """The unit vector in the world's xy plane along which a differential drive can roll at this waypoint."""
        bearing = waypoint[2] + self.structure.chassis.heading
        return np.array([math.cos(bearing), math.sin(bearing)])

    def steer(self, start: Array, end: Array) -> Array:
        """The direct path between two waypoints, without regard to collisions.

        It is a straight line, except that a differential drive turns, drives and turns again while the arm moves. So
        does any base that may not reverse that far.
        """
        distance = math.hypot(*(end[:2] - start[:2])) if self.nonholonomic or self.one_way else 0.0
        if distance < 1e-9:
            return np.array([start, end])
        middle = (start[2] + end[2]) / 2
        bearing = math.atan2(end[1] - start[1], end[0] - start[0]) - self.structure.chassis.heading
        forwards = distance > _LEAST_DRIVE and self._is_too_far_to_reverse(distance)
        ahead = abs(math.remainder(bearing - middle, math.tau)) + abs(end[2] - start[2]) / 2 <= math.pi / 2
        if not self.nonholonomic and (ahead or not forwards):
            return np.array([start, end])
        # Where it may reverse, it drives forwards or backwards, whichever turns less.
        yaw = middle + math.remainder(bearing - middle, math.tau if forwards else math.pi)
        yaw = yaw if distance > _LEAST_DRIVE else middle
        lengths = np.cumsum([0.0, abs(yaw - start[2]), distance, abs(end[2] - yaw)])
        path = start + np.outer(lengths / lengths[-1], end - start)
        path[1, :3], path[2, :3], path[3] = (*start[:2], yaw), (*end[:2], yaw), end
        return np.asarray(path[[True, lengths[1] > 1e-9, lengths[3] - lengths[2] > 1e-9, True]])

    def _is_too_far_to_reverse(self, distance: float) -> bool:
        """Whether reversing over this distance in metres would take longer than two half turns and driving ahead."""
        if not self.one_way:
            return False
        slide, _, turn = self.structure.joints[:3]
        return distance > self.structure.reverse_limit * (distance / slide.velocity + math.tau / turn.velocity)

    def marks(self, path: Array) -> Array:
        """The fraction of the path's length that lies before each waypoint."""
        lengths = np.zeros(len(path))
        np.cumsum(self._edge_lengths(path) + 1e-9, out=lengths[1:])
        return lengths / lengths[-1]

    def along(self, path: Array, shares: Array) -> Array:
        """The points at these fractions of the path's length, by linear interpolation."""
        places = np.interp(shares, self.marks(path), np.arange(len(path)))
        edges = places.astype(int)
        return np.asarray(
            path[edges] + (places - edges)[:, None] * (path.take(edges + 1, 0, mode="clip") - path[edges])
        )

    def in_time(self, path: Array, shares: Array) -> Array:
        """The points that a guess has reached at these fractions of its time, from rest to rest.

        It follows the `smoothstep`. A long drive with corners cruises between that curve's halves, as its optimum will.
        """
        ramps = min(_RAMPS / (self.driven(path) + 1e-9), 1.0) if len(path) > 4 else 1.0
        cruised = np.clip(shares - ramps / 2, 0.0, 1 - ramps)
        covered = ramps * smoothstep((shares - cruised) / ramps) + _PEAK_SPEED * cruised
        return self.along(path, covered / (ramps + _PEAK_SPEED * (1 - ramps)))

    def driven(self, path: Array) -> float:
        """The metres that the base drives along a path, plus the radians that it turns."""
        steps = np.diff(path[:, : self.structure.base_body], axis=0)
        return float(np.linalg.norm(steps[:, :2], axis=1).sum() + np.abs(steps[:, 2:]).sum())

    def length(self, path: Array) -> float:
        """The path's Euclidean length, in radians and metres, with slow joints weighted more."""
        return float(self._edge_lengths(path).sum())

    def _edge_lengths(self, path: Array) -> Array:
        return np.asarray(np.sqrt(np.square(path[1:] - path[:-1]) @ self._squared_pace))

    def distance(self, start: Array, end: Array) -> float:
        """The length of the direct path between two configurations."""
        return self.length(self.steer(*self.waypoints(np.array([start, end]))))
