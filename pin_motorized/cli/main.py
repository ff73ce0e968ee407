"""The entry point of the `pin-motorized` command. It handles Ctrl-C before anything slow is imported."""

from __future__ import annotations

import atexit
import contextlib
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from ..ros_path_conflicts import PathConflict, path_conflict

_OBJECTS_PER_COLLECTION = 100_000
"""New objects between two runs of the garbage collector. Imports and code generation make many, and free few."""
_AGAIN = 0.5
"""Seconds after which an interrupt that a library has swallowed is raised again."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 0 done, 1 no verified solution or a failed check, 2 bad input, or
    130 interrupted.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    if argv is None:
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # a last collection would take a tenth of a short command's time
    try:
        with _interruptible(then_exit=argv is None):
            if conflict := path_conflict():
                if argv is None and os.name == "posix":
                    _restart_without(conflict)
                print(f"error: {conflict.error()}", file=sys.stderr)
                return 2
            from .dispatch import run

            return run(list(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 128 + signal.SIGINT


def _restart_without(conflict: PathConflict) -> NoReturn:
    """Replace this process with the same command, without the search paths that hold another Pinocchio.

    The dynamic loader reads LD_LIBRARY_PATH only as a process starts, so changing it here would not do.
    """
    print(f"note: {conflict.note()}", file=sys.stderr, flush=True)
    os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], conflict.environment())


@contextlib.contextmanager
def _interruptible(then_exit: bool) -> Iterator[None]:
    """Make Ctrl-C end this block with a KeyboardInterrupt, whatever the libraries in it do.

    Compiled libraries drop an interrupt or turn it into errors of their own, so one that is lost is raised again. With
    `then_exit`, the process ends after the block, and ignores Ctrl-C until then.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heard, ended, timers, hook = threading.Event(), threading.Event(), list[threading.Timer](), sys.unraisablehook

    class Interrupt(KeyboardInterrupt):
        def __del__(self) -> None:
            if not ended.is_set():
                timers.append(threading.Timer(_AGAIN, signal.raise_signal, [signal.SIGINT]))
                timers[-1].start()

    def interrupt(*_: Any) -> None:
        heard.set()
        raise Interrupt

    def swallowed(unraisable: Any) -> None:
        if not heard.is_set():
            hook(unraisable)

    before, sys.unraisablehook = signal.signal(signal.SIGINT, interrupt), swallowed
    try:
        yield
    except Exception:
        if heard.is_set():
            raise KeyboardInterrupt from None
        raise
    finally:
        ended.set()
        signal.signal(signal.SIGINT, signal.SIG_IGN if then_exit else before)
        sys.unraisablehook = hook
        for timer in timers:
            timer.cancel()
