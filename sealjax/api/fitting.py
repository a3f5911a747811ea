"""The functions that users call."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sealjax.assessment.assessment import Assessment
from sealjax.assessment.bootstrap import DEFAULT_SEED, Bootstrap, checked_options, run_bootstrap
from sealjax.assessment.case import make_case
from sealjax.assessment.fit import Fit
from sealjax.assessment.solution import solve
from sealjax.engine.minimise import QUASI_NEWTON
from sealjax.engine.workers import Progress
from sealjax.errors import InputError
from sealjax.io.locate import read_stock
from sealjax.io.terminal import progress_bar
from sealjax.stock.settings import Settings
from sealjax.stock.stock import Stock

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

StockLike = Stock | str | os.PathLike[str]


def load(stock: StockLike) -> Stock:
    """A bundled stock by name, or the native, ADMB or rSPAMM folder at a path."""
    if isinstance(stock, Stock):
        return stock
    if not isinstance(stock, str | os.PathLike):
        raise InputError(f"A stock is a name or a path, not {type(stock).__name__}.")
    return read_stock(stock)


def fit(
    stock: StockLike,
    model: str | None = None,
    settings: Settings | None = None,
    *,
    solver: str = QUASI_NEWTON,
) -> Fit:
    """Fit a model, by default the stock's own, with `settings` over the stock's.

    A fit that does not converge is returned too: see its `converged` and `warnings`.
    """
    return Fit(solve(make_case(load(stock), model, settings), solver))


def bootstrap(
    fit: Fit,
    n: int | None = None,
    seed: int = DEFAULT_SEED,
    *,
    resample: str | Sequence[str] | None = None,
    distribution: str | None = None,
    surveys: ArrayLike | None = None,
    threads: int | None = None,
    block_size: int | None = None,
    progress: Progress | bool | None = None,
) -> Bootstrap:
    """Refit `n` resamples of the data, 10,000 by default.

    `resample` takes any of "surveys", "reproduction" and "priors", and `distribution` is "normal"
    or "lognormal", for the surveys. Both default to the stock's settings. `surveys` gives your
    own draws instead, a row a replicate; then nothing else is resampled unless you name it.

    `progress` is true or false, or a function of the replicates done and their total. By default
    a bar shows in a terminal.
    """
    with progress_bar("Bootstrap", progress) as report:
        return run_bootstrap(
            _require_fit(fit), n, seed, resample, distribution, surveys, threads, block_size, report
        )


def assess(
    stock: StockLike = "nwa-hooded",
    model: str | None = None,
    settings: Settings | None = None,
    *,
    n: int | None = None,
    seed: int = DEFAULT_SEED,
    solver: str = QUASI_NEWTON,
    threads: int | None = None,
    progress: Progress | bool | None = None,
) -> Assessment:
    """Fit a stock and, if that converges, bootstrap it."""
    checked_options(n, seed, threads)
    fitted = fit(stock, model, settings, solver=solver)
    if not fitted.converged:
        return Assessment(fitted, None)
    return Assessment(fitted, bootstrap(fitted, n, seed, threads=threads, progress=progress))


def _require_fit(fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"This needs the result of sealjax.fit, not {type(fit).__name__}.")
    return fit
