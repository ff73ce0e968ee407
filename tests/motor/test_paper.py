"""The paper's motor model, with the numbers that it has always had."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pin_motorized as pm
from pin_motorized.motor.geometry import GEOMETRY_BOUNDS

REGIMES = (0.4, 1.0, 1.4)


@pytest.fixture(scope="module")
def motor(paper):
    return paper.motors["elbow"]


def in_regime(motor, share):
    return replace(motor, max_current=share * motor.machine.flux_linkage / motor.machine.inductance).machine


def test_reference_values(motor):
    machine = motor.machine
    pairs = [
        (motor.slot_area_mm2, 60.2044100374),
        (motor.wire_diameter_mm, 0.649307705136),
        (motor.carter, 1.03869526179),
        (motor.rotor_mass, 0.891686536673),
        (motor.stator_mass, 2.0922006992),
        (machine.resistance, 0.889715000257),
        (machine.inductance, 0.00854665795086),
        (machine.flux_linkage, 0.215202725246),
        (motor.tooth_flux_density, 1.46396411732),
        (motor.yoke_flux_density, 1.34466830466),
        (motor.rotor_inertia[0], 0.000231767164612),
        (motor.rotor_inertia[1], 0.000479988918114),
        (motor.stator_inertia[0], 0.00247526172522),
        (motor.stator_inertia[1], 0.00209194614812),
        (machine.peak_torque, 12.9121635147),
        (machine.corner_speed, 168.670983653),
        (machine.max_speed, 301.043757116),
    ]
    np.testing.assert_allclose(*zip(*pairs, strict=True), rtol=1e-9)
    assert motor.broken_constraints() == []


def test_symbols_give_the_same_values_and_the_lightest_motor(motor):
    beta = ca.SX.sym("beta", 7)
    free = replace(motor, **dict(zip(GEOMETRY_BOUNDS, ca.vertsplit(beta), strict=True)))
    present = [getattr(motor, name) for name in GEOMETRY_BOUNDS]
    torque = ca.Function("f", [beta], [free.machine.max_torque(250.0)])
    assert float(torque(present)) == pytest.approx(motor.machine.max_torque(250.0), rel=1e-12)
    problem = {"x": beta, "f": free.body.mass, "g": ca.vertcat(*free.design_margins().values())}
    low, high = zip(*GEOMETRY_BOUNDS.values(), strict=True)
    result = ca.nlpsol("s", "ipopt", problem, {"ipopt.print_level": 0, "print_time": False})(
        x0=present, lbx=low, ubx=high, lbg=0
    )
    assert float(result["f"]) == pytest.approx(0.39199, abs=1e-5)


def test_twice_the_turns_double_flux_and_quadruple_resistance(motor):
    wound = replace(motor, constants=pm.MotorConstants(turns_per_tooth=100)).machine
    assert wound.flux_linkage == pytest.approx(2 * motor.machine.flux_linkage)
    assert (wound.resistance, wound.inductance) == pytest.approx(
        (4 * motor.machine.resistance, 4 * motor.machine.inductance)
    )


@pytest.mark.parametrize("share", REGIMES)
def test_envelope_agrees_with_operation_map_and_with_a_search_over_currents(motor, share):
    machine = in_regime(motor, share)
    speeds, torques = np.linspace(0, 900, 91), np.linspace(0, 1.05 * machine.peak_torque, 401)
    mapped = np.where(machine.operation_map(speeds, torques), torques[:, None], 0.0).max(axis=0)
    np.testing.assert_allclose(mapped, machine.max_torque(speeds), atol=torques[1] * 1.001)
    i_d = np.linspace(-machine.max_current, 0, 20_001)[:, None]
    by_voltage = (machine.available_voltage / (4 * np.maximum(speeds, 1))) ** 2 - (
        machine.flux_linkage + machine.inductance * i_d
    ) ** 2
    i_q = np.sqrt(
        np.clip(np.minimum(by_voltage / machine.inductance**2, machine.max_current**2 - i_d**2), 0, None)
    ).max(axis=0)
    np.testing.assert_allclose(
        6 * machine.flux_linkage * i_q, machine.max_torque(speeds), atol=2e-3 * machine.peak_torque
    )
    assert math.isinf(machine.max_speed) or machine.max_speed > 1e12 or share < 1


@pytest.mark.parametrize("share", REGIMES)
def test_envelope_agrees_with_motulator(motor, share):
    from motulator.drive.control.sm import TorqueCharacteristics
    from motulator.drive.utils import SynchronousMachinePars

    machine = in_regime(motor, share)
    values = SynchronousMachinePars(
        n_p=4, R_s=0, L_d=machine.inductance, L_q=machine.inductance, psi_f=machine.flux_linkage
    )
    theirs = TorqueCharacteristics(values).mtpv_and_current_limits(machine.max_current, N=4000)
    speeds = np.linspace(50, 290, 25) if share < 1 else np.linspace(50, 900, 35)
    expected = theirs.tau_M_vs_abs_psi_s(machine.available_voltage / (4 * speeds))
    np.testing.assert_allclose(machine.max_torque(speeds), expected, atol=2e-3 * machine.peak_torque)


@given(share=st.sampled_from(REGIMES), speed=st.floats(-290, 290), load=st.floats(-0.999, 0.999))
def test_currents_are_feasible_and_smallest(motor, share, speed, load):
    machine = in_regime(motor, share)
    i_d, i_q = machine.currents(speed, load * machine.max_torque(speed))
    voltage = 4 * abs(speed) * math.hypot(machine.inductance * i_q, machine.flux_linkage + machine.inductance * i_d)
    assert math.hypot(i_d, i_q) <= machine.max_current * (1 + 1e-9)
    assert voltage <= machine.available_voltage * (1 + 1e-9)
    assert i_d == 0 or voltage == pytest.approx(machine.available_voltage)


def test_values_that_it_has_no_place_for_are_named(paper):
    robot = paper.with_motors({"elbow": replace(paper.motors["elbow"], max_speed=100, bus_share=0.8)})
    assert robot.motors["elbow"].machine == paper.motors["elbow"].machine
    assert 'does not use these values of "elbow": max_speed, bus_share' in " ".join(robot.notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stator_radius_mm": 25}, "no room for a winding"),
        ({"core_length_mm": math.nan}, "core_length_mm must be a finite number"),
        ({"bus_voltage": 5}, "Raise bus_voltage"),
        ({"gear_efficiency": 80}, "gear_efficiency must be at most 1"),
    ],
)
def test_impossible_motors_are_refused(motor, changes, message):
    with pytest.raises(pm.InputError, match=message):
        replace(motor, **changes)
