"""A start that is a little outside a limit gets no worse, recovers soon, and has a note with the figure."""

from dataclasses import replace

import numpy as np
import pytest
import wheeled
from arms import DOWN, READY, TABLE, distances, noted, panda, smooth, tool_poses

import pin_motorized as pm

UP = pm.Reach([0.35, 0.0, 0.65])
TIMES = np.linspace(0, 1, 101)


def cart(**base):
    wheels = [*wheeled.pair(velocity=5, effort=10), *wheeled.corners(caster=True, scrub=0.0)]
    return wheeled.load(wheeled.chassis(arm_mass=1.0), wheels, layout="differential", **base)


def board(top):
    return pm.Box([0.45, 0.0, top - 0.02], [0.4, 0.4, 0.04], name="table")


@pytest.mark.parametrize("options", [{"cost": "smooth"}, {"cost": "smooth", "fastest": True}, {"cost": "effort"}])
def test_a_start_inside_a_margin(options):
    plan = pm.plan(panda(), UP, obstacles=[board(0.467)], **options)
    times = np.linspace(0, plan.duration, 100)
    gaps = distances(plan, times, board(0.467))
    assert gaps[0] == pytest.approx(0.01, abs=1e-3)
    assert gaps.min() > gaps[0] - 1e-4
    assert gaps[times >= plan.task.recovery_time].min() > 0.02
    assert plan.task.recovery_time <= 1
    assert noted(plan, 'is 0.01 m from "table", whose margin is 0.02 m')


def test_a_line_from_inside_a_margin_is_its_own_recovery_and_a_collision_is_refused():
    target = panda().tool_position() + np.array([0, 0, 0.1])
    assert noted(smooth(panda(), pm.Reach(target, straight=True), obstacles=[board(0.467)]), "margins by the goal")
    with pytest.raises(pm.InputError, match=r'at the start, "panda_.*" and "table" are in collision'):
        smooth(panda(), UP, obstacles=[board(0.48)])


def test_a_line_that_ends_inside_the_margin_is_no_recovery():
    with pytest.raises(pm.NoSolutionError, match='"table" are in collision'):
        smooth(
            panda(),
            pm.Pose(panda().tool_position() + np.array([0.05, 0, 0.004]), DOWN, straight=True, angle_tolerance=0.01),
            obstacles=[board(0.467)],
        )


def test_the_first_goals_force_acts_during_the_recovery():
    pushed, free = (
        smooth(panda(), replace(UP, force=force, duration=3), obstacles=[board(0.467)]) for force in ([0, 0, -30], None)
    )
    assert pushed.sample(0).u[3] - free.sample(0).u[3] == pytest.approx(30 * 0.472, rel=0.01)


def test_a_start_with_the_payload_on_a_table():
    over = smooth(panda(), pm.Pose([0.5, 0, 0.28], DOWN)).q[-1]
    held = pm.Payload(0.3, size=[0.04, 0.04, 0.1], offset=[0, 0, 0.03])
    plan = smooth(panda(), UP, obstacles=[TABLE], payload=held, start=dict(zip(READY, over, strict=True)))
    assert tool_poses(plan, TIMES)[:, 2, 3].min() > 0.28 - 0.002


@pytest.mark.parametrize("velocity", [0.0, 0.005])
def test_a_start_just_past_a_limit(velocity):
    start = {**READY, "panda_joint2": 0.0, "panda_joint4": -0.068}
    plan = smooth(panda(), UP, start=start, start_velocity={"panda_joint4": velocity})
    elbow = plan.sample(np.linspace(0, plan.duration, 500)).q[:, 3]
    assert elbow[0] == -0.068
    assert elbow.max() <= -0.068 + 0.2 * velocity + 1e-5
    assert plan.sample(np.linspace(1, plan.duration, 100)).q[:, 3].max() <= -0.0698 + 1e-5
    assert noted(plan, '"panda_joint4" is 0.0018 rad past its limit')


def test_a_joint_that_the_goal_does_not_need_comes_back_too(tmp_path):
    plan = smooth(
        panda().with_start({"panda_joint7": 2.91}), pm.Configuration({"panda_joint1": 0.5}), recovery_time=0.4
    )
    assert plan.sample(np.linspace(0.4, plan.duration, 50)).q[:, 6].max() <= 2.8973 + 1e-5
    plan.save(tmp_path)
    assert pm.load_plan(tmp_path).sample(0.2).u == pytest.approx(plan.sample(0.2).u)


def test_a_start_just_too_fast(interpreted):
    plan = smooth(cart(), wheeled.drive_to(2, 0.5), start_velocity={"base_x": 0.502})
    early, later = (
        np.abs(plan.sample_wheels(times).speed).max() for times in (TIMES, np.linspace(1, plan.duration, 300))
    )
    assert plan.v[0, 0] == 0.502
    assert early <= 5.02 * 1.001
    assert later <= 5 * (1 + 1e-5)
    assert noted(plan, "0.4 % too fast")


def test_a_start_that_slips_or_reverses_a_little(interpreted):
    plan = smooth(cart(max_reverse_speed=0), wheeled.drive_to(1), start_velocity={"base_x": -0.004, "base_y": 0.01})
    assert plan.v[0] == pytest.approx(0, abs=1e-12)
    assert noted(plan, "slips sideways at 0.01 m/s")
    assert noted(plan, "reverses 0.004 m/s too fast")


def test_a_start_just_outside_upright_or_the_tools_speed_limit():
    tilted = {**READY, "panda_joint6": 1.571 + 0.12}
    plan = smooth(panda(), pm.Pose([0.4, 0.3, 0.4], DOWN), start=tilted, constraints=[pm.Upright([0, 0, -1], 0.1)])
    early, later = (
        np.arccos(-tool_poses(plan, each)[:, 2, 2]).max() for each in (TIMES, np.linspace(1, plan.duration))
    )
    assert (early, noted(plan, "tilts by 0.12 rad")) == (pytest.approx(0.12, abs=1e-3), True)
    assert later < 0.1 + 1e-5
    speed = 0.2 * 1.02 / np.hypot(*panda().tool_position()[:2])
    plan = smooth(panda(), pm.Reach([0, 0.4, 0.5]), start_velocity={"panda_joint1": speed}, max_tool_speed=0.2)
    assert noted(plan, "the tool is 2 % too fast")


def test_a_start_inside_the_tipping_margin(interpreted):
    footprint = [[x, y] for x in (-0.2, 0.2) for y in (-0.2, 0.2)]
    robot = wheeled.load(wheeled.chassis(), None, drive="holonomic", footprint=footprint).with_payload(19.0)
    plan = smooth(robot, wheeled.drive_to(0.5), start={"slide": 0.6})
    assert noted(plan, "the tipping margin is 0.0068 m of 0.02")
    assert 19 / 59 * plan.sample(1.0).q[4] < 0.19


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"slide": 0.61}}, r"A start may be 0\.005 m past them"),
        ({"start_velocity": {"base_x": 0.55}}, "A start may be 5% too fast"),
        ({"start_velocity": {"base_y": 0.05}}, r"Up to 0\.02 m/s is forgiven"),
    ],
)
def test_more_than_is_forgiven_is_refused_with_how_much_is(options, message):
    with pytest.raises(pm.InputError, match=message):
        smooth(cart(), wheeled.drive_to(1), **options)
