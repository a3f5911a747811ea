"""A stock's own data as the analyses see them: its pup surveys, and its reproductive rates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.inference.resampling import Plan, Source, paged
from sealjax.inference.terms.distributed import Simulator
from sealjax.inference.terms.observations import Driver, Observations, driver
from sealjax.inference.terms.term import States
from sealjax.models.seal_terms import FECUNDITY, SurveyTerm
from sealjax.settings.changes import Settings
from sealjax.stock.scenario import Scenario, fecundity_by_year
from sealjax.stock.surveys import Survey

REPRODUCTION = "reproduction"
_SURVEY_STREAM, _REPRODUCTION_STREAM = 0, 1


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyObservations(Observations):
    """The pup surveys. `distribution` is how a bootstrap draws them unless it is told otherwise."""

    heading = "survey"
    may_be_empty = False

    term: SurveyTerm
    surveys: tuple[Survey, ...]
    distribution: str

    @property
    def noun(self) -> str:
        """What one row is called in a table of residuals."""
        return "survey"

    def source(self, states: States, plan: Plan) -> Source:
        """Return the simulation of the surveys."""
        distribution, remarks = plan.distribution or self.distribution, ""
        if any(any(survey.guess or ()) for survey in self.surveys):
            remarks += ", and uniform for unsurveyed areas"
        if "survey_scale" in states:
            remarks += "; scaled ones about the model"
        how = "lognormal" if self.term.is_lognormal else distribution + remarks
        draw = paged(plan.seed, self.stream, self.simulator(states, plan))
        return self._source(f"pup surveys ({how})", draw)

    def simulator(self, states: States, plan: Plan) -> Simulator:
        """Return the function that draws the surveys, given the `states`.

        Each survey is drawn about its own estimate, and the guess for an unsurveyed area is drawn
        separately. Surveys whose SEs are scaled by an estimated factor are drawn about the model
        instead. Drawn about their estimates, they would carry their scatter twice, and inflate the
        factor.
        """
        surveys, count = self.surveys, len(self.surveys)
        if self.term.is_lognormal:
            return super().simulator(states, plan)
        about_model = plan.about_model | self.inputs.get("scaled_surveys", np.False_)
        modelled = self.term.value_of("pups", states, self.inputs)
        low, high = np.transpose([survey.guess or (0.0, 0.0) for survey in surveys])
        counted = np.where(about_model, modelled, self.inputs["surveys"])[:count] - (low + high) / 2
        sd = np.sqrt([survey.sd**2 - survey.guess_variance for survey in surveys])
        distribution = plan.distribution or self.distribution
        if "survey_scale" in states:
            sd = sd * states["survey_scale"][:count]

        def page(random: Generator, rows: int) -> Floats:
            noise = random.standard_normal((rows, count))
            guessed = random.uniform(low, high, noise.shape) if high.any() else 0.0
            if distribution == "lognormal":  # This keeps the survey's own mean and SD.
                variance = np.log1p((sd / counted) ** 2)
                drawn = counted * np.exp(np.sqrt(variance) * noise - variance / 2)
                return np.asarray(drawn + guessed)
            return np.asarray(counted + sd * noise + guessed)

        return page

    def given(self, surveys: object) -> tuple[Source, int]:
        """Return the user's own draws of the `surveys` as a source, and the number of rows.

        If the columns have the surveys' labels, they are matched by label. Otherwise they are taken
        in order.
        """
        labels = list(self.labels)
        shape = f"a row for each replicate and a column for each survey ({', '.join(labels)})"
        columns = [str(column) for column in getattr(surveys, "columns", ())]
        try:
            draws = np.array(surveys, np.float64)
        except (TypeError, ValueError):
            raise InputError(f"surveys must be a table of numbers, with {shape}.") from None
        if draws.ndim != 2 or draws.shape[1] != len(labels) or not len(draws):
            raise InputError(f"surveys must have {shape}, but its shape is {draws.shape}.")
        if sorted(columns) == sorted(labels):
            draws = draws[:, [columns.index(label) for label in labels]]
        for row, column in np.argwhere(~np.isfinite(draws))[:1]:
            raise InputError(f"surveys, row {row}: the draw for {labels[column]} is not a number.")
        source = self._source(
            "pup surveys (your draws)", lambda rows: draws[rows.start : rows.stop]
        )
        return source, len(draws)

    def _source(self, description: str, draw: Callable[[range], Floats]) -> Source:
        return Source(self.kind, description, list(self.labels), draw, self.key, self.as_input)

    def as_input(self, draws: Floats) -> Floats:
        """Return the `draws` with zeros in the spare places of the model's array of surveys."""
        return np.pad(draws, ((0, 0), (0, len(self.used) - len(self.surveys))))

    def drivers(self) -> Iterator[Driver]:
        """Yield each survey's pups and its CV.

        When the pups change, the CV stays the same. If the survey was given with an SE, the SE
        stays the same instead.
        """
        for at, survey in enumerate(self.surveys):
            key, cv = f"surveys.{survey.label}", survey.sd / survey.pups
            by_cv, by_pups = survey.pups, cv
            if self.term.is_lognormal:
                by_cv, by_pups = cv / (1 + cv**2) / self.term.sd_of(survey), 0.0
            if survey.se is not None:
                by_pups -= by_cv * cv / survey.pups
            moves = {"surveys": 1.0, "survey_sd": by_pups}
            yield driver(f"{key}.pups", survey.pups, self.inputs, at, moves)
            yield driver(f"{key}.cv", cv, self.inputs, at, {"survey_sd": by_cv})


def survey_observations(
    term: SurveyTerm, inputs: Inputs, scenario: Scenario, settings: Settings
) -> SurveyObservations:
    """Return the surveys of a `scenario`, as the observations of the model's survey `term`."""
    surveys = scenario.surveys
    return SurveyObservations(
        term=term,
        inputs=inputs,
        rows=range(len(surveys)),
        labels=[survey.label for survey in surveys],
        years=[survey.year for survey in surveys],
        omit_keys=[f"surveys.{survey.label}.omit" for survey in surveys],
        stream=_SURVEY_STREAM,
        about_data=True,
        surveys=surveys,
        distribution=settings.get("bootstrap.distribution", "normal"),
    )


class _FecundityObservations(Observations):
    @property
    def kind(self) -> str:
        return REPRODUCTION

    def drivers(self) -> Iterator[Driver]:
        for row, year in zip(self.rows, self.labels, strict=True):
            value = self.inputs[self.key][row]
            yield driver(f"observed_fecundity.{year}", value, self.inputs, row, {self.key: 1})


def fecundity_observations(inputs: Inputs, scenario: Scenario) -> Observations:
    """Return the estimates of fecundity, for a model that fits them as data."""
    rows = np.flatnonzero(inputs[FECUNDITY.used_key]).tolist()
    years = [scenario.timeline.first_year + row for row in rows]
    labels = list(map(str, years))
    return _FecundityObservations(
        FECUNDITY, inputs, rows, labels, years, None, _REPRODUCTION_STREAM, about_data=True
    )


def reproduction_source(scenario: Scenario, inputs: Inputs, seed: int) -> Source | None:
    """Return the simulation of the rates that a model takes as known, if their errors are given."""
    ogives, observed = scenario.stock.ogives, scenario.stock.fecundity
    if ogives is not None and ogives.sample_sizes is not None:
        rates, sizes = ogives.proportions[0], ogives.sample_sizes.astype(int)

        def pregnant(random: Generator, count: int) -> Floats:
            share = random.binomial(sizes, rates, (count, len(rates))) / np.maximum(sizes, 1)
            return np.asarray(np.where(sizes > 0, share, rates))

        ages = [f"pregnancy[{age}]" for age in range(1, len(rates) + 1)]
        kept = np.minimum(np.arange(inputs["ogive"].shape[1]), len(rates) - 1)
        draw, description = (
            paged(seed, _REPRODUCTION_STREAM, pregnant),
            "pregnancy rates (binomial)",
        )
        return Source(REPRODUCTION, description, ages, draw, "ogive", lambda x: x[:, None, kept])

    in_use = "fecundity" in inputs and "fecundity" not in scenario.settings
    if observed is None or not in_use or not observed.se.any():
        return None

    def fecund(random: Generator, count: int) -> Floats:
        return np.clip(random.normal(observed.values, observed.se, (count, len(observed.se))), 0, 1)

    def by_year(rows: Floats) -> Floats:
        return fecundity_by_year(observed.years, rows.T, scenario.settings, scenario.timeline).T

    years = [f"fecundity[{year}]" for year in observed.years]
    draw = paged(seed, _REPRODUCTION_STREAM, fecund)
    description = "fecundity (normal, kept within 0 to 1)"
    return Source(REPRODUCTION, description, years, draw, "fecundity", by_year)
