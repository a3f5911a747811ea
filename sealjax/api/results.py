"""Save, reopen, export and compare results."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from sealjax.api.stock_files import PathLike
from sealjax.assessment.fit import Fit
from sealjax.errors import InputError
from sealjax.io.files import as_path, check_writable
from sealjax.io.results import saved
from sealjax.io.results.difference import Difference
from sealjax.io.results.export import export_tables


def check_save(path: PathLike) -> Path:
    """Only an earlier saved result may be replaced: a slip must not cost the user their data."""
    target = as_path(path)
    if target.suffix.lower() in (".xlsx", ".csv"):
        raise InputError(
            f"{target}: a saved result is no spreadsheet. Export it, or name it .sealjax."
        )
    check_writable(target)
    with suppress(OSError):
        if target.stat().st_size and target.suffix != ".sealjax" and not saved.is_saved(target):
            raise InputError(f"{target} is there already, and is no saved result.")
    return target


def save(result: Any, path: PathLike) -> Path:
    """Write a fit, or an analysis of one, with its inputs, settings, seed and software versions."""
    target = check_save(path)
    saved.write_result(result, target)
    return target


def reopen(path: PathLike) -> Any:
    """The result as it was saved, with nothing refitted. Its `provenance` says what made it."""
    return saved.read_result(as_path(path))


def _result(result: Any) -> Any:
    return reopen(result) if isinstance(result, str | os.PathLike) else result


def export(result: Any, path: PathLike) -> list[Path]:
    """Write every table of a result, or of a saved one, and return the files.

    A path ending in .xlsx gets a sheet a table. One ending in .csv gets the main table, with the
    others in files beside it. Any other is a folder for CSV files. The table `about` has the
    warnings, settings and versions.
    """
    return export_tables(_result(result), as_path(path))


def _fit(result: Any) -> Fit:
    if (fit := saved.fit_of(_result(result))) is None:
        raise InputError(f"This needs a fit or a saved result, not a {type(result).__name__}.")
    return fit


def diff(first: Any, second: Any) -> Difference:
    """How two fits differ, in inputs and in estimates. Each is a result, or a saved one's path."""
    return Difference(_fit(first), _fit(second))
