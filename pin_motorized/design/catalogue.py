"""Choosing each joint's actuator from a catalogue, and the motions that go with that choice."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, NoSolutionError
from ..motor.base import Motor
from ..planning.job import Job
from ..planning.problem.draft import Draft
from ..planning.search.attempts import Search
from ..planning.search.grid import Grid
from ..planning.task import Task
from ..robot.rig import Rig
from .ample import ample_draft
from .brief import Brief
from .optimise import Optimum
from .sizing.alternatives import alternatives
from .sizing.assessment import Assessment, task_demands
from .sizing.demand import Demands, arm_joints, merged
from .sizing.options import Options, part_name
from .sizing.rating import RatedPoses, Rating, rated_poses, rating_demands
from .sizing.selection import Selection
from .space import groups_of

log = logging.getLogger("pin_motorized")

_BOLD = (1.4, 1.15, 1.0)
"""Overloads on the last motions up to which a cheaper choice is planned, in turn. Its motions then have to adapt."""
_OTHERWISE = (3.0, 0.9, 0.75)
"""Tried until something can be planned."""
_POSE_ROUNDS = 4
"""The worst poses move a little with the actuators' masses, so a choice is checked in its own."""


class Chooser:
    """`standard` says that the one task is the standard cycle, whose motion is not bent to suit the actuators.

    `failure` is why the last choice was given up.
    """

    def __init__(
        self,
        rig: Rig,
        tasks: list[Task],
        brief: Brief,
        catalogue: Sequence[Motor],
        rating: Rating | None,
        standard: bool,
    ) -> None:
        self._rig, self._tasks, self._rating, self._standard = rig, tasks, rating, standard
        self._most_parts, self._heated = brief.max_parts, tasks[0].limit_temperature
        groups = groups_of(rig, brief, list(arm_joints(rig)))
        self.options = Options(rig, groups, catalogue, tasks[0].thermal, brief.by_price)
        self._poses: list[RatedPoses] = []
        self._choice: tuple[int, ...] = ()
        self._rated = set[tuple[int, ...]]()
        self.failure = ""

    def choices(self, rig: Rig, grid: Grid, backend: str) -> Iterator[Optimum]:
        """Each with coarse motions, the best first; and at last an error. `rig` has the motors that stay."""
        started, options, self._rig = time.perf_counter(), self.options, rig
        if barred := [group[0] for group, row in zip(options.groups, options.allowed, strict=True) if not row.any()]:
            raise NoSolutionError(
                f'every motor of the catalogue would leave the link that carries "{barred[0]}" '
                "with an impossible inertia."
            )
        first = tuple(np.where(options.allowed, options.bodies[:, 0], np.inf).argmin(axis=1).tolist())
        if self._rating:
            self._poses.append(rated_poses(rig, self._rating))
            first = self._select([], 1.0) or self._refuse([])
        like = {
            name: options.motors[option] for group, option in zip(options.groups, first, strict=True) for name in group
        }
        log.info("planning with ample actuators, to see what each joint needs")
        drafts = [ample_draft(rig, like, task, grid, backend, finish=False) for task in self._tasks]
        tried = set[tuple[int, ...]]()
        for allowances in ((1.0, *_BOLD * (not self._standard)), *((each,) for each in _OTHERWISE)):
            planned: list[tuple[tuple[int, ...], list[Draft]]] = []
            for allowance in allowances:
                if (choice := self._select(drafts, allowance)) is None or choice in tried:
                    continue
                if not planned or options.cost(choice) < options.cost(planned[-1][0]):
                    tried.add(choice)
                    unit = "in price" if options.by_price else "kg"
                    log.info("planning with actuators of %.4g %s", options.cost(choice), unit)
                    try:
                        drafts = self._adapted(options.mounted(rig, choice), drafts, grid, backend, not planned)
                        planned.append((choice, drafts))
                    except (InputError, NoSolutionError) as error:
                        self.failure = str(error)
            for self._choice, own in reversed(planned):
                seconds = time.perf_counter() - started
                yield Optimum(options.mounted(rig, self._choice), own, options.cost(self._choice), seconds, {})
        self._refuse(drafts, self.failure)

    def _adapted(self, rig: Rig, hints: list[Draft], grid: Grid, backend: str, patient: bool) -> list[Draft]:
        """Only coarse motions near the hints are tried, which settles a hopeless choice quickly."""
        drafts = []
        for number, (task, hint) in enumerate(zip(self._tasks, hints, strict=True), 1):
            if (found := Search(Job(rig, task), grid, backend).near(hint, False, patient)) is None:
                raise NoSolutionError(f"task {number} could not be planned within the limits.")
            drafts.append(found.drafts[0])
        return drafts

    def _demands(self, drafts: list[Draft]) -> Demands:
        """On the robot as it came."""
        each = [rating_demands(self._rig, self._rating, poses) for poses in self._poses if self._rating]
        motions = [(Job(self._rig, task), draft.guess) for task, draft in zip(self._tasks, drafts, strict=False)]
        return merged(*each, *([task_demands(motions, self._heated, self._standard)] if drafts else []))

    def _select(self, drafts: list[Draft], allowance: float) -> tuple[int, ...] | None:
        for _ in range(_POSE_ROUNDS):
            choice = (
                Selection(self._rig, self.options, self._demands(drafts), self._most_parts, allowance).best().options
            )
            if choice is None or self._rating is None or choice in self._rated:
                return choice
            self._poses.append(rated_poses(self.options.mounted(self._rig, choice), self._rating))
            if not Selection(self._rig, self.options, self._demands([])).failing(choice):
                self._rated.add(choice)
                return choice
        return None

    def _refuse(self, drafts: list[Draft], failure: str = "") -> tuple[int, ...]:
        """Name the outermost joint that nothing suits, whatever the others get."""
        options, head = self.options, "no choice from the catalogue was found to do "
        head += "the tasks" if drafts and not self._standard else "what is rated"
        selection = Selection(self._rig, options, self._demands(drafts))
        for group in reversed(range(len(options.groups))):
            severities = selection.severities(group, rows := np.flatnonzero(options.allowed[group]), options.allowed)
            if severities.min() > 1:
                best = rows[[severities.argmin()]]
                load, _ = max(selection.loads(group, best, options.allowed), key=lambda each: each[1][0])
                raise NoSolutionError(
                    f'{head}. The nearest for "{options.groups[group][0]}" is {part_name(options.motors[best[0]])}, '
                    f"with its {load.check} at {load.share[0]:.0%} ({load.where}). Add stronger parts, "
                    "or ask for less: a lower --rated-speed or payload, more time, or a brake."
                )
        limit = f" Allow more than {self._most_parts} different parts." if self._most_parts else " Add stronger parts."
        raise NoSolutionError(f"{head}." + (f" With the last one, {failure}" if failure else limit))

    def defended(self, rig: Rig, assessment: Assessment, demands: Demands) -> tuple[Assessment, dict[str, str]]:
        """With the bound and the alternatives on the demands of the final plans; and what decides each joint."""
        kept = {name: [replace(demand, heated=self._heated) for demand in each] for name, each in demands.items()}
        selection, reasons = Selection(rig, self.options, kept, self._most_parts), dict[str, str]()
        joints = dict(assessment.joints)
        bound = min(selection.best().bound, self.options.cost(self._choice))
        for number, group in enumerate(self.options.groups):
            reason, others = alternatives(selection, self.options, self._choice, number, self._most_parts)
            joints |= {name: replace(joints[name], alternatives=others) for name in group}
            reasons |= dict.fromkeys(group, reason)
        return replace(assessment, joints=joints, bound=bound), reasons
