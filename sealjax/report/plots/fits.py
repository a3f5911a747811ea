"""Figures of the series of any model's fit, and of several fits together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.io.results.quick_look import QUICK_LOOK, is_quick_look
from sealjax.report.plots.basis import FitBasis, basis_of
from sealjax.report.plots.canvas import MOST_NAMED, Plot, canvas, first_of, literal, styles
from sealjax.report.plots.curves import Curve
from sealjax.report.plots.estimates import comparison_height, draw_comparison, estimates_of
from sealjax.report.plots.layout import MOST_RESULTS, layout_of
from sealjax.report.plots.series import MOST_SERIES, draw_series, series_height
from sealjax.report.warnings import short_warning, subject_of

_MOST_BANDS = 4


def _series(basis: FitBasis, title: str, names: Sequence[str]) -> Plot:
    figure = basis.canvas(
        title, series_height(len(names)), first_of(MOST_SERIES, len(names), "series")
    )
    others = [name for name in names[:MOST_SERIES] if name not in basis.case.series]
    draw_series(figure, basis.fit, [basis.curve(others)], names)
    return figure


def trajectory(fit: ModelFit) -> Plot:
    """Draw the model's main series by year."""
    return _series(FitBasis(fit), "Estimates by year", solution_of(fit).case.series)


def other_series_of(fit: ModelFit) -> list[str]:
    """Return the names of the series that a fit has beside its main ones."""
    solution = solution_of(fit)
    return [name for name in solution.all_series if name not in solution.case.series]


def other_series(result: ModelFit | Posterior) -> Plot:
    """Draw the series that a fit has beside its main ones, such as a pregnancy rate."""
    basis = basis_of(result)
    return _series(basis, "The model's other series", other_series_of(basis.fit))


def _comparison(fits: Mapping[str, ModelFit], notes: Sequence[str], height: float) -> Plot:
    short = {name: warning for name, fit in fits.items() if (warning := short_warning(fit))}
    warnings = [f"* Doubtful fit, {name}: {warning}." for name, warning in short.items()]
    if len(warnings) > _MOST_BANDS:
        kinds = "; ".join(dict.fromkeys(short.values()))
        warnings = [f"{len(warnings)} of {len(fits)} fits are doubtful (*): {kinds}."]
    subjects = {f"{subject_of(fit)}." for fit in fits.values()}
    if len(subjects) > 1:
        quick = {fit.model for fit in fits.values() if is_quick_look(fit)}
        subjects = {f"A fit of the model {model} is a {QUICK_LOOK}." for model in quick}
    subject = " ".join(filter(None, [*subjects, *notes]))
    return canvas("Scenarios compared", subject, warnings, height)


def _star(fit: ModelFit) -> str:
    return " *" if short_warning(fit) else ""


def overlay(fits: Mapping[str, ModelFit]) -> Plot:
    """Draw the series of several fits in the same panels."""
    layout, banded = layout_of(*fits.values()), len(fits) <= _MOST_BANDS
    curves = []
    for at, ((name, fit), style) in enumerate(zip(fits.items(), styles(len(fits)), strict=True)):
        named = len(fits) <= MOST_NAMED or at in (0, len(fits) - 1)
        label = literal(name, 44) + _star(fit) if named else ""
        curves.append(Curve(label, fit.trajectory, style, banded))
    notes = ["Bands are 95% intervals." if banded else "", layout.comparison_note]
    figure = _comparison(fits, notes, layout.series_height + 0.3)
    layout.draw_series(figure, curves)
    return figure


def shared_results(fits: Sequence[ModelFit]) -> list[str]:
    """Return the parameters and derived quantities that all the fits have."""
    cases = [solution_of(fit).case for fit in fits]
    return [
        name
        for name in layout_of(*fits).results
        if all(name in case.model.names or name in case.derived for case in cases)
    ]


def compared_parameters(fits: Mapping[str, ModelFit]) -> Plot:
    """Draw the estimates of several fits, a row for each."""
    every = list(fits.values())
    names = shared_results(every)
    results = {literal(name): estimates_of(every, name) for name in names[:MOST_RESULTS]}
    note = "Lines are 95% intervals" + (first_of(len(results), len(names), "results") or ".")
    figure = _comparison(fits, [note], comparison_height(len(fits), len(results)))
    draw_comparison(figure, [f"{name}"[:33] + _star(fit) for name, fit in fits.items()], results)
    return figure
