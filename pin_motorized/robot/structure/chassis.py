"""Infers a base's drive type, floor height and footprint from a URDF."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import Array, InputError
from ..settings import LAYOUTS, Base, JointSettings, Wheel
from ..urdf.urdf_parser import Description, is_world, placement
from . import polygons
from .base_link import Mounting
from .floor import floor_cuts_arm, floor_level
from .wheels.urdf_wheels import UrdfWheel, as_wheels, find_wheels
from .wheels.wheel_inference import drive_of, infer_wheels, with_assumed_supports, without_leaning
from .wheels.wheel_set import WheelSet


@dataclass(frozen=True, eq=False)
class Chassis:
    """The drive type and geometry of a robot's base. The base frame lies on the floor, under the base link's origin.

    Attributes:
        root: the placement of the URDF's root link in the base frame.
        pose: the (x, y, yaw) at which the URDF itself puts the base.
        axle, heading: the middle of a differential drive's axle, and the angle of its forward direction.
        footprint: the corners of the support polygon, anticlockwise; none where tipping cannot be checked.
        roles: "wheel" or "caster" for each such joint.
        floor: whether there is a floor.
        world: the placement of the URDF's root link in the world, before the base has moved.
        rim_speed: the speed, in m/s, that the wheels' velocity limits allow.
        wheel_set: the wheels and casters that are modelled, or None for a base of three ideal forces.
        urdf_wheels: the wheels and casters with only the values that the URDF has, whether they are modelled or not.
    """

    drive: str
    root: Array
    pose: tuple[float, float, float]
    axle: Array
    heading: float
    footprint: Array
    roles: dict[str, str]
    floor_height: float
    floor: bool
    world: Array
    rim_speed: float = math.inf
    wheel_set: WheelSet | None = None
    urdf_wheels: tuple[Wheel, ...] = ()

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """The footprint's edges as outward unit normals and offsets: a point p is inside if normals @ p < offsets."""
        return polygons.edges(self.footprint)

    def margins(self, points: Array) -> Array:
        """How far each (x, y) point in the base frame is inside the footprint, in metres; negative outside."""
        normals, offsets = self.edges
        return np.asarray((offsets[:, None] - normals @ points.T).min(axis=0))


def find_chassis(
    description: Description,
    base: Base,
    mounting: Mounting,
    placed: dict[str, Array],
    moving: set[str],
    given: Mapping[str, JointSettings],
    notes: list[str],
) -> Chassis:
    """Infer the base's drive, floor height, axle and footprint where `base` omits them, and add to `notes`.

    `placed` holds each link's placement in the root's frame, `moving` names the arm's joints, and `given` holds the
    user's joint settings.
    """
    link, virtual = mounting.link, mounting.virtual
    x, y = placed[link][:2, 3]
    yaw = math.atan2(placed[link][1, 0], placed[link][0, 0])
    frame = np.linalg.inv(placement((x, y, 0.0), (0.0, 0.0, yaw)))
    rigid = {
        name: frame @ pose for name, pose in placed.items() if moving.isdisjoint(j.name for j in description.path(name))
    }
    carried = {joint.child for joint in description.below(link) if not is_world(joint.parent) or not joint.movable}
    names = [wheel.name for wheel in base.wheels or ()]
    wheels = find_wheels(description, rigid, carried if mounting.welded else set(rigid), virtual, names)
    driven = [wheel for wheel in wheels if wheel.on_fixed_axle]
    drive = base.drive or LAYOUTS.get(base.layout or "") or drive_of(base.wheels or ())
    if drive is None:
        drive, reason = _guess_drive(description, rigid, wheels, driven, mounting, base)
        notes.append(f"The drive is taken to be {drive}, since {reason}. Set drive under [base] to change it.")

    floor, height = base.floor is not False, base.floor_height
    if height is None:
        level = _floor(description, rigid, wheels) if floor else 0.0
        if base.floor is None and drive == "fixed" and floor_cuts_arm(description, link, moving, level):
            floor, level = False, 0.0
            notes.append(
                "There is taken to be no floor, since it would go through the arm. Positions are in the URDF's own "
                "frame. Add the real floor as an obstacle, or set floor_height under [base]."
            )
        height = float(rigid[link][2, 3] - level)
        if floor and abs(level) > 1e-3 and is_world(description.root):
            notes.append(f'Z is counted from the floor, and is {-level:.3f} m more than in "{description.root}".')
        if floor:
            notes.append(
                f'The floor is taken to be {height:z.3f} m below "{link}". Set floor_height under [base] to change it.'
            )

    level = float(rigid[link][2, 3] - height)
    wheel_set = infer_wheels(base, drive, wheels, rigid, level, given, notes)
    stated = wheel_set is not None and not wheel_set.from_urdf
    driven = [wheel for wheel in driven if wheel_set is None or wheel.name in wheel_set.names]
    axle, heading = np.zeros(2), 0.0
    if drive == "differential":
        if wheel_set and (stated or not driven):
            axle, heading = wheel_set.axle, wheel_set.heading
        elif driven and driven[0].axis is not None:
            axle = np.mean([wheel.centre[:2] for wheel in driven], axis=0)
            heading = math.remainder(math.atan2(driven[0].axis[1], driven[0].axis[0]) - math.pi / 2, math.pi)
            heading = wheel_set.heading if wheel_set else 0.0 if abs(heading) < 1e-4 else heading
        if base.axle is None:
            notes.append(f'The middle of the axle is at ({axle[0]:z.3f}, {axle[1]:z.3f}) m in "{link}".')
        else:
            axle = np.array(base.axle)

    roles = {joint.name: "wheel" for wheel in wheels if (joint := wheel.joint)}
    roles |= {
        joint.name: "caster" for wheel in wheels if wheel.swivel for joint in (wheel.joint, wheel.swivel) if joint
    }
    lift = placement((0.0, 0.0, height - rigid[link][2, 3]))
    if drive == "fixed":
        return Chassis(drive, lift, (0.0, 0.0, 0.0), axle, heading, np.zeros((0, 2)), roles, height, floor, lift)
    footprint = _footprint(base, _supports(wheel_set if stated else None, wheels, rigid), notes)
    if wheel_set:
        mass = description.mass + (base.mass or 0.0) + (base.ballast or 0.0)
        wheel_set = with_assumed_supports(wheel_set, footprint, mass, notes)
        footprint = without_leaning(wheel_set, footprint, mass, notes) if base.footprint is None else footprint
    speeds = [wheel.joint.velocity * wheel.radius for wheel in driven if wheel.joint]
    rim_speed = min((speed for speed in speeds if speed > 0), default=math.inf)
    root, pose = lift @ frame, (float(x), float(y), yaw)
    own = tuple(as_wheels(wheels, wheel_set.layout if wheel_set else drive, rigid, level))
    return Chassis(drive, root, pose, axle, heading, footprint, roles, height, floor, lift, rim_speed, wheel_set, own)


def _guess_drive(
    description: Description,
    rigid: dict[str, Array],
    wheels: list[UrdfWheel],
    driven: list[UrdfWheel],
    mounting: Mounting,
    base: Base,
) -> tuple[str, str]:
    """Guess the drive type ("holonomic", "differential" or "fixed"), and return it with the reason for a note."""
    if base.mass is not None:
        return "holonomic", "the arm was put on a base"
    if mounting.stage:
        return "fixed", "the arm is on a stage"
    if mounting.welded and not wheels:
        return "fixed", "it is joined to the world and has no wheels"
    parallel = len(driven) > 1 and all(abs(np.dot(wheel.axis, driven[0].axis)) > 0.99 for wheel in driven)  # type: ignore[arg-type]
    if parallel and len(driven) == 2:
        return "differential", "two wheels share an axle"
    if virtual := mounting.virtual:
        return "holonomic", "the URDF joins the base to the world with " + ", ".join(joint.name for joint in virtual)
    if re.search(r"diff_?drive|skid", description.plugins):
        return "differential", "the URDF names a differential or skid-steer plugin"
    if wheels:
        return (
            "holonomic",
            f"it has {len(wheels)} wheels or casters and no single axle (a skid-steer base is differential)",
        )
    if any(re.search(r"footprint|mobile|chassis", name.lower()) for name in rigid):
        return "holonomic", "its link names suggest a mobile base, although it has no wheels"
    welded = [name for name in rigid if not any(joint.movable for joint in description.path(name))]
    if sum(description.links[name].mass for name in welded) > description.mass / 2:
        return "holonomic", "most of the mass is in the base, although it has no wheels"
    return "fixed", "the URDF has no wheels and no heavy base"


def _floor(description: Description, rigid: dict[str, Array], wheels: list[UrdfWheel]) -> float:
    """The floor's height in the root link's frame, in metres, from a footprint link, the wheels or the lowest shape."""
    for name, pose in rigid.items():
        if "footprint" in name.lower():
            return float(pose[2, 3])
    if wheels:
        rolling = [wheel for wheel in wheels if wheel.on_fixed_axle and wheel.radius] or wheels
        return min(0.0, *(float(wheel.centre[2]) - wheel.radius for wheel in rolling))
    return floor_level(description, rigid)


def _supports(stated: WheelSet | None, wheels: list[UrdfWheel], rigid: dict[str, Array]) -> Array:
    """The (x, y) points at which the base stands on the floor: of the `stated` wheels, or else of the URDF's."""
    if stated:
        return stated.positions
    # A caster's wheel can trail in any direction, so count on its swivel axis, unless that carries the drive.
    points = [
        rigid[wheel.swivel.child][:2, 3]
        if wheel.swivel and sum(other.swivel is wheel.swivel for other in wheels) <= 2
        else wheel.centre[:2]
        for wheel in wheels
    ]
    return np.array(points).reshape(-1, 2)


def _footprint(base: Base, supports: Array, notes: list[str]) -> Array:
    """The corners of the support polygon: from the user's footprint or box, or else from the wheels and casters."""
    if base.footprint is not None:
        corners = polygons.convex_hull(np.array(base.footprint).reshape(-1, 2))
        if base.footprint and not len(corners):
            raise InputError("the footprint needs three or more points that are not on one line.")
        return corners
    corners = polygons.convex_hull(supports)
    if base.size is not None and not (base.wheels and len(corners)):
        return polygons.convex_hull(np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * base.size[:2] / 2)
    if len(corners):
        notes.append(f"The footprint for tipping is the outline of {len(supports)} wheels and casters.")
    else:
        notes.append("Tipping is not checked, since the wheels give no footprint. Set footprint under [base].")
    return corners
