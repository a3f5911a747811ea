"""Save, reopen, export and compare results."""

from __future__ import annotations

import os
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from sealjax.api.stock_files import PathLike
from sealjax.classic.saving import CLASSIC_SCHEMA
from sealjax.errors import InputError
from sealjax.inference.fit import ModelFit
from sealjax.io.claims import claiming, reading_outputs
from sealjax.io.files import as_path, check_writable
from sealjax.io.results import kinds, saved
from sealjax.io.results.difference import Difference
from sealjax.io.results.export import export_tables

_SCHEMA = kinds.SCHEMA + CLASSIC_SCHEMA


def check_save(path: PathLike) -> Path:
    """Refuse to replace any file but a saved result, so that a slip cannot cost the user data."""
    target = as_path(path)
    if target.suffix.lower() in (".xlsx", ".csv"):
        raise InputError(
            f"{target}: a saved result is no spreadsheet. Export it, or name it .sealjax."
        )
    check_writable(target)
    with suppress(OSError), reading_outputs():
        if target.stat().st_size and target.suffix != ".sealjax" and not saved.is_saved(target):
            raise InputError(f"{target} is there already, and is no saved result.")
    return target


def save(result: Any, path: PathLike) -> Path:
    """Write a result to one file, with its inputs, settings, seed and software versions.

    Parameters
    ----------
    result : result
        A fit of any model, an analysis of one, or the result of a classic method.
    path : str or Path
        The file, whose name usually ends in ``.sealjax``. An earlier saved result is replaced.

    Returns
    -------
    Path
        The file that was written.
    """
    target = check_save(path)
    saved.write_result(result, target, _SCHEMA)
    return target


def reopen(path: PathLike, model: Any = None) -> Any:
    """Open a saved result, with nothing fitted again.

    Parameters
    ----------
    path : str or Path
        A file that `save` or ``--save`` wrote.
    model : model or str, optional
        For a result of your own model: that model, or ``"path.py:name"`` for a seal model in a
        file. It must compute what it did then. A seal model that is already loaded is found without
        this. With no model, the result can be read, but not refitted or analysed further. A warning
        is given if the model could only be checked by its numbers, as after an update of JAX.

    Returns
    -------
    result
        Of the kind that was saved. Its ``provenance`` says what made it.
    """
    return saved.read_result(as_path(path), _SCHEMA, model)


def for_display(result: Any) -> Any:
    """Return a result as it is, or the one saved at a path, for which no user's model is sought."""
    is_path = isinstance(result, str | os.PathLike)
    return saved.read_for_display(as_path(result), _SCHEMA) if is_path else result


def export(result: Any, path: PathLike) -> list[Path]:
    """Write every table of a result, and the table ``about`` with its warnings and settings.

    Parameters
    ----------
    result : result, str or Path
        A result, or the file of a saved one.
    path : str or Path
        A name that ends in ``.xlsx`` gets a sheet for each table. One that ends in ``.csv`` gets
        the main table, with the others in files beside it. Any other is a folder for CSV files.
        A workbook with sheets of your own is first copied to the folder ``backup``, with a warning.

    Returns
    -------
    list of Path
        The files that were written.
    """
    with claiming():
        return export_tables(
            for_display(result), as_path(path), partial(warnings.warn, stacklevel=3)
        )


def _fit(given: Any) -> ModelFit:
    if (fit := saved.fit_of(result := for_display(given))) is not None:
        return fit
    if result is not given:
        raise InputError(f"{given}: this saved result rests on no fit, so it cannot be compared.")
    raise InputError(f"This needs a fit or a saved result, not a {type(given).__name__}.")


def diff(first: Any, second: Any) -> Difference:
    """Show how two fits differ, in their inputs and in their estimates.

    Parameters
    ----------
    first, second : result, str or Path
        Each is a fit of any model, an analysis of one, or the file of a saved one.

    Returns
    -------
    Difference
        Its tables are ``estimates``, ``inputs`` and ``trajectory``.
    """
    return Difference(_fit(first), _fit(second), _SCHEMA)
