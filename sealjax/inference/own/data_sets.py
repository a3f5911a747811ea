"""Many data sets for one fit of a user's own model, checked as the fit's own data were."""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.parameters import Floats
from sealjax.engine.tracing.sparse_data import SparseLayout, is_scipy_sparse
from sealjax.engine.tracing.text_data import Switch, TextFactor, labels_of
from sealjax.engine.tracing.user_data import Form, entries_in, user_array
from sealjax.errors import InputError, suggestion
from sealjax.inference.data_settings import changed_data
from sealjax.inference.own.binding import DATA, term_inputs, users_data
from sealjax.inference.own.function_model import FunctionModel
from sealjax.inference.solution import Solution


def checked_data_sets(solution: Solution, data: Any) -> tuple[Batch, Floats]:
    """Return the data sets as a batch, and the constant of each one's objective."""
    case, model = solution.case, solution.case.model
    assert isinstance(model, FunctionModel)
    if not hasattr(data, "items"):
        raise InputError("data must be a dictionary of arrays, or a DataFrame.")
    own, sets = users_data(case.inputs), dict[str, Any]()
    forms = changed_data(case.resolver.data, case.settings).forms
    read = model.factors_read(case.inputs)
    for name, value in ((str(name), value) for name, value in data.items()):
        if name not in own:
            raise InputError(f"The fit has no data '{name}'.{suggestion(name, own)}")
        if name in sets:
            raise InputError(f"The data have two columns named '{name}'.")
        rows = sets[name] = _rows(name, value, forms.get(name), name in read)
        if not rows.ndim or rows.shape[1:] != own[name].shape:
            raise InputError(
                f"The data '{name}' need a row of shape {own[name].shape} for each set, "
                f"but their shape is {rows.shape}."
            )
        if name in model.switches and (rows != own[name]).any():
            raise InputError(
                f"The model uses the data '{name}' as a size or a switch, so all the data sets of "
                f"a batch must have the fit's own value. Make a fit for each value, or a sweep "
                f"over data.{name}."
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


def _rows(name: str, value: Any, form: Form | None, is_read: bool) -> Any:
    """Return one item of all the data sets as numbers, in the `form` that it has in the fit."""
    if isinstance(form, SparseLayout):
        if is_scipy_sparse(value) or not np.iterable(value):
            raise InputError(f"The data '{name}' need a list with a sparse matrix for each set.")
        each = enumerate(value)
        return np.array([entries_in(form, f"Data set {at}: '{name}'", one) for at, one in each])
    labels = None if form is None else labels_of(value)
    if labels is None:
        if form is None or (isinstance(form, TextFactor) and form.declared):
            return user_array(name, value)
        raise InputError(f"The data '{name}' are text in the fit, so each data set needs text.")
    if isinstance(form, Switch):
        return np.array(labels != form.text, np.int64)
    assert form is not None
    if not is_read or not labels.ndim:
        return np.zeros(labels.shape, np.int64)
    return np.array([form.codes(f"Data set {at}, '{name}'", row) for at, row in enumerate(labels)])


def _with_terms(solution: Solution, own: Any, sets: Any, row: int) -> dict[str, Any]:
    case = solution.case
    data = own | {name: rows[row] for name, rows in sets.items()}
    years = range(case.years[0], case.years[-1] + 1) if len(case.years) else None
    try:
        return term_inputs(case.model.data_terms, data, case.settings, years)[0]
    except InputError as error:
        raise InputError(f"Data set {row}: {error}") from None
