"""A tool's placement, velocity and Jacobian by numeric Pinocchio, in the world or in another tool's frame."""

from __future__ import annotations

import numpy as np
import pinocchio as pin

from ..errors import Array
from .robot_system import RobotSystem
from .structure.tools import FIRST_TOOL, FramePair


def tool_twists(system: RobotSystem, z: Array, v: Array | None, tool: int) -> tuple[Array, Array]:
    """A tool's 4×4 placement, and its linear and angular velocity, at each instant and in the world frame.

    The velocities are zero if `v` is None.
    """
    model, data, structure, frame = system.model, system.model.createData(), system.structure, system.tool_frames[tool]
    placements, twists = np.empty((len(z), 4, 4)), np.zeros((len(z), 6))
    for row, q in enumerate(structure.expand(z)):
        if v is None:
            pin.forwardKinematics(model, data, q)
        else:
            pin.forwardKinematics(model, data, q, structure.coupling @ v[row])
            twists[row] = pin.getFrameVelocity(model, data, frame, pin.LOCAL_WORLD_ALIGNED).vector
        placements[row] = pin.updateFramePlacement(model, data, frame).homogeneous
    return placements, twists


def tool_motion(
    system: RobotSystem, z: Array, v: Array | None = None, frames: FramePair = FIRST_TOOL
) -> tuple[Array, Array]:
    """A tool's 4×4 placement and linear velocity in m/s at each instant, as seen from its reference frame."""
    placements, twists = tool_twists(system, z, v, frames.tool)
    if frames.reference is None:
        return placements, twists[:, :3]
    origins, carried = tool_twists(system, z, v, frames.reference)
    velocities = twists[:, :3] - carried[:, :3] - np.cross(carried[:, 3:], (placements - origins)[:, :3, 3])
    return np.linalg.solve(origins, placements), np.einsum("ti,tij->tj", velocities, origins[:, :3, :3])


def tool_pose(system: RobotSystem, z: Array, frames: FramePair = FIRST_TOOL) -> Array:
    """A tool's 4×4 placement in its reference frame, in the one configuration `z`."""
    return np.asarray(tool_motion(system, z[None], frames=frames)[0][0])


def tool_jacobian(system: RobotSystem, data: pin.Data, z: Array, frames: FramePair) -> tuple[Array, Array]:
    """A tool's 4×4 placement in its reference frame, and the Jacobian of its linear and angular velocity there."""
    structure, frame = system.structure, system.tool_frames[frames.tool]
    jacobian = pin.computeFrameJacobian(system.model, data, structure.expand(z), frame, pin.LOCAL_WORLD_ALIGNED)
    pose, jacobian = data.oMf[frame].homogeneous, jacobian.reshape(6, -1) @ structure.coupling
    if frames.reference is None:
        return pose, jacobian
    origin, carried = tool_jacobian(system, data, z, FramePair(frames.reference))
    relative, inverse = jacobian - carried, origin[:3, :3].T
    linear = relative[:3] + pin.skew(pose[:3, 3] - origin[:3, 3]) @ carried[3:]
    return np.linalg.solve(origin, pose), np.concatenate([inverse @ linear, inverse @ relative[3:]])


def tilts(placements: Array, axis: Array, up: Array) -> Array:
    """The radians between a tool's `axis` and the direction `up`, at one 4×4 placement or at each of several."""
    return np.asarray(np.arccos(np.clip(placements[..., :3, :3] @ axis @ up, -1, 1)))
