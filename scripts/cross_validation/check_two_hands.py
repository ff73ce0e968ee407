"""Plan seeded tasks in which two hands carry a box from table to table, and judge each plan with stock Pinocchio.

    python scripts/cross_validation/check_two_hands.py [--runs N] [--first SEED] [ROBOT LEFT_TOOL RIGHT_TOOL]

The judge reads the robot's URDF itself, and takes from a plan only its joints' motion and torques. What an arm's
torques have beyond those of the empty robot is the wrench of its hand on the box. It looks at every millisecond.
"""

import argparse
import re
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pinocchio as pin

import pin_motorized as pm
from pin_motorized.robot.urdf.packages import example_file

TIAGO = "example:tiago_dual", "hand_left_grasping_frame", "hand_right_grasping_frame"
MOVING = 2e-5
"""The rad/s below which the direction of a joint's friction is not known."""


class Findings(NamedTuple):
    """The worst of a plan while it carries the box.

    Attributes:
        distance, angle: the metres and radians by which the hands leave their relative pose.
        force, moment: the N and N·m by which their wrenches miss the box's, about its centre.
        share, squeeze: the medians of the first hand's part of the upward force, and of the N between the hands.
        judged: the part of the instants at which the wrenches could be told.
        end: the box's last position.
    """

    distance: float
    angle: float
    force: float
    moment: float
    share: float
    squeeze: float
    judged: float
    end: np.ndarray


def stock_model(source: str) -> pin.Model:
    """The whole URDF on a root that slides and turns on the floor. A limit without an effort gets one, to be read."""
    path = example_file(source.removeprefix("example:")) if source.startswith("example:") else Path(source)
    text = re.sub(r"<limit (?![^>]*effort)", '<limit effort="1" ', path.read_text())
    root = pin.JointModelComposite()
    for joint in (pin.JointModelPX(), pin.JointModelPY(), pin.JointModelRZ()):
        root.addJoint(joint)
    return pin.buildModelFromXML(re.sub(r"(?s)<(collision|visual)\b.*?</\1>", "", text), root)


def judge(source: str, plan: pm.Plan, box: pm.Box) -> Findings:
    """Judge a plan whose first goal picks this upright box up in both hands, and whose last puts it down."""
    model, names = stock_model(source), plan.robot.joint_names
    data, hands = model.createData(), [model.getFrameId(tool) for tool in plan.robot.tools]
    base = [index for index, name in enumerate(("base_x", "base_y", "base_yaw")) if name in names]
    joints = [model.joints[model.getJointId(name)] for name in names[len(base) :]]
    rows, columns = ([*base, *(getattr(joint, key) for joint in joints)] for key in ("idx_q", "idx_v"))
    chains = [set(model.supports[model.frames[hand].parentJoint]) for hand in hands]
    arms = [
        [n for n, joint in enumerate(joints, len(base)) if joint.id in own - (chains[0] & chains[1])] for own in chains
    ]

    def state(q: np.ndarray, v: np.ndarray, a: np.ndarray) -> tuple[np.ndarray, ...]:
        full = pin.neutral(model), np.zeros(model.nv), np.zeros(model.nv)
        full[0][rows], full[1][columns], full[2][columns] = q, v, a
        pin.forwardKinematics(model, data, *full)
        pin.updateFramePlacements(model, data)
        return full

    state(*plan.sample(plan.arrival_times[0])[1:4])
    floor = plan.robot.tool_position(plan.sample(plan.arrival_times[0]).q) - data.oMf[hands[0]].translation
    grasp, in_hand = data.oMf[hands[0]].actInv(data.oMf[hands[1]]), data.oMf[hands[0]].actInv(_at(box.center - floor))
    solid, motion = pin.Inertia.FromBox(box.mass, *box.size), plan.sample(np.arange(*plan.arrival_times, 1e-3)[1:])
    drifts, loads = [], []
    for q, v, a, u in zip(*motion[1:], strict=True):
        full = state(q, v, a)
        tools = [data.oMf[hand].copy() for hand in hands]
        drift, pose = grasp.actInv(tools[0].actInv(tools[1])), tools[0] * in_hand
        drifts.append([np.linalg.norm(drift.translation), np.linalg.norm(pin.log3(drift.rotation))])
        if (np.abs(v) < MOVING)[arms[0] + arms[1]] @ model.friction[columns][arms[0] + arms[1]]:
            continue
        twist, change = (
            in_hand.actInv(get(model, data, hands[0])) for get in (pin.getFrameVelocity, pin.getFrameAcceleration)
        )
        needed = solid * (change - pose.actInv(model.gravity)) + twist.cross(solid * twist)
        extra = (
            u - (pin.rnea(model, data, *full) + model.damping * full[1] + model.friction * np.sign(full[1]))[columns]
        )
        wrenches = []
        for hand, arm, tool in zip(hands, arms, tools, strict=True):
            jacobian = pin.computeFrameJacobian(model, data, full[0], hand)[:, columns][:, arm]
            wrenches.append(pose.actInv(tool.act(pin.Force(np.linalg.lstsq(jacobian.T, extra[arm])[0]))))
        miss, forces = wrenches[0] + wrenches[1] - needed, [pose.rotation @ each.linear for each in wrenches]
        between = tools[1].translation - tools[0].translation
        squeeze = (forces[0] - forces[1]) @ between / (2 * np.linalg.norm(between))
        loads.append([*map(np.linalg.norm, (miss.linear, miss.angular)), forces[0][2] / sum(forces)[2], squeeze])
    worst, usual = np.max(loads, axis=0), np.median(loads, axis=0)
    return Findings(*np.max(drifts, axis=0), *worst[:2], *usual[2:], len(loads) / len(drifts), pose.translation + floor)


def _at(position: Sequence[float]) -> pin.SE3:
    return pin.SE3(np.eye(3), np.array(position))


def faults(found: Findings, box: pm.Box, target: Sequence[float]) -> list[str]:
    """What is wrong with a plan that was to put the box at this target."""
    weight = 9.81 * box.mass
    limits = {
        "the hands' distance": found.distance / 1e-3,
        "the hands' angle": found.angle / 0.01,
        "the sum of the forces": found.force / (0.005 * weight),
        "the sum of the moments": found.moment / (0.003 * weight),
        "the box's last place": np.linalg.norm(found.end - target) / 1e-4,
        "the instants that were not judged": (1 - found.judged) / 0.5,
    }
    return [f"{what} at {share:.3g} times its limit" for what, share in limits.items() if not share <= 1]


def seeded_task(seed: int, hands: Sequence[str]) -> pm.Task:
    """A box of 0.2 to 0.6 kg near the edge of a table ahead, for another table on the left, on the right or behind.

    With its hands pointing at each other, TIAGo is at the end of its reach and of its wrists' strength not far beyond.
    """
    generator = np.random.default_rng(seed)
    size, heights = generator.uniform([0.15, 0.2, 0.2], [0.25, 0.35, 0.3]), generator.uniform(0.6, 0.75, 2)
    bearing, (first, second) = generator.choice([-0.5, 0.5, 1.0]) * np.pi, generator.uniform(1.3, 2.2, 2)
    inset, turn = size[0] / 2 + generator.uniform(0.01, 0.04), pin.rpy.rpyToMatrix(0, 0, bearing)
    side, mass = generator.uniform(-0.3, 0.3), generator.uniform(0.2, 0.6)
    room = [
        pm.Box([first + 0.3, 0, heights[0] / 2], [0.6, 1.2, heights[0]], name="first table"),
        pm.Box(
            turn @ [second + 0.3, 0, heights[1] / 2], [0.6, 1.2, heights[1]], rpy=[0, 0, bearing], name="second table"
        ),
        pm.Box([first + inset, side, heights[0] + size[2] / 2], size, name="box", mass=mass),
    ]
    target = turn @ [second + inset, -side, heights[1] + size[2] / 2]
    goals = [pm.Pick("box", tool=hands, squeeze=10 * mass, max_tilt=0.2), pm.Place("box", target)]
    return pm.Task(goals, cost="smooth", obstacles=room)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("robot", nargs="*", default=TIAGO, help="its file, and its two tools")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    (source, *hands), wrong, results = arguments.robot, 0, []
    robot = pm.load(source, end_effector=hands)
    for seed in range(arguments.first, arguments.first + arguments.runs):
        task, started = seeded_task(seed, hands), time.process_time()
        try:
            plan = pm.plan(robot, task)
        except (pm.InputError, pm.NoSolutionError) as error:
            print(f"{seed}: refused after {time.process_time() - started:.0f} s: {error}", flush=True)
            continue
        seconds, found = time.process_time() - started, judge(source, plan, task.obstacles[-1])
        problems = faults(found, task.obstacles[-1], task.goals[1].target)
        wrong += bool(problems)
        results.append([seconds, *found[:4]])
        print(f"{seed}: {seconds:.0f} s by {plan.solver}, {found.judged:.0%} judged. {'; '.join(problems)}", flush=True)
    print(f"{len(results)} of {arguments.runs} verified, and {wrong} failed by the judge")
    if results:
        worst = "at worst {:.0f} s, {:.2g} m, {:.2g} rad, {:.2g} N and {:.2g} N·m".format(*np.max(results, axis=0))
        print(f"{np.median(results, axis=0)[0]:.0f} s of CPU in the median; {worst}")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
