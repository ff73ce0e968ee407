"""RoboPlan as the peer of `benchmark_tight.py`: RRT-Connect, shortcuts and TOPP-RA, in C++ on the same Pinocchio.

It gets our robot's URDF with its true meshes, the pairs that we check, and the goal's joint positions. Its time leaves
out the building of its scene.
"""

import itertools
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from roboplan import core, rrt, toppra
from tight_problems import Problem

import pin_motorized as pm
from pin_motorized.frontend.robot import system_of
from pin_motorized.robot.obstacles import shape_of

STEP = 0.02
"""Radians between two collision tests."""
GROUP = "moving"


def scene_of(problem: Problem) -> core.Scene:
    system, names = system_of(problem.robot), list(problem.robot.input_names)
    with tempfile.TemporaryDirectory() as folder:
        pm.export(problem.robot, urdf := Path(folder, "robot.urdf"))
        scene = core.Scene("peer", core.loadUrdfSceneDescription(urdf))
        most = np.minimum(system.acceleration_limits, 2 * system.speed_limits).tolist()
        limits = {name: {"max_acceleration": [value]} for name, value in zip(names, most, strict=True)}
        (config := Path(folder, "limits.yaml")).write_text(yaml.safe_dump({"joint_limits": limits}))
        scene.importJointLimitsFromConfig(core.loadJointLimitsConfig(config))
    scene.addGroup(GROUP, names)
    parts, checked = [part for part in system.scene.parts if part.kind == "self"], set(system.scene.pairs)
    links = {part.name: part.body for part in parts}
    skipped = (pair for pair in itertools.combinations(parts, 2) if pair not in checked and pair[::-1] not in checked)
    unchecked = sorted({(a.name, b.name) for a, b in skipped if a.name != b.name})
    for number, obstacle in enumerate(problem.task.obstacles):
        shape, name = shape_of(obstacle), f"obstacle_{number}"
        solid, add = getattr(core, shape.kind.title())(*shape.size), getattr(scene, f"add{shape.kind.title()}Geometry")
        add(name, "universe", solid, np.asfortranarray(shape.origin), np.ones(4))
        unchecked += [(name, link) for link, body in links.items() if not body]
        unchecked += [(name, f"obstacle_{other}") for other in range(number)]
    scene.setCollisions(unchecked, False)
    return scene


def plan(problem: Problem, seconds: float) -> tuple[float, np.ndarray | None, str]:
    """The CPU time, the trajectory's positions or None, and the reason for None."""
    scene, system, names = scene_of(problem), system_of(problem.robot), list(problem.robot.input_names)
    ends = (system.pose(at, system.start) for at in (problem.task.start, problem.joints))
    start, goal = (core.JointConfiguration(names, z) for z in ends)
    options = rrt.RRTOptions(GROUP, 10**6, collision_check_step_size=STEP, max_planning_time=seconds, rrt_connect=True)
    started = time.process_time()
    try:
        search = rrt.RRT(scene, options)
        search.setRngSeed(1)
        path = core.PathShortcutter(scene, core.PathShortcuttingOptions(GROUP, STEP, seed=1)).shortcut(
            search.plan(start, goal)
        )
        timing = toppra.TOPPRAOptions(mode=toppra.SplineFittingMode.Adaptive, max_adaptive_step_size=STEP)
        trajectory = toppra.PathParameterizerTOPPRA(scene, GROUP).generate(path, timing)
    except RuntimeError as error:
        return time.process_time() - started, None, str(error)
    return time.process_time() - started, np.array(trajectory.positions), ""
