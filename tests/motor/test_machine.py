"""The envelope, currents and loss of the corrected model."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import datasheet

import pin_motorized as pm
from pin_motorized.motor.geometry import GEOMETRY_BOUNDS
from pin_motorized.motor.machine import Machine
from pin_motorized.robot.estimated_motors import family

HIGH_RESISTANCE = {
    "bus_voltage": 24,
    "max_current": 10,
    "torque_constant": 0.024,
    "resistance": 2.0,
    "inductance": 1e-4,
    "pole_pairs": 1,
    "rotor_inertia": 1e-6,
    "current_convention": "peak",
}


def spread(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


# From motors that resistance limits at a standstill to those whose current can cancel their magnets.
machines = st.builds(
    Machine,
    pole_pairs=st.integers(1, 12),
    flux_linkage=spread(0.005, 0.05),
    resistance=spread(0.03, 5),
    inductance=spread(3e-5, 1e-2),
    bus_voltage=spread(12, 100),
    max_current=spread(1, 30),
    field_weakening=st.booleans(),
    bus_share=st.floats(0.7, 1),
)
real_machines = st.builds(
    replace,
    machines,
    saturation=st.floats(0, 1e-4),
    hysteresis_drag=st.floats(0, 1e-4),
    eddy_drag=st.floats(0, 1e-7),
)


def speeds_of(machine, count=41):
    return np.linspace(-4, 4, count) * machine.bus_voltage / math.sqrt(3) / (machine.pole_pairs * machine.flux_linkage)


@settings(max_examples=60)
@given(machines)
def test_the_envelope_agrees_with_a_search_of_the_d_q_equations_in_all_four_quadrants(m):
    volts = m.bus_share * m.bus_voltage / math.sqrt(3)
    reach = min(m.max_current, (1.1 + 4 / m.bus_share) * volts / m.resistance)
    i_d, i_q = np.meshgrid(np.linspace(-reach, reach, 401) * m.field_weakening, np.linspace(-reach, reach, 401))
    each, step = 1.5 * m.pole_pairs * m.flux_linkage, reach / 200
    for speed in speeds_of(m, 21):
        omega = m.pole_pairs * speed
        u_d = m.resistance * i_d - omega * m.inductance * i_q
        u_q = m.resistance * i_q + omega * (m.inductance * i_d + m.flux_linkage)
        # Every point of the grid is within a step of the true limits' inside, and the other way round.
        blur = step * math.hypot(m.resistance, omega * m.inductance)
        inner, outer = (
            each * i_q[(np.hypot(u_d, u_q) <= volts + n * blur) & (np.hypot(i_d, i_q) <= m.max_current + n * step)]
            for n in (0, 1)
        )
        low, high = m.torque_range(speed)
        if len(inner):
            assert low - 1e-9 <= inner.min() and inner.max() <= high + 1e-9
        if low <= high:
            assert outer.min() - each * step <= low and high <= outer.max() + each * step


@given(real_machines, st.floats(1, 10), st.floats(1, 10))
def test_more_current_or_voltage_never_makes_a_motor_worse(m, current, voltage):
    better, speeds = replace(m, max_current=current * m.max_current, bus_voltage=voltage * m.bus_voltage), speeds_of(m)
    (low, high), (lower, higher) = m.torque_range(speeds), better.torque_range(speeds)
    can, slack = low <= high, 1e-7 * m.peak_torque
    assert (lower[can] <= low[can] + slack).all() and (higher[can] >= high[can] - slack).all()
    assert better.max_speed >= m.max_speed * (1 - 1e-9)
    middle = speeds[can], (low + high)[can] / 2
    assert (better.loss(*middle) <= m.loss(*middle) * (1 + 1e-9)).all()


@given(real_machines)
def test_the_solvers_row_the_verifiers_test_and_the_envelope_agree(m):
    speeds, torques = np.meshgrid(speeds_of(m), np.linspace(-1.2, 1.2, 241) * m.torque(0.0, m.max_current))
    (low, high), slack = m.torque_range(speeds), 1e-6 * m.peak_torque
    feasible = m.utilisation(speeds, torques) <= 1 + 1e-9
    assert feasible[(low + slack < torques) & (torques < high - slack)].all()
    assert not feasible[(torques < low - slack) | (torques > high + slack)].any()
    allowed = (m.voltage_excess(speeds, torques) <= 0) & (np.abs(m.q_current(speeds, torques)) <= m.max_current)
    assert feasible[allowed].all()
    rounding = 0.005 * m.torque_constant * m.max_current
    assert allowed[(low + rounding < torques) & (torques < high - rounding)].all()


@given(real_machines, st.floats(-4, 4), st.floats(0.01, 0.99))
def test_currents_are_the_smallest_and_power_balances(m, where, share):
    speed = where * speeds_of(m)[-1] / 4
    low, high = m.torque_range(speed)
    if low >= high:
        speed, (low, high) = 0.0, m.torque_range(0.0)
    torque = low + share * (high - low)
    i_d, i_q = m.currents(speed, torque)
    assert m.torque(speed, i_q) == pytest.approx(torque, abs=1e-9)
    assert i_d == 0 or m.voltage_use(speed, i_d, i_q) == pytest.approx(1)
    linear = replace(m, saturation=0.0)
    i_d, i_q = linear.currents(speed, torque)
    u_d, u_q = linear.back_emf(speed, i_d, i_q)
    drawn = 1.5 * ((u_d + m.resistance * i_d) * i_d + (u_q + m.resistance * i_q) * i_q)
    assert drawn == pytest.approx(torque * speed + linear.copper_loss(speed, torque) + m.iron_loss(speed, 0), abs=1e-7)


def test_a_motor_of_high_resistance():
    machine = datasheet(**HIGH_RESISTANCE, drag_torque=0).machine
    assert machine.max_speed == pytest.approx(866, abs=1)
    assert 0.217 <= machine.max_torque(300.0) < 0.218
    assert machine.torque_range(300.0)[0] == pytest.approx(-0.24)
    assert machine.currents(300.0, 0.1)[0] == 0
    assert datasheet(**{**HIGH_RESISTANCE, "max_current": 100}).machine.peak_torque == pytest.approx(
        0.024 * 24 / 3**0.5
    )


def test_ratings_and_the_drive_narrow_the_envelope():
    free = datasheet().machine
    no_load = 48 / math.sqrt(3) / (7 * free.flux_linkage)
    assert free.max_speed > 1.5 * no_load
    assert datasheet(field_weakening=False, drag_torque=0).machine.max_speed == pytest.approx(no_load)
    assert datasheet(field_weakening=False, bus_share=0.8, drag_torque=0).machine.max_speed == pytest.approx(
        0.8 * no_load
    )
    rated = datasheet(max_speed=200, peak_torque=0.5).machine
    assert (rated.max_speed, rated.peak_torque, *rated.max_torque(np.array([199, 201]))) == (200, 0.5, 0.5, 0)
    assert rated.utilisation(np.array([220, 0]), np.array([0, 0.55])) == pytest.approx([1.1, 1.1])


def test_datasheet_conventions_describe_one_motor():
    root = math.sqrt(2)
    peak = {"max_current": 8 * root, "resistance": 0.2, "inductance": 2.5e-4, "winding_convention": "phase"}
    # The line-to-line back-EMF has a peak of √3 p ψ for each rad/s, and a mean of 3/π of that over a block.
    line = math.sqrt(3) * 0.1 / root / 1.5
    for values in (
        {"torque_constant": 0.1 / root, "current_convention": "peak"},
        {"torque_constant": 3 / math.pi * line, "current_convention": "block"},
        {"torque_constant": None, "kv": 60 / math.tau / line, "current_convention": "peak"},
        {"torque_constant": None, "kv": 60 / math.tau / (3 / math.pi * line), "current_convention": "block"},
    ):
        assert vars(datasheet(**peak, **values).machine) == pytest.approx(vars(datasheet().machine))
    assert datasheet().machine.peak_torque == pytest.approx(0.1 * 8)
    assert datasheet().machine.copper_loss(0, 0.8) == pytest.approx(3 * 8**2 * 0.2)


def test_symbols_give_the_same_values_and_their_slopes(reference):
    motor, names = reference.motors["elbow"], (*GEOMETRY_BOUNDS, "magnet_arc")
    beta, present = ca.SX.sym("beta", 8), np.array([getattr(motor, name) for name in names]) * 0.99

    def values(vector):
        changed = replace(motor, **dict(zip(names, vector, strict=True)))
        machine = changed.machine
        return [machine.max_torque(250.0), machine.iron_loss(250.0, 2.0), *changed.design_margins().values()]

    symbolic = ca.vertcat(*values(ca.vertsplit(beta)))
    found, slopes = ca.Function("f", [beta], [symbolic, ca.jacobian(symbolic, beta)])(present)
    np.testing.assert_allclose(found.full().ravel(), values(present), rtol=1e-12)
    differences = [np.subtract(values(present + step), values(present - step)) / 2e-6 for step in 1e-6 * np.eye(8)]
    np.testing.assert_allclose(slopes.full().T, differences, rtol=1e-5, atol=1e-7)


def test_a_motor_from_its_geometry_has_a_speed_limit_and_cannot_take_any_current(reference):
    motor = replace(reference.motors["elbow"], **family(0), bus_voltage=5000)
    assert motor.machine.max_speed == pytest.approx(8000 * math.tau / 60)
    assert replace(motor, max_speed=1500).machine.max_speed == 1500
    assert replace(motor, max_current=20).broken_constraints() == ["tooth flux density under load", "demagnetisation"]
    assert motor.design_margins(110)["demagnetisation"] > 0 > motor.design_margins(190)["demagnetisation"]


@given(st.floats(0, 1))
def test_the_family_for_fitting_meets_the_design_constraints(reference, share):
    assert replace(reference.motors["elbow"], **family(share)).broken_constraints() == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kv": 100}, "either torque_constant or kv"),
        ({"torque_constant": None}, "either torque_constant or kv"),
        ({"bus_share": 80}, "bus_share must be at most 1"),
        ({"rated_torque": 2, "peak_torque": 1}, "above peak_torque"),
        ({"winding_thermal_resistance": 2}, "Give that too"),
        ({"max_speed": 0}, "max_speed must be greater than 0"),
    ],
)
def test_impossible_datasheets_are_refused(changes, message):
    with pytest.raises(pm.InputError, match=message):
        datasheet(**changes)
