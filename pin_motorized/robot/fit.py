"""A plausible motor for a joint of which only the effort and velocity limits are known."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..motor.geometry import GEOMETRY_BOUNDS, GeometryMotor
from .joints import Joint

# Two motors that meet the paper's design constraints, as do all on the line between them.
_SMALL = np.array([20.0, 11.4, 30.2, 1.44, 5.0, 5.0, 1.0])
_LARGE = np.array([70.0, 22.8, 42.7, 3.0, 6.6, 10.5, 1.3])
_RATED_CURRENT = 10.0
_RATED_SPEED = 300.0
_MAX_RATIO = 100.0
_LEAD = 0.01
_BUS_VOLTAGES = (12.0, 24.0, 48.0, 72.0, 96.0, 160.0, 320.0, 560.0)


def family(share: float) -> dict[str, float]:
    """The geometry of a motor from 0.4 kg, at a share of 0, to 3 kg, at 1."""
    return dict(zip(GEOMETRY_BOUNDS, (_SMALL + share * (_LARGE - _SMALL)).round(2).tolist(), strict=True))


def fit_motor(joint: Joint) -> GeometryMotor:
    """The smallest of a family whose peak torque gives the effort limit, up to the velocity limit."""
    screw = 2 * math.pi / _LEAD if joint.prismatic else 1.0
    ratio = float(np.clip(round(_RATED_SPEED / (joint.velocity * screw)), 1.0, _MAX_RATIO))
    for share in np.linspace(0, 1, 21):
        motor = GeometryMotor(
            **family(share),  # type: ignore[arg-type]
            bus_voltage=_BUS_VOLTAGES[-1],
            max_current=_RATED_CURRENT,
            gear_ratio=ratio,
            lead=_LEAD if joint.prismatic else None,
            label="estimate",
        )
        if motor.machine.peak_torque * motor.ratio >= joint.effort:
            break
    else:
        motor = replace(motor, gear_ratio=math.ceil(joint.effort / (motor.machine.peak_torque * screw)))
    motor = replace(motor, max_current=joint.effort / motor.ratio / motor.machine.torque_constant)
    machine = motor.machine
    back_emf = machine.available_voltage * joint.velocity * motor.ratio / machine.corner_speed
    needed = math.sqrt(3) * (back_emf + machine.resistance * machine.max_current)
    return replace(motor, bus_voltage=next((volts for volts in _BUS_VOLTAGES if volts >= needed), _BUS_VOLTAGES[-1]))
