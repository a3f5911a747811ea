"""The fields that store a user's data: the arrays, and the forms of text and sparse matrices."""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.engine.problem import Inputs
from sealjax.engine.tracing.sparse_data import SparseLayout
from sealjax.engine.tracing.text_data import Switch, TextFactor
from sealjax.engine.tracing.user_data import Form, UserData, forms_of
from sealjax.inference.parameter import labels
from sealjax.io.results.document import Fields


def _write_form(form: Form) -> Fields:
    if isinstance(form, TextFactor):
        return {"levels": list(form.levels), "categorical": form.declared}
    if isinstance(form, Switch):
        return {"text": form.text}
    return {"cells": form.cells, "shape": list(form.shape)}


def _read_form(stored: Fields) -> Form:
    if "levels" in stored:
        return TextFactor(tuple(stored["levels"]), stored["categorical"])
    if "text" in stored:
        return Switch(stored["text"])
    return SparseLayout(stored["cells"], stored["shape"])


def write_data(data: Inputs) -> Fields:
    """Return the fields of a user's data."""
    forms = {name: _write_form(form) for name, form in forms_of(data).items()}
    return {"data": data, "data_forms": forms}


def read_stored_data(fields: Fields) -> UserData:
    """Return the data that `write_data` stored. Formats 1 and 2 have no forms."""
    forms = {name: _read_form(form) for name, form in fields.get("data_forms", {}).items()}
    return UserData({name: np.asarray(array) for name, array in fields["data"].items()}, forms)


def data_cells(data: Inputs) -> dict[str, Any]:
    """Return each number or text in a user's data, under its label. A missing one is None."""
    cells: dict[str, Any] = {}
    for name, array in data.items():
        form, names = forms_of(data).get(name), labels(name, array.shape)
        values = [None if np.isnan(number) else number for number in array.ravel().tolist()]
        if isinstance(form, SparseLayout):
            names = [f"{name}[{i},{j}]" for i, j in zip(form.rows, form.columns, strict=True)]
        elif isinstance(form, Switch):
            values = [form.text]
        elif isinstance(form, TextFactor):
            values = [None if code is None else form.levels[int(code)] for code in values]
        cells.update(zip((f"data {label}" for label in names), values, strict=True))
    return cells
