"""Objects, payloads that rest on something, grasps, the tool's frame and the gripper."""

import json
import pickle
from dataclasses import replace

import check_picks
import numpy as np
import pinocchio as pin
import pytest
from arms import BOX, DOWN, READY, TABLE, distances, noted, panda, smooth, tool_poses
from hypothesis import given
from hypothesis import strategies as st
from pick_tasks import pick_task, turned
from stock_robots import Solid
from tiny import FIXED_ARM, GANTRY, ROOT

import pin_motorized as pm
from pin_motorized.cli.main import main
from pin_motorized.report import animation
from pin_motorized.robot import inertia
from pin_motorized.robot.mounted_inertias import payload_values, with_object

THERE = [0.5, 0.2, 0.25]
MOVE = [pm.Pick("box"), pm.Place("box", THERE)]
HELD = pm.Payload(0.3, size=[0.04, 0.04, 0.1], offset=[0, 0, 0.03])


@pytest.fixture(scope="module")
def moved():
    return smooth(panda(), MOVE, obstacles=[TABLE, BOX])


def seconds(point):
    return point["time_from_start"]["sec"] + 1e-9 * point["time_from_start"]["nanosec"]


def test_a_box_is_lifted_straight_up_and_set_straight_down_at_its_target(moved):
    times = np.linspace(*moved.arrival_times, 400)
    tools = tool_poses(moved, times)
    boxes = tools @ np.linalg.inv(tools[0]) @ turned(BOX.center).homogeneous
    assert boxes[-1] == pytest.approx(turned(THERE).homogeneous, abs=1e-5)
    low = boxes[boxes[:, 2, 3] < 0.27, :3, 3]
    assert low[:, 2].min() > 0.25 - 1e-3
    assert np.minimum(*(np.linalg.norm(low[:, :2] - end[:2], axis=1) for end in (BOX.center, THERE))).max() < 1e-3
    assert distances(moved, np.linspace(0, moved.duration, 150), TABLE).min() > 0.02


def test_its_weight_is_in_the_torques_only_while_it_is_carried(moved):
    picked, placed = moved.arrival_times
    model = moved.robot.model
    for time, mass in ((picked - 0.1, 0.0), ((picked + placed) / 2, 0.3), (moved.duration - 0.1, 0.0)):
        loaded, frame, (_, q, v, a, u) = (
            model.copy(),
            model.frames[model.getFrameId("panda_hand_tcp")],
            moved.sample(time),
        )
        in_hand = pin.SE3(tool_poses(moved, [picked])[0]).actInv(turned(BOX.center))
        loaded.inertias[frame.parentJoint] += (frame.placement * in_hand).act(pin.Inertia.FromBox(mass, *BOX.size))
        losses = model.damping * v + model.friction * np.sign(v)
        assert u == pytest.approx(pin.rnea(loaded, loaded.createData(), q, v, a) + losses, abs=1e-5)


def test_the_gripper_opens_closes_on_the_box_and_lets_go_while_the_arm_rests(moved, tmp_path):
    moved.save(tmp_path)
    assert main(["trajectory", str(tmp_path)]) == 0
    message = json.loads((tmp_path / "gripper_trajectory.json").read_text())
    times, fingers = np.array([(seconds(point), *point["positions"]) for point in message["points"]]).T
    assert message["joint_names"] == ["panda_finger_joint1"]
    assert fingers == pytest.approx([0, 0.04, 0.04, 0.02, 0.02, 0.04], abs=1e-4)
    assert times[[2, 4]] == pytest.approx(moved.arrival_times)
    assert np.abs(moved.sample(np.linspace(times[::2], times[1::2], 9).ravel()).v).max() < 1e-6
    points = moved.controller_trajectory(["panda_joint1", "panda_finger_joint1"])["points"]
    assert max(abs(point["velocities"][1]) for point in points) == pytest.approx(0.2, abs=0.005)
    assert points[round(100 * np.mean(moved.arrival_times))]["positions"][1] == pytest.approx(0.02, abs=1e-4)


def test_the_animation_moves_the_fingers_and_leaves_the_box_where_it_was_put(moved):
    clips = {each["path"]: each["clip"]["tracks"] for each in animation.commands(moved)[-1]["animations"]}
    keys = clips["/meshcat/obstacles/1"][0]["keys"]
    before, after = (
        np.array([key["value"] for key in keys if sign * (key["time"] - time) > 0])
        for sign, time in zip((-1, 1), moved.arrival_times, strict=True)
    )
    assert np.abs(before - BOX.center).max() < 1e-5
    assert len(after) > 5
    assert np.abs(after - THERE).max() < 1e-5
    fingers = [
        np.array([key["value"] for key in tracks[0]["keys"]]) for path, tracks in clips.items() if "/robot/7/" in path
    ]
    assert [np.linalg.norm(np.ptp(each, axis=0)) for each in fingers] == pytest.approx([0.04] * 2, abs=1e-5)


def test_a_saved_or_pickled_plan_keeps_its_grasp_and_its_numbers(moved, tmp_path):
    moved.save(tmp_path)
    for again in (pm.load_plan(tmp_path), pickle.loads(pickle.dumps(moved))):
        assert again.task == moved.task
        assert (again.energy, again.arrival_times) == (pytest.approx(moved.energy), moved.arrival_times)
        assert again.gripper_trajectory() == moved.gripper_trajectory()
    stored = ROOT / "tests/samples/plan-3-objects.json"
    assert pm.load_plan(stored).energy == pytest.approx(json.loads(stored.read_text())["energy"], rel=1e-9)


def test_a_gantry_that_cannot_turn_its_hand_stacks_two_boxes(load, interpreted):
    boxes = [replace(BOX, center=[0.3, y, 0.05], name=name) for y, name in ((0, "first"), (0.3, "second"))]
    goals = [pm.Pick("first"), pm.Place("first", [0.6, 0, 0.05]), pm.Pick("second"), pm.Place("second", [0.6, 0, 0.15])]
    plan = smooth(load(GANTRY), goals, obstacles=boxes)
    positions = tool_poses(plan, plan.arrival_times)[:, :3, 3]
    assert positions[1::2] - positions[::2] == pytest.approx(np.array([[0.3, 0, 0], [0.3, -0.3, 0.1]]), abs=1e-5)
    assert plan.gripper_trajectory()["points"][3]["positions"] == pytest.approx([0.025, 0.025], abs=1e-4)
    assert not noted(plan, "Warning")


def test_an_object_is_an_obstacle_before_it_is_picked_and_after_it_is_put_down():
    for goals in ([pm.Pose(BOX.center, DOWN), *MOVE], [*MOVE, pm.Pose(THERE, DOWN)]):
        with pytest.raises((pm.InputError, pm.NoSolutionError), match=r'and "box" are in collision'):
            smooth(panda(), goals, obstacles=[TABLE, BOX], time_limit=4)


def test_a_plain_payload_is_lifted_from_a_table_whose_margin_the_robot_keeps():
    goals = [pm.Pose([0.5, -0.2, 0.28], DOWN, payload=HELD), pm.Pose([0.5, -0.2, 0.4], DOWN, straight=True)]
    plan = smooth(panda(), goals, obstacles=[TABLE])
    assert plan.task.goals == tuple(goals)
    assert distances(plan, np.linspace(0, plan.duration, 100), TABLE).min() > 0.02
    with pytest.raises(pm.InputError, match=r'"payload" and "table" are in collision.*Move the goal'):
        smooth(panda(), [replace(goals[0], target=[0.5, -0.2, 0.275]), goals[1]], obstacles=[TABLE])


@pytest.mark.parametrize("top", [0.2, 0.0])
def test_a_plain_payload_leaves_a_table_or_the_floor_upwards_and_arrives_from_above(top):
    goals = [pm.Pose([0.5, y, top + 0.08], DOWN, payload=load) for y, load in ((-0.2, HELD), (0.2, 0.0))]
    plan = smooth(panda(), goals, obstacles=[TABLE] if top else [])
    positions = tool_poses(plan, np.linspace(*plan.arrival_times, 300))[:, :3, 3]
    assert positions[np.abs(positions[:, 1]) < 0.199, 2].min() > top + 0.08 + 0.019


def test_any_grasp_of_a_set_will_do_and_the_approach_is_along_the_tools_axis():
    from_below, from_above = pm.Grasp(), pm.Grasp([0, 0, 0.03], DOWN)
    goal = pm.Pose([0.5, 0, 0.26], [0, 0, 0.5], grasps=[from_below, from_above], approach=0.1, retreat=[0, 0.05, 0.05])
    plan = smooth(panda(), goal, obstacles=[TABLE])
    assert plan.task.goals[0].grasps == (from_above,)
    before, after = (tool_poses(plan, np.linspace(end, plan.arrival_times[0], 200)) for end in (0, plan.duration))
    assert before[-1] == pytest.approx(
        (turned(goal.target, 0.5) * pin.SE3(np.diag([1.0, -1, -1]), np.array([0, 0, 0.03]))).homogeneous, abs=1e-5
    )
    assert np.abs(before[before[:, 2, 3] < 0.385, :2, 3] - [0.5, 0]).max() < 1e-3
    assert after[0, :3, 3] == pytest.approx([0.5, 0.05, 0.34], abs=1e-5)
    assert np.abs(after[:, 1, 3] - (after[:, 2, 3] - 0.29)).max() < 1.5e-3


def test_the_grippers_opening_counts_in_collisions():
    post = pm.Box([0.5, 0.07, 0.25], [0.02, 0.02, 0.1], name="post", margin=0.005)
    goal = pm.Pose([0.5, 0, 0.28], DOWN)
    assert smooth(panda(), replace(goal, gripper=0.01), obstacles=[post]).gripper_trajectory()["points"]
    with pytest.raises(pm.InputError, match=r'finger" and "post" are in collision'):
        smooth(panda(), replace(goal, gripper=0.04), obstacles=[post])


@pytest.mark.parametrize(
    ("goals", "more", "warning"),
    [
        ([pm.Pick("box", gripper=0.04)], [], 'the hand is 0.015 m from "box" while it is taken to carry it'),
        ([pm.Pick("box", retreat=[0.1, 0, 0.01])], [], "may be as near as where one rests on the other: box and table"),
        (
            [pm.Pick("box", retreat=0)],
            [pm.Box([0.5, -0.2, 0.302], [0.01, 0.01, 0.004], name="coin", margin=0)],
            '"coin" lies on "box"',
        ),
    ],
)
def test_what_would_not_work_on_a_real_robot_gets_a_warning(goals, more, warning, load, interpreted):
    assert noted(smooth(load(GANTRY), goals, obstacles=[TABLE, BOX, *more]), warning)


def test_a_goals_duration_covers_its_approach_and_the_grippers_opening(load, interpreted):
    plan = smooth(load(GANTRY), [replace(goal, duration=4) for goal in MOVE], obstacles=[TABLE, BOX])
    closed = seconds(plan.gripper_trajectory()["points"][3])
    assert plan.arrival_times == pytest.approx([4, closed + 4])


def test_a_planner_sees_that_a_mesh_file_has_changed(tmp_path):
    def write(size):
        corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * size
        faces = "f 1 2 3\nf 1 4 2\nf 1 3 4\nf 2 4 3\n"
        (tmp_path / "scan.obj").write_text("".join(f"v {x} {y} {z}\n" for x, y, z in corners) + faces)

    planner, scan = pm.Planner(panda()), pm.Mesh([0.6, 0.3, 0.2], tmp_path / "scan.obj", name="scan")
    write(0.01)
    planner.plan(goal := pm.Pose([0.6, 0.3, 0.3], DOWN), cost="smooth", obstacles=[scan])
    write(0.105)
    with pytest.raises(pm.InputError, match='"scan" are in collision'):
        planner.plan(goal, cost="smooth", obstacles=[scan])


def test_ignore_collisions_takes_the_names_of_obstacles(tmp_path):
    study = tmp_path / "study.toml"
    text = 'format = 2\n[robot]\nurdf = "example:panda"\nignore_collisions = [["panda_leftfinger", "{0}"], '
    text += '["panda_rightfinger", "{0}"]]\n[[obstacles]]\nname = "table"\nshape = "box"\ncenter = [0.55, 0, 0.1]\n'
    text += "size = [0.4, 0.8, 0.2]\n"
    study.write_text(text.format("table"))
    touch = pm.Pose([0.5, 0, 0.205], DOWN)
    assert noted(smooth(pm.load(study, start=READY), touch, obstacles=[TABLE]), "As you asked, these are not checked")
    with pytest.raises(pm.InputError, match='"panda_rightfinger" and "table"'):
        smooth(panda(), touch, obstacles=[TABLE], ignore_collisions=[["table", "panda_leftfinger"]])
    study.write_text(text.format("tabel"))
    with pytest.raises(pm.InputError, match='Did you mean "table"'):
        pm.load(study)


def test_a_tool_offset_is_the_same_as_a_link_there(load, interpreted, tmp_path):
    offset, rpy, payload = (
        [0.05, 0.02, 0.1],
        [0.3, -0.4, 0.5],
        pm.Payload(1.0, size=[0.1, 0.05, 0.02], offset=[0, 0.03, 0]),
    )
    origin = f'<origin xyz="{" ".join(map(str, offset))}" rpy="{" ".join(map(str, rpy))}"/>'
    more = f'<link name="tcp"/><joint name="at" type="fixed"><parent link="tool"/><child link="tcp"/>{origin}</joint>'
    linked = load(FIXED_ARM.replace("</robot>", more + "</robot>"), end_effector="tcp", payload=payload)
    shifted = load(FIXED_ARM, end_effector="tool", payload=payload, tool_offset=offset, tool_rpy=rpy)
    plans = [smooth(robot, pm.Reach([0.4, 0.3, 0.8], force=[5, 0, 0]), duration=2) for robot in (linked, shifted)]
    assert plans[1].u == pytest.approx(plans[0].u, abs=1e-6)
    plans[1].save(tmp_path)
    assert tool_poses(pm.load_plan(tmp_path), [2], "tool_center") == pytest.approx(tool_poses(plans[0], [2]), abs=1e-6)
    assert shifted.collision_model.geometryObjects[0].placement.isApprox(
        linked.collision_model.geometryObjects[0].placement
    )
    assert pm.validate(shifted).passed


@given(st.integers(0, 10**6))
def test_an_object_and_a_payload_together_have_pinocchios_inertia(seed):
    generator = np.random.default_rng(seed)
    (centre, rpy, offset), sides = generator.normal(size=(3, 3)), generator.uniform(0.01, 0.3, 3)
    held, own = [
        (pm.Box(centre, sides, rpy=rpy, mass=2), pin.Inertia.FromBox(2, *sides)),
        (pm.Cylinder(centre, *sides[:2], rpy=rpy, mass=2), pin.Inertia.FromCylinder(2, *sides[:2])),
        (pm.Sphere(centre, sides[0], mass=2), pin.Inertia.FromSphere(2, sides[0])),
    ][seed % 3]
    moments = np.zeros((4, 4))
    moments[np.triu_indices(4)] = payload_values([with_object(pm.Payload(0.5, 0.05, offset=offset), held)])
    ours = inertia.to_pinocchio(moments + np.triu(moments, 1).T)
    both = pin.SE3(pin.rpy.rpyToMatrix(rpy), centre).act(own) + turned(offset).act(pin.Inertia.FromSphere(0.5, 0.05))
    assert ours.matrix() == pytest.approx(both.matrix(), abs=1e-9)


@pytest.mark.parametrize(
    ("goals", "box", "message"),
    [
        ([pm.Pick("bxo")], BOX, 'no object named "bxo"'),
        (MOVE, replace(BOX, mass=None), "cannot be picked up without a mass"),
        (MOVE[::-1], BOX, "not in the hand. Pick it up first"),
        ([MOVE[0]] * 2, BOX, "is in the hand. Put that down first"),
        (MOVE, replace(BOX, size=[0.1] * 3), "does not open wide enough"),
        (MOVE, replace(BOX, center=[0.5, 0, 0.21], size=[0.04, 0.04, 0.02]), 'finger" would hit "table".*margin'),
        ([MOVE[0], pm.Place("box", [0.5, 0.2, 0.2])], BOX, r'goal 2, "box" would be 0\.05 m inside "table"'),
        ([pm.Pose([0.5, 0, 0.4], DOWN, gripper=0.08)], BOX, "not the width between the fingers"),
        ([pm.Reach([0.5, 0, 0.4], approach=0.1)], BOX, "Give a vector in the world frame"),
        ([pm.Pick("box", approach=0)], BOX, "the gripper opens where an approach begins"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(goals, box, message):
    with pytest.raises((pm.InputError, pm.NoSolutionError), match=message):
        smooth(panda(), goals, obstacles=[TABLE, box])


def test_a_study_file_states_an_object_and_warns_if_it_would_fall(tmp_path):
    (tmp_path / "study.toml").write_text(
        'format = 2\nobstacles = [{ shape = "box", center = [0.55, 0, 0.1], size = [0.4, 0.8, 0.2] },\n'
        '{ name = "can", shape = "cylinder", center = [0.5, -0.2, 0.26], radius = 0.03, length = 0.12, mass = 0.4 }]\n'
        '[robot]\nurdf = "example:panda"\n[[tasks]]\ngoals = [{ place = "can", target = [0.5, 0.2, 0.4] }]\n'.replace(
            "[{ place",
            '[{ pick = "can", max_tilt = 0.05, grasps = [{ offset = [0, 0, 0.04], rpy = [3.1416, 0, 0] }] }, { place',
        )
    )
    plan = smooth(panda(), pm.load_study(tmp_path / "study.toml").tasks[0].carrying(1.5))
    assert noted(plan, 'Warning: nothing is under "can"')
    assert plan.task.obstacles[1].mass == 1.5
    assert plan.task.goals[0].grasps[0].gripper["panda_finger_joint1"] == pytest.approx(0.03, abs=2e-4)
    assert tool_poses(plan, np.linspace(*plan.arrival_times, 100))[:, 2, 2].max() < -np.cos(0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", ["panda", "mecanum", "tiago"])
def test_seeded_tasks_pass_a_judge_of_stock_pinocchio_and_coal(name, seed):
    assert check_picks.run(name, seed)[:2] == ("verified", "")


@pytest.mark.slow
def test_that_judge_can_fail():
    task = pick_task("panda", 0)
    plan = check_picks.plan_of(task)
    midway = tool_poses(plan, [np.mean(plan.arrival_times)])[0, :3, 3]
    in_the_way = Solid("post", task.furniture[1].shape, turned(midway))
    changes = [
        {"mass": 30.0},
        {"target": task.target + 0.01},
        {"furniture": [*task.furniture, in_the_way]},
        {"size": task.size / 2},
    ]
    found = [" ".join(check_picks.faults(replace(task, **change), plan)) for change in changes]
    assert [word in text for word, text in zip(("effort", "target", "post", "hold"), found, strict=True)] == [True] * 4


@pytest.mark.slow
def test_a_design_and_a_check_take_a_task_with_an_object_and_no_duration():
    task = pm.Task(MOVE, cost="smooth", obstacles=[TABLE, BOX])
    design = pm.codesign(panda(), task, catalogue="standard")
    assert design.plans[0].duration == pytest.approx(pm.plan(panda(), task).duration)
    assert pm.check(design.robot, task).joints
