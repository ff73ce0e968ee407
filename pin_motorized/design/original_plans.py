"""Plans a design's tasks with the robot's original motors, for comparison; on another core, where that pays."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from ..cpu_and_memory import most_workers
from ..frontend.plan import Plan
from ..planning.query import Query
from ..planning.search.grid import Grid
from ..planning.task import Task
from ..robot.robot_system import RobotSystem
from .verifier import try_plan
from .worker_processes import GB_PER_WORKER, worker_pool

log = logging.getLogger("pin_motorized")

_LEAST_INPUTS = 10
"""A robot with fewer inputs is planned about as soon as another process has started."""


@contextlib.contextmanager
def original_plans(
    system: RobotSystem, tasks: Sequence[Task], grid: Grid, backend: str, heated: bool
) -> Iterator[Callable[[], list[Plan | None]]]:
    """Give a function that returns each task's plan from scratch, or None. The work may go on before it is called.

    No temperature is limited. With `heated` the kernels still integrate it, so that a design's own can serve.
    """
    here = partial(_plans, system, tasks, grid, backend, heated)
    with contextlib.ExitStack() as stack:
        future = None
        if tasks and len(system.input_names) >= _LEAST_INPUTS and most_workers(GB_PER_WORKER) > 1:
            with contextlib.suppress(OSError, AssertionError):  # a daemonic process may start no other
                future = stack.enter_context(worker_pool(1))(here)

        def result() -> list[Plan | None]:
            if future and (error := future.exception()):  # such as a user's function that cannot be pickled
                log.debug("the second process failed: %s", error)
            return future.result() if future and not error else here()

        yield result


def _plans(system: RobotSystem, tasks: Sequence[Task], grid: Grid, backend: str, heated: bool) -> list[Plan | None]:
    queries = (Query(system, replace(task, limit_temperature=False)) for task in tasks)
    return [try_plan(query, grid, backend, None, heated) for query in queries]
