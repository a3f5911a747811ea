"""The commands that diagnose a fit."""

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
from sealjax.inference.analyses.laplace_check import DEFAULT_CHECKS
from sealjax.inference.analyses.scenarios import profile_values
from sealjax.inference.analyses.self_test import DEFAULT_SIMULATIONS
from sealjax.stock.settings import COUNT_PARAMETERS


def sensitivity(stock: StockName, fitting: Fitting, output: Output) -> None:
    """Show which surveys, priors and catches drive the results.

    It gives the exact derivative of each main result with respect to each of them.
    """
    output.finish(sealjax.sensitivity(fitting.fit(stock)))


def residuals(
    stock: StockName,
    fitting: Fitting,
    output: Output,
    one_step: Annotated[
        bool, option("--one-step", help="Predict each datum from the earlier ones.")
    ] = False,
    conditional: Annotated[
        int, option("--conditional", metavar="N", help="Take the first N rows as given.")
    ] = 0,
    seed: Seed = 1,
) -> None:
    """Show standardised residuals, and the objective's parts.

    For a model with random effects, use --one-step.
    """
    fitted = fitting.fit(stock)
    output.finish(sealjax.residuals(fitted, one_step=one_step, conditional=conditional, seed=seed))


def check_laplace(
    stock: StockName,
    fitting: Fitting,
    running: Running,
    output: Output,
    n: Replicates = DEFAULT_CHECKS,
    seed: Seed = 1,
) -> None:
    """Test the Laplace approximation on simulated data.

    It is for a model with random effects, such as state-space.
    """
    checked_size(n, seed)
    output.finish(sealjax.check_laplace(fitting.fit(stock), n, seed, **running.options))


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
    level: Annotated[float, option("--level", metavar="LEVEL", help="Confidence level.")] = 0.95,
) -> None:
    """Show a quantity's likelihood profile and interval."""
    counted = quantity.partition("[")[0].strip() in (*COUNTS, *COUNT_PARAMETERS)
    profile_values(quantity, values, counted)  # This finds a typing mistake before the slow fit.
    output.finish(sealjax.profile(fitting.fit(stock), quantity, values, level=level))


def retrospective(
    stock: StockName,
    fitting: Fitting,
    output: Output,
    peels: Annotated[int, option("--peels", metavar="N", help="The number of peels.")] = 5,
    by: Annotated[
        str, option("--by", metavar="UNIT", help="Peel a year or a survey at a time.")
    ] = "year",
) -> None:
    """Refit without the latest years, and give Mohn's rho."""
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
        float, option("--spread", metavar="SD", help="The SD of the starts' logarithms.")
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
    """Measure bias and interval coverage on simulated data.

    The data are simulated from the fit, and the model is refitted to each set.
    """
    checked_size(n, resampling.seed)
    fitted = fitting.fit(stock, resampling.settings)
    output.finish(
        sealjax.self_test(fitted, n, resampling.seed, resample=resampling.kinds, **running.options)
    )


def register(app: typer.Typer) -> None:
    """Add this module's commands to the `app`."""
    for command in (
        sensitivity,
        residuals,
        profile,
        retrospective,
        leave_one_out,
        jitter,
        self_test,
        check_laplace,
    ):
        app.command()(with_groups(command))
