"""Refuses a start that collides, tips, cannot be held, or is further outside a limit than is forgiven."""

from __future__ import annotations

import math

import numpy as np

from ...errors import InputError
from ...robot import joint_loads
from ...robot.collision.collision_objects import obstacle_object
from ...robot.collision.scan_geometry import scan_geometry
from ...robot.obstacles import Scan, shape_of
from ...robot.structure import actuation
from ...robot.structure.joints import ROUNDING
from ...robot.wheel_loads import slipping_at_rest, wheel_speeds
from ..query import Query
from ..query_parts.measured_start import FORGIVEN_SLIP, FORGIVEN_SPEED

_SPEED_CURE = f"A start may be {FORGIVEN_SPEED:.0%} too fast. Lower it."

_SCAN_CURES = {
    "points": " If the cloud has the floor in it, give its min_height; if it has the robot itself, filter that out.",
    "map": " A start is in the map's frame, and the map's unknown cells are walls unless you give allow_unknown.",
}


def check_start(query: Query, strength: bool = True) -> None:
    """Raise an `InputError` if the start state collides, breaks a limit or tips, or an obstacle cannot be read.

    With `strength`, the present motors must also be able to hold the start configuration.
    """
    system, scene, z, v = query.system, query.legs[0].scene, query.start, query.start_velocity
    for number, obstacle in enumerate(query.task.obstacles, 1):
        if isinstance(obstacle, Scan):
            scan_geometry(obstacle)  # raises for a file that cannot be read
        elif obstacle_object(obstacle, number) is None:
            raise InputError(
                f"the mesh {shape_of(obstacle).file} of obstacle {number} is missing or cannot be read. "
                "Check its path, or save it as STL."
            )
    query.system.check_ignored(query.task.ignore_collisions, (each.name for each in query.task.obstacles))
    if (pair := scene.contact(z)) is not None:
        a, b = scene.names(pair)
        closer = f", or closer than its margin of {scene.margins[pair]:g} m" if scene.margins[pair] else ""
        cure = _SCAN_CURES.get(scene.pairs[pair][1].shape.kind, "")
        raise InputError(f'at the start, "{a}" and "{b}" are in collision{closer}. Choose another start.{cure}')
    shares = joint_loads.speed_use(system, v[None])[0]
    for name, share, factor in zip(system.input_names, shares, query.speed_factors(0), strict=False):
        if share > factor + 1e-6:
            raise InputError(f'the start velocity of "{name}" is {share:.3g} times its limit. {_SPEED_CURE}')
    if system.drive == "differential" and abs(slip := actuation.axle_velocity(query.structure, z, v)[1]) > 1e-3:
        raise InputError(
            f"the start velocity slips sideways at {abs(slip):.3g} m/s, "
            f"which a differential drive cannot. Up to {FORGIVEN_SLIP:g} m/s is forgiven. Align it with the wheels."
        )
    lower, upper = query.ranges(0)
    stops = z + v * np.abs(v) / (2 * system.acceleration_limits)
    for name in np.array(system.input_names)[(stops < lower - ROUNDING) | (stops > upper + ROUNDING)]:
        raise InputError(
            f'within its acceleration limit, "{name}" cannot stop before the end of its range. '
            "Lower its start velocity."
        )
    _check_start_on_wheels(query)
    if v.any():
        return
    if query.tipping and (margin := system.dynamics.resting_margin(z)) < query.tipping_margin(0):
        raise InputError(
            f"at the start{_on_the_slope(query)}, the centre of mass is {abs(margin):.3f} m "
            f"{'inside' if margin > 0 else 'outside'} the footprint, "
            f"and the tipping margin is {query.task.tipping_margin:g} m. "
            "Choose another start, or set footprint under [base]."
        )
    if problem := slipping_at_rest(query.legs[0].system, z, query.load_transfer):
        raise InputError(
            f"at the start{_on_the_slope(query)}, {problem}. Choose a gentler slope, or a floor with more grip."
        )
    if problem := joint_loads.effort_excess(system, z, query.usable):
        raise InputError(f"the start pose is too hard: {problem}. Choose another start, or raise that effort.")
    pushed = query.legs[0].system
    needs = joint_loads.holding_use(pushed, query.task.thermal, z)
    if strength and needs.max() > query.usable:
        against = " against the force" if pushed.forces.any() else _on_the_slope(query)
        raise InputError(
            f'"{system.actuator_names[needs.argmax()]}" cannot hold the start pose{against}: '
            f"it would need {joint_loads.holding_text(pushed, z, needs)}. "
            + (
                "Raise max_force or max_torque under [base], or leave them out, so that they follow the slope."
                if needs.argmax() < query.structure.base_body and system.settings.slope[0]
                else "Choose another start, a lighter payload, or a stronger motor or effort limit."
            )
        )
    if strength and (problem := query.overheats(query.rests[0], z)):
        raise InputError(f"{problem}. Give it a brake, or give the task a start_stay or another start.")


def _on_the_slope(query: Query) -> str:
    """The words with which a message names the task's slope; empty on a level floor."""
    return f" on a slope of {query.task.slope_deg:g}°" if query.task.slope_deg else ""


def _check_start_on_wheels(query: Query) -> None:
    """Raise an `InputError` if the start velocity overspeeds a wheel, or reverses faster than is allowed."""
    system, z, v = query.system, query.start, query.start_velocity
    if system.wheel_names and v.any():
        shares = np.abs(wheel_speeds(system, z[None], v[None])[0]) / query.leg_speed_limits(0)[len(z) :]
        if shares.max() > 1 + 1e-6:
            raise InputError(
                f'the start velocity turns "{system.wheel_names[shares.argmax()]}" at {shares.max():.3g} times '
                f"its limit. {_SPEED_CURE}"
            )
    if (limit := query.structure.reverse_limit) < math.inf:
        backwards = -actuation.axle_velocity(query.structure, z, v)[0]
        if backwards > limit + ROUNDING:
            raise InputError(
                f"the start reverses at {backwards:.3g} m/s, and max_reverse_speed is {limit:g}. Lower it."
            )
