"""`Plan`, the verified motion that users get: its figures, sampling, saving and export to ROS 2."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..dataclass_tables import Table, plain
from ..errors import Array, InputError, check_number, check_type
from ..formats.plan_file import FIGURES, read_plan, write_plan
from ..formats.ros_messages import (
    arm_message,
    base_message,
    chosen_joints,
    gripper_message,
    joint_message,
    joints_of_arm,
)
from ..motor.machine import Machine
from ..planning.energy import JointUse, MotorUse, WheelUse, energy_and_motor_uses, joint_uses, wheel_uses
from ..planning.gripper_motion import gripper_moves, gripper_states
from ..planning.power_use import PowerUse, power_at, power_use, running_machines
from ..planning.query import Query
from ..planning.search.candidate import Candidate
from ..planning.sensitivity.derivatives import Sensitivities, Solution
from ..planning.sensitivity.replanning import solution_of, solved_again
from ..planning.task import Task, slope_of, without_code
from ..planning.trajectory import Trajectory
from ..planning.verification.quadrature import Quadrature
from ..robot import joint_loads
from ..robot.motor_notes import has_speed_loss, with_heat_warning, with_loss_warning
from ..robot.named_values import main_names
from ..robot.structure import actuation
from .robot import Robot, as_robot, system_of

MAX_SAMPLES = 5_000_000
"""The most samples that `Plan.resample` returns."""
_LEAST_RATE = 10.0
"""The lowest rate (Hz) for a controller. Below it, the controller's interpolation would not be the verified motion."""
_CSV_RATE = 100.0
"""The rate (Hz) of a continuous motion's CSV rows. Its intervals are too long to be joined by straight lines."""


class Sample(NamedTuple):
    """Time, joint positions, velocities, accelerations and inputs: at one time, or with a row for each of several."""

    t: Array
    q: Array
    v: Array
    a: Array
    u: Array


class WheelSample(NamedTuple):
    """The driven wheels at one time, or with a row for each of several, and a column for each of `plan.wheels`.

    `speed` is in rad/s. `torque` is in N·m with the casters trailing, and `peak_torque` its bound in magnitude with
    them at their worst. `load` is the force on the floor in N, and `grip` the coefficient of friction that it needs.
    """

    t: Array
    speed: Array
    torque: Array
    peak_torque: Array
    load: Array
    grip: Array


class PowerSample(NamedTuple):
    """The watts on the bus at one time, or at each of several. They are negative where the drives return power.

    `power` is the usual value. `most` and `least` are its bounds, with windings, gears and casters at their worst.
    """

    t: Array
    power: Array
    most: Array
    least: Array


def frozen(values: ArrayLike) -> Array:
    """A read-only copy of the values, as an array of floats."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """An immutable motion that has passed verification. Get one from `plan` or `load_plan`.

    Attributes:
        objective: the value of the cost.
        goal_error: the largest distance from a target, in metres.
        grid_error: the most (m or rad) that the true motion leaves the planned one within an interval. For continuous
            inputs, only a differential drive has one: its worst sideways slip, over a second.
        solve_seconds: the time for the initial guess and all solves, without compiling and verifying.
        dynamics: "pinocchio.casadi" or "builtin".
        solver: "fatrop" or "ipopt"; or "none" for a collision-free path that was not optimised.
        notes: every assumption and choice behind it.
    """

    robot: Robot
    task: Task
    _trajectory: Trajectory
    objective: float
    goal_error: float
    grid_error: float
    solve_seconds: float
    dynamics: str
    solver: str
    notes: tuple[str, ...]
    _rounded_losses: bool = True
    """Whether it was planned with smoothed friction, as in `Settings`. The default is for pickles that lack the field.
    """
    _found: Candidate | None = None
    """The solver's problem and its multipliers, which are neither saved nor pickled."""

    def __post_init__(self) -> None:
        notes = with_heat_warning(self.notes, self.robot.motors.values())
        object.__setattr__(self, "notes", with_loss_warning(notes, self._has_rounded_losses))

    @property
    def _has_rounded_losses(self) -> bool:
        """Whether it was planned with smoothed losses, on a robot for which exact ones would give other numbers."""
        system = system_of(self.robot)
        return self._rounded_losses and bool(system.lossy.any() or has_speed_loss(system.motors.values()))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return Plan, tuple({**values, "task": without_code(self.task), "_found": None}.values())

    def __repr__(self) -> str:
        return (
            f"<Plan for {self.robot.name!r}: {self.duration:.4g} s, "
            f"{self.intervals} intervals, objective {self.objective:.5g}>"
        )

    @property
    def status(self) -> str:
        """Always "verified", since no other plan is returned."""
        return "verified"

    @property
    def duration(self) -> float:
        """The duration of the whole motion, in seconds."""
        return float(self.t[-1])

    @property
    def intervals(self) -> int:
        """The number of intervals in the time grid."""
        return len(self.t) - 1

    @property
    def degree(self) -> int:
        """The number of Gauss collocation points in each interval."""
        return self._trajectory.degree

    @property
    def inputs(self) -> str:
        """How the inputs vary between grid times: "held" (zero-order hold), or "continuous" (by inverse dynamics)."""
        return "continuous" if self._trajectory.continuous else "held"

    @cached_property
    def t(self) -> Array:
        """The grid times, in seconds from the start."""
        return frozen(self._trajectory.t)

    @cached_property
    def q(self) -> Array:
        """Joint positions (rad or m), with a row for each grid time and a column for each of `robot.joint_names`."""
        return frozen(self._query.structure.expand(self._trajectory.z))

    @cached_property
    def v(self) -> Array:
        """Joint velocities (rad/s or m/s), laid out like `q`."""
        return frozen(self._trajectory.v @ self._query.structure.coupling.T)

    @cached_property
    def u(self) -> Array:
        """The inputs (N·m or N), with a row for each interval and a column for each of `robot.input_names`.

        Continuous inputs have that value only at the interval's start; `sample` gives them at any time.
        """
        return frozen(self._trajectory.u)

    @property
    def arrival_times(self) -> tuple[float, ...]:
        """The time at which each goal is reached, in seconds from the start."""
        return tuple(self.t[self._trajectory.arrivals[[leg.arrives for leg in self._query.legs]]].tolist())

    @property
    def paper_effort(self) -> float:
        """The integral of the squared inputs, ∫ uᵀu dt, which the paper's tables report."""
        if self._trajectory.continuous:
            at = Quadrature(self._query, self._trajectory)
            return float((at.u**2).sum(axis=1) @ at.seconds)
        return float((self.u**2).sum(axis=1) @ np.diff(self.t))

    @property
    def energy(self) -> float:
        """The electrical energy drawn, in joules: mechanical work and the motors' losses, less what is regenerated."""
        return self._energy_and_uses[0]

    @property
    def motors(self) -> Mapping[str, MotorUse]:
        """Each motor's torques, speeds, losses and temperatures over the plan, by joint name."""
        return MappingProxyType(self._energy_and_uses[1])

    @property
    def joints(self) -> Mapping[str, JointUse]:
        """Each arm joint's torques and speeds over the plan, and its gear's wear, by joint name."""
        return MappingProxyType(self._joints)

    @property
    def wheels(self) -> Mapping[str, WheelUse]:
        """Each driven wheel's torque, speed and need of grip over the plan, by name; empty if none is modelled."""
        return MappingProxyType(self._wheels)

    @cached_property
    def power(self) -> PowerUse:
        """The peak and mean power and current on the bus, with the drives' loss; with a battery, the runtime too."""
        return power_use(self._query, self._trajectory, self._machines)

    @cached_property
    def _machines(self) -> dict[str, Machine]:
        return running_machines(self._query, self._trajectory)

    @cached_property
    def _wheels(self) -> dict[str, WheelUse]:
        return wheel_uses(self._query, self._trajectory)

    @cached_property
    def _joints(self) -> dict[str, JointUse]:
        return joint_uses(self._query, self._trajectory)

    @cached_property
    def _query(self) -> Query:
        """The plan's task bound to its robot, with the loss model that it was planned with."""
        system = system_of(self.robot)
        return Query(system.changed(rounded_losses=True) if self._has_rounded_losses else system, self.task)

    @cached_property
    def _energy_and_uses(self) -> tuple[float, dict[str, MotorUse]]:
        """The plan's electrical energy (J), and the load on each motor."""
        return energy_and_motor_uses(self._query, self._trajectory)

    def sensitivities(self, names: str | Sequence[str] | None = None) -> Sensitivities:
        """The derivatives of the objective, duration and energy in the robot's values and in the active limits.

        They come from the solver's multipliers. A plan that was loaded has none, and is first solved once more.

        Args:
            names: among `robot.values`; by default all of those but the motors' constants. "payload.mass" is that of
                the heaviest payload that the first tool carries in this plan.
        """
        return Sensitivities(self._solution, main_names(self._query.system) if names is None else names)

    @cached_property
    def _solved(self) -> Candidate:
        """The planner's result with its multipliers. A plan that was loaded is solved again to get them."""
        return self._found or solved_again(self._query, self._trajectory, self.objective, self.notes)

    @cached_property
    def _solution(self) -> Solution:
        return solution_of(self._solved)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `plan.json`, from which `load_plan` restores this plan, and `trajectory.csv`."""
        inputs = np.r_[self.u, self.sample([self.duration]).u]
        rows = np.c_[self.t, self.q, self.v, inputs]
        if self._trajectory.continuous:
            fine = self.sample(np.linspace(0, self.duration, math.ceil(self.duration * _CSV_RATE - 1e-9) + 1))
            rows = np.c_[fine.t, fine.q, fine.v, fine.u]
        summary = plan_summary(self) | {"losses": "rounded" if self._rounded_losses else "exact"}
        # A slope may have raised the base's assumed limits.
        system = system_of(self.robot).with_slope_reserve(slope_of(self.task)[0])
        write_plan(Path(folder), summary, system, self.task, self._trajectory, rows)

    def sample(self, t: ArrayLike) -> Sample:
        """The motion at a time, or at an array of times. From the end on, the robot holds its final pose."""
        try:
            times = np.asarray(t, dtype=float)
        except (TypeError, ValueError):
            times = np.array(math.nan)
        if times.ndim > 1 or not np.all(times >= 0):
            raise InputError(f"sample takes a time from 0 on, or a list of them, not {t!r}.")
        trajectory, structure = self._trajectory, self._query.structure
        z, v, a = trajectory.sample(times)
        u = self._query.inputs(trajectory, trajectory.locate(times)[0], (z, v, a))
        if (ended := np.atleast_1d(times) >= self.duration - 1e-12).any():
            a[ended], u[ended] = 0.0, joint_loads.holding_inputs(self._query.final_system, trajectory.z[-1])
        columns = structure.expand(z), v @ structure.coupling.T, a @ structure.coupling.T, u
        return Sample(times, *(column if times.ndim else column[0] for column in columns))

    def sample_wheels(self, t: ArrayLike) -> WheelSample:
        """The driven wheels' speeds, torques, loads and need of grip at a time, or at an array of times."""
        if not self._query.system.wheel_names:
            raise InputError("this robot's wheels are not modelled. Set layout under [base], and plan again.")
        times, motion = self.sample(t).t, self._trajectory
        loads = self._query.wheel_loads(motion, motion.locate(times)[0], motion.sample(times))
        assert loads is not None
        columns = loads.speed, loads.torque, loads.peak_torque, loads.load, loads.grip
        return WheelSample(times, *(column if times.ndim else column[0] for column in columns))

    def sample_power(self, t: ArrayLike) -> PowerSample:
        """The power on the bus at a time, or at an array of times. From the end on, the robot holds its final pose."""
        times = self.sample(t).t
        columns = power_at(self._query, self._trajectory, self._machines, np.atleast_1d(times))
        return PowerSample(times, *(column if times.ndim else column[0] for column in columns))

    def resample(self, rate: float) -> Sample:
        """The motion sampled uniformly at `rate` Hz, from the start up to the first sample at or after the end."""
        rate = check_number("the rate", rate, above=0, most=MAX_SAMPLES / self.duration)
        return self.sample(np.arange(math.ceil(self.duration * rate - 1e-9) + 1) / rate)

    def joint_trajectory(self, rate: float | None = None) -> dict[str, Any]:
        """The fields of a ROS 2 `trajectory_msgs/JointTrajectory`, at the grid times or at `rate` Hz.

        Efforts are joint-side, with the base's in the world frame, and zero for coupled joints.
        """
        sample = self.sample(self.t) if rate is None else self.resample(rate)
        return joint_message(self.robot.joint_names, sample[:4], self._efforts(sample))

    def controller_trajectory(
        self, joints: Sequence[str] | None = None, *, rate: float = 100.0, effort: bool = False, tool: str | None = None
    ) -> dict[str, Any]:
        """A `trajectory_msgs/JointTrajectory` as ros2_control's `joint_trajectory_controller` accepts it.

        Args:
            joints: those that the controller owns, by their names in the URDF; all of the arm's if None.
            rate: points a second.
            effort: add the joints' efforts, which only a controller with an effort interface takes.
            tool: in place of `joints`, those of this tool's arm, without a torso that several tools share.
        """
        if tool is not None and joints is not None:
            raise InputError("both joints and a tool are given, and each chooses the joints. Leave one out.")
        joints = joints if tool is None else joints_of_arm(self._query.system, tool)
        check_type("effort", effort, bool, "true or false")
        names = chosen_joints(self._query.system, joints, effort)
        sample = self.resample(check_number("the rate", rate, least=_LEAST_RATE))
        gripper = gripper_states(self._query, self._trajectory, sample.t)
        return arm_message(self._query.system, names, sample[:4], gripper, self._efforts(sample) if effort else None)

    def gripper_trajectory(self, tool: str | None = None) -> dict[str, Any]:
        """A `trajectory_msgs/JointTrajectory` for all grippers or one tool's: a point at rest before and after each
        move.
        """
        return gripper_message(self._query.system, gripper_moves(self._query, self._trajectory), tool)

    def base_trajectory(self, *, rate: float = 100.0) -> dict[str, Any]:
        """A `trajectory_msgs/MultiDOFJointTrajectory`: the base's poses in the world, and its rates in its own axes."""
        return base_message(self._query.system, self.resample(check_number("the rate", rate, least=_LEAST_RATE))[:4])

    def _efforts(self, sample: Sample) -> Array:
        """The joint efforts (N·m or N) at these samples, before friction and damping; zero for coupled joints."""
        structure, efforts = self._query.structure, np.zeros_like(sample.q)
        z, v = sample.q[:, structure.independent], sample.v[:, structure.independent]
        signs = self._query.signs(self._trajectory, self._trajectory.locate(sample.t)[0], v)
        if signs is not None:
            signs[sample.t >= self.duration - 1e-12] = 0.0
        drags = np.broadcast_arrays(sample.t, *actuation.drag(structure, v.T, actuation.exact(signs)))[1:]
        efforts[:, structure.independent] = (
            joint_loads.forces_from(self._query.system, z, v, sample.u, signs) + np.array(drags).T
        )
        return efforts


def contents(plan: Plan) -> tuple[Query, Trajectory]:
    """A plan's query and trajectory, for the package's own use. It raises an `InputError` for anything but a `Plan`."""
    check_type("the plan", plan, Plan, "a Plan")
    return plan._query, plan._trajectory


def solver_result(plan: Plan) -> Candidate:
    """The planner's result behind a plan, with its multipliers. A plan that was loaded is solved again."""
    return plan._solved


def plan_summary(plan: Plan) -> Table:
    """A plan's figures, motor and joint loads, and notes as plain data, which `plan --json` prints."""
    names = ("status", "duration", *FIGURES, "paper_effort", "energy", "dynamics", "solver", "intervals", "degree")
    more = ("inputs", "arrival_times", "motors", "joints", "wheels", "power", "notes")
    return dict(plain({name: getattr(plan, name) for name in (*names, *more)}))


def load_plan(path: str | PathLike[str]) -> Plan:
    """Load a saved plan, from its folder or its `plan.json`.

    It needs no other file but the robot's meshes, for the picture.
    """
    system, task, motion, rest = read_plan(Path(path))
    return Plan(as_robot(system), task, motion, _rounded_losses=rest.pop("losses") == "rounded", **rest)
