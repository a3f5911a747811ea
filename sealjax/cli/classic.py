"""The commands under `sealjax classic`, and `sealjax reproduce`."""

from __future__ import annotations

import typer

from sealjax.cli import classic_jacobsen, classic_methods


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        no_args_is_help=True,
        rich_markup_mode=None,
        help="Methods for age samples and catches, without pup surveys.",
    )
    for command in (*classic_methods.COMMANDS, *classic_jacobsen.COMMANDS):
        group.command()(command)
    app.add_typer(group, name="classic")
