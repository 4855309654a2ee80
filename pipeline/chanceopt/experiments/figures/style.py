"""The look that all figures share, and the three files of each."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from math import ceil
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chanceopt.experiments.tables import Row, write_csv
from chanceopt.files import replacing

# Okabe and Ito's palette. Each series also has a marker or a dash of its own, so colour is never
# the only cue.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
)
MARKERS = ("o", "s", "^", "v", "D", "P", "*")
DASHES = ("-", "--", "-.", ":")

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
    "text.usetex": False,
}
_DOTS_PER_INCH = 130


@contextmanager
def drawing(
    stem: Path, columns: Sequence[str], rows: Iterable[Row], size: tuple[float, float]
) -> Iterator[Figure]:
    """Yield a figure, and then write stem.png, stem.pdf and stem.csv.

    The same data give the same bytes.
    """
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A title may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size, dpi=_DOTS_PER_INCH, layout="constrained")
        yield figure
        for suffix, metadata in ((".png", {"Software": None}), (".pdf", {"CreationDate": None})):
            with replacing(stem.with_suffix(suffix)) as temporary:
                figure.savefig(temporary, metadata=metadata)
            figure.set_layout_engine("none")  # laid out once
    write_csv(stem.with_suffix(".csv"), columns, rows)


def series_look(index: int) -> dict[str, Any]:
    """The colour and the marker of a series. No two of the first 49 are alike."""
    turn, place = divmod(index, len(COLOURS))
    return {"color": COLOURS[place], "marker": MARKERS[(place + turn) % len(MARKERS)]}


def literal(text: str, width: int = 70) -> str:
    """A user's words on one line, which matplotlib will not read as mathematics."""
    line = " ".join("".join(each if each.isprintable() else " " for each in text).split())
    return (line if len(line) <= width else f"{line[: width - 1]}…").replace("$", r"\$")


def say_missing(axes: Axes, why: str) -> None:
    axes.set_axis_off()
    text = textwrap.fill(literal(f"No data: {why}", width=300), width=50)
    axes.text(0.5, 0.5, text, ha="center", va="center")


def panels(figure: Figure, count: int, across: int) -> list[Axes]:
    """Add `count` panels to the figure, in rows of at most `across`."""
    shape = ceil(count / across), min(count, across)
    return [figure.add_subplot(*shape, index + 1) for index in range(count)]


def grid_size(count: int, across: int) -> tuple[float, float]:
    """The width and height in inches of a figure of `panels`, with room for one legend."""
    return max(6.4, 3.4 * min(count, across)), max(4.0, 2.7 * ceil(count / across) + 0.7)


def shared_legend(figure: Figure, across: int) -> None:
    """One legend under all panels. The notes on hollow and missing markers come last."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    labels = sorted(entries, key=lambda label: label.startswith(("hollow", "no value")))
    if labels:
        handles = [entries[label] for label in labels]
        figure.legend(handles, labels, loc="outside lower center", ncols=across)
