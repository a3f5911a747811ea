"""The scenarios of a sweep, from a grid, a table, or both."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from itertools import product
from typing import Any

import numpy as np

from sealjax.errors import InputError
from sealjax.inference.resolver import Resolver
from sealjax.settings import limits, numerals
from sealjax.settings.changes import Settings, flattened
from sealjax.settings.values import Counted, checked, number, whole

NAME = "name"


def _range(key: str, text: str, counted: bool) -> list[float]:
    end = Counted(number) if counted else number
    try:
        first, last, count = text.split(":")
        steps = np.linspace(end(first), end(last), whole(2, limits.MOST_SCENARIOS)(count))
    except numerals.AmbiguousNumberError as error:
        raise InputError(f"The range of {key} is ambiguous: {error}") from None
    except ValueError:
        raise InputError(
            f"A range of {key} is FIRST:LAST:COUNT, such as 0.09:0.13:5, with a count from 2 to "
            f"{limits.MOST_SCENARIOS:,}; not '{text}'."
        ) from None
    return [float(f"{step:.12g}") for step in steps]


def _listed(text: object, counted: bool) -> list[str]:
    """Split text at its commas. A list by year, in square brackets, stays one value."""
    words = re.findall(r"\s*\[[^]]*\]|[^,]+", str(text))
    numerals.refuse_ambiguous_list(",".join(w for w in words if "[" not in w), counts=counted)
    return [word.strip() for word in words]


def choices(key: str, values: Any, counted: bool) -> list[Any]:
    """Return the `values` that were given for the setting or quantity `key`, as a list.

    Text is a list with commas or a range FIRST:LAST:COUNT. If `counted`, the values are numbers of
    animals, and one that may hold a thousands separator is refused.
    """
    if not isinstance(values, str):
        found = list(values) if isinstance(values, Iterable) else [values]
    elif ":" in values:
        found = _range(key, values, counted)
    else:
        found = checked(f"The list for {key}", values, lambda text: _listed(text, counted))
    if not found:
        raise InputError(f"There are no values to vary {key} over.")
    return found


def profile_values(quantity: str, values: Any, counted: bool) -> list[float]:
    """Return the numbers at which to hold a quantity, from a list or from text."""
    if values is None or (isinstance(values, Sized) and not len(values)):
        return []
    reader = Counted(number) if counted else number
    given = choices(quantity, values, counted)
    return [checked(f"A value of {quantity}", value, reader) for value in given]


def _table_rows(scenarios: Any) -> list[dict[str, Any]]:
    """Return the scenarios as rows of settings. An empty cell of a DataFrame sets nothing."""
    if hasattr(scenarios, "notna"):
        if len(repeated := scenarios.columns[scenarios.columns.duplicated()]):
            raise InputError(f"In the scenarios, the column {repeated[0]} is repeated.")
        cells = zip(scenarios.to_dict("records"), scenarios.notna().to_dict("records"), strict=True)
        return [{key: row[key] for key in row if filled[key]} for row, filled in cells]
    if isinstance(scenarios, Mapping) and all(isinstance(s, Mapping) for s in scenarios.values()):
        return [{NAME: name, **settings} for name, settings in scenarios.items()]
    rows = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError(
            "scenarios must be a file, a DataFrame, or a list of dictionaries of settings."
        )
    return [dict(row) for row in rows]


def _together(resolver: Resolver, row: Settings, point: Sequence[Settings]) -> Settings:
    """Apply a point of the grid after a row of the table, as a refit applies its settings."""
    varied = {key: value for part in point for key, value in part.items()}
    return resolver.in_turn(row, varied) if row else varied


def expand(
    resolver: Resolver, vary: Settings | None, scenarios: Any
) -> tuple[list[str], list[Settings]]:
    """Return each scenario's name and its checked settings.

    There is one scenario for every row of the table `scenarios` at every point of the grid `vary`.
    """
    if not isinstance(vary or {}, Mapping):
        raise InputError("vary must be a dictionary, such as {'fecundity': [0.5, 0.7, 0.9]}.")
    rows = [{}] if scenarios is None else _table_rows(scenarios)
    if not rows or not (vary or scenarios is not None):
        raise InputError("A sweep needs settings to vary, or a table of scenarios.")
    axes = [
        [resolver.read({key: value}) for value in choices(key, values, resolver.is_count(key))]
        for key, values in flattened(vary or {}).items()
    ]
    if (count := len(rows) * math.prod(map(len, axes))) > limits.MOST_SCENARIOS:
        raise InputError(f"That is {count:,} scenarios; the limit is {limits.MOST_SCENARIOS:,}.")
    names, settings = [], []
    for position, row in enumerate(rows):
        name = str(row.pop(NAME, ""))
        try:
            own = resolver.read(row)
        except InputError as error:
            raise InputError(f"Scenario {name or position}: {error}") from None
        for point in product(*axes):
            names.append(name)
            settings.append(_together(resolver, own, point))
    return names, list(settings)
