"""What to ask after a fit: advice, sweeps, diagnostics and the posterior."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, Unpack

from sealjax.api.running import BatchOptions, running
from sealjax.assessment.advice.advice import Advice
from sealjax.assessment.fit import Fit, case_of
from sealjax.assessment.sensitivity import StockSensitivity
from sealjax.assessment.sweep import StockSweep
from sealjax.engine.backend.workers import Progress
from sealjax.engine.delta import LEVEL
from sealjax.errors import FitError
from sealjax.inference.analyses.bootstrap import DEFAULT_SEED, Bootstrap
from sealjax.inference.analyses.jitter import Jitter, given_starts, run_jitter, scattered
from sealjax.inference.analyses.leave_one_out import LeaveOneOut, run_leave_one_out
from sealjax.inference.analyses.posterior import Posterior, run_sampler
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


def advice(
    fit: Fit | Bootstrap | Posterior, pup_share: float | None = None, *, scenarios: Any = None
) -> Advice:
    """Reference points and catch options.

    Given a fit, intervals and probabilities are by the delta method; given its bootstrap or its
    posterior, they and the N70 catch come from that. The other choices are `advice.*` settings.

    `scenarios` are your own catches: a list of totals, or a dictionary by name of totals or of
    {"pups": ..., "one_plus": ...}. Each amount is a number, or a list by year.
    """
    case_of(fit.fit if isinstance(fit, Bootstrap | Posterior) else fit)
    settings = {} if pup_share is None else {"advice.pup_share": pup_share}
    if isinstance(fit, Bootstrap):
        source, draws, doubts = "bootstrap", fit._sample, fit._sample.warnings
    elif isinstance(fit, Posterior):
        source, draws, doubts = "posterior", fit._draws, fit._own_warnings()  # type: ignore[assignment]
    else:
        return Advice(fit, settings, scenarios)
    if not fit.trustworthy:
        raise FitError(f"Advice cannot rest on this {source}. {' '.join(doubts)}")
    return Advice(fit.fit, settings, scenarios, source, draws, doubts)


def sweep(
    fit: ModelFit,
    vary: Settings | None = None,
    *,
    scenarios: Any = None,
    **options: Unpack[BatchOptions],
) -> Sweep:
    """Refit under many settings at once, each with standard errors and advice.

    `vary` is a grid, such as {"fecundity": [0.5, 0.7], "priors.M.mean": "0.09:0.13:5"}.
    `scenarios` is a table: a DataFrame with a column a setting, a list of settings, or a
    dictionary of them by name. It may also be a CSV file, a workbook, or "book.xlsx:Sheet".
    With both a grid and a table, each scenario is run over the grid.
    """
    if isinstance(scenarios, str | os.PathLike):
        scenarios = read_scenarios(scenarios)
    with running("Sweep", options) as runner:
        return run_sweep(
            StockSweep if isinstance(fit, Fit) else Sweep, fit, vary, scenarios, runner
        )


def sensitivity(fit: ModelFit) -> Sensitivity:
    """The exact derivative of each headline result by each survey, prior and year's catch."""
    return run_sensitivity(StockSensitivity if isinstance(fit, Fit) else Sensitivity, fit)


def residuals(fit: ModelFit) -> Residuals:
    """The standardised residual of each survey and prior, and the objective by component."""
    return run_residuals(fit)


def profile(
    fit: ModelFit,
    quantity: str,
    values: Sequence[float] | str | None = None,
    *,
    level: float = LEVEL,
) -> Profile:
    """The likelihood profile and interval of a quantity such as 'M', 'D' or 'total[2005]'."""
    return run_profile(fit, quantity, values, level)


def retrospective(fit: ModelFit, peels: int = 5, *, by: str = "year") -> Retrospective:
    """Refit to earlier assessment years: a year at a time, or `by="survey"` to before each."""
    return run_retrospective(fit, peels, by)


def leave_one_out(fit: ModelFit) -> LeaveOneOut:
    """Refit without each survey in turn."""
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
    """Fit from `n` starts about the estimates, with a log SD of `spread`; or from yours."""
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
    """Bias and interval coverage over `n` data sets, 1,000 by default, simulated from the fit."""
    with running("Self-test", options) as runner:
        return run_self_test(fit, n, seed, resample, distribution, runner)


def sample(
    fit: ModelFit,
    draws: int = 2000,
    seed: int = DEFAULT_SEED,
    *,
    chains: int = 4,
    warmup: int = 500,
    target_accept: float = 0.95,
    threads: int | None = None,
    progress: Progress | bool | None = None,
) -> Posterior:
    """Sample the posterior by NUTS: `draws` from each chain, after its warm-up."""
    with running("Chains", {"threads": threads, "progress": progress}) as runner:
        return run_sampler(fit, draws, chains, warmup, seed, target_accept, runner)
