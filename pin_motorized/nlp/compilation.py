"""Compiling CasADi functions into cached shared libraries that evaluate many points, with an interpreted fallback."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import logging
import platform
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..c_compiler import (
    Sources,
    cache_key,
    cached_library,
    checksum,
    compiled_library,
    cpu_flags,
    intact_files,
    is_allowed,
    warn_once,
)
from ..cpu_and_memory import most_workers
from ..errors import Array, Indices, InputError
from ..files import cache_dir, write_atomic
from .codegen import sources

log = logging.getLogger("pin_motorized")

_GB_PER_COMPILER = 0.5
"""GB of memory allowed for each compiler process, which limits how many run at once."""
_REVISION = "4"
"""Part of every cache key. Raise it when the same function would give other code."""


@dataclass(frozen=True)
class Program:
    """A CasADi function that is ready to be evaluated at many points, compiled or interpreted.

    `bind(inputs, outputs)` returns a call that fills each row of `outputs` from the same row of `inputs`. The outputs
    are the function's nonzeros, which lie at `rows` and `columns`. If it `adds`, it also takes the
    arguments of `bind_sum`.
    """

    rows: Indices
    columns: Indices
    bind: Callable[..., Callable[[], object]]
    adds: bool = False

    def bind_sum(self, inputs: Array, sums: Array, places: NDArray[np.int32]) -> Callable[[], object]:
        """A call that adds each output to `sums` at its entry of `places`, or drops it where that is negative."""
        if self.adds:
            return self.bind(inputs, sums, places)
        fill, kept = self.bind(inputs, outputs := np.zeros(places.shape)), np.flatnonzero(places >= 0)
        targets = places.take(kept)

        def call() -> None:
            fill()
            np.add.at(sums, targets, outputs.take(kept))

        return call


def load(content: ca.Function, build: Callable[[], list[ca.Function]], rare: bool = False) -> list[Program]:
    """A `Program` for each function that `build` returns: from the cache, or newly compiled, or else interpreted.

    `content` is the function that `build` derives them from, and is the cache key; on a hit, `build` is not called.
    `rare` functions are interpreted, since they are evaluated at so few points that compiling would never pay.
    """
    key, folder = cache_key(_REVISION, ca.__version__, content.serialize()), cache_dir("kernels")
    wanted = not rare and is_allowed()
    if wanted and (library := cached_library(key)):
        return _programs(library)
    cached = next(intact_files(folder, key, ".casadi"), None)
    functions = [ca.Function.deserialize(line) for line in cached.read_text().splitlines()] if cached else build()
    try:
        if wanted and (library := compiled_library(key, lambda: _sources(functions))):
            return _programs(library)
    except sources.UnsupportedOperationError:
        warn_once("a cost or constraint uses an operation that we do not compile, so it is interpreted.")
    if not cached:
        text = "\n".join(function.serialize() for function in functions).encode()
        with contextlib.suppress(InputError):
            write_atomic(folder / f"{key}-{checksum(text)}.casadi", text)
    return [_interpreted(function) for function in functions]


def _supports_avx() -> bool:
    """Whether this machine can run our generated assembly code: Linux on x86-64 with AVX2."""
    return (platform.system(), platform.machine()) == ("Linux", "x86_64") and bool(cpu_flags())


def _sources(functions: list[ca.Function]) -> Sources:
    """Generate the source files of a library with these functions."""
    if sum(function.n_instructions() for function in functions) > 10_000:
        log.info("compiling kernels for this robot, which are kept for next time", extra={"aside": True})
    main, parts = sources.generate(functions, min(most_workers(_GB_PER_COMPILER), 8), _supports_avx())
    # Beyond -Og, straight-line code compiles many times slower and runs no faster.
    return {"main.c": (main, "-O2"), **{name: (text, "-Og") for name, text in parts.items()}}


def _programs(library: ctypes.CDLL) -> list[Program]:
    """A `Program` for each entry point of a compiled kernel library."""
    programs: list[Program] = []
    while hasattr(library, f"run{len(programs)}"):
        run, name = getattr(library, f"run{len(programs)}"), f"shape{len(programs)}"
        run.argtypes = [ctypes.c_long, *[ctypes.c_void_p] * 3]
        count = ctypes.c_int.in_dll(library, name).value
        shape = np.array((ctypes.c_int * (1 + 2 * count)).in_dll(library, name), dtype=np.intp)
        programs.append(Program(shape[1 : 1 + count], shape[1 + count :], functools.partial(_bind_compiled, run), True))
    return programs


def _bind_compiled(
    run: Callable[..., int], inputs: Array, outputs: Array, places: NDArray[np.int32] | None = None
) -> Callable[[], object]:
    """A call without arguments that runs the compiled function `run` on each row of `inputs`, into `outputs`."""
    arrays = inputs, outputs, places
    assert all(array is None or array.flags.c_contiguous for array in arrays)
    assert len(inputs) == len(outputs) if places is None else len(inputs) == len(places) and places.dtype == np.int32
    pointers = [None if array is None else array.ctypes.data for array in arrays]

    def call(_alive: object = arrays) -> None:
        if run(len(inputs), *pointers):
            raise MemoryError

    return call


def _interpreted(function: ca.Function) -> Program:
    """A `Program` that evaluates the function with CasADi's interpreter, and clips results as compiled code does."""

    def bind(inputs: Array, outputs: Array) -> Callable[[], object]:
        if not outputs.size:
            return lambda: None
        buffer, evaluate = function.map(len(inputs)).buffer()
        buffer.set_arg(0, inputs.reshape(-1).data)
        buffer.set_res(0, outputs.reshape(-1).data)

        def call(_alive: object = (buffer, inputs)) -> None:
            evaluate()
            np.fmax(np.fmin(outputs, sources.HUGE, out=outputs), -sources.HUGE, out=outputs)

        return call

    rows, columns = function.sparsity_out(0).get_triplet()
    return Program(np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp), bind)
