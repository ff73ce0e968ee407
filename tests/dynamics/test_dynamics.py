import numpy as np
import pinocchio as pin
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tiny import CART, datasheet, random_tree

import pin_motorized as pm
from pin_motorized.dynamics import casadi_build, pinocchio_casadi
from pin_motorized.dynamics.equations_of_motion import Dynamics, choose_backend
from pin_motorized.frontend.robot import system_of
from pin_motorized.scalar_math import evaluate, symbols

STATE = np.array(
    [
        [[0.4, -0.7, 0.9, 0.5, 0.6, 1.1, -0.8, 0.7, 0.3]],
        [[0.6, -0.4, 0.8, 1.5, -1.2, 2.0, -2.5, 1.8, 3.0]],
        [[0.5, 0.9, -1.1, 2.0, 3.0, -2.5, 4.0, -3.5, 1.5]],
    ]
)
FORCES = {
    "armature": [
        128.386719143,
        43.7163211445,
        -62.1407221,
        -52.7110885452,
        -203.955487913,
        -99.0904071881,
        -6.73734290681,
        -5.21585511407,
        0.899289857594,
    ],
    "gyroscopic": [
        128.386719143,
        43.7163211445,
        -62.123146621,
        -52.7294369766,
        -204.145990272,
        -99.2171735777,
        -6.80780596298,
        -5.28504466426,
        0.934659342692,
    ],
}


def close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-10 * np.abs(theirs).max())


@pytest.mark.parametrize("rotors", FORCES)
def test_reference_forces(backend, rotors):
    dynamics, state = Dynamics(system_of(pm.load("reference", rotor_model=rotors)), backend), symbols(9, "q v a")
    np.testing.assert_allclose(evaluate(state, dynamics.forces(*state), *STATE)[0], FORCES[rotors], rtol=1e-9)
    np.testing.assert_allclose(
        evaluate(state, dynamics.tools(state[0])[0][1], *STATE)[0],
        [0.664906161418, 0.251319201432, 0.948307196284],
        rtol=1e-9,
    )


@given(seed=st.integers(0, 10_000), rotors=st.sampled_from(list(FORCES)))
def test_random_trees(load, backend, seed, rotors):
    text, options = random_tree(seed)
    robot = load(text, **options, rotor_model=rotors)
    dynamics, generator, model = Dynamics(system_of(robot), backend), np.random.default_rng(seed), robot.model
    values, state = generator.normal(size=(3, 3, len(robot.input_names))), symbols(len(robot.input_names), "z v a")
    forces = evaluate(state, dynamics.forces(*state), *values)
    close(forces, system_of(robot).dynamics.forces(*values))
    close(evaluate(state, dynamics.free_accelerations(*state), *values[:2], forces), values[2])
    whole, state = generator.normal(size=(3, 1, model.nv)), symbols(model.nv, "q v forces")
    accelerations = evaluate(state, dynamics.backend.aba(*state), *whole)
    close(evaluate(state, dynamics.backend.rnea(*state)[0], *whole[:2], accelerations), whole[2])
    if rotors == "armature":
        close(accelerations[0], pin.aba(model, model.createData(), *whole[:, 0]))


def test_gear_loss_and_drag_follow_their_closed_forms(load, backend):
    lossy = {"lift": pm.JointSettings(damping=2.0, friction=0.5)}
    robot = load(CART, motors={"lift": datasheet(gear_efficiency=0.8)}, joints=lossy)
    dynamics, state = Dynamics(system_of(robot), backend), symbols(6, "z v forces")
    speeds, forces = np.outer([2.0, -2.0], np.eye(6)[4]), np.outer([40.0, 40.0], np.eye(6)[4])
    u = evaluate(state, dynamics.inputs_for(*state), 0 * speeds, speeds, forces)
    np.testing.assert_allclose(u[:, 4], [44.5 / 0.8 / 50, 35.5 * 0.8 / 50], rtol=1e-3)
    close(evaluate(state, dynamics.forces_from(*state), 0 * speeds, speeds, u), forces)


def test_a_missing_backend_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(pinocchio_casadi, "module", lambda: None)
    assert choose_backend("auto") == "builtin"
    with pytest.raises(pm.InputError, match="pin-motorized build-casadi"):
        choose_backend("pinocchio.casadi")


def test_the_build_checks_its_prerequisites(monkeypatch, tmp_path):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(pm.InputError, match=r"needs a C\+\+ compiler"):
        casadi_build._check_machine(tmp_path, None)
