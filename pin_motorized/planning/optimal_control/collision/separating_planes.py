"""Collision constraints as separating planes between the true shapes, taken at collision-free configurations.

`LegPlanes` keeps such a reference configuration at each of a set of instants. After a solve, each is moved towards the
solution for as far as that move is collision-free. So the planes always lie on the side of an obstacle on which the
initial path passed it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ....errors import Array, Indices
from ....nlp.kernel import Kernel
from ....robot.proximity.near_pairs import body_placements, distance_slopes, near_pairs
from ....robot.proximity.validity_checker import ValidityChecker
from ...query import Query
from ...trajectory import Trajectory
from ...verification.continuous_collision import Contact
from ..friction_continuation import Phase
from ..stage_kernels import StageKernels
from .collision_constraints import MAX_PROXIMAL_WEIGHT, CollisionConstraints, CollisionUpdate

_INSTANTS, _INSTANTS_PER_METRE, _MOST_INSTANTS = 64, 6.0, 2000
"""The instants of a leg that have planes at first: the fewest, those for each metre of a long drive, and the most. More
are added where a solution collides between two.
"""
_REACH = 0.08
"""Metres beyond its margin within which a constrained pair gets a plane."""
_PER_INSTANT = 5
"""The most planes that one update adds at one instant, for the nearest pairs."""
_BINDING = 0.002
"""Slack (m) below which a plane counts as active. An active plane is kept for as long as solutions collide, and for one
solve after a collision-free one, so that two contacts cannot alternate.
"""
_STALE = 0.01
"""Metres by which the reference configuration of its instant may violate a plane before that is dropped."""
_WALK_STEP, _CHECK_STEP = 0.04, 0.02
"""Metres of travel between two collision tests: on a move towards a solution, and along a solution."""
_MOST_WALK_STEPS = 500
"""The most collision tests on one such move, which bounds the memory for a solution that is far off."""
_SUBDIVISIONS = 8
"""Subdivisions of the last step before a contact, so that the plane there belongs to the parts that really meet."""
_MOST_CHECKS = 20_000
"""The most collision tests along one leg. Beyond 400 m of travel they thin out, and verification finds the rest.
"""
_SHEAR, _SHEAR_PER_METRE = 2.5, 0.5
"""Metres, per whole leg of time between them, by which a reference configuration may move farther than a blocked one;
or on a long leg, per metre of its length. This keeps the reference path connected.
"""
_FIRST_WEIGHT, _WEIGHT_GROWTH = 1.0, 3.0
"""The first proximal weight, and the factor by which it rises after a colliding solution and falls after a free one."""

PLANE = np.dtype(
    [("share", float), ("bodies", int, 2), ("point", float, 3), ("normal", float, 3), ("least", float), ("update", int)]
)
"""One plane: at `share` of the leg, a `point` of the first body lies at least `least` metres along a `normal` of the
second. Each is in its own body's frame. `update` is the number of the update that generated the plane.
"""


@dataclass(frozen=True, eq=False)
class LegPlanes:
    """The separating planes of one leg, and the collision-free reference path at which they are generated.

    Attributes:
        shares, poses: the instants as fractions of the leg, and the reference configuration at each.
        constrained: for each collision pair, whether it gets planes. The robot's own pairs do once they have collided.
        planes: records of the type `PLANE`.
        binding: whether planes were active in the last collision-free solution.
        updates: how often planes have been generated.
    """

    space: ValidityChecker
    shares: Array
    poses: Array
    constrained: NDArray[np.bool_]
    planes: np.ndarray
    binding: bool = False
    updates: int = 0

    @classmethod
    def begin(
        cls, space: ValidityChecker, poses_at: Callable[[Array], Array], constrained: NDArray[np.bool_]
    ) -> LegPlanes:
        """The initial planes of a leg. `poses_at` gives its collision-free configurations at fractions of its time."""
        poses = poses_at(shares := np.arange(1, _INSTANTS + 1) / _INSTANTS)
        driven = np.linalg.norm(np.diff(poses[:, : space.structure.base_body][:, :2], axis=0), axis=1).sum()
        if (count := min(round(_INSTANTS_PER_METRE * driven), _MOST_INSTANTS)) > _INSTANTS:
            poses = poses_at(shares := np.arange(1, count + 1) / count)
        return cls(space, shares, poses, constrained, np.zeros(0, PLANE))._with_planes()

    @cached_property
    def rows(self) -> Array:
        """The planes as a table, laid out as in `LegConstraints`."""
        planes, bodies = self.planes, np.eye(len(self.space.structure.joints) + 1)
        picks = (bodies[side] for side in planes["bodies"].T)
        return np.column_stack([planes["share"], planes["least"], *picks, planes["point"], planes["normal"]])

    def update(self, motion: Trajectory, leg: int) -> tuple[LegPlanes, bool]:
        """The planes for the next solve, and whether this solution is collision-free at the samples."""
        space, scene = self.space, self.space.scene
        if not len(scene.pairs):
            return self, True
        solved = motion.sample(motion.times_in(leg, self.shares))[0]
        travel = space.travel(np.diff(solved, axis=0)).sum()
        between = np.linspace(0, 1, min(math.ceil(travel / _CHECK_STEP), _MOST_CHECKS) + 2)
        passed = motion.sample(motion.times_in(leg, between))[0]
        hit, kept = space.blocked(passed), self.planes[self._slacks(solved) < _BINDING]
        if not hit.any():
            updated = replace(self, poses=solved, planes=kept[kept["update"] == self.updates], binding=len(kept) > 0)
            return updated._with_planes(), True
        (poses, blocked), added = self._moved_towards(solved), list[int]()
        if blocked:
            updated = replace(self, poses=self._spaced_like(solved, poses, passed[0]), planes=kept)
            updated = replace(updated, planes=kept[updated._slacks(updated.poses) > -_STALE])
        else:
            # The solution collides only between two instants, and so not deeply. The middle of that collision gives
            # the direction out. For exact meshes, which have no normal in contact, its free neighbours do.
            updated, gaps = replace(self, poses=poses, planes=kept), np.searchsorted(self.shares, between)
            for gap in np.unique(gaps[hit]):
                inside = np.flatnonzero(hit & (gaps == gap))
                blocked.append(passed[inside[len(inside) // 2]])
                added += [max(inside[0] - 1, 1), max(inside[len(inside) // 2], 1), min(inside[-1] + 1, len(hit) - 1)]
        return updated._with_instants(between[added], passed[added], space.violating_pairs(np.array(blocked))), False

    def _spaced_like(self, solved: Array, poses: Array, start: Array) -> Array:
        """Resample the path `poses` so that its points divide its length as those of `solved` divide theirs.

        Otherwise the reference path would tear where some of its configurations were blocked.
        """
        chains = [np.r_[start[None], each] for each in (solved, poses)]
        wanted, marks = (np.r_[0, np.cumsum(self.space.travel(np.diff(each, axis=0)) + 1e-9)] for each in chains)
        return np.array([np.interp(wanted[1:] / wanted[-1], marks / marks[-1], column) for column in chains[1].T]).T

    def corrected(self, motion: Trajectory, leg: int, contacts: Sequence[Contact]) -> LegPlanes:
        """A copy with an instant added at each contact's time, and with the contacts' pairs constrained."""
        times, pairs = np.array([c.time for c in contacts]), np.array([c.pair for c in contacts])
        shares = 1 - (motion.t[motion.arrivals[leg]] - times) / motion.durations[leg]
        return self._with_instants(np.clip(shares, 1e-6, 1), motion.sample(times)[0], pairs)

    def regridded(self, guess: Trajectory, leg: int, phase: Phase) -> LegPlanes:
        """These planes unchanged, since their instants do not depend on the time grid."""
        return self

    def moved(self, space: ValidityChecker, guess: Trajectory, leg: int) -> LegPlanes:
        """New planes for another scene, with `guess` as the reference path. Pairs stay constrained by their names."""
        known = {self.space.scene.names(pair) for pair in np.flatnonzero(self.constrained).tolist()}
        constrained = np.array([space.scene.names(pair) in known for pair in range(len(space.scene.pairs))], dtype=bool)
        constrained |= space.scene.with_obstacle & constrained.any()
        return LegPlanes.begin(space, lambda shares: guess.sample(guess.times_in(leg, shares))[0], constrained)

    def _with_instants(self, shares: Array, poses: Array, pairs: Indices) -> LegPlanes:
        """A copy with these instants and configurations added, these pairs constrained, and new planes generated.

        If one of the pairs is with an obstacle, all pairs with obstacles are constrained.
        """
        constrained, obstacles = self.constrained.copy(), self.space.scene.with_obstacle
        constrained[pairs] = True
        constrained |= obstacles & obstacles[pairs].any()
        shares, order = np.unique(np.r_[self.shares, shares], return_index=True)
        return replace(
            self, shares=shares, poses=np.r_[self.poses, poses][order], constrained=constrained
        )._with_planes()

    def _moved_towards(self, solved: Array) -> tuple[Array, list[Array]]:
        """Move each reference configuration towards the solution's, for as far as that is collision-free.

        Returns the new configurations, and the first colliding one of each move that was blocked.
        """
        space, moves = self.space, solved - self.poses
        wanted = space.travel(moves) + 1e-12
        counts = np.minimum(np.ceil(wanted / _WALK_STEP), _MOST_WALK_STEPS).astype(int)
        # The resampled reference path cuts corners a little, so it may itself just collide.
        skipped = (counts > 1) & space.blocked(self.poses)
        steps = moves / counts[:, None]
        free = skipped + space.free_steps(self.poses + skipped[:, None] * steps, steps, counts - skipped)
        hit = np.flatnonzero(free < counts)
        lasts, steps = self.poses[hit] + free[hit, None] * steps[hit], steps[hit] / _SUBDIVISIONS
        nearer = space.free_steps(lasts, steps, np.full(len(hit), _SUBDIVISIONS - 1))
        reached = wanted[hit] * (free[hit] + nearer / _SUBDIVISIONS) / counts[hit]
        shear = max(_SHEAR, _SHEAR_PER_METRE * space.travel(np.diff(solved, axis=0)).sum())
        limits = reached + shear * np.abs(self.shares[:, None] - self.shares[hit])
        allowed = np.minimum(wanted, limits.min(axis=1, initial=np.inf))
        blocked = list((lasts + (nearer[:, None] + 1) * steps)[reached <= allowed[hit]])
        shares = (allowed / wanted)[:, None]
        return np.where(shares < 1, self.poses + shares * (solved - self.poses), solved), blocked

    def _slacks(self, solved: Array) -> Array:
        """The slack (m) of each plane, given a configuration for each instant; negative where it is violated."""
        return self._in_world(solved)[0]

    def linearised(self, poses: Array) -> tuple[Array, Array]:
        """Each plane's slack (m) and its gradient in z, given a configuration for each instant."""
        slacks, placed, points, normals = self._in_world(poses)
        return slacks, distance_slopes(
            self.space.structure, placed, self.instants, self.planes["bodies"], points, normals
        )

    @cached_property
    def instants(self) -> Indices:
        """For each plane, the index of its instant."""
        return np.searchsorted(self.shares, self.planes["share"])

    def _in_world(self, poses: Array) -> tuple[Array, Array, Array, Array]:
        """The planes' slacks, the bodies' placements at each instant, and the planes' points and normals."""
        planes, placed = self.planes, body_placements(self.space.scene, poses)
        first, second = placed[self.instants, planes["bodies"].T]
        points = np.einsum("nij,nj->ni", first[:, :3, :3], planes["point"]) + first[:, :3, 3]
        normals = np.einsum("nij,nj->ni", second[:, :3, :3], planes["normal"])
        return np.einsum("ni,ni->n", points - second[:, :3, 3], normals) - planes["least"], placed, points, normals

    def _with_planes(self) -> LegPlanes:
        """A copy with planes added for the nearest constrained pairs at each reference configuration."""
        scene = self.space.scene
        pairs = scene.essential[self.constrained[scene.essential]]
        if not len(pairs):
            return self
        hits, wanted = near_pairs(scene, self.poses, pairs, _REACH), scene.margins + self.space.padding
        spares = hits["distance"] - wanted[hits["pair"]]
        for row in np.flatnonzero(self.space.hollow[hits["pair"]] & (spares < _BINDING)):
            spares[row] = self._measure_exactly(hits[row]) - wanted[hits["pair"][row]]
        order = np.lexsort((spares, hits["pose"]))
        rank = np.arange(len(order)) - np.searchsorted(hits["pose"], hits["pose"])
        order = order[(rank < _PER_INSTANT) & np.isfinite(spares[order])]
        hits, planes, volumes = hits[order], np.zeros(len(order), PLANE), scene.bounding_volumes
        planes["share"], planes["update"] = self.shares[hits["pose"]], self.updates + 1
        planes["bodies"] = volumes.bodies[volumes.sides[hits["pair"]]]
        first, second = body_placements(scene, self.poses)[hits["pose"], planes["bodies"].T]
        planes["point"] = np.einsum("ni,nij->nj", hits["point"] - first[:, :3, 3], first[:, :3, :3])
        planes["normal"] = np.einsum("ni,nij->nj", hits["normal"], second[:, :3, :3])
        planes["least"] = np.einsum("ni,ni->n", hits["normal"], hits["point"] - second[:, :3, 3]) - spares[order]
        return replace(self, planes=np.concatenate([self.planes, planes]), updates=self.updates + 1)

    def _measure_exactly(self, hit: np.void) -> float:
        """Give a hit the witness of its pair's exact shapes, in place. Return its distance (m), or infinity for a hit
        that gets no plane.
        """
        scene, pair = self.space.scene, int(hit["pair"])
        scene.place(self.poses[hit["pose"]])
        if not scene.within(pair, scene.margins[pair] + self.space.padding[pair] + _REACH):
            return math.inf
        if (exact := scene.witness(pair, exact=True))[0] > 0:
            hit["distance"], hit["point"], hit["normal"] = exact
        # Meshes in contact have no normal, and their hulls' would be wrong.
        return math.inf if hit["distance"] < -_STALE else float(hit["distance"])


class PlaneConstraints(CollisionConstraints[LegPlanes]):
    """The separating planes of all legs, with a proximal term that grows while solutions collide."""

    local = True

    def update(self, query: Query, motion: Trajectory, phase: Phase) -> CollisionUpdate:
        updated, free = self.checked(motion)
        return CollisionUpdate(updated, motion, free)

    def checked(self, motion: Trajectory) -> tuple[PlaneConstraints, bool]:
        """The planes and the proximal weight for the next solve, and whether this solution is collision-free."""
        results = [each.update(motion, leg) for leg, each in enumerate(self.by_leg)]
        free, proximal_weight = all(free for _, free in results), self.proximal_weight
        if free:
            proximal_weight = proximal_weight / _WEIGHT_GROWTH if proximal_weight > _FIRST_WEIGHT else 0.0
        elif self.has_rows:
            proximal_weight = min(max(_WEIGHT_GROWTH * proximal_weight, _FIRST_WEIGHT), MAX_PROXIMAL_WEIGHT)
        return PlaneConstraints(tuple(each for each, _ in results), proximal_weight), free

    def kernel(self, stages: StageKernels, at_node: bool) -> Kernel:
        return stages.plane

    def centres(self, guess: Trajectory) -> Array:
        """The collision-free reference path, interpolated at the grid nodes of `guess`."""
        centres = guess.z.copy()
        for leg, each in enumerate(self.by_leg):
            nodes, times = np.flatnonzero(guess.legs == leg) + 1, guess.times_in(leg, each.shares)
            centres[nodes] = np.array([np.interp(guess.t[nodes], times, column) for column in each.poses.T]).T
        return centres
