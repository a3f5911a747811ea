"""The scenarios of a sweep, from a grid, a table, or both."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from sealjax.assessment.case import checked_changes
from sealjax.errors import InputError
from sealjax.models.model import Model
from sealjax.stock import limits
from sealjax.stock.settings import Settings, flattened, in_turn
from sealjax.stock.values import number, whole

NAME = "name"


def _range(key: str, text: str) -> list[float]:
    try:
        first, last, count = text.split(":")
        steps = np.linspace(number(first), number(last), whole(2, limits.MOST_SCENARIOS)(count))
    except ValueError:
        raise InputError(
            f"A range of {key} is FIRST:LAST:COUNT, such as 0.09:0.13:5, with a count from 2 to "
            f"{limits.MOST_SCENARIOS:,}; not '{text}'."
        ) from None
    return [float(f"{step:.12g}") for step in steps]


def choices(key: str, values: Any) -> list[Any]:
    if not isinstance(values, str):
        found = list(values) if isinstance(values, Iterable) else [values]
    elif ":" in values:
        found = _range(key, values)
    else:
        found = [word.strip() for word in re.findall(r"\s*\[[^]]*\]|[^,]+", values)]
        if any(re.fullmatch("0[0-9]{2}", word) for word in found):
            raise InputError(f"In {key}={values}, commas part the values. Write 5000, not 5,000.")
    if not found:
        raise InputError(f"There are no values to vary {key} over.")
    return found


def _table_rows(scenarios: Any) -> list[dict[str, Any]]:
    """An empty cell of a DataFrame leaves that setting as it is."""
    if hasattr(scenarios, "notna"):
        cells = zip(scenarios.to_dict("records"), scenarios.notna().to_dict("records"), strict=True)
        return [{key: row[key] for key in row if filled[key]} for row, filled in cells]
    if isinstance(scenarios, Mapping) and all(isinstance(s, Mapping) for s in scenarios.values()):
        return [{NAME: name, **settings} for name, settings in scenarios.items()]
    rows = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError("scenarios must be a DataFrame, or a list of dictionaries of settings.")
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
    axes = [
        [checked_changes(model, {key: value}) for value in choices(key, values)]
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
