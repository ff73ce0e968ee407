"""Time TIAGo's smooth plans among points and maps, as ratios, and check each against the boxes that they stand for.

    python scripts/benchmarks/benchmark_scans.py [shelves] [growth] [maps]

Times are CPU times of the whole call, reading the file included, after a first plan has compiled the kernels.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
from obstacle_scenes import recheck
from scanned_rooms import rooms, surface_points, write_ply
from tight_problems import shelf_problems

import pin_motorized as pm
from pin_motorized.nlp import kernel

RADIUS, POINTS, SHELVES, MAPS = 0.005, 200_000, 10, 5
GAP = 0.004
"""About the metres by which a part can get into a board between the balls of 200,000 points."""


def seconds(robot: pm.Robot, task: pm.Task, boxes: list[pm.Box]) -> float:
    started, prepared = time.process_time(), kernel.preparation_seconds
    plan = pm.plan(robot, task)
    taken = time.process_time() - started
    if kernel.preparation_seconds - prepared > 0.05:
        for obstacle in task.obstacles:  # so that it is read again
            if file := getattr(obstacle, "file", None):
                Path(file).touch()
        return seconds(robot, task, boxes)
    if fault := recheck(plan, floor=robot.drive != "fixed", obstacles=boxes):
        sys.exit(fault)
    print(f"{taken:.2f} s: {plan}, by {plan.solver}", file=sys.stderr)
    return taken


def as_points(task: pm.Task, count: int, folder: Path) -> pm.Task:
    file = write_ply(folder / "shelf.ply", surface_points(task.obstacles, count, RADIUS))
    return replace(task, obstacles=[pm.Points(file, RADIUS, margin=0)])


def shrunk(task: pm.Task) -> list[pm.Box]:
    return [replace(box, size=np.subtract(box.size, 2 * GAP).tolist()) for box in task.obstacles]


def row(title: str, times: list[list[float]], unit: str = "s") -> None:
    first, second = np.median(times, axis=0)
    worst = max(b / a for a, b in times)
    print(
        f"| {title} | {second / first:.1f} | {second:.3g} {unit} against {first:.3g}; at worst {worst:.1f} |",
        flush=True,
    )


def shelves(folder: Path) -> None:
    times = []
    for each in shelf_problems("tiago", SHELVES):
        tasks = each.task, as_points(each.task, POINTS, folder)
        times.append([seconds(each.robot, task, shrunk(each.task)) for task in tasks])
    row("A shelf as 200,000 points, over its boxes", times)


def growth(folder: Path) -> None:
    times, memories, counts = [], [], (POINTS, 10 * POINTS)
    for each in shelf_problems("tiago", SHELVES // 2):
        times.append([seconds(each.robot, as_points(each.task, count, folder), shrunk(each.task)) for count in counts])
    for count in counts:
        task = as_points(each.task, count, folder)
        tracemalloc.start()
        pm.plan(each.robot, task)
        memories.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    row("Ten times the points: time", times)
    row("Ten times the points: peak memory of Python and NumPy", [memories], "MB")


def maps(folder: Path) -> None:
    robot, times = pm.load("example:tiago"), []
    for seed in range(MAPS):
        times.append([])
        for length in (5, 50):
            file, walls = rooms(folder, length, seed=seed)
            task = pm.Task(pm.Reach([length, 0, 0.9]), cost="smooth", obstacles=[pm.Map(file)])
            times[-1].append(seconds(robot, task, walls))
    row("A map of 50 m with ten doors, over 5 m with one", times)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (shelves, growth, maps)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
