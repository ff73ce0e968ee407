"""How near a configuration at rest is to tipping the robot over, and to being too heavy for a joint to lift."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...errors import Array
from ...robot.robot_system import RobotSystem
from ..query import Query

_COMFORTABLE, _TIPPING_ROOM = 0.95, 0.01
"""The share of a joint's limit, and the metres beyond the tipping margin, at which an overloaded pose is aimed."""
_LOAD_LEVER = 0.2
"""The metres of clearance that count as much as a joint's whole limit."""
_STEP = 1e-5
"""The step of the finite differences, in rad or m."""


def lifting_shares(query: Query, system: RobotSystem, poses: Array, signs: Array | None = None) -> Array:
    """For each configuration and arm joint, the share of its usable limit that lifting against friction takes.

    With `signs`, it moves in those directions instead, or stands where they are zero. It is an estimate from the
    joint's effort limit, with a hot motor, that guides the search and decides nothing.
    """
    structure, model = query.structure, system.model
    limits = query.usable * model.effortLimit[structure.independent] * query.input_limits / system.input_limits
    forces, friction = system.dynamics.forces(poses, 0 * poses, 0 * poses), model.friction @ np.abs(structure.coupling)
    needed = np.abs(forces) + friction if signs is None else np.abs(forces + friction * signs)
    return np.asarray(needed / limits)[:, structure.base_body :]


def travelling_shares(query: Query, system: RobotSystem, poses: Array, backwards: bool = False) -> Array:
    """The `lifting_shares` of creeping through these configurations in their order, or `backwards`.

    Friction helps a joint that lowers its load. The solver rounds it off at low speed, so it must hold that load too.
    """
    signs = np.sign(np.gradient(poses, axis=0).round(9)) if len(poses) > 1 else 0 * poses
    return np.maximum(*(lifting_shares(query, system, poses, each) for each in (signs * (-1) ** backwards, 0 * signs)))


def resting_margins(system: RobotSystem, poses: Array) -> Array:
    """The tipping margin in metres at rest in each configuration."""
    return system.dynamics.tipping_margins(poses, 0 * poses, 0 * poses)


def overloads(
    query: Query, systems: Sequence[RobotSystem], strength: bool, lifting: bool, z: Array
) -> tuple[Array, Array]:
    """By how much these robots lack a comfortable reserve at `z`, as metres; and the Jacobian of their reserves.

    There is a row for tipping and, with `strength`, for each joint, where they lack any. Joints only hold their
    loads, unless they are `lifting` them.
    """
    poses = np.r_[z[None], z + _STEP * np.eye(len(z))]
    reserves = [np.zeros((len(poses), 0))]
    for system in systems:
        if strength:
            reserves.append(
                _LOAD_LEVER * (_COMFORTABLE - lifting_shares(query, system, poses, None if lifting else 0 * z))
            )
        if query.tipping:
            reserves.append(resting_margins(system, poses)[:, None] - query.task.tipping_margin - _TIPPING_ROOM)
    reserve = np.concatenate(reserves, axis=1)
    lacking = reserve[:, reserve[0] < 0]
    return -lacking[0], ((lacking[1:] - lacking[0]) / _STEP).T
