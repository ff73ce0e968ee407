"""Reads the positions in a point cloud's file: PLY, PCL's PCD, or lines of text with x, y and z."""

from __future__ import annotations

import io
import re
import struct
import warnings
from pathlib import Path

import numpy as np

from ...errors import Array, InputError
from ...files import decoded, read_bytes

MAX_SCAN_BYTES, MAX_POINTS = 512 * 2**20, 5_000_000
_HEADER_BYTES, _HEADER_LINES = 2**16, 50
"""How far into a file its header may reach: in bytes, and in lines before the first point of a plain list."""
_PLY_TYPES = {
    **dict.fromkeys(("char", "int8"), "i1"),
    **dict.fromkeys(("uchar", "uint8"), "u1"),
    **dict.fromkeys(("short", "int16"), "i2"),
    **dict.fromkeys(("ushort", "uint16"), "u2"),
    **dict.fromkeys(("int", "int32"), "i4"),
    **dict.fromkeys(("uint", "uint32"), "u4"),
    **dict.fromkeys(("float", "float32"), "f4"),
    **dict.fromkeys(("double", "float64"), "f8"),
}
_NUMBER = r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|nan|inf)"
_POINT_LINE = re.compile(rf"\s*{_NUMBER}(?:[\s,;]+{_NUMBER}){{2}}(?:[\s,;].*)?", re.IGNORECASE)

Fields = list[tuple[str, str, int]]
"""The name of each field of a point, its NumPy type, and how many values it has."""


def check_point_count(count: int, what: str) -> None:
    """Raise an `InputError` if a cloud has more points than the limit."""
    if count > MAX_POINTS:
        raise InputError(
            f"{what} has {count:,} points, and the limit is {MAX_POINTS:,}. Thin it out with a voxel grid."
        )


def without_nans(points: Array) -> tuple[Array, int]:
    """The points that are finite, and the number of the others."""
    finite = points if np.isfinite(points).all() else points[np.isfinite(points).all(axis=1)]
    return finite, len(points) - len(finite)


def read_points(path: Path, notes: list[str]) -> Array:
    """A file's points as rows (x, y, z), with any NaNs. Its content decides its format. It adds to `notes`."""
    data = read_bytes(path, MAX_SCAN_BYTES)
    if not data.startswith((b"ply", b"# .PCD", b"VERSION")) and (text := decoded(data)[0]):
        data = text.lstrip().encode()
    try:
        if re.match(rb"(?i)ply\s", data):
            return _ply(data, path, notes)
        if re.search(rb"(?im)^FIELDS\s", data[:_HEADER_BYTES]):
            return _pcd(data, path, notes)
        return _plain_list(data, path)
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, TypeError, OverflowError, struct.error) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error).split(";")[0][:200]
        raise InputError(
            f"{path} cannot be read as a point cloud ({cause.rstrip('.')}). Save it again as PLY, PCD or XYZ."
        ) from None


def _split(data: bytes, last_line: bytes) -> tuple[list[list[str]], bytes]:
    """The words of each line of the header, in lower case, up to the line that begins so; and the bytes after it."""
    newline = rb"\r?\n" if b"\n" in data[:200] else rb"\r"
    if not (end := re.search(rb"(?i)[\r\n]" + last_line + rb"[^\r\n]*(?:" + newline + rb"|\Z)", data[:_HEADER_BYTES])):
        raise ValueError("its header has no end")
    lines = data[: end.end()].decode("latin-1").lower().splitlines()
    return [line.split() for line in lines if line.strip()], data[end.end() :]


def _ply(data: bytes, path: Path, notes: list[str]) -> Array:
    lines, body = _split(data, b"end_header")
    encoding, elements = "", dict[str, tuple[int, list[list[str]]]]()
    for keyword, *words in lines:
        if keyword == "format":
            encoding = words[0]
        elif keyword == "element":
            elements[words[0]] = (int(words[1]), [])
        elif keyword == "property":
            list(elements.values())[-1][1].append(words)
    if next((name for name, (count, _) in elements.items() if count), "vertex") != "vertex":
        raise ValueError("its first element is not the vertices")
    if elements.get("face", (0,))[0]:
        notes.append(
            f'Warning: {path.name} has faces, and only their corners are used. To use them, give shape = "mesh".'
        )
    order = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}[encoding]
    count, properties = elements["vertex"]
    fields = [(words[-1], order + _PLY_TYPES[words[0]], 1) for words in properties]
    check_point_count(count, str(path))
    return (_binary if order else _text)(body, fields, count)


def _pcd(data: bytes, path: Path, notes: list[str]) -> Array:
    lines, body = _split(data, rb"DATA\s")
    header = {keyword: words for keyword, *words in lines}
    counts = header.get("count", ["1"] * len(header["fields"]))
    columns = zip(header["fields"], header["type"], header["size"], counts, strict=True)
    fields = [(name, f"<{kind}{size}", int(values)) for name, kind, size, values in columns]
    count = int(header["points"][0]) if "points" in header else int(header["width"][0]) * int(header["height"][0])
    check_point_count(count, str(path))
    if "viewpoint" in header and list(map(float, header["viewpoint"])) != [0, 0, 0, 1, 0, 0, 0]:
        notes.append(
            f"Warning: the VIEWPOINT of {path.name} is not used. If its points are in the sensor's frame, give that "
            "frame as center and rpy."
        )
    return {"ascii": _text, "binary": _binary, "binary_compressed": _compressed}[header["data"][0]](body, fields, count)


def _axes(fields: Fields) -> list[int]:
    """The indices of the fields x, y and z."""
    names = [name for name, _, _ in fields]
    if missing := [axis for axis in "xyz" if axis not in names]:
        raise ValueError(f"its points have no {missing[0]}")
    return list(map(names.index, "xyz"))


def _record(fields: Fields) -> np.dtype:
    return np.dtype([(str(number), kind, (values,)) for number, (_, kind, values) in enumerate(fields)])


def _check_complete(found: int, count: int) -> None:
    if found != count:
        raise ValueError(f"it has {found:,} points, and its header says {count:,}")


def _text(body: bytes, fields: Fields, count: int) -> Array:
    starts = np.cumsum([0, *(values for _, _, values in fields)])
    points = _numbers(body, starts[_axes(fields)].tolist(), count)
    _check_complete(len(points), count)
    return points


def _binary(body: bytes, fields: Fields, count: int) -> Array:
    record = _record(fields)
    _check_complete(min(len(body) // record.itemsize, max(count, 0)), count)
    records = np.frombuffer(body, record, count)
    return np.column_stack([records[str(axis)][:, 0] for axis in _axes(fields)]).astype(float)


def _compressed(body: bytes, fields: Fields, count: int) -> Array:
    """PCD's compressed data: two sizes, and then each field for all points in turn, compressed by LZF."""
    fields = [field for field in fields if field[0] != "_"]  # padding, which is not stored
    (packed, size), record = struct.unpack_from("<II", body), _record(fields)
    if size != count * record.itemsize or size > MAX_SCAN_BYTES:
        raise ValueError("its compressed size does not fit its header")
    if len(data := _lzf_decompressed(body[8 : 8 + packed], size)) != size:
        raise ValueError("its compressed data is cut short")
    places = (record.fields[str(axis)] for axis in _axes(fields))  # type: ignore[index]
    return np.column_stack([np.frombuffer(data, kind.base, count, count * at) for kind, at, *_ in places]).astype(float)


def _lzf_decompressed(data: bytes, size: int) -> bytearray:
    """Decompress Lehmann's LZF, whose items are runs of literal bytes and references back, up to `size` bytes."""
    out, at = bytearray(), 0
    while at < len(data) and len(out) < size:
        control = data[at]
        if control < 32:
            out += data[at + 1 : at + 2 + control]
            at += 2 + control
            continue
        is_long = control >= 224
        length = (control >> 5) + 2 + is_long * data[at + 1]
        back = ((control & 31) << 8) + data[at + 1 + is_long] + 1
        if (start := len(out) - back) < 0:
            raise ValueError("its compressed data is damaged")
        out += out[start : start + length] if length <= back else (out[start:] * (length // back + 1))[:length]
        at += 2 + is_long
    return out


def _plain_list(data: bytes, path: Path) -> Array:
    """Lines of numbers after any titles. The first three columns are x, y and z, unless the titles name others."""
    lines = data[:_HEADER_BYTES].decode("latin-1").splitlines(keepends=True)[:_HEADER_LINES]
    first = next((number for number, line in enumerate(lines) if _POINT_LINE.fullmatch(line.rstrip())), None)
    if first is None:
        raise ValueError("no line near its top has three numbers")
    body, sample = data[sum(map(len, lines[:first])) :], lines[first]
    check_point_count(body.count(b"\n"), str(path))
    has_decimal_commas = ";" in sample or (
        len(sample.split()) > 2 and re.search(r"\d,\d", sample) and "." not in sample
    )
    body = body.translate(bytes.maketrans(b",;", b". " if has_decimal_commas else b"  "))
    titles = re.split(r"[\s,;]+", re.sub(r"[\"']|\s*[\[(].*?[\])]", "", lines[first - 1]).strip("#/ \t\n").lower())
    is_named = first and {*"xyz"} <= {*titles} and len(titles) == len(body[: len(sample)].split())
    return _numbers(body, list(map(titles.index, "xyz")) if is_named else [0, 1, 2], None)


def _numbers(text: bytes, columns: list[int], rows: int | None) -> Array:
    """These columns of the first so many lines of numbers."""
    with warnings.catch_warnings(action="ignore"):  # of empty lines
        lines = io.TextIOWrapper(io.BytesIO(text), "latin-1")
        return np.loadtxt(lines, usecols=columns, max_rows=rows, ndmin=2)
