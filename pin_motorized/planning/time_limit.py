"""The wall-clock time limit of one planning call."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from time import monotonic


class Clock:
    """Measures the seconds since its creation against an optional `limit`.

    Attributes:
        aside: the seconds spent on verification, which do not count as solve time.
        last_check: the seconds that the latest verification took.
    """

    def __init__(self, limit: float | None = None) -> None:
        self.limit, self._start, self.verification_seconds, self.last_check = limit, monotonic(), 0.0, 0.0
        self._deadline = self._start + (limit or math.inf)

    @property
    def spent(self) -> float:
        """Seconds since the clock was created."""
        return monotonic() - self._start

    @property
    def left(self) -> float:
        """Seconds until the deadline: negative after it, and infinite without a limit."""
        return self._deadline - monotonic()

    @property
    def timeout_message(self) -> str:
        """The error message for a time limit that has run out."""
        return f"no verified plan was found within the time limit of {self.limit:g} s. Allow more time."

    @property
    def more_time(self) -> str:
        """How a message names what lets a search that gave up go on."""
        return f"a longer time_limit than {self.limit:g} s" if self.limit else "a time_limit"

    def reserve(self, seconds: float) -> None:
        """Bring the deadline forward by this many seconds, to leave time for what follows the search."""
        self._deadline -= seconds

    @contextlib.contextmanager
    def checking(self) -> Iterator[None]:
        """A context whose duration is recorded as verification time."""
        started = monotonic()
        yield
        self.last_check = monotonic() - started
        self.verification_seconds += self.last_check
