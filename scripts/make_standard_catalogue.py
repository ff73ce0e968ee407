"""Write the standard catalogue from tables of makers' figures. Each row says what in it is assumed.

python scripts/make_standard_catalogue.py FOLDER

FOLDER holds motors.csv, gears.csv and actuators.csv, as transcribed from the makers' documents.
"""

import csv
import math
import re
import sys
from pathlib import Path

OUT = Path(__file__).parents[1] / "pin_motorized/formats/standard"
DRIVE = {"field_weakening": "no", "bus_share": 0.9}
DRIVE_TEXT = "a drive that uses 90 % of the bus and does not weaken the field"
HIGHEST_BUS = 60
"""V. The tables go up to that."""
OVERLOAD = 3
"""Peak over continuous current, where a maker gives no peak. Kollmorgen allows just that."""
PLANETARY_FRICTION = 0.03
"""Of the rated torque."""
INTEGRATED_VOLTAGES = 0.75, 1.1
ROTOR_INERTIA = 2e-4
"""kg·m² for each kg^(5/3) of an integrated actuator: as a flat maxon motor of half of its mass has."""


def source(row: dict[str, str]) -> str:
    return re.sub(r" @([0-9a-f]{7})[0-9a-f]+", r" @\1", row["source"])


def motor(row: dict[str, str]) -> dict[str, object] | None:
    if "fan-cooled" in row["notes"]:  # a joint that holds still turns no fan
        return None
    frameless = row["construction"] == "frameless"
    scale = {
        unit: 1e-3 if row[unit].startswith(("m", "g")) else 1.0 for unit in ("kt_unit", "torque_unit", "mass_unit")
    }
    assumed = [DRIVE_TEXT]
    assumed += (
        ["its frame code as its diameter"]
        if frameless
        else [f"a peak current of {OVERLOAD} times the continuous one", "block commutation"]
    )
    if not frameless:
        assumed += ["its length, from its mass"]
    mass, diameter = float(row["mass"]) * scale["mass_unit"], float(row["outer_diameter_mm"] or row["frame_code"])
    inner = row["rth_winding_housing_K_per_W"]
    return {
        "name": row["part"],
        "maker": row["maker"],
        "form": row["construction"],
        "torque_constant (Nm/A)": float(row["kt"]) * scale["kt_unit"],
        "resistance (ohm)": row["resistance"],
        "inductance (mH)": row["inductance"],
        "winding_convention": "line-to-line",
        "current_convention": "rms" if frameless else "block",
        "max_current (A)": row["peak_current_A"] or OVERLOAD * float(row["cont_current_A"]),
        "pole_pairs": row["pole_pairs"],
        "rotor_inertia (kg cm2)": float(row["rotor_inertia"]) * (1 if frameless else 1e-3),
        "mass (kg)": mass,
        "diameter (mm)": diameter,
        "length (mm)": row["length_mm"] or round(mass / 4500 / (math.pi * diameter**2 / 4) * 1e9),
        "rated_torque (Nm)": float(row["cont_torque"]) * scale["torque_unit"],
        "peak_torque (Nm)": row["peak_torque"],
        "max_speed (rpm)": row["max_speed_rpm"],
        "thermal_resistance (K/W)": row["rth_winding_ambient_K_per_W"]
        or float(inner) + float(row["rth_housing_ambient_K_per_W"]),
        "winding_thermal_resistance (K/W)": inner,
        "winding_time_constant (s)": row["tau_winding_s"],
        "housing_time_constant (s)": row["tau_motor_s"],
        "max_temperature (C)": row["max_winding_temp_C"],
        "max_voltage (V)": HIGHEST_BUS,
        **DRIVE,
        "assumed": "; ".join(assumed),
        "source": source(row),
    }


def gear(row: dict[str, str]) -> dict[str, object]:
    wave, rated, assumed = row["type"] == "strain wave", float(row["rated_torque_Nm"]), []
    diameter, mean_speed = row["outer_diameter_mm"], float(row["avg_input_speed_limit_rpm"])
    if not diameter:  # the other sizes lie on this line, to 2 mm
        diameter = str(round(3.3 * int(row["part"].split("-")[1]) + 3.5))
        assumed.append("its diameter, from its size")
    if not wave:
        assumed += [
            f"friction of {PLANETARY_FRICTION:.0%} of its continuous torque",
            "that torque as its average limit",
        ]
        by_power = float(row["max_cont_power_W"]) / rated * float(row["ratio"]) * 60 / math.tau
        assumed += ["its mean speed limit, from its continuous power"] * (by_power < mean_speed)
        mean_speed = min(mean_speed, round(by_power))
    return {
        "name": row["part"],
        "maker": row["maker"],
        "form": "component set" if wave else "gearhead",
        "gear_ratio": row["ratio"],
        "gear_efficiency (%)": row["efficiency_pct"],
        "mass (kg)": float(row["mass"]) * (1 if row["mass_unit"] == "kg" else 1e-3),
        "input_inertia (kg cm2)": float(row["input_inertia"]) * (1 if wave else 1e-3),
        "friction (Nm)": "" if wave else PLANETARY_FRICTION * rated,
        "peak_torque (Nm)": row["repeated_peak_torque_Nm"],
        "average_torque (Nm)": row["average_torque_limit_Nm"] or rated,
        "rated_torque (Nm)": rated,
        "rated_speed (rpm)": row["rated_input_speed_rpm"],
        "rated_life (h)": row["L10_h"],
        "max_speed (rpm)": row["max_input_speed_rpm"],
        "mean_speed (rpm)": mean_speed,
        "diameter (mm)": diameter,
        "length (mm)": row["length_mm"],
        "assumed": "; ".join(assumed),
        "source": source(row),
    }


def actuator(row: dict[str, str], rows: list[dict[str, str]]) -> dict[str, object]:
    """Its maker rates its output. The motor within is worked out so that the output has those ratings."""
    ratio, peak, volts = float(row["ratio"]), float(row["peak_torque_Nm"]), float(row["voltage_V"])
    mass, speed, current = float(row["mass"]) / 1000, float(row["max_speed"]) * ratio, float(row["peak_current_A"])
    assumed = ["its rotor's inertia, from its mass", "its voltage range", "no gear life"]
    if row["kt_Nm_per_A"]:
        efficiency, constant = 0.9, float(row["kt_Nm_per_A"]) / ratio / math.sqrt(2)
        resistance, pairs = float(row["resistance"]), row["pole_pairs"]
        inductance = float(row["inductance"]) * (1e-3 if row["inductance_unit"] == "uH" else 1)
        assumed += ["an efficiency of 90 %", "its inductance as line-to-line", "its size, from its mass"]
    else:
        bare = next(other for other in rows if other["part"][:9] == row["part"][:9] and other["ratio"] == "1")
        efficiency = min(peak / ratio / float(bare["peak_torque_Nm"]), 1.0)
        constant = 60 / math.tau * volts / float(bare["max_speed"]) * math.sqrt(3) / 2
        droop = 1 - float(bare["rated_speed"]) / float(bare["max_speed"])
        resistance, pairs = droop * volts / math.sqrt(3) / float(row["rated_current_A"]), "7"
        inductance = resistance / 2
        assumed += ["its torque constant, resistance and efficiency, from its ratings", "its inductance and pole pairs"]
    return {
        "name": row["part"],
        "maker": row["maker"],
        "gear": "integrated",
        "gear_ratio": ratio,
        "gear_efficiency": efficiency,
        "gear_peak_torque (Nm)": peak,
        "gear_average_torque (Nm)": row["rated_torque_Nm"],
        "gear_friction (Nm)": PLANETARY_FRICTION * float(row["rated_torque_Nm"]),
        "torque_constant (Nm/A)": constant,
        "resistance (ohm)": resistance,
        "inductance (mH)": inductance,
        "winding_convention": "line-to-line",
        "current_convention": "peak",
        "max_current (A)": current,
        "pole_pairs": pairs,
        "rotor_inertia (kg cm2)": ROTOR_INERTIA * mass ** (5 / 3) * 1e4,
        "mass (kg)": mass,
        "diameter (mm)": row["outer_diameter_mm"],
        "length (mm)": row["length_mm"],
        "rated_torque (Nm)": float(row["rated_torque_Nm"]) / ratio / efficiency,
        "peak_torque (Nm)": peak / ratio / efficiency,
        "max_speed (rpm)": speed,
        "min_voltage (V)": INTEGRATED_VOLTAGES[0] * volts,
        "max_voltage (V)": INTEGRATED_VOLTAGES[1] * volts,
        "field_weakening": "no",
        "assumed": "; ".join([*assumed, f"friction of {PLANETARY_FRICTION:.0%} of its rated torque"]),
        "source": source(row),
    }


def main(folder: Path) -> None:
    given = {name: list(csv.DictReader((folder / f"{name}.csv").open())) for name in ("motors", "gears", "actuators")}
    made = {
        "motors": list(filter(None, map(motor, given["motors"]))),
        "gears": list(map(gear, given["gears"])),
        "actuators": [actuator(row, given["actuators"]) for row in given["actuators"]],
    }
    for name, rows in made.items():
        with (OUT / f"{name}.csv").open("w", encoding="utf-8") as file:
            file.write("# Makers' figures, model-transcribed. Check the current datasheet before you order.\n")
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(rows[0])
            writer.writerows([f"{v:.5g}" if isinstance(v, float) else v for v in row.values()] for row in rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
