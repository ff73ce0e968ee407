"""The value that the steps of the search hand on: trajectories that are solved together, and their last solve."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...errors import Array
from ...nlp.options_and_result import SolverResult
from ..optimal_control.iterate import Iterate
from ..optimal_control.stage_kernels import StageKernels
from ..verification.verdict import Verdict


class ProblemData(NamedTuple):
    """The kernels and iterates from which a nonlinear program was transcribed, which suffice to transcribe it again."""

    stages: StageKernels
    iterates: list[Iterate]


@dataclass(frozen=True)
class Candidate:
    """A candidate solution: one trajectory for a plan, or one for each task of a co-design.

    Attributes:
        iterates: each query's trajectory and constraints. All are smooth, or all have zero-order-hold inputs.
        design: the design variables that the queries share. It is empty for a plan.
        outcome: the solver's result, or None if the iterates are only a starting point.
        verdicts: the result of verification for each iterate. It is empty until all of them have passed.
        problem_data: the nonlinear program that `outcome` solves, from which sensitivities are computed.
        presolved: the iterates are a starting point near the optimum, whose planes have already been settled.
    """

    iterates: list[Iterate]
    design: Array = field(default_factory=lambda: np.zeros(0))
    outcome: SolverResult | None = None
    verdicts: list[Verdict] = field(default_factory=list)
    problem_data: ProblemData | None = None
    presolved: bool = False

    @property
    def duration(self) -> float:
        """The duration of the first trajectory, in seconds."""
        return float(self.iterates[0].guess.t[-1])

    @property
    def is_smooth(self) -> bool:
        """Whether the inputs are continuous. Otherwise they are constant over each interval (zero-order hold)."""
        return self.iterates[0].guess.continuous

    @property
    def has_friction(self) -> bool:
        """Whether zero-order-hold inputs act against friction, damping or gear loss, so that joints stick and slip."""
        return self.iterates[0].query.rough

    @property
    def saturates_limits(self) -> bool:
        """Whether the optimum will lie on the actuators' limits, as it does when duration or motors are unknowns."""
        return self.iterates[0].duration is None or self.design.size > 0

    @property
    def has_active_collision_constraints(self) -> bool:
        """Whether a separating plane was at its bound in the last solution, or any sphere constraints are in use."""
        return any(iterate.tightening.collisions.binding for iterate in self.iterates)
