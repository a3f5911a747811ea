"""One fit to age samples: its estimates, intervals and fit statistics."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sealjax.assessment.jacobsen.batches import Fits, Limits, best_fits, profile_limits
from sealjax.assessment.jacobsen.case import MULTINOMIAL, AgeCase
from sealjax.assessment.jacobsen.settings import DEFAULTS
from sealjax.assessment.output import Table
from sealjax.engine.delta import Linearised, linearise, positive_interval
from sealjax.engine.health import status
from sealjax.engine.optimum import Optimum, examine, polish
from sealjax.engine.parameters import Floats
from sealjax.models.jacobsen import problem

SERIES = ("pups", "females", "breeders")


@dataclass(frozen=True, eq=False)
class AgeSolution:
    case: AgeCase
    best: Fits
    optimum: Optimum
    report: Linearised

    @property
    def names(self) -> tuple[str, ...]:
        """The quantities that get an interval."""
        return (*self.case.ages.names, "mean_age", f"pups[{self.case.production_year}]")

    @property
    def drop(self) -> float:
        return float(self.case.settings.get("likelihood_drop", DEFAULTS["likelihood_drop"]))

    @property
    def sound(self) -> bool:
        return self.optimum.converged and not (self.best.unbounded[0] or self.best.short[0])

    @property
    def shares(self) -> Floats:
        return self.report.values["shares"][: len(self.case.samples)]

    @property
    def log_likelihood(self) -> float:
        """Without the multinomial coefficients, as in the paper."""
        return float(np.sum(self.case.counts * np.log(self.shares)))

    def se(self, name: str) -> Floats:
        """NaN where a curvature is no standard error."""
        return self.report.se(name) * (1.0 if self.sound else np.nan)

    def _pick(self, name: str) -> tuple[float, float]:
        series, _, year = name.rstrip("]").partition("[")
        at = int(year) - self.case.years[0] if year else ()
        return float(self.report.values[series][at]), float(self.se(series)[at])

    @cached_property
    def limits(self) -> Limits:
        """By the profile likelihood or, for least squares, the standard errors."""
        if self.case.method == MULTINOMIAL:
            counts = self.case.inputs["counts"][None]
            found = profile_limits(self.case, self.best, counts, self.names, self.drop)
            return Limits(*(array[0] for array in found))
        ends = np.transpose(positive_interval(*np.transpose([*map(self._pick, self.names)])))
        for row, parameter in enumerate(self.case.parameters):
            ends[row] = np.clip(ends[row], parameter.lower, parameter.upper)
        return Limits(ends, np.zeros(ends.shape, bool))

    @cached_property
    def estimates(self) -> Table:
        estimate, se = np.transpose([self._pick(name) for name in self.names])
        states = [status(*pair) for pair in zip(self.case.parameters, estimate, strict=False)]
        lower, upper = self.limits.values.T.copy()
        fixed = np.flatnonzero([parameter.fixed for parameter in self.case.parameters])
        lower[fixed] = upper[fixed] = estimate[fixed]
        table = {"name": self.names, "estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return table | {"status": [*states, "derived", "derived"]}

    @cached_property
    def series(self) -> dict[str, Table]:
        tables, years = {}, len(self.case.years)
        known = self.case.until_shortfall(self.report.values)
        for name in SERIES:
            estimate, se = self.report.values[name][:years] * known, self.se(name)[:years] * known
            lower, upper = positive_interval(estimate, se)
            tables[name] = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return tables

    @cached_property
    def samples(self) -> Table:
        """The paper's SQ with its expectation, and Pearson's chi-square."""
        counts, shares = self.case.counts, self.shares
        size = counts.sum(axis=1)
        squares = size[:, None] * (counts / size[:, None] - shares) ** 2
        return {
            "sample": [sample.label for sample in self.case.samples],
            "year": [sample.year for sample in self.case.samples],
            "seals": size.astype(int),
            "SQ": squares.sum(axis=1),
            "expected_SQ": 1 - (shares**2).sum(axis=1),
            "chi_square": (squares / shares).sum(axis=1),
        }

    @cached_property
    def composition(self) -> Table:
        counts = self.case.counts
        row, age = (index.ravel() for index in np.indices(counts.shape))
        return {
            "sample": np.array([sample.label for sample in self.case.samples])[row],
            "age": age + self.case.ages.first,
            "observed": counts.ravel(),
            "fitted": (self.shares * counts.sum(axis=1, keepdims=True)).ravel(),
        }


def solve(case: AgeCase) -> AgeSolution:
    best = best_fits(case, case.inputs["counts"][None])
    whole = problem(case.ages)
    optimum = polish(whole, examine(whole, best.points[0], case.inputs), case.inputs)
    report = linearise(whole, optimum, case.inputs)
    if case.method != MULTINOMIAL:
        report = replace(report, parameter_covariance=_sandwich(case, report))
    best = best._replace(
        points=optimum.point[None],
        objective=np.array([optimum.value]),
        converged=np.array([optimum.converged]),
        quantities=report.values["quantities"][None],
    )
    return AgeSolution(case, best, optimum, report)


def _sandwich(case: AgeCase, report: Linearised) -> Floats:
    """A sum of squares is no likelihood, so its curvature needs the samples' own variance."""
    used, size = len(case.samples), case.counts.sum(axis=1)
    shares, slopes = report.values["shares"][:used], report.derivatives["shares"][:, :used]
    means = np.einsum("isa,sa->is", slopes, shares)
    filling = np.einsum("s,sa,isa,jsa->ij", size, shares, slopes, slopes) - (means * size) @ means.T
    covariance: Floats = report.parameter_covariance @ filling @ report.parameter_covariance
    return covariance
