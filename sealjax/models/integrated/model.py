"""The integrated model, with the parameters and terms that a stock's kinds of data call for.

Laplace's approximation fails on this model. So a fit is the joint mode of the parameters and the
year effects, with the SDs of those effects fixed. That is a quick look, and advice rests on the
posterior.

A point holds the parameters, then the `YEAR_EFFECTS` of each of the fit's padded years, and then
the `YEAR_NOISE` of each future year.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.optimize.stagewise import Stages
from sealjax.engine.problem import EFFECTS, NOISE, Inputs, Problem, Values
from sealjax.inference.model import Alarm
from sealjax.inference.parameter import Parameter
from sealjax.inference.terms.term import States
from sealjax.models.integrated import environment, history, parameters, removals, samples, structure
from sealjax.models.integrated.futures import onward
from sealjax.models.integrated.history import AGES, YEAR_EFFECTS
from sealjax.models.integrated.parameters import DeclaredPriors
from sealjax.models.integrated.projection import (
    FUTURE,
    YEAR_NOISE,
    future_kills,
    future_years,
    project,
)
from sealjax.models.integrated.terms import AGE_SAMPLES, PREGNANCY_SAMPLES, REMOVALS
from sealjax.models.seal_model import Population, SealModel
from sealjax.models.seal_terms import NORMAL_SURVEYS
from sealjax.settings.changes import Settings
from sealjax.stock.covariates import covariate_labels
from sealjax.stock.scenario import Scenario
from sealjax.stock.stock import Stock
from sealjax.stock.timeline import padded

if TYPE_CHECKING:
    from jax import Array

# Each of these is a share: of the adult females, of the pups, or of the 1+ seals.
_SERIES = (
    "fecundity",
    "pup_survival",
    "pup_mortality_natural",
    "pup_mortality_ice",
    "pup_mortality_removals",
    "one_plus_mortality_natural",
    "one_plus_mortality_removals",
)
_FUTURE_STEP = 24

_SETTINGS = (
    "ages birth_survival removal_cv size_unit cauchy_scale gamma_shape gamma_rate covariates "
    "pregnancy_samples age_samples ice_area environment"
)
_ALARMS = (
    Alarm(
        "collapse",
        "with too few 1+ seals for the catch",
        in_fit="",
        in_projection="The future removals of {year} would take nearly all the 1+ seals, so the "
        "stock collapses. Lower the catch.",
    ),
    Alarm(
        "shortfall",
        "with too few pups for the catch",
        in_fit="",
        in_projection="The future removals of {year} ask for more pups than can be taken. Nearly "
        "all that year's pups die, and the catch falls short.",
        empties=False,
    ),
)


class DataKinds(NamedTuple):
    """The optional data that a stock has. `areas` are those that have ice."""

    pregnancy: bool = False
    ages: bool = False
    climate: bool = False
    areas: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegratedModel(SealModel):
    """The integrated model for a stock that has these `kinds` of data."""

    joint_mode = True
    held_in_fit = parameters.QUICK_LOOK_SDS

    kinds: DataKinds

    def __reduce__(self) -> tuple[Any, ...]:
        return integrated_model, (self.kinds,)

    @property
    def declared_priors(self) -> DeclaredPriors:
        """The term of the priors that are not normal."""
        assert isinstance(self.terms[-1], DeclaredPriors)
        return self.terms[-1]

    def under(self, settings: Settings, stock: Stock | None = None) -> IntegratedModel:
        """Return the model for the data that the `stock` has under these `settings`."""
        pregnancy, ages = (
            stock is not None and len(samples.sample_years(term, stock, settings)) > 0
            for term in (PREGNANCY_SAMPLES, AGE_SAMPLES)
        )
        climate = environment.CLIMATE in covariate_labels(settings)
        areas = tuple(environment.ice_labels(settings))
        return integrated_model(DataKinds(pregnancy, ages, climate, areas))

    def inputs(self, scenario: Scenario) -> dict[str, Any]:
        """Return the data of a `scenario` as arrays. This model takes no ogive."""
        inputs = super().inputs(scenario)
        inputs.update(parameters.prior_numbers(self.names, scenario.settings))
        del inputs["ogive"]
        return inputs

    def prior_inputs(self, in_force: Sequence[bool]) -> Inputs:
        """Return the input that marks the Cauchy and gamma priors that are `in_force`."""
        return {parameters.PRIORS_IN_FORCE: np.array(in_force, float)}

    def _unpacked(self, values: Values, inputs: Inputs) -> dict[str, Any]:
        effects, noise = jnp.split(values[EFFECTS], [len(inputs[EFFECTS])])
        p = super()._unpacked({**values, EFFECTS: effects}, inputs)
        return p | {FUTURE: noise.reshape(-1, len(YEAR_NOISE))}

    def _problem(self, **parts: Any) -> Problem:
        return super()._problem(**parts, stages=self._stages)

    def _stages(self, inputs: Inputs) -> Stages:
        """Return the objective as a recursion, from which the solver gets its Hessian quickly."""

        def step(p: Values, ages: Array, effects: Array, year: Inputs) -> tuple[Array, Any]:
            year = {**year, **dict(zip(YEAR_EFFECTS, effects, strict=True))}
            return history.past_year(p, ages, year, self.kinds.areas, inputs)

        def misfit(states: States) -> Any:
            return sum(term.objective(jnp, states, inputs) for term in self.data_terms)

        return Stages(
            first=partial(history.first_ages, inputs=inputs),
            step=step,
            yearly=history.yearly_data(inputs),
            misfit=misfit,
            priors=lambda p: self.declared_priors.objective(jnp, p, inputs),
        )


def _simulate(areas: tuple[str, ...], p: Values, inputs: Inputs, projecting: bool) -> Population:
    """Run the fitted years and, if `projecting`, go on from the assessment year."""
    states, alarms = history.history(p, areas, inputs), {}
    if projecting:
        now, catch, years = inputs["now_and_horizon"][0], inputs["future_catch"], len(p[FUTURE])
        kills = future_kills(catch[jnp.minimum(now + np.arange(years), len(catch) - 1)], inputs)
        yearly = {**future_years(p, p[FUTURE], areas, inputs), "kills": kills}
        future, index = project(p, states[AGES][now], yearly, inputs), np.arange(len(catch))
        # The padded years after the projection repeat its last one.
        ahead, is_past = jnp.clip(index - now, 0, years - 1), index < now
        alarms = {alarm.code: future.pop(alarm.code)[ahead] & ~is_past for alarm in _ALARMS}
        for name, series in future.items():
            past = jnp.pad(states[name], (0, len(index) - len(states[name])))
            states[name] = jnp.where(is_past, past, series[ahead])
    return Population(states.pop("pups"), states.pop("one_plus"), alarms, states)


def _prepare(kinds: DataKinds, scenario: Scenario) -> Inputs:
    time = scenario.timeline
    future = padded(time.last_year - time.assessment_year + 1, _FUTURE_STEP)
    return {
        **structure.structure_inputs(scenario),
        **removals.removal_inputs(scenario),
        **environment.environment_inputs(scenario),
        **(samples.pregnancy_inputs(scenario) if kinds.pregnancy else {}),
        **(samples.age_inputs(scenario) if kinds.ages else {}),
        EFFECTS: np.zeros(len(YEAR_EFFECTS) * time.fit_length),
        NOISE: np.zeros(len(YEAR_NOISE) * future),
    }


def _notes(scenario: Scenario) -> Iterator[str]:
    yield from structure.structure_notes(scenario)
    yield from samples.sample_notes(scenario)
    yield from environment.environment_notes(scenario)
    yield from removals.removal_notes(scenario)


@cache
def integrated_model(kinds: DataKinds) -> IntegratedModel:
    """Return the model for these `kinds` of data. Each is made once, and so compiled once."""
    declared = parameters.declared(kinds.climate, kinds.areas, kinds.ages)
    return IntegratedModel(
        name="integrated",
        kinds=kinds,
        parameters=(*declared, *(Parameter(name, random=True) for name in YEAR_EFFECTS)),
        terms=(
            NORMAL_SURVEYS,
            *([PREGNANCY_SAMPLES] if kinds.pregnancy else []),
            *([AGE_SAMPLES] if kinds.ages else []),
            *REMOVALS.values(),
            DeclaredPriors("Cauchy and gamma priors", tuple(p.name for p in declared)),
        ),
        simulate=partial(_simulate, kinds.areas),
        onward=onward(kinds.areas),
        prepare=partial(_prepare, kinds),
        missing=lambda scenario: (),
        settings=frozenset(_SETTINGS.split()),
        covariates=environment.COVARIATE_LABELS,
        size_parameters={},
        alarms=_ALARMS,
        normalised=True,
        series=_SERIES,
        notes=_notes,
        defaults=parameters.default_priors(kinds.areas),
        optional_names=parameters.OPTIONAL_NAMES,
    )


INTEGRATED = integrated_model(DataKinds())
