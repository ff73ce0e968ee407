"""Choosing each joint's motor from a catalogue."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, NoSolutionError
from ..motor.base import Motor
from ..planning import numeric
from ..planning.collocation import scheme
from ..planning.job import Job
from ..planning.plan import Plan
from ..planning.planner import Planner
from ..planning.task import Task
from ..planning.transcription import Segment
from ..robot import actuation
from ..robot.robot import Robot
from .brief import Brief
from .optimise import Optimum
from .space import groups_of, motor_mass

log = logging.getLogger("pin_motorized")

_ALLOWANCES = (0.97, 1.4, 1.15)
"""The load on the last motions up to which a motor is tried, round by round. Above 1, the motion has to adapt."""


def catalogue_groups(robot: Robot, brief: Brief) -> list[list[str]]:
    return groups_of(robot, brief, list(robot.input_names[robot._structure.base_body :]))


def choose(robot: Robot, tasks: list[Task], brief: Brief, catalogue: Sequence[Motor], backend: str) -> Optimum:
    """The lightest motors that can follow the last proven motions, and then lighter ones for as long as planning
    succeeds.
    """
    if (
        brief.bounds
        or brief.preset != "default"
        or set(brief.weights) - {"mass", "effort"}
        or "mass" not in brief.weights
    ):
        raise InputError(
            "from a catalogue, the lightest motors are chosen: bounds, presets and other objectives do not apply."
        )
    groups = catalogue_groups(robot, brief)
    catalogue = [robot._settings._modelled(motor) for motor in catalogue]
    started = time.perf_counter()
    motions = _first_motions(robot, tasks, groups, catalogue, backend)
    best: tuple[Robot, list[Plan], list[Segment]] | None = None
    tried, failure = [], ""
    for allowance in (*_ALLOWANCES, 0.97, 0.8, 0.6):
        if best and allowance < _ALLOWANCES[0]:
            break
        candidate = _lightest(robot, motions, tasks, groups, catalogue, allowance)
        if dict(candidate.motors) in tried or (best and motor_mass(candidate) >= motor_mass(best[0])):
            continue
        tried.append(dict(candidate.motors))
        log.info("planning with %.3g kg of catalogue motors", motor_mass(candidate))
        try:
            best = candidate, *_plans(candidate, tasks, backend, motions)
            motions = best[1]
        except (InputError, NoSolutionError) as error:
            failure = str(error)
    if best is None:
        raise NoSolutionError(f"no choice from the catalogue was found to do the tasks. With the last one, {failure}")
    reasons = {name: _reason(best[0], best[1], tasks, group, catalogue) for group in groups for name in group}
    return Optimum(best[0], best[2], motor_mass(best[0]), time.perf_counter() - started, reasons)


def _plans(
    robot: Robot, tasks: list[Task], backend: str, hints: list[Plan] | None = None
) -> tuple[list[Plan], list[Segment]]:
    """With hints, only the motions near them are tried, which settles a hopeless choice quickly."""
    plans, segments = [], []
    for number, task in enumerate(tasks):
        planner = Planner(robot, intervals=40 * len(task.goals), dynamics=backend)
        found = planner._near(task, hints[number]._trajectory) if hints else planner.plan(task)
        if found is None:
            raise NoSolutionError(f"task {number + 1} could not be planned within the limits.")
        plans.append(found)
        segments.append(planner._segment)
    return plans, segments


def _first_motions(
    robot: Robot, tasks: list[Task], groups: list[list[str]], catalogue: Sequence[Motor], backend: str
) -> list[Plan]:
    """With the robot as it is, or else with the catalogue's strongest motors."""
    cool = [replace(task, limit_temperature=False) for task in tasks]
    try:
        return _plans(robot, cool, backend)[0]
    except (InputError, NoSolutionError):
        strongest = {
            name: max(_fitting(robot, name, catalogue), key=lambda m: m.machine.peak_torque * m.ratio)
            for g in groups
            for name in g
        }
        return _plans(robot.with_motors(strongest), cool, backend)[0]


def _fitting(robot: Robot, name: str, catalogue: Sequence[Motor]) -> list[Motor]:
    slides = robot._structure.mounts[name][2].kind == "prismatic"
    if fitting := [motor for motor in catalogue if (motor.lead is not None) == slides]:
        return fitting
    raise InputError(
        f"the catalogue has no motor {'with' if slides else 'without'} a lead, "
        f'which "{name}" needs. Add one, or leave that joint out of the design.'
    )


class _Demand:
    """What the motions ask of one joint, whatever its motor."""

    def __init__(self, robot: Robot, motions: list[Plan], tasks: list[Task], name: str) -> None:
        index, structure = robot.input_names.index(name), robot._structure
        self._joint, self._tasks, self._braked = structure.driven[index], tasks, name in robot._braked
        self._rows = []
        armature = robot.motors[name].armature if name in robot.motors else 0.0
        for plan, task in zip(motions, tasks, strict=True):
            job, motion = Job(robot, task), plan._trajectory
            intervals, z, v, a = motion.within(scheme(motion.degree).collocated())
            forces = np.zeros(len(z))
            for number, leg in enumerate(job.legs):
                own = motion.legs[intervals] == number
                forces[own] = numeric.mechanics(leg.robot).forces(z[own], v[own], a[own])[:, index]
            forces += actuation.drag(structure, v.T)[index] - armature * a[:, index]
            poses, still = motion.z[np.r_[0, motion.arrivals], None], np.zeros_like(z[:1])
            held = [
                max(
                    abs(numeric.mechanics(r).forces(poses[rest.after_legs], still, still)[0, index])
                    for r in rest.robots
                )
                for rest in job.rests
            ]
            seconds = np.outer(np.diff(motion.t), scheme(motion.degree).weights).ravel()
            waits = np.array([rest.stay or 0.0 for rest in job.rests])
            waits[-1] += motion.t[-1] * (1 / task.thermal.duty_cycle - 1)
            columns = np.r_[forces, held], np.r_[v[:, index], 0 * waits], np.r_[a[:, index], 0 * waits]
            self._rows.append((*columns, np.r_[seconds, waits], np.array([rest.stay is None for rest in job.rests])))

    def load(self, motor: Motor) -> tuple[float, str]:
        """The largest share of one of its limits that this motor would use, and which."""
        loads = []
        for task, (forces, speeds, rates, seconds, lasting) in zip(self._tasks, self._rows, strict=True):
            torque, speed = self._joint.input_for(motor, forces + motor.armature * rates, speeds), motor.ratio * speeds
            machines, usable = task.thermal.extremes(motor), 1 - task.torque_margin
            peak = np.abs(torque).max() / usable / machines[-1].peak_torque
            fastest = np.abs(speed).max() / usable / machines[-1].speed_limit
            loads += [(peak, "peak torque"), (fastest, "speed limit")]
            use = max(machine.utilisation(speed / usable, torque / usable).max() for machine in machines)
            if use > max(peak, fastest) + 1e-6:
                loads.append((use if use > 1 + 1e-9 else min(use, _ALLOWANCES[0]), "torque at speed (voltage limit)"))
            if task.limit_temperature:
                heat = task.thermal.load(motor, speed, torque)
                heat[-len(lasting) :] *= not self._braked
                loads.append((np.sqrt(heat @ seconds / seconds.sum()), "winding temperature while moving"))
                held = heat[-len(lasting) :][lasting].max(initial=0.0)
                loads.append((np.sqrt(held), "winding temperature while holding"))
        return max(loads)


def _ranked(
    robot: Robot, motions: list[Plan], tasks: list[Task], group: list[str], catalogue: Sequence[Motor]
) -> list[tuple[Motor, float, str]]:
    """Each motor with its load on this group, lightest first."""
    demands = [_Demand(robot, motions, tasks, name) for name in group]
    loaded = [(motor, *max(demand.load(motor) for demand in demands)) for motor in _fitting(robot, group[0], catalogue)]
    return sorted(loaded, key=lambda entry: (entry[0].body.mass, entry[1]))


def _mounted(robot: Robot, group: list[str], motor: Motor) -> Robot | None:
    """None if a link cannot spare the mass of the motor that it includes."""
    try:
        return robot.with_motors(dict.fromkeys(group, motor))
    except InputError:
        return None


def _lightest(
    robot: Robot,
    motions: list[Plan],
    tasks: list[Task],
    groups: list[list[str]],
    catalogue: Sequence[Motor],
    allowance: float,
) -> Robot:
    """From the tool inward, since each motor is a load on those before it. Twice, for groups that span the arm."""
    for group in groups[::-1] * (1 + any(len(group) > 1 for group in groups)):
        ranked = _ranked(robot, motions, tasks, group, catalogue)
        order = [entry for entry in ranked if entry[1] <= allowance] + sorted(ranked, key=lambda entry: entry[1])
        changed = next(filter(None, (_mounted(robot, group, motor) for motor, _, _ in order)), None)
        if changed is None:
            raise NoSolutionError(
                "every motor of the catalogue would leave the link that "
                f'carries "{group[0]}" with an impossible inertia.'
            )
        robot = changed
    return robot


def _reason(robot: Robot, motions: list[Plan], tasks: list[Task], group: list[str], catalogue: Sequence[Motor]) -> str:
    mass = robot.motors[group[0]].body.mass
    lighter = [entry for entry in _ranked(robot, motions, tasks, group, catalogue) if entry[0].body.mass < mass]
    if not lighter:
        return "the lightest motor in the catalogue"
    motor, load, what = min(lighter, key=lambda entry: entry[1])
    if _mounted(robot, group, motor) is None:
        return "the inertia that its link must keep"
    return (
        f"{what}: the best lighter one, {motor.label} at {motor.gear_ratio:g}:1, "
        f"would be loaded to {load:.0%} on these motions"
    )
