"""The likelihood terms of the integrated model, apart from that of the pup surveys."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sealjax.engine.problem import Inputs
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.inference.terms.families import Binomial, DirichletMultinomial, Normal
from sealjax.inference.terms.term import States
from sealjax.models.integrated.history import AGES, PREGNANCY, REPORTED


@dataclass(frozen=True, eq=False)
class SamplesTerm(DistributionTerm):
    """Counts with a row for each year that has a sample, and a column for each age class.

    The solvers leave out the number of ways in which the counts can arise. It depends on the data
    alone, and would take longer to compute than the rest of the model.
    """

    family: Binomial | DirichletMultinomial

    def objective(self, xp: Any, states: States, inputs: Inputs) -> Any:
        """Return the negative log-likelihood without its `constant`."""
        observed, used, arguments = self.given(xp, states, inputs)
        return self.counted(
            xp, self.family.negative_log_kernel(xp, observed, arguments), used
        ).sum()

    def constant(self, inputs: Inputs) -> float:
        """Return minus the logarithm of the number of ways in which the counts can arise."""
        ways = self.family.log_ways(np, inputs[self.observed], self.known_arguments(inputs))
        return -float(self.counted(np, ways, inputs[self.used_key] > 0).sum())


@dataclass(frozen=True, eq=False)
class _PregnancyTerm(SamplesTerm):
    def in_observed_years(self, series: Any, inputs: Inputs) -> Any:
        """Return the rates of the ages that breed, which are the last columns of the `series`."""
        return super().in_observed_years(series[:, -inputs[self.observed].shape[1] :], inputs)


@dataclass(frozen=True, eq=False)
class _AgesTerm(SamplesTerm):
    def value_of(self, name: Any, states: States, inputs: Inputs) -> Any:
        """Return the seals in each of the samples' age classes, and the concentration."""
        value = super().value_of(name, states, inputs)
        if name == "tau10":
            # The formula for the Hessian gives each year its own copy of a parameter.
            return 10 * (self.in_observed_years(value, inputs) if np.ndim(value) else value)
        return value @ inputs["age_classes"] if name == AGES else value


@dataclass(frozen=True, eq=False)
class _RemovalsTerm(DistributionTerm):
    """The reported removals, with a row for each of the fit's padded years."""

    def _aligned(self, xp: Any, key: str, observed: Any, states: States, inputs: Inputs) -> Any:
        """Return the modelled reports, or their SD, which is a share of them."""
        mean = states[self.arguments[key]]
        return inputs["removal_cv"] * mean if key == "sd" else mean


PREGNANCY_SAMPLES = _PregnancyTerm(
    "pregnancy",
    "pregnant",
    Binomial(),
    {"trials": "examined", "probability": PREGNANCY},
    time="pregnancy_year",
    data=frozenset({"pregnant", "examined"}),
    series=(PREGNANCY,),
)
AGE_SAMPLES = _AgesTerm(
    "ages",
    "age_counts",
    DirichletMultinomial(),
    {"shares": AGES, "concentration": "tau10"},
    time="age_year",
    data=frozenset({"age_counts"}),
    series=(AGES,),
)
REMOVALS = {
    group: _RemovalsTerm(
        name,
        f"reported_{group}",
        Normal(),
        {"mean": REPORTED[group], "sd": REPORTED[group]},
        data=frozenset({f"reported_{group}"}),
    )
    for group, name in {"pups": "pup_removals", "one_plus": "one_plus_removals"}.items()
}
