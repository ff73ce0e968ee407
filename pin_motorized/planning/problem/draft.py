"""One job's trajectory in the making."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..job import Job
from ..trajectory import Trajectory
from .guards import Guards
from .phase import Phase


@dataclass(frozen=True)
class Draft:
    """`guess` is the latest trajectory, and sets the grid. A `duration` of None is free. `cost` is about the job's."""

    job: Job
    guess: Trajectory
    duration: float | None
    guards: Guards = field(default_factory=Guards)
    phase: Phase = Phase.FINAL
    cost: float = 1.0
