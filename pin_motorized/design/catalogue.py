"""Choosing each joint's motor from a catalogue."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, NoSolutionError
from ..motor.base import Motor, with_model
from ..planning.collocation import MAX_DEGREE, scheme
from ..planning.job import Job
from ..planning.problem.draft import Draft
from ..planning.search.attempts import Search
from ..planning.search.grid import DEFAULT_TOLERANCE, make_grid
from ..planning.task import Task
from ..robot.rig import Rig
from ..robot.structure import actuation
from .brief import Brief
from .optimise import INTERVALS_PER_GOAL, Optimum
from .space import groups_of, motor_mass

log = logging.getLogger("pin_motorized")

_ALLOWANCES = (0.97, 1.4, 1.15)
"""The load on the last motions up to which a motor is tried, round by round. Above 1, the motion has to adapt."""


def catalogue_groups(rig: Rig, brief: Brief) -> list[list[str]]:
    return groups_of(rig, brief, list(rig.input_names[rig.structure.base_body :]))


def choose(rig: Rig, tasks: list[Task], brief: Brief, catalogue: Sequence[Motor], backend: str) -> Optimum:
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
    groups = catalogue_groups(rig, brief)
    catalogue = [with_model(motor, rig.settings.motor_model) for motor in catalogue]
    started = time.perf_counter()
    motions = _first_motions(rig, tasks, groups, catalogue, backend)
    best: tuple[Rig, list[Draft]] | None = None
    tried, failure = [], ""
    for allowance in (*_ALLOWANCES, 0.97, 0.8, 0.6):
        if best and allowance < _ALLOWANCES[0]:
            break
        trial = _lightest(rig, motions, tasks, groups, catalogue, allowance)
        if dict(trial.motors) in tried or (best and motor_mass(trial) >= motor_mass(best[0])):
            continue
        tried.append(dict(trial.motors))
        log.info("planning with %.3g kg of catalogue motors", motor_mass(trial))
        try:
            best = trial, _drafts(trial, tasks, backend, motions)
            motions = best[1]
        except (InputError, NoSolutionError) as error:
            failure = str(error)
    if best is None:
        raise NoSolutionError(f"no choice from the catalogue was found to do the tasks. With the last one, {failure}")
    reasons = {name: _reason(best[0], best[1], tasks, group, catalogue) for group in groups for name in group}
    return Optimum(best[0], best[1], motor_mass(best[0]), time.perf_counter() - started, reasons)


def _drafts(rig: Rig, tasks: list[Task], backend: str, hints: list[Draft] | None = None) -> list[Draft]:
    """With hints, only the motions near them are tried, which settles a hopeless choice quickly."""
    drafts = []
    for number, task in enumerate(tasks):
        search = Search(
            Job(rig, task), make_grid(INTERVALS_PER_GOAL * len(task.goals), None, DEFAULT_TOLERANCE), backend
        )
        if (found := search.near(hints[number]) if hints else search.cold()) is None:
            raise NoSolutionError(f"task {number + 1} could not be planned within the limits.")
        drafts.append(found.drafts[0])
    return drafts


def _first_motions(
    rig: Rig, tasks: list[Task], groups: list[list[str]], catalogue: Sequence[Motor], backend: str
) -> list[Draft]:
    """With the robot as it is, or else with the catalogue's strongest motors."""
    cool = [replace(task, limit_temperature=False) for task in tasks]
    try:
        return _drafts(rig, cool, backend)
    except (InputError, NoSolutionError):
        strongest = {
            name: max(_fitting(rig, name, catalogue), key=lambda m: m.machine.peak_torque * m.ratio)
            for g in groups
            for name in g
        }
        return _drafts(rig.with_motors(strongest), cool, backend)


def _fitting(rig: Rig, name: str, catalogue: Sequence[Motor]) -> list[Motor]:
    slides = rig.structure.mounts[name][2].kind == "prismatic"
    if fitting := [motor for motor in catalogue if (motor.lead is not None) == slides]:
        return fitting
    raise InputError(
        f"the catalogue has no motor {'with' if slides else 'without'} a lead, "
        f'which "{name}" needs. Add one, or leave that joint out of the design.'
    )


class _Demand:
    """What the motions ask of one joint, whatever its motor."""

    def __init__(self, rig: Rig, motions: list[Draft], tasks: list[Task], name: str) -> None:
        index, structure = rig.input_names.index(name), rig.structure
        self._joint, self._tasks, self._braked = structure.driven[index], tasks, name in rig.braked
        self._rows = []
        armature = rig.model.armature[rig.joint_names.index(name)]
        for draft, task in zip(motions, tasks, strict=True):
            job, motion = Job(rig, task), draft.guess
            rule = scheme(MAX_DEGREE if motion.continuous else motion.degree)
            intervals, z, v, a = motion.within(scheme(2).along(rule.points) if motion.continuous else rule.collocated())
            forces = np.zeros(len(z))
            for number, leg in enumerate(job.legs):
                own = motion.legs[intervals] == number
                forces[own] = leg.rig.mechanics.forces(z[own], v[own], a[own])[:, index]
            forces += actuation.drag(structure, v.T)[index] - armature * a[:, index]
            poses = motion.z[np.r_[0, motion.arrivals]]
            held = [
                max(abs(r.mechanics.holding_forces(poses[rest.after_legs])[index]) for r in rest.rigs)
                for rest in job.rests
            ]
            seconds = np.outer(np.diff(motion.t), rule.weights).ravel()
            stays = np.array([np.inf if rest.stay is None else rest.stay for rest in job.rests])
            pauses = np.r_[np.zeros(len(stays) - 1), motion.t[-1] * (1 / task.thermal.duty_cycle - 1)]
            columns = np.r_[forces, held], np.r_[v[:, index], 0 * pauses], np.r_[a[:, index], 0 * pauses]
            self._rows.append((*columns, np.r_[seconds, pauses], stays))

    def load(self, motor: Motor) -> tuple[float, str]:
        """The largest share of one of its limits that this motor would use, and which."""
        shares = []
        for task, (forces, speeds, rates, seconds, stays) in zip(self._tasks, self._rows, strict=True):
            torque, speed = self._joint.input_for(motor, forces + motor.armature * rates, speeds), motor.ratio * speeds
            machines, usable = task.thermal.extremes(motor), 1 - task.torque_margin
            peak = np.abs(torque).max() / usable / machines[-1].peak_torque
            fastest = np.abs(speed).max() / usable / machines[-1].speed_limit
            shares += [(peak, "peak torque"), (fastest, "speed limit")]
            use = max(machine.utilisation(speed / usable, torque / usable).max() for machine in machines)
            if use > max(peak, fastest) + 1e-6:
                shares.append((use if use > 1 + 1e-9 else min(use, _ALLOWANCES[0]), "torque at speed (voltage limit)"))
            if task.limit_temperature:
                heat = task.thermal.load(motor, speed, torque)
                held, lasting = heat[-len(stays) :], np.isinf(stays)
                held *= not self._braked
                taken = [np.where(~lasting & (held >= least), stays, 0.0) for least in (np.inf, *held)]
                mean = max((heat @ seconds + held @ each) / (seconds.sum() + each.sum()) for each in taken)
                shares.append((np.sqrt(mean), "winding temperature while moving"))
                shares.append((np.sqrt(held[lasting].max(initial=0.0)), "winding temperature while holding"))
        return max(shares)


def _ranked(
    rig: Rig, motions: list[Draft], tasks: list[Task], group: list[str], catalogue: Sequence[Motor]
) -> list[tuple[Motor, float, str]]:
    """Each motor with its load on this group, lightest first."""
    demands = [_Demand(rig, motions, tasks, name) for name in group]
    loaded = [(motor, *max(demand.load(motor) for demand in demands)) for motor in _fitting(rig, group[0], catalogue)]
    return sorted(loaded, key=lambda entry: (entry[0].body.mass, entry[1]))


def _mounted(rig: Rig, group: list[str], motor: Motor) -> Rig | None:
    """None if a link cannot spare the mass of the motor that it includes."""
    try:
        return rig.with_motors(dict.fromkeys(group, motor))
    except InputError:
        return None


def _lightest(
    rig: Rig,
    motions: list[Draft],
    tasks: list[Task],
    groups: list[list[str]],
    catalogue: Sequence[Motor],
    allowance: float,
) -> Rig:
    """From the tool inward, since each motor is a load on those before it. Twice, for groups that span the arm."""
    for group in groups[::-1] * (1 + any(len(group) > 1 for group in groups)):
        ranked = _ranked(rig, motions, tasks, group, catalogue)
        order = [entry for entry in ranked if entry[1] <= allowance] + sorted(ranked, key=lambda entry: entry[1])
        changed = next(filter(None, (_mounted(rig, group, motor) for motor, _, _ in order)), None)
        if changed is None:
            raise NoSolutionError(
                "every motor of the catalogue would leave the link that "
                f'carries "{group[0]}" with an impossible inertia.'
            )
        rig = changed
    return rig


def _reason(rig: Rig, motions: list[Draft], tasks: list[Task], group: list[str], catalogue: Sequence[Motor]) -> str:
    mass = rig.motors[group[0]].body.mass
    lighter = [entry for entry in _ranked(rig, motions, tasks, group, catalogue) if entry[0].body.mass < mass]
    if not lighter:
        return "the lightest motor in the catalogue"
    motor, load, what = min(lighter, key=lambda entry: entry[1])
    if _mounted(rig, group, motor) is None:
        return "the inertia that its link must keep"
    return (
        f"{what}: the best lighter one, {motor.label} at {motor.gear_ratio:g}:1, "
        f"would be loaded to {load:.0%} on these motions"
    )
