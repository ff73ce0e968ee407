"""A design on disk: `study.toml` with its own copy of the URDF, and `design.json`. It opens through the study file."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..files import check_writable, read_text, write_atomic
from ..planning.task import Task
from ..robot.rig import Rig
from ..tables import Table
from .study_file import study_text
from .versions import Format

FORMAT = Format()
_URDF_COPY = "links.urdf"
_HEADER = "# Written by pin-motorized design, which replaces it when run again into this folder.\n"


def check_folder(folder: Path) -> None:
    """Refuse a place where a design would replace somebody's own file."""
    for name in ("study.toml", _URDF_COPY, "design.json", "report.html"):
        check_writable(folder / name)
    study = folder / "study.toml"
    ours = study.exists() and read_text(study, ours=True).startswith(_HEADER)
    for path in (study, folder / _URDF_COPY):
        if path.exists() and not ours:
            raise InputError(f"{path} was not written by a design, and is not overwritten. Choose another folder.")


def write_design(folder: Path, rig: Rig, tasks: Sequence[Task], summary: Table) -> None:
    files = {
        "study.toml": _HEADER + study_text(rig, tasks, _URDF_COPY),
        _URDF_COPY: rig.urdf,
        "design.json": json.dumps(FORMAT.stamped(summary), indent=1),
    }
    for name, text in files.items():
        write_atomic(folder / name, text)
