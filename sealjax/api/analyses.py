"""The analyses that start from a fit: sweeps, diagnostics and the posterior."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from sealjax.api.running import BatchOptions, running
from sealjax.assessment.fit import Fit, case_of
from sealjax.assessment.sensitivity import StockSensitivity
from sealjax.assessment.sweep import StockSweep
from sealjax.engine.backend.workers import Progress
from sealjax.engine.delta import LEVEL
from sealjax.errors import InputError
from sealjax.inference.analyses.bootstrap import DEFAULT_SEED
from sealjax.inference.analyses.jitter import Jitter, given_starts, run_jitter, scattered
from sealjax.inference.analyses.laplace_check import LaplaceCheck, run_laplace_check
from sealjax.inference.analyses.leave_one_out import LeaveOneOut, run_leave_one_out
from sealjax.inference.analyses.one_step_residuals import OneStepResiduals, run_one_step_residuals
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.analyses.posterior_run import Chains, run_sampler
from sealjax.inference.analyses.profile import Profile, run_profile
from sealjax.inference.analyses.residuals import Residuals, run_residuals
from sealjax.inference.analyses.retrospective import Retrospective, run_retrospective
from sealjax.inference.analyses.self_test import SelfTest, run_self_test
from sealjax.inference.analyses.sensitivity import Sensitivity, run_sensitivity
from sealjax.inference.analyses.sweep import Sweep, run_sweep
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.io.tables.scenario_table import read_scenarios
from sealjax.io.terminal import progress_bar
from sealjax.settings.changes import Settings


def sweep(
    fit: ModelFit,
    vary: Settings | None = None,
    *,
    scenarios: Any = None,
    uncertainty: str | None = None,
    **options: Unpack[BatchOptions],
) -> Sweep:
    """Refit a model under many settings at once, each with standard errors.

    For a stock, each scenario also gets its catch advice.

    Parameters
    ----------
    fit : Fit, ObjectiveFit or AgeFit
        The fit of any model. Each scenario changes this fit's settings.
    vary : dict, optional
        The values to try for each setting, as a list or as text of the form ``"first:last:count"``.
        Every combination is fitted.
    scenarios : DataFrame, list, dict, str or path, optional
        A table of scenarios: a DataFrame with a column for each setting, a list of dictionaries of
        settings, or such dictionaries by name. It may also be a CSV file, a workbook, or
        ``"book.xlsx:Sheet"``. If `vary` is given too, each scenario is run with every combination.
    uncertainty : {"delta", "simulation"}, optional
        How a stock's catches are worked out. By default they come from simulated futures if the
        model has process error, and otherwise from the delta method, which is much faster.
    **options
        Where and how the work runs: ``threads``, ``block_size``, ``device``, ``scheduler``,
        ``checkpoint`` and ``progress``. None of them changes the result. They are described in
        docs/sweeps.md.

    Returns
    -------
    Sweep
        Its ``table`` has a row for each scenario. A scenario that fails keeps its row.

    Examples
    --------
    >>> fit = sealjax.fit("nwa-hooded")
    >>> result = sealjax.sweep(fit, {"catch_multiplier": [1, 1.3], "fix.M": "0.09:0.13:5"})
    """
    if isinstance(scenarios, str | os.PathLike):
        scenarios = read_scenarios(scenarios)
    if uncertainty is not None:
        case = case_of(fit).changed({"advice.uncertainty": uncertainty})
        fit = Fit(replace(solution_of(fit), case=case))
    with running("Sweep", options) as runner:
        return run_sweep(
            StockSweep if isinstance(fit, Fit) else Sweep, fit, vary, scenarios, runner
        )


def sensitivity(fit: ModelFit) -> Sensitivity:
    """Work out the exact derivative of each main result with respect to the data and priors.

    For a stock, the results include the advised catches, and the data are each survey and each
    year's catch. Those catches are the delta method's, with reference levels from Nmax.

    Parameters
    ----------
    fit : Fit, ObjectiveFit or AgeFit
        The fit of any model that has likelihood terms and no random effects. It must have
        converged.

    Returns
    -------
    Sensitivity
        Its ``table`` has the derivative and the elasticity for each setting and result.
    """
    return run_sensitivity(StockSensitivity if isinstance(fit, Fit) else Sensitivity, fit)


def residuals(
    fit: ModelFit,
    *,
    one_step: bool = False,
    conditional: int = 0,
    seed: int = DEFAULT_SEED,
    observed: str | None = None,
    keep: str | None = None,
    discrete: bool | None = None,
    support: tuple[Any, Any] | None = None,
    progress: Progress | bool | None = None,
) -> Residuals | OneStepResiduals:
    """Work out the standardised residual of each observation and each normal prior.

    Parameters
    ----------
    fit : Fit, ObjectiveFit or AgeFit
        The fit of any model that has likelihood terms. A bare objective has only `one_step` ones.
    one_step : bool, default False
        Whether to predict each datum from those before it, as TMB's ``oneStepPredict`` does. These
        are the residuals to use with random effects or counts. The other arguments are for them.
    conditional : int, default 0
        The number of first rows that are taken as given, and get no residuals.
    seed : int, default 1
        The seed of the random numbers that the residuals of discrete data need.
    observed, keep : str, optional
        For a bare objective, the names of two arrays in its data: the numbers to predict, and ones.
        The objective must multiply the log density of each number by its `keep`.
    discrete : bool, optional
        Whether the data are counts, for a bare objective or a distribution with no ``support``.
    support : tuple, optional
        The lowest and the highest value of such data, as numbers or arrays. By default, counts
        start at 0 and other data have no limits.
    progress : bool or function, optional
        Whether to show a progress bar. By default, it shows only in a terminal.

    Returns
    -------
    Residuals or OneStepResiduals
        The tables of the first are ``residuals``, and ``components``, which splits the objective
        by term. Those of the second are ``residuals`` and ``tests``.
    """
    if one_step:
        with progress_bar("Residuals", progress) as report:
            return run_one_step_residuals(
                fit, conditional, seed, observed, keep, discrete, support, report
            )
    if conditional or any(x is not None for x in (observed, keep, discrete, support)):
        raise InputError("These options are for one-step-ahead residuals. Give one_step too.")
    return run_residuals(fit)


def check_laplace(
    fit: ModelFit, n: int | None = None, seed: int = DEFAULT_SEED, **options: Unpack[BatchOptions]
) -> LaplaceCheck:
    """Test Laplace's approximation by simulation, as TMB's ``checkConsistency`` does.

    Parameters
    ----------
    fit : Fit or ObjectiveFit
        The fit of a model with random effects. It must have converged, and its estimates are taken
        as the truth. A bare objective needs its ``simulate`` function.
    n : int, optional
        The number of data sets to simulate. The default is 100.
    seed : int, default 1
        The seed of the random numbers. The data sets are those of ``fit.simulate(n, seed)``.
    **options
        Where and how the work runs, as for `self_test`.

    Returns
    -------
    LaplaceCheck
        It has a ``p_value`` and a ``joint_p_value``. Its ``table`` has each parameter's bias.
    """
    with running("Laplace check", options) as runner:
        return run_laplace_check(fit, n, seed, runner)


def profile(
    fit: ModelFit,
    quantity: str,
    values: Sequence[float] | str | None = None,
    *,
    level: float = LEVEL,
) -> Profile:
    """Work out the likelihood profile of a quantity, and its confidence interval.

    Parameters
    ----------
    fit : Fit, ObjectiveFit or AgeFit
        The fit of any model. It must have converged.
    quantity : str
        A parameter or a derived quantity, such as ``"M"``, ``"D"`` or ``"total[2005]"``. A series
        with no year, such as ``"total"``, means its value in the assessment year.
    values : list of float, or str, optional
        The values at which to hold the quantity, as a list or as text of the form
        ``"first:last:count"``. By default, they are chosen to pass both ends of the interval.
    level : float, default 0.95
        The confidence level of the interval.

    Returns
    -------
    Profile
        Its ``table`` has the curve, and ``lower`` and ``upper`` are the ends of the interval. An
        end that was not found is NaN.

    Examples
    --------
    >>> fit = sealjax.fit("nwa-hooded")
    >>> result = sealjax.profile(fit, "total[2005]")
    """
    return run_profile(fit, quantity, values, level)


def retrospective(fit: ModelFit, peels: int = 5, *, by: str = "year") -> Retrospective:
    """Refit a model with its latest years of data removed, and work out Mohn's rho.

    Parameters
    ----------
    fit : Fit, ObjectiveFit or AgeFit
        The fit of any model whose likelihood terms have years. It must have converged.
    peels : int, default 5
        The number of refits. Each one ends earlier than the one before.
    by : {"year", "survey"}, default "year"
        Remove one year at a time, or go back each time to the year before the latest survey or
        other observation.

    Returns
    -------
    Retrospective
        It has ``mohns_rho``, and the refits by their last year in ``fits``.
    """
    return run_retrospective(fit, peels, by)


def leave_one_out(fit: ModelFit) -> LeaveOneOut:
    """Refit a model without each survey, or other observation, in turn.

    Parameters
    ----------
    fit : Fit, ObjectiveFit or AgeFit
        The fit of any model that has likelihood terms, so not of a bare objective. It must have
        converged.

    Returns
    -------
    LeaveOneOut
        It has the refits in ``fits``. Its ``table`` compares each observation with its prediction
        by the fit that left it out.
    """
    return run_leave_one_out(fit)


def jitter(
    fit: ModelFit,
    n: int = 100,
    seed: int = DEFAULT_SEED,
    *,
    spread: float = 0.5,
    starts: Any = None,
    solver: str | None = None,
    progress: Progress | bool | None = None,
) -> Jitter:
    """Fit a model from many scattered starting values, to look for other optima.

    Parameters
    ----------
    fit : Fit, ObjectiveFit or AgeFit
        The fit of any model.
    n : int, default 100
        The number of starts.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    spread : float, default 0.5
        The SD of the starts about the estimates, on the log scale. A parameter that may be negative
        gets normal noise instead, with this SD times the larger of its size and 1.
    starts : DataFrame or array_like, optional
        Your own starts, with a row for each start and a column for each parameter. Then `n`, `seed`
        and `spread` are not used.
    solver : {"quasi-newton", "least-squares"}, optional
        The optimiser. By default, it is the one that the fit used.
    progress : bool or function, optional
        Whether to show a progress bar. By default, it shows only in a terminal. A function is
        called with the number done so far and the total.

    Returns
    -------
    Jitter
        Its ``outcomes`` counts the starts that ended at the same optimum, at a better or a worse
        one, or failed.
    """
    solution = solution_of(fit)
    points = (
        scattered(solution, n, spread, seed) if starts is None else given_starts(solution, starts)
    )
    with progress_bar("Jitter", progress) as report:
        return run_jitter(fit, points, solver or fit.solver, report)


def self_test(
    fit: ModelFit,
    n: int | None = None,
    seed: int = DEFAULT_SEED,
    *,
    resample: str | Sequence[str] | None = None,
    distribution: str | None = None,
    **options: Unpack[BatchOptions],
) -> SelfTest:
    """Simulate data from a fit and refit them, to measure bias and the coverage of intervals.

    Parameters
    ----------
    fit : Fit, ObjectiveFit or AgeFit
        The fit of any model that has likelihood terms and no random effects. It must have
        converged, and its estimates are taken as the truth.
    n : int, optional
        The number of data sets to simulate. The default is 1,000.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    resample : str or list of str, optional
        The kinds of data to simulate, named as for `bootstrap`. By default, the model's usual data
        and the means of its priors are simulated.
    distribution : {"normal", "lognormal"}, optional
        The distribution of a stock's simulated surveys, as for `bootstrap`.
    **options
        Where and how the work runs: ``threads``, ``block_size``, ``device``, ``scheduler``,
        ``checkpoint`` and ``progress``. None of them changes the result. They are described in
        docs/sweeps.md.

    Returns
    -------
    SelfTest
        Its ``table`` has the bias and the coverage of each main result.
    """
    with running("Self-test", options) as runner:
        return run_self_test(fit, n, seed, resample, distribution, runner)


def sample(
    fit: ModelFit,
    draws: int | None = None,
    seed: int = DEFAULT_SEED,
    *,
    chains: int = 4,
    warmup: int | None = None,
    target_accept: float | None = None,
    start_from: Posterior | None = None,
    threads: int | None = None,
    progress: Progress | bool | None = None,
) -> Posterior:
    """Sample the posterior distribution with the No-U-Turn Sampler (NUTS).

    This needs the ``sampling`` extra of sealjax.

    Parameters
    ----------
    fit : Fit, ObjectiveFit or AgeFit
        The fit of any model, except Jacobsen's by least squares. It must have converged.
    draws : int, optional
        The number of draws to keep from each chain. By default there are at least 2,000, or 500
        for the model ``integrated``. The chains then go on until R-hat is under 1.01 and every
        parameter has 400 effective draws. They stop with a warning at 10,000 draws each, or at
        3 million gradients in all.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    chains : int, default 4
        The number of chains.
    warmup : int, optional
        The number of steps that tune each chain before its draws are kept. The default is 500, or
        200 for ``integrated``.
    target_accept : float, optional
        The acceptance rate that the tuning aims for. A higher rate gives shorter steps and fewer
        divergences. The default is 0.95, or 0.9 for ``integrated``, and the
        chains then start again with half the step if more than a few draws diverge.
    start_from : Posterior, optional
        The posterior of a similar fit. The chains start where its chains ended, with their tuning,
        and need only a fifth of the warm-up. If it does not suit this fit, it is not used.
    threads : int, optional
        The number of cores to use. By default, all are used.
    progress : bool or function, optional
        Whether to show a progress bar. By default, it shows only in a terminal. A function is
        called with the number done so far and the total.

    Returns
    -------
    Posterior
        It has summaries like those of a bootstrap, the draws in ``estimates``, and the chains'
        ``diagnostics``.

    Examples
    --------
    >>> fit = sealjax.fit("nwa-hooded")
    >>> posterior = sealjax.sample(fit, draws=1000)
    """
    with running("Sampling", {"threads": threads, "progress": progress}) as runner:
        plan = Chains(draws, chains, warmup, seed, target_accept)
        return run_sampler(fit, plan, runner, start_from)
