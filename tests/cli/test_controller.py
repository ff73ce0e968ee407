"""The export for ros2_control, against the rules by which `joint_trajectory_controller` accepts a goal."""

import json

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from tiny import CART, FIXED_ARM, joint, link

import pin_motorized as pm
from pin_motorized.cli.main import main

EXTRAS = link("twin") + link("head") + joint("neck", "base", "head")
EXTRAS += joint("copy", "upper", "twin", inside='<mimic joint="elbow" multiplier="0.5"/>')


@pytest.fixture
def cart(load, interpreted):
    robot = load(
        CART.replace("</robot>", f"{EXTRAS}</robot>"),
        end_effector="tool",
        joints={"neck": pm.JointSettings(locked=0.2)},
    )
    return pm.plan(robot, pm.Reach([1.0, 1.5, 0.9]), 6.03, cost="smooth")


def seconds(message):
    return np.array([p["time_from_start"]["sec"] + 1e-9 * p["time_from_start"]["nanosec"] for p in message["points"]])


def test_the_arm_has_only_its_own_joints_and_ends_at_rest(cart):
    message = json.loads(json.dumps(cart.controller_trajectory(rate=20)))
    assert (message["joint_names"], message["header"]["stamp"]) == (["pan", "lift", "elbow"], {"sec": 0, "nanosec": 0})
    assert {frozenset(point) for point in message["points"]} == {
        frozenset(["positions", "velocities", "accelerations", "time_from_start"])
    }
    assert (np.diff(seconds(message)) > 0).all()
    assert message["points"][-1]["velocities"] == [0, 0, 0]
    columns = [cart.robot.joint_names.index(name) for name in ("pan", "lift", "elbow")]
    np.testing.assert_allclose([p["positions"] for p in message["points"]], cart.sample(seconds(message)).q[:, columns])
    chosen = cart.controller_trajectory(["neck", "lift"])["points"][100]
    assert chosen["positions"] == pytest.approx([0.2, cart.sample(1.0).q[columns[1]]])
    assert cart.controller_trajectory(["lift"], effort=True)["points"][100]["effort"] == pytest.approx(
        [cart.sample(1.0).u[4]]
    )


def test_the_bases_own_velocities_drive_it_through_its_poses(cart):
    message = cart.base_trajectory()
    t, twists = seconds(message), [point["velocities"][0] for point in message["points"]]
    yaw = cumulative_trapezoid([twist["angular"]["z"] for twist in twists], t, initial=0)
    speeds = np.array([complex(twist["linear"]["x"], twist["linear"]["y"]) for twist in twists])
    end, last = np.trapezoid(speeds * np.exp(1j * yaw), t), message["points"][-1]["transforms"][0]
    assert abs(end - complex(last["translation"]["x"], last["translation"]["y"])) < 1e-4 < 1 < abs(end)
    assert last["rotation"]["z"] == pytest.approx(np.sin(yaw[-1] / 2), abs=1e-4)
    rates = [point["accelerations"][0]["linear"]["x"] for point in message["points"]]
    np.testing.assert_allclose(np.gradient(speeds.real, t), rates, atol=0.01)


def test_joints_that_no_controller_commands_are_refused(cart, load):
    for joints, message in (
        (["copy"], "follows another"),
        (["base_x"], "belongs to the base"),
        (["left_wheel_joint"], "belongs to the base"),
        (["lfit"], 'Did you mean "lift"'),
        (["pan", "pan"], "twice"),
        ("pan", "a list of joint names"),
    ):
        with pytest.raises(pm.InputError, match=message):
            cart.controller_trajectory(joints)
    with pytest.raises(pm.InputError, match="base is fixed"):
        pm.plan(load(FIXED_ARM), pm.Configuration({"pan": 1}), cost="smooth").base_trajectory()


def test_from_init_to_the_controllers_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in (
        "init reference",
        "plan reference.toml --time-limit 300 --out out",
        "trajectory out --joints elbow waist",
    ):
        assert main(line.split()) == 0
    assert "left out" in capsys.readouterr().err
    files = {name: json.loads((tmp_path / f"out/{name}.json").read_text()) for name in ("plan", "arm_trajectory")}
    assert (files["plan"]["inputs"], files["arm_trajectory"]["joint_names"]) == ("continuous", ["elbow", "waist"])
    assert (tmp_path / "out/base_trajectory.json").exists()
