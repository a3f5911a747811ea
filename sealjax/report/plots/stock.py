"""The figures that only a stock's fit has."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sealjax.assessment.fit import Fit, case_of
from sealjax.models.wgharp import WGHARP_ORIGINAL
from sealjax.report.plots import history
from sealjax.report.plots.canvas import (
    BLUE,
    INK,
    ORANGE,
    SMALL,
    Plot,
    canvas,
    finite,
    largest,
    legend,
    panel,
    panels,
    styles,
    whole_numbers,
)
from sealjax.report.plots.curves import Curve, shade_projection, side_by_side
from sealjax.report.plots.fits import estimate_curve
from sealjax.report.plots.layout import layout_of
from sealjax.report.plots.terms import draw_residual_band
from sealjax.report.warnings import heading_warnings, subject_of

_RECENT = 15
_MOST_OGIVES = 6


def trajectory(fit: Fit) -> Plot:
    """Draw the total, the seals aged 1+ and the pups by year."""
    subject = subject_of(fit) + layout_of(fit).series_note
    figure = canvas("The stock and its pups", subject, heading_warnings(fit), history.HEIGHT)
    history.draw_history(figure, [fit], [estimate_curve(fit)], one_plus=True)
    return figure


def surveys(fit: Fit) -> Plot:
    """Draw the pup surveys beside the model, with their residuals below."""
    figure = canvas("The fit to the pup surveys", subject_of(fit), heading_warnings(fit), 4.3)
    table, curve = fit.surveys, estimate_curve(fit)
    first = max(int(table["year"].min()) - 3, int(curve.table.index[0]))
    last = fit.assessment_year
    grid = figure.add_gridspec(2, 1, height_ratios=(2.2, 1))
    above = panel(figure, grid[0], y="Pups born")
    line, band = curve.draw(above, "pups", first, last)
    top = max(line, min(band, 2 * line), history.draw_surveys(above, [fit], first, last))
    above.set_ylim(0, 1.08 * top)

    below = panel(figure, grid[1], "Survey less model. Most should be in the grey band", y="SEs")
    places, residuals = side_by_side(table["year"]), finite(table["residual"])
    draw_residual_band(below, residuals)
    below.vlines(places, 0, residuals, color=INK, linewidth=0.9)
    below.plot(places, residuals, "o", color=INK, markersize=3.5)
    for axes in (above, below):
        axes.set_xlim(first - 0.6, last + 0.6)
        whole_numbers(axes.xaxis, 9)
    figure.align_ylabels()
    legend(figure)
    return figure


def catches(fit: Fit) -> Plot:
    """Draw the catches by year. Recent years are enlarged if their catches are small."""
    scenario = case_of(fit).scenario
    time, past = scenario.timeline, scenario.past_catch
    count = len(time.years) if scenario.future_catch.any() else time.now
    pups, older = (np.column_stack([past[:, 0], past[:, 1:].sum(axis=1)]) + scenario.future_catch)[
        :count
    ].T
    edges, recent = time.first_year + np.arange(count + 1) - 0.5, max(time.now - _RECENT, 0)
    enlarged = 0 < 5 * largest((pups + older)[recent:]) < largest(pups + older)
    views = {"All years": 0, f"From {time.first_year + recent}, enlarged": recent}
    figure = canvas("Catches", subject_of(fit), heading_warnings(fit), 3.0)
    for axes, start in zip(
        panels(figure, list(views) if enlarged else [""], 2), views.values(), strict=False
    ):
        own, top = slice(start, None), (pups + older)[start:]
        axes.stairs(pups[own], edges[own], fill=True, color=BLUE, label="Pups")
        axes.stairs(top, edges[own], baseline=pups[own], fill=True, color=ORANGE, label="Aged 1+")
        axes.set(xlim=(edges[start], edges[-1]), ylim=(0, 1.08 * largest(top) or 1))
        shade_projection(axes, time.assessment_year - 0.5, edges[-1])
        whole_numbers(axes.xaxis, 5 if enlarged else 9)
    figure.axes[0].set_ylabel("Seals caught")
    legend(figure)
    return figure


def _ogives(axes: Axes, fit: Fit) -> None:
    ogives = fit.stock.ogives
    assert ogives is not None
    _, changes = np.unique(ogives.proportions, axis=0, return_index=True)
    spread = np.linspace(0, len(changes) - 1, min(len(changes), _MOST_OGIVES)).round().astype(int)
    rows = np.sort(changes)[spread]
    shares = ogives.distinct
    for row, style in zip(rows, styles(len(rows)), strict=True):
        first, last = ogives.first_years[row], ogives.last_years[row]
        label = str(first) if first == last else f"{first} to {last}"
        ages = np.arange(1, shares.shape[1] + 1)
        axes.plot(ages, shares[row], marker="o", markersize=3, label=label, **style)
    if len(rows) > 1:
        title = f"{len(rows)} of {len(changes)} ogives" if len(rows) < len(changes) else None
        axes.legend(frameon=False, fontsize=SMALL, title=title, title_fontsize=SMALL)
    axes.set(xlabel="Age", ylim=(0, 1.04))
    axes.set_ylabel("Share of females")
    whole_numbers(axes.xaxis)


def _fecundity(axes: Axes, fit: Fit) -> None:
    scenario, table = case_of(fit).scenario, fit.trajectory
    first, last = int(table.index[0]), int(table.index[-1])
    if fit.model == WGHARP_ORIGINAL.name:
        row: Any = fit.parameters.loc["F"]
        table = table.assign(
            fecundity=row["estimate"], fecundity_lower=row["lower"], fecundity_upper=row["upper"]
        )
    if "fecundity" in table:
        curve = Curve(
            "Estimated", table, band="fecundity_upper" in table, band_label="95% interval"
        )
    else:
        assert scenario.fecundity is not None
        curve = Curve("As used", table.assign(fecundity=scenario.fecundity[: len(table)]))
    top, _ = curve.draw(axes, "fecundity", first, last)
    if seen := fit.stock.fecundity:
        dots: dict[str, Any] = {"fmt": "o", "color": INK, "markersize": 3, "elinewidth": 0.8}
        label = "Observed, 95% interval" if seen.se.any() else "Given"
        axes.errorbar(seen.years, seen.values, 1.96 * seen.se, label=label, **dots)
    shade_projection(axes, fit.assessment_year, last)
    axes.set(xlim=(first, last), ylim=(0, 1.04 * max(top, 1)))
    axes.legend(frameon=False, fontsize=SMALL, loc="best" if top < 0.5 else "lower left")
    whole_numbers(axes.xaxis, 5)


def reproduction(fit: Fit) -> Plot:
    """Draw the maturity ogives and the fecundity."""
    ogives, given = fit.stock.ogives, case_of(fit).scenario.fecundity
    pregnancy = ogives is not None and ogives.pregnancy
    parts = {"Pregnant, by age" if pregnancy else "Mature, by age": _ogives} if ogives else {}
    estimated = "fecundity" in fit.trajectory or fit.model == WGHARP_ORIGINAL.name
    if estimated or (given is not None and not (pregnancy and (given == 1).all())):
        title = "Multiplier of pregnancy rates" if pregnancy else "Fecundity of mature females"
        parts[title] = _fecundity
    figure = canvas("Reproduction", subject_of(fit), heading_warnings(fit), 3.0)
    for axes, draw in zip(panels(figure, list(parts) or [""], 2), parts.values(), strict=False):
        draw(axes, fit)
    return figure
