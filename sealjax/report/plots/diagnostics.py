"""Figures of the checks on a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sealjax.engine.delta import LEVEL
from sealjax.engine.profile import rise_for
from sealjax.inference.analyses.jitter import Jitter
from sealjax.inference.analyses.leave_one_out import LeaveOneOut
from sealjax.inference.analyses.profile import Profile
from sealjax.inference.analyses.refits import Refits
from sealjax.inference.analyses.residuals import Residuals
from sealjax.inference.analyses.retrospective import Retrospective
from sealjax.inference.analyses.self_test import SelfTest
from sealjax.inference.analyses.sensitivity import Sensitivity
from sealjax.report.plots import history
from sealjax.report.plots.canvas import (
    BLUE,
    DOUBT,
    GREEN,
    GREY,
    INK,
    MOST_NAMED,
    ORANGE,
    Plot,
    canvas,
    finite,
    largest,
    legend,
    named_rows,
    numbers,
    panels,
    styles,
)
from sealjax.report.plots.draws import meaning
from sealjax.report.plots.history import Curve
from sealjax.report.warnings import doubts_of, in_brief, subject_of

_MOST_DRIVERS = 12
_OUTCOMES = {
    "same": ("The fit's optimum", BLUE, "o"),
    "better": ("A better one", GREEN, "v"),
    "worse": ("A worse one", ORANGE, "^"),
    "failed": ("Failed", DOUBT, "x"),
}


def _canvas(result: Any, title: str, height: float, more: Sequence[str] = ()) -> Plot:
    return canvas(title, subject_of(result.fit), [*doubts_of(result), *more], height)


def _bars(axes: Axes, values: Any, labelled: bool = True) -> None:
    axes.barh(np.arange(len(values)), np.nan_to_num(finite(values)), 0.6, color=BLUE)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.grid(visible=False)
    named_rows(axes, values.index, labelled)


def residuals(result: Residuals) -> Plot:
    misses = result.table["residual"]
    figure = _canvas(result, "Residuals of surveys and priors", 0.9 + 0.22 * len(misses))
    (axes,) = panels(figure, [""], 1)
    axes.axvspan(-2, 2, color="#ececec", linewidth=0, zorder=0)
    _bars(axes, misses)
    reach = max(3.0, 1.1 * largest(misses.abs()))
    axes.set(xlim=(-reach, reach), xlabel="Observed less model, in SDs")
    numbers(axes.xaxis, 8)
    return figure


def _profile(axes: Axes, result: Profile) -> None:
    table = result.table.sort_index()
    values, rise = finite(table.index), finite(table["rise"])
    limit, doubtful = rise_for(result.level), (table["flags"] != "").to_numpy()
    axes.plot(values, np.where(table["converged"], rise, np.nan), ".-", color=BLUE, markersize=4)
    top = max(1.2 * limit, min(largest(rise), 3 * limit))
    if doubtful.any():
        label = "Failed, on a bound or with a warning"
        heights = np.fmin(rise[doubtful], top)  # One that is off the scale is marked at its top.
        axes.plot(values[doubtful], heights, "x", color=DOUBT, markersize=5, label=label)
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
    unsound = [result for result in results if not result.trustworthy]
    doubts = [
        f"The interval of {result.quantity} has no {side} end."
        for result in results
        for side, end in (("lower", result.lower), ("upper", result.upper))
        if np.isnan(end)
    ]
    columns = 2 if len(results) == 4 else 3
    height = 3.4 if len(results) == 1 else 0.4 + 2.2 * -(-len(results) // columns)
    title = "Likelihood profile" + "s" * (len(results) > 1)
    figure = _canvas((unsound or results)[0], title, height, doubts)
    made = panels(figure, [""] * len(results), columns)
    for at, (axes, result) in enumerate(zip(made, results, strict=True)):
        _profile(axes, result)
        axes.set_xlabel(meaning(result.quantity))
        axes.set_ylabel("" if at % columns else "Rise in objective")
        numbers(axes.xaxis, 6 if len(results) == 1 else 3)
    legend(figure)
    return figure


def profile(result: Profile) -> Plot:
    return profiles([result])


def _refits(result: Refits, title: str, lead: str) -> Plot:
    """Each refit up to its own assessment year. One that did not converge is not drawn."""
    fit = result.fit
    kept = {key: refit for key, refit in result.fits.items() if refit.converged}
    lost = ", ".join(f"{lead} {key}" for key in result.fits if key not in kept)
    own = {key: in_brief(refit) for key, refit in kept.items()}
    own = {key: doubt for key, doubt in own.items() if doubt not in ("", in_brief(fit))}
    doubts = [f"NOT CONVERGED, and not drawn: {lost}."] if lost else []
    doubts += [f"Doubtful refits (*): {'; '.join(dict.fromkeys(own.values()))}."] if own else []
    figure = _canvas(result, title, history.HEIGHT + 0.3, doubts)
    whole = fit.trajectory.loc[: fit.assessment_year]
    curves = [Curve("All data", whole, {"color": INK, "linewidth": 2.0}, True, "95% interval")]
    for (key, refit), style in zip(kept.items(), styles(len(kept)), strict=True):
        label = f"{lead} {key}" + " *" * (key in own) if len(kept) <= MOST_NAMED else ""
        end = {"marker": "o", "markersize": 4, "markevery": [-1]}
        table = refit.trajectory.loc[: refit.assessment_year]
        curves.append(Curve(label, table, style | (end if len(table) < len(whole) else {})))
    history.draw_history(figure, [fit], curves, references=False)
    return figure


def retrospective(result: Retrospective) -> Plot:
    rho = result.mohns_rho["total"]
    title = "Retrospective" + (
        f": Mohn's rho of the total is {rho:+.3f}" if np.isfinite(rho) else ""
    )
    return _refits(result, title, "To")


def leave_one_out(result: LeaveOneOut) -> Plot:
    return _refits(result, "Each survey left out in turn", "Without")


def sensitivity(result: Sensitivity) -> Plot:
    table = result.table.reset_index()
    past = table["setting"].str.startswith("past_catch")
    table.loc[past, "setting"] = "all past catches"
    matrix = table.pivot_table("elasticity", "setting", "result", aggfunc="sum")
    labels = {"total": f"Total {result.fit.assessment_year}", "D": "D"}
    labels |= {"sustainable_catch": "Sustainable catch"}
    matrix = matrix[[name for name in labels if name in matrix]]
    matrix = matrix.loc[matrix.abs().max(axis=1).nlargest(_MOST_DRIVERS).index]
    title = "What drives the results: the % change for 1% more of a setting"
    figure = _canvas(result, title, 0.8 + 0.25 * len(matrix))
    for at, axes in enumerate(panels(figure, [labels[name] for name in matrix.columns], 3)):
        _bars(axes, matrix.iloc[:, at], labelled=at == 0)
    return figure


def jitter(result: Jitter) -> Plot:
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
    table = result.table
    title = f"Self-test: {result.simulations:,} simulations, {result.failed:,} failed"
    figure = _canvas(result, title, 1.2 + 0.25 * len(table))
    bias, coverage = panels(figure, ["Bias, %", "Intervals that hold the truth, %"], 2)
    _bars(bias, 100 * table["relative_bias"])
    ends = 100 * (LEVEL + np.array([-1, 1]) * result._margin)
    coverage.axvspan(*ends, color="#ececec", linewidth=0, label="What chance alone would give")
    coverage.axvline(100 * LEVEL, color=GREY, linewidth=0.8)
    coverage.plot(100 * table["coverage"].to_numpy(), np.arange(len(table)), "o", color=BLUE)
    named_rows(coverage, table.index, labelled=False)
    legend(figure)
    return figure
