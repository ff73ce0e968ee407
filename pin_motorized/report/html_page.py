"""Renders sections of tables, plots and drawings as one HTML page that opens offline."""

from __future__ import annotations

import base64
import functools
import html
import importlib.util
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Array, InputError
from .note_groups import grouped

COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#7f7f7f", "#bcbd22", "#17becf")
_MAX_POINTS = 4000


@dataclass(frozen=True)
class Listing:
    """A table of text. Columns in which every cell is empty are dropped. `flagged` are the numbers of the rows to be
    shown in red.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    flagged: Sequence[int] = ()

    def __post_init__(self) -> None:
        used = [column for column in range(len(self.header)) if not self.rows or any(row[column] for row in self.rows)]
        object.__setattr__(self, "header", [self.header[column] for column in used])
        object.__setattr__(self, "rows", [[row[column] for column in used] for row in self.rows])


class Plot:
    """A Plotly figure, written as its JSON, since importing the Python library takes longer than planning."""

    def __init__(self, title: str, x: str, y: str, equal: bool = False) -> None:
        self.title = title
        self.traces: list[dict[str, Any]] = []
        axes = {"zeroline": False, "automargin": True, "exponentformat": "e"}
        self.layout = {
            "xaxis": {"title": {"text": x}, **axes},
            "yaxis": {"title": {"text": y}, **axes, **({"scaleanchor": "x"} if equal else {})},
        }

    def add(
        self,
        name: str,
        x: Any,
        y: Any,
        colour: int | str | None = None,
        *,
        legend: bool = True,
        mode: str = "lines",
        fill: bool = False,
        **line: Any,
    ) -> Plot:
        """Add a curve and return the plot. `colour` is a CSS colour or a number in `COLOURS`, and `line` holds Plotly's
        line options.
        """
        colour = len(self.traces) if colour is None else colour
        ink = colour if isinstance(colour, str) else COLOURS[colour % len(COLOURS)]
        x, y = (np.asarray(values, dtype=np.float32) for values in (x, y))
        kept = np.unique(np.r_[np.arange(0, len(x), len(x) // _MAX_POINTS + 1), len(x) - 1])
        self.traces.append(
            {
                "name": html.escape(name, quote=False),  # Plotly reads tags in its text
                "x": x[kept],
                "y": y[kept],
                "mode": mode,
                "showlegend": legend,
                "line": {"color": ink, "width": 1.6, **line},
                "marker": {"color": ink, "size": 4 if len(x) > 30 else 10},
                **({"fill": "toself", "fillcolor": ink + "22"} if fill else {}),
            }
        )
        return self

    def add_areas(self, name: str, corners: Any, colour: str) -> None:
        """Add filled polygons, as rows (x, y) with NaN between them. They are never thinned out."""
        self.add(name, [0], [0], colour, fill=True, width=0.5)
        x, y = np.array(np.transpose(corners), np.float32, order="C")
        self.traces[-1] |= {"x": x, "y": y, "fillcolor": colour + "88"}


@dataclass
class Section:
    """One titled part of a page. Its contents appear in a fixed order, with the answer first and the notes last.

    An `answer` comes with its tone: "good", "doubtful" or "bad". `warnings` precede the text and `cautions` follow the
    tables. `drawings` are pairs of a caption and an SVG of our own. `scene` holds meshcat commands, and `key` explains
    its colours. `paired` plots stand two in a row, and `folded` tables open on a click.
    """

    title: str
    text: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tables: Sequence[Listing] = ()
    plots: Sequence[Plot] = ()
    drawings: Sequence[tuple[str, str]] = ()
    notes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    scene: list[dict[str, Any]] = field(default_factory=list)
    answer: tuple[str, str] | None = None
    cautions: Sequence[str] = ()
    key: Sequence[tuple[str, str]] = ()
    paired: bool = False
    folded: bool = False


def assumptions_section(notes: Iterable[str]) -> Section:
    """A section with all of these notes, grouped by subject."""
    groups = grouped(notes)
    return Section("Assumptions", text=[] if groups else ["None."], notes=groups)


def package_file(package: str, path: str) -> Path:
    """The path of a file within another installed package, found without importing that package."""
    found = importlib.util.find_spec(package)
    if found is None or found.origin is None:
        raise InputError(f"the report needs the package {package}. Run: pip install {package}")
    return Path(found.origin).parent / path


@functools.cache
def _script(package: str, path: str) -> str:
    """The text of a package's JavaScript file, escaped so that it can stand in a script element."""
    return package_file(package, path).read_text(encoding="utf-8").replace("</script", r"<\/script")


def _packed(array: Array) -> dict[str, str]:
    """An array as base64 text with its type, which the page's script unpacks."""
    return {
        "packed": "Float32Array" if array.dtype.kind == "f" else "Uint32Array",
        "bytes": base64.b64encode(array.tobytes()).decode(),
    }


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    """The HTML text of a page with these sections, with the scripts for its plots and its scene inlined."""
    import jinja2

    plots = [{"data": plot.traces, "layout": plot.layout} for section in sections for plot in section.plots]
    scene = next((section.scene for section in sections if section.scene), [])
    data = json.dumps({"plots": plots, "scene": scene}, default=_packed, separators=(",", ":")).replace("<", r"\u003c")
    scripts = [_script("meshcat", "viewer/dist/main.min.js")] if scene else []
    scripts += [_script("plotly", "package_data/plotly.min.js")] if plots else []
    template = jinja2.Template(
        Path(__file__).with_name("page.html").read_text(encoding="utf-8"), autoescape=True, trim_blocks=True
    )
    return str(template.render(title=title, subtitle=subtitle, sections=sections, data=data, scripts=scripts))
