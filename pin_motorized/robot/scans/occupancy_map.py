"""Reads a map of Nav2's map server, which is a YAML file and an image, and covers its blocked cells with rectangles."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import Array, InputError, check_choice, check_number, check_vector
from ...files import read_bytes, read_text, relative_path

MAX_MAP_CELLS = 8192**2
_MAX_YAML_BYTES, _MAX_IMAGE_BYTES = 2**20, 256 * 2**20
_KEYS = ("image", "resolution", "origin", "occupied_thresh", "free_thresh", "negate", "mode")
_SAVED_UNKNOWN = 205
"""The grey in which the map saver draws unknown cells. Its own `free_thresh` of 0.25 would read them back as free."""
_TILE = 32
"""No rectangle is longer than so many cells, so that those near each other make compact nodes of a tree."""


class OccupancyGrid(NamedTuple):
    """A map's cells, with rows along its y axis.

    Attributes:
        resolution: the side of a cell, in metres.
        origin: the x, y and yaw of the outer corner of the first cell.
    """

    occupied: NDArray[np.bool_]
    unknown: NDArray[np.bool_]
    resolution: float
    origin: tuple[float, ...]


def map_settings(path: Path) -> dict[str, Any]:
    """The keys of a map's YAML file, in lower case, with the `image` as a path."""
    import yaml

    try:
        values = yaml.load(read_text(path, _MAX_YAML_BYTES), yaml.BaseLoader)  # all as text, so 5e-2 is a number too
    except (yaml.YAMLError, RecursionError, InputError) as error:
        if not path.is_file():
            raise
        values = error
    if not isinstance(values, dict):
        raise InputError(f"{path} is not a map's YAML file. Give the one that the map saver wrote beside the image.")
    values = {str(key).lower(): value for key, value in values.items()}
    if missing := [key for key in _KEYS[:5] if key not in values]:
        raise InputError(f"the map {path} lacks {', '.join(missing)}. Add {'them' if missing[1:] else 'it'}.")
    for key, value in values.items():
        if key in _KEYS and not all(isinstance(each, str) for each in (value if key == "origin" else [value])):
            raise InputError(f"{key} in the map {path} is nested too deeply. Give it as the map saver does.")
    return {**values, "image": relative_path(path.parent, values["image"])}


def read_map(path: Path, notes: list[str]) -> OccupancyGrid:
    """Read a map as the map server does, but with every cell occupied that is neither free nor unknown."""
    values = map_settings(path)
    try:
        resolution = check_number("resolution", _number(values["resolution"]), least=1e-3, most=10)
        origin = check_vector("origin", list(map(_number, values["origin"])), 3, least=-1e4, most=1e4)
        occupied, free = (check_number(key, _number(values[key]), least=0, most=1) for key in _KEYS[3:5])
        check_choice("mode", mode := values.get("mode", "trinary").lower(), ("trinary", "scale", "raw"))
        check_choice("negate", negate := values.get("negate", "0").lower(), ("0", "1", "false", "true"))
    except InputError as error:
        raise InputError(f"in the map {path}: {error}") from None
    if unused := [key for key in values if key not in _KEYS]:
        notes.append(f"These keys of {path.name} are not used: {', '.join(unused)}.")
    (grey, is_opaque), greys = _pixels(values["image"]), np.arange(256)
    occupancy = greys / 100 if mode == "raw" else greys / 255 if negate in ("1", "true") else 1 - greys / 255
    is_free = (occupancy < free) & (occupancy <= occupied) | (occupancy == 0)
    is_unknown = occupancy > 1 if mode == "raw" else ~is_free & (occupancy <= occupied) & (mode == "trinary")
    if mode == "trinary" and is_free[_SAVED_UNKNOWN] and (grey == _SAVED_UNKNOWN).any():
        is_unknown[_SAVED_UNKNOWN] = True
        notes.append(
            f"The grey of {_SAVED_UNKNOWN} in {values['image'].name} is taken as unknown, as the map saver means it, "
            f"though a free_thresh of {free:g} makes it free."
        )
    blocked = (~is_free & ~is_unknown)[grey]
    return OccupancyGrid(blocked[::-1], ((is_unknown[grey] | ~is_opaque) & ~blocked)[::-1], resolution, origin)


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _pixels(path: Path) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """For each pixel of an image, the mean of its colours from 0 to 255, and whether it is opaque."""
    from PIL import Image

    data, too_large = read_bytes(path, _MAX_IMAGE_BYTES), f"{path} has more than {MAX_MAP_CELLS:,} cells. Crop the map."
    try:
        with warnings.catch_warnings(action="ignore"):
            image = Image.open(io.BytesIO(data), formats=["PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF"])
        if image.width * image.height > MAX_MAP_CELLS:
            raise InputError(too_large)
        if image.mode.startswith("I"):  # 16 bits
            return (np.asarray(image) >> 8).astype(np.uint8), np.ones((1, 1), bool)
        if image.mode == "L" and not image.has_transparency_data:
            return np.asarray(image), np.ones((1, 1), bool)
        colours = np.asarray(image.convert("RGBA"))
    except Image.DecompressionBombError:
        raise InputError(too_large) from None
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError):
        raise InputError(f"the map's image {path} cannot be read. Save it as PGM or PNG.") from None
    return (colours[..., :3].sum(axis=2, dtype=np.uint16) // 3).astype(np.uint8), colours[..., 3] == 255


def rectangles(cells: NDArray[np.bool_]) -> Array:
    """Rectangles that together cover exactly the true cells, as rows (least x, least y, most x, most y) in cells.

    They are the runs along each row, joined where the next row has the same.
    """
    is_cut = np.arange(cells.shape[1]) % _TILE == 0
    rows, firsts = np.nonzero(cells & (is_cut | ~np.roll(cells, 1, axis=1)))
    ends = np.nonzero(cells & np.roll(is_cut | ~cells, -1, axis=1))[1] + 1
    runs = np.c_[firsts, rows, ends, rows + 1][np.lexsort((rows, ends, firsts))]
    is_new = (np.diff(runs, axis=0, prepend=-1)[:, :3] != (0, 1, 0)).any(axis=1) | (runs[:, 1] % _TILE == 0)
    return np.c_[runs[is_new, :3], runs[np.roll(is_new, -1), 3]].astype(float)
