"""First guesses: goal poses, a way to them, and a smooth timing."""

from __future__ import annotations

import math

import numpy as np

from ...errors import Array
from ...robot import loads
from ...robot.rig import Rig
from ..job import Job
from ..trajectory import Trajectory, grid_times, share_intervals
from . import roadmap
from .inverse_kinematics import GoalPoses

_FINE_STEP, _MOST_STEPS = 0.002, 2000
"""Metres of the roadmap's metric between the poses that are searched for a blockage, and the most of them."""


class Guesses:
    """Seeded, so that one task always gives one plan. `strength` asks for poses that the present motors can hold."""

    def __init__(self, job: Job, strength: bool = True) -> None:
        self._job = job
        self._generator = np.random.default_rng(0)
        self._poses = [GoalPoses(job, number, self._generator, strength) for number in range(len(job.legs))]

    def ways(self, varied: bool, around: bool) -> list[Array]:
        """Waypoints for each leg: direct, or `around` whatever is in the way where a way is found."""
        job, ways, pose = self._job, [], self._job.start
        for leg, poses in zip(job.legs, self._poses, strict=True):
            ends = poses.find(pose, 4 if around else 1, varied)
            way = roadmap.find_way(leg.scene, pose, ends, self._generator) if around else None
            ways.append(roadmap.steer(job.structure, pose, ends[0]) if way is None else way)
            pose = ways[-1][-1]
        return ways

    def blockage(self) -> tuple[str, str] | None:
        """The first pair that would meet on the direct way."""
        for leg, way in zip(self._job.legs, self.ways(False, False), strict=True):
            count = min(math.ceil(roadmap.length(self._job.structure, way) / _FINE_STEP), _MOST_STEPS)
            poses = roadmap.along(self._job.structure, way, np.linspace(0, 1, count + 1))
            if (pair := leg.scene.contact(poses)) is not None:
                return leg.scene.names(pair)
        return None

    def timed(self, ways: list[Array], intervals: int) -> Trajectory:
        """Each leg takes the time in which it just keeps within the speed and input limits."""
        job = self._job
        needed = [
            self._needed_time(leg.rig, self._moving([way], np.ones(1), np.array([16])))
            for leg, way in zip(job.legs, ways, strict=True)
        ]
        durations = np.array(needed)
        return self._moving(ways, durations, share_intervals(durations, intervals))

    def _moving(self, ways: list[Array], durations: Array, counts: np.ndarray) -> Trajectory:
        job, poses = self._job, [ways[0][:1]]
        for way, count in zip(ways, counts, strict=True):
            s = np.arange(1, count + 1) / count
            poses.append(roadmap.along(job.structure, way, s * s * (3 - 2 * s)))
        (t, legs), z = grid_times(durations, counts), np.concatenate(poses)
        v = np.gradient(z, t, axis=0)
        v[np.r_[0, np.cumsum(counts)]] = 0.0
        a = np.diff(v, axis=0) / np.diff(t)[:, None]
        u = loads.required_inputs(job.rig, (z[1:] + z[:-1]) / 2, (v[1:] + v[:-1]) / 2, a)
        return Trajectory(t, z, v, a[:, None], u, legs)

    def _needed_time(self, rig: Rig, unit: Trajectory) -> float:
        """From the motion done in one second: speeds fall with the time taken, and inertial forces with its square."""
        z, rest = (unit.z[1:] + unit.z[:-1]) / 2, np.zeros_like(unit.u)
        mechanics, limits = rig.mechanics, rig.model.effortLimit[rig.structure.independent]
        static = mechanics.forces(z, rest, rest)
        inertial = np.abs(mechanics.forces(z, (unit.v[1:] + unit.v[:-1]) / 2, unit.a[:, 0]) - static)
        share = np.quantile(inertial / np.maximum(limits - np.abs(static), 0.2 * limits), 0.8, axis=0).max()
        share = max(share, np.quantile(np.abs(unit.a[:, 0]) / rig.acceleration_limits, 0.8, axis=0).max())
        return float(max(0.3, np.sqrt(share), loads.speed_use(rig, unit.v).max()))
