"""Check the arguments of the classic methods, given as Python values or as command-line text."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from sealjax.errors import InputError
from sealjax.io.tables.age_samples import read_age_samples, sex_named
from sealjax.settings import limits, numerals, values
from sealjax.stock.ages import AgeSample, chosen
from sealjax.stock.rows import Floats

Value = TypeVar("Value")
Numbers = float | Iterable[float] | str

age = values.whole(0, limits.MOST_AGES - 1)
survival = values.between(0, 1, above=True)

_MOST_ROWS = 100_000


def checked_optional(name: str, value: object, reader: Callable[[object], Value]) -> Value | None:
    """Check the argument `name` by passing its `value` to `reader`, unless the value is None."""
    return None if value is None else values.checked(name, value, reader)


def checked_list(name: str, given: object, reader: Callable[[object], float]) -> Floats:
    """Check an argument that may be one number or several.

    Parameters
    ----------
    name : str
        The argument's name, for error messages.
    given : float, list of float, or str
        Text has the form ``"1,2,3"`` or ``"first:last:count"``.
    reader : function
        Checks and converts each number.

    Returns
    -------
    ndarray
        One or more numbers.
    """
    items: Iterable[Any] = given if isinstance(given, Iterable) else [given]
    if isinstance(given, np.ndarray):
        items = given.ravel().tolist()
    elif isinstance(given, str) and given.count(":") == 2:
        *ends, size = given.split(":")
        first, last = (values.checked(name, end, reader) for end in ends)
        items = np.linspace(
            first, last, values.checked(name, size, values.whole(2, _MOST_ROWS))
        ).tolist()
    elif isinstance(given, str):
        counts = isinstance(reader, values.Counted)
        values.checked(
            name, given, lambda text: numerals.refuse_ambiguous_list(str(text), counts=counts)
        )
        items = given.strip("[] ").split(",")
    numbers = np.array([values.checked(name, item, reader) for item in items], float)
    if not len(numbers):
        raise InputError(f"{name} is an empty list.")
    return numbers


def all_combinations(**axes: Floats) -> dict[str, Floats]:
    """Return every combination of the values of the `axes`, as a table with a column for each."""
    if (size := math.prod(map(len, axes.values()))) > _MOST_ROWS:
        raise InputError(f"That is {size:,} combinations. The limit is {_MOST_ROWS:,}.")
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}


def sex_word(word: object) -> str:
    """Return the sex that `word` names, or raise ValueError if it names neither."""
    if not (found := sex_named(str(word))):
        raise ValueError("must be female or male")
    return found


def survival_by_age(adult: Floats, young: Numbers | None, ages: int) -> Floats:
    """Return the survival at each of `ages` ages, with a row for each `adult` survival.

    The `young` survivals replace the adult survival at the first ages.
    """
    first = np.zeros(0) if young is None else checked_list("young_survival", young, survival)
    if len(first) >= ages:
        raise InputError(f"young_survival has {len(first)} ages, but must stop before {ages - 1}.")
    by_age = np.repeat(adult[:, None], ages, axis=1)
    by_age[:, : len(first)] = first
    return by_age


def one_sample(
    source: Any, what: str, sex: str | None, year: int | None
) -> tuple[AgeSample, list[str]]:
    """Read the age samples in `source`, and return the one of this `sex` and `year`.

    The notes from reading the table are returned with it. `what` names the table in errors.
    """
    read, notes = read_age_samples(source, what)
    kept = chosen(
        read, checked_optional("sex", sex, sex_word), checked_optional("year", year, values.year)
    )
    if len(kept) > 1:
        labels = ", ".join(sample.label for sample in kept)
        raise InputError(f"{kept[0].where}: choose one by its year or sex, from: {labels}.")
    return kept[0], notes
