"""The simulated robot: our articulated-body algorithm with spinning rotors, behind saturating drives."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ..dynamics.equations import Dynamics
from ..errors import Array
from ..motor.thermal import Thermal
from ..robot import loads
from ..robot.rig import Rig
from ..scalars import symbols


def saturate(rig: Rig, thermal: Thermal, v: ca.SX, u: ca.SX) -> ca.SX:
    """What the drives can give at these speeds, both cold and hot, and within the user's own efforts."""
    limits = ca.DM(loads.input_limits(rig, thermal))
    given = ca.SX(u)
    for name, motor in rig.motors.items():
        index = rig.input_names.index(name)
        ranges = [machine.torque_range(motor.ratio * v[index]) for machine in thermal.extremes(motor)]
        low, high = ca.mmax(ca.vertcat(*(r[0] for r in ranges))), ca.mmin(ca.vertcat(*(r[1] for r in ranges)))
        asked = u[index]
        if cap := rig.effort_caps.get(name):
            least, most = (rig.structure.driven[index].input_for(motor, force, v[index]) for force in (-cap, cap))
            asked = ca.fmin(ca.fmax(asked, least), most)
        # Too fast for the drive to keep any current, the motor brakes by itself.
        given[index] = ca.if_else(low > high, (low + high) / 2, ca.fmin(ca.fmax(asked, low), high))
    return ca.fmin(ca.fmax(given, -limits), limits)


def plant_step(rig: Rig, thermal: Thermal) -> ca.Function:
    """One Runge-Kutta step: (z, v, u, burden, step) to (z, v, the u that was delivered)."""
    n = len(rig.input_names)
    (z, v, u), burden, step = symbols(n, "z v u"), ca.SX.sym("burden", len(rig.burden)), ca.SX.sym("step")
    dynamics = Dynamics(rig.changed(rotor_model="gyroscopic"), "builtin", burden=burden)
    x, delivered = ca.vertcat(z, v), saturate(rig, thermal, v, u)
    slope = ca.Function("slope", [x, u, burden], [ca.cse(ca.vertcat(v, dynamics.accelerations(z, v, u)))])
    slopes = [slope(x, delivered, burden)]
    for share in (0.5, 0.5, 1.0):
        slopes.append(slope(x + share * step * slopes[-1], delivered, burden))
    following = x + step / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    return ca.Function("plant", [ca.vertcat(x, u, burden, step)], [ca.densify(ca.vertcat(following, delivered))])


def stable_step(rig: Rig, poses: Array) -> float:
    """The longest step at which damping, friction and gear loss cannot make the integration diverge."""
    slopes = loads.drag_slopes(rig, np.zeros((1, poses.shape[1])))[0]
    for name, motor in rig.motors.items():
        index = rig.input_names.index(name)
        joint, torques = rig.structure.driven[index], np.array([motor.machine.peak_torque, 0.0])
        backward, forward = (joint.force_from(motor, torques, speed) for speed in (-1e-4, 1e-4))
        loaded, idle = (backward - forward) / 2e-4
        slopes[index] += loaded - idle
    fastest = np.abs(np.linalg.eigvals(np.linalg.inv(rig.mechanics.mass_matrices(poses)) * slopes)).max()
    return float(2.0 / max(fastest, 1.0))
