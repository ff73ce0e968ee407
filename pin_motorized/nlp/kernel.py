"""Kernels: one stage's cost and constraints as compiled functions, with their first and second derivatives."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from ..errors import Array
from . import compilation
from .compilation import Program
from .vector_layout import Layout

Parts: TypeAlias = ca.SX | Mapping[Any, ca.SX]
"""A column of symbols or expressions, or its parts by name."""
Trace = Callable[["Cuts"], tuple[ca.SX, Parts, ca.SX | float, Parts]]
"""A function that builds a kernel's expressions. It returns the variables, parameters, cost and constraint rows."""

preparation_seconds = 0.0
"""Time that this process has spent deriving, compiling and loading kernels."""


class Cuts:
    """Records intermediate expressions at which differentiation is split, to be joined again by the chain rule.

    Cutting at the few values that the costly part really depends on, and at its results,
    keeps CasADi from sweeping through that part once for every variable.
    """

    def __init__(self) -> None:
        self.pairs: list[tuple[ca.SX, ca.SX]] = []

    def __call__(self, expression: ca.SX) -> ca.SX:
        """Record a cut at `expression`, and return the new symbol that stands for it from here on."""
        symbol = ca.SX.sym(f"cut{len(self.pairs)}", expression.numel())
        self.pairs.append((symbol, ca.densify(expression)))
        return symbol


class Kernel:
    """One stage's cost and constraint rows, with their derivatives, as three programs.

    `value` gives the cost and the rows, `first` their Jacobian, and `second` the lower triangle of the Hessian of their
    weighted sum. Each reads a vector of (variables, parameters, multipliers of cost and rows). The layouts `parameter`
    and `row` give the slice of each named parameter and constraint.
    """

    def __init__(
        self,
        variables: int,
        parameter: Layout,
        row: Layout,
        value: Program,
        first: Program,
        second: Program,
        has_cost: bool,
    ) -> None:
        self.variables, self.parameters, self.rows = variables, parameter.size, row.size
        self.parameter, self.row = parameter, row
        self.value, self.first, self.second, self.has_cost = value, first, second, has_cost


def _stacked(parts: Parts) -> tuple[ca.SX, Layout]:
    """Stack named expressions into one column, and return it with the layout that locates each."""
    named = {name: ca.vec(ca.SX(part)) for name, part in (parts if isinstance(parts, Mapping) else {"": parts}).items()}
    return ca.vertcat(ca.SX(0, 1), *named.values()), Layout({name: part.numel() for name, part in named.items()})


def make_kernel(trace: Trace, rare: bool = False) -> Kernel:
    """Build the `Kernel` for the expressions that `trace` returns: differentiate and compile them, or load the cache.

    A `rare` kernel, which is seldom evaluated, is interpreted instead of compiled.
    """
    global preparation_seconds
    started = time.perf_counter()
    cuts = Cuts()
    w, parameters, cost, named_rows = trace(cuts)
    (p, parameter), (rows, row) = _stacked(parameters), _stacked(named_rows)
    outputs = ca.densify(ca.SX(ca.vertcat(cost, rows)))
    pairs: list[tuple[ca.SX, ca.SX]] = []
    for symbol, expression in reversed(cuts.pairs):
        if ca.depends_on(ca.vertcat(outputs, *(later for _, later in pairs)), symbol):
            pairs.insert(0, (symbol, expression))
    content = ca.Function("kernel", [w, p, *(symbol for symbol, _ in pairs)], [outputs, *(value for _, value in pairs)])
    value, first, second = compilation.load(content, lambda: _derive(w, p, outputs, pairs), rare)
    kernel = Kernel(w.numel(), parameter, row, value, first, second, has_cost=not outputs[0].is_zero())
    preparation_seconds += time.perf_counter() - started
    return kernel


def _derive(w: ca.SX, p: ca.SX, outputs: ca.SX, pairs: list[tuple[ca.SX, ca.SX]]) -> list[ca.Function]:
    """CasADi functions for the outputs, their Jacobian in the variables `w`, and the Hessian of their weighted sum.

    `pairs` are the cuts, as (symbol, expression). With z = (w, cuts) and D = dz/dw, the Hessian is Dᵀ ∇²(λᵀ outputs + Σ
    μᵀ cut) D, for weights λ and adjoints μ. Only its lower triangle is computed.
    """
    outputs, *values = ca.cse([outputs, *(value for _, value in pairs)])
    pairs = [(symbol, value) for (symbol, _), value in zip(pairs, values, strict=True)]
    z, chain = w, ca.SX.eye(w.numel())
    for symbol, expression in pairs:
        chain = ca.vertcat(chain, ca.jacobian(expression, z) @ chain)
        z = ca.vertcat(z, symbol)
    weights = ca.SX.sym("weights", outputs.numel())
    lagrangian, definitions = ca.dot(weights, outputs), list(pairs)
    for symbol, expression in reversed(pairs):
        adjoint = ca.SX.sym("adjoint", symbol.numel())
        definitions.append((adjoint, ca.densify(ca.gradient(lagrangian, symbol))))
        lagrangian += ca.dot(adjoint, expression)
    results = [outputs, ca.jacobian(outputs, z) @ chain, ca.tril(chain.T @ (ca.hessian(lagrangian, z)[0] @ chain))]
    if definitions:
        results = ca.substitute_inplace(*map(list, zip(*definitions, strict=True)), results, False)[1]
    inputs = [ca.vertcat(w, p, weights)]
    return [
        ca.Function("kernel", inputs, [ca.sparsify(result) if order else result])
        for order, result in enumerate(results)
    ]


def _copying(rows: list[int], columns: list[int], fill: Callable[[Array, Array], object]) -> Program:
    """A `Program` with this sparsity whose outputs the Python function `fill(inputs, outputs)` writes."""
    return Program(np.array(rows, np.intp), np.array(columns, np.intp), lambda given, out: lambda: fill(given, out))


IDENTITY = Kernel(
    1,
    Layout({}),
    Layout({"": 1}),
    _copying([0, 1], [0, 0], lambda given, out: np.copyto(out[:, 1], given[:, 0])),
    _copying([1], [0], lambda _, out: out.fill(1.0)),
    _copying([], [], lambda *_: None),
    has_cost=False,
)
"""The kernel with no cost whose one constraint is its one variable: for bounds, and for constant states."""
