"""Writes the notes that tell the user what is assumed about a robot's motors, and what is given but not used."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from ..motor.base import Motor, unused_keys, uses_paper_model
from ..motor.datasheet import ASSUMED_DENSITY, TYPICAL, DatasheetMotor
from ..motor.gear import ESTIMATE
from ..motor.geometry import GeometryMotor
from ..motor.paper import UNDERSTATED
from ..motor.ratings import plausibility
from . import estimated_motors
from .settings import Settings
from .structure.joints import LOCKING
from .structure.wheels.wheel_set import WheelSet

ROUNDED_LOSSES = (
    "Warning: this was verified by an earlier release, and keeps its numbers. In them, friction and gear loss vanish "
    "at low speed, and a datasheet motor has no iron loss. Make it again before you order or run it."
)


def with_heat_warning(notes: tuple[str, ...], motors: Iterable[Motor]) -> tuple[str, ...]:
    """Add the warning that the paper's motor model understates heat, if a motor uses it and the notes lack it.

    Results that older releases stored do lack it.
    """
    return (*notes, UNDERSTATED) if UNDERSTATED not in notes and any(map(uses_paper_model, motors)) else notes


def with_loss_warning(notes: tuple[str, ...], rounded: bool) -> tuple[str, ...]:
    """Add the `ROUNDED_LOSSES` warning to a stored result's notes, if `rounded` says that it applies."""
    return (*notes, ROUNDED_LOSSES) if rounded and ROUNDED_LOSSES not in notes else notes


def has_speed_loss(motors: Iterable[Motor]) -> bool:
    """Whether any motor is a datasheet motor with iron and bearing loss, which `rounded_losses` leaves out."""
    return any(isinstance(motor, DatasheetMotor) and not uses_paper_model(motor) for motor in motors)


def datasheet_notes(motors: Mapping[str, Motor]) -> Iterator[str]:
    """Yield notes on implausible datasheet figures, the source of each iron and bearing loss, and assumed values."""
    sheets = {name: motor for name, motor in motors.items() if isinstance(motor, DatasheetMotor)}
    yield from filter(None, (plausibility.warning(motor, f'the motor of "{name}"') for name, motor in sheets.items()))
    bases = {name: motor.speed_loss[1] for name, motor in sheets.items() if not uses_paper_model(motor)}
    for basis in filter(None, dict.fromkeys(bases.values())):
        cure = " Give a no_load_current, or a rated_speed with its torque_at_rated_speed." if basis == TYPICAL else ""
        yield f"The iron and bearing loss of {', '.join(n for n in bases if bases[n] == basis)} is {basis}.{cure}"
    parts: dict[str, dict[str, None]] = {}
    for name, motor in motors.items():
        for part in (motor, motor.gear):
            if part and part.assumed and part.label != ESTIMATE:
                label = part.label or getattr(part, "screw_label", "") or name
                for text in part.assumed.split("; "):
                    parts.setdefault(text, {})[label] = None
    texts: dict[str, list[str]] = {}
    for text, names in parts.items():
        texts.setdefault(", ".join(names), []).append(text)
    yield from (f"Assumed for {listed}: {'; '.join(each)}." for listed, each in texts.items())


def wheel_limit_notes(wheels: WheelSet | None, motors: Mapping[str, Motor]) -> Iterator[str]:
    """Yield notes on the driven wheels that have no motor: which limits they lack, and that their loss is not known."""
    bare = [wheel for wheel in (wheels.driven if wheels else ()) if wheel.name not in motors]
    for key, what in (("effort", "torque"), ("velocity", "speed")):
        if lacking := [wheel.name for wheel in bare if getattr(wheel, key) is None]:
            yield f"The {what} of {', '.join(lacking)} is not checked. Give each its {key} or a motor."
    if bare:
        yield "Wheels without a motor count in the energy only with their mechanical work."


def motor_notes(settings: Settings, motors: Mapping[str, Motor]) -> Iterator[str]:
    """Yield every note on the assumptions, unused settings and implausible values of a robot's motors.

    `motors` are those of the moving joints, by joint name.
    """
    if motors and settings.motor_model == "paper":
        yield UNDERSTATED
    elif motors and settings.from_older_study:
        yield (
            "This study file has format 1, and was written for the paper's motor model, which understates heat. It is "
            'read with the corrected model. Under [robot], set motor_model = "corrected" to accept that, or '
            '"paper" for the old motors.'
        )
    if idle := [name for name in settings.motors if name not in motors]:
        yield f"The motors of {', '.join(idle)} count only as mass, since those joints are locked."
    if unused := [
        name for name, joint in settings.joints.items() if (joint.brake or joint.self_locking) and name not in motors
    ]:
        yield f"The brakes of {', '.join(unused)} are not used, since only a motor's heat depends on a brake."
    bare = [name for name in settings.motors if name not in settings.included_motors]
    if bare and not settings.links_are_bare:
        yield (
            f"The links are taken to be bare: the motors of {', '.join(bare)} add their mass. "
            'If the URDF has it already, set links = "include_motors" under [robot].'
        )
    if fitted := {name: motor for name, motor in motors.items() if motor.label == estimated_motors.LABEL}:
        first = next(iter(fitted.values()))
        yield (
            f"The motors of {', '.join(fitted)} are an estimate from the URDF's effort and velocity limits, not the "
            f"real ones, for a bus of {first.bus_voltage:g} V and a gear efficiency of {first.gear_efficiency:g}. "
            "The links are taken to include their mass."
        )
    solved = [name for name, m in motors.items() if isinstance(m, GeometryMotor) and m.field_correction]
    if solved and settings.motor_model != "paper":
        yield (
            f"The motors of {', '.join(solved)} have a field_correction, which holds for the geometry that was "
            "designed. Remove it if you change that."
        )
    if locking := [name for name, motor in motors.items() if motor.gear_efficiency < LOCKING]:
        yield (
            f"Below an efficiency of {LOCKING:.0%}, {', '.join(locking)} must be driven down. Torque limits and heat "
            "count that. Inputs, energy and the simulation take less while lowering."
        )
    yield from datasheet_notes(motors)
    for name, motor in motors.items():
        if keys := unused_keys(motor):
            yield f'The paper\'s motor model does not use these values of "{name}": {", ".join(keys)}.'
        if isinstance(motor, DatasheetMotor) and motor.diameter_mm is None:
            yield f'The motor of "{name}" has no size, and is taken to be a cylinder of {ASSUMED_DENSITY:g} kg/m³.'
        if isinstance(motor, GeometryMotor) and (broken := motor.broken_constraints()):
            yield (
                f'The motor of "{name}" is outside the design constraints on: {", ".join(broken)}. '
                "Check its values with `motor --field`."
            )
