"""Warnings about a fit, which say what is wrong and what the user can try."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sealjax.engine.optimize.optimum import SMALLEST_EIGENVALUE, Optimum
from sealjax.engine.parameters import Scalar

# An estimate only repeats its prior if its SE is above this share of the prior's SD, and it is
# within this many SDs of the prior's mean.
_ECHO_SD_RATIO = 0.9
_ECHO_SHIFT = 0.5
_CONFLICT = 3.0
_VAGUE_CV = 2.0
_PART_OF_DIRECTION = 0.25

ESTIMATED = "estimated"
FIXED = "fixed"


class FitWarning(NamedTuple):
    """A warning about a fit, with a short `code` for programs and a `message` for people."""

    code: str
    message: str


def listed(words: Sequence[str]) -> str:
    """Return the `words` joined as in a sentence, such as "K, M and M0"."""
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def convergence_warnings(names: Sequence[str], optimum: Optimum) -> Iterator[FitWarning]:
    """Explain why a fit did not converge.

    Parameters
    ----------
    names : sequence of str
        The names of the parameters.
    optimum : Optimum
        The optimum of the fit.

    Yields
    ------
    FitWarning
        One warning if the fit did not converge, and none if it did.
    """
    if not optimum.converged:
        yield FitWarning("not_converged", f"Not converged: {_why_not_converged(names, optimum)}")


def _why_not_converged(names: Sequence[str], optimum: Optimum) -> str:
    if not np.isfinite(optimum.value):
        has_effects = len(optimum.point) > len(names)
        random = ", or the random effects have no mode," if has_effects else ""
        return (
            f"the objective or its derivatives are not finite{random} "
            f"at these values of {listed(names or ['the parameters'])}. "
            "Try other starting values, or narrower bounds."
        )
    if optimum.definite:
        variance = optimum.covariance.diagonal()[: len(names)]
        distance = np.abs(optimum.step) / np.sqrt(variance + 1e-300)
        name = names[int(distance.argmax())]
        return (
            f"the objective still falls along {name} (Newton decrement {optimum.decrement:.2g}). "
            f"Try another start, the other solver, or a prior or bound on {name}."
        )
    weight = np.abs(optimum.min_eigenvector)
    involved = [
        n for n, w in zip(names, weight, strict=True) if w > _PART_OF_DIRECTION * max(weight)
    ]
    alone = len(involved) == 1
    culprit = involved[0] if alone else f"a combination of {listed(involved)}"
    which = "it" if alone else "one of them"
    if optimum.min_eigenvalue < -SMALLEST_EIGENVALUE:
        return (
            f"the Hessian is not positive definite along {culprit}, so this is no minimum. "
            f"Try another start, or fix {which} or give it a prior."
        )
    return (
        f"the data do not determine {culprit} (the Hessian is singular). "
        f"Fix {which}, give it a prior, or add data."
    )


def status(parameter: Scalar, estimate: float) -> str:
    """Return whether `parameter` is fixed, is estimated, or has its `estimate` on a bound."""
    if parameter.fixed:
        return FIXED
    if estimate <= parameter.lower:
        return "on lower bound"
    return "on upper bound" if estimate >= parameter.upper else ESTIMATED


def parameter_warnings(parameter: Scalar, estimate: float, se: float) -> Iterator[FitWarning]:
    """Check one estimate against its bounds, its prior and its standard error.

    Parameters
    ----------
    parameter : Scalar
        The parameter, with its bounds and prior.
    estimate : float
        The estimate, on the natural scale.
    se : float
        The standard error, on the natural scale.

    Yields
    ------
    FitWarning
        At most one warning. It says that the estimate is on a bound, conflicts with its prior, only
        repeats its prior, or is barely determined.
    """
    name, prior, state = parameter.name, parameter.prior, status(parameter, estimate)
    if state == FIXED:
        return
    if state != ESTIMATED:
        yield FitWarning(
            "on_bound",
            f"{name} is {state.replace('on', 'on its', 1)}, {estimate:g}. It is held there for the "
            "standard errors, which leave out its uncertainty. Widen the bound, or check the data.",
        )
    elif prior and abs(estimate - prior.mean) > _CONFLICT * prior.sd:
        yield FitWarning(
            "prior_conflict",
            f"{name} is {abs(estimate - prior.mean) / prior.sd:.1f} SDs from its prior: "
            f"{estimate:.3g} against {prior.mean:.3g} (SD {prior.sd:.3g}). The prior and the data "
            "disagree; check both.",
        )
    elif (
        prior
        and se > _ECHO_SD_RATIO * prior.sd
        and abs(estimate - prior.mean) < _ECHO_SHIFT * prior.sd
    ):
        yield FitWarning(
            "echoes_prior",
            f"{name} only echoes its prior: {estimate:.3g} (SE {se:.3g}) against "
            f"{prior.mean:.3g} (SD {prior.sd:.3g}). The data say almost nothing about it.",
        )
    elif parameter.log_scale and se > _VAGUE_CV * estimate:
        yield FitWarning(
            "barely_determined",
            f"{name} is barely determined: its SE is {se / estimate:.2g} times its estimate. "
            "Give it a prior, or add data.",
        )
