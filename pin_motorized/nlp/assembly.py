"""Assembling a whole program's cost, constraints and sparse derivatives from its kernels, in linear time."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..errors import Array, Indices
from .staged_program import StagedProgram

Masks = list[NDArray[np.bool_]]
"""For each block, a mask of the inequality constraints that are passed to the solver."""


class Assembly:
    """Evaluates the cost, constraints, gradient, Jacobian and Hessian of a `StagedProgram` as one sparse NLP.

    Constraints are in Fatrop's order: equalities, dynamics, inequalities, each sorted by stage. A dynamics constraint,
    or step, has the value F(w) - x_next. The Jacobian leaves out the -1 of x_next, and the Hessian is a lower triangle.
    `masks` select the inequalities of each block that take part.

    Attributes:
        size, count: the numbers of variables and of constraints.
        stage_of, local: each variable's stage, and its index within that stage.
        stepped: the variables that dynamics constraints determine, which are the states after the first stage.
        steps: the slice of the constraints that are dynamics constraints.
        equalities, inequalities: the number of each in every stage.
    """

    def __init__(self, problem: StagedProgram, masks: Sequence[Array]) -> None:
        self.problem = problem
        offsets = problem.offsets
        self.size = int(offsets[-1])
        self.stage_of = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        self.local = np.arange(self.size) - offsets[self.stage_of]
        self.stepped = np.flatnonzero((self.local >= problem.controls[self.stage_of]) & (self.stage_of > 0))
        self._number_rows(masks)
        # An application of a kernel that has no cost, and whose rows are all masked out, is not evaluated.
        self._used = [
            np.flatnonzero((slots[:, 1:] < self.count).any(axis=1) | block.kernel.has_cost)
            for block, slots in zip(problem.blocks, self._slots, strict=True)
        ]
        self._inputs = [block.inputs(used) for block, used in zip(problem.blocks, self._used, strict=True)]
        self._index = [block.index[used] for block, used in zip(problem.blocks, self._used, strict=True)]
        self._used_slots = [slots[used] for slots, used in zip(self._slots, self._used, strict=True)]
        self._point = np.full(self.size + 1, np.nan)
        self._cache: dict[str, Array] = {}
        self._weights = np.zeros(self.count + 2)
        self._run = {"value": self._bind("value", self._used_slots, self.count + 2)}
        self._place_derivatives()
        self.update(problem)

    def _number_rows(self, masks: Sequence[Array]) -> None:
        """Number the constraints, and give each kernel output the slot that it is summed into.

        Slots below `count` are constraints, slot `count` is the cost, and the next collects what is masked out.
        """
        blocks, stages = self.problem.blocks, len(self.problem.states)
        stage = np.concatenate([np.repeat(self.stage_of[b.index.max(axis=1)], b.kernel.rows) for b in blocks])
        equal = np.concatenate([(b.lower == b.upper).ravel() for b in blocks])
        unequal = np.concatenate([mask.ravel() for mask in masks]) & ~equal
        targets = np.concatenate([b.targets.ravel() for b in blocks])
        equalities, inequalities = (
            rows[np.argsort(stage[rows], kind="stable")] for rows in map(np.flatnonzero, (equal, unequal))
        )
        self.equalities, self.inequalities = (
            np.bincount(stage[rows], minlength=stages) for rows in (equalities, inequalities)
        )
        self.steps = slice(len(equalities), len(equalities) + len(self.stepped))
        self.count = self.steps.stop + len(inequalities)
        self.row_stage = np.r_[stage[equalities], self.stage_of[self.stepped] - 1, stage[inequalities]]
        self._sources = equalities, inequalities
        slots = np.full(len(stage), self.count + 1)
        slots[equalities] = np.arange(len(equalities))
        slots[inequalities] = np.arange(self.steps.stop, self.count)
        slots[targets >= 0] = self.steps.start + np.searchsorted(self.stepped, targets[targets >= 0])
        pieces = np.split(slots, np.cumsum([block.lower.size for block in blocks])[:-1])
        self._slots = [
            np.c_[np.full(len(block.index), self.count), piece.reshape(block.lower.shape)]
            for block, piece in zip(blocks, pieces, strict=True)
        ]

    def _bind(self, name: str, places: Sequence[Indices], size: int) -> tuple[Array, list[Callable[[], object]]]:
        """Bind the program `name` of each block's kernel. Return a vector of this size, and the calls that add their
        outputs to it at these places.
        """
        sums, chosen = np.zeros(size), (getattr(block.kernel, name) for block in self.problem.blocks)
        pieces = zip(chosen, self._inputs, places, strict=True)
        return sums, [p.bind_sum(given, sums, np.ascontiguousarray(to, np.int32)) for p, given, to in pieces if to.size]

    def _place_derivatives(self) -> None:
        """Find the sparsity patterns of the Jacobian and the Hessian, and where each kernel's entries go in them.

        Each entry is addressed as if every stage were dense, and then only the addresses that occur are kept.
        """
        offsets, blocks = self.problem.offsets, self.problem.blocks
        widths = np.diff(offsets)
        starts = np.r_[0, np.cumsum(widths[self.row_stage])]
        kind: type[np.signedinteger] = np.int32 if max(starts[-1], widths @ widths) < 2**28 else np.int64
        unused = np.iinfo(kind).min // 2  # added to an address, this marks it as unused
        local = np.append(self.local, unused).astype(kind)

        addresses = []
        for block, slots, index in zip(blocks, self._used_slots, self._index, strict=True):
            first = block.kernel.first
            row_starts = np.append(starts, unused).astype(kind)[slots]
            row_starts[:, 0] += offsets[self.stage_of[index.max(axis=1)]]  # the gradient follows the Jacobian
            addresses.append(row_starts.take(first.rows, axis=1) + local[index].take(first.columns, axis=1))
        places, used = _compact(addresses, int(starts[-1]) + self.size, self.size)
        self._run["first"], used = self._bind("first", places, len(used)), used[: -self.size]
        self.jacobian_rows = np.repeat(np.arange(self.count), np.diff(np.searchsorted(used, starts)))
        self.jacobian_columns = used - (starts[:-1] - offsets[self.row_stage])[self.jacobian_rows]

        starts = np.r_[0, np.cumsum(self.local + 1)]
        addresses = []
        for block, index in zip(blocks, self._index, strict=True):
            second = block.kernel.second
            row_starts = np.append(starts[:-1], unused).astype(kind)[index]
            addresses.append(row_starts.take(second.rows, axis=1) + local[index].take(second.columns, axis=1))
        places, used = _compact(addresses, int(starts[-1]), 0)
        self._run["second"] = self._bind("second", places, len(used))
        self.hessian_rows = np.repeat(np.arange(self.size), np.diff(np.searchsorted(used, starts)))
        self.hessian_columns = used - (starts[:-1] - offsets[self.stage_of])[self.hessian_rows]

    def update(self, problem: StagedProgram) -> None:
        """Load the parameters and bounds of another problem with the same structure."""
        self.problem = problem
        for block, inputs, used in zip(problem.blocks, self._inputs, self._used, strict=True):
            inputs[:, block.kernel.variables :][:, : block.kernel.parameters] = block.parameters[used]
        self._point[:] = np.nan
        equalities, inequalities = self._sources
        sides = (
            np.concatenate([getattr(block, side).ravel() for block in problem.blocks]) for side in ("lower", "upper")
        )
        self.lower, self.upper = (
            np.r_[side[equalities], np.zeros(len(self.stepped)), side[inequalities]] for side in sides
        )

    def by_block(self, values: Array) -> list[Array]:
        """Split a vector with a value for each constraint into an array for each block, shaped like its bounds.

        Only the inequalities that take part keep their values. All other entries are zero.
        """
        padded = np.r_[np.zeros(self.steps.stop), values[self.steps.stop :], 0.0, 0.0]
        return [padded[slots[:, 1:]] for slots in self._slots]

    def _move_to(self, x: Array) -> None:
        """Copy `x` into the kernels' input buffers and clear the cached results, if it is a new point."""
        if not np.array_equal(x, self._point[:-1]):
            self._point[:-1], self._point[-1] = x, 0.0
            self._cache.clear()
            for index, inputs in zip(self._index, self._inputs, strict=True):
                inputs[:, : index.shape[1]] = self._point[index]

    def _summed(self, name: str) -> Array:
        """Run the program `name` of every kernel at the current point, and return the sums of their outputs."""
        sums, calls = self._run[name]
        sums.fill(0.0)
        for call in calls:
            call()
        return sums.copy()

    def values(self, x: Array) -> tuple[float, Array]:
        """The scaled cost and the vector of constraint values at `x`."""
        self._move_to(x)
        if "value" not in self._cache:
            self._cache["value"] = sums = self._summed("value")
            sums[self.steps] -= x[self.stepped]
            sums[self.count] *= self.problem.scale
        return float(self._cache["value"][self.count]), self._cache["value"][: self.count]

    def first_derivatives(self, x: Array) -> tuple[Array, Array]:
        """The scaled cost's gradient at `x`, and the constraint Jacobian's entries in the order of `jacobian_rows`."""
        self._move_to(x)
        entries = len(self.jacobian_rows)
        if "first" not in self._cache:
            self._cache["first"] = self._summed("first")
            self._cache["first"][entries:] *= self.problem.scale
        return self._cache["first"][entries:], self._cache["first"][:entries]

    @property
    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        """The row and column indices of the Jacobian's entries, followed by those of each dynamics constraint's -1."""
        steps = np.arange(self.steps.start, self.steps.stop)
        return np.r_[self.jacobian_rows, steps], np.r_[self.jacobian_columns, self.stepped]

    def hessian(self, x: Array, cost_weight: float, multipliers: Array) -> Array:
        """The lower triangle's entries of the Hessian of  cost_weight × scaled cost + multipliersᵀ constraints."""
        self._move_to(x)
        self._weights[: self.count], self._weights[self.count] = multipliers, cost_weight * self.problem.scale
        for slots, inputs in zip(self._used_slots, self._inputs, strict=True):
            inputs[:, -slots.shape[1] :] = self._weights[slots]
        return self._summed("second")


def _compact(addresses: list[Indices], size: int, dense_tail: int) -> tuple[list[Indices], Indices]:
    """Compress dense addresses below `size` into a sparse pattern. The last `dense_tail` are always in it.

    It returns the place of each address in the pattern, or -1 for a negative one; and the pattern's sorted addresses.
    """
    occurs, addresses = np.zeros(size + 1, dtype=bool), [np.maximum(own, -1).astype(np.intp) for own in addresses]
    for own in addresses:
        occurs[own.ravel()] = True
    occurs[size - dense_tail :] = True
    used = np.flatnonzero(occurs[:-1])
    places = np.full(size + 1, -1, dtype=np.int32)
    places[used] = np.arange(len(used))
    return [places.take(own) for own in addresses], used  # type: ignore[misc]
