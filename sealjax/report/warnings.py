"""The subject and the warnings that head a figure or a report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.analyses.predictive import CHECKS, predictive_tables, predictive_warnings
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table
from sealjax.inference.summary import brief_warnings
from sealjax.io.results.local_paths import without_folders
from sealjax.io.results.saved import fit_of

if TYPE_CHECKING:
    import pandas as pd

NOT_CONVERGED = "NOT CONVERGED: do not use these numbers."
QUICK_LOOK = "quick look"

_LONGEST_STOCK_NAME = 70


def is_quick_look(fit: ModelFit) -> bool:
    """Tell whether a fit is only a quick look, whose full answer is its posterior."""
    return solution_of(fit).case.model.joint_mode


def rests_on_posterior(result: Any) -> bool:
    """Tell whether a result is a posterior, or advice from one."""
    return isinstance(result, Posterior) or getattr(result, "uncertainty", "") == "posterior"


def predictive_of(posterior: Posterior) -> dict[str, Table]:
    """Return a posterior's predictive tables, even if it was saved without them."""
    if not posterior._predictive:
        posterior._predictive = predictive_tables(posterior._draws, posterior.seed)
    return posterior._predictive


def predictive_doubts(result: Any) -> list[str]:
    """Return the warnings of the predictive checks, if the `result` has a posterior."""
    checks = result.posterior and predictive_of(result.posterior).get(CHECKS)
    return list(predictive_warnings(checks)) if checks else []


def marked(tables: Mapping[str, pd.DataFrame], fit: ModelFit) -> dict[str, pd.DataFrame]:
    """Return the `tables` of a `fit` or its analyses, with a column that marks a quick look's."""
    if not is_quick_look(fit):
        return dict(tables)
    return {name: table.assign(basis=QUICK_LOOK) for name, table in tables.items()}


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
