"""Print a result and write its files. If one output fails, the others are still written."""

from __future__ import annotations

import json
import secrets
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import sealjax
from sealjax import FitError, InputError
from sealjax.cli.streams import printing_failure
from sealjax.display import printable
from sealjax.io.claims import SAVE, reading_outputs
from sealjax.io.files import as_path
from sealjax.io.results.export import export_tables

REPORT = "the report"

# Each function writes one output, and returns the paths to show to the user.
Writers = Mapping[str, Callable[[], Sequence[Path]]]


def print_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning's `message`, without the line of code that Python would show with it."""
    print(printable(f"Warning: {message}"), file=sys.stderr)


def exported(result: Any, path: str | Path) -> list[Path]:
    """Export the `result`'s tables to `path`, say if a backup was made, and return the files."""
    return export_tables(result, as_path(path), print_warning)


def _rescue(result: Any) -> Path | None:
    """Save the result in the system's temporary folder, if it is of a kind that can be saved."""
    with suppress(InputError, OSError):
        name = f"sealjax-result-{secrets.token_hex(4)}.sealjax"
        return sealjax.save(result, Path(tempfile.gettempdir(), name))
    return None


def deliver(result: Any, as_json: bool, writers: Writers, failures: Sequence[str] = ()) -> bool:
    """Print a result, and try to write each of its files.

    Text is printed first, so that the user can read it while the files are written. JSON is printed
    last, because it also says what was not written.

    Parameters
    ----------
    result : result
        The result of the command.
    as_json : bool
        Whether to print JSON in place of text.
    writers : dict
        A function that writes each output, by the output's name.
    failures : list of str, optional
        The error messages of outputs that were tried earlier.

    Returns
    -------
    bool
        True if no output failed.
    """
    if not as_json:
        print(result, flush=True)
    written: dict[str, Sequence[Path]] = {}
    errors = list(failures)
    for name, write in writers.items():
        try:
            with reading_outputs():
                written[name] = write()
        except (InputError, FitError) as error:
            errors.append(str(error))
        except Exception as error:  # A library's failure must not lose the result either.
            errors.append(f"Nothing was written for {name} ({type(error).__name__}: {error}).")
    record: dict[str, str] = {}
    for page in written.pop(REPORT, ()):
        record["report"] = str(page)
    for paths in written.values():
        for path in paths:
            print(printable(f"Wrote {path}"), file=sys.stderr)
    for message in errors:
        print(f"Error: {printable(message)}", file=sys.stderr)
        record["error"] = " ".join(errors)

    def keep_a_copy() -> None:
        if SAVE not in written and "rescued" not in record and (copy := _rescue(result)):
            record["rescued"] = str(copy)
            print(printable(f"The whole result is saved in {copy}"), file=sys.stderr)

    if errors:
        keep_a_copy()
    if as_json:
        print(json.dumps(result.to_dict() | record, allow_nan=False))
    elif "report" in record:
        print(printable(f"\nReport: {record['report']}"))
    if printing_failure():
        keep_a_copy()
    return not errors
