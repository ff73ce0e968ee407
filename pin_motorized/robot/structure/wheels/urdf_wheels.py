"""Finds the wheels and casters in a URDF, by their names and axes, and reads their values."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ....errors import Array
from ... import inertia
from ...settings import Wheel
from ...urdf.urdf_parser import Description, Shape, UrdfJoint

_RADIUS_AGREEMENT = 0.2
"""The relative difference within which a wheel's height in its URDF confirms the radius that its inertia suggests."""
_LEAST_TRAIL = 0.002
"""The trail in metres below which a URDF's caster is taken to have been drawn without one."""
_PASSIVE = re.compile(r"cast[eo]r|passive|idler|ball", re.IGNORECASE)
"""Matches the names of wheels that no layout makes driven, unless they are steered."""


@dataclass(frozen=True, eq=False)
class UrdfWheel:
    """A wheel or caster as the URDF has it, in metres, in the frame of the base link turned upright.

    Attributes:
        name: of the joint that carries it, which may be fixed.
        centre: the point of its axle that is nearest to its centre of mass.
        hub: the centre of its round shape, or else its joint's origin.
        axis: the direction of its axle; None if it is fixed, or named as a caster.
        radius: that of its round shape if `measured`, and otherwise an estimate from its inertia, or zero.
        swivel: the vertical joint that steers it, if any.
        joint: the joint on which it rolls, if any.
        inertia: kg·m² about its axle; if it is fixed, about the axis that has the most.
    """

    name: str
    centre: Array
    hub: Array
    axis: Array | None
    radius: float
    measured: bool
    swivel: UrdfJoint | None = None
    joint: UrdfJoint | None = None
    inertia: float = 0.0

    @property
    def on_fixed_axle(self) -> bool:
        """Whether it rolls on an axle that does not swivel, as a driven wheel mostly does."""
        return self.axis is not None and not self.swivel


def find_wheels(
    description: Description,
    rigid: dict[str, Array],
    carried: set[str],
    virtual: list[UrdfJoint],
    stated: Collection[str],
) -> list[UrdfWheel]:
    """Find the base's wheels and casters; none unless there are at least two.

    `rigid` holds the placements of the links that the arm does not move. Only `carried` links count, which leaves out a
    conveyor beside the robot. The joints of the `stated` names count as wheels, whatever they are called.
    """
    wheels: list[UrdfWheel] = []
    for joint in description.joints.values():
        if joint.child not in rigid or joint.child not in carried or joint in virtual:
            continue
        pose, names = rigid[joint.child], f"{joint.name} {joint.child}".lower()
        below, named = description.below(joint.child), joint.name in stated
        axis = pose[:3, :3] @ joint.axis
        above = [other for other in description.path(joint.parent) if other.movable and other not in virtual]
        swivels = [
            other for other in above if other.endless and abs((rigid[other.child][:3, :3] @ other.axis)[2]) > 0.95
        ]
        swivel = swivels[-1] if swivels else None
        shape = _round_shape(description, joint.child)
        hub, radius = ((pose @ shape.origin)[:3, 3], shape.size[0]) if shape else (pose[:3, 3], 0.0)
        if joint.kind in ("revolute", "continuous") and abs(axis[2]) < 0.2 and (named or not joint.mimic):
            unnamed = joint.endless and not any(other.movable for other in below) and len(above) == len(swivels) < 2
            if ("wheel" in names or unnamed or named) and not any(
                wheel.joint in above for wheel in wheels if wheel.joint
            ):
                moments = sum(
                    inertia.moved(description.links[j.child].moments, rigid[j.child]) for j in (joint, *below)
                )
                mass, centre, rotational = inertia.about_centre(moments)
                along_axle = axis @ (centre - pose[:3, 3]) if mass else 0.0
                spin = max(float(axis @ rotational @ axis), 0.0) if mass else 0.0
                radius = radius or (min(math.sqrt(2 * spin / mass), 0.25) if mass else 0.0)
                middle, axle = pose[:3, 3] + axis * along_axle, None if "caster" in names else axis
                wheels.append(UrdfWheel(joint.name, middle, hub, axle, radius, bool(shape), swivel, joint, spin))
        elif joint.kind == "fixed" and not above and (named or (not below and re.search(r"wheel|caster", names))):
            link = description.links[joint.child]
            spin = float(np.linalg.eigvalsh(inertia.about_centre(link.moments)[2]).max()) if link.mass else 0.0
            wheels.append(UrdfWheel(joint.name, pose[:3, 3], hub, None, radius, bool(shape), inertia=spin))
    lowest = min((wheel.centre[2] for wheel in wheels), default=0.0)
    return [wheel for wheel in wheels if wheel.centre[2] < lowest + 0.25] if len(wheels) > 1 else []


def turret_of(found: list[UrdfWheel]) -> UrdfJoint | None:
    """The vertical joint that turns all the wheels together under the base, if there is one."""
    return found[0].swivel if len({each.swivel for each in found}) == 1 else None


def as_wheels(found: list[UrdfWheel], layout: str | None, rigid: dict[str, Array], floor: float) -> list[Wheel]:
    """The URDF's wheels and casters as `Wheel`s, on a floor at this height. Twin casters on one swivel become one.

    Wheels on fixed axles are the driven ones. If there are none, any stated `layout` or drive makes the others so. A
    turret is taken to be locked.
    """
    if turret_of(found):
        found, driven = [replace(each, swivel=None) for each in found], []
    else:
        driven = [each for each in found if each.on_fixed_axle]
    if layout == "steered":
        driven = [each for each in found if each.swivel] or found
    elif layout and not driven:
        driven = [each for each in found if not _PASSIVE.search(each.name) and not each.swivel]
    wheels, swivels = [], set()
    for each in found:
        position = rigid[each.swivel.child][:2, 3] if each.swivel else each.hub[:2]
        wheel = Wheel(each.name, position=(position.round(9) + 0.0).tolist(), radius=_radius(each, floor))
        if each in driven:
            wheels.append(with_drive(wheel, each))
        elif each.swivel not in swivels:
            twins = [other.hub[:2] for other in found if other.swivel is each.swivel] if each.swivel else [position]
            trail = min(round(float(np.linalg.norm(np.mean(twins, axis=0) - position)), 6), 0.5)
            wheels.append(replace(wheel, caster=True, trail=trail if trail > _LEAST_TRAIL else None))
            swivels |= {each.swivel} - {None}
    return wheels


def with_drive(wheel: Wheel, found: UrdfWheel) -> Wheel:
    """The wheel as a driven one, with the direction, the inertia and the usable limits that the URDF has for it."""
    effort, velocity = (
        value if 0 < (value := getattr(found.joint, key, math.nan)) < 1e6 else None for key in ("effort", "velocity")
    )
    direction = None if found.axis is None else round(math.degrees(math.atan2(-found.axis[0], found.axis[1])), 6) + 0.0
    return Wheel(
        wheel.name,
        position=wheel.position,
        radius=wheel.radius,
        direction_deg=180.0 if direction == -180 else direction,
        effort=effort,
        velocity=velocity,
        inertia=float(f"{found.inertia:.9g}") or None,
    )


def _radius(wheel: UrdfWheel, floor: float) -> float | None:
    """A wheel's radius in metres: that of its round shape, or else the height of its axle; None if that is no use."""
    radius = wheel.radius
    if not wheel.measured:
        confirmed = abs(wheel.hub[2] - radius) < _RADIUS_AGREEMENT * radius
        radius = round(float(wheel.hub[2] - (0.0 if confirmed else floor)), 6)
    return radius if 1e-3 <= radius <= 2 else None


def _round_shape(description: Description, name: str) -> Shape | None:
    """The named link's first cylinder or sphere, if it has one."""
    link = description.links[name]
    return next((shape for shape in link.collisions + link.visuals if shape.kind in ("cylinder", "sphere")), None)
