"""The common interface of the collision constraints in `separating_planes` and `sphere_constraints`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

from ....errors import Array
from ....nlp.kernel import Kernel
from ....robot.proximity.validity_checker import ValidityChecker
from ...query import Query
from ...trajectory import Trajectory
from ...verification.continuous_collision import Contact
from ..friction_continuation import Phase
from ..stage_kernels import StageKernels

MAX_PROXIMAL_WEIGHT = 300.0
"""The largest proximal weight. Beyond it the cost no longer counts, and the problem only gets stiffer."""
_REGRID_PROXIMAL_WEIGHT = 3.0
"""Proximal weight that keeps a solution on a finer grid near the coarse one, at which its constraints were generated.
"""


class LegConstraints(Protocol):
    """The collision constraints of one leg.

    Attributes:
        space: the validity checker for the leg's scene.
        rows: one for each constraint: its time as a fraction of the leg, its least distance in metres, and the kernel's
            `pair` parameter.
        binding: whether the constraints restricted the last solution.
    """

    @property
    def space(self) -> ValidityChecker: ...
    @property
    def rows(self) -> Array: ...
    @property
    def binding(self) -> bool: ...

    def corrected(self, motion: Trajectory, leg: int, contacts: Sequence[Contact]) -> Self:
        """A copy with constraints added or tightened for the contacts that verification found in `motion`."""

    def regridded(self, guess: Trajectory, leg: int, phase: Phase) -> Self:
        """A copy whose constraints suit the new time grid of `guess`."""

    def moved(self, space: ValidityChecker, guess: Trajectory, leg: int) -> Self:
        """A copy for another scene, with its constraints generated anew along `guess`."""


W = TypeVar("W", bound=LegConstraints)


class CollisionUpdate(NamedTuple):
    """The result of checking a solution for collisions.

    Attributes:
        collisions, guess: the constraints and the initial guess for the next solve.
        free: whether the solution counts as collision-free.
        afresh: the guess is the original one again, and so is far from any solution.
    """

    collisions: CollisionConstraints
    guess: Trajectory
    free: bool
    afresh: bool = False


@dataclass(frozen=True, eq=False)
class CollisionConstraints(ABC, Generic[W]):
    """The collision constraints of a whole query, which are generated lazily from one solve to the next.

    Attributes:
        by_leg: the constraints of each leg.
        pull: the weight, relative to the cost, of a proximal term that draws the solution towards `centres`.
        local: the constraints hold only near the configurations at which they were generated, so generating them again
            may lower the cost.
    """

    by_leg: tuple[W, ...] = ()
    proximal_weight: float = 0.0
    local: ClassVar[bool]

    @property
    def has_rows(self) -> bool:
        """Whether any leg has a collision constraint."""
        return any(len(constraints.rows) for constraints in self.by_leg)

    @property
    def binding(self) -> bool:
        """Whether the constraints of any leg restricted the last solution."""
        return any(constraints.binding for constraints in self.by_leg)

    @abstractmethod
    def update(self, query: Query, motion: Trajectory, phase: Phase) -> CollisionUpdate:
        """Check a solution for collisions at samples, and return the constraints and the guess for the next solve."""

    @abstractmethod
    def kernel(self, stages: StageKernels, at_node: bool) -> Kernel:
        """The kernel that evaluates these constraints. Only those that are not `local` are ever `at_node`."""

    def centres(self, guess: Trajectory) -> Array:
        """The configuration at each grid node towards which the proximal term draws; by default the guess's."""
        return guess.z

    def corrected(self, motion: Trajectory, leg: int, contacts: Sequence[Contact]) -> Self:
        """A copy with one leg's constraints extended for the contacts that verification found on it."""
        by_leg = list(self.by_leg)
        by_leg[leg] = by_leg[leg].corrected(motion, leg, contacts)
        return replace(self, by_leg=tuple(by_leg))

    def regridded(self, guess: Trajectory, phase: Phase, pulled: bool) -> Self:
        """A copy for the new time grid of `guess`. With `pulled`, a proximal term keeps the next solution near it."""
        by_leg = tuple(constraints.regridded(guess, leg, phase) for leg, constraints in enumerate(self.by_leg))
        return replace(self, by_leg=by_leg, proximal_weight=max(self.proximal_weight, _REGRID_PROXIMAL_WEIGHT * pulled))
