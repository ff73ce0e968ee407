"""Plans with oversized actuators, for a robot whose actuators are not chosen yet or cannot do the task."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, NoSolutionError
from ..motor.base import Motor
from ..motor.datasheet import DatasheetMotor
from ..motor.gear import Gear
from ..planning.goals import members
from ..planning.optimal_control.iterate import Iterate
from ..planning.query import Query
from ..planning.query_parts.tool_goals import with_goal_payloads
from ..planning.search.entry_points import Search
from ..planning.search.grid import Grid
from ..planning.task import Task
from ..robot.battery.pack import Battery
from ..robot.robot_system import RobotSystem, most_loaded
from ..robot.settings import JointSettings

_STRENGTHS = (3.0, 30.0)
"""Strengths to try in turn, as multiples of a joint's effort limit or its largest static load, whichever is more.

The weaker comes first, since it gives a gentler motion.
"""
_IDEAL_VOLTS = 2000.0
"""The voltage of the battery that feeds them. It turns them faster than any real motor can."""
_POSES = 200
"""The number of random poses over which each joint's largest static load is taken."""


def _oversized(motor: Motor, force: float) -> DatasheetMotor:
    """An ideal motor with this one's mass, inertia and gear losses, which gives its joint `force` at any speed.

    The force is in N·m or N. Its heating and its voltage limit are negligible, and its gear has no limits.
    """
    body, gear = motor.body, motor.gear
    kept = ("mass", "input_inertia", "friction", "damping", "damping_exponent", "diameter_mm", "length_mm")
    return DatasheetMotor(
        torque_constant=1.0,
        max_current=force / (motor.ratio * motor.gear_efficiency) + (gear.friction / motor.gear_ratio if gear else 0),
        resistance=1e-3,
        inductance=1e-6,
        bus_voltage=1e6,
        thermal_resistance=1e-6,
        pole_pairs=1,
        drag_torque=0.0,
        winding_convention="phase",
        current_convention="peak",
        mass=body.mass,
        rotor_inertia=body.rotor_inertia,
        diameter_mm=2e3 * body.radius,
        length_mm=1e3 * body.length,
        gear_ratio=motor.gear_ratio,
        gear_efficiency=motor.gear_efficiency,
        lead=motor.lead,
        gear=gear and Gear(**{name: getattr(gear, name) for name in kept}),
    )


def oversized_iterate(
    system: RobotSystem, like: Mapping[str, Motor | None], task: Task, grid: Grid, backend: str, finish: bool
) -> Iterate:
    """Plan the task with oversized versions of the motors in `like`, which is by joint, and return the iterate.

    A joint that maps to None only gets a higher effort limit. Without `finish`, the motion may be coarse and
    unverified.
    """
    poses = system.structure.random_poses(_POSES, np.random.default_rng(0))
    loaded = [system.with_payload(task.payload)]
    for goal in task.goals:
        loaded.append(with_goal_payloads(loaded[-1], members(goal)))
    statics = [np.abs(each.dynamics.forces(poses, 0 * poses, 0 * poses)) for each in most_loaded(loaded)]
    hardest = np.concatenate(statics).max(axis=0)
    forces = {j.name: max(force, j.effort) for j, force in zip(system.structure.driven, hardest, strict=True)}
    if wheels := system.structure.wheel_set:  # no wheel can pass on much more force than its load
        forces |= dict(zip(wheels.names, wheels.radii * system.structure.even_load, strict=True))
    if battery := system.settings.battery:  # only its mass counts
        weight: dict[str, Any] = {key: getattr(battery, key) for key in ("mass", "included_mass", "position")}
        ideal = Battery(nominal_voltage=_IDEAL_VOLTS, empty_voltage=_IDEAL_VOLTS, capacity_ah=1, resistance=0, **weight)
        system = system.changed(battery=ideal)
    failure: Exception = NoSolutionError()
    for strength in _STRENGTHS:
        motors = {name: _oversized(motor, strength * forces[name]) for name, motor in like.items() if motor}
        bare = {name: system.settings.joints.get(name, JointSettings()) for name, motor in like.items() if not motor}
        joints = {**system.settings.joints, **{n: replace(own, effort=strength * forces[n]) for n, own in bare.items()}}
        try:
            search = Search(Query(system.changed(joints=joints).with_motors(motors), task), grid, backend)
            coarse = None if finish else search.coarse_solution()
            return (coarse or search.cold_start()).iterates[0]
        except (InputError, NoSolutionError) as error:
            failure = error
    raise type(failure)(f"even with oversized actuators, {failure}")
