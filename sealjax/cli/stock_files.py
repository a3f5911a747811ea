"""The commands for a stock's files: data, init, check and convert."""

from __future__ import annotations

from typing import Annotated

import typer

import sealjax
from sealjax.cli.options import AsJson, finish

data = typer.Typer(rich_markup_mode=None)


@data.callback(invoke_without_command=True)
def list_stocks(context: typer.Context, as_json: AsJson = False) -> None:
    """List the stocks known by name, or get the working group's."""
    if context.invoked_subcommand is None:
        finish(sealjax.stocks(), as_json, True)


@data.command()
def get(
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="FOLDER",
            help="A copy of the group's Data folder, or the web address of one. "
            "[default: SEALJAX_DATA, or GitHub]",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Download the working group's three stocks into the cache, checked by SHA-256."""
    folder = sealjax.get_data(source)
    if not as_json:
        print(f"The working group's data are in {folder}\n")
    finish(sealjax.stocks(), as_json, True)


def register(app: typer.Typer) -> None:
    app.add_typer(data, name="data")
