"""Turns a plan into meshcat commands that draw and animate it, for a page or a live viewer.

Nodes are numbered, so no name of the user's is in a path.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import Array
from ..frontend.plan import Plan, contents
from ..planning.goals import all_members, members
from ..planning.gripper_motion import gripper_moves, gripper_states, object_placements
from ..planning.object_goals import ObjectGoal, Pick
from ..robot.collision.arrangement import Arrangement, carried_part
from ..robot.collision.collision_objects import obstacle_object
from ..robot.collision.geometry_models import drawn_shapes
from ..robot.mounted_inertias import payload_shape
from ..robot.obstacles import Scan, shape_of
from ..robot.structure.kinematic_tree import Structure
from ..robot.structure.tools import FramePair
from ..robot.tool_kinematics import tool_motion
from ..robot.urdf import meshes
from ..robot.urdf.urdf_parser import Shape, placement
from .viewer.meshcat_commands import (
    Command,
    buffer_attribute,
    keyframe_track,
    placement_tracks,
    set_object,
    set_shape,
    set_transform,
)
from .viewer.scan_drawing import set_scan

Animated = tuple[list[Command], dict[str, list[dict[str, Any]]]]
"""The commands that draw some things, and the keyframe tracks of each node that moves."""

_MAX_FRAMES = 900
_GREYS = ((0.80, 0.82, 0.85, 1.0), (0.55, 0.62, 0.72, 1.0))
_TARGET = (0.2, 0.4, 0.9, 0.6)
_OBSTACLE = (0.85, 0.45, 0.2, 0.35)
_PAYLOAD = (0.75, 0.2, 0.2, 1.0)
_TYRE = (0.15, 0.16, 0.18, 1.0)
_TYRE_WIDTH, _CASTER_RADIUS = 0.5, 0.025
"""A drawn wheel's width as a share of its radius, and the radius in metres of a caster that is stated without one."""
TOOL_COLOURS = (("#d62728", "#ff7f0e"), ("#9467bd", "#e377c2"), ("#8c564b", "#bcbd22"), ("#444444", "#999999"))
"""For each tool, the colours of its planned and its simulated path."""
LOAD_COLOURS = (
    (0.4, "#2e9e4f", "40 % or more"),
    (0.15, "#e3b505", "15 % or more"),
    (0.0, "#f07818", "less"),
    (-math.inf, "#d01c1c", "none: overloaded"),
)
"""The least margin for each colour of a joint's dot, and the words for it in the key."""
_MARK_SIZE = 0.03
"""The radius of a joint's dot, as a share of the robot's size."""
_FIELD_OF_VIEW, _FILLED, _BEARING, _PITCH = 40.0, 0.92, 1.2, 0.35
"""Degrees; the share of that which the motion fills; and radians off the base's path, and above the horizon."""
_STILL = 0.3
"""Metres. A base that moves less is seen from the side of its arm's motion."""
_FRAMED = 60
"""The number of instants at which the whole robot must be in the picture."""
_CUBE = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
_DIRECTIONS = np.array([way for way in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(way)], np.float32)


def commands(plan: Plan, margins: Mapping[str, float] | None = None) -> list[Command]:
    """The meshcat commands that draw the robot, payload, targets and obstacles, and play the plan.

    Each joint that has an entry in `margins` gets a dot in the colour of that margin.
    """
    query, motion = contents(plan)
    times = np.linspace(0, plan.duration, min(_MAX_FRAMES, math.ceil(30 * plan.duration) + 1))
    z = motion.sample(times)[0]
    placed = query.legs[0].scene.body_placements(z)
    clips = {f"/meshcat/robot/{body}": placement_tracks(times, placed[:, body]) for body in range(1, placed.shape[1])}
    result = [set_transform(f"/meshcat/robot/{body}", placed[0, body]) for body in range(placed.shape[1])]
    for drawn, moves in (_links(plan, times), _payloads(plan, times), _obstacles(plan, times)):
        result, clips = result + drawn, clips | moves
    size, solids = float(np.ptp(placed[0, :, :3, 3], axis=0).max()), outlines(query.structure)
    result += _target_marks(plan, max(0.02, 0.04 * size))
    for index, tool in enumerate(query.structure.tools):
        result.append(_tool_path(index, tool_motion(query.system, z, frames=FramePair(index))[0][:, :3, 3]))
        loaded = filter(None, (payload_shape(leg.system.payloads[index]) for leg in query.legs))
        reaches = [0.04 * size, *(np.linalg.norm(shape.origin[:3, 3]) + np.linalg.norm(shape.size) for shape in loaded)]
        solids += [(tool.body, tool.pose[:3, 3] + reach * _CUBE) for reach in reaches]
    result += _joint_marks(query.structure, margins or {}, _MARK_SIZE * max(size, 0.3))
    some = placed[np.unique(np.linspace(0, len(placed) - 1, _FRAMED).astype(int))]
    swept = [points @ some[:, own, :3, :3].transpose(0, 2, 1) + some[:, None, own, :3, 3] for own, points in solids]
    result += _camera(
        np.concatenate([each.reshape(-1, 3) for each in swept]), placed[:, query.structure.base_body, :3, 3]
    )
    animations = [
        {"path": path, "clip": {"fps": 1, "name": "plan", "tracks": tracks}} for path, tracks in clips.items()
    ]
    return [
        *result,
        {"type": "set_animation", "path": "", "animations": animations, "options": {"play": True, "repetitions": 1}},
    ]


def _tool_path(tool: int, positions: Array) -> Command:
    """The command that draws a line through these positions of the tool with this index."""
    line = {
        "type": "BufferGeometry",
        "data": {"attributes": {"position": buffer_attribute(positions.astype(np.float32), 3)}},
    }
    material = {"type": "LineBasicMaterial", "color": int(TOOL_COLOURS[tool][0][1:], 16)}
    return set_object("/meshcat/tool_path" + (f"_{tool + 1}" if tool else ""), "Line", line, material, np.eye(4))


def _links(plan: Plan, times: Array) -> Animated:
    """The robot's shapes on their bodies. A finger that moves has a node of its own."""
    query, motion = contents(plan)
    structure, fingers = query.structure, dict[str, Array]()
    if gripper_moves(query, motion):
        frames = [
            structure.gripper.placements(tuple(each)) for each in gripper_states(query, motion, times)[0].tolist()
        ]
        fingers = {link: np.array([frame[link] for frame in frames]) for link in frames[0]}
    drawn, clips = [], {}
    for number, (link, body, pose, shape) in enumerate(_robot_shapes(structure)):
        path = f"/meshcat/robot/{body}/{number}"
        if link in fingers:
            drawn += [
                set_shape(f"{path}/solid", shape, np.eye(4), _GREYS[body % 2]),
                set_transform(path, fingers[link][0]),
            ]
            clips[path] = placement_tracks(times, fingers[link])
        else:
            drawn.append(set_shape(path, shape, pose, _GREYS[body % 2]))
    return drawn, clips


def _payloads(plan: Plan, times: Array) -> Animated:
    """Each payload on its tool, shrunk to nothing while it is not carried."""
    query, motion = contents(plan)
    tools = range(len(query.structure.tools))
    parts = [[carried_part(leg.scene.origin, Arrangement(), tool) for tool in tools] for leg in query.legs]
    legs, drawn, clips = motion.legs[motion.locate(times)[0]], [], {}
    for number, part in enumerate(filter(None, dict.fromkeys(itertools.chain(*parts)))):
        path = f"/meshcat/robot/{part.body}/payload/{number}"
        sizes = np.maximum([part in each for each in parts], 1e-6)[legs, None].repeat(3, axis=1)
        drawn.append(set_shape(f"{path}/size/solid", replace(part.shape, origin=np.eye(4)), np.eye(4), _PAYLOAD))
        drawn += [set_transform(path, part.pose), set_transform(f"{path}/size", np.diag([*sizes[0], 1.0]))]
        clips[f"{path}/size"] = [keyframe_track("scale", "vector3", times, sizes)]
    return drawn, clips


def _obstacles(plan: Plan, times: Array) -> Animated:
    """The obstacles. One that is picked up moves with the tool, and stays where it is put down."""
    query, motion = contents(plan)
    picked, drawn, clips = {goal.name for goal in all_members(plan.task.goals) if isinstance(goal, Pick)}, [], {}
    for number, obstacle in enumerate(plan.task.obstacles):
        path, shape = f"/meshcat/obstacles/{number}", shape_of(obstacle)
        if obstacle.name in picked:
            drawn.append(set_shape(f"{path}/solid", replace(shape, origin=np.eye(4)), np.eye(4), _PAYLOAD))
            drawn.append(set_transform(path, shape.origin))
            clips[path] = placement_tracks(times, object_placements(query, motion, obstacle.name, times))
        elif not isinstance(obstacle, Scan):
            drawn.append(set_shape(path, shape, np.eye(4), _OBSTACLE))
        elif scan := obstacle_object(obstacle, number):
            drawn.append(set_scan(path, scan))
    return drawn, clips


def _target_marks(plan: Plan, radius: float) -> Iterator[Command]:
    """Yield a ball where a tool is at each of its goals, around any ball that it carries there. An object marks its
    own.
    """
    query, motion = contents(plan)
    for number, (leg, arrival) in enumerate(zip(query.legs, motion.arrivals, strict=True)):
        objects = [each for each in members(plan.task.goals[leg.number]) if isinstance(each, ObjectGoal)]
        for tool in leg.aimed_tools if leg.arrives else ():
            if tool not in (query.structure.tool_index(goal.tool) for goal in objects):  # type: ignore[arg-type]
                load, where = leg.system.payloads[tool], placement(query.system.tool_position(plan.q[arrival], tool))
                around = 0.0 if load.size or load.offset or not load.mass else 1.3 * load.ball_radius
                path = f"/meshcat/targets/{number}" + (f"_{tool + 1}" if tool else "")
                yield set_shape(path, Shape("sphere", (max(radius, around),), where), np.eye(4), _TARGET)


def _joint_marks(structure: Structure, margins: Mapping[str, float], radius: float) -> list[Command]:
    """Commands for a coloured dot at each arm joint and driven wheel, which shows through the links."""
    base, marks = structure.base_body, []
    places = [(joint, f"{body}/load", np.eye(4)) for body, joint in enumerate(structure.joints, 1) if body > base]
    places += [(joint, f"{base}/load/{n}", joint.placement) for n, joint in enumerate(structure.wheel_joints)]
    for joint, path, pose in places:
        if joint.name in margins:
            colour = next(colour for least, colour, _ in LOAD_COLOURS if margins[joint.name] >= least)
            material = {"type": "MeshBasicMaterial", "color": int(colour[1:], 16), "depthTest": False}
            ball = {"type": "SphereGeometry", "radius": radius, "widthSegments": 24, "heightSegments": 16}
            marks.append(set_object(f"/meshcat/robot/{path}", "Mesh", ball, {**material, "transparent": True}, pose))
    return marks


def outlines(structure: Structure) -> list[tuple[int, Array]]:
    """For each shape that is drawn, its body and the points of its outline in that body's frame."""
    found = []
    for _, body, pose, shape in _robot_shapes(structure):
        if shape.kind == "mesh":
            points = (meshes.triangles(shape) or (np.zeros((1, 3)),))[0].reshape(-1, 3)
            points = points[(points @ _DIRECTIONS.T).argmax(axis=0)]
        else:
            points = meshes.outline(shape)  # type: ignore[assignment]
        found.append((body, points @ (frame := pose @ shape.origin)[:3, :3].T + frame[:3, 3]))
    return found


@lru_cache(maxsize=2)
def _robot_shapes(structure: Structure) -> list[tuple[str, int, Array, Shape]]:
    """Each shape that is drawn, as its link, its body, the link's 4×4 placement on that body, and the shape."""
    shapes = [(link, *structure.frames[link], shape) for link, shape in drawn_shapes(structure)]
    return [*shapes, *(("", structure.base_body, np.eye(4), shape) for shape in _stated_wheels(structure))]


def _stated_wheels(structure: Structure) -> Iterator[Shape]:
    """Yield a cylinder for each driven wheel that the URDF lacks, and a ball for each such caster, on the base."""
    wheels = structure.wheel_set
    for wheel in (*wheels.driven, *wheels.casters) if wheels else ():
        if wheel.name not in structure.description.joints:
            radius, direction = wheel.radius or _CASTER_RADIUS, math.radians(wheel.direction_deg or 0.0)
            pose = placement((*(wheel.position or ()), radius), (math.pi / 2, 0.0, direction))
            kind, size = ("sphere", [radius]) if wheel.caster else ("cylinder", [radius, _TYRE_WIDTH * radius])
            yield Shape(kind, tuple(size), pose, colour=_TYRE)


def _camera(points: Array, base_path: Array) -> list[Command]:
    """Commands that aim the camera so that all `points` fit a square picture, seen from above and from the side of
    `base_path`.

    The camera's `userData` is the most by which a wider picture may zoom in.
    """
    run = base_path[-1, :2] - base_path[0, :2]
    run = run if np.linalg.norm(run) > _STILL else np.linalg.eigh(np.cov(points[:, :2].T))[1][:, -1]
    bearing = math.atan2(run[1], run[0]) - _BEARING
    back = np.array([math.cos(bearing) * math.cos(_PITCH), math.sin(bearing) * math.cos(_PITCH), math.sin(_PITCH)])
    right = np.array([-math.sin(bearing), math.cos(bearing), 0.0])
    seen = points @ (axes := np.array([right, np.cross(back, right), back])).T
    middle, spread = (seen.min(axis=0) + seen.max(axis=0)) / 2, _FILLED * math.tan(math.radians(_FIELD_OF_VIEW / 2))
    seen -= middle
    distance = float((np.abs(seen[:, :2]).max(axis=1) / spread + seen[:, 2]).max())
    zoom = spread / float((np.abs(seen[:, 1]) / (distance - seen[:, 2])).max())
    eye = (distance * back[[0, 2, 1]] * (1, 1, -1)).tolist()  # this node has y up
    lens = {"position": eye, "fov": _FIELD_OF_VIEW, "far": 100 * distance, "userData": {"zoom": zoom}}
    return [
        # The viewer's controls always look at the origin, so it is the scene that moves.
        *(set_transform(path, placement(-middle @ axes)) for path in ("/meshcat", "/Grid")),
        *(
            {"type": "set_property", "path": "/Cameras/default/rotated/<object>", "property": key, "value": value}
            for key, value in lens.items()
        ),
        {"type": "set_property", "path": "/Axes", "property": "visible", "value": False},
        {"type": "set_property", "path": "/Background", "property": "top_color", "value": [0.93, 0.95, 0.98]},
        {"type": "set_property", "path": "/Background", "property": "bottom_color", "value": [0.8, 0.83, 0.88]},
    ]
