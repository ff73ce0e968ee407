"""A CSV of datasheet motors, as spreadsheets save it."""

from __future__ import annotations

import csv
import io
import logging
import re
import unicodedata
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import InputError, unknown_name
from ..files import read_text
from ..motor.datasheet import DatasheetMotor

log = logging.getLogger("pin_motorized")

MAX_ROWS = 20_000

# The unit that each column must be in, as a header may spell it.
_UNITS = {
    "torque_constant": ("nm/a", "nm/arms", "nm/apeak"),
    "resistance": ("ohm", "ohms", "ω"),
    "inductance": ("h",),
    "pole_pairs": (),
    "rotor_inertia": ("kgm2", "kgm²", "kgm^2"),
    "mass": ("kg",),
    "bus_voltage": ("v", "vdc"),
    "max_current": ("a", "arms", "apeak"),
    "gear_ratio": (),
    "gear_efficiency": (),
    "lead": ("m",),
    "thermal_resistance": ("k/w", "°c/w"),
    "diameter_mm": ("mm",),
    "length_mm": ("mm",),
    "kv": ("rpm/v",),
    "max_speed": ("rad/s",),
    "rated_torque": ("nm",),
    "peak_torque": ("nm",),
    "max_temperature": ("°c", "c"),
    "bus_share": (),
    "winding_thermal_resistance": ("k/w", "°c/w"),
    "winding_time_constant": ("s",),
    "housing_time_constant": ("s",),
}
_TEXT = ("name", "winding_convention", "current_convention")
_SWITCHES = {"field_weakening": {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}}
_REQUIRED = (*_TEXT, *list(_UNITS)[1:9])
_EMPTY = ("", "-", "n/a", "na", "#n/a", "null", "none")


def read_catalogue(path: str | PathLike[str]) -> list[DatasheetMotor]:
    """A motor for each row and each of its gear ratios, which may be listed as 50|80|100."""
    path = Path(path)
    header, rows = _table(read_text(path, 16 * 2**20), path.name)
    if len(rows) > MAX_ROWS:
        raise InputError(f"{path.name} has {len(rows):,} rows, and the limit is {MAX_ROWS:,}. Filter it first.")
    numbers = [cell for _, row in rows for key, cell in zip(header, row, strict=False) if key in _UNITS]
    comma = any(re.search(r"^0,\d|,(\d{1,2}|\d{4,})(?!\d)|,\d+[eE]", cell) for cell in numbers)
    point = any(re.search(r"^0?\.\d|\.(\d{1,2}|\d{4,})(?!\d)|\.\d+[eE]", cell) for cell in numbers)
    motors = []
    for line, row in rows:
        where = f"{path.name}, line {line}"
        if any(row[len(header) :]):
            raise InputError(f"{where} has more cells than the header. Quote numbers that hold a comma.")
        cells = {key: cell for key, cell in zip(header, row, strict=False) if key and cell.lower() not in _EMPTY}
        if missing := [key for key in _REQUIRED if key not in cells]:
            raise InputError(f"{where} has no {', '.join(missing)}. Fill it in, or remove the row.")
        label, ratios = cells.pop("name"), cells.pop("gear_ratio")
        try:
            values: dict[str, Any] = {key: _value(key, cell, comma, point) for key, cell in cells.items()}
            values["pole_pairs"] = int(pairs) if (pairs := values["pole_pairs"]).is_integer() else pairs
            for ratio in ratios.split("|"):
                motors.append(
                    DatasheetMotor(
                        **values,
                        gear_ratio=_number("gear_ratio", ratio.strip().removesuffix(":1"), comma, point),
                        label=label,
                    )
                )
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    if not motors:
        raise InputError(f"{path.name} lists no motor. Add a row under the header.")
    return motors


def _column(title: str) -> tuple[str, str]:
    """A header's name and unit."""
    parts = re.fullmatch(r"(.*?)\s*(?:[(\[](.*)[)\]])?", title.strip().lower(), re.DOTALL)
    assert parts is not None
    name, unit = re.sub(r"[\s_-]+", "_", parts[1]), re.sub(r"[\s·*.]", "", parts[2] or "")
    return (f"{name}_mm" if f"{name}_mm" in _UNITS and unit else name), unit


def _table(text: str, source: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header is the line, under any delimiter, with the most names that we know."""
    known, lines = {*_TEXT, *_UNITS, *_SWITCHES}, text.split("\n")
    try:
        found = [
            (
                sum(_column(cell)[0] in known for cell in next(csv.reader([line[:10_000]], delimiter=delimiter), [])),
                -number,
                delimiter,
            )
            for number, line in enumerate(lines[:100])
            for delimiter in ",;\t|"
        ]
        _, first, delimiter = max(found)
        reader = csv.reader(io.StringIO("\n".join(lines[-first:])), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num - first, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{source} is not a CSV table: {error}. Save it as CSV.") from None
    columns = [_column(cell) for cell in rows[0][1]] if rows else []
    header = [name if name in known else "" for name, _ in columns]
    required = (*_REQUIRED, "kv" if "kv" in header else "torque_constant")
    for name in required:
        if name not in header:
            raise InputError(
                f"{source} needs the columns {', '.join(required)}. It has "
                + str(unknown_name("column", name, [n for n, _ in columns if n not in known]))
            )
    for name, unit in columns:
        if name in known and header.count(name) > 1:
            raise InputError(f'{source} has the column "{name}" twice. Remove one.')
        if unit and _UNITS.get(name) and unit not in _UNITS[name]:
            raise InputError(
                f'the column "{name}" of {source} is in {unit}, and must be in {_UNITS[name][0]}. Convert it.'
            )
    if unused := [title for title, name in zip(rows[0][1], header, strict=True) if title and not name]:
        log.warning("note: these columns of %s are not used: %s.", source, ", ".join(unused))
    # Rows with one cell are titles or remarks, and the header may come again on a new page.
    body = [
        (line, row)
        for line, row in rows[1:]
        if sum(map(bool, row)) > 1 and row != rows[0][1] and not row[0].startswith("#")
    ]
    return header, body


def _value(key: str, cell: str, comma: bool, point: bool) -> str | bool | float:
    if key in _SWITCHES:
        if cell.lower() not in _SWITCHES[key]:
            raise InputError(f'the {key} "{cell}" must be true or false.')
        return _SWITCHES[key][cell.lower()]
    return re.sub(r"[\s_]+", "-", cell.lower()) if key in _TEXT else _number(key, cell, comma, point)


def _number(key: str, cell: str, comma: bool, point: bool) -> float:
    """`comma` and `point` say which decimal marks the file shows beyond doubt. They decide what 1,234 means."""
    text = re.sub(r"[\s'’]", "", unicodedata.normalize("NFKC", cell)).replace("\u2212", "-")
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text) and not comma:
        if not point:
            raise InputError(
                f'the {key} "{cell}" could hold a decimal comma or a thousands separator. Write it without one.'
            )
        text = text.replace(",", "")
    elif re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", text) and comma and not point:
        text = text.replace(".", "")
    elif "," in text and "." in text:
        text = text.replace("," if text.rfind(",") < text.rfind(".") else ".", "")
    text = text.replace(",", ".")
    try:
        return float(text[:-1]) / 100 if key in ("gear_efficiency", "bus_share") and text.endswith("%") else float(text)
    except ValueError:
        raise InputError(f'the {key} "{cell}" is not a number. Give it in SI units, without the unit.') from None
