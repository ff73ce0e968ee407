"""Plan through seeded scenes of one to six obstacles, and check each plan again at 1 ms steps.

    python scripts/benchmarks/obstacle_scenes.py reference --scenes 100
    python scripts/benchmarks/obstacle_scenes.py example:tiago --end-effector arm_tool_link --scenes 30

Each scene is feasible by construction: its obstacles leave room for a known detour (the witness), which the planner
is not given. The first obstacle blocks the direct path to the target.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

import coal
import numpy as np
import pinocchio as pin

import pin_motorized as pm
from pin_motorized.frontend.robot import system_of
from pin_motorized.planning.initial_guess.configuration_space import StateSpace
from pin_motorized.robot.collision.arrangement import Arrangement, CheckedPairs, arranged


def make_scene(robot: pm.Robot, seed: int) -> tuple[pm.Reach, list]:
    generator, structure, chart = np.random.default_rng(seed), system_of(robot).structure, StateSpace(system_of(robot))
    while True:
        end, bearing, distance = (
            structure.random_poses(1, generator)[0],
            generator.uniform(-np.pi, np.pi),
            generator.uniform(2.6, 3.6),
        )
        ahead, side = np.array([np.cos(bearing), np.sin(bearing)]), np.array([-np.sin(bearing), np.cos(bearing)])
        end[:3] = *(distance * ahead), bearing
        via = (system_of(robot).start + end) / 2
        via[:2] += side * generator.choice([-1, 1]) * generator.uniform(1.0, 1.6)
        points = chart.waypoints(np.array([system_of(robot).start, via, end]))
        way = np.r_[chart.steer(*points[:2]), chart.steer(*points[1:])]
        witness, target = (
            chart.poses(chart.along(way, np.linspace(0, 1, 150))),
            robot.tool_position(structure.expand(end)),
        )
        stable = all(system_of(robot).dynamics.resting_margin(pose) > 0.04 for pose in witness[::10])
        if not 0.3 < target[2] < 1.4 or not stable or system_of(robot).scene.contact(witness, 0.05) is not None:
            continue
        obstacles, count = [], 1 + seed % 6
        for _ in range(300):
            spread = 1.2 * bool(obstacles)
            where = (
                target[:2] * generator.uniform(0.35 - 0.2 * spread, 0.65 + 0.3 * spread)
                + side * generator.uniform(-1, 1) * spread
            )
            obstacle = random_obstacle(where, generator, floating=bool(obstacles))
            scene = arranged(system_of(robot).scene, Arrangement((obstacle,)), CheckedPairs(floor=False, own=False))
            if scene.contact(witness, 0.06) is None:
                obstacles.append(obstacle)
            if len(obstacles) == count:
                return pm.Reach(target.tolist()), obstacles


def random_obstacle(where: np.ndarray, generator: np.random.Generator, floating: bool):
    width, depth, height = generator.uniform(0.2, 0.6), generator.uniform(0.2, 0.6), generator.uniform(0.3, 1.5)
    kind = generator.integers(3)
    if kind == 0:
        return pm.Box([*where, height / 2], [width, depth, height], rpy=[0, 0, generator.uniform(0, np.pi)])
    if kind == 1:
        return pm.Cylinder([*where, height / 2], width / 2, height)
    return pm.Sphere([*where, height if floating else width / 2], width / 2)


def stock_scene(robot: pm.Robot, obstacles: list, floor: bool) -> tuple[pin.Model, pin.GeometryModel]:
    """By Pinocchio's own URDF parser, with true meshes. Only the list of the robot's own pairs is ours."""
    with tempfile.TemporaryDirectory() as folder:
        pm.export(robot, path := Path(folder, "robot.urdf"))
        model = pin.buildModelFromUrdf(str(path))
        shapes = pin.buildGeomFromUrdf(model, str(path), pin.GeometryType.COLLISION)
    if robot.payload.mass:
        tool = model.frames[model.getFrameId(robot.end_effector)]
        shapes.addGeometryObject(
            pin.GeometryObject("payload_0", tool.parentJoint, tool.placement, coal.Sphere(robot.payload.ball_radius))
        )
    own = [(item.name, item.parentJoint) for item in shapes.geometryObjects]
    world = [(coal.Box(100.0, 100.0, 1.0), pin.SE3(np.eye(3), np.array([0, 0, -0.5])))]
    for item in obstacles:
        solid = (
            coal.Box(*item.size)
            if isinstance(item, pm.Box)
            else coal.Cylinder(item.radius, item.length)
            if isinstance(item, pm.Cylinder)
            else coal.Sphere(item.radius)
        )
        world.append((solid, pin.SE3(pin.rpy.rpyToMatrix(*item.rpy), np.array(item.center))))
    scene = system_of(robot).scene
    names = {
        part: f"{part.name}_{[p.name for p in scene.parts[:n]].count(part.name)}" for n, part in enumerate(scene.parts)
    }
    for part, name in names.items():
        if part.shape.kind == "capsule":  # exported as the cylinder around it
            shapes.geometryObjects[shapes.getGeometryId(name)].geometry = coal.Capsule(*part.shape.size)
    checked = {(names[a], names[b]) for a, b in scene.pairs}  # all but those that overlap by design
    pairs = [(i, j) for i, (a, _) in enumerate(own) for j, (b, _) in enumerate(own) if (a, b) in checked]
    base = system_of(robot).structure.base_body
    for number, (solid, pose) in enumerate(world):
        index = shapes.addGeometryObject(pin.GeometryObject(f"world_{number}", 0, pose, solid))
        pairs += [(i, index) for i, (_, joint) in enumerate(own) if (joint if number else floor and joint > base)]
    for pair in pairs:
        shapes.addCollisionPair(pin.CollisionPair(*pair))
    return model, shapes


def recheck(plan: pm.Plan, floor: bool = True, obstacles: list | None = None) -> str:
    """What is wrong at 1 ms steps, by stock Pinocchio's collision test and centroidal momentum.

    `obstacles` replace the task's, of which some may be picked up.
    """
    robot, chassis = plan.robot, system_of(plan.robot).structure.chassis
    model, shapes = stock_scene(robot, obstacles or plan.task.obstacles, floor)
    data, results = model.createData(), pin.GeometryData(shapes)
    manager = pin.BroadPhaseManager_DynamicAABBTreeCollisionManager(model, shapes, results)
    motion, order = plan.resample(1000), [robot.joint_names.index(name) for name in list(model.names)[1:]]
    for t, q, v, a in zip(motion.t, motion.q[:, order], motion.v[:, order], motion.a[:, order], strict=True):
        if pin.computeCollisions(model, data, manager, q, True):
            return f"collides at {t:.3f} s"
        if not len(chassis.footprint):
            continue
        normals, offsets = chassis.edges
        change = pin.computeCentroidalMomentumTimeVariation(model, data, q, v, a)
        force = change.linear + np.array([0, 0, 9.81 * robot.total_mass])
        moment = change.angular + np.cross(pin.centerOfMass(model, data, q), force)
        point = pin.rpy.rpyToMatrix(0, 0, -q[2])[:2, :2] @ (np.array([-moment[1], moment[0]]) / force[2] - q[:2])
        if force[2] <= 0 or (normals @ point > offsets).any():
            return f"tips at {t:.3f} s"
    return ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("robot", nargs="?", default="reference")
    parser.add_argument("--end-effector")
    parser.add_argument("--scenes", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--intervals", type=int, default=200)
    arguments = parser.parse_args()
    robot = pm.load(arguments.robot, end_effector=arguments.end_effector)
    times, unsafe = [], 0
    for seed in range(arguments.first, arguments.first + arguments.scenes):
        goal, obstacles = make_scene(robot, seed)
        try:
            plan = pm.plan(robot, goal, obstacles=obstacles, intervals=arguments.intervals)
        except (pm.InputError, pm.NoSolutionError) as error:
            print(f"scene {seed}: {error}", flush=True)
            continue
        free = pm.plan(robot, goal, plan.duration, intervals=arguments.intervals)
        times.append((plan.solve_seconds, free.solve_seconds))
        unsafe += bool(fault := recheck(plan))
        print(
            f"scene {seed}: {len(obstacles)} obstacles, {times[-1][0]:.2f} s against {times[-1][1]:.2f} s {fault}",
            flush=True,
        )
    medians = [statistics.median(column) for column in zip(*times, strict=True)] or [np.nan, np.nan]
    print(f"{len(times)} of {arguments.scenes} scenes verified; {unsafe} collide or tip at 1 ms steps")
    print(
        f"median solve {medians[0]:.2f} s, against {medians[1]:.2f} s without obstacles: {medians[0] / medians[1]:.1f}×"
    )
    return int(unsafe > 0 or len(times) < 0.95 * arguments.scenes)


if __name__ == "__main__":
    sys.exit(main())
