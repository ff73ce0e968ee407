"""The error messages for a joint or a wheel that is too weak to follow a path at any speed."""

from __future__ import annotations

import numpy as np

from ....robot import joint_loads
from ....robot.wheel_loads import WheelLoads, grip_text, wheel_loads
from ...query import Query
from ..path_search import FreePath
from .duration_estimates import CREEP, wheel_efforts
from .guess_trajectories import in_unit_time

_WEAKNESS_SAMPLES = 40
"""Configurations along a leg at which each joint is tested for the strength to move at all."""


def weak_joint_message(route: FreePath) -> str:
    """A message that names a joint too weak to follow the path at any speed, and what to do; empty if there is none."""
    query = route.query
    for leg, path in zip(query.legs, route.paths, strict=True):
        unit = in_unit_time(query, path, _WEAKNESS_SAMPLES)
        z, signs = (unit.z[1:] + unit.z[:-1]) / 2, unit.interval_signs
        warm = joint_loads.required_inputs(leg.system, z, 0 * z, 0 * z, signs)
        needs = np.abs([warm, joint_loads.worst_case_inputs(leg.system, 0 * z, warm, signs)]).max(axis=(0, 1))
        shares = needs / (query.usable * query.input_limits)
        if shares.max() > 1:
            index = int(shares.argmax())
            joint = query.structure.driven[index]
            has = f"{query.input_limits[index]:.3g}"
            if joint.name in query.system.motors:
                has = f"N·m at its motor, which has {query.system.input_limits[index]:.3g} when cold and {has} when hot"
            else:
                has = f"{joint.force_unit}, and has an effort of {has}"
            margin = f", of which {query.usable:.0%} may be used" if query.usable < 1 else ""
            return (
                f'to move along it at any speed, "{joint.name}" needs {needs[index]:.3g} {has}{margin}'
                ". More time is no cure. Give it a stronger actuator, less friction, a spring or a lighter load."
            )
        if query.system.wheel_names:
            state = z, CREEP * (unit.v[1:] + unit.v[:-1]), 0 * z
            if message := _weak_wheel_message(
                query, wheel_loads(leg.system, state, signs, transfer=query.load_transfer)
            ):
                return message
    return ""


def _weak_wheel_message(query: Query, loads: WheelLoads) -> str:
    """A message that names a wheel without the torque or the grip for these slow `loads`, and the cure; or empty."""
    wheels, efforts = query.structure.wheel_set, wheel_efforts(query)
    assert wheels is not None
    row, column = np.unravel_index((loads.peak_torque / efforts).argmax(), loads.peak_torque.shape)
    casters = ", or state the casters' scrub and the wheels' preload" if wheels.scrubs.any() else ""
    if (needs := loads.peak_torque[row, column]) > efforts[column]:
        resistances = "rolling and scrub" if wheels.layout == "skid" else "rolling and the casters' swivel"
        return (
            f'to move along it at any speed, "{wheels.names[column]}" needs {needs:.3g} N·m, of which '
            f"{resistances if casters or wheels.layout == 'skid' else 'rolling'} may take "
            f"{loads.resistance[row, column]:.3g}, and it may use {efforts[column]:.3g}. More time is no cure. "
            f"Give it a stronger drive, a gentler slope or a lighter load{casters}."
        )
    if loads.grip.max() > wheels.grip:
        return (
            f"to move along it at any speed, {grip_text(wheels, loads)}. More time is no cure. "
            f"Keep the arm nearer to the base, choose a gentler slope, set the floor's grip{casters}."
        )
    return ""
