"""Finds the cores and memory that this process may use, which in a container are less than the machine's."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_limit_lock, _limits, _users = threading.Lock(), list[Any](), list[None]()


def cores() -> int:
    """The number of CPU cores that this process may use, given its affinity and its CPU quota."""
    from loky import cpu_count

    return int(cpu_count())


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep NumPy's and SciPy's linear algebra on one thread meanwhile. On small matrices, more would only spin."""
    with _limit_lock:
        _limits.append(_thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"))
        _users.append(None)
    try:
        yield
    finally:
        with _limit_lock:
            _users.pop()
            while _limits and not _users:  # only the last user to leave takes them off
                _limits.pop().restore_original_limits()


@functools.cache
def _thread_pools(_with_scipy: bool) -> Any:
    """The libraries' thread pools. SciPy brings one of its own, so they are looked for again once it is loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def memory_gb() -> float:
    """The memory that this process may use, in GiB: the least of the physical memory and its cgroups' limits."""
    limits, groups = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")], {Path()}
    with contextlib.suppress(OSError):
        own = [Path(line.rpartition(":")[2].lstrip("/")) for line in _OWN_CGROUPS.read_text().splitlines()]
        groups |= {above for group in own for above in (group, *group.parents)}
    for group in groups:
        for path in (_CGROUPS / group / "memory.max", _CGROUPS / "memory" / group / "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # it is absent, or says "max"
                limits.append(int(path.read_text()))
    return min(limits) / 2**30


def most_workers(gb_each: float) -> int:
    """The number of worker processes, at least 1, that the cores and memory allow if each needs `gb_each` GiB."""
    return max(1, min(cores(), int(memory_gb() // gb_each)))
