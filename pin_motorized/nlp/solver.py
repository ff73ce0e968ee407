"""Solving a staged program with Fatrop, with IPOPT as a fallback, and with far-off inequalities screened out."""

from __future__ import annotations

import hashlib
import logging
from dataclasses import dataclass, replace

import numpy as np

from ..errors import Array
from . import fatrop_abi, ipopt
from .assembly import Assembly, Masks
from .fatrop import Fatrop
from .kernel import Kernel
from .options_and_result import SolverOptions, SolverResult
from .staged_program import StagedProgram

log = logging.getLogger("pin_motorized")

_SCREENING_ROUNDS = 3
"""The most re-solves after screened-out inequalities turn out violated. The last includes all inequalities."""


@dataclass
class _Setup:
    """The assembly and the Fatrop instance for one problem structure, and the result of its last solve."""

    shape: bytes
    masks: Masks
    assembly: Assembly
    fatrop: Fatrop | None
    result: SolverResult | None = None


class Solver:
    """Solves staged programs, and reuses its last set-up for a problem with the same structure and other numbers."""

    def __init__(self) -> None:
        self._setup: _Setup | None = None

    def solve(
        self,
        problem: StagedProgram,
        start: Array,
        options: SolverOptions,
        screening_distance: float = np.inf,
        fallback: bool = True,
        warm_start: bool = False,
    ) -> SolverResult:
        """Solve the problem from the initial guess `start`, and return the result with its cost unscaled.

        Args:
            screening_distance: inequalities with at least this slack at the start are left out, and added if the
                solution violates them.
            fallback: try IPOPT if Fatrop does not converge.
            warm_start: reuse the last solve's inequalities and multipliers, if it converged and had the same structure.
        """
        shape, last, multipliers = _structure_hash(problem), self._setup, None
        if warm_start and last and last.shape == shape and last.result and last.result.converged:
            sizes = np.abs(last.result.multipliers[last.assembly.steps.stop :])
            masks, multipliers = last.masks, np.clip(sizes, 1e-6, 1e4)
        else:
            reaches = (screening_distance if block.screened else np.inf for block in problem.blocks)
            masks = [slack < reach for slack, reach in zip(_slacks(problem, start), reaches, strict=True)]
        iterations = 0
        for attempt in range(_SCREENING_ROUNDS + 1):
            result = self._attempt(self._build(problem, shape, masks), start, options, fallback, multipliers)
            iterations += result.iterations
            if not result.converged or screening_distance == np.inf:
                break
            slacks = _slacks(problem, result.x)
            if not any((slack[~mask] < 0).any() for slack, mask in zip(slacks, masks, strict=True)):
                break
            reach = 2 * screening_distance if attempt < _SCREENING_ROUNDS - 1 else np.inf
            masks, multipliers = [mask | (slack < reach) for mask, slack in zip(masks, slacks, strict=True)], None
        return replace(result, iterations=iterations, cost=result.cost / problem.scale)

    def shadow_prices(self, kernel: Kernel) -> Array:
        """The shadow prices of this kernel's inequalities in the last solve: the cost saved per unit of relaxation.

        The array has a row for each application of the kernel, and a column for each of its constraints.
        """
        assert self._setup is not None and self._setup.result is not None
        assembly = self._setup.assembly
        by_block = zip(assembly.problem.blocks, assembly.by_block(np.abs(self._setup.result.multipliers)), strict=True)
        scaled = next((values for block, values in by_block if block.kernel is kernel), np.zeros((0, kernel.rows)))
        return scaled / assembly.problem.scale

    def _build(self, problem: StagedProgram, shape: bytes, masks: Masks) -> _Setup:
        """The solver set-up for this structure and these masks: the last one if it fits, or else a new one."""
        setup = self._setup
        if (
            setup
            and setup.shape == shape
            and not (setup.fatrop and setup.fatrop.hung)
            and all(map(np.array_equal, setup.masks, masks))
        ):
            setup.assembly.update(problem)
            return setup
        self._setup = setup = None  # free its memory first
        assembly, library = Assembly(problem, masks), fatrop_abi.library()
        self._setup = _Setup(shape, masks, assembly, Fatrop(assembly, library) if library else None)
        return self._setup

    @staticmethod
    def _attempt(
        setup: _Setup, start: Array, options: SolverOptions, fallback: bool, multipliers: Array | None
    ) -> SolverResult:
        """Solve once with Fatrop; or with IPOPT if Fatrop is missing, hangs or, with `fallback`, does not converge."""
        assembly = setup.assembly
        result = setup.fatrop.solve(start, options, multipliers) if setup.fatrop else None
        hung = setup.fatrop is not None and setup.fatrop.hung  # which says nothing about the problem
        if result is None or hung or (fallback and not result.converged):
            result = ipopt.solve(assembly, start, options)
        log.debug(
            f"{result.solver}: {len(assembly.inequalities)} stages, {assembly.inequalities.sum()} inequalities, "
            f"{result.iterations} iterations, cost {result.cost / assembly.problem.scale:.6g}, "
            f"converged: {result.converged}"
        )
        setup.result = replace(result, masks=setup.masks)
        return setup.result


def _structure_hash(problem: StagedProgram) -> bytes:
    """A hash of the problem's structure, which ignores its parameters and the values of its bounds."""
    digest = hashlib.blake2b(problem.controls.tobytes() + problem.states.tobytes())
    for block in problem.blocks:
        for part in (np.array([id(block.kernel), *block.index.shape]), block.index[:, -1], block.lower == block.upper):
            digest.update(part.tobytes())
        digest.update(np.packbits(np.isfinite(block.lower) | np.isfinite(block.upper)).tobytes())
    return digest.digest()


def _slacks(problem: StagedProgram, x: Array) -> list[Array]:
    """For each block, the distance of each inequality from its nearer bound at `x`.

    It is negative where the constraint is violated, and infinite for equalities and unbounded rows.
    """
    slacks = []
    for block in problem.blocks:
        rows = block.evaluate(x)[:, 1:]
        slacks.append(np.where(block.lower == block.upper, np.inf, np.minimum(rows - block.lower, block.upper - rows)))
    return slacks
