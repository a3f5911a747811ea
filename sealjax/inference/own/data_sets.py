"""Many data sets for one fit of a user's own model, checked as the fit's own data were."""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.parameters import Floats
from sealjax.engine.tracing.user_data import user_arrays
from sealjax.errors import InputError, suggestion
from sealjax.inference.own.binding import DATA, term_inputs, users_data
from sealjax.inference.own.function_model import FunctionModel
from sealjax.inference.solution import Solution


def checked_data_sets(solution: Solution, data: Any) -> tuple[Batch, Floats]:
    """Return the data sets as a batch, and the constant of each one's objective."""
    case, model = solution.case, solution.case.model
    assert isinstance(model, FunctionModel)
    own, sets = users_data(case.inputs), user_arrays(data)
    for name, rows in sets.items():
        if name not in own:
            raise InputError(f"The fit has no data '{name}'.{suggestion(name, own)}")
        if not rows.ndim or rows.shape[1:] != own[name].shape:
            raise InputError(
                f"The data '{name}' need a row of shape {own[name].shape} for each set, "
                f"but their shape is {rows.shape}."
            )
    counts = {len(rows) for rows in sets.values()}
    if len(counts) != 1 or 0 in counts:
        raise InputError("Give at least one array of data, all with the same number of rows.")
    varying = {DATA + name: rows for name, rows in sets.items()}
    constants = np.full(counts.pop(), case.constant)
    if model.data_terms:
        each = [_with_terms(solution, own, sets, row) for row in range(len(constants))]
        keys = [key for key in each[0] if key in varying or not key.startswith(DATA)]
        varying = {key: np.array([inputs[key] for inputs in each]) for key in keys}
        constants += [model.constant({**case.inputs, **inputs}) for inputs in each]
        constants -= case.prepared.constant
    model.check_indices(solution.states, case.inputs, varying)
    return Batch(case.inputs, varying), constants


def _with_terms(solution: Solution, own: Any, sets: Any, row: int) -> dict[str, Any]:
    case = solution.case
    data = own | {name: rows[row] for name, rows in sets.items()}
    years = range(case.years[0], case.years[-1] + 1) if len(case.years) else None
    try:
        return term_inputs(case.model.data_terms, data, case.settings, years)[0]
    except InputError as error:
        raise InputError(f"Data set {row}: {error}") from None
