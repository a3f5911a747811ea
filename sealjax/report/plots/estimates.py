"""Estimates with their confidence intervals: those of one fit, and of several fits compared."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sealjax.display import figure as rounded
from sealjax.engine.optimize.convergence import ESTIMATED, FIXED
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, rows_of
from sealjax.inference.parameter import labels
from sealjax.report.plots.canvas import (
    BLUE,
    GREY,
    WARNING,
    Plot,
    canvas,
    finite,
    first_of,
    legend,
    limits,
    literal,
    named_rows,
    numbers,
    panel,
    panels,
    whole_numbers,
)
from sealjax.report.warnings import heading_warnings, subject_of

_MOST_SCALARS, _MOST_ARRAYS = 27, 6
_SCALAR_HEIGHT, _ARRAY_HEIGHT = 0.95, 1.9
_MOST_NAMED_FITS = 40
_COLUMNS = 3


def _draw_points(axes: Axes, rows: Sequence[Table], horizontal: bool) -> None:
    """Draw estimates and intervals one after another. Fixed ones and those on a bound differ."""
    estimate, lower, upper = (finite([r[k] for r in rows]) for k in ("estimate", "lower", "upper"))
    status, places = np.array([row.get("status", ESTIMATED) for row in rows]), np.arange(len(rows))
    fixed, bounded = status == FIXED, np.char.find(status, "bound") >= 0
    many = len(rows) > 200
    lines = axes.hlines if horizontal else axes.vlines
    if np.isfinite(lower).any():
        width = 0.3 if many else 1.2
        lines(places, lower, upper, color=BLUE, lw=width, label="95% interval", rasterized=many)
    marks: list[tuple[str, Any, dict[str, Any]]] = [
        ("Estimate", ~fixed & ~bounded, {"marker": "o", "color": BLUE, "ms": 1.5 if many else 4}),
        ("Fixed", fixed, {"marker": "s", "color": GREY, "fillstyle": "none"}),
        ("On a bound", bounded, {"marker": "x", "color": WARNING, "markersize": 7}),
    ]
    for label, own, style in marks:
        if own.any():
            pair = (estimate[own], places[own]) if horizontal else (places[own], estimate[own])
            axes.plot(*pair, linestyle="", label=label, rasterized=many, **style)


def _rows_by_parameter(fit: ModelFit) -> tuple[list[Table], dict[str, list[Table]]]:
    """Return the rows of the single numbers, and those of each array parameter by its title."""
    solution = solution_of(fit)
    rows = {row["name"]: row for row in (*rows_of(fit._parameters()), *rows_of(fit._derived()))}
    arrays = {}
    for p in solution.case.model.parameters:
        is_random = p.random and p.name not in solution.case.model.reml
        if is_random and p._levels.count and p.name in solution.report.values:
            shape = solution.report.values[p.name].shape
            places = [(p.name, at) for at in np.ndindex(shape)]
            table = solution.estimates(labels(p.name, shape), places)
            arrays[f"{literal(p.name)} (random)"] = rows_of(table)
        elif p._levels.count > _COLUMNS and not is_random:
            # The elements of a shorter array are often unlike, so each keeps its own scale.
            arrays[literal(p.name)] = [rows.pop(label) for label in p._level_labels]
    return list(rows.values()), arrays


def parameters(fit: ModelFit) -> Plot:
    """Draw each parameter, random effect and derived quantity with its interval."""
    scalars, arrays = _rows_by_parameter(fit)
    count = len(scalars) + len(arrays)
    scalars, titles = scalars[:_MOST_SCALARS], list(arrays)[:_MOST_ARRAYS]
    columns = max(1, min(_COLUMNS, len(scalars)))
    heights = [_SCALAR_HEIGHT] * -(-len(scalars) // columns) + [_ARRAY_HEIGHT] * len(titles)
    subject = subject_of(fit) + first_of(len(scalars) + len(titles), count, "quantities")
    figure = canvas("Estimates", subject, heading_warnings(fit), 0.5 + sum(heights))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for at, row in enumerate(scalars):
        title = f"{literal(row['name'], 18)}: {rounded(row['estimate'])}"
        axes = panel(figure, grid[divmod(at, columns)], title)
        _draw_points(axes, [row], horizontal=True)
        axes.set(yticks=[], ylim=(-1, 1))
        axes.spines["left"].set_visible(False)
        numbers(axes.xaxis, 3)
    for at, title in enumerate(titles, len(heights) - len(titles)):
        axes = panel(figure, grid[at, :], title, x="Element, counted from 0")
        _draw_points(axes, arrays[title], horizontal=False)
        whole_numbers(axes.xaxis, 10)
    legend(figure)
    return figure


def comparison_height(fits: int, results: int) -> float:
    """Return the inches that `draw_comparison` needs."""
    return 0.4 + (0.8 + 0.22 * min(fits, _MOST_NAMED_FITS)) * -(-results // _COLUMNS)


def draw_comparison(
    figure: Figure, names: Sequence[str], results: Mapping[str, Any], against_first: bool = False
) -> list[Axes]:
    """Draw a panel for each result, with a row for each named fit, and return the panels.

    `results` holds, by each panel's title, three arrays: the fits' estimates and the lower and
    upper ends of their intervals. With `against_first`, a line marks the first fit's estimate.
    """
    made, rows = panels(figure, list(results), _COLUMNS), np.arange(len(names))
    step = -(-len(names) // _MOST_NAMED_FITS)
    for at, (axes, columns) in enumerate(zip(made, results.values(), strict=True)):
        estimate, lower, upper = finite(columns)
        axes.hlines(rows, lower, upper, color=BLUE, linewidth=1)
        axes.plot(estimate, rows, "o", color=BLUE, markersize=4 if step == 1 else 2)
        if against_first:
            axes.axvline(estimate[0], color=GREY, linewidth=0.8)
        named_rows(axes, names, labelled=at % _COLUMNS == 0, step=step)
        axes.set_xlim(limits([estimate], [lower, upper]))
        numbers(axes.xaxis, 3)
    return made


def estimates_of(fits: Sequence[ModelFit], quantity: str) -> Any:
    """Return a quantity's estimate, lower end and upper end in each fit, or NaN if it failed."""
    columns = np.full((3, len(fits)), np.nan)
    for at, fit in enumerate(fits):
        if fit.converged:
            table = solution_of(fit).estimates([quantity])
            columns[:, at] = [table[key][0] for key in ("estimate", "lower", "upper")]
    return columns
