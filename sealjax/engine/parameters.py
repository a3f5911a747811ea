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
    """A normal prior on the parameter's natural scale."""

    mean: float
    sd: float


@dataclass(frozen=True)
class Scalar:
    """One number to estimate.

    A `fixed` parameter stays at `start`, and one of a later `phase` does so until the earlier
    phases are fitted. Solvers move a `log_scale` parameter by its logarithm; that changes
    neither the optimum nor the prior.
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
    """Bounds and priors as data, so that changing them compiles nothing.

    Fixing is a pair of equal bounds, and no prior is a weight of 0.
    """
    return {
        "lower": np.array([p.start if p.fixed else p.lower for p in parameters], float),
        "upper": np.array([p.start if p.fixed else p.upper for p in parameters], float),
        "prior_mean": np.array([p.prior.mean if p.prior else 0 for p in parameters], float),
        "prior_weight": np.array([1 / p.prior.sd if p.prior else 0 for p in parameters], float),
    }
