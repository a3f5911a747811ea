"""Catch advice from a fit or a sample, and a whole assessment at once."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, Unpack

from sealjax.api.analyses import sample
from sealjax.api.fitting import StockLike, bootstrap, load
from sealjax.api.running import BatchOptions, checked_runner
from sealjax.assessment.advice.advice import Advice, run_advice
from sealjax.assessment.advice.basis import (
    BOOTSTRAP,
    POSTERIOR,
    check_uncertainty,
    usual_uncertainty,
)
from sealjax.assessment.advice.catch_options import scenario_catches
from sealjax.assessment.advice.catch_rules import policy_for
from sealjax.assessment.advice.reference import wants_capacity
from sealjax.assessment.advice.simulation import seed_of
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.case import StockCase
from sealjax.assessment.fit import Fit, case_of
from sealjax.assessment.resolver import make_case
from sealjax.engine.optimize.minimise import QUASI_NEWTON
from sealjax.errors import FitError, InputError
from sealjax.inference.analyses.bootstrap import DEFAULT_SEED, Bootstrap, checked_size
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.solution import solve
from sealjax.models.seal_model import SealModel
from sealjax.settings.changes import Settings


def _period(environment: Any) -> Settings:
    """Return the settings for a period, which is two years or a text such as "2010-2019"."""
    years = environment
    if isinstance(environment, str | int):
        years = re.split(r"\s*[-:\N{EN DASH}]\s*", str(environment).strip())
        years = [*years, ""] if len(years) == 1 else years
    elif isinstance(environment, range) and environment:
        years = environment[0], environment[-1]
    if not isinstance(years, list | tuple) or len(years) != 2 or not any(years):
        raise InputError(
            f"The environment is a first and a last year, such as 2010-2019, not {environment!r}."
        )
    return {"environment.from": years[0] or None, "environment.to": years[1] or None}


def advice_settings(
    environment: Any = None, other_removals: Any = None, **choices: Any
) -> dict[str, Any]:
    """Return the settings for the arguments of `advice`, leaving out those that are None.

    Parameters
    ----------
    environment : tuple or str, optional
        The first and the last year of the period that the future resembles.
    other_removals : dict, optional
        By source, its yearly total, or a dictionary with its ``total`` and ``pup_share``.
    **choices
        The settings whose keys begin with ``advice.``, by the rest of their keys.

    Returns
    -------
    dict
        The settings, whose values have still to be checked.
    """
    if isinstance(choices.get("reference"), str):
        choices["reference"] = re.sub("[_ ]", "-", choices["reference"].strip())
    settings = {f"advice.{key}": value for key, value in choices.items() if value is not None}
    if not isinstance(other_removals, Mapping | None):
        raise InputError('Give the other removals by source, as in {"Greenland": 50000}.')
    for source, given in (other_removals or {}).items():
        parts = given if isinstance(given, Mapping) else {"total": given}
        settings |= {f"other_removals.{source}.{key}": value for key, value in parts.items()}
    return settings if environment is None else settings | dict(_period(environment))


def check_advice(case: StockCase, scenarios: Any) -> None:
    """Refuse what the advice would refuse, before any time goes on fitting or sampling.

    Parameters
    ----------
    case : StockCase
        The stock under the settings of the advice.
    scenarios : list or dict or None
        The user's own catch options.
    """
    wants_capacity(case)
    scenario_catches(case, scenarios, float(policy_for([case]).pup_share[0]))


def _sampled(fit: Fit, seed: int, options: BatchOptions) -> Posterior:
    """Return the default posterior of a `fit`. The fit keeps the latest, to give further advice."""
    if (posterior := fit._posteriors.get(seed)) is None:
        threads, progress = options.get("threads"), options.get("progress")
        posterior = sample(fit, seed=seed, threads=threads, progress=progress)
        fit._posteriors.clear()
        fit._posteriors[seed] = posterior
    return posterior


def advice(
    fit: Fit | Bootstrap | Posterior,
    pup_share: float | None = None,
    *,
    scenarios: Any = None,
    uncertainty: str | None = None,
    chance: float | None = None,
    reference: str | None = None,
    environment: tuple[int, int] | str | None = None,
    other_removals: Mapping[str, Any] | None = None,
    futures: int | None = None,
    seed: int | None = None,
) -> Advice:
    """Work out a stock's reference points and catch options.

    No argument changes the fit. Each one that is left out, and each further choice such as the
    recovery factor, is taken from the fit's settings.

    Parameters
    ----------
    fit : Fit, Bootstrap or Posterior
        The fit of a stock, or its bootstrap or posterior. The advice then comes from that sample,
        which must be trustworthy.
    pup_share : float, optional
        The share of pups in each catch option, from 0 to 1. The default is 0.
    scenarios : list or dict, optional
        Your own catch options. Give a list of yearly totals, or a dictionary by name whose values
        are totals or ``{"pups": ..., "one_plus": ...}``. Each amount is a number, or a list by
        year.
    uncertainty : {"delta", "simulation", "bootstrap", "posterior"}, optional
        Where the intervals and chances of a fit's advice come from. The default is the posterior
        for the model ``integrated``, simulated futures for any other model with process error,
        and otherwise the delta method.
    chance : float, optional
        The chance of staying above N70 in every year that the option ``every_year`` keeps. The
        default is 0.8.
    reference : {"carrying-capacity", "nmax"}, optional
        What N70, N50 and Nlim are shares of. The default is the carrying capacity where the model
        ``integrated`` can estimate it, and otherwise Nmax.
    environment : tuple or str, optional
        For the model ``integrated``, the first and last year of the period that the future ice and
        climate resemble, as ``(2010, 2019)`` or ``"2010-2019"``.
    other_removals : dict, optional
        The yearly removals that go on beside the quota, by source. Each is a total, or
        ``{"total": ..., "pup_share": ...}``.
    futures : int, optional
        The number of futures to simulate. The default is 2,000, or 1,000 about a quick look.
    seed : int, optional
        The seed of the random numbers. The default is 1.

    Returns
    -------
    Advice
        It has the ``reference_points``, the stock's ``zone``, and the catch ``options``.

    Examples
    --------
    >>> fit = sealjax.fit("nwa-hooded")
    >>> result = sealjax.advice(fit, pup_share=0.14, scenarios={"quota": 30_000})
    """
    choices = {"chance": chance, "reference": reference, "futures": futures, "seed": seed}
    settings = advice_settings(environment, other_removals, pup_share=pup_share, **choices)
    if isinstance(fit, Bootstrap | Posterior):
        source = BOOTSTRAP if isinstance(fit, Bootstrap) else POSTERIOR
        if check_uncertainty(uncertainty) not in (None, source):
            raise InputError(f"This is a {source}. For advice by {uncertainty}, give its fit.")
        return advice_of_sample(fit, settings, scenarios)
    own_seed = seed_of(case_of(fit).changed(settings).settings)
    return advice_of_fit(
        fit, settings, scenarios, uncertainty, lambda: bootstrap(fit, seed=own_seed), {}
    )


def advice_of_sample(drawn: Bootstrap | Posterior, settings: Settings, scenarios: Any) -> Advice:
    """Work out the advice of a bootstrap or a posterior, which must be trustworthy.

    Parameters
    ----------
    drawn : Bootstrap or Posterior
        The sample of a stock's fit.
    settings : dict
        The settings of the advice, over those of the fit.
    scenarios : list or dict or None
        The user's own catch options.

    Returns
    -------
    Advice
        The advice.
    """
    case_of(drawn.fit)
    if isinstance(drawn, Bootstrap):
        source, draws, warnings = BOOTSTRAP, drawn._sample, drawn._sample.warnings
    else:
        source, draws, warnings = POSTERIOR, drawn._draws, drawn._own_warnings()  # type: ignore[assignment]
    if not drawn.trustworthy:
        raise FitError(f"Advice cannot rest on this {source}. {' '.join(warnings)}")
    return run_advice(drawn.fit, settings, scenarios, source, draws, warnings)


def advice_of_fit(
    fit: Fit,
    settings: Settings,
    scenarios: Any,
    uncertainty: str | None,
    resample: Callable[[], Bootstrap],
    options: BatchOptions,
) -> Advice:
    """Work out the advice of a fit, after running the sample that it needs, if any.

    Parameters
    ----------
    fit : Fit
        The fit of a stock.
    settings : dict
        The settings of the advice, over those of the fit.
    scenarios : list or dict or None
        The user's own catch options.
    uncertainty : str or None
        The source that the user chose, or None for the model's default.
    resample : function
        Returns the bootstrap. It is called only if the bootstrap was chosen.
    options : BatchOptions
        Sampling uses its ``threads`` and ``progress``.

    Returns
    -------
    Advice
        The advice.
    """
    case = case_of(fit).changed(settings)
    source = check_uncertainty(uncertainty) or usual_uncertainty(case)
    if source not in (BOOTSTRAP, POSTERIOR):
        return run_advice(fit, settings, scenarios, source)
    check_advice(case, scenarios)
    drawn = resample() if source == BOOTSTRAP else _sampled(fit, seed_of(case.settings), options)
    return advice_of_sample(drawn, settings, scenarios)


def completed(
    fit: Fit,
    n: int | None = None,
    seed: int = DEFAULT_SEED,
    scenarios: Any = None,
    uncertainty: str | None = None,
    **options: Unpack[BatchOptions],
) -> Assessment:
    """Add the samples and the advice to a fit, if it converged.

    Parameters
    ----------
    fit : Fit
        The fit of a stock.
    n, seed, scenarios, uncertainty, **options
        As for `assess`.

    Returns
    -------
    Assessment
        The whole assessment.
    """
    if not fit.converged:
        return Assessment(fit, None, None)
    case = case_of(fit)
    source = uncertainty or usual_uncertainty(case)
    settings = {} if seed == DEFAULT_SEED else {"advice.seed": seed}
    # The posterior of a quick look takes the place of its bootstrap.
    resamples = source == BOOTSTRAP or not case.model.joint_mode
    resampled = bootstrap(fit, n, seed, **options) if resamples else None
    posterior = None
    if source == POSTERIOR or not resamples:
        posterior = _sampled(fit, seed_of({**case.settings, **settings}), options)
    if drawn := {BOOTSTRAP: resampled, POSTERIOR: posterior}.get(source):
        return Assessment(fit, resampled, advice_of_sample(drawn, settings, scenarios), posterior)
    return Assessment(fit, resampled, run_advice(fit, settings, scenarios, source), posterior)


def assess(
    stock: StockLike = "nwa-hooded",
    model: str | SealModel | None = None,
    settings: Settings | None = None,
    *,
    n: int | None = None,
    seed: int = DEFAULT_SEED,
    solver: str = QUASI_NEWTON,
    scenarios: Any = None,
    uncertainty: str | None = None,
    **options: Unpack[BatchOptions],
) -> Assessment:
    """Fit a stock and, if the fit converges, bootstrap it and work out the catch advice.

    For the model ``integrated``, the posterior is sampled in place of the bootstrap.

    Parameters
    ----------
    stock : str, path or Stock, default "nwa-hooded"
        A stock, or its name or path, as for `load`.
    model : str or model, optional
        ``"wgharp"``, ``"wgharp-original"``, ``"dfo"`` or ``"state-space"``. It may also be your own
        model from `modelling.seal_model`, or ``"path.py:name"`` for a model in a file. By default,
        the stock's own model is used.
    settings : dict, optional
        Settings that replace the stock's own, such as ``{"fix.M": 0.12}``. They are listed
        in docs/settings.md.
    n : int, optional
        The number of bootstrap replicates. The default is 10,000.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    solver : {"quasi-newton", "least-squares"}, default "quasi-newton"
        The optimiser. A model with random effects always uses the Laplace approximation.
    scenarios : list or dict, optional
        Your own catch options, as for `advice`.
    uncertainty : {"delta", "simulation", "bootstrap", "posterior"}, optional
        Where the intervals and chances of the advice come from. The default is that of `advice`.
    **options
        Where and how the work runs: ``threads``, ``block_size``, ``device``, ``scheduler``,
        ``checkpoint`` and ``progress``. None of them changes the result. They are described in
        docs/sweeps.md.

    Returns
    -------
    Assessment
        It has the ``fit``, the ``bootstrap``, the ``posterior`` and the ``advice``. A sample that
        was not run is None, and so is all but the fit if that did not converge. Pass it to
        `write_report` for a document.

    Examples
    --------
    >>> assessment = sealjax.assess("nwa-hooded", n=1000)
    >>> options = assessment.advice.options
    """
    checked_size(n, seed)
    checked_runner(options)
    check_uncertainty(uncertainty)
    case = make_case(load(stock), model, settings)
    check_advice(case, scenarios)
    return completed(Fit(solve(case, solver)), n, seed, scenarios, uncertainty, **options)
