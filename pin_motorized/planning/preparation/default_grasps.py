"""Grasps for an object that comes with none, from its shape and the hand's; and how far the fingers open and close.

Fingers close across the object, which they approach from every 45° about that direction. A hand without fingers that
we can move is put against the middle of a face. The tool's frame is placed in the object's throughout.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from ...errors import Array
from ...robot.collision.arrangement import body_frame, moved_hand
from ...robot.collision.collision_objects import CollisionObject, obstacle_object, point_object
from ...robot.collision.scene import Scene
from ...robot.collision.separation import separation
from ...robot.obstacles import Obstacle
from ..goals import Grasp

_MOST_FINGER_JOINTS = 4
"""A hand with more commanded joints does not simply open and close."""
_FINGER_GAP, _FACE_GAP = 0.003, 2e-4
"""Metres from the object at which an open gripper stops, and at which a hand without fingers does."""
_PAST_CENTRE, _SHALLOW_DEPTHS, _LEAST_DEPTH = 0.01, (0.03, 0.018), 0.012
"""Metres: by which fingertips should pass the object's centre; how deep else they reach over it; and the least that
holds.
"""
_BELOW_TOP = 0.018
"""Metres below its top at which a tall object is also grasped, so that the hand stays clear of the table."""
_SHALLOW_COST, _RAISED_COST, _TILTED_COST = 0.3, 0.5, 0.6
"""What counts against such grasps, and against one at 45° to the object's faces, in radians that the wrist turns."""
_MOST_STEPS, _BISECTIONS = 300, 12


@dataclass(frozen=True, eq=False)
class Fingers:
    """A gripper that opens and closes: its joints' positions for each, and the direction in the tool's frame in which
    it closes.
    """

    open: dict[str, float]
    closed: dict[str, float]
    across: Array


def _hand_parts(robot: Scene, tool: int, positions: Mapping[str, float]) -> list[CollisionObject]:
    """The parts on a tool's body, with the named joints of its gripper at these positions."""
    gripper = robot.structure.gripper
    return list(moved_hand(robot, gripper.opening(positions, gripper.start), tool).values())


@lru_cache(maxsize=32)
def fingers_of(robot: Scene, tool: int) -> Fingers | None:
    """A tool's gripper, if it has shapes and few joints, all limited. It is open where it is widest."""
    gripper, axis = robot.structure.tools[tool].gripper, robot.structure.tools[tool].approach_axis
    if not 0 < len(gripper.names) <= _MOST_FINGER_JOINTS or any(joint.endless for joint in gripper.commanded):
        return None
    to_tool = np.linalg.inv(robot.structure.tools[tool].pose)

    def off_axis(positions: Mapping[str, float]) -> Array:
        """The middle of each part of the hand, from the approach axis."""
        middles = np.reshape([part.corners.mean(axis=0) for part in _hand_parts(robot, tool, positions)], (-1, 3))
        return np.asarray((middles @ to_tool[:3, :3].T + to_tool[:3, 3]) @ (np.eye(3) - np.outer(axis, axis)))

    opened, closed = dict[str, float](), dict[str, float]()
    for joint in gripper.commanded:
        widths = {end: np.linalg.norm(off_axis({joint.name: end}), axis=1).sum() for end in (joint.lower, joint.upper)}
        opened[joint.name], closed[joint.name] = sorted((joint.lower, joint.upper), key=lambda end: -widths[end])
    travel = off_axis(closed) - off_axis(opened)
    if not np.abs(travel).max(initial=0) > _FINGER_GAP:
        return None
    return Fingers(opened, closed, np.linalg.svd(travel)[2][0])


def tool_point(robot: Scene, tool: int) -> CollisionObject:
    """A tool's centre as a tiny part on its body. It stands for a suction cup that has no shape."""
    return point_object(robot.structure.tools[tool].pose[:3, 3])


class Proposal(NamedTuple):
    """A grasp that is still to be fitted to the object's shape.

    Attributes:
        tool: the tool's 4×4 placement at the point that it aims at.
        depth: the metres that the fingertips should reach over the object.
        surface: the metres from that point back to the object's bounding box.
        cost: what counts against it, in radians that the wrist turns.
    """

    tool: Array
    depth: float
    surface: float
    cost: float


class GraspFitter:
    """Proposes grasps of one object for one tool, and fits them to the shapes of both.

    Args:
        up: the direction in the object's frame of the end near which a long object is also grasped.
        pressing: put even a hand that has fingers against a face, with those open.
    """

    def __init__(self, robot: Scene, tool: int, target: Obstacle, up: Array, pressing: bool = False) -> None:
        self._robot, self._index, self._tool, fingers = (
            robot,
            tool,
            robot.structure.tools[tool],
            fingers_of(robot, tool),
        )
        self.fingers, self._open = None if pressing else fingers, fingers.open if fingers else {}
        part = obstacle_object(replace(target, center=(0, 0, 0), rpy=(0, 0, 0)), 0)
        assert part is not None
        self._part, self._up = part, up
        low, high = part.points.min(axis=0), part.points.max(axis=0)
        self._centre, self._half = (low + high) / 2, (high - low) / 2

    def proposals(self) -> Iterator[Proposal]:
        """Yield every proposal, in no order."""
        axis = self._tool.approach_axis
        across = self.fingers.across if self.fingers else np.linalg.svd(axis[None])[2][1]
        in_tool, vertical = np.c_[axis, across, np.cross(axis, across)], np.abs(self._up).argmax()
        rise = np.eye(3)[vertical] * np.sign(self._up[vertical]) * (self._half[vertical] - _BELOW_TOP)
        for forward, closing, tilted in self._directions():
            tool = np.eye(4)
            tool[:3, :3] = np.c_[forward, closing, np.cross(forward, closing)] @ in_tool.T
            can_rise = rise @ self._up > _BELOW_TOP / 2 and abs(forward[vertical]) < 0.9
            can_rise &= not self.fingers or abs(closing[vertical]) < 0.1
            for raised in range(1 + (can_rise and self._part.shape.kind != "sphere")):
                tool[:3, 3] = self._centre + raised * rise
                surface = float(((self._half + np.sign(forward) * raised * rise) / (np.abs(forward) + 1e-12)).min())
                depths = [surface + _PAST_CENTRE, *(each for each in _SHALLOW_DEPTHS if each < surface)]
                for rank, depth in enumerate(depths if self.fingers else depths[:1]):
                    cost = rank * _SHALLOW_COST + raised * _RAISED_COST + tilted * _TILTED_COST
                    yield Proposal(tool.copy(), depth, surface, cost)

    def _directions(self) -> Iterator[tuple[Array, Array, bool]]:
        """Yield the directions in which the hand approaches and closes, and whether it then comes in at a slant."""
        is_round, angles = self._part.shape.kind in ("cylinder", "sphere"), np.arange(8) * math.pi / 4
        level = [np.array([math.cos(angle), math.sin(angle), 0.0]) for angle in angles[:: 1 if is_round else 2]]
        for normal, (step, angle) in itertools.product([*level, *np.outer([1, -1], np.eye(3)[2])], enumerate(angles)):
            first = np.eye(3)[0 if normal[2] else 2]
            turned = pin.exp3(angle * normal) @ first
            if self.fingers:
                yield turned, normal, bool(step % 2) and not (is_round and normal[2])
            elif step % 2 == 0:
                yield normal, turned, False

    def fitted(self, proposal: Proposal) -> Grasp | None:
        """The grasp in which the open hand has advanced as far as proposed, or until it meets the object.

        It is None if the fingers would not then close on the object.
        """
        forward, pose = proposal.tool[:3, :3] @ self._tool.approach_axis, self._tool.pose
        parts = _hand_parts(self._robot, self._index, self._open)
        if not self.fingers:
            parts.append(tool_point(self._robot, self._index))
        corners = np.concatenate([part.corners for part in parts]) - pose[:3, 3]
        tips = float((corners @ pose[:3, :3] @ self._tool.approach_axis).max())
        wanted = proposal.depth - proposal.surface - tips
        advance, gap = (
            -tips - 2 * float(np.linalg.norm(self._half)) - _FINGER_GAP,
            _FINGER_GAP if self.fingers else _FACE_GAP,
        )
        tool = proposal.tool.copy()
        for _ in range(_MOST_STEPS):
            tool[:3, 3] = proposal.tool[:3, 3] + advance * forward
            distance = self._distance(parts, tool)
            if distance <= gap or (self.fingers and advance >= wanted):
                break
            advance = advance + distance - gap / 2 if not self.fingers else min(advance + distance - gap / 2, wanted)
        grasp = Grasp(tool[:3, 3].tolist(), pin.rpy.matrixToRpy(tool[:3, :3]).tolist())
        if not self.fingers:
            return grasp if distance <= gap else None
        closed = (
            self.closed_on(tool)
            if advance + tips + proposal.surface >= min(_LEAST_DEPTH, proposal.depth) - 1e-9
            else None
        )
        return replace(grasp, gripper=closed) if closed else None

    def closed_on(self, tool: Array) -> dict[str, float] | None:
        """The gripper's position, by joint, at which closing fingers meet the object; None if they miss it."""
        assert self.fingers is not None
        names, free = list(self.fingers.open), 0.0
        ends = np.array([list(self.fingers.open.values()), list(self.fingers.closed.values())])

        def positions(share: float) -> dict[str, float]:
            return dict(zip(names, (ends[0] + share * (ends[1] - ends[0])).tolist(), strict=True))

        def touches(share: float) -> bool:
            return self._distance(_hand_parts(self._robot, self._index, positions(share)), tool) <= 0

        # A mesh is only a surface, which fingers may have passed through when they are closed.
        blocked = next((share for share in np.linspace(0, 1, 9).tolist() if touches(share)), 0.0)
        if not blocked:
            return None
        for _ in range(_BISECTIONS):
            middle = (free + blocked) / 2
            free, blocked = (free, middle) if touches(middle) else (middle, blocked)
        return {name: float(np.round(position, 6)) for name, position in positions(free).items()}

    def gap(self, tool: Array) -> float:
        """The metres from the object to the open hand or the tool's centre, with the tool at this placement."""
        parts = _hand_parts(self._robot, self._index, self._open)
        return self._distance([*parts, tool_point(self._robot, self._index)], tool)

    def _distance(self, parts: list[CollisionObject], tool: Array) -> float:
        """The least distance in metres from the object to these parts of the hand, with the tool at this placement."""
        frame = body_frame(self._robot, self._index, tool)
        return min(separation(part, frame, self._part)[0] for part in parts)
