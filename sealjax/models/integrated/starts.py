"""The starts of the integrated model, in which a typical seal's rates meet the stock's size."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs
from sealjax.models.integrated import parameters
from sealjax.models.integrated.dynamics import LOG_LEAST_HAZARD
from sealjax.models.integrated.history import YEAR_EFFECTS
from sealjax.models.integrated.terms import REMOVALS
from sealjax.models.seal_terms import NORMAL_SURVEYS

_ONE_PLUS_FOR_A_PUP = 4.5
_HIGHEST_SHARE_KILLED, _YEARS_EITHER_SIDE = 0.7, 5
_SMALLEST_SD = 0.1
# Young seals may die of a high base hazard, or of a low one that is raised at their ages. The
# Cauchy priors prefer either to a mixture, so each can be a mode. So can little ice and much ice.
_OTHER_END = {"alpha0": 0.2, "alpha1": 0.35, "alpha2": 0.01}
_MUCH_ICE = 0.5


def _kills(inputs: Inputs) -> Floats:
    reported = np.column_stack([inputs[term.observed] for term in REMOVALS.values()])
    return np.asarray(np.maximum(reported, 1.0) * inputs["hunted"] / inputs["recovery"])


def _rough_pups(inputs: Inputs) -> Floats:
    """Return the pups in each year, from the surveys, or from the kills where those need more."""
    used, years = inputs[NORMAL_SURVEYS.used_key] > 0, np.arange(len(inputs["hunted"]))
    logs = np.log(np.maximum(inputs["surveys"][used], 1.0))
    surveyed = np.exp(np.interp(years, inputs[NORMAL_SURVEYS.index_key][used], logs))
    near = np.abs(years - years[:, None]) <= _YEARS_EITHER_SIDE
    needed = (near * _kills(inputs).sum(axis=1)).max(axis=1) / _HIGHEST_SHARE_KILLED
    return np.asarray(np.maximum(surveyed, needed))


def _rough_log_hazards(inputs: Inputs) -> Floats:
    """Return the log removal hazards above the least one, with NaN in a year with no removals."""
    shares = _kills(inputs) / (_rough_pups(inputs)[:, None] * [1, _ONE_PLUS_FOR_A_PUP])
    return np.log(-np.log1p(-np.where(shares > 0, shares, np.nan))) - LOG_LEAST_HAZARD


def starting_effects(values: Mapping[str, float], inputs: Inputs) -> Floats:
    """Return the year effects with which these `values` roughly give the removals in `inputs`.

    From effects of 0, a fit may give up on the years with the smallest or the largest removals.
    """
    effects = np.zeros((len(inputs["hunted"]), len(YEAR_EFFECTS)))
    gaps = np.nan_to_num(_rough_log_hazards(inputs) - [values["g0"], values["g1"]])
    effects[:, -2:] = gaps / max(values["sigmaH"], _SMALLEST_SD)
    return effects.ravel()


def automatic_start(names: tuple[str, ...], inputs: Inputs) -> Floats:
    """Return the natural values of the parameters `names` to start from, given the `inputs`."""
    sizes = _ONE_PLUS_FOR_A_PUP * _rough_pups(inputs) / inputs["size_unit"]
    own = {"N0": sizes[0], "phiF": 1 / sizes.max(), "phiS": 2 / sizes.max()}
    for name, hazards in zip(("g0", "g1"), _rough_log_hazards(inputs).T, strict=True):
        own |= {name: np.nanmean(hazards)} if np.isfinite(hazards).any() else {}
    areas = tuple(name.removeprefix("psi") for name in names if parameters.is_area_parameter(name))
    typical = {p.name: p.start for p in parameters.declared(True, areas, True)} | own
    return np.asarray(np.clip([typical[name] for name in names], inputs["lower"], inputs["upper"]))


def both_starts(names: tuple[str, ...], inputs: Inputs) -> list[Floats]:
    """Return the `automatic_start` for these `names` and `inputs`, and one near the other mode."""
    first = automatic_start(names, inputs)
    other = _OTHER_END | dict.fromkeys(filter(parameters.is_area_parameter, names), _MUCH_ICE)
    second = [other.get(name, value) for name, value in zip(names, first, strict=True)]
    return [first, np.clip(second, inputs["lower"], inputs["upper"])]
