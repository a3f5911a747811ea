"""The commands under `sealjax classic`, and `sealjax reproduce`."""

from __future__ import annotations

from typing import Annotated

import typer

from sealjax import papers
from sealjax.cli import classic_jacobsen, classic_methods
from sealjax.cli.options import AsJson, Export, Showing, with_groups


def reproduce(
    paper: Annotated[
        str | None,
        typer.Argument(metavar="[PAPER]", help="An author or a year. [default: all five papers]"),
    ] = None,
    export: Export = None,
    as_json: AsJson = False,
) -> None:
    """Compute the source papers' results, beside the published figures."""
    showing = Showing(as_json, export)
    showing.claim("reproduce")
    showing.finish(papers.reproduce(paper))


def register(app: typer.Typer) -> None:
    """Add the group `classic` and the command `reproduce` to the `app`."""
    group = typer.Typer(
        no_args_is_help=True,
        rich_markup_mode=None,
        help="Methods for age samples and catches, without pup surveys.",
    )
    for command in (*classic_methods.COMMANDS, *classic_jacobsen.COMMANDS):
        group.command()(with_groups(command))
    app.add_typer(group, name="classic")
    app.command()(reproduce)
