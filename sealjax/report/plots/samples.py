"""The fit to a stock's samples: of pregnancy by year and age, and of ages by year."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sealjax.assessment.fit import Fit, case_of
from sealjax.assessment.observations import REPRODUCTION
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.output import Table
from sealjax.inference.terms.families import Binomial
from sealjax.inference.terms.observations import Observations
from sealjax.report.plots.basis import basis_of
from sealjax.report.plots.canvas import (
    BLUE,
    INK,
    SMALL,
    Plot,
    finite,
    largest,
    legend,
    numbers,
    panel,
    panels,
    percentages,
    whole_numbers,
)
from sealjax.report.plots.curves import draw_band
from sealjax.report.plots.terms import draw_circles

_MOST_SAMPLES = 72
_SAMPLE_COLUMNS = 6
_BARS = "#9a9a9a"
# The area of the dot of the largest sample, and of the smallest, in square points.
_LARGEST_DOT, _SMALLEST_DOT = 80, 6


def pregnancy_of(fit: Fit) -> Observations | None:
    """Return the counts of pregnant females by year and age, if the fit has any."""
    counts = (data for data in case_of(fit).observations if isinstance(data.term.family, Binomial))
    return next((data for data in counts if data.kind == REPRODUCTION), None)


def ages_of(fit: Fit) -> Observations | None:
    """Return the counts by year and age class, if the fit has any."""
    tables = (data for data in case_of(fit).observations if data.used.ndim == 2 and data.years)
    return next((data for data in tables if data.term.family.by_row), None)


def draw_pregnant(axes: Axes, data: Observations, column: int) -> None:
    """Draw the share that was pregnant in one age class. A dot's area shows the sample's size."""
    rows = list(data.rows)
    examined = data.term.known_arguments(data.inputs)["trials"][rows]
    used, sizes = data.used[rows, column], examined[:, column]
    axes.scatter(
        np.array(data.years)[used],
        data.inputs[data.key][rows, column][used] / sizes[used],
        np.maximum(_LARGEST_DOT * sizes[used] / examined.max(), _SMALLEST_DOT),
        color=INK,
        alpha=0.75,
        linewidths=0,
        zorder=5,
        clip_on=False,
        label=f"Sample, by its size (the largest has {examined.max():,.0f} females)",
    )


def pregnancy(result: Fit | Posterior) -> Plot:
    """Draw the pregnancy rate of each age class by year, with the samples."""
    basis = basis_of(result)
    data = pregnancy_of(basis.fit)
    assert data is not None
    count, past = data.used.shape[1], slice(basis.case.present + 1)
    titles = [f"Age {data.first_column + at}" for at in range(count)]
    titles[-1] += " and older"
    columns = 2 if count <= 6 else 3
    figure = basis.canvas("The fit to the pregnancy samples", 0.7 + 1.75 * -(-count // columns))
    rates, years = basis.yearly(data.term.arguments["probability"]), basis.case.years[past]
    for at, axes in enumerate(panels(figure, titles, columns)):
        own = {key: finite(table[past, at - count]) for key, table in rates.items()}
        axes.plot(years, own["mean"], color=BLUE, linewidth=1.3, label=basis.label)
        if "lower" in own:
            draw_band(axes, years, own["lower"], own["upper"], "95% interval")
        draw_pregnant(axes, data, at)
        axes.set(xlim=(years[0] - 1, years[-1] + 1), ylim=(0, 1))
        axes.set_ylabel("" if at % columns else "Pregnant")
        percentages(axes.yaxis)
        whole_numbers(axes.xaxis, 5)
    legend(figure)
    return figure


def _by_year(data: Observations, table: Table) -> dict[str, Any]:
    """Return each column of numbers in a `table` of the data, with a row for each sample."""
    columns = {key: column for key, column in table.items() if key not in ("term", "datum", "data")}
    return {key: finite(column).reshape(len(data.rows), -1) for key, column in columns.items()}


def _classes(data: Observations) -> tuple[Any, str]:
    """Return the number of each class, and what those numbers are."""
    classes = data.first_column + np.arange(data.used.shape[1])
    if data.first_column:
        return classes, f"Age, up to {classes[-1]}+"
    return classes, "Class, counted from 0"


def ages(result: Fit | Posterior) -> Plot:
    """Draw each age sample's shares beside those of the model."""
    basis = basis_of(result)
    data = ages_of(basis.fit)
    assert data is not None
    table, (classes, meaning) = _by_year(data, basis.beside(data)), _classes(data)
    sizes, count = table["observed"].sum(axis=1), len(data.rows)
    shown = range(count)[-_MOST_SAMPLES:]
    columns = min(_SAMPLE_COLUMNS, int(np.ceil(len(shown) ** 0.5)))
    note = f". The last {len(shown)} of {count} samples." if len(shown) < count else ""
    rows = -(-len(shown) // columns)
    figure = basis.canvas("The fit to the age samples", 0.9 + rows * min(6.3 / columns, 2.4), note)
    shares = {key: column / np.maximum(sizes, 1)[:, None] for key, column in table.items()}
    # One scale serves all the panels. A small sample's tallest bar must not flatten the others.
    top = 1.1 * max(largest(shares["modelled"]), np.quantile(shares["observed"].max(axis=1), 0.9))
    edges, grid = np.append(classes, classes[-1] + 1) - 0.5, figure.add_gridspec(rows, columns)
    for place, at in enumerate(shown):
        axes = panel(figure, grid[divmod(place, columns)])
        axes.stairs(
            shares["observed"][at], edges, fill=True, color=_BARS, zorder=1.5, label="Sample"
        )
        axes.plot(classes, shares["modelled"][at], color=BLUE, linewidth=1.2, label=basis.label)
        if "replicated_lower" in shares:
            lower, upper = (shares[f"replicated_{end}"][at] for end in ("lower", "upper"))
            draw_band(axes, classes, lower, upper, "95% of replicated samples")
        name = f"{data.labels[at]}\nn = {sizes[at]:,.0f}"
        axes.text(0.98, 0.98, name, transform=axes.transAxes, ha="right", va="top", size=SMALL - 1)
        axes.set(xlim=edges[[0, -1]], ylim=(0, top or 1))
        numbers(axes.yaxis, 3)
        percentages(axes.yaxis)
        whole_numbers(axes.xaxis, 4)
        axes.tick_params(labelleft=place % columns == 0, labelbottom=place + columns >= len(shown))
    figure.axes[columns * (rows // 2)].set_ylabel("Share of the sample")
    figure.axes[columns * (rows - 1)].set_xlabel(meaning, loc="left")
    legend(figure)
    return figure


def age_residuals(result: Fit | Posterior) -> Plot:
    """Draw the age samples' residuals by year and age, and under them each sample's mean age."""
    basis = basis_of(result)
    data = ages_of(basis.fit)
    assert data is not None
    table, (classes, meaning) = _by_year(data, basis.beside(data)), _classes(data)
    years, residuals = np.array(data.years), table["residual"]
    figure = basis.canvas("Residuals of the age samples", 6.4)
    grid = figure.add_gridspec(2, 1, height_ratios=(2.8, 1))
    title = (
        f"A circle's area shows its residual, up to {largest(np.abs(residuals)):.1f} SDs. "
        "A cohort runs up to the right"
    )
    above = panel(figure, grid[0], title, y=meaning)
    x, y = np.meshgrid(years, classes, indexing="ij")
    widest = min(20.0, 330 / len(classes), 600 / (np.ptp(years) + 1))
    draw_circles(above, x.ravel(), y.ravel(), residuals.ravel(), widest)
    above.grid(visible=False)
    whole_numbers(above.yaxis)

    below = panel(figure, grid[1], y="Mean age" if data.first_column else "Mean class")
    seen, modelled = (table[k] @ classes / table[k].sum(axis=1) for k in ("observed", "modelled"))
    below.plot(years, modelled, color=BLUE, linewidth=1.5, label=basis.label)
    below.plot(years, seen, "o", color=INK, markersize=3.5, label="Sample")
    for axes in (above, below):
        axes.set_xlim(years.min() - 1, years.max() + 1)
        whole_numbers(axes.xaxis, 9)
    figure.align_ylabels()
    legend(figure)
    return figure
