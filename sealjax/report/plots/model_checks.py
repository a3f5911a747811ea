"""Figures of the checks on a model with random effects."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from sealjax.inference.analyses.laplace_check import LaplaceCheck
from sealjax.inference.analyses.one_step_residuals import OneStepResiduals
from sealjax.report.plots.canvas import (
    BLUE,
    GREY,
    INK,
    Plot,
    canvas,
    finite,
    first_of,
    literal,
    named_rows,
    panel,
    panels,
    whole_numbers,
)
from sealjax.report.plots.terms import MOST_TERMS, TERM_HEIGHT, dots, draw_residual_band
from sealjax.report.warnings import heading_warnings, subject_of

_MOST_PARAMETERS = 40


def one_step_residuals(result: OneStepResiduals) -> Plot:
    """Draw a row for each term: its residuals in order, and against a normal's quantiles."""
    every = list(result.table.groupby("data", sort=False))
    shown = every[:MOST_TERMS]
    subject = subject_of(result.fit) + first_of(len(shown), len(every), "terms")
    height = 0.6 + TERM_HEIGHT * len(shown)
    figure = canvas("One-step-ahead residuals", subject, heading_warnings(result), height)
    grid = figure.add_gridspec(len(shown), 2, width_ratios=(2, 1))
    for row, (name, table) in enumerate(shown):
        residuals, is_dated = finite(table["residual"]), table["year"].notna().all()
        axes = panel(figure, grid[row, 0], literal(name), "Year" if is_dated else "Order", "SDs")
        places = table["year"] if is_dated else np.arange(len(table))
        axes.plot(places, residuals, color=INK, **dots(len(table)))
        whole_numbers(axes.xaxis, 5)
        draw_residual_band(axes, residuals)

        known = np.sort(residuals[~np.isnan(residuals)])
        expected = [NormalDist().inv_cdf((at + 0.5) / len(known)) for at in range(len(known))]
        axes = panel(figure, grid[row, 1], "Sorted", "Quantile of a normal")
        axes.plot([-3, 3], [-3, 3], color=GREY, linewidth=0.8)
        axes.plot(expected, known, color=INK, **dots(len(known)))
    return figure


def laplace_check(result: LaplaceCheck) -> Plot:
    """Draw the bias of each parameter, with the range that chance gives it."""
    table = result.table.head(_MOST_PARAMETERS)
    title = f"Check of Laplace's approximation: p = {result.p_value:.2g}"
    subject = subject_of(result.fit) + first_of(len(table), len(result.table), "parameters")
    figure = canvas(title, subject, heading_warnings(result), 1.2 + 0.25 * len(table))
    (axes,) = panels(figure, ["Bias in SEs, with 2 simulation errors each way"], 1)
    bias, error = (finite(table[key]) for key in ("bias_in_ses", "simulation_error_in_ses"))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.errorbar(bias, np.arange(len(table)), xerr=2 * error, fmt="o", color=BLUE)
    named_rows(axes, table.index)
    return figure
