"""Plan seeded pick-and-place tasks, and judge each plan with stock Pinocchio and coal.

    python scripts/cross_validation/check_picks.py [--runs 200] [--first 0] [--robots panda mecanum tiago]

A task is stated only by its furniture, its object and where that goes. The judge takes from the plan only its joints,
its gripper's message and its arrival times. It finds for itself how the object lies in the hand.
"""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Iterator

import coal
import numpy as np
import pinocchio as pin
from pick_tasks import PickTask, pick_task, turned
from stock_robots import KINDS, MARGIN, Solid, StockRobot, is_within, our_robot, stock_robot

import pin_motorized as pm

RATE = 100.0
"""The judge's samples a second."""
SLACK, LOAD_SLACK = 1e-4, 5e-3
"""In metres and radians; and as a share of an effort limit, which covers the fingers' mass."""
OVERLAP, CONTACT = 0.002, 0.001
"""Metres by which what may touch may overlap, and within which a hand counts as holding."""
LEAVING = 0.1
"""Metres from where it rests within which the object may be nearer to that board than the margin."""
SLIP = 2e-3


def plan_of(task: PickTask) -> pm.Plan:
    goals = [pm.Pick("box"), pm.Place("box", task.target)]
    return pm.plan(our_robot(task.name), goals, cost="smooth", obstacles=task.obstacles())


def _states(robot: StockRobot, plan: pm.Plan, times: np.ndarray) -> np.ndarray:
    """Positions, velocities and accelerations in the judge's coordinates, for each time."""
    names, states = ["base_x", "base_y", "base_yaw", *robot.kind.home], np.array(plan.sample(times)[1:4])
    columns = [
        states[:, :, plan.robot.joint_names.index(n)] if n in plan.robot.joint_names else 0 * states[:, :, 0]
        for n in names
    ]
    return np.transpose(columns, (2, 1, 0))


def _fingers(plan: pm.Plan, times: np.ndarray) -> np.ndarray:
    """The fingers' position at each time, on the cubics by which a controller joins the message's points."""
    from scipy.interpolate import CubicHermiteSpline

    points = plan.gripper_trajectory()["points"]
    knots = [point["time_from_start"]["sec"] + 1e-9 * point["time_from_start"]["nanosec"] for point in points]
    curve = CubicHermiteSpline(knots, *([point[key][0] for point in points] for key in ("positions", "velocities")))
    return curve(np.clip(times, knots[0], knots[-1]))


def faults(task: PickTask, plan: pm.Plan) -> Iterator[str]:
    """Yield whatever is wrong with the plan."""
    robot, (picked, placed) = stock_robot(task.name), plan.arrival_times
    times = np.unique(np.r_[np.linspace(0, plan.duration, round(RATE * plan.duration)), picked, placed])
    states, fingers = _states(robot, plan, times), _fingers(plan, times) if robot.kind.fingers else 0 * times
    stops = np.searchsorted(times, [picked, placed])
    in_hand = robot.place(states[stops[0], 0]).actInv(task.start)
    end = robot.place(states[stops[1], 0]) * in_hand
    z, v = states[:, 0], states[:, 1]
    slip = np.abs(v[:, 1] * np.cos(z[:, 2]) - v[:, 0] * np.sin(z[:, 2])) * (robot.kind.drive == "differential")
    excesses = {
        "the start": np.abs(z[0] - robot.home),
        "the target": np.abs(end.translation - task.target),
        "standing upright": np.abs(end.rotation[:, 2] - [0, 0, 1]),
        "rest at the object": np.abs(v[[*stops, -1]]),
        "the range": np.maximum(robot.lower - z, z - robot.upper),
        "the speed": np.abs(v[:, 3:]) / robot.limits("velocityLimit") - 1,
        "the slip": slip - SLIP,
    }
    yield from (f"{name} by {excess.max():.2g}" for name, excess in excesses.items() if excess.max() > SLACK)
    held = in_hand.act(pin.Inertia.FromBox(task.mass, *task.size))
    for t, state, opening in zip(times, states, fingers, strict=True):
        carries, tool = picked < t <= placed, robot.place(state[0], opening)
        pose = tool * in_hand if carries else task.start if t <= picked else end
        if t == placed and not robot.near(Solid("box", coal.Box(*task.size), pose), CONTACT, robot.is_hand):
            yield "the hand does not hold the box"
        if fault := _collision(task, robot, pose, [task.start, end]) or _overload(
            robot, state, held if carries else None
        ):
            yield f"{fault} at {t:.3f} s"
            return
    if robot.near(Solid("box", coal.Box(*task.size), end), MARGIN - SLACK):
        yield "the hand has not left the box"


def _collision(task: PickTask, robot: StockRobot, pose: pin.SE3, rests: list[pin.SE3]) -> str:
    """What is too close, with the robot as it is placed and the object at `pose`; empty if nothing is."""
    box, core = (Solid("box", coal.Box(*(task.size - less)), pose) for less in (0, 2 * OVERLAP))
    floor = Solid("floor", coal.Box(100, 100, 1), turned([0, 0, -0.5]))
    carried = min(np.linalg.norm(pose.translation - rest.translation) for rest in rests) > SLACK
    others = [
        (core, 0.0, robot.is_hand),
        (box, 0.0 if carried else MARGIN - SLACK, ~robot.is_hand),
        (floor, 0.0, robot.bodies > 1),
    ]
    for solid, gap, among in (*others, *((solid, MARGIN - SLACK, True) for solid in task.furniture)):
        if name := robot.near(solid, gap, among):
            return f"{name} and {solid.name}"
    near = [
        Solid("", box.shape, rest) for rest in rests if np.linalg.norm(pose.translation - rest.translation) < LEAVING
    ]
    for solid in (*task.furniture, floor):
        supports = any(is_within(rest, solid, MARGIN) for rest in near)
        if is_within(core, solid, 0.0) if supports else is_within(box, solid, MARGIN - SLACK):
            return f"box and {solid.name}"
    return robot.self_collision()


def _overload(robot: StockRobot, state: np.ndarray, held: pin.Inertia | None) -> str:
    forces, margin = robot.loads(state, held)
    speeds = state[1, 3:]
    forces = (
        forces
        + robot.limits("damping") * speeds
        + robot.limits("friction") * np.sign(speeds) * (np.abs(speeds) > SLACK)
    )
    shares = np.abs(forces) / robot.limits("effortLimit")
    # The friction of a joint at rest may be helping it.
    shares -= robot.limits("friction") / robot.limits("effortLimit") * (np.abs(speeds) <= SLACK)
    if shares.max() > 1 + LOAD_SLACK:
        return f"{list(robot.kind.home)[shares.argmax()]} at {shares.max():.3f} of its effort"
    return "tipping" if margin < 0 else ""


def run(name: str, seed: int) -> tuple[str, str, float]:
    """Whether the task's plan is verified and right, what is wrong otherwise, and the CPU seconds of planning."""
    task, started = pick_task(name, seed), time.process_time()
    try:
        plan = plan_of(task)
    except (pm.InputError, pm.NoSolutionError) as error:
        return "refused", str(error), time.process_time() - started
    seconds, wrong = time.process_time() - started, "; ".join(faults(task, plan))
    return "WRONG" if wrong else "verified, not optimised" if plan.solver == "none" else "verified", wrong, seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=200, help="in all; the robots take turns")
    parser.add_argument("--first", type=int, default=0, help="the number of the first")
    parser.add_argument("--robots", nargs="+", choices=list(KINDS), default=list(KINDS))
    arguments = parser.parse_args()
    counts, seconds = {name: Counter[str]() for name in arguments.robots}, {name: [] for name in arguments.robots}
    for number in range(arguments.first, arguments.first + arguments.runs):
        seed, name = number // len(arguments.robots), arguments.robots[number % len(arguments.robots)]
        answer, why, spent = run(name, seed)
        counts[name][answer] += 1
        seconds[name].append(spent)
        print(f"{name} {seed}: {answer} in {spent:.1f} s {why}", flush=True)
    for name, times in seconds.items():
        print(f"{name}: {dict(counts[name])}; median {np.median(times):.1f} s, at most {max(times):.1f} s")
    return int(any(each["WRONG"] for each in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
