"""Plans among point clouds and maps, long drives, and presolving. Stock Pinocchio checks them against boxes."""

import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from obstacle_scenes import recheck
from scanned_rooms import rooms, surface_points, write_ply
from tiny import GANTRY

import pin_motorized as pm
from pin_motorized.frontend.plan import contents
from pin_motorized.planning.query import Query
from pin_motorized.planning.search import cold_start
from pin_motorized.planning.verification.trajectory_check import verify
from pin_motorized.report import animation
from pin_motorized.report.plan_views import top_view
from pin_motorized.robot.proximity import near_pairs

SAMPLES = Path(__file__).parents[1] / "samples"
CRATE, BEYOND = pm.Box([1.2, 0, 0.4], [0.4, 0.6, 0.8], rpy=[0, 0, 0.4], margin=0), pm.Reach([3.2, 0, 0.7])


@pytest.mark.parametrize("cost", ["smooth", "effort"])
def test_a_study_with_a_scanned_crate_is_planned_saved_and_drawn(cost, tmp_path):
    floor = np.c_[np.random.default_rng(0).uniform(-1, 3, (500, 2)), np.zeros(500)]
    write_ply(tmp_path / "crate.ply", np.r_[surface_points([CRATE], 20_000, 0.01), floor, [[np.nan] * 3]])
    (tmp_path / "study.toml").write_text(
        'format = 2\n[robot]\nurdf = "reference"\n[[obstacles]]\nshape = "Points"\n'
        'file = "crate.ply"\nmin_height = 0.005\n'
        f'[[tasks]]\ncost = "{cost}"\ntarget = [3.2, 0, 0.7]\n'
    )
    study = pm.load_study(tmp_path / "study.toml")
    plan = pm.plan(study.robot, study.tasks[0])
    assert plan.solver != "none" and recheck(plan, obstacles=[CRATE]) == ""
    assert any("1 that are NaN or infinite; 500 below" in note for note in plan.notes)
    drawn = [each["object"]["object"]["type"] for each in animation.commands(plan) if "obstacles" in each["path"]]
    assert drawn == ["Points"] and np.nanmin(top_view(plan).traces[0]["x"]) == pytest.approx(0.91, abs=0.03)
    plan.save(tmp_path / "out")
    (tmp_path / "crate.ply").unlink()
    pm.write_report(loaded := pm.load_plan(tmp_path / "out"), tmp_path / "report.html")
    assert loaded.task == plan.task


def test_verification_finds_one_point_that_the_motion_passes_through(reference):
    query, motion = contents(plan := pm.plan(reference, BEYOND, cost="smooth"))
    far = np.random.default_rng(0).uniform(5, 9, (50_000, 3))
    for height, is_hit in ((0.0, True), (1.0, False)):
        point = query.legs[0].scene.body_placements(motion.sample([0.37 * plan.duration])[0])[0, -1, :3, 3]
        task = replace(plan.task, obstacles=[pm.Points(np.r_[far, [np.add(point, [0, 0, height])]], 1e-4, margin=0)])
        assert bool(verify(Query(query.origin, task), motion).contacts) == is_hit


def test_a_start_on_a_scanned_floor_says_how_to_leave_that_out(reference):
    floor = np.c_[np.random.default_rng(0).uniform(-1, 1, (5000, 2)), np.zeros(5000)]
    with pytest.raises(pm.InputError, match=r"at the start.*give its min_height"):
        pm.plan(reference, BEYOND, obstacles=[pm.Points(floor, 0.1)])


def test_a_saved_plan_with_an_array_and_a_map_opens_without_the_maps_file(tmp_path):
    shutil.copy(SAMPLES / "plan-3-scans.json", tmp_path / "plan.json")
    points, walls = pm.load_plan(tmp_path).task.obstacles
    assert points == pm.Points([[1.2, 0, 0.2], [np.nan, 0, 0]], 0.1) and (walls.height, walls.allow_unknown) == (
        1.5,
        False,
    )


def test_a_box_is_picked_from_a_scanned_table_and_put_back_on_it(tmp_path):
    (path := tmp_path / "gantry.urdf").write_text(GANTRY)
    table = pm.Box([0.3, 0, 0.1], [0.5, 0.8, 0.2])
    top = np.stack(np.meshgrid(np.linspace(0.06, 0.54, 121), np.linspace(-0.39, 0.39, 196), 0.19), axis=-1)
    things = [
        pm.Points(top.reshape(-1, 3), margin=0.005),
        pm.Box([0.3, 0, 0.24], [0.05, 0.05, 0.08], name="box", mass=0.2),
    ]
    robot, goals = pm.load(path, end_effector="tcp"), [pm.Pick("box"), pm.Place("box", [0.3, 0.25, 0.24])]
    plan = pm.plan(robot, goals, cost="smooth", obstacles=things)
    assert recheck(plan, floor=False, obstacles=[table]) == "" and not any("would fall" in note for note in plan.notes)
    assert pickle.loads(pickle.dumps(plan)).task == plan.task
    with pytest.raises(pm.InputError, match="holds 20,000 points of clouds, not 23,716"):
        pm.codesign(robot, plan.task, catalogue="standard")


def test_tiago_folds_its_arm_and_drives_through_three_doors(tiago, tmp_path):
    file, walls = rooms(tmp_path, 15)
    plan = pm.plan(tiago, pm.Reach([15, 0, 0.9]), cost="smooth", obstacles=[pm.Map(file)])
    way = np.linalg.norm(np.diff(plan.q[:, :2], axis=0), axis=1).sum()
    assert plan.solver != "none" and way < 21 and recheck(plan, obstacles=walls) == ""


def test_a_wall_is_driven_round_without_a_compiled_core_too(reference, monkeypatch):
    monkeypatch.setattr(near_pairs, "library", lambda: None)
    plan = pm.plan(reference, BEYOND, cost="smooth", obstacles=[pm.Box([1.5, 0, 1], [0.15, 5, 2])])
    assert np.abs(plan.q[:, 1]).max() > 2.5 and recheck(plan) == ""


def test_presolving_ends_where_the_full_problem_does(reference, monkeypatch):
    arm = dict(zip(reference.input_names[3:], reference.start[3:].tolist(), strict=False))
    task = pm.Task(pm.Configuration(arm, base=[3.2, 0, 0]), 8.0, cost="smooth", obstacles=[CRATE])
    presolved, seen = cold_start.presolved, []
    monkeypatch.setattr(cold_start, "presolved", lambda *given: seen.append(presolved(*given)) or seen[-1])
    quick = pm.plan(reference, task)
    monkeypatch.setattr(cold_start, "presolved", lambda *_: None)
    slow = pm.plan(reference, task)
    assert quick.objective == pytest.approx(slow.objective, rel=0.03) and recheck(quick) == ""
    assert seen[0].cost == pytest.approx(quick.objective, rel=0.02)
