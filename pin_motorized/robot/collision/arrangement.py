"""Builds the collision scene of one leg: the obstacles, the objects in the hands, the fingers, and what may touch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...errors import Array
from ..obstacles import Obstacle, Scan, shape_of
from ..structure.gripper import Opening
from .allowed_collisions import Pair, listed
from .collision_objects import CONTACT_DEPTH, CollisionObject, core, obstacle_object
from .scan_geometry import scan_geometry
from .scene import Scene
from .separation import separation

_COAXIAL = 1e-6
"""The metres and radians by which a round shape may be off a joint's axis, and still turn in itself."""
_FINGER_STEP, _MOST_FINGER_STEPS = 0.008, 12
"""Metres that a finger moves between the openings at which its sweep is checked, and the most such steps."""


Frame = tuple[float, ...]
"""A 4×4 placement as its 16 numbers, row by row."""


def as_frame(placement: Array) -> Frame:
    return tuple(placement.ravel().tolist())


@dataclass(frozen=True)
class Hold:
    """An object in one hand, or in two.

    Attributes:
        tools: the indices of the tools that hold it. It is placed in the frame of the first.
        second: the second tool's placement in the frame of the first.
        share: the part of its mass that the first bears.
        squeeze: the newtons with which two hands press on it.
    """

    name: str
    tools: tuple[int, ...]
    second: Frame = ()
    share: float = 1.0
    squeeze: float = 0.0

    def frame_of(self, tool: int) -> Array:
        """The 4×4 placement of one of its tools in the frame of the first."""
        return np.eye(4) if tool == self.tools[0] else np.reshape(self.second, (4, 4))


@dataclass(frozen=True)
class Arrangement:
    """Where the obstacles, the objects and the fingers are during one leg.

    Attributes:
        obstacles: the task's, with each object where it has been put. A held one is placed in its first tool's frame.
        holds: the objects that are in the hands.
        openings: the grippers' opening, or the two between which they move; none to leave them as the robot has them.
        resting: each tool, with its placement, where what it carries rests on something.
        gripped: the name of each object that an empty hand comes to or leaves, that hand's tool, and the tool's
            placement there, in the frame in which the object is placed.
    """

    obstacles: tuple[Obstacle, ...] = ()
    holds: tuple[Hold, ...] = ()
    openings: tuple[Opening, ...] = ()
    resting: tuple[tuple[int, Frame], ...] = ()
    gripped: tuple[tuple[str, int, Frame], ...] = ()

    def named(self, name: str) -> Obstacle:
        """The obstacle with this name."""
        return next(each for each in self.obstacles if each.name == name)

    def hold_of(self, name: str) -> Hold | None:
        """How the object with this name is held; None if it stands."""
        return next((hold for hold in self.holds if hold.name == name), None)

    def hold_by(self, tool: int) -> Hold | None:
        """What this tool holds; None if its hand is empty."""
        return next((hold for hold in self.holds if tool in hold.tools), None)

    def in_tool_frame(self, name: str, tool: int) -> Array:
        """The 4×4 placement of a held object in the frame of a tool that holds it."""
        hold, where = self.hold_of(name), shape_of(self.named(name)).origin
        assert hold is not None
        return where if tool == hold.tools[0] else np.linalg.solve(hold.frame_of(tool), where)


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


def moved_hand(robot: Scene, opening: Opening, tool: int) -> dict[CollisionObject, CollisionObject]:
    """Map each part of a hand to that part on its tool's body, with the fingers at this opening of all grippers."""
    structure = robot.structure
    placed = {} if opening == structure.gripper.start else structure.gripper.placements(opening)
    return {
        part: replace(own, pose=placed[part.name] @ part.shape.origin) if part.name in placed else own
        for part, own in _hand(robot, tool).items()
    }


@lru_cache(maxsize=64)
def _hand(robot: Scene, tool: int) -> dict[CollisionObject, CollisionObject]:
    """Map each part on a tool's body to itself.

    Some URDFs give the hand no shape, and wrap it in a round one on the link before the last joint. Such a shape is the
    same at any angle of that joint, so it is mapped to a copy on the tool's body.
    """
    body = robot.structure.tools[tool].body
    own, joint = {part: part for part in robot.parts if part.body == body}, robot.structure.joints[body - 1]
    if joint.prismatic or any(part.kind == "self" and part.name != "payload" for part in own):
        return own
    for part in (part for part in robot.parts if part.body == joint.parent and part.kind == "self"):
        pose = np.linalg.solve(joint.placement, part.pose)
        on_axis = [pose[:3, 3]] if part.shape.kind == "sphere" else [pose[:3, 3], pose[:3, 2]]
        if part.shape.kind not in ("box", "mesh") and np.abs(np.cross(on_axis, joint.axis)).max() < _COAXIAL:
            own[part] = replace(part, body=body, pose=pose)
    return own


def standing_parts(robot: Scene, arrangement: Arrangement) -> list[CollisionObject]:
    """The parts that stand in the world: the URDF's own, the floor, and the obstacles that are in no hand."""
    return [*(part for part in robot.parts if not part.body and part.kind != "self"), *_added(arrangement)]


def _added(arrangement: Arrangement) -> list[CollisionObject]:
    """The parts of the obstacles that are in no hand. An unreadable mesh has none."""
    standing = ((each, n) for n, each in enumerate(arrangement.obstacles, 1) if not arrangement.hold_of(each.name))
    return list(filter(None, (_part_of(*each) for each in standing)))


def _part_of(obstacle: Obstacle, number: int) -> CollisionObject | None:
    """An obstacle's part. That of a mesh or a scan is not kept, since its file may change."""
    return obstacle_object(obstacle, number) if hasattr(obstacle, "file") else _obstacle_part(obstacle, number)


def carried_part(robot: Scene, arrangement: Arrangement, tool: int) -> CollisionObject | None:
    """The part, on a tool's body, of the object that it holds, or else of its payload; None if there is neither."""
    own, hold = robot.structure.tools[tool], arrangement.hold_by(tool)
    if hold is None:
        return next((part for part in robot.parts if part.name == "payload" and part.body == own.body), None)
    part = _part_of(arrangement.named(hold.name), 0)
    pose = own.pose @ arrangement.in_tool_frame(hold.name, tool)
    return part and replace(part, kind="self", body=own.body, pose=pose, margin=0.0)


def body_frame(robot: Scene, tool: int, placement: Array | Frame) -> Array:
    """The 4×4 placement of a tool's body, when the tool has this one."""
    return np.asarray(np.reshape(placement, (4, 4)) @ np.linalg.inv(robot.structure.tools[tool].pose))


def too_close(
    parts: Iterable[CollisionObject], frame: Array, others: Sequence[CollisionObject], extra: float = 0.0
) -> dict[Pair, float]:
    """The distance (m) of each pair that is within its margin plus `extra`, with the body of `parts` at `frame`."""
    distances = (((a, b), separation(a, frame, b)[0]) for a in parts for b in others)
    return {pair: distance for pair, distance in distances if distance < pair[1].margin + extra}


def arranged(robot: Scene, arrangement: Arrangement, checked: CheckedPairs) -> Scene:
    """The collision scene of a robot, whose own scene is `robot`, in this arrangement."""
    at_start = (robot.structure.gripper.start,) if arrangement.holds or arrangement.gripped else ()
    added, copies = _added(arrangement), _finger_copies(robot, arrangement.openings or at_start)
    pairs = [(a, b) for a, b in robot.pairs if checked.wants(b)]
    pairs += [(a, b) for b in added for a in robot.parts if a.body]
    pairs = [
        (a, b) for first, second in pairs for a in copies.get(first, [first]) for b in copies.get(second, [second])
    ]
    tools = robot.structure.tools
    carried = [carried_part(robot, arrangement, tool) for tool in range(len(tools))]
    others = [*(copy for part in robot.parts for copy in copies.get(part, [part])), *added]
    for hold in arrangement.holds:
        if held := carried[hold.tools[0]]:
            hands = [tools[tool].body for tool in hold.tools]
            pairs += [(held, b) for b in others if b.body not in hands and checked.wants(b)]
            others.append(held)
    scans = (each for n, each in enumerate(arrangement.obstacles, 1) if isinstance(each, Scan) and _part_of(each, n))
    notes = [note for scan in scans for note in scan_geometry(scan).notes]
    if names := listed(pair for pair in pairs if checked.ignores(*pair)):
        notes.append(f"As you asked, these are not checked against each other: {names}.")
    margins = {(a, b): b.margin for a, b in pairs if not checked.ignores(a, b)}
    for tool, part in enumerate(carried):
        if part and (frames := [body_frame(robot, tool, where) for own, where in arrangement.resting if own == tool]):
            _allow_resting(margins, part, frames)
    for name, tool, where in arrangement.gripped:
        frame = body_frame(robot, tool, where)
        if in_hand := arrangement.hold_of(name):
            frame = tools[in_hand.tools[0]].pose @ frame
        overlaps = _allow_gripping(margins, tools[tool].body, name, frame)
        notes += overlaps if len(arrangement.openings) < 2 else []  # closed fingers are commanded into it, to squeeze
    return robot.with_pairs(margins, notes, added)


def _finger_copies(robot: Scene, openings: tuple[Opening, ...]) -> dict[CollisionObject, list[CollisionObject]]:
    """Each hand part's copies at the one opening, or at steps between the two. A part that stays has only itself."""
    hands = (_hand_copies(robot, openings, tool) for tool in range(len(robot.structure.tools)))
    return {part: copies for hand in hands for part, copies in hand.items()}


def _hand_copies(
    robot: Scene, openings: tuple[Opening, ...], tool: int
) -> dict[CollisionObject, list[CollisionObject]]:
    if len(openings) == 2:
        first, last = (moved_hand(robot, opening, tool) for opening in openings)
        travel = max((np.linalg.norm(first[p].corners - last[p].corners, axis=1).max() for p in first), default=0.0)
        steps = np.linspace(
            np.array(openings[0]), np.array(openings[1]), min(math.ceil(travel / _FINGER_STEP), _MOST_FINGER_STEPS) + 1
        )
        openings = tuple(map(tuple, steps.tolist()))
    hands = [moved_hand(robot, opening, tool) for opening in openings]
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
    """Let the parts of a hand's `body` touch an object, by changing the pairs in place. Returns any notes.

    Parts that the grasp itself puts inside the object are not checked against it. `frame` is the hand's body there, in
    the frame of the object's own: the world, or the other hand.
    """
    pairs = [(a, b) for a, b in margins if a.body == body and b.name == name and not b.touching]
    in_other_hand = [(a, b) for a, b in margins if b.body == body and a.name == name and not a.touching]
    inside, inner = [], core(pairs[0][1]) if pairs else core(in_other_hand[0][0]) if in_other_hand else None
    for pair in (*pairs, *in_other_hand):
        assert inner is not None
        del margins[pair]
        part = pair[0] if pairs else pair[1]
        if separation(part, frame, inner)[0] > 0:
            margins[(part, inner) if pairs else (inner, part)] = 0.0
        else:
            inside.append(part.name)
    if not inside:
        return []
    names = ", ".join(dict.fromkeys(inside))
    return [f'Warning: the grasp puts parts of the hand inside "{name}". They are not checked against it: {names}.']
