"""The scenarios of a sweep, from a grid, a table, or both."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from itertools import product
from typing import Any

import numpy as np

from sealjax.assessment.case import checked_changes, count_parameters
from sealjax.errors import InputError
from sealjax.models.model import SERIES, Model
from sealjax.stock import limits, numerals
from sealjax.stock.settings import COUNT_PARAMETERS, Settings, flattened, in_turn, is_count
from sealjax.stock.values import Counted, checked, number, whole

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
    """A list by year, in its brackets, is one value."""
    words = re.findall(r"\s*\[[^]]*\]|[^,]+", str(text))
    numerals.refuse_ambiguous_list(",".join(w for w in words if "[" not in w), counts=counted)
    return [word.strip() for word in words]


def choices(key: str, values: Any, counts: Collection[str] = COUNT_PARAMETERS) -> list[Any]:
    """The values of a setting, or of a quantity to profile. `counts` are as in `is_count`."""
    counted = is_count(key, counts) or _is_count_quantity(key, counts)
    if not isinstance(values, str):
        found = list(values) if isinstance(values, Iterable) else [values]
    elif ":" in values:
        found = _range(key, values, counted)
    else:
        found = checked(f"The list for {key}", values, lambda text: _listed(text, counted))
    if not found:
        raise InputError(f"There are no values to vary {key} over.")
    return found


def _is_count_quantity(quantity: str, counts: Collection[str]) -> bool:
    return quantity.partition("[")[0].strip() in (*SERIES, "Nmax", "start_pups", *counts)


def profile_values(
    quantity: str, values: Any, counts: Collection[str] = COUNT_PARAMETERS
) -> list[float]:
    """The numbers at which to hold a quantity, from a list or from text."""
    if values is None or (isinstance(values, Sized) and not len(values)):
        return []
    reader = Counted(number) if _is_count_quantity(quantity, counts) else number
    return [checked(f"A value of {quantity}", v, reader) for v in choices(quantity, values, counts)]


def _table_rows(scenarios: Any) -> list[dict[str, Any]]:
    """An empty cell of a DataFrame leaves that setting as it is."""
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


def _together(row: Settings, point: Sequence[Settings]) -> Settings:
    """A point of the grid goes over a row of the table, as a refit goes over a fit."""
    varied = {key: value for part in point for key, value in part.items()}
    return in_turn(row, varied) if row else varied


def expand(model: Model, vary: Settings | None, scenarios: Any) -> tuple[list[str], list[Settings]]:
    """Each scenario's name and checked settings: every row of the table at every grid point."""
    if not isinstance(vary or {}, Mapping):
        raise InputError("vary must be a dictionary, such as {'fecundity': [0.5, 0.7, 0.9]}.")
    rows = [{}] if scenarios is None else _table_rows(scenarios)
    if not rows or not (vary or scenarios is not None):
        raise InputError("A sweep needs settings to vary, or a table of scenarios.")
    counts = count_parameters(model)
    axes = [
        [checked_changes(model, {key: value}) for value in choices(key, values, counts)]
        for key, values in flattened(vary or {}).items()
    ]
    if (count := len(rows) * math.prod(map(len, axes))) > limits.MOST_SCENARIOS:
        raise InputError(f"That is {count:,} scenarios; the limit is {limits.MOST_SCENARIOS:,}.")
    names, settings = [], []
    for position, row in enumerate(rows):
        name = str(row.pop(NAME, ""))
        try:
            own = checked_changes(model, row)
        except InputError as error:
            raise InputError(f"Scenario {name or position}: {error}") from None
        for point in product(*axes):
            names.append(name)
            settings.append(_together(own, point))
    return names, list(settings)
