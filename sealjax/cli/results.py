"""The commands for saved results: show, export and diff."""

from __future__ import annotations

import json
from typing import Annotated, Any

import typer

import sealjax
from sealjax.api.results import for_display
from sealjax.cli.options import BAD_INPUT, UNTRUSTWORTHY, AsJson
from sealjax.cli.outputs import deliver, exported
from sealjax.display import Section, as_text, printable
from sealjax.inference.output import RESULT_FORMAT
from sealjax.io.files import as_path
from sealjax.io.results.export import EXPORT, claim_target
from sealjax.io.results.table_names import TABLE_NAMES

SavedFile = Annotated[str, typer.Argument(metavar="FILE", help="A result saved with --save.")]
_TABLES = "A .xlsx or .csv file, or a folder for CSV files."


def _end(result: Any, as_json: bool, record: dict[str, Any], text: str) -> None:
    """Print, and exit with the code of the command that made the result."""
    print(json.dumps(record, allow_nan=False) if as_json else printable(text))
    if not result.trustworthy:
        raise typer.Exit(UNTRUSTWORTHY)


def show(file: SavedFile, as_json: AsJson = False) -> None:
    """Print a saved result, and what made it."""
    result = for_display(file)
    made = result.provenance
    software = ", ".join(f"{name} {version}" for name, version in made["software"].items())
    seed = "" if made["seed"] is None else f" Seed {made['seed']}."
    settings = ", ".join(f"{key}={value}" for key, value in made["settings"].items())
    lines = [f"Saved {made['saved']} with {software}.{seed}", f"Settings: {settings or 'none'}."]
    text = f"{result}\n\n{as_text([Section(lines=lines)])}"
    _end(result, as_json, {**result.to_dict(), "provenance": made}, text)


def export(
    file: SavedFile,
    destination: Annotated[str, typer.Argument(metavar="DEST", help=_TABLES)],
    as_json: AsJson = False,
) -> None:
    """Write every table of a saved result as a workbook or as CSV files."""
    result = for_display(file)
    files = [str(path) for path in exported(result, destination)]
    warnings = result.warnings
    text = as_text([Section("\n".join(f"Wrote {name}" for name in files), warnings=warnings)])
    _end(result, as_json, {"format": RESULT_FORMAT, "files": files, "warnings": warnings}, text)


def diff(
    first: Annotated[str, typer.Argument(metavar="FIRST", help="A result saved with --save.")],
    second: Annotated[str, typer.Argument(metavar="SECOND", help="Another.")],
    tables: Annotated[str | None, typer.Option("--export", metavar="DEST", help=_TABLES)] = None,
    as_json: AsJson = False,
) -> None:
    """Show how two saved fits differ, in inputs and in estimates."""
    if tables is not None:
        claim_target(as_path(tables), TABLE_NAMES["diff"])
    result = sealjax.diff(first, second)
    writers = {} if tables is None else {EXPORT: lambda: exported(result, tables)}
    if not deliver(result, as_json, writers):
        raise typer.Exit(BAD_INPUT)
    if not result.trustworthy:
        raise typer.Exit(UNTRUSTWORTHY)


def register(app: typer.Typer) -> None:
    """Add these commands to the command line."""
    for command in (show, export, diff):
        app.command()(command)
