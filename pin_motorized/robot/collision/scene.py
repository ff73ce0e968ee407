"""Collision and distance queries between a robot's shapes, the floor and obstacles, by coal."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import coal
import numpy as np
import pinocchio as pin

from ...errors import Array, Indices
from ..mounted_inertias import payload_shape
from ..settings import Payload
from ..structure.kinematic_tree import Structure
from ..urdf import meshes
from . import containment
from .allowed_collisions import RULES, TOUCHING, Pair, at_their_joint, listed, permanent_contacts
from .collision_objects import CollisionObject, robot_objects
from .separation import nearest_in_scan
from .signed_distance import signed_distance, solid

_SCAN_REACH = 0.3
"""Metres beyond its margin up to which `lower_bounds` looks into a scan. A larger bound would spare no more work."""


class BoundingVolumes(NamedTuple):
    """For each part: its body, its bounding box's 4×4 placement on that body and half sides, and the radius of its
    bounding sphere. `sides` has the indices of each pair's two parts.
    """

    bodies: Indices
    frames: Array
    halves: Array
    radii: Array
    sides: Indices


class Scene:
    """The collision objects of a robot and its surroundings, the pairs to check, and distance queries on them.

    Queries on one pair refer to the configuration that `place` set last.

    Attributes:
        parts: the collision objects.
        pairs: the pairs to check. The first of each is the robot's part that is farther down the kinematic tree.
        margins: the distance, in metres, that each pair must keep.
        with_obstacle: for each pair, whether its second part is an obstacle.
        origin: the scene of the robot alone, from which this one was selected.
    """

    def __init__(self, structure: Structure, payloads: Sequence[Payload], ignored: Sequence[Sequence[str]]) -> None:
        self.structure = structure
        self.notes: list[str] = []
        self.origin = self
        self._model = structure.build_model(structure.moments, frames=False)
        self.parts = robot_objects(structure, list(map(payload_shape, payloads)), self.notes)
        skipped = {frozenset(pair) for pair in ignored}
        pairs = [pair for pair in itertools.permutations(self.parts, 2) if self._can_meet(pair)]
        if names := listed((a, b) for a, b in pairs if frozenset((a.name, b.name)) in skipped):
            self.notes.append(f"As you asked, these are not checked against each other: {names}.")
        if names := listed((a, b) for a, b in itertools.product(self.parts, repeat=2) if self._drives_on((a, b))):
            self.notes.append(f"The first of these drive on the others, and are not checked against them: {names}.")
        self._drop_permanent_contacts([(a, b) for a, b in pairs if frozenset((a.name, b.name)) not in skipped])

    def _drives_on(self, pair: Pair) -> bool:
        """Whether the pair is a part of the mobile base and a low platform that it drives on."""
        a, b = pair
        return 0 < a.body == self.structure.base_body and b.kind == "obstacle" and b.is_deck

    def _can_meet(self, pair: Pair) -> bool:
        """Whether an ordered pair is a candidate for checking: its first part can move against its second."""
        a, b = pair
        if b.kind == "obstacle":
            return a.body > 0 and not self._drives_on(pair)
        return a.body > max(b.body, self.structure.base_body) and (b.kind == "floor" or a.kind == b.kind == "self")

    @staticmethod
    @lru_cache(maxsize=16)
    def of(structure: Structure, payloads: tuple[Payload, ...], ignored: tuple[Sequence[str], ...]) -> Scene:
        """The cached scene of this robot and its payloads, without the `ignored` pairs of link names."""
        return Scene(structure, payloads, ignored)

    def _set_pairs(self, pairs: list[Pair]) -> None:
        """Make these the scene's pairs, and rebuild the margins and the Pinocchio geometry model for them."""
        self.pairs, self._data = pairs, self._model.createData()
        for derived in ("levers", "bounding_volumes", "essential"):
            self.__dict__.pop(derived, None)
        self.margins = np.array([b.margin for _, b in pairs])
        self.with_obstacle = np.array([b.kind == "obstacle" for _, b in pairs], dtype=bool)
        self._with_scan = np.array([b.tree is not None for _, b in pairs], dtype=bool)
        self._geometry = pin.GeometryModel()
        self._index = {
            part: self._geometry.addGeometryObject(
                pin.GeometryObject(str(i), part.body, pin.SE3(part.pose), part.convex)
            )
            for i, part in enumerate(self.parts)
        }
        # One at a time, Pinocchio would search the list for each new pair.
        self._geometry.collisionPairs.extend([pin.CollisionPair(self._index[a], self._index[b]) for a, b in pairs])
        self._results = pin.GeometryData(self._geometry)

    def _drop_permanent_contacts(self, pairs: list[Pair]) -> None:
        """Set the scene's pairs to these, without the ones that are in permanent contact by design.

        With meshes the choice takes long, so it is cached on disk under all that it depends on.
        """
        structure, number = self.structure, {part: index for index, part in enumerate(self.parts)}

        def choose() -> dict[str, Array]:
            self._set_pairs(pairs)
            return permanent_contacts(structure, pairs, self.place, self.within)

        if any(part.shape.kind == "mesh" for part in self.parts):
            arrays = [structure.neutral, structure.lower, structure.upper, structure.coupling, structure.offset]
            arrays += [np.r_[j.placement.ravel(), j.axis, j.parent, j.prismatic] for j in structure.joints]
            arrays += [part.pose for part in self.parts] + [np.array([number[part] for pair in pairs for part in pair])]
            shapes = [(part.name, part.kind, part.body, meshes.shape_key(part.shape)) for part in self.parts]
            digits = b"".join(array.tobytes() for array in arrays).hex()
            found = meshes.disk_cached(f"permanent {RULES} {shapes} {digits}", choose)
        else:
            found = choose()
        permanent = set(found["permanent"].tolist())
        self._touching_at_neutral = {(pairs[i][0].shape, pairs[i][1].shape) for i in found["touching_at_neutral"]}
        dropped = [pairs[index] for index in sorted(permanent)]
        if names := listed(pair for pair in dropped if not at_their_joint(structure, pair)):
            self.notes.append(
                f"These touch in most poses, or nearly do at a joint, and are not checked against each other: {names}."
            )
        self._set_pairs([pair for index, pair in enumerate(pairs) if index not in permanent])

    def with_pairs(
        self, margins: Mapping[Pair, float], notes: Sequence[str], parts: Sequence[CollisionObject]
    ) -> Scene:
        """A copy that checks these pairs, each with its margin in metres, and that has these notes and parts added."""
        scene = copy.copy(self)
        scene.notes = [*self.notes, *notes]
        scene.parts = list(dict.fromkeys([*self.parts, *parts, *(part for pair in margins for part in pair)]))
        scene._set_pairs(list(margins))
        scene.margins = np.array(list(margins.values()))
        return scene

    def with_margins(self, margins: Array, notes: Sequence[str]) -> Scene:
        """A shallow copy with these margins, in metres for each pair, and with these notes added."""
        _ = self.levers, self.bounding_volumes, self.essential  # so that all copies share them
        scene = copy.copy(self)
        scene.margins, scene.notes = margins, [*self.notes, *notes]
        return scene

    @cached_property
    def essential(self) -> Indices:
        """Indices of the pairs that are not redundant.

        A pair is redundant if the scene also checks the pair of the primitives that contain its parts.
        """
        enclosing_primitives = {part: self.origin.enclosing_primitives.get(part, part) for part in self.parts}
        checked = set(self.pairs)
        outer_pairs = [(enclosing_primitives[a], enclosing_primitives[b]) for a, b in self.pairs]
        implied = [outer != pair and outer in checked for pair, outer in zip(self.pairs, outer_pairs, strict=True)]
        return np.flatnonzero(np.logical_not(implied))

    @cached_property
    def enclosing_primitives(self) -> dict[CollisionObject, CollisionObject]:
        """Map each robot part that lies inside a larger primitive of the same body to the largest such primitive."""
        found = {}
        sizes = {part: float(np.ptp(part.points, axis=0).prod()) for part in self.parts if part.kind == "self"}
        for primitive in sorted((part for part in sizes if part.shape.kind != "mesh"), key=sizes.__getitem__):
            for part in (part for part in sizes if part.body == primitive.body and sizes[part] < sizes[primitive]):
                local = (part.corners - primitive.pose[:3, 3]) @ primitive.pose[:3, :3]
                if signed_distance(local.T, solid(primitive.shape)).max() <= 0:
                    found[part] = primitive
        return found

    def names(self, index: int) -> tuple[str, str]:
        """The names of the two links or obstacles of the pair at `index`."""
        return self.pairs[index][0].name, self.pairs[index][1].name

    def place(self, z: Array) -> None:
        """Move all collision objects to the configuration `z`, for the queries that follow."""
        pin.updateGeometryPlacements(self._model, self._data, self._geometry, self._results, self.structure.expand(z))

    def distance(self, index: int, enough: float) -> float:
        """The distance, in metres, between a pair's exact shapes; zero or negative if they collide.

        A result of `enough` or more may be only a lower bound, from convex hulls.
        """
        if self.pairs[index][1].tree:
            return self._to_scan(index, enough, exact=True)[0]
        bound, shapes = self._measure(index, enough)
        if not shapes:
            return bound
        distance = float(coal.distance(*shapes, coal.DistanceRequest(), coal.DistanceResult()))
        return -distance if distance > 0 >= bound and self._nested(index) else distance

    def witness(self, index: int, exact: bool = False) -> tuple[float, Array, Array]:
        """A pair's distance, the witness point on its first part, and the unit normal from the second towards it.

        They are in the world frame, and those of the convex hulls, which may overlap. With `exact` they are those of
        the exact shapes, which must be apart.
        """
        if self.pairs[index][1].tree:
            return self._to_scan(index, np.inf, exact)
        result = pin.computeDistance(self._geometry, self._results, index)
        if exact and (shapes := self._measure(index, np.inf)[1]):
            result = coal.DistanceResult()
            coal.distance(*shapes, coal.DistanceRequest(), result)
            separation = result.getNearestPoint1() - result.getNearestPoint2()
            return (
                result.min_distance,
                result.getNearestPoint1().copy(),
                separation / max(np.linalg.norm(separation), 1e-12),
            )
        return result.min_distance, result.getNearestPoint1().copy(), -result.normal

    def hull_distances(self, indices: Sequence[int]) -> list[float]:
        """The signed distances, in metres, between the convex hulls of the pairs at these indices."""
        return [
            self._to_scan(index, np.inf, exact=False)[0]
            if self.pairs[index][1].tree
            else pin.computeDistance(self._geometry, self._results, index).min_distance
            for index in indices
        ]

    def _to_scan(self, index: int, enough: float, exact: bool) -> tuple[float, Array, Array]:
        """`nearest_in_scan` for a pair with a scan: from its part's convex hull, or its `exact` shape."""
        part, scan = self.pairs[index]
        encloses = partial(containment.encloses, part) if exact and part.shape.kind == "mesh" else None
        return nearest_in_scan(part, self._results.oMg[self._index[part]].homogeneous, scan, enough, encloses)

    def within(self, index: int, gap: float) -> bool:
        """Whether a pair's exact shapes are at most `gap` metres apart. For meshes it is quicker than `distance`."""
        if self.pairs[index][1].tree:
            return self.distance(index, np.nextafter(gap, np.inf)) <= gap
        bound, shapes = self._measure(index, np.nextafter(gap, np.inf))
        if not shapes:
            return bound <= gap
        return self.meet(index, gap) or (bound <= 0 and self._nested(index))

    def meet(self, index: int, gap: float) -> bool:
        """Whether a pair's exact surfaces are at most `gap` metres apart. One part may still be inside the other."""
        if self.pairs[index][1].kind == "floor" or self.pairs[index][1].tree:
            return self.within(index, gap)
        request = coal.CollisionRequest()
        request.security_margin, request.enable_contact = gap, False
        return bool(coal.collide(*self._exact_shapes(index), request, coal.CollisionResult()))

    def _measure(self, index: int, enough: float) -> tuple[float, list[Any]]:
        """A pair's hull distance, and its `_exact_shapes`.

        That list is empty if the hulls are `enough` metres apart, or their distance is already exact.
        """
        bound, pair = float(pin.computeDistance(self._geometry, self._results, index).min_distance), self.pairs[index]
        if bound >= enough or "mesh" not in (pair[0].shape.kind, pair[1].shape.kind) or pair[1].kind == "floor":
            return bound, []
        return bound, self._exact_shapes(index)

    def _exact_shapes(self, index: int) -> list[Any]:
        """coal's arguments for an exact query on a pair: each part's geometry and placement."""
        shapes = []
        for part in self.pairs[index]:
            pose = self._results.oMg[self._index[part]]
            shapes += [part.exact, coal.Transform3s(pose.rotation, pose.translation)]
        return shapes

    def _nested(self, index: int) -> bool:
        """Whether a component of one part lies inside the other's mesh, for a pair whose surfaces do not meet."""
        for outer, inner in itertools.permutations(self.pairs[index]):
            if outer.shape.kind == "mesh":
                pose = self._results.oMg[self._index[outer]].actInv(self._results.oMg[self._index[inner]]).homogeneous
                points = containment.probe_points(inner.shape) @ pose[:3, :3].T + pose[:3, 3]
                boxed = ((outer.points.min(axis=0) < points) & (points < outer.points.max(axis=0))).all(axis=1)
                if any(containment.encloses(outer, point) for point in points[boxed]):
                    return True
        return False

    def body_placements(self, poses: Array) -> Array:
        """Forward kinematics: each body's placement in the world, with shape (poses, bodies, 4, 4)."""
        placed = np.empty((len(poses), self._model.njoints, 4, 4))
        bodies = list(self._data.oMi)  # views, which each call of forwardKinematics updates
        for out, q in zip(placed, self.structure.expand(poses), strict=True):
            pin.forwardKinematics(self._model, self._data, q)
            out[:] = [body.homogeneous for body in bodies]
        return placed

    @cached_property
    def bounding_volumes(self) -> BoundingVolumes:
        """The box and the sphere around each part, and which parts each pair has."""
        frames, halves, radii = (np.array([part.bounds[column] for part in self.parts]) for column in range(3))
        sides = np.array([self._index[part] for pair in self.pairs for part in pair], dtype=int).reshape(-1, 2)
        return BoundingVolumes(np.array([part.body for part in self.parts], dtype=int), frames, halves, radii, sides)

    def lower_bounds(self, placed: Array, pairs: Indices | slice = slice(None)) -> Array:
        """Cheap lower bounds on each pair's distance minus its margin, in metres, with a row for each pose.

        They use the first part's bounding sphere and the second's bounding box, or its tree. `placed` is from
        `body_placements`.
        """
        bodies, frames, halves, radii, sides = self.bounding_volumes
        world, (first, second) = placed[:, bodies] @ frames, sides[pairs].T
        centres = world[:, :, :3, 3]
        # Each sphere's centre in each box's frame, since one product is quicker than picking out a frame for each pair.
        (spheres, sphere), (boxes, box) = (np.unique(side, return_inverse=True) for side in (first, second))
        axes = world[:, boxes, :3, :3].transpose(0, 3, 1, 2)
        local = axes.reshape(len(placed), 3 * len(boxes), 3) @ centres[:, spheres].transpose(0, 2, 1)
        local = local.reshape(*axes.shape[:3], len(spheres)) - (axes * centres[:, None, boxes]).sum(axis=-1)[..., None]
        outside = np.maximum(np.abs(local, out=local) - halves[boxes].T[..., None], 0.0, out=local)
        distances = np.sqrt(np.square(outside, out=outside).sum(axis=1)[:, box, sphere])
        taken = radii[first] + self.margins[pairs]
        for index in set(second[self._with_scan[pairs]].tolist()):
            scan, own = self.parts[index], second == index
            assert scan.tree is not None
            points = ((centres[:, first[own]] - scan.pose[:3, 3]) @ scan.pose[:3, :3]).reshape(-1, 3)
            far = np.maximum(distances[:, own], taken[own] + _SCAN_REACH)
            distances[:, own] = scan.tree.lower_bounds(points, far.ravel()).reshape(far.shape)
        return np.asarray(distances - taken)

    def close_pairs(self, poses: Array, gaps: Array | float) -> Iterator[int]:
        """Yield, pose by pose, the indices of the `essential` pairs whose hulls are within their margin plus `gaps`.

        The scene is placed at that pose when each is yielded.
        """
        if self.pairs:
            limits = self.margins + gaps
            near = self.lower_bounds(self.body_placements(poses), self.essential) <= np.max(gaps)
            for row in np.flatnonzero(near.any(axis=1)):
                self.place(poses[row])
                close = self.essential[near[row]].tolist()
                yield from itertools.compress(close, self.hull_distances(close) <= limits[close])

    def contacts(self, poses: Array, gap: float = 0.0) -> Iterator[int]:
        """Yield, pose by pose, the indices of the pairs whose exact shapes are within their margin plus `gap` metres.

        Only obstacles get the whole `gap`. Other pairs get at most `TOUCHING`, or none if they touch in the neutral
        pose.
        """
        for index in self.close_pairs(poses, gap):
            pair = self.pairs[index]
            own_gap = 0.0 if (pair[0].shape, pair[1].shape) in self._touching_at_neutral else min(gap, TOUCHING)
            if self.within(index, self.margins[index] + (gap if pair[1].kind == "obstacle" else own_gap)):
                yield index

    def contact(self, poses: Array, gap: float = 0.0) -> int | None:
        """The index of the first pair that `contacts` finds in one pose or several; None if all are collision-free."""
        return next(self.contacts(np.atleast_2d(poses), gap), None)

    @cached_property
    def levers(self) -> Array:
        """Upper bounds on the change in each pair's distance for a unit of each joint's motion, in m/rad or m/m."""
        structure = self.structure
        bodies, _, _, _, sides = self.bounding_volumes
        fixed, carried = np.zeros((2, len(structure.joints) + 1, len(structure.joints)))
        for own, lengths, shares in zip(itertools.count(), fixed, carried):
            length = 0.0
            for body in structure.ancestors(own):
                joint = structure.joints[body - 1]
                lengths[body - 1], shares[body - 1] = (1.0, 0.0) if joint.prismatic else (length, 1.0)
                travel = min(max(abs(joint.lower), abs(joint.upper)), 100.0) if joint.prismatic else 0.0
                length += float(np.linalg.norm(joint.placement[:3, 3])) + travel
        reach = fixed[bodies] + carried[bodies] * np.array([part.reach for part in self.parts]).reshape(-1, 1)
        first, second = reach[sides.T]
        # Joints that carry both parts do not move them apart, and the base keeps every height.
        levers = (first + second) * ((first > 0) != (second > 0))
        levers[[b.kind == "floor" for _, b in self.pairs], : structure.base_body] = 0.0
        return np.asarray(levers)
