"""What all figures share: colours, number formats, the heading with its doubts, and saving.

Nothing here touches pyplot, and the user's Matplotlib settings are left as they were.
"""

from __future__ import annotations

import io
import textwrap
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle, islice
from typing import Any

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
DOUBT, INK, GREY = "#d55e00", "#222222", "#6b6b6b"
SMALL = 8.5
MOST_NAMED = 12

_WIDTH = 7.5
_DPI = 200
_LINE = 0.2  # Inches for a line of the heading.
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, GREY)
_DASHES = ("-", (0, (5, 1.5)), (0, (1.5, 1)), (0, (5, 1.5, 1, 1.5)), (0, (9, 2)))
_DRAWING = threading.Lock()


class Plot(Figure):
    """A figure that a notebook shows with no backend chosen."""

    def _repr_png_(self) -> bytes:
        return image(self, "png", dpi=110)


def literal(text: object, longest: int = 60) -> str:
    """Users' text on one line. Matplotlib reads $ as mathematics and hides a label like _a."""
    line = " ".join(printable(str(text)).split())
    line = line if len(line) <= longest else f"{line[: longest - 1]}…"
    return (f" {line}" if line.startswith("_") else line).replace("$", r"\$")


def styles(count: int) -> list[dict[str, Any]]:
    """Lines that differ in dashes as well as colour, so that they survive a grey printer."""
    if count > MOST_NAMED:
        shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))
        return [{"color": tuple(shade), "linestyle": "-", "linewidth": 0.8} for shade in shades]
    pairs = islice(zip(cycle(_COLOURS), cycle(_DASHES)), count)
    return [{"color": colour, "linestyle": dashes, "linewidth": 1.5} for colour, dashes in pairs]


def canvas(title: str, subject: str, doubts: Sequence[str], height: float) -> Plot:
    """An empty figure with `height` inches for panels, under its heading."""
    cautions = [line for doubt in doubts for line in textwrap.wrap(printable(doubt), 88)]
    lines = [(literal(title, 75), 11.0, "bold", INK)]
    lines += [(literal(line, 100), 9.0, "normal", GREY) for line in textwrap.wrap(subject, 100)]
    lines += [(literal(line, 100), 9.0, "bold", DOUBT) for line in cautions]
    whole = height + _LINE * len(lines) + 0.1
    layout = ConstrainedLayoutEngine(rect=(0, 0, 1, height / whole), w_pad=0.08, h_pad=0.06)
    figure = Plot(figsize=(_WIDTH, whole), layout=layout, facecolor="white")
    for at, (text, size, weight, colour) in enumerate(lines, 1):
        figure.text(0.012, 1 - at * _LINE / whole, text, size=size, weight=weight, color=colour)
    return figure


def panel(figure: Figure, place: Any, title: str = "", x: str = "", y: str = "") -> Axes:
    axes: Axes = figure.add_subplot(place)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL, length=3, color=GREY)
    axes.grid(axis="y", color="#e8e8e8", linewidth=0.6)
    axes.set_axisbelow(True)
    # Given a height, Matplotlib does not measure the whole panel to place the title.
    axes.set_title(title, loc="left", size=9.5, y=1.0)
    axes.set_xlabel(x, size=9)
    axes.set_ylabel(y, size=9)
    numbers(axes.xaxis, 4)
    numbers(axes.yaxis)
    return axes


def panels(figure: Figure, titles: Sequence[str], columns: int) -> list[Axes]:
    columns = min(columns, len(titles))
    grid = figure.add_gridspec(-(-len(titles) // columns), columns)
    return [panel(figure, grid[divmod(at, columns)], title) for at, title in enumerate(titles)]


def numbers(axis: Axis, most: int = 6) -> None:
    """Written out, with thousands marked: never 1e6 in a corner."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


def whole_numbers(axis: Axis, most: int = 7) -> None:
    """For years and ages."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axis.set_major_formatter(StrMethodFormatter("{x:.0f}"))


def percentages(axis: Axis) -> None:
    axis.set_major_formatter(StrMethodFormatter("{x:.0%}"))


def named_rows(axes: Axes, names: Iterable[object], labelled: bool = True) -> None:
    """A row for each name, from the top down."""
    labels = [literal(name, 36) for name in names]
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", labelleft=labelled, length=0)


def legend(figure: Figure) -> None:
    """One under the panels, with each label once."""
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
    """NaN, which is not drawn, for what a failed fit overflowed to."""
    array = np.asarray(values, float)
    return np.where(np.abs(array) < 1e30, array, np.nan)


def largest(*arrays: Any) -> float:
    return max((float(np.nanmax(finite(a), initial=0.0)) for a in arrays), default=0.0)


@contextmanager
def _drawing() -> Iterator[None]:
    """One thread at a time. A letter that the font lacks shows as a box, and needs no warnings."""
    with _DRAWING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def image(figure: Figure, kind: str, dpi: int = _DPI) -> bytes:
    """Text stays text in an SVG, and a PDF has the fonts that journals accept."""
    content = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "sealjax", "pdf.fonttype": 42}
    undated = {"metadata": {"Date": None}} if kind == "svg" else {}
    with _drawing(), matplotlib.rc_context(settings):
        figure.savefig(content, format=kind, dpi=dpi, **undated)  # type: ignore[arg-type]
    return content.getvalue()


def images(figure: Figure, kinds: Iterable[str]) -> dict[str, bytes]:
    """The layout, which takes longer than the drawing, is done once for all."""
    if engine := figure.get_layout_engine():
        with _drawing():
            engine.execute(figure)
        figure.set_layout_engine(None)
    return {kind: image(figure, kind) for kind in kinds}
