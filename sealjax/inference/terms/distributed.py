"""A term that gives data, or a parameter, a distribution whose arguments are a model's states."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.inference.terms.families import Arguments, DataRange, Family
from sealjax.inference.terms.term import States, Term

Simulator = Callable[[Generator, int], Floats]


def refuse_ambiguous_axis(what: str, own: tuple[int, ...], shape: tuple[int, ...]) -> None:
    """Refuse a vector for a square table, where it could go with the rows or with the columns.

    `own` is the shape of the argument that `what` names, and `shape` is that of the data.
    """
    if len(own) == 1 < len(shape) and shape[0] == shape[-1] == own[0] > 1:
        raise InputError(
            f"{what} has {own[0]} numbers, and the data have {own[0]} rows and as many columns. "
            "Write x[:, None] if there is one for each row, or x[None, :] if there is one for each "
            "column."
        )


@dataclass(frozen=True, eq=False)
class DistributionTerm(Term):
    """The numbers named `observed` follow `family`, with `arguments` that are names or numbers.

    A name in `data` is one of the inputs, under the key `prefix` + name. Any other name is a
    state. If the term has a `time`, which names the year of each row, then a state in `series` is
    read in those years.

    Two more inputs belong to the term. `used_key` marks the numbers that count, so that leaving
    some out compiles nothing. `index_key` has each row's place among the model's years.
    The settings `omit.NAME.ROW` apply to a term that is `omittable`.
    """

    observed: str
    family: Family
    arguments: Mapping[str, Any]
    time: str | None = None
    data: frozenset[str] = frozenset()
    series: tuple[str, ...] = ()
    prefix: str = ""
    omittable: bool = False

    @cached_property
    def used_key(self) -> str:
        """The key of the input that marks the numbers that count."""
        return f"{self.name}: used"

    @cached_property
    def index_key(self) -> str:
        """The key of the input that holds each row's place among the model's years."""
        return f"{self.name}: index"

    @property
    def has_data(self) -> bool:
        """False if the term is a prior, or the density of random effects."""
        return self.observed in self.data

    @cached_property
    def is_sum_of_squares(self) -> bool:
        """Whether the family is a sum of squares in the arguments that are estimated."""
        estimated = self.arguments.keys() - self._known_arguments
        squares_in = self.family.squares_in
        return self.has_data and bool(squares_in) and estimated <= set(squares_in)

    @cached_property
    def _known_arguments(self) -> set[str]:
        return {k for k, v in self.arguments.items() if not isinstance(v, str) or v in self.data}

    def value_of(self, name: Any, states: States, inputs: Inputs) -> Any:
        """Return what an argument stands for."""
        if not isinstance(name, str):
            return name
        if name in self.data:
            return inputs[self.prefix + name]
        if name in self.series and self.time:
            return self.in_observed_years(states[name], inputs)
        return states[name]

    def in_observed_years(self, series: Any, inputs: Inputs) -> Any:
        """Return a yearly state in the year of each row."""
        index = inputs[self.index_key]
        if isinstance(series, np.ndarray):
            return series[index]
        return series.at[index].get(mode="promise_in_bounds")

    def used(self, xp: Any, observed: Any, inputs: Inputs) -> Any:
        """Return whether each number counts."""
        if self.used_key in inputs:
            return inputs[self.used_key] > 0
        return xp.ones(xp.shape(observed), bool)

    def is_in_use(self, inputs: Inputs) -> bool:
        """Tell whether any of the term's data count."""
        return self.used_key not in inputs or bool(inputs[self.used_key].any())

    def misfit(self, states: States, inputs: Inputs) -> float:
        """Return the term's part of a finished fit's objective."""
        with np.errstate(all="ignore"):
            return float(self.objective(np, states, inputs))

    def given(self, xp: Any, states: States, inputs: Inputs) -> tuple[Any, Any, Arguments]:
        """Return the observations, which of them count, and the distribution's arguments.

        Whatever does not count is replaced by a harmless value. It may be missing, and NaN would
        reach the derivatives even through a weight of 0.
        """
        observed = self.value_of(self.observed, states, inputs)
        used = self.used(xp, observed, inputs)
        arguments = {
            key: xp.where(used, self._aligned(xp, key, observed, states, inputs), stand_in)
            for key, stand_in in self.family.stand_ins.items()
        }
        return xp.where(used, observed, 1.0), used, arguments

    def argument_values(self, states: States, inputs: Inputs) -> list[Any]:
        """Return the arrays that decide the distribution of the data."""
        return list(self.given(np, states, inputs)[2].values())

    def limits(self, states: States, inputs: Inputs) -> DataRange | None:
        """Return the values that the data can have, or None if the distribution does not say."""
        return self.family.limits(self.given(np, states, inputs)[2])

    def _aligned(self, xp: Any, key: str, observed: Any, states: States, inputs: Inputs) -> Any:
        name = self.arguments[key]
        value, shape = self.value_of(name, states, inputs), xp.shape(observed)
        by_row = key == "concentration" or (isinstance(name, str) and name in self.series)
        if by_row and xp.ndim(value) == 1 < len(shape):
            value = xp.reshape(value, (-1,) + (1,) * (len(shape) - 1))
        own = xp.shape(value)
        if not self.family.by_row:
            refuse_ambiguous_axis(f"In the term {self.name}, the {key}", own, shape)
        sizes = zip(own[::-1], shape[::-1], strict=False)
        if len(own) > len(shape) or any(size not in (1, wanted) for size, wanted in sizes):
            hint = "" if self.time else " To read a yearly series in the data's years, give time."
            raise InputError(
                f"In the term {self.name}, the {key} has the shape {own}, which does not fit "
                f"'{self.observed}', of shape {shape}.{hint}"
            )
        return value

    def squares(self, xp: Any, states: States, inputs: Inputs) -> Any:
        """Return the residuals as a vector, with 0 for the numbers that do not count."""
        observed, used, arguments = self.given(xp, states, inputs)
        return xp.ravel(xp.where(used, self.family.squares(xp, observed, arguments), 0.0))

    def negative_log_likelihood(self, xp: Any, states: States, inputs: Inputs) -> Any:
        """Return the sum of the negative log densities of the numbers that count."""
        return xp.sum(self._densities(xp, *self.given(xp, states, inputs)))

    def _densities(self, xp: Any, observed: Any, used: Any, arguments: Arguments) -> Any:
        return self.counted(xp, self.family.negative_log_density(xp, observed, arguments), used)

    def counted(self, xp: Any, densities: Any, used: Any) -> Any:
        """Return the `densities` of the observations, with 0 for those that are not `used`."""
        return xp.where(used.all(axis=-1) if self.family.by_row else used, densities, 0.0)

    def constant(self, inputs: Inputs) -> float:
        """Return the negative log-likelihood of a perfect fit, which `squares` leave out."""
        if not self.is_sum_of_squares:
            return 0.0
        observed = self.value_of(self.observed, {}, inputs)
        used = self.used(np, observed, inputs)
        known = {key: np.where(used, x, 1.0) for key, x in self.known_arguments(inputs).items()}
        observed = np.where(used, observed, 1.0)
        arguments = {**known, **self.family.saturated(observed)}
        return float(self._densities(np, observed, used, arguments).sum())

    def known_arguments(self, inputs: Inputs) -> Arguments:
        """Return the arguments that are data or numbers."""
        observed = self.value_of(self.observed, {}, inputs)
        return {k: self._aligned(np, k, observed, {}, inputs) for k in self._known_arguments}

    def describe(self, states: States, inputs: Inputs) -> dict[str, Floats]:
        """Return, for each number, its SD, mean, residual and share of the objective."""
        observed, used, arguments = self.given(np, states, inputs)
        with np.errstate(all="ignore"):  # A fit that failed may hold any numbers.
            mean, sd = self.family.moments(observed, arguments)
            residual = self.family.residuals(observed, arguments)
            if self.is_sum_of_squares:
                objective = self.family.squares(np, observed, arguments) ** 2 / 2
            else:
                objective = self._densities(np, observed, used, arguments)
                if self.family.by_row:
                    objective = objective[..., None] / observed.shape[-1]
        columns = {"sd": sd, "modelled": mean, "residual": residual, "objective": objective}
        whole = {"observed": observed, **columns}
        return {key: np.broadcast_to(column, observed.shape) for key, column in whole.items()}

    def simulator(self, states: States, inputs: Inputs, about_data: bool = False) -> Simulator:
        """Return a function that draws the numbers that count, about the model or the data."""
        observed, used, arguments = self.given(np, states, inputs)
        if about_data:
            arguments = {**arguments, **self.family.saturated(observed)}
        kept = used.all(axis=-1) if self.family.by_row else used
        given = {key: value[kept] for key, value in arguments.items()}

        def draw(random: Generator, count: int) -> Floats:
            return self.family.draw(random, count, observed[kept], given).reshape(count, -1)

        return draw
