"""The subject and the warnings that head a figure or a report."""

from __future__ import annotations

from typing import Any

from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.analyses.predictive import CHECKS, predictive_tables, predictive_warnings
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table
from sealjax.inference.summary import brief_warnings
from sealjax.io.results.local_paths import without_folders
from sealjax.io.results.quick_look import QUICK_LOOK, is_quick_look, rests_on_posterior
from sealjax.io.results.saved import fit_of

NOT_CONVERGED = "NOT CONVERGED: do not use these numbers."

_LONGEST_STOCK_NAME = 70


def predictive_of(posterior: Posterior) -> dict[str, Table]:
    """Return a posterior's predictive tables, even if it was saved without them."""
    if not posterior._predictive:
        posterior._predictive = predictive_tables(posterior._draws, posterior.seed)
    return posterior._predictive


def predictive_doubts(result: Any) -> list[str]:
    """Return the warnings of the predictive checks, if the `result` has a posterior."""
    checks = result.posterior and predictive_of(result.posterior).get(CHECKS)
    return list(predictive_warnings(checks)) if checks else []


def short_warning(fit: ModelFit) -> str:
    """Return a fit's warnings in a few words, or an empty text if it has none."""
    if not fit.converged:
        return "NOT CONVERGED"
    return "; ".join(dict.fromkeys(brief_warnings(solution_of(fit), fit.flags)))


def heading_warnings(result: Any, rests_on_fit: bool = True) -> list[str]:
    """Return the warnings that every figure of a result prints under its title."""
    fit = fit_of(result) if rests_on_fit else None
    warnings = []
    if fit and not fit.converged:
        return [NOT_CONVERGED]
    if fit and (warning := short_warning(fit)):
        warnings.append(f"Doubtful {QUICK_LOOK if is_quick_look(fit) else 'fit'}: {warning}.")
    if not getattr(result, "trustworthy", True):
        warnings.append("This result is not to be trusted: see its warnings.")
    return warnings


def subject_of(result: Any) -> str:
    """Return what was fitted, and whether the `result` is from a posterior or a quick look.

    A long stock name is shortened, and there are no folder names.
    """
    fit = fit_of(result)
    assert fit is not None
    case = solution_of(fit).case
    subject, stock = case.title, case.about.get("stock", "")
    if len(stock) > _LONGEST_STOCK_NAME:
        subject = subject.replace(stock, f"{stock[: _LONGEST_STOCK_NAME - 1]}…", 1)
    subject = subject.replace(fit.model, without_folders(fit.model))
    if rests_on_posterior(result):
        return f"{subject}, posterior"
    return f"{subject}, {QUICK_LOOK}" if is_quick_look(fit) else subject
