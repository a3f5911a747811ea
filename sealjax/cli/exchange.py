"""The commands that move stocks and results in and out of files."""

import typer

from sealjax.cli import admb, results, stock_files


def register(app: typer.Typer) -> None:
    """Add the commands for ADMB's files, stock files and saved results to the `app`."""
    for commands in (admb, stock_files, results):
        commands.register(app)
