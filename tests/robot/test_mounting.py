"""How a robot stands in its world: welds, stages, floors, and shapes on `world`."""

import numpy as np
import pytest
from tiny import CHASSIS, arm, joint, link, shape, urdf, wheel

import pin_motorized as pm

pytestmark = pytest.mark.usefixtures("interpreted")

LIMB = shape('<box size="0.04 0.04 0.26"/>', "0 0 0.17")
ARM = arm().replace('"fore"><inertial>', f'"fore">{LIMB}<inertial>')
POST = shape('<box size="0.1 0.1 0.7"/>', "0.5 0 0.35")


def welded(world="", base=CHASSIS, at="0 0 0", rpy="0 0 0"):
    return urdf(link("world", 0, world), base, joint("weld", "world", "base", "fixed", at, rpy=rpy), ARM)


def staged(travel, world=""):
    limit = f'lower="{-travel}" upper="{travel}" effort="300" velocity="1"'
    return urdf(
        link("world", 0, world),
        link("x", 0) + joint("gx", "world", "x", "prismatic", "0 0 0", "1 0 0", limit),
        link("y", 0) + joint("gy", "x", "y", "prismatic", "0 0 0", "0 1 0", limit),
        link("base", 30, shape('<box size="0.3 0.3 0.2"/>', "0 0 0.1"), inertia=(1, 1, 1)),
        joint("turn", "y", "base", at="0 0 0", axis="0 0 1", limit=limit),
        ARM,
    )


def test_what_is_welded_to_the_world_is_fixed_unless_it_has_wheels(load):
    assert load(welded()).drive == "fixed"
    assert load(welded(base=CHASSIS + wheel("left", "0 0.2 0") + wheel("right", "0 -0.2 0"))).drive == "differential"
    assert load(welded(), base=pm.Base(drive="holonomic")).drive == "holonomic"


def test_a_conveyor_beside_a_bolted_arm_is_not_its_wheels(load):
    rollers = wheel("a", "1 0 0", "world") + wheel("b", "1.5 0 0", "world")
    assert load(welded(base=CHASSIS + rollers)).drive == "fixed"
    assert load(welded().replace('"world"', '"World_Link"')).drive == "fixed"


def test_a_base_is_not_assumed_faster_than_its_wheels_or_its_slower_slide(load):
    wheels = wheel("left", "0 0.2 0") + wheel("right", "0 -0.2 0")
    slow = wheels.replace("</joint>", '<limit effort="5" velocity="2"/></joint>')
    assert load(urdf(CHASSIS, slow, ARM)).model.velocityLimit[0] == pytest.approx(0.2)
    text = staged(50).replace('0 1 0"/><limit lower="-50" upper="50" effort="300"', '0 1 0"/><limit effort="20"')
    assert load(text).model.effortLimit[0] == 20


def test_a_stage_keeps_its_limits_and_the_user_has_the_last_word(load, tmp_path):
    far = pm.Reach([3, 2, 0.5])
    with pytest.raises(pm.NoSolutionError, match="out of reach"):
        pm.plan(load(staged(0.5)), far)
    assert pm.plan(load(staged(0.5), base=pm.Base(virtual_joints=True)), far).q[-1, 0] > 2
    assert "these are not used: their position limits" in " ".join(load(staged(50)).notes)
    ordinary = load(staged(50), base=pm.Base(virtual_joints=False))
    pm.plan(ordinary, far).save(tmp_path / "out")
    assert pm.load_plan(tmp_path / "out").robot.joint_names[:3] == ("gx", "gy", "turn")


@pytest.mark.parametrize(("rpy", "target"), [("3.14159265 0 0", [0.3, 0.2, -0.8]), ("0 1.5707963 0", [0.8, 0.2, -0.3])])
def test_no_floor_is_guessed_through_an_arm_that_hangs_or_is_on_a_wall(load, tmp_path, rpy, target):
    base = link("base", 2, shape('<box size="0.1 0.1 0.2"/>', "0 0 0.1"))
    robot = load(welded(base=base, rpy=rpy))
    assert np.abs(robot.tool_position()).max() == pytest.approx(1.2) == np.abs(robot.tool_position()).sum()
    pm.plan(robot, pm.Reach(target)).save(tmp_path / "out")
    assert pm.plan(pm.load_plan(tmp_path / "out").robot, pm.Reach(target)).goal_error < 1e-6
    assert "floor is taken to be 2.000 m below" in " ".join(load(welded(base=base, at="0 0 2", rpy=rpy)).notes)


def test_shapes_on_the_world_are_obstacles_unless_they_are_the_ground(load):
    robot = load(welded(POST + shape('<box size="9 9 0.1"/>', "0 0 -0.05")), start={"pan": -1, "lift": 1.5})
    assert "is taken to be the ground" in " ".join(robot.notes)
    plan = pm.plan(robot, pm.Configuration({"pan": 1, "lift": 1.5, "elbow": 0}), 3, avoid_self=False)
    x, _, z = plan.robot.tool_position(plan.q[np.abs(plan.q[:, 0]).argmin()])
    assert z > 0.7 or x < 0.45


def test_the_world_stays_behind_when_the_base_drives_off(load):
    robot = load(staged(50, POST + shape('<box size="9 9 0.1"/>')))
    assert "drive on the others" in " ".join(robot.notes)
    plan = pm.plan(robot, pm.Configuration({"pan": 0, "lift": 0, "elbow": 0}, base=(1.2, 0, 0)))
    assert np.hypot(plan.q[:, 0] - 0.5, plan.q[:, 1]).min() > 0.2
