"""Poses that meet a goal, as a place for the solver to start."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pinocchio as pin

from ...errors import Array, Indices, InputError, NoSolutionError
from ...robot import loads
from ...robot.collision.clearance import apart_by_design
from ...robot.collision.scene import Scene
from ..clock import Clock
from ..job import Job
from ..terms import Upright, holds_on
from .ways import Chart, ease

_TRIES, _ENOUGH_TRIES = 400, 60
"""Seeds in all; and after which any usable pose will do, or a goal that none comes near is out of reach."""
_GAP = 0.03
"""Metres from obstacles that make a pose roomy."""
_LEAST_GAP = 2e-4
"""Metres beyond each margin without which a pose is not usable."""
_CRAMPED, _FORCING = 0.3, 10.0
"""Radians of distance that it is worth to get a roomy pose; and one that keeps the robot's own clearance."""
_PUSHES, _LONGEST_PUSH, _TOO_DEEP = 8, 0.3, 0.12
"""How often a pose is pushed away from what it is near; by how many radians at most; and the metres of overlap from
which that is hopeless.
"""
_LINE_STEP, _JUMP = 0.01, 0.25
"""Metres between the poses along a straight line, and the radians between two that mean that the arm has flipped."""
_MET = 1e-6
"""Metres within which a pose meets its goal."""
_LEAST_DAMPING = 1e-13
"""With less, the step of an arm that has fewer joints than its goal has equations would be singular."""


class GoalPoses:
    """Of one leg."""

    def __init__(self, job: Job, number: int, generator: np.random.Generator, clock: Clock, strength: bool) -> None:
        self._job, self._number, self._generator, self._clock, self._strength = job, number, generator, clock, strength
        self._leg = leg = job.legs[number]
        self._data = leg.rig.model.createData()
        self._target, self._alignments = leg.aim.position, leg.aim.alignments
        arm_is_free = np.isnan(leg.fixed[job.structure.base_body :]).any()
        for limit in job.task.constraints if arm_is_free and not self._alignments else ():
            if isinstance(limit, Upright) and (holds_on(limit, leg.number) or holds_on(limit, leg.number + 1)):
                self._alignments = [(np.array(limit.axis), np.eye(3)[2])]
        self._found: list[Array] = []
        self._free, self._ease = np.isnan(leg.fixed), ease(leg.rig)
        room = np.minimum(0.02 * (job.structure.upper - job.structure.lower), 0.05)
        self._bounds = job.structure.lower + room, job.structure.upper - room

    def find(self, previous: Array, count: int, varied: bool) -> list[Array]:
        """Up to `count` usable poses, the near and roomy ones first. `varied` skips the most obvious one."""
        job, chart = self._job, Chart(self._job.rig)
        scene = job.cleared_scene(self._number, previous[None])
        pairs, found = apart_by_design(scene), list[tuple[float, Array]]()
        reasons: Counter[str] = Counter()
        closest, least, roomy = previous, math.inf, 0
        for attempt in range(int(varied), _TRIES if self._free.any() else int(varied) + 1):
            z, miss = self._descend(self._seed(previous, attempt), inside=attempt % 4 != 3)
            if miss < least:
                closest, least = z, miss
            if miss < _MET:
                z, cramped = self._pushed_clear(scene, pairs, self._unwound(z, previous))
                if reason := self._objection(z):
                    reasons[reason] += 1
                else:
                    drawbacks = cramped and _CRAMPED + _FORCING * (scene.contact(z) is not None)
                    found.append((chart.distance(previous, z) + drawbacks, z))
                    roomy += not cramped
            if roomy >= count or len(found) > count + 3 or (attempt > _ENOUGH_TRIES and (found or least > 0.05)):
                break
            if self._clock.left <= 0 and not (found or self._found):
                raise NoSolutionError(f"the time limit of {self._clock.limit:g} s ran out. Allow more time.")
            if self._clock.left <= 0:
                break
        # A goal that was met before is not out of reach just because this search had no luck.
        self._found = [z for _, z in sorted(found, key=lambda entry: entry[0])] or self._found
        if self._found:
            return self._found[:count]
        if reasons:
            reason = reasons.most_common(1)[0][0]
            kind = InputError if "collision" in reason else NoSolutionError
            raise kind(f"no usable pose meets {job.goal_name(self._leg.number + 1)}: {reason}")
        raise NoSolutionError(self._out_of_reach(closest))

    def _unwound(self, z: Array, previous: Array) -> Array:
        """With each free revolute joint turned by whole turns towards its previous position, where it can be."""
        structure = self._job.structure
        turns = self._free & np.array([not joint.prismatic for joint in structure.driven])
        turns &= np.count_nonzero(structure.coupling, axis=0) == 1
        nearest = z - math.tau * np.round((z - previous) / math.tau)
        return np.where(turns & (structure.lower <= nearest) & (nearest <= structure.upper), nearest, z)

    def _pushed_clear(self, scene: Scene, pairs: Indices, z: Array) -> tuple[Array, bool]:
        """A pose that meets the goal too, moved away from whatever it is in or near; and whether it is still near."""
        best, least = z, math.inf
        for _ in range(_PUSHES):
            lacking, slopes = scene.shortfalls(z, pairs, _GAP)
            if (lack := float(np.square(lacking).sum())) > 0.95 * least or lacking.max(initial=0) > _TOO_DEEP + _GAP:
                break
            best, least = z, lack
            if lack < _MET or not self._free.any():
                break
            jacobian, movable = self._residual(z)[1] * self._ease, self._free * self._ease
            idle = np.diag(movable) @ (np.eye(len(z)) - np.linalg.pinv(jacobian, 1e-3) @ jacobian) * self._free
            slopes = slopes @ idle
            step = idle @ np.linalg.solve(slopes.T @ slopes + 1e-3 * np.eye(len(z)), 1.2 * lacking @ slopes)
            z, miss = self._descend(z + step * min(1.0, _LONGEST_PUSH / (np.abs(step).max() + 1e-12)), False)
            if miss > _MET:
                break
        return best, least >= _MET

    def lines(self, start: Array) -> Iterator[Array]:
        """Poses that take the tool straight to the goal: with the base at rest if it may be, and then with it free."""
        own, base = (self._target, self._alignments, self._free), self._job.structure.base_body
        ends, lines = self._job.line(self._number), []
        rotation = loads.tool_motion(self._leg.rig, start[None])[0][0, :3, :3]
        for at_rest in (True, False) if base else (True,):
            self._free = own[2] & ((np.arange(len(start)) >= base) | (not at_rest))
            poses, count = [start], math.ceil(np.linalg.norm(ends[1] - ends[0]) / _LINE_STEP) + 20
            for share in np.arange(1, count + 1) / count:
                self._target = ends[0] + share * (ends[1] - ends[0])
                self._alignments = _turned(rotation, own[1], share)
                z, miss = self._descend(np.where(own[2], poses[-1], start + share * (self._leg.fixed - start)), False)
                if miss > _MET and not own[2].all():  # the joints that the goal prescribes need not go evenly
                    free, self._free = self._free, self._free | ~own[2]
                    (z, miss), self._free = self._descend(z, False), free
                if miss > _MET or np.abs(z - poses[-1]).max() > _JUMP:
                    break
                poses.append(z)
            else:
                lines.append(np.array(poses))
        self._target, self._alignments, self._free = own
        if not lines:
            self.find(start, 1, False)  # it says so if the goal itself is at fault
        return iter(lines)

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
            if (pair := scene.contact(z, _LEAST_GAP)) is not None:
                return '"{}" and "{}" are in collision there, or closer than their margin. Move the goal.'.format(
                    *scene.names(pair)
                )
        for rig in dict.fromkeys([leg.rig, job.holder(self._number)]) if leg.goal.stop else ():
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
            problem = job.overheats(next(rest for rest in job.rests if rest.after_legs > self._number), z)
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
            if miss < _MET:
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


def _turned(rotation: Array, alignments: list[tuple[Array, Array]], share: float) -> list[tuple[Array, Array]]:
    """The alignments at this share of the shortest turn from a tool's rotation to those given."""
    if len(alignments) == 3:
        turn = pin.log3(np.array([direction for _, direction in alignments]).T @ rotation.T)
    elif alignments:
        turn = pin.log3(pin.Quaternion.FromTwoVectors(rotation @ alignments[0][0], alignments[0][1]).matrix())
    return [(axis, pin.exp3(share * turn) @ rotation @ axis) for axis, _ in alignments]


def _beyond(error: Array, tolerance: float) -> Array:
    """The part of an error that lies outside the tolerance."""
    return error * max(0.0, 1 - tolerance / max(math.sqrt(error @ error), 1e-12)) if tolerance else error
