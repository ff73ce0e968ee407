"""All that a robot's files say is used, or named in a note."""

import math
import re

import numpy as np
import pinocchio as pin
import pytest
from tiny import FIXED_ARM, LIMIT, arm, datasheet, link, shape, urdf

import pin_motorized as pm
from pin_motorized.cli.main import main
from pin_motorized.robot.urdf import urdf_parser

pytestmark = pytest.mark.usefixtures("interpreted")

SOFT = '<safety_controller soft_lower_limit="-1" soft_upper_limit="1"/>'
ROTOR = '<drake:gear_ratio value="100"/><drake:rotor_inertia value="1e-4"/>'
BALL = '<sphere radius="0.03"/>'
BENT = {"pan": 0.0, "lift": 0.3, "elbow": 1.5}


def notes(thing):
    return " ".join(thing.notes)


def versioned(text, version="1.2"):
    return text.replace("<robot ", f'<robot version="{version}" ')


def transmission(inside):
    return f'<transmission name="t"><joint name="lift"/><actuator name="m">{inside}</actuator></transmission>'


def commands(kind, low, high):
    limits = f'<param name="min">{low}</param><param name="max">{high}</param>'
    interface = f'<command_interface name="{kind}">{limits}</command_interface>'
    return f'<ros2_control name="hw" type="system"><joint name="pan">{interface}</joint></ros2_control>'


def test_a_quaternion_turns_a_joint_from_version_1_1(load):
    text = urdf(link("base"), arm(rpy="x")).replace('rpy="x"', 'quat_xyzw="1 0 0 1"')
    np.testing.assert_allclose(load(versioned(text, "1.1")).tool_position(), [0, -0.3, 0.9], atol=1e-12)
    older = load(text)
    np.testing.assert_allclose(older.tool_position(), [0, 0, 1.2], atol=1e-12)
    assert 'quat_xyzw is not used unless <robot> has version="1.1"' in notes(older)
    with pytest.raises(pm.InputError, match="not both"):
        load(versioned(text.replace("quat_xyzw", 'rpy="0 0 1" quat_xyzw')))


def test_what_is_not_known_is_named_and_what_is_known_is_not(load):
    assert "not used" not in notes(load(FIXED_ARM))
    extras = '<gearbox backlash="0.1"/><origin xyz="1 0 0"/>'
    text = urdf(
        link("base", inside="<ballast>3</ballast>" + shape('<box size="1 1 1" taper="0.5"/>')),
        arm(limit=LIMIT + ' snap="5"', inside=extras),
        transmission("<mechanicalReduction>50</mechanicalReduction>"),
        "<loop_joint/>",
    )
    note = next(note for note in load(text).notes if "are not used" in note)
    for part in ("link/ballast (base)", "box@taper (base)", "limit@snap (elbow)", "joint/gearbox (elbow)"):
        assert part in note
    assert all(part in note for part in ("joint/origin@xyz (elbow)", "actuator/mechanicalReduction", "loop_joint"))


@pytest.mark.parametrize(
    ("function", "fault", "message"),
    [
        ("placement", lambda read: lambda xyz, rpy=(0, 0, 0): read(xyz), 'places "fore" elsewhere'),
        ("number", lambda read: lambda *given: read(*given) * (1 + (given[1] == "value")), "another mass"),
        ("number", lambda read: lambda *given: read(*given) * (1 + (given[1] == "upper")), "the range -2.5 to 2.5"),
    ],
)
def test_a_fault_in_our_reader_is_caught_by_stock_pinocchio(load, monkeypatch, capfd, function, fault, message):
    monkeypatch.setattr(urdf_parser, function, fault(getattr(urdf_parser, function)))
    with pytest.raises(pm.InputError, match=f"stock Pinocchio reads robot.urdf differently: .*{message}"):
        load(urdf(link("base"), arm(rpy="0.123 0 0")))
    assert "does not confirm" in notes(load(urdf(link("base"), arm(rpy="0.321 0 0", limit=""))))
    assert capfd.readouterr().err == ""


def test_soft_limits_narrow_the_range_unless_the_user_says_otherwise(load):
    text, folded = urdf(link("base"), arm(inside=SOFT)), pm.Reach([0.3, 0, 0.9])
    with pytest.raises(pm.NoSolutionError, match=r'out of reach.*"elbow" is at its soft limit of -?1,'):
        pm.plan(load(text), folded)
    for options in ({"soft_limits": False}, {"joints": {"elbow": pm.JointSettings(lower=-2, upper=2)}}):
        assert abs(pm.plan(load(text, **options), folded).q[-1, 2]) == pytest.approx(math.pi / 2)
    assert "leave it no room" in notes(load(text.replace('"-1"', '"0"').replace('upper_limit="1"', 'upper_limit="0"')))


def test_a_start_or_a_goal_between_a_soft_and_a_hard_limit_is_planned_from_and_to(load, tmp_path):
    robot = load(urdf(link("base"), arm(inside=SOFT)), start={"elbow": -1.2})
    plan = pm.plan(robot, pm.Configuration(BENT), fastest=True)
    assert plan.q[[0, -1], 2] == pytest.approx([-1.2, 1.5])
    assert 'at the start, "elbow" is 0.2 rad past its soft limit' in notes(plan)
    assert 'At the goal, "elbow" is at 1.5, past its soft' in notes(plan)
    plan.save(tmp_path / "out")
    assert pm.load_plan(tmp_path / "out").robot.model.upperPositionLimit[2] == 1


def test_a_value_that_is_outside_a_limit_by_rounding_is_moved_onto_it(load):
    text = urdf(link("base"), arm(limit='lower="-1.5707963" upper="1.5707963" effort="80" velocity="3"'))
    plan = pm.plan(load(text, start={"elbow": -1.571}), pm.Configuration({**BENT, "elbow": 1.571}))
    assert plan.q[[0, -1], 2] == pytest.approx([-1.5707963, 1.5707963], abs=1e-7)
    assert notes(plan).count("is moved onto") == 2
    assert "is moved onto" in notes(load(text, joints={"elbow": pm.JointSettings(locked=1.571)}))
    with pytest.raises(pm.InputError, match=r"cannot be at 1\.6"):
        load(text, start={"elbow": 1.6})


@pytest.mark.parametrize(
    "options",
    [
        {"fastest": True},
        {"duration": 4.5, "degree": 3, "intervals": 20},
        {"duration": 2.5},
        {"duration": 2.5, "cost": "energy"},
        {"duration": 2.5, "cost": "paper", "intervals": 30},
    ],
)
def test_acceleration_limits_hold_under_every_cost(load, options):
    robot = load(versioned(urdf(link("base"), arm(limit=LIMIT + ' acceleration="4" deceleration="1"'))))
    plan = pm.plan(robot, pm.Configuration(BENT), **options)
    assert np.abs(plan.sample(np.linspace(0, plan.duration, 2000)).a[:, 2]).max() <= 1 + 1e-5
    assert plan.duration == pytest.approx(options.get("duration", 2 * math.sqrt(1.5)), rel=2e-3)


def test_the_forward_formulation_keeps_them_too(load):
    robot = load(FIXED_ARM, joints=dict.fromkeys(("pan", "lift", "elbow"), pm.JointSettings(acceleration=1)))
    plan = pm.plan(robot, pm.Reach([0.3, 0.1, 1.0]), fastest=True, intervals=30, formulation="forward")
    assert np.abs(np.diff(plan.v, axis=0) / np.diff(plan.t)[:, None]).max() == pytest.approx(1, abs=1e-5)


def test_ros2_control_limits_hold_where_they_are_the_tighter(load):
    limits = commands("position", -1, 3), commands("velocity", -0.5, 0.7), commands("effort", -900, 900)
    model = load(urdf(link("base"), arm(), *limits)).model
    found = model.lowerPositionLimit[0], model.upperPositionLimit[0], model.velocityLimit[0], model.effortLimit[0]
    assert found == (-1, 2.5, 0.5, 80)


@pytest.mark.parametrize(
    ("in_joint", "in_position", "lower", "velocity", "unused"),
    [
        (None, "false", -2.5, 0.5, "pan/position"),
        ("false", None, -2.5, 3, "pan/position, pan/velocity"),
        ("False", "true", -2.5, 3, "pan/position, pan/velocity"),
        ("true", "true", -1, 0.5, None),
    ],
)
def test_ros2_control_limits_can_be_switched_off(load, in_joint, in_position, lower, velocity, unused):
    outer, inner = (f'<limits enable="{value}"/>' if value else "" for value in (in_joint, in_position))
    interfaces = (
        f'<command_interface name="position">{inner}<param name="min">-1</param></command_interface>'
        '<command_interface name="velocity"><param name="max">0.5</param></command_interface>'
    )
    control = f'<ros2_control name="hw" type="system"><joint name="pan">{outer}{interfaces}</joint></ros2_control>'
    robot = load(urdf(link("base"), arm(), control))
    assert (robot.model.lowerPositionLimit[0], robot.model.velocityLimit[0]) == (lower, velocity)
    assert re.findall(r"are not used: (.*?)\.", notes(robot)) == ([unused] if unused else [])


def test_an_srdf_that_enables_and_disables_a_pair_disables_it_as_moveit_does(load, tmp_path):
    (tmp_path / "arm.srdf").write_text(
        '<robot name="a"><disable_collisions link1="base" link2="fore"/><enable_collisions link1="fore" link2="base"/>'
        '<enable_collisions link1="base" link2="upper"/></robot>'
    )
    block = shape('<box size="0.1 0.1 0.1"/>', "0 0 0.1")
    robot = load(FIXED_ARM.replace("</inertial>", "</inertial>" + block), srdf=tmp_path / "arm.srdf")
    shapes = robot.collision_model
    pairs = [{shapes.geometryObjects[i].name for i in (pair.first, pair.second)} for pair in shapes.collisionPairs]
    assert {"base_0", "upper_0"} in pairs and {"base_0", "fore_0"} not in pairs
    assert "enable_collisions is not used, and they are not checked: base and fore." in notes(robot)


@pytest.mark.parametrize(
    "rotor", [ROTOR, "<mechanicalReduction>100</mechanicalReduction><motorInertia>1e-4</motorInertia>"]
)
def test_a_rotor_behind_a_transmission_is_armature_until_a_motor_replaces_it(load, rotor):
    robot = load(urdf(link("base"), arm(), transmission(rotor)), motors={"pan": datasheet()})
    assert robot.model.armature[1:] == pytest.approx([1, 0])
    assert "not used" not in notes(robot)
    assert pm.validate(robot).passed
    plan, stock = pm.plan(robot, pm.Configuration(BENT), 1, intervals=40), pin.buildModelFromXML(FIXED_ARM)
    _, q, v, a, u = plan.sample(plan.t[1] / 2)
    assert u[1] == pytest.approx(pin.rnea(stock, stock.createData(), q, v, a)[1] + a[1], abs=0.01)
    replaced = robot.with_motors({"lift": datasheet()})
    assert (replaced.model.armature[1], "replace the rotor inertias" in notes(replaced)) == (pytest.approx(0.05), True)


def test_moveits_files_by_key_by_flag_and_in_a_saved_plan(tmp_path, monkeypatch):
    block = shape('<box size="0.1 0.1 0.1"/>', "0 0 0.1")
    (tmp_path / "arm.urdf").write_text(FIXED_ARM.replace("</inertial>", "</inertial>" + block))
    (tmp_path / "arm.srdf").write_text(
        '<robot name="a"><group name="arm"/><disable_collisions link1="base" link2="fore" reason="Never"/>'
        '<disable_collisions link1="base" link2="camera"/></robot>',
        encoding="utf-16",
    )
    (tmp_path / "limits.yaml").write_bytes(
        b"\xef\xbb\xbfdefault_velocity_scaling_factor: 0.1\r\njoint_limits:\r\n"
        b"  pan: {max_velocity: 5e-1, has_acceleration_limits: false, max_acceleration: 0}\r\n"
        b"  lift: {has_acceleration_limits: true, max_acceleration: 2, has_jerk_limits: true, max_jerk: 9}\r\n"
        b"  elbow: {has_position_limits: true, max_position: !degrees 90, min_position: !radians -2*pi,"
        b" max_velocity: 1}\r\n  wrist: {}\r\n"
    )
    study = 'format = 2\n[robot]\nurdf = "arm.urdf"\nsrdf = "arm.srdf"\njoint_limits = "limits.yaml"\n'
    (tmp_path / "study.toml").write_text(study + "[joints.elbow]\nvelocity = 2\n")
    robot = pm.load(tmp_path / "study.toml")
    assert (*robot.model.velocityLimit, robot.model.upperPositionLimit[2]) == (0.5, 3, 2, math.pi / 2)
    assert robot.model.lowerPositionLimit[2] == -2.5 and "lower of elbow, which is looser" in notes(robot)
    for part in ("other: fore and base", "lacks: camera", "used: group", "scaling_factor", "wrist"):
        assert part in notes(robot)
    pm.plan(robot, pm.Configuration(BENT)).save(tmp_path / "out")
    monkeypatch.chdir(tmp_path)
    assert main(["init", "arm.urdf", "--srdf", "arm.srdf", "--joint-limits", "limits.yaml", "--out", "a/s.toml"]) == 0
    assert "fore and base" in notes(pm.load("a/s.toml"))
    for name in ("limits.yaml", "arm.srdf"):
        (tmp_path / name).write_text("<link: [")
        with pytest.raises(pm.InputError, match=name):
            pm.load("study.toml")
    again = pm.plan(pm.load_plan("out").robot, pm.Configuration({**BENT, "lift": 2}), fastest=True)
    assert again.duration == pytest.approx(2, rel=0.01)


def test_joints_that_a_start_leaves_out_stay_at_zero_if_that_pose_is_free(load):
    block = shape('<box size="0.1 0.1 0.1"/>', "0 0 1.1")
    text = urdf(link("base", inside=block), arm()).replace(
        '"fore"><inertial>', f'"fore">{shape(BALL, "0 0 0.2")}<inertial>'
    )
    assert load(text).start.all()
    assert load(text, start={"lift": 1.0}).start.tolist() == [0, 1, 0]
    assert load(text, start={"pan": 1.0}).start[0] == 1


def test_xacro_with_substitutions_alone(load, monkeypatch):
    monkeypatch.setenv("TOOL_SIDE", "left")
    text = FIXED_ARM.replace('"pan"', '"$(arg prefix)pan"').replace('"lift"', '"$(env TOOL_SIDE)"')
    robot = load(text, xacro_args={"prefix": "left_", "spare": 1})
    assert robot.joint_names == ("left_pan", "left", "elbow")
    drawn = urdf(link("base", inside=shape('<mesh filename="$(arg dir)/a.stl"/>', tag="visual")), arm())
    assert "is read as plain URDF" in notes(load(drawn))
    assert "arguments are not used by robot.urdf: spare." in notes(robot)


def test_xacro_with_an_optional_include_any_arguments_and_a_package_for_a_simulator(load):
    text = urdf(
        '<xacro:include filename="absent.xacro" optional="true"/>',
        '<xacro:if value="$(arg heavy)">' + link("base", "$(arg kg)") + "</xacro:if>",
        arm(),
        '<gazebo><plugin name="p"><parameters>$(find my_sim)/controllers.yaml</parameters></plugin></gazebo>',
    )
    robot = load(text, xacro_args={"heavy": True, "kg": 1.5})
    assert robot.total_mass == 5.5
    assert "my_sim" in notes(robot) and "absent.xacro" in notes(robot)
    for needed in ('<xacro:include filename="$(find gone)/*.xacro"/>', "${xacro.load_yaml('$(find gone)/a.yaml')}"):
        with pytest.raises(pm.InputError, match='needs the package "gone"'):
            load(urdf('<xacro:arg name="a" default="1"/>', needed, link("base"), arm()))
