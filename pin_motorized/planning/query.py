"""The planning query: a task bound to one robot, with names resolved and impossible requests refused before solving."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from ..errors import Array, Indices
from ..robot import joint_loads
from ..robot.collision.arrangement import Arrangement, CheckedPairs, arranged
from ..robot.collision.pair_margins import with_clearance
from ..robot.collision.scene import Scene
from ..robot.obstacles import file_keys
from ..robot.robot_system import RobotSystem
from ..robot.wheel_loads import WheelLoads, wheel_loads, wheel_speeds
from .collocation import scheme
from .goals import all_members
from .legs import Rest
from .query_parts.leg_constraints import leg_constraints
from .query_parts.leg_sequence import LegSequence
from .query_parts.measured_start import Allowance, start_velocity
from .task import Task, check_hands_of, check_total_duration, checked_pairs, clearance_of, slope_of, tool_speed_limits
from .trajectory import LEAST_PIECES, Trajectory, share_intervals

_INTERVALS_BESIDE_PATHS = 52
"""About the intervals of a task's other legs on its first grid. A finer grid refines them and its tool paths alike."""


class Query:
    """A task on one robot, in the form that the planner uses: start state, legs, rests, limits and path constraints.

    The task's grasps must be chosen. Its collision scenes have no clearance until `within` gives it some. It reuses
    the scenes of the query `like`.

    Attributes:
        origin, system, final_system: the robot as given, with the task's slope and payload, and with the last payload.
        usable_rating: the fraction of the thermal and wear limits that the task may use.
        usable: the fraction of each peak limit that it may use.
        lower, upper: the position limits of the independent coordinates.
        load_transfer: whether the wheels' loads follow the motion. They cannot where the robot is allowed to tip.
        constraints: the path constraints, whose `legs` are indices of this query's.
        start_findings: a phrase for each limit that the start is outside of.
        allowance: the wider limits of the first leg, if the task has a `recovery_time`.
        pushed: whether any goal puts a force on a tool.
        shares_load: whether two hands hold one object on any leg.
    """

    def __init__(self, system: RobotSystem, task: Task, like: Query | None = None) -> None:
        self.smooth = task.cost == "smooth"
        self.task, self.origin, self.usable_rating = task, system, 1 - (task.min_margin or 0.0)
        self.usable = (1 - task.torque_margin) * self.usable_rating
        system = system.on_slope(slope_of(task))
        self.system = system = system.with_payload(task.payload)
        self.structure = structure = system.structure
        self.start = system.pose(task.start, system.start, measured=True)
        self.start_velocity, self.start_notes = start_velocity(system, task, self.start)
        self.tipping = task.avoid_tipping and len(structure.chassis.footprint) > 0
        self.load_transfer = task.avoid_tipping
        self._checked = checked_pairs(system, task)
        self._file_keys = tuple(map(file_keys, task.obstacles))  # a file may have changed since the query `like`
        self.scenes: dict[tuple[Scene, Arrangement, CheckedPairs, object], Scene] = {}
        self._earlier_scenes = like.scenes if like else {}

        check_hands_of(system, task)
        sequence = LegSequence(system, task, self.start, self._scene)
        self.legs, self.leg_notes, self.final_system = sequence.legs, sequence.notes, sequence.carrier
        self.rests = [] if self.start_velocity.any() else [Rest("the start", 0, (system,), task.start_stay)]
        self.rests += sequence.rests
        self.pushed = any(goal.force for goal in all_members(task.goals))
        self.shares_load = any(leg.grasps for leg in self.legs)
        timed = [leg.duration for leg in self.legs if leg.duration]
        check_total_duration(task.duration, sum(timed), len(self.legs) - len(timed))
        self.input_limits = joint_loads.input_limits(system, task.thermal)

        # The ranges take in a goal that the user has put between a soft and a hard limit.
        given = np.array([leg.fixed for leg in self.legs])
        self.lower, self.upper = np.fmin.reduce([structure.lower, *given]), np.fmax.reduce([structure.upper, *given])
        state, first = (self.start, self.start_velocity), self.legs[0]
        allowance = Allowance(system, task, state, (self.lower, self.upper), first.scene)
        self.start_findings, self.allowance = allowance.findings, allowance if task.recovery_time else None
        if self.allowance:
            self.legs[0] = replace(first, bare_scene=allowance.scene, scene=allowance.scene)
        else:  # plans of releases up to 0.4 may stay as far past a soft limit as they start
            self.lower, self.upper = np.minimum(self.lower, self.start), np.maximum(self.upper, self.start)
        self.constraints = leg_constraints(task, self.legs, self.start, self.allowance)

    def _scene(self, robot: Scene, arrangement: Arrangement) -> Scene:
        """The collision scene of the robot's own scene in this arrangement, with the pairs that the task checks."""
        key = robot, arrangement, self._checked, self._file_keys
        if key not in self.scenes:
            self.scenes[key] = self._earlier_scenes.get(key) or arranged(*key[:3])
        return self.scenes[key]

    def cleared_scene(self, leg: int, ends: Array) -> Scene:
        """A leg's collision scene with the task's clearance, reduced where the configurations `ends` have less."""
        return with_clearance(self.legs[leg].bare_scene, clearance_of(self.task), ends)

    def ranges(self, leg: int) -> tuple[Array, Array]:
        """The lower and the upper position limits on a leg."""
        return (self.allowance.lower, self.allowance.upper) if self.allowance and not leg else (self.lower, self.upper)

    def speed_factors(self, leg: int) -> Array:
        """For each actuator, the factor on its joint's speed limit on a leg. It is above 1 only after a fast start."""
        return self.allowance.speed_factors if self.allowance and not leg else np.ones(len(self.structure.actuators))

    def tool_speed_limits(self, leg: int) -> list[float]:
        """Each tool's speed limit on a leg, in m/s; infinite where it has none."""
        return self.allowance.tool_speeds if self.allowance and not leg else tool_speed_limits(self.system, self.task)

    def recovers(self, leg: int) -> bool:
        """Whether this is the leg on which the robot gets back within its limits, and has wider ones for that."""
        return self.allowance is not None and not leg

    def tipping_margin(self, leg: int) -> float:
        """The metres that the zero-moment point must stay inside the footprint on a leg."""
        return self.allowance.tipping_margin if self.allowance and not leg else self.task.tipping_margin

    def within(self, scenes: Sequence[Scene]) -> Query:
        """A copy of this query whose legs use these collision scenes."""
        query = copy.copy(self)
        query.legs = [replace(leg, scene=scene) for leg, scene in zip(self.legs, scenes, strict=True)]
        return query

    def on(self, system: RobotSystem) -> Query:
        """The query for this task on a robot with other motors. The collision scenes are kept."""
        return Query(system, self.task, self).within([leg.scene for leg in self.legs])

    def with_systems(self, change: Callable[[RobotSystem], RobotSystem]) -> Query:
        """A copy with `change` applied to the robot of every leg and rest. Scenes are kept, and nothing is checked."""
        query = copy.copy(self)
        changed = cache(lambda system: change(system).pushed(system.forces))
        query.system, query.final_system = changed(self.system), changed(self.final_system)
        query.legs = [replace(leg, carrier=changed(leg.carrier), system=changed(leg.system)) for leg in self.legs]
        query.rests = [replace(rest, systems=tuple(map(changed, rest.systems))) for rest in self.rests]
        query.input_limits = joint_loads.input_limits(query.system, self.task.thermal)
        vars(query).pop("actuator_speed_limits", None)
        return query

    def signs(self, motion: Trajectory, intervals: Indices, v: Array) -> joint_loads.Signs:
        """The direction of motion that friction opposes, for velocities `v` in these intervals; None if it is smoothed.

        Under zero-order hold, one direction holds for a whole interval.
        """
        if self.system.settings.rounded_losses:
            return None
        return motion.signs(intervals, v) if motion.continuous else motion.interval_signs[intervals]

    def inputs(self, motion: Trajectory, intervals: Indices, state: Sequence[Array]) -> Array:
        """A motion's inputs at samples (z, v, a): by inverse dynamics if it is continuous, else the intervals' own."""
        return self.required_inputs(motion, intervals, state) if motion.continuous else motion.u[intervals]

    def required_inputs(self, motion: Trajectory, intervals: Indices, state: Sequence[Array]) -> Array:
        """The inputs by inverse dynamics at samples (z, v, a) in these intervals, whatever the motion stores."""
        return self.required_with_signs(motion.legs[intervals], state, self.signs(motion, intervals, state[1]))

    def required_with_signs(self, legs: Indices, state: Sequence[Array], signs: joint_loads.Signs) -> Array:
        """The inputs that inverse dynamics gives at samples (z, v, a) on these legs, with friction opposing `signs`."""
        u = np.zeros_like(state[0])
        for number in np.unique(legs):
            own = legs == number
            z, v, a = (values[own] for values in state)
            u[own] = joint_loads.required_inputs(
                self.legs[number].system, z, v, a, None if signs is None else signs[own]
            )
        return u

    def wheel_loads(self, motion: Trajectory, intervals: Indices, state: Sequence[Array]) -> WheelLoads | None:
        """The wheels' speeds, torques and loads at samples (z, v, a) in these intervals; None without wheels."""
        if not self.system.wheel_names:
            return None
        own, rows = np.unique(intervals, return_inverse=True) if motion.degree == 1 else (intervals, slice(None))
        # With one Gauss point, the planned accelerations are only a mean, and the forces at that point hold throughout.
        z, v, a = motion.at(own, np.tile(scheme(1).collocated(), (len(own), 1))) if motion.degree == 1 else state
        legs, wrenches = motion.legs[own], np.zeros((len(own), 6))
        for number in np.unique(legs):
            its = legs == number
            wrenches[its] = self.legs[number].system.dynamics.forces_and_wrenches(z[its], v[its], a[its])[1]
        signs = self.signs(motion, intervals, state[1])
        loads = wheel_loads(self.system, (z[rows], v[rows], a[rows]), signs, wrenches[rows], self.load_transfer)
        return WheelLoads(wheel_speeds(self.system, *state[:2]), *loads[1:]) if motion.degree == 1 else loads

    def with_exact_losses(self, motion: Trajectory) -> Trajectory:
        """A zero-order-hold motion with its inputs corrected from smoothed to exact friction, by interval means."""
        if not self.system.lossy.any():
            return motion
        intervals, *state = motion.within(scheme(motion.degree).collocated())
        exact, rounded = (
            self.required_with_signs(motion.legs[intervals], state, signs)
            for signs in (motion.interval_signs[intervals], None)
        )
        lacking = scheme(motion.degree).weights @ (exact - rounded).reshape(motion.a.shape)
        return replace(motion, u=motion.u + lacking * self.system.lossy)

    def inputs_at(self, motion: Trajectory, times: Array) -> Array:
        """A motion's inputs at these times (s), a row for each."""
        return self.inputs(motion, motion.locate(times)[0], motion.sample(times))

    def durations(self, wishes: Array, total: float | None) -> Array:
        """Each leg's duration (s): the prescribed one if it has one, and otherwise its entry in `wishes`.

        If `total` is given, the latter are scaled by one factor so that all add up to it.
        """
        given = np.array([leg.duration or 0.0 for leg in self.legs])
        chosen = np.where(given > 0, 0.0, wishes)
        scale = 1.0 if total is None or not chosen.any() else (total - given.sum()) / chosen.sum()
        return given + chosen * scale

    def shared_intervals(self, durations: Array, total: int) -> Indices:
        """The number of grid intervals for each leg, when about `total` are divided by duration.

        A dwell gets one, and a tool path at least as many as its tolerance needs.
        """
        paths = np.array([leg.tool_path.timing.intervals if leg.tool_path else 0 for leg in self.legs])
        paths = np.round(paths * max(total / (paths.sum() + _INTERVALS_BESIDE_PATHS), 1.0)).astype(np.intp)
        shared = np.array([not (leg.dwelling or leg.tool_path) for leg in self.legs])
        counts = share_intervals(durations * shared, total - paths.sum(), LEAST_PIECES if self.smooth else 2)
        return np.asarray(np.maximum(counts, paths))

    @property
    def rough(self) -> bool:
        """Whether zero-order-hold inputs meet friction, damping or gear loss, which makes the problem less smooth."""
        return not self.smooth and (
            bool(self.system.lossy.any()) or any(joint.damping for joint in self.structure.joints)
        )

    def departing_system(self, leg: int) -> RobotSystem:
        """The robot with what it carries on from this leg's end, and without forces on its tools."""
        return self.legs[leg + 1].carrier if leg + 1 < len(self.legs) else self.final_system

    def overheats(self, rest: Rest, z: Array) -> str:
        """A message that names a motor which overheats while holding `z` for as long as this rest lasts; else empty."""
        if not (self.task.limit_temperature and self.task.hold_stops):
            return ""
        torques = np.abs([joint_loads.holding_motion(system, z).u[0] for system in rest.systems]).max(axis=0)
        for name, motor in self.system.motors.items():
            seconds = self.task.thermal.holding_time(motor, torques[self.system.actuator_names.index(name)])
            if name not in self.system.braked and seconds < (math.inf if rest.stay is None else rest.stay):
                return f'"{name}" would overheat after {seconds:.0f} s of holding the pose at {rest.name}'
        return ""

    def leg_speed_limits(self, leg: int) -> Array:
        """Each actuator's speed limit on a leg (rad/s or m/s): its own, or the usable share of its motor's."""
        motors = {name: self.usable * m.speed_limit / m.ratio for name, m in self.system.motors.items()}
        joints = zip(self.structure.actuators, self.speed_factors(leg), strict=True)
        return np.array([min(factor * joint.velocity, motors.get(joint.name, np.inf)) for joint, factor in joints])

    @cached_property
    def actuator_speed_limits(self) -> Array:
        """The `leg_speed_limits` that hold on all legs but a recovery."""
        return self.leg_speed_limits(len(self.legs))

    @property
    def speed_limits(self) -> Array:
        """The `actuator_speed_limits` of the inputs."""
        return self.actuator_speed_limits[: len(self.start)]

    @property
    def wheel_speed_limits(self) -> Array:
        """The `actuator_speed_limits` of the driven wheels."""
        return self.actuator_speed_limits[len(self.start) :]
