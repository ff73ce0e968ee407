"""Distances between a robot's true collision shapes, the floor and obstacles, by coal."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import coal
import numpy as np
import pinocchio as pin

from ...errors import Array
from ..obstacles import Obstacle, shape_of
from ..structure.bodies import Structure
from ..urdf import meshes
from ..urdf.description import Shape, placement

TOUCHING = 0.002
"""Metres below which two of the robot's own shapes count as touching when pairs are chosen."""
_NEIGHBOURS_GAP = 0.02
_MARK = Shape("sphere", (0.005,), np.eye(4))
_FLOOR = Shape("box", (1e5, 1e5, 100.0), placement((0.0, 0.0, -50.0)))


@dataclass(frozen=True, eq=False)
class Part:
    """One shape on one body. `kind` is "self", "floor", "obstacle", or "mark" for a stand-in for a missing mesh."""

    name: str
    kind: str
    body: int
    pose: Array
    shape: Shape
    points: Array
    convex: coal.CollisionGeometry
    margin: float = 0.0

    @cached_property
    def corners(self) -> Array:
        """The outline in the body's frame."""
        return self.points @ self.pose[:3, :3].T + self.pose[:3, 3]


class Scene:
    """The pairs worth checking. The first of a pair is the robot's part that is farther from the world."""

    def __init__(self, structure: Structure, payload_radius: float, ignored: Sequence[Sequence[str]]) -> None:
        self.structure = structure
        self.notes: list[str] = []
        self._model = structure.build_model(structure.moments, frames=False)
        self._data = self._model.createData()
        self.parts = self._own_parts(payload_radius)
        self.parts.append(
            Part(
                "floor",
                "floor",
                0,
                _FLOOR.origin,
                _FLOOR,
                meshes.primitive_outline(_FLOOR),
                coal.Halfspace(np.eye(3)[2], 50.0),
            )
        )
        skipped = {frozenset(pair) for pair in ignored}
        self._use(
            [
                (a, b)
                for a, b in itertools.permutations(self.parts, 2)
                if a.body > max(b.body, structure.base_body)
                and (b.kind == "floor" or a.kind == b.kind == "self")
                and frozenset((a.name, b.name)) not in skipped
            ]
        )
        self._drop_lasting_contacts()

    @staticmethod
    @lru_cache(maxsize=16)
    def of(structure: Structure, payload_radius: float, ignored: tuple[Sequence[str], ...]) -> Scene:
        return Scene(structure, payload_radius, ignored)

    def _own_parts(self, payload_radius: float) -> list[Part]:
        structure, parts, unchecked = self.structure, [], []
        shapes = [(name, name, shape) for name, link in structure.links.items() for shape in link.collisions]
        if payload_radius:
            shapes.append(("payload", structure.end_effector, Shape("sphere", (payload_radius,), np.eye(4))))
        for name, link, shape in shapes:
            body, pose = structure.frames[link]
            if (points := meshes.outline(shape)) is None:
                unchecked.append(name)
            elif name.lower() != "world" or structure.links[name].mass:  # not a drawn ground plane
                parts.append(
                    Part(name, "self", body, pose @ shape.origin, shape, points, meshes.convex_geometry(shape, points))
                )
        # Keeping at least their joints and the tool out of the floor and of obstacles spares the worst plans.
        blind = {structure.frames[name][0] for name in unchecked} - {structure.base_body} if structure.mobile else set()
        marked = [structure.link_of(body) for body in sorted(blind)]
        for name in dict.fromkeys(
            marked + [structure.end_effector] * (structure.frames[structure.end_effector][0] in blind)
        ):
            (body, pose), outline = structure.frames[name], meshes.primitive_outline(_MARK)
            parts.append(Part(name, "mark", body, pose, _MARK, outline, meshes.convex_geometry(_MARK, outline)))
        if unchecked:
            self.notes.append(
                "Collisions are not checked for links whose meshes are missing or unreadable: "
                f"{', '.join(dict.fromkeys(unchecked))}. "
                + ("Only the arm's joints and tool are kept clear of the floor and obstacles there. " if blind else "")
                + "Give their package's folder with --package-path."
            )
        if bare := [name for name, link in structure.links.items() if link.visuals and not link.collisions]:
            self.notes.append(f"Collisions are not checked for links with no <collision> shape: {', '.join(bare)}.")
        elif not shapes:
            self.notes.append("Collisions are not checked, since the URDF has no <collision> shapes.")
        return parts

    def _use(self, pairs: list[tuple[Part, Part]]) -> None:
        self.pairs = pairs
        for derived in ("levers", "_bounds"):
            self.__dict__.pop(derived, None)
        self.margins = np.array([b.margin for _, b in pairs])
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

    def _drop_lasting_contacts(self) -> None:
        """Shapes that overlap by design: neighbours that meet at their joint, and pairs that mostly touch."""
        structure = self.structure
        self.place(structure.neutral)
        lasting, suspects = set(), []
        for index, (a, b) in enumerate(self.pairs):
            neighbours = b.kind == "self" and structure.joints[a.body - 1].parent == b.body
            if neighbours and self.distance(index, -np.inf) < _NEIGHBOURS_GAP:
                lasting.add(index)
            elif self.distance(index, TOUCHING) < TOUCHING:
                suspects.append(index)
        self._snug = {self.pairs[index] for index in suspects}
        poses = structure.random_poses(24 if suspects else 0, np.random.default_rng(0))
        counts = np.zeros(len(suspects))
        for pose in poses:
            self.place(pose)
            counts += [self.distance(index, TOUCHING) < TOUCHING for index in suspects]
        mostly = [index for index, count in zip(suspects, counts, strict=True) if count >= len(poses) / 2]
        if names := dict.fromkeys(" and ".join(self.names(index)) for index in mostly):
            self.notes.append(f"These touch in most poses, and are not checked against each other: {'; '.join(names)}.")
        self._use([pair for index, pair in enumerate(self.pairs) if index not in lasting and index not in mostly])

    def select(self, obstacles: Sequence[Obstacle], floor: bool, own: bool) -> Scene:
        """A scene of its own, with these obstacles, and with or without the floor and the robot itself."""
        scene = copy.copy(self)
        scene._data = self._model.createData()
        added = []
        for number, obstacle in enumerate(obstacles, 1):
            shape = shape_of(obstacle)
            name = obstacle.name or f"obstacle {number} ({shape.kind})"
            geometry = meshes.exact_geometry(shape)
            added.append(
                Part(
                    name, "obstacle", 0, shape.origin, shape, meshes.primitive_outline(shape), geometry, obstacle.margin
                )
            )
        scene.parts = self.parts + added
        kept = [(a, b) for a, b in self.pairs if (floor if b.kind == "floor" else own)]
        scene._use(kept + [(a, b) for b in added for a in self.parts if a.body])
        return scene

    def names(self, index: int) -> tuple[str, str]:
        return self.pairs[index][0].name, self.pairs[index][1].name

    def place(self, z: Array) -> None:
        pin.updateGeometryPlacements(self._model, self._data, self._geometry, self._results, self.structure.expand(z))

    def distance(self, index: int, enough: float) -> float:
        """A pair's distance where it was placed. Above `enough` it may be a lower bound, from convex hulls."""
        distance = float(pin.computeDistance(self._geometry, self._results, index).min_distance)
        pair = self.pairs[index]
        if distance >= enough or "mesh" not in (pair[0].shape.kind, pair[1].shape.kind) or pair[1].kind == "floor":
            return distance
        arguments = []
        for part in pair:
            pose = self._results.oMg[self._index[part]]
            arguments += [meshes.exact_geometry(part.shape), coal.Transform3s(pose.rotation, pose.translation)]
        return float(coal.distance(*arguments, coal.DistanceRequest(), coal.DistanceResult()))

    def body_placements(self, poses: Array) -> Array:
        """A 4×4 placement for each of the poses z and each body."""
        placed = np.empty((len(poses), self._model.njoints, 4, 4))
        bodies = list(self._data.oMi)  # these follow the data as it changes
        for out, q in zip(placed, self.structure.expand(poses), strict=True):
            pin.forwardKinematics(self._model, self._data, q)
            out[:] = [body.homogeneous for body in bodies]
        return placed

    @cached_property
    def _bounds(self) -> tuple[Array, ...]:
        """By part: its body, and the frame and half sides of a box around it. By pair: the two parts."""
        low, high = (np.array([extreme(part.points, axis=0) for part in self.parts]) for extreme in (np.min, np.max))
        frames = np.array(
            [part.pose @ placement(centre) for part, centre in zip(self.parts, (low + high) / 2, strict=True)]
        )
        radii = [
            np.linalg.norm(part.points - centre, axis=1).max()
            for part, centre in zip(self.parts, (low + high) / 2, strict=True)
        ]
        first, second = (
            np.array([[self._index[part] for part in pair] for pair in self.pairs], dtype=int).reshape(-1, 2).T
        )
        return np.array([part.body for part in self.parts]), frames, (high - low) / 2, np.array(radii), first, second

    def lower_bounds(self, placed: Array) -> Array:
        """Quick bounds on each pair's distance beyond its margin: a ball around one part, a box around the other."""
        bodies, frames, halves, radii, first, second = self._bounds
        world = placed[:, bodies] @ frames
        centres = world[:, :, :3, 3]
        apart = centres[:, first] - centres[:, second]
        outside = np.maximum(
            np.abs(np.einsum("tpi,tpij->tpj", apart, world[:, :, :3, :3][:, second])) - halves[second], 0.0
        )
        return np.sqrt(np.einsum("tpi,tpi->tp", outside, outside)) - (radii[first] + self.margins)

    def contacts(self, poses: Array, gap: float = 0.0) -> Iterator[int]:
        """Pairs that are closer than their margin plus `gap`, in each of the poses."""
        if self.pairs:
            near = self.lower_bounds(self.body_placements(poses)) <= gap
            for row in np.flatnonzero(near.any(axis=1)):
                self.place(poses[row])
                for index in np.flatnonzero(near[row]).tolist():
                    pair = self.pairs[index]
                    own_gap = 0.0 if pair in self._snug else min(gap, TOUCHING)
                    limit = self.margins[index] + (gap if pair[1].kind == "obstacle" else own_gap)
                    if self.distance(index, limit) <= limit:
                        yield index

    def contact(self, poses: Array, gap: float = 0.0) -> int | None:
        """The first of `contacts`, for one pose or several. Only obstacles get the whole `gap`."""
        return next(self.contacts(np.atleast_2d(poses), gap), None)

    @cached_property
    def levers(self) -> Array:
        """For each pair and joint, the most that their distance can change for a unit of joint motion."""
        structure = self.structure
        reach = {part: np.zeros(len(structure.joints)) for part in self.parts}
        for part, row in reach.items():
            radius = float(np.linalg.norm(part.corners, axis=1).max())
            for body in structure.ancestors(part.body):
                joint = structure.joints[body - 1]
                row[body - 1] = 1.0 if joint.prismatic else radius
                travel = min(max(abs(joint.lower), abs(joint.upper)), 100.0) if joint.prismatic else 0.0
                radius += float(np.linalg.norm(joint.placement[:3, 3])) + travel
        levers = np.zeros((len(self.pairs), len(structure.joints)))
        for row, (a, b) in zip(levers, self.pairs, strict=True):
            # Joints that carry both parts do not move them apart, and the base keeps every height.
            row[:] = (reach[a] + reach[b]) * ((reach[a] > 0) != (reach[b] > 0))
            if b.kind == "floor":
                row[: structure.base_body] = 0.0
        return levers
