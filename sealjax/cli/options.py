"""The arguments that commands share, and how a command ends."""

from __future__ import annotations

import json
from typing import Annotated, Any, Protocol

import typer

from sealjax import InputError

UNTRUSTWORTHY = 1
BAD_INPUT = 2

StockName = Annotated[
    str,
    typer.Argument(
        metavar="STOCK",
        help="A bundled stock (nwa-hooded, nwa-hooded-front), or a native, ADMB or rSPAMM folder.",
    ),
]
ModelName = Annotated[
    str | None,
    typer.Option(
        "--model", metavar="NAME", help="wgharp, wgharp-original or dfo. [default: the stock's]"
    ),
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a setting, such as fecundity=0.7, priors.M.mean=0.12, fix.M0=0.3, "
        "catch.pups=5000 or surveys.2005.omit=true. May be repeated.",
    ),
]
Solver = Annotated[
    str,
    typer.Option("--solver", metavar="NAME", help="For the fit: quasi-newton or least-squares."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
Replicates = Annotated[
    int, typer.Option("-n", "--replicates", metavar="N", help="How many resamples.")
]
Seed = Annotated[
    int, typer.Option("--seed", metavar="N", help="The same seed gives the same draws.")
]
Resample = Annotated[
    list[str] | None,
    typer.Option(
        "--resample",
        metavar="KINDS",
        help="Any of surveys,reproduction,priors; or all. [default: the stock's, or surveys]",
    ),
]
Distribution = Annotated[
    str | None,
    typer.Option("--distribution", metavar="NAME", help="Of survey draws: normal or lognormal."),
]
Threads = Annotated[
    int | None, typer.Option("--threads", metavar="N", help="Cores to use. [default: all]")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]


def settings_from(changes: list[str] | None) -> dict[str, str]:
    settings = {}
    for change in changes or ():
        key, equals, value = change.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, such as fecundity=0.7, not '{change}'.")
        settings[key.strip()] = value.strip()
    return settings


class Result(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def finish(result: Result, as_json: bool, trustworthy: bool) -> None:
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)
    if not trustworthy:
        raise typer.Exit(UNTRUSTWORTHY)
