"""The state-space model (Øigård and Skaug 2014): wgharp with fecundity as an AR(1) process.

The process has its own range of years, from the year after `process.start_year` to the end of the
padded timeline. Its arrays are padded at the front, where the input `process_on` is 0.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.runtime import jnp, lax
from sealjax.engine.problem import EFFECTS, NOISE, Inputs, Values
from sealjax.errors import InputError
from sealjax.inference.parameter import Parameter
from sealjax.inference.terms.term import OpaqueTerm
from sealjax.models import wgharp
from sealjax.models.seal_model import Onward, Population, SealModel, ahead, missing_ogive
from sealjax.models.seal_terms import FECUNDITY, NORMAL_SURVEYS, survey_slots
from sealjax.models.state_space_hessian import autoregression, effects_derivatives
from sealjax.models.wgharp import WGHARP, floor, pups_and_one_plus
from sealjax.settings.changes import Settings
from sealjax.stock.covariates import covariate_labels, covariate_notes, in_spans, standardised
from sealjax.stock.scenario import Scenario
from sealjax.stock.timeline import padded

if TYPE_CHECKING:
    from jax import Array

DEFAULT_START_YEAR = 1985

_PRIORS = {"F": (0.84, 0.168), "rho": (0.7, 0.1), "sigma": (0.85, 0.1)}
_SCALES = "survey scales"
_LONGEST_LEAD = 100
# The ratio of recruits to surviving 1+ seals is capped here, so that the numbers cannot overflow.
# Only a stock on the population floor reaches the cap.
_HIGHEST_ODDS = 1e3


def _fecundity(values: Values, inputs: Inputs, projecting: bool) -> Array:
    """Return the fecundity in each year. Its logit is that of F plus the AR(1) process."""
    span = len(inputs[EFFECTS]) + (len(inputs[NOISE]) if projecting else 0)
    forcing = values["sigma"] * values["u"][:span]
    for name, series in inputs.items():
        if name.startswith("beta_"):
            forcing += values[name] * series[:span]
    x = autoregression(values["rho"], forcing * inputs["process_on"][:span])
    years = len(inputs["future_catch" if projecting else "catch_years"])
    x = jnp.pad(x, (max(years - span, 0), 0))[-years:]
    # This is logistic(logit(F) + x), written so that it also works when F is 0 or 1.
    return values["F"] / (values["F"] + (1 - values["F"]) * jnp.exp(-x))


def _fitted_years(values: Values, inputs: Inputs, fecundity: Array) -> Values:
    """Return the same pups as wgharp, in a form that is faster to differentiate three times.

    These derivatives compile and run several times as fast as those of wgharp's own form.

    Each year's recruits reduce the shares of all other ages by the same factor, and `log_dilution`
    is the logarithm of the product of these factors so far. So a cohort's share is a number that is
    set at its birth, times exp(`log_dilution`). That number stays in one slot of a ring buffer for
    as long as the cohort is young.

    The result also has each year's data, and the states that the year begins with.
    """
    s, s0 = jnp.exp(-values["M"]), jnp.exp(-values["M0"])

    def step(state: Any, year: Inputs) -> tuple[Any, Values]:
        alive, log_dilution, ring = state
        pup_catch, one_plus_catch = year["catch"]
        one_plus_left = floor(alive - one_plus_catch)
        immature = jnp.sum(year["shortfall_by_slot"] * ring)
        mature = year["mature"] - jnp.exp(log_dilution) * immature
        born = year["fecundity"] / 2 * (one_plus_left + one_plus_catch) * mature
        pups_left = floor(born - pup_catch)

        odds = pups_left * (s0 / s) * one_plus_left**-1
        odds = jnp.where(odds < _HIGHEST_ODDS, odds, _HIGHEST_ODDS)
        ring = jnp.where(year["vacant"], odds * jnp.exp(-log_dilution), ring)
        next_alive = one_plus_left * s + pups_left * s0
        begun = {"alive": alive, "log_dilution": log_dilution, "immature": immature}
        ended = next_alive, log_dilution - jnp.log1p(odds), ring
        return ended, {**begun, "pups": pups_left + pup_catch}

    years, young = len(fecundity), inputs["ogive"].shape[1] - 1
    slots = np.arange(padded(young, 8))
    ages = (slots + np.arange(years)[:, None]) % len(slots)
    ogive = jnp.broadcast_to(inputs["ogive"][:years], (years, young + 1))
    shortfall = ogive[:, -1:] - ogive
    yearly = {
        "catch": inputs["past_catch"][:years],
        "fecundity": fecundity,
        "mature": ogive[:, -1],
        "shortfall_by_slot": shortfall[np.arange(years)[:, None], np.minimum(ages, young)],
        "vacant": ages == slots[-1],
    }
    start = (values["K"], jnp.zeros_like(s), (1 - s) * jnp.exp(-values["M"] * slots))
    states = lax.scan(step, start, yearly)[1]
    return {**yearly, **states, "shortfall": shortfall[:, : max(young, 1)]}


def _survey_scales(values: Values, inputs: Inputs) -> tuple[Values, Values]:
    """Return the scales of the surveys' SEs, if there are any, and their part of the objective."""
    extras = {}
    if "kappa" in values:
        extras["survey_scale"] = jnp.where(inputs["scaled_surveys"], values["kappa"], 1.0)
    # The survey term leaves out the logarithms of the SEs, so those of their scales are added here.
    return extras, {_SCALES: jnp.log(extras.get("survey_scale", 1.0)).sum()}


def _effects_derivatives(values: Values, inputs: Inputs, misfit: Callable[[Values], Array]) -> Any:
    extras, scales = _survey_scales(values, inputs)
    return effects_derivatives(
        values,
        _fitted_years(values, inputs, _fecundity(values, inputs, False)),
        values["sigma"] * inputs["process_on"][: len(inputs[EFFECTS])],
        lambda pups, fecundity: misfit({"pups": pups, "fecundity": fecundity, **extras, **scales}),
        _HIGHEST_ODDS,
    )


def _trim(inputs: Inputs, varying: Collection[str]) -> dict[str, slice]:
    """Cut the years after the last datum, and the padding before the process begins."""
    deciding = NORMAL_SURVEYS.index_key, NORMAL_SURVEYS.used_key, FECUNDITY.used_key, "process_on"
    if any(key in varying for key in deciding):
        return {}
    surveyed, is_used, has_fecundity, is_on = (inputs[key] for key in deciding)
    before = len(has_fecundity) - len(inputs[EFFECTS])
    first = min(int(is_on.argmax()), len(inputs[EFFECTS]) - 1)
    years = 1 + int(max(*surveyed[is_used > 0], *np.flatnonzero(has_fecundity), before + first, 0))
    by_year = ("catch_years", "observed_fecundity", "fecundity_se", FECUNDITY.used_key)
    by_effect = (EFFECTS, "process_on", *(key for key in inputs if key.startswith("beta_")))
    cuts = dict.fromkeys(by_year, slice(years))
    return cuts | dict.fromkeys(by_effect, slice(first, years - before))


def simulate(values: Values, inputs: Inputs, projecting: bool) -> Population:
    """Run the model's recursion. When it is not projecting, the 1+ numbers are NaN.

    Parameters
    ----------
    values : dict
        The values of the parameters, by name.
    inputs : dict
        The stock's data, from `SealModel.inputs`.
    projecting : bool
        If True, the future years and their catches are included. If False, only the years of the
        fit are run.

    Returns
    -------
    Population
        The numbers of seals and the alarms, by year.
    """
    fecundity = _fecundity(values, inputs, projecting)
    extras, scales = _survey_scales(values, inputs)
    extras = {"fecundity": fecundity, **extras}
    if not projecting:  # The fit needs only the pups, and not the 1+ seals.
        pups = _fitted_years(values, inputs, fecundity)["pups"]
        return Population(pups, jnp.nan * pups, {}, extras, scales)
    given = {**inputs, "fecundity": fecundity, "small_stock_threshold": 0.0}
    whole = wgharp.simulate(
        {name: values[name] for name in WGHARP.names}, given, True, as_array=True
    )
    alarms = {"floor": whole.alarms["floor"]}
    return Population(whole.pups, whole.one_plus, alarms, {**whole.extras, **extras}, scales)


def _departure(values: Values, inputs: Inputs) -> tuple[Population, Values]:
    """Return the past, and the state in the assessment year that its pups and 1+ seals imply."""
    fecundity = _fecundity(values, inputs, True)
    given = {**inputs, "fecundity": fecundity, "small_stock_threshold": 0.0}
    own = {name: values[name] for name in WGHARP.names}
    past = wgharp.simulate(own, given, False, as_array=True)
    s, s0 = jnp.exp(-values["M"]), jnp.exp(-values["M0"])
    # These are the years before the assessment year, the latest first.
    years = inputs["now_and_horizon"][0] - 1 - jnp.arange(inputs["ogive"].shape[1] - 1)
    at = jnp.maximum(years, 0)
    recruits = (past.pups[at] - inputs["past_catch"][at, 0]) * s0
    alive = (past.one_plus[at] - inputs["past_catch"][at, 1]) * s + recruits
    recruited = jnp.where(years >= 0, recruits / alive, 1 - s)
    shares = recruited * jnp.cumprod(jnp.concatenate([jnp.ones(1), 1 - recruited[:-1]]))
    return past, own | {"K": alive[0], "shares": shares, "fecundity": ahead(fecundity, inputs)}


def _onward(state: Values, inputs: Inputs) -> Population:
    catch, ogive = ahead(inputs["future_catch"], inputs), inputs["ogive"]
    given = {
        "past_catch": jnp.zeros_like(catch),
        "future_catch": catch,
        "catch_years": jnp.zeros(len(catch)),
        "small_stock_threshold": 0.0,
        "fecundity": state["fecundity"],
        "ogive": ogive if len(ogive) == 1 else ahead(ogive, inputs),
    }
    return wgharp.simulate(state, given, True, as_array=True)


def start_year(scenario: Scenario) -> int:
    """Return the last year before the fecundity process begins in this `scenario`."""
    observed, first = scenario.stock.fecundity, scenario.timeline.first_year
    usual = min(DEFAULT_START_YEAR, int(observed.years[0]) - 1) if observed else DEFAULT_START_YEAR
    year: int = scenario.settings.get("process.start_year", usual)
    last = scenario.stock.catches.last_year
    if not first - _LONGEST_LEAD <= year <= last:
        raise InputError(
            f"process.start_year is {year}, but must be from {first - _LONGEST_LEAD} to {last}."
        )
    return year


def _usable_fecundity(scenario: Scenario) -> list[tuple[int, float, float]]:
    observed, time = scenario.stock.fecundity, scenario.timeline
    rows = zip(observed.years, observed.values, observed.se, strict=True) if observed else ()
    return [row for row in rows if row[2] > 0 and time.first_year <= row[0] <= time.assessment_year]


def _scaled(scenario: Scenario) -> list[bool]:
    """Tell for each survey whether the setting `scaled_surveys` names it."""

    def covers(word: str, year: int, label: str) -> bool:
        first, _, last = word.partition("-")
        return int(first) <= year <= int(last) if last else word in (label, str(year))

    words = scenario.settings["scaled_surveys"]
    known = {survey.label: survey.year for survey in (*scenario.stock.surveys, *scenario.surveys)}
    for word in words:
        if not any(covers(word, year, label) for label, year in known.items()):
            raise InputError(
                f"The setting scaled_surveys: there is no survey in {word}. "
                f"There are: {', '.join(known)}."
            )
    return [any(covers(word, s.year, s.label) for word in words) for s in scenario.surveys]


def _prepare(scenario: Scenario) -> Inputs:
    time, settings, start = scenario.timeline, scenario.settings, start_year(scenario)
    end = time.first_year + time.fit_length
    effects = padded(end - start - 1, 8)
    years = np.arange(end - effects, time.first_year + time.length)
    observed, errors, used = np.zeros((3, time.fit_length))
    for year, value, se in _usable_fecundity(scenario):
        at = year - time.first_year
        observed[at], errors[at], used[at] = value, se, 1.0
    inputs = {
        "past_catch": pups_and_one_plus(scenario.past_catch),
        "observed_fecundity": observed,
        "fecundity_se": errors,
        FECUNDITY.used_key: used,
        "process_on": (years > start).astype(float),
        EFFECTS: np.zeros(effects),
        NOISE: np.zeros(len(years) - effects),
    }
    for label in covariate_labels(settings):
        inputs[f"beta_{label}"] = standardised(settings, label, years)
    if "scaled_surveys" in settings:
        scaled = _scaled(scenario)
        inputs["scaled_surveys"] = np.pad(scaled, (0, survey_slots(scenario) - len(scaled)))
    return inputs


def _notes(scenario: Scenario) -> Iterable[str]:
    stock, time = scenario.stock, scenario.timeline
    if stock.ogives is not None and stock.ogives.pregnancy:
        yield (
            "This stock has pregnancy rates, not maturity. Fecundity multiplies them, so they are "
            "the highest rates that any year can have."
        )
    used = {year for year, *_ in _usable_fecundity(scenario)}
    if unused := [y for y in (stock.fecundity.years if stock.fecundity else ()) if y not in used]:
        yield (
            "Fecundity estimates with no SE, or outside the fitted years, are left out: "
            f"{in_spans(unused)}."
        )
    yield from covariate_notes(
        scenario.settings, range(start_year(scenario) + 1, time.last_year + 1)
    )


def _optional(settings: Settings) -> tuple[Parameter, ...]:
    betas = (Parameter(f"beta_{label}", 0.0) for label in covariate_labels(settings))
    kappa = Parameter("kappa", 1.0, lower=0, log_scale=True)
    return (*betas, kappa) if "scaled_surveys" in settings else tuple(betas)


STATE_SPACE = SealModel(
    name="state-space",
    parameters=(
        *WGHARP.parameters,
        Parameter("F", 0.84, lower=0, upper=1),
        Parameter("rho", 0.7, lower=-1, upper=1),
        Parameter("sigma", 0.85, lower=0),
        Parameter("u", random=True),
    ),
    terms=(NORMAL_SURVEYS, FECUNDITY, OpaqueTerm(_SCALES)),
    simulate=simulate,
    prepare=_prepare,
    missing=missing_ogive,
    settings=frozenset({"process", "covariates", "scaled_surveys"}),
    alarms=WGHARP.alarms[:1],
    normalised=True,
    series=("fecundity",),
    notes=_notes,
    defaults={
        f"priors.{name}.{part}": value
        for name, prior in _PRIORS.items()
        for part, value in zip(("mean", "sd"), prior, strict=True)
    },
    extends=WGHARP.name,
    optional=_optional,
    optional_names=r"kappa|beta_\w+",
    effects_derivatives=_effects_derivatives,
    trim=_trim,
    onward=Onward(_departure, _onward),
)
