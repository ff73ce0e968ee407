"""The Panda and the UR5 at a table, and distances by stock Pinocchio and coal."""

from functools import cache

import coal
import numpy as np
import pinocchio as pin

import pin_motorized as pm

DOWN = [np.pi, 0, 0]
READY = {f"panda_joint{n}": angle for n, angle in enumerate((0, -0.785, 0, -2.356, 0, 1.571, 0.785), 1)}
UR5_JOINTS = [f"{name}_joint" for name in ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")]
TABLE = pm.Box([0.55, 0, 0.1], [0.4, 0.8, 0.2], name="table")
BOX = pm.Box([0.5, -0.2, 0.25], [0.04, 0.04, 0.1], name="box", mass=0.3)


@cache
def panda():
    return pm.load("example:panda", start=READY)


def ur5(*start):
    return pm.load("example:ur5", start=dict(zip(UR5_JOINTS, start, strict=True)))


def smooth(robot, goals, **options):
    plan = pm.plan(robot, goals, cost="smooth", **options)
    assert plan.solver != "none"
    return plan


def tool_poses(plan, times, frame=None):
    """The tool's 4×4 placement at each time."""
    model = plan.robot.model
    data, frame, poses = model.createData(), model.getFrameId(frame or plan.robot.end_effector), []
    for q in plan.sample(times).q:
        pin.framesForwardKinematics(model, data, q)
        poses.append(data.oMf[frame].homogeneous)
    return np.array(poses)


def distances(plan, times, box):
    """The least distance from the robot's links to an upright box at each time."""
    model, shapes = plan.robot.model, plan.robot.collision_model
    data, placed, least = model.createData(), pin.GeometryData(shapes), []
    solid = coal.Box(*box.size), pin.SE3(np.eye(3), np.array(box.center))
    for q in plan.sample(times).q:
        pin.updateGeometryPlacements(model, data, shapes, placed, q)
        links = [
            (each.geometry, at) for each, at in zip(shapes.geometryObjects, placed.oMg, strict=True) if each.parentJoint
        ]
        least.append(min(coal.distance(*link, *solid, coal.DistanceRequest(), coal.DistanceResult()) for link in links))
    return np.array(least)


def noted(plan, text):
    return any(text in note for note in plan.notes)
