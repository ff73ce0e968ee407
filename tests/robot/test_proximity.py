"""The compiled queries and the distance to a scan, against coal on every pair and every point."""

import coal
import numpy as np
import pytest
import trimesh
from tiny import joint, link, shape, urdf

import pin_motorized as pm
from pin_motorized.frontend.robot import system_of
from pin_motorized.robot.collision.arrangement import Arrangement, CheckedPairs, arranged
from pin_motorized.robot.proximity import near_pairs as queries
from pin_motorized.robot.proximity.validity_checker import ValidityChecker


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    """Each kind of shape, a ring as a mesh with a hollow, slanted axes and a slide."""
    folder = tmp_path_factory.mktemp("shapes")
    trimesh.creation.annulus(0.08, 0.12, 0.1, sections=12).export(folder / "ring.stl")
    solids = ['box size="0.1 0.2 0.15"', 'cylinder radius="0.05" length="0.2"', 'sphere radius="0.07"']
    solids += ['capsule radius="0.04" length="0.15"', f'mesh filename="{folder}/ring.stl"']
    parts = [link("l0")]
    for n, solid in enumerate(solids, 1):
        kind, axis = "prismatic" if n == 3 else "revolute", ["0 0 1", "0.6 0.8 0", "0 0.6 0.8", "0 1 0", "1 0 0"][n - 1]
        limit = f"lower='-{0.2 if n == 3 else 3}' upper='{0.2 if n == 3 else 3}' effort='99' velocity='2'"
        parts += [
            link(f"l{n}", inside=shape(f"<{solid}/>", "0.02 0 0.15")),
            joint(f"j{n}", f"l{n - 1}", f"l{n}", kind, axis=axis, limit=limit),
        ]
    (folder / "robot.urdf").write_text(urdf(*parts))
    return system_of(pm.load(folder / "robot.urdf", base=pm.Base(drive="fixed", floor=True)))


@pytest.fixture(params=["compiled", "by coal"])
def way(request, monkeypatch):
    if request.param == "by coal":
        monkeypatch.setattr(queries, "library", lambda: None)
    elif queries.library() is None:
        pytest.skip("there is no C compiler")


def among(robot, *obstacles):
    return arranged(robot.scene, Arrangement(obstacles), CheckedPairs())


def cluttered(robot):
    box, drum = pm.Box([0.4, 0, 0.7], [0.2, 0.9, 0.03], rpy=[0.3, 0.2, 1]), pm.Cylinder([-0.4, 0.2, 0.6], 0.1, 0.5)
    return among(robot, box, drum, pm.Sphere([0, -0.4, 0.9], 0.15, margin=0))


def all_distances(scene, poses):
    found = []
    for pose in poses:
        scene.place(pose)
        found.append(scene.hull_distances(range(len(scene.pairs))))
    return np.array(found)


def wandering(robot, count, seed):
    """Small steps with some jumps, so that pairs are skipped and then looked at again."""
    generator = np.random.default_rng(seed)
    steps = generator.normal(size=(count, 5)) * np.where(generator.random((count, 1)) < 0.05, 1.0, 0.04)
    return np.cumsum(steps * [1, 1, 0.05, 1, 1], axis=0)


def test_every_near_pair_is_found_with_coals_distance_and_a_true_witness(robot, way):
    scene, poses = cluttered(robot), wandering(robot, 600, 0)
    truth, hits = all_distances(scene, poses), queries.near_pairs(scene, poses, np.arange(len(scene.pairs)), 0.2)
    found = np.full(truth.shape, np.inf)
    found[hits["pose"], hits["pair"]] = hits["distance"]
    near = truth < scene.margins + 0.2
    assert (truth[near] < 0).sum() > 50 and near.sum() > 1500 and {"floor", "self"} < {b.kind for _, b in scene.pairs}
    np.testing.assert_array_equal(np.isfinite(found), near)
    np.testing.assert_allclose(found[near], truth[near], atol=2e-5)
    np.testing.assert_allclose(queries.body_placements(scene, poses), scene.body_placements(poses), atol=1e-12)


def test_the_slopes_are_those_of_coals_distances(robot, way):
    scene, checked = cluttered(robot), 0
    pairs = np.flatnonzero(scene.with_obstacle)
    for z in wandering(robot, 400, 1)[::10]:
        violations, slopes = queries.margin_violations(scene, z, pairs, 0.15)
        ahead, here, behind = (all_distances(scene, z + step * np.eye(5))[:, pairs] for step in (1e-3, 0, -1e-3))
        near = here[0] < scene.margins[pairs] + 0.15
        np.testing.assert_allclose(violations, (scene.margins[pairs] + 0.15 - here[0])[near], atol=2e-5)
        smooth = (np.abs(ahead + behind - 2 * here).max(axis=0) < 1e-5)[near]
        np.testing.assert_allclose(slopes[smooth], ((ahead - behind) / 2e-3).T[near][smooth], atol=0.01)
        checked += smooth.sum()
    assert checked > 20


def test_the_validity_checker_blocks_what_coal_finds_within_the_margin(robot, way):
    scene, poses = cluttered(robot), wandering(robot, 500, 2)
    truth = (all_distances(scene, poses) <= scene.margins).any(axis=1)
    checker = ValidityChecker(scene, poses[:0], 0.0)
    assert 50 < truth.sum() < 450 and checker.blocked(poses).tolist() == truth.tolist()
    for first in range(0, 480, 20):
        assert checker.first_blocked(poses[first:]) == np.r_[truth[first:], True].argmax()


def cloud(seed):
    """A rough slanted sheet, stray points, and one point many times over."""
    generator = np.random.default_rng(seed)
    sheet = generator.uniform(-1, 1, (600, 3)) * [0.003, 0.3, 0.3] + [0.35, 0, 0]
    points = np.r_[sheet, generator.uniform(-0.8, 0.8, (40, 3)), np.full((100, 3), -0.3)]
    return pm.Points(points, 0.006, center=[0.05, 0, 0.8], rpy=[0.2, 0.3, 0.5], margin=0.01)


def by_brute_force(scene, poses, pairs, exact):
    """coal's distance to each point's ball in turn."""
    found, ball = np.zeros((len(poses), len(pairs))), coal.Sphere(0.006)
    for row, placed in enumerate(scene.body_placements(poses)):
        for column, (part, scan) in enumerate(scene.pairs[pair] for pair in pairs):
            pose, points = (
                placed[part.body] @ part.pose,
                scan.tree.leaves["centre"] @ scan.pose[:3, :3].T + scan.pose[:3, 3],
            )
            apart, own = np.linalg.norm(points - pose[:3, 3], axis=1), coal.Transform3s(pose[:3, :3], pose[:3, 3])
            found[row, column] = min(
                coal.distance(
                    part.exact if exact else part.convex,
                    own,
                    ball,
                    coal.Transform3s(np.eye(3), point),
                    coal.DistanceRequest(),
                    coal.DistanceResult(),
                )
                for point in np.unique(points[apart < apart.min() + 0.15], axis=0)
            )
    return found


def test_the_distance_to_a_cloud_is_that_to_its_nearest_point(robot, way):
    scene, poses = among(robot, cloud(0)), robot.structure.random_poses(150, np.random.default_rng(0))
    pairs = np.flatnonzero(scene.with_obstacle)
    hulls, exact = (by_brute_force(scene, poses, pairs, each) for each in (False, True))
    assert (hulls < 0).sum() > 5 and (exact > hulls + 0.01).any()
    assert (scene.lower_bounds(scene.body_placements(poses), pairs) <= hulls - 0.01 + 1e-6)[hulls > 0].all()
    for z, own_hulls, own_exact in zip(poses, hulls, exact, strict=True):
        scene.place(z)
        for pair, hull, true in zip(pairs.tolist(), own_hulls, own_exact, strict=True):
            assert max(scene.hull_distances([pair])[0], 0) == pytest.approx(max(hull, 0), abs=1e-5)
            if hull > 0:
                assert scene.distance(pair, np.inf) == pytest.approx(true, abs=1e-5)
                assert min(0.02, true) - 1e-5 <= scene.distance(pair, 0.02) <= true + 1e-5
    hits, found = queries.near_pairs(scene, poses, pairs, 0.1), np.full((len(poses), len(scene.pairs)), np.inf)
    np.minimum.at(found, (hits["pose"], hits["pair"]), hits["distance"])
    found, near = found[:, pairs], (hulls > 0) & (hulls < 0.11)
    assert (found[hulls <= 0] <= 0).all() and near.sum() > 20
    assert (found[near] < hulls[near] + 2e-5).all() and (found[near] > 0.75 * hulls[near] - 2e-5).all()
    test = queries.collision_test(scene, pairs, np.zeros(len(pairs)), np.zeros(len(pairs), bool))
    assert set(test(poses, False)["pose"]) == set(np.flatnonzero((hulls <= 0.01).any(axis=1)))


@pytest.mark.parametrize(("place", "distance"), [(0.0, 0.08 * np.cos(np.pi / 12) - 0.001), (0.097, None)])
def test_a_point_is_free_in_a_meshs_hollow_and_collides_inside_its_wall(robot, place, distance):
    z, ring = np.zeros(5), robot.scene.parts[4]
    point = robot.scene.body_placements(z[None])[0, ring.body] @ ring.pose @ [place, 0, 0, 1]
    scene = among(robot, pm.Points([point[:3], [5, 5, 5]], 0.001, margin=0))
    scene.place(z)
    found = scene.distance(next(n for n, (a, b) in enumerate(scene.pairs) if a is ring and b.tree), np.inf)
    assert found < 0 if distance is None else found == pytest.approx(distance, abs=1e-5)
