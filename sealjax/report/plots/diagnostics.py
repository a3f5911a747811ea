"""Figures of the checks on a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sealjax.engine.delta import LEVEL
from sealjax.engine.profile import rise_for
from sealjax.inference.analyses.jitter import Jitter
from sealjax.inference.analyses.profile import Profile
from sealjax.inference.analyses.residuals import Residuals
from sealjax.inference.analyses.self_test import SelfTest
from sealjax.inference.analyses.sensitivity import Sensitivity
from sealjax.report.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    WARNING,
    Plot,
    canvas,
    finite,
    first_of,
    largest,
    legend,
    literal,
    named_rows,
    numbers,
    panel,
    panels,
)
from sealjax.report.plots.layout import layout_of
from sealjax.report.plots.terms import MOST_TERMS, TERM_HEIGHT, draw_residuals
from sealjax.report.warnings import heading_warnings, subject_of

_MOST_DRIVERS = 12
_MOST_ROWS = 40
_OUTCOMES = {
    "same": ("The fit's optimum", BLUE, "o"),
    "better": ("A better one", GREEN, "v"),
    "worse": ("A worse one", ORANGE, "^"),
    "failed": ("Failed", WARNING, "x"),
}


def _canvas(
    result: Any, title: str, height: float, warnings: Sequence[str] = (), note: str = ""
) -> Plot:
    subject = subject_of(result.fit) + note
    return canvas(title, subject, [*heading_warnings(result), *warnings], height)


def _bars(axes: Axes, values: Any, labelled: bool = True) -> None:
    axes.barh(np.arange(len(values)), np.nan_to_num(finite(values)), 0.6, color=BLUE)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.grid(visible=False)
    named_rows(axes, values.index, labelled)


def _residual_bars(axes: Axes, residuals: Any) -> None:
    axes.axvspan(-2, 2, color="#ececec", linewidth=0, zorder=0)
    _bars(axes, residuals)
    reach = max(3.0, 1.1 * largest(residuals.abs()))
    axes.set(xlim=(-reach, reach), xlabel="Observed less model, in SDs")
    numbers(axes.xaxis, 8)


def _residuals_by_term(result: Residuals, title: str) -> Plot:
    """Draw a panel for each term, and one for the priors that the fit is furthest from."""
    solution = result._solution
    every = solution.case.observations
    priors = result.table["residual"].iloc[sum(int(data.used.sum()) for data in every) :]
    heading = "Priors" if len(priors) <= _MOST_DRIVERS else f"The largest of {len(priors):,} priors"
    if len(priors) > _MOST_DRIVERS:
        priors = priors.sort_values(key=abs, ascending=False).head(_MOST_DRIVERS)
    shown = every[:MOST_TERMS]
    heights = [TERM_HEIGHT] * len(shown) + ([0.22 * len(priors)] if len(priors) else [])
    note = first_of(len(shown), len(every), "terms")
    figure = _canvas(result, title, 1.2 + sum(heights), note=note)
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    for row, data in enumerate(shown):
        axes = panel(figure, grid[row], literal(data.term.name))
        draw_residuals(axes, data, data.table(solution.states))
    if len(priors):
        _residual_bars(panel(figure, grid[-1], heading), priors)
    legend(figure)
    return figure


def residuals(result: Residuals) -> Plot:
    """Draw a bar for each residual or, if there are many, a panel for each term."""
    values, every = result.table["residual"], result._solution.case.observations
    noun, *others = {data.heading for data in every}
    what = "data" if others or noun == "datum" else f"{noun}s"
    title = f"Residuals of {what} and priors"
    if len(values) > layout_of(result.fit).most_residual_bars:
        return _residuals_by_term(result, title)
    figure = _canvas(result, title, 0.9 + 0.22 * len(values))
    _residual_bars(panels(figure, [""], 1)[0], values)
    return figure


def _profile(axes: Axes, result: Profile) -> None:
    table = result.table.sort_index()
    values, rise = finite(table.index), finite(table["rise"])
    limit, warned = rise_for(result.level), (table["flags"] != "").to_numpy()
    axes.plot(values, np.where(table["converged"], rise, np.nan), ".-", color=BLUE, markersize=4)
    top = max(1.2 * limit, min(largest(rise), 3 * limit))
    if warned.any():
        label = "Failed, on a bound or with a warning"
        heights = np.fmin(rise[warned], top)  # A point above the panel is marked at the top.
        axes.plot(values[warned], heights, "x", color=WARNING, markersize=5, label=label)
    axes.axhline(limit, color=GREY, linewidth=0.8, linestyle="--", label=f"A rise of {limit:.2f}")
    axes.axvline(result.estimate, color=INK, linewidth=0.8, label="Estimate")
    ends = np.where(
        np.isnan([result.lower, result.upper]), values[[0, -1]], [result.lower, result.upper]
    )
    label = f"{100 * result.level:g}% interval"
    axes.axvspan(*ends, color=BLUE, alpha=0.12, linewidth=0, label=label)
    lowest = -largest(-rise)
    axes.set_ylim(1.1 * lowest, 1.08 * top)


def profiles(results: Sequence[Profile]) -> Plot:
    """Draw a panel for each likelihood profile."""
    unsound = [result for result in results if not result.trustworthy]
    warnings = [
        f"The interval of {result.quantity} has no {side} end."
        for result in results
        for side, end in (("lower", result.lower), ("upper", result.upper))
        if np.isnan(end)
    ]
    columns = 2 if len(results) == 4 else 3
    height = 3.4 if len(results) == 1 else 0.4 + 2.2 * -(-len(results) // columns)
    title = "Likelihood profiles" if len(results) > 1 else "Likelihood profile"
    first = (unsound or results)[0]
    # The profiles may be of different fits, and no fit's warning may be lost.
    others = (warning for result in results for warning in heading_warnings(result))
    warnings += [w for w in dict.fromkeys(others) if w not in heading_warnings(first)]
    figure = _canvas(first, title, height, warnings)
    made = panels(figure, [""] * len(results), columns)
    for at, (axes, result) in enumerate(zip(made, results, strict=True)):
        _profile(axes, result)
        axes.set_xlabel(layout_of(result.fit).label(result.quantity))
        axes.set_ylabel("" if at % columns else "Rise in objective")
        numbers(axes.xaxis, 6 if len(results) == 1 else 3)
    legend(figure)
    return figure


def profile(result: Profile) -> Plot:
    """Draw one likelihood profile."""
    return profiles([result])


def sensitivity(result: Sensitivity) -> Plot:
    """Draw the elasticities of the main results to the settings that move them most."""
    table = result.table.reset_index()
    for group, start in result._groups().items():
        table.loc[table["setting"].str.startswith(start), "setting"] = group
    matrix = table.pivot_table("elasticity", "setting", "result", aggfunc="sum")
    labels = layout_of(result.fit).sensitivity_results()
    matrix = matrix[[name for name in labels if name in matrix]]
    matrix = matrix.loc[matrix.abs().max(axis=1).nlargest(_MOST_DRIVERS).index]
    title = "What drives the results: the % change for 1% more of a setting"
    figure = _canvas(result, title, 0.8 + 0.25 * len(matrix))
    for at, axes in enumerate(panels(figure, [labels[name] for name in matrix.columns], 3)):
        _bars(axes, matrix.iloc[:, at], labelled=at == 0)
    return figure


def jitter(result: Jitter) -> Plot:
    """Draw the objective that each start reached, from the best to the worst."""
    table = result.table.sort_values("objective")
    counts = result.outcomes
    title = f"Jittered starts: {counts['same']:,} of {len(table):,} reached the fit's optimum"
    figure = _canvas(result, title, 3.4)
    (axes,) = panels(figure, [""], 1)
    rank, rise = np.arange(1, len(table) + 1), finite(table["objective"] - result.fit.objective)
    for outcome, (label, colour, marker) in _OUTCOMES.items():
        if (own := (table["outcome"] == outcome).to_numpy()).any():
            label = f"{label} ({counts[outcome]:,})"
            axes.plot(rank[own], rise[own], marker, color=colour, markersize=4, label=label)
    if largest(rise) > 100:
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.set_ylim(min(-0.2, -1.5 * largest(-rise)), max(1, 1.5 * largest(rise)))
    axes.set(xlabel="Starts, from best to worst", ylabel="Objective above the fit's")
    legend(figure)
    return figure


def self_test(result: SelfTest) -> Plot:
    """Draw the bias of each quantity, and how often its interval held the true value."""
    table = result.table.head(_MOST_ROWS)
    title = f"Self-test: {result.simulations:,} simulations, {result.failed:,} failed"
    figure = _canvas(
        result,
        title,
        1.2 + 0.25 * len(table),
        note=first_of(len(table), len(result.table), "quantities"),
    )
    bias, coverage = panels(figure, ["Bias, %", "Intervals that hold the truth, %"], 2)
    _bars(bias, 100 * table["relative_bias"])
    ends = 100 * (LEVEL + np.array([-1, 1]) * result._margin)
    coverage.axvspan(*ends, color="#ececec", linewidth=0, label="What chance alone would give")
    coverage.axvline(100 * LEVEL, color=GREY, linewidth=0.8)
    coverage.plot(100 * table["coverage"].to_numpy(), np.arange(len(table)), "o", color=BLUE)
    named_rows(coverage, table.index, labelled=False)
    legend(figure)
    return figure
