"""Parameters as a model declares them: single numbers or arrays, fixed effects or random."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sealjax.engine.parameters import Prior, Scalar
from sealjax.errors import InputError
from sealjax.inference.terms.foreign import support_of
from sealjax.settings.changes import Settings
from sealjax.settings.parameter_keys import DECLARED_PRIOR


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number or an array to estimate.

    Parameters
    ----------
    name : str
        Letters, digits and underscores. An element of an array is named as in ``"b[2]"``, from 0.
    start : float or array_like, default 0
        The starting value, which also gives the parameter its shape.
    lower, upper : float or array_like, optional
        The bounds.
    prior : tuple or distribution, optional
        ``(mean, sd)`` for a normal prior, as numbers or arrays. Any other prior is a distribution
        with NumPyro's interface, such as ``numpyro.distributions.Gamma(2, 20)``. The bounds
        are narrowed to its support.
    phase : int, default 1
        The parameter waits at its start until the earlier phases have been fitted.
    fixed : bool or array_like, default False
        Whether the parameter, or each of its elements, is held at its start.
    log_scale : bool, default False
        Whether the solver moves the parameter by its logarithm, which keeps it above 0. The model
        and the results see the natural scale.
    random : bool, default False
        Whether the parameter is integrated out by Laplace's approximation.
    """

    name: str
    start: Any = 0.0
    _: KW_ONLY
    lower: Any = -math.inf
    upper: Any = math.inf
    prior: Any = None
    phase: int = 1
    fixed: Any = False
    log_scale: bool = False
    random: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[A-Za-z]\w*", self.name):
            raise InputError(f"A parameter's name is letters, digits and _, not {self.name!r}.")
        if not isinstance(self.phase, int) or self.phase < 1:
            raise InputError(f"The phase of {self.name} must be 1 or more. To fix it, use fixed.")
        if self._has_other_prior and not self.random:
            self._narrow_to_support()
        if not self.random:
            self.scalars()  # This refuses a start that is outside its bounds.
            return
        _, lower, upper, fixed, *_ = self._columns()
        bounded = (lower != -math.inf).any() or (upper != math.inf).any()
        if bounded or self.prior is not None or self.log_scale or fixed.any() or self.phase > 1:
            raise InputError(
                f"{self.name} is random, so it has no bounds, prior, phase or log scale, and "
                "cannot be fixed. Give its density in a term, or in the objective."
            )

    def _narrow_to_support(self) -> None:
        """Make the prior's support into bounds, so that an estimate at its edge is found."""
        self.scalars()  # This refuses bounds that are not numbers.
        if (support := support_of(self.prior)) is None:
            raise InputError(
                f"The prior of {self.name} ties its numbers together, as a sum of 1 does, and "
                "bounds cannot keep them so. Estimate free numbers, such as logits, in its place."
            )
        lowest, highest = support
        object.__setattr__(self, "lower", np.maximum(self.lower, lowest))
        object.__setattr__(self, "upper", np.minimum(self.upper, highest))
        if ((self.start < self.lower) | (self.start > self.upper)).any():
            raise InputError(
                f"The start of {self.name} is outside its bounds or the support of its prior, "
                f"which leave {self.lower} to {self.upper}. Give a start inside."
            )

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of the start."""
        return tuple(np.shape(self.start))

    @property
    def labels(self) -> list[str]:
        """The name of each element."""
        return labels(self.name, self.shape)

    @property
    def _has_other_prior(self) -> bool:
        """Whether the prior is a distribution, and not the two numbers of a normal one."""
        return hasattr(self.prior, "log_prob")

    @property
    def _prior_term(self) -> str:
        return f"prior {self.name}"

    def _columns(self) -> list[Any]:
        """Check and return the start, bounds, fixed, and the normal prior's mean and SD.

        Each is left as small as it was given, because a random parameter may be very long.
        """
        normal = None if self._has_other_prior else self.prior
        try:
            mean, sd = (0, 1) if normal is None else normal
            given = (self.start, self.lower, self.upper, self.fixed, mean, sd)
            columns = [np.asarray(column, float) for column in given]
            for column in columns:
                np.broadcast_to(column, columns[0].shape)
        except (TypeError, ValueError):
            raise InputError(
                f"The start of {self.name} must be numbers, and its bounds, fixed and prior "
                "(mean, sd) single numbers or arrays of the same shape."
            ) from None
        if not columns[0].size or not all(np.isfinite(columns[at]).all() for at in (0, 4, 5)):
            raise InputError(f"The start and prior of {self.name} must be finite, and not empty.")
        return columns

    @cached_property
    def _declaration(self) -> Any:
        """Plain values that change with what was declared. A random array gives only a digest."""
        if self.random and self.shape:
            start = np.ascontiguousarray(self.start, float)
            return (self.name, self.shape, hashlib.sha256(start).hexdigest()), True
        return self.scalars(), self.random

    def scalars(self) -> list[Scalar]:
        """Split the parameter into single numbers, as the solvers take them.

        Returns
        -------
        list
            Each element, with its name, start, bounds, normal prior and phase.
        """
        normal = None if self._has_other_prior else self.prior
        columns = [np.broadcast_to(x, self.shape).ravel().tolist() for x in self._columns()]
        return [
            Scalar(
                label,
                start,
                max(lower, 0) if self.log_scale else lower,
                upper,
                None if normal is None else Prior(mean, sd),
                self.phase,
                bool(fixed),
                self.log_scale,
            )
            for label, start, lower, upper, fixed, mean, sd in zip(
                self.labels, *columns, strict=True
            )
        ]


def labels(name: str, shape: tuple[int, ...]) -> list[str]:
    """Return the name of each element of an array."""
    return [f"{name}[{','.join(map(str, at))}]" for at in np.ndindex(shape)] if shape else [name]


def declared_settings(parameters: Sequence[Parameter]) -> Settings:
    """Return what was declared as settings, so that a refit can change or remove it."""
    settings: dict[str, Any] = {}
    for parameter in (p for p in parameters if not p.random):
        for one in parameter.scalars():
            if one.fixed:
                settings[f"fix.{one.name}"] = one.start
            if one.prior:
                settings[f"priors.{one.name}.mean"] = one.prior.mean
                settings[f"priors.{one.name}.sd"] = one.prior.sd
            if parameter._has_other_prior:
                settings[DECLARED_PRIOR.replace("NAME", one.name)] = True
    return settings
