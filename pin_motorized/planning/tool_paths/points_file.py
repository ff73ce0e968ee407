"""Reads the points of a tool path from a CSV file."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path

from ...errors import InputError
from ...files import read_text

_MAX_BYTES = 4 * 2**20
_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
_COORDINATE = re.compile(r"(?:pos(?:ition)?[ ._]?)?([xyz])(?:[ _/]*[(\[]?(m|cm|mm|in)[)\]]?)?")
"""A column's title in lower case, such as "x", "x_mm" or "position.x [m]". Its groups are the axis and the unit."""


def read_points(path: Path) -> tuple[list[list[float]], list[str]]:
    """The file's points in metres, and the titles of its other columns.

    It has three columns, or a first row that names x, y and z among any. Lines that begin with # are comments.
    """
    try:
        rows = _rows(read_text(path, _MAX_BYTES))
    except csv.Error as error:
        raise InputError(f"{path} is not a table of points ({error}). Give a row of x, y and z for each.") from None
    if not rows:
        raise InputError(f"{path} holds no points. Give a row of x, y and z for each.")
    columns, unused = dict(enumerate([1.0] * 3)), list[str]()
    if any(math.isnan(_number(cell)) for cell in rows[0][1]) and math.isnan(_number(rows[0][1][0])):
        columns, unused = _columns(rows.pop(0)[1], path)
    elif (count := len(rows[0][1])) != 3:
        raise InputError(f"{path} has {count} columns and no titles. Name x, y and z in its first row.")
    points, width = [], len(columns) + len(unused)
    for line, cells in rows:
        points.append(
            [_number(cells[index]) * unit if index < len(cells) else math.nan for index, unit in columns.items()]
        )
        if len(cells) > width or not all(map(math.isfinite, points[-1])):
            raise InputError(f"line {line} of {path} is not one number each for x, y and z. Mend or remove it.")
    return points, unused


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """The number and the cells of each line that has any. Cells are parted by semicolons, tabs, commas or spaces."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;") and line.strip()[0] != "#"]
    lines = [(number, line) for number, line in lines if not line.lower().startswith("sep=")]
    delimiter = next((each for each in ";\t," if lines and each in lines[0][1]), " ")
    rows = [
        (number, next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)))
        for number, line in lines
    ]
    for _, cells in rows:
        while cells and not cells[-1].strip():
            cells.pop()
    return rows


def _number(cell: str) -> float:
    """The cell's number, with a decimal point or comma; NaN if it has none."""
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan


def _columns(titles: list[str], path: Path) -> tuple[dict[int, float], list[str]]:
    """The index of the x, y and z columns, each with the metres in its unit; and the other titles."""
    found = {
        index: match for index, title in enumerate(titles) if (match := _COORDINATE.fullmatch(title.strip().lower()))
    }
    if sorted(match[1] for match in found.values()) != list("xyz"):
        raise InputError(
            f"the first row of {path} must name x, y and z once each, and it has: {', '.join(titles)[:200]}."
        )
    in_order = sorted(found, key=lambda index: found[index][1])
    unused = [title.strip() or f"column {index + 1}" for index, title in enumerate(titles) if index not in found]
    return {index: _METRES[found[index][2] or ""] for index in in_order}, unused
