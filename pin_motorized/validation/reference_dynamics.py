"""Independent references for checking the dynamics: plain Pinocchio, MuJoCo, and the conservation laws."""

from __future__ import annotations

import casadi as ca
import numpy as np
import pinocchio as pin

from ..dynamics.equations_of_motion import Dynamics
from ..errors import Array
from ..formats.robot_export import mjcf_text
from ..robot import inertia
from ..robot.mounted_inertias import battery_moments
from ..robot.robot_system import RobotSystem


def reference_model(system: RobotSystem) -> pin.Model:
    """A Pinocchio model of the robot whose motors and payload are added by Pinocchio's own inertia algebra."""
    structure, settings = system.structure, system.settings
    model = structure.build_model(structure.moments, frames=False)
    sums = [np.array(body.toDynamicParameters()) for body in model.inertias]
    for sign, motors in ((1, settings.motors), (-1, settings.included_motors)):
        for name, motor in motors.items():
            (body, pose, joint), own = structure.mounts[name], motor.mounted
            shaft = pin.SE3(pose) * pin.SE3(
                pin.Quaternion.FromTwoVectors(np.eye(3)[2], joint.axis).matrix(), np.zeros(3)
            )
            part = shaft.act(
                pin.Inertia(own.mass, np.zeros(3), np.diag([own.transverse_inertia] * 2 + [own.axial_inertia]))
            )
            if settings.motor_inertia == "paper":
                centre = model.inertias[body].lever
                about = part.inertia - own.mass * pin.skewSquare(part.lever - centre, part.lever - centre)
                part = pin.Inertia(own.mass, centre, np.diag(np.diag(about)))
            sums[body] += sign * part.toDynamicParameters()
    if settings.battery:
        mass, first, rotational = inertia.split(battery_moments(structure, settings.battery))
        sums[structure.base_body] += np.r_[mass, first, rotational[np.tril_indices(3)]]
    for tool, load in zip(structure.tools, system.payloads, strict=True):
        ball = pin.Inertia.FromSphere(load.mass, load.ball_radius)
        solid = pin.Inertia.FromBox(load.mass, *load.size) if load.size else ball
        on_tool = pin.SE3(pin.rpy.rpyToMatrix(*load.rpy or (0.0, 0.0, 0.0)), np.array(load.offset or (0.0, 0.0, 0.0)))
        sums[tool.body] += (pin.SE3(tool.pose) * on_tool).act(solid).toDynamicParameters()
    for index, parameters in enumerate(sums):
        if parameters[0] > 0:
            model.inertias[index] = pin.Inertia.FromDynamicParameters(parameters)
    by_joint = [(system.motors.get(joint.name), joint) for joint in structure.joints]
    model.armature = np.array(
        [m.ratio * m.ratio * m.mounted.rotor_inertia if m else joint.armature for m, joint in by_joint]
    )
    return model


def mujoco_forces(system: RobotSystem, q: Array, v: Array, a: Array) -> Array:
    """The joint forces M a + bias that MuJoCo computes for the exported robot, in the order of `robot.joint_names`."""
    import mujoco

    model = mujoco.MjModel.from_xml_string(mjcf_text(system))
    data, order = mujoco.MjData(model), [model.joint(name).dofadr[0] for name in system.joint_names]
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONSTRAINT
    forces, rates, product = [], np.zeros(model.nv), np.zeros(model.nv)
    for row in zip(q, v, a, strict=True):
        data.qpos[order], data.qvel[order], rates[order] = row
        mujoco.mj_fwdPosition(model, data)
        mujoco.mj_fwdVelocity(model, data)
        mujoco.mj_mulM(model, data, product, rates)
        forces.append((product + data.qfrc_bias)[order])
    return np.array(forces)


def energy_and_momentum(system: RobotSystem, dynamics: Dynamics, z: ca.SX, v: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The robot's kinetic plus gravitational energy, and its momentum: along x and y, and about the world's z axis.

    Both are derived from the forward kinematics alone, so they are independent of RNEA and ABA.
    """
    structure, gyroscopic = system.structure, system.settings.rotor_model == "gyroscopic"
    frames = [ca.horzcat(*placement) for placement in dynamics.placements(z)]
    rates = [ca.reshape(ca.jtimes(ca.vec(frame), z, v), 3, 4) for frame in frames]
    energy, momentum = ca.SX(0), ca.SX.zeros(3)
    for frame, rate, moments in zip(frames, rates, system.moments, strict=True):
        flow = rate @ moments @ frame.T  # ∫ ẋ xᵀ dm
        energy += ca.trace(rate @ moments @ rate.T) / 2 + 9.81 * frame[2, :] @ moments[:, 3]
        momentum += ca.vertcat((rate @ moments[:, 3])[:2], flow[1, 0] - flow[0, 1])
    for joint, speed in zip(structure.joints, ca.vertsplit(structure.coupling @ v), strict=True):
        if motor := system.motors.get(joint.name):
            rotation, spin = frames[joint.parent][:, :3], motor.ratio * speed
            axis = rotation @ (joint.placement[:3, :3] @ joint.axis)
            carried = ca.dot(axis, ca.inv_skew(rates[joint.parent][:, :3] @ rotation.T)) if gyroscopic else 0.0
            energy += motor.mounted.rotor_inertia * spin * (spin / 2 + carried)
            momentum[2] += motor.mounted.rotor_inertia * spin * axis[2] * gyroscopic
        else:
            energy += joint.armature * speed**2 / 2
    return energy, momentum


def dynamic_parameters(moments: ca.SX) -> ca.SX:
    """A body's ten inertial parameters, in the order of Pinocchio's torque regressor, from its second-moment matrix."""
    mass, first, rotational = inertia.split(ca.SX(moments))
    return ca.vertcat(mass, first, *(rotational[row, column] for column in range(3) for row in range(column + 1)))
