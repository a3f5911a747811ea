"""The starts of the integrated model, in which a typical seal's rates meet the stock's size."""

from __future__ import annotations

import numpy as np

from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs
from sealjax.models.integrated import parameters
from sealjax.models.integrated.dynamics import LOG_LEAST_HAZARD
from sealjax.models.integrated.terms import REMOVALS
from sealjax.models.seal_terms import NORMAL_SURVEYS

_ONE_PLUS_FOR_A_PUP = 4.5
_HIGHEST_SHARE_KILLED = 0.7
# Young seals may die of a high base hazard, or of a low one that is raised at their ages. The
# Cauchy priors prefer either to a mixture, so each can be a mode. So can little ice and much ice.
_OTHER_END = {"alpha0": 0.2, "alpha1": 0.35, "alpha2": 0.01}
_MUCH_ICE = 0.5


def automatic_start(names: tuple[str, ...], inputs: Inputs) -> Floats:
    """Return the natural values of the parameters `names` to start from, given the `inputs`."""
    used = inputs[NORMAL_SURVEYS.used_key] > 0
    surveys = np.maximum(inputs["surveys"][used], 1.0)
    pups = np.exp(np.log(surveys).mean())
    one_plus = _ONE_PLUS_FOR_A_PUP * pups
    size = one_plus / inputs["size_unit"]
    own = {"N0": size, "phiF": 1 / size, "phiS": 2 / size}
    for name, seals, at, term in zip(
        ("g0", "g1"), (pups, one_plus), (0, 1), REMOVALS.values(), strict=True
    ):
        kills = inputs[term.observed] / inputs["recovery"][:, at]
        if len(kills := kills[kills > 0]):
            share = min(np.exp(np.log(kills).mean()) / seals, _HIGHEST_SHARE_KILLED)
            own[name] = np.log(-np.log1p(-share)) - LOG_LEAST_HAZARD
    areas = tuple(name.removeprefix("psi") for name in names if parameters.is_area_parameter(name))
    typical = {p.name: p.start for p in parameters.declared(True, areas, True)} | own
    return np.asarray(np.clip([typical[name] for name in names], inputs["lower"], inputs["upper"]))


def both_starts(names: tuple[str, ...], inputs: Inputs) -> list[Floats]:
    """Return the `automatic_start` for these `names` and `inputs`, and one near the other mode."""
    first = automatic_start(names, inputs)
    other = _OTHER_END | dict.fromkeys(filter(parameters.is_area_parameter, names), _MUCH_ICE)
    second = [other.get(name, value) for name, value in zip(names, first, strict=True)]
    return [first, np.clip(second, inputs["lower"], inputs["upper"])]
