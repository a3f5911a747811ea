"""The tables of a fit to age samples."""

from __future__ import annotations

import numpy as np

from sealjax.classic.age_model.limits import Limits, age_case, headline
from sealjax.engine.parameters import Floats
from sealjax.inference.output import Table
from sealjax.inference.solution import Solution
from sealjax.models.jacobsen import SHARES


def _shares(solution: Solution) -> Floats:
    return solution.report.values[SHARES][: len(age_case(solution).counts)]


def log_likelihood(solution: Solution) -> float:
    """Return a `solution`'s log-likelihood. As in the paper, it has no multinomial coefficients."""
    return float(np.sum(age_case(solution).counts * np.log(_shares(solution))))


def estimates(solution: Solution, limits: Limits) -> Table:
    """Return a `solution`'s parameters and then its derived quantities, with their `limits`."""
    lower, upper = limits.values.T
    status = [*solution.parameters["status"], "derived", "derived"]
    table = solution.modelled(headline(age_case(solution)))
    return table | {"lower": lower, "upper": upper, "status": status}


def samples(solution: Solution) -> Table:
    """Return the fit of each sample in a `solution`: SQ, its expected value, and chi-square.

    SQ is the paper's weighted sum of squares, and the chi-square is Pearson's.
    """
    case, shares = age_case(solution), _shares(solution)
    size = case.counts.sum(axis=1)
    squares = size[:, None] * (case.counts / size[:, None] - shares) ** 2
    return {
        "sample": [sample.label for sample in case.data.samples],
        "year": [sample.year for sample in case.data.samples],
        "seals": size.astype(int),
        "SQ": squares.sum(axis=1),
        "expected_SQ": 1 - (shares**2).sum(axis=1),
        "chi_square": (squares / shares).sum(axis=1),
    }


def composition(solution: Solution) -> Table:
    """Return the observed and fitted numbers of seals in a `solution`, by sample and age."""
    case = age_case(solution)
    row, age = (index.ravel() for index in np.indices(case.counts.shape))
    return {
        "sample": np.array([sample.label for sample in case.data.samples])[row],
        "age": age + case.data.ages.first,
        "observed": case.counts.ravel(),
        "fitted": (_shares(solution) * case.counts.sum(axis=1, keepdims=True)).ravel(),
    }
