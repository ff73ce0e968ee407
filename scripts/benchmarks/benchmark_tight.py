"""Plan in cluttered scenes, check each plan again at 1 ms steps, and compare with OMPL and TOPP-RA.

    python scripts/benchmarks/benchmark_tight.py shelves
    python scripts/benchmarks/benchmark_tight.py public FOLDER --peer

FOLDER holds MotionBenchMaker's problems, in the format that `tight_problems.public_problems` reads. The peer is OMPL's
RRT-Connect on Pinocchio and coal, followed by path simplification and TOPP-RA. It needs `pip install ompl toppra`, is
given the goal's joint positions, and may move a differential drive sideways. `--samplers` compares only the two
RRT-Connect searches, both with our collision test. Times are CPU times, after a first plan has compiled the kernels.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pinocchio as pin
from obstacle_scenes import recheck, stock_scene
from tight_problems import SHELF_ROBOTS, Problem, public_problems, shelf_problems

import pin_motorized as pm
from pin_motorized.frontend.robot import system_of
from pin_motorized.nlp import kernel
from pin_motorized.planning.initial_guess.path_search import PADDING
from pin_motorized.planning.initial_guess.rrt_connect import RrtConnect, RrtTrees
from pin_motorized.planning.query import Query
from pin_motorized.planning.time_limit import Clock
from pin_motorized.robot.collision.validity_checker import ValidityChecker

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


def ends_and_bounds(problem: Problem) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    system = system_of(problem.robot)
    ends, base = (
        np.array([system.pose(at, system.start) for at in (problem.task.start, problem.joints)]),
        system.structure.base_body,
    )
    (low, high), room = system.structure.sampling_range(), np.array([1.5, 1.5, np.pi])[:base]
    low[:base], high[:base] = ends.min(axis=0)[:base] - room, ends.max(axis=0)[:base] + room
    return ends, (np.minimum(low, ends.min(axis=0)), np.maximum(high, ends.max(axis=0)))


def rrt_connect(problem: Problem, is_free: Callable[[np.ndarray], bool], simplify: bool) -> np.ndarray | None:
    """With OMPL's defaults, but for a finer test of motions: its own would pass through the boards."""
    from ompl import base, geometric

    ends, (low, high) = ends_and_bounds(problem)
    size = len(low)
    space, bounds = base.RealVectorStateSpace(size), base.RealVectorBounds(size)
    states = [space.allocState() for _ in ends]
    for index in range(size):
        bounds.setLow(index, low[index])
        bounds.setHigh(index, high[index])
        states[0][index], states[1][index] = ends[:, index]
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    setup.setStateValidityChecker(lambda state: is_free(np.array(state[0:size])))
    setup.getSpaceInformation().setStateValidityCheckingResolution(0.05 / space.getMaximumExtent())
    setup.setStartAndGoalStates(*states)
    setup.setPlanner(geometric.RRTConnect(setup.getSpaceInformation()))
    setup.solve(SECONDS)
    if not setup.haveExactSolutionPath():
        return None
    if simplify:
        setup.simplifySolution()
    return np.array([state[0:size] for state in setup.getSolutionPath().getStates()])


def peer(problem: Problem) -> Run:
    import toppra

    robot, system = problem.robot, system_of(problem.robot)
    model, shapes = stock_scene(robot, problem.task.obstacles, problem.task.avoid_floor)
    data, results = model.createData(), pin.GeometryData(shapes)
    order, started = [robot.joint_names.index(name) for name in list(model.names)[1:]], time.process_time()

    def is_free(z: np.ndarray) -> bool:
        return not pin.computeCollisions(model, data, shapes, results, system.structure.expand(z)[order], True)

    if (way := rrt_connect(problem, is_free, simplify=True)) is None:
        return time.process_time() - started, np.nan, "no path"
    marks = np.r_[0, np.cumsum(np.linalg.norm(np.diff(way, axis=0), axis=1) + 1e-9)]
    limits = [
        toppra.constraint.JointVelocityConstraint(system.speed_limits),
        toppra.constraint.JointAccelerationConstraint(np.minimum(system.acceleration_limits, 2 * system.speed_limits)),
    ]
    timed = toppra.algorithm.TOPPRA(limits, toppra.SplineInterpolator(marks, way)).compute_trajectory(0, 0)
    return time.process_time() - started, length(way) if timed else np.nan, "" if timed else "no timing"


def search(problem: Problem, with_ompl: bool) -> Run:
    """For a robot with a fixed base, to the goal's joint positions."""
    query, (ends, bounds) = Query(system_of(problem.robot), problem.task), ends_and_bounds(problem)
    space, started = ValidityChecker(query.cleared_scene(0, ends), ends, PADDING), time.process_time()
    if with_ompl:
        way = rrt_connect(problem, lambda z: bool(space.first_blocked(z[None])), simplify=False)
    else:
        sampler = RrtConnect(query.system, space, bounds, np.random.default_rng(0), Clock(SECONDS))
        way = sampler.connect(RrtTrees().rooted(ends, space.levers), 10**9)
    return time.process_time() - started, np.nan if way is None else length(way), ""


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
            f"| {title} | {name} | {solved[:, column].sum()} of {len(problems)} | {median:.2f} s | {tail:.2f} s | "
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
    parser.add_argument("--samplers", action="store_true")
    arguments = parser.parse_args()
    planners = {"ours": ours, **({"OMPL and TOPP-RA": peer} if arguments.peer else {})}
    if arguments.samplers:
        planners = {"our search": lambda p: search(p, False), "OMPL's search": lambda p: search(p, True)}
    if arguments.peer or arguments.samplers:
        from ompl import util

        util.RNG.setSeed(1)
        util.setLogLevel(util.LogLevel.LOG_ERROR)
    if arguments.problems == "shelves":
        sets = {name: shelf_problems(name, arguments.count) for name in arguments.robots or SHELF_ROBOTS}
    elif arguments.folder is None:
        parser.error("the public problems need their folder")
    else:
        sets = {
            name: public_problems(arguments.folder, name) for name in arguments.robots or ("panda", "tiago", "baxter")
        }
    print("| Problems | Planner | Solved in 20 s | Median | 95th percentile | Slowest | Path length |")
    return int(not all([report(name, list(problems), planners) for name, problems in sets.items()]))  # noqa: C419


if __name__ == "__main__":
    sys.exit(main())
