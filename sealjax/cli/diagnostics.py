"""The commands that question a fit."""

from __future__ import annotations

from typing import Annotated

import typer

import sealjax
from sealjax.assessment.case import COUNTS
from sealjax.cli.options import (
    Fitting,
    Output,
    Quiet,
    Replicates,
    Resampling,
    Running,
    Seed,
    StockName,
    option,
    with_groups,
)
from sealjax.inference.analyses.bootstrap import checked_size
from sealjax.inference.analyses.scenarios import profile_values
from sealjax.inference.analyses.self_test import DEFAULT_SIMULATIONS
from sealjax.stock.settings import COUNT_PARAMETERS


def sensitivity(stock: StockName, fitting: Fitting, output: Output) -> None:
    """What drives the results: exact derivatives by each survey, prior and catch."""
    output.finish(sealjax.sensitivity(fitting.fit(stock)))


def residuals(stock: StockName, fitting: Fitting, output: Output) -> None:
    """Standardised residuals, and the objective by component."""
    output.finish(sealjax.residuals(fitting.fit(stock)))


def profile(
    stock: StockName,
    quantity: Annotated[
        str, typer.Argument(metavar="QUANTITY", help="Such as M, D, total or 'pups[2005]'.")
    ],
    fitting: Fitting,
    output: Output,
    values: Annotated[
        str | None, option("--values", metavar="VALUES", help="As 0.1,0.12 or FIRST:LAST:COUNT.")
    ] = None,
    level: Annotated[float, option("--level", metavar="LEVEL", help="Of the interval.")] = 0.95,
) -> None:
    """The likelihood profile of a quantity, and its interval."""
    counted = quantity.partition("[")[0].strip() in (*COUNTS, *COUNT_PARAMETERS)
    profile_values(quantity, values, counted)  # Refuse a slip before the fit.
    output.finish(sealjax.profile(fitting.fit(stock), quantity, values, level=level))


def retrospective(
    stock: StockName,
    fitting: Fitting,
    output: Output,
    peels: Annotated[int, option("--peels", metavar="N", help="How many.")] = 5,
    by: Annotated[
        str, option("--by", metavar="UNIT", help="Peel a year or a survey at a time.")
    ] = "year",
) -> None:
    """Refit to earlier years, with Mohn's rho."""
    output.finish(sealjax.retrospective(fitting.fit(stock), peels, by=by))


def leave_one_out(stock: StockName, fitting: Fitting, output: Output) -> None:
    """Refit without each survey in turn."""
    output.finish(sealjax.leave_one_out(fitting.fit(stock)))


def jitter(
    stock: StockName,
    fitting: Fitting,
    output: Output,
    n: Replicates = 100,
    spread: Annotated[
        float, option("--spread", metavar="SD", help="Of the starts' logarithms.")
    ] = 0.5,
    seed: Seed = 1,
    quiet: Quiet = False,
) -> None:
    """Fit from scattered starts, to look for other optima."""
    output.finish(sealjax.jitter(fitting.fit(stock), n, seed, spread=spread, progress=not quiet))


def self_test(
    stock: StockName,
    fitting: Fitting,
    resampling: Resampling,
    running: Running,
    output: Output,
    n: Replicates = DEFAULT_SIMULATIONS,
) -> None:
    """Refit data simulated from the fit: bias and interval coverage."""
    checked_size(n, resampling.seed)
    fitted = fitting.fit(stock, resampling.flags)
    output.finish(
        sealjax.self_test(fitted, n, resampling.seed, resample=resampling.kinds, **running.options)
    )


def register(app: typer.Typer) -> None:
    for command in (
        sensitivity,
        residuals,
        profile,
        retrospective,
        leave_one_out,
        jitter,
        self_test,
    ):
        app.command()(with_groups(command))
