"""What a solver is asked for and what it gives back, and how it is stopped."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import Array


@dataclass(frozen=True)
class Budget:
    """`barrier` is the first barrier parameter: small for a start near the solution."""

    barrier: float = 0.1
    tolerance: float = 1e-6
    iterations: int = 300
    seconds: float = 600.0
    violation: float = 1e-7


@dataclass(frozen=True)
class Outcome:
    """`multipliers` are those of the assembled inequalities, in magnitude."""

    x: Array
    cost: float
    converged: bool
    iterations: int
    solver: str
    multipliers: Array


@contextlib.contextmanager
def deferred_errors() -> Iterator[list[BaseException]]:
    """Collect Ctrl-C and callbacks' errors, which cannot pass through a solver's C code, and raise them after it."""
    errors: list[BaseException] = []
    catch = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if catch:
        signal.signal(signal.SIGINT, lambda *_: errors.append(KeyboardInterrupt()))
    try:
        yield errors
    finally:
        if catch:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if errors:
        raise errors[0]
