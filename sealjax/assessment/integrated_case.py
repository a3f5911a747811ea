"""A stock under the integrated model: its kinds of data, and what a quick look is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sealjax.assessment.case import StockCase
from sealjax.assessment.integrated_search import IntegratedSearch
from sealjax.assessment.observations import REPRODUCTION
from sealjax.engine.mcmc.sampling import Target
from sealjax.engine.optimize.convergence import FitWarning, listed
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import parameter_inputs
from sealjax.engine.problem import EFFECTS, Inputs
from sealjax.inference.case import Case
from sealjax.inference.resampling import FIRST_FREE_STREAM, Plan, Source
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.inference.terms.observations import Driver, Observations, driver
from sealjax.models.integrated.history import YEAR_EFFECTS
from sealjax.models.integrated.model import IntegratedModel
from sealjax.models.integrated.removals import other_removals
from sealjax.models.integrated.samples import sampled_ages
from sealjax.models.integrated.sampling import target
from sealjax.models.integrated.structure import age_structure
from sealjax.models.integrated.terms import AGE_SAMPLES, PREGNANCY_SAMPLES, REMOVALS

# At a mode, year effects are narrower than their SD. If they are this much wider, it is too small.
_TOO_WIDE = 1.4
# The priors were made for about one size unit of pups, and for anomalies of about -1 to 1.
_FEWEST_PUPS, _MOST_PUPS, _LARGEST_ANOMALY = 0.05, 10, 5


class _YearlyObservations(Observations):
    """Samples or removals, with a row for each year.

    They are not left out one by one, as surveys are. That would keep a hundred fits of several
    megabytes each.
    """

    @property
    def kind(self) -> str:
        return REPRODUCTION if self.term is PREGNANCY_SAMPLES else self.term.name

    def drivers(self) -> Iterator[Driver]:
        """Yield nothing, because samples are whole numbers and the case yields the catches."""
        yield from ()


class IntegratedCase(StockCase):
    """A stock under the integrated model and one set of settings."""

    search = IntegratedSearch()  # type: ignore[assignment]

    @property
    def model(self) -> IntegratedModel:
        """The integrated model for the kinds of data that the stock has under these settings."""
        return self.prepared.model  # type: ignore[return-value]

    @cached_property
    def sampled(self) -> IntegratedCase:
        """The case whose posterior is sampled. An SD is free there, unless a setting fixes it."""
        free = {name for name in self.model.held_in_fit if f"fix.{name}" not in self.settings}
        parameters = tuple(
            replace(p, fixed=p.fixed and p.name not in free) for p in self.parameters
        )
        return replace(
            self, parameters=parameters, inputs=self.inputs | parameter_inputs(parameters)
        )

    def posterior_target(self, optimum: Optimum, values: Inputs) -> Target:
        """Return the posterior in the model's own coordinates, which the quick look shapes."""
        return target(self.model.problem, optimum, values, self.inputs)

    @property
    def notes(self) -> list[str]:
        """That the fit is a quick look, and then the notes of any stock's fit."""
        sds = [p for p in self.parameters if p.name in self.model.held_in_fit]
        held = [p.name for p in sds if f"fix.{p.name}" in self.settings]
        also = f" The settings fix {listed(held)} in the posterior too." if held else ""
        quick_look = (
            "The fit is a quick look: the joint mode, with the SDs of the year effects fixed "
            f"({', '.join(f'{p.name} {p.start:g}' for p in sds)}). The full answer is the "
            f"posterior, which sample, advice and assess give.{also}"
        )
        return [quick_look, *super().notes]

    @property
    def future_catch_in_words(self) -> str:
        """The catch that the projection assumes, and whether other removals come on top of it."""
        others = " beside the other removals" if other_removals(self.scenario) else ""
        return super().future_catch_in_words + others

    def model_warnings(self, optimum: Optimum, values: Inputs) -> Iterator[FitWarning]:
        """Yield the warnings about the data and the fixed SDs, and then those of any stock."""
        guided = any(p.prior or p.fixed for p in self.parameters if p.name == "beta1")
        if not (self.model.kinds.pregnancy or guided):
            yield FitWarning(
                "size_undetermined",
                "With no pregnancy samples, nothing says how many seals stand behind each pup. The "
                "total is not determined, and there may be far better modes. Give beta1 and beta2 "
                "normal priors, or use a model that takes fecundity as known, such as wgharp.",
            )
        yield from (FitWarning("wrong_scale", message) for message in self._scale_warnings())
        yield from self._sd_warnings(optimum, values)
        yield from super().model_warnings(optimum, values)

    def _scale_warnings(self) -> Iterator[str]:
        """Yield a message for each input whose unit does not suit the priors and the bounds."""
        unit, pups = float(self.inputs["size_unit"]), max(s.pups for s in self.scenario.surveys)
        if not _FEWEST_PUPS <= pups / unit <= _MOST_PUPS:
            yield (
                f"size_unit is {unit:,.0f}, but the largest survey has {pups:,.0f} pups. The "
                "priors and bounds of N0, phiF and phiS do not suit that. Set size_unit to about "
                f"{float(f'{pups:.1g}'):.0f}."
            )
        start = self.parameters[self.model.names.index("N0")]
        if (mean := self.settings.get("priors.N0.mean", 0)) > start.upper:
            yield (
                f"priors.N0.mean is {mean:g}, which is above the upper bound of N0. Give its mean "
                f"and SD in units of {unit:,.0f} seals."
            )
        fitted = {"ice": self.inputs["ice"][: self.now]}
        for name, series in (fitted | {"climate": self.inputs["climate"][: self.now + 1]}).items():
            if np.abs(series).max(initial=0) > _LARGEST_ANOMALY:
                yield (
                    f"The {name} has the value {series.flat[np.abs(series).argmax()]:g}, but the "
                    "priors expect anomalies of about -1 to 1. Rescale it, and leave the cell "
                    "empty in a year with no value."
                )

    def _sd_warnings(self, optimum: Optimum, values: Inputs) -> Iterator[FitWarning]:
        effects = optimum.point[len(self.parameters) :][: len(self.inputs[EFFECTS])]
        by_year = effects.reshape(-1, len(YEAR_EFFECTS))[: self.now]
        hunted = self.inputs["hunted"][: self.now] > 0
        own = by_year[:, 0], by_year[:, 1], by_year[:, 2:][hunted]
        for name, standardised in zip(self.model.held_in_fit, own, strict=True):
            spread = np.hypot.reduce(standardised, initial=0) / max(len(standardised), 1) ** 0.5
            if spread > _TOO_WIDE:
                sd = float(values[name])
                yield FitWarning(
                    "sd_too_small",
                    f"{name} is fixed at {sd:g}, but its year effects have an SD of "
                    f"{spread * sd:.2g}. That distorts the quick look. Raise fix.{name}, or use "
                    "the posterior, which estimates it.",
                )

    def prior_in_words(self, name: str) -> str:
        """Return the Cauchy or gamma prior of the parameter `name`, if it has one."""
        return self.model.declared_priors.described(name, self.inputs) or "none"

    def is_share(self, name: str) -> bool:
        """Tell whether a series lies between 0 and 1, as all the model's own series do."""
        return name in self.model.series

    @property
    def _own_terms(self) -> Sequence[DistributionTerm]:
        return self.model.data_terms[1:]

    def _observations_of_own(self, term: DistributionTerm, number: int) -> Observations:
        used, stream = self.inputs[term.used_key] > 0, FIRST_FREE_STREAM + number
        rows = np.flatnonzero(used.reshape(len(used), -1).any(axis=1)).tolist()
        years = (self.inputs[term.time] if term.time else self.years)[rows].tolist()
        first_age = 0
        if term is PREGNANCY_SAMPLES:
            first_age = age_structure(self.scenario).first_breeding
        elif term is AGE_SAMPLES:
            first_age = sampled_ages(self.scenario)[0]
        return _YearlyObservations(
            term, self.inputs, rows, list(map(str, years)), years, None, stream, False, first_age
        )

    def usual_resampling(self, plan: Plan) -> tuple[str, ...]:
        """Return the kinds of data that the settings resample, which by default are all."""
        chosen = None if plan.about_model else self.settings.get("bootstrap.resample")
        others = (
            own.kind for own in self.observations if own.kind not in ("surveys", REPRODUCTION)
        )
        return (*chosen, *others) if chosen else Case.usual_resampling(self, plan)

    @property
    def resamplable(self) -> dict[str, str]:
        """Each kind of data that may be asked for, and why a fit may have none of it."""
        kinds = super().resamplable | {REPRODUCTION: "the fit uses no pregnancy samples"}
        return {kind: why for kind, why in kinds.items() if kind != PREGNANCY_SAMPLES.name}

    def source(self, kind: str, values: Inputs, plan: Plan) -> Source | None:
        """Return the simulation of one `kind` of data. This model takes no rates as known."""
        return Case.source(self, kind, values, plan)

    def drivers(self) -> Iterator[Driver]:
        """Yield the surveys, the normal priors, and each past catch that is above 0."""
        yield from Case.drivers(self)
        for group, term in REMOVALS.items():
            factor, reported = self.catch_multiplier(group), self.inputs[term.observed]
            for at in np.flatnonzero(reported).tolist():
                key = f"past_catch.{self.years[at]}.{group}"
                yield driver(key, reported[at] / factor, self.inputs, at, {term.observed: factor})

    @property
    def earliest_peel(self) -> int:
        """The earliest assessment year that has a survey, and an age sample if the fit has any."""
        ages = (min(own.years or ()) for own in self.observations if own.term is AGE_SAMPLES)
        return max([super().earliest_peel, *ages])
