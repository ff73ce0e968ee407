"""What makers and users call each value."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from .quantities import MONEY, SWITCH, TEXT, is_unit

_GEAR = {
    "mass": ("kg", "weight, weight of motor, motor weight, motor mass, gearhead weight"),
    "input_inertia": ("kg*m**2", "input moment of inertia, mass inertia"),
    "friction": ("N*m", "friction torque"),
    "damping": ("N*m*s/rad", "viscous friction"),
    "peak_torque": (
        "N*m",
        "max torque, repeated peak torque, limit for repeated peak torque, max intermittent torque, "
        "max intermittent torque at gear output, intermittently permissible torque at gear output",
    ),
    "average_torque": ("N*m", "average torque limit, limit for average torque, max average torque"),
    "rated_torque": ("N*m", "nominal torque, continuous torque, max continuous torque, cont torque"),
    "rated_speed": ("rad/s", "rated input speed"),
    "rated_life": ("hour", "l10, l10 life, life"),
    "max_speed": (
        "rad/s",
        "max permissible speed, max input speed, max mechanical speed, speed limit, max intermittent input speed",
    ),
    "mean_speed": (
        "rad/s",
        "average input speed, avg input speed limit, max average input speed, max continuous input speed",
    ),
    "price": (MONEY, "cost, unit price"),
}
KEYS = {
    "name": (TEXT, "part, part number, part no, model, label, designation, motor, product"),
    "torque_constant": ("N*m/A", "kt, torque sensitivity"),
    "kv": ("rpm/V", "speed constant, kv rating"),
    "resistance": ("ohm", "terminal resistance, phase resistance, winding resistance, line resistance"),
    "inductance": ("H", "terminal inductance, phase inductance, winding inductance, line inductance"),
    "pole_pairs": ("", "number of pole pairs, no of pole pairs"),
    "poles": ("", "number of poles, no of poles, pole count"),
    "rotor_inertia": ("kg*m**2", "inertia, moment of inertia, rotor moment of inertia"),
    "bus_voltage": ("V", "voltage, nominal voltage, rated voltage, supply voltage, dc bus voltage"),
    "min_voltage": ("V", ""),
    "max_voltage": ("V", ""),
    "max_current": ("A", "peak current, current limit"),
    "gear_ratio": ("", "ratio, reduction, reduction ratio, gear ratios"),
    "gear_efficiency": ("", "efficiency, max efficiency"),
    "lead": ("m", "screw lead"),
    "thermal_resistance": ("K/W", "rth, rth winding ambient, thermal resistance winding ambient"),
    "winding_thermal_resistance": ("K/W", "rth winding housing, thermal resistance winding housing"),
    "housing_thermal_resistance": ("K/W", "rth housing ambient, thermal resistance housing ambient"),
    "winding_time_constant": ("s", "tau winding, thermal time constant winding"),
    "housing_time_constant": ("s", "tau motor, thermal time constant motor"),
    "max_temperature": ("degC", "max winding temperature, max winding temp"),
    "diameter_mm": ("mm", "diameter, outer diameter, outside diameter, od"),
    "length_mm": ("mm", "length, total length, gearhead length, motor length"),
    "bus_share": ("", ""),
    "field_weakening": (SWITCH, ""),
    "winding_convention": (TEXT, "rl basis"),
    "current_convention": (TEXT, "current basis"),
    "form": (TEXT, "construction"),
    "maker": (TEXT, "manufacturer, brand"),
    "source": (TEXT, "datasheet, url"),
    "assumed": (TEXT, "assumptions"),
    "gear": (TEXT, "gear name, gearhead"),
    **_GEAR,
    **{f"gear_{key}": (unit, "") for key, (unit, _) in _GEAR.items()},
}
"""For each key, its unit as pint writes it, or its kind; and its other titles."""

_TITLES = {
    title: key for key, (_, more) in KEYS.items() for title in (key.replace("_", " "), *more.split(", ")) if title
}
_REMARKS = re.compile(r"\b(line to line|phase to phase|line line|l l|per phase|rms|peak|pk)$")
_LONGEST_TITLE = 200


class Column(NamedTuple):
    """`key` is empty for a title that we do not know. `unit` is whatever follows the name, as it was typed."""

    key: str
    unit: str = ""


def words(text: str) -> str:
    return re.sub(r"[\s_\-.,:]+", " ", unicodedata.normalize("NFKC", text).lower()).strip().replace("maximum", "max")


def _is_remark(text: str) -> bool:
    """Such as "max. continuous torque" or "at 25 °C", and not a unit."""
    return bool(_REMARKS.fullmatch(words(text)) or re.match(r"(at|max|min|typ|nom)\b[a-z ]|@|±", words(text)))


@lru_cache(maxsize=4096)
def column_of(title: str) -> Column:
    """From "Torque constant (mNm/A)", "mass [g]", "mass in g", "mass / g" or "mass_g"."""
    title = title.strip()[:_LONGEST_TITLE]
    brackets = [text for text in re.findall(r"[(\[]([^()\[\]]*(?:\([^()]*\)[^()\[\]]*)*)[)\]]", title) if text.strip()]
    name = re.split(r"[(\[]", title)[0]
    stated = next((text for text in reversed(brackets) if not _is_remark(text)), "")
    if key := _TITLES.get(words(name)) or _TITLES.get(_REMARKS.sub("", words(name)).strip()):
        return Column(key, "" if KEYS[key][0] in (TEXT, SWITCH) else stated)
    for gap in reversed(list(re.finditer(r"\s+in\s+|\s*[/,]\s*|[\s_]+", name, re.IGNORECASE))):
        key, rest = _TITLES.get(words(name[: gap.start()]), ""), name[gap.end() :]
        if key and not stated and is_unit(rest, KEYS[key][0]):
            return Column(key, rest)
    return Column("")
