"""Figures of refits to part of the data: the retrospective analysis and leave-one-out."""

from __future__ import annotations

import numpy as np

from sealjax.inference.analyses.leave_one_out import LeaveOneOut
from sealjax.inference.analyses.retrospective import Retrospective
from sealjax.report.plots.canvas import INK, MOST_NAMED, Plot, canvas, first_of, literal, styles
from sealjax.report.plots.curves import Curve
from sealjax.report.plots.estimates import comparison_height, draw_comparison, estimates_of
from sealjax.report.plots.fits import shared_results
from sealjax.report.plots.layout import MOST_RESULTS, layout_of
from sealjax.report.warnings import heading_warnings, short_warning, subject_of

_MOST_FAILURES_NAMED = 12


def _title(result: Retrospective | LeaveOneOut) -> str:
    case = result._solution.case
    if isinstance(result, LeaveOneOut):
        return f"Each {result._noun} left out in turn"
    main, rho = case.main_result, result.mohns_rho[case.main_result]
    what = "the total" if main == "total" else main
    return (
        f"Retrospective: Mohn's rho of {what} is {rho:+.3f}"
        if np.isfinite(rho)
        else "Retrospective"
    )


def _name(result: Retrospective | LeaveOneOut, key: object) -> str:
    return f"{'Without' if isinstance(result, LeaveOneOut) else 'To'} {key}"


def _new_warnings(result: Retrospective | LeaveOneOut) -> dict[object, str]:
    """Return the warning of each converged refit, unless the whole fit has the same one."""
    warnings = {key: short_warning(refit) for key, refit in result.fits.items() if refit.converged}
    known = ("", short_warning(result.fit))
    return {key: warning for key, warning in warnings.items() if warning not in known}


def _canvas(result: Retrospective | LeaveOneOut, height: float, note: str = "") -> Plot:
    warnings = heading_warnings(result)
    if failed := [_name(result, key) for key, fit in result.fits.items() if not fit.converged]:
        more = len(failed) - _MOST_FAILURES_NAMED
        names = ", ".join(failed[:_MOST_FAILURES_NAMED]) + (
            f" and {more:,} more" if more > 0 else ""
        )
        warnings.append(f"NOT CONVERGED, and not drawn: {names}.")
    if new := _new_warnings(result):
        warnings.append(f"Doubtful refits (*): {'; '.join(dict.fromkeys(new.values()))}.")
    return canvas(_title(result), subject_of(result.fit) + note, warnings, height)


def trajectories(result: Retrospective | LeaveOneOut) -> Plot:
    """Draw the series of each converged refit, up to the present or the peel's last year."""
    case, layout, starred = result._solution.case, layout_of(result.fit), _new_warnings(result)
    kept = {key: refit for key, refit in result.fits.items() if refit.converged}
    whole = result.fit.trajectory.loc[: case.years[case.present]]
    curves = [Curve("All data", whole, {"color": INK, "linewidth": 2.0}, True, "95% interval")]
    for (key, refit), style in zip(kept.items(), styles(len(kept)), strict=True):
        label = literal(_name(result, key)) + (" *" if key in starred else "")
        table = refit.trajectory.loc[
            : key if isinstance(result, Retrospective) else whole.index[-1]
        ]
        if len(table) and table.index[-1] < whole.index[-1]:
            style.update(marker="o", markersize=4, markevery=[-1])
        curves.append(Curve(label if len(kept) <= MOST_NAMED else "", table, style))
    figure = _canvas(result, layout.series_height + 0.3)
    layout.draw_series(figure, curves, references=False)
    return figure


def parameters(result: Retrospective | LeaveOneOut) -> Plot:
    """Draw the estimates of the whole fit, and under them those of each refit."""
    fits, starred = [result.fit, *result.fits.values()], _new_warnings(result)
    shared = shared_results(fits)
    results = {literal(name): estimates_of(fits, name) for name in shared[:MOST_RESULTS]}
    note = ". Lines are 95% intervals" + (first_of(len(results), len(shared), "results") or ".")
    figure = _canvas(result, comparison_height(len(fits), len(results)), note)
    names = [_name(result, key)[:33] + (" *" if key in starred else "") for key in result.fits]
    draw_comparison(figure, ["All data", *names], results, against_first=True)
    return figure
