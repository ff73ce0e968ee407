"""Constraints that join the problem only once a solution is seen to need them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import Array
from ...robot.collision.parts import Part
from ...robot.collision.scene import Scene
from ...robot.collision.solids import enclose, signed_distance
from ...robot.collision.spheres import cover_of
from ..job import Job
from ..trajectory import Trajectory
from .phase import Phase

BUFFER = 0.008
"""Metres that the solver keeps beyond each margin, for what happens between its samples."""
_NEAREST = 3
_FREE_ESCAPES = 2
_ROWS_AT_ONCE = 10
"""The most rows that one look adds for one instant."""

Key = tuple[int, str]
"""A body of the robot, and the name of what it must keep clear of."""


class Distances(NamedTuple):
    """Rows for the solver: each one's share of the duration, least distance, and `pair` for the distance kernel."""

    when: Array
    least: Array
    pair: Array


class _View:
    """One leg of one trajectory at its samples, and then at the leg's two ends. Each distance is worked out once."""

    def __init__(self, scene: Scene, poses: Array) -> None:
        self.scene, self.poses, self._placed = scene, poses, scene.body_placements(poses)
        self.closest = scene.lower_bounds(self._placed[:-2]).min(axis=0)
        self._gaps: dict[tuple[int, ...], tuple[Array, Array, Array]] = {}

    def gaps(self, pairs: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """For pairs of one body and one part: the body's spheres, the part's solids, and their distances."""
        if pairs not in self._gaps:
            own, other = self.scene.pairs[pairs[0]]
            spheres = cover_of(tuple(self.scene.pairs[index][0] for index in pairs))
            self._gaps[pairs] = spheres, *_gaps(self._placed, own.body, spheres, other)
        return self._gaps[pairs]


class Guards:
    """Attributes:
    tipping: the back-off from the tipping margin, or None while tipping is left out.
    backoffs: the same for each path constraint.
    heat: the same for the windings, as a share of the loss that they can shed.
    heat_bounds: lower bounds than that for single motors, over the cycle and in waits, where their peaks ask for it.
    escapes: how often a solution has slipped past the spheres that were constrained.
    watched: extra clearance for each pair that the solver keeps apart.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self.tipping: float | None = None
        self.backoffs = [0.0 for _ in job.task.constraints]
        self.heat = 1e-3
        self.heat_bounds: dict[str, tuple[float, float]] = {}
        self.escapes = 0
        self.watched: dict[Key, float] = {}
        self._enough: dict[tuple[int, Part], float] = {}
        self._ends: Array | None = None
        self._seen: list[tuple[Trajectory, float]] = []
        self._known: tuple[object, dict[tuple[Trajectory, float], list[Array]]] = None, {}
        self._views: dict[Trajectory, dict[tuple[int, int], _View]] = {}

    def inherit(self, other: Guards, trajectory: Trajectory) -> None:
        """Begin with what a like task needed, which `trajectory` solved."""
        self.tipping, self.watched, self.heat = (
            other.tipping if self._job.tipping else None,
            dict(other.watched),
            other.heat,
        )
        self.heat_bounds = dict(other.heat_bounds)
        if len(other.backoffs) == len(self.backoffs):
            self.backoffs = list(other.backoffs)
        self.escapes = other.escapes
        self._seen, self._enough = other._seen[-3:], dict(other._enough)
        self.set_ends(trajectory)

    def anchor(self, phase: Phase) -> float:
        """Weight, relative to the cost, of a pull towards the last trajectory.

        Only spheres near that trajectory are constrained, so on finer grids a light pull keeps the solver
        there. One that keeps finding a way past them is `held` ever closer, at some cost in optimality.
        """
        if not self.held:
            return 5.0 if self.watched and phase is not Phase.COARSE else 0.0
        return min(5.0 * 4.0 ** (self.escapes - _FREE_ESCAPES - 1), 200.0)

    @property
    def held(self) -> bool:
        return self.escapes > _FREE_ESCAPES

    def watch(self, leg: int, pair: int, depth: float) -> None:
        """Keep a pair apart, or farther apart than before."""
        a, b = self._job.legs[leg].scene.pairs[pair]
        key = a.body, b.name
        if (a.body, b) in self._enough:
            self._enough[a.body, b] = (self._enough[a.body, b] + BUFFER) / 2
        self.watched[key] = self.watched[key] + min(depth, 0.03) + 0.004 if key in self.watched else 0.0

    def watch_obstacles(self) -> None:
        for leg in self._job.legs:
            self.watched |= {
                (a.body, b.name): 0.0
                for a, b in leg.scene.pairs
                if b.kind == "obstacle" and (a.body, b.name) not in self.watched
            }

    def look_around(self, trajectory: Trajectory, reach: float, afresh: bool = False) -> None:
        """From now on, constrain the spheres that come within `reach` of their limit on this trajectory."""
        self._seen = [*([] if afresh else self._seen), (trajectory, reach)]
        self._views = {seen: self._views[seen] for seen, _ in self._seen if seen in self._views}

    def set_ends(self, guess: Trajectory) -> None:
        """The start and the goal poses, which are known to be free even where the spheres say otherwise."""
        self._ends, self._known = guess.z[np.r_[0, guess.arrivals]], (None, {})
        self._views = {}

    def distance_rows(self, grid: Trajectory, phase: Phase) -> Distances | None:
        if not self.watched or not self._seen:
            return None
        state = (
            phase.samples,
            grid.counts.tobytes(),
            np.round(grid.durations / grid.t[-1], 9).tobytes(),
            tuple(self.watched.items()),
        )
        known = self._known[1] if self._known[0] == state else {}
        self._known = state, {s: known[s] if s in known else self._rows(grid, phase, *s)[0] for s in self._seen}
        if not (found := [rows for each in self._known[1].values() for rows in each if len(rows)]):
            return None
        rows = np.concatenate(found)
        if len(self._seen) > 1:
            rows = rows[np.unique(rows @ np.cos(np.arange(rows.shape[1])), return_index=True)[1]]
        return Distances(*np.split(rows, [1, 2], axis=1))

    def worst_overlap(self, trajectory: Trajectory, phase: Phase) -> float:
        """How far the watched spheres are inside their limits."""
        return -float(self._rows(trajectory, phase, trajectory, 0.0)[1]) if self.watched else 0.0

    def _rows(self, grid: Trajectory, phase: Phase, seen: Trajectory, reach: float) -> tuple[list[Array], float]:
        """Each leg's `Distances`, side by side, for the spheres within `reach` of their limit on `seen`; and the
        least slack there.
        """
        assert self._ends is not None
        bodies, views = np.eye(len(self._job.structure.joints) + 1), self._views.setdefault(seen, {})
        rows, worst = [], 0.0
        for number, leg in enumerate(self._job.legs):
            # Samples are fixed shares of the leg, the same for every trajectory on this grid.
            count = int(grid.counts[number]) * math.ceil(phase.samples / grid.counts[number])
            shares = np.arange(1, count + 1) / count
            times = [t.t[t.arrivals[number]] - t.durations[number] * (1 - shares) for t in (seen, grid)]
            if (number, count) not in views:
                views[number, count] = _View(
                    leg.scene, np.r_[seen.sample(times[0])[0], self._ends[number : number + 2]]
                )
            found, samples, ranks = [], [], []
            for (body, other), spheres, solids, gaps, slack in self._slacks(views[number, count], shares, reach):
                worst = min(worst, float(slack.min()))
                nearest = np.argsort(slack, axis=1)[:, :_NEAREST]
                sample, rank = np.nonzero(np.take_along_axis(slack, nearest, axis=1) < reach)
                chosen = nearest[sample, rank]
                sphere, target = np.divmod(chosen, len(solids))
                least = (gaps - slack)[sample, chosen] + spheres[sphere, 3]
                picks = np.tile(np.r_[bodies[body], bodies[other.body]], (len(sample), 1))
                when = times[1][sample] / grid.t[-1]
                found.append(np.column_stack([when, least.round(9), picks, spheres[sphere, :3], solids[target]]))
                samples.append(sample)
                ranks.append(np.maximum(slack[sample, chosen], -0.05) + 0.03 * rank)
            if found:
                sample = np.concatenate(samples)
                order = np.lexsort((np.concatenate(ranks), sample))
                place = np.arange(len(order)) - np.searchsorted(sample[order], sample[order])
                rows.append(np.concatenate(found)[order[place < _ROWS_AT_ONCE]])
        return rows, worst

    def _slacks(
        self, view: _View, shares: Array, reach: float
    ) -> Iterator[tuple[tuple[int, Part], Array, Array, Array, Array]]:
        """For each watched body and part that come near: what the view's `gaps` gives, and each slack."""
        scene = view.scene
        groups: dict[tuple[int, Part], list[int]] = {}
        for index in np.flatnonzero(view.closest < reach + 0.1).tolist():
            a, b = scene.pairs[index]
            if (a.body, b.name) in self.watched:
                groups.setdefault((a.body, b), []).append(index)
        taper = np.minimum(1.0, 8 * np.minimum(shares, 1.02 - shares))[:, None]
        for (body, other), pairs in groups.items():
            spheres, solids, gaps = view.gaps(tuple(pairs))
            # Spheres stand out from the true shapes, so ask no more of them than they show in poses known to be free.
            if other.kind == "self":
                if (body, other) not in self._enough:
                    self._enough[body, other] = _least_free_gap(scene, pairs, view.poses, gaps.min(axis=1))
                wanted = min(self._enough[body, other], gaps[-2:].min() - 0.002)
            else:
                wanted = np.minimum(other.margin + BUFFER, gaps[-2:].min(axis=0) - 0.002)
            yield (body, other), spheres, solids, gaps[:-2], gaps[:-2] - wanted - self.watched[body, other.name] * taper


def _least_free_gap(scene: Scene, pairs: list[int], poses: Array, gaps: Array) -> float:
    """The smallest of the spheres' gaps at which the true shapes are still a buffer apart.

    It goes by convex hulls, as the spheres do.
    """
    for row in np.argsort(gaps):
        if gaps[row] >= BUFFER:
            break
        scene.place(poses[row])
        if all(scene.distance(pair, -np.inf) >= BUFFER / 2 for pair in pairs):
            return float(gaps[row])
    return BUFFER


def _gaps(placed: Array, body: int, spheres: Array, other: Part) -> tuple[Array, Array]:
    """The solids that stand for `other` (rows of pose and size), and each sphere's distance to each, at each
    instant.
    """
    relative = np.linalg.inv(placed[:, other.body]) @ placed[:, body]
    centres = spheres[:, :3] @ relative[:, :3, :3].transpose(0, 2, 1) + relative[:, None, :3, 3]
    poses, sizes = enclose(other)
    local = (centres[:, None] - poses[:, None, :3, 3]) @ poses[:, :3, :3]
    gaps = signed_distance(local.transpose(3, 0, 2, 1), sizes.T)
    return np.c_[poses[:, :3].reshape(-1, 12), sizes], (gaps - spheres[:, 3:]).reshape(len(placed), -1)
