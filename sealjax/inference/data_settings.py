"""The settings that change a user's own data, `data.NAME`, or leave rows out, `omit.TERM.ROW`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sealjax.engine.tracing.sparse_data import SparseLayout
from sealjax.engine.tracing.text_data import Switch, TextFactor, labels_of
from sealjax.engine.tracing.user_data import (
    R_MISSING_INTEGER,
    UserData,
    entries_in,
    forms_of,
    user_array,
)
from sealjax.errors import InputError, suggestion
from sealjax.settings import numerals, values
from sealjax.settings.changes import Settings, is_removal

Arrays = Mapping[str, Any]


def _named(key: str, names: Sequence[str], what: str) -> tuple[str, tuple[int, ...]]:
    """Return the name in a key, which may hold dots itself, and the numbers that follow it."""
    rest = key.partition(".")[2]
    for name in sorted(names, key=len, reverse=True):
        numbers = rest.removeprefix(name).split(".")
        if rest.startswith(name) and not numbers[0] and all(map(str.isdecimal, numbers[1:])):
            return name, tuple(map(int, numbers[1:]))
    raise InputError(
        f"The setting {key} names no {what}.{suggestion(rest.partition('.')[0], names)} "
        f"There are: {', '.join(names)}."
    )


def read_data(key: str, value: Any, data: Arrays) -> dict[str, Any]:
    """Read `data.NAME`, which replaces all its numbers, or `data.NAME.INDEX`, for one of them."""
    if key == "data" and is_removal(value):
        return {key: None}
    name, at = _named(key, list(data), "data")
    array, form = data[name], forms_of(data).get(name)
    if isinstance(form, SparseLayout) and not is_removal(value):
        return {key: _read_entries(key, value, form, at)}
    if at and not (len(at) == array.ndim and all(np.less(at, array.shape))):
        raise InputError(
            f"The setting {key} is outside '{name}', of shape {array.shape}. Count from 0."
        )
    if is_removal(value):
        return {key: None}
    if isinstance(form, Switch):
        if not isinstance(value, str):
            raise InputError(f"The setting {key} takes one text, such as '{form.text}'.")
        return {key: value}
    if isinstance(form, TextFactor) and (labels := _read_levels(key, value, form, array[at].shape)):
        return {key: labels}
    is_count = array.dtype != bool and (np.abs(array) >= 1000).any()
    reader: Any = values.Counted(values.number) if is_count else values.number
    reader = values.yes_or_no if array.dtype == bool else reader

    def read(one: Any) -> Any:
        if not (isinstance(one, float) and np.isnan(one)):
            number = values.checked(f"The setting {key}", one, reader)
            if number != R_MISSING_INTEGER:
                return number
        raise InputError(
            f"The setting {key} has a missing value, which a setting cannot hold. Make a new fit "
            "with these data, or leave a term's row out with omit.TERM.ROW."
        )

    def listed(text: Any) -> list[object]:
        numerals.refuse_ambiguous_list(text, counts=is_count)
        return values.items(text)

    if isinstance(value, str):
        if at or not value.strip().startswith("["):
            return {key: read(value)}
        given = values.checked(f"The setting {key}", value, listed)
    else:
        has_text = np.iterable(value) and any(isinstance(one, str) for one in value)
        is_typed = has_text and isinstance(value, list | tuple)
        cells = np.array(value, object) if is_typed else user_array(name, value)
        if at or not cells.ndim:
            return {key: read(cells.tolist())}
        # Settings are stored as plain lists, so such a list stands for a table, row by row.
        is_plain_list = cells.ndim == 1 and (array.ndim == 1 or isinstance(value, list | tuple))
        if cells.shape != array.shape and not is_plain_list:
            raise InputError(
                f"The setting {key} needs the shape {array.shape}, not {cells.shape}. For data "
                "of another shape, make a new fit."
            )
        given = cells.ravel().tolist()
    if len(given) != array.size:
        raise InputError(f"The setting {key} takes one number or {array.size}, not {len(given)}.")
    return {key: tuple(map(read, given))}


def _read_entries(key: str, value: Any, layout: SparseLayout, at: tuple[int, ...]) -> Any:
    """Read a sparse matrix. It is stored as a list of its entries, in the places of `layout`."""
    if at:
        raise InputError(f"The setting {key} names a part of a sparse matrix. Give the whole one.")
    if isinstance(value, str) and value.strip().startswith("["):
        value = values.checked(f"The setting {key}", value, values.items)
    is_stored = isinstance(value, list | tuple) and len(value) == len(layout.cells)
    entries = value if is_stored else entries_in(layout, f"The setting {key}", value).tolist()
    return tuple(values.checked(f"The setting {key}", one, values.number) for one in entries)


def _read_levels(key: str, value: Any, factor: TextFactor, shape: tuple[int, ...]) -> Any:
    """Read one level, or one for each element. Return None for the codes of a categorical."""
    if isinstance(value, str) and value not in factor.levels and value.strip().startswith("["):
        value = [word.strip() for word in value.strip()[1:].removesuffix("]").split(",")]
    labels = labels_of(value)
    unknown = set() if labels is None else set(labels.flat) - set(factor.levels)
    if factor.declared and (labels is None or (unknown and all(map(_is_code, unknown)))):
        return None
    if labels is None or None in labels:
        raise InputError(
            f"The setting {key} takes levels, with none missing. They are {factor.shown}."
        )
    if labels.shape not in ((), shape, (int(np.prod(shape)),)) or (labels.ndim and not shape):
        raise InputError(f"The setting {key} needs one level, or the shape {shape}.")
    factor.codes(f"The setting {key}", labels)
    return tuple(labels.flat) if labels.ndim else labels.item()


def _is_code(label: str | None) -> bool:
    return bool(label and label.strip().isdecimal())


def changed_data(data: Arrays, settings: Settings) -> UserData:
    """Return the data under the settings. Whole numbers stay whole if they can, to index with."""
    changed = UserData(data, forms_of(data))
    keys = (key for key in settings if key.startswith("data."))
    named = [(*_named(key, list(data), "data"), settings[key]) for key in keys]
    for name, at, value in sorted(named, key=lambda item: len(item[1])):
        form = changed.forms.get(name)
        if isinstance(form, Switch):
            changed.forms[name] = Switch(value)
            continue
        if isinstance(form, TextFactor) and labels_of(value) is not None:
            codes = form.codes(f"The setting data.{name}", value).tolist()
            value = tuple(codes) if isinstance(value, tuple) else codes
        whole = np.all((np.mod(value, 1) == 0) & (np.abs(value) < 2.0**63))
        array = np.array(changed[name], changed[name].dtype if whole else float)
        array[at] = np.reshape(value, array.shape) if isinstance(value, tuple) else value
        is_mended = isinstance(form, TextFactor) and not form.declared and not np.isnan(array).any()
        changed[name] = array.astype(np.int64) if is_mended else array
    return changed


def read_omission(key: str, value: Any, terms: Sequence[str]) -> dict[str, Any]:
    """Read `omit.TERM.ROW`, which is true to leave that row out."""
    if key == "omit" and is_removal(value):
        return {key: None}
    name, at = _named(key, terms, "term")
    if is_removal(value):
        return {key: None}
    if len(at) != 1:
        raise InputError(f"The setting {key} needs a row, counted from 0, as in omit.{name}.0.")
    return {f"omit.{name}.{at[0]}": values.checked(f"The setting {key}", value, values.yes_or_no)}


def omitted_rows(settings: Settings, term: str, rows: int) -> list[int]:
    """Return the rows of a term that the settings leave out."""
    prefix = f"omit.{term}."
    keys = (key for key in settings if key.startswith(prefix) and settings[key])
    omitted = [int(row) for key in keys if (row := key.removeprefix(prefix)).isdecimal()]
    for beyond in (number for number in omitted if number >= rows):
        raise InputError(f"The setting {prefix}{beyond}: there are {rows} rows, counted from 0.")
    return omitted
