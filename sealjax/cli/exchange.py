"""The commands that move stocks and results in and out of files."""

import typer

from sealjax.cli import stock_files


def register(app: typer.Typer) -> None:
    stock_files.register(app)
