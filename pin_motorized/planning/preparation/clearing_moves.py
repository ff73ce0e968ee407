"""The straight moves that take the hand clear of an object, and what it carries clear of what that rests on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import Array
from ...robot.collision.arrangement import (
    Arrangement,
    CheckedPairs,
    body_frame,
    carried_part,
    moved_hand,
    standing_parts,
)
from ...robot.collision.collision_objects import CONTACT_DEPTH, CollisionObject, core
from ...robot.collision.scene import Scene
from ...robot.collision.separation import separation
from ...robot.structure.tools import FramePair
from ...robot.urdf.urdf_parser import placement
from ..query_parts.leg_sequence import RESTS_WITHIN
from ..task import SMOOTH_CLEARANCE

_LENGTHS = np.arange(1, 61) * 0.01
"""The lengths in metres that are tried for such a move."""
_ROOM = 0.008
"""Metres beyond its margins at which such a move ends, so that a path can leave from there."""
_LEAST_GAP = 5e-4
"""Metres beyond its margins that the hand keeps on the way. A straight line's tolerance takes most of that."""
_LEAST_APPROACH = 0.05
_BETWEEN_HANDS = 0.01
"""Metres that two hands keep from each other where one takes an object from the other."""
_UP = np.eye(3)[2]


def _outer_parts(robot: Scene, arrangement: Arrangement, tool: int) -> list[CollisionObject]:
    """The parts of a hand at its present opening, without those that lie inside another."""
    hand = moved_hand(robot, (arrangement.openings or (robot.structure.gripper.start,))[-1], tool)
    return [moved for part, moved in hand.items() if part is not moved or part not in robot.enclosing_primitives]


def _seen_from_tool(robot: Scene, arrangement: Arrangement, tool: int) -> list[CollisionObject]:
    """The parts of a hand and of the object in it, placed in its tool's frame, each with the margin to keep from it."""
    margins = dict.fromkeys(_outer_parts(robot, arrangement, tool), _BETWEEN_HANDS)
    if arrangement.hold_by(tool) and (held := carried_part(robot, arrangement, tool)):
        margins[held] = SMOOTH_CLEARANCE
    to_tool = body_frame(robot, tool, np.eye(4))
    return [replace(part, pose=to_tool @ part.pose, margin=margin) for part, margin in margins.items()]


class HandAt:
    """A hand, and what it carries, with its tool at the 4×4 placement `where`.

    In the world frame it is among the obstacles. In another tool's frame, it is beside that hand and its object.
    """

    def __init__(
        self, robot: Scene, arrangement: Arrangement, checked: CheckedPairs, frames: FramePair, where: Array
    ) -> None:
        self._checked, self._frame = checked, body_frame(robot, frames.tool, where)
        self._forward = where[:3, :3] @ robot.structure.tools[frames.tool].approach_axis
        if frames.reference is None:
            self._standing = [part for part in standing_parts(robot, arrangement) if checked.wants(part)]
        else:
            self._standing = _seen_from_tool(robot, arrangement, frames.reference)
        self._carried = carried_part(robot, arrangement, frames.tool)
        self._hand = [part for part in _outer_parts(robot, arrangement, frames.tool) if part is not self._carried]

    def _distances(
        self, parts: list[CollisionObject], others: list[CollisionObject], shift: Array
    ) -> dict[tuple[CollisionObject, CollisionObject], float]:
        frame, pairs = placement(shift) @ self._frame, ((a, b) for a in parts for b in others)
        return {(a, b): separation(a, frame, b)[0] for a, b in pairs if not self._checked.ignores(a, b)}

    def obstruction(self, touched: str, shift: Array | None = None) -> str:
        """Part of a sentence on what the hand is too close to, but for the object `touched`; empty if nothing."""
        others = [part for part in self._standing if part.name != touched]
        distances = self._distances(self._hand, others, np.zeros(3) if shift is None else shift)
        for (a, b), distance in sorted(distances.items(), key=lambda item: item[1] - item[0][1].margin)[:1]:
            if distance < b.margin + _LEAST_GAP:
                return f'"{a.name}" would hit "{b.name}", or come within its margin of {b.margin:g} m'
        return ""

    def sunk_into(self) -> str:
        """Part of a sentence on what the carried thing overlaps by more than contact allows; empty if nothing."""
        distances = self._distances([core(self._carried)] if self._carried else [], self._standing, np.zeros(3))
        for (a, b), distance in distances.items():
            if distance <= 0:
                return f'"{a.name}" would be {CONTACT_DEPTH - distance:.2g} m inside "{b.name}"'
        return ""

    def withdrawal(self, touched: str) -> float:
        """The metres that the hand must go back along its approach axis to be well clear of the object `touched`."""
        own = [part for part in self._standing if part.name == touched]
        for length in _LENGTHS[_LENGTHS >= _LEAST_APPROACH]:
            distances = self._distances(self._hand, own, -length * self._forward)
            if all(distance > b.margin + _ROOM for (_, b), distance in distances.items()):
                break
        return round(float(length), 3)

    def obstruction_behind(self, touched: str, length: float) -> str:
        """The first `obstruction` while the hand goes back along its approach axis by this many metres."""
        found = (self.obstruction(touched, -back * self._forward) for back in np.linspace(0, length, 4))
        return next(filter(None, found), "")

    def lift(self, changes: bool) -> Array:
        """The shortest move, in the world frame, that takes the carried thing well clear of all that it is near to.

        It goes straight up if that will do. It is zero if nothing is near; and, unless the load `changes` here, if it
        does not rest on anything.
        """
        carried = [self._carried] if self._carried else []
        start = self._distances(carried, self._standing, np.zeros(3))
        near = {b: gap for (_, b), gap in start.items() if gap < b.margin + CONTACT_DEPTH}
        if not any(changes or gap < RESTS_WITHIN for gap in near.values()):
            return np.zeros(3)
        away = sum(separation(core(carried[0]), self._frame, other)[1] for other in near)
        directions = [_UP, away, _UP - self._forward]
        moves = (
            self._lift_along(each / np.linalg.norm(each), near) for each in directions if np.linalg.norm(each) > 0.1
        )
        by_default = _UP * (max(other.margin for other in near) + _ROOM)  # the search will say what is in its way
        return np.asarray(next((move for move in moves if move is not None), by_default).round(4) + 0.0)

    def _lift_along(self, direction: Array, near: dict[CollisionObject, float]) -> Array | None:
        """The shortest move in this direction that clears everything, or None if it first comes closer to something."""
        assert self._carried is not None
        for length in _LENGTHS:
            distances = self._distances([self._carried], self._standing, length * direction)
            if any(gap < near.get(b, b.margin) - _LEAST_GAP for (_, b), gap in distances.items()):
                return None
            if self.obstruction("", length * direction):
                return None
            if all(
                gap > (SMOOTH_CLEARANCE if b.kind == "floor" else b.margin) + _ROOM for (_, b), gap in distances.items()
            ):
                return np.asarray(length * direction)
        return None
