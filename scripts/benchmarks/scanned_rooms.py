"""The problems of `benchmark_scans.py`: a shelf as a cloud of points, and a map of rooms with doors."""

from pathlib import Path

import numpy as np
from PIL import Image

import pin_motorized as pm
from pin_motorized.robot.obstacles import shape_of

ROOM, DOOR, RESOLUTION = 5.0, 0.9, 0.05


def surface_points(boxes: list[pm.Box], count: int, radius: float, seed: int = 0) -> np.ndarray:
    """Random points, spread evenly, whose balls of this radius just reach the boxes' faces from inside."""
    generator, halves = np.random.default_rng(seed), np.array([box.size for box in boxes]) / 2 - radius
    areas = (halves.prod(axis=1, keepdims=True) / halves).ravel()
    box, axis = np.divmod(generator.choice(areas.size, count, p=areas / areas.sum()), 3)
    unit = generator.uniform(-1, 1, (count, 3))
    unit[np.arange(count), axis] = generator.choice([-1, 1], count)
    frames = np.array([shape_of(each).origin for each in boxes])
    return np.einsum("nij,nj->ni", frames[box, :3, :3], unit * halves[box]) + frames[box, :3, 3]


def write_ply(path: Path, points: np.ndarray) -> Path:
    axes = "".join(f"property float {axis}\n" for axis in "xyz")
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n{axes}end_header\n"
    path.write_bytes(header.encode() + points.astype("<f4").tobytes())
    return path


def rooms(folder: Path, length: float, rows: int = 1, seed: int = 0) -> tuple[Path, list[pm.Box]]:
    """A map whose rooms are 5 m wide, with a door at a random place in each wall; and its walls as boxes.

    The origin is in the middle of the first room, and that of the last in its row is `length` metres along x.
    """
    generator, side, door = np.random.default_rng(seed), round(ROOM / RESOLUTION), round(DOOR / RESOLUTION)
    columns, walls = round(length / ROOM) + 1, []
    for x in range(columns + 1):
        for y in range(rows + 1):
            for along_x, is_outer in ((True, y in (0, rows)), (False, x in (0, columns))):
                if (x if along_x else y) < (columns if along_x else rows):
                    at = int(generator.integers(10, side - door - 10))
                    for first, last in [(0, side + 2)] if is_outer else [(0, at), (at + door, side + 2)]:
                        own = (first, last, 0, 2) if along_x else (0, 2, first, last)
                        walls.append(np.add(own, side * np.array([x, x, y, y])))
    image = np.full((rows * side + 2, columns * side + 2), 254, np.uint8)
    for left, right, low, high in walls:
        image[low:high, left:right] = 0
    Image.fromarray(image[::-1]).save(folder / "rooms.pgm")
    (folder / "rooms.yaml").write_text(
        f"image: rooms.pgm\nresolution: {RESOLUTION}\norigin: [{-ROOM / 2}, {-ROOM / 2}, 0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.25\n"
    )
    spans = np.reshape(walls, (-1, 2, 2)) * RESOLUTION - ROOM / 2
    return folder / "rooms.yaml", [pm.Box([*span.mean(axis=1), 1], [*np.ptp(span, axis=1), 2]) for span in spans]
