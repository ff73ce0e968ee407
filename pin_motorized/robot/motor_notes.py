"""What is assumed about a robot's motors, and what was given but is not used."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from ..motor.base import Motor, is_papers, unused_keys
from ..motor.datasheet import ASSUMED_DENSITY, DatasheetMotor
from ..motor.geometry import GeometryMotor
from ..motor.paper import UNDERSTATED
from . import fit
from .settings import Settings


def with_heat_warning(notes: tuple[str, ...], motors: Iterable[Motor]) -> tuple[str, ...]:
    """For a result that was stored before the paper's model had its note."""
    return (*notes, UNDERSTATED) if UNDERSTATED not in notes and any(map(is_papers, motors)) else notes


def motor_notes(settings: Settings, motors: Mapping[str, Motor]) -> Iterator[str]:
    """`motors` are those of the joints that move."""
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
    if unused := [name for name, joint in settings.joints.items() if joint.brake and name not in motors]:
        yield f"The brakes of {', '.join(unused)} are not used, since only a motor's heat depends on a brake."
    bare = [name for name in settings.motors if name not in settings.included_motors]
    if bare and not settings.links_are_bare:
        yield (
            f"The links are taken to be bare: the motors of {', '.join(bare)} add their mass. "
            'If the URDF has it already, set links = "include_motors" under [robot].'
        )
    if fitted := {name: motor for name, motor in motors.items() if motor.label == fit.LABEL}:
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
