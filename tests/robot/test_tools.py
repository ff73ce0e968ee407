"""A robot with several tools: how it is loaded, what they carry, and its dynamics."""

import json
import pickle

import numpy as np
import pinocchio as pin
import pytest
from hypothesis import given
from hypothesis import strategies as st
from twins import HOME, LEFT, RIGHT, TOOLS, load_twins, planar_tool, twins_urdf

import pin_motorized as pm
from pin_motorized.cli.main import main
from pin_motorized.frontend.robot import system_of
from pin_motorized.robot.structure.tools import FramePair
from pin_motorized.robot.tool_kinematics import tool_jacobian, tool_motion, tool_pose

HANDS = ["hand_left_grasping_frame", "hand_right_grasping_frame"]


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    return load_twins(tmp_path_factory.mktemp("twins"), payload=[pm.Payload(1.0), pm.Payload(2.0, tool=RIGHT)])


def test_one_arm_is_the_default_and_its_note_says_how_to_get_both(tmp_path):
    robot = load_twins(tmp_path, end_effector=None, start={})
    assert (robot.tools, len(robot.joint_names)) == ((RIGHT,), 5)
    assert any('end_effector = ["right_tool", "left_tool"]' in note for note in robot.notes)
    with pytest.raises(pm.InputError, match=r'"left_tool" is a link, but is no tool.*Add it to end_effector'):
        pm.plan(robot, pm.Reach([0.5, 0.2, 0.5], tool=LEFT))


def test_a_list_a_study_file_and_a_repeated_flag_give_the_same_robot(twins, tmp_path, capsys):
    (tmp_path / "twins.urdf").write_text(twins_urdf())
    flags = ["--end-effector", "LEFT_tool", "--end-effector", RIGHT]
    assert main(["inspect", str(tmp_path / "twins.urdf"), *flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["tools"] == {
        LEFT: pytest.approx([0.7, 0.2, 0.5]),
        RIGHT: pytest.approx([0.7, -0.2, 0.5]),
    }
    assert main(["init", str(tmp_path / "twins.urdf"), *flags, "--out", str(tmp_path / "made.toml")]) == 0
    (tmp_path / "own.toml").write_text(
        f'format = 2\n[robot]\nurdf = "twins.urdf"\nend_effector = ["{LEFT}", "{RIGHT}"]\n'
        f'[[payload]]\nmass = 1\n[[payload]]\nmass = 2\ntool = "{RIGHT}"\n'
    )
    made, own = pm.load(tmp_path / "made.toml"), pm.load(tmp_path / "own.toml")
    assert made.tools == own.tools == twins.tools == TOOLS
    assert made.joint_names == own.joint_names == twins.joint_names
    assert (len(own.joint_names), own.end_effector, own.payloads) == (8, LEFT, twins.payloads)
    assert pickle.loads(pickle.dumps(twins)).payloads[RIGHT].mass == 2.0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end_effector": [LEFT, "rigth_tool"]}, 'Did you mean "right_tool"'),
        ({"end_effector": [LEFT, LEFT]}, "twice"),
        ({"end_effector": [LEFT, "left_hand"]}, "they are one tool"),
        ({"end_effector": [LEFT, "world"]}, 'no joint moves "world"'),
        ({"end_effector": []}, "from 1 to 4"),
        ({"end_effector": [LEFT, 2]}, "a link's name, or a list"),
        ({"payload": [pm.Payload(1), pm.Payload(2)]}, '"left_tool" has two payloads'),
        ({"payload": [1, 2]}, "a Payload that names its tool"),
        ({"payload": pm.Payload(1, tool="third")}, 'no tool named "third"'),
        ({"tool_offset": {"third": [0, 0, 0.1]}}, 'no tool named "third"'),
    ],
)
def test_bad_tools_are_refused_by_name(tmp_path, options, message):
    with pytest.raises(pm.InputError, match=message):
        load_twins(tmp_path, **options)


def test_an_offset_is_for_every_tool_or_for_the_one_that_is_named(tmp_path):
    every, one = (load_twins(tmp_path, start={}, tool_offset=x) for x in ([0.1, 0, 0], {RIGHT: [0.1, 0, 0]}))
    assert [every.tool_position(tool=tool)[0] for tool in TOOLS] == pytest.approx([0.8, 0.8])
    assert [one.tool_position(tool=tool)[0] for tool in TOOLS] == pytest.approx([0.7, 0.8])
    assert every.model.existFrame("tool_center") and every.model.existFrame("tool_center_2")


@given(st.integers(0, 2**32 - 1))
def test_the_dynamics_with_two_payloads_are_stock_pinocchios(twins, seed):
    stock = pin.buildModelFromXML(twins_urdf())
    for tool, load in twins.payloads.items():
        frame = stock.frames[stock.getFrameId(tool)]
        stock.inertias[frame.parentJoint] += frame.placement.act(pin.Inertia.FromSphere(load.mass, load.ball_radius))
    columns, state = [stock.joints[stock.getJointId(n)].idx_v for n in twins.joint_names], np.zeros((3, stock.nv))
    state[:, columns] = ours = np.random.default_rng(seed).normal(size=(3, 8))
    wanted = pin.rnea(stock, stock.createData(), *state)[columns]
    np.testing.assert_allclose(pin.rnea(twins.model, twins.model.createData(), *ours), wanted, atol=1e-10)


def test_each_payload_is_a_value_of_the_differentiable_model(twins, backend):
    model = twins.dynamics(["payload.mass", f"{RIGHT}.payload.mass"], backend=backend)
    lift, rest = twins.joint_names.index("lift"), np.zeros(8)
    forces = [float(model.rnea(twins.start, rest, rest, masses)[lift]) for masses in ([1, 2], [1, 5], [0.5, 2])]
    assert np.subtract(forces[1:], forces[0]) == pytest.approx([3 * 9.81, -0.5 * 9.81])
    wanted = planar_tool({**dict.fromkeys(twins.joint_names, 0.0), **HOME}, "right")
    assert np.array(model.tool_placements[RIGHT](twins.start))[:3, 3] == pytest.approx(wanted[:3])
    assert twins.with_values({f"{RIGHT}.payload.mass": 4}).total_mass == pytest.approx(twins.total_mass + 2)
    assert twins.with_payload(0.0).payloads[RIGHT].mass == 2.0


def test_both_payloads_are_in_the_geometry_models_and_the_cross_checks_pass(twins, interpreted):
    for shapes in (twins.collision_model, twins.visual_model):
        items = {item.name: item.parentJoint for item in shapes.geometryObjects}
        wrists = [twins.model.getJointId(f"{side}_wrist") for side in ("left", "right")]
        assert [items["payload"], items["payload_2"]] == wrists
    assert pm.validate(twins).passed


@given(st.integers(0, 2**32 - 1))
def test_a_tools_velocity_in_anothers_frame_is_the_derivative_of_its_pose_there(seed):
    system, frames = (
        system_of(pm.load("example:baxter", end_effector=["left_gripper", "right_gripper"])),
        FramePair(1, 0),
    )
    z, v = np.random.default_rng(seed).normal(size=(2, len(system.input_names)))
    before, after = (tool_pose(system, z + step * v, frames) for step in (-1e-6, 1e-6))
    wanted = np.r_[(after - before)[:3, 3], pin.log3(after[:3, :3] @ before[:3, :3].T)] / 2e-6
    np.testing.assert_allclose(tool_jacobian(system, system.model.createData(), z, frames)[1] @ v, wanted, atol=1e-6)
    np.testing.assert_allclose(tool_motion(system, z[None], v[None], frames)[1][0], wanted[:3], atol=1e-6)


def test_a_second_arm_does_not_change_which_of_the_firsts_links_touch_by_design():
    robot = pm.load("example:tiago_dual", end_effector=HANDS)
    assert not robot.start.any()
    assert not any("starts in another" in note for note in robot.notes)
