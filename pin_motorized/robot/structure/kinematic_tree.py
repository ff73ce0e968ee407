"""The robot as a tree of rigid bodies and one-axis joints, before motors and payload."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
import pinocchio as pin
from numpy.typing import NDArray

from ...errors import Array, InputError, unknown_name
from .. import inertia
from ..settings import Base, JointSettings, ToolSetting, Wheel
from ..urdf.urdf_parser import Description, Link, Shape, UrdfJoint, placement
from .assumed_limits import base_limits, effort_estimates, with_arm_limits
from .base_link import find_mounting, mounting_notes, world_fixed_links
from .chassis import find_chassis
from .gripper import joined
from .joint_roles import Coupling, assign_roles
from .joints import BASE_JOINTS, Joint
from .tools import FramePair, end_effectors, mounted_tools, tool_index

MAX_JOINTS = 40
_EFFORT_POSES = 100
"""The random configurations from which a missing effort limit is estimated."""
_GROUND_CLEARANCE = 0.05
"""The height above the floor, in metres, of the underside of a box that is added as a base."""
_UNLIMITED_RIM_SPEED, _UNLIMITED_TRACTION = 30.0, 2.0
"""The limits of a wheel that has none: its rim's speed in m/s, and its force as a multiple of the robot's weight."""


class Structure:
    """The robot's kinematic tree: its bodies, moving joints, limits and base, without motors or payload.

    Links behind fixed and locked joints are merged into the body that carries them. The independent coordinates z, one
    for each input, give the full configuration as q = coupling @ z + offset.

    Attributes:
        base_body: the index of the base's body, which is also its number of joints: 3 if it is mobile, else 0.
        frames: for each link, its body and its 4×4 placement on that.
        tools, gripper: each `Tool`, with the default one first; and the grippers of them all as one.
        mounts: for each joint that could have a motor, its parent body, its placement on that, and its URDF joint.
        wheel_set, wheel_joints: the base's wheels, and a joint for each driven one; None and empty if not modelled.
        reverse_limit: the speed in m/s at which the base may drive backwards.
        moments: each body's 4×4 pseudo-inertia in its own frame.
        neutral: the configuration z that is nearest to the URDF's zero, or mid-range where the limits exclude zero.
    """

    def __init__(
        self,
        description: Description,
        end_effector: str | Sequence[str] | None,
        base: Base,
        given: Mapping[str, JointSettings],
        soft_limits: bool,
        tool_settings: Sequence[ToolSetting] = (),
    ) -> None:
        self.description = description
        self.notes = list(description.notes)
        if not description.mass:
            raise InputError(
                f'{description.source} has no inertia at all: not even "{next(reversed(description.links))}" '
                "has a mass. Add <inertial> to its links."
            )
        self.mounting = mounting = find_mounting(description, base)
        virtual, self._soft_limits = mounting.virtual, soft_limits
        self.notes += mounting_notes(mounting, base)
        self.tool_names = end_effectors(description, end_effector, {joint.name for joint in virtual}, self.notes)
        movable = {name for name, joint in description.joints.items() if joint.movable}
        wheel_like = {wheel.name for wheel in base.wheels or ()} | (description.joints.keys() if base.layout else set())
        of_urdf = {name: own for name, own in given.items() if name in movable or name not in wheel_like}
        roles = assign_roles(
            description, self.tool_names, {joint.name for joint in virtual}, of_urdf, soft_limits, self.notes
        )
        if len(roles.moving) > MAX_JOINTS:
            raise InputError(
                f"{len(roles.moving)} joints would move, and the limit is {MAX_JOINTS}. Lock some under [joints]."
            )
        self.held, placed = roles.held, description.placements(roles.held)
        self.chassis = find_chassis(description, base, mounting, placed, roles.moving, given, self.notes)
        self.wheel_set = self.chassis.wheel_set
        self.mobile = self.chassis.drive != "fixed"
        reversing = base.max_reverse_speed if self.mobile else None
        self.reverse_limit = math.inf if reversing is None else reversing
        self.joints = [_base_joint(index) for index in range(3)] if self.mobile else []
        self.base_body = len(self.joints)
        self.links = dict(description.links)
        self.frames = {description.root: (self.base_body, self._add_base_box(base) @ self.chassis.root)}
        self.mounts: dict[str, tuple[int, Array, UrdfJoint]] = {}
        for urdf in description.joints.values():
            body, pose = self.frames[urdf.parent]
            if urdf.name in roles.joints:
                self.mounts[urdf.name] = body, pose @ urdf.origin, urdf
            if urdf.name in roles.moving:
                joint = self._joint(roles.joints[urdf.name], body, pose, roles.leaders.get(urdf.name))
                self.joints.append(replace(joint, **given.get(urdf.name, JointSettings()).spring))
                self.frames[urdf.child] = (len(self.joints), np.eye(4))
            else:
                self.frames[urdf.child] = (body, pose @ urdf.motion(roles.held.get(urdf.name, 0.0)))
        if self.mobile and base.mass is None:
            for name in world_fixed_links(description, mounting, self.tool_names[0]):
                self.frames[name] = 0, self.chassis.world @ placed[name]
        self.roles = dict.fromkeys([joint.name for joint in self.joints[: self.base_body]], "base")
        self.roles |= {joint.name: "base" for joint in virtual}
        for name in roles.joints:
            role = "coupled" if name in roles.leaders else "arm"
            self.roles[name] = role if name in roles.moving else self.chassis.roles.get(name, "locked")
        self.wheel_joints = (
            [self._wheel_joint(wheel, given) for wheel in self.wheel_set.driven] if self.wheel_set else []
        )
        for name in given.keys() - of_urdf.keys() - {joint.name for joint in self.wheel_joints}:
            raise unknown_name("movable joint", name, roles.joints, description.source)
        if idle := [name for name, own in given.items() if any(own.spring.values()) and name not in roles.moving]:
            self.notes.append(f"The springs of {', '.join(idle)} are not used, since those are no moving arm joints.")
        tree, locked = (self.joints, self.frames), ({**description.joints, **roles.joints}, self.held)
        self.tools = mounted_tools(description, self.tool_names, tool_settings, tree, locked)
        self.gripper = joined([tool.gripper for tool in self.tools])
        self._couple()
        self._note_soft_limits()
        self.moments = [np.zeros((4, 4)) for _ in range(len(self.joints) + 1)]
        for name, (body, pose) in self.frames.items():
            self.moments[body] += inertia.moved(self.links[name].moments, pose)
        if base.ballast and base.ballast_position:
            place = np.array([*base.ballast_position, 1.0])
            self.moments[self.base_body] += base.ballast * np.outer(place, place)
        self._add_missing_inertia()
        self._complete_limits(base, virtual)

    @property
    def driven(self) -> list[Joint]:
        """The joints that have an input, in the order of the independent coordinates z and of the inputs u."""
        return [joint for joint in self.joints if joint.leader is None]

    @cached_property
    def actuators(self) -> list[Joint]:
        """Everything that has a torque and a speed to limit: the `driven` joints, and then the driven wheels."""
        return [*self.driven, *self.wheel_joints]

    @cached_property
    def sprung(self) -> bool:
        """Whether any joint has a spring."""
        return any(joint.stiffness or joint.preload for joint in self.joints)

    def tool_index(self, name: str | None) -> int:
        """The index of the tool that a user names. None is the first."""
        return tool_index(name, self.tool_names, self.description)

    def frame_pair(self, tool: str | None, reference: str | None = None) -> FramePair:
        """The indices of the tool that a user names, and of the one that it is relative to, if any."""
        frames = FramePair(self.tool_index(tool), None if reference is None else self.tool_index(reference))
        if frames.tool == frames.reference:
            raise InputError(f'"{reference}" cannot be relative to itself. Name the other tool in relative_to.')
        return frames

    @cached_property
    def moves_tool(self) -> NDArray[np.bool_]:
        """For each tool and each coordinate of z, whether that coordinate moves that tool."""
        carriers = (np.array(self.ancestors(tool.body)) - 1 for tool in self.tools)
        return np.array([self.coupling[joints].any(axis=0) for joints in carriers])

    @cached_property
    def arms(self) -> NDArray[np.bool_]:
        """The rows of `moves_tool` without the coordinates that move all tools, as a torso does. One tool has none."""
        return np.asarray(self.moves_tool & ~self.moves_tool.all(axis=0))

    def shoulder(self, tool: int, z: Array) -> Array:
        """The world position in the configuration `z` of the first joint of a tool's arm, or else of its last joint."""
        joints = np.flatnonzero(self.coupling[:, self.arms[tool]].any(axis=1))
        model = self.build_model(self.moments, frames=False)
        pin.forwardKinematics(model, data := model.createData(), self.expand(z))
        return np.array(data.oMi[int(joints[0]) + 1 if len(joints) else self.tools[tool].body].translation)

    def moves_pair(self, frames: FramePair) -> NDArray[np.bool_]:
        """For each coordinate of z, whether it moves a tool against its reference frame."""
        return np.asarray(np.logical_xor.reduce(self.moves_tool[list(frames.tools)]))

    def _add_base_box(self, base: Base) -> Array:
        """Add the user's box under a bare arm as its base, and return the arm's 4×4 placement on top of it."""
        if base.mass is None or base.size is None:
            return np.eye(4)
        size = np.array(base.size)
        centre = placement((0.0, 0.0, _GROUND_CLEARANCE + size[2] / 2))
        box = Shape("box", tuple(base.size), centre)
        moments = inertia.moved(np.diag([*(base.mass * size**2 / 12), base.mass]), centre)
        top = placement((*(base.mount or (0.0, 0.0)), _GROUND_CLEARANCE + size[2]))
        # The box becomes part of the root link, so that the tree stays the URDF's.
        to_root = np.linalg.inv(top @ self.chassis.root)
        root, box = self.links[self.description.root], replace(box, origin=to_root @ centre)
        self.links[root.name] = Link(
            root.name, root.moments + inertia.moved(moments, to_root), (*root.visuals, box), (*root.collisions, box)
        )
        self.notes.append(f"The added base is a uniform box, {_GROUND_CLEARANCE:g} m above the floor.")
        return top

    def _joint(self, urdf: UrdfJoint, body: int, pose: Array, leader: Coupling | None) -> Joint:
        """Convert a URDF joint to a moving `Joint`. Its parent link is at `pose` on `body`."""
        if self.mobile and urdf.name in BASE_JOINTS:
            raise InputError(
                f'the joint name "{urdf.name}" is that of a base joint. Rename it, or set drive = "fixed".'
            )
        bounded = urdf.kind != "continuous" and urdf.lower < urdf.upper
        if min(urdf.damping, urdf.friction) < 0:
            self.notes.append(f'The negative damping or friction of "{urdf.name}" is taken as zero.')
        hard = (
            urdf.lower if bounded and urdf.lower > -1e6 else -math.inf,
            urdf.upper if bounded and urdf.upper < 1e6 else math.inf,
        )
        soft = float(np.fmax(hard[0], urdf.soft_lower)), float(np.fmin(hard[1], urdf.soft_upper))
        if self._soft_limits and not soft[0] < soft[1]:
            self.notes.append(f'The soft limits of "{urdf.name}" leave it no room, and are not used.')
        lower, upper = soft if self._soft_limits and soft[0] < soft[1] else hard
        return Joint(
            name=urdf.name,
            prismatic=urdf.kind == "prismatic",
            parent=body,
            placement=pose @ urdf.origin,
            axis=urdf.axis,
            lower=lower,
            upper=upper,
            velocity=urdf.velocity,
            effort=urdf.effort,
            damping=max(urdf.damping, 0.0),
            friction=max(urdf.friction, 0.0),
            leader=leader,
            hard=hard,
            acceleration=urdf.acceleration if urdf.acceleration > 0 else math.inf,
            jerk=urdf.jerk if urdf.jerk > 0 else math.inf,
            armature=urdf.armature,
        )

    def _wheel_joint(self, wheel: Wheel, given: Mapping[str, JointSettings]) -> Joint:
        """A driven wheel as a `Joint`, for its limits and its motor. One that the URDF lacks gets a mount and a role.

        A limit that is not known is set beyond anything that the grip or the base's speed would allow.
        """
        assert wheel.position and wheel.radius
        if self.roles.get(wheel.name) in ("base", "arm", "coupled"):
            raise InputError(f'"{wheel.name}" moves the end effector or stands for the base, and cannot be a wheel.')
        if wheel.name not in self.mounts:
            angle, pose = math.radians(wheel.direction_deg or 0.0), placement((*wheel.position, wheel.radius))
            axis, unknown = np.array([-math.sin(angle), math.cos(angle), 0.0]), [math.nan] * 4
            urdf = UrdfJoint(wheel.name, "continuous", "", "", pose, axis, *unknown, 0.0, 0.0, None)  # type: ignore[call-arg, arg-type]
            self.mounts[wheel.name], self.roles[wheel.name] = (self.base_body, pose, urdf), "wheel"
        body, pose, urdf = self.mounts[wheel.name]
        own = given.get(wheel.name, JointSettings())
        return Joint(
            *(wheel.name, False, body, pose, urdf.axis, -math.inf, math.inf),
            velocity=wheel.velocity or _UNLIMITED_RIM_SPEED / wheel.radius,
            effort=wheel.effort or _UNLIMITED_TRACTION * wheel.radius * inertia.GRAVITY * self._bare_mass,
            damping=own.damping or 0.0,
            friction=own.friction or 0.0,
            armature=urdf.armature if own.armature is None else own.armature,
        )

    @cached_property
    def even_load(self) -> float:
        """The links' weight over the number of driven wheels, in N, which is the scale of a wheel's forces."""
        return self._bare_mass * inertia.GRAVITY / max(len(self.wheel_joints), 1)

    @property
    def _bare_mass(self) -> float:
        """The mass of the links in kg, with that of a box that was added as a base."""
        return sum(link.mass for link in self.links.values())

    def _note_soft_limits(self) -> None:
        """Add a note that names the joints whose range the soft limits narrow."""
        if narrowed := [joint.name for joint in self.driven if (joint.lower, joint.upper) != joint.hard]:
            self.notes.append(
                f"Soft limits narrow the range of {', '.join(narrowed)}. "
                "Set soft_limits = false under [robot] to use all of it."
            )

    def _couple(self) -> None:
        """Set up the coordinates z with their limits and neutral values. Followers narrow their leader's limits."""
        self.independent = np.array([index for index, joint in enumerate(self.joints) if joint.leader is None])
        columns = {joint.name: column for column, joint in enumerate(self.driven)}
        self.coupling, self.offset = np.zeros((len(self.joints), len(columns))), np.zeros(len(self.joints))
        for row, joint in enumerate(list(self.joints)):
            name, multiplier, self.offset[row] = joint.leader or (joint.name, 1.0, 0.0)
            self.coupling[row, columns[name]] = multiplier
            if joint.leader and multiplier:
                index = self.independent[columns[name]]
                leader = self.joints[index]
                follower_ranges = np.array([(joint.lower, joint.upper), joint.hard])
                allowed = np.sort((follower_ranges - self.offset[row]) / multiplier)
                own = np.array([(leader.lower, leader.upper), leader.hard])
                low, hard_low = np.maximum(allowed, own)[:, 0].tolist()
                high, hard_high = np.minimum(allowed, own)[:, 1].tolist()
                if low >= high:
                    raise InputError(
                        f'"{joint.name}" follows "{name}", but their limits leave no room. Check its offset.'
                    )
                speeds = [speed for speed in (leader.velocity, joint.velocity / abs(multiplier)) if speed > 0]
                self.joints[index] = replace(
                    leader,
                    lower=low,
                    upper=high,
                    hard=(hard_low, hard_high),
                    velocity=min(speeds, default=math.nan),
                    acceleration=min(leader.acceleration, joint.acceleration / abs(multiplier)),
                    jerk=min(leader.jerk, joint.jerk / abs(multiplier)),
                )
                note = f'The joint "{joint.name}" moves with "{name}" (× {multiplier:g}), which drives both.'
                if joint.effort > 0:
                    note += " Its own effort limit is not checked."
                self.notes.append(note)
        self.lower = np.array([joint.lower for joint in self.driven])
        self.upper = np.array([joint.upper for joint in self.driven])
        # Zero, or the soft limit nearest to it, where the hard limits allow zero; and otherwise well inside them.
        (low, high), hard = self.sampling_range(), np.array([joint.hard for joint in self.driven]).T
        self.neutral = np.where((hard[0] <= 0) & (hard[1] >= 0), np.clip(0.0, self.lower, self.upper), (low + high) / 2)
        self.neutral[: self.base_body] = self.chassis.pose[: self.base_body]

    def sampling_range(self) -> tuple[Array, Array]:
        """Lower and upper bounds for sampling z: the joint limits, with ranges over 4π cut to at most ±π."""
        centre = np.clip(0.0, self.lower, self.upper)
        wide = self.upper - self.lower > 4 * math.pi
        return (
            np.where(wide, np.maximum(self.lower, centre - math.pi), self.lower),
            np.where(wide, np.minimum(self.upper, centre + math.pi), self.upper),
        )

    def random_poses(self, count: int, generator: np.random.Generator) -> Array:
        """Sample `count` configurations z, with the arm uniform in its range and the base where the URDF has it."""
        poses = generator.uniform(*self.sampling_range(), size=(count, len(self.neutral)))
        poses[:, : self.base_body] = self.neutral[: self.base_body]
        return poses

    def seeded_poses(self, count: int) -> Array:
        """Always the same `random_poses`, in which each arm has those that it would have as the robot's only one."""
        (low, high), poses = self.sampling_range(), np.empty((count, len(self.neutral)))
        for own in self.moves_tool[::-1]:
            poses[:, own] = np.random.default_rng(0).uniform(low[own], high[own], size=(count, own.sum()))
        poses[:, : self.base_body] = self.neutral[: self.base_body]
        return poses

    def expand(self, z: Array) -> Array:
        """The full configuration q, with coupled joints, for independent coordinates z: one vector, or rows of them."""
        return z @ self.coupling.T + self.offset

    def ancestors(self, body: int) -> list[int]:
        """The indices of this body and of those that carry it, from it towards the root, without the world."""
        return [body, *self.ancestors(self.joints[body - 1].parent)] if body else []

    @cached_property
    def carriers(self) -> Array:
        """For each body, a row with 1 for each joint that moves it, and 0 for the others."""
        bodies = range(len(self.joints) + 1)
        return np.array([[joint in self.ancestors(body) for joint in bodies[1:]] for body in bodies], dtype=float)

    def _add_missing_inertia(self) -> None:
        """Add a tiny inertia behind each joint that moves none, so that the mass matrix is not singular.

        An arm with no mass at all is refused.
        """
        if not any(moments[3, 3] for moments in self.moments[self.base_body + 1 :]):
            raise InputError(
                f'no link of the arm has a mass, from "{self.link_of(self.base_body + 1)}" on. '
                "Add <inertial> to its links."
            )
        matrix = self._mass_matrix()
        for index in reversed(range(self.base_body, len(self.joints))):
            if self.joints[index].leader is None and matrix[index, index] < 1e-9:
                tiny_inertia = inertia.central(1e-3 if self.joints[index].prismatic else 0.0, 1e-5 * np.eye(3))
                self.moments[index + 1] += tiny_inertia
                matrix = self._mass_matrix()
                added = "1 g" if self.joints[index].prismatic else "1e-5 kg·m²"
                self.notes.append(f'The link "{self.link_of(index + 1)}" moves with no inertia, and is given {added}.')

    def link_of(self, body: int) -> str:
        """The name of the first link that belongs to this body, for messages."""
        return next(name for name, (index, _) in self.frames.items() if index == body)

    def _mass_matrix(self) -> Array:
        """The joint-space inertia matrix of all moving joints, in the neutral configuration."""
        model = self.build_model(self.moments, frames=False)
        return np.atleast_2d(pin.crba(model, model.createData(), self.expand(self.neutral)))

    def _complete_limits(self, base: Base, virtual: list[UrdfJoint]) -> None:
        """Give the arm's joints the limits that they lack, and then the base's joints theirs."""

        @cache
        def estimates() -> Array:
            poses = self.expand(self.random_poses(_EFFORT_POSES, np.random.default_rng(0)))
            return effort_estimates(self.build_model(self.moments, frames=False), self.coupling, poses)

        for column, index in list(enumerate(self.independent))[self.base_body :]:
            effort = partial(lambda column: float(estimates()[column]), column)
            self.joints[index] = with_arm_limits(self.joints[index], effort, self.notes)
        if self.mobile:
            limits = base_limits(base, virtual, self._mass_matrix(), self.chassis.rim_speed, self.notes)
            self.joints[:3] = [replace(joint, **own) for joint, own in zip(self.joints, limits, strict=False)]

    def build_model(self, moments: Sequence[Array], frames: bool = True) -> pin.Model:
        """Build a `pin.Model` of the tree with these pseudo-inertias for its bodies and, if `frames`, link frames."""
        model = pin.Model()
        model.name = self.description.name
        model.inertias[0] = inertia.to_pinocchio(moments[0])
        for joint, body in zip(self.joints, moments[1:], strict=True):
            rates = (value if value > 0 else math.inf for value in (joint.effort, joint.velocity))
            limits = (np.array([value]) for value in (*rates, joint.lower, joint.upper))
            index = model.addJoint(joint.parent, _joint_model(joint), pin.SE3(joint.placement), joint.name, *limits)
            model.inertias[index] = inertia.to_pinocchio(body)
            model.addJointFrame(index)
        model.damping = np.array([joint.damping for joint in self.joints])
        model.friction = np.array([joint.friction for joint in self.joints])
        for name, (body_index, pose) in self.frames.items() if frames else ():
            model.addFrame(pin.Frame(name, body_index, body_index, pin.SE3(pose), pin.FrameType.BODY))
        for tool in (tool for tool in self.tools if frames and tool.frame):
            model.addFrame(pin.Frame(tool.frame, tool.body, tool.body, pin.SE3(tool.pose), pin.FrameType.OP_FRAME))
        return model

    @cached_property
    def periodic(self) -> NDArray[np.bool_]:
        """For each coordinate, whether a whole turn of it changes nothing: a continuous joint, or the yaw."""
        endless = [
            not (j.prismatic or j.stiffness) and (j.lower, j.upper) == (-math.inf, math.inf) for j in self.driven
        ]
        return np.asarray(endless & (np.count_nonzero(self.coupling, axis=0) == 1))


def _base_joint(index: int) -> Joint:
    """A mobile base's x, y or yaw joint, for `index` 0, 1 or 2, with placeholder limits."""
    return Joint(BASE_JOINTS[index], index < 2, index, np.eye(4), np.eye(3)[index], -math.inf, math.inf, 1.0, 1.0)


def _joint_model(joint: Joint) -> pin.JointModel:
    """The Pinocchio joint model for a joint: axis-aligned where possible, and unaligned otherwise."""
    for letter, unit in zip("XYZ", np.eye(3), strict=True):
        if np.array_equal(joint.axis, unit):
            return getattr(pin, f"JointModel{'P' if joint.prismatic else 'R'}{letter}")()
    return (pin.JointModelPrismaticUnaligned if joint.prismatic else pin.JointModelRevoluteUnaligned)(joint.axis)
