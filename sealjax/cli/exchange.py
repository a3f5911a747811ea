"""The commands that move stocks and results in and out of files."""

import typer

from sealjax.cli import admb, results, stock_files


def register(app: typer.Typer) -> None:
    for commands in (admb, stock_files, results):
        commands.register(app)
