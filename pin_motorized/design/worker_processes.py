"""A pool of local processes, for work that is independent: a sweep's points, or the plans with the original motors."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

GB_PER_WORKER = 1.5
"""The memory in GB allowed for each worker: about twice what a design of one task takes, with its compilers."""


@contextlib.contextmanager
def worker_pool(count: int) -> Iterator[Callable[..., Future[Any]]]:
    """Give a function that submits a call to one of so many processes. Those still at work at the end are killed."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})

    def submit(*call: Any) -> Future[Any]:
        with _sigint_ignored():
            future: Future[Any] = pool.submit(*call)
        return future

    try:
        yield submit
    finally:
        pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def _sigint_ignored() -> Iterator[None]:
    """Ignore Ctrl-C within the block, so that processes started in it ignore that signal for their whole life.

    Their parent stops them instead, and they print no traceback.
    """
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
