"""Whole commands with an empty cache, against another release. FOLDER holds that release's package.

python scripts/benchmark_release.py FOLDER plan
python scripts/benchmark_release.py FOLDER catalogue STUDY CATALOGUE

The catalogue is a CSV with our own column names. It is also tried with nine seeded variants of each row.
"""

import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from benchmark import HERE, row

FIRST_COMMAND = "plan reference --target 1.6 1.6 0.5"
VARIED = ("torque_constant", "resistance", "mass", "max_current")


def timed(checkout: Path, *words: str | Path) -> tuple[float, dict]:
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-m", "pin_motorized", *words, "--json", "--out", f"{empty}/out"]
        started, environment = time.perf_counter(), {**os.environ, "PIN_MOTORIZED_CACHE": empty}
        output = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, check=True).stdout
        return time.perf_counter() - started, json.loads(output)


def plan(release: Path) -> None:
    """Each README's first command."""
    ours = [*(theirs := FIRST_COMMAND.split()), "--cost", "smooth"]
    runs = [(timed(HERE.parent, *ours)[0], timed(release, *theirs)[0]) for _ in range(5)]
    mine, old = map(statistics.median, zip(*runs, strict=True))
    row("The README's first command, over that release's", mine / old, f"{mine:.1f} s against {old:.1f} s")


def catalogue(release: Path, study: Path, table: Path) -> None:
    with table.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    generator = np.random.default_rng(0)
    more = [
        {**each, "name": f"{each['name']} {n}", **{k: float(each[k]) * generator.uniform(0.85, 1.15) for k in VARIED}}
        for each in rows
        for n in range(9)
    ]
    with tempfile.NamedTemporaryFile("w", suffix=".csv", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows + more)
        file.flush()
        runs = (HERE.parent, table), (release, table), (HERE.parent, table), (HERE.parent, file.name)
        first, old, second, large = (timed(place, "design", study, "--catalogue", path) for place, path in runs)
    ours = (first[0] + second[0]) / 2
    row("That release's time over ours", old[0] / ours, f"{old[0]:.0f} s against {first[0]:.1f} and {second[0]:.1f} s")
    masses = f"{large[1]['motor_mass_after']:.3f} kg against {first[1]['motor_mass_after']:.3f} kg"
    row("Ten times the catalogue", large[0] / ours, f"{large[0]:.1f} s; {masses}")


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[2] not in ("plan", "catalogue"):
        sys.exit(__doc__)
    {"plan": plan, "catalogue": catalogue}[sys.argv[2]](
        *(Path(word).resolve() for word in sys.argv[1:2] + sys.argv[3:])
    )
