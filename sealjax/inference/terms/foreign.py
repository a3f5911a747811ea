"""A term with any distribution that has NumPyro's interface.

The user's code builds the distribution. It is traced with the rest of the user's model, and its
log density, mean and SD become states, which are all that the engine needs.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.inference.terms.distributed import DistributionTerm, Simulator, refuse_ambiguous_axis
from sealjax.inference.terms.families import Arguments, DataRange, Family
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


def _support(distribution: Any) -> Any:
    """Return the constraint on each of a distribution's numbers, or None if it names none."""
    support: Any = getattr(distribution, "support", None)
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return support


def _limits(distribution: Any) -> tuple[Any, Any]:
    """Return the lowest and the highest value that the distribution allows."""
    support = _support(distribution)
    lowest = getattr(support, "lower_bound", -np.inf)
    highest = getattr(support, "upper_bound", np.inf)
    transforms = getattr(distribution, "transforms", ())
    if not transforms or any(transform.domain.event_dim for transform in transforms):
        return lowest, highest
    # A transformed distribution names the range of its transform, which may be wider than its own.
    ends = [jnp.asarray(end, float) for end in _limits(distribution.base_dist)]
    for transform in transforms:
        ends = [transform(end) for end in ends]
    return jnp.fmax(lowest, jnp.minimum(*ends)), jnp.fmin(highest, jnp.maximum(*ends))


def support_of(distribution: Any) -> tuple[Floats, Floats] | None:
    """Return the lowest and the highest value that a `distribution` allows.

    Return None if its support is not a range, as when its numbers must sum to 1.
    """
    if getattr(_support(distribution), "event_dim", 0):
        return None
    with jax.enable_x64(True):
        lowest, highest = _limits(in_double_precision(distribution))
        return np.asarray(lowest, float), np.asarray(highest, float)


def _is_possible(distribution: Any, observed: Any) -> Any:
    """Tell which numbers are in the support. NumPyro's own check is not always switched on."""
    lowest, highest = _limits(distribution)
    possible = (observed >= lowest) & (observed <= highest)
    return possible & (observed % 1 == 0) if _is_discrete(distribution) else possible


def _is_discrete(distribution: Any) -> bool:
    return bool(getattr(_support(distribution), "is_discrete", False))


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
    # Data with a missing value are floats, but a discrete distribution may index with them.
    density = distribution.log_prob(values.astype(int) if _is_discrete(distribution) else values)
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
    `event_ranks` has, by the name of each term that was traced, the number of axes of one
    observation: 0 for a number and 1 for a vector.
    """

    distribution: Callable[[States, Inputs], Any] | None = None
    event_ranks: Mapping[str, int] = field(default_factory=dict)

    def refuse_split_vectors(self, inputs: Inputs) -> None:
        """Refuse to leave out a part of a vector, whose density is known only as a whole.

        A table of data has a vector in each row, and loses the rows that are not complete.
        """
        rank, used = self.event_ranks.get(self.name, 0), np.asarray(inputs.get(self.used_key, 1))
        if rank and used.ndim and not (self.has_data and used.ndim > rank):
            vectors = used.reshape(*used.shape[: used.ndim - rank], -1) > 0
            if (vectors.any(axis=-1) != vectors.all(axis=-1)).any():
                raise InputError(
                    f"The distribution of {self.name} is of a whole vector, so a part of "
                    f"'{self.observed}' cannot be missing, left out or given another prior. Write "
                    "a distribution for the numbers that are kept."
                )

    def argument_values(self, states: States, inputs: Inputs) -> list[Any]:
        """Return the distribution's mean and SD, and the arrays that it was built from."""
        given = self.given(np, states, inputs)[2]
        return [given["mean"], given["sd"], *_compiled(ForeignTerm._arrays, self)(states, inputs)]

    def _arrays(self, states: States, inputs: Inputs) -> list[Any]:
        return [x for x in jax.tree.leaves(self.built(states, inputs)) if hasattr(x, "dtype")]

    def limits(self, states: States, inputs: Inputs) -> DataRange | None:
        """Return the distribution's support, or None if it names none."""
        distribution = self.built(states, inputs)
        support, ends = _support(distribution), support_of(distribution)
        if support is None or ends is None:
            return None
        if type(support).__name__ == "_Boolean":  # This constraint of NumPyro's has no bounds.
            return DataRange(0.0, 1.0, discrete=True)
        return DataRange(*ends, _is_discrete(distribution), getattr(support, "has_atom", False))

    def built(self, states: States, inputs: Inputs) -> Any:
        """Return the user's distribution at these `states`."""
        assert self.distribution is not None
        with jax.enable_x64(True):
            # The user's function may use what only JAX's arrays have, such as `at`.
            return self.distribution(jax.device_put(dict(states)), inputs)

    def sample(self, count: int, states: States, inputs: Inputs, seed: Any) -> Any:
        """Return `count` copies of the observed array, by the distribution's own `sample`."""
        distribution = self.built(states, inputs)
        if not hasattr(distribution, "sample"):
            raise InputError(
                f"The distribution of the term {self.name} has no method sample, so its data "
                "cannot be simulated."
            )
        shape = np.shape(self.value_of(self.observed, states, inputs))
        batch = shape[: len(shape) - len(getattr(distribution, "event_shape", ()))]
        if hasattr(distribution, "expand"):
            distribution = distribution.expand(batch)
        more = batch[: len(batch) - len(getattr(distribution, "batch_shape", batch))]
        return distribution.sample(jax.random.key(seed), (count, *more))

    def simulator(self, states: States, inputs: Inputs, about_data: bool = False) -> Simulator:
        """Return a function that draws the numbers that count, by the distribution's `sample`."""
        used = self.used(np, self.value_of(self.observed, states, inputs), inputs)

        def draw(random: Generator, count: int) -> Floats:
            sample = (
                _compiled(ForeignTerm.sample, self, 1)
                if count == 1
                else partial(self.sample, count)
            )
            with jax.enable_x64(True):
                return np.asarray(sample(states, inputs, random.integers(2**62)), float)[:, used]

        return draw


@cache
def _compiled(method: Callable[..., Any], *first: Any) -> Callable[..., Any]:
    """Return a `method` with its `first` arguments given, compiled if it can be.

    A simulation with new random effects needs the distribution at each of many states, and building
    it takes far longer than a draw.
    """
    plain = partial(method, *first)
    quickest: Callable[..., Any] = compiled(plain)

    def call(*arguments: Any) -> Any:
        nonlocal quickest
        try:
            return quickest(*arguments)
        except TypeError:  # JAX raises this for a method that is written in NumPy.
            quickest = plain
            return plain(*arguments)

    return call
