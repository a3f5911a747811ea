"""Which figures each result has. The first of its kinds is the usual one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from sealjax.assessment.advice.advice import Advice
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.fit import Fit, case_of
from sealjax.classic.result import Result
from sealjax.errors import InputError, suggestion
from sealjax.inference.analyses.bootstrap import Bootstrap
from sealjax.inference.analyses.jitter import Jitter
from sealjax.inference.analyses.leave_one_out import LeaveOneOut
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.analyses.profile import Profile
from sealjax.inference.analyses.residuals import Residuals
from sealjax.inference.analyses.retrospective import Retrospective
from sealjax.inference.analyses.self_test import SelfTest
from sealjax.inference.analyses.sensitivity import Sensitivity
from sealjax.inference.analyses.sweep import Sweep
from sealjax.io.results.local_paths import without_folders
from sealjax.io.results.saved import fit_of
from sealjax.report.plots import advice as advice_plots
from sealjax.report.plots import classic as classic_plots
from sealjax.report.plots import diagnostics as diagnostic_plots
from sealjax.report.plots import draws as draw_plots
from sealjax.report.plots import fits as fit_plots
from sealjax.report.plots import sweeps as sweep_plots
from sealjax.report.plots.canvas import Plot
from sealjax.settings.changes import written

_KINDS: dict[type, dict[str, Callable[[Any], Plot]]] = {
    Fit: {
        "trajectory": fit_plots.trajectory,
        "surveys": fit_plots.surveys,
        "catches": fit_plots.catches,
        "reproduction": fit_plots.reproduction,
    },
    Bootstrap: {"parameters": draw_plots.parameters, "trajectory": draw_plots.trajectory},
    Posterior: {
        "parameters": draw_plots.parameters,
        "trajectory": draw_plots.trajectory,
        "trace": draw_plots.trace,
    },
    Advice: {"options": advice_plots.options, "projections": advice_plots.projections},
    Sweep: {"outcomes": sweep_plots.outcomes, "trajectory": sweep_plots.trajectories},
    Profile: {"profile": diagnostic_plots.profile},
    Retrospective: {"trajectory": diagnostic_plots.retrospective},
    LeaveOneOut: {"trajectory": diagnostic_plots.leave_one_out},
    Residuals: {"residuals": diagnostic_plots.residuals},
    Sensitivity: {"sensitivity": diagnostic_plots.sensitivity},
    Jitter: {"starts": diagnostic_plots.jitter},
    SelfTest: {"recovery": diagnostic_plots.self_test},
}


def _named(fits: Sequence[Fit]) -> dict[str, Fit]:
    """Each by what tells it from the others."""
    stocks, models = ({f.stock.name for f in fits}, {f.model for f in fits})
    changes = [case_of(fit).changes for fit in fits]
    named: dict[str, Fit] = {}
    for at, (fit, own) in enumerate(zip(fits, changes, strict=True), 1):
        parts = [fit.stock.name] * (len(stocks) > 1) + [fit.model] * (len(models) > 1)
        parts += [
            f"{key}={written(value)}"
            for key, value in own.items()
            if any(other.get(key) != value for other in changes)
        ]
        name = ", ".join(parts) or "Base"
        named[f"{name} ({at})" if name in named else name] = fit
    return dict(zip(without_folders(list(named)), named.values(), strict=True))


def _together(results: Mapping[Any, Any] | Sequence[Any]) -> dict[str, Callable[[], Plot]]:
    each = list(results.values() if isinstance(results, Mapping) else results)
    if each and all(isinstance(result, Profile) for result in each):
        return {"profile": partial(diagnostic_plots.profiles, each)}
    fits = [result.fit if isinstance(result, Assessment) else result for result in each]
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise InputError("To plot several results together, give fits, or profiles of one fit.")
    if isinstance(results, Mapping):
        return {"trajectory": partial(fit_plots.overlay, dict(zip(results, fits, strict=True)))}
    return {"trajectory": partial(fit_plots.overlay, _named(fits))}


def kinds_of(result: Any) -> dict[str, Callable[[], Plot]]:
    """An analysis has its own kinds, then those of its fit."""
    if isinstance(result, Mapping | list | tuple):
        return _together(result)
    parts = [result, fit_of(result)]
    if isinstance(result, Assessment):
        parts = [result.fit, result.advice, result.bootstrap]
    kinds = classic_plots.kinds_of(result) if isinstance(result, Result) else {}
    for part in parts:
        for cls in type(part).__mro__:
            for kind, draw in _KINDS.get(cls, {}).items():
                kinds.setdefault(kind, partial(draw, part))
    if not kinds:
        hint = " Fit it first." if type(result).__name__ == "Stock" else ""
        what = result.method if isinstance(result, Result) else f"a {type(result).__name__}"
        raise InputError(f"There is no plot of {what}.{hint}")
    return kinds


def draw(result: Any, kind: str | None) -> Plot:
    kinds = kinds_of(result)
    if kind is not None and (not isinstance(kind, str) or kind not in kinds):
        raise InputError(
            f"This result has no plot '{kind}'.{suggestion(str(kind), kinds)} "
            f"Its kinds: {', '.join(kinds)}."
        )
    return kinds[kind or next(iter(kinds))]()
