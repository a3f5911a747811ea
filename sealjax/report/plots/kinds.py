"""The kinds of figure that each result has. Its first kind is the default."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

from sealjax.assessment.advice.advice import Advice
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.fit import Fit
from sealjax.classic.result import Result
from sealjax.errors import InputError, suggestion
from sealjax.inference.analyses.bootstrap import Bootstrap
from sealjax.inference.analyses.jitter import Jitter
from sealjax.inference.analyses.laplace_check import LaplaceCheck
from sealjax.inference.analyses.one_step_residuals import OneStepResiduals
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.analyses.profile import Profile
from sealjax.inference.analyses.refits import Refits
from sealjax.inference.analyses.residuals import Residuals
from sealjax.inference.analyses.self_test import SelfTest
from sealjax.inference.analyses.sensitivity import Sensitivity
from sealjax.inference.analyses.sweep import Sweep
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.io.results.local_paths import without_folders
from sealjax.io.results.saved import fit_of
from sealjax.report.plots import (
    advice,
    classic,
    deaths,
    diagnostics,
    draws,
    estimates,
    fits,
    model_checks,
    posterior,
    refits,
    samples,
    stock,
    sweeps,
    terms,
)
from sealjax.report.plots.canvas import Plot
from sealjax.report.plots.layout import layout_of
from sealjax.report.warnings import predictive_of
from sealjax.settings.changes import written

# A longer name of a stock would leave no room in a legend for the settings that follow it.
_LONGEST_NAME = 16


class _FigureKind(NamedTuple):
    """A function that draws a result, and a test of whether the result's fit has what it needs.

    A kind that `takes_posterior` draws a fit's posterior in its place, if the result has one.
    """

    draw: Callable[[Any], Plot]
    suits: Callable[[Any], object] = lambda fit: True
    takes_posterior: bool = False


def _has_series(fit: ModelFit) -> bool:
    return bool(solution_of(fit).case.series)


def _has_data(fit: ModelFit) -> bool:
    return bool(solution_of(fit).case.observations)


_DRAWS = {
    "parameters": _FigureKind(draws.parameters),
    "trajectory": _FigureKind(draws.trajectory, _has_series),
}
_KINDS: dict[type, dict[str, _FigureKind]] = {
    Fit: {
        "trajectory": _FigureKind(stock.trajectory, takes_posterior=True),
        "surveys": _FigureKind(stock.surveys, lambda fit: len(fit.surveys), True),
        "catches": _FigureKind(stock.catches),
        "reproduction": _FigureKind(stock.reproduction, takes_posterior=True),
        "pregnancy": _FigureKind(samples.pregnancy, samples.pregnancy_of, True),
        "ages": _FigureKind(samples.ages, samples.ages_of, True),
        "age-residuals": _FigureKind(samples.age_residuals, samples.ages_of, True),
        "removals": _FigureKind(deaths.removals, deaths.removals_of, True),
        "mortality": _FigureKind(deaths.mortality, deaths.causes_of, True),
    },
    ModelFit: {
        "trajectory": _FigureKind(fits.trajectory, _has_series),
        "data": _FigureKind(terms.data_fit, _has_data),
        "parameters": _FigureKind(estimates.parameters),
        "series": _FigureKind(fits.other_series, fits.other_series_of, True),
    },
    Bootstrap: _DRAWS,
    Posterior: {
        **_DRAWS,
        "trace": _FigureKind(draws.trace),
        "priors": _FigureKind(posterior.priors),
        "predictive": _FigureKind(posterior.predictive, _has_data),
    },
    Advice: {
        "options": _FigureKind(advice.options),
        "projections": _FigureKind(advice.projections),
    },
    Sweep: {
        "outcomes": _FigureKind(sweeps.outcomes),
        "trajectory": _FigureKind(sweeps.trajectories, _has_series),
    },
    Refits: {
        "trajectory": _FigureKind(refits.trajectories, _has_series),
        "parameters": _FigureKind(refits.parameters),
    },
    Profile: {"profile": _FigureKind(diagnostics.profile)},
    Residuals: {"residuals": _FigureKind(diagnostics.residuals)},
    OneStepResiduals: {"residuals": _FigureKind(model_checks.one_step_residuals)},
    LaplaceCheck: {"bias": _FigureKind(model_checks.laplace_check)},
    Sensitivity: {"sensitivity": _FigureKind(diagnostics.sensitivity)},
    Jitter: {"starts": _FigureKind(diagnostics.jitter)},
    SelfTest: {"recovery": _FigureKind(diagnostics.self_test)},
}


def _named(every: Sequence[ModelFit]) -> dict[str, ModelFit]:
    """Return the fits, each named by the stock, model or settings in which it differs."""
    cases = [solution_of(fit).case for fit in every]
    differing = [key for key in ("stock", "model") if len({c.about.get(key) for c in cases}) > 1]
    named: dict[str, ModelFit] = {}
    for at, (fit, case) in enumerate(zip(every, cases, strict=True), 1):
        parts = [case.about[key] for key in differing if key in case.about]
        if case.changes and "stock" in differing and len(parts[0]) > _LONGEST_NAME:
            parts[0] = f"{parts[0][: _LONGEST_NAME - 1]}…"
        parts += [
            f"{key}={written(value)}"
            for key, value in case.changes.items()
            if any(other.changes.get(key) != value for other in cases)
        ]
        name = ", ".join(parts) or "Base"
        named[f"{name} ({at})" if name in named else name] = fit
    return dict(zip(without_folders(list(named)), named.values(), strict=True))


def _together(results: Mapping[Any, Any] | Sequence[Any]) -> dict[str, Callable[[], Plot]]:
    each = list(results.values() if isinstance(results, Mapping) else results)
    if each and all(isinstance(result, Profile) for result in each):
        return {"profile": partial(diagnostics.profiles, each)}
    every = [result.fit if isinstance(result, Assessment) else result for result in each]
    if not every or not all(isinstance(fit, ModelFit) for fit in every):
        raise InputError("To plot several results together, give fits, or profiles of one fit.")
    named = (
        dict(zip(results, every, strict=True)) if isinstance(results, Mapping) else _named(every)
    )
    kinds: dict[str, Callable[[], Plot]] = {}
    if layout_of(*every).series:
        kinds["trajectory"] = partial(fits.overlay, named)
    if fits.shared_results(every):
        kinds["parameters"] = partial(fits.compared_parameters, named)
    if not kinds:
        raise InputError("These fits share no series or parameter, so plot each of them alone.")
    return kinds


def kinds_of(result: Any) -> dict[str, Callable[[], Plot]]:
    """Return a function that draws each kind: first the result's own, and then its fit's."""
    if isinstance(result, Mapping | list | tuple):
        return _together(result)
    fit = fit_of(result)
    sampled = result if isinstance(result, Posterior) else getattr(result, "posterior", None)
    parts = [fit, result.advice, sampled] if isinstance(result, Assessment) else [result, fit]
    # A saved posterior whose model is absent may lack what the figures of its data need.
    is_whole = cache(lambda: sampled and (predictive_of(sampled) or not _has_data(sampled.fit)))

    def drawn(kind: _FigureKind, part: Any) -> Plot:
        if kind.draw is posterior.predictive and not is_whole():
            raise InputError("The predictive checks need the model's code. Reopen with its model.")
        return kind.draw(sampled if kind.takes_posterior and is_whole() else part)

    kinds: dict[str, Callable[[], Plot]] = {}
    for part in parts:
        if isinstance(part, Result):
            kinds |= {
                name: own for name, own in classic.kinds_of(part).items() if name not in kinds
            }
        for cls in type(part).__mro__:
            for name, kind in _KINDS.get(cls, {}).items():
                if name not in kinds and kind.suits(fit):
                    kinds[name] = partial(drawn, kind, part)
    if isinstance(result, Assessment):
        kinds["trajectory"] = partial(stock.trajectory, sampled or result.fit, result.advice)
        if result.advice:
            kinds["projections"] = partial(advice.projections, result.advice, sampled)
        # The fit's trajectory comes first, but draws say more about the parameters.
        if sample := sampled or result.bootstrap:
            kinds["parameters"] = partial(draws.parameters, sample)
    if not kinds:
        hint = " Fit it first." if type(result).__name__ == "Stock" else ""
        what = result.method if isinstance(result, Result) else f"a {type(result).__name__}"
        raise InputError(f"There is no plot of {what}.{hint}")
    return kinds


def draw(result: Any, kind: str | None) -> Plot:
    """Draw a result's figure of this kind, or of its first kind."""
    kinds = kinds_of(result)
    if kind is not None and (not isinstance(kind, str) or kind not in kinds):
        lacks_draws = str(kind) in _KINDS[Posterior].keys() - _DRAWS.keys() and "trace" not in kinds
        hint = (
            " It needs a posterior, from sample." if lacks_draws else suggestion(str(kind), kinds)
        )
        raise InputError(f"This result has no plot '{kind}'.{hint} Its kinds: {', '.join(kinds)}.")
    return kinds[kind or next(iter(kinds))]()
