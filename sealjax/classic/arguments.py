"""Check the numbers that a caller gives, as Python values or as the command line's text."""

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


one = values.checked


def optional(name: str, value: object, reader: Callable[[object], Value]) -> Value | None:
    return None if value is None else one(name, value, reader)


def several(name: str, given: object, reader: Callable[[object], float]) -> Floats:
    """A number or a list. As text, '1,2,3', or 'first:last:how many'."""
    items: Iterable[Any] = given if isinstance(given, Iterable) else [given]
    if isinstance(given, np.ndarray):
        items = given.ravel().tolist()
    elif isinstance(given, str) and given.count(":") == 2:
        *ends, size = given.split(":")
        first, last = (one(name, end, reader) for end in ends)
        items = np.linspace(first, last, one(name, size, values.whole(2, _MOST_ROWS))).tolist()
    elif isinstance(given, str):
        counts = isinstance(reader, values.Counted)
        one(name, given, lambda text: numerals.refuse_ambiguous_list(str(text), counts=counts))
        items = given.strip("[] ").split(",")
    numbers = np.array([one(name, item, reader) for item in items], float)
    if not len(numbers):
        raise InputError(f"{name} is an empty list.")
    return numbers


def crossed(**axes: Floats) -> dict[str, Floats]:
    """Every combination, as columns."""
    if (size := math.prod(map(len, axes.values()))) > _MOST_ROWS:
        raise InputError(f"That is {size:,} combinations. The limit is {_MOST_ROWS:,}.")
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}


def sex_word(word: object) -> str:
    if not (found := sex_named(str(word))):
        raise ValueError("must be female or male")
    return found


def survival_by_age(adult: Floats, young: Numbers | None, ages: int) -> Floats:
    """A row for each `adult` survival, with `young` in place of it at the first ages."""
    first = np.zeros(0) if young is None else several("young_survival", young, survival)
    if len(first) >= ages:
        raise InputError(f"young_survival has {len(first)} ages, but must stop before {ages - 1}.")
    by_age = np.repeat(adult[:, None], ages, axis=1)
    by_age[:, : len(first)] = first
    return by_age


def one_sample(
    source: Any, what: str, sex: str | None, year: int | None
) -> tuple[AgeSample, list[str]]:
    read, notes = read_age_samples(source, what)
    kept = chosen(read, optional("sex", sex, sex_word), optional("year", year, values.year))
    if len(kept) > 1:
        labels = ", ".join(sample.label for sample in kept)
        raise InputError(f"{kept[0].where}: choose one by its year or sex, from: {labels}.")
    return kept[0], notes
