"""The figures that only a stock's fit has."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sealjax.assessment.advice.advice import Advice
from sealjax.assessment.advice.catch_rules import levels_of
from sealjax.assessment.advice.reference import NMAX
from sealjax.assessment.advice.summary import REFERENCE_WORDS
from sealjax.assessment.fit import Fit, case_of
from sealjax.inference.analyses.posterior import Posterior
from sealjax.io.results.quick_look import QUICK_LOOK
from sealjax.models.integrated.removals import other_removals
from sealjax.models.wgharp import WGHARP_ORIGINAL
from sealjax.report.plots import history
from sealjax.report.plots.basis import FitBasis, basis_of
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
from sealjax.report.plots.layout import layout_of
from sealjax.report.plots.samples import draw_pregnant, pregnancy_of
from sealjax.report.plots.terms import draw_residual_band
from sealjax.report.warnings import heading_warnings, subject_of

_RECENT = 15
_MOST_OGIVES = 6


def trajectory(result: Fit | Posterior, advice: Advice | None = None) -> Plot:
    """Draw the total, the seals aged 1+ and the pups by year.

    The reference lines are those of the `advice`, or else shares of Nmax.
    """
    basis = basis_of(result)
    note = layout_of(basis.fit).series_note
    if advice and advice.reference != NMAX:
        note += f" The levels are shares of {REFERENCE_WORDS[advice.reference]}."
    elif basis.case.model.joint_mode:
        note += " The levels are shares of Nmax."
    figure = basis.canvas("The stock and its pups", history.HEIGHT, note)
    levels = advice.reference_points if advice else levels_of(basis.derived("Nmax"))
    history.draw_history(figure, [basis.fit], [basis.curve()], one_plus=True, levels=levels)
    return figure


def surveys(result: Fit | Posterior) -> Plot:
    """Draw the pup surveys beside the model, with their residuals below."""
    basis = basis_of(result)
    figure, fit = basis.canvas("The fit to the pup surveys", 4.3), basis.fit
    table, curve = fit.surveys, basis.curve()
    first = max(int(table["year"].min()) - 3, int(curve.table.index[0]))
    last = fit.assessment_year
    grid = figure.add_gridspec(2, 1, height_ratios=(2.2, 1))
    above = panel(figure, grid[0], y="Pups born")
    line, band = curve.draw(above, "pups", first, last)
    top = max(line, min(band, 2 * line), history.draw_surveys(above, [fit], first, last))
    above.set_ylim(0, 1.08 * top)

    below = panel(figure, grid[1], "Survey less model. Most should be in the grey band", y="SEs")
    places = side_by_side(table["year"])
    residuals = finite(basis.beside(case_of(fit).surveys)["residual"])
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
    # These are data, and are the same for a quick look as for its posterior.
    subject = subject_of(fit).removesuffix(f", {QUICK_LOOK}")
    if count > time.now and other_removals(scenario):
        subject += ". The future catch is the quota, without the other removals."
    figure = canvas("Catches", subject, heading_warnings(fit), 3.0)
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


def _ogives(axes: Axes, basis: FitBasis) -> None:
    ogives = basis.fit.stock.ogives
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


def _takes_rates(fit: Fit) -> bool:
    """Tell whether the model takes the stock's ogives and fecundity, and does not estimate both."""
    return "ogive" in case_of(fit).inputs


def _fecundity(axes: Axes, basis: FitBasis) -> None:
    fit, scenario = basis.fit, case_of(basis.fit).scenario
    table = basis.trajectory(["fecundity"] if "fecundity" in basis.case.yearly else [])
    first, last = int(table.index[0]), int(table.index[-1])
    if fit.model == WGHARP_ORIGINAL.name:
        row: Any = basis.result.parameters.loc["F"]
        table = table.assign(
            fecundity=row.get("mean", row["estimate"]),
            fecundity_lower=row["lower"],
            fecundity_upper=row["upper"],
        )
    if "fecundity" in table:
        curve = Curve(
            "Estimated", table, band="fecundity_upper" in table, band_label="95% interval"
        )
    else:
        assert scenario.fecundity is not None
        curve = Curve("As used", table.assign(fecundity=scenario.fecundity[: len(table)]))
    top, _ = curve.draw(axes, "fecundity", first, last)
    if samples := pregnancy_of(fit):
        draw_pregnant(axes, samples, -1)
    elif (seen := fit.stock.fecundity) and _takes_rates(fit):
        dots: dict[str, Any] = {"fmt": "o", "color": INK, "markersize": 3, "elinewidth": 0.8}
        label = "Observed, 95% interval" if seen.se.any() else "Given"
        axes.errorbar(seen.years, seen.values, 1.96 * seen.se, label=label, **dots)
    shade_projection(axes, fit.assessment_year, last)
    axes.set(xlim=(first, last), ylim=(0, 1.04 * max(top, 1)))
    axes.legend(frameon=False, fontsize=SMALL, loc="best" if top < 0.5 else "lower left")
    whole_numbers(axes.xaxis, 5)


def reproduction(result: Fit | Posterior) -> Plot:
    """Draw the maturity ogives that the model takes, and the fecundity."""
    basis = basis_of(result)
    fit, given = basis.fit, case_of(basis.fit).scenario.fecundity
    ogives = fit.stock.ogives if _takes_rates(fit) else None
    pregnancy = ogives is not None and ogives.pregnancy
    parts = {"Pregnant, by age" if pregnancy else "Mature, by age": _ogives} if ogives else {}
    estimated = "fecundity" in fit.trajectory or fit.model == WGHARP_ORIGINAL.name
    if estimated or (given is not None and not (pregnancy and (given == 1).all())):
        title = "Multiplier of pregnancy rates" if pregnancy else "Fecundity of mature females"
        parts[title if _takes_rates(fit) else "Pregnancy rate of adult females"] = _fecundity
    figure = basis.canvas("Reproduction", 3.0)
    for axes, draw in zip(panels(figure, list(parts) or [""], 2), parts.values(), strict=False):
        draw(axes, basis)
    return figure
