"""Places the wheels of a drive controller, so that their speeds are those of the controller's own formulas.

The URDF supplies what the controller does not know, such as a wheelbase. Points are complex numbers x + iy, in metres
in the base link's frame.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import Array, InputError
from ...robot.settings import MAX_WHEELS, Base, Wheel
from ...robot.structure.wheels.wheel_set import SAME_PLACE
from .parameter_file import ControllerParameters

_CORNERS = {"front_left": 1 + 1j, "front_right": 1 - 1j, "rear_right": -1 - 1j, "rear_left": -1 + 1j}
_RADII, _LENGTHS = (0.002, 1.0), (0.02, 10.0)
"""The least and the most metres of a wheel's radius, and of a distance between wheels. Millimetres fall outside."""
_ROUNDING = 5e-4
"""Metres within which two files agree, since either may have rounded."""
_GROSS = 0.2
"""The relative difference between two files from which one is probably wrong, so that the note is a warning."""
_SAME_CENTRE, _SAME_ANGLE = 0.02, math.radians(5)
"""Metres and radians within which the controller's frame is the URDF's."""
_WRONG_PLACE = math.radians(40)
"""The angle about the wheels' middle from which a wheel is not where its controller has it.

A rectangle's corners are less than 45° off a square's, and two swapped wheels are further off.
"""
_LEAST_SLIP = 1.1
"""The track multiplier from which it tells of a skid-steer base's wheelbase, and is more than a calibration."""


@dataclass(frozen=True)
class ControlledWheels:
    """A controller's wheels, and what goes with them in a `Base`.

    Attributes:
        forwards: the angle of the controller's x axis from the base link's, in radians.
        widened: the wheels stand further apart than in the URDF, so its footprint is the cautious one.
    """

    layout: str
    wheels: list[Wheel]
    track_multiplier: float | None = None
    forwards: float = 0.0
    widened: bool = False


def wheel_names(controller: ControllerParameters, layout: str) -> list[str]:
    """The joints of a controller's wheels, in the order of its formulas. A differential drive's left ones are first."""
    if layout == "mecanum":
        names = [name for corner in _CORNERS for name in controller.names(f"{corner}_wheel_command_joint_name")[:1]]
    elif layout == "omni":
        if len(names := controller.names("wheel_names")) < 3:
            raise controller.error("wheel_names", f"has {len(names)} wheels, and needs three or more")
    else:
        left, right = controller.names("left_wheel_names"), controller.names("right_wheel_names")
        if len(left) != len(right):
            raise controller.error("left_wheel_names", f"has {len(left)} wheels, and the right {len(right)}. Even them")
        names = [*left, *right]
    if len(set(names)) < len(names) or len(names) > MAX_WHEELS:
        raise controller.error("the list of wheels", f"must name each joint once, and {MAX_WHEELS} at most")
    return names


def _point(wheel: Wheel) -> complex:
    return complex(*wheel.position or ())


def _wheel(name: str, at: complex, radius: float, direction: float, roller: float | None = None) -> Wheel:
    """A driven wheel at this point, which rolls at this angle in radians."""
    position, degrees = (round(at.real, 12) + 0.0, round(at.imag, 12) + 0.0), math.degrees(direction)
    rolls = round(math.remainder(degrees, 360), 10) + 0.0
    return Wheel(name, position=position, radius=round(radius, 12), direction_deg=rolls, roller_deg=roller)


def _text(point: complex) -> str:
    return f"({point.real:z.3f}, {point.imag:z.3f}) m"


class WheelPlacer:
    """Places one controller's wheels, and adds a note to `notes` for each assumption and each conflict with the URDF.

    `own` are the URDF's wheels and casters, and `base` holds the user's settings.
    """

    def __init__(self, controller: ControllerParameters, own: Sequence[Wheel], base: Base, notes: list[str]) -> None:
        self._controller, self._source, self._base, self._notes = controller, controller.source, base, notes
        self._own = {wheel.name: wheel for wheel in own}
        self._placed = {wheel.name for wheel in base.wheels or () if wheel.position}

    def place(self, layout: str) -> ControlledWheels:
        """The wheels of a "differential", "mecanum" or "omni" controller."""
        names = wheel_names(self._controller, layout)
        result = {"differential": self._differential, "mecanum": self._mecanum, "omni": self._omni}[layout](names)
        known = [(wheel, self._own[wheel.name]) for wheel in result.wheels if wheel.name in self._own]
        sized = {wheel.name for wheel in self._base.wheels or () if wheel.radius}
        radii: dict[tuple[float, float], list[str]] = {}
        for wheel, own in known:
            if wheel.radius and own.radius and wheel.name not in sized:
                radii.setdefault((wheel.radius, own.radius), []).append(wheel.name)
        for pair, each in radii.items():
            self._compare(f"radius of {', '.join(each)}", *pair, "The former is taken.")
        turns = [
            (a.name, a.direction_deg - b.direction_deg)
            for a, b in known
            if b.direction_deg is not None and a.direction_deg is not None
        ]
        if opposed := [name for name, turn in turns if abs(math.remainder(turn, 360)) > 90]:
            self._notes.append(
                f"A positive speed turns {', '.join(opposed)} one way in {self._source}, and the other way in the "
                "URDF. The former is taken."
            )
        # A wheel that the URDF seems to have as a caster is driven after all.
        casters = {own.name for _, own in known if own.caster}
        wheels = [replace(w, caster=False) if w.name in casters and not w.caster else w for w in result.wheels]
        return replace(result, wheels=wheels)

    def _compare(self, what: str, given: float, own: float, taken: str) -> None:
        """Add a note if a length in the controller's file differs from the URDF's `own`, and on what is `taken`."""
        if abs(given - own) > _ROUNDING:
            prefix = "Warning: the" if abs(given / own - 1) > _GROSS else "The"
            self._notes.append(
                f"{prefix} {what} is {given:.4g} m in {self._source}, and {own:.4g} m in the URDF. {taken}"
            )

    def _in_urdf(self, names: list[str], bearings: Sequence[complex]) -> tuple[list[str], Array | None]:
        """The wheels' names in the URDF and their points there; or the given names and None, if it lacks them.

        If the URDF has as many wheels under other names, they are paired by their `bearings` from the wheels' middle.
        """
        missing = [name for name in names if name not in self._own]
        others = [name for name, wheel in self._own.items() if not wheel.caster and name not in names]
        if missing and len(missing) == len(others):
            middle = np.mean([_point(self._own[name]) for name in (*names, *others) if name in self._own])
            paired = {}
            for name, bearing in zip(names, bearings, strict=True):
                if name in missing:
                    angles = [abs(cmath.phase((_point(self._own[other]) - middle) / bearing)) for other in others]
                    paired[name] = others.pop(int(np.argmin(angles)))
            self._notes.append(
                f"The URDF lacks wheels that {self._source} names. By their places, "
                f"{'; '.join(f'{name} is taken to be {other}' for name, other in paired.items())}."
            )
            names = [paired.get(name, name) for name in names]
        elif missing:
            self._notes.append(
                f"The URDF lacks the wheels {', '.join(missing)}, so they are as {self._source} has them."
            )
            return names, None
        return names, np.array([_point(self._own[name]) for name in names])

    def _assume(self, names: list[str], what: str) -> None:
        """Add a warning that `what` is assumed about the places of these wheels, unless the user has placed them."""
        if not self._placed.issuperset(names):
            self._notes.append(
                f"Warning: neither the URDF nor {self._source} tells where the wheels are, so {what}. Their loads and "
                "tipping depend on that. Set each one's position under [[base.wheels]]."
            )

    def _differential(self, names: list[str]) -> ControlledWheels:
        """The wheels of a `diff_drive_controller`, whose speeds are (v ∓ ω × separation × multiplier / 2) / radius."""
        controller = self._controller
        track, radius = controller.within("wheel_separation", *_LENGTHS), controller.within("wheel_radius", *_RADII)
        multiplier = controller.within("wheel_separation_multiplier", 0.5, 10, 1.0)
        left, right = (controller.within(f"{side}_wheel_radius_multiplier", 0.5, 2, 1.0) for side in ("left", "right"))
        sides = np.repeat([1.0, -1.0], len(names) // 2)
        names, points = self._in_urdf(names, list(1j * sides))
        forwards, casters = 1 + 0j, list[Wheel]()
        if points is None:
            middle, ahead = complex(*self._base.axle or ()), np.zeros(len(names))
            what = f"their axle is assumed to be at {_text(middle)}"
            if len(names) > 2:
                # Four wheels that slide under equal loads have a multiplier of 1 + (wheelbase / track)².
                wheelbase = track * (math.sqrt(multiplier - 1) if multiplier >= _LEAST_SLIP else 1.0)
                ahead = np.tile(np.linspace(0.5, -0.5, len(names) // 2), 2) * wheelbase
                what = f"they are assumed to have a wheelbase of {wheelbase:.3g} m about {_text(middle)}"
            if len(names) > 2 or self._base.axle is None:
                self._assume(names, what)
        else:
            forwards = self._forwards(names, points, sides)
            names, points, sides, casters = self._with_unnamed(names, points, sides, forwards)
            middle = points.mean()
            local = (points - middle) / forwards
            ahead, own = local.real, float(2 * (local.imag * sides).mean())
            if not self._placed.issuperset(names):
                track, multiplier = self._cautious_track(track, multiplier, own)
        wheels = [
            _wheel(name, at, radius * (left if side > 0 else right), cmath.phase(forwards))
            for name, at, side in zip(names, middle + forwards * (ahead + 0.5j * sides * track), sides, strict=True)
        ]
        layout = "skid" if len(names) > 2 and np.ptp(ahead) > SAME_PLACE else "differential"
        stated = multiplier if layout == "skid" or multiplier != 1 else None
        return ControlledWheels(layout, [*wheels, *casters], stated, cmath.phase(forwards))

    def _forwards(self, names: list[str], points: Array, sides: Array) -> complex:
        """The unit vector along which the base drives, for wheels at these points on the left (1) and right (-1)."""
        leftwards = complex(points @ sides)
        across = ((points - points.mean()) * leftwards.conjugate()).real * sides
        if abs(leftwards) < _LENGTHS[0] or across.min() <= 0:
            raise InputError(
                f'{self._source} has "{names[int(across.argmin())]}" on one side, and the URDF has it at '
                f"{_text(points[across.argmin()])}, which is not on that side. Correct the wheels' names."
            )
        forwards = -1j * leftwards / abs(leftwards)
        if abs(cmath.phase(forwards)) < _SAME_ANGLE:
            return 1 + 0j
        self._notes.append(
            f"Warning: by the left and right wheels of {self._source}, the controller's forwards is "
            f"{math.degrees(cmath.phase(forwards)):.0f}° from the base link's x axis. Turn the base's twist by that."
        )
        return forwards

    def _with_unnamed(
        self, names: list[str], points: Array, sides: Array, forwards: complex
    ) -> tuple[list[str], Array, Array, list[Wheel]]:
        """The names, points and sides with those of the URDF's further wheels in the same tracks; and the others.

        The former are taken to be coupled to the named wheels, and the others to be casters.
        """
        middle, half = points.mean(), np.abs(((points - points.mean()) / forwards).imag).mean()
        unnamed = {name: _point(wheel) for name, wheel in self._own.items() if not wheel.caster and name not in names}
        across = {name: ((point - middle) / forwards).imag for name, point in unnamed.items()}
        coupled = [name for name in unnamed if abs(abs(across[name]) - half) < _SAME_CENTRE]
        if sum(np.sign(across[name]) for name in coupled) or self._base.layout == "differential":
            coupled = []
        if coupled:
            self._notes.append(
                f"Warning: {self._source} does not name {', '.join(coupled)}, which are taken to be driven like the "
                "others on their sides. A motor that drives several wheels needs the sum of their torques."
            )
        points, sides = (
            np.r_[points, [unnamed[n] for n in coupled]],
            np.r_[sides, np.sign([across[n] for n in coupled])],
        )
        return [*names, *coupled], points, sides, self._casters([*names, *coupled])

    def _casters(self, driven: list[str]) -> list[Wheel]:
        """The URDF's wheels that are not among the `driven` ones, as casters, with a note."""
        passive = [name for name, wheel in self._own.items() if not wheel.caster and name not in driven]
        if passive:
            self._notes.append(f"{self._source} does not drive {', '.join(passive)}, so those are taken to be casters.")
        return [Wheel(name, caster=True) for name in passive]

    def _cautious_track(self, track: float, multiplier: float, own: float) -> tuple[float, float]:
        """The narrower of the controller's track and the URDF's `own`, and the multiplier that keeps the speeds."""
        if track <= own + _ROUNDING:
            self._compare("track", track, own, "The former is taken, for tipping too.")
            return track, multiplier
        multiplier *= track / own
        if multiplier > 10:
            raise self._controller.error(
                "wheel_separation", f"is {track:g} m, and the URDF has {own:.4g} m. Correct one"
            )
        taken = f"The latter is taken, with track_multiplier = {multiplier:.4g} for the controller's wheel speeds."
        self._compare("track", track, own, taken)
        return own, multiplier

    def _mecanum(self, names: list[str]) -> ControlledWheels:
        """The wheels of a `mecanum_drive_controller`, whose speeds are (vx ± vy ± (lx + ly) ω) / radius."""
        controller, corners = self._controller, np.array(list(_CORNERS.values()))
        radius = controller.within("kinematics.wheels_radius", *_RADII)
        reach = controller.within("kinematics.sum_of_robot_center_projection_on_X_Y_axis", *_LENGTHS)
        x, y, theta = (
            controller.within(f"kinematics.base_frame_offset.{key}", -7, 7, 0.0) for key in ("x", "y", "theta")
        )
        # The offset is the pose of the base's frame in that of the wheels, and is inverted here.
        turn = cmath.exp(-1j * theta)
        middle, half, own = -turn * complex(x, y), complex(reach, reach) / 2, reach
        names, points = self._in_urdf(names, list(corners * turn))
        if points is None:
            self._assume(names, f"they are assumed to stand in a square of {reach:.3g} m")
        else:
            middle, turn = self._frame(names, points, corners, middle, turn)
            local = (points - points.mean()) / turn
            half = complex(np.abs(local.real).mean(), np.abs(local.imag).mean())
            own = half.real + half.imag
            if not self._placed.issuperset(names):
                self._compare("sum of half the wheelbase and half the track", reach, own, self._scaled(reach, own))
        places = middle + turn * (corners.real * half.real + 1j * corners.imag * half.imag) * reach / own
        wheels = [
            _wheel(name, at, radius, cmath.phase(turn), -45 * corner.real * corner.imag)
            for name, at, corner in zip(names, places, corners, strict=True)
        ]
        casters = [] if points is None else self._casters(names)
        forwards = cmath.phase(turn * cmath.exp(1j * theta))
        return ControlledWheels("mecanum", [*wheels, *casters], None, forwards, reach > own + _ROUNDING)

    def _omni(self, names: list[str]) -> ControlledWheels:
        """The wheels of an `omni_wheel_drive_controller`, whose speeds are (vx sin φ − vy cos φ − R ω) / radius."""
        controller = self._controller
        radius, reach = controller.within("wheel_radius", *_RADII), controller.within("robot_radius", *_LENGTHS)
        angles = controller.within("wheel_offset", -7, 7, 0.0) + math.tau * np.arange(len(names)) / len(names)
        bearings, middle, turn, own = np.exp(1j * angles), 0j, 1 + 0j, reach
        names, points = self._in_urdf(names, list(bearings))
        if points is not None:
            middle, turn = self._frame(names, points, bearings, middle, turn)
            own = float(np.abs(points - points.mean()).mean())
            if not self._placed.issuperset(names):
                self._compare("wheels' distance from their middle", reach, own, self._scaled(reach, own))
        wheels = [
            _wheel(name, middle + turn * reach * bearing, radius, cmath.phase(turn * bearing) - math.pi / 2)
            for name, bearing in zip(names, bearings, strict=True)
        ]
        casters = [] if points is None else self._casters(names)
        return ControlledWheels("omni", [*wheels, *casters], None, cmath.phase(turn), reach > own + _ROUNDING)

    @staticmethod
    def _scaled(given: float, own: float) -> str:
        """The sentence on what is taken where a holonomic base has this size, and `own` in its URDF."""
        return f"The former is taken, {'but not for tipping' if given > own else 'for tipping too'}."

    def _frame(
        self, names: list[str], points: Array, bearings: Array, middle: complex, turn: complex
    ) -> tuple[complex, complex]:
        """The middle and the rotation of the wheels: the controller's, or the URDF's if those are clearly others.

        Raises:
            InputError: no rotation brings the wheels' `bearings` near the URDF's `points`.
        """
        own_middle = complex(points.mean())
        turns = (points - own_middle) / bearings
        own_turn = cmath.exp(1j * cmath.phase(turns.sum()))
        errors = np.abs(np.angle(turns / own_turn))
        if errors.max() > _WRONG_PLACE or np.abs(turns).min() < _ROUNDING:
            raise InputError(
                f"the wheels of {self._source} are in another order than in the URDF, which has "
                f'"{names[errors.argmax()]}" at {_text(points[errors.argmax()])}. Correct their names.'
            )
        angle = cmath.phase(own_turn / turn)
        if abs(own_middle - middle) < _SAME_CENTRE and abs(angle) < _SAME_ANGLE:
            return middle, turn
        self._notes.append(
            f"Warning: the middle of the wheels is at {_text(middle)} in {self._source}. The URDF has it at "
            f"{_text(own_middle)}, with the wheels turned by {math.degrees(angle):z.0f}°. The latter is taken, so the "
            "base's twist must be moved into the controller's frame."
        )
        return own_middle, own_turn
