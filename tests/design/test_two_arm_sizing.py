"""The rating of a robot with two arms, and the actuators that its like joints get."""

import numpy as np
import pinocchio as pin
import pytest
from check_two_hands import TIAGO, stock_model
from twins import load_twins

import pin_motorized as pm
from pin_motorized.design.motor_groups import groups_of
from pin_motorized.design.sizing.rating import load_cases, worst_poses
from pin_motorized.frontend.robot import system_of


def groups(robot, **brief):
    found = groups_of(system_of(robot), pm.Brief(**brief), list(robot.input_names))
    return [sorted(group) for group in found if len(group) > 1]


def test_like_joints_share_an_actuator_unless_the_user_says_otherwise(tmp_path):
    robot, pairs = load_twins(tmp_path), [[f"left_{name}", f"right_{name}"] for name in ("shoulder", "elbow", "wrist")]
    assert groups(robot) == pairs
    assert groups(robot, mirrored=False) == []
    assert groups(robot, shared=[["left_wrist"], ["right_wrist"]]) == pairs[:2]
    assert groups(robot, shared=[["left_elbow", "left_wrist"]]) == [pairs[0], sorted(pairs[1] + pairs[2])]
    assert groups(robot, joints=["left_elbow", *pairs[0]]) == pairs[:1]
    assert groups(load_twins(tmp_path, right_forearm=0.4)) == []


def test_the_lift_is_rated_for_the_payload_in_both_hands(tmp_path, interpreted):
    robot = load_twins(tmp_path)
    lift = pm.check(robot, rated_payload=3).joints["lift"]
    assert lift.worst_torque == pytest.approx(9.81 * (robot.total_mass + 2 * 3))


def test_a_torso_is_rated_for_one_loaded_hand_too_where_the_other_would_balance_it(tmp_path):
    """Its waist rolls, and its arms are locked but for the wrists, so that each hand stays on its own side."""
    load_twins(tmp_path)
    path = tmp_path / "twins.urdf"
    upright = 'xyz="0 0 0" rpy="0 0 0"/><axis xyz="0 0 1"/>'
    path.write_text(path.read_text().replace(upright, upright.replace('"0 0 1"', '"1 0 0"')))
    locked = {
        f"{side}_{name}": pm.JointSettings(locked=0) for side in ("left", "right") for name in ("shoulder", "elbow")
    }
    system = system_of(pm.load(path, end_effector=["left_tool", "right_tool"], joints=locked))
    worst = worst_poses(load_cases(system, [pm.Payload(10.0)] * 2))["waist"]
    assert worst.load.payload_mass == 10.0
    assert worst.force == pytest.approx(9.81 * (10 * (0.2 + 0.1) + 2 * (0.3 * 0.05 + 0.04 * 0.09)), rel=1e-3)


@pytest.mark.slow
def test_tiago_gets_like_parts_and_its_torso_bears_both_payloads():
    source, *hands = TIAGO
    design = pm.codesign(pm.load(source, end_effector=hands), catalogue="standard", rated_payload=3)
    motors, model = design.robot.motors, stock_model(source)
    assert all(motors[f"arm_left_{n}_joint"] == motors[f"arm_right_{n}_joint"] for n in range(1, 8))
    for hand in hands:
        frame = model.frames[model.getFrameId(hand)]
        model.inertias[frame.parentJoint] += frame.placement.act(pin.Inertia.FromSphere(3.0, 0.05))
    for name, motor in motors.items():
        joint = model.getJointId(name)
        model.inertias[model.parents[joint]] += model.jointPlacements[joint].act(
            pin.Inertia.FromSphere(motor.mounted.mass, 0.03)
        )
    torso = model.joints[model.getJointId("torso_lift_joint")].idx_v
    wanted = pin.computeGeneralizedGravity(model, model.createData(), pin.neutral(model))[torso]
    assert design.assessment.joints["torso_lift_joint"].worst_torque == pytest.approx(np.abs(wanted), rel=1e-9)
