import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from tiny import datasheet, two_nodes

import pin_motorized as pm

NODES = {
    "thermal_resistance": 5.0,
    "winding_thermal_resistance": 2.0,
    "winding_time_constant": 20.0,
    "housing_time_constant": 300.0,
}


def test_temperature_balances_heat_and_can_run_away():
    motor, thermal = datasheet(thermal_resistance=2.0), pm.Thermal(ambient=25)
    temperature = thermal.temperature(motor, 30.0)
    assert 30 * (1 + 0.00393 * (temperature - 20)) == pytest.approx((temperature - 25) / 2)
    assert thermal.temperature(motor, thermal.allowed_loss(motor)) == pytest.approx(120)
    assert thermal.temperature(motor, 200.0) == math.inf


def test_warm_magnets_cost_torque_and_so_add_heat():
    motor, thermal = datasheet(thermal_resistance=2.0), pm.Thermal()
    cold, hot = thermal.extremes(motor)
    assert (cold.peak_torque, hot.peak_torque) == pytest.approx((0.8, 0.8 * (1 - 0.0012 * (20 + 80 * 2 / 3))))
    torque = thermal.continuous_torque(motor)
    assert thermal.steady_temperature(motor, torque) == pytest.approx(120)
    assert thermal.temperature(motor, motor.machine.copper_loss(0, torque)) < 110
    assert thermal.steady_temperature(motor, 2 * torque) == math.inf


def test_a_motors_own_limit_and_rating():
    thermal, plain = pm.Thermal(), pm.Thermal().continuous_torque(datasheet(**NODES))
    assert thermal.continuous_torque(datasheet(**NODES, max_temperature=155)) > 1.08 * plain
    makers = pm.Thermal(ambient=25, max_temperature=155)
    assert makers.continuous_torque(datasheet(**NODES, rated_torque=0.2)) == pytest.approx(0.2)
    assert thermal.continuous_torque(datasheet(**NODES, rated_torque=0.7)) == plain
    with pytest.raises(pm.InputError, match="not above the ambient"):
        thermal.continuous_torque(datasheet(max_temperature=30))


def test_iron_loss_lowers_the_continuous_torque_with_speed(reference):
    torques = pm.Thermal().continuous_torque(reference.motors["elbow"], np.array([0, 80, 160]))
    assert torques[0] > 1.03 * torques[1] > 1.03**2 * torques[2]


@given(st.floats(1.02, 6))
def test_the_holding_time_agrees_with_an_integration(overload):
    motor, thermal = datasheet(**NODES, max_current=40), pm.Thermal()
    torque = overload * thermal.continuous_torque(motor)

    def too_hot(_, state):
        return state[0] - 120

    too_hot.terminal = True
    run = solve_ivp(lambda _, state: two_nodes(state, torque), (0, 1e5), [40, 40], events=too_hot, rtol=1e-8)
    assert thermal.holding_time(motor, torque) == pytest.approx(run.t[-1], rel=0.01)
    assert thermal.holding_time(motor, torque / overload * 0.99) == math.inf
