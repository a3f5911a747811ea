"""What a figure or a report must say first about the result that it shows."""

from __future__ import annotations

from typing import Any

from sealjax.assessment.fit import Fit
from sealjax.inference.fit import solution_of
from sealjax.inference.summary import brief_warnings
from sealjax.io.results.local_paths import without_folders
from sealjax.io.results.saved import fit_of

NOT_CONVERGED = "NOT CONVERGED: do not use these numbers."


def in_brief(fit: Fit) -> str:
    """A few words, or none for a sound fit."""
    if not fit.converged:
        return "NOT CONVERGED"
    return "; ".join(dict.fromkeys(brief_warnings(solution_of(fit), fit.flags)))


def doubts_of(result: Any) -> list[str]:
    fit = fit_of(result)
    doubts = []
    if fit and not fit.converged:
        return [NOT_CONVERGED]
    if fit and (doubt := in_brief(fit)):
        doubts.append(f"Doubtful fit: {doubt}.")
    if not getattr(result, "trustworthy", True):
        doubts.append("This result is not to be trusted: see its warnings.")
    return doubts


def subject_of(fit: Fit) -> str:
    name = fit.stock.name
    return f"{name if len(name) <= 70 else f'{name[:69]}…'}, model {without_folders(fit.model)}"
