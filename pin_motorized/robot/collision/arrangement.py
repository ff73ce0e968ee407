"""Builds the collision scene of one leg: the obstacles, the object in the hand, the fingers, and what may touch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...errors import Array
from ..obstacles import Obstacle
from ..structure.gripper import Opening
from .allowed_collisions import Pair, listed
from .collision_objects import CONTACT_DEPTH, CollisionObject, core, obstacle_object, separation
from .scene import Scene

_FINGER_STEP, _MOST_FINGER_STEPS = 0.008, 12
"""Metres that a finger moves between the openings at which its sweep is checked, and the most such steps."""


@dataclass(frozen=True)
class Arrangement:
    """Where the obstacles, the objects and the fingers are during one leg.

    Attributes:
        obstacles: the task's, with each object where it has been put. The `held` one is placed in the tool's frame.
        held: the name of the object in the hand; empty if there is none.
        openings: the gripper's opening, or the two between which it moves; none to leave it as the robot has it.
        resting: the tool's placements, as 16 numbers each, at which what it carries rests on something.
        gripped: the name of each standing object that the hand comes to or leaves, with the tool's placement there.
    """

    obstacles: tuple[Obstacle, ...] = ()
    held: str = ""
    openings: tuple[Opening, ...] = ()
    resting: tuple[tuple[float, ...], ...] = ()
    gripped: tuple[tuple[str, tuple[float, ...]], ...] = ()


@dataclass(frozen=True)
class CheckedPairs:
    """Which pairs a task checks: those with the `floor`, the robot's `own`, and all that are not `ignored` by name."""

    floor: bool = True
    own: bool = True
    ignored: tuple[Sequence[str], ...] = ()

    @cached_property
    def _skipped(self) -> set[frozenset[str]]:
        return {frozenset(pair) for pair in self.ignored}

    def ignores(self, a: CollisionObject, b: CollisionObject) -> bool:
        return frozenset((a.name, b.name)) in self._skipped

    def wants(self, other: CollisionObject) -> bool:
        """Whether pairs whose second part is of this one's kind are checked."""
        return {"floor": self.floor, "self": self.own, "obstacle": True}.get(other.kind, False)


_obstacle_part = lru_cache(maxsize=2048)(obstacle_object)


def moved_hand(robot: Scene, opening: Opening) -> dict[CollisionObject, CollisionObject]:
    """Map each part on the tool's body to itself, or, for a finger, to its copy at this opening."""
    structure = robot.structure
    placed = {} if opening == structure.gripper.start else structure.gripper.placements(opening)
    return {
        part: replace(part, pose=placed[part.name] @ part.shape.origin) if part.name in placed else part
        for part in robot.parts
        if part.body == structure.tool[0]
    }


def standing_parts(robot: Scene, arrangement: Arrangement) -> list[CollisionObject]:
    """The parts that stand in the world: the URDF's own, the floor, and the obstacles that are not in the hand."""
    return [*(part for part in robot.parts if not part.body and part.kind != "self"), *_added(arrangement)]


def _added(arrangement: Arrangement) -> list[CollisionObject]:
    """The parts of the obstacles that are not in the hand. An unreadable mesh has none."""
    standing = ((each, n) for n, each in enumerate(arrangement.obstacles, 1) if each.name != (arrangement.held or None))
    return list(filter(None, (_part_of(*each) for each in standing)))


def _part_of(obstacle: Obstacle, number: int) -> CollisionObject | None:
    """An obstacle's part. That of a mesh is not kept, since its file may change."""
    return obstacle_object(obstacle, number) if hasattr(obstacle, "file") else _obstacle_part(obstacle, number)


def carried_part(robot: Scene, arrangement: Arrangement) -> CollisionObject | None:
    """The part of the object in the hand, or else of the payload; None if there is neither."""
    if not arrangement.held:
        return next((part for part in robot.parts if part.name == "payload"), None)
    (body, tool), held = robot.structure.tool, next(o for o in arrangement.obstacles if o.name == arrangement.held)
    part = _part_of(held, 0)
    return part and replace(part, kind="self", body=body, pose=tool @ part.pose, margin=0.0)


def body_frame(robot: Scene, tool: Array | Sequence[float]) -> Array:
    """The 4×4 placement in the world of the tool's body, when the tool has this one."""
    return np.asarray(np.reshape(tool, (4, 4)) @ np.linalg.inv(robot.structure.tool[1]))


def too_close(
    parts: Iterable[CollisionObject], frame: Array, others: Sequence[CollisionObject], extra: float = 0.0
) -> dict[Pair, float]:
    """The distance (m) of each pair that is within its margin plus `extra`, with the body of `parts` at `frame`."""
    distances = (((a, b), separation(a, frame, b)[0]) for a in parts for b in others)
    return {pair: distance for pair, distance in distances if distance < pair[1].margin + extra}


def arranged(robot: Scene, arrangement: Arrangement, checked: CheckedPairs) -> Scene:
    """The collision scene of a robot, whose own scene is `robot`, in this arrangement."""
    added, copies = _added(arrangement), _finger_copies(robot, arrangement.openings)
    pairs = [(a, b) for a, b in robot.pairs if checked.wants(b)]
    pairs += [(a, b) for b in added for a in robot.parts if a.body]
    pairs = [
        (a, b) for first, second in pairs for a in copies.get(first, [first]) for b in copies.get(second, [second])
    ]
    carried = carried_part(robot, arrangement)
    if carried and arrangement.held:
        pairs += [(carried, b) for b in (*robot.parts, *added) if b.body != carried.body and checked.wants(b)]
    notes = []
    if names := listed(pair for pair in pairs if checked.ignores(*pair)):
        notes.append(f"As you asked, these are not checked against each other: {names}.")
    margins = {(a, b): b.margin for a, b in pairs if not checked.ignores(a, b)}
    if carried and arrangement.resting:
        _allow_resting(margins, carried, [body_frame(robot, tool) for tool in arrangement.resting])
    for name, tool in arrangement.gripped:
        overlaps = _allow_gripping(margins, robot.structure.tool[0], name, body_frame(robot, tool))
        notes += overlaps if len(arrangement.openings) < 2 else []  # closed fingers are commanded into it, to squeeze
    return robot.with_pairs(margins, notes, added)


def _finger_copies(robot: Scene, openings: tuple[Opening, ...]) -> dict[CollisionObject, list[CollisionObject]]:
    """Each hand part's copies at the one opening, or at steps between the two. A part that stays has only itself."""
    if len(openings) == 2:
        first, last = (moved_hand(robot, opening) for opening in openings)
        travel = max((np.linalg.norm(first[p].corners - last[p].corners, axis=1).max() for p in first), default=0.0)
        steps = np.linspace(
            np.array(openings[0]), np.array(openings[1]), min(math.ceil(travel / _FINGER_STEP), _MOST_FINGER_STEPS) + 1
        )
        openings = tuple(map(tuple, steps.tolist()))
    hands = [moved_hand(robot, opening) for opening in openings]
    return {part: list(dict.fromkeys(hand[part] for hand in hands)) for part in (hands[0] if hands else ())}


def _allow_resting(margins: dict[Pair, float], carried: CollisionObject, frames: list[Array]) -> None:
    """Let the carried part stay as near to each thing as it is where it rests, with its body at these `frames`.

    Such a pair is replaced, in place, by one with the part's core, whose margin is that distance.
    """
    others, inner = [b for a, b in margins if a is carried and not b.body and b.kind != "self"], core(carried)
    for frame in frames:
        for (_, other), distance in too_close([carried], frame, others, CONTACT_DEPTH).items():
            margin = margins.pop((carried, other), None)
            margins[inner, other] = min(margins.get((inner, other), margin or 0.0), max(distance, 0.0))


def _allow_gripping(margins: dict[Pair, float], body: int, name: str, frame: Array) -> list[str]:
    """Let the parts of the hand's `body` touch a standing object, by changing the pairs in place. Returns any notes.

    Parts that the grasp itself, with the hand at `frame`, puts inside the object are not checked against it.
    """
    pairs, inside = [(a, b) for a, b in margins if a.body == body and b.name == name and not b.touching], []
    inner = core(pairs[0][1]) if pairs else None
    for part, whole in pairs:
        assert inner is not None
        del margins[part, whole]
        if separation(part, frame, inner)[0] > 0:
            margins[part, inner] = 0.0
        else:
            inside.append(part.name)
    if not inside:
        return []
    names = ", ".join(dict.fromkeys(inside))
    return [f'Warning: the grasp puts parts of the hand inside "{name}". They are not checked against it: {names}.']
