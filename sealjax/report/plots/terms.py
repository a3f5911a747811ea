"""Each likelihood term's data beside the values that the model expects, and its residuals."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table
from sealjax.inference.terms.observations import Observations
from sealjax.report.plots.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Plot,
    canvas,
    finite,
    first_of,
    largest,
    legend,
    limits,
    literal,
    panel,
    whole_numbers,
)
from sealjax.report.plots.curves import side_by_side
from sealjax.report.warnings import heading_warnings, subject_of

MOST_TERMS = 8
TERM_HEIGHT = 2.4

_MOST_ROW_LABELS = 12
# With more numbers than this, dots are small and are stored as a picture, to keep files small.
_MANY = 500


def dots(count: int) -> dict[str, Any]:
    """Return the style of this many dots."""
    many = count > _MANY
    return {"marker": "o", "linestyle": "", "markersize": 1.5 if many else 3.5, "rasterized": many}


def _is_by_year(data: Observations) -> bool:
    return bool(data.years) and data.used.ndim == 1


def draw_residual_band(axes: Axes, residuals: Any) -> None:
    """Shade 2 SDs either side of 0, and set the axis to show all the residuals."""
    axes.axhspan(-2, 2, color="#ececec", linewidth=0, zorder=0)
    axes.axhline(0, color=GREY, linewidth=0.8)
    reach = max(3.0, 1.15 * largest(np.abs(residuals)))
    axes.set_ylim(-reach, reach)


def _draw_expected(axes: Axes, data: Observations, table: Table) -> None:
    """Draw the data and their expected values by year, or else against each other."""
    observed, expected, sd = (finite(table[key]) for key in ("observed", "modelled", "sd"))
    style = dots(len(observed))
    if _is_by_year(data):
        places, ends = side_by_side(data.years), (expected - 2 * sd, expected + 2 * sd)
        label = "Expected, with 2 SDs each way"
        axes.vlines(places, *ends, color=BLUE, alpha=0.35, linewidth=2.5, label=label)
        axes.plot(places, expected, "_", color=BLUE, markersize=7, mew=1.5)
        axes.plot(places, observed, color=INK, label="Observed", **style)
        axes.set(xlabel="Year", ylim=limits([observed, expected], ends))
        whole_numbers(axes.xaxis, 5)
    else:
        span = limits([observed, expected])
        axes.plot(span, span, color=GREY, linewidth=0.8, label="Observed equals expected")
        axes.plot(expected, observed, color=INK, **style)
        axes.set(xlabel="Expected", ylabel="Observed", xlim=span, ylim=span)


def draw_circles(axes: Axes, x: Any, y: Any, residuals: Any, widest: float) -> None:
    """Draw residuals as circles whose areas show their sizes, up to `widest` points across."""
    areas = widest**2 * np.abs(residuals) / max(largest(np.abs(residuals)), 2.0)
    signs: dict[str, tuple[Any, dict[str, Any]]] = {
        "More than expected": (residuals > 0, {"color": BLUE, "linewidths": 0}),
        "Fewer than expected": (residuals < 0, {"color": "none", "edgecolors": ORANGE}),
    }
    for label, (own, style) in signs.items():
        many = len(residuals) > _MANY
        axes.scatter(x[own], y[own], areas[own], label=label, rasterized=many, **style)


def _draw_bubbles(axes: Axes, data: Observations, residuals: Any) -> None:
    """Draw the residuals of a table by row and class."""
    rows, columns = np.nonzero(data.used.reshape(len(data.used), -1))
    rows, columns = np.searchsorted(data.rows, rows), columns + data.first_column
    widest = min(15.0, 170 / (np.ptp(columns) + 1), 120 / len(data.rows))
    biggest = largest(np.abs(residuals))
    draw_circles(axes, columns, rows, residuals, max(widest, 5.0))
    step = -(-len(data.rows) // _MOST_ROW_LABELS)
    axes.set_yticks(range(0, len(data.rows), step), [literal(x, 16) for x in data.labels[::step]])
    axes.set(ylim=(len(data.rows) - 0.4, -0.6), xlabel=f"Class. The largest is {biggest:.1f} SDs")
    whole_numbers(axes.xaxis)


def draw_residuals(axes: Axes, data: Observations, table: Table) -> None:
    """Draw one term's residuals: by row and class, by year, against expected values or by row."""
    residuals = finite(table["residual"])
    if data.used.ndim > 1:
        _draw_bubbles(axes, data, residuals)
        return
    places, x_label = finite(table["modelled"]), "Expected"
    if _is_by_year(data):
        places, x_label = side_by_side(data.years), "Year"
    elif (places == places[0]).all():
        places, x_label = np.array(data.rows), "Row, counted from 0"
    if x_label != "Expected":
        whole_numbers(axes.xaxis, 5)
    if len(residuals) <= _MANY:
        axes.vlines(places, 0, residuals, color=INK, linewidth=0.9)
    axes.plot(places, residuals, color=INK, **dots(len(residuals)))
    axes.set(xlabel=x_label, ylabel="SDs")
    draw_residual_band(axes, residuals)


def data_fit(fit: ModelFit) -> Plot:
    """Draw a row for each term: its data beside the model, and its residuals."""
    solution = solution_of(fit)
    every = solution.case.observations
    shown = every[:MOST_TERMS]
    subject = subject_of(fit) + first_of(len(shown), len(every), "terms")
    height = 0.6 + TERM_HEIGHT * len(shown)
    figure = canvas("The fit to the data", subject, heading_warnings(fit), height)
    grid = figure.add_gridspec(len(shown), 2)
    for row, data in enumerate(shown):
        table, name = data.table(solution.states), literal(data.term.name, 24)
        _draw_expected(
            panel(figure, grid[row, 0], f"{name} ({data.term.family.name})"), data, table
        )
        draw_residuals(panel(figure, grid[row, 1], f"Residuals of {name}"), data, table)
    legend(figure)
    return figure
