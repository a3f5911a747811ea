"""Parameters as users declare them, scalar or array, and the problem that their objective makes."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from sealjax.engine import parameters as scalar
from sealjax.engine.problem import EFFECTS, Inputs, Problem, Values
from sealjax.engine.runtime import jnp
from sealjax.engine.tracing import FrozenFunction, Function, signature_of
from sealjax.errors import InputError

DATA = "data "


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number or an array to estimate, in the shape of `start`.

    `lower`, `upper`, `fixed` and the two halves of a normal `prior`, (mean, sd), are numbers or
    arrays of that shape. It waits at its start until its `phase`. The solver moves a `log_scale`
    parameter by its logarithm, and a `random` one is integrated out.
    """

    name: str
    start: Any = 0.0
    _: KW_ONLY
    lower: Any = -math.inf
    upper: Any = math.inf
    prior: tuple[Any, Any] | None = None
    phase: int = 1
    fixed: Any = False
    log_scale: bool = False
    random: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[A-Za-z]\w*", self.name):
            raise InputError(f"A parameter's name is letters, digits and _, not {self.name!r}.")
        if not isinstance(self.phase, int) or self.phase < 1:
            raise InputError(f"The phase of {self.name} must be 1 or more. To fix it, use fixed.")
        plain = all(
            (p.lower, p.upper, p.prior, p.fixed, p.phase) == (-math.inf, math.inf, None, False, 1)
            for p in self.scalars()
        )
        if self.random and not plain:
            raise InputError(
                f"{self.name} is random, so it has no bounds, prior, phase or log scale, and "
                "cannot be fixed. Put its density in the objective."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(np.shape(self.start))

    @property
    def labels(self) -> list[str]:
        return labels(self.name, self.shape)

    def scalars(self) -> list[scalar.Parameter]:
        try:
            mean, sd = (0, 1) if self.prior is None else self.prior
            columns = [
                np.broadcast_to(np.asarray(column, float), self.shape).ravel().tolist()
                for column in (self.start, self.lower, self.upper, self.fixed, mean, sd)
            ]
        except (TypeError, ValueError):
            raise InputError(
                f"The start of {self.name} must be numbers, and its bounds, fixed and prior "
                "(mean, sd) single numbers or arrays of the same shape."
            ) from None
        if not columns[0] or not np.isfinite([columns[0], *columns[4:]]).all():
            raise InputError(f"The start and prior of {self.name} must be finite, and not empty.")
        return [
            scalar.Parameter(
                label,
                start,
                max(lower, 0) if self.log_scale else lower,
                upper,
                None if self.prior is None else scalar.Prior(mean, sd),
                self.phase,
                bool(fixed),
                self.log_scale,
            )
            for label, start, lower, upper, fixed, mean, sd in zip(
                self.labels, *columns, strict=True
            )
        ]


def labels(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{','.join(map(str, at))}]" for at in np.ndindex(shape)] if shape else [name]


def _one_number(result: Any, p: Values, data: Inputs) -> Any:
    result = jnp.asarray(result, float)
    if result.shape:
        raise InputError(f"The objective must be one number, not of shape {result.shape}.")
    return result


def _named_numbers(result: Any, p: Values, data: Inputs) -> Values:
    if not isinstance(result, Mapping) or result.keys() & p.keys():
        raise InputError("The report must be a dictionary, with no parameter's name in it.")
    return {str(name): jnp.asarray(item, float) for name, item in result.items()}


def users_data(inputs: Inputs) -> dict[str, Any]:
    """The user's data are the inputs that begin with `DATA`."""
    return {key.removeprefix(DATA): inputs[key] for key in sorted(inputs) if key.startswith(DATA)}


class FrozenObjective:
    """One version of a user's objective and report, and the `problem` that they make.

    The problem reports the random effects too.
    """

    def __init__(
        self, objective: Function, report: Function | None, declared: Sequence[Parameter]
    ) -> None:
        self._fixed = [p for p in declared if not p.random]
        self._random = [p for p in declared if p.random]
        self.names = [p.name for p in (*self._fixed, *self._random)]
        self._objective = FrozenFunction(objective, _one_number, "The objective")
        self._report = FrozenFunction(report, _named_numbers, "The report") if report else None
        self._functions = [self._objective, *([self._report] if self._report else [])]
        scalars = [one for p in self._fixed for one in p.scalars()]
        self.problem = Problem(
            tuple(p.name for p in scalars),
            tuple(p.log_scale for p in scalars),
            objective=self._value,
            report=self._reported,
            random=bool(self._random),
        )

    def is_current(self) -> bool:
        """Whether the user's functions still compute what this version does."""
        return all(frozen.follows(frozen.function) for frozen in self._functions)

    def check(self, values: Mapping[str, Any], data: Inputs, rows: Inputs | None = None) -> None:
        """Trace the functions if need be, and check their indices at these values of parameters.

        `rows` replace some of the `data`, with a row for each of several data sets.
        """
        p = {name: np.asarray(values[name], float) for name in self.names}
        rows = rows or {}

        def data_set(row: int) -> dict[str, Any]:
            return {**data, **{name: array[row] for name, array in rows.items()}}

        for frozen in self._functions:
            check = frozen.program(signature_of(p, data_set(0))).index_check
            deciding = [rows[name] for name in check.deciding_data if name in rows]
            for row in range(len(deciding[0]) if deciding else 1):
                try:
                    check([*p.values(), *data_set(row).values()])
                except InputError as error:
                    where = f"Data set {row}: " if deciding else ""
                    raise InputError(f"{where}{error}") from None

    def missing_value_warnings(self, data: Inputs) -> list[str]:
        """For missing values that the objective may have used as numbers, and so not failed on."""
        gaps = [name for name, array in data.items() if np.isnan(array).any()]
        if not gaps:
            return []
        p = {q.name: np.zeros(q.shape) for q in (*self._fixed, *self._random)}
        compared = self._objective.program(signature_of(p, data)).compared_data
        return [
            f"The data {name} have missing values, and the objective compares them with a number "
            "as if they were known. Test for them with jnp.isnan, or leave them out."
            for name in gaps
            if name in compared
        ]

    def _parameters(self, values: Values) -> dict[str, Any]:
        p = {q.name: jnp.stack([values[n] for n in q.labels]).reshape(q.shape) for q in self._fixed}
        first = 0
        for q in self._random:
            size = math.prod(q.shape)
            p[q.name], first = values[EFFECTS][first : first + size].reshape(q.shape), first + size
        return p

    def _value(self, values: Values, inputs: Inputs) -> Any:
        return self._objective(self._parameters(values), users_data(inputs))

    def _reported(self, values: Values, inputs: Inputs) -> Values:
        p = self._parameters(values)
        own = self._report(p, users_data(inputs)) if self._report else {}
        return {**{q.name: p[q.name] for q in self._random}, **own}
