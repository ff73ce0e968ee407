"""Every check of an actuator against a demand. It takes a whole catalogue at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import Array
from ...motor.lumped import LumpedMotor, stacked
from ...robot.rig import Rig
from ...scalars import Scalar
from .demand import Demand, bodies

DIGITS = 3
"""Margins count to a tenth of a percent. A plan may ride a limit, and must not fail by its last digit."""
PEAK, SPEED, VOLTAGE, EFFORT = "peak torque", "speed limit", "torque at speed (voltage limit)", "effort limit"
MOVING, HOLDING = "winding temperature while moving", "winding temperature while holding"
TEMPERATURE, GEAR_PEAK, GEAR_AVERAGE, LIFE = (
    "winding temperature",
    "gear's peak torque",
    "gear's average torque",
    "gear's life",
)
_POWERS = {MOVING: 2, HOLDING: 2, LIFE: 3}
"""How these grow with the torque. The others grow in proportion."""


class Load(NamedTuple):
    """`needs` and `has` have an entry for each actuator."""

    check: str
    needs: Array
    has: Array
    unit: str
    where: str

    @property
    def share(self) -> Array:
        return np.asarray(np.nan_to_num(self.needs / self.has, nan=np.inf, posinf=np.inf).round(DIGITS))

    @property
    def severity(self) -> Array:
        """The share in terms of torque, so that checks can be compared."""
        return np.asarray(self.share ** (1 / _POWERS.get(self.check, 1)))


def shaft_loads(rig: Rig, name: str, motors: LumpedMotor, demand: Demand, force: Array) -> tuple[Array, Array]:
    """Speed and torque of each motor in each sample."""
    joint = rig.structure.driven[rig.input_names.index(name)]
    return motors.ratio * demand.speed, joint.input_for(motors, force + motors.armature * demand.rate, demand.speed)


def loads_on(rig: Rig, name: str, motors: LumpedMotor, demand: Demand, change: Sequence[Array]) -> Iterator[Load]:
    """`change` are the least and the most by which the rig's `bodies` may change. Each check then gives the least that
    it could need; for no range, just what it does.
    """
    terms = [demand.influence * each for each in change]
    low, high = (demand.force + extreme(*terms).sum(axis=1) for extreme in (np.minimum, np.maximum))
    (speed, least), force = shaft_loads(rig, name, motors, demand, low), np.clip(0.0, low, high)
    most = least if np.array_equal(low, high) else shaft_loads(rig, name, motors, demand, high)[1]
    torque = np.clip(0.0, least, most)
    # Braking takes less voltage than idling does, so a sample that may brake by an unknown amount counts as at rest.
    known = np.where((least == most) | (np.minimum(least * speed, most * speed) > 0), speed, 0.0)

    def load(check: str, needs: Scalar, has: Scalar, unit: str) -> Load:
        columns = np.broadcast_arrays(np.reshape(needs, -1), np.reshape(has, -1), motors.ratio[:, 0])
        return Load(check, columns[0], columns[1], unit, demand.where)

    machines, usable, gear = demand.thermal.extremes(motors), demand.usable, motors.gear
    assert gear is not None
    hot, point = machines[-1], (known / usable, torque / usable)
    current = np.abs(hot.q_current(*point)).max(axis=1, keepdims=True) / hot.max_current
    peak = np.maximum(np.abs(torque).max(axis=1, keepdims=True), usable * hot.peak_torque * current)
    yield load(PEAK, peak, usable * hot.peak_torque, "N·m")
    voltage = np.max([machine.voltage_need(*point).max(axis=1, keepdims=True) for machine in machines], axis=0)
    yield load(VOLTAGE, voltage * hot.bus_voltage, hot.bus_voltage, "V")
    fastest = np.abs(speed).max(axis=1)
    yield load(SPEED, fastest, usable * hot.speed_limit, "rad/s")
    yield load("gear's input speed", fastest, usable * gear.limit("max_speed"), "rad/s")
    yield load(GEAR_PEAK, np.abs(force).max() / motors.screw, usable * gear.limit("peak_torque"), "N·m")
    if (own := rig.settings.joints.get(name)) and own.effort and own.effort_limits_motor:
        unit = rig.structure.driven[rig.input_names.index(name)].force_unit
        yield load(EFFORT, np.abs(force).max(), usable * own.effort, unit)
    if demand.creeping:
        yield load(GEAR_AVERAGE, np.abs(force).max() / motors.screw, gear.average_torque, "N·m")
    if demand.seconds is not None:
        wear = gear.wear(demand.seconds, speed, force / motors.screw)
        yield load(GEAR_AVERAGE, wear.average_torque, gear.average_torque, "N·m")
        yield load("gear's mean speed", wear.mean_speed, gear.mean_speed, "rad/s")
        if demand.hours:
            yield load(LIFE, demand.hours, wear.life, "h")
    if demand.heated:
        for check, watts in _heats(motors, demand, known, torque, name in rig.braked):
            yield load(check, watts, (motors.max_temperature - demand.thermal.ambient) / motors.thermal_resistance, "W")  # type: ignore[operator]


def own_loads(rig: Rig, name: str, demand: Demand) -> list[Load]:
    """On the actuator that this joint has."""
    return list(loads_on(rig, name, stacked([rig.motors[name]], demand.thermal), demand, [0 * bodies(rig)] * 2))


def _heats(
    motors: LumpedMotor, demand: Demand, speed: Array, torque: Array, braked: bool
) -> Iterator[tuple[str, Array]]:
    """Watts with the winding at its limit. A stay may be cut short, so only those that heat count."""
    watts = demand.thermal.loss(motors, speed, torque, motors.max_temperature)
    if len(demand.lasting) and not braked:
        yield HOLDING, watts[:, demand.lasting].max(axis=1)
    if demand.seconds is not None:
        watts[:, demand.rests :] *= not braked
        held, stays = watts[:, demand.stays > 0], demand.stays[demand.stays > 0]
        taken = [stays * (held >= least[:, None]) for least in (np.full(len(held), np.inf), *held.T)]
        heat, cycle = watts @ demand.seconds, demand.seconds.sum()
        yield (
            MOVING,
            np.max([(heat + (held * each).sum(axis=1)) / (cycle + each.sum(axis=1)) for each in taken], axis=0),
        )
