"""Collision constraints as signed distances from spheres that cover the robot to primitive solids.

They are coarser than separating planes, but valid in any configuration. That suits zero-order-hold costs, whose optimum
lies far from the initial path, often with the arm folded against the body. Planes follow it only a short distance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ....errors import Array
from ....nlp.kernel import Kernel
from ....robot.collision.collision_objects import CollisionObject
from ....robot.collision.scene import Scene
from ....robot.collision.signed_distance import enclosing_solids, signed_distance
from ....robot.collision.sphere_fitting import body_spheres
from ....robot.proximity.validity_checker import ValidityChecker
from ...query import Query
from ...trajectory import Trajectory
from ...verification.continuous_collision import Contact
from ..friction_continuation import Phase
from ..stage_kernels import StageKernels
from .collision_constraints import MAX_PROXIMAL_WEIGHT, CollisionConstraints, CollisionUpdate

_BUFFER, _END_SLACK = 0.008, 0.002
"""Metres that the solver keeps beyond each margin; and metres by which spheres may come closer than at the leg's ends.
"""
_NEAREST, _ROWS_AT_ONCE = 3, 10
"""The most constraints that one update adds at one instant: for one pair of a body and an object, and in all."""
_FIRST_REACH, _REGRID_REACH = 0.3, 0.08
_REACH = {Phase.COARSE: 0.15, Phase.BETWEEN: 0.1, Phase.FINAL: 0.1}
"""Slack (m) below which a sphere gets a constraint: on the initial guess, on a new grid, and on a solution by phase."""
_ACCEPTED_OVERLAP = {Phase.COARSE: 0.015, Phase.BETWEEN: 0.004}
"""Sphere penetration (m) below which a solution is accepted, by phase. On the final grid, verification decides."""
_FINAL_SAMPLES, _CHECK_SAMPLES = 80, 30
"""The fewest instants in a leg: for constraints on the final grid, and for a collision check of the true shapes."""
_MOST_EXTRA, _LEAST_EXTRA = 0.03, 0.004
"""Metres. A contact in verification widens its pair's clearance by its depth, up to the first, plus the second."""
_TAPER, _TAPER_END = 8.0, 1.02
"""Ramp of that extra clearance: up over a leg's first eighth, and nearly to zero over its last, as the ends cannot
move.
"""
_DEEP, _RANK_STEP = 0.05, 0.03
"""Metres, for ranking constraints. Penetrations beyond the first rank equally, and each further sphere of a pair ranks
lower by the second. A deep pair then leaves constraints for the others.
"""
_SPHERES_EXCESS = 0.1
"""The most metres by which a part's spheres protrude from its bounding box."""
_NODES = {False: 20, True: 36}
"""Intervals for each goal of a coarse grid that has collision constraints, by whether the query is `rough`."""
_ESCAPE, _TOO_DEEP = 0.025, 0.15
"""Penetrations (m). Beyond the first, a solution has escaped its constraints. Beyond the second, the solver might leave
the obstacle on the wrong side, and so restarts from its initial guess.
"""
_FREE_ESCAPES, _ESCAPE_WEIGHT, _WEIGHT_GROWTH = 2, 5.0, 4.0
"""The escapes that are allowed without a proximal term; its weight after one more; and its factor for each further one.
"""

Key = tuple[int, str]
"""A robot body's index, and the name of the object that it must keep clear of."""


@dataclass(frozen=True, eq=False)
class LegSpheres:
    """The sphere collision constraints of one leg.

    Attributes:
        ends: the leg's first and last configuration, which are collision-free even where the spheres overlap.
        constrained: the pairs that the solver keeps apart, each with its extra clearance in metres.
        rows: the constraints, laid out as in `LegConstraints`.
        overlap: the deepest violation (m) of a sphere's clearance at the last update, whether it had a constraint or
            not.
        safe_gaps: for a self-collision pair, a gap (m) between its spheres at which the true shapes were seen to be
            apart.
    """

    space: ValidityChecker
    ends: Array
    constrained: Mapping[Key, float]
    rows: Array = field(default_factory=lambda: np.zeros((0, 0)))
    overlap: float = 0.0
    safe_gaps: Mapping[tuple[int, CollisionObject], float] = field(default_factory=dict)

    @classmethod
    def begin(cls, space: ValidityChecker, guess: Trajectory, leg: int, obstacles: bool) -> LegSpheres:
        """The leg's initial constraints: against obstacles near the guess if `obstacles` is set, and otherwise none."""
        constrained = {(a.body, b.name): 0.0 for a, b in space.scene.pairs if obstacles and b.kind == "obstacle"}
        return cls(space, _ends(guess, leg), constrained)._with_constraints(guess, leg, Phase.COARSE, _FIRST_REACH)

    @property
    def binding(self) -> bool:
        """Whether any pair is constrained."""
        return bool(self.constrained)

    def update(self, motion: Trajectory, leg: int, phase: Phase) -> tuple[LegSpheres, bool]:
        """A copy with constraints added for this solution, and whether the solution is acceptable in this phase."""
        if phase is Phase.FINAL:
            return replace(self, overlap=0.0), True
        scene, shares = self.space.scene, np.linspace(0, 1 - 1e-9, max(_CHECK_SAMPLES, motion.counts[leg]))
        colliding = {_key(scene, pair) for pair in scene.contacts(motion.sample(motion.times_in(leg, shares))[0])}
        constrained = {**dict.fromkeys(sorted(colliding), 0.0), **self.constrained}
        updated = replace(self, constrained=constrained)._with_constraints(motion, leg, phase, _REACH[phase])
        return updated, len(constrained) == len(self.constrained) and updated.overlap < _ACCEPTED_OVERLAP[phase]

    def corrected(self, motion: Trajectory, leg: int, contacts: Sequence[Contact]) -> LegSpheres:
        """A copy that constrains these contacts' pairs, with more clearance where the spheres missed a contact."""
        # If spheres overlap, constraining those may be enough, without any extra clearance.
        explained = self._with_constraints(motion, leg, Phase.FINAL, 0.0).overlap >= _LEAST_EXTRA
        constrained, safe_gaps, scene = dict(self.constrained), dict(self.safe_gaps), self.space.scene
        deepest = {_key(scene, c.pair): c for c in sorted(contacts, key=lambda c: c.depth)}
        for key, contact in deepest.items():
            if key in constrained and not explained:
                constrained[key] += min(contact.depth, _MOST_EXTRA) + _LEAST_EXTRA
                if (own := (key[0], scene.pairs[contact.pair][1])) in safe_gaps:
                    safe_gaps[own] = (safe_gaps[own] + _BUFFER) / 2
            constrained.setdefault(key, 0.0)
        return replace(self, constrained=constrained, safe_gaps=safe_gaps)._with_constraints(
            motion, leg, Phase.FINAL, _REACH[Phase.FINAL]
        )

    def regridded(self, guess: Trajectory, leg: int, phase: Phase) -> LegSpheres:
        """A copy whose constraints are discarded and generated again on the grid of `guess`."""
        return replace(self, rows=self.rows[:0])._with_constraints(guess, leg, phase, _REGRID_REACH)

    def moved(self, space: ValidityChecker, guess: Trajectory, leg: int) -> LegSpheres:
        """A copy for another scene, with its constraints generated anew along `guess`."""
        return replace(self, space=space, ends=_ends(guess, leg)).regridded(guess, leg, Phase.FINAL)

    def _with_constraints(self, motion: Trajectory, leg: int, phase: Phase, reach: float) -> LegSpheres:
        """A copy with constraints added for the spheres whose slack along `motion` is below `reach` metres.

        They are placed at the grid nodes, and on the final grid also between them if the nodes are few.
        """
        if not self.constrained:
            return self
        fewest = _FINAL_SAMPLES if phase is Phase.FINAL else 1
        count = int(motion.counts[leg]) * math.ceil(fewest / motion.counts[leg])
        shares, bodies = np.arange(1, count + 1) / count, np.eye(len(self.space.structure.joints) + 1)
        poses, safe_gaps = np.r_[motion.sample(motion.times_in(leg, shares))[0], self.ends], dict(self.safe_gaps)
        found, samples, ranks, worst = [], [], [], 0.0
        for (body, other), spheres, solids, gaps, slack in self._slacks(poses, shares, reach, safe_gaps):
            worst, nearest = min(worst, float(slack.min())), np.argsort(slack, axis=1)[:, :_NEAREST]
            sample, rank = np.nonzero(np.take_along_axis(slack, nearest, axis=1) < reach)
            chosen = nearest[sample, rank]
            sphere, target = np.divmod(chosen, len(solids))
            least = (gaps - slack)[sample, chosen] + spheres[sphere, 3]
            picks = np.tile(np.r_[bodies[body], bodies[other.body]], (len(sample), 1))
            found.append(np.column_stack([shares[sample], least.round(9), picks, spheres[sphere, :3], solids[target]]))
            samples.append(sample)
            ranks.append(np.maximum(slack[sample, chosen], -_DEEP) + _RANK_STEP * rank)
        rows = self.rows
        if found:
            sample = np.concatenate(samples)
            order = np.lexsort((np.concatenate(ranks), sample))
            place = np.arange(len(order)) - np.searchsorted(sample[order], sample[order])
            rows = np.concatenate(found)[order[place < _ROWS_AT_ONCE]]
            rows = np.unique(np.r_[self.rows.reshape(-1, rows.shape[1]), rows], axis=0)
        return replace(self, rows=rows, overlap=-worst, safe_gaps=safe_gaps)

    def _slacks(
        self, poses: Array, shares: Array, reach: float, safe_gaps: dict[tuple[int, CollisionObject], float]
    ) -> Iterator[tuple[tuple[int, CollisionObject], Array, Array, Array, Array]]:
        """Yield each constrained pair that comes near, with its spheres, its solids, their gaps and the slacks (m).

        Gaps and slacks have a row for each instant, and a column for each sphere and solid. The last two `poses` are
        the leg's ends, and get no row. Missing entries of `safe_gaps` are filled in.
        """
        scene, groups = self.space.scene, dict[tuple[int, CollisionObject], list[int]]()
        placed = scene.body_placements(poses)
        for index in np.flatnonzero(scene.lower_bounds(placed[:-2]).min(axis=0) < reach + _SPHERES_EXCESS).tolist():
            if _key(scene, index) in self.constrained:
                groups.setdefault((scene.pairs[index][0].body, scene.pairs[index][1]), []).append(index)
        taper = np.minimum(1.0, _TAPER * np.minimum(shares, _TAPER_END - shares))[:, None]
        for (body, other), pairs in groups.items():
            spheres = body_spheres(tuple(scene.pairs[index][0] for index in pairs))
            solids, gaps = _gaps(placed, body, spheres, other)
            # Spheres stand out from the true shapes, so ask no more of them than they show in poses known to be free.
            if other.kind == "self":
                if (body, other) not in safe_gaps:
                    safe_gaps[body, other] = _least_free_gap(scene, pairs, poses, gaps.min(axis=1))
                wanted = min(safe_gaps[body, other], gaps[-2:].min() - _END_SLACK)
            else:
                wanted = np.minimum(other.margin + _BUFFER, gaps[-2:].min(axis=0) - _END_SLACK)
            slack = gaps[:-2] - wanted - self.constrained[body, other.name] * taper
            yield (body, other), spheres, solids, gaps[:-2], slack


@dataclass(frozen=True, eq=False, kw_only=True)
class SphereConstraints(CollisionConstraints[LegSpheres]):
    """The sphere collision constraints of all legs.

    `origin` is the initial guess, and `escapes` counts the solutions that collided in spite of their constraints.
    """

    origin: Trajectory
    escapes: int = 0
    local = False

    def update(self, query: Query, motion: Trajectory, phase: Phase) -> CollisionUpdate:
        """Check a solution for collisions, and return the constraints and the guess for the next solve.

        Constraints lie at the nodes, so a coarse grid is refined once its solution collides.
        """
        counts = query.shared_intervals(motion.durations, _NODES[query.rough] * len(query.task.goals))
        coarse = phase is Phase.COARSE
        nodes = motion.regrid(counts, 1) if coarse and counts.sum() > motion.counts.sum() else motion
        updates = [each.update(nodes, leg, phase) for leg, each in enumerate(self.by_leg)]
        overlap = max(each.overlap for each, _ in updates)
        collisions = replace(self._escaped(overlap > _ESCAPE), by_leg=tuple(each for each, _ in updates))
        if all(free for _, free in updates):
            return CollisionUpdate(collisions, motion, True)
        if coarse and overlap > _TOO_DEEP:
            return CollisionUpdate(
                collisions, self.origin.retimed(motion.durations).regrid(nodes.counts, 1), False, afresh=True
            )
        return CollisionUpdate(collisions, nodes, False)

    def kernel(self, stages: StageKernels, at_node: bool) -> Kernel:
        return stages.distance(at_node)

    def corrected(self, motion: Trajectory, leg: int, contacts: Sequence[Contact]) -> SphereConstraints:
        return CollisionConstraints.corrected(self._escaped(True), motion, leg, contacts)

    def _escaped(self, escaped: bool) -> SphereConstraints:
        """A copy that counts one more escape if `escaped`, with the proximal weight that the count calls for."""
        beyond = self.escapes + escaped - _FREE_ESCAPES
        proximal_weight = (
            min(_ESCAPE_WEIGHT * _WEIGHT_GROWTH ** (beyond - 1), MAX_PROXIMAL_WEIGHT) if beyond > 0 else 0.0
        )
        return replace(self, escapes=self.escapes + escaped, proximal_weight=max(self.proximal_weight, proximal_weight))


def _key(scene: Scene, pair: int) -> Key:
    """The robot body and the other object's name, for one of the scene's collision pairs."""
    return scene.pairs[pair][0].body, scene.pairs[pair][1].name


def _ends(guess: Trajectory, leg: int) -> Array:
    """The configurations at the start and at the end of a leg."""
    return np.asarray(guess.z[np.r_[0, guess.arrivals][leg : leg + 2]])


def _least_free_gap(scene: Scene, pairs: list[int], poses: Array, gaps: Array) -> float:
    """The smallest sphere gap (m) among these configurations at which the shapes are still half of `_BUFFER` apart.

    It is at most `_BUFFER`. The shapes are convex hulls, which are what the spheres cover.
    """
    for row in np.argsort(gaps):
        if gaps[row] >= _BUFFER:
            break
        scene.place(poses[row])
        if all(scene.distance(pair, -np.inf) >= _BUFFER / 2 for pair in pairs):
            return float(gaps[row])
    return _BUFFER


def _gaps(placed: Array, body: int, spheres: Array, other: CollisionObject) -> tuple[Array, Array]:
    """The primitive solids that enclose `other`, and the signed distance (m) from each of a body's spheres to each.

    A solid is a row of its placement and size. The distances have a row for each instant in `placed`.
    """
    relative = np.linalg.inv(placed[:, other.body]) @ placed[:, body]
    centres = spheres[:, :3] @ relative[:, :3, :3].transpose(0, 2, 1) + relative[:, None, :3, 3]
    poses, sizes = enclosing_solids(other)
    local = (centres[:, None] - poses[:, None, :3, 3]) @ poses[:, :3, :3]
    gaps = signed_distance(local.transpose(3, 0, 2, 1), sizes.T)
    return np.c_[poses[:, :3].reshape(-1, 12), sizes], (gaps - spheres[:, 3:]).reshape(len(placed), -1)
