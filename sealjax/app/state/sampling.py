"""The posteriors of one browser's quick looks, which are sampled in the background."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import sealjax
from sealjax import Fit, InputError, Posterior
from sealjax.app.state.jobs import Job
from sealjax.app.state.scenario import FittedScenario, LoadedStock
from sealjax.engine.backend.batching import Batch, run_many
from sealjax.engine.derivatives import reported_scalars
from sealjax.inference.analyses.posterior import sampled_solution
from sealjax.inference.fit import solution_of
from sealjax.stock.settings import ONLY_FUTURE

SAMPLE = "sample"

_MOST_KEPT = 12


def has_same_posterior(one: FittedScenario, other: FittedScenario) -> bool:
    """Tell whether two scenarios differ only in their future, which no datum depends on."""
    old, new = one.fit.settings, other.fit.settings
    differing = (key for key in old.keys() | new.keys() if old.get(key) != new.get(key))
    # A much longer horizon needs more random numbers than the draws have.
    sizes = {len(solution_of(each.fit).optimum.point) for each in (one, other)}
    return (
        (one.source, one.model) == (other.source, other.model)
        and all(key.startswith((*ONLY_FUTURE, "horizon")) for key in differing)
        and len(sizes) == 1
    )


def carried_over(posterior: Posterior, fit: Fit) -> Posterior:
    """Return the draws of a `posterior` projected as in a `fit` that differs only in its future."""
    solution, draws, result = sampled_solution(fit), posterior._draws, copy(posterior)
    case = solution.case
    scalars = run_many(reported_scalars, case.model.problem, draws.points, Batch(case.inputs))
    result.fit, result._draws = fit, replace(draws, solution=solution, scalars=dict(scalars))
    return result


class Sampling:
    """The latest run of the sampler, and the scenarios whose posteriors are known.

    Attributes are replaced and never altered in place, because the runs have their own threads.
    """

    def __init__(self) -> None:
        self.job: Job | None = None
        self.finished: tuple[FittedScenario, ...] = ()
        # The last sound sample, with its stock. The next run starts from its adaptation.
        self._last: tuple[LoadedStock, Posterior] | None = None

    def best_of(self, scenario: FittedScenario) -> FittedScenario:
        """Return a scenario with its posterior if that is known, and otherwise as it is."""
        return next((known for known in self.finished if known.same_as(scenario)), scenario)

    def job_of(self, scenario: FittedScenario) -> Job | None:
        """Return the latest run if it is of this scenario, however it went."""
        return self.job if self.job and self.job.scenario.same_as(scenario) else None

    def is_out_of_date(self, scenario: FittedScenario) -> bool:
        """Tell whether this quick look has a posterior, done or begun, of other settings only."""
        begun = [self.job.scenario] if self.job and not self.job.error else []
        others = (each for each in (*self.finished, *begun) if not each.same_as(scenario))
        related = any((o.source, o.model) == (scenario.source, scenario.model) for o in others)
        return related and self.best_of(scenario).posterior is None

    def start(self, scenario: FittedScenario) -> Job:
        """Return the run that is sampling a scenario, or start one in place of any other."""
        if not scenario.fit.converged:
            raise InputError("The quick look did not converge, so it cannot be sampled.")
        if (own := self.job_of(scenario)) and own.running:
            return own
        self.cancel()
        earlier = self.job

        def work(job: Job) -> FittedScenario | None:
            if earlier:  # It stops at its next report of progress. Two runs would slow the page.
                earlier.wait()
            return None if job.cancelled else self._sampled(scenario, job)

        self.job = Job(scenario, [SAMPLE], work).start()
        return self.job

    def cancel(self) -> None:
        """Cancel the run, if there is one."""
        if self.job:
            self.job.cancel()

    def _sampled(self, scenario: FittedScenario, job: Job) -> FittedScenario:
        """Return a scenario with its posterior. The advice refuses one that is not trustworthy."""
        if (known := self.best_of(scenario)).posterior:
            return known
        posterior = self._posterior(scenario, job)
        job.progress = None
        whole = replace(scenario, advice=sealjax.advice(posterior), posterior=posterior)
        # These are worked out here, so that drawing them does not hold up the page.
        _ = whole.results, whole.warnings
        if not job.cancelled:
            self.finished = (whole, *self.finished[: _MOST_KEPT - 1])
        return whole

    def _posterior(self, scenario: FittedScenario, job: Job) -> Posterior:
        for known in self.finished:
            if known.posterior and has_same_posterior(known, scenario):
                return carried_over(known.posterior, scenario.fit)
        options = job.options(1)
        earlier = self._last[1] if self._last and self._last[0] is scenario.source else None
        posterior = sealjax.sample(
            scenario.fit,
            start_from=earlier,
            threads=options["threads"],
            progress=options["progress"],
        )
        if posterior.trustworthy:
            self._last = scenario.source, posterior
        return posterior
