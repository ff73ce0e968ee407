"""Catalogues: tables of motors, of gears and of prices."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, unknown_name
from ..motor.base import Motor
from ..motor.cross_section import MM
from ..motor.datasheet import ASSUMED_DENSITY, DatasheetMotor
from ..motor.gear import Gear, strain_wave_drag
from ..tables import Table, keys
from .spreadsheet import doubts
from .spreadsheet.conventions import fill_conventions
from .spreadsheet.entries import Columns, Entry, Findings
from .spreadsheet.sheets import Sheet, read_sheets
from .spreadsheet.titles import KEYS, words
from .stock import FIT_RULE, Offer, Stock, diameter_of
from .study_file import shipped

log = logging.getLogger("pin_motorized")

Source = str | PathLike[str]
SHIPPED = ("standard", "sample")
DEFAULT_BUS = 48.0
MAX_FILES = 100
_MOST_PROBLEMS = 40
_STANDARD = sorted(Path(__file__).with_name("standard").glob("*.csv"))
_STANDARD_NOTE = (
    "The standard catalogue's figures were model-transcribed from the makers' documents, some of them from 2020: check "
    "the current datasheets before you order. Frameless motors and component sets have no housing or output bearing "
    "in their mass, and no mass is added for a drive, an encoder or a brake. A frameless motor's cooling is that on "
    "its maker's heat-sink plate."
)

_OWN_GEAR = {key for key in KEYS if key.startswith("gear_")} - {"gear_ratio", "gear_efficiency"}
_MOTOR_KEYS = KEYS.keys() & keys(DatasheetMotor) | _OWN_GEAR
_MOTOR_KEYS |= {"name", "poles", "form", "min_voltage", "max_voltage", "housing_thermal_resistance"}
_GEAR_KEYS = KEYS.keys() & keys(Gear) | {"name", "form", "gear_ratio", "gear_efficiency", "rotor_inertia"}
_MOTOR_NEEDS: Sequence[Sequence[str]] = (
    *(("name",), ("torque_constant", "kv"), ("resistance",), ("inductance",), ("pole_pairs", "poles")),
    *(("rotor_inertia",), ("mass",), ("max_current",)),
)
_GEAR_NEEDS = ("name",), ("gear_ratio",), ("mass",), ("peak_torque",)
_CURES = {
    "max_current": "Add it: the maker's peak current, or else the most that your drive will give, "
    "such as three times the continuous current"
}
_ASSUMED_EFFICIENCY = 0.9
"""Under load, beside the friction that a gear has without one."""


class Catalogue(NamedTuple):
    """Each motor has its gear and its ratio."""

    actuators: Sequence[Motor]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Given:
    """What the user says beside the files. `bus_voltage` replaces theirs; the conventions fill in what they lack.

    `max_temperature` caps the standard motors', whose makers allow more than a gear's grease does.
    """

    bus_voltage: float | None = None
    winding_convention: str | None = None
    current_convention: str | None = None
    max_temperature: float | None = None
    usual_bus: float = DEFAULT_BUS


def read_catalogue(path: Source) -> list[Motor]:
    """A motor for each row and each of its gear ratios, which may be listed as 50|80|100."""
    catalogue = open_catalogue([path], Given())
    for note in catalogue.notes:
        log.warning("note: %s", note)
    return list(catalogue.actuators)


def open_catalogue(sources: Sequence[Source], given: Given) -> Catalogue:
    """Each is a file, "standard" or "sample"."""
    if len(sources) > MAX_FILES:
        raise InputError(f"a catalogue can have {MAX_FILES} files at most. Merge some.")
    reader = _Reader(given)
    for path in dict.fromkeys(path for source in sources for path in _paths(source)):
        try:
            for sheet in read_sheets(path):
                reader.read(sheet, path in _STANDARD)
        except InputError as error:
            reader.findings.problems.append(str(error).rstrip("."))
    return reader.catalogue()


def _paths(source: Source) -> list[Path]:
    if isinstance(source, str) and source.lower() in SHIPPED and not Path(source).is_file():
        return _STANDARD if str(source).lower() == "standard" else [shipped("sample-catalogue.csv")]
    return [Path(source)]


class _Reader:
    def __init__(self, given: Given) -> None:
        self._given, self.findings, self._stock = given, Findings(), Stock()
        self._prices: dict[str, tuple[str, float]] = {}
        self._listed: dict[str, list[str]] = {}

    def _list(self, note: str, name: str) -> None:
        """One note for all the parts that it is about, whose names take the place of its {}."""
        self._listed.setdefault(note, []).append(name)

    def read(self, sheet: Sheet, standard: bool) -> None:
        columns, findings = Columns(sheet, self.findings), self.findings
        if columns.places.keys() & {"torque_constant", "kv", "resistance", "inductance"}:
            used, needs = _MOTOR_KEYS, _MOTOR_NEEDS
        elif "gear_ratio" in columns.places:
            used, needs = _GEAR_KEYS, _GEAR_NEEDS
        elif "price" in columns.places:
            used, needs = {"name", "price"}, (("name",),)
        else:
            findings.notes.append(f"{sheet.name} is not used: it has no torque_constant, gear_ratio or price column.")
            return
        if (
            used is _MOTOR_KEYS
            and "gear_efficiency" in columns.places
            and "gear" not in words(columns.title("gear_efficiency"))
        ):
            del columns.places["gear_efficiency"]  # it is the motor's own
        if used is _GEAR_KEYS and "name" not in columns.places and "gear" in columns.places:
            columns.places["name"] = columns.places.pop("gear")
        unused, absent = columns.unused(used), [each for each in needs if not columns.places.keys() & each]
        for each in absent:
            hint = str(unknown_name("column", each[0], unused)).partition(". ")[2]
            cure = _CURES.get(each[0]) or (hint if hint.startswith("Did") else "Add it, or give a column that title")
            findings.problems.append(f"{sheet.name} has no column {' or '.join(each)}. {cure}")
        if unused:
            findings.notes.append(f"These columns of {sheet.name} are not used: {', '.join(unused)}.")
        findings.notes += [_STANDARD_NOTE] * standard
        entries = columns.entries(used)
        if used is _MOTOR_KEYS:
            fill_conventions(sheet.name, columns, entries, vars(self._given), findings)
        for entry in entries:
            lacking = [each for each in needs if not (entry.values.keys() | entry.broken) & set(each)]
            if names := [each[0] for each in lacking if each not in absent]:
                findings.problems.append(f"{entry.where} has no {', '.join(names)}. Fill it in, or remove the row")
            relations = doubts.MOTORS if used is _MOTOR_KEYS else doubts.GEARS
            if self._doubted(entry, relations) or lacking or entry.broken:
                continue
            try:
                if used is _MOTOR_KEYS:
                    self._motor(dict(entry.values), standard)
                elif used is _GEAR_KEYS:
                    self._gear(dict(entry.values))
                elif "price" in entry.values:
                    self._prices[entry.values["name"].casefold()] = entry.values["name"], entry.values["price"]
            except InputError as error:
                findings.problems.append(f"{entry.where}: {str(error).rstrip('.')}")

    def _doubted(self, entry: Entry, relations: doubts.Relations) -> bool:
        if not (suspects := doubts.suspects(entry.values, relations)):
            return False
        sizes = {1e3: "1,000 times too small", 1e6: "1,000,000 times too small", 1e-3: "1,000 times too large"}
        text = ", or ".join(
            f"the {key} {sizes.get(factor, '1,000,000 times too large')}" for key, factor in suspects.items()
        )
        question = f"{entry.where}: is {text}? It does not fit the other figures"
        if entry.typed >= suspects.keys():
            self.findings.notes.append(f"{question}, and is used as it is typed.")
            return False
        self.findings.problems.append(f"{question}. Check its unit; if it is right, type the unit in that cell too")
        return True

    def _motor(self, values: Table, standard: bool) -> None:
        given, name, housed = self._given, values.pop("name"), _is_housed(values.pop("form", ""))
        if not (given.bus_voltage or "bus_voltage" in values):
            self.findings.notes.append(
                f"The bus is taken to have {given.usual_bus:g} V. Give another with --bus-voltage."
            )
        values["bus_voltage"] = bus = given.bus_voltage or values.get("bus_voltage", given.usual_bus)
        if not values.pop("min_voltage", 0.0) <= bus <= values.pop("max_voltage", bus):
            return self._list(f"These are not made for a bus of {bus:g} V, and are left out: {{}}.", name)
        pairs = values.get("pole_pairs") or values["poles"] / 2
        values["pole_pairs"], _ = int(pairs) if pairs.is_integer() else pairs, values.pop("poles", None)
        if "torque_constant" in values and values.pop("kv", None):
            self._list("The kv of these is not used, since they have a torque_constant: {}.", name)
        if (outer := values.pop("housing_thermal_resistance", None)) and "thermal_resistance" not in values:
            if "winding_thermal_resistance" not in values:
                raise InputError("a housing_thermal_resistance needs the winding_thermal_resistance too")
            values["thermal_resistance"] = outer + values["winding_thermal_resistance"]
        if values.get("diameter_mm", 0) > 0 and "length_mm" not in values:
            self._list("The lengths of these are estimated from their masses and diameters: {}.", name)
            values["length_mm"] = (
                values["mass"] / ASSUMED_DENSITY / (math.pi * (values["diameter_mm"] * MM / 2) ** 2) / MM
            )
        if "diameter_mm" not in values and values.pop("length_mm", None):
            self._list("The lengths of these are not used, since they have no diameter: {}.", name)
        if standard and given.max_temperature:
            values["max_temperature"] = min(values.get("max_temperature", given.max_temperature), given.max_temperature)
        own = {key.removeprefix("gear_"): values.pop(key) for key in _OWN_GEAR & values.keys()}
        label, ratios = values.pop("gear", ""), values.pop("gear_ratio", None)
        if ratios is None:
            if own or label or "lead" in values:
                raise InputError("a motor with a gear or a lead of its own needs its gear_ratio")
            if values.pop("gear_efficiency", None):
                self._list("The efficiency of these is not used, since they have no gear_ratio: {}.", name)
            return self._stock.offers.append(Offer(DatasheetMotor(**values, gear_ratio=1.0, label=name), housed))
        if not own:
            lossless = "" if "gear_efficiency" in values else "loss, "
            self._list(f"The gears of these are only a ratio, with no {lossless}mass or limits: {{}}.", name)
        assumed = "; ".join(_average_from_rated(own)) or None
        gear = Gear(**own, label=label, assumed=assumed) if own or label else None
        self._stock.complete += [DatasheetMotor(**values, gear_ratio=each, label=name, gear=gear) for each in ratios]
        return None

    def _gear(self, values: Table) -> None:
        name, housed, ratios = values.pop("name"), _is_housed(values.pop("form", "")), values.pop("gear_ratio")
        if "rotor_inertia" in values:
            values.setdefault("input_inertia", values.pop("rotor_inertia"))
        assumed = [values.pop("assumed")] if "assumed" in values else []
        efficiency = values.pop("gear_efficiency", None)
        if not 0.05 <= (efficiency or 1) <= 1 or min(ratios) <= 0:
            raise InputError("a gear needs an efficiency from 5 to 100 %, and a ratio above zero")
        rated = values.get("rated_torque") or values["peak_torque"] / 2
        assumed += _average_from_rated(values)
        estimated = not efficiency and "friction" not in values
        assumed += ["friction and damping, scaled from one measured strain-wave joint"] * estimated
        assumed += [f"an efficiency of {_ASSUMED_EFFICIENCY:.0%} under load"] * (not efficiency)
        assumed += ["no friction without load"] * (not estimated and "friction" not in values)
        assumed += ["no input inertia"] * ("input_inertia" not in values)
        for ratio in ratios:
            drag = strain_wave_drag(rated, ratio) if estimated else {}
            gear = Gear(**(drag | values), label=name, assumed="; ".join(assumed) or None)
            self._stock.offers.append(Offer(gear, housed, ratio, efficiency or _ASSUMED_EFFICIENCY))

    def catalogue(self) -> Catalogue:
        findings, stock = self.findings, self._priced()
        bare = [offer.part.label for offer in stock.offers if isinstance(offer.part, Motor)]
        if bare and len(bare) == len(stock.offers):
            findings.problems.append(
                f"these motors have no gear_ratio, and there is no gear for them: {_some(bare)}. "
                'Add that column, a table of gears, or "standard"'
            )
        if problems := list(dict.fromkeys(findings.problems)):
            more = [f"and {len(problems) - _MOST_PROBLEMS} more"] * (len(problems) > _MOST_PROBLEMS)
            lines = [text if text.endswith("?") else f"{text}." for text in (*problems[:_MOST_PROBLEMS], *more)]
            head = [f"the catalogue has {len(problems)} problems:"] * (len(problems) > 1)
            raise InputError("\n  ".join(head + lines))
        actuators = stock.actuators()
        paired = {part.label for motor in actuators for part in (motor, motor.gear) if part}
        for offer in (offer for offer in stock.offers if offer.part.label not in paired):
            self._list("Nothing in the catalogue fits these, so they are not used: {}.", offer.part.label)
        for offer in (offer for offer in stock.offers if bare and not diameter_of(offer.part)):
            self._list("Warning: these have no diameter, so they are taken to fit anything: {}.", offer.part.label)
        notes = [*findings.notes, *[FIT_RULE] * bool(bare)]
        notes += [note.replace("{}", _some(names)) for note, names in self._listed.items()]
        if not actuators:
            raise InputError(" ".join(["the catalogue lists no motor that can be used. Add a row for one.", *notes]))
        return Catalogue(actuators, tuple(dict.fromkeys(notes)))

    def _priced(self) -> Stock:
        def priced(part: Any) -> Any:
            _, price = self._prices.get(part.label.casefold(), ("", part.price))
            if isinstance(part, Motor) and part.gear:
                part = replace(part, gear=priced(part.gear))
            return replace(part, price=None if mixed else price)

        known = {part.label.casefold() for part in _parts(self._stock)}
        for name in (name for folded, (name, _) in self._prices.items() if folded not in known):
            self._list("These have a price, but are not in the catalogue: {}.", name)
        if mixed := len(currencies := sorted(self.findings.currencies)) > 1:
            self.findings.notes.append(f"The prices are not used, since they are in {' and '.join(currencies)}.")
        if not (self._prices or mixed):
            return self._stock
        offers = [offer._replace(part=priced(offer.part)) for offer in self._stock.offers]
        return Stock(list(map(priced, self._stock.complete)), offers)


def _average_from_rated(gear: Table) -> list[str]:
    """A gearhead's maker gives only a continuous torque. Fill that in as the limit, and say so."""
    if "average_torque" in gear or "rated_torque" not in gear:
        return []
    gear["average_torque"] = gear["rated_torque"]
    return ["its rated torque as the limit on its average torque"]


def _parts(stock: Stock) -> Iterator[Motor | Gear]:
    yield from (offer.part for offer in stock.offers)
    yield from (part for motor in stock.complete for part in (motor, motor.gear) if part)


def _is_housed(form: str) -> bool | None:
    if re.search(r"frameless|component|no housing", form.lower()):
        return False
    return True if re.search(r"housed|gearhead", form.lower()) else None


def _some(names: Iterable[str], most: int = 8) -> str:
    listed = list(dict.fromkeys(names))
    return ", ".join(listed[:most]) + f" and {len(listed) - most} more" * (len(listed) > most)
