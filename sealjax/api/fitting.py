"""Load a stock, fit it, bootstrap it; or all of an assessment at once."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from sealjax.api.analyses import advice, sample
from sealjax.api.running import BatchOptions, checked_runner, running
from sealjax.assessment.advice.advice import DELTA, check_uncertainty
from sealjax.assessment.advice.catch_options import scenario_catches
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.fit import Fit, case_of
from sealjax.assessment.resolver import make_case
from sealjax.engine.optimize.minimise import QUASI_NEWTON
from sealjax.errors import InputError
from sealjax.inference.analyses.bootstrap import (
    DEFAULT_SEED,
    Bootstrap,
    checked_size,
    run_bootstrap,
)
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.fit import ModelFit
from sealjax.inference.solution import solve
from sealjax.io.stocks.locate import read_stock
from sealjax.io.tables import covariates
from sealjax.models.seal_model import SealModel
from sealjax.settings.changes import Settings
from sealjax.stock.settings import COVARIATE_FILE, FILE_READERS
from sealjax.stock.stock import Stock

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

StockLike = Stock | str | os.PathLike[str]

FILE_READERS[COVARIATE_FILE] = covariates.settings_from_file


def load(stock: StockLike) -> Stock:
    """A stock by name, or the workbook, zip file or native, ADMB or rSPAMM folder at a path."""
    if isinstance(stock, Stock):
        return stock
    if not isinstance(stock, str | os.PathLike):
        raise InputError(f"A stock is a name or a path, not {type(stock).__name__}.")
    return read_stock(stock)


def fit(
    stock: StockLike,
    model: str | SealModel | None = None,
    settings: Settings | None = None,
    *,
    solver: str = QUASI_NEWTON,
) -> Fit:
    """Fit a model, by default the stock's own, with `settings` over the stock's.

    `model` is a name, your own from `modelling.seal_model`, or "path.py:name" for one in a file.

    A fit that does not converge is returned too: see its `converged` and `warnings`.
    """
    return Fit(solve(make_case(load(stock), model, settings), solver))


def bootstrap(
    fit: ModelFit,
    n: int | None = None,
    seed: int = DEFAULT_SEED,
    *,
    resample: str | Sequence[str] | None = None,
    distribution: str | None = None,
    surveys: ArrayLike | None = None,
    **options: Unpack[BatchOptions],
) -> Bootstrap:
    """Refit `n` resamples of the data, 10,000 by default.

    `resample` takes any of "surveys", "reproduction" and "priors", and `distribution` is "normal"
    or "lognormal", for the surveys. Both default to the stock's settings. `surveys` gives your
    own draws instead, a row a replicate; then nothing else is resampled unless you name it.
    """
    with running("Bootstrap", options) as runner:
        given = None if surveys is None else case_of(fit).surveys.given(surveys)
        return run_bootstrap(fit, n, seed, resample, distribution, runner, given)


def assess(
    stock: StockLike = "nwa-hooded",
    model: str | SealModel | None = None,
    settings: Settings | None = None,
    *,
    n: int | None = None,
    seed: int = DEFAULT_SEED,
    solver: str = QUASI_NEWTON,
    scenarios: Any = None,
    uncertainty: str = DELTA,
    **options: Unpack[BatchOptions],
) -> Assessment:
    """Fit a stock and, if that converges, bootstrap it and give the advice.

    `uncertainty` is the source of the advice's probabilities: "delta", "bootstrap" or "posterior".
    """
    checked_size(n, seed)
    checked_runner(options)
    check_uncertainty(uncertainty)
    case = make_case(load(stock), model, settings)
    scenario_catches(case, scenarios, 0.0)
    fitted = Fit(solve(case, solver))
    if not fitted.converged:
        return Assessment(fitted, None, None)
    resampled = bootstrap(fitted, n, seed, **options)
    basis = basis_of_advice(fitted, uncertainty, lambda: resampled, seed, options)
    return Assessment(fitted, resampled, advice(basis, scenarios=scenarios))


def basis_of_advice(
    fitted: Fit,
    uncertainty: str,
    resample: Callable[[], Bootstrap],
    seed: int,
    options: BatchOptions,
) -> Fit | Bootstrap | Posterior:
    if uncertainty == "posterior":
        threads, progress = options.get("threads"), options.get("progress")
        return sample(fitted, seed=seed, threads=threads, progress=progress)
    return resample() if uncertainty == "bootstrap" else fitted
