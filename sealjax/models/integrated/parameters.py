"""The parameters of the integrated model, and their priors.

The bounds and priors are those of Tinker, Stenson, Mosnier and Hammill (2023). A prior is cut to
its parameter's bounds, and is not scaled up to make up for that.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.inference.parameter import Parameter
from sealjax.inference.terms.families import log_gamma
from sealjax.inference.terms.term import States, Term
from sealjax.settings.changes import Settings
from sealjax.settings.parameter_keys import DECLARED_PRIOR

# The joint mode of a standard deviation and its effects is degenerate, so a fit holds these.
QUICK_LOOK_SDS = {"sigmaF": 0.6, "sigmaS": 0.95, "sigmaH": 0.7}

OPTIONAL_NAMES = r"delta[FS]|psi\w+|tau10"
# This input marks the parameters whose Cauchy or gamma prior was neither removed nor replaced.
PRIORS_IN_FORCE = "declared priors: used"

_CAUCHY_SCALES = {
    "alpha0": 1.0,
    "alpha1": 0.1,
    "alpha2": 0.1,
    "beta1": 2.5,
    "beta2": 0.1,
    "phiF": 1.0,
    "phiS": 1.0,
    "zeta": 2.5,
    "deltaF": 1.0,
    "deltaS": 1.0,
    **dict.fromkeys(QUICK_LOOK_SDS, 0.5),
    "tau10": 5.0,
}
_GAMMA_SHAPES_AND_RATES = {"N0": (1.0, 0.5), "thetaF": (5.0, 4.0), "thetaS": (5.0, 4.0)}
_NORMAL = {"psi2": (4.0, 2.0), "g0": (6.0, 1.0), "g1": (4.0, 1.0)}
_AREA_PRIOR = (0.0, 1.0)


def default_priors(areas: tuple[str, ...]) -> Settings:
    """Return the settings that put the priors in force, for a stock with ice in these `areas`."""
    normal = _NORMAL | {f"psi{area}": _AREA_PRIOR for area in areas}
    others = (*_GAMMA_SHAPES_AND_RATES, *_CAUCHY_SCALES)
    return {
        **{DECLARED_PRIOR.replace("NAME", name): True for name in others},
        **{f"priors.{name}.mean": mean for name, (mean, _) in normal.items()},
        **{f"priors.{name}.sd": sd for name, (_, sd) in normal.items()},
    }


def declared(has_climate: bool, areas: tuple[str, ...], has_ages: bool) -> tuple[Parameter, ...]:
    """Return the parameters that are not random, for a stock with these kinds of data.

    The starts are those of a typical seal. A fit replaces those that depend on the stock's size.
    """
    climate = [Parameter(name, 0.0, lower=-10, upper=10) for name in ("deltaF", "deltaS")]
    ice = [Parameter(f"psi{area}", -1.0, lower=-5, upper=5) for area in areas]
    return (
        Parameter("N0", 2.0, lower=0.001, upper=10, log_scale=True),
        Parameter("alpha0", 2.0, lower=0, upper=25),
        Parameter("alpha1", 0.1, lower=0, upper=5),
        Parameter("alpha2", 0.005, lower=0, upper=1),
        Parameter("beta1", 2.5, lower=0, upper=25),
        Parameter("beta2", 0.25, lower=0, upper=5),
        *(Parameter(name, 0.5, lower=0, upper=10, log_scale=True) for name in ("phiF", "phiS")),
        *(Parameter(n, 1.0, lower=0.001, upper=5, log_scale=True) for n in ("thetaF", "thetaS")),
        Parameter("zeta", 5.0, lower=0, upper=25),
        *(climate if has_climate else ()),
        *([*ice, Parameter("psi2", 3.0, lower=0, upper=10)] if areas else ()),
        Parameter("g0", 6.0, lower=0),
        Parameter("g1", 4.0, lower=0),
        *(Parameter(name, sd, lower=0, upper=10) for name, sd in QUICK_LOOK_SDS.items()),
        *([Parameter("tau10", 10.0, lower=0, upper=50, log_scale=True)] if has_ages else ()),
    )


def is_area_parameter(name: str) -> bool:
    """Tell whether the parameter with this `name` is the ice hazard of one area."""
    return bool(re.fullmatch(r"psi\w+", name)) and name != "psi2"


def prior_numbers(names: tuple[str, ...], settings: Settings) -> Inputs:
    """Return the numbers of the Cauchy and gamma priors, with a place for each of the `names`.

    A scale or a shape is 0 for a parameter that has another kind of prior.
    """
    shapes, rates = (
        {name: prior[at] for name, prior in _GAMMA_SHAPES_AND_RATES.items()} for at in (0, 1)
    )
    inputs = {}
    for word, usual in {
        "cauchy_scale": _CAUCHY_SCALES,
        "gamma_shape": shapes,
        "gamma_rate": rates,
    }.items():
        for key in (key for key in settings if key.startswith(f"{word}.")):
            if key.partition(".")[2] not in usual:
                raise InputError(
                    f"The setting {key} names no parameter with such a prior. "
                    f"There are: {', '.join(usual)}."
                )
        inputs[word] = np.array([settings.get(f"{word}.{n}", usual.get(n, 0.0)) for n in names])
    return inputs


@dataclass(frozen=True, eq=False)
class DeclaredPriors(Term):
    """The Cauchy and gamma priors of the parameters that have these `names`."""

    names: tuple[str, ...]

    def densities(self, xp: Any, values: Any, inputs: Inputs) -> Any:
        """Return minus the log prior density of each parameter, which is 0 if it has none here.

        The parameters run along the last axis of their `values`.
        """
        scale, shape, rate = (inputs[key] for key in ("cauchy_scale", "gamma_shape", "gamma_rate"))
        is_cauchy, is_gamma = ((x > 0) & (inputs[PRIORS_IN_FORCE] > 0) for x in (scale, shape))
        scale, shape, rate = (xp.where(x > 0, x, 1.0) for x in (scale, shape, rate))
        positive = xp.where(is_gamma, values, 1.0)
        cauchy = xp.log(math.pi * (scale + values**2 / scale))
        gamma = rate * positive - (shape - 1) * xp.log(positive) - shape * xp.log(rate)
        return xp.where(is_cauchy, cauchy, xp.where(is_gamma, gamma + log_gamma(xp, shape), 0.0))

    def negative_log_likelihood(self, xp: Any, states: States, inputs: Inputs) -> Any:
        """Return the sum of the `densities`."""
        return self.densities(xp, xp.stack([states[name] for name in self.names]), inputs).sum()

    def described(self, name: str, inputs: Inputs) -> str:
        """Return the prior of the parameter `name` in a few words, or "" if it has none here."""
        at = self.names.index(name)
        if not inputs[PRIORS_IN_FORCE][at]:
            return ""
        if shape := inputs["gamma_shape"][at]:
            return f"gamma({shape:g}, {inputs['gamma_rate'][at]:g})"
        return f"Cauchy({inputs['cauchy_scale'][at]:g})"
