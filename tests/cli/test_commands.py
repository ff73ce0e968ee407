import json
import re
import tomllib
from pathlib import Path

import pytest
from tiny import CART, FIXED_ARM

import pin_motorized as pm
from pin_motorized.cli.main import main
from pin_motorized.motor.base import Motor

PLAN = "plan reference --target 1.6 1.6 0.5"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in line else out + err

    return run


def test_plan_and_simulate(run):
    result = run(f"{PLAN} --duration 3.5 --intervals 70 --rate 50 --out out --json")
    assert (result["status"], result["duration"]) == ("verified", 3.5)
    assert {"objective", "paper_effort", "goal_error", "solve_seconds", "dynamics"} < set(result)
    assert {path.name for path in Path("out").iterdir()} == {
        "plan.json",
        "trajectory.csv",
        "report.html",
        "joint_trajectory.json",
    }
    assert run("simulate out --drive elbow --json")["goal_error"] < 1e-3
    assert "Closed-loop simulation" in Path("out/report.html").read_text()
    assert "comfortable" in run(f"{PLAN} --intervals 70")


def test_inspect_motor_and_export(run):
    result = run("inspect reference --json")
    assert (result["end_effector"], result["drive"], result["total_mass"]) == (
        "tool",
        "holonomic",
        pytest.approx(142.0333),
    )
    assert [joint["role"] for joint in result["joints"]] == ["base"] * 3 + ["arm"] * 6
    assert "max_force = 66" in run("inspect example:tiago")
    papers = run("motor reference --motor-model paper --out . --json")
    assert papers["motors"]["waist"]["peak_torque"] == pytest.approx(12.912, abs=1e-3)
    assert any("heat is understated" in note for note in papers["notes"])
    assert Path("motors.html").read_text().count("<svg role") == 6
    assert "cannot hold the armature" in run("export reference --out r.urdf")


def test_motor_shows_the_field_beside_the_model(run):
    waist = run("motor reference --field --out . --json")["motors"]["waist"]
    assert (waist["peak_torque"], waist["field"]["torque"]) == pytest.approx((11.31, 11.31), rel=0.01)
    assert waist["field"]["compared"]["resistance"]["model"] == waist["resistance"]
    assert Path("motors.html").read_text().count('<g id="sector') == 1
    assert re.search(r"resistance +0.8897 Ω +1.797 Ω +-50.5%", run("motor reference --field --motor-model paper"))


def test_validate_exits_with_1_on_a_failure(run, monkeypatch):
    assert all(check["passed"] for check in run("validate reference --json")["checks"])
    monkeypatch.setattr(Motor, "armature", property(lambda motor: 0.0))
    monkeypatch.setattr("pin_motorized.validation.checks._Run.along_a_plan", lambda *_: {})
    assert "FAILED" in run("validate reference", 1)


@pytest.mark.parametrize("flags", ["", "--motors fit"])
def test_init_writes_a_study_that_gives_the_same_robot(run, flags):
    Path("cart.urdf").write_text(CART.replace('"lift"', '"the &quot;lift&quot;.é"'))
    run(f"init cart.urdf --out studies/cart.toml {flags}")
    study = pm.load_study("studies/cart.toml")
    assert study.robot.model == pm.load("cart.urdf", motors="fit" if flags else None).model
    assert len(study.tasks) == 1
    assert "not overwritten" in run("init cart.urdf --out studies/cart.toml", 2)


def test_the_examples_in_the_template_are_valid(run):
    Path("cart.urdf").write_text(CART)
    run("init cart.urdf")
    text = Path("cart.toml").read_text()
    start = text.index("# [motors.")
    Path("full.toml").write_text(
        text[:start] + "\n".join(line.removeprefix("# ") for line in text[start:].splitlines())
    )
    study = pm.load_study("full.toml")
    assert (list(study.robot.motors), len(study.tasks[0].obstacles)) == (["pan"], 2)


def test_payload_and_carried_each_change_their_own_leg(run, interpreted):
    Path("arm.urdf").write_text(FIXED_ARM)
    goals = "[{target = [0.5, 0.1, 0.7], payload = 0.5}, {target = [0.4, -0.3, 0.7]}]"
    Path("s.toml").write_text(f'format = 2\n[robot]\nurdf = "arm.urdf"\n[[tasks]]\ncost = "smooth"\ngoals = {goals}')
    assert "only what is carried up to goal 1" in run("plan s.toml --payload 1")
    run("plan s.toml --payload 2 --carried 1 --out out")
    assert "2 kg to goal 1, 1 kg to goal 2" in Path("out/report.html").read_text()
    assert "Give one" in run(f"{PLAN} --payload 2 --carried 1", 2)


def test_design(run):
    result = run("design reference --target 1.6 1.6 0.5 --duration 2 --preset paper --intervals 40 --out d --json")
    assert result["motor_mass_after"] < result["motor_mass_before"]
    assert result["max_winding_temperature"] > 120
    assert tomllib.loads(Path("d/study.toml").read_text())["format"] == 2
    kept = Path("d/bom.csv").read_bytes()
    assert "d still holds an earlier design" in run("design reference --target 1 1 0.5 --catalogue no.csv --out d", 2)
    assert Path("d/bom.csv").read_bytes() == kept
    assert pm.load_plan("d/task-1").duration == 2
    assert "one of the inputs" in run("design d/study.toml --out d", 2)
    Path("study.toml").write_text("# mine")
    assert "not written by a design" in run("design d/study.toml --out .", 2)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("plan reference --target nan 0 1", 2, "finite number"),
        (f"{PLAN} --duration 0", 2, "greater than 0"),
        (f"{PLAN} --intervals 1000000", 2, "20,000"),
        (f"{PLAN} --duration 2 --fastest", 2, "exclude each other"),
        (f"{PLAN} --out /dev/null/x", 2, "not a writable folder"),
        ("plan reference --target -1e-3 0 5", 1, "out of reach"),
        ("plan reference --target 1 2", 2, "expected 3 arguments"),
        ("plan reference", 2, "there is no task"),
        ("inspect refrence", 2, 'Did you mean "reference"'),
        ("inspect example:tiagoo", 2, 'Did you mean "tiago"'),
        ("inspect .", 2, "not a file"),
        ("simulate .", 2, "holds no plan.json"),
        ("motor example:ur5", 2, "--motors fit"),
        ("design example:ur5 --target 0.3 0.3 0.4 --duration 2", 2, "no motor to design"),
    ],
)
def test_errors_are_one_clear_line(run, line, status, message):
    assert message in run(line, status).splitlines()[-1]
    assert message in run(f"{line} --json", status)["error"]
