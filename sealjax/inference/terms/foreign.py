"""A term with any distribution that has NumPyro's interface.

The user's code builds the distribution. It is traced with the rest of the user's model, and its
log density, mean and SD become states, which are all that the engine needs.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.inference.terms.distributed import DistributionTerm, Simulator, refuse_ambiguous_axis
from sealjax.inference.terms.families import Arguments, Family
from sealjax.inference.terms.term import States


@dataclass(frozen=True)
class Foreign(Family):
    """A distribution that is known only by the states that `foreign_states` gives."""

    name = "your distribution"
    stand_ins: ClassVar = {"density": 0.0, "mean": 1.0, "sd": 1.0}

    def negative_log_density(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return minus the log density that the user's distribution gave."""
        return -given["density"]

    def moments(self, observed: Floats, given: Arguments) -> tuple[Floats, Floats]:
        """Return the mean and the SD that the user's distribution gave."""
        return given["mean"], given["sd"]

    def draw(self, random: Generator, count: int, observed: Floats, given: Arguments) -> Floats:
        """Fail, because only `ForeignTerm` has the distribution to draw from."""
        raise NotImplementedError


def _limits(distribution: Any) -> tuple[Any, Any]:
    """Return the lowest and the highest value that the distribution's `support` names."""
    support = getattr(distribution, "support", None)
    while hasattr(support, "base_constraint"):
        support = support.base_constraint  # type: ignore[union-attr]
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def support_of(distribution: Any) -> tuple[Floats, Floats]:
    """Return the lowest and the highest value that a `distribution` allows."""
    lowest, highest = (np.asarray(x, float) for x in _limits(in_double_precision(distribution)))
    return lowest, highest


def _is_possible(distribution: Any, observed: Any) -> Any:
    """Tell which numbers are in the support. NumPyro's own check is not always switched on."""
    lowest, highest = _limits(distribution)
    possible = (observed >= lowest) & (observed <= highest)
    if getattr(getattr(distribution, "support", None), "is_discrete", False):
        return possible & (observed % 1 == 0)
    return possible


def foreign_states(name: str, distribution: Any, observed: Any, used: Any) -> dict[str, Any]:
    """Return the log density, mean and SD, each in the shape of the data.

    An observation that is a vector shares its log density equally among its numbers.
    """
    if not hasattr(distribution, "log_prob"):
        raise InputError(f"The distribution of the term {name} has no method log_prob.")
    event = tuple(getattr(distribution, "event_shape", ()))
    shape, first = observed.shape, observed.ndim - len(event)
    counts = used.reshape(*shape[:first], -1).all(axis=-1)
    # The first observation that counts stands in for the others, which may be missing.
    stand_in = observed.reshape(-1, *shape[first:])[jnp.argmax(counts.ravel())]
    spread = shape[:first] + (1,) * len(event)
    values = jnp.where(counts.reshape(spread), observed, stand_in)
    density = distribution.log_prob(values)
    if density.shape != counts.shape:
        raise InputError(
            f"In the term {name}, the distribution gives densities of shape {density.shape}, "
            f"which does not fit data of shape {shape}."
        )
    if not event:
        batch = tuple(getattr(distribution, "batch_shape", ()))
        refuse_ambiguous_axis(f"In the term {name}, the distribution", batch, shape)
    possible = _is_possible(distribution, values).reshape(*shape[:first], -1).all(axis=-1)
    density = jnp.where(possible, density, -jnp.inf)
    states = {"density": jnp.where(counts, density, 0.0).reshape(spread) / np.prod(event)}
    states |= dict.fromkeys(("mean", "sd"), jnp.nan)
    with suppress(AttributeError, NotImplementedError):
        states["mean"] = distribution.mean
        states["sd"] = jax.lax.stop_gradient(distribution.variance) ** 0.5
    return {key: jnp.broadcast_to(jnp.asarray(x, float), shape) for key, x in states.items()}


def in_double_precision(distribution: Any) -> Any:
    """Return the distribution with its single-precision numbers as they were typed.

    NumPyro makes float32 arrays of plain numbers, unless it is called inside a model's function.
    """

    def widened(leaf: Any) -> Any:
        single = getattr(leaf, "dtype", None) == np.float32
        return np.asarray(leaf).astype(str).astype(float) if single else leaf

    return jax.tree.map(widened, distribution)


@dataclass(frozen=True, eq=False)
class ForeignTerm(DistributionTerm):
    """A term whose distribution is the user's own.

    `distribution(states, inputs)` builds the distribution again, in order to simulate from it.
    """

    distribution: Callable[[States, Inputs], Any] | None = None

    def simulator(self, states: States, inputs: Inputs, about_data: bool = False) -> Simulator:
        """Return a function that draws the numbers that count, by the distribution's `sample`."""
        assert self.distribution is not None
        build, shape = self.distribution, np.shape(self.value_of(self.observed, states, inputs))
        used = inputs[self.used_key] > 0
        with jax.enable_x64(True):
            distribution = build(states, inputs)
            if not hasattr(distribution, "sample"):
                raise InputError(
                    f"The distribution of the term {self.name} has no method sample, so its data "
                    "cannot be simulated."
                )
            batch = shape[: len(shape) - len(getattr(distribution, "event_shape", ()))]
            if hasattr(distribution, "expand"):
                distribution = distribution.expand(batch)
            more = batch[: len(batch) - len(getattr(distribution, "batch_shape", batch))]

        def draw(random: Generator, count: int) -> Floats:
            with jax.enable_x64(True):
                key = jax.random.key(random.integers(2**62))
                return np.asarray(distribution.sample(key, (count, *more)), float)[:, used]

        return draw
