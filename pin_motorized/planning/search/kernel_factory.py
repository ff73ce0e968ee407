"""The objective of a query, and the compiled stage kernels that state its optimal control problem."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache

from ..optimal_control.costs import Objective
from ..optimal_control.stage_kernels import StageKernels
from ..optimal_control.stage_symbols import Formulation
from ..query import Query
from ..task import is_minimum_time, without_code

KernelFactory = Callable[[int, bool], StageKernels]
"""Gives the kernels for a collocation degree, and for whether the gears' wear is constrained."""

_CACHED_FORMULATIONS = 16
"""Enough for the costs and degrees that one study uses, while the memory of a long-running process stays bounded."""
_shared_kernels = lru_cache(maxsize=_CACHED_FORMULATIONS)(StageKernels)


def objective_of(query: Query, minimum_time: bool = False) -> Objective:
    """Return the cost that the task asks for. With `minimum_time`, return the duration as the cost instead."""
    task = query.task
    if minimum_time or is_minimum_time(task):
        return Objective(smooth_time=1.0) if query.smooth else Objective(time=1.0)
    return Objective(**{task.cost: 1.0}, regeneration=task.regeneration if task.cost == "energy" else 0.0)


def kernel_factory(query: Query, backend: str, with_heat: bool, minimum_time: bool = False) -> KernelFactory:
    """Return a function that builds the query's stage kernels when they are first needed, and then keeps them.

    Args:
        backend: the implementation of the dynamics.
        with_heat: whether the kernels integrate the windings' heat.
        minimum_time: minimise the duration alone, in place of the task's cost and its custom costs.
    """
    task = query.task
    # If the total duration is fixed, a single leg without a duration of its own takes what the others leave.
    untimed_legs = sum(leg.duration is None for leg in query.legs)
    has_free_durations = untimed_legs >= (1 if minimum_time or is_minimum_time(task) else 2)

    @cache
    def kernels(degree: int, with_wear: bool) -> StageKernels:
        formulation = Formulation(
            query.system,
            backend,
            degree,
            free_legs=len(query.legs) if has_free_durations else 0,
            objective=objective_of(query, minimum_time),
            costs=() if minimum_time else tuple(task.costs),
            thermal=task.thermal,
            limit_temperature=with_heat,
            continuous=query.smooth,
            pushed=query.pushed,
            shares_load=query.shares_load,
            worn=with_wear,
            sloped=bool(task.slope_deg),
        )
        # A user's function may read values that have changed since the last plan, so it is traced anew.
        has_user_functions = without_code(task) != task
        return StageKernels(formulation) if has_user_functions else _shared_kernels(formulation)

    return kernels
