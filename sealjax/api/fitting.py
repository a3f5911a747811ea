"""Load a stock, fit it and bootstrap it, or run a whole assessment at once."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

from sealjax.api.running import BatchOptions, running
from sealjax.assessment.fit import Fit, case_of
from sealjax.assessment.resolver import make_case
from sealjax.engine.optimize.minimise import QUASI_NEWTON
from sealjax.errors import InputError
from sealjax.inference.analyses.bootstrap import (
    DEFAULT_SEED,
    Bootstrap,
    run_bootstrap,
)
from sealjax.inference.fit import ModelFit
from sealjax.inference.fit_arguments import start_settings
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
    """Read a stock's data and settings.

    Parameters
    ----------
    stock : str, path or Stock
        A name that `stocks` lists, or the path of a workbook, a zip file, a saved result, or a
        folder in the native, ADMB or rSPAMM format. A `Stock` is returned as it is.

    Returns
    -------
    Stock
        Pass it to `fit` in place of a name or a path, to read the files only once.

    Examples
    --------
    >>> stock = sealjax.load("nwa-hooded")
    """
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
    start: ModelFit | None = None,
) -> Fit:
    """Fit a population model to a stock, with standard errors and a projection.

    Parameters
    ----------
    stock : str, path or Stock
        A stock, or its name or path, as for `load`.
    model : str or model, optional
        ``"wgharp"``, ``"wgharp-original"``, ``"dfo"`` or ``"state-space"``. It may also be your own
        model from `modelling.seal_model`, or ``"path.py:name"`` for a model in a file. By default,
        the stock's own model is used.
    settings : dict, optional
        Settings that replace the stock's own, such as ``{"fix.M": 0.12}``. They are listed
        in docs/settings.md.
    solver : {"quasi-newton", "least-squares"}, default "quasi-newton"
        The optimiser. A model with random effects always uses the Laplace approximation.
    start : fit, optional
        An earlier fit, of any model. Its estimates become the ``start`` settings of the parameters
        that have the same names and shapes, unless `settings` fix or start those.

    Returns
    -------
    Fit
        A fit that does not converge is returned too, so check its ``converged`` and ``warnings``.

    Examples
    --------
    >>> fit = sealjax.fit("nwa-hooded", settings={"catch.pups": 5000})
    >>> table = fit.estimate("M", "total[2005]")
    """
    case = make_case(load(stock), model, settings)
    if start is not None:
        case = case.with_changes(start_settings(case, start))
    return Fit(solve(case, solver))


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
    """Resample a fit's data many times, and refit the model to each replicate.

    Parameters
    ----------
    fit : Fit, ObjectiveFit or AgeFit
        The fit of any model that has likelihood terms, so not of a bare objective. It must have
        converged.
    n : int, optional
        The number of replicates. The default is 10,000, or the number of rows in `surveys`.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    resample : str or list of str, optional
        The kinds of data to resample: ``"priors"``, the name of any likelihood term, and for a
        stock ``"surveys"`` and ``"reproduction"``. By default, a stock uses its setting
        ``bootstrap.resample``, and another model resamples the data of all its terms.
    distribution : {"normal", "lognormal"}, optional
        The distribution of a stock's resampled surveys. By default, it is the setting
        ``bootstrap.distribution``.
    surveys : array_like, optional
        Your own draws of a stock's surveys, with a row for each replicate and a column for each
        survey. Then nothing else is resampled, unless `resample` names it.
    **options
        Where and how the work runs: ``threads``, ``block_size``, ``device``, ``scheduler``,
        ``checkpoint`` and ``progress``. None of them changes the result. They are described in
        docs/sweeps.md.

    Returns
    -------
    Bootstrap
        It has percentile intervals, the estimates of each replicate, and the number that
        ``failed``.

    Examples
    --------
    >>> fit = sealjax.fit("nwa-hooded")
    >>> result = sealjax.bootstrap(fit, 1000, resample=["surveys", "priors"])
    """
    with running("Bootstrap", options) as runner:
        given = None if surveys is None else case_of(fit).surveys.given(surveys)
        return run_bootstrap(fit, n, seed, resample, distribution, runner, given)
