import re
import runpy
import sys

import check_two_hands
import numpy as np
import pytest
import reproduce_paper
from obstacle_scenes import recheck
from tiny import ROOT, SHARED

import pin_motorized as pm
from pin_motorized.report import animation


@pytest.mark.slow
def test_the_quick_reproduction_runs_and_resumes(tmp_path, capsys):
    assert reproduce_paper.main(["--quick", "--out", str(tmp_path)]) == 0
    first = capsys.readouterr()
    assert first.out.count("| 1 of 1 |") == 2 * 7 + 2
    assert "-84." in first.out
    assert (tmp_path / "regimes.png").exists()
    reproduce_paper.main(["--quick", "--out", str(tmp_path)])
    second = capsys.readouterr()
    assert second.out == first.out
    assert "running" in first.err
    assert "running" not in second.err


@pytest.mark.slow
def test_the_recipe_for_pick_and_place_is_short_and_its_box_stays_where_it_was_put(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["pick_and_place.py", str(tmp_path)])
    path = ROOT / "scripts/recipes/pick_and_place.py"
    assert len(path.read_text().splitlines()) <= 25
    runpy.run_path(str(path))
    plan = pm.load_plan(tmp_path)
    clips = {each["path"]: each["clip"]["tracks"] for each in animation.commands(plan)[-1]["animations"]}
    keys = clips["/meshcat/obstacles/3"][0]["keys"]
    after = [key["value"] for key in keys if key["time"] > plan.arrival_times[1]]
    assert keys[0]["value"] == pytest.approx([1.55, -0.4, 0.74])
    assert len(after) > 30
    assert all(place == pytest.approx([0.2, 2.25, 0.68], abs=1e-5) for place in after)


@pytest.mark.slow
@pytest.mark.parametrize("robot", [check_two_hands.TIAGO, (str(SHARED / "rby1a.urdf"), "ee_left", "ee_right")])
def test_the_recipe_for_two_hands_passes_the_judge_at_every_millisecond(robot, tmp_path, monkeypatch):
    if robot != check_two_hands.TIAGO and not SHARED.exists():
        pytest.skip("the RB-Y1 is not here")
    monkeypatch.setattr(sys, "argv", ["two_hands.py", str(tmp_path), *robot])
    runpy.run_path(str(ROOT / "scripts/recipes/two_hands.py"))
    plan = pm.load_plan(tmp_path)
    box = plan.task.obstacles[-1]
    found = check_two_hands.judge(robot[0], plan, box)
    assert check_two_hands.faults(found, box, [0, 2.05, 0.85]) == []
    assert (found.share, found.squeeze) == pytest.approx((0.5, 10), abs=0.01)
    assert np.linalg.norm(np.ptp(plan.q[plan.t > plan.arrival_times[0], :2], axis=0)) > 1
    assert recheck(plan, obstacles=plan.task.obstacles[:2]) == ""


def test_the_recipe_for_an_optimisation_of_ones_own_is_short_and_its_motor_does_the_lift():
    path = ROOT / "scripts/recipes/own_optimisation.py"
    assert len(path.read_text().splitlines()) <= 60
    assert not re.search(r"pin_motorized\.|\._", path.read_text())
    names = runpy.run_path(str(path))
    motor, use = names["designed"].motors["shoulder"], names["plan"].motors["shoulder"]
    assert motor.body.mass < 0.4 * names["robot"].motors["shoulder"].body.mass
    # The heat decides its size, and the planner's own thermal model finds it near its limit.
    assert 90 < use.temperature < use.temperature_limit
