"""The commands admb and compare, which replace the ADMB program and check against it."""

from __future__ import annotations

from typing import Annotated

import typer

import sealjax
from sealjax.cli.options import BAD_INPUT, AsJson, Changes, Solver, settings_from, show
from sealjax.cli.outputs import deliver
from sealjax.engine.optimize.minimise import QUASI_NEWTON
from sealjax.errors import WriteError

FolderName = Annotated[
    str, typer.Argument(metavar="FOLDER", help="The group's input files, or any other stock.")
]
GroupModel = Annotated[
    str | None, typer.Option("--model", metavar="NAME", help="wgharp or wgharp-original.")
]


def admb(
    folder: FolderName,
    out: Annotated[
        str | None, typer.Option("--out", metavar="DIR", help="Where to write. [default: FOLDER]")
    ] = None,
    model: GroupModel = None,
    changes: Changes = None,
    solver: Solver = QUASI_NEWTON,
    as_json: AsJson = False,
) -> None:
    """Fit, and write wgharp.par, .std, .cor and .rep as ADMB would."""
    settings = settings_from(changes)
    try:
        result = sealjax.admb(folder, out, model=model, settings=settings, solver=solver)
    except WriteError as error:
        if error.result is None:
            raise
        deliver(error.result, as_json, {}, [str(error)])
        raise typer.Exit(BAD_INPUT) from None
    show(result, as_json, result.fit.converged)


def compare(
    folder: FolderName,
    outputs: Annotated[
        str | None,
        typer.Option("--outputs", metavar="DIR", help="Where ADMB's are. [default: FOLDER]"),
    ] = None,
    model: GroupModel = None,
    changes: Changes = None,
    solver: Solver = QUASI_NEWTON,
    as_json: AsJson = False,
) -> None:
    """Refit, and check each number in ADMB's outputs. Exit 1 on a mismatch."""
    settings = settings_from(changes)
    result = sealjax.compare(folder, outputs, model=model, settings=settings, solver=solver)
    show(result, as_json, result.agrees)


def register(app: typer.Typer) -> None:
    """Add this module's commands to the `app`."""
    for command in (admb, compare):
        app.command()(command)
