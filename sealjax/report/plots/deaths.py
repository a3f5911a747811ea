"""The fit to a stock's reported removals, and its mortality by cause."""

from __future__ import annotations

import numpy as np

from sealjax.assessment.fit import Fit, case_of
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.terms.observations import Observations
from sealjax.models.integrated.terms import REMOVALS
from sealjax.report.plots.basis import basis_of
from sealjax.report.plots.canvas import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    SKY,
    Plot,
    finite,
    largest,
    legend,
    panel,
    percentages,
    whole_numbers,
)
from sealjax.report.plots.curves import Curve, draw_band, with_gaps
from sealjax.report.plots.terms import draw_residual_band

_GROUPS = {"pups": "Pups", "one_plus": "Seals aged 1+"}
# A model shows a cause of death by having a series such as pup_mortality_ice.
_PREFIXES = {"pups": "pup_mortality_", "one_plus": "one_plus_mortality_"}
_CAUSES = {
    "natural": ("Natural", GREEN),
    "ice": ("Poor ice", SKY),
    "removals": ("Removals, with struck and lost", ORANGE),
}


def removals_of(fit: Fit) -> dict[str, Observations]:
    """Return the reported removals that the fit takes as data, of pups and of 1+ seals."""
    every = case_of(fit).observations
    return {group: data for group, term in REMOVALS.items() for data in every if data.term is term}


def removals(result: Fit | Posterior) -> Plot:
    """Draw the reported removals beside the model's, with their residuals."""
    basis = basis_of(result)
    groups = removals_of(basis.fit)
    figure = basis.canvas("The fit to the reported removals", 0.5 + 2.9 * len(groups))
    grid = figure.add_gridspec(2 * len(groups), 1, height_ratios=(2.2, 1) * len(groups))
    first, last = basis.case.years[[0, basis.case.present]]
    for at, (group, data) in enumerate(groups.items()):
        table, years = basis.beside(data), np.array(data.years)
        above = panel(figure, grid[2 * at], _GROUPS[group], y="Seals reported")
        line = with_gaps(years, table["modelled"])
        above.plot(*line, color=BLUE, linewidth=1.3, label=basis.label)
        if "modelled_lower" in table:
            every, lower, upper = with_gaps(years, table["modelled_lower"], table["modelled_upper"])
            draw_band(above, every, lower, upper, "95% interval")
        above.plot(years, table["observed"], "o", color=INK, markersize=2.8, label="Reported")
        above.set_ylim(0, 1.2 * largest(table["observed"], table["modelled"]) or 1)
        above.tick_params(labelbottom=False)

        below, residuals = panel(figure, grid[2 * at + 1], y="Miss in SDs"), table["residual"]
        draw_residual_band(below, residuals)
        below.vlines(years, 0, finite(residuals), color=INK, linewidth=1.5)
        for axes in (above, below):
            axes.set_xlim(first - 1, last + 1)
            whole_numbers(axes.xaxis, 9)
    figure.align_ylabels()
    legend(figure)
    return figure


def causes_of(fit: Fit) -> dict[str, dict[str, str]]:
    """Return the series of each cause of death, for pups and for 1+ seals.

    A cause that never kills, as ice does not in a stock that has no ice data, is left out.
    """
    solution = fit._solution
    found = {
        group: {
            cause: prefix + cause
            for cause in _CAUSES
            if prefix + cause in solution.case.yearly
            and solution.states[prefix + cause][: solution.case.present].any()
        }
        for group, prefix in _PREFIXES.items()
    }
    return {group: causes for group, causes in found.items() if causes}


def mortality(result: Fit | Posterior) -> Plot:
    """Draw the share of the seals that each cause kills in each past year, stacked and singly."""
    basis = basis_of(result)
    groups = causes_of(basis.fit)
    names = [name for causes in groups.values() for name in causes.values()]
    table = basis.trajectory(names).iloc[: basis.case.present]
    first, last = int(table.index[0]), int(table.index[-1])
    rows = 1 + max(map(len, groups.values()))
    note = ". Each is a share of the seals alive at the start of the year."
    figure = basis.canvas("Mortality by cause", 1.4 + 1.4 * rows, note)
    grid = figure.add_gridspec(rows, len(groups), height_ratios=(1.7, *[1] * (rows - 1)))
    for column, (group, causes) in enumerate(groups.items()):
        stacked = panel(figure, grid[0, column], f"{_GROUPS[group]}: all causes")
        labels, colours = zip(*(_CAUSES[cause] for cause in causes), strict=True)
        shares = np.nan_to_num(finite(table[list(causes.values())])).T
        stacked.stackplot(table.index, shares, labels=labels, colors=colours, linewidth=0)
        tops = {stacked: largest(shares.sum(axis=0))}
        for row, (cause, name) in enumerate(causes.items(), 1):
            label, colour = _CAUSES[cause]
            title = f"{_GROUPS[group]}: {label.partition(',')[0].lower()}, with 95% interval"
            axes = panel(figure, grid[row, column], title)
            curve = Curve("", table, {"color": colour, "linewidth": 1.4}, band=True)
            tops[axes] = max(curve.draw(axes, name, first, last))
            for band in axes.collections:
                band.set_alpha(0.25)
        for axes, top in tops.items():
            axes.set(xlim=(first - 0.5, last + 0.5), ylim=(0, min(1.08 * top, 1) or 1))
            axes.set_ylabel("" if column else "Share that dies")
            percentages(axes.yaxis)
            whole_numbers(axes.xaxis, 5)
    legend(figure)
    return figure
