"""A CasADi function as a tape: a flat list of elementary steps, from which code is generated.

The code has one work array: the function's inputs, then its outputs, then room for the values in between.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import casadi as ca

ARITHMETIC = (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV)
COMMUTATIVE = (ca.OP_ADD, ca.OP_MUL)
_AS_ARITHMETIC = {
    ca.OP_NEG: (ca.OP_MUL, -1.0),
    ca.OP_ASSIGN: (ca.OP_MUL, 1.0),
    ca.OP_INV: (ca.OP_DIV, 1.0),
    ca.OP_SQ: (ca.OP_MUL, None),
    ca.OP_TWICE: (ca.OP_ADD, None),
}
"""Each unary operation's exact binary equivalent, with its constant first operand, or None to use the operand twice."""

_Work = tuple[int, tuple[int, ...], Any]
"""A hashable key for one step: its operation, its operands, and a detail.

The detail is an input's or output's index, or a constant as text, since the floats -0.0 and 0.0 are equal.
"""


class Step(NamedTuple):
    """One elementary operation of a tape.

    Attributes:
        operation: CasADi's code for the operation.
        operands: the numbers of two earlier steps, the same twice if it is unary; none for an input or a constant.
        place: the index in the work array where its value may be kept until its last use.
        constant: the value of a constant, which has no place.
    """

    operation: int
    operands: tuple[int, ...] = ()
    place: int = -1
    constant: float = 0.0


def array_size(function: ca.Function, steps: list[Step]) -> int:
    """The number of entries in the work array that these steps need: inputs, outputs and intermediate values."""
    return int(max(function.nnz_in(0) + function.nnz_out(0), max((step.place + 1 for step in steps), default=0)))


def steps_of(function: ca.Function) -> list[Step]:
    """The tape of a function with one dense input and one output, with a reusable work-array place for each value."""
    outputs_at, work = function.nnz_in(0), _distinct(function)
    last_use = {operand: number for number, (_, operands, _) in enumerate(work) for operand in operands}
    steps, new = list[Step](), tuple.__new__  # a named tuple's own constructor would take half of the time here
    free, fresh = list[int](), itertools.count(outputs_at + function.nnz_out(0))
    for number, (operation, operands, detail) in enumerate(work):
        if not operands:
            steps.append(
                Step(operation, constant=float.fromhex(detail))
                if operation == ca.OP_CONST
                else Step(operation, (), detail)
            )
            continue
        first, second = operands
        if last_use[first] == number and work[first][1]:
            free.append(steps[first].place)
        if last_use[second] == number and second != first and work[second][1]:
            free.append(steps[second].place)
        place = detail + outputs_at if operation == ca.OP_OUTPUT else free.pop() if free else next(fresh)
        steps.append(new(Step, (operation, operands, place, 0.0)))
    return steps


def _distinct(function: ca.Function) -> list[_Work]:
    """The function's instructions in order, with common subexpressions eliminated.

    CasADi's `cse` would find the same, but takes longer than all the rest of code generation.
    """
    numbers: dict[_Work, int] = {}
    latest: dict[int, int] = {}  # for each slot of CasADi's, the step whose value it holds
    indices = range(function.n_instructions())
    columns = (
        map(read, indices)
        for read in (function.instruction_id, function.instruction_input, function.instruction_output)
    )
    for index, operation, arguments, result in zip(indices, *columns, strict=True):
        work: _Work
        if operation == ca.OP_OUTPUT:
            numbers[operation, (latest[arguments[0]],) * 2, result[1]] = len(numbers)
            continue
        if operation == ca.OP_INPUT:
            work = operation, (), arguments[1]
        elif operation == ca.OP_CONST:
            work = operation, (), function.instruction_constant(index).hex()
        else:
            first, second = latest[arguments[0]], latest[arguments[-1]]
            operation, number = _AS_ARITHMETIC.get(operation, (operation, None))
            if number is not None:
                first = numbers.setdefault((ca.OP_CONST, (), number.hex()), len(numbers))
            if second < first and operation in COMMUTATIVE:
                first, second = second, first
            work = operation, (first, second), None
        latest[result[0]] = numbers.setdefault(work, len(numbers))
    return list(numbers)
