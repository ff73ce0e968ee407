"""Reading point clouds and Nav2 maps."""

import struct

import numpy as np
import pytest
import trimesh
from PIL import Image

import pin_motorized as pm
from pin_motorized.robot.collision.scan_geometry import scan_geometry
from pin_motorized.robot.scans import point_files
from pin_motorized.robot.scans.occupancy_map import rectangles

POINTS = np.array([[1.5, -0.25, 0.125], [2.0, 0.5, 1.0], [2.0, 0.5, 1.25], [2.0, 0.5, 1.5]])
SINGLE = POINTS.astype("<f4")


def lines(pattern, end="\n"):
    return "".join(pattern.format(x=x, y=y, z=z) + end for x, y, z in POINTS)


def pcd(data, fields="x y z", size="4 4 4", kind="F F F", more="", points=4):
    head = f"# .PCD v0.7\nVERSION 0.7\nFIELDS {fields}\nSIZE {size}\nTYPE {kind}\n{more}WIDTH {points}\nHEIGHT 1\n"
    return f"{head}POINTS {points}\nDATA {data}\n".encode()


def ply(encoding, count=4, kind="float"):
    axes = "".join(f"property {kind} {axis}\n" for axis in "xyz")
    return f"ply\nformat {encoding} 1.0\ncomment Büro\nelement vertex {count}\n{axes}end_header\n".encode()


def compressed():
    """By hand: each column's first values as literals, and the repeats of 2.0 and 0.5 as references back."""
    x, y, z = (column.tobytes() for column in SINGLE.T)
    repeat = bytes([(8 - 2) << 5, 4 - 1])
    body = bytes([7]) + x[:8] + repeat + bytes([7]) + y[:8] + repeat + bytes([15]) + z
    return pcd("binary_compressed") + struct.pack("<II", len(body), 48) + body


FILES = {
    "trimesh's binary PLY": trimesh.PointCloud(POINTS, colors=[9, 9, 9, 255]).export(file_type="ply"),
    "trimesh's text PLY": trimesh.PointCloud(POINTS).export(file_type="ply", encoding="ascii"),
    "trimesh's XYZ": trimesh.PointCloud(POINTS, colors=[9, 9, 9, 255]).export(file_type="xyz").encode(),
    "big-endian doubles": ply("binary_big_endian", kind="double") + POINTS.astype(">f8").tobytes(),
    "PLY from Windows": (ply("ascii").decode() + lines("{x} {y} {z}")).replace("\n", "\r\n").encode("utf-16"),
    "PLY with CRLF": (ply("ascii").decode() + lines("{x} {y} {z}")).replace("\n", "\r\n").encode("cp1252"),
    "text PCD": pcd("ascii", "n z y x", "4 4 4 4", "F F F F", "COUNT 2 1 1 1\n") + lines("0 1 {z} {y} {x}").encode(),
    "padded PCD": pcd("binary", "x y z _", "4 4 4 1", "F F F U", "COUNT 1 1 1 4\n")
    + np.c_[SINGLE, SINGLE[:, 0]].tobytes(),
    "compressed PCD": compressed(),
    "CloudCompare's": ("//X,Y,Z,R\n4\n" + lines("{x},{y},{z},255")).encode(),
    "other columns": ("Id, Z [m], X [m], Y [m]\r\n" + lines("7, {z}, {x}, {y}", "\r\n")).encode("utf-8-sig"),
    "decimal commas": lines("{x};{y};{z}").replace(".", ",").encode(),
    "with tabs": lines("{x}\t{y}\t{z}", "\r").replace(".", ",").encode(),
}


def centres(scan):
    tree, pose, _ = scan_geometry(scan)
    points = tree.leaves["centre"] @ pose[:3, :3].T + pose[:3, 3]
    return points[np.lexsort(points.T[::-1])]


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_points(name, tmp_path):
    (path := tmp_path / "Scan.TXT").write_bytes(FILES[name])
    np.testing.assert_array_equal(centres(pm.Points(path)), POINTS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ply("binary_little_endian") + SINGLE[:3].tobytes(), "it has 3 points, and its header says 4"),
        (ply("ascii") + b"1 2 3\n", "it has 1 points"),
        (ply("ascii", 10**9), "1,000,000,000 points, and the limit is 5,000,000"),
        (pcd("binary", points=10**7), "the limit is 5,000,000"),
        (pcd("binary", "x y w") + SINGLE.tobytes(), "have no z"),
        (compressed()[:-5], "cut short"),
        (b"ply\nformat ascii 1.0\n", "header has no end"),
        (b"1 2 3\n4 five 6\n", "five"),
        (b"", "no line near its top"),
        (bytes(range(256)), "no line near its top"),
        (b"nan nan nan\n", "no points to use.*1 that are NaN"),
        (b"400000 5000000 3\n", "survey's coordinates"),
    ],
)
def test_a_bad_cloud_is_refused_with_its_cause(content, message, tmp_path, reference):
    (path := tmp_path / "scan").write_bytes(content)
    with pytest.raises(pm.InputError, match=message):
        pm.plan(reference, pm.Reach([1, 1, 1]), obstacles=[pm.Points(path)])


def test_a_file_past_the_limit_or_missing_is_refused_before_it_is_read(tmp_path, reference):
    with (path := tmp_path / "huge.ply").open("wb") as file:
        file.truncate(point_files.MAX_SCAN_BYTES + 1)
    for scan, message in ((pm.Points(path), "limit of 512 MB"), (pm.Map(tmp_path / "no.yaml"), "cannot read")):
        with pytest.raises(pm.InputError, match=message):
            pm.plan(reference, pm.Reach([1, 1, 1]), obstacles=[scan])
    for arguments in ({}, {"points": [[1, 2]]}, {"points": POINTS, "file": path}, {"points": POINTS, "mass": 1}):
        with pytest.raises(pm.InputError):
            pm.Points(**arguments)


def test_what_is_left_out_is_counted_and_the_floor_is_the_worlds():
    given = 1000 * np.r_[POINTS, [[np.nan, 0, 0], [0, np.inf, 0]]]
    scan = pm.Points(given, scale=0.001, center=[0, 0, 1.52], rpy=[np.pi, 0, 0], min_height=0.05, name="room")
    np.testing.assert_allclose(centres(scan), [[1.5, 0.25, 1.395], [2, -0.5, 0.27], [2, -0.5, 0.52]], atol=1e-12)
    first, second = scan_geometry(scan).notes
    assert "Of its 6, these are left out: 2 that are NaN or infinite; 1 below 0.05 m" in first
    assert "x 1.5 to 2" in first and second.startswith('Warning: the points of "room" are about')
    assert scan == pm.Points(
        given.copy(), scale=0.001, center=[0, 0, 1.52], rpy=[np.pi, 0, 0], min_height=0.05, name="room"
    )
    assert pm.Points(POINTS) != pm.Points(POINTS + 1)


def test_a_file_that_changes_is_read_again(tmp_path):
    (path := tmp_path / "scan.xyz").write_text("1 2 3\n")
    scan = pm.Points(path)
    assert centres(scan).tolist() == [[1, 2, 3]]
    path.write_text("1 2 3.5\n")
    assert centres(scan).tolist() == [[1, 2, 3.5]]


def small_map(folder, pixels, image="map.pgm", **changes):
    keys = {"image": image, "resolution": "5e-1", "origin": f"[10, 20, {np.pi / 2}]", "negate": 0}
    keys |= {"occupied_thresh": 0.65, "free_thresh": 0.25} | changes
    Image.fromarray(np.array(pixels, np.uint8)).save(folder / image)
    text = "".join(f"{key}: {value}\r\n" for key, value in keys.items() if value is not None)
    (folder / "map.yaml").write_bytes(text.encode("utf-8-sig"))
    return folder / "map.yaml"


@pytest.mark.parametrize(
    ("pixels", "keys"),
    [
        ([[0, 254, 254], [254, 254, 205]], {}),
        ([[255, 0, 0], [0, 0, 128]], {"negate": "True"}),
        ([[100, 0, 0], [0, 0, 255]], {"mode": "raw"}),
        (
            [[[128, 255], [255, 255], [255, 255]], [[255, 255], [255, 255], [255, 0]]],
            {"mode": "Scale", "image": "m.png"},
        ),
    ],
)
def test_a_maps_cells_are_where_its_origin_puts_them_and_unknown_ones_are_walls(pixels, keys, tmp_path):
    """The image's top left pixel is occupied, and its bottom right one unknown. The map's x axis is the world's y."""
    path = small_map(tmp_path, pixels, **keys)
    np.testing.assert_allclose(centres(pm.Map(path, 1.0, allow_unknown=True)), [[9.25, 20.25, 0.5]])
    blocked = centres(pm.Map(path, 3.0))
    inside = np.linalg.norm(blocked - [10, 20, 0], axis=1) < 10
    np.testing.assert_allclose(blocked[inside], [[9.25, 20.25, 1.5], [9.75, 21.25, 1.5]])
    assert (~inside).sum() == 4 and "Its 1 unknown cells" in scan_geometry(pm.Map(path, 3.0)).notes[-1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"resolution": None}, "lacks resolution"),
        ({"resolution": 0}, "resolution must"),
        ({"origin": "[1, 2]"}, "origin"),
        ({"origin": "[[1], 2, 3]"}, "nested"),
        ({"mode": "fancy"}, "fancy"),
        ({"free_thresh": "[unclosed"}, "not a map's YAML"),
    ],
)
def test_a_bad_map_is_refused_with_its_cause(keys, message, tmp_path):
    with pytest.raises(pm.InputError, match=message):
        scan_geometry(pm.Map(small_map(tmp_path, [[0]], **keys)))


def test_a_maps_image_that_is_damaged_or_too_large_is_refused(tmp_path):
    path = small_map(tmp_path, [[0]])
    for content, message in (
        (b"P5\n9000 9000\n255\n", "more than 67,108,864 cells"),
        (b"P5\n9 9\n255\nab", "cannot be read"),
    ):
        (tmp_path / "map.pgm").write_bytes(content)
        with pytest.raises(pm.InputError, match=message):
            scan_geometry(pm.Map(path))


@pytest.mark.parametrize("share", [0.0, 0.3, 0.9, 1.0])
def test_rectangles_cover_each_blocked_cell_once(share):
    cells, painted = np.random.default_rng(0).random((70, 45)) < share, np.zeros((70, 45))
    for left, low, right, high in rectangles(cells).astype(int):
        painted[low:high, left:right] += 1
    np.testing.assert_array_equal(painted, cells)
