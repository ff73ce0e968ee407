"""The CasADi variables and parameters of one stage, and the expressions that several kernels share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import casadi as ca
import numpy as np

from ...dynamics.equations_of_motion import Dynamics
from ...dynamics.motor_parameters import parameter_values, parametric_motor
from ...errors import Array
from ...motor.base import Motor
from ...motor.thermal import Thermal
from ...nlp.kernel import Cuts, Parts
from ...nlp.vector_layout import Layout
from ...robot import joint_loads
from ...robot.mounted_inertias import PAYLOAD_VALUES
from ...robot.robot_system import RobotSystem
from ...robot.structure import actuation
from ...robot.structure.joints import Friction
from ...scalar_math import is_symbolic
from ..collocation import scheme
from ..custom_terms import ByJoint, Cost, Stage, ToolState, stage_with_tools
from .costs import Objective
from .motor_constraints import envelope_rows, force_rows

Kinematics = tuple[ca.SX, ca.SX, ca.SX]
"""Position, velocity and acceleration of the independent coordinates."""
Rows = dict[Any, ca.SX]
"""A kernel's constraint expressions, by name."""
Traced = tuple[ca.SX, Parts, ca.SX | float, Parts]
"""A kernel's symbolic variables, parameters, cost and constraint rows."""


class FreeMotors(Protocol):
    """Motors under co-design, as a function of `size` design variables and of `factors` that may change between solves.

    With `below_corner`, each motor must stay under its corner speed.
    """

    size: int
    below_corner: bool
    factors: Array

    def motors(self, variables: ca.SX, factors: ca.SX | None = None) -> Mapping[str, Motor]:
        """The motors that these design variables describe, by joint name, with these field correction `factors`."""


@dataclass(frozen=True)
class Formulation:
    """The structure of the optimal control problem: everything whose change needs new kernels.

    Targets, start, duration, payload, limits and the constants of fixed motors are parameters, and need none.

    Attributes:
        backend: the dynamics backend.
        degree: Gauss points in each interval.
        free_legs: the number of legs if their durations are variables, and otherwise zero.
        design: the motors under co-design, or None if they are fixed.
        continuous: the acceleration is continuous. Otherwise the inputs are under zero-order hold.
        pushed, shares_load: an external force may act on a tool; and two hands may hold one object.
        worn: the wear of the gears is integrated.
        sloped: gravity may be tilted.
    """

    system: RobotSystem
    backend: str
    degree: int
    free_legs: int
    objective: Objective
    costs: tuple[Cost, ...] = ()
    thermal: Thermal = field(default_factory=Thermal)
    limit_temperature: bool = False
    design: FreeMotors | None = None
    continuous: bool = False
    pushed: bool = False
    worn: bool = False
    sloped: bool = False
    shares_load: bool = False

    @property
    def tool_load_size(self) -> int:
        """How many of the first entries of the system's `tool_load` are parameters. The others are zero."""
        without_sharing = len(self.system.payloads) * (PAYLOAD_VALUES + 3 * self.pushed)
        return len(self.system.tool_load) if self.shares_load else without_sharing


class StageSymbols:
    """The symbolic variables (a, û, z, v, rate, durations, heat, wear, design) of a stage, and its `shared` parameters.

    z and v are the state at the interval's start, and a the accelerations at its Gauss points. û is each input as a
    fraction of its peak. It is a variable (`lifted`) only under zero-order hold, with several Gauss points or with
    motors under design; otherwise inverse dynamics gives it. In a continuous motion, `rate` is the acceleration at the
    interval's start, and `a` that at its end.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.system, self.design = system, design = formulation.system, formulation.design
        self.structure, self.scheme = system.structure, scheme(formulation.degree)
        self.size = n = len(system.input_names)
        self.actuated = actuation.actuated(self.structure)
        self.heated = tuple(system.motors) if formulation.limit_temperature else ()
        self.continuous = continuous = formulation.continuous
        fixed = {} if design else system.motors
        self.motor_values = {
            ("motor", number): parameter_values(motor, formulation.thermal)
            for number, motor in enumerate(fixed.values())
        }
        self.worn = tuple(system.motors) if formulation.worn else ()
        self.lifted = not continuous and (formulation.degree > 1 or design is not None)
        sizes = {
            "a": n if continuous else n * formulation.degree,
            "u": len(self.actuated) * self.lifted,
            "z": n,
            "v": n,
            "rate": n * continuous,
            "durations": formulation.free_legs,
            "heat": len(self.heated),
            "wear": 2 * len(self.worn),
            "design": design.size if design else 0,
        }
        self.slices = Layout(sizes)
        self.width, self.controls = self.slices.size, self.slices["u"].stop
        self.w = ca.SX.sym("w", self.width)
        self.part = {name: self.w[self.slices[name], 0] for name in sizes}
        # The step and the time are each a constant plus a weighted sum of the durations.
        sizes = {
            "step": 1 + formulation.free_legs,
            "time": 1 + formulation.free_legs,
            "point": 1 + 3 * formulation.degree,
            "weight": 1,
            "tool_load": formulation.tool_load_size,
            "gravity": 3 * formulation.sloped,
            "limits": len(system.actuator_names),
            "usable": len(system.actuator_names),
            "pace": n * continuous,
            "span": int(continuous),
            "speed_limits": n,
            "wheel_speed_limits": len(system.wheel_names),
            "moving": int(bool(system.wheel_names)),
            "usable_grip": int(bool(system.wheel_names)),
            "transfer": int(bool(system.wheel_names)),
            "blur": 1,
            "bias": n,
            "hardest": 1,
            "factors": design.factors.size if design else 0,
        }
        self.shared: dict[Any, ca.SX] = {name: ca.SX.sym(name, size) for name, size in sizes.items()}
        self.shared |= {name: ca.SX.sym("motor", len(row)) for name, row in self.motor_values.items()}
        shared = self.shared
        self._point, self._limits, self._usable = shared["point"], shared["limits"][:n], shared["usable"]
        self._laws = [
            Friction(None, shared["blur"], shared["bias"][index], *[shared["hardest"]] * 2) for index in range(n)
        ]
        self.h, self.time = (ca.dot(shared[name], ca.vertcat(1, self.part["durations"])) for name in ("step", "time"))
        self.motors = dict(design.motors(self.part["design"], shared["factors"])) if design else {}
        for number, (name, motor) in enumerate(fixed.items()):
            self.motors[name] = parametric_motor(motor, formulation.thermal, shared["motor", number])
        self._index = {name: system.actuator_names.index(name) for name in system.motors}
        self._joint_index = {name: index for name, index in self._index.items() if index < n}
        self._machines = {name: formulation.thermal.extremes(self.motors[name]) for name in self._index}
        self.actuator_limits, self._all_peaks = (
            joint_loads.hot_peaks(system, formulation.thermal),
            ca.SX(shared["limits"]),
        )
        for name, index in self._index.items() if design else ():
            self._all_peaks[index] = self._machines[name][-1].peak_torque
        self.peaks = self._all_peaks[:n]

    @cached_property
    def dynamics(self) -> Dynamics:
        gravity = self.shared["gravity"] if self.formulation.sloped else None
        return Dynamics(self.system, self.formulation.backend, self.motors, self.shared["tool_load"], gravity)

    def _acceleration_sum(self, weights: ca.SX) -> ca.SX:
        """The weighted sum of the accelerations at the interval's Gauss points."""
        if self.continuous:
            ends = ca.DM([1 - self.scheme.points, self.scheme.points]) @ weights
            return self.part["rate"] * ends[0] + self.part["a"] * ends[1]
        return ca.reshape(self.part["a"], self.size, self.scheme.degree) @ weights

    @property
    def _jerk(self) -> ca.SX:
        """The jerk of a continuous motion, which is constant over the interval."""
        return (self.part["a"] - self.part["rate"]) / self.h

    def _state(self, row: ca.SX) -> list[ca.SX]:
        """Position, velocity and acceleration at the point of the interval that a row of `Scheme` weights describes."""
        z, v, h, d = self.part["z"], self.part["v"], self.h, self.scheme.degree
        return [
            z + h * row[0] * v + h**2 * self._acceleration_sum(row[1 : 1 + d]),
            v + h * self._acceleration_sum(row[1 + d : 1 + 2 * d]),
            self._acceleration_sum(row[1 + 2 * d :]),
        ]

    def _cut_state(self, cut: Cuts, row: ca.SX) -> Kinematics:
        """The state at a point of the interval, as intermediate symbols for cheaper derivatives (see `Cuts`)."""
        z, v, a = map(cut, self._state(row))
        return z, v, a

    def _all_inputs(self, shares: ca.SX) -> ca.SX:
        """Expand the actuated inputs to one per coordinate, with zero for a differential drive's side force."""
        full = ca.SX.zeros(self.size)
        full[self.actuated] = shares
        return full

    def _input_shares(self, cut: Cuts, state: Kinematics | None = None) -> ca.SX:
        """Each input as a fraction of its peak: the variables û if there are any, and otherwise by inverse dynamics.

        Inverse dynamics is taken at `state`, or by default at the first collocation point.
        """
        if self.lifted:
            return self._all_inputs(self.part["u"])
        return self._needed_shares(cut, state or self._cut_state(cut, ca.DM(self.scheme.collocated()[0])))

    def _needed_shares(self, cut: Cuts, state: Kinematics) -> ca.SX:
        """The inputs that inverse dynamics gives for this state, as fractions of their peaks."""
        return self._all_inputs(cut((self.dynamics.inputs(*state, self._laws) / self.peaks)[self.actuated]))

    def _limit_rows(self, shares: ca.SX, state: Kinematics | None = None) -> Rows:
        """Normalised constraints on the peak inputs, and on each motor's torque-speed envelope, effort limit and gear.

        They are taken at `state`, or, without one, at the Bernstein control points of the velocity, which bound it over
        the interval. A margin shrinks the envelope in speed too, since at the top speed no torque is left to scale.
        """
        used, hull = shares / self._usable[: self.size], self.scheme.velocity_hull()
        speeds = [self.part["v"] + self.h * self._acceleration_sum(ca.DM(weights)) for weights in hull]
        rates = [self._acceleration_sum(ca.DM(weights)) for weights in self.scheme.acceleration_hull()]
        if state:
            speeds, rates = [state[1]], [state[2]]
        rows: Rows = {"inputs": used[self.actuated]}
        for name, index in self._joint_index.items():
            own_speeds, own_rates = ([point[index] for point in points] for points in (speeds, rates))
            rows |= self._motor_rows(name, shares[index], own_speeds, own_rates, self._laws[index])
        return rows

    def _motor_rows(self, name: str, share: ca.SX, speeds: list[ca.SX], rates: list[ca.SX], law: Friction) -> Rows:
        """Normalised constraints on one motor's envelope, speed, effort limit and gear, at this `share` of its peak.

        They hold at each of its joint's `speeds` and accelerations (`rates`).
        """
        index, motor, machines = self._index[name], self.motors[name], self._machines[name]
        usable, below_corner = self._usable[index], bool(self.design and self.design.below_corner)
        turning = [motor.ratio * speed / usable for speed in speeds]
        envelope = (envelope_rows(machines, share / usable, speed, below_corner) for speed in turning)
        rows: Rows = {("envelope", name): ca.vertcat(*envelope)}
        # Where motors are fixed, their speed limits are among those of the joints.
        if self.design and (is_symbolic(limit := motor.speed_limit) or limit < np.inf):
            rows["speed", name] = (ca.vertcat(*turning) / limit) ** 2 - 1
        joint, torque = self.structure.actuators[index], share * self._all_peaks[index]
        if cap := self.system.effort_caps.get(name):
            rows["effort", name] = force_rows(joint, motor, torque, speeds, [0.0, *rates], law) / (cap * usable)
        if motor.gear:
            rows["gear", name] = force_rows(joint, motor, torque, speeds, rates, law) / self._gear_peak(name)
        return rows

    def _gear_peak(self, name: str) -> ca.SX:
        """The largest joint force (N·m or N) that the gear's peak torque allows, less the margin."""
        motor = self.motors[name]
        assert motor.gear is not None
        return motor.screw * motor.gear.limit("peak_torque") * self._usable[self._index[name]]

    def _user_stage(self, state: Kinematics, u: ca.SX) -> Stage:
        """The `Stage` that a user's cost or constraint sees: state and inputs by joint name, and the tools' motion."""
        (z, v, a), structure, names = state, self.structure, self.system.joint_names
        coupling = ca.sparsify(ca.DM(structure.coupling))
        joints = [ByJoint(names, each) for each in (coupling @ z + structure.offset, coupling @ v, coupling @ a)]
        tools = []
        for rotation, position in self.dynamics.tools(z):
            turning = ca.reshape(ca.jtimes(ca.vec(rotation), z, v), 3, 3) @ rotation.T
            tools.append(ToolState(position, rotation, ca.jtimes(position, z, v), ca.inv_skew(turning)))
        return stage_with_tools(self.time, [*joints, ByJoint(self.system.input_names, u)], structure.tool_names, tools)
