"""The problems of `benchmark_tight.py`: MotionBenchMaker's, read from a folder, and our own seeded shelves."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pinocchio as pin

import pin_motorized as pm
from pin_motorized.frontend.robot import as_robot, system_of
from pin_motorized.robot.collision.arrangement import Arrangement, CheckedPairs, arranged
from pin_motorized.robot.obstacles import OBSTACLE_SHAPES
from pin_motorized.robot.tool_kinematics import tool_motion

GAPS = 0.003, 0.015
BOARD = 0.03
SHELF_ROBOTS = {"tiago": "hand_grasping_frame", "pr2": "r_gripper_tool_frame"}


@dataclass(frozen=True)
class Problem:
    """`joints` are a pose that meets the goal, for planners that cannot find one."""

    name: str
    robot: pm.Robot
    task: pm.Task
    joints: dict[str, float]


def baxter() -> pm.Robot:
    """As the benchmark has it: fixed, with no floor, and with links up to three joints apart free to touch.

    The efforts are tripled, since those of its URDF cannot hold every pose.
    """
    efforts = dict.fromkeys(("s0", "s1", "e0", "e1"), 150) | dict.fromkeys(("w0", "w1", "w2"), 45)
    joints = {
        f"{side}_{name}": pm.JointSettings(effort=most) for side in ("left", "right") for name, most in efforts.items()
    }
    base, tools = pm.Base(drive="fixed", floor=False), ["left_gripper", "right_gripper"]
    system = system_of(pm.load("example:baxter", end_effector=tools, base=base, joints=joints))
    near = np.flatnonzero(np.count_nonzero(system.scene.levers, axis=1) <= 3)
    return as_robot(system.changed(ignore_collisions=sorted(set(map(system.scene.names, near)))))


def public_problems(folder: Path, name: str) -> Iterator[Problem]:
    """From NAME.toml, and NAME.jsonl with a start, obstacles, and joints or a target and a direction on each line.

    Baxter has no such study file.
    """
    robot = baxter() if name == "baxter" else pm.load(folder / f"{name}.toml")
    for line in (folder / f"{name}.jsonl").read_text().splitlines():
        row = json.loads(line)
        obstacles = [OBSTACLE_SHAPES[entry.pop("shape")](margin=0, **entry) for entry in row["obstacles"]]
        goal = pm.Configuration(row["joints"])
        if "target" in row:
            goal = pm.Align(row["target"], direction=row["direction"], axis=[1, 0, 0])
        options = {"start": row["start"], "obstacles": obstacles, "avoid_floor": robot.drive != "fixed"}
        yield Problem(f"{row['scene']} {row['number']}", robot, pm.Task(goal, cost="smooth", **options), row["joints"])


def shelf_problems(name: str, count: int) -> Iterator[Problem]:
    """With the base fixed and the torso moving. The goals are joint positions and full poses in turn."""
    # Springs carry the PR2's arms, and its URDF has only the motors' efforts.
    sprung = ["r_shoulder_lift_joint", "r_upper_arm_roll_joint", "r_elbow_flex_joint"] * (name == "pr2")
    joints = dict.fromkeys(sprung, pm.JointSettings(effort=100))
    robot = pm.load(f"example:{name}", end_effector=SHELF_ROBOTS[name], base=pm.Base(drive="fixed"), joints=joints)
    for seed in range(count):
        start, pose, shelf = _in_a_shelf(robot, np.random.default_rng(seed))
        start, there = (dict(zip(robot.input_names, z.tolist(), strict=True)) for z in (start, pose))
        tool = tool_motion(system_of(robot), pose[None])[0][0]
        goal = pm.Pose(tool[:3, 3].tolist(), tool[:3, :3]) if seed % 2 else pm.Configuration(there)
        yield Problem(f"shelf {seed}", robot, pm.Task(goal, cost="smooth", start=start, obstacles=shelf), there)


def _in_a_shelf(robot: pm.Robot, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray, list[pm.Box]]:
    """A start outside a shelf, and a pose with the tool 10 to 25 cm deep in it and just clear of one of its boards."""
    system = system_of(robot)
    while True:
        pose = system.structure.random_poses(1, generator)[0]
        tool = tool_motion(system, pose[None])[0][0]
        bearing = np.arctan2(tool[1, 3], tool[0, 3]) + generator.uniform(-0.3, 0.3)
        turn = pin.rpy.rpyToMatrix(0, 0, bearing)
        pointing_in = tool[:3, 0] @ turn[:, 0] > 0.85 and abs(bearing) < 1.2
        if not pointing_in or np.hypot(*tool[:2, 3]) < 0.7 or system.scene.contact(pose) is not None:
            continue
        width, height, depth = generator.uniform([0.4, 0.26, 0.1], [0.8, 0.36, 0.25])
        centre = tool[:3, 3] + turn[:, 0] * (0.25 - depth)
        towards = turn @ [(0, 0, 1), (0, 0, -1), (0, 1, 0), (0, -1, 0)][generator.integers(4)]
        wanted = generator.uniform(*GAPS)
        for _ in range(12):  # slide the shelf until one board is that near
            shelf = _shelf(centre, bearing, width, height)
            scene = arranged(system.scene, Arrangement(tuple(shelf)), CheckedPairs(floor=False, own=False))
            scene.place(pose)
            gap = min(scene.distance(pair, 0.2) for pair in range(len(scene.pairs)))
            if gap < wanted + 1e-4:
                break
            centre = centre + towards * (gap - wanted)
        if GAPS[0] <= gap <= GAPS[1]:
            scene = arranged(system.scene, Arrangement(tuple(shelf)), CheckedPairs())
            for start in system.structure.random_poses(50, generator):
                outside = (robot.tool_position(system.structure.expand(start)) - centre) @ turn[:, 0] < -0.3
                if outside and scene.contact(start, 0.02) is None:
                    return start, pose, shelf


def _shelf(centre: np.ndarray, bearing: float, width: float, height: float) -> list[pm.Box]:
    """One cell, 0.5 m deep, with a board above and below it too."""
    boards = [((0, 0, level * (height + BOARD) / 2), (0.5, width, BOARD)) for level in (-3, -1, 1, 3)]
    boards += [((0, side * (width + BOARD) / 2, 0), (0.5, BOARD, 3 * height + 4 * BOARD)) for side in (-1, 1)]
    boards.append(((0.25 + BOARD / 2, 0, 0), (BOARD, width, 3 * height + 4 * BOARD)))
    turn = pin.rpy.rpyToMatrix(0, 0, bearing)
    return [pm.Box((centre + turn @ at).tolist(), size, rpy=[0, 0, bearing], margin=0) for at, size in boards]
