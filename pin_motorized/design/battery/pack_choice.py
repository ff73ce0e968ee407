"""Chooses the lightest pack of cells in series and in parallel for a bus voltage, a load and a runtime."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace

from ...dataclass_tables import Table
from ...errors import InputError, NoSolutionError, check_number, check_type
from ...robot.battery.pack import MOST_OVERVOLTAGE, USABLE_SHARE, Battery, pack_current, usable_charge
from .cells import Cell, read_cells

LOWEST_SHARE = 0.75
"""The share of the bus voltage that every chosen pack keeps when it is nearly empty and at its current limit. It leaves
three lithium-ion cells on 12 V, the worst of the usual cases, 6 % to sag."""
AGED_CAPACITY = 0.8
"""The share of its capacity with which a pack must still last. Makers call that the end of a cell's life."""
WIRING_FACTOR = 1.2
"""A pack's resistance over that of its cells: an allowance for the connections, the fuse and the BMS's switches."""
CASE_FACTOR, BMS_MASS = 1.3, 0.15
"""A pack's mass over that of its cells, for holders, connections and case; and the kg of its BMS and connector."""
MAX_PARALLEL = 200
"""The most cells in parallel. A larger pack is made of several."""


def guaranteed_voltage(bus_voltage: float) -> float:
    """The voltage that every pack from `choose_pack` for this bus keeps, nearly empty and at its current limit."""
    return LOWEST_SHARE * bus_voltage


def choose_pack(
    bus_voltage: float,
    mean_power: float,
    peak_power: float,
    hours: float,
    computer_power: float | None,
    cells: Sequence[Cell] | None = None,
    peak_regenerated: float = 0.0,
) -> Battery:
    """The lightest pack that lasts these hours when it has aged, and gives the peak power when it is nearly empty.

    Its capacity is that of new cells, and its `usable_share` includes the allowance for ageing. It has no position.

    Args:
        mean_power, peak_power: the watts that the drives take from the bus, without the computers.
        computer_power: the watts that are drawn all the time beside those.
        cells: the kinds of cell to choose from; the standard table if None.
        peak_regenerated: the most watts that the drives return, which the pack must be able to take.
    """
    check_number("the bus voltage", bus_voltage, least=1, most=1500)
    check_number("the hours on a charge", hours, above=0, most=1e4)
    loads = {"mean": mean_power, "peak": peak_power, "computers'": computer_power or 0, "regenerated": peak_regenerated}
    mean, peak, computers, returned = (check_number(f"the {name} power", w, least=0) for name, w in loads.items())
    offered = read_cells() if cells is None else cells
    for cell in offered:
        check_type("each of the cells", cell, Cell, "a Cell")
    strings = [(cell, series) for cell in offered if (series := _series_count(cell, bus_voltage))]
    if not strings:
        raise InputError(
            f"no number of these cells in series stays between {guaranteed_voltage(bus_voltage):.3g} and "
            f"{MOST_OVERVOLTAGE * bus_voltage:.3g} V, as a bus of {bus_voltage:g} V needs. Give other cells."
        )
    load = mean + computers, max(peak, mean) + computers, returned - computers
    packs = [pack for cell, series in strings if (pack := _smallest_pack(cell, series, bus_voltage, load, hours))]
    if not packs:
        raise NoSolutionError(
            f"no pack of up to {MAX_PARALLEL} cells in parallel gives {load[0]:.4g} W for {hours:g} h, with peaks of "
            f"{load[1]:.4g} W, on a bus of {bus_voltage:g} V. Raise the voltage, shorten the time or give larger cells."
        )
    return replace(min(packs, key=lambda pack: pack.mass or 0.0), computer_power=computer_power)


def _series_count(cell: Cell, bus_voltage: float) -> int | None:
    """The number in series whose nominal voltage is nearest the bus's, among those that stay within its range."""
    fewest = math.floor(guaranteed_voltage(bus_voltage) / cell.empty_voltage + 1e-3) + 1
    most = math.floor(MOST_OVERVOLTAGE * bus_voltage / cell.full_voltage)
    return min(max(round(bus_voltage / cell.nominal_voltage), fewest), most) if fewest <= most else None


def _smallest_pack(
    cell: Cell, series: int, bus_voltage: float, load: tuple[float, float, float], hours: float
) -> Battery | None:
    """The pack with the fewest cells in parallel for the `load`: its mean, its peak and its peak return, in W."""
    mean, peak, returned = load

    def suffices(parallel: int) -> bool:
        pack = _pack(cell, series, parallel, bus_voltage)
        if peak >= pack.power_limit or returned > pack.charge_power_limit:
            return False
        # The current is convex in the power, so no load of this mean takes more than one that jumps from 0 to its peak.
        current = float(pack_current(pack, peak, pack.nominal_voltage)) * mean / peak if peak else 0.0
        return usable_charge(pack, current) >= current * hours

    counts = range(1, MAX_PARALLEL + 1)
    first = bisect.bisect_left(counts, True, key=suffices)
    return _pack(cell, series, counts[first], bus_voltage) if first < len(counts) else None


def _pack(cell: Cell, series: int, parallel: int, bus_voltage: float) -> Battery:
    """The pack of these cells, with its current limited so that it keeps the `guaranteed_voltage` of the bus."""
    resistance, empty = WIRING_FACTOR * cell.resistance * series / parallel, series * cell.empty_voltage
    by_sag = (empty - guaranteed_voltage(bus_voltage)) / resistance
    allowances = (
        f"{USABLE_SHARE:.0%} of the capacity is used, of cells that have aged to {AGED_CAPACITY:.0%}; case and BMS add "
        f"{CASE_FACTOR - 1:.0%} and {BMS_MASS:g} kg to the mass, and wiring {WIRING_FACTOR - 1:.0%} to the resistance"
    )
    return Battery(
        label=f"{series}S{parallel}P {cell.label}",
        maker=cell.maker,
        price=None if cell.price is None else series * parallel * cell.price,
        source=cell.source,
        assumed="; ".join(filter(None, (cell.assumed, allowances))),
        nominal_voltage=round(series * cell.nominal_voltage, 9),
        full_voltage=round(series * cell.full_voltage, 9),
        empty_voltage=round(empty, 9),
        capacity_ah=round(parallel * cell.capacity_ah, 9),
        resistance=resistance,
        max_current=_rounded_down(min(parallel * cell.max_current, by_sag)),
        max_charge_current=cell.max_charge_current and round(parallel * cell.max_charge_current, 9),
        usable_share=round(USABLE_SHARE * AGED_CAPACITY, 9),
        peukert_exponent=cell.peukert_exponent,
        mass=round(CASE_FACTOR * series * parallel * cell.mass + BMS_MASS, 9),
    )


def _rounded_down(amperes: float) -> float:
    """A current, rounded down to whole milliamperes but not to zero."""
    return max(math.floor(amperes * 1000) / 1000, 1e-3)


def bom_cells(battery: Battery) -> Table:
    """The cells of the pack's row in `bom.csv`, by column title.

    Its name, mass, price, maker, source and assumptions stand in the columns that those of a motor have.
    """
    return {
        "joint": "battery",
        "motor": battery.label,
        "motor_mass_kg": battery.mass,
        "price": None if battery.price is None else f"{battery.price:.2f}",
        "motor_maker": battery.maker,
        "motor_source": battery.source,
        "motor_assumed": battery.assumed,
        "battery_capacity_Ah": battery.ampere_hours,
        "battery_energy_Wh": battery.ampere_hours * battery.nominal_voltage,
        "battery_nominal_V": battery.nominal_voltage,
        "battery_full_V": battery.volts_full,
        "battery_lowest_V": battery.lowest_voltage,
        "battery_current_limit_A": battery.current_limit if math.isfinite(battery.current_limit) else None,
        "battery_charge_limit_A": battery.max_charge_current,
    }
