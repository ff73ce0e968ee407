"""A free path first: in tight places, when the optimiser fails, and against a time limit."""

import numpy as np
import pytest
import trimesh
from obstacle_scenes import make_scene, recheck
from tight_problems import public_problems, shelf_problems
from tiny import CART, SHARED, link, shape, tool_pose

import pin_motorized as pm
from pin_motorized.frontend.robot import system_of
from pin_motorized.planning import time_limit
from pin_motorized.planning.initial_guess.path_search import PathSearch
from pin_motorized.planning.search.refinement import Refinement
from pin_motorized.robot.collision.arrangement import Arrangement, CheckedPairs, arranged
from pin_motorized.robot.collision.pair_margins import with_clearance
from pin_motorized.robot.proximity.validity_checker import ValidityChecker

SCENES = SHARED.parent / "scenes"
BEHIND, WALL = pm.Reach([4.0, 0.0, 0.8]), [pm.Box([2.0, 0.0, 1.0], [0.1, 1.2, 2.0])]


@pytest.fixture
def no_optimiser(monkeypatch):
    monkeypatch.setattr(Refinement, "_solve", lambda *_: None)


def test_a_hand_finds_its_way_to_millimetres_from_a_shelf(interpreted):
    for problem in shelf_problems("tiago", 2):
        plan = pm.plan(problem.robot, problem.task)
        assert (plan.solver != "none", recheck(plan)) == (True, "")


@pytest.mark.skipif(not SCENES.exists(), reason="the public scenes are not here")
def test_public_scenes(interpreted):
    for problem in list(public_problems(SCENES, "panda"))[::19]:
        assert recheck(pm.plan(problem.robot, problem.task), floor=False) == ""


def test_one_task_always_gives_one_plan(reference):
    first, second = (pm.plan(reference, BEHIND, cost="smooth", obstacles=WALL) for _ in range(2))
    np.testing.assert_array_equal(first.q, second.q)
    assert recheck(first) == ""


def test_the_way_into_the_hollow_of_a_mesh(reference, tmp_path):
    sides = [((0, 0, z), (0.6, 0.5, 0.02)) for z in (-0.14, 0.14)] + [
        ((0, y, 0), (0.6, 0.02, 0.3)) for y in (-0.25, 0.25)
    ]
    sides.append(((0.3, 0, 0), (0.02, 0.5, 0.3)))
    boards = [trimesh.creation.box(size).apply_translation(at) for at, size in sides]
    trimesh.util.concatenate(boards).export(tmp_path / "cell.stl")
    centre = np.array([1.5, 0.6, 0.8])
    plan = pm.plan(reference, pm.Reach(centre), cost="smooth", obstacles=[pm.Mesh(centre, tmp_path / "cell.stl")])
    assert plan.solver != "none"
    object.__setattr__(plan, "task", pm.Task(BEHIND, obstacles=[pm.Box(centre + at, size) for at, size in sides]))
    assert recheck(plan) == ""


@pytest.mark.parametrize(
    ("seed", "options"),
    [(1, {"cost": "smooth", "start_velocity": {"base_x": 0.1, "elbow": -0.2}}), (5, {"duration": 30.0})],
)
def test_without_the_optimiser_the_path_itself_is_returned_with_a_note(reference, no_optimiser, seed, options):
    goal, obstacles = make_scene(reference, seed)
    plan = pm.plan(reference, goal, obstacles=obstacles, **options)
    assert (plan.solver, plan.inputs, recheck(plan)) == ("none", "continuous", "")
    assert "is not optimised" in " ".join(plan.notes)
    assert plan.duration == pytest.approx(options.get("duration", plan.duration))
    assert pm.simulate(plan).goal_error < 1e-3


def test_that_path_does_not_slip_and_its_cost_is_above_the_optimum(load, interpreted, monkeypatch):
    robot = load(CART.replace(link("fore"), link("fore", inside=shape('<sphere radius="0.2"/>'))))
    task = pm.Task(pm.Reach([4.0, 0.0, 0.8], dwell=1.0), 25.0, cost="smooth", obstacles=WALL)
    best = pm.plan(robot, task)
    monkeypatch.setattr(Refinement, "_solve", lambda *_: None)
    plan = pm.plan(robot, task)
    _, q, v, _, _ = plan.resample(200)
    assert np.abs(-np.sin(q[:, 2]) * v[:, 0] + np.cos(q[:, 2]) * v[:, 1] + 0.2 * v[:, 2]).max() < 1e-3
    np.testing.assert_allclose(tool_pose(robot, q[-200]).translation, [4.0, 0.0, 0.8], atol=1e-5)
    assert best.objective < plan.objective < 30 * best.objective


def test_a_time_limit_ends_the_optimiser_and_the_search(reference, monkeypatch):
    now, solve, test = [0.0], Refinement._solve, ValidityChecker.first_blocked
    monkeypatch.setattr(time_limit, "monotonic", lambda: now[0])

    def taking(seconds, function):
        def slow(*arguments, **options):
            now[0] += seconds
            return function(*arguments, **options)

        return slow

    monkeypatch.setattr(Refinement, "_solve", taking(6.0, solve))
    plan = pm.plan(reference, BEHIND, cost="smooth", obstacles=WALL, time_limit=5)
    assert (plan.solver, "the time limit ran out" in " ".join(plan.notes), recheck(plan)) == ("none", True, "")
    monkeypatch.setattr(ValidityChecker, "first_blocked", taking(0.01, test))
    ring, now[0] = (
        [pm.Box([x, y, 1.5], [0.1 if x else 3, 0.1 if y else 3, 3]) for x, y in np.r_[np.eye(2), -np.eye(2)] * 1.5],
        0,
    )
    with pytest.raises(pm.NoSolutionError, match=r"the way is blocked.*time_limit than 5 s"):
        pm.plan(reference, BEHIND, cost="smooth", obstacles=ring, time_limit=5)
    assert 5 <= now[0] < 5.2


def test_a_path_in_hand_is_not_lost_when_no_second_one_is_found(reference, no_optimiser, monkeypatch):
    route = PathSearch.find_path

    def only_one(self, varied=False):
        if varied:
            raise pm.NoSolutionError("the way is blocked")
        return route(self)

    monkeypatch.setattr(PathSearch, "find_path", only_one)
    assert pm.plan(reference, BEHIND, obstacles=WALL).solver == "none"


def test_a_larger_clearance_leaves_no_pair_with_less(tiago):
    scene, nowhere = system_of(tiago).scene, np.zeros((0, len(tiago.input_names)))
    small, large = (with_clearance(scene, clearance, nowhere).margins for clearance in (0.02, 0.1))
    assert set(small) == {0, 0.02} and (large >= small).all() and {0.05, 0.1} < set(large)


def test_the_quick_test_agrees_with_every_pair_on_its_true_shapes(tiago):
    system, generator = system_of(tiago), np.random.default_rng(3)
    obstacles = pm.Box([0.6, 0.0, 0.8], [0.3, 0.8, 0.03]), pm.Sphere([0.2, 0.5, 1.0], 0.1)
    scene = arranged(system.scene, Arrangement(obstacles), CheckedPairs())
    poses, truth = system.structure.random_poses(40, generator), []
    for pose in poses:
        scene.place(pose)
        truth.append(any(scene.within(pair, scene.margins[pair]) for pair in range(len(scene.pairs))))
    assert 8 < sum(truth) < 32
    assert len(scene.essential) < len(scene.pairs) / 2
    assert ValidityChecker(scene, poses[:0], 0.005, exact=True).blocked(poses).tolist() == truth
