"""The commands for a stock's files: data, init, check and convert."""

from __future__ import annotations

from typing import Annotated

import typer

import sealjax
from sealjax.cli.options import BAD_INPUT, AsJson, ModelName, StockName, show

Destination = Annotated[
    str, typer.Argument(metavar="DEST", help="A new folder, or a workbook ending in .xlsx.")
]
Force = Annotated[
    bool, typer.Option("--force", help="Replace files that are there, and keep them as a backup.")
]

data = typer.Typer(rich_markup_mode=None)


@data.callback(invoke_without_command=True)
def list_stocks(context: typer.Context, as_json: AsJson = False) -> None:
    """List the stocks known by name, or get the published ones."""
    if context.invoked_subcommand is None:
        show(sealjax.stocks(), as_json)


@data.command()
def get(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="The stock to get, such as nwa-harp. [default: all]"),
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="FOLDER",
            help="A copy of the working group's Data folder or of Canada's workbooks, or the web "
            "address of one. [default: SEALJAX_DATA, or GitHub]",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Download the published stocks into the cache, checked by SHA-256."""
    folder = sealjax.get_data(source, name=name)
    if not as_json:
        print(f"The data are in {folder if name else folder.parent}\n")
    show(sealjax.stocks(), as_json)


def init(
    destination: Destination,
    to: Annotated[
        str | None,
        typer.Option("--to", metavar="FORMAT", help="native or xlsx. [default: by DEST's ending]"),
    ] = None,
    force: Force = False,
    model: Annotated[
        str,
        typer.Option(
            "--model", metavar="NAME", help="wgharp, or integrated for that model's tables."
        ),
    ] = "wgharp",
    as_json: AsJson = False,
) -> None:
    """Write a commented template for a new stock."""
    show(sealjax.init(destination, to, force=force, model=model), as_json)


def check(stock: StockName, model: ModelName = None, as_json: AsJson = False) -> None:
    """List all the problems in a stock's files. Exit 2 if there are any."""
    result = sealjax.check(stock, model)
    show(result, as_json)
    if not result.ok:
        raise typer.Exit(BAD_INPUT)


def convert(
    stock: StockName,
    destination: Destination,
    to: Annotated[
        str | None,
        typer.Option(
            "--to", metavar="FORMAT", help="native, xlsx or admb. [default: by DEST's ending]"
        ),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a stock in another format, and say what that cannot hold."""
    show(sealjax.convert(stock, destination, to, force=force), as_json)


def register(app: typer.Typer) -> None:
    """Add this module's commands to the `app`."""
    app.add_typer(data, name="data")
    for command in (init, check, convert):
        app.command()(command)
