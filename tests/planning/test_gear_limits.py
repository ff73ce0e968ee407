"""The planner keeps each of a gear's limits, by stock Pinocchio and the maker's formulas."""

from dataclasses import replace

import numpy as np
import pinocchio as pin
import pytest
from tiny import FIXED_ARM, datasheet

import pin_motorized as pm

GOAL = pm.Configuration({"pan": 2.0, "lift": 0.1, "elbow": 0.2})
RATED = {"rated_torque": 1.0, "rated_speed": 100.0, "rated_life": 1000.0}


@pytest.fixture
def geared(load, interpreted):
    def geared(**gear):
        motor = replace(datasheet(), gear=pm.Gear(mass=0.1, **gear))
        return load(FIXED_ARM, motors={"pan": motor}, start={"lift": 0.1, "elbow": 0.2}, payload=20)

    return geared


def measured(plan):
    """Of the pan gear: peak torque, average torque, top speed, mean speed and life."""
    model = plan.robot.model.copy()
    model.armature[:] = 0
    _, q, v, a, _ = plan.resample(2000)
    data, speed = model.createData(), 50 * np.abs(v[:, 0])
    torque = np.abs([pin.rnea(model, data, *state)[0] for state in zip(q, v, a, strict=True)])
    average = np.cbrt(speed @ torque**3 / speed.sum())
    return {
        "peak_torque": torque.max(),
        "average_torque": average,
        "max_speed": speed.max(),
        "mean_speed": speed.mean(),
        "life": 1000 / average**3 * 100 / speed.mean(),
    }


def quickest(robot, **options):
    return pm.plan(robot, GOAL, cost="smooth", fastest=True, intervals=16, **options)


@pytest.mark.parametrize("limit", ["peak_torque", "average_torque", "max_speed", "mean_speed"])
def test_a_limit_slows_the_fastest_plan_down(geared, limit):
    allowed = 0.6 * measured(quickest(geared()))[limit]
    assert 0.9 * allowed < measured(quickest(geared(**{limit: allowed})))[limit] <= 1.003 * allowed


def test_so_does_a_life_and_the_plan_reports_the_joints_side(geared):
    hours = 5 * measured(quickest(geared(**RATED)))["life"]
    plan = quickest(geared(**RATED), life_hours=hours)
    true, use = measured(plan), plan.joints["pan"]
    assert 0.99 * hours <= true["life"] < 1.3 * hours
    assert (use.peak_torque, use.average_torque, use.life_hours, 50 * use.peak_speed) == pytest.approx(
        (true["peak_torque"], true["average_torque"], true["life"], true["max_speed"]), rel=0.02
    )


def test_friction_stays_at_a_light_load(geared):
    plain, rubbing = (pm.plan(geared(friction=each), GOAL, 6.0, cost="smooth") for each in (0.0, 3.0))
    assert 50 * abs(plain.sample(3.0).u[0]) < 0.05
    assert 50 * rubbing.sample(3.0).u[0] == pytest.approx(3.0, rel=0.03)
