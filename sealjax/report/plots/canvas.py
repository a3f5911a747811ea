"""What all figures share: colours, number formats, the heading with its warnings, and saving.

Nothing here uses pyplot, so the user's Matplotlib settings are left as they were.
"""

from __future__ import annotations

import io
import textwrap
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle, islice
from typing import Any
from warnings import catch_warnings, filterwarnings

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from sealjax.display import printable

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9"
WARNING, INK, GREY = "#d55e00", "#222222", "#6b6b6b"
SMALL = 8.5
MOST_NAMED = 12

_WIDTH = 7.5
_DPI = 200
_LINE = 0.2  # Inches for a line of the heading.
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, GREY)
_DASHES = ("-", (0, (5, 1.5)), (0, (1.5, 1)), (0, (5, 1.5, 1, 1.5)), (0, (9, 2)))
_DRAWING = threading.Lock()


class Plot(Figure):
    """A figure that a notebook can show even if no Matplotlib backend has been chosen."""

    def _repr_png_(self) -> bytes:
        return image(self, "png", dpi=110)


def literal(text: object, longest: int = 60) -> str:
    """Return a user's text on one line, in a form that Matplotlib prints as it is.

    Matplotlib would otherwise read $ as mathematics, and hide a label that begins with _.
    """
    line = " ".join(printable(str(text)).split())
    line = line if len(line) <= longest else f"{line[: longest - 1]}…"
    return (f" {line}" if line.startswith("_") else line).replace("$", r"\$")


def styles(count: int) -> list[dict[str, Any]]:
    """Return line styles that differ in dashes as well as colour, for printing in grey."""
    if count > MOST_NAMED:
        shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))
        return [{"color": tuple(shade), "linestyle": "-", "linewidth": 0.8} for shade in shades]
    pairs = islice(zip(cycle(_COLOURS), cycle(_DASHES)), count)
    return [{"color": colour, "linestyle": dashes, "linewidth": 1.5} for colour, dashes in pairs]


def canvas(title: str, subject: str, warnings: Sequence[str], height: float) -> Plot:
    """Return an empty figure with `height` inches for panels, under its heading."""
    warning_lines = [line for text in warnings for line in textwrap.wrap(printable(text), 88)]
    lines = [(literal(title, 75), 11.0, "bold", INK)]
    lines += [(literal(line, 100), 9.0, "normal", GREY) for line in textwrap.wrap(subject, 100)]
    lines += [(literal(line, 100), 9.0, "bold", WARNING) for line in warning_lines]
    whole = height + _LINE * len(lines) + 0.1
    layout = ConstrainedLayoutEngine(rect=(0, 0, 1, height / whole), w_pad=0.08, h_pad=0.06)
    figure = Plot(figsize=(_WIDTH, whole), layout=layout, facecolor="white")
    for at, (text, size, weight, colour) in enumerate(lines, 1):
        figure.text(0.012, 1 - at * _LINE / whole, text, size=size, weight=weight, color=colour)
    return figure


def panel(figure: Figure, place: Any, title: str = "", x: str = "", y: str = "") -> Axes:
    """Add a panel at a `place` in the figure's grid, with its title and axis labels."""
    axes: Axes = figure.add_subplot(place)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL, length=3, color=GREY)
    axes.grid(axis="y", color="#e8e8e8", linewidth=0.6)
    axes.set_axisbelow(True)
    # Giving the title's position saves Matplotlib from measuring the whole panel, which is slow.
    axes.set_title(title, loc="left", size=9.5, y=1.0)
    axes.set_xlabel(x, size=9)
    axes.set_ylabel(y, size=9)
    numbers(axes.xaxis, 4)
    numbers(axes.yaxis)
    return axes


def panels(figure: Figure, titles: Sequence[str], columns: int) -> list[Axes]:
    """Add a panel for each title, row by row."""
    columns = min(columns, len(titles))
    grid = figure.add_gridspec(-(-len(titles) // columns), columns)
    return [panel(figure, grid[divmod(at, columns)], title) for at, title in enumerate(titles)]


def numbers(axis: Axis, most: int = 6) -> None:
    """Label an axis with numbers written in full, such as 1,000,000 in place of 1e6."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


def whole_numbers(axis: Axis, most: int = 7) -> None:
    """Label an axis with whole numbers, such as years or ages."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axis.set_major_formatter(StrMethodFormatter("{x:.0f}"))


def percentages(axis: Axis) -> None:
    """Label an axis of shares as percentages."""
    axis.set_major_formatter(lambda share, _: f"{100 * share:.10g}%")


def named_rows(axes: Axes, names: Iterable[object], labelled: bool = True, step: int = 1) -> None:
    """Give a panel a row for each name, from the top down, and label each `step`-th row."""
    labels = [literal(name, 36) for name in names]
    axes.set_yticks(range(0, len(labels), step), labels[::step])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", labelleft=labelled, length=0)


def legend(figure: Figure) -> None:
    """Add one legend under all the panels, with each label once."""
    found: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            found.setdefault(label, handle)
    if found:
        columns = max(1, min(len(found), 5, 108 // (max(map(len, found)) + 8)))
        figure.legend(
            found.values(),
            found.keys(),
            loc="outside lower center",
            ncols=-(-len(found) // -(-len(found) // columns)),
            frameon=False,
            fontsize=SMALL,
            columnspacing=1.4,
        )


def finite(values: Any) -> Any:
    """Return values with NaN, which is not drawn, for the huge numbers of a failed fit."""
    array = np.asarray(values, float)
    return np.where(np.abs(array) < 1e30, array, np.nan)


def largest(*arrays: Any) -> float:
    """Return the largest finite value in the arrays, or 0 if none is positive."""
    return max((float(np.nanmax(finite(a), initial=0.0)) for a in arrays), default=0.0)


def limits(
    values: Sequence[Any], ends: Sequence[Any] = (), from_zero: bool = False
) -> tuple[float, float]:
    """Return an axis range that shows all the `values`, and the `ends` of their intervals.

    An interval that is many times wider than the values is cut off, so that they stay readable.
    """
    points, bounds = (finite(np.concatenate([[], *map(np.ravel, part)])) for part in (values, ends))
    if not np.isfinite(points).any():
        return 0.0, 1.0
    low, high = float(np.nanmin(points)), float(np.nanmax(points))
    room = max(high - low, abs(low), abs(high))
    if not from_zero:  # An estimate near 0 must not hide an interval of the usual width.
        room = max(room, 2 * _median(np.abs(bounds)))
    low = max(float(np.nanmin(bounds, initial=low)), low - room)
    high = min(float(np.nanmax(bounds, initial=high)), high + room)
    margin = 0.06 * max(high - low, 1e-3 * abs(high)) or 1.0
    return (0.0, 1.08 * high) if from_zero and high > 0 else (low - margin, high + margin)


def _median(values: Any) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else 0.0


def first_of(shown: int, count: int, things: str) -> str:
    """Return words to follow a figure's subject, if the figure has no room for all the things."""
    return f". The first {shown:,} of {count:,} {things}." if shown < count else ""


@contextmanager
def _drawing() -> Iterator[None]:
    """Let one thread draw at a time, and silence warnings of letters that the font lacks."""
    with _DRAWING, catch_warnings():
        filterwarnings("ignore", "Glyph .* missing from")
        yield


def image(figure: Figure, kind: str, dpi: int = _DPI) -> bytes:
    """Return a figure as a file. An SVG keeps its text, and a PDF has TrueType fonts."""
    content = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "sealjax", "pdf.fonttype": 42}
    undated = {"metadata": {"Date": None}} if kind == "svg" else {}
    with _drawing(), matplotlib.rc_context(settings):
        figure.savefig(content, format=kind, dpi=dpi, **undated)  # type: ignore[arg-type]
    return content.getvalue()


def images(figure: Figure, kinds: Iterable[str]) -> dict[str, bytes]:
    """Return a figure in several file formats. The layout is slow, so it is done only once."""
    if engine := figure.get_layout_engine():
        with _drawing():
            engine.execute(figure)
        figure.set_layout_engine(None)
    return {kind: image(figure, kind) for kind in kinds}
