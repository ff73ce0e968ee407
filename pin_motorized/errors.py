"""The two exceptions that users are meant to see, checks of user input, and the array type aliases."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Indices = NDArray[np.intp]

_MIN_SIMILARITY = 0.72
"""The difflib similarity, from 0 to 1, at which a known name is suggested for a mistyped one.

Two letters swapped in a word of four give 0.75, and "force" for "tolerance" gives 0.57.
"""
_MOST_LISTED = 40
"""The most names that an error lists as choices."""


class InputError(ValueError):
    """A file, name or number cannot be used. The message names the cause and the cure."""


class NoSolutionError(RuntimeError):
    """The input is well formed, but no verified solution was found."""


def unknown_name(kind: str, name: str, known: Iterable[str], where: str = "") -> InputError:
    """Build the error for a name that does not exist. It suggests the nearest `known` name, or else lists them."""
    names = list(known)
    lowered = {candidate.lower(): candidate for candidate in names}
    typed = str(name).lower()
    parts = set(re.findall(r"[^\W_]+", typed))
    # A typing error, or else a longer name with the same words, as "max_force" is for "force".
    nearest = difflib.get_close_matches(typed, lowered, n=1, cutoff=_MIN_SIMILARITY) or sorted(
        (each for each in lowered if parts and parts <= set(re.findall(r"[^\W_]+", each))), key=len
    )
    if nearest:
        hint = f'Did you mean "{lowered[nearest[0]]}"?'
    elif names:
        hint = "Choose from: " + ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else ".")
    else:
        hint = "There are none."
    return InputError(f'no {kind} named "{name}"{" in " + where if where else ""}. {hint}')


def check_choice(kind: str, value: str, choices: Iterable[str]) -> None:
    """Raise `InputError` if `value` is not one of the `choices`. `kind` names it in the message."""
    names = list(choices)
    if value not in names:
        raise unknown_name(kind, value, names)


def check_number(
    name: str, value: Any, *, above: float | None = None, least: float = -1e12, most: float = 1e12
) -> float:
    """Return `value` as a finite float within the bounds, or refuse it."""
    try:
        number = math.nan if isinstance(value, bool | str) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if above is not None and number <= above:
        raise InputError(f"{name} must be greater than {above:g}, not {number:g}.")
    if number < least:
        raise InputError(f"{name} must be at least {least:g}, not {number:g}.")
    if number > most:
        raise InputError(f"{name} must be at most {most:g}, not {number:g}.")
    return number


def check_count(name: str, value: Any, least: int, most: int) -> int:
    """Return `value` as a whole number within the bounds, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def check_vector(name: str, values: Any, size: int, **bounds: float) -> tuple[float, ...]:
    """Return `values` as a tuple of `size` finite floats, or refuse them."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} needs {size} numbers, not {values!r}.")
    items = list(values)
    if len(items) != size:
        raise InputError(f"{name} needs {size} numbers, not {len(items)}.")
    return tuple(check_number(f"each value of {name}", item, **bounds) for item in items)


def check_direction(name: str, values: Any) -> tuple[float, ...]:
    """A user's 3-vector, normalised to unit length. It raises an `InputError` for a zero vector."""
    vector = np.array(check_vector(name, values, 3))
    length = float(np.linalg.norm(vector))
    if length < 1e-9:
        raise InputError(f"{name} has zero length. Give a direction, such as [0, 0, 1].")
    return tuple((vector if abs(length - 1) < 1e-14 else vector / length).tolist())


def normalise(item: object, name: str, check: Any, *arguments: Any, **bounds: Any) -> None:
    """Replace a field of a frozen dataclass by `check(name, value, ...)`, which validates it. None is left alone."""
    if (value := getattr(item, name)) is not None:
        object.__setattr__(item, name, check(name, value, *arguments, **bounds))


def check_joint_values(name: str, values: Any) -> dict[str, float]:
    """Return a mapping from joint names to numbers as a dict of finite floats, or raise `InputError`."""
    if not isinstance(values, Mapping):
        raise InputError(f"{name} must map joint names to numbers, not {values!r}.")
    return {joint: check_number(f'{name} of "{joint}"', value, least=-1e6, most=1e6) for joint, value in values.items()}


def check_name_pairs(name: str, pairs: Any) -> tuple[tuple[str, str], ...]:
    """Return a list of pairs of names as a tuple of them, or raise `InputError`."""
    if not isinstance(pairs, list | tuple) or not all(isinstance(p, list | tuple) and len(p) == 2 for p in pairs):
        raise InputError(f"{name} must be a list of pairs of link names or obstacles' names.")
    return tuple((str(a), str(b)) for a, b in pairs)


def check_type(name: str, value: Any, kind: Any, wanted: str) -> None:
    """Raise `InputError` unless `value` is an instance of `kind`. `wanted` describes that type in the message."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {wanted}, not {value!r}.")
