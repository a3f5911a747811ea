"""Sample a posterior, in place of ADMB's -mcmc, until its chains have mixed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sealjax.engine.backend.batching import Batch, join, run_many
from sealjax.engine.backend.workers import Arrays, Runner
from sealjax.engine.derivatives import reported_scalars
from sealjax.engine.mcmc.sampling import Sampler, Tuning, end_to_end
from sealjax.engine.mcmc.warm_up import warm_up
from sealjax.engine.problem import EFFECTS, NOISE
from sealjax.errors import InputError, optional
from sealjax.inference.analyses.posterior import (
    EFFECTIVE_DRAWS,
    R_HAT,
    Posterior,
    RunDetails,
    sampled_solution,
)
from sealjax.inference.batches.draws import Draws
from sealjax.inference.case import Case
from sealjax.inference.fit import ModelFit
from sealjax.inference.output import Table
from sealjax.inference.solution import Solution
from sealjax.settings.values import between, whole_argument

# A run that chooses its own length takes no more draws from a chain than this. It also does not go
# on once it has computed this many gradients, since each draw of a poor sample can take a thousand.
MOST_DRAWS, MOST_GRADIENTS = 10_000, 3_000_000
# Each time that it goes on, the chains grow by a factor in this range, to a multiple of 50 draws.
_GROWTH, _ROUND_NUMBER = (1.25, 2.0), 50
# Warm-up tunes the step to the bulk of the posterior, and a curved tail may need a far shorter one.
# That shows when more than a share, and this number, of the draws diverge. The draws so far then
# count as warm-up, and the chains go on with half the step.
_DIVERGENT_DRAWS, _MOST_HALVINGS = 6, 2


class Chains(NamedTuple):
    """The settings of a run of the sampler. Those that are None are left to the model.

    Without `draws`, the run takes at least `least_draws`, and goes on until the chains have mixed.
    """

    draws: int | None
    chains: int
    warmup: int | None
    seed: int
    target_accept: float | None
    least_draws: int | None = None


class _Usual(NamedTuple):
    draws: int
    warmup: int
    target_accept: float
    divergent_share: float


# Chains that learn a metric together need fewer iterations, and each of theirs costs far more.
_WHITENED, _WITH_METRIC = _Usual(2000, 500, 0.95, 0.0025), _Usual(500, 200, 0.9, 0.005)


def _checked(plan: Chains) -> Chains:
    draws, warmup, rate = plan.draws, plan.warmup, plan.target_accept
    try:
        rate = None if rate is None else between(0.5, 0.999)(rate)
    except ValueError as error:
        raise InputError(f"The target acceptance rate {error}, not {rate!r}.") from None
    return plan._replace(
        draws=None if draws is None else whole_argument("The number of draws", draws, 10, 10**6),
        chains=whole_argument("The number of chains", plan.chains, 2, 64),
        warmup=None if warmup is None else whole_argument("The warm-up", warmup, 50, 10**6),
        seed=whole_argument("The seed", plan.seed, 0, 2**53),
        target_accept=rate,
    )


def _layout(case: Case) -> object:
    free = [(parameter.name, parameter.fixed) for parameter in case.parameters]
    return case.model.name, free, len(case.inputs.get(EFFECTS, ()))


def _tuning_of(earlier: Posterior | None, case: Case) -> Tuning | None:
    """Return an `earlier` posterior's tuning, if it has this `case`'s layout and met no limit."""
    if earlier is None:
        return None
    if not isinstance(earlier, Posterior):
        raise InputError(f"start_from must be an earlier posterior, not {type(earlier).__name__}.")
    run, is_alike = earlier._run, _layout(earlier._draws.solution.case) == _layout(case)
    return run.tuning if run and is_alike and not run.limit else None


def _draws(solution: Solution, record: Arrays, threads: int | None) -> Draws:
    problem, inputs = solution.case.model.problem, solution.case.inputs
    points = record["points"].reshape(-1, record["points"].shape[-1])

    def report(rows: range) -> Arrays:
        own = points[rows.start : rows.stop]
        return dict(run_many(reported_scalars, problem, own, Batch(inputs)))

    scalars = join(Runner(threads).map(report, len(points)))
    return Draws(solution, points, scalars, np.ones(len(points), bool), [], threads)


def _more_draws(sampler: Sampler, tuning: Tuning, count: int, case: Case) -> tuple[Tuning, Arrays]:
    """Move the chains on, and return their record with each draw as a point of the solver."""
    tuning, record = sampler.run(tuning, count)
    positions = record.pop("positions")
    points = sampler.evaluate(positions.reshape(-1, positions.shape[-1]), tuning.follows).points
    if case.model.problem.random:
        noise = sampler.random.standard_normal((len(points), len(case.inputs[NOISE])))
        points = np.hstack([points, noise])
    return tuning, record | {"points": points.reshape(*positions.shape[:2], -1)}


def _first_draws(
    sampler: Sampler, tuning: Tuning, count: int, case: Case, share: float, halvings: int
) -> tuple[Tuning, Arrays]:
    """Do as `_more_draws` does, but start again up to `halvings` times if a `share` diverge."""
    records: list[Arrays] = []
    for part in (count // 4, count - count // 4):
        tuning, record = _more_draws(sampler, tuning, part, case)
        records = [end_to_end([*records, record])]
        diverging = records[0]["diverging"]
        is_often = diverging.sum() > max(share * diverging.size, _DIVERGENT_DRAWS)
        if is_often and halvings and sampler.gradients < MOST_GRADIENTS / 3:
            sampler.expected += diverging.size
            shorter = tuning._replace(step=tuning.step / 2)
            return _first_draws(sampler, shorter, count, case, share, halvings - 1)
    return tuning, records[0]


def shortfall(diagnostics: Table) -> float:
    """Return about how many times as long the chains must be. Under 1, they have mixed."""
    fewest = np.min([diagnostics["ess_bulk"], diagnostics["ess_tail"]], initial=np.inf)
    apart = (np.max(diagnostics["r_hat"], initial=1) - 1) / (R_HAT[0] - 1)
    return float(np.nan_to_num(np.max([apart, EFFECTIVE_DRAWS[0] / fewest]), nan=MOST_DRAWS))


def _shortfall_of(posterior: Posterior) -> float:
    """Look at the parameters first, since the states take longer to diagnose."""
    short = shortfall(posterior._parameter_diagnostics)
    return short if short >= 1 else shortfall(posterior._diagnostics)


def next_length(draws: int, gradients: int, short: float) -> tuple[int, str]:
    """Return how long chains of `draws` that are `short` should become, or else the limit met."""
    if draws >= MOST_DRAWS:
        return draws, f"{MOST_DRAWS:,} draws a chain"
    if gradients >= MOST_GRADIENTS:
        return draws, f"{MOST_GRADIENTS:,} gradients"
    wanted = draws * min(np.clip(1.1 * short, *_GROWTH), MOST_GRADIENTS / gradients)
    return min(_ROUND_NUMBER * math.ceil(wanted / _ROUND_NUMBER), MOST_DRAWS), ""


def run_sampler(
    fit: ModelFit, plan: Chains, runner: Runner, start_from: Posterior | None = None
) -> Posterior:
    """Sample the posterior of a `fit` by NUTS, as `sealjax.sample` describes."""
    plan, solution = _checked(plan), sampled_solution(fit)
    case = solution.case
    earlier = _tuning_of(start_from, case)
    solution.require_convergence("Sampling")
    if not case.model.is_likelihood:
        raise InputError("Sampling needs a likelihood, and least squares on shares is none.")
    if (case.inputs["lower"] == case.inputs["upper"]).all():
        raise InputError("Every parameter is fixed, so there is nothing to sample.")
    optional("blackjax", "sampling")

    target = case.posterior_target(solution.optimum, solution.report.values)
    usual = _WHITENED if target.scale is None else _WITH_METRIC
    draws, rate = plan.draws or plan.least_draws or usual.draws, plan.target_accept
    sampler = Sampler(target, plan.seed, runner)
    sampler.expected, rate = plan.chains * draws, rate or usual.target_accept
    tuning, is_warm = warm_up(sampler, plan.chains, plan.warmup or usual.warmup, rate, earlier)
    # A later start is judged by the step of the last whole warm-up, so that small changes add up.
    step = earlier.step if earlier and is_warm else tuning.step

    halvings = 0 if plan.target_accept else _MOST_HALVINGS
    tuning, record = _first_draws(sampler, tuning, draws, case, usual.divergent_share, halvings)
    while True:
        statistics = {key: rows for key, rows in record.items() if key != "points"}
        run = RunDetails(sampler.gradients, is_warm, "", tuning._replace(step=step))
        drawn = _draws(solution, record, runner.threads)
        posterior = Posterior(fit, drawn, statistics, plan.seed, run)
        if plan.draws or (short := _shortfall_of(posterior)) < 1:
            return posterior
        length, limit = next_length(draws, sampler.gradients, short)
        if limit:
            posterior._run = run._replace(limit=limit)
            return posterior
        sampler.expected += plan.chains * (length - draws)
        tuning, more = _more_draws(sampler, tuning, length - draws, case)
        record, draws = end_to_end([record, more]), length
