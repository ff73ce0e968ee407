"""Time plans in free space for two arms against plans for one, on the same robots and targets.

    python scripts/benchmarks/benchmark_two_arms.py [--cost COST] [ROBOT LEFT_TOOL RIGHT_TOOL]

Each pair of targets is where the tools are in a seeded pose that is free. One arm goes to its own target with the other
locked, and two go to both at once. Times are CPU times, after a first plan has compiled the kernels.
"""

import argparse
import time

import numpy as np
from tight_problems import baxter

import pin_motorized as pm
from pin_motorized.frontend.robot import as_robot, system_of
from pin_motorized.nlp import kernel
from pin_motorized.planning.initial_guess.random_targets import reachable_poses

TARGETS = 15


def seconds(robot: pm.Robot, goal: pm.Reach | pm.Together, cost: str) -> float:
    """The CPU time of a plan that compiles nothing; NaN if there is none."""
    started, prepared = time.process_time(), kernel.preparation_seconds
    try:
        pm.plan(robot, goal, cost=cost)
    except pm.NoSolutionError:
        return np.nan
    return seconds(robot, goal, cost) if kernel.preparation_seconds - prepared > 0.05 else time.process_time() - started


def report(two: pm.Robot, cost: str) -> None:
    system, start = system_of(two), dict(zip(two.joint_names, two.start.tolist(), strict=True))
    other = {name for name, idle in zip(two.input_names, system.structure.arms[1], strict=True) if idle}
    joints = {**system.settings.joints, **{name: pm.JointSettings(locked=start[name]) for name in other}}
    own = {name: start[name] for name in two.input_names if name not in other}
    one = as_robot(system.changed(end_effector=two.tools[0], joints=joints, start=own))
    times = []
    for q in reachable_poses(system, TARGETS):
        goals = [pm.Reach(two.tool_position(q, tool), tool=tool) for tool in two.tools]
        times.append([seconds(one, goals[0], cost), seconds(two, pm.Together(goals), cost)])
    solved, medians = np.isfinite(times).sum(axis=0), np.nanmedian(times, axis=0)
    print(
        f"| {two.name} | {len(one.input_names)} and {len(two.input_names)} | {solved[0]} and {solved[1]} | "
        f"{medians[0]:.2f} s | {medians[1]:.2f} s | {medians[1] / medians[0]:.1f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("robot", nargs="*", help="its file, and its two tools")
    parser.add_argument("--cost", default="smooth")
    arguments = parser.parse_args()
    if arguments.robot:
        robots = [pm.load(arguments.robot[0], end_effector=arguments.robot[1:])]
    else:
        hands = ["hand_left_grasping_frame", "hand_right_grasping_frame"]
        robots = [baxter(), pm.load("example:tiago_dual", end_effector=hands)]
    print(f"| Robot | Joints | Solved of {TARGETS} | One arm, median | Two arms | Ratio |")
    for robot in robots:
        report(robot, arguments.cost)


if __name__ == "__main__":
    main()
