"""A stock under a seal model and settings: what is special about it to the analyses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.assessment import warnings
from sealjax.assessment.fit import Fit
from sealjax.assessment.observations import (
    REPRODUCTION,
    SurveyObservations,
    fecundity_observations,
    reproduction_source,
    survey_observations,
)
from sealjax.assessment.starts import StockSearch
from sealjax.display import seals
from sealjax.engine.backend.batching import Batch
from sealjax.engine.optimize.convergence import FitWarning
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.problem import Inputs
from sealjax.inference.case import Case
from sealjax.inference.resampling import FIRST_FREE_STREAM, PRIORS, Plan, Source
from sealjax.inference.solution import Solution
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.inference.terms.observations import Driver, Observations, driver
from sealjax.models.seal_model import DERIVED, SERIES, SealModel
from sealjax.models.seal_terms import FECUNDITY, NORMAL_SURVEYS
from sealjax.settings.changes import Settings
from sealjax.stock.scenario import Scenario

if TYPE_CHECKING:
    from sealjax.assessment.resolver import StockResolver

SERIES_LABELS = {"pups": "Pups", "one_plus": "1+", "total": "Total"}
COUNTS = (*SERIES, "Nmax", "start_pups")
_ONLY_IN_ADVICE = "The other removals count in the advice, but not in the fit's own projection."
_LOSSES_LEFT_OUT = (
    "This model takes the reported removals as the catches, and so leaves out the seals that are "
    "struck and lost. Add them with catch_multiplier, or use the model integrated."
)


class StockCase(Case):
    """A stock under a seal model and one set of settings."""

    search = StockSearch()
    always_varying = ("surveys", "survey_sd", NORMAL_SURVEYS.used_key)
    resolver: StockResolver

    @property
    def model(self) -> SealModel:
        """The seal model that these settings call for."""
        return self.prepared.model  # type: ignore[return-value]

    @property
    def scenario(self) -> Scenario:
        """The stock's tables under the settings, year by year."""
        return self.prepared.details  # type: ignore[no-any-return]

    @property
    def trusts_warm_start(self) -> bool:
        """Whether the model is one of sealjax's own, whose local optima show a sign."""
        return self.model.recursion is None

    @property
    def _own_terms(self) -> Sequence[DistributionTerm]:
        """The terms whose data come with the model, and not with the stock."""
        return [term for term in self.model.data_terms if term.omittable]

    def batched(self, batch: Batch, cases: Sequence[Case] = ()) -> Batch:
        """Return the `batch` without its spare projection years.

        A single fit has spare years so that a longer horizon compiles nothing. They would only slow
        a batch.
        """
        if batch.singly or self.model.random:
            return batch
        years = max(case.prepared.details.timeline.short_length for case in cases or [self])

        def cut(inputs: Inputs) -> Inputs:
            return {k: a[..., :years, :] if k == "future_catch" else a for k, a in inputs.items()}

        return Batch(cut(batch.shared), cut(batch.varying))

    def fit(self, solution: Solution) -> Fit:
        """Return the `solution` as a stock's `Fit`."""
        return Fit(solution)

    @property
    def title(self) -> str:
        """The names of the stock and the model."""
        return f"{self.scenario.stock.name}, model {self.model.name}"

    @property
    def about(self) -> dict[str, Any]:
        """The stock, the model and the assessment year, for the JSON of every result."""
        year = self.scenario.timeline.assessment_year
        return {"stock": self.scenario.stock.name, **super().about, "assessment_year": year}

    @property
    def notes(self) -> list[str]:
        """Sentences about the files, data and settings that were left out or assumed."""
        unused = f"Not used by the model {self.model.name}: {', '.join(self.resolver.unused)}."
        return [
            *self.scenario.stock.notes,
            *self.scenario.notes,
            *(self.model.notes(self.scenario) if self.model.notes else ()),
            *(
                [_LOSSES_LEFT_OUT]
                if self.scenario.stock.removals and not self.model.joint_mode
                else []
            ),
            *([_ONLY_IN_ADVICE] if self._leaves_out_other_removals else []),
            *([unused] if self.resolver.unused else []),
        ]

    @property
    def _leaves_out_other_removals(self) -> bool:
        named = any(key.startswith("other_removals.") for key in self.settings)
        return not self.model.joint_mode and (named or self.scenario.stock.removals is not None)

    @property
    def future_catch_in_words(self) -> str:
        """The catch that the projection assumes, as part of a sentence."""
        time = self.scenario.timeline
        catch = self.scenario.future_catch[time.now : time.now + time.horizon]
        if not catch.any():
            return "no future catch"
        pups, one_plus = catch.mean(axis=0)
        how = "a yearly" if (catch == catch[0]).all() else "a mean yearly"
        return f"{how} catch of {seals(pups)} pups and {seals(one_plus)} 1+"

    @property
    def horizon_in_words(self) -> str:
        """A sentence on the year and the catch that D and D_max refer to."""
        time = self.scenario.timeline
        year = time.assessment_year + time.horizon
        return f"D and D_max look to {year}, with {self.future_catch_in_words}."

    @property
    def yearly(self) -> tuple[str, ...]:
        """The pups, the 1+ seals and the total, and then the model's own series."""
        return (*SERIES, *self.model.series)

    @property
    def main_result(self) -> str:
        """The total stock, by which fits are compared first."""
        return "total"

    def label(self, series: str) -> str:
        """Return the name of a `series` as assessors write it, such as '1+'."""
        return SERIES_LABELS.get(series, series)

    def is_positive(self, name: str) -> bool:
        """Tell whether a quantity cannot be negative, and so gets a lognormal interval."""
        if name in self.model.names:
            return self.model.scalars[self.model.names.index(name)].lower >= 0
        return name in (*COUNTS, *DERIVED, *self.model.series)

    def is_share(self, name: str) -> bool:
        """Tell whether a series is the fecundity, which lies between 0 and 1."""
        return name == "fecundity"

    def is_count(self, name: str) -> bool:
        """Tell whether a quantity is a number of seals."""
        return name in COUNTS or super().is_count(name)

    def quantities(self, values: Inputs) -> list[str]:
        """Return the names in a report that users may ask for, without those of the surveys."""
        return [name for name in super().quantities(values) if not name.startswith("survey_")]

    def model_warnings(self, optimum: Optimum, values: Inputs) -> Iterator[FitWarning]:
        """Yield the warnings about Laplace's approximation, the alarms and badly fitted data."""
        if self.model.random and not self.model.joint_mode:
            yield from warnings.laplace_warnings(self, optimum)
        yield from self.alarm_warnings(values)
        yield from warnings.survey_warnings(self.scenario.surveys, values)
        if len(self.model.data_terms) > 1:
            yield from self.misfit_warnings(self._own_terms, values)

    @property
    def surveys(self) -> SurveyObservations:
        """The pup surveys that are fitted."""
        surveys = self.observations[0]
        assert isinstance(surveys, SurveyObservations)
        return surveys

    def _observations(self) -> Iterator[Observations]:
        yield survey_observations(self.model.survey_term, self.inputs, self.scenario, self.settings)
        if FECUNDITY in self.model.terms:
            yield fecundity_observations(self.inputs, self.scenario)
        for number, term in enumerate(self._own_terms):
            yield self._observations_of_own(term, number)

    def _observations_of_own(self, term: DistributionTerm, number: int) -> Observations:
        return self.observations_of(term, FIRST_FREE_STREAM + number)

    def usual_resampling(self, plan: Plan) -> tuple[str, ...]:
        """Return the kinds of data that the stock's settings resample, and the model's own."""
        chosen = None if plan.about_model else self.settings.get("bootstrap.resample")
        own = (term.name for term in self._own_terms if term.is_in_use(self.inputs))
        return (*(chosen or ["surveys"]), *own)

    @property
    def resamplable(self) -> dict[str, str]:
        """Each kind of data that may be asked for, and why a fit may have none of it."""
        reasons = super().resamplable
        none = "the fit uses no fecundity with SEs and no pregnancy rates with sample sizes"
        kinds = ("surveys", REPRODUCTION, *(term.name for term in self._own_terms), PRIORS)
        return {kind: none if kind == REPRODUCTION else reasons[kind] for kind in kinds}

    def source(self, kind: str, values: Inputs, plan: Plan) -> Source | None:
        """Return the simulation of one `kind` of data, given a fit's reported `values`."""
        # Rates that a model takes as known have no term, but they can be resampled too.
        taken = kind == REPRODUCTION and reproduction_source(self.scenario, self.inputs, plan.seed)
        return taken or super().source(kind, values, plan)

    def catch_multiplier(self, group: str) -> float:
        """Return the factor on the recorded catches of a `group`, which is pups or one_plus."""
        both: float = self.settings.get("catch_multiplier", 1)
        return both * float(self.settings.get(f"catch_multiplier.{group}", 1))

    def drivers(self) -> Iterator[Driver]:
        """Yield the data and priors that every model has, and then each past catch."""
        yield from super().drivers()
        time, inputs = self.scenario.timeline, self.inputs
        for group, ages in (("pups", slice(0, 1)), ("one_plus", slice(1, None))):
            factor = self.catch_multiplier(group)
            for at, caught in enumerate(inputs["past_catch"][: time.now, ages]):
                even = np.full(len(caught), 1 / len(caught))
                shares = caught / caught.sum() if caught.any() else even
                key, value = (
                    f"past_catch.{time.first_year + at}.{group}",
                    caught.sum() / (factor or 1),
                )
                yield driver(key, value, inputs, (at, ages), {"past_catch": factor * shares})

    def peel(self, year: int) -> Settings:
        """Return the setting that makes `year` the assessment year."""
        return {"assessment_year": year}

    @property
    def last_data_year(self) -> int:
        """The assessment year, which a retrospective analysis counts back from."""
        return self.scenario.timeline.assessment_year

    @property
    def earliest_peel(self) -> int:
        """The earliest assessment year that still has a survey and a year of catches."""
        first_survey = min(survey.year for survey in self.scenario.surveys)
        return max(first_survey, self.scenario.timeline.first_year + 1)
