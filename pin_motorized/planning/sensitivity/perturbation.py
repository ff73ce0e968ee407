"""Perturbation of one of the robot's values in a solved problem, for a finite difference."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...dynamics.motor_parameters import parameter_values
from ...nlp.staged_program import StagedProgram
from ...robot import joint_loads, named_values
from ...robot.mounted_inertias import PAYLOAD_VALUES
from ...robot.robot_system import RobotSystem
from ..query import Query

STEP = 1e-5
"""The relative step in a value or a limit. Its square is negligible, and its effect is far above rounding errors."""
_STEP_FROM_ZERO = 1e-8
"""The absolute step, in SI units, for a value of zero. It is small even against a rotor's inertia."""


def _systems(query: Query) -> list[RobotSystem]:
    """The robot with its payload on each leg, and at the end."""
    return [*(leg.carrier for leg in query.legs), query.final_system]


def planned_values(query: Query, names: object) -> dict[str, float]:
    """The robot's values with these names, as this query has them. A payload's mass is its tool's heaviest load."""
    present = named_values.chosen_values(query.system, names)
    for name in present:
        if (location := named_values.locate(query.system, name)).joint is None:
            present[name] = max(system.carried_mass(location.tool) for system in _systems(query))
    return present


def step_for(value: float) -> float:
    """The finite-difference step for a value: relative to it, or absolute if it is zero."""
    return STEP * value or _STEP_FROM_ZERO


def changed_query(query: Query, name: str, old: float, new: float) -> Query:
    """A copy of the query with the value `name` changed from `old` to `new`."""
    if (location := named_values.locate(query.system, name)).joint is None:
        tool = location.tool
        return query.with_systems(
            lambda own: own.with_carried_mass(tool, new) if own.carried_mass(tool) == old else own
        )
    motors = named_values.substituted(query.system, {name: new})[0]
    return query.with_systems(lambda system: system.with_motors(motors))


def with_parameters(problem: StagedProgram, query: Query, changed: Query) -> StagedProgram:
    """A copy of the problem of `query`, whose kernels' parameters are the motors, limits and payloads of `changed`."""
    motors = [
        (number, parameter_values(new, query.task.thermal))
        for number, (old, new) in enumerate(
            zip(query.system.motors.values(), changed.system.motors.values(), strict=True)
        )
        if new is not old
    ]
    # The external forces are no part of a carrier, and stay as they are.
    tools = len(query.structure.tools)
    forces = np.arange(tools * PAYLOAD_VALUES, tools * (PAYLOAD_VALUES + 3))
    payloads = [
        (old.tool_load, new.tool_load)
        for old, new in zip(_systems(query), _systems(changed), strict=True)
        if new.payloads != old.payloads
    ]
    blocks = []
    for block in problem.blocks:
        if "limits" not in (layout := block.kernel.parameter):
            blocks.append(block)
            continue
        table = block.parameters.copy()
        table[:, layout["limits"]] = joint_loads.hot_peaks(changed.system, changed.task.thermal)
        table[:, layout["speed_limits"]] = changed.speed_limits
        table[:, layout["wheel_speed_limits"]] = changed.wheel_speed_limits
        for number, row in motors:
            table[:, layout["motor", number]] = row
        loads = table[:, layout["tool_load"]]
        own = np.setdiff1d(np.arange(loads.shape[1]), forces)
        for old, new in payloads:
            loads[np.ix_(np.all(loads[:, own] == old[own], axis=1), own)] = new[own]
        blocks.append(replace(block, parameters=table))
    return replace(problem, blocks=blocks)
