"""Running C code that may never return.

On some ill-conditioned problems Fatrop raises its regularisation without end, and calls nothing
through which it could be stopped. So it runs on a thread of its own, which can be put to sleep for good.
"""

from __future__ import annotations

import ctypes
import signal
import threading
import time
from collections.abc import Callable

_POLL = 0.1


def run_watched(call: Callable[[], object], heartbeat: Callable[[], int], patience: float) -> bool:
    """False if `call` was given up, since the count of its callbacks stood still for `patience` seconds of CPU time."""
    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    beats, since = heartbeat(), time.process_time()
    while True:
        thread.join(_POLL)
        if not thread.is_alive():
            return True
        if heartbeat() != beats:
            beats, since = heartbeat(), time.process_time()
        elif time.process_time() - since > patience:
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
