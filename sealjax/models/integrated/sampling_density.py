"""The posterior density of the integrated model, in coordinates in which it is nearly normal.

The coordinates are one for each parameter, and then one for each year of each of the
`YEAR_EFFECTS`. Each map from them is one to one and has its Jacobian, so the numbers that shape it
can make sampling slow, but never wrong. `sampling.py` chooses those numbers.

The equations are those of `dynamics.py`, arranged so that little is left inside the loop over the
years. The plain objective is their oracle in the tests.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.mcmc.special import log, log_rising
from sealjax.engine.mcmc.whitening import soft_clamp
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Inputs, Problem, Values
from sealjax.models.integrated import dynamics, history
from sealjax.models.integrated.dynamics import LOG_LEAST_HAZARD
from sealjax.models.integrated.parameters import DeclaredPriors, is_area_parameter
from sealjax.models.integrated.terms import AGE_SAMPLES
from sealjax.models.seal_terms import NORMAL_SURVEYS

if TYPE_CHECKING:
    from jax import Array

PHIS, THETAS = ("phiF", "phiS"), ("thetaF", "thetaS")
# These are the SDs of the `YEAR_EFFECTS`. One that is fixed at 0 counts as the least.
SDS, LEAST_SD = ("sigmaF", "sigmaS", "sigmaH", "sigmaH"), 1e-10
_FEWEST_SEALS = 1e-100
# Senescence has a feature that is linear in alpha2 below this, and logarithmic above.
_SLIGHT_SENESCENCE = 0.005
_KNEE_SOFTNESS, _SLOWING = 0.4, 0.65
_LOGGED = ("N0", "alpha2", "beta2", *PHIS, "zeta", *SDS, "tau10")


class ParameterMap(NamedTuple):
    """The map to the parameters. The first six have a place for each, on the scale of `logged`.

    The data tell the crowding at a `typical` stock size, and its slope there, far better than they
    tell phi and theta. So those two are the coordinates. The crowding is kept above 0 by a clamp
    with the softness `least_crowding`, and near 0 the slope gives way to theta itself.

    An area's ice hazard rises steeply with its psi, so the data bound psi sharply from above, and
    hardly from below. Above its `knee`, it therefore moves more slowly than its coordinate.
    """

    lower: Floats
    upper: Floats
    softness: Floats
    free: Mask
    fixed: Floats
    knee: Floats
    log_typical: Floats
    least_crowding: Floats


class Steering(NamedTuple):
    """How pregnancy and the pups' hazard answer the state that their year begins with.

    The removals are all but known numbers, so an early change in the stock grows from year to year,
    and the later data allow only a thin, curved sheet of effects. Steering each year back towards
    the data makes that sheet flat. It adds to the standard score of the effect an `offset`, and
    multiples of each age's share, of the log of the 1+ total and, for the pups' hazard, of the log
    of the pups. The years are on the first axis, and the two effects on the second.
    """

    offset: Floats
    by_share: Floats
    by_size: Floats
    by_pups: Floats


class EffectMap(NamedTuple):
    """The map to the year effects. The first two have a row for each effect, and a column a year.

    An effect moves a logit or a log hazard, which the data alone would put at `level` with this
    `precision`. The coordinate is the standard score under that and the effect's prior together. So
    it is centred in a year with good data, and not centred in a year with none. A removal's level
    is that of its kills, from which the log of the seals that are exposed is taken.

    The age samples tell the pups' hazard itself, and not its logarithm. So that hazard is a
    softplus of its coordinate, and `bend` is the usual argument. `ice_slope` is how it makes way
    for more than the usual `ice` hazard. `pup_removal` is the usual hazard of the pups' removals.
    """

    precision: Floats
    level: Floats
    bend: Floats
    ice: Floats
    ice_slope: Floats
    pup_removal: Floats
    steering: Steering


class SamplingData(NamedTuple):
    """All that the density needs. `examined` and `pregnant` have a column for every year."""

    parameters: ParameterMap
    effects: EffectMap
    inputs: Inputs
    examined: Floats
    pregnant: Floats


def logged(names: tuple[str, ...]) -> Mask:
    """Return a mask of the parameters among these `names` that are clamped on a log scale."""
    return np.isin(names, _LOGGED)


def leaders(names: tuple[str, ...]) -> Mask:
    """Return a mask of the parameters among these `names` that `features` depends on."""
    return np.array([name.startswith(("alpha", "zeta", "psi", "phiF", "thetaF")) for name in names])


def _areas(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(name.removeprefix("psi") for name in names if is_area_parameter(name))


def features(problem: Problem, y: Array, data: SamplingData) -> Array:
    """Return, for each of the `leaders`, the number through which it acts on the rates.

    For most that is the parameter itself. For the others it is pregnancy's crowding and its slope,
    senescence, the share of crowding at age 1, and the mean ice hazard of each area. The arguments
    are those of `log_density`.
    """
    own, names, inputs = data.parameters, problem.names, data.inputs
    p = dict(zip(names, jnp.unstack(_parameters(names, y[: len(names)], own)[0]), strict=True))
    crowded = jnp.exp(p["thetaF"] * (jnp.log(p["phiF"]) + own.log_typical))
    found = p | {"phiF": crowded, "thetaF": crowded * p["thetaF"], "zeta": 1.5 ** -p["zeta"]}
    found["alpha2"] = jnp.log(p["alpha2"] + _SLIGHT_SENESCENCE)
    for at, area in enumerate(_areas(names)):
        ice, shares = (inputs[key][:, at : at + 1] for key in ("ice", "area_shares"))
        found[f"psi{area}"] = dynamics.ice_hazard(p, (area,), ice, shares).mean()
    return jnp.stack([found[name] for name in compress(names, leaders(names))])


def _parameters(names: tuple[str, ...], y: Array, own: ParameterMap) -> tuple[Array, Array]:
    """Return the parameters on their natural scale, and the log Jacobian."""
    phis, thetas = (
        slice(names.index(pair[0]), names.index(pair[1]) + 1) for pair in (PHIS, THETAS)
    )

    def clamped(raw: Array, at: slice) -> tuple[Array, Array]:
        value, log_slope = soft_clamp(raw, own.lower[at], own.upper[at], own.softness[at])
        return jnp.where(own.free[at], value, own.fixed[at]), log_slope

    def replaced(whole: Array, at: slice, part: Array) -> Array:
        return jnp.concatenate([whole[: at.start], part, whole[at.stop :]])

    scaled = y[phis] / own.least_crowding
    crowding = own.least_crowding * jax.nn.softplus(scaled)
    divisor = jnp.where(own.free[phis], crowding + own.least_crowding, 1.0)
    slowing = _SLOWING * np.array([is_area_parameter(name) for name in names])
    past_knee = (y - own.knee) / _KNEE_SOFTNESS
    slowed = y - slowing * _KNEE_SOFTNESS * jax.nn.softplus(past_knee)
    values, slopes = clamped(replaced(slowed, thetas, y[thetas] / divisor), slice(None))
    slopes += log(1 - slowing * jax.nn.sigmoid(past_knee))
    theta = values[thetas]
    log_phi, phi_slopes = clamped(jnp.log(crowding) / theta - own.log_typical, phis)
    phi_slopes += jax.nn.log_sigmoid(scaled) - jnp.log(crowding * theta)
    slopes = replaced(slopes, thetas, slopes[thetas] - jnp.log(divisor))
    values, slopes = replaced(values, phis, log_phi), replaced(slopes, phis, phi_slopes)
    logs = jnp.where(logged(names), values, 0.0)
    # The coordinate of a fixed parameter is sampled as a standard normal, and affects nothing.
    log_jacobian = jnp.where(own.free, slopes + logs, -y * y / 2).sum()
    return jnp.where(logged(names), jnp.exp(logs), values), log_jacobian


def _softplus(x: Array) -> Array:
    return jnp.where(x > 0, x, 0.0) + jnp.log1p(jnp.exp(jnp.where(x > 0, -x, x)))


def _exposure(hazard: Array) -> Array:
    return (1 - jnp.exp(-hazard)) / hazard


def _run_years(p: Values, yearly: Inputs, inputs: Inputs) -> dict[str, Array]:
    """Run the recursion, where each logit and log hazard is a `base` plus the state's part."""
    first = history.first_ages(p, inputs)
    age, adult = np.arange(1, len(first) + 1), len(inputs["breeds"])
    young, old = (jnp.maximum(sign * (inputs["prime_age"] - age), 0) for sign in (1, -1))
    by_age = LOG_LEAST_HAZARD + p["alpha0"] + p["alpha1"] * young + p["alpha2"] * old**2
    crowded_by_age = jnp.exp(-p["zeta"] * np.log(age + 0.5))
    # The cap keeps the odds of an age that all but never breeds finite.
    odds = jnp.exp(jnp.minimum(p["beta2"] * np.maximum(adult - age, 0) ** 2, 300))
    breeds = jnp.concatenate([inputs["breeds"], jnp.ones(len(age) - adult)])
    births = dynamics.FEMALE_SHARE * inputs["birth_survival"] * breeds
    log_phi = [jnp.log(p[name] / inputs["size_unit"]) for name in PHIS]

    def step(ages: Array, year: Inputs) -> tuple[Array, dict[str, Array]]:
        base, weight, reach, own = (year[key] for key in ("base", "weight", "reach", "steering"))
        log_size = jnp.log(size := ages.sum())
        steer = [(own.by_share[k] * ages).sum() / size + own.by_size[k] * log_size for k in (0, 1)]
        crowded = [jnp.exp(p[n] * (x + log_size)) for n, x in zip(THETAS, log_phi, strict=True)]
        logit = base[0] + reach[0] * steer[0] - (1 - weight[0]) * crowded[0]
        pups = (births * ages / (1 + odds * jnp.exp(-logit))).sum()
        raised = year["bend"] + reach[1] * (steer[1] + own.by_pups * jnp.log(pups))
        bent = _softplus(raised)
        others = jnp.exp(base[1] + (1 - weight[1]) * crowded[1]) * bent + year["ice"]
        log_exposed = jnp.log(pups * _exposure(others + year["usual"]))
        pup_removal = year["hunted"][0] * jnp.exp(base[2] - weight[2] * log_exposed)
        removal = year["hunted"][1] * jnp.exp(base[3] - weight[3] * log_size)
        total = jnp.exp(by_age + crowded[1] * crowded_by_age) + removal
        survivors = ages * jnp.exp(-total)
        stay = jnp.where(age == len(age), survivors, 0.0)
        recruits = pups * jnp.exp(-others - pup_removal)
        return jnp.concatenate([recruits[None], survivors[:-1]]) + stay, {
            "ages": ages,
            "logit": logit,
            "pups": pups,
            "steer": steer[0],
            "raised": raised,
            "bent": bent,
            "crowdedF": crowded[0],
            "crowdedS": crowded[1],
            "log_exposed": log_exposed,
            "log_size": log_size,
            "others": others,
            "pup_removal": pup_removal,
            "kills": removal * ((ages - survivors) / total).sum(),
        }

    return lax.scan(step, first, yearly)[1]


def effect_means(p: Mapping[str, Any], inputs: Inputs, xp: Any = np) -> Any:
    """Return each logit and log hazard that an effect moves, by year and before any crowding."""
    pup_level = LOG_LEAST_HAZARD + p["alpha0"] + p["alpha1"] * inputs["prime_age"]
    means = (
        p["beta1"] - p.get("deltaF", 0.0) * inputs["climate"][:-1],
        pup_level + p.get("deltaS", 0.0) * inputs["climate"][1:],
        LOG_LEAST_HAZARD + p["g0"],
        LOG_LEAST_HAZARD + p["g1"],
    )
    return xp.stack(xp.broadcast_arrays(*means))


def _states(p: Values, z: Array, data: SamplingData) -> tuple[dict[str, Array], Array, Array]:
    """Return the yearly states, the standard normal effects, and the log Jacobian."""
    own, inputs = data.effects, data.inputs
    ice = dynamics.ice_hazard(p, _areas(p), inputs["ice"], inputs["area_shares"])
    sd = jnp.maximum(jnp.stack([p[name] for name in SDS]), LEAST_SD)[:, None]
    gain = 1 + own.precision * sd**2
    weight, spread = 1 - 1 / gain, sd * lax.rsqrt(gain)
    steps = spread * (z + jnp.pad(own.steering.offset.T, ((0, 2), (0, 0))))
    # With this stretch, a small step changes the log of the pups' hazard by just that step.
    usual = log(1 + jnp.exp(own.bend))
    stretch = usual * (1 + jnp.exp(-own.bend))
    bend = own.bend + stretch * (steps[1] - weight[1] * own.ice_slope * (ice - own.ice))
    means = effect_means(p, inputs, jnp)
    moves = weight * (own.level - means) + jnp.stack([steps[0], -log(usual), *steps[2:]])
    yearly = {
        "base": tuple(means + moves),
        "weight": tuple(weight),
        "reach": (spread[0], stretch * spread[1]),
        "steering": own.steering,
        "bend": bend,
        "ice": ice,
        "usual": own.pup_removal,
        "hunted": inputs["hunted"],
    }
    states = _run_years(p, yearly, inputs)
    log_bent = log(states["bent"])
    moves += jnp.pad(jnp.stack([spread[0] * states["steer"], log_bent]), ((0, 2), (0, 0)))
    of_state = [-states["crowdedF"], states["crowdedS"], states["log_exposed"], states["log_size"]]
    log_jacobian = (states["raised"] - states["bent"] - log_bent).sum() - log(gain).sum() / 2
    return states, (moves - weight * jnp.stack(of_state)) / sd, log_jacobian


def _in_years(series: Array, index: Array, used: Array) -> Array:
    """Return the rows of a `series` at this `index`, in which no year is `used` twice.

    The derivative of plain indexing is a scatter, which stops XLA from compiling the sampler's loop
    as one kernel. Here it is a look-up in the other direction.
    """
    matches = (index == np.arange(len(series))[:, None]) & used

    def rows(table: Array, at: Array) -> Array:
        return table.at[at].get(mode="promise_in_bounds")

    def backward(matches: Array, slopes: Array) -> tuple[Array, None, None]:
        return rows(slopes, matches.argmax(axis=1)) * matches.any(axis=1)[:, None], None, None

    looked_up = jax.custom_vjp(lambda table, at, _: rows(table, at))
    looked_up.defvjp(lambda table, at, matches: (rows(table, at), matches), backward)
    return looked_up(series, index, matches)


def _surveys_misfit(pups: Array, inputs: Inputs) -> Array:
    in_year = inputs[NORMAL_SURVEYS.index_key][:, None] == np.arange(len(pups))
    misses = (inputs["surveys"] - jnp.where(in_year, pups, 0.0).sum(axis=1)) / inputs["survey_sd"]
    return (inputs[NORMAL_SURVEYS.used_key] * misses**2).sum() / 2  # type: ignore[no-any-return]


def _removals_misfit(states: Values, inputs: Inputs) -> Array:
    used = inputs["hunted"].T > 0
    taken = states["pup_removal"] * _exposure(states["others"] + states["pup_removal"])
    kills = jnp.stack([states["pups"] * taken, states["kills"]])
    mean = jnp.where(used, inputs["recovery"].T * kills, 1.0)
    reported = jnp.stack([inputs["reported_pups"], inputs["reported_one_plus"]])
    misfit = ((reported / mean - 1) / inputs["removal_cv"]) ** 2 / 2 + log(mean)
    return jnp.where(used, misfit, 0.0).sum()


def _pregnancy_misfit(p: Values, logit: Array, data: SamplingData) -> Any:
    years_to_adult = np.arange(len(data.examined))[::-1, None]
    logits = jnp.where(data.examined > 0, logit - p["beta2"] * years_to_adult**2, 0.0)
    return (data.examined * log(1 + jnp.exp(logits)) - data.pregnant * logits).sum()


def _ages_misfit(p: Values, ages: Array, inputs: Inputs) -> Array:
    members, counts = inputs["age_classes"], inputs["age_counts"] * inputs[AGE_SAMPLES.used_key]
    ages = _in_years(ages, inputs[AGE_SAMPLES.index_key], counts.any(axis=1))
    classes = counts.shape[1]
    single = lax.dynamic_slice_in_dim(ages, members[:, 0].argmax(), classes, axis=1)
    pooled = (ages * members[:, -1]).sum(axis=1, keepdims=True)
    seals, tau = jnp.where(np.arange(classes) == classes - 1, pooled, single), 10 * p["tau10"]
    # An age with no seals then adds nothing if its count is 0, and is all but impossible if not.
    expected = (seals + _FEWEST_SEALS) / (seals.sum(axis=1, keepdims=True) / tau)
    return log_rising(tau, counts.sum(axis=1)).sum() - log_rising(expected, counts).sum()


def log_density(problem: Problem, y: Array, data: SamplingData) -> tuple[Array, Array]:
    """Return the log density at the coordinates `y` up to a constant, and the solver's point.

    The `problem` names the parameters, and `data` holds the maps and the stock's inputs.
    """
    names, inputs = problem.names, data.inputs
    own, z = jnp.split(y, [len(names)])
    natural, log_jacobian = _parameters(names, own, data.parameters)
    p = dict(zip(names, jnp.unstack(natural), strict=True))
    states, effects, effects_jacobian = _states(p, z.reshape(len(SDS), -1), data)

    misfit: Any = DeclaredPriors("", names).densities(jnp, natural, inputs).sum()
    misfit += (((natural - inputs["prior_mean"]) * inputs["prior_weight"]) ** 2).sum() / 2
    misfit += (effects**2).sum() / 2 + _surveys_misfit(states["pups"], inputs)
    misfit += _removals_misfit(states, inputs)
    if len(data.examined):
        misfit += _pregnancy_misfit(p, states["logit"], data)
    if "tau10" in p:
        misfit += _ages_misfit(p, states["ages"], inputs)
    point = jnp.where(problem.logged, jnp.log(jnp.where(problem.logged, natural, 1.0)), natural)
    return log_jacobian + effects_jacobian - misfit, jnp.concatenate([point, effects.T.ravel()])
