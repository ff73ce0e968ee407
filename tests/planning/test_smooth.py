"""Smooth motions, and what a task can ask of them. Stock Pinocchio and closed forms are the judges."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pinocchio as pin
import pytest
from tiny import CART, FIXED_ARM, ROOT, datasheet, joint, link, tool_pose, urdf

import pin_motorized as pm
from pin_motorized.frontend.plan import contents
from pin_motorized.frontend.robot import system_of
from pin_motorized.planning.initial_guess.random_targets import reachable_goals
from pin_motorized.planning.initial_guess.timing.guess_trajectories import with_inputs
from pin_motorized.planning.initial_guess.warm_start import warm_started
from pin_motorized.planning.query import Query
from pin_motorized.planning.verification.trajectory_check import verify
from pin_motorized.robot.numeric_dynamics import zero_moment_points

GOAL = pm.Reach([1.6, 1.6, 0.5])
BENT = {"lift": 0.3, "elbow": 1.2}
SLIDE = 'lower="-1" upper="2" effort="800" velocity="9"'
SLIDER = urdf(link("base", 0.1), link("sled", 2), joint("rail", "base", "sled", "prismatic", axis="1 0 0", limit=SLIDE))


@pytest.fixture(scope="module")
def smooth(reference):
    return pm.plan(reference, GOAL, 3.5, cost="smooth")


def stock_forces(model, motion):
    data = model.createData()
    return np.array([pin.rnea(model, data, *state).copy() for state in zip(motion.q, motion.v, motion.a, strict=True)])


def tool_path(plan, motion):
    return np.array([tool_pose(plan.robot, q).translation for q in motion.q])


def test_inputs_are_the_inverse_dynamics_at_every_instant_and_nothing_jumps(reference, smooth):
    motion = smooth.resample(1000)
    forces, turn = stock_forces(reference.model, motion), np.exp(-1j * motion.q[:, 2])
    along = (forces[:, 0] + 1j * forces[:, 1]) * turn
    expected = np.c_[along.real, along.imag, forces[:, 2], forces[:, 3:] / 50]
    np.testing.assert_allclose(motion.u, expected, atol=1e-9)
    assert (smooth.inputs, smooth.intervals < 40, smooth.grid_error) == ("continuous", True, 0)
    assert np.abs(np.diff(motion.a, axis=0)).max() < 0.01 < np.abs(motion.a).max()
    assert np.abs(smooth.sample([0, 3.5 - 1e-9]).a).max() < 1e-6
    np.testing.assert_allclose(np.gradient(motion.q, 1e-3, axis=0), motion.v, atol=1e-5)
    assert smooth.paper_effort == pytest.approx(np.trapezoid((motion.u**2).sum(axis=1), motion.t), rel=1e-5)
    assert pm.simulate(smooth).tracking_error < 1e-4


def test_only_a_plan_with_held_inputs_points_to_the_smooth_cost(smooth, plan):
    assert plan.inputs == "held"
    assert [sum('"smooth"' in note for note in each.notes) for each in (plan, smooth)] == [1, 0]


@pytest.mark.parametrize("duration", [None, 60.0])
def test_the_arm_goes_nearly_straight_to_a_near_pose(reference, duration):
    for goal in reachable_goals(system_of(reference), 3, seed=4):
        arm = pm.plan(reference, goal, duration, cost="smooth").resample(20).q[:, 3:]
        assert np.abs(np.diff(arm, axis=0)).sum() < 1.1 * np.abs(arm[-1] - arm[0]).sum() + 0.2 < 5


def test_a_joint_that_can_turn_twice_takes_the_short_way(load, interpreted):
    robot = load(FIXED_ARM, start={**BENT, "pan": 3.0}, joints={"pan": pm.JointSettings(lower=-7, upper=7)})
    there = tool_pose(robot, [-3.0, 0.3, 1.2])
    plan = pm.plan(robot, pm.Pose(there.translation, there.rotation), cost="smooth")
    np.testing.assert_allclose(plan.q[-1], [math.tau - 3.0, 0.3, 1.2], atol=1e-4)


@pytest.mark.parametrize(
    ("limits", "seconds"),
    [({"jerk": 4.0}, (32 / 4) ** (1 / 3)), ({"jerk": 10.0, "acceleration": 2.0, "velocity": 0.8}, 1 / 0.8 + 0.4 + 0.2)],
)
def test_the_fastest_slide_takes_the_closed_form_time(load, interpreted, limits, seconds):
    robot = load(SLIDER, joints={"rail": pm.JointSettings(**limits)})
    plan = pm.plan(robot, pm.Reach([1.0, 0.0, 0.3]), cost="smooth", fastest=True)
    assert seconds <= plan.duration + 1e-4 < 1.01 * seconds
    assert np.abs(np.diff(plan.resample(1000).a, axis=0)).max() * 1000 < limits["jerk"] * (1 + 1e-4)
    held = pm.plan(robot, pm.Reach([1.0, 0.0, 0.3]), 3.0, intervals=20)
    assert any("jerk limits of rail are not kept" in note for note in held.notes)


def test_the_fastest_motion_uses_its_torque_and_never_more(load, interpreted):
    robot = load(FIXED_ARM, start=BENT, joints={name: pm.JointSettings(effort=8) for name in ("pan", "lift", "elbow")})
    plan = pm.plan(robot, pm.Reach([0.0, 0.55, 0.5]), cost="smooth", fastest=True)
    assert 0.97 < np.abs(stock_forces(robot.model, plan.resample(5000))).max() / 8 < 1 + 1e-4
    with pytest.raises(pm.NoSolutionError, match="too short"):
        pm.plan(robot, pm.Reach([0.0, 0.55, 0.5]), 0.8 * plan.duration, cost="smooth")


def test_a_differential_base_keeps_its_limits_and_the_tools_speed_and_does_not_slip(load, interpreted):
    base = pm.Base(max_acceleration=0.2, max_jerk=0.4, max_yaw_acceleration=0.3, max_yaw_jerk=0.5)
    plan = pm.plan(load(CART, base=base), pm.Reach([1.0, 2.0, 0.9]), cost="smooth", fastest=True, max_tool_speed=0.25)
    _, q, v, a, u = motion = plan.resample(200)
    jerk = np.diff(a, axis=0) * 200
    peaks = [np.hypot(*a.T[:2]).max() / 0.2, np.hypot(*jerk.T[:2]).max() / 0.4, np.abs(a[:, 2]).max() / 0.3]
    peaks += [
        np.abs(jerk[:, 2]).max() / 0.5,
        np.linalg.norm(np.diff(tool_path(plan, motion), axis=0), axis=1).max() * 800,
    ]
    assert max(peaks) < 1 + 1e-4
    assert min(peaks[-1], max(peaks[:-1])) > 0.98
    assert np.abs(-np.sin(q[:, 2]) * v[:, 0] + np.cos(q[:, 2]) * v[:, 1] + 0.2 * v[:, 2]).max() < 1e-3
    assert not u[:, 1].any()


@pytest.mark.parametrize("options", [{"cost": "smooth"}, {"intervals": 60}])
def test_durations_and_dwells(load, interpreted, options):
    goals = [
        pm.Reach([0.2, 0.3, 0.9], duration=1.5, dwell=0.5, payload=1.0),
        pm.Reach([0.4, 0.0, 0.9], stop=False),
        pm.Reach([0.3, -0.3, 0.7], dwell=2.0),
    ]
    plan = pm.plan(robot := load(FIXED_ARM, start=BENT), goals, 7.0, **options)
    assert (plan.duration, plan.arrival_times[0], plan.arrival_times[2]) == pytest.approx((7.0, 1.5, 5.0))
    assert np.abs(plan.sample(plan.arrival_times[1]).v).max() > 0.1
    for times in (np.linspace(1.5, 1.999, 20), np.linspace(5.0, 7.0, 20)):
        waiting = plan.sample(times)
        assert np.ptp(waiting.q, axis=0).max() < 1e-6
        np.testing.assert_allclose(waiting.u, stock_forces(robot.with_payload(1.0).model, waiting), atol=1e-4)
    assert pickle.loads(pickle.dumps(plan)).arrival_times == plan.arrival_times


def test_a_drawer_is_pulled_straight_against_its_force(reference, tmp_path):
    front, force = {"direction": [1, 0, 0]}, np.array([40.0, 0, 0])
    goals = [
        pm.Align([1.4, 0.3, 0.9], **front),
        pm.Align([1.1, 0.3, 0.9], **front, straight=True, force=force, duration=2),
    ]
    pm.plan(reference, goals, cost="smooth").save(tmp_path)
    plan = pm.load_plan(tmp_path)
    motion = plan.sample(plan.arrival_times[0] + np.arange(2000) / 1000)
    assert np.linalg.norm(tool_path(plan, motion)[:, 1:] - [0.3, 0.9], axis=1).max() < 1e-3
    assert min(tool_pose(reference, q).rotation[0, 2] for q in motion.q) > math.cos(0.01)
    model, tool = reference.model, reference.model.getFrameId("tool")
    arms = [pin.computeFrameJacobian(model, model.createData(), q, tool, pin.LOCAL_WORLD_ALIGNED)[:3] for q in motion.q]
    pushed = force @ np.array(arms)
    assert np.abs(pushed[:, 3:]).max() > 5
    np.testing.assert_allclose(50 * motion.u[:, 3:], (stock_forces(model, motion) - pushed)[:, 3:], atol=1e-8)
    assert pm.simulate(plan).tracking_error < 2e-4


@pytest.mark.parametrize("options", [{"cost": "smooth"}, {"intervals": 60}])
def test_a_straight_leg_stays_between_its_ends_however_much_time_it_has(load, interpreted, options):
    goals = [pm.Reach([0.45, 0, 0.8]), pm.Reach([0.45, 0.02, 0.8], straight=True, stop=False, duration=2)]
    plan = pm.plan(load(FIXED_ARM, start=BENT), [*goals, pm.Reach([0.1, 0.5, 0.8])], 5.0, **options)
    path = tool_path(plan, plan.sample(np.linspace(*plan.arrival_times[:2], 500)))
    assert np.abs(path - np.clip(path, *(goal.target for goal in goals))).max() < 1e-3
    assert np.diff(path[:, 1]).min() > -0.005 * 2 / 499


@pytest.mark.parametrize("rotors", ["armature", "gyroscopic"])
def test_a_force_on_the_tool_under_held_inputs_and_in_tipping(load, interpreted, rotors):
    base = pm.Base(footprint=[[0.3, 0.3], [-0.3, 0.3], [-0.3, -0.3], [0.3, -0.3]], drive="holonomic")
    robot = load(CART, start=BENT, base=base, motors={"lift": datasheet()}, rotor_model=rotors)
    plan = pm.plan(robot, pm.Configuration({"elbow": 1.1}, base=[0, 0, 0], force=[0, 20, 0]), 2.0, intervals=20)
    middle = plan.sample(plan.t[:-1] + 0.05)  # from rest to rest, the base's mean force is the tool's
    assert ((middle.u[:, 0] + 1j * middle.u[:, 1]) * np.exp(1j * middle.q[:, 2])).mean() == pytest.approx(-20j, abs=0.1)
    (leg,), z = plan._query.legs, plan._trajectory.z[:1]
    shift = np.diff(
        [
            zero_moment_points(system.dynamics.forces_and_wrenches(z, 0 * z, 0 * z)[1])[0]
            for system in (leg.carrier, leg.system)
        ],
        axis=0,
    )[0]
    assert shift == pytest.approx([0, 20 * robot.tool_position()[2] / (9.81 * robot.total_mass)], abs=1e-9)


def test_a_box_beside_the_tool_has_pinocchios_inertia_and_collides_as_a_box(load, interpreted):
    bare, box = load(FIXED_ARM, start=BENT), pm.Payload(2.0, size=[0.1, 0.4, 0.1], offset=[0.0, 0.1, 0.05])
    solid = pin.Inertia.FromBox(2.0, 0.1, 0.4, 0.1)
    solid.lever = np.array([0.0, 0.1, 0.35])
    robot = bare.with_payload(box)
    np.testing.assert_allclose(robot.model.inertias[3].matrix(), (bare.model.inertias[3] + solid).matrix(), atol=1e-12)
    assert pm.validate(robot).passed
    centre, goal = tool_pose(robot, robot.start).act(np.array([0, 0, 0.05])), pm.Configuration({"pan": 0.5})
    with pytest.raises(pm.InputError, match='"payload" and "post"'):
        pm.plan(robot, goal, obstacles=[pm.Sphere(centre + np.array([0, 0.3, 0]), 0.01, name="post")])
    assert pm.plan(robot, goal, cost="smooth", obstacles=[pm.Sphere(centre - np.array([0, 0.15, 0]), 0.01)])


def test_the_clearance_from_the_floor_is_kept_unless_the_start_forces_less(reference):
    def heights(**options):
        start = {**dict.fromkeys(reference.joint_names, 0.0), "shoulder": 1.95, "elbow": 0.1}
        goal = pm.Configuration({**start, "shoulder": 1.1, "elbow": 2.1})
        plan = pm.plan(reference, goal, 3.0, cost="smooth", start=start, **options)
        return tool_path(plan, plan.resample(500))[:, 2] - reference.payload.ball_radius, " ".join(plan.notes)

    assert heights(avoid_floor=False)[0].min() < 0.02 <= heights()[0].min() < 0.03
    assert "and floor" not in heights()[1]
    forced, notes = heights(clearance=0.1)
    assert 0.95 * forced[0] <= forced.min() <= forced[0] < 0.1
    assert "forces less" in notes and "and floor" in notes.replace(", floor", " and floor")


def test_a_replan_matches_a_cold_plan(reference):
    planner, moved = pm.Planner(reference), pm.Reach([1.63, 1.64, 0.5])
    planner.plan(GOAL, 3.5, cost="smooth")
    warm = planner.replan(moved, start_velocity={"base_x": 0.05})
    cold = pm.plan(reference, moved, 3.5, cost="smooth", start_velocity={"base_x": 0.05})
    assert (warm.objective, warm.v[0, 0]) == pytest.approx((cold.objective, 0.05), rel=1e-3)
    assert planner.replan(cost="effort").inputs == "held"


@pytest.mark.parametrize("seed", range(3))
def test_a_nudged_motion_is_smooth_and_meets_the_moved_start_and_goals(reference, seed):
    def task(shifts):
        first, second = pm.Reach([1.6, 1.6, 0.5] + shifts[0], dwell=0.5), pm.Reach([0.5, 2.0, 0.8] + shifts[1])
        return pm.Task([first, second], 8.0, cost="smooth", start={"base_x": shifts[2, 0]})

    old = contents(pm.plan(reference, task(np.zeros((3, 3)))))[1]
    query = Query(system_of(reference), moved := task(np.random.default_rng(seed).uniform(-0.03, 0.03, (3, 3))))
    guess = with_inputs(query, warm_started(query, old))
    assert verify(query, old).failures
    assert verify(query, guess).failures == []
    optimum = contents(pm.plan(reference, moved))[1]
    ends = [motion.z[motion.arrivals] for motion in (old, guess, optimum)]
    assert np.abs(ends[1] - ends[2]).max() < 0.6 * np.abs(ends[0] - ends[2]).max()
    assert warm_started(Query(system_of(reference), task(np.ones((3, 3)) * [0.5, 0.5, 0.0])), old) is old


def test_replans_that_follow_a_target_stay_as_good_as_a_cold_plan(reference):
    planner = pm.Planner(reference)
    planner.plan(GOAL, 4.0, cost="smooth")
    for step in range(1, 13):
        warm = planner.replan(goal := pm.Reach([1.6 - 0.03 * step, 1.6 + 0.03 * step, 0.5 + 0.02 * step]))
    assert warm.objective == pytest.approx(pm.plan(reference, goal, 4.0, cost="smooth").objective, rel=1e-3)


def test_a_replan_chooses_its_duration_again_where_the_last_does_not_suit(load, interpreted):
    planner, far = pm.Planner(robot := load(FIXED_ARM)), pm.Configuration({"pan": 1.2})
    comfortable, shortest = (pm.plan(robot, far, cost="smooth", fastest=fastest).duration for fastest in (False, True))
    assert planner.plan(pm.Configuration({"pan": 0.05}), cost="smooth").duration < comfortable
    assert [planner.replan(far).duration, planner.replan(fastest=True).duration] == pytest.approx(
        [comfortable, shortest]
    )
    assert planner.replan(fastest=False).duration == comfortable
    assert pm.plan(robot, pm.Task(far, cost="time"), cost="smooth").duration == shortest


def test_motors_are_designed_for_a_smooth_motion(load, interpreted, reference):
    robot = load(FIXED_ARM, start=BENT, motors={"lift": reference.motors["elbow"]}, payload=3.0, motor_model="paper")
    design = pm.codesign(robot, pm.Task(pm.Reach([0.2, 0.4, 0.6], dwell=1.0), 3.0, cost="smooth"))
    (plan,) = design.plans
    assert (plan.inputs, plan.task.cost) == ("continuous", "smooth")
    assert design.motor_mass_after < design.motor_mass_before / 2
    assert design.max_winding_temperature <= 120


def test_a_saved_smooth_plan_says_so_and_comes_back_whole(smooth, tmp_path):
    smooth.save(tmp_path)
    again = pm.load_plan(tmp_path)
    assert (json.loads((tmp_path / "plan.json").read_text())["inputs"], again.task) == ("continuous", smooth.task)
    np.testing.assert_array_equal(again.sample(1.234).u, smooth.sample(1.234).u)
    table = np.genfromtxt(tmp_path / "trajectory.csv", delimiter=",", names=True, deletechars="")
    np.testing.assert_allclose(table["u.elbow"], smooth.resample(100).u[:, 5], atol=1e-9)
    stored = pm.load_plan(ROOT / "tests/samples/plan-2-smooth.json")
    assert (stored.inputs, verify(stored._query, stored._trajectory).failures) == ("continuous", [])


@pytest.mark.parametrize(
    ("field", "where", "change", "message"),
    [
        ("a", (5, 0, 4), 0.01, "the smoothness"),
        ("a", (0, 0, 3), 1e-3, "the smoothness"),
        ("u", (5, 4), 0.01, "dynamics"),
    ],
)
def test_verification_catches_a_tampered_smooth_plan(smooth, field, where, change, message):
    values = getattr(smooth._trajectory, field).copy()
    values[where] += change
    assert message in " ".join(verify(smooth._query, replace(smooth._trajectory, **{field: values})).failures)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda r: pm.Reach([1, 0, 1], dwell=1, stop=False), "no stay or dwell"),
        (lambda r: pm.Reach([1, 0, 1], force=[1, 2]), "force"),
        (lambda r: pm.Payload(1, 0.1, size=[1, 1, 1]), "Remove one"),
        (lambda r: pm.plan(r, pm.Reach([1, 0, 1], dwell=3), 2), "add up to 3 s"),
        (lambda r: pm.plan(r, pm.Reach([1, 0, 1], duration=3), 4), "does not fit 4 s"),
        (lambda r: pm.plan(r, GOAL, 2, cost="smooth", fastest=True), "one or the other"),
        (lambda r: pm.plan(r, GOAL, cost="smooth", intervals=3), "at least 4 intervals"),
        (lambda r: pm.plan(r, pm.Configuration({"elbow": 1}, straight=True)), "where the tool is at goal 1"),
        (lambda r: pm.plan(r, pm.Reach([1, 0, 1], force=[0, 0, -9e3])), "start pose against the force"),
        (lambda r: pm.plan(r, pm.Reach([2, 0, 1], straight=True), start_velocity={"base_y": 0.1}), "across its"),
        (lambda r: pm.plan(r, GOAL, max_tool_speed=0.1, start_velocity={"base_y": 0.2}), "Lower its velocity"),
        (lambda r: pm.Planner(r).plan(GOAL, time_limit=1), "of the Planner itself"),
        (lambda r: pm.plan(r, GOAL, time_limit=0), "time_limit"),
        (lambda r: pm.plan(r, GOAL, cost="smooth", intervals=9, formulation="forward"), "takes held inputs"),
    ],
)
def test_what_cannot_be_asked_is_refused(reference, request_, message):
    with pytest.raises(pm.InputError, match=message):
        request_(reference)


def test_a_differential_drive_is_optimised_between_two_stops_side_by_side(load, interpreted):
    """Fatrop hangs on this one."""
    goals = [pm.Reach([0.5, 0.1, 0.7], payload=0.5), pm.Reach([0.4, -0.3, 0.7])]
    plan = pm.plan(load(CART), goals, cost="smooth", payload=1)
    assert plan.solver != "none" and plan.objective < 3
