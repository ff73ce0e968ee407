"""Decides a base's layout and each wheel's values, from the URDF and the user's settings, and notes the assumptions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....errors import Array, InputError, unknown_name
from ...inertia import GRAVITY
from ...settings import LAYOUTS, NO_WHEELS, Base, JointSettings, Wheel
from .. import polygons
from .urdf_wheels import UrdfWheel, as_wheels, turret_of, with_drive
from .wheel_set import SAME_PLACE, SOFT, WheelSet, layout_fault

DEFAULT_GRIP = 0.6
"""The low end of the range for rubber on dry concrete, which is 0.6 to 1.0."""
DEFAULT_SCRUB_FRICTION = 1.0
"""The high end of that range, which is the cautious one for a skid-steer base that turns against it."""
DEFAULT_ROLLING_RESISTANCE = 0.025
"""The middle of the range for polyurethane on indoor floors, which is 0.015 to 0.035."""
_TRAIL, _TRAIL_SHARE = 0.016, 0.64
"""A caster's least default trail in metres, and the default as a share of its radius. Both are those of TIAGo's."""
_SCRUB = 0.002
"""A caster's default scrub in metres: a friction of 0.6 on a contact patch with a radius of 5 mm."""
_DRIVE_SHARE = 0.6
"""The share of the robot's weight that drive wheels between casters are taken to carry. With less they hardly grip."""
_SLIP_SHORTFALL = 0.85
"""The share of a skid-steer base's estimated track multiplier below which a given one gets a note."""
_ONLY_DRIVEN: tuple[str, ...] = ("direction_deg", "roller_deg", "effort", "velocity", "inertia")
_ONLY_CASTERS: tuple[str, ...] = ("trail", "scrub")
_STATE_THEM = "State them under [[base.wheels]]"
_LOCK_THE_TURRET = 'With layout = "differential" under [base], they are checked with the turret locked'


def drive_of(wheels: Sequence[Wheel]) -> str | None:
    """The drive that these stated wheels give, if they are enough to tell."""
    driven = [wheel for wheel in wheels if not wheel.caster and wheel.position]
    if len(driven) < 2:
        return None
    rollers = any(wheel.roller_deg is not None for wheel in driven)
    return "differential" if _parallel(driven) and not rollers else "holonomic"


def infer_wheels(
    base: Base,
    drive: str,
    found: list[UrdfWheel],
    rigid: dict[str, Array],
    floor: float,
    given: Mapping[str, JointSettings],
    notes: list[str],
) -> WheelSet | None:
    """The base's wheels and casters with every value filled in, or None if they are not modelled. It adds to `notes`.

    `found` are the URDF's wheels, `rigid` its links' placements, and `floor` the floor's height among those.

    Raises:
        InputError: wheels or a layout that the user stated cannot give the drive.
    """
    stated = base.layout in LAYOUTS or bool(base.wheels)
    if drive == "fixed" and stated and base.layout != NO_WHEELS:
        raise InputError('a fixed base has no wheels. Remove them, or set layout = "none" under [base].')
    if drive == "fixed" or base.layout == NO_WHEELS:
        notes += _ideal_base_notes(base, drive, 'the layout is "none"' if found else "", "Set another under [base]")
        return None
    layout, turret = base.layout or ("steered" if _is_steered(found, drive) else None), turret_of(found)
    if turret and layout == "steered":
        raise InputError(f'all wheels are under the turret "{turret.name}", which is not modelled. {_LOCK_THE_TURRET}.')
    powered = any(not wheel.caster for wheel in base.wheels or ())
    own = as_wheels(found, layout or (drive if powered else None), rigid, floor)
    wheels = _merged(own, found, base.wheels or (), given)
    driven = [wheel for wheel in wheels if not wheel.caster]
    if not driven:
        cause, cure = _why_none_is_driven(found)
        if stated:
            raise InputError(f'the base has no driven wheels, since {cause}. {_STATE_THEM}, or set layout = "none".')
        notes += _ideal_base_notes(base, drive, cause, cure)
        return None
    _check_complete(wheels, own)
    dropped = ", ".join(each.name for each in own if all(each.name != wheel.name for wheel in wheels))
    layout = layout or _guess_layout(driven, drive)
    result = WheelSet(
        layout,
        tuple(_with_defaults(driven, layout)),
        tuple(_caster_defaults(wheel) for wheel in wheels if wheel.caster),
        grip=base.grip or DEFAULT_GRIP,
        rolling_resistance=DEFAULT_ROLLING_RESISTANCE if base.rolling_resistance is None else base.rolling_resistance,
        scrub_friction=base.grip or DEFAULT_SCRUB_FRICTION if base.scrub_friction is None else base.scrub_friction,
        track_multiplier=base.track_multiplier,
        from_urdf=_places(wheels) == _places(own),
    )
    if fault := layout_fault(result, drive, base.axle):
        if stated:
            guess = "" if base.layout else f' The layout was taken to be "{layout}".'
            lost = f" New names have replaced the URDF's {dropped}." if dropped else ""
            raise InputError(f"{fault}.{guess}{lost} Correct the layout, the drive or the wheels under [base].")
        notes += _ideal_base_notes(base, drive, fault, f"Correct the drive, or set layout under [base]. {_STATE_THEM}")
        return None
    if base.layout is None:
        other = ' A skid-steer base looks the same in a URDF, and is "skid".' if layout == "mecanum" else ""
        notes.append(
            f'The layout of the wheels is taken to be "{layout}". Set layout under [base] to change it.{other}'
        )
    if dropped:
        notes.append(
            f"The URDF's {dropped} are not used as wheels or casters, since others are stated under new names. "
            "To keep one, name it under [[base.wheels]] too."
        )
    if turret:
        notes.append(f'The turret "{turret.name}" is taken to be locked, so the base turns only by its wheels.')
    notes += _assumption_notes(result, base, wheels)
    notes += _unused_value_notes(result, base, given)
    notes += _urdf_notes([each for each in found if any(each.name == wheel.name for wheel in driven)], base, given)
    return result


def _places(wheels: Sequence[Wheel]) -> set[tuple[object, ...]]:
    """Each wheel's name and position, to tell whether the user has moved, added or removed any."""
    return {(wheel.name, wheel.position) for wheel in wheels}


def _is_steered(found: list[UrdfWheel], drive: str) -> bool:
    """Whether all wheels swivel, about two or more axes, and the URDF gives an effort to wheels and swivels alike."""
    powered = all(each.joint and each.swivel and each.joint.effort > 0 and each.swivel.effort > 0 for each in found)
    return drive == "holonomic" and powered and len({each.swivel for each in found}) > 1


def _why_none_is_driven(found: list[UrdfWheel]) -> tuple[str, str]:
    """Why these wheels of a URDF include no driven one, and the cure."""
    if turret := turret_of(found):
        return f'they are under the turret "{turret.name}", which is not modelled', _LOCK_THE_TURRET
    if found:
        return "the URDF does not tell which are driven, or how", f"Set layout under [base]. {_STATE_THEM} if need be"
    return "the URDF has none", f"{_STATE_THEM}, or give the controllers' YAML with --controllers"


def _check_complete(wheels: list[Wheel], own: list[Wheel]) -> None:
    """Raise `InputError` for a wheel without a position, or a driven one without a radius. `own` are the URDF's."""
    known = [each.name for each in own]
    for wheel in wheels:
        if not wheel.position and known:
            error = unknown_name("wheel", wheel.name, known, "the URDF")
            raise InputError(f"{error} A wheel that the URDF lacks needs its position and radius.")
        if lacking := [key for key in ("position", "radius")[: 1 if wheel.caster else 2] if not getattr(wheel, key)]:
            raise InputError(f'the wheel "{wheel.name}" lacks {" and ".join(lacking)}. Add that to [[base.wheels]].')


def _merged(
    own: list[Wheel], found: list[UrdfWheel], stated: Sequence[Wheel], given: Mapping[str, JointSettings]
) -> list[Wheel]:
    """The URDF's wheels with the user's values. A new name among wheels, or casters, replaces all of its kind."""
    known, sources = {wheel.name: wheel for wheel in own}, {each.name: each for each in found}
    replaced = {bool(wheel.caster) for wheel in stated if wheel.name not in known}
    wheels = {wheel.name: wheel for wheel in own if bool(wheel.caster) not in replaced}
    for wheel in stated:
        values = {key: value for key, value in vars(wheel).items() if value is not None}
        start = known.get(wheel.name, wheel)
        if start.caster and wheel.caster is False:
            start = with_drive(start, sources[wheel.name])
        wheels[wheel.name] = replace(start, **values)
    for name in wheels.keys() & given.keys():
        limits = {key: value for key in ("effort", "velocity") if (value := getattr(given[name], key))}
        wheels[name] = replace(wheels[name], **limits)
    return list(wheels.values())


def _parallel(wheels: Sequence[Wheel]) -> bool:
    """Whether all these wheels roll along one line, forwards or backwards, to within 5°."""
    angles = [wheel.direction_deg or 0.0 for wheel in wheels]
    return all(abs(math.remainder(angle - angles[0], 180)) < 5 for angle in angles)


def _guess_layout(driven: list[Wheel], drive: str) -> str:
    """The layout with which wheels on fixed axles could give this drive."""
    if drive == "holonomic":
        return "mecanum" if _parallel(driven) and len(driven) > 2 else "omni"
    angle = math.radians(driven[0].direction_deg or 0.0)
    ahead = np.array([wheel.position for wheel in driven]) @ [math.cos(angle), math.sin(angle)]
    return "skid" if np.ptp(ahead) > SAME_PLACE and len(driven) > 2 else "differential"


def _with_defaults(driven: list[Wheel], layout: str) -> Iterator[Wheel]:
    """Yield each driven wheel with a direction, and a mecanum wheel with its rollers' angle.

    Omni wheels roll around their common centre, and others along x. Rollers on the floor form the usual diamond.
    """
    positions = np.array([wheel.position for wheel in driven]).reshape(-1, 2)
    for wheel, (x, y) in zip(driven, positions - positions.mean(axis=0), strict=True):
        direction = wheel.direction_deg
        if direction is None:
            direction = round(math.degrees(math.atan2(-x, y)), 6) + 0.0 if layout == "omni" else 0.0
        roller = wheel.roller_deg
        if roller is None and layout == "mecanum":
            local = complex(x, y) * np.exp(-1j * math.radians(direction))
            roller = -math.copysign(45.0, local.real * local.imag)
        rolls = None if layout == "steered" else direction
        yield replace(wheel, direction_deg=rolls, roller_deg=roller, trail=None, scrub=None)


def _caster_defaults(caster: Wheel) -> Wheel:
    """The caster with a default trail and scrub, where it lacks them, and without the values of a driven wheel."""
    trail = caster.trail or min(round(max(_TRAIL, _TRAIL_SHARE * (caster.radius or 0.0)), 6), 0.5)
    scrub = _SCRUB if caster.scrub is None else caster.scrub
    cleared: dict[str, Any] = dict.fromkeys(_ONLY_DRIVEN)
    return replace(caster, trail=trail, scrub=scrub, **cleared)


def with_assumed_supports(wheels: WheelSet, footprint: Array, mass: float, notes: list[str]) -> WheelSet:
    """Add the casters and the preloads that a base of this `mass` must have and that nothing states, with notes.

    Corners of the `footprint` beyond the wheels become casters. A differential drive with casters on both sides of its
    axle, or with none that are known, gets drive wheels that stand proud of the casters.

    Raises:
        InputError: the stated preloads would lift the base off its other wheels.
    """
    preloads = [wheel.preload or 0.0 for wheel in (*wheels.driven, *wheels.casters)]
    if not all(preloads) and sum(preloads) >= mass * GRAVITY:
        raise InputError(
            f"the preloads add up to {sum(preloads):.4g} N and the robot weighs {mass * GRAVITY:.4g} N, so the springs "
            "would lift it off its other wheels. Lower preload under [[base.wheels]]."
        )
    outline = polygons.convex_hull(wheels.positions)
    beyond = np.linalg.norm(footprint[:, None] - wheels.positions, axis=2).min(axis=1) > 3 * SAME_PLACE
    if len(outline):
        normals, offsets = polygons.edges(outline)
        beyond &= (footprint @ normals.T - offsets).max(axis=1) > SAME_PLACE
    if beyond.any():
        corners = enumerate(footprint[beyond].tolist(), 1)
        added = [_caster_defaults(Wheel(f"footprint_{number}", position=at, caster=True)) for number, at in corners]
        wheels = replace(wheels, casters=(*wheels.casters, *added))
        notes.append(
            f"A caster is taken to stand at {len(added)} corners of the footprint, where no wheel is. {_STATE_THEM}."
        )
    ahead = (wheels.positions - wheels.axle) @ [math.cos(wheels.heading), math.sin(wheels.heading)]
    between_casters = ahead.min() < -SAME_PLACE and ahead.max() > SAME_PLACE
    if not wheels.stands:
        notes.append(
            "The base has no casters that are known, so load transfer and the casters' swivel are not checked. "
            f"{_STATE_THEM}."
        )
    unsprung = all(wheel.preload is None and wheel.stiffness is None for wheel in wheels.driven)
    if unsprung and wheels.layout == "differential" and (between_casters or not wheels.stands):
        even = len(wheels.driven) / len(wheels.contacts)
        preload = float(f"{max(_DRIVE_SHARE - even, 0.0) / (1 - even) * mass * GRAVITY / len(wheels.driven):.3g}")
        driven = tuple(replace(wheel, preload=preload, stiffness=1.0) for wheel in wheels.driven)
        wheels = replace(wheels, driven=driven)
        notes.append(
            f"The drive wheels are assumed to be mounted stiffly, and to carry {max(_DRIVE_SHARE, even):.0%} of the "
            "URDF's weight. For springs, set each one's preload under [[base.wheels]]; for none, set it to 0."
        )
    elif not unsprung and (rigid := [wheel.name for wheel in wheels.driven if wheel.preload is None]):
        notes.append(
            f"The drive wheels are assumed to be rigidly mounted where they have no preload: {', '.join(rigid)}."
        )
    return wheels


def without_leaning(wheels: WheelSet, footprint: Array, mass: float, notes: list[str]) -> Array:
    """The footprint within which a base of this `mass` stays on its rigid mounts, and does not lean on soft springs.

    The springs carry their preloads, so the zero-moment point must be within the rigid contacts' outline, shrunk
    towards the springs. It is the given `footprint` if no mount is soft, or if the rigid ones span no area.
    """
    soft = wheels.stiffnesses[: len(wheels.positions)] < SOFT
    if not soft.any() or not len(footprint):
        return footprint
    outline, shares = polygons.convex_hull(wheels.positions[~soft]), wheels.preloads * soft / (mass * GRAVITY)
    if not len(outline):
        notes.append("Warning: the base's lean on its springs is not checked. Raise tipping_margin by what it shifts.")
        return footprint
    notes.append(
        "The footprint is shrunk to where the base stays on its rigid wheels and casters, since beyond that it would "
        "lean on its springs. Set footprint under [base] if their travel is short."
    )
    return np.asarray(shares @ wheels.positions + (1 - shares.sum()) * outline)


def _ideal_base_notes(base: Base, drive: str, cause: str, cure: str) -> list[str]:
    """Notes that a mobile base's wheels are not modelled for this `cause`, and on the keys that are then not used."""
    keys = ("wheels", "grip", "rolling_resistance", "scrub_friction", "track_multiplier")
    unused = [key for key in keys if getattr(base, key) is not None]
    if drive == "fixed" and base.max_reverse_speed is not None:
        unused.append("max_reverse_speed")
    notes = [f"The base's wheels are not modelled, so these are not used: {', '.join(unused)}."] if unused else []
    if drive != "fixed":
        why = f" ({cause})" if cause else ""
        advice = f" {cure}." if cause else ""
        notes.append(
            f"The wheels' speed, torque and grip are not checked{why}, and the base's energy lacks their loss.{advice}"
        )
    return notes


def _assumption_notes(result: WheelSet, base: Base, given: list[Wheel]) -> Iterator[str]:
    """Yield the notes on the floor, and on each value that the wheels as `given` lack."""
    floor = {"grip": result.grip, "rolling_resistance": result.rolling_resistance}
    if result.layout == "skid":
        floor["scrub_friction"] = result.scrub_friction
    values = ", ".join(f"{key} = {value:g}" for key, value in floor.items())
    yield f"The floor is assumed to have {values}. Set your own floor's under [base]."
    if result.layout == "steered":
        yield "The steering is not checked: its rate, its torque, its scrub, and what it adds to a wheel's speed."
    if result.layout == "skid":
        yield (
            "Warning: a skid-steer base slides in every turn, and ends far from a plan's pose unless its controller "
            "has feedback on that pose."
        )
    if result.layout == "skid" and base.track_multiplier is None:
        yield f"From the wheels' slip in a turn, track_multiplier is taken to be {result.track_factor:.3g}."
    elif result.layout == "skid":
        estimate = replace(result, track_multiplier=None).track_factor
        if result.track_factor < _SLIP_SHORTFALL * estimate:
            yield (
                f"The track_multiplier is {result.track_factor:.3g}, but the wheels' slip in a turn suggests "
                f"{estimate:.3g}. At the planned wheel speeds, the base may turn less than planned."
            )
    if guessed := [wheel.name for wheel in given if wheel.caster and None in (wheel.trail, wheel.scrub)]:
        first = next(caster for caster in result.casters if caster.name == guessed[0])
        yield (
            f"The casters are assumed to swivel, with trail = {first.trail:g} and scrub = {first.scrub:g} m. "
            "Set those under [[base.wheels]]; a ball has no scrub."
        )
    driven = [wheel for wheel in given if not wheel.caster]
    if result.layout == "mecanum" and any(wheel.roller_deg is None for wheel in driven):
        yield "The mecanum rollers are assumed to be at 45°, in the usual X as seen from above. Set roller_deg if not."
    if result.layout == "omni" and any(wheel.direction_deg is None for wheel in driven):
        yield "The omni wheels are assumed to roll around their common centre. Set direction_deg if not."
    if bare := [wheel.name for wheel in driven if wheel.inertia is None]:
        yield f"The wheels {', '.join(bare)} are taken to have no inertia about their axles."


def _unused_value_notes(result: WheelSet, base: Base, given: Mapping[str, JointSettings]) -> Iterator[str]:
    """Yield notes on the user's values that this layout, or that kind of wheel, has no use for."""
    unused = ["scrub_friction"] if result.layout != "skid" and base.scrub_friction is not None else []
    unused += ["track_multiplier"] if LAYOUTS[result.layout] == "holonomic" and base.track_multiplier else []
    if unused:
        yield f"The {result.layout} layout does not use {' or '.join(unused)}."
    for wheel in base.wheels or ():
        kind, keys = ("driven wheel", _ONLY_CASTERS) if wheel.name in result.names else ("caster", _ONLY_DRIVEN)
        if kind != "caster" and result.steered:
            kind, keys = "steered wheel", (*keys, "direction_deg")
        if unused := [key for key in keys if getattr(wheel, key) is not None]:
            yield f'The {kind} "{wheel.name}" does not use {" or ".join(unused)}.'
        for key in ("effort", "velocity") if kind != "caster" and wheel.name in given else ():
            listed, used = getattr(wheel, key), getattr(given[wheel.name], key)
            if listed and used and listed != used:
                yield f'The {key} = {listed:g} of the wheel "{wheel.name}" is not used, since its joint has {used:g}.'


def _urdf_notes(driven: list[UrdfWheel], base: Base, given: Mapping[str, JointSettings]) -> Iterator[str]:
    """Yield notes on the URDF's driven wheels whose radius is estimated, or whose drag is not used."""
    sized = {wheel.name for wheel in base.wheels or () if wheel.radius}
    if estimated := [wheel.name for wheel in driven if not wheel.measured and wheel.name not in sized]:
        yield f"The radius of {', '.join(estimated)} is taken from the axle's height. Set it under [[base.wheels]]."
    dragging = [each.name for each in driven if each.joint and (each.joint.damping or each.joint.friction)]
    if unused := [name for name in dragging if name not in given]:
        yield (
            f"The URDF's damping and friction of {', '.join(unused)} are not used, as they mostly serve a simulator. "
            "Set real ones under [joints]."
        )
