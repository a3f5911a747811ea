"""Shape the coordinates in which the integrated model is sampled, from a stock's quick look."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sealjax.engine.mcmc.sampling import Density, Target
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.optimize.stagewise import yearly_hessians
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import EFFECTS, Inputs, Problem
from sealjax.models.integrated.dynamics import FEMALE_SHARE
from sealjax.models.integrated.history import AGES
from sealjax.models.integrated.sampling_density import (
    LEAST_SD,
    PHIS,
    SDS,
    THETAS,
    EffectMap,
    ParameterMap,
    SamplingData,
    Steering,
    effect_means,
    features,
    leaders,
    log_density,
    logged,
)
from sealjax.models.integrated.terms import PREGNANCY_SAMPLES

_FAR, _SMALLEST = 1e3, 1e-300
_LEAST_WEIGHT, _LEAST_VARIANCE, _LEAST_SLOPE = 0.02, 1e-6, 1e-3
_SOFTNESS_IN_SES = 0.5
_LOG_SOFTNESS, _THETA_SOFTNESS = 0.3, 0.1
_LEAST_START = 0.01
_LEAST_CROWDING = 0.2
# The pups' hazard turns from exponential to linear at this many of its standard errors.
_BEND_IN_SES = 0.7
_LEAST_BEND, _MOST_BEND = 1e-4, 30.0


def _parameter_map(
    problem: Problem, optimum: Optimum, sizes: Floats, inputs: Inputs
) -> tuple[ParameterMap, Floats, Floats]:
    """Return the map, the coordinates of a point near the quick look, and their rough SDs."""
    names, is_log = problem.names, logged(problem.names)
    phis, thetas = ([names.index(name) for name in pair] for pair in (PHIS, THETAS))
    natural, free = problem.to_natural(optimum.point, inputs), inputs["lower"] < inputs["upper"]
    centre, lower, upper = (
        np.where(is_log, np.log(np.maximum(x, _SMALLEST)), x)
        for x in (natural, inputs["lower"], inputs["upper"])
    )
    fixed, se = lower, np.sqrt(optimum.covariance.diagonal()[: len(names)])
    # A parameter that a bound held has no standard error, so the scale of its prior stands in.
    usual = np.where(inputs["cauchy_scale"] > 0, inputs["cauchy_scale"], 1.0)
    softness = _SOFTNESS_IN_SES * np.where(se > 0, np.minimum(se, usual), usual / 10)
    # A mode at 0 is infinitely far away on a log scale, and has no mass near it.
    centre = np.where(is_log & free, np.maximum(centre, np.log(_LEAST_START * usual)), centre)
    softness[is_log], softness[thetas] = _LOG_SOFTNESS, _THETA_SOFTNESS
    lower = np.maximum(lower, np.minimum(centre, 0) - _FAR)
    upper = np.where(free, np.minimum(upper, np.maximum(centre, 0) + _FAR), lower + 1)
    softness = np.minimum(softness, (upper - lower) / 8)
    start = np.where(free, np.clip(centre, lower + softness, upper - softness), centre)

    log_typical, least = np.log(sizes).mean(), np.full(2, _LEAST_CROWDING)
    crowding = np.maximum(np.exp(start[thetas] * (start[phis] + log_typical)), least)
    start[thetas] *= np.where(free[phis], crowding + least, 1.0)
    start[phis] = crowding + least * np.log(-np.expm1(-crowding / least))
    own = ParameterMap(lower, upper, softness, free, fixed, start, np.array(log_typical), least)
    return own, np.where(free, start, 0.0), np.where(free, softness, 1.0)


class _Answers(NamedTuple):
    """The normal distribution of each year's effects on pregnancy and on the pups' hazard.

    It is given the parameters and the earlier years, and the second is also given the first. The
    means have the slopes `by_ages`, and that of the second has the slope `by_first` too.
    """

    by_ages: Floats
    by_first: Floats
    variance: Floats


def _answers(hessians: Floats, oldest: int) -> _Answers:
    own = slice(-len(SDS), None)
    covariance = np.linalg.inv(hessians[:, own, own] + np.eye(len(SDS)))
    by_ages = -(covariance @ hessians[:, own, :oldest])[:, :2].swapaxes(0, 1)
    by_first = covariance[:, 1, 0] / covariance[:, 0, 0]
    variance = np.array([covariance[:, 0, 0], covariance[:, 1, 1] - by_first * covariance[:, 1, 0]])
    variance = np.where(variance < 1 - _LEAST_WEIGHT, np.maximum(variance, _LEAST_VARIANCE), 1.0)
    return _Answers(by_ages, by_first, variance)


def _crowded(p: Inputs, size: Floats, inputs: Inputs) -> Floats:
    """Return what a stock of this `size` adds to pregnancy's logit and the pups' log hazard."""
    each = [(p[a] * size / inputs["size_unit"]) ** p[b] for a, b in zip(PHIS, THETAS, strict=True)]
    return np.array([-each[0], each[1]])


def _steering(
    p: Inputs, ages: Floats, logit: Floats, answers: _Answers, inputs: Inputs
) -> Steering:
    """Return the `answers` of the effects in terms of the states that the density has at hand.

    `ages` and `logit` are those of the quick look.
    """
    size, (by_ages, by_first, variance) = ages.sum(axis=1), answers
    sd, crowded = (np.maximum([p["sigmaF"], p["sigmaS"]], LEAST_SD), _crowded(p, size, inputs))
    by_crowding = np.array([[p["thetaF"]], [p["thetaS"]]]) * crowded / size / sd[:, None]
    years_to_adult = np.maximum(len(inputs["breeds"]) - np.arange(1, ages.shape[1] + 1), 0)
    breeds = np.pad(inputs["breeds"], (0, ages.shape[1] - len(inputs["breeds"])), "edge")
    rates = breeds * np.exp(-np.logaddexp(0, p["beta2"] * years_to_adult**2 - logit[:, None]))
    pregnant = (rates * ages).sum(axis=1)

    # The pups' hazard answers the effect on pregnancy through the pups that it gives.
    pups_by_logit = (rates * (1 - rates) * ages).sum(axis=1) / pregnant
    by_pups = by_first / sd[0] / np.maximum(pups_by_logit, _LEAST_SLOPE)
    second = by_ages[1] - by_first[:, None] * (by_ages[0] + by_crowding[0, :, None])
    second -= (by_pups / pregnant)[:, None] * rates
    # Centring an effect has already undone a part of the crowding.
    gains = np.array([by_ages[0], second]) + ((1 - variance) * by_crowding)[..., None]
    gains, by_pups = gains / np.sqrt(variance)[..., None], by_pups / np.sqrt(variance[1])
    by_size = (gains * ages).sum(axis=2)
    offset = -by_size * (1 + np.log(size))
    offset[1] -= by_pups * np.log(FEMALE_SHARE * inputs["birth_survival"] * pregnant)
    return Steering(offset.T, (gains * size[:, None]).swapaxes(0, 1), by_size.T, by_pups)


def _effect_map(problem: Problem, optimum: Optimum, values: Inputs, inputs: Inputs) -> EffectMap:
    ages = values[AGES]
    p = dict(zip(problem.names, problem.to_natural(optimum.point, inputs), strict=True))
    point = optimum.point[: len(p) + len(inputs[EFFECTS])]
    answers = _answers(yearly_hessians(problem, point, inputs), ages.shape[1])
    sd = np.maximum([p[name] for name in SDS], LEAST_SD)[:, None]
    moves, means = sd * point[len(p) :].reshape(len(ages), -1).T, effect_means(p, inputs)
    means[:2] += _crowded(p, ages.sum(axis=1), inputs)
    logit, log_natural, log_removal, _ = means + moves

    # What the data tell of an effect shows in how far its variance is below 1.
    weight, hunted = 1 - answers.variance, inputs["hunted"].T
    level = means[:2] + moves[:2] / np.where(weight > 0, weight, np.inf)
    reported = np.array([inputs["reported_pups"], inputs["reported_one_plus"]])
    kills = np.where(hunted > 0, reported / inputs["recovery"].T, 1.0)
    precision = weight / answers.variance / sd[:2] ** 2

    # The curvature in the log of a hazard has a part from the slope, which is added back.
    in_ses = np.sqrt(np.maximum(precision[1] + moves[1] / sd[1] ** 2, 0))
    height = np.clip(in_ses / _BEND_IN_SES, _LEAST_BEND, _MOST_BEND)
    by_ice, by_nature = (
        values[f"pup_mortality_{cause}"][: len(ages)] for cause in ("ice", "natural")
    )
    ice = np.exp(log_natural) * by_ice / np.maximum(by_nature, _SMALLEST)
    return EffectMap(
        precision=np.vstack([precision, hunted / inputs["removal_cv"] ** 2]),
        level=np.vstack([level, np.log(kills)]),
        bend=np.log(np.expm1(height)),
        ice=ice,
        ice_slope=-np.expm1(-height) / np.exp(log_natural),
        pup_removal=hunted[0] * np.exp(log_removal),
        steering=_steering(p, ages, logit, answers, inputs),
    )


def _by_year(key: str, inputs: Inputs) -> Floats:
    """Return the pregnancy counts under this `key`, with a row an age and a column a year."""
    if key not in inputs:
        return np.zeros((0, len(inputs["hunted"])))
    table = np.zeros((len(inputs["hunted"]), inputs[key].shape[1]))
    counts = inputs[key] * inputs[PREGNANCY_SAMPLES.used_key]
    np.add.at(table, inputs[PREGNANCY_SAMPLES.index_key], counts)
    return table.T.copy()


def target(problem: Problem, optimum: Optimum, values: Inputs, inputs: Inputs) -> Target:
    """Return the posterior as the sampler takes it.

    Parameters
    ----------
    problem : Problem
        The integrated model's problem.
    optimum : Optimum
        The quick look's mode.
    values : dict
        The quantities that are reported at that mode.
    inputs : dict
        The data, bounds and priors of the posterior, in which the SDs may be free.

    Returns
    -------
    Target
        The density in its own coordinates, and a start.
    """
    sizes = values["one_plus"][: inputs["now_and_horizon"][0] + 1] / inputs["size_unit"]
    parameters, start, scale = _parameter_map(problem, optimum, sizes, inputs)
    effects = _effect_map(problem, optimum, values, inputs)
    counts = (_by_year(key, inputs) for key in ("examined", "pregnant"))
    data, more = SamplingData(parameters, effects, inputs, *counts), (0, len(inputs[EFFECTS]))
    scale = np.pad(scale, more, constant_values=1.0)
    density, leading = Density(problem, log_density, features), leaders(problem.names)
    return Target(density, data, np.pad(start, more), scale, np.pad(leading, more))
