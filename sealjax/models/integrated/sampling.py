"""Shape the coordinates in which the integrated model is sampled, from a stock's quick look."""

from __future__ import annotations

import numpy as np

from sealjax.engine.mcmc.sampling import Target
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.optimize.stagewise import yearly_hessians
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import EFFECTS, Inputs, Problem
from sealjax.models.integrated.dynamics import LOG_LEAST_HAZARD
from sealjax.models.integrated.history import AGES
from sealjax.models.integrated.sampling_density import (
    LEAST_SD,
    PHIS,
    SDS,
    THETAS,
    EffectMap,
    ParameterMap,
    SamplingData,
    log_density,
    logged,
)
from sealjax.models.integrated.terms import PREGNANCY_SAMPLES

_FAR = 1e3
_SOFTNESS_IN_SES = 0.5
_LOG_SOFTNESS, _THETA_SOFTNESS = 0.3, 0.1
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
        np.where(is_log, np.log(np.maximum(x, 1e-300)), x)
        for x in (natural, inputs["lower"], inputs["upper"])
    )
    fixed, se = lower, np.sqrt(optimum.covariance.diagonal()[: len(names)])
    # A parameter that a bound held has no standard error, so the scale of its prior stands in.
    usual = np.where(inputs["cauchy_scale"] > 0, inputs["cauchy_scale"], 1.0)
    softness = _SOFTNESS_IN_SES * np.where(se > 0, np.minimum(se, usual), usual / 10)
    softness[is_log], softness[thetas] = _LOG_SOFTNESS, _THETA_SOFTNESS
    lower = np.maximum(lower, np.minimum(centre, 0) - _FAR)
    upper = np.where(free, np.minimum(upper, np.maximum(centre, 0) + _FAR), lower + 1)
    softness = np.minimum(softness, (upper - lower) / 8)
    start = np.where(free, np.clip(centre, lower + softness, upper - softness), centre)

    log_typical, least = np.log(sizes).mean(), np.full(2, _LEAST_CROWDING)
    crowding = np.maximum(np.exp(start[thetas] * (start[phis] + log_typical)), least)
    start[thetas] *= np.where(free[phis], crowding + least, 1.0)
    start[phis] = crowding + least * np.log(-np.expm1(-crowding / least))
    own = ParameterMap(lower, upper, softness, free, fixed, np.array(log_typical), least)
    return own, np.where(free, start, 0.0), np.where(free, softness, 1.0)


def _effect_map(problem: Problem, optimum: Optimum, values: Inputs, inputs: Inputs) -> EffectMap:
    count, years = len(problem.names), len(inputs["hunted"])
    p = dict(zip(problem.names, problem.to_natural(optimum.point, inputs), strict=True))
    own, rest = slice(count), slice(count, count + len(inputs[EFFECTS]))
    effects = optimum.point[rest].reshape(years, -1).T
    sd = np.maximum([p[name] for name in SDS], LEAST_SD)[:, None]
    ages, climate = values[AGES], inputs["climate"]
    size = ages.sum(axis=1)
    crowded = [
        (p[phi] * size / inputs["size_unit"]) ** p[theta]
        for phi, theta in zip(PHIS, THETAS, strict=True)
    ]
    pup_level = LOG_LEAST_HAZARD + p["alpha0"] + p["alpha1"] * inputs["prime_age"]
    means = [
        p["beta1"] - crowded[0] - p.get("deltaF", 0.0) * climate[:-1],
        pup_level + crowded[1] + p.get("deltaS", 0.0) * climate[1:],
    ]

    hessians = yearly_hessians(problem, optimum.point[: rest.stop], inputs)
    oldest = ages.shape[1]
    inner, cross = hessians[:, -4:, -4:] + np.eye(4), hessians[:, -4:, :oldest]
    covariance = np.linalg.inv(inner)
    follows = -covariance @ cross
    by_first = covariance[:, 1, 0] / covariance[:, 0, 0]
    variance = np.array(
        [
            covariance[:, 0, 0],
            covariance[:, 1, 1] - by_first * covariance[:, 1, 0],
            np.ones(years),
            np.ones(years),
        ]
    )
    weight = np.clip(1 - variance, 0, 1 - 1e-6)
    weight[(weight < 0.02)] = 0.0
    mean_slopes = np.array([-p["thetaF"] * crowded[0], p["thetaS"] * crowded[1]]) / size
    logit = means[0] + sd[0] * effects[0]
    adult = len(inputs["breeds"])
    rates = np.pad(inputs["breeds"], (0, oldest - adult), constant_values=1) / (
        1
        + np.exp(p["beta2"] * np.maximum(adult - np.arange(1, oldest + 1), 0) ** 2 - logit[:, None])
    )
    born = (rates * ages).sum(axis=1)
    pups_by_logit = (rates * (1 - rates) * ages).sum(axis=1) / born
    by_pups = by_first / sd[0] / pups_by_logit
    second = (
        follows[:, 1]
        - by_first[:, None] * follows[:, 0]
        - by_pups[:, None] * rates / born[:, None]
        - (by_first / sd[0] * mean_slopes[0])[:, None]
    )
    gains = np.array([follows[:, 0], second]) + (weight[:2] * mean_slopes / sd[:2])[..., None]
    gains /= np.sqrt(1 - weight[:2, :, None])
    by_pups /= np.sqrt(1 - weight[1])
    by_size = (gains * ages).sum(axis=2)
    offset = np.zeros((4, years))
    offset[:2] = -by_size * (1 + np.log(size))
    offset[1] -= by_pups * np.log(0.5 * inputs["birth_survival"] * born)
    precision = weight / (1 - weight) / sd**2
    level = np.zeros_like(precision)
    level[:2] = means + (sd * effects / np.where(weight > 0, weight, np.inf))[:2]

    # A removal's hazard is about its kills over the seals that are exposed to it.
    hunted = inputs["hunted"].T
    reported = np.array([inputs["reported_pups"], inputs["reported_one_plus"]])
    level[2:] = np.log(np.where(hunted > 0, reported / inputs["recovery"].T, 1.0))
    precision[2:] = hunted / inputs["removal_cv"] ** 2
    pup_removal = hunted[0] * np.exp(LOG_LEAST_HAZARD + p["g0"] + sd[2] * effects[2])

    natural = np.exp(means[1] + sd[1] * effects[1])
    curvature = 1 / variance[1]
    in_ses = np.sqrt(np.maximum(curvature - 1 + sd[1] * effects[1], 0)) / sd[1]
    height = np.clip(in_ses / _BEND_IN_SES, _LEAST_BEND, _MOST_BEND)
    share = (values["pup_mortality_ice"] / np.maximum(values["pup_mortality_natural"], 1e-300))[
        :years
    ]
    ice_slope = np.where(weight[1] > 0, -np.expm1(-height) / natural, 0.0)
    ice = np.where(weight[1] > 0, share * natural, 0.0)
    return EffectMap(
        precision,
        level,
        np.log(np.expm1(height)),
        ice,
        ice_slope,
        pup_removal,
        (gains * size[:, None]).swapaxes(0, 1).copy(),
        by_size.T.copy(),
        by_pups,
        offset,
    )


def _by_year(key: str, inputs: Inputs) -> Floats:
    """Return the pregnancy counts under this `key`, with a row an age and a column for every year."""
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
    return Target(log_density, problem, data, np.pad(start, more), scale)
