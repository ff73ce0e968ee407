"""The gyroscopic model in stock Pinocchio's terms: one more revolute joint for each rotor."""

from __future__ import annotations

import numpy as np
import pinocchio as pin

from ..errors import Array
from . import inertia
from .robot import Robot


def rotor_model(robot: Robot) -> tuple[pin.Model, Array]:
    """The model and G, with q_full = G q. The robot's forces are Gᵀ rnea(G q, G v, G a).

    Each rotor is a massless disc with its axial inertia, which is taken off its parent again.
    """
    source, joints = robot._model, robot._structure.joints
    model, rows, ids = pin.Model(), [], [0]
    moments = [robot._moments[0]]
    for index, joint in enumerate(joints):
        parent, placement, unit = ids[joint.parent], pin.SE3(joint.placement), np.eye(len(joints))[index]
        if motor := robot.motors.get(joint.name):
            spin = motor.body.rotor_inertia
            model.addJoint(parent, pin.JointModelRevoluteUnaligned(joint.axis), placement, f"rotor {index}")
            moments.append(inertia.symmetric_body(0.0, spin, spin / 2, np.eye(4), joint.axis))
            moments[parent] = moments[parent] - inertia.moved(moments[-1], joint.placement)
            rows.append(motor.ratio * unit)
        ids.append(model.addJoint(parent, source.joints[index + 1], placement, f"joint {index}"))
        moments.append(robot._moments[index + 1])
        rows.append(unit)
    for index, body in enumerate(moments):
        model.inertias[index] = inertia.to_pinocchio(body)
    return model, np.array(rows)
