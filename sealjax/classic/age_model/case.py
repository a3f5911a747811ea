"""The case and the resolver of Jacobsen's model, which tell the analyses how it is special."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from sealjax.classic.age_model import settings as constants
from sealjax.classic.age_model.data import LEAST_SQUARES, MULTINOMIAL, AgeData, prepare
from sealjax.engine.backend.batching import Batch
from sealjax.engine.optimize import minimise
from sealjax.engine.optimize.convergence import FitWarning, convergence_warnings, parameter_warnings
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import Floats, Scalar
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.inference.case import Case
from sealjax.inference.fit import ModelFit
from sealjax.inference.model import NEVER, Model
from sealjax.inference.resolver import Prepared, Resolver
from sealjax.inference.search import AUTOMATIC, GIVEN, Attempt, Search, attempt
from sealjax.inference.solution import Solution
from sealjax.inference.terms.observations import Driver, Observations
from sealjax.models.jacobsen import (
    LEAST_RECRUITED,
    SERIES,
    SHARES,
    Ages,
    first_shortfall,
    jacobsen_model,
)
from sealjax.settings.changes import Settings
from sealjax.stock.ages import AgeSample
from sealjax.stock.hunt import Hunt

# The starts multiply P by each of these sizes, and add each of these shifts to M.
_START_SIZES, _START_SHIFTS = (1, 0.25, 4, 16), (0, -0.06, 0.06)
# The start of P and its upper bound are these multiples of the largest catch. A stock at the upper
# bound is so large that the hunt leaves no trace in it.
_START_MULTIPLE, _UPPER_MULTIPLE = 8.0, 1000.0


class _AgeSearch(Search):
    """Starts fits from a grid of P and M, because age samples can give several optima."""

    def first_solver(self, model: Model) -> str:
        return minimise.LEAST_SQUARES

    def _grid(self, case: Case) -> Floats:
        problem, given = case.model.problem, case.model.problem.to_point(case.start)
        moves = [(np.log(size), shift) for size, shift in product(_START_SIZES, _START_SHIFTS)]
        points = np.clip(
            given + np.pad(moves, ((0, 0), (0, len(given) - 2))), *problem.box(case.inputs)
        )
        return np.array(list(dict.fromkeys(map(tuple, points))))

    def attempts(self, case: Case, solver: str) -> list[Attempt]:
        starts = case.model.problem.to_natural(self._grid(case), case.inputs)
        return [attempt(case, AUTOMATIC if at else GIVEN, x, solver) for at, x in enumerate(starts)]

    def tries_rows_alone(self, model: Model) -> bool:
        return False

    def second_points(self, case: Case, points: Floats, batch: Batch) -> Iterator[Floats]:
        return (np.tile(start, (len(points), 1)) for start in self._grid(case))


class _Samples(Observations):
    """The age samples as observations. Each whole sample is one observation."""

    heading = "sample"
    may_be_empty = False

    @property
    def noun(self) -> str:
        return "sample"

    def drivers(self) -> Iterator[Driver]:
        named = zip(self.cells, super().drivers(), strict=True)
        return (driver._replace(key=f"samples[{cell}]") for cell, driver in named)


class AgeCase(Case):
    """Jacobsen's model with its data, under one set of settings.

    Its years run to the horizon, and its headline results are those of the production year, on
    which the samples give the most information.
    """

    search = _AgeSearch()
    headline_year_key = "production_year"
    resolver: AgeResolver

    @property
    def data(self) -> AgeData:
        """The samples that are fitted, and the ages that define the model."""
        return self.prepared.details  # type: ignore[no-any-return]

    @property
    def counts(self) -> Floats:
        """The numbers of sampled seals, with a row for each sample and a column for each age."""
        counts: Floats = self.inputs["counts"][: len(self.data.samples)]
        return counts

    @property
    def assessment_year(self) -> int:
        """The year from which the future catch is taken."""
        return self.data.assessment_year

    @property
    def present(self) -> int:
        """The index of the assessment year."""
        return int(self.assessment_year - self.years[0])

    @property
    def fitted_years(self) -> int:
        """The number of years of catches before the last sample."""
        return int(self.inputs["fitted_years"].sum())

    def fit(self, solution: Solution) -> ModelFit:
        """Return the `solution` as the `AgeFit` that users see."""
        from sealjax.classic.age_model.fit import AgeFit

        return AgeFit(solution)

    @property
    def title(self) -> str:
        """The heading of a printed result, which names the method of fitting."""
        return f"Model jacobsen, by {self.resolver.method}"

    @property
    def about(self) -> dict[str, Any]:
        """The keys that say, in the JSON of every result, what was fitted."""
        return super().about | {
            "production_year": self.data.production_year,
            "assessment_year": self.assessment_year,
        }

    @property
    def notes(self) -> list[str]:
        """What was left out or assumed, both in reading the data and in preparing them."""
        return list(dict.fromkeys([*self.resolver.reading_notes, *self.prepared.notes]))

    def is_positive(self, name: str) -> bool:
        """Return True for any `name`, so that every interval is lognormal."""
        return True

    def is_count(self, name: str) -> bool:
        """Tell whether the quantity with this `name` is a number of seals."""
        return name in (*SERIES, "P")

    def known_years(self, values: Inputs, years: int) -> Any:
        """Return 1 for each of the `years`, but NaN after a catch has exceeded an age group.

        `values` are the reported values of one fit or of a batch.
        """
        return np.where(np.arange(years) <= first_shortfall(values)[..., None], 1.0, np.nan)

    def is_unbounded(self, points: Floats) -> Any:
        """Tell for each of the `points` whether P is on its upper bound.

        A stock of that size is so large that its age samples show no effect of the hunt.
        """
        lower, upper = self.model.problem.box(self.inputs)
        return (points[..., 0] >= upper[0]) & (lower[0] < upper[0])

    def is_sound(self, optimum: Optimum, values: Inputs) -> bool:
        """Tell whether an `optimum` with these reported `values` can be used.

        It must have converged, have supplied the catches, and have P below its upper bound.
        """
        has_shortfall = values["first_floor"] < NEVER
        return bool(optimum.converged and not (has_shortfall or self.is_unbounded(optimum.point)))

    def warnings(self, optimum: Optimum, values: Inputs, errors: Floats) -> Iterator[FitWarning]:
        """Yield the warnings about an `optimum`, the most serious first.

        `values` are its reported values, and `errors` are the SEs of its parameters.
        """
        yield from convergence_warnings(self.model.names, optimum)
        yield from self.alarm_warnings(values)
        unbounded = self.is_unbounded(optimum.point)
        errors = errors if self.is_sound(optimum, values) else errors * np.nan
        for parameter, se in zip(self.parameters, errors.tolist(), strict=True):
            name, estimate = parameter.name, float(values[parameter.name])
            if name.startswith("R") and estimate == 1 and not parameter.fixed:
                yield FitWarning(
                    "on_bound",
                    f"{name} is on its upper bound, 1: the samples have as many of that age as if "
                    "all bred, or more. It is held there for the standard errors.",
                )
            elif not (unbounded and name == "P"):
                yield from parameter_warnings(parameter, estimate, se)
        if unbounded and optimum.converged:
            yield self.size_warning("")

    def size_warning(self, more: str) -> FitWarning:
        """Return the warning that P is on its upper bound, with the text `more` inside it."""
        return FitWarning(
            "size_undetermined",
            "P is on its upper bound: the samples do not determine pup production in "
            f"{self.data.production_year}.{more} Do not use the estimated numbers of seals.",
        )

    def alarm_warnings(
        self, values: Inputs, fitted_years: int | None = None
    ) -> Iterator[FitWarning]:
        """Yield a warning if the reported `values` show that a catch exceeds an age group.

        If that happens within the first `fitted_years`, the whole result is unusable. By default,
        those are the years before the last sample.
        """
        at, (alarm,) = int(first_shortfall(values)), self.model.alarms
        if at < (self.fitted_years if fitted_years is None else fitted_years):
            yield FitWarning("floor", alarm.in_fit.format(year=self.years[at]))
        elif at < len(self.years) - 1:
            message = alarm.in_projection.format(year=self.years[at])
            if self.years[at] < self.assessment_year:
                message += " That catch was taken, so the stock is larger or M is lower."
            yield FitWarning("floor_in_projection", message)

    def covariances(
        self, inverse: Floats, values: Inputs, derivatives: Inputs, batch: Batch
    ) -> Any:
        """Return the covariance of the parameters of each fit in a batch.

        For least squares, the inverse Hessian alone is not a covariance, so the sandwich estimate
        is used.

        Parameters
        ----------
        inverse : ndarray
            The inverse Hessian of each fit.
        values, derivatives : dict
            The reported values of each fit, and their derivatives with respect to the parameters.
        batch : Batch
            The inputs of the fits.

        Returns
        -------
        ndarray
            A matrix for each fit.
        """
        if self.resolver.method == MULTINOMIAL:
            return inverse
        shares, jacobian = values[SHARES], derivatives[SHARES]
        size = np.broadcast_to(batch.merged["counts"].sum(axis=-1), shares.shape[:2])
        means = np.einsum("nisa,nsa->nis", jacobian, shares)
        score_variance = np.einsum("ns,nsa,nisa,njsa->nij", size, shares, jacobian, jacobian)
        score_variance -= np.einsum("ns,nis,njs->nij", size, means, means)
        return inverse @ score_variance @ inverse

    def _observations(self) -> Iterator[Observations]:
        samples, keys = self.data.samples, [f"omit.samples.{row}" for row in self.data.rows]
        labels, years = [sample.label for sample in samples], [sample.dated() for sample in samples]
        if len(set(labels)) < len(labels):
            labels = [f"{label} ({row})" for label, row in zip(labels, self.data.rows, strict=True)]
        (term,) = self.model.data_terms
        rows, first_age = range(len(samples)), self.data.ages.first
        yield _Samples(term, self.inputs, rows, labels, years, keys, 0, True, first_age)


class AgeResolver(Resolver):
    """Turns settings into a case of Jacobsen's model.

    Parameters
    ----------
    samples : list of AgeSample
        The age samples of breeding females.
    hunt : Hunt
        The catches.
    method : {"multinomial", "least-squares"}
        How the samples are fitted.
    reading_notes : list of str
        The notes that were made when the samples were read.
    """

    case_type = AgeCase

    def __init__(
        self,
        samples: Sequence[AgeSample],
        hunt: Hunt,
        method: str = MULTINOMIAL,
        reading_notes: Sequence[str] = (),
    ) -> None:
        ages = (
            constants.DEFAULTS[f"{age}_age"] for age in ("first_breeding", "full_breeding", "plus")
        )
        super().__init__(jacobsen_model(Ages(*ages), method == LEAST_SQUARES), {})
        self.samples, self.hunt, self.method = tuple(samples), hunt, method
        self.reading_notes = tuple(reading_notes)

    def prepare(self, settings: Settings) -> Prepared:
        """Check the samples and catches under these `settings`, and return them as inputs."""
        return prepare(self.samples, self.hunt, settings, self.method)

    def read_own(self, typed: Settings) -> dict[str, Any]:
        """Check and convert the `typed` settings that are special to this model."""
        return {key: constants.read_constant(key, value) for key, value in typed.items()}

    def may_have(self, name: str) -> bool:
        """Accept any parameter `name` for now.

        The parameters depend on the breeding ages, so their names are checked once those are known.
        """
        return True

    def is_count(self, key: str) -> bool:
        """Tell whether the setting with this `key` is a number of seals."""
        return super().is_count(key) or constants.is_count(key)

    def least(self, default: Scalar) -> float:
        """Return 0, which is the lowest bound allowed, whatever the parameter's `default` is."""
        return 0.0

    def scalar(self, default: Scalar, settings: Settings, size: Any) -> Scalar:
        """Return the `default` parameter as the `settings` change it.

        `size` is the largest yearly catch, which sets the default start and upper bound of P.
        """
        name, own = default.name, dict(settings)
        for key in (f"fix.{name}", f"start.{name}", f"bounds.{name}.lower"):
            if name.startswith("R") and 0 <= own.get(key, 1) < LEAST_RECRUITED:
                own[key] = LEAST_RECRUITED
        given = own.get(f"fix.{name}", own.get(f"start.{name}"))
        # The default bounds only keep the search finite, so they widen to hold the user's value.
        if default.log_scale:
            upper = max(_UPPER_MULTIPLE * size, 10 * (given or 0))
            default = replace(default, start=_START_MULTIPLE * size, upper=upper)
        if given is not None:
            default = replace(default, lower=min(default.lower, given))
        return super().scalar(default, own, size)

    def check(self, case: Any) -> None:
        """Refuse a `case` that has a prior with least squares, or nothing to determine P."""
        size, data = case.parameters[0], case.data
        if self.method == LEAST_SQUARES and any(parameter.prior for parameter in case.parameters):
            raise InputError("A prior needs a likelihood. Use the multinomial method, or fix it.")
        if data.samples and not (data.hunted or size.fixed or size.prior):
            raise InputError(
                f"There is no catch before {case.last_data_year}, the last sample's year. Only a "
                "catch lets ages tell a stock's size: set fix.P to estimate the rest."
            )

    def all_data(self) -> list[Any]:
        """Return the method and all the data, including samples that a case may leave out."""
        hunt = self.hunt
        tables = [vars(hunt.catches), hunt.shared, hunt.female_share]
        return [self.method, *tables, *(vars(sample) for sample in self.samples)]
