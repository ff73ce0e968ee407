"""Computes each wheel's speed, torque, load and use of grip in a motion, as numbers. The solver uses none of this.

Arrays have a row for each instant, and a column for each driven wheel. The casters' angles are not known, so there are
two torques. The usual one, for energy, heat and wear, has the casters trailing. The bounds, for limits, have each
caster swivelling at its worst angle, and every resistance acting in the worst direction.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import Array
from .numeric_dynamics import zero_moment_points
from .robot_system import RobotSystem
from .structure import polygons
from .structure.wheels.wheel_set import SATURATED_SLIP, WheelSet

_STILL = 1e-6
"""The speed, in m/s or rad/s, below which a direction of motion is only rounding error."""
_STRAIGHT = 1e-4
"""The yaw rate in rad/s, and its change in rad/s², below which a skid-steer base does not scrub."""
_INSIDE = 0.999
"""How far towards the outline of the contacts the zero-moment point may go, for their loads to be determined."""
_LIFTED_STIFFNESS = 1e-9
"""The stiffness that a contact keeps in Newton's method when it has lifted, so that each step is determined."""
_HOPELESS_GRIP = 10.0
"""A coefficient of friction so high that a message need not give it: the wheel has all but lifted."""
_MOST_STEPS = 30
"""The most steps of that method. It mostly ends after three."""


class WheelLoads(NamedTuple):
    """The state of each driven wheel at each instant. Torques are in N·m at the wheel, without a motor's inertia.

    Attributes:
        speed, acceleration: in rad/s and rad/s². A steered wheel's speed is never negative.
        torque: the usual torque.
        bounds: the highest and the lowest torque, each with the wheel's acceleration in that case.
        resistance: the part of a bound that rolling, the casters, scrub and the axle's friction take.
        load: the newtons with which it presses on the floor.
        traction: the most newtons that the floor must give it along the floor.
        moving: 1 where the base moves or is about to, and else 0, in a single column.
    """

    speed: Array
    acceleration: Array
    torque: Array
    bounds: tuple[tuple[Array, Array], tuple[Array, Array]]
    resistance: Array
    load: Array
    traction: Array
    moving: Array

    @property
    def peak_torque(self) -> Array:
        """The larger magnitude of the two bounds on the torque."""
        return np.asarray(np.maximum(self.bounds[0][0], -self.bounds[1][0]))

    @property
    def without_resistance(self) -> WheelLoads:
        """These loads with the torque midway between its bounds, where rolling, casters and scrub take nothing."""
        return self._replace(torque=(self.bounds[0][0] + self.bounds[1][0]) / 2)

    @property
    def grip(self) -> Array:
        """The coefficient of friction that each wheel needs; zero for one that is lifted and has nothing to give."""
        return np.asarray(np.where(self.traction > _STILL, self.traction / np.maximum(self.load, _STILL), 0.0))


def contact_loads(wheels: WheelSet, wrenches: Array, transfer: bool = True) -> Array:
    """The vertical force in N on each contact, for the floor's `wrenches` on the base.

    The base is rigid, and rests on linear springs that cannot pull. Without `transfer`, or if the base does not stand,
    the weight is taken to act in the middle of the contacts.
    """
    middle = wheels.load_points.mean(axis=0)
    arms, shifts = np.c_[np.ones(len(wheels.load_points)), wheels.load_points - middle], np.zeros((len(wrenches), 2))
    if transfer and wheels.stands:
        shifts = zero_moment_points(wrenches) - middle
        normals, offsets = polygons.edges(polygons.convex_hull(arms[:, 1:]))
        shifts /= np.maximum((shifts @ normals.T / offsets).max(axis=1, keepdims=True) / _INSIDE, 1.0)
    wanted = np.maximum(wrenches[:, 2:3], 0.0) * np.c_[np.ones(len(shifts)), shifts]
    products = (wheels.stiffnesses[:, None, None] * arms[:, :, None] * arms[:, None]).reshape(len(arms), 9)
    loads, touching = np.zeros((len(wanted), len(arms))), np.ones((len(wanted), len(arms)), bool)
    rows = np.arange(len(wanted))
    for _ in range(_MOST_STEPS):
        weights = np.where(touching[rows], 1.0, _LIFTED_STIFFNESS)
        unbalanced = wanted[rows] - (weights * wheels.preloads) @ arms
        tilts = np.linalg.solve((weights @ products).reshape(-1, 3, 3), unbalanced[:, :, None])[:, :, 0]
        loads[rows] = wheels.preloads + wheels.stiffnesses * (tilts @ arms.T)
        changed = ((loads[rows] > 0) != touching[rows]).any(axis=1)
        touching[rows], rows = loads[rows] > 0, rows[changed]
        if not len(rows):
            break
    return np.maximum(loads, 0.0)


def base_twists(z: Array, v: Array, a: Array) -> tuple[Array, Array]:
    """The base's twist (vx, vy, ω) in its own axes, and the time derivative of those three numbers."""
    turn = np.exp(-1j * z[:, 2])
    velocity = (v[:, 0] + 1j * v[:, 1]) * turn
    change = (a[:, 0] + 1j * a[:, 1]) * turn - 1j * v[:, 2] * velocity
    return np.c_[velocity.real, velocity.imag, v[:, 2]], np.c_[change.real, change.imag, a[:, 2]]


def wheel_speeds(system: RobotSystem, z: Array, v: Array) -> Array:
    """The speed of each driven wheel in rad/s, at the samples (z, v) of a motion."""
    wheels, twist = system.structure.wheel_set, base_twists(z, v, v)[0]
    assert wheels is not None
    if not wheels.steered:
        return np.asarray(twist @ wheels.speed_map.T)
    velocities = np.tensordot(twist, wheels.velocity_maps[: len(wheels.driven)], (1, 2))
    return np.asarray(np.linalg.norm(velocities, axis=2) / wheels.radii)


def _direction(vectors: Array) -> Array:
    """Unit vectors along the last axis; zero for those that are only rounding error."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.maximum(lengths, _STILL) * (lengths > _STILL))


def wheel_loads(
    system: RobotSystem,
    state: tuple[Array, Array, Array],
    signs: Array | None = None,
    wrenches: Array | None = None,
    transfer: bool = True,
) -> WheelLoads:
    """The driven wheels' speeds, torques and loads at the samples (z, v, a) of a motion.

    Args:
        signs: each coordinate's direction of motion, which also tells where a base at rest is about to move.
        wrenches: the floor's wrenches on the base, if they are known already.
        transfer: as in `contact_loads`.
    """
    wheels, joints = system.structure.wheel_set, system.structure.wheel_joints
    assert wheels is not None
    if wrenches is None:
        wrenches = system.dynamics.forces_and_wrenches(*state)[1]
    count, radii, (twist, change) = len(joints), wheels.radii, base_twists(*state)
    moves = np.abs(twist) > _STILL if signs is None else signs[:, :3] != 0
    moving = np.asarray(moves.any(axis=1, keepdims=True), dtype=float)
    loads = contact_loads(wheels, wrenches, transfer)
    own, planar = loads[:, :count], wrenches[:, [0, 1, 5]]
    velocities = np.tensordot(twist, wheels.velocity_maps, (1, 2))
    headings = _direction(velocities)

    # Trailing casters resist rolling along their motion, and swivel only as the base turns.
    dragging = wheels.rolling_resistance * loads[:, count:, None] * headings[:, count:]
    drag = np.tensordot(dragging, wheels.velocity_maps[count:], 2)
    drag[:, 2] += loads @ wheels.scrubs * _direction(twist[:, 2:])[:, 0]
    forces, usual_forces = (np.tensordot(each, wheels.force_maps, (1, 2)) for each in (planar, planar + drag))
    sizes = np.linalg.norm(forces, axis=2)

    friction, damping = np.array([(joint.friction, joint.damping) for joint in joints]).T
    inertias = wheels.inertias + [0.0 if joint.name in system.motors else joint.armature for joint in joints]
    turning = (np.abs(twist[:, 2:]) > _STRAIGHT) | (np.abs(change[:, 2:]) > _STRAIGHT)
    resistance = moving * (loads @ wheels.worst_resistances.T + friction) + turning * wheels.worst_skid_torques * own
    if wheels.ball_torques.any():  # a ball that rolls has no unknown angle
        rolling_loads = loads * headings.any(axis=2)
        actual = np.abs(np.einsum("kjb,njb,nj->nk", wheels.ball_torques, headings, rolling_loads))
        resistance += moving * (actual - rolling_loads @ np.linalg.norm(wheels.ball_torques, axis=2).T)
    speed = wheel_speeds(system, *state[:2])
    if wheels.steered:  # a wheel at rest may point any way, and then bears its whole force
        changes = np.tensordot(change, wheels.velocity_maps[:count], (1, 2)) / radii[:, None]
        at_rest = ~headings[:, :count].any(axis=2)
        acceleration, fastest = (changes * headings[:, :count]).sum(axis=2), np.linalg.norm(changes, axis=2)
        pushing = (usual_forces * headings[:, :count]).sum(axis=2) + at_rest * sizes
        middle, spread, rates = damping * speed, radii * sizes + inertias * fastest + resistance, (fastest, -fastest)
    else:
        acceleration = change @ wheels.speed_map.T
        pushing = (usual_forces * wheels.directions).sum(axis=2)
        middle = radii * (forces * wheels.directions).sum(axis=2) + inertias * acceleration + damping * speed
        spread, rates = resistance, (acceleration, acceleration)

    rolling = (wheels.rolling_resistance * radii * own + friction) * _direction(speed[:, :, None])[:, :, 0]
    torque = radii * pushing + inertias * acceleration + damping * speed + rolling
    if wheels.layout == "skid":
        torque += wheels.turning_signs * wheels.skid_torques * own * _scrub_share(wheels, twist)[:, None]
    bounds = (middle + spread, rates[0]), (middle - spread, rates[1])
    traction = sizes + moving * (loads @ wheels.worst_caster_forces.T)
    return WheelLoads(speed, acceleration, torque, bounds, resistance, own, traction, moving)


def _scrub_share(wheels: WheelSet, twist: Array) -> Array:
    """The signed share of its full scrub that a skid-steer base usually meets: all on the spot, less in a wide turn."""
    forward = np.linalg.norm(twist @ wheels.velocity_maps[: len(wheels.driven)].mean(axis=0).T, axis=1)
    sideways = twist[:, 2] * np.abs(wheels.offsets[: len(wheels.driven), 0]).max()
    return _direction(np.c_[sideways, SATURATED_SLIP * forward])[:, 0]


def resting_loads(system: RobotSystem, z: Array, transfer: bool = True, starting: bool = False) -> WheelLoads:
    """The wheels' loads at rest in the one configuration `z`; with `starting`, as the base begins to drive straight."""
    rest = np.zeros((1, len(z)))
    return wheel_loads(system, (z[None], rest, rest), starting * np.eye(1, len(z)), transfer=transfer)


def slipping_at_rest(system: RobotSystem, z: Array, transfer: bool) -> str:
    """A phrase that names a wheel without the grip to hold the configuration `z`, with the figures; else empty."""
    wheels = system.structure.wheel_set
    if wheels is None or not (system.gravity[:2].any() or system.forces.any()):
        return ""
    loads = resting_loads(system, z, transfer)
    if loads.grip.max() <= wheels.grip:
        return ""
    return f"to hold the robot still, {grip_text(wheels, loads)}"


def grip_text(wheels: WheelSet, loads: WheelLoads) -> str:
    """A phrase on the wheel and the instant that need the most grip: its force, its load and the floor's grip."""
    row, column = np.unravel_index(loads.grip.argmax(), loads.grip.shape)
    force, load = loads.traction[row, column], loads.load[row, column]
    needs = f", which takes a grip of {force / load:.2f}" if force < _HOPELESS_GRIP * load else ""
    return (
        f'"{wheels.names[column]}" must give {force:.3g} N under a load of {load:.3g} N{needs}, '
        f"and the floor has a grip of {wheels.grip:g}"
    )


def grip_excess(system: RobotSystem, loads: WheelLoads) -> Array:
    """The force that each wheel needs beyond its grip, over the grip that an even share of the weight would give it."""
    assert system.structure.wheel_set is not None
    return np.asarray((loads.traction / system.structure.wheel_set.grip - loads.load) / system.structure.even_load)
