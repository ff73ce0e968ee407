"""A task on one robot: names resolved, and what cannot work refused before any solving."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import Array, Indices, InputError
from ..robot import loads
from ..robot.collision.clearance import with_clearance
from ..robot.collision.parts import obstacle_part
from ..robot.collision.scene import Scene
from ..robot.obstacles import shape_of
from ..robot.rig import Rig
from ..robot.structure import actuation
from ..robot.structure.joints import ROUNDING
from .goals import Aim, Goal
from .task import Task, clearance_of
from .terms import PathConstraint
from .tool_limits import OnLine, Pointing, ToolSpeed
from .trajectory import LEAST_PIECES, Trajectory, share_intervals

_SAME_DIRECTION = 2e-3
"""Radians within which two orientations are one that was written with three decimals."""


@dataclass(frozen=True, eq=False)
class Leg:
    """The way to one goal, or the dwell there.

    Attributes:
        number: of the goal, from 0.
        carrier, scene: with the payload carried on this leg.
        rig: the carrier, with the force on its tool.
        fixed: the coordinates that the goal prescribes, NaN for the others.
        slack: how far each of those may be off.
    """

    goal: Goal
    number: int
    aim: Aim
    carrier: Rig
    rig: Rig
    scene: Scene
    fixed: Array
    slack: Array
    dwelling: bool = False

    @property
    def duration(self) -> float | None:
        """None where the planner chooses it."""
        return self.goal.dwell if self.dwelling else self.goal.duration


@dataclass(frozen=True, eq=False)
class Rest:
    """The start, or a stop.

    Attributes:
        after_legs: how many legs lie before it.
        rigs: with each payload that is carried there, the one that leaves last.
        stay: the most seconds that the robot waits there; None for any length of time.
    """

    name: str
    after_legs: int
    rigs: tuple[Rig, ...]
    stay: float | None


class Job:
    """It keeps no clearance until it is put `within` cleared scenes. Those of a job that it is `like` are reused."""

    def __init__(self, rig: Rig, task: Task, like: Job | None = None) -> None:
        self.smooth = task.cost == "smooth"
        self.task = task
        self.rig = rig = rig if task.payload is None else rig.with_payload(task.payload)
        self.structure = structure = rig.structure
        self.start = rig.pose(task.start, rig.start)
        velocity = rig.values(task.start_velocity, np.zeros(len(self.start)))
        rounded = np.abs(velocity) <= rig.speed_limits + ROUNDING
        self.start_velocity = np.where(rounded, np.clip(velocity, -rig.speed_limits, rig.speed_limits), velocity)
        self.tipping = task.avoid_tipping and len(structure.chassis.footprint) > 0
        self._surroundings = task.obstacles, task.avoid_floor, task.avoid_self
        self._scenes: dict[Scene, Scene] = like._scenes if like and like._surroundings == self._surroundings else {}
        self.legs: list[Leg] = []
        self.rests = [] if self.start_velocity.any() else [Rest("the start", 0, (rig,), task.start_stay)]
        carrier = rig
        for number, goal in enumerate(task.goals):
            aim, before = goal._aim(), carrier
            leg = Leg(
                goal, number, aim, before, before.pushed(goal.force), self._scene(before), *self._fixed(goal, aim)
            )
            carrier = before if goal.payload is None else before.with_payload(goal.payload)
            self.legs.append(leg)
            if goal.dwell:
                self.legs.append(replace(leg, carrier=carrier, rig=carrier, scene=self._scene(carrier), dwelling=True))
            if goal.stop:
                rigs = tuple(dict.fromkeys([before, carrier]))
                self.rests.append(Rest(self.goal_name(number + 1), len(self.legs), rigs, goal.stay))
        self.final_rig, self.pushed = carrier, any(goal.force for goal in task.goals)
        self.constraints = (*task.constraints, *self._tool_limits())
        self.input_limits = loads.input_limits(rig, task.thermal)
        # The ranges take in a start or a goal that the user has put between a soft and a hard limit.
        given = np.array([self.start, *(leg.fixed for leg in self.legs)])
        self.lower, self.upper = (
            np.fmin(structure.lower, np.nanmin(given, axis=0)),
            np.fmax(structure.upper, np.nanmax(given, axis=0)),
        )

    def _scene(self, carrier: Rig) -> Scene:
        if carrier.scene not in self._scenes:
            self._scenes[carrier.scene] = carrier.scene.select(*self._surroundings)
        return self._scenes[carrier.scene]

    def _tool_limits(self) -> list[PathConstraint]:
        limits: list[PathConstraint] = [ToolSpeed((self.task.max_tool_speed,))] if self.task.max_tool_speed else []
        for index, leg in enumerate(self.legs):
            if leg.goal.straight and not leg.dwelling:
                limits.append(OnLine.between(*self.line(index), leg.number))
                tilt = max(leg.goal.angle_tolerance, self.legs[max(index - 1, 0)].goal.angle_tolerance)
                limits += [Pointing.along(*pair, tilt, leg.number) for pair in self._kept_alignments(index)[:2]]
        return limits

    def line(self, leg: int) -> tuple[Array, Array]:
        """Where the tool is at each end of a straight leg."""
        start = self._tool_at(self.legs[leg - 1]) if leg else self.rig.tool_position(self.structure.expand(self.start))
        return start, self._tool_at(self.legs[leg])

    def _tool_at(self, leg: Leg) -> Array:
        if leg.aim.position is not None:
            return leg.aim.position
        if np.isnan(leg.fixed).any():
            raise InputError(
                f"a straight line needs to know where the tool is at {self.goal_name(leg.number + 1)}. "
                "Give that goal a target, or a position for every joint."
            )
        return self.rig.tool_position(self.structure.expand(leg.fixed))

    def _kept_alignments(self, index: int) -> list[tuple[Array, Array]]:
        """Those of a leg's goal, if they hold at its beginning too."""
        wanted, before = self.legs[index].aim.alignments, self.legs[index - 1].aim.alignments
        if not index:
            before = list(zip(np.eye(3), loads.tool_motion(self.rig, self.start[None])[0][0, :3, :3].T, strict=True))
        if len(before) == 3:
            rotation = np.array([direction for _, direction in before]).T
            before = [(axis, rotation @ axis) for axis, _ in wanted]
        return wanted if len(before) == len(wanted) and np.allclose(before, wanted, atol=_SAME_DIRECTION) else []

    def cleared_scene(self, leg: int, ends: Array, share: float = 1.0) -> Scene:
        """With this share of the task's clearance, or as much as these poses leave."""
        scene = with_clearance(self._scene(self.legs[leg].carrier), share * clearance_of(self.task), ends)
        if share < 1 and clearance_of(self.task):
            note = f"No way to {self.goal_name(self.legs[leg].number + 1)} was found with the whole clearance."
            return scene.with_margins(scene.margins, [f"{note} It is {share * clearance_of(self.task):.2g} m there."])
        return scene

    def within(self, scenes: Sequence[Scene]) -> Job:
        job = copy.copy(self)
        job.legs = [replace(leg, scene=scene) for leg, scene in zip(self.legs, scenes, strict=True)]
        return job

    def on(self, rig: Rig) -> Job:
        """The same, with other motors."""
        return Job(rig, self.task, self).within([leg.scene for leg in self.legs])

    def inputs(self, motion: Trajectory, intervals: Indices, state: Sequence[Array]) -> Array:
        """In these intervals, where the motion has these positions, velocities and accelerations."""
        u, legs = motion.u[intervals], motion.legs[intervals]
        for number in np.unique(legs) if motion.continuous else ():
            own = legs == number
            u[own] = loads.required_inputs(self.legs[number].rig, *(values[own] for values in state))
        return u

    def inputs_at(self, motion: Trajectory, times: Array) -> Array:
        return self.inputs(motion, motion.locate(times)[0], motion.sample(times))

    def durations(self, wishes: Array, total: float | None) -> Array:
        """Of each leg: its own if it has one. The others keep their proportions, and fill the `total`."""
        given = np.array([leg.duration or 0.0 for leg in self.legs])
        chosen = np.where(given > 0, 0.0, wishes)
        return given + chosen * (1.0 if total is None or not chosen.any() else (total - given.sum()) / chosen.sum())

    def shared_intervals(self, durations: Array, total: int) -> Indices:
        moving = np.array([not leg.dwelling for leg in self.legs])
        return share_intervals(durations * moving, total, LEAST_PIECES if self.smooth else 2)

    @property
    def has_obstacles(self) -> bool:
        """The task's, or those in the robot's file."""
        return any(part.kind == "obstacle" for part in self.legs[0].scene.parts)

    @property
    def notes(self) -> list[str]:
        """Those that come with the task."""
        notes = self.rig.pose_notes(self.task.start, "the start")
        for leg in self.legs:
            notes += [*leg.rig.pose_notes(leg.aim.joints, self.goal_name(leg.number + 1)), *leg.scene.notes]
        jerky = [name for name, most in zip(self.rig.input_names, self.rig.jerk_limits, strict=True) if most < np.inf]
        if jerky and not self.smooth:
            notes.append(f'The jerk limits of {", ".join(jerky)} are not kept: that takes the cost "smooth".')
        return notes

    def goal_name(self, number: int) -> str:
        return "the goal" if len(self.task.goals) == 1 else f"goal {number}"

    def _fixed(self, goal: Goal, aim: Aim) -> tuple[Array, Array]:
        structure = self.structure
        fixed = self.rig.pose(aim.joints, np.full(len(self.start), np.nan))
        slack = np.array([goal.tolerance if joint.prismatic else goal.angle_tolerance for joint in structure.driven])
        if goal.base is not None:
            if not structure.mobile:
                raise InputError(
                    "a goal gives a base pose, but this robot's base is fixed. Remove it, or set drive under [base]."
                )
            fixed[:3] = goal.base
            fixed[2] = self.start[2] + math.remainder(fixed[2] - self.start[2], math.tau)
        slack[: min(2, structure.base_body)] /= math.sqrt(2)
        return fixed, slack

    def holder(self, leg: int) -> Rig:
        """The robot as it leaves this leg's end, with no force on it."""
        return self.legs[leg + 1].carrier if leg + 1 < len(self.legs) else self.final_rig

    def check_start(self, strength: bool = True) -> None:
        """`strength` also asks that the motors as they are can hold the robot there."""
        rig, scene, z, v = self.rig, self.legs[0].scene, self.start, self.start_velocity
        for number, obstacle in enumerate(self.task.obstacles, 1):
            if obstacle_part(obstacle, number) is None:
                raise InputError(
                    f"the mesh {shape_of(obstacle).file} of obstacle {number} is missing or cannot be read. "
                    "Check its path, or save it as STL."
                )
        if (pair := scene.contact(z)) is not None:
            a, b = scene.names(pair)
            closer = f", or closer than its margin of {scene.margins[pair]:g} m" if scene.margins[pair] else ""
            raise InputError(f'at the start, "{a}" and "{b}" are in collision{closer}. Choose another start.')
        for name, share in zip(rig.input_names, loads.speed_use(rig, v[None])[0], strict=True):
            if share > 1 + 1e-6:
                raise InputError(f'the start velocity of "{name}" is {share:.3g} times its limit. Lower it.')
        if rig.drive == "differential" and abs(slip := actuation.axle_velocity(self.structure, z, v)[1]) > 1e-3:
            raise InputError(
                f"the start velocity slips sideways at {abs(slip):.3g} m/s, "
                "which a differential drive cannot. Align it with the wheels."
            )
        if v.any():
            return
        if self.tipping and (margin := rig.mechanics.resting_margin(z)) < self.task.tipping_margin:
            raise InputError(
                f"at the start, the centre of mass is {abs(margin):.3f} m "
                f"{'inside' if margin > 0 else 'outside'} the footprint, "
                f"and the tipping margin is {self.task.tipping_margin:g} m. "
                "Choose another start, or set footprint under [base]."
            )
        if problem := loads.effort_excess(rig, z, 1 - self.task.torque_margin):
            raise InputError(f"the start pose is too hard: {problem}. Choose another start, or raise that effort.")
        needs = loads.holding_use(rig, self.task.thermal, z)
        if strength and needs.max() > 1 - self.task.torque_margin:
            raise InputError(
                f'"{rig.input_names[needs.argmax()]}" cannot hold the start pose: '
                f"it would need {loads.holding_text(rig, z, needs)}. "
                "Choose another start, a lighter payload, or a stronger motor or effort limit."
            )
        if strength and (problem := self.overheats(self.rests[0], z)):
            raise InputError(f"{problem}. Give it a brake, or give the task a start_stay or another start.")

    def overheats(self, rest: Rest, z: Array) -> str:
        """Which motor cannot hold this pose for as long as the task asks; empty if all can."""
        if not (self.task.limit_temperature and self.task.hold_stops):
            return ""
        torques = np.abs([loads.holding_inputs(rig, z) for rig in rest.rigs]).max(axis=0)
        for name, motor in self.rig.motors.items():
            seconds = self.task.thermal.holding_time(motor, torques[self.rig.input_names.index(name)])
            if name not in self.rig.braked and seconds < (math.inf if rest.stay is None else rest.stay):
                return f'"{name}" would overheat after {seconds:.0f} s of holding the pose at {rest.name}'
        return ""

    @property
    def speed_limits(self) -> Array:
        """Of each joint: its own, or that of its motor less the margin."""
        usable = 1 - self.task.torque_margin
        motors = {name: usable * m.machine.speed_limit / m.ratio for name, m in self.rig.motors.items()}
        return np.minimum(self.rig.speed_limits, [motors.get(name, np.inf) for name in self.rig.input_names])
