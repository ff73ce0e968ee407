"""Exports the motorized robot as URDF or MJCF, with the joints and inertias of `robot.model` and its shapes."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Comment, Element, SubElement, indent, tostring

import numpy as np
import pinocchio as pin

from ..errors import Array, InputError
from ..files import write_atomic
from ..robot import inertia
from ..robot.robot_system import RobotSystem
from ..robot.structure import actuation
from ..robot.structure.joints import Joint
from ..robot.urdf import meshes
from ..robot.urdf.urdf_parser import Shape, placement

log = logging.getLogger("pin_motorized")

_UNLIMITED = 1e4
"""The position limit, in rad or m, that is written for an unlimited joint. Its square serves for effort and speed.

A URDF's continuous joint would get two coordinates in Pinocchio.
"""


def write_robot(system: RobotSystem, path: Path) -> None:
    """Write the robot as URDF or as MJCF, by the file's suffix."""
    writers = {".urdf": urdf_text, ".xml": mjcf_text, ".mjcf": mjcf_text}
    if path.suffix.lower() not in writers:
        raise InputError(f"cannot tell the format from the name {path.name}. End it in .urdf, or in .xml for MJCF.")
    if path.suffix.lower() == ".urdf" and system.structure.sprung:
        log.warning("warning: a URDF has no springs, so they are left out. MJCF (.xml) keeps them.")
    write_atomic(path, writers[path.suffix.lower()](system))


def _text(values: Iterable[float] | float) -> str:
    """Format one or more numbers as an XML attribute, separated by spaces and at full precision."""
    return " ".join(repr(float(value)) for value in np.atleast_1d(np.array(values)))


def add_element(parent: Element, tag: str, **attributes: Any) -> Element:
    """Append and return a child element with these attributes, which may be text, numbers or arrays."""
    return SubElement(
        parent, tag, {key: value if isinstance(value, str) else _text(value) for key, value in attributes.items()}
    )


def xml_document(root: Element) -> str:
    """Serialise an element tree as indented XML text with its declaration."""
    indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _origin(parent: Element, pose: Array) -> None:
    """Append a URDF `origin` element, with xyz and rpy, for a 4×4 homogeneous transform.

    The angles are computed here, since Pinocchio's own conversion loses digits where the pitch is a right angle.
    """
    yaw = math.atan2(pose[1, 0], pose[0, 0])
    rest = pin.rpy.rpyToMatrix(0.0, 0.0, -yaw) @ pose[:3, :3]
    add_element(
        parent,
        "origin",
        xyz=pose[:3, 3],
        rpy=(math.atan2(-rest[1, 2], rest[1, 1]), math.atan2(-rest[2, 0], rest[0, 0]), yaw),
    )


def urdf_text(system: RobotSystem) -> str:
    """The robot as URDF text, with its motors and payload included in the links' inertias.

    Each rigid body's whole inertia is on its first link. Locked joints become fixed joints at their locked positions.
    """
    structure, model = system.structure, system.model
    root = Element("robot", name=system.structure.description.name)
    root.append(Comment(" Motors and payload are in the inertias. A URDF cannot hold the armature. "))
    taken = {*structure.links, *structure.description.joints}

    def unique_name(name: str) -> str:
        """Reserve and return an unused link or joint name, made by appending underscores to this one."""
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    carriers = [
        unique_name(name)
        for name in ("world", "base_x_link", "base_y_link", "base_footprint")[: structure.base_body + 1]
    ]
    carriers += [structure.link_of(body) for body in range(structure.base_body + 1, len(structure.joints) + 1)]
    links = {
        name: add_element(root, "link", name=name) for name in (*carriers[: structure.base_body + 1], *structure.links)
    }
    for name, moments in zip(carriers, system.moments, strict=True):
        if moments.any():
            mass, centre, rotational = inertia.about_centre(moments)
            inertial = add_element(links[name], "inertial")
            add_element(inertial, "origin", xyz=centre)
            add_element(inertial, "mass", value=mass)
            add_element(
                inertial,
                "inertia",
                **{f"i{'xyz'[i]}{'xyz'[j]}": rotational[i, j] for i in range(3) for j in range(i, 3)},
            )
    for name, link in structure.links.items():
        for tag, shapes in (("visual", link.visuals), ("collision", link.collisions)):
            for number, shape in enumerate(shapes):
                _urdf_shape(add_element(links[name], tag), shape, f"{name} {number}")

    def connect(name: str, kind: str, parent: int, child: str, pose: Array) -> Element:
        """Add a joint element from the body numbered `parent` to the link `child`, and return it."""
        element = add_element(root, "joint", name=name, type=kind)
        add_element(element, "parent", link=carriers[parent])
        add_element(element, "child", link=child)
        _origin(element, pose)
        return element

    for index, joint in enumerate(structure.joints):
        element = connect(
            joint.name,
            "prismatic" if joint.prismatic else "revolute",
            joint.parent,
            carriers[index + 1],
            joint.placement,
        )
        add_element(element, "axis", xyz=joint.axis)
        effort, velocity = (min(limits[index], _UNLIMITED**2) for limits in (model.effortLimit, model.velocityLimit))
        add_element(
            element,
            "limit",
            lower=max(joint.lower, -_UNLIMITED),
            upper=min(joint.upper, _UNLIMITED),
            effort=effort,
            velocity=velocity,
            **({"acceleration": joint.acceleration} if joint.acceleration < math.inf else {}),
        )
        if model.damping[index] or model.friction[index]:
            add_element(element, "dynamics", damping=model.damping[index], friction=model.friction[index])
        if joint.leader:
            add_element(element, "mimic", joint=joint.leader[0], multiplier=joint.leader[1], offset=joint.leader[2])
    for name, (body, pose) in structure.frames.items():
        if name not in carriers:
            urdf = structure.description.carrier.get(name)
            joint_name = urdf.name if urdf and urdf.name not in system.joint_names else unique_name("mount")
            connect(joint_name, "fixed", body, name, pose)
    return xml_document(root)


def _urdf_shape(element: Element, shape: Shape, name: str) -> None:
    """Fill a URDF `visual` or `collision` element with a shape's origin, geometry and colour."""
    _origin(element, shape.origin)
    geometry = add_element(element, "geometry")
    if shape.kind == "mesh":
        add_element(geometry, "mesh", filename=shape.file, scale=shape.size)
    elif shape.kind == "box":
        add_element(geometry, "box", size=shape.size)
    elif shape.kind == "sphere":
        add_element(geometry, "sphere", radius=shape.size[0])
    else:  # standard URDF has no capsule, so it gets the cylinder around it
        add_element(
            geometry,
            "cylinder",
            radius=shape.size[0],
            length=shape.size[1] + 2 * shape.size[0] * (shape.kind == "capsule"),
        )
    if shape.colour:
        add_element(add_element(element, "material", name=name), "color", rgba=shape.colour)


def _frame(pose: Array) -> dict[str, Array]:
    """The MJCF attributes `pos` and `quat`, in the order w, x, y, z, for a 4×4 homogeneous transform."""
    return {"pos": pose[:3, 3], "quat": np.roll(pin.Quaternion(pose[:3, :3].copy()).coeffs(), 1)}


def mjcf_text(system: RobotSystem) -> str:
    """The robot as MJCF text for MuJoCo, with its armatures, friction, springs, actuators and collision shapes.

    A mobile base's three joints are on one body, and its actuators act in that body's frame, as its inputs do. Meshes
    become their convex hulls, as in MuJoCo's own collisions.
    """
    return xml_document(mjcf_tree(system))


def mjcf_tree(system: RobotSystem, shapes: bool = True) -> Element:
    """The root element of `mjcf_text`, with or without the links' collision `shapes`."""
    structure = system.structure
    root = Element("mujoco", model=system.structure.description.name)
    add_element(root, "compiler", angle="radian", inertiafromgeom="false")
    add_element(add_element(root, "default"), "geom", contype="1", conaffinity="0")
    assets, bodies = add_element(root, "asset"), [add_element(root, "worldbody")]
    equalities, actuators = add_element(root, "equality"), add_element(root, "actuator")
    taken, axle = {"world"}, "axle_" if "axle" in structure.tool_names else "axle"
    for index, joint in enumerate(structure.joints):
        if 0 < index < structure.base_body:
            bodies.append(bodies[-1])
        else:
            name = structure.link_of(max(index + 1, structure.base_body))
            if name in taken:
                name += "_"
            taken.add(name)
            bodies.append(add_element(bodies[joint.parent], "body", name=name, **_frame(joint.placement)))
        if index + 1 >= structure.base_body:
            add_mjcf_inertial(bodies[-1], system.moments[index + 1])
        bounded = (
            {"range": (max(joint.lower, -_UNLIMITED), min(joint.upper, _UNLIMITED))}
            if joint.upper - joint.lower < math.inf
            else {}
        )
        passive = {
            "armature": system.model.armature,
            "damping": system.model.damping,
            "frictionloss": system.model.friction,
        }
        add_element(
            bodies[-1],
            "joint",
            name=joint.name,
            type="slide" if joint.prismatic else "hinge",
            axis=joint.axis,
            **bounded,
            **{name: values[index] for name, values in passive.items()},
            **_mjcf_spring(joint),
        )
        if joint.leader:
            add_element(
                equalities,
                "joint",
                joint1=joint.name,
                joint2=joint.leader[0],
                polycoef=(joint.leader[2], joint.leader[1], 0, 0, 0),
            )
        elif system.input_names.index(joint.name) in actuation.actuated(structure):
            limit, motor = system.input_limits[system.input_names.index(joint.name)], system.motors.get(joint.name)
            gear = motor.ratio if motor else 1.0
            drives = (
                {"site": axle, "gear": np.eye(6)[(0, 1, 5)[index]]}
                if index < structure.base_body
                else {"joint": joint.name, "gear": gear}
            )
            add_element(actuators, "motor", name=joint.name, **drives, ctrlrange=(-limit, limit))
    if structure.mobile:
        frame = placement((*structure.chassis.axle, 0.0), (0.0, 0.0, structure.chassis.heading))
        add_element(bodies[structure.base_body], "site", name=axle, **_frame(frame))
    for name, (body, pose) in structure.frames.items() if shapes else ():
        for shape in structure.links[name].collisions:
            if shape.kind != "mesh":
                size = np.array(shape.size) * (0.5 if shape.kind == "box" else np.array([1.0, 0.5])[: len(shape.size)])
                add_element(bodies[body], "geom", type=shape.kind, size=size, **_frame(pose @ shape.origin))
            elif (points := meshes.outline(shape)) is not None:
                mesh = add_element(assets, "mesh", name=f"hull{len(assets)}", vertex=points.round(5).ravel())
                add_element(bodies[body], "geom", type="mesh", mesh=mesh.attrib["name"], **_frame(pose @ shape.origin))
    for tool in structure.tools:
        add_element(bodies[tool.body], "site", name=tool.name, **_frame(tool.pose))
    return root


def _mjcf_spring(joint: Joint) -> dict[str, float]:
    """The MJCF attributes `stiffness` and `springref` of a joint's spring; empty if it has none.

    MuJoCo has no constant force, so that becomes a very weak spring with a very distant rest position.
    """
    stiffness = joint.stiffness or abs(joint.preload) / _UNLIMITED**2
    return {"stiffness": stiffness, "springref": joint.preload / stiffness} if stiffness else {}


def add_mjcf_inertial(body: Element, moments: Array) -> None:
    """Append an MJCF `inertial` element, in principal axes, for a body's 4×4 second-moment matrix.

    MuJoCo refuses a moving body whose mass or inertia is zero, so both are kept slightly positive.
    """
    mass, centre, rotational = inertia.about_centre(moments)
    values, vectors = np.linalg.eigh(rotational)
    values = np.maximum(values, 0.0) + 1e-14 * (1 + values[2])
    values[2] = min(values[2], (values[0] + values[1]) * (1 - 1e-15))
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = vectors * np.linalg.det(vectors), centre
    add_element(body, "inertial", mass=max(mass, 1e-14), diaginertia=values, **_frame(pose))
