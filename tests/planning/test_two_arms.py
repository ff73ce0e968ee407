"""Goals for two tools, idle arms, and one object in two hands."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pinocchio as pin
import pytest
from arms import noted, smooth
from hypothesis import given
from hypothesis import strategies as st
from obstacle_scenes import recheck
from tight_problems import baxter, public_problems
from tiny import ROOT, SHARED
from twins import LEFT, RIGHT, TOOLS, load_twins, seen_from, tools_over

import pin_motorized as pm
from pin_motorized.cli.main import main
from pin_motorized.dynamics.equations_of_motion import Dynamics
from pin_motorized.frontend.plan import contents
from pin_motorized.frontend.robot import system_of
from pin_motorized.planning.query import Query
from pin_motorized.planning.verification.trajectory_check import verify
from pin_motorized.report import animation
from pin_motorized.robot.structure.tools import FramePair
from pin_motorized.robot.tool_kinematics import tool_pose
from pin_motorized.scalar_math import evaluate, symbols

SCENES = SHARED.parent / "scenes"
TABLE = pm.Box([0.5, 0, 0.2], [0.2, 1.4, 0.4], name="table")
BOX = pm.Box([0.45, 0, 0.48], [0.12, 0.2, 0.16], name="box", mass=2.0)
BAR = pm.Box([0.55, 0.15, 0.48], [0.2, 0.03, 0.16], name="bar", mass=0.5)
THERE = [0.45, 0.15, 0.48]
INWARDS = pm.Grasp([0, 0.115, 0], [0, 0, -np.pi / 2]), pm.Grasp([0, -0.115, 0], [0, 0, np.pi / 2])


def both(grasps=INWARDS, **options):
    picks = zip(TOOLS, grasps, (options, {}), strict=True)
    return pm.Together([pm.Pick("box", tool=tool, grasps=[grasp], **own) for tool, grasp, own in picks])


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    return load_twins(tmp_path_factory.mktemp("twins"))


@pytest.fixture(scope="module")
def carried(twins):
    return smooth(twins, [pm.Pick("box", tool=TOOLS, squeeze=30), pm.Place("box", THERE)], obstacles=[TABLE, BOX])


def travel(plan, side):
    own = [name.startswith(side) for name in plan.robot.joint_names]
    return np.abs(np.diff(plan.resample(200).q[:, own], axis=0)).sum()


def test_two_goals_are_met_at_once(twins):
    plan = smooth(twins, pm.Together([pm.Pose([0.4, 0.5, 0.6], [0, 0, 0.5]), pm.Reach([0.5, -0.1, 0.6], tool=RIGHT)]))
    left, right = tools_over(plan, plan.duration)
    assert [*left, *right[:3]] == pytest.approx([0.4, 0.5, 0.6, 0.5, 0.5, -0.1, 0.6], abs=1e-5)


@pytest.mark.parametrize("cost", ["smooth", "effort"])
def test_an_idle_arm_stays_still(twins, cost):
    plan = pm.plan(twins, pm.Reach([0.3, -0.5, 0.4], tool=RIGHT), cost=cost)
    assert tools_over(plan, plan.duration)[1][:3] == pytest.approx([0.3, -0.5, 0.4], abs=1e-5)
    assert travel(plan, "left") < 1e-6 < 0.1 < travel(plan, "right")


def test_an_idle_arm_gives_way_where_it_must(twins):
    ahead = twins.with_start({"left_shoulder": 0.3, "left_elbow": -1.2})
    joints = {"waist": 0.0, "right_shoulder": -0.1, "right_elbow": 1.0, "right_wrist": 0.0}
    plan = smooth(ahead, pm.Configuration(joints))
    assert 0.05 < travel(plan, "left") < 1.5
    assert recheck(plan) == ""


def test_a_pose_may_be_relative_to_the_other_tool(twins):
    plan = smooth(twins, pm.Pose([0.15, 0.02, 0], [0, 0, np.pi], tool=RIGHT, relative_to=LEFT))
    place, turn = seen_from(*tools_over(plan, plan.duration))
    assert (place, np.exp(1j * turn)) == pytest.approx((0.15 + 0.02j, -1), abs=1e-5)


def test_lines_forces_payloads_and_speed_limits_are_each_tools_own(twins):
    left, right = (twins.tool_position(tool=tool) for tool in TOOLS)
    lines = [
        pm.Reach(np.add(left, [-0.2, 0.05, 0.1]), force=[0, 0, -50]),
        pm.Reach(np.add(right, [-0.1, 0.2, 0.1]), tool=RIGHT, payload=3.0),
    ]
    plan = smooth(twins, pm.Together(lines, straight=True, dwell=0.2), max_tool_speed={RIGHT: 0.1})
    times = np.linspace(0, plan.arrival_times[0], 500)
    for tool, start, line in zip(tools_over(plan, times), (left, right), lines, strict=True):
        along = (line.target - start) / np.linalg.norm(line.target - start)
        assert np.linalg.norm(np.cross(tool[:, :3] - start, along), axis=1).max() < 1e-3
    assert 0.08 < np.linalg.norm(np.diff(tool[:, :3], axis=0), axis=1).max() / times[1] <= 0.1
    weight, lift = 9.81 * twins.total_mass, twins.input_names.index("lift")
    assert plan.sample([0, plan.duration]).u[:, lift] == pytest.approx([weight + 50, weight + 3 * 9.81])


def test_a_line_of_an_arm_that_was_idle_begins_where_that_was_left(twins):
    right = twins.tool_position(tool=RIGHT)
    goals = [pm.Reach([0.3, 0.5, 0.5]), pm.Reach(np.add(right, [-0.1, 0, 0]), tool=RIGHT, straight=True)]
    plan = smooth(twins, goals)
    path = tools_over(plan, np.linspace(*plan.arrival_times, 200))[1]
    assert np.abs(path[:, 1:3] - right[1:]).max() < 1e-3
    assert noted(plan, f'begins where "{RIGHT}" was last asked to be')


@pytest.mark.slow
def test_upright_a_users_constraint_and_a_tool_path_may_be_for_the_second_tool():
    robot, points = baxter(), [[0, 0, 0.25], [0.05, 0, 0.25], [0.05, 0.05, 0.25]]
    left, right = robot.tools
    start = {
        f"{side}_{name}": at for side in ("left", "right") for name, at in (("s1", -0.55), ("e1", 0.75), ("w1", 1.37))
    }
    low = pm.Constraint(lambda stage: stage.tools[left].position[2], upper=0.45)
    path = pm.ToolPath(points, 0.05, tool=right, relative_to=left)
    plan = smooth(robot, path, start=start, constraints=[pm.Upright([0, 0, -1], 0.1, tool=right), low])
    model, poses = robot.model, []
    for q in plan.resample(100).q:
        pin.framesForwardKinematics(model, data := model.createData(), q)
        poses.append([data.oMf[model.getFrameId(tool)].homogeneous for tool in robot.tools])
    first, second = np.swapaxes(poses, 0, 1)
    assert second[:, 2, 2].max() < -np.cos(0.1) and first[:, 2, 3].max() < 0.45
    relative = np.linalg.solve(first, second)[:, :3, 3]
    assert np.linalg.norm(relative[:, None] - points, axis=2).min(axis=0).max() < 1.5e-3


def test_two_hands_keep_their_relative_pose_and_put_the_box_in_its_place(carried):
    left, right = tools_over(carried, np.arange(*carried.arrival_times, 1e-3))
    place, turn = seen_from(left, right)
    assert np.abs(place - place[0]).max() < 1e-3 and np.abs(turn - turn[0]).max() < 0.01
    assert (left + right)[[0, -1], :2] / 2 == pytest.approx(np.array([BOX.center, THERE])[:, :2], abs=1e-5)
    assert left[:, 2].max() > left[0, 2] + 0.02
    assert noted(carried, f'"{LEFT}" bears 50% and "{RIGHT}" the rest, with a squeeze of 30 N')
    assert noted(carried, "a coefficient of friction of 0.33")


def test_verification_refuses_hands_that_part(carried):
    query, motion = contents(carried)
    held = [number for number, leg in enumerate(query.legs) if leg.grasps]
    z = motion.z.copy()
    z[motion.arrivals[held[1]] - 3, carried.robot.input_names.index("left_shoulder")] += 0.005
    assert not verify(query, motion).failures
    assert any("the grasp of the two hands" in text for text in verify(query, replace(motion, z=z)).failures)


@given(st.integers(0, 2**32 - 1))
def test_at_rest_each_hand_bears_its_share_as_the_support_of_a_beam(seed):
    """The hands are on two sides of a box, whose centre is a third of the way from the first."""
    generator, system = np.random.default_rng(seed), system_of(_BAXTER)
    z, given_share, squeeze = generator.normal(size=14), [None, generator.uniform()][seed % 2], generator.uniform(0, 50)
    tools = [pin.SE3(tool_pose(system, z, FramePair(tool))) for tool in (0, 1)]
    between = tools[1].translation - tools[0].translation
    span, centre = np.linalg.norm(between), tools[0].translation + between / 3
    box = pm.Box(centre, [2 * span] * 3, name="box", mass=3.0)
    grasps = [pm.Grasp(tool.translation - centre, tool.rotation) for tool in tools]
    picks = [pm.Pick("box", tool=name, grasps=[own]) for name, own in zip(_BAXTER.tools, grasps, strict=True)]
    goal = pm.Together([replace(picks[0], share=given_share, squeeze=squeeze), picks[1]])
    loaded = Query(system, pm.Task(goal, obstacles=[box])).final_system

    share, weight, wanted = given_share or 2 / 3, np.array([0, 0, 3 * 9.81]), system.dynamics.holding_forces(z)
    moment = np.cross(centre - (tools[0].translation + (1 - share) * between), weight)
    for frame, part, inwards in zip(system.tool_frames, (share, 1 - share), (between, -between), strict=True):
        jacobian = pin.computeFrameJacobian(system.model, system.model.createData(), z, frame, pin.LOCAL_WORLD_ALIGNED)
        wanted = wanted + np.r_[part * weight + squeeze * inwards / span, part * moment] @ jacobian
    np.testing.assert_allclose(loaded.dynamics.holding_forces(z), wanted, atol=1e-7)


_BAXTER = pm.load("example:baxter", end_effector=["left_gripper", "right_gripper"], base=pm.Base(drive="fixed"))


def test_the_solvers_shared_load_is_that_of_verification(carried, backend):
    system = next(leg.system for leg in contents(carried)[0].legs if leg.grasps).pushed(
        np.array([[1.0, 2, 3], [4, 5, 6]])
    )
    state, values = symbols(8, "z v a"), np.random.default_rng(0).normal(size=(3, 5, 8))
    forces = evaluate(state, Dynamics(system, backend).forces(*state), *values)
    np.testing.assert_allclose(forces, system.dynamics.forces(*values), atol=1e-8)


def test_the_squeeze_acts_where_a_hand_meets_the_box(twins):
    """The right tool is 3 cm off a corner, so the line between the tools' centres is not the one that counts."""
    grasps = INWARDS[0], pm.Grasp([0.09, -0.1, 0], [0, 0, np.pi / 2])
    loaded = Query(system_of(twins), pm.Task(both(grasps, squeeze=10), obstacles=[BOX])).final_system
    assert [load.grip_point for load in loaded.payloads] == [
        pytest.approx(at, abs=1e-5) for at in ([0.015, 0, 0], [0, 0.03, 0])
    ]


def test_it_is_simulated_drawn_and_differentiated(carried):
    result, heavier = pm.simulate(carried), pm.simulate(carried, carried=3.0)
    assert 3 * result.tracking_error < heavier.tracking_error < 1e-3
    assert any("two hands leave their relative pose by up to" in note for note in result.notes)
    assert any("carries 3 kg where the plan and the controller count on 2 kg" in note for note in heavier.notes)
    commands = animation.commands(carried)
    assert {"/meshcat/tool_path", "/meshcat/tool_path_2"} <= {command["path"] for command in commands}
    clips = {each["path"]: each["clip"]["tracks"] for each in commands[-1]["animations"]}
    assert clips["/meshcat/obstacles/1"][0]["keys"][-1]["value"] == pytest.approx(THERE, abs=1e-4)
    slopes = carried.sensitivities(["payload.mass", f"{RIGHT}.payload.mass"])
    assert list(slopes.at.values()) == pytest.approx([2.0, 2.0])
    assert slopes["payload.mass"] == pytest.approx(slopes[f"{RIGHT}.payload.mass"]) and slopes["payload.mass"] > 0


def test_it_is_saved_and_each_controller_gets_its_own_joints(carried, tmp_path):
    carried.save(tmp_path)
    for again in (pm.load_plan(tmp_path), pickle.loads(pickle.dumps(carried))):
        assert (again.task, again.robot.tools, again.energy) == (carried.task, TOOLS, pytest.approx(carried.energy))
    stored = ROOT / "tests/samples/plan-3-two-arms.json"
    assert pm.load_plan(stored).energy == pytest.approx(json.loads(stored.read_text())["energy"], rel=1e-9)
    assert main(["trajectory", str(tmp_path)]) == 0
    files = {
        path.name.removesuffix("_trajectory.json"): json.loads(path.read_text())
        for path in tmp_path.glob("*_trajectory.json")
    }
    assert files["arm_2"] == carried.controller_trajectory(tool=RIGHT)
    assert files["arm_2"]["joint_names"] == ["right_shoulder", "right_elbow", "right_wrist"]
    assert files["torso"]["joint_names"] == ["lift", "waist"]
    assert files["gripper_1"]["joint_names"] == ["left_finger_a_joint", "left_finger_b_joint"]
    assert len(files["arm"]["joint_names"]) == 8


def test_an_object_is_handed_over(twins):
    goals = [pm.Pick("bar"), pm.Pick("bar", tool=RIGHT), pm.Place("bar", [0.55, -0.15, 0.48])]
    plan = smooth(twins, goals, obstacles=[TABLE, BAR])
    (picked, passed, placed), last = plan.arrival_times, {}
    for side, (first, end) in enumerate([(picked, passed), (passed, placed)]):
        tool = tools_over(plan, [first, end])[side]
        last = seen_from(tool[0], np.r_[BAR.center, 0] if not side else last)
        place = complex(*tool[1, :2]) + last[0] * np.exp(1j * tool[1, 3])
        last = np.array([place.real, place.imag, 0, tool[1, 3] + last[1]])
    assert last[:2] == pytest.approx([0.55, -0.15], abs=1e-4)
    closes, opens = (plan.gripper_trajectory(tool)["points"] for tool in (RIGHT, LEFT))
    assert closes[3]["positions"] == pytest.approx([0.015, 0.015], abs=1e-4)
    assert closes[3]["time_from_start"] == opens[4]["time_from_start"] and opens[5]["positions"] == [0.04, 0.04]
    loads = [[load.mass for load in leg.system.payloads] for leg in contents(plan)[0].legs]
    assert [own for n, own in enumerate(loads) if own not in loads[n - 1 : n]] == [[0, 0], [0.5, 0], [0, 0.5], [0, 0]]


APART = pm.Together([pm.Reach([0.4, 0.3, 0.6]), pm.Reach([0.4, -0.3, 0.6], tool=RIGHT)])


@pytest.mark.parametrize(
    ("goals", "message"),
    [
        (pm.Reach([0.5, 0, 0.5], tool="rigth_tool"), 'no tool named "rigth_tool". Did you mean "right_tool"'),
        (pm.Reach([0.1, 0, 0], relative_to=LEFT), "relative to itself"),
        (pm.Together([pm.Reach([0.5, 0, 0.5]), pm.Reach([0.5, 0.2, 0.5], tool=LEFT)]), 'both for "left_tool"'),
        ([both(), APART], '"left_tool" and "right_tool" would be 0.6 m apart, but they hold "box" at 0.23 m'),
        ([both(), pm.Reach([0.3, 0, 0], tool=RIGHT, relative_to=LEFT)], 'would be 0.3 m apart, but they hold "box"'),
        (both([INWARDS[0], pm.Grasp([0, -0.3, 0], [0, 0, 1.57])]), 'too far apart for "box".*"right_tool" 0.18 m'),
        ([both(), pm.Place("box", THERE, tool=LEFT)], 'it is in "left_tool" and "right_tool"'),
        ([both(), pm.Pick("box", tool=RIGHT)], 'while "box" is in "right_tool"'),
        ([pm.Pick("box", tool=RIGHT), pm.Place("box", THERE, tool=LEFT)], 'but it is in "right_tool"'),
        (pm.Pick("box", tool=RIGHT, squeeze=5), "share and squeeze are for two"),
    ],
)
def test_impossible_goals_are_refused_by_name(twins, goals, message):
    with pytest.raises(pm.InputError, match=message):
        pm.plan(twins, goals, obstacles=[BOX])


def test_targets_that_each_hand_reaches_but_not_both_at_once_are_named(twins):
    goal = pm.Together([pm.Reach([0.4, 0.3, 0.4]), pm.Reach([0.4, -0.3, 0.7], tool=RIGHT)])
    with pytest.raises(pm.NoSolutionError, match=r'"left_tool" and "right_tool" meet the goal at once, 0\.671 m apart'):
        pm.plan(twins, goal)


def test_together_takes_the_robots_options_from_any_of_its_goals():
    goal = pm.Together([pm.Reach([1, 0, 1], dwell=2), pm.Configuration({}, base=[1, 2, 3])], tolerance=0.01)
    assert (goal.dwell, goal.base, goal.goals) == (2, (1, 2, 3), (pm.Reach([1, 0, 1], tolerance=0.01),))
    with pytest.raises(pm.InputError, match="differ in their duration"):
        pm.Together([pm.Reach([1, 0, 1], duration=2)], duration=3)
    with pytest.raises(pm.InputError, match="a single goal"):
        pm.Together([goal])


@pytest.mark.slow
@pytest.mark.skipif(not SCENES.exists(), reason="the public scenes are not here")
def test_both_of_baxters_arms_reach_into_shelves():
    for problem in list(public_problems(SCENES, "baxter"))[::5]:
        plan = pm.plan(problem.robot, problem.task)
        assert (plan.solver != "none", recheck(plan, floor=False)) == (True, "")
