"""A CasADi function as a list of steps, from which code is written.

The code has one work array: the function's inputs, then its outputs, then room for the values in between.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import casadi as ca

ARITHMETIC = (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV)
_AS_ARITHMETIC = {
    ca.OP_NEG: (ca.OP_MUL, -1.0),
    ca.OP_ASSIGN: (ca.OP_MUL, 1.0),
    ca.OP_INV: (ca.OP_DIV, 1.0),
    ca.OP_SQ: (ca.OP_MUL, None),
    ca.OP_TWICE: (ca.OP_ADD, None),
}
"""An operation with one operand is exactly this one, with that number before it, or else with the operand twice."""
_NEARLY_INFINITE = 1e300


class Step(NamedTuple):
    """Attributes:
    operands: two earlier steps, which are the same one if it needs no more; none for an input or a constant.
    place: in the work array, where its value may be kept until its last use.
    constant: the value of a constant, which has no place.
    """

    operation: int
    operands: tuple[int, ...] = ()
    place: int = -1
    constant: float = 0.0


def array_size(function: ca.Function) -> int:
    return int(function.nnz_in(0) + function.nnz_out(0) + function.sz_w())


def steps_of(function: ca.Function) -> list[Step]:
    """Of a function with one dense input and one output."""
    outputs_at = function.nnz_in(0)
    between_at = outputs_at + function.nnz_out(0)
    steps: list[Step] = []
    latest: dict[int, int] = {}  # for each slot of CasADi's, the step whose value it holds
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        arguments, result = function.instruction_input(index), function.instruction_output(index)
        if operation == ca.OP_OUTPUT:
            steps.append(Step(operation, (latest[arguments[0]],) * 2, outputs_at + result[1]))
            continue
        if operation == ca.OP_INPUT:
            steps.append(Step(operation, place=arguments[1]))
        elif operation == ca.OP_CONST:
            steps.append(Step(operation, constant=_finite(function.instruction_constant(index))))
        else:
            first, second = latest[arguments[0]], latest[arguments[-1]]
            operation, number = _AS_ARITHMETIC.get(operation, (operation, None))
            if number is not None:
                first = len(steps)
                steps.append(Step(ca.OP_CONST, constant=number))
            steps.append(Step(operation, (first, second), between_at + result[0]))
        latest[result[0]] = len(steps) - 1
    return steps


def _finite(number: float) -> float:
    return number if math.isfinite(number) else -_NEARLY_INFINITE if number < 0 else _NEARLY_INFINITE
