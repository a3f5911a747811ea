"""Parameters as users declare them, scalar or array, and the problem that their objective makes."""

from __future__ import annotations

import math
import re
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from sealjax.engine import parameters as scalar
from sealjax.engine.problem import EFFECTS, Inputs, Problem, Values
from sealjax.engine.runtime import jax, jnp
from sealjax.errors import InputError

Function = Callable[[Mapping[str, Any], Mapping[str, Any]], Any]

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


@contextmanager
def in_users_code(what: str) -> Iterator[None]:
    """Turn a slip in a user's function into one sentence that names its line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        library = re.compile(r"[/\\](jax|jaxlib|numpy|sealjax[/\\](engine|models))[/\\]|contextlib")
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not library.search(frame.filename)]
        where = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
        traced = type(error).__name__.startswith(("Tracer", "Concretization"))
        hint = " Use jax.numpy in place of numpy and math, and jnp.where in place of if." * traced
        cause = str(error).partition("\n")[0]
        raise InputError(f"{what} failed{where}: {type(error).__name__}: {cause}{hint}") from error


def refuse_single_precision(function: Function, p: Values, data: Inputs) -> Any:
    """The function's result. Arrays that jax.numpy made outside it have lost half their digits."""
    if any(
        getattr(c, "dtype", None) == np.float32 for c in jax.make_jaxpr(function)(p, data).consts
    ):
        raise InputError(
            "The function uses an array in single precision. Make arrays outside it with numpy, "
            "not jax.numpy."
        )
    return function(p, data)


def problem_of(
    objective: Function, report: Function | None, declared: Sequence[Parameter]
) -> Problem:
    """It reports the random effects too. The user's data are the inputs that begin with `DATA`."""
    fixed = [p for p in declared if not p.random]
    random = [p for p in declared if p.random]

    def arguments(values: Values, inputs: Inputs) -> tuple[dict[str, Any], dict[str, Any]]:
        p = {q.name: jnp.stack([values[n] for n in q.labels]).reshape(q.shape) for q in fixed}
        first = 0
        for q in random:
            size = math.prod(q.shape)
            p[q.name], first = values[EFFECTS][first : first + size].reshape(q.shape), first + size
        return p, {key.removeprefix(DATA): inputs[key] for key in inputs if key.startswith(DATA)}

    def value(values: Values, inputs: Inputs) -> Any:
        with in_users_code("The objective"):
            result = jnp.asarray(refuse_single_precision(objective, *arguments(values, inputs)))
        if result.shape:
            raise InputError(f"The objective must be one number, not of shape {result.shape}.")
        return result.astype(float)

    def reported(values: Values, inputs: Inputs) -> Values:
        p, data = arguments(values, inputs)
        with in_users_code("The report"):
            own = refuse_single_precision(report, p, data) if report else {}
            if not isinstance(own, Mapping) or own.keys() & p.keys():
                raise InputError("The report must be a dictionary, with no parameter's name in it.")
            own = {str(name): jnp.asarray(item, float) for name, item in own.items()}
        return {**{q.name: p[q.name] for q in random}, **own}

    scalars = [one for p in fixed for one in p.scalars()]
    names, logs = tuple(p.name for p in scalars), tuple(p.log_scale for p in scalars)
    return Problem(names, logs, objective=value, report=reported, random=bool(random))
