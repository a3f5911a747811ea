"""A case is a model with its data under one set of settings, ready for the engine."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.mcmc.sampling import Target
from sealjax.engine.mcmc.whitening import whitened_target
from sealjax.engine.optimize.convergence import (
    FitWarning,
    convergence_warnings,
    parameter_warnings,
)
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import Floats, Prior, Scalar
from sealjax.engine.problem import HIDDEN, Inputs
from sealjax.errors import InputError, suggestion
from sealjax.inference import resampling
from sealjax.inference.model import Model
from sealjax.inference.parameter import labels
from sealjax.inference.resampling import Plan, Source
from sealjax.inference.search import Search
from sealjax.inference.terms.observations import Driver, Observations, driver
from sealjax.settings.changes import Settings

if TYPE_CHECKING:
    from sealjax.inference.fit import ModelFit
    from sealjax.inference.resolver import Prepared, Resolver
    from sealjax.inference.solution import Solution

# A name among the reported values, and an index into it, which is empty for a single number.
Place = tuple[str, tuple[int, ...]]

# The root mean square of a term's residuals, in SDs, from which its fit is called bad.
BAD_TYPICAL_MISS = 2.0


@dataclass(eq=False)
class Case:
    """Everything that an analysis may ask about a model and its data.

    Only a `Resolver` makes one. `changes` are the settings that the user gave, and `constant` is
    the part of the objective that solvers leave out. `drawn` are the inputs that a replicate has
    in place of the real data.

    A kind of model subclasses this to say what is special about it. The analyses never ask which
    kind they have.
    """

    search: ClassVar[Search] = Search()
    # A batch is compiled for each set of inputs that vary in it, so these cheap ones always do.
    always_varying: ClassVar[tuple[str, ...]] = ()
    # Tables and JSON give the year of the headline results under this name.
    headline_year_key: ClassVar[str] = "assessment_year"

    resolver: Resolver
    prepared: Prepared
    settings: Settings
    changes: Settings
    parameters: tuple[Scalar, ...]
    inputs: dict[str, Any]
    constant: float
    drawn: Inputs = field(default_factory=dict)

    # The model and its settings.

    @property
    def model(self) -> Model:
        """The model that these settings call for."""
        return self.prepared.model

    @property
    def start(self) -> Floats:
        """The starting value of each parameter, on its natural scale."""
        return np.array([parameter.start for parameter in self.parameters])

    @property
    def trusts_warm_start(self) -> bool:
        """Whether the model's local optima are known to show a sign, such as the floor.

        Nothing is known about a user's own model, so its refits also try a fresh start.
        """
        return False

    def changed(self, settings: Settings | None) -> Self:
        """Return the case with the user's `settings` over the present ones."""
        return self.with_changes(self.resolver.read(settings))

    def with_changes(self, changes: Settings) -> Self:
        """Do as `changed` does, with settings that the resolver has already read."""
        if self.drawn:
            raise InputError("This fit is of a replicate's draws. Go on from the original fit.")
        case: Self = self.resolver.resolve(changes, self.settings, self.changes)
        return case

    def with_inputs(self, drawn: Inputs) -> Self:
        """Return the case of one replicate, whose draws need not pass the checks on real data."""
        case, means = copy(self), drawn.get("prior_mean", self.inputs["prior_mean"])
        for worked_out in ("observations", "sampled"):
            vars(case).pop(worked_out, None)
        case.parameters = tuple(
            replace(p, prior=p.prior and Prior(float(mean), p.prior.sd))
            for p, mean in zip(self.parameters, means, strict=True)
        )
        case.inputs, case.drawn = {**self.inputs, **drawn}, drawn
        case.constant += self.model.constant(case.inputs) - self.model.constant(self.inputs)
        return case

    @property
    def sampled(self) -> Case:
        """The case whose posterior is sampled. It differs only if the fit holds SDs fixed."""
        return self

    def posterior_target(self, optimum: Optimum, values: Inputs) -> Target:
        """Return the posterior as the sampler takes it, given a fit's `optimum` and `values`."""
        return whitened_target(self.model.problem, optimum, self.inputs)

    def batched(self, batch: Batch, cases: Sequence[Case] = ()) -> Batch:
        """Return a `batch` of these `cases`, or of this one, without padding that slows it."""
        return batch

    # How results are presented.

    def fit(self, solution: Solution) -> ModelFit:
        """Return the solution as the fit that users see."""
        from sealjax.inference.fit import ModelFit

        return ModelFit(solution)

    @property
    def title(self) -> str:
        """The heading of a printed summary."""
        return f"Model {self.model.name}"

    @property
    def about(self) -> dict[str, Any]:
        """What the JSON of every result says about its subject."""
        return {"model": self.model.name}

    @property
    def notes(self) -> list[str]:
        """Sentences about what was left out or assumed."""
        return list(self.prepared.notes)

    def prior_in_words(self, name: str) -> str:
        """Return a word or two for the prior of the parameter `name`, which has no normal one."""
        return "declared" if self.settings.get(f"priors.{name}.declared") else "none"

    @property
    def horizon_in_words(self) -> str:
        """What the derived quantities assume about the future, if anything."""
        return ""

    # The quantities that the model reports.

    @property
    def years(self) -> Any:
        """The years that the model's series run over. There are none if it has no series."""
        return self.prepared.years

    @property
    def now(self) -> int:
        """The index of the year whose states are the headline results."""
        return self.prepared.span[1] - self.prepared.span[0]

    @property
    def present(self) -> int:
        """The index of the last year before the projection. It is usually the headline year."""
        return self.now

    @property
    def series(self) -> tuple[str, ...]:
        """The yearly states that every analysis shows."""
        return self.prepared.series

    @property
    def derived(self) -> tuple[str, ...]:
        """The single numbers that every analysis shows, beside the parameters."""
        return self.prepared.derived

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the headline results in a table that compares fits."""
        return (*self.model.names, *self.series, *self.derived)

    @property
    def headline(self) -> tuple[str, ...]:
        """The same results as quantities, in which each series has its year."""
        dated = (f"{name}[{self.years[self.now]}]" for name in self.series)
        return (*self.model.names, *dated, *self.derived)

    @property
    def main_result(self) -> str:
        """The one of `columns` by which fits are compared first."""
        return (*self.series, *self.derived, *self.model.names)[0]

    def label(self, series: str) -> str:
        """Return the name of a series in a printed table."""
        return series

    def is_positive(self, name: str) -> bool:
        """Tell whether a parameter or state gets a lognormal interval, and not a normal one."""
        return False

    def is_share(self, name: str) -> bool:
        """Tell whether a series lies between 0 and 1, so that its interval is logistic."""
        return False

    def known_years(self, values: Inputs, years: int) -> Any:
        """Return, by year, 1 where the series can be given and NaN where they cannot."""
        return 1.0

    def known_at(self, place: Place, values: Inputs) -> float:
        """Return 1 if the quantity at a `place` in one fit's `values` can be given, or else NaN."""
        name, at = place
        if name not in self.series:
            return 1.0
        years = len(self.years)
        return float(np.broadcast_to(self.known_years(values, years), years)[at[0]])

    def zero_when_unknown(self, series: Floats, values: Inputs) -> Floats:
        """Return a `series` of many draws, with 0 in the years after a draw's stock has run out.

        `values` are the reported values of the draws. If such draws were left out, the statistics
        would be those of the largest stocks alone.
        """
        is_unknown = np.isnan(self.known_years(values, series.shape[-1]))
        return np.where(is_unknown, 0.0, series) if is_unknown.any() else series

    def is_count(self, name: str) -> bool:
        """Tell whether a quantity is typed as a count is, so that 5.000 is ambiguous."""
        return self.resolver.is_count_parameter(name)

    def quantities(self, values: Inputs) -> list[str]:
        """Return the names in a report that users may ask for."""
        alarms = {f"first_{code}" for alarm in self.model.alarms for code in alarm.messages}
        # The elements that REML integrates out are listed under their array's name.
        left_out = alarms | {label for label in self.model.reml_levels if "[" in label}
        names = dict.fromkeys([*self.model.names, *values])
        return [name for name in names if name not in left_out and not name.startswith(HIDDEN)]

    def locate(self, quantity: str, values: Inputs) -> Place:
        """Find a quantity, such as 'M', 'total[2005]' or 'u[3]', among the reported `values`."""
        quantity = str(quantity).replace(", ", ",")
        quantity = self.model.owners.get(quantity) or quantity
        if quantity in self.model.names or quantity in self.derived:
            return quantity, ()
        known = self.quantities(values)
        if quantity in known and np.ndim(values[quantity]) == 0:
            return quantity, ()
        match = re.fullmatch(r"(.+)\[([0-9]+(?:,[0-9]+)*)\]", quantity)
        if match and match[1] in known:
            at, shape = [int(index) for index in match[2].split(",")], values[match[1]].shape
            if match[1] in self.yearly:
                at[0] = self.years.tolist().index(at[0]) if at[0] in self.years else -1
            if len(at) == len(shape) and all(0 <= i < n for i, n in zip(at, shape, strict=True)):
                return match[1], tuple(at)
        raise InputError(f"There is no quantity '{quantity}'.{self._choices(quantity, values)}")

    @property
    def yearly(self) -> tuple[str, ...]:
        """All the states whose elements are named by year."""
        return self.model.series

    def _choices(self, quantity: str, values: Inputs) -> str:
        known = self.quantities(values)
        scalars = [name for name in known if np.ndim(values[name]) == 0]
        arrays = [n for n in known if n not in scalars and n not in self.yearly]
        firsts = [labels(name, (1,) * values[name].ndim)[0] for name in arrays]
        text = f"{suggestion(quantity, scalars)} There are {', '.join([*scalars[:20], *firsts])}"
        if not self.yearly:
            return f"{text}."
        dated = ", ".join(f"{name}[YEAR]" for name in self.yearly)
        return f"{text}, and by year from {self.years[0]} to {self.years[-1]}, {dated}."

    # The health of a fit.

    def warnings(self, optimum: Optimum, values: Inputs, errors: Floats) -> Iterator[FitWarning]:
        """Yield the warnings about a fit, the most serious first.

        `values` are the reported quantities, and `errors` are the parameters' standard errors.
        """
        yield from convergence_warnings(self.model.names, optimum)
        yield from self.model_warnings(optimum, values)
        for parameter, se in zip(self.parameters, errors.tolist(), strict=True):
            yield from parameter_warnings(parameter, float(values[parameter.name]), se)

    def model_warnings(self, optimum: Optimum, values: Inputs) -> Iterator[FitWarning]:
        """Yield a warning for each alarm that is on, and for each term that fits badly."""
        yield from self.alarm_warnings(values)
        yield from self.misfit_warnings(self.model.data_terms, values)

    def alarm_warnings(self, values: Inputs) -> Iterator[FitWarning]:
        """Yield a warning for each alarm that is on in the reported `values`."""
        for alarm in self.model.alarms:
            for code, message in alarm.messages.items():
                if (at := int(values[f"first_{code}"])) < self.prepared.length:
                    yield FitWarning(code, message.format(year=self.years[at]))

    def misfit_warnings(self, terms: Sequence[Any], values: Inputs) -> Iterator[FitWarning]:
        """Yield a warning for each of the `terms` whose residuals are typically too large."""
        for term in terms:
            used = self.inputs[term.used_key] > 0
            described = term.describe(self.states(values), self.inputs)
            for at in np.argwhere(np.atleast_1d(used & np.isposinf(described["objective"])))[:1]:
                yield FitWarning(
                    "impossible",
                    f"The data '{term.observed}', row {at[0]} (counted from 0), cannot occur under "
                    f"the distribution of the term {term.name}, at the values that were tried.",
                )
            residuals = described["residual"][used]
            typical = np.hypot.reduce(residuals, initial=0) / max(used.sum(), 1) ** 0.5
            if typical > BAD_TYPICAL_MISS:
                yield FitWarning(
                    "misfit",
                    f"The model badly misses the data of {term.name}, typically by {typical:.1f} "
                    "SDs. The standard errors assume that it is right, and so are too small.",
                )

    def is_sound(self, optimum: Optimum, values: Inputs) -> bool:
        """Tell whether the fit's numbers, and so its standard errors, can be used."""
        return optimum.converged

    def covariances(
        self, inverse: Floats, values: Inputs, derivatives: Inputs, batch: Batch
    ) -> Any:
        """Return the covariance of each fit's parameters, from the `inverse` of its Hessian.

        Every argument has a row for each fit. A model whose objective is no likelihood overrides
        this.
        """
        return inverse

    # The data.

    def states(self, values: Inputs) -> dict[str, Any]:
        """Return the reported `values` as the terms take them, with each parameter in its shape."""
        return {**values, **self.model.arrays(values)}

    @cached_property
    def observations(self) -> list[Observations]:
        """The data of each term that has any."""
        return [own for own in self._observations() if len(own.rows)]

    def _observations(self) -> Iterator[Observations]:
        for number, term in enumerate(self.model.data_terms):
            yield self.observations_of(term, resampling.FIRST_FREE_STREAM + number)

    def observations_of(self, term: Any, stream: int) -> Observations:
        """Return a term's rows, named by their years if each has its own, or else by number."""
        used = np.atleast_1d(self.inputs[term.used_key] > 0)
        rows = np.flatnonzero(used.reshape(len(used), -1).any(axis=1)).tolist()
        years, names = None, list(map(str, rows))
        if term.time:
            every = np.atleast_1d(self.inputs[term.prefix + term.time])
            years = every[rows].astype(int).tolist()
            names = list(map(str, years)) if len(set(every.tolist())) == len(every) else names
        keys = [f"omit.{term.name}.{row}" for row in rows]
        return Observations(term, self.inputs, rows, names, years, keys, stream)

    def require_terms(self, analysis: str) -> None:
        """Refuse an analysis of the data for a model that does not show the engine its data."""
        if not self.observations:
            raise InputError(
                f"{analysis} needs likelihood terms, and a bare objective has none: sealjax cannot "
                "see its data. Write the model with sealjax.modelling.model and terms such as "
                "modelling.normal."
            )

    def require_results(self, analysis: str) -> None:
        """Refuse the `analysis` if there is no headline result for it to describe."""
        if not self.columns:
            raise InputError(
                f"{analysis} needs a parameter that is not integrated out, or a reported number."
            )

    def usual_resampling(self, plan: Plan) -> tuple[str, ...]:
        """Return the kinds of data that are drawn unless the user says otherwise."""
        return tuple(own.kind for own in self.observations)

    @property
    def resamplable(self) -> dict[str, str]:
        """Each kind of data that may be asked for, and why a fit may have none of it."""
        kinds = {term.name: "all its data are left out" for term in self.model.data_terms}
        return {**kinds, resampling.PRIORS: "no estimated parameter has a normal prior"}

    def source(self, kind: str, values: Inputs, plan: Plan) -> Source | None:
        """Return the simulation of one kind of data, given a fit's reported `values`."""
        if kind == resampling.PRIORS:
            estimates = np.array([values[name] for name in self.model.names])
            means = estimates if plan.about_model else self.inputs["prior_mean"]
            return resampling.prior_source(self.parameters, self.inputs, means, plan.seed)
        found = next((own for own in self.observations if own.kind == kind), None)
        return found.source(self.states(values), plan) if found else None

    def drivers(self) -> Iterator[Driver]:
        """Yield the settings that a sensitivity analysis differentiates by."""
        for own in self.observations:
            yield from own.drivers()
        for at, p in enumerate(self.parameters):
            if p.prior:
                key, weight = f"priors.{p.name}", -(p.prior.sd**-2)
                yield driver(f"{key}.mean", p.prior.mean, self.inputs, at, {"prior_mean": 1})
                yield driver(f"{key}.sd", p.prior.sd, self.inputs, at, {"prior_weight": weight})

    def peel(self, year: int) -> Settings:
        """Return the settings that drop the data after a year."""
        return {
            key: True
            for own in self.observations
            for key, dated in zip(own.omit_keys or (), own.years or (), strict=False)
            if dated > year
        }

    @property
    def last_data_year(self) -> int:
        """The year that a retrospective analysis counts back from."""
        return max(year for own in self.observations for year in own.years or ())

    @property
    def earliest_peel(self) -> int:
        """The earliest year to which a peel can go back and still have data to fit."""
        return min(year for own in self.observations for year in own.years or ())
