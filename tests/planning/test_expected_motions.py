"""Goals that are not refused falsely, and motions that go the way and take the time that one expects."""

import math

import numpy as np
import pinocchio as pin
import pytest
import wheeled
from arms import DOWN, READY, TABLE, noted, panda, smooth, tool_poses, ur5
from tiny import ROOT

import pin_motorized as pm
from pin_motorized.frontend.robot import system_of
from pin_motorized.planning.initial_guess.path_search import PathSearch
from pin_motorized.planning.query import Query

CASES = ROOT.parent / "shared" / "cases"
LIMITED = {name: pm.JointSettings(acceleration=15, jerk=7500) for name in READY}


def cart():
    return wheeled.load(wheeled.chassis(arm_mass=1.0), None, drive="holonomic", max_speed=0.5)


@pytest.mark.parametrize(
    ("start", "ends", "rpy"),
    [
        ((0, -1.57, 1.57, -1.57, -1.57, 6.0), ([0.5, 0.1, 0.3], [0.4, 0.4, 0.3]), [math.pi, 0, -1.288]),
        ((0, -1.57, 1.57, 0, 0.3, 0), ([0.45, 0.3, 0.4], [0.45, 0.1, 0.42]), [-1.55, 0, 0]),
    ],
    ids=["a wound wrist", "near the wrist's singularity"],
)
def test_the_pose_before_a_line_is_one_from_which_it_can_be_followed(start, ends, rpy):
    plan = smooth(ur5(*start), [pm.Pose(ends[0], rpy), pm.Pose(ends[1], rpy, straight=True)])
    offsets, line = tool_poses(plan, np.linspace(*plan.arrival_times, 100))[:, :3, 3] - ends[0], np.subtract(*ends)
    assert np.linalg.norm(np.cross(offsets, line), axis=1).max() < 1e-3 * np.linalg.norm(line)


def test_the_base_finds_the_one_side_of_a_table_from_which_the_target_is_in_reach():
    robot = pm.load("example:ur5", base=pm.Base(mass=80, size=[0.6, 0.6, 0.3]), start={"shoulder_lift_joint": -1.57})
    task = pm.Task([pm.Pose([4.55, 0, 0.75], DOWN)], obstacles=[pm.Box([3.5, 0, 0.3], [3, 4, 0.6])], cost="smooth")
    assert PathSearch(Query(system_of(robot), task)).find_path().paths[0][-1, 0] > 5.3


def test_the_search_keeps_the_tool_upright_on_its_way_round_a_wall():
    wall, upright = pm.Box([0.5, 0, 0.35], [0.5, 0.04, 0.7]), pm.Upright([0, 0, -1], 0.05)
    task = pm.Task(
        [pm.Pose([0.45, 0.3, 0.25], DOWN)], obstacles=[wall], constraints=[upright], start={"panda_joint1": -1}
    )
    system = system_of(panda())
    path = PathSearch(Query(system, task)).find_path()
    data = system.model.createData()
    for q in path.poses_at(0, np.linspace(0, 1, 300)):
        pin.framesForwardKinematics(system.model, data, q)
        assert data.oMf[system.tool_frames[0]].rotation[2, 2] < -math.cos(0.052)
    assert not path.direct


def test_the_search_draws_a_load_in_before_it_swings_over_the_narrow_side_of_the_base():
    footprint = [[x, y] for x in (-0.3, 0.3) for y in (-0.1, 0.1)]
    robot = wheeled.load(wheeled.chassis(), None, drive="holonomic", footprint=footprint).with_payload(20.0)
    task = pm.Task([pm.Configuration({"pan": 3.0, "slide": 0.6}, base=[0, 0, 0])], start={"slide": 0.6}, cost="smooth")
    poses = PathSearch(Query(system_of(robot), task)).find_path().poses_at(0, np.linspace(0, 1, 500))
    assert np.abs(20 / 60 * poses[:, 4] * np.sin(poses[:, 3])).max() < 0.1 - 0.02 + 0.005


def test_another_goal_is_asked_for_only_with_evidence():
    for goal in (pm.Reach([0.5, 0, 0.15]), pm.Pose([0.5, 0, 0.22], DOWN)):
        with pytest.raises(pm.InputError, match=r'"table" are in collision there.*Move the goal'):
            smooth(panda(), goal, obstacles=[TABLE])
    lid = pm.Box([0.55, 0, 0.33], [0.4, 0.8, 0.02])
    with pytest.raises(pm.NoSolutionError, match=r"^the search gave up.*give a longer time_limit than 1 s") as error:
        smooth(panda(), pm.Reach([0.6, 0, 0.26]), obstacles=[TABLE, lid], time_limit=1)
    assert "Move the goal" not in str(error.value)


def test_a_continuous_joint_and_the_heading_go_the_short_way_unless_asked(interpreted):
    goal = pm.Configuration({"pan": -3.1, "slide": 0}, base=[0, 0, 0])
    plan = smooth(cart(), goal, start={"pan": 3.1})
    assert np.ptp(plan.q[:, 3]) == pytest.approx(math.tau - 6.2, abs=1e-5)
    assert noted(plan, '"pan" goes the short way')
    turns = smooth(cart(), pm.Configuration({"pan": -3.1}, base=[0, 0, math.tau], whole_turns=True), start={"pan": 3.1})
    assert turns.q[-1, 2:4] == pytest.approx([math.tau, -3.1], abs=1e-5)
    twice = smooth(cart(), [wheeled.drive_to(0, yaw=3.0), wheeled.drive_to(0, yaw=-3.0)])
    assert twice.q[-1, 2] == pytest.approx(math.tau - 3.0, abs=1e-5)
    free = smooth(cart(), [pm.Reach([-0.5, -0.05, 0.3], base=[0, 0, 0]), goal], start={"pan": 2.5, "slide": 0.3})
    assert free.q[-1, 3] == pytest.approx(math.tau - 3.1, abs=1e-5)


@pytest.mark.parametrize("base", [(30, 0, 0), (3, 0, 0), (10, 10, 0), (0, 0, 3)])
def test_a_chosen_duration_is_about_one_and_a_half_times_the_shortest(base):
    comfortable, fastest = (smooth(cart(), wheeled.drive_to(*base), fastest=each).duration for each in (False, True))
    assert 1.35 < comfortable / fastest < 1.75


@pytest.mark.slow
def test_a_design_chooses_its_duration_as_a_plan_does(reference):
    task = pm.Task([pm.Reach([1.6, 1.6, 0.5])], cost="smooth")
    design = pm.codesign(reference, task)
    assert design.plans[0].duration == pytest.approx(pm.plan(reference, task).duration)
    assert any("No duration was given for task 1" in note for note in design.notes)


@pytest.mark.parametrize("angle", [1e-2, 1e-3, 1e-4])
def test_a_tiny_fastest_move_takes_the_time_of_its_jerk_limited_profile(angle):
    plan = smooth(
        pm.load("example:panda", start=READY, joints=LIMITED), pm.Configuration({"panda_joint1": angle}), fastest=True
    )
    ramp = 15 / 7500
    shortest = ramp + math.sqrt(ramp**2 + 4 * angle / 15) if angle > 30 * ramp**2 else (32 * angle / 7500) ** (1 / 3)
    assert shortest <= plan.duration < 1.05 * max(shortest, 0.01)
    assert np.ptp(plan.q[:, 1:], axis=0).max() < 1e-3


def test_a_tiny_fastest_move_of_the_tool_converges():
    robot = pm.load("example:panda", start=READY, joints=LIMITED)
    plan = smooth(robot, pm.Reach(robot.tool_position() + np.array([0, 0.001, 0])), fastest=True)
    assert plan.duration < 0.03


@pytest.mark.slow
@pytest.mark.skipif(not CASES.is_dir(), reason="the shared cases are absent")
@pytest.mark.parametrize(
    ("name", "shortest", "longest"),
    [
        ("motions/pick-from-table", 0, 5),
        ("motions/line-after-wound-wrist", 0, 10),
        ("motions/line-near-wrist-singularity", 0, 10),
        ("motions/start-inside-margin", 1, 5),
        ("motions/start-just-past-limit", 1, 5),
        ("motions/start-just-too-fast", 4, 15),
        ("motions/continuous-long-way", 0, 1),
        ("motions/default-duration", 88, 100),
        ("motions/fastest-nudge", 0.053, 0.055),
        ("tasks/tiago-shelf-to-table", 10, 50),
        ("tasks/tiago-shelf-to-table-guided", 20, 20),
    ],
)
def test_the_shared_cases(name, shortest, longest):
    study = pm.load_study(CASES / f"{name}.toml")
    assert shortest <= round(smooth(study.robot, study.tasks[0]).duration, 6) <= longest


@pytest.mark.slow
def test_tiago_finds_a_place_at_a_table_from_which_it_can_hold_a_heavy_load():
    tucked = dict(zip((f"arm_{n}_joint" for n in range(1, 8)), (0.2, -1.34, -0.2, 1.94, -1.57, 1.37, 0), strict=True))
    robot = pm.load("example:tiago", start={"torso_lift_joint": 0.15, **tucked}, payload=2.5)
    goal = pm.Align([1.4, 3.1, 0.87], axis=[1, 0, 0], direction=[0, 1, 0])
    plan = smooth(robot, goal, obstacles=[pm.Box([1.4, 3.3, 0.37], [1.2, 0.7, 0.74])])
    assert tool_poses(plan, [plan.duration])[0, :3, 3] == pytest.approx(goal.target, abs=1e-5)
