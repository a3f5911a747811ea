"""Named parameters, and the arrays that carry their bounds and priors into compiled code."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sealjax.errors import InputError

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

PARAMETER_INPUTS = ("lower", "upper", "prior_mean", "prior_weight")


@dataclass(frozen=True)
class Prior:
    """A normal prior with a `mean` and an `sd`, on the parameter's natural scale."""

    mean: float
    sd: float


@dataclass(frozen=True)
class Scalar:
    """One number to estimate.

    Parameters
    ----------
    name : str
        The parameter's name.
    start : float
        Its starting value.
    lower : float, optional
        Its lower bound.
    upper : float, optional
        Its upper bound.
    prior : Prior, optional
        Its normal prior, if it has one.
    phase : int, optional
        The phase in which it is first estimated. In earlier phases it stays at `start`.
    fixed : bool, optional
        Whether it always stays at `start`.
    log_scale : bool, optional
        Whether the solvers work with its logarithm. This changes neither the optimum nor the prior.
    """

    name: str
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    prior: Prior | None = None
    phase: int = 1
    fixed: bool = False
    log_scale: bool = False

    def __post_init__(self) -> None:
        role = "fixed value" if self.fixed else "start"
        if not self.lower < self.upper:
            raise InputError(
                f"The lower bound of {self.name}, {self.lower:g}, "
                f"is not below its upper bound, {self.upper:g}."
            )
        if not self.lower <= self.start <= self.upper:
            raise InputError(
                f"The {role} of {self.name}, {self.start:g}, "
                f"is outside its bounds, {self.lower:g} to {self.upper:g}."
            )
        if self.log_scale and self.start <= 0:
            raise InputError(f"The {role} of {self.name} must be above 0.")
        if self.prior and not self.prior.sd > 0:
            raise InputError(f"The prior SD of {self.name} must be above 0.")


def parameter_inputs(parameters: Sequence[Scalar]) -> dict[str, Floats]:
    """Put the bounds and priors into arrays, so that changing them needs no compiling.

    Parameters
    ----------
    parameters : sequence of Scalar
        The parameters, in the problem's order.

    Returns
    -------
    dict
        The arrays named in `PARAMETER_INPUTS`. A fixed parameter has two equal bounds, and a
        parameter with no prior has a prior weight of 0.
    """
    return {
        "lower": np.array([p.start if p.fixed else p.lower for p in parameters], float),
        "upper": np.array([p.start if p.fixed else p.upper for p in parameters], float),
        "prior_mean": np.array([p.prior.mean if p.prior else 0 for p in parameters], float),
        "prior_weight": np.array([1 / p.prior.sd if p.prior else 0 for p in parameters], float),
    }
