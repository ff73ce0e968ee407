"""How two hands share the load of one object, and so what the robot carries in an arrangement.

Each hand takes a fixed share. It bears that share of the weight at its grip point, as a support bears a beam, and the
same share of the moment that this leaves. Its share of the inertial force and moment acts at the object's centre.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import Array, InputError
from ...robot.collision.arrangement import Arrangement, Hold, as_frame
from ...robot.collision.collision_objects import obstacle_object, point_object
from ...robot.collision.separation import separation
from ...robot.mounted_inertias import with_object
from ...robot.obstacles import Obstacle, placed_at
from ...robot.robot_system import RobotSystem
from ...robot.settings import Payload, SharedPayload
from ..object_goals import Pick

_LEAST_SPAN = 0.01
"""Metres between two grip points below which a squeeze has no direction, and the lever rule no lever."""
_LEAST_MASS = 1e-9
"""The kg that stand for no share of an object."""


def _grip_points(held: Obstacle, second: Array) -> list[Array]:
    """Where each of two hands acts on an object: at its tool's centre, or at the object's nearest point to that.

    These points, the object and the `second` tool's 4×4 placement are in the first tool's frame.
    """
    part, points = obstacle_object(held, 0), []
    for centre in (np.zeros(3), second[:3, 3]):
        distance, towards = separation(part, np.eye(4), point_object(centre)) if part else (0.0, centre)
        points.append(centre + max(distance, 0.0) * towards)
    return points


def in_two_hands(hold: Hold, picks: Sequence[Pick], held: Obstacle, second: Array) -> Hold:
    """A hold with its `second` tool's placement, and with the squeeze and the share that the two picks give.

    The share is by default that of the lever rule. `held` and `second` are placed in the first tool's frame.
    """
    (first, other), centre = _grip_points(held, second), np.array(with_object(Payload(0.0), held).offset)
    span, squeeze = float(np.linalg.norm(other - first)), picks[0].squeeze or picks[1].squeeze or 0.0
    if squeeze and span < _LEAST_SPAN:
        raise InputError(
            f'both tools are at one point of "{hold.name}", so a squeeze has no direction. Move their grasps apart.'
        )
    by_lever = float(np.clip((other - centre) @ (other - first) / span**2, 0, 1)) if span >= _LEAST_SPAN else 0.5
    shares = picks[0].share, None if picks[1].share is None else 1 - picks[1].share, by_lever
    share = next(each for each in shares if each is not None)
    return replace(hold, second=as_frame(second), share=share, squeeze=squeeze)


def carrying(system: RobotSystem, arrangement: Arrangement) -> RobotSystem:
    """The robot with the objects that it holds, or its hands' shares of them, added to its payloads."""
    payloads = list(system.payloads)
    for hold in arrangement.holds:
        held = arrangement.named(hold.name)
        if len(hold.tools) == 1:
            payloads[hold.tools[0]] = with_object(payloads[hold.tools[0]], held)
            continue
        points, shares = _grip_points(held, hold.frame_of(hold.tools[1])), (hold.share, 1 - hold.share)
        between = shares @ np.array(points)
        for tool, partner, point, share in zip(hold.tools, reversed(hold.tools), points, shares, strict=True):
            mass, frame = max(share * (held.mass or 0.0), _LEAST_MASS), hold.frame_of(tool)
            own = replace(placed_at(held, arrangement.in_tool_frame(hold.name, tool)), mass=mass)
            both = with_object(payloads[tool], own)
            shift, grip = (mass / both.mass * (point - between)) @ frame[:3, :3], (point - frame[:3, 3]) @ frame[:3, :3]
            payloads[tool] = SharedPayload(
                **vars(both), partner=partner, weight_shift=tuple(shift), grip_point=tuple(grip), squeeze=hold.squeeze
            )
    return system.with_payloads(payloads)
