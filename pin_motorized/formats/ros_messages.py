"""Converts a motion to the fields of ROS 2 `trajectory_msgs`. A motion here is the arrays (t, q, v, a)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..dataclass_tables import Table
from ..errors import Array, InputError, check_type, unknown_name
from ..planning.gripper_motion import GripperMove
from ..robot.robot_system import RobotSystem


def _stamp(seconds: float) -> Table:
    """A time in seconds as the `sec` and `nanosec` fields of a ROS time or duration."""
    return dict(zip(("sec", "nanosec"), divmod(round(seconds * 1e9), 10**9), strict=True))


def _message(names: Sequence[str], times: Array, fields: dict[str, list[object]]) -> Table:
    """Assemble a trajectory message with a point for each time, from `fields` that have an entry for each point.

    Its header's stamp is zero, which tells a controller to begin at once.
    """
    points = [
        {**dict(zip(fields, values, strict=True)), "time_from_start": _stamp(t)}
        for t, *values in zip(times.tolist(), *fields.values(), strict=True)
    ]
    return {"header": {"stamp": _stamp(0), "frame_id": "world"}, "joint_names": list(names), "points": points}


def joint_message(names: Sequence[str], motion: Sequence[Array], efforts: Array | None) -> Table:
    """A `JointTrajectory` message, as a dictionary, for a motion with a column for each of `names`."""
    columns = zip(("positions", "velocities", "accelerations", "effort"), (*motion[1:], efforts), strict=True)
    return _message(names, motion[0], {key: values.tolist() for key, values in columns if values is not None})


def chosen_joints(system: RobotSystem, joints: Sequence[str] | None, effort: bool) -> list[str]:
    """Validate and return the names of the joints to export. The default is all of the arm's independent joints.

    A locked joint may be named too, unless `effort` is to be exported.
    """
    structure = system.structure
    if joints is None:
        return list(system.input_names[structure.base_body :])
    check_type("joints", joints, list | tuple, "a list of joint names")
    if not joints:
        raise InputError("no joint is chosen. Name some, or leave the list out for all of the arm's.")
    for name in joints:
        check_type("a joint's name", name, str, "text")
        if (role := structure.roles.get(name)) is None:
            raise unknown_name("joint", name, [n for n, role in structure.roles.items() if role in ("arm", "locked")])
        if role == "coupled" or (role == "locked" and structure.description.joints[name].mimic):
            raise InputError(f'"{name}" follows another joint, so no controller commands it. Leave it out.')
        if role not in ("arm", "locked"):
            raise InputError(f'"{name}" belongs to the base, whose motion is exported apart. Leave it out.')
        if role == "locked" and effort:
            raise InputError(f'"{name}" is locked, and the plan has no effort for it. Leave out one of the two.')
        if joints.count(name) > 1:
            raise InputError(f'"{name}" is named twice. Remove one.')
    return list(joints)


def joints_of_arm(system: RobotSystem, tool: str) -> list[str]:
    """The names of the joints that move a tool, without the base's, and without any that move all of several tools."""
    structure, index = system.structure, system.structure.tool_index(tool)
    own = structure.arms[index] if len(structure.tools) > 1 else structure.moves_tool[index]
    return [
        name for name, moves in zip(system.input_names, own, strict=True) if moves and structure.roles[name] != "base"
    ]


def arm_message(
    system: RobotSystem, names: Sequence[str], motion: Sequence[Array], gripper: Array, efforts: Array | None
) -> Table:
    """A `JointTrajectory` message for the named joints, picked from the whole robot's motion.

    The gripper's joints have the positions, velocities and accelerations in `gripper`. Any other locked joint stays at
    its locked position. The last point's velocities are exactly zero.
    """
    moving = (*system.joint_names, *system.structure.gripper.names)
    picks = np.array([[name == each for name in names] for each in moving], dtype=float)
    held = np.array([0.0 if name in moving else system.structure.held.get(name, 0.0) for name in names])
    q, v, a = (np.c_[arm, fingers] @ picks for arm, fingers in zip(motion[1:], gripper, strict=True))
    v[-1] = 0.0  # the controller refuses any speed at the last point, even round-off
    return joint_message(
        names, (motion[0], q + held, v, a), None if efforts is None else efforts @ picks[: efforts.shape[1]]
    )


def _gripper_joints(system: RobotSystem, tool: str | None) -> tuple[tuple[str, ...], list[int]]:
    """The commanded joints of one tool's gripper, or of all: their names, and their indices in an opening."""
    structure = system.structure
    names = (structure.gripper if tool is None else structure.tools[structure.tool_index(tool)].gripper).names
    return names, [structure.gripper.names.index(name) for name in names]


def moves_of(system: RobotSystem, moves: Sequence[GripperMove], tool: str | None) -> list[GripperMove]:
    """Those of the grippers' moves in which one tool's gripper moves; all for None."""
    own = _gripper_joints(system, tool)[1]
    return [move for move in moves if any(move.before[index] != move.after[index] for index in own)]


def gripper_message(system: RobotSystem, moves: Sequence[GripperMove], tool: str | None) -> Table:
    """A `JointTrajectory` message for one tool's gripper or all, with a point at rest at each move's two ends."""
    names, own = _gripper_joints(system, tool)
    moves = moves_of(system, moves, tool)
    if not moves:
        raise InputError("this plan does not move the gripper, so that has no trajectory. Give a goal a gripper.")
    points = {
        round(t, 9): opening for move in moves for t, opening in ((move.start, move.before), (move.end, move.after))
    }
    times, positions = np.array(list(points)), np.array(list(points.values()))[:, own]
    fields = {"positions": positions.tolist(), "velocities": np.zeros_like(positions).tolist()}
    return _message(names, times, fields)


def base_message(system: RobotSystem, motion: Sequence[Array]) -> Table:
    """A `MultiDOFJointTrajectory` message for the frame on the floor under a mobile base's link.

    Poses are in the world frame, and velocities in the moving frame. Accelerations are those velocities' derivatives.
    """
    if not system.structure.mobile:
        raise InputError("this robot's base is fixed, so it has no trajectory.")
    t, (q, v, a) = motion[0], (values[:, :3] for values in motion[1:])
    to_body = np.exp(-1j * q[:, 2])
    speed = (v[:, 0] + 1j * v[:, 1]) * to_body
    acceleration = (a[:, 0] + 1j * a[:, 1]) * to_body - 1j * v[:, 2] * speed

    def twists(linear: np.ndarray, yaw: Array) -> list[object]:
        return [
            [{"linear": {"x": xy.real, "y": xy.imag, "z": 0.0}, "angular": {"x": 0.0, "y": 0.0, "z": turn}}]
            for xy, turn in zip(linear.tolist(), yaw.tolist(), strict=True)
        ]

    poses: list[object] = [
        [{"translation": {"x": x, "y": y, "z": 0.0}, "rotation": {"x": 0.0, "y": 0.0, "z": s, "w": c}}]
        for x, y, s, c in np.c_[q[:, :2], np.sin(q[:, 2] / 2), np.cos(q[:, 2] / 2)].tolist()
    ]
    fields = {"transforms": poses, "velocities": twists(speed, v[:, 2]), "accelerations": twists(acceleration, a[:, 2])}
    return _message(["base"], t, fields)
