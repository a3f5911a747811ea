"""Akaike's information criterion, for the fits in which it means something."""

from __future__ import annotations

import math

from sealjax.inference.case import Case
from sealjax.inference.solution import Solution
from sealjax.inference.terms.distributed import DistributionTerm


def estimated_count(case: Case) -> int:
    """Return the number of parameters that are neither fixed nor integrated out."""
    return sum(not parameter.fixed for parameter in case.parameters)


def _has_priors(case: Case) -> bool:
    """Tell whether a parameter has a prior, as one that is declared or as a term with no data."""
    model = case.model
    estimated = {p.name.partition("[")[0] for p in case.parameters if not p.fixed}
    estimated.update(model.reml)
    declared = {p.name: p for p in model.parameters}
    has_effects = any(p.random and p.name not in model.reml for p in model.parameters)
    for term in model.terms:
        if isinstance(term, DistributionTerm) and not term.has_data and term.is_in_use(case.inputs):
            if p := declared.get(term.observed):
                if p.name in estimated or p._has_other_prior:
                    return True
            elif not has_effects:  # With random effects, the density of a state may be theirs.
                return True
    return any(parameter.prior for parameter in case.parameters)


def why_no_aic(solution: Solution) -> str:
    """Return the reason that a fit has no AIC, or an empty text if it has one."""
    model = solution.case.model
    if not solution.sound:
        return "the fit failed"
    if model.joint_mode:
        return "the year effects are not integrated out"
    if not model.is_likelihood:
        return "the objective is not a likelihood"
    if not model.has_constants:
        return "the objective leaves out the constants of its densities"
    return "the objective includes priors" if _has_priors(solution.case) else ""


def aic(solution: Solution) -> float:
    """Return twice the objective plus twice the number of estimated parameters, or NaN."""
    if why_no_aic(solution):
        return math.nan
    return 2 * (solution.objective + estimated_count(solution.case))


def aic_in_words(solution: Solution) -> str:
    """Return the line of a printed summary that gives the AIC, or says why there is none."""
    if reason := why_no_aic(solution):
        return f"No AIC, because {reason}."
    count, name = estimated_count(solution.case), "REML AIC" if solution.case.model.reml else "AIC"
    return f"{name} {aic(solution):.7g}, for {count} parameter{'' if count == 1 else 's'}."
