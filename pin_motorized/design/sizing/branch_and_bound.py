"""Finds the cheapest actuators that meet given demands, by branch and bound.

An actuator's mass loads the joints between it and the base. While some actuators are undecided, each joint is checked
against the least load that it could then have. That relaxation gives a lower bound on the cost. If its cheapest choice
fails, the search branches three ways on the joint that the failure depends on most: actuators of exactly that mass and
inertia, lighter ones, and the rest.

A node of the search is `masks`: a boolean for each group and candidate, true where that candidate is still possible.
`rows` are indices of candidates. A severity is a utilisation in terms of torque, and passes up to 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...errors import Array, Indices
from ...motor.lumped_parameters import select_motors
from ...robot.robot_system import RobotSystem
from .actuator_limits import Load, drive_currents, loads_on
from .candidates import ActuatorCandidates
from .joint_demands import Demands, bodies

_BATCH = 256
"""How many candidates are evaluated at once, the cheapest first."""
_MOTION_BATCH = 64
"""How many candidates are evaluated at once on a motion's samples, so that the arrays stay in the processor's cache."""
_MOST_WORK = 1e8
"""The search's budget, in candidates times samples: some tens of seconds. It then returns the best choice so far."""
_NODE_WORK, _FEW_PARTS_WORK = 1e5, 4e5
"""The work that is charged to that budget for each node, and for each integer program."""


class Choice(NamedTuple):
    """A search's result: a candidate index for each group, or None; and a lower bound on any feasible choice's cost."""

    indices: tuple[int, ...] | None
    bound: float


class BranchAndBound:
    """The branch-and-bound search for the cheapest candidate of each group, such that all demands are met.

    `demands` must have been computed on `system`. `most_parts` limits the number of different actuators. The tasks'
    motions, but not the rating, may overload an actuator by the factor `allowance`.
    """

    def __init__(
        self,
        system: RobotSystem,
        candidates: ActuatorCandidates,
        demands: Demands,
        most_parts: int | None = None,
        allowance: float = 1.0,
    ) -> None:
        self._system, self._candidates, self._demands = system, candidates, demands
        self._most_parts, self._allowance, self._work = most_parts, allowance, 0.0
        self._sizes = np.array(list(map(len, candidates.groups)))
        self._order = np.argsort(candidates.costs, kind="stable")
        # For each group, the most by which a unit of each entry of `bodies` changes its load.
        self._effects = np.array(
            [
                np.max([np.abs(d.influence).max(axis=0) for name in group for d in demands[name]], axis=0)
                for group in candidates.groups
            ]
        )
        self._effects *= self._effects > 1e-9
        self._present = bodies(system).reshape(-1, 3)
        self._columns, self._extremes = np.ascontiguousarray(candidates.bodies.T), dict[bytes, Array]()
        self._current_cache = np.full(candidates.allowed.shape, np.nan)
        self._severity_cache: dict[tuple[int, bool, bytes], Array] = {}

    def only(self, choice: tuple[int, ...]) -> Array:
        """The masks that allow each group only its candidate in this choice."""
        return np.asarray(np.arange(len(self._order)) == np.array(choice)[:, None])

    def _change(self, masks: Array) -> Array:
        """The least and the greatest change of the system's `bodies` over the candidates in `masks`, as two rows."""
        present, change = self._present, np.zeros((2, *self._present.shape))
        for places, mask in zip(self._candidates.places, masks, strict=True):
            if (key := np.packbits(mask).tobytes()) not in self._extremes:
                own = self._columns.compress(mask, axis=1)
                self._extremes[key] = np.array([own.min(axis=1), own.max(axis=1)])[:, None]
            change[:, places] = self._extremes[key] - present[places]
        return change.reshape(2, -1)

    def loads(
        self, group: int, rows: Indices, masks: Array, moving: bool | None = None
    ) -> Iterator[tuple[Load, Array]]:
        """Yield each check of the candidates `rows` on this group's joints, with their severities after the allowance.

        `moving` selects only the motions' demands if true, and only the rating's if false.
        """
        motors, change = select_motors(self._candidates.stack, rows), self._change(masks) * (self._effects[group] > 0)
        for name in self._candidates.groups[group]:
            for demand in self._demands[name]:
                motion = demand.seconds is not None
                if moving in (None, motion):
                    self._work += len(rows) * len(demand.force)
                    for load in loads_on(self._system, name, motors, demand, list(change)):
                        severity = load.severity(self._candidates.min_margin, motion)
                        yield load, severity / (self._allowance if motion else 1.0)

    def _worst(self, group: int, rows: Indices, masks: Array, moving: bool) -> Array:
        """Each candidate's largest severity in the motions if `moving`, and otherwise in the rating. It is cached."""
        key = group, moving, (self._change(masks) * (self._effects[group] > 0)).tobytes()
        known = self._severity_cache.setdefault(key, np.full(len(self._order), np.nan))
        new, size = rows[np.isnan(known[rows])], _MOTION_BATCH if moving else len(known)
        for batch in (new[first : first + size] for first in range(0, len(new), size)):
            each = [severity for _, severity in self.loads(group, batch, masks, moving)]
            known[batch] = np.max([np.zeros(len(batch)), *each], axis=0)
        return np.asarray(known[rows])

    def severities(self, group: int, rows: Indices, masks: Array, cutoff: float = 1.0) -> Array:
        """The largest severity of each candidate in `rows`, over all of this group's checks. Up to 1 passes.

        Values above `cutoff` may be understated: the rating has three samples and a motion hundreds, so candidates that
        exceed it in the rating are not evaluated on the motions.
        """
        worst = self._worst(group, rows, masks, False)
        left = worst <= cutoff
        worst[left] = np.maximum(worst[left], self._worst(group, rows[left], masks, True))
        return worst

    def nearest(self, group: int, rows: Indices, masks: Array, count: int) -> Indices:
        """The `count` candidates among `rows` that have the smallest severities on this group, the smallest first."""
        likely = rows[np.argsort(self._worst(group, rows, masks, False), kind="stable")[:count]]
        cutoff = self.severities(group, likely, masks, np.inf).max(initial=0.0)
        return np.asarray(rows[np.argsort(self.severities(group, rows, masks, cutoff), kind="stable")[:count]])

    def narrow(self, group: int, masks: Array) -> bool:
        """Whether any candidate could pass on this group. If so, those lighter than the lightest such leave `masks`."""
        rows = np.flatnonzero(masks[group])
        rows = rows[np.argsort(self._candidates.bodies[rows, 0], kind="stable")]
        for first in range(0, len(rows), _BATCH):
            if (passed := self.severities(group, rows[first : first + _BATCH], masks) <= 1).any():
                masks[group, rows[: first + passed.argmax()]] = False
                return True
        return False

    def failing(self, choice: tuple[int, ...]) -> list[int]:
        """The indices of the groups whose actuator fails a check, when the robot has this choice of actuators."""
        masks = self.only(choice)
        return [group for group, index in enumerate(choice) if self.severities(group, np.array([index]), masks)[0] > 1]

    def best(self) -> Choice:
        """Search depth first, and return the cheapest feasible choice found within the budget, with a lower bound."""
        best, best_cost, nodes = None, math.inf, [(0.0, self._candidates.allowed.copy())]
        while nodes and self._work < _MOST_WORK:
            bound, masks = nodes.pop()
            self._work += _NODE_WORK
            if bound >= best_cost - 1e-9 or (choice := self._relaxed(masks, best_cost)) is None:
                continue
            if (bound := self._candidates.cost(choice)) >= best_cost - 1e-9:
                continue
            if not (failing := self.failing(choice)):
                best, best_cost = choice, bound
                continue
            nodes += [(bound, child) for child in self._branch(masks, choice, failing[-1])]
        return Choice(best, min([best_cost, *(bound for bound, _ in nodes)]))

    def _relaxed(self, masks: Array, incumbent_cost: float) -> tuple[int, ...] | None:
        """Solve a node's relaxation: the cheapest choice if each joint had its least possible load; or None.

        Candidates that fail, or that cannot give a total cost below `incumbent_cost`, are removed from `masks` in
        place.
        """
        costs, choice, worst = self._candidates.costs, [0] * len(masks), np.zeros(len(self._order))
        if not masks.any(axis=1).all():
            return None
        for group in reversed(range(len(masks))):
            floors = self._sizes * np.where(masks, costs, np.inf).min(axis=1)
            masks[group] &= self._sizes[group] * costs < incumbent_cost - (floors.sum() - floors[group])
            rows, passed = self._order[masks[group, self._order]], np.zeros(0, np.intp)
            before, severities = masks.copy(), np.zeros(len(costs))
            for batch in np.split(rows, range(_BATCH, len(rows), _BATCH)) if len(rows) else ():
                if len(passed) and costs[batch[0]] > costs[passed[0]] and not self._most_parts:
                    break
                severities[batch] = self.severities(group, batch, before)
                passes = severities[batch] <= 1
                masks[group, batch] = passes
                passed = np.r_[passed, batch[passes]]
            if not len(passed):
                return None
            worst[passed] = np.maximum(worst[passed], severities[passed])
            choice[group] = self._ranked(passed[costs[passed] == costs[passed].min()], severities, [group])[0]
        if self._most_parts and len(set(choice)) > self._most_parts:
            ranked = self._ranked(np.flatnonzero(masks.any(axis=0)), worst, range(len(masks)))
            return self._best_with_few_parts(masks, ranked)
        return tuple(choice)

    def _ranked(self, rows: Indices, severities: Array, groups: Iterable[int]) -> list[int]:
        """Sort candidates by cost, then by mass, then by the peak current that these groups draw, then by severity."""
        currents = np.sum([self._currents(group, rows) for group in groups], axis=0) if len(rows) > 1 else rows
        keys = severities[rows], currents, self._candidates.bodies[rows, 0].round(9), self._candidates.costs[rows]
        return list(map(int, rows[np.lexsort(keys)]))

    def _currents(self, group: int, rows: Indices) -> Array:
        """The peak drive current, in A, that each candidate in `rows` would draw on this group. It is cached."""
        known = self._current_cache[group]
        if len(new := rows[np.isnan(known[rows])]):
            motors, names = select_motors(self._candidates.stack, new), self._candidates.groups[group]
            each = [
                drive_currents(self._system, name, motors, d).max(axis=1) for name in names for d in self._demands[name]
            ]
            known[new] = np.max(each, axis=0) * [self._candidates.motors[row].drive_amperes[0] for row in new]
        return np.asarray(known[rows])

    def _best_with_few_parts(self, masks: Array, ranked: list[int]) -> tuple[int, ...] | None:
        """The cheapest choice within `masks` that has at most `most_parts` different actuators; None if there is none.

        HiGHS solves this as an integer program. Of candidates that suit the same groups, only the first in `ranked` can
        be optimal, so the others are left out.
        """
        from scipy.optimize import LinearConstraint, milp
        from scipy.sparse import eye_array, hstack, kron

        rows = np.array(ranked)[np.unique(masks[:, ranked], axis=1, return_index=True)[1]]
        groups, count = len(masks), len(rows)
        each, everywhere = kron(eye_array(groups), np.ones((1, count))), kron(np.ones((groups, 1)), eye_array(count))
        # The variables are a binary for each group and candidate, and then one for each candidate that is used at all.
        costs = self._candidates.costs[rows]
        relative_costs = np.outer(self._sizes, costs).ravel() / (costs.max() or 1)
        result = milp(
            np.r_[relative_costs, np.zeros(count)] * 1e3,
            integrality=np.ones((groups + 1) * count),
            bounds=(0, np.r_[masks[:, rows].ravel(), np.ones(count)]),
            constraints=[
                LinearConstraint(hstack([each, np.zeros((groups, count))]), 1, 1),
                LinearConstraint(hstack([eye_array(groups * count), -everywhere]), ub=0),
                LinearConstraint(np.r_[np.zeros(groups * count), np.ones(count)], ub=self._most_parts),
            ],
            options={"mip_rel_gap": 0},
        )
        self._work += _FEW_PARTS_WORK
        if not result.success:
            return None
        assignment = result.x[:-count].reshape(groups, count)
        return tuple(rows[assignment.argmax(axis=1)].tolist())

    def _branch(self, masks: Array, choice: tuple[int, ...], failing: int) -> Iterator[Array]:
        """Branch a node: yield up to three child masks, split on the group whose mass affects group `failing` most.

        The last child is searched first.
        """
        values = self._candidates.bodies
        spread = np.diff(self._change(masks), axis=0)[0]
        uncertainty = spread * self._effects[failing]
        group = int(np.argmax([uncertainty.reshape(-1, 3)[places].sum() for places in self._candidates.places]))
        same, lighter = (values == values[choice[group]]).all(axis=1), values[:, 0] < values[choice[group], 0]
        for kept in (~same & ~lighter, lighter, same):
            if (kept & masks[group]).any():
                child = masks.copy()
                child[group] &= kept
                yield child
