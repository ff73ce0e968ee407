"""Plan in cluttered scenes, check each plan again at 1 ms steps, and compare with RoboPlan.

    python scripts/benchmarks/benchmark_tight.py shelves
    python scripts/benchmarks/benchmark_tight.py public FOLDER --peer

FOLDER holds MotionBenchMaker's problems, in the format that `tight_problems.public_problems` reads. The peer is in
`roboplan_peer.py`. It needs `pip install roboplan`, and takes only robots with a fixed base. Times are CPU times, after
a first plan has compiled the kernels.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from obstacle_scenes import recheck
from tight_problems import SHELF_ROBOTS, Problem, public_problems, shelf_problems

import pin_motorized as pm
from pin_motorized.frontend.robot import system_of
from pin_motorized.nlp import kernel

SECONDS = 20.0
Run = tuple[float, float, str]
"""Seconds, the path's length in joint space (NaN for none), and a remark."""


def length(poses: np.ndarray) -> float:
    return float(np.linalg.norm(np.diff(poses, axis=0), axis=1).sum())


def ours(problem: Problem) -> Run:
    started = time.process_time()
    prepared = kernel.preparation_seconds
    try:
        plan = pm.plan(problem.robot, problem.task)
    except (pm.InputError, pm.NoSolutionError) as error:
        return time.process_time() - started, np.nan, str(error)
    seconds = time.process_time() - started
    if kernel.preparation_seconds - prepared > 0.05:
        return ours(problem)
    if fault := recheck(plan, problem.task.avoid_floor and system_of(plan.robot).structure.chassis.floor):
        sys.exit(f"{problem.name}: {fault}")
    independent = system_of(plan.robot).structure.independent
    return seconds, length(plan.resample(100).q[:, independent]), "not optimised" * (plan.solver == "none")


def peer(problem: Problem) -> Run:
    import roboplan_peer

    seconds, positions, remark = roboplan_peer.plan(problem, SECONDS)
    return seconds, np.nan if positions is None else length(positions), remark


def report(title: str, problems: list[Problem], planners: dict[str, Callable[[Problem], Run]]) -> bool:
    """Whether the first planner solved 95 % in time. Lengths are means over the problems that all solved."""
    table = []
    for problem in problems:
        table.append(runs := [planner(problem) for planner in planners.values()])
        print(title, problem.name, *(f"| {s:.2f} s, {way:.2f} {text}" for s, way, text in runs), file=sys.stderr)
    seconds, lengths = (np.array([[run[field] for run in runs] for runs in table]) for field in (0, 1))
    solved = np.isfinite(lengths) & (seconds <= SECONDS)
    for column, name in enumerate(planners):
        median, tail, worst = np.quantile(seconds[:, column], [0.5, 0.95, 1])
        print(
            f"| {title} | {name} | {solved[:, column].sum()} of {len(problems)} | {median:.3f} s | {tail:.2f} s | "
            f"{worst:.1f} s | {lengths[solved.all(axis=1), column].mean():.2f} |",
            flush=True,
        )
    return bool(solved[:, 0].mean() >= 0.95)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", choices=["shelves", "public"])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--robots", nargs="+")
    parser.add_argument("--count", type=int, default=30, help="of the shelves for each robot")
    parser.add_argument("--peer", action="store_true")
    arguments = parser.parse_args()
    if arguments.problems == "shelves":
        sets = {name: shelf_problems(name, arguments.count) for name in arguments.robots or SHELF_ROBOTS}
    elif arguments.folder is None:
        parser.error("the public problems need their folder")
    else:
        sets = {
            name: public_problems(arguments.folder, name) for name in arguments.robots or ("panda", "tiago", "baxter")
        }
    print("| Problems | Planner | Solved in 20 s | Median | 95th percentile | Slowest | Path length |")
    results = []
    for name, problems in sets.items():
        has_peer = arguments.peer and (problems := list(problems))[0].robot.drive == "fixed"
        results.append(report(name, list(problems), {"ours": ours, **({"RoboPlan": peer} if has_peer else {})}))
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
