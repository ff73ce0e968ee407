"""Grippers: the locked joints beside a tool, which a plan moves only while the arm rests."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import Array, InputError, unknown_name
from ..urdf.urdf_parser import UrdfJoint
from .joints import ROUNDING, Joint

Opening = tuple[float, ...]
"""A position in rad or m for each of a gripper's `names`."""

_SENSOR_MOUNT = re.compile(r"camera|laser|lidar")
_ASSUMED_SPEED = {"prismatic": 0.05, "revolute": 1.0, "continuous": 1.0}
"""The speed, in m/s or rad/s, of a finger joint for which the URDF gives none."""
_PEAK_OVER_MEAN = 1.5
"""The peak speed of a cubic move from rest to rest, over its mean."""
_TIME_STEP = 0.05
"""Seconds to which the gripper's time is rounded up."""
_NO_LENGTH = 1e-3
"""Metres below which an offset gives no direction."""


@dataclass(frozen=True, eq=False)
class Gripper:
    """The locked joints on a tool's body, by which its fingers open and close; or those of all tools together.

    Attributes:
        joints: every joint that leads to a finger or lies within one, each after the one that carries it.
        roots: the 4×4 placement on the tool's body of each link that carries a finger.
        names: the joints that are commanded. The others mimic them.
        held: the position of each movable one at the start.
    """

    joints: tuple[UrdfJoint, ...]
    roots: Mapping[str, Array]
    names: tuple[str, ...]
    held: Mapping[str, float]

    @property
    def start(self) -> Opening:
        return tuple(self.held[name] for name in self.names)

    @property
    def commanded(self) -> list[UrdfJoint]:
        """The joints that are in `names`."""
        return [joint for joint in self.joints if joint.name in self.names]

    def positions(self, given: float | Mapping[str, float]) -> dict[str, float]:
        """The positions by joint name that a user states, as one for all joints or by name, within their limits."""
        if not self.names:
            raise InputError("that tool has no gripper: no joint of the URDF moves a part beside its end effector.")
        positions = dict(given) if isinstance(given, Mapping) else dict.fromkeys(self.names, given)
        for name in positions.keys() - set(self.names):
            raise unknown_name("commanded gripper joint", name, self.names)
        for joint in self.commanded:
            position = positions.get(joint.name, joint.lower)
            if not joint.endless and not joint.lower - ROUNDING <= position <= joint.upper + ROUNDING:
                raise InputError(
                    f'the gripper cannot be at {position:g}: "{joint.name}" goes from {joint.lower:g} to '
                    f"{joint.upper:g}. Give that joint's position, and not the width between the fingers."
                )
        return positions

    def opening(self, positions: Mapping[str, float], before: Opening) -> Opening:
        """The opening with the named joints at these positions. The others stay as `before`."""
        return tuple(positions.get(name, old) for name, old in zip(self.names, before, strict=True))

    def seconds(self, before: Opening, after: Opening) -> float:
        """The time of a cubic move between two openings, within the joints' speed limits."""
        speeds = [each.velocity if each.velocity > 0 else _ASSUMED_SPEED[each.kind] for each in self.commanded]
        least = (_PEAK_OVER_MEAN * np.abs(np.subtract(after, before)) / speeds).max(initial=0.0)
        return _TIME_STEP * math.ceil(least / _TIME_STEP - 1e-9)

    def placements(self, opening: Opening) -> dict[str, Array]:
        """The 4×4 placement of each finger link on the tool's body, at this opening."""
        by_name, given = {joint.name: joint for joint in self.joints}, dict(zip(self.names, opening, strict=True))

        def position(joint: UrdfJoint) -> float:
            if joint.name not in given and joint.mimic and joint.mimic[0] in by_name:
                return joint.mimic[1] * position(by_name[joint.mimic[0]]) + joint.mimic[2]
            return given.get(joint.name, self.held.get(joint.name, 0.0))

        placed = dict(self.roots)
        for joint in self.joints:
            placed[joint.child] = placed[joint.parent] @ joint.motion(position(joint))
        return {joint.child: placed[joint.child] for joint in self.joints}


def find_gripper(
    joints: Mapping[str, UrdfJoint],
    frames: Mapping[str, tuple[int, Array]],
    held: Mapping[str, float],
    to_tool: list[UrdfJoint],
) -> Gripper:
    """Find the fingers: the branches of the tool's body that begin at a locked joint, and do not lead to the tool.

    `joints` are all of the URDF's, `frames` and `held` are as in `Structure`, and `to_tool` is the path from the root.
    """
    body, arm = frames[to_tool[-1].child][0], {joint.name for joint in to_tool}
    found: dict[str, UrdfJoint] = {}
    for joint in joints.values():
        is_finger = joint.name in held and joint.name not in arm and not _SENSOR_MOUNT.search(joint.name.lower())
        if frames[joint.child][0] == body and (is_finger or joint.parent in found):
            found[joint.child] = joint
    movable = {joint.name: joint for joint in found.values() if joint.name in held}
    names = tuple(name for name, joint in movable.items() if not (joint.mimic and joint.mimic[0] in held))
    roots = {joint.parent: frames[joint.parent][1] for joint in found.values() if joint.parent not in found}
    return Gripper(tuple(found.values()), roots, names, {name: held[name] for name in movable})


def joined(grippers: Sequence[Gripper]) -> Gripper:
    """The grippers of several tools as one."""
    return Gripper(
        tuple(joint for each in grippers for joint in each.joints),
        {link: pose for each in grippers for link, pose in each.roots.items()},
        tuple(name for each in grippers for name in each.names),
        {name: position for each in grippers for name, position in each.held.items()},
    )


def forward_axis(gripper: Gripper, last_joint: Joint, tool: Array) -> Array:
    """The axis of the tool's frame that points most nearly away from the wrist, as a unit vector in that frame.

    That is towards the fingers, or else towards the tool, or else along the last link. `tool` is its 4×4 placement.
    """
    fingers = [pose[:3, 3] for pose in gripper.placements(gripper.start).values()]
    offsets = [np.mean(fingers, axis=0)] if fingers else []
    offsets += [tool[:3, 3], last_joint.placement[:3, 3] @ last_joint.placement[:3, :3]]
    forward = next((each for each in offsets if np.linalg.norm(each) > _NO_LENGTH), tool[:3, 2]) @ tool[:3, :3]
    nearest = np.abs(forward).argmax()
    return np.asarray(np.sign(forward[nearest]) * np.eye(3)[nearest] + 0.0)
