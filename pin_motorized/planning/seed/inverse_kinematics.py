"""Poses that meet a goal, as a place for the solver to start."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np
import pinocchio as pin

from ...errors import Array, InputError, NoSolutionError
from ...robot import loads
from ..job import Job
from ..terms import Upright, holds_on

_TRIES = 250
_GAP = 0.03
_LEAST_DAMPING = 1e-13
"""With less, the step of an arm that has fewer joints than its goal has equations would be singular."""


class GoalPoses:
    def __init__(self, job: Job, number: int, generator: np.random.Generator, strength: bool) -> None:
        self._job, self._number, self._generator, self._strength = job, number, generator, strength
        self._leg = leg = job.legs[number]
        self._data = leg.rig.model.createData()
        self._target, self._alignments = leg.aim.position, leg.aim.alignments
        arm_is_free = np.isnan(leg.fixed[job.structure.base_body :]).any()
        for constraint in job.task.constraints if arm_is_free and not self._alignments else ():
            if isinstance(constraint, Upright) and (holds_on(constraint, number) or holds_on(constraint, number + 1)):
                self._alignments = [(np.array(constraint.axis), np.eye(3)[2])]
        self._found: list[Array] = []
        self._free = np.isnan(leg.fixed)
        # Slow joints, such as a lift, would set the time of the whole motion, so they are moved last.
        self._ease = np.clip(leg.rig.speed_limits / 0.5, 0.02, 1.0)
        self._ease[: job.structure.base_body] = 1.0
        room = np.minimum(0.02 * (job.structure.upper - job.structure.lower), 0.05)
        self._bounds = job.structure.lower + room, job.structure.upper - room

    def find(self, previous: Array, count: int, varied: bool) -> list[Array]:
        """Up to `count` usable poses, those with room around them first. `varied` skips the nearest one."""
        roomy: list[Array] = []
        tight: list[Array] = []
        reasons: Counter[str] = Counter()
        closest, least = previous, math.inf
        for attempt in range(int(varied), _TRIES):
            z, miss = self._descend(self._seed(previous, attempt), inside=attempt % 4 != 3)
            if miss < least:
                closest, least = z, miss
            if miss < 1e-6:
                if reason := self._objection(z):
                    reasons[reason] += 1
                else:
                    (roomy if self._leg.scene.contact(z, _GAP) is None else tight).append(z)
            if len(roomy) >= count or len(tight) > 3 * count + 5 or (attempt > 60 and (roomy or tight or least > 0.05)):
                break
        # A goal that was met before is not out of reach just because this search had no luck.
        self._found = roomy + tight or self._found
        if self._found:
            return self._found[:count]
        goal = self._job.goal_name(self._number + 1)
        if reasons:
            reason = reasons.most_common(1)[0][0]
            kind = InputError if "collision" in reason else NoSolutionError
            raise kind(f"no usable pose meets {goal}: {reason}")
        raise NoSolutionError(self._out_of_reach(closest))

    def _seed(self, previous: Array, attempt: int) -> Array:
        structure, generator = self._job.structure, self._generator
        z, spread = previous.copy(), min(attempt / 8, 1.0)
        arm = slice(structure.base_body, None)
        # Even the first seed is bent a little, since a straight arm cannot tell which way to bend.
        z[arm] += (
            np.maximum(spread * np.minimum(self._ease + max(attempt - 30, 0) / 60, 1.0), 0.01)[arm]
            * (generator.uniform(*structure.sampling_range()) - z)[arm]
        )
        z = np.where(self._free, z, self._leg.fixed)
        if structure.mobile and self._target is not None and self._free[:3].all():
            way = self._target[:2] - z[:2]
            bearing = math.atan2(way[1], way[0]) + spread * generator.uniform(-1, 1) * (math.pi if attempt > 4 else 1.0)
            tool = self._leg.rig.tool_position(structure.expand(z))[:2] - z[:2]
            if structure.chassis.drive == "differential" or attempt:
                z[2] += math.remainder(bearing - math.atan2(tool[1], tool[0]) - z[2] + previous[2], math.tau) * (
                    np.hypot(*way) > 0.2
                )
                if structure.chassis.drive == "differential" and attempt % 2 == 0:
                    z[2] = previous[2] + math.remainder(bearing - structure.chassis.heading - previous[2], math.tau)
            stand_off = min(float(np.hypot(*way)), float(np.hypot(*tool)) + 0.3)
            z[:2] = self._target[:2] - stand_off * np.array([math.cos(bearing), math.sin(bearing)])
        return z

    def _residual(self, z: Array) -> tuple[Array, Array]:
        rig, structure, goal = self._leg.rig, self._job.structure, self._leg.goal
        model, frame = rig.model, rig.tool_frame
        jacobian = pin.computeFrameJacobian(model, self._data, structure.expand(z), frame, pin.LOCAL_WORLD_ALIGNED)
        jacobian, tool = jacobian.reshape(6, -1) @ structure.coupling, self._data.oMf[frame].homogeneous
        errors, rows = [np.zeros(0)], [jacobian[:0]]
        if self._target is not None:
            errors.append(_beyond(tool[:3, 3] - self._target, goal.tolerance / 2))
            rows.append(jacobian[:3])
        for axis, direction in self._alignments:
            pointing = tool[:3, :3] @ axis
            errors.append(0.3 * _beyond(pointing - direction, goal.angle_tolerance / 2))
            rows.append(-0.3 * pin.skew(pointing) @ jacobian[3:])
        return np.concatenate(errors), np.concatenate(rows) * self._free

    def _descend(self, z: Array, inside: bool) -> tuple[Array, float]:
        """Levenberg-Marquardt within the joint limits, or a little `inside` them."""
        structure = self._job.structure
        lower, upper = self._bounds if inside else (structure.lower, structure.upper)
        z = np.where(self._free, np.clip(z, lower, upper), z)
        error, jacobian = self._residual(z)
        miss, damping = math.sqrt(error @ error), 0.05
        for _ in range(60):
            if miss < 1e-7 or damping > 1e3:
                break
            slope = error @ jacobian
            usable = jacobian * self._ease * ~(((z <= lower) & (slope > 0)) | ((z >= upper) & (slope < 0)))
            shift = max(damping * min(miss + 1e-6, 1.0), _LEAST_DAMPING)
            step = np.linalg.solve(usable @ usable.T + shift * np.eye(len(error)), error) @ usable
            trial = np.where(self._free, np.clip(z - step * self._ease, lower, upper), z)
            trial_error, trial_jacobian = self._residual(trial)
            trial_miss = math.sqrt(trial_error @ trial_error)
            if trial_miss < miss * (1 - 1e-6):
                z, error, jacobian, miss, damping = trial, trial_error, trial_jacobian, trial_miss, damping / 2
            else:
                damping *= 6
        return z, miss

    def _objection(self, z: Array) -> str:
        """With its cure; empty for a usable pose."""
        job, leg = self._job, self._leg
        after = job.legs[min(self._number + 1, len(job.legs) - 1)].scene
        for scene in {id(scene): scene for scene in (leg.scene, after)}.values():
            if (pair := scene.contact(z, 0.001)) is not None:
                return '"{}" and "{}" are in collision there, or closer than their margin. Move the goal.'.format(
                    *scene.names(pair)
                )
        for rig in {leg.rig, job.holder(self._number)} if leg.goal.stop else ():
            if job.tipping and rig.mechanics.resting_margin(z) < job.task.tipping_margin:
                return "the robot would tip over there. Move the goal."
            if problem := loads.effort_excess(rig, z, 1 - job.task.torque_margin):
                return f"{problem}. Raise that effort, or move the goal."
            needs = loads.holding_use(rig, job.task.thermal, z)
            if self._strength and needs.max() > 1 - job.task.torque_margin:
                weak, needed = rig.input_names[needs.argmax()], loads.holding_text(rig, z, needs)
                return f'"{weak}" is too weak to hold the robot there: it would need {needed}. Move the goal.'
        # Where the arm is free, the solver can still look for a cooler pose.
        if self._strength and leg.goal.stop and not self._free[job.structure.base_body :].any():
            problem = job.overheats(next(rest for rest in job.rests if rest.after_legs == self._number + 1), z)
            return problem and f"{problem}. Give it a brake, give the goal a shorter stay, or move the goal."
        return ""

    def _out_of_reach(self, closest: Array) -> str:
        rig, structure, target = self._leg.rig, self._job.structure, self._target
        if target is None:
            return "no pose meets both the joint goal and the upright constraint. Change one of them."
        if self._alignments:
            self._alignments = []
            closest, miss = min(
                (self._descend(self._seed(closest, n), False) for n in range(20)), key=lambda found: found[1]
            )
            if miss < 1e-6:
                return (
                    f'"{rig.end_effector}" reaches the target, but not in the orientation asked for. '
                    "Change that, or allow an angle_tolerance."
                )
        closest = self._descend(closest, False)[0]
        tool = rig.tool_position(structure.expand(closest))
        soft = "".join(
            f' "{joint.name}" is at its soft limit of {limit:g}, which soft_limits = false under [robot] would lift.'
            for joint, value in zip(structure.driven, closest, strict=True)
            for limit in (joint.lower, joint.upper)
            if limit not in joint.hard and abs(value - limit) < 1e-3
        )
        if structure.mobile and self._free[:2].all():
            bound = "at most" if target[2] > tool[2] else "at the lowest"
            return (
                f"the target is out of reach: it is {target[2]:.2f} m high, "
                f'and "{rig.end_effector}" reaches {tool[2]:.2f} m {bound}.{soft}'
            )
        return (
            f'the target is out of reach: "{rig.end_effector}" gets no '
            f"closer than {np.linalg.norm(tool - target):.3f} m, "
            f"at ({tool[0]:z.2f}, {tool[1]:z.2f}, {tool[2]:z.2f}). Move the target or the base.{soft}"
        )


def _beyond(error: Array, tolerance: float) -> Array:
    """The part of an error that lies outside the tolerance."""
    return error * max(0.0, 1 - tolerance / max(math.sqrt(error @ error), 1e-12)) if tolerance else error
