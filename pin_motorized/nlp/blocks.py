"""A nonlinear program whose variables come in stages."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Array, Indices
from .kernel import IDENTITY, Kernel
from .layout import Name


@dataclass
class Block:
    """A kernel applied many times; each array has a row for each application.

    Attributes:
        index: the variables it is applied to, all of one stage; -1 stands for the number zero.
        lower, upper: bounds on its rows, which should be scaled to about 1.
        targets: for a row that adds to a state of the next stage, that variable; otherwise -1.
    """

    kernel: Kernel
    index: Indices
    parameters: Array
    lower: Array
    upper: Array
    targets: Indices

    def inputs(self) -> Array:
        """A buffer for the kernel's programs, with the parameters filled in."""
        kernel = self.kernel
        buffer = np.zeros((len(self.index), kernel.variables + kernel.parameters + 1 + kernel.rows))
        buffer[:, kernel.variables : kernel.variables + kernel.parameters] = self.parameters
        return buffer

    def evaluate(self, x: Array) -> Array:
        """Cost and rows of each application."""
        inputs, outputs = self.inputs(), np.zeros((len(self.index), 1 + self.kernel.rows))
        inputs[:, : self.kernel.variables] = np.append(x, 0.0)[self.index]
        self.kernel.value.bind(inputs, outputs)()
        return outputs

    def rows(self, x: Array, name: Name) -> Array:
        """The rows of that name, of each application."""
        return self.evaluate(x)[:, 1:][:, self.kernel.row[name]]


@dataclass
class Problem:
    """Minimise the blocks' summed cost. Each stage holds its controls and then its states.

    Every state after the first stage equals the sum of the rows that target it. The solvers see the
    cost times `scale`, which should make each stage's share about 1, like the barrier terms beside it.
    """

    controls: Indices
    states: Indices
    scale: float = 1.0
    blocks: list[Block] = field(default_factory=list)

    @property
    def offsets(self) -> Indices:
        """Where each stage begins, and then the number of variables."""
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
        """Applications of one kernel are gathered in one block, so that they are evaluated in one call."""
        if not len(index):
            return
        shape = (len(index), kernel.rows)
        arrays = [
            index,
            np.broadcast_to(parameters, (len(index), kernel.parameters)),
            *(np.broadcast_to(values, shape) for values in (lower, upper, targets)),
        ]
        for block in self.blocks:
            if block.kernel is kernel:
                for name, added in zip(("index", "parameters", "lower", "upper", "targets"), arrays, strict=True):
                    setattr(block, name, np.concatenate([getattr(block, name), added]))
                return
        self.blocks.append(Block(kernel, *arrays))

    def include(self, block: Block) -> None:
        self.add(block.kernel, block.index, block.parameters, block.lower, block.upper, block.targets)

    def bound(self, index: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        columns = [np.reshape(values, (-1, 1)) for values in np.broadcast_arrays(index, lower, upper)]
        self.add(IDENTITY, columns[0], (), columns[1], columns[2])

    def carry(self, sources: Indices, targets: Indices) -> None:
        """Add each source to its target, a state of the next stage."""
        self.add(IDENTITY, sources.reshape(-1, 1), targets=targets.reshape(-1, 1))
