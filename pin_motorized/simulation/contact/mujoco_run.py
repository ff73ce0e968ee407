"""Steps a robot on wheels through a planned motion in MuJoCo, and records its pose and what the floor does to it.

The servos of the arm and the wheels are ideal. Each such joint gets an armature so large that no load disturbs it, and
the torque that accelerates that armature as planned. An armature puts no reaction on the base.
"""

from __future__ import annotations

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ...errors import Array, InputError, NoSolutionError
from ...formats import wheeled_mjcf
from ...planning.query import Query
from ...planning.trajectory import Trajectory
from ...robot.robot_system import RobotSystem
from .wheel_commands import wheel_commands

TICK = 1e-3
"""Seconds between two commands, and between two rows of the record."""
SETTLING = 0.5
"""Seconds for which the robot stands before the motion, to settle on its springs, and after it."""
CASTER_START_DEG = 175.0
"""The angle from its first motion at which each caster starts. At exactly 180°, rounding would decide when it turns."""
FALLEN_DEG = 30.0
"""The tilt at which the run ends, since nothing but the wheels would meet the floor."""
_SERVO_ARMATURE = 1e6
"""An ideal servo's armature in kg·m², or kg, for each kilogram of the robot."""
_TOLERANCE = 1e-14
"""For MuJoCo's solver. At its default it skips steps beside such armatures, and the wheels' torques get a sawtooth."""
_POSITION_GAIN = 100.0
"""The rate in 1/s at which an arm or steering servo removes the error of position that integration leaves."""


class ContactRecord(NamedTuple):
    """A run, with a row for each tick from the start of the motion, in SI units.

    Attributes:
        pose: the base's x, y and yaw.
        tilt: the angle between the base's z axis and the floor's normal.
        tool: the end effector's position.
        torque: what each driven wheel takes at its axle, without a motor's inertia.
        slip: the velocity of each driven wheel's lowest point over the floor, as a complex number.
        load: the force with which each wheel and then each caster presses on the floor.
        turning_slip: the `slip` of `WheelCommands`.
    """

    t: Array
    pose: Array
    tilt: Array
    tool: Array
    torque: Array
    slip: Array
    load: Array
    turning_slip: Array


def import_mujoco() -> ModuleType:
    """The `mujoco` module, or an `InputError` that says how to get it."""
    try:
        import mujoco
    except ImportError:
        raise InputError("a replay on wheels needs MuJoCo. Run: pip install mujoco") from None
    return mujoco  # type: ignore[no-any-return, unused-ignore]


def run_on_wheels(query: Query, motion: Trajectory, sag: float) -> ContactRecord:
    """Drive the query's robot through the motion by its wheels' speeds, with no feedback on the base's pose."""
    structure, wheels = query.structure, wheeled_mjcf.standing_wheels(query.system)
    count, duration = len(wheels.driven), motion.t[-1]
    t = np.arange(math.ceil((duration + SETTLING) / TICK) + 1) * TICK
    z, v, _ = motion.sample(t)
    commands = wheel_commands(wheels, z, v)
    arm = slice(structure.base_body, None)
    steering = commands.angle[:, : count if wheels.steered else 0]
    positions = np.c_[structure.expand(z)[:, arm], steering]
    speeds = np.c_[(v @ structure.coupling.T)[:, arm], np.gradient(steering, TICK, axis=0), commands.speed[:, :count]]
    systems = [*(leg.system for leg in query.legs), query.final_system]
    legs = np.where(t < duration, motion.legs[motion.locate(t)[0]], -1)

    world = _World(systems[0], sag)
    moving = bool(np.abs(commands.speed[0]).max() > 1e-6)
    world.place(z[0], positions[0], commands.angle[0, count:] + (0.0 if moving else math.radians(CASTER_START_DEG)))
    for _ in range(round(SETTLING / TICK)):
        world.step(positions[0], 0 * speeds[0])
    world.launch(v[0], speeds[0], commands.speed[0, count:])
    rows = []
    for tick in range(len(t) - 1):
        world.carry(systems[legs[tick]])
        world.step(positions[tick], speeds[tick + 1])
        rows.append(world.measure())
        if world.upright < math.cos(math.radians(FALLEN_DEG)):
            break
    if world.data.warning.number.any():
        raise NoSolutionError("MuJoCo's simulation became unstable. Check the masses of the base and of its wheels.")
    return _record(query.system, [np.array(column) for column in zip(*rows, strict=True)], commands.slip)


def _record(system: RobotSystem, columns: list[Array], turning_slip: Array) -> ContactRecord:
    """The record for the stacked results of `_World.measure`."""
    wheels, joints = wheeled_mjcf.standing_wheels(system), system.structure.wheel_joints
    position, rotation, tool, speed, resisting, velocities, centres, load = columns
    yaw = np.unwrap(np.arctan2(rotation[:, 3], rotation[:, 0]))
    inertias = wheels.inertias + [0.0 if joint.name in system.motors else joint.armature for joint in joints]
    torque = inertias * np.gradient(speed, TICK, axis=0) + speed * [joint.damping for joint in joints] - resisting
    lowest = centres - np.outer([wheeled_mjcf.tyre_radius(wheel) for wheel in wheels.driven], [0.0, 0.0, 1.0])
    slip = (velocities[:, :, 3:] + np.cross(velocities[:, :, :3], lowest)) @ [1, 1j, 0]
    if wheeled_mjcf.has_rollers(wheels):
        gripping = yaw[:, None] + [wheeled_mjcf.gripping_angle(wheel) for wheel in wheels.driven]
        slip = (slip * np.exp(-1j * gripping)).real
    tilt = np.arccos(np.minimum(rotation[:, 8], 1.0))
    t, pose = TICK * np.arange(1, len(yaw) + 1), np.c_[position, yaw]
    return ContactRecord(t, pose, tilt, tool, torque, slip, load, turning_slip[1 : len(t) + 1])


class _World:
    """MuJoCo's model and state of a robot on its floor, with servos for the arm, the steering and the wheels."""

    def __init__(self, system: RobotSystem, sag: float) -> None:
        self.mujoco, self.wheels, self.sag = import_mujoco(), wheeled_mjcf.standing_wheels(system), sag
        wheels, every = self.wheels, (*self.wheels.driven, *self.wheels.casters)
        steering = [f"{name}/swivel" for name in wheels.names if wheels.steered]
        self.positioned = [*system.joint_names[system.structure.base_body :], *steering]
        self.armature = _SERVO_ARMATURE * sum(moments[3, 3] for moments in system.structure.moments)
        self.system, self.model = system, self._compile(system)
        self.data = self.mujoco.MjData(model := self.model)
        self.servos, self.axles = self._dofs([*self.positioned, *wheels.names]), self._dofs(wheels.names)
        self.coordinates = np.array([model.joint(name).qposadr[0] for name in self.positioned], dtype=int)
        self.bodies = np.array([model.body(f"{name}/wheel").id for name in wheels.names])
        self.tools = [model.site(name).id for name in system.structure.tool_names]
        self.tyres = np.array([model.geom(f"{wheel.name}/tyre").id for wheel in every])
        arms = [wheeled_mjcf.friction_arms(wheels, wheel) for wheel in every]
        hinges = [name for each in arms for name in each]
        self.hinges = self._dofs(hinges)
        self.friction_arms = np.array([[each.get(name, 0.0) for each in arms] for name in hinges])
        own = {joint.name: joint.friction for joint in system.structure.wheel_joints}
        self.axle_friction = np.array([own.get(name, 0.0) for name in hinges])
        self.loads = np.zeros(len(every))

    def _dofs(self, joints: Any) -> Any:
        """The indices of the named joints in MuJoCo's velocities."""
        return np.array([self.model.joint(name).dofadr[0] for name in joints], dtype=int)

    def _compile(self, system: RobotSystem) -> Any:
        """The exported model of this robot, with ideal servos in place of its actuators, limits and couplings."""
        text = wheeled_mjcf.wheeled_mjcf_text(system, shapes=False, sag=self.sag)
        try:
            model = self.mujoco.MjModel.from_xml_string(text)
        except ValueError as error:
            raise InputError(f"MuJoCo refuses this robot: {' '.join(str(error).split())}. Correct that.") from None
        bits = self.mujoco.mjtDisableBit
        model.opt.disableflags |= int(bits.mjDSBL_ACTUATION) | int(bits.mjDSBL_LIMIT) | int(bits.mjDSBL_EQUALITY)
        model.opt.tolerance = _TOLERANCE
        for name in (*self.positioned, *self.wheels.names):
            model.joint(name).armature, model.joint(name).frictionloss = self.armature, 0.0
        return model

    def carry(self, system: RobotSystem) -> None:
        """Go on from the present state with this robot's payloads and the forces on its tools."""
        if system.payloads != self.system.payloads:
            before, friction = self.data, self.model.dof_frictionloss
            self.model = self._compile(system)
            self.data, self.model.dof_frictionloss = self.mujoco.MjData(self.model), friction
            self.data.qpos, self.data.qvel, self.data.warning.number[:] = (
                before.qpos,
                before.qvel,
                before.warning.number,
            )
            self.mujoco.mj_kinematics(self.model, self.data)
        if system is not self.system:
            self.system, self.data.xfrc_applied = system, 0.0

    def _caster_hinges(self, kind: str, values: Array) -> list[tuple[Any, float]]:
        """The "swivel" or "roll" joint of each caster that is no ball, with that caster's entry of `values`."""
        pairs = zip(self.wheels.casters, values, strict=True)
        return [(self.data.joint(f"{each.name}/{kind}"), x) for each, x in pairs if not wheeled_mjcf.is_ball(each)]

    def place(self, z: Array, positions: Array, caster_angles: Array) -> None:
        """Put the base at the pose in `z`, the arm and steering at `positions`, and the casters at these angles."""
        self.data.qpos[:7] = z[0], z[1], 0.0, math.cos(z[2] / 2), 0.0, 0.0, math.sin(z[2] / 2)
        self.data.qpos[self.coordinates] = positions
        for joint, angle in self._caster_hinges("swivel", caster_angles):
            joint.qpos = angle
        self.mujoco.mj_kinematics(self.model, self.data)

    def launch(self, v: Array, speeds: Array, caster_speeds: Array) -> None:
        """Give the base, the servos and the casters the velocities with which the motion starts."""
        self.data.qvel[:6], self.data.qvel[self.servos] = (v[0], v[1], 0.0, 0.0, 0.0, v[2]), speeds
        for joint, speed in self._caster_hinges("roll", caster_speeds):
            joint.qvel = speed

    def step(self, positions: Array, speeds: Array) -> None:
        """Advance by a tick, from the planned `positions` at its start to the planned `speeds` at its end.

        Rolling resistance and scrub follow the loads that MuJoCo found in the tick before.
        """
        model, data = self.model, self.data
        changes = speeds - data.qvel[self.servos]
        changes[: len(positions)] += _POSITION_GAIN * (positions - data.qpos[self.coordinates])
        data.qfrc_applied[self.servos] = self.armature / TICK * changes
        model.dof_frictionloss[self.hinges] = self.axle_friction + self.friction_arms @ self.loads
        for tool, force in zip(self.tools, self.system.forces, strict=True) if self.system.forces.any() else ():
            body = model.site_bodyid[tool]
            data.xfrc_applied[body] = *force, *np.cross(data.site_xpos[tool] - data.xipos[body], force)
        self.mujoco.mj_step(model, data, round(TICK / model.opt.timestep))
        rows = data.contact.efc_address
        touching = (data.contact.geom2 == self.tyres[:, None]) & (rows >= 0)
        self.loads = touching @ data.efc_force[rows] if data.nefc else 0 * self.loads

    @property
    def upright(self) -> float:
        """The cosine of the base's tilt."""
        return float(self.data.xmat[1, 8])

    def measure(self) -> tuple[Array, ...]:
        """What `_record` takes. The wheels' spatial velocities and centres refer to the robot's centre of mass."""
        data = self.data
        poses = data.xpos[1, :2].copy(), data.xmat[1].copy(), data.site_xpos[self.tools[0]].copy()
        motion = data.cvel[self.bodies], data.xpos[self.bodies] - data.subtree_com[1]
        return *poses, data.qvel[self.axles], data.qfrc_constraint[self.axles], *motion, self.loads
