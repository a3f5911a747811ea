"""The arrays of data that are predicted, and how each shows the model only some of its numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Inputs, Problem, Values
from sealjax.errors import InputError, suggestion
from sealjax.inference.model import Model
from sealjax.inference.one_step.predictive import Domain
from sealjax.inference.own.binding import DATA, users_data
from sealjax.inference.parameter import labels
from sealjax.inference.solution import Solution
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.inference.terms.foreign import ForeignTerm
from sealjax.inference.terms.observations import Observations

Place = tuple[int, ...]


@dataclass(eq=False)
class Series:
    """One array of data. The input `key` holds it, and the input `keep_key` marks what counts.

    `names` has a name for each number that is `used`, and `years` has the year of each row, if
    known. `lower` and `upper` are the ends of each number's range. `centres` and `sds` are guesses
    at its mean and SD, which may be NaN. `obstacle` says why no number can be predicted.
    """

    name: str
    key: str
    keep_key: str
    used: Mask
    names: list[str]
    years: dict[int, float] = field(default_factory=dict)
    lower: Any = -np.inf
    upper: Any = np.inf
    discrete: bool = False
    has_atom: bool = False
    centres: Any = np.nan
    sds: Any = np.nan
    obstacle: str = ""
    term: DistributionTerm | None = None

    def places(self) -> Iterator[tuple[Place, str]]:
        """Yield the place and the name of each number that has a residual."""
        return zip(map(tuple, np.argwhere(self.used).tolist()), self.names, strict=True)

    def at(self, array: Any, place: Place) -> float:
        """Return the number at a `place` of an `array` that broadcasts to the data."""
        return float(np.broadcast_to(array, self.used.shape)[place])

    def support(self, inputs: Inputs, place: Place) -> Domain:
        """Return the values that the number at a `place` could have had."""
        ends = self.at(self.lower, place), self.at(self.upper, place)
        return Domain(*ends, self.discrete, self.has_atom)

    def with_value(self, inputs: Inputs, place: Place, value: float) -> Inputs:
        """Return the `inputs` with another `value` at a `place`, which is the last that counts."""
        data = inputs[self.key].astype(inputs[self.key].dtype if self.discrete else float)
        data[place] = value
        return {**inputs, self.key: data}

    def without(self, inputs: Inputs, place: Place) -> Inputs:
        """Return the `inputs` with the number at a `place` switched off."""
        keep = inputs[self.keep_key].copy()
        keep[place] = 0
        return {**inputs, self.keep_key: keep}

    def constant(self, inputs: Inputs) -> float:
        """Return the part of the objective that the solvers leave out. The data may move it."""
        return self.term.constant(inputs) if self.term else 0.0


class _Composition(Series):
    """Counts by class. Each is predicted given those before it in its row, and the row's total."""

    def places(self) -> Iterator[tuple[Place, str]]:
        # The last class holds whatever is left, so it has no residual.
        return (pair for pair in super().places() if pair[0][-1] < self.used.shape[-1] - 1)

    def support(self, inputs: Inputs, place: Place) -> Domain:
        return Domain(0.0, float(inputs[self.key][place[:-1]][place[-1] :].sum()), True)

    def with_value(self, inputs: Inputs, place: Place, value: float) -> Inputs:
        row, data, seen = place[:-1], inputs[self.key].copy(), np.zeros(self.used.shape)
        data[row][-1] += data[place] - value
        data[place], seen[row][: place[-1] + 1] = value, 1
        return {**self.without(inputs, place), self.key: data, _seen_key(self.name): seen}

    def without(self, inputs: Inputs, place: Place) -> Inputs:
        return super().without(inputs, place[:-1])

    def constant(self, inputs: Inputs) -> float:
        return 0.0


def _seen_key(name: str) -> str:
    return f"{name}: seen"


def _with_partial_rows(model: Model, values: Values, inputs: Inputs) -> Any:
    """Return the objective, with the first classes of a row that is only partly seen.

    The classes that are not yet seen are pooled. That leaves a distribution of the same family.
    """
    states, problem = model._states(values, inputs), model.problem
    total = problem.objective(values, inputs) if problem.objective else 0.0
    for term in (term for term in model.data_terms if term.family.by_row):
        seen = inputs[_seen_key(term.name)] > 0
        rows = jnp.broadcast_to(seen[..., :1], seen.shape).astype(float)
        counts, _, given = term.given(jnp, states, {**inputs, term.used_key: rows})
        pooled = {key: argument[..., :1] for key, argument in given.items()}
        pooled["shares"] = _pooled(given["shares"], seen)
        densities = term.family.negative_log_density(jnp, _pooled(counts, seen), pooled)
        total += jnp.where(seen[..., 0], densities, 0.0).sum()
    return total


def _pooled(table: Any, seen: Any) -> Any:
    rest = jnp.where(seen, 0.0, table).sum(axis=-1, keepdims=True)
    return jnp.concatenate([jnp.where(seen, table, 0.0), rest], axis=-1)


@cache
def _problem_with_partial_rows(model: Model) -> Problem:
    objective = partial(_with_partial_rows, model)
    return replace(model.problem, objective=objective, effects_derivatives=None, trim=None)


def problem_and_inputs(solution: Solution) -> tuple[Problem, Inputs]:
    """Return the fit's own problem and inputs, unless a composition needs more than they offer."""
    model, inputs = solution.case.model, dict(solution.case.inputs)
    tables = [term for term in model.data_terms if term.family.by_row]
    inputs |= {_seen_key(term.name): np.zeros(inputs[term.used_key].shape) for term in tables}
    return _problem_with_partial_rows(model) if tables else model.problem, inputs


def _declared(
    series: Series, data: Floats, discrete: bool | None, support: Sequence[Any] | None
) -> Series:
    """Return a series of which sealjax knows only what the user says."""
    is_whole = not (data[series.used] % 1).any()
    if discrete is None and is_whole:
        raise InputError(
            f"The data '{series.name}' are all whole numbers. Give discrete=True if they are "
            "counts, or else discrete=False."
        )
    lower, upper = support or (0.0 if discrete else -np.inf, np.inf)
    if discrete and not is_whole:
        raise InputError(f"The data '{series.name}' are not all whole, so they are not discrete.")
    try:
        lower, upper = (np.broadcast_to(end, data.shape).astype(float) for end in (lower, upper))
    except (TypeError, ValueError):
        raise InputError(
            f"Each end of the support must be a number, or an array like '{series.name}'."
        ) from None
    if not ((data >= lower) & (data <= upper))[series.used].all():
        raise InputError(f"Some of the data '{series.name}' are outside their support.")
    has_atom = not discrete and bool((data == lower)[series.used].any())
    return replace(series, lower=lower, upper=upper, discrete=bool(discrete), has_atom=has_atom)


def series_of_term(
    own: Observations,
    solution: Solution,
    discrete: bool | None,
    support: Sequence[Any] | None,
) -> Series:
    """Return a term's data. `discrete` and `support` are for a distribution that does not say."""
    term, states, inputs = own.term, solution.states, own.inputs
    described = term.describe(states, inputs)
    series = (_Composition if term.family.by_row else Series)(
        term.name,
        own.key,
        term.used_key,
        own.used,
        [f"{own.noun} {cell}" for cell in own.cells],
        dict(zip(own.rows, own.years or (), strict=False)),
        centres=described["modelled"],
        sds=described["sd"],
        term=term,
    )
    if isinstance(term, ForeignTerm) and term.event_ranks.get(term.name):
        return replace(series, obstacle="its distribution is of whole vectors")
    if (known := term.limits(states, inputs)) is None:
        return _declared(series, np.asarray(inputs[own.key], float), discrete, support)
    return replace(series, **known._asdict())


def series_of_objective(
    solution: Solution,
    observed: str,
    keep: str,
    discrete: bool | None,
    support: Sequence[Any] | None,
) -> Series:
    """Return the data `observed` of a bare objective, which weights their densities by `keep`."""
    data = users_data(solution.case.inputs)
    for name in (name for name in (observed, keep) if name not in data):
        raise InputError(f"The fit has no data '{name}'.{suggestion(str(name), data)}")
    solution.case.model.require_traced((observed, keep), "A one-step-ahead prediction")
    if data[keep].shape != data[observed].shape or not np.isin(data[keep], (0, 1)).all():
        raise InputError(f"The data '{keep}' need a 1 or a 0 for each number in '{observed}'.")
    numbers = np.asarray(data[observed], float)
    used = np.asarray((data[keep] > 0) & ~np.isnan(numbers))
    names = np.array(labels(observed, used.shape))[used.ravel()].tolist()
    series = Series(observed, DATA + observed, DATA + keep, used, names)
    return _declared(series, numbers, discrete, support)
