"""Generating x86-64 AVX assembly code for Linux from a tape of steps.

A kernel has up to some hundred thousand steps and no branch. A C compiler takes 60 µs for each, and finds little to do
but choose registers. Choosing them here takes a tenth of that, and the results are the same to the bit.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping

import casadi as ca

from .tape import ARITHMETIC, COMMUTATIVE, Step

_INSTRUCTIONS = dict(zip(ARITHMETIC, ("vaddpd", "vsubpd", "vmulpd", "vdivpd"), strict=True))
_REGISTERS = [f"%ymm{number}" for number in range(16)]
_VECTOR_BYTES, _NEVER = 32, 2**29
_ROUTINE = """
.text
.globl {name}
.type {name},@function
{name}:
push %rbx
mov %rdi,%rbx
{body}
vzeroupper
pop %rbx
ret
"""
"""The assembly template of one routine.

The work array comes in rdi, and stays in rbx, which calls leave alone. The push also aligns the stack for them.
"""


def source(routines: Mapping[str, list[Step]]) -> str:
    """The assembly source that defines `void name(v *work)` for each named tape of steps.

    For an operation beyond arithmetic, the code calls the C function `v f<operation>(v, v)`.
    """
    labels: dict[bytes, str] = {}
    text = [_ROUTINE.format(name=name, body=_body(steps, labels)) for name, steps in routines.items()]
    text.append(f".section .rodata\n.balign {_VECTOR_BYTES}")
    for bits, label in labels.items():
        text.append(f"{label}: .quad " + ",".join([hex(int.from_bytes(bits, "little"))] * 4))
    return "\n".join([*text, '.section .note.GNU-stack,"",@progbits\n'])  # or the stack would be made executable


def _body(steps: list[Step], labels: dict[bytes, str]) -> str:
    """The assembly instructions that evaluate these steps. Their new constants are added to `labels`."""
    homes = [
        labels.setdefault(struct.pack("<d", step.constant), f".Lconstant{len(labels)}") + "(%rip)"
        if step.operation == ca.OP_CONST
        else f"{step.place * _VECTOR_BYTES}(%rbx)"
        for step in steps
    ]
    registers = _Registers(steps, homes)
    lines = registers.lines
    for number, step in enumerate(steps):
        if not step.operands:
            continue
        first, second = step.operands
        if step.operation in _INSTRUCTIONS:
            if step.operation in COMMUTATIVE and first not in registers.of:
                first, second = second, first  # since only the second may come straight from memory
            left, right = registers.load(first), registers.find(second)
            registers.used(step.operands)
            lines.append(f"{_INSTRUCTIONS[step.operation]} {right},{left},{registers.take(number)}")
        elif step.operation == ca.OP_OUTPUT:
            lines.append(f"vmovapd {registers.load(first)},{homes[number]}")
            registers.used(step.operands)
        else:
            registers.vacate()  # a call may change them all
            registers.used(step.operands)
            lines += [f"vmovapd {homes[first]},%ymm0", f"vmovapd {homes[second]},%ymm1", f"call f{step.operation}@PLT"]
            lines.append(f"vmovapd %ymm0,{registers.take(number)}")
    return "\n".join(lines)


class _Registers:
    """A register allocator for one routine. It evicts the value whose next use is furthest away (Belady's rule).

    A value is identified by the number of the step that computes it, and `homes` gives its address in memory.

    Attributes:
        of: the register of each value that is in one.
        lines: the routine so far, to which loads and stores are added.
    """

    def __init__(self, steps: list[Step], homes: list[str]) -> None:
        self.of: dict[int, int] = {}
        self.lines: list[str] = []
        self._homes, self._at_home = homes, [not step.operands for step in steps]
        self._uses = [[_NEVER] for _ in steps]  # of each value, with the next one last
        for number in reversed(range(len(steps))):
            for operand in steps[number].operands:
                self._uses[operand].append(number)
        self._values, self._due = [-1] * len(_REGISTERS), [_NEVER] * len(_REGISTERS)

    def find(self, value: int) -> str:
        """The assembly operand for this value: its register if it is in one, or else its address in memory."""
        return _REGISTERS[self.of[value]] if value in self.of else self._homes[value]

    def load(self, value: int) -> str:
        """The register that holds this value, after emitting a load from memory if it was in none."""
        if value not in self.of:
            register = self.take(value)
            self.lines.append(f"vmovapd {self._homes[value]},{register}")
        return _REGISTERS[self.of[value]]

    def take(self, value: int) -> str:
        """Allocate a register for this value, evicting another if necessary. The caller fills it."""
        due = self._due  # mostly one holds a value that is never used again, and looking for that is quicker
        self._release(register := due.index(_NEVER) if _NEVER in due else due.index(max(due)))
        self.of[value], self._values[register], self._due[register] = register, value, self._uses[value][-1]
        return _REGISTERS[register]

    def used(self, operands: tuple[int, ...]) -> None:
        """Record that these operands have been read, so that their registers are ranked by their following use."""
        for value in operands:
            self._uses[value].pop()
            if value in self.of:
                self._due[self.of[value]] = self._uses[value][-1]

    def vacate(self) -> None:
        """Free all registers, and spill to memory the values that are still needed."""
        for register in list(self.of.values()):
            self._release(register)

    def _release(self, register: int) -> None:
        """Free a register, first storing its value if that is needed again and is not yet in memory."""
        value = self._values[register]
        if self._due[register] < _NEVER and not self._at_home[value]:
            self.lines.append(f"vmovapd {_REGISTERS[register]},{self._homes[value]}")
            self._at_home[value] = True
        self.of.pop(value, None)
        self._values[register], self._due[register] = -1, _NEVER
