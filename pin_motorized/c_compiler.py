"""Compiles C and assembly into shared libraries, which are cached by content. Each failure is logged once."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import hashlib
import logging
import os
import platform
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from .files import cache_dir

log = logging.getLogger("pin_motorized")

Sources = Mapping[str, tuple[str, str]]
"""For each file's name, its text and the compiler's optimisation flag."""


def cache_key(*content: str) -> str:
    """The name under which a library with this content is cached on this kind of machine."""
    identity = [platform.system(), platform.machine(), *cpu_flags(), *content]
    return hashlib.sha256(" ".join(identity).encode()).hexdigest()[:32]


def is_allowed() -> bool:
    """Whether compiled code is wanted, and there is a folder from which it may run."""
    if os.environ.get("PIN_MOTORIZED_COMPILE") == "0":
        return False
    if _is_noexec(folder := cache_dir("kernels")) and _is_noexec(temporary := Path(tempfile.gettempdir())):
        warn_once(
            f"the cache {folder} and the temporary folder {temporary} are mounted noexec, so the solver's kernels are "
            "interpreted, which is several times slower. Set PIN_MOTORIZED_CACHE to a folder where programs may run."
        )
        return False
    return True


def cached_library(key: str) -> ctypes.CDLL | None:
    """The library with this `cache_key`, if it has been compiled and can be loaded."""
    for path in intact_files(cache_dir("kernels"), key, ".so"):
        with contextlib.suppress(OSError):
            return _open_library(path)
    return None


def compiled_library(key: str, sources: Callable[[], Sources]) -> ctypes.CDLL | None:
    """Compile these sources into the cache and load them. If that fails, log the reason and return None."""
    folder = cache_dir("kernels")
    compiler = shlex.split(os.environ.get("CC", "")) or [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]
    if not shutil.which(compiler[0]):
        warn_once("no C compiler was found, so the solver's kernels are interpreted, which is several times slower.")
        return None
    try:
        library = _compile(sources(), compiler, folder, key)
    except (OSError, subprocess.CalledProcessError):
        warn_once(f"compiling with {compiler[0]} failed, so the solver's kernels are interpreted, which is slower.")
        return None
    try:
        return _open_library(library)
    except OSError as error:
        reason = str(error).rpartition(": ")[2]  # without the file's name, which differs for each kernel
        warn_once(
            f"kernels compiled into {folder} cannot be loaded ({reason}), so they are interpreted, which is slower. "
            "Set PIN_MOTORIZED_CACHE to a folder where programs may run, and CC to a compiler for this machine."
        )
        return None


def _compile(sources: Sources, compiler: list[str], folder: Path, key: str) -> Path:
    """Compile and link the sources into a shared library in `folder`, and return its path."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        commands = []
        for name, (text, optimisation) in sources.items():
            Path(scratch, name).write_text(text)
            commands.append([*compiler, optimisation, "-w", "-fPIC", "-fno-math-errno", *cpu_flags(), "-c", name])
        _run_in_parallel(commands, scratch)
        objects = [f"{Path(name).stem}.o" for name in sources]
        _run_in_parallel([[*compiler, "-shared", "-o", "kernel.so", *objects, "-lm"]], scratch)
        library = Path(scratch, "kernel.so")
        return library.replace(folder / f"{key}-{checksum(library.read_bytes())}.so")


def _is_noexec(folder: Path) -> bool:
    """Whether the folder is on a noexec mount, from which no library can be loaded. Always false outside Linux."""
    return hasattr(os, "ST_NOEXEC") and bool(os.statvfs(folder).f_flag & os.ST_NOEXEC)


def intact_files(folder: Path, key: str, suffix: str) -> Iterator[Path]:
    """Yield the cached files for this key whose content matches the checksum in their name, and delete the others.

    Loading a truncated file would crash the process.
    """
    for path in folder.glob(f"{key}-*{suffix}"):
        with contextlib.suppress(OSError):
            if path.stem == f"{key}-{checksum(path.read_bytes())}":
                yield path
            else:
                path.unlink()


@functools.cache
def warn_once(message: str) -> None:
    """Log a warning, unless this process has already logged the same one."""
    log.warning(message)


@functools.cache
def cpu_flags() -> list[str]:
    """The compiler flags for this CPU: `-mavx2` if Linux reports AVX2, and otherwise none."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        flags = next((line.split() for line in info if line.startswith("flags")), [])
        return ["-mavx2"] if "avx2" in flags else []
    return []


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _run_in_parallel(commands: list[list[str]], folder: str) -> None:
    """Run the commands in parallel in `folder`. If one fails, kill those still running
    and raise `CalledProcessError`.
    """
    processes: list[subprocess.Popen[bytes]] = []
    try:
        for command in commands:
            quiet, environment = subprocess.DEVNULL, {**os.environ, "TMPDIR": folder}
            processes.append(
                subprocess.Popen(command, cwd=folder, env=environment, stdout=quiet, stderr=quiet, process_group=0)
            )
        for process in processes:
            if process.wait():
                raise subprocess.CalledProcessError(process.returncode, process.args)
    finally:
        for process in processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)  # the compiler's own children too
                process.wait()


def _open_library(path: Path) -> ctypes.CDLL:
    """Load a shared library, through a copy in the temporary folder if its own is mounted noexec."""
    if not _is_noexec(path.parent):
        return ctypes.CDLL(str(path))
    with tempfile.TemporaryDirectory(prefix="pin-motorized-", ignore_cleanup_errors=True) as scratch:
        return ctypes.CDLL(str(shutil.copy(path, scratch)))
