"""A CSV or .xlsx file as sheets of cells, each from its header on."""

from __future__ import annotations

import csv
import io
import itertools
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError
from ...files import decoded, read_bytes, read_text
from .titles import column_of

log = logging.getLogger("pin_motorized")

MAX_BYTES, MAX_ROWS, MAX_COLUMNS = 16 * 2**20, 20_000, 2_000
_MAX_UNPACKED = 128 * 2**20
_HEADER_WITHIN = 100
"""Lines from the top."""
_CODE_PAGES = "utf-8", "cp1253", "cp932", "cp949", "gbk", "cp950", "mac_roman", "cp437"
"""Those that have an ohm sign, which the Western one lacks."""
_NO_PART = re.compile(r"#.*|(sub ?|grand )?total:?|sum:?", re.IGNORECASE | re.DOTALL)
_SIGNS = re.compile(r"(?<![^\0-\x7f])(?:[Ω\u2126](?![a-z])|[µμ²·°])+(?![^\0-\x7f])")

Cell = str | float
"""A workbook's numbers come as numbers, and so need no guess about their decimal mark."""
Line = tuple[str, list[Cell]]
"""Where it is, such as "line 3", and its cells."""


class Sheet(NamedTuple):
    name: str
    titles: list[str]
    lines: list[Line]


def read_sheets(path: Path) -> list[Sheet]:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old or a locked workbook. Save it as .xlsx or CSV, with no password.")
    if data.startswith(b"PK\x03\x04"):
        return [_sheet(f'{path.name}, sheet "{title}"', lines) for title, lines in _workbook(data, path.name) if lines]
    return [_sheet(path.name, _csv_lines(_text(path, data), path.name))]


def _text(path: Path, data: bytes) -> str:
    """A file with no mark of its encoding is told by the signs in its units."""
    usual, encoding = decoded(data)
    if encoding and not encoding.startswith("utf"):
        others = {name: data.decode(name, "replace") for name in _CODE_PAGES}
        best = max(others, key=lambda name: len(_SIGNS.findall(others[name])))
        if len(_SIGNS.findall(others[best])) > len(_SIGNS.findall(usual)):
            log.warning(
                "note: %s is read as %s, by the signs in its units. If that is wrong, save it as UTF-8.",
                path.name,
                best,
            )
            return decoded(others[best].encode())[0]
    return read_text(path, MAX_BYTES)


def _known(cells: list[Any]) -> int:
    return sum(bool(column_of(cell).key) for cell in cells[:MAX_COLUMNS] if isinstance(cell, str))


def _csv_lines(text: str, name: str) -> list[Line]:
    """Under the delimiter that gives the most titles that we know, in one line or in the first column."""

    def score(delimiter: str) -> int:
        rows = [next(csv.reader([line[:10_000]], delimiter=delimiter), []) for line in top]
        return max(*map(_known, rows), _known([row[0] for row in rows if len(row) > 1]))

    top = text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]
    try:
        reader = csv.reader(io.StringIO(text), delimiter=max(",;\t|", key=score), skipinitialspace=True)
        return _within_limits(((f"line {reader.line_num}", [cell.strip() for cell in row]) for row in reader), name)
    except csv.Error as error:
        raise InputError(f"{name} is not a CSV table: {error}. Save it as CSV.") from None


def _within_limits(lines: Iterator[Line], name: str) -> list[Line]:
    filled = (line for line in lines if any(cell != "" for cell in line[1]))
    if len(kept := list(itertools.islice(filled, MAX_ROWS + _HEADER_WITHIN + 1))) > MAX_ROWS + _HEADER_WITHIN:
        raise InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows. Filter it first.")
    if any(cell != "" for _, cells in kept for cell in cells[MAX_COLUMNS:]):
        raise InputError(f"{name} has more than the limit of {MAX_COLUMNS:,} columns. Give each part a row.")
    return kept


def _workbook(data: bytes, name: str) -> list[tuple[str, list[Line]]]:
    import openpyxl

    def cell(value: Any) -> Cell:
        return float(value) if type(value) in (int, float) else "" if value is None else str(value).strip()

    def lines(sheet: Any) -> Iterator[Line]:
        sheet.reset_dimensions()  # some programs state them wrongly
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            yield f"row {number}", list(map(cell, row))

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MAX_UNPACKED:
            raise InputError(f"{name} unpacks to more than the limit of {_MAX_UNPACKED // 2**20} MB. Filter it first.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [(sheet.title, _within_limits(lines(sheet), name)) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"{name} cannot be read as a workbook ({str(error)[:100]}). Save it as .xlsx or CSV."
        ) from None


def _sheet(name: str, lines: list[Line]) -> Sheet:
    """The header is the line with the most titles that we know; or the first column, as on a datasheet."""
    scores = [_known(cells) for _, cells in lines[:_HEADER_WITHIN]] or [0]
    table = [cells for _, cells in lines if sum(cell != "" for cell in cells) > 1]
    if len(table) <= MAX_COLUMNS and _known([cells[0] for cells in table]) > max(*scores, 3):
        columns = [list(cells) for cells in itertools.zip_longest(*table, fillvalue="")]
        titles = list(map(str, columns[0]))
        titles[0] = titles[0] if column_of(titles[0]).key else "name"
        return Sheet(name, titles, [(f"column {number}", cells) for number, cells in enumerate(columns[1:], 2)])
    first = scores.index(max(scores))
    header = lines[first][1] if lines else []
    # Lines with one cell are titles or remarks, and the header may come again on a new page.
    body = [
        (where, cells)
        for where, cells in lines[first + 1 :]
        if sum(cell != "" for cell in cells) > 1 and cells != header and not _NO_PART.fullmatch(str(cells[0]))
    ]
    return Sheet(name, list(map(str, header)), body)
