"""Running C code that may never return.

On some ill-conditioned problems Fatrop raises its regularisation without end, and calls nothing
through which it could be stopped. So it runs on a thread of its own, which can be put to sleep for good.
"""

from __future__ import annotations

import ctypes
import math
import signal
import threading
import time
from collections.abc import Callable

_POLL, _LAST_PATIENCE = 0.1, 0.5


def run_watched(
    call: Callable[[], object], heartbeat: Callable[[], int], patience: float, deadline: float = math.inf
) -> bool:
    """False if `call` was given up, since its count of callbacks stood still for `patience` seconds of its CPU time.

    What the program's other threads do meanwhile does not count. Past the `deadline`, it has little patience left.
    """
    clocks: list[int] = []

    def run() -> None:
        own = hasattr(time, "pthread_getcpuclockid")
        clocks.append(time.pthread_getcpuclockid(threading.get_ident()) if own else time.CLOCK_PROCESS_CPUTIME_ID)
        call()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    beats, since = None, 0.0
    while True:
        thread.join(_POLL)
        if not thread.is_alive():
            return True
        try:
            now = time.clock_gettime(clocks[0])
        except (IndexError, OSError):  # it has not begun, or has just ended
            continue
        if heartbeat() != beats:
            beats, since = heartbeat(), now
        elif now - since > (patience if time.monotonic() < deadline else min(patience, _LAST_PATIENCE)):
            _park(thread)
            return False


def _park(thread: threading.Thread) -> None:
    """Interrupt it with a signal whose handler is the C library's `pause`.

    Without such a signal it keeps a core busy.
    """
    if hasattr(signal, "SIGRTMAX") and thread.ident is not None:
        library, number = ctypes.CDLL(None), signal.SIGRTMAX - 1
        library.signal(number, ctypes.cast(library.pause, ctypes.c_void_p))
        signal.pthread_kill(thread.ident, number)
