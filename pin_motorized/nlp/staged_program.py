"""A nonlinear program whose variables come in stages."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Array, Indices
from .kernel import IDENTITY, Kernel
from .vector_layout import Name

_ARRAYS = ("index", "parameters", "lower", "upper", "targets")


@dataclass
class Block:
    """One kernel applied to many sets of variables. Each array has a row for each application.

    Attributes:
        index: the indices of the variables that it is applied to, all of one stage; -1 stands for the number zero.
        lower, upper: bounds on the kernel's constraint rows, which should be scaled to about 1.
        targets: for a row that adds to a state of the next stage, the index of that state; otherwise -1.
        screened: whether its inequalities may be left out while they have slack. Those of a narrow band may not.
    """

    kernel: Kernel
    index: Indices
    parameters: Array
    lower: Array
    upper: Array
    targets: Indices
    screened: bool = True

    def inputs(self, used: Indices | slice = slice(None)) -> Array:
        """A new input buffer for the kernel's programs, with a row for each `used` application, and its parameters."""
        kernel, parameters = self.kernel, self.parameters[used]
        buffer = np.zeros((len(parameters), kernel.variables + kernel.parameters + 1 + kernel.rows))
        buffer[:, kernel.variables : kernel.variables + kernel.parameters] = parameters
        return buffer

    def evaluate(self, x: Array) -> Array:
        """The cost (column 0) and the constraint values of each application, at the program's variables `x`."""
        inputs, outputs = self.inputs(), np.zeros((len(self.index), 1 + self.kernel.rows))
        inputs[:, : self.kernel.variables] = np.append(x, 0.0)[self.index]
        self.kernel.value.bind(inputs, outputs)()
        return outputs

    def rows(self, x: Array, name: Name) -> Array:
        """The values at `x` of the kernel's constraints with this name, with a row for each application."""
        return self.evaluate(x)[:, 1:][:, self.kernel.row[name]]


@dataclass
class StagedProgram:
    """A multi-stage nonlinear program: minimise the blocks' summed cost, subject to their constraints.

    `controls` and `states` count the variables of each stage, which holds them in that order. Every state after the
    first stage equals the sum of the constraint rows that target it. The solvers see the cost times `scale`, which
    should make each stage's share about 1, like the barrier terms beside it.
    """

    controls: Indices
    states: Indices
    scale: float = 1.0
    blocks: list[Block] = field(default_factory=list)

    @cached_property
    def offsets(self) -> Indices:
        """The index of each stage's first variable, followed by the total number of variables."""
        return np.r_[0, np.cumsum(self.controls + self.states)]

    def add(
        self,
        kernel: Kernel,
        index: Indices,
        parameters: ArrayLike = (),
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        targets: ArrayLike = -1,
    ) -> None:
        """Add the kernel's cost and constraints once for each row of `index`. The other arguments are broadcast."""
        if not len(index):
            return
        shape = (len(index), kernel.rows)
        given = np.full((len(index), kernel.parameters), parameters, float)
        bounds = np.full(shape, lower, float), np.full(shape, upper, float)
        self.include(Block(kernel, index, given, *bounds, np.full(shape, targets)))

    def include(self, block: Block) -> None:
        """Add a block, merged with any earlier block of the same kernel so that both are evaluated in one call."""
        for place, old in enumerate(self.blocks):
            if old.kernel is block.kernel:
                arrays = {name: np.concatenate([getattr(old, name), getattr(block, name)]) for name in _ARRAYS}
                self.blocks[place] = Block(block.kernel, **arrays, screened=block.screened)
                return
        if len(block.index):
            self.blocks.append(block)

    def bound(self, index: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Add lower and upper bounds on the variables at `index`. The bounds are broadcast over it."""
        if np.size(index):
            sides = (np.full(np.shape(index), side, float).reshape(-1, 1) for side in (lower, upper))
            self.add(IDENTITY, np.reshape(index, (-1, 1)), (), *sides)

    def carry(self, sources: Indices, targets: Indices) -> None:
        """Add each variable in `sources` to the dynamics of its target, which is a state of the next stage."""
        self.add(IDENTITY, sources.reshape(-1, 1), targets=targets.reshape(-1, 1))
