"""The commands that fit a stock: assess, fit and bootstrap."""

from __future__ import annotations

import typer

import sealjax
from sealjax.assessment.bootstrap import DEFAULT_REPLICATES, DEFAULT_SEED, checked_options
from sealjax.cli.options import (
    AsJson,
    Changes,
    Distribution,
    ModelName,
    Quiet,
    Replicates,
    Resample,
    Seed,
    Solver,
    StockName,
    Threads,
    finish,
    settings_from,
)
from sealjax.engine.minimise import QUASI_NEWTON


def _with_resampling(
    changes: list[str] | None, resample: list[str] | None, distribution: str | None
) -> dict[str, str]:
    flags = {"bootstrap.resample": ",".join(resample or ()), "bootstrap.distribution": distribution}
    return settings_from(changes) | {key: value for key, value in flags.items() if value}


def assess(
    stock: StockName = "nwa-hooded",
    model: ModelName = None,
    changes: Changes = None,
    n: Replicates = DEFAULT_REPLICATES,
    seed: Seed = DEFAULT_SEED,
    resample: Resample = None,
    distribution: Distribution = None,
    solver: Solver = QUASI_NEWTON,
    threads: Threads = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Fit a stock and bootstrap it."""
    settings = _with_resampling(changes, resample, distribution)
    result = sealjax.assess(
        stock, model, settings, n=n, seed=seed, solver=solver, threads=threads, progress=not quiet
    )
    finish(result, as_json, result.trustworthy)


def fit(
    stock: StockName,
    model: ModelName = None,
    changes: Changes = None,
    solver: Solver = QUASI_NEWTON,
    as_json: AsJson = False,
) -> None:
    """Fit a stock, with standard errors and a projection."""
    result = sealjax.fit(stock, model, settings_from(changes), solver=solver)
    finish(result, as_json, result.converged)


def bootstrap(
    stock: StockName,
    model: ModelName = None,
    changes: Changes = None,
    n: Replicates = DEFAULT_REPLICATES,
    seed: Seed = DEFAULT_SEED,
    resample: Resample = None,
    distribution: Distribution = None,
    solver: Solver = QUASI_NEWTON,
    threads: Threads = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Refit thousands of resamples of a stock's data."""
    checked_options(n, seed, threads)
    fitted = sealjax.fit(
        stock, model, _with_resampling(changes, resample, distribution), solver=solver
    )
    result = sealjax.bootstrap(fitted, n, seed, threads=threads, progress=not quiet)
    finish(result, as_json, result.trustworthy)


def register(app: typer.Typer) -> None:
    for command in (assess, fit, bootstrap):
        app.command()(command)
