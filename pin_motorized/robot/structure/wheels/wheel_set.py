"""A base's wheels and casters, and the constant matrices that relate them to the base's twist and wrench.

A twist is (vx, vy, ω) and a planar wrench (fx, fy, mz), both at the origin of the base frame and in its axes. Contacts
are the driven wheels, followed by the casters.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....errors import Array
from ...settings import LAYOUTS, Wheel
from .. import polygons

SAME_PLACE = 0.01
"""Metres within which two points on the floor count as one."""
SPRING_STIFFNESS = 0.1
"""The default stiffness of a wheel with a preload, as a share of that of a rigidly mounted one."""
SOFT = 0.5
"""The share of a rigid mount's stiffness below which a base would lean noticeably on a wheel's spring."""
SATURATED_SLIP = 0.1
"""The slip angle in radians at which a tyre's side force levels off. A skid-steer base scrubs less in a wider turn."""
_SWIVEL_RESERVE, _SKID_RESERVE = 0.3, 0.75
"""A base rocks on its casters as they swivel, and a skid-steer base that turns is sliding already. With these shares of
the grip unused, replays of fastest motions in MuJoCo keep their grip.
"""
_WORST_CONDITION = 50.0
"""The ratio of the best to the worst direction of drive, beyond which wheels count as unable to give the worst."""
_BALL_LEVER = 0.1
"""How far from the axle the balls of a base without known casters are, over half its track: so near that they add
rolling resistance and nothing else.
"""
_SLIP_ITERATIONS = 60
"""Bisections for a skid-steer base's slip, which reach the precision of a float."""


def stiffness_of(wheel: Wheel) -> float:
    """The stiffness of a wheel's mount, as a share of a rigid one's."""
    return wheel.stiffness or (SPRING_STIFFNESS if wheel.preload else 1.0)


@dataclass(frozen=True, eq=False)
class WheelSet:
    """The driven wheels and the casters of a base, with every value filled in, and the floor that they run on.

    Attributes:
        layout: one of `LAYOUTS`.
        grip, rolling_resistance, scrub_friction, track_multiplier: as in `Base`.
        from_urdf: the user has not moved, added or removed any.
    """

    layout: str
    driven: tuple[Wheel, ...]
    casters: tuple[Wheel, ...]
    grip: float
    rolling_resistance: float
    scrub_friction: float
    track_multiplier: float | None = None
    from_urdf: bool = False

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the driven wheels."""
        return tuple(wheel.name for wheel in self.driven)

    @cached_property
    def positions(self) -> Array:
        """The (x, y) of each wheel and then of each caster, in metres."""
        return np.array([wheel.position for wheel in (*self.driven, *self.casters)], dtype=float)

    @cached_property
    def radii(self) -> Array:
        """The radius of each driven wheel, in metres."""
        return np.array([wheel.radius for wheel in self.driven], dtype=float)

    @cached_property
    def inertias(self) -> Array:
        """The inertia of each driven wheel about its axle, in kg·m²."""
        return np.array([wheel.inertia or 0.0 for wheel in self.driven])

    @cached_property
    def directions(self) -> Array:
        """The unit vector along which each driven wheel rolls. A steered wheel has none, and gets the x axis."""
        angles = np.radians([wheel.direction_deg or 0.0 for wheel in self.driven])
        return np.c_[np.cos(angles), np.sin(angles)]

    @property
    def steered(self) -> bool:
        """Whether each driven wheel is turned to roll along the motion of its place."""
        return self.layout == "steered"

    @cached_property
    def axle(self) -> Array:
        """The (x, y) of the middle of the driven wheels, in metres."""
        return np.asarray(self.positions[: len(self.driven)].mean(axis=0))

    @cached_property
    def heading(self) -> float:
        """The angle from the x axis of the line along which the first wheel rolls, within a quarter turn."""
        angle = math.remainder(math.radians(self.driven[0].direction_deg or 0.0), math.pi)
        return 0.0 if abs(angle) < 1e-4 else angle

    @cached_property
    def stands(self) -> bool:
        """Whether the wheels and casters span an area, so that the load on each follows from the robot's motion."""
        return len(polygons.convex_hull(self.positions)) > 0 and np.ptp(self.offsets, axis=0).min() > SAME_PLACE

    @cached_property
    def offsets(self) -> Array:
        """How far each wheel and caster is ahead of and to the left of the middle of the driven wheels, in metres."""
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        return np.asarray((self.positions - self.axle) @ [[cos, -sin], [sin, cos]])

    @cached_property
    def contacts(self) -> Array:
        """The (x, y) of each contact. A base that does not stand gets two balls, ahead of and behind its axle."""
        if self.stands:
            return self.positions
        ahead = _BALL_LEVER * np.abs(self.offsets).max() * np.array([math.cos(self.heading), math.sin(self.heading)])
        return np.r_[self.positions, [self.axle + ahead, self.axle - ahead]]

    @cached_property
    def load_points(self) -> Array:
        """Where each contact bears its load. A caster's trails towards the driven wheels, which unloads them most."""
        trails = self._of_contacts([0.0] * len(self.driven) + [caster.trail or 0.0 for caster in self.casters])
        ahead, forward = self._of_contacts(list(self.offsets[:, 0])), [math.cos(self.heading), math.sin(self.heading)]
        shifts = np.sign(ahead) * np.minimum(trails * (self.scrubs > 0), np.abs(ahead) / 2)
        return np.asarray(self.contacts - np.outer(shifts, forward))

    def _of_contacts(self, values: Sequence[float]) -> Array:
        """Values for the wheels and casters, padded with zeros for the further `contacts`."""
        return np.r_[values, np.zeros(len(self.contacts) - len(values))]

    @cached_property
    def preloads(self) -> Array:
        """The newtons with which a spring presses each contact on the floor; zero where it is mounted rigidly."""
        return self._of_contacts([wheel.preload or 0.0 for wheel in (*self.driven, *self.casters)])

    @cached_property
    def stiffnesses(self) -> Array:
        """The relative vertical stiffness of each contact."""
        known = [stiffness_of(wheel) for wheel in (*self.driven, *self.casters)]
        return np.r_[known, np.ones(len(self.contacts) - len(known))]

    @cached_property
    def scrubs(self) -> Array:
        """Each contact's torque against swivelling over its load, in metres; zero for all but casters."""
        return self._of_contacts([0.0] * len(self.driven) + [caster.scrub or 0.0 for caster in self.casters])

    @cached_property
    def grip_reserve(self) -> float:
        """The share of the grip that a fastest motion leaves unused. Where there is one, it also limits its jerk."""
        return _SKID_RESERVE if self.layout == "skid" else _SWIVEL_RESERVE if self.scrubs.any() else 0.0

    @cached_property
    def velocity_maps(self) -> Array:
        """For each contact, the 2×3 matrix from the twist to its velocity. Its transpose maps a force to a wrench."""
        return np.array([[[1.0, 0.0, -y], [0.0, 1.0, x]] for x, y in self.contacts])

    @cached_property
    def _pushes(self) -> Array:
        """The force that the floor gives each driven wheel, for each newton along its rolling direction.

        A mecanum wheel's is along its roller's axis.
        """
        across = self.directions @ [[0.0, 1.0], [-1.0, 0.0]]
        slants = np.tan(np.radians([wheel.roller_deg or 0.0 for wheel in self.driven]))
        return np.asarray(self.directions + slants[:, None] * across)

    @cached_property
    def wrench_map(self) -> Array:
        """The planar wrench that each driven wheel gives for one newton along its rolling direction, a row for each."""
        return np.asarray(np.einsum("ki,kij->kj", self._pushes, self.velocity_maps[: len(self.driven)]))

    @cached_property
    def _slip(self) -> float:
        """How fast a skid-steer base's wheels slip along their direction, in m/s for each rad/s of turning.

        Sliding friction opposes each contact's slip. This slip is the one at which its moments cancel, for equal loads.
        """
        ahead, left = np.abs(self.offsets[: len(self.driven)]).T
        low, high = 0.0, float((ahead**2 / left).max())
        for _ in range(_SLIP_ITERATIONS):
            slip = (low + high) / 2
            moment = ((slip * left - ahead**2) / np.hypot(slip, ahead)).sum()
            low, high = (low, slip) if moment > 0 else (slip, high)
        return slip

    @cached_property
    def track_factor(self) -> float:
        """The factor on the track in the wheels' speeds: the given one, or what a skid-steer base's slip amounts to."""
        if LAYOUTS[self.layout] == "holonomic":
            return 1.0
        half_track = float(np.abs(self.offsets[: len(self.driven), 1]).mean())
        return self.track_multiplier or (1 + self._slip / half_track if self.layout == "skid" else 1.0)

    @cached_property
    def turning_signs(self) -> Array:
        """The sign of each driven wheel's speed when the base turns anticlockwise about the middle of its wheels."""
        return np.asarray(np.sign(self.wrench_map @ [self.axle[1], -self.axle[0], 1.0]))

    @cached_property
    def speed_map(self) -> Array:
        """The matrix from the twist to each driven wheel's speed in rad/s. It does not hold for steered wheels."""
        rims = self.wrench_map.copy()
        rims[:, 2] += (self.track_factor - 1) * self.turning_signs * np.abs(self.offsets[: len(self.driven), 1])
        return np.asarray(rims / self.radii[:, None])

    @cached_property
    def force_maps(self) -> Array:
        """For each driven wheel, the 2×3 matrix from the planar wrench to the floor's force on it.

        Where the wheels have more freedoms than the base, these are the forces of least norm. The wheels of a
        differential or skid-steer base share its side force equally.
        """
        count = len(self.driven)
        if self.steered:
            return np.linalg.pinv(self.velocity_maps[:count].reshape(-1, 3).T).reshape(count, 2, 3)
        if LAYOUTS[self.layout] == "holonomic":
            return np.asarray(self._pushes[:, :, None] * np.linalg.pinv(self.wrench_map.T)[:, None])
        left = np.array([-math.sin(self.heading), math.cos(self.heading)])
        sideways = np.r_[left, self.axle[0] * left[1] - self.axle[1] * left[0]]
        shares = np.linalg.pinv(np.c_[self.wrench_map.T, sideways])
        return np.asarray(self.directions[:, :, None] * shares[:count, None] + np.outer(left, shares[count]) / count)

    @cached_property
    def skid_torques(self) -> Array:
        """The torque that turning usually takes at a skid-steer wheel, for each newton of its load, in metres."""
        if self.layout != "skid":
            return np.zeros(len(self.driven))
        along = self._slip / np.hypot(self._slip, self.offsets[: len(self.driven), 0])
        return np.asarray(self.scrub_friction * self.radii * along)

    @cached_property
    def worst_skid_torques(self) -> Array:
        """The most that it can take: that of a wheel that slides along its direction, as when the base turns on it."""
        return np.asarray(self.scrub_friction * self.radii * (self.layout == "skid"))

    @cached_property
    def _caster_forces(self) -> Array:
        """For each driven wheel and contact, the 2×2 matrix from a unit direction to the force on the wheel.

        It is for each newton of load on a caster that rolls and swivels at once, and zero for a driven wheel.
        """
        trails = np.r_[np.ones(len(self.driven)), [caster.trail for caster in self.casters], 1.0, 1.0]
        drags = np.hypot(self.rolling_resistance, self.scrubs / trails[: len(self.contacts)])
        drags[: len(self.driven)] = 0.0
        return np.asarray(np.einsum("kaw,jbw,j->kjab", self.force_maps, self.velocity_maps, drags))

    @cached_property
    def worst_caster_forces(self) -> Array:
        """The matrix from the contacts' loads to the most force that the casters add on each driven wheel."""
        return np.asarray(np.linalg.norm(self._caster_forces, ord=2, axis=(2, 3)))

    @cached_property
    def ball_torques(self) -> Array:
        """For each driven wheel and contact, the row from a ball's direction of rolling to the torque at the wheel.

        It is for each newton of load on a caster without scrub, whose force is against its motion; else it is zero.
        """
        rows = np.einsum("k,ka,kjab->kjb", self.radii, self.directions, self._caster_forces)
        return np.asarray(rows * (self.scrubs == 0)[:, None] * (not self.steered))

    @cached_property
    def worst_resistances(self) -> Array:
        """The matrix from the contacts' loads to the most torque that rolling and the casters take at each wheel."""
        along = np.linalg.norm(np.einsum("ka,kjab->kjb", self.directions, self._caster_forces), axis=2)
        forces = self.worst_caster_forces if self.steered else along
        return np.asarray(self.radii[:, None] * (forces + self.rolling_resistance * np.eye(*forces.shape)))


def layout_fault(wheels: WheelSet, drive: str, axle: Sequence[float] | None) -> str:
    """Why these wheels cannot give this drive, about the `axle` if one is stated, with the figure; else empty."""
    layout, count = wheels.layout, len(wheels.driven)
    if LAYOUTS[layout] != drive:
        return f"{layout} wheels give a {LAYOUTS[layout]} drive, and the drive is {drive}"
    least = {"differential": 2, "steered": 2, "skid": 4}.get(layout, 3)
    if count < least:
        return f"the {layout} layout takes {least} driven wheels or more, and the base has {count}"
    if slanted := [wheel.name for wheel in wheels.driven if wheel.roller_deg and layout not in ("mecanum", "omni")]:
        return f'"{slanted[0]}" has a roller_deg, which {layout} wheels do not have'
    return _holonomic_fault(wheels) if drive == "holonomic" else _differential_fault(wheels, axle)


def _holonomic_fault(wheels: WheelSet) -> str:
    """Which motion these wheels cannot drive, and how feebly they do; empty if they can drive all."""
    count = len(wheels.driven)
    size = max(float(np.abs(wheels.offsets[:count]).max()), SAME_PLACE)
    rows = wheels.velocity_maps[:count].reshape(-1, 3) if wheels.steered else wheels.wrench_map
    about_middle = [[1.0, 0.0, wheels.axle[1] / size], [0.0, 1.0, -wheels.axle[0] / size], [0.0, 0.0, 1 / size]]
    _, strengths, twists = np.linalg.svd(rows @ about_middle)
    if strengths[-1] * _WORST_CONDITION >= strengths[0]:
        return ""
    x, y, turn = twists[-1]
    motion = "turn the base" if abs(turn) > 0.5 else f"drive the base along {math.degrees(math.atan2(y, x)) % 180:.0f}°"
    return (
        f"the {wheels.layout} wheels cannot {motion}: they push {strengths[-1] / strengths[0]:.1%} as hard as they can"
    )


def _differential_fault(wheels: WheelSet, axle: Sequence[float] | None) -> str:
    """Why these wheels are no differential or skid-steer drive; empty if they are one."""
    ahead, left = wheels.offsets[: len(wheels.driven)].T
    for wheel in wheels.driven:
        if abs(angle := math.remainder((wheel.direction_deg or 0.0) - math.degrees(wheels.heading), 180)) > 5:
            return f'"{wheel.name}" rolls {abs(angle):.0f}° off the direction of "{wheels.names[0]}"'
    if np.ptp(left) < 2 * SAME_PLACE or (wheels.layout == "skid" and np.abs(left).min() < SAME_PLACE):
        return f"the wheels need a left and a right side to turn the base, and their track is {np.ptp(left):.3f} m"
    if wheels.layout == "differential" and np.ptp(ahead) > SAME_PLACE:
        return (
            f'the wheels of a differential drive share an axle, and these are {np.ptp(ahead):.3f} m apart (see "skid")'
        )
    if wheels.layout == "skid" and np.ptp(ahead) <= SAME_PLACE:
        return 'the wheels of a skid-steer base are on several axles, and these share one (see "differential")'
    apart = abs((axle - wheels.axle) @ [math.cos(wheels.heading), math.sin(wheels.heading)]) if axle else 0.0
    return f"the given axle is {apart:.3f} m off that of the wheels" if apart > SAME_PLACE else ""
