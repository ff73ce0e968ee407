"""What the solver must keep beyond the task's own equations. Each is added or tightened once a solution needs it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...errors import Array
from ..trajectory import Trajectory
from .bubbles import Bubbles
from .planes import Watch

FIRST_HEAT_BACKOFF = 1e-3


@dataclass(frozen=True, eq=False)
class Guards:
    """Back-offs allow for what happens between the solver's samples.

    Attributes:
        watches: the planes or the spheres of each leg; none for a problem without collisions.
        pull: the weight, relative to the cost, of a pull towards the planes' free poses, or else the last solution.
        origin, escapes: with spheres, the first guess; and how often a solution has slipped past those with rows.
        tipping: the back-off from the tipping margin in metres, or None while tipping is left out.
        backoffs: the same for path constraints, by their number, in their own scale.
        inputs: the same for continuous inputs, as a share of each one's limit.
        samples: in each piece, at which continuous inputs are limited.
        heat: the back-off for the windings, as a share of the loss that they can shed.
        heat_bounds: lower bounds than that for single motors, over the cycle and in waits, where their peaks ask.
    """

    watches: tuple[Watch | Bubbles, ...] = ()
    pull: float = 0.0
    origin: Trajectory | None = None
    escapes: int = 0
    tipping: float | None = None
    backoffs: Mapping[int, float] = field(default_factory=dict)
    inputs: Array | float = 0.0
    samples: int = 2
    heat: float = FIRST_HEAT_BACKOFF
    heat_bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def has_rows(self) -> bool:
        return any(len(watch.rows if isinstance(watch, Bubbles) else watch.planes) for watch in self.watches)
