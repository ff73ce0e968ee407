"""Tool paths: lists of points that the tool follows at a speed, within a tolerance."""

import itertools

import numpy as np
import pytest
from arms import DOWN, noted, panda, smooth, tool_poses
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

import pin_motorized as pm
from pin_motorized.frontend.plan import contents
from pin_motorized.planning.verification.tool_check import path_excess

SQUARE = [[0.4, 0, 0.3], [0.5, 0, 0.3], [0.5, 0.1, 0.3], [0.4, 0.1, 0.3], [0.4, 0, 0.3]]


def followed(plan, path):
    """The tool's placements at every millisecond of the path, and its speeds."""
    times = np.arange(plan.arrival_times[0] - path.timing.duration, plan.arrival_times[0], 1e-3)
    poses = tool_poses(plan, times)
    return poses, np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1) / 1e-3


def apart(points, others):
    return KDTree(others).query(points)[0].max()


def test_a_circle_of_two_thousand_points_is_one_goal_at_its_speed():
    angles = np.linspace(0, 2 * np.pi, 2000)
    path = pm.ToolPath(np.c_[0.45 + 0.1 * np.cos(angles), 0.1 * np.sin(angles), 0.3 + 0 * angles], 0.2, rpy=DOWN)
    poses, speeds = followed(smooth(panda(), path), path)
    assert max(apart(poses[:, :3, 3], path.points), apart(path.points, poses[:, :3, 3])) < 1e-3
    assert np.abs(speeds[600:-600] / 0.2 - 1).max() < 0.05
    assert poses[:, 2, 2].max() < -np.cos(0.01)


@pytest.mark.parametrize("cost", ["smooth", pytest.param("effort", marks=pytest.mark.slow)])
def test_corners_are_kept_within_the_tolerance_and_verification_sees_a_missed_point(cost, tmp_path):
    path = pm.ToolPath(SQUARE, 0.1, direction=[0, 0, -1], tolerance=5e-4)
    plan = pm.plan(panda(), path, cost=cost)
    poses, speeds = followed(plan, path)
    dense = np.concatenate([np.linspace(a, b, 2000) for a, b in itertools.pairwise(SQUARE)])
    assert max(apart(poses[:, :3, 3], dense), apart(dense, poses[:, :3, 3])) < 5e-4
    assert speeds.max() < 0.1 * 1.051
    assert noted(plan, "is 0.4 m long")
    plan.save(tmp_path)
    query, motion = contents(pm.load_plan(tmp_path))
    z = motion.sample(motion.times_in(1, np.linspace(0, 1, 2000)))[0]
    assert path_excess(query.legs[1], z) < 0
    assert min(path_excess(query.legs[1], each) for each in (z[::-1], z[:1500])) > 10


@pytest.mark.slow
def test_a_mobile_base_carries_the_arm_along_a_path_beyond_its_reach():
    robot = pm.load("example:ur5", base=pm.Base(mass=80, size=[0.6, 0.6, 0.3]), start={"shoulder_lift_joint": -1.57})
    x = np.linspace(0.5, 4, 700)
    path = pm.ToolPath(
        np.c_[x, 0.6 + 0.05 * np.sin(8 * x), 0.7 + 0 * x], 0.15, rpy=DOWN, tolerance=0.002, approach=0.05
    )
    assert apart(path.points, followed(smooth(robot, path), path)[0][:, :3, 3]) < 0.002


@given(st.integers(0, 10**6))
def test_the_timing_keeps_the_speed_and_the_acceleration_and_passes_every_point(seed):
    generator = np.random.default_rng(seed)
    points = np.cumsum(
        generator.normal(size=(generator.integers(2, 30), 3)) * 10 ** generator.uniform(-2.5, -1), axis=0
    )
    path = pm.ToolPath(points, speed := generator.uniform(0.02, 0.5), tolerance=5e-4)
    positions, step = path.timing.positions(np.linspace(0, 1, 40_001)), path.timing.duration / 40_000
    speeds = np.linalg.norm(np.diff(positions, axis=0), axis=1) / step
    assert speeds.max() <= speed * (1 + 1e-6)
    assert (speeds <= 0.5 * step * np.arange(1, 40_001) * (1 + 1e-6)).all()
    assert apart(points, positions) < 2.5e-4


@pytest.mark.parametrize(
    "data",
    [
        b"0.4,0,0.3\n0.5,0.25,0.3\n",
        "\ufeffX;Y;Z\r\n0,4;0;0,3\r\n0,5;0,25;0,3\r\n\r\n".encode(),
        "# a seam\nz (mm)\tx (mm)\ty (mm)\r300\t400\t0\r300\t500\t250\r".encode("utf-16"),
        b" 0.4  0 0.3\n0.5 0.25   0.3",
        b'"x", "y", "z",\n0.4, 0, 0.3,\n0.5, 0.25, 0.3,\n',
    ],
)
def test_a_file_as_people_save_it_gives_the_same_points(data, tmp_path):
    (tmp_path / "seam.csv").write_bytes(data)
    (tmp_path / "study.toml").write_text(
        'format = 2\n[robot]\nurdf = "reference"\n[[tasks]]\npoints = "seam.csv"\nspeed = 0.1'
    )
    points = pm.load_study(tmp_path / "study.toml").tasks[0].goals[0].points
    assert np.array(points) == pytest.approx(np.array([[0.4, 0, 0.3], [0.5, 0.25, 0.3]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no points|empty"),
        ("1,2,3,4\n5,6,7,8", "Name x, y and z in its first row"),
        ("x,y\n1,2", "must name x, y and z once each"),
        ("x,y,z\n1,2,3\n1,nan,3", "line 3 of"),
        ("1,2,3\n1,2", "line 2 of"),
        ("1,2,3\n" * 2001, "from 2 to 2,000 points, not 2,001"),
        ("0,0,0\n900,0,0", "Check that it is in metres"),
        ("1" * 200_000 + ",2,3", "not a table of points"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_refused_with_its_cause(text, message, tmp_path):
    (tmp_path / "seam.csv").write_text(text)
    with pytest.raises(pm.InputError, match=message):
        pm.ToolPath(tmp_path / "seam.csv", 0.1)


def test_other_columns_are_named_and_a_speed_beyond_the_joints_is_refused(tmp_path):
    (tmp_path / "seam.csv").write_text("t,x,y,z,roll\n0,0.4,-0.3,0.3,0\n1,0.4,0.3,0.3,0\n")
    assert noted(smooth(panda(), pm.ToolPath(tmp_path / "seam.csv", 0.3, rpy=DOWN)), "are not used: t, roll")
    with pytest.raises(pm.NoSolutionError, match="would pass its speed limit, unless the speed is below"):
        smooth(panda(), pm.ToolPath(tmp_path / "seam.csv", 3, rpy=DOWN, acceleration=50), time_limit=2)
