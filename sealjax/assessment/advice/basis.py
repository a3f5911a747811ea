"""What a stock's advice rests on, and the catch that each standard rule gives on that basis."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sealjax.assessment.advice import catch_rules
from sealjax.assessment.advice.catch_rules import COLLAPSES, EVERY_YEAR, EXISTS
from sealjax.assessment.advice.chances import (
    CatchOutcome,
    Chances,
    DeltaChances,
    DrawnChances,
    report_under,
)
from sealjax.assessment.advice.futures import Futures
from sealjax.assessment.advice.projection import Fits
from sealjax.assessment.advice.reference import Reference, reference_of
from sealjax.assessment.advice.removals import FutureRemovals
from sealjax.assessment.advice.roots import falling_roots
from sealjax.assessment.advice.simulation import SimulatedFutures, simulate_futures
from sealjax.assessment.case import StockCase
from sealjax.assessment.fit import stock_case
from sealjax.engine.backend.batching import Batch
from sealjax.engine.parameters import Floats
from sealjax.errors import InputError
from sealjax.inference.batches.draws import Draws
from sealjax.inference.output import Table
from sealjax.inference.solution import Solution
from sealjax.models.seal_model import SERIES

DELTA, SIMULATION, BOOTSTRAP, POSTERIOR = SOURCES = (
    "delta",
    "simulation",
    "bootstrap",
    "posterior",
)

# A catch over draws is solved to this share of the level, or of the catch where the level jumps.
_TOLERANCE = 1e-7


def check_uncertainty(source: str | None) -> str | None:
    """Return the `source` of the advice's uncertainty, or refuse one that does not exist."""
    if source not in (None, *SOURCES):
        raise InputError(
            f"The uncertainty is by delta, simulation, bootstrap or posterior, not '{source}'."
        )
    return source


def quick_uncertainty(case: StockCase) -> str:
    """Return the source of uncertainty that a `case` uses when it has no sample."""
    return str(case.settings.get("advice.uncertainty", SIMULATION if case.model.random else DELTA))


def usual_uncertainty(case: StockCase) -> str:
    """Return the source of uncertainty that the advice of a `case` uses by default."""
    is_quick_look = case.model.joint_mode and "advice.uncertainty" not in case.settings
    return POSTERIOR if is_quick_look else quick_uncertainty(case)


def unhunted_fit(solution: Solution) -> Fits:
    """Return one `solution` with no quota, as the batch of fits that the catch rules take."""
    optimum, case = solution.optimum, stock_case(solution)
    fits = Fits(case.model, optimum.point[None], optimum.covariance[None], Batch(case.inputs))
    return fits.under(FutureRemovals(case).future_catch(np.zeros_like(case.scenario.future_catch)))


class Basis:
    """A fit under the settings of its advice, with one source of uncertainty.

    Parameters
    ----------
    solution : Solution
        The fit, whose case has the settings of the advice.
    uncertainty : str
        One of the `SOURCES`. It becomes the delta method if a simulation fails.
    sample : Draws, optional
        The bootstrap or the posterior, if that is the source.
    insist : bool, optional
        Whether to refuse a carrying capacity that was asked for and cannot be estimated.
    """

    def __init__(
        self, solution: Solution, uncertainty: str, sample: Draws | None = None, insist: bool = True
    ) -> None:
        self.solution, self.case, self._insist = solution, stock_case(solution), insist
        self.policy, self.removals = catch_rules.policy_for([self.case]), FutureRemovals(self.case)
        self.futures = Futures(self.case, sample.points, sample) if sample else None
        self.uncertainty = uncertainty
        self.warnings: list[str] = []
        if uncertainty == SIMULATION:
            self.futures, self.warnings = self._simulated
            self.uncertainty = SIMULATION if self.futures else DELTA
        self._delta = DeltaChances(solution)
        self._drawn = DrawnChances(self.futures) if self.futures else None
        # The fit of a quick look is not the answer, so a sample of it gives today's stock too.
        self.has_own_stock = sample is not None and self.case.model.joint_mode

    @cached_property
    def _simulated(self) -> SimulatedFutures:
        return simulate_futures(self.solution)

    @property
    def _chances(self) -> Chances:
        return self._drawn or self._delta

    @cached_property
    def present(self) -> dict[str, float]:
        """Nmax, and the pups, 1+ seals and total of the assessment year with their SEs."""
        if self.futures and self.has_own_stock:
            drawn = {name: self.futures.present(name) for name in (*SERIES, "Nmax")}
            errors = {f"{name}_se": float(drawn[name].std(ddof=1)) for name in SERIES}
            return {name: float(np.median(own)) for name, own in drawn.items()} | errors
        report, now = self.solution.report, self.case.scenario.timeline.now
        if self.case.scenario.future_catch.any():
            report = report_under(self.solution, self._catch(0.0))
        found = {name: float(report.values[name][now]) for name in SERIES}
        errors = {f"{name}_se": float(report.se(name)[now]) for name in SERIES}
        return found | errors | {"Nmax": float(report.values["Nmax"])}

    @cached_property
    def reference(self) -> Reference:
        """What the reference levels are shares of."""
        nmax, own = self.present["Nmax"], self.futures
        return reference_of(self.case, nmax, lambda: own or self._simulated.futures, self._insist)

    @property
    def levels(self) -> dict[str, float]:
        """N70, N50 and Nlim, in seals."""
        return catch_rules.levels_of(self.reference.size)

    def quota(self, total: float) -> Floats:
        """Return the pups and 1+ seals in each year, for a constant `total` at the pup share."""
        time, share = self.case.scenario.timeline, self.policy.pup_share[0]
        quota = np.zeros_like(self.case.scenario.future_catch)
        quota[time.now : len(time.years)] = total * share, total * (1 - share)
        return quota

    def _catch(self, total: float) -> Floats:
        return self.removals.future_catch(self.quota(total))

    def outcome(self, quota: Floats) -> CatchOutcome:
        """Return what a `quota`, with a row for each year, does beside the other removals."""
        catch = self.removals.future_catch(quota)
        outcome = self._chances.outcome(catch, self.levels)
        if self._drawn and not self._draws_decide:
            return outcome._replace(collapse=self._delta.collapse(catch))
        return outcome

    @property
    def _draws_decide(self) -> bool:
        """Whether the future is the draws' median. With no process error, it is the fit's own."""
        return self._drawn is not None and self.case.model.random

    def _solved(self, rule: str, excess: Callable[[Floats], float]) -> Table:
        """Return the total at which the `excess` of a catch falls to 0, as that `rule`'s catch."""

        def at(_: object, totals: Floats) -> Floats:
            return np.array([excess(self._catch(totals[0]))])

        guess = np.array([0.02 * self.present["total"]])
        total, status = falling_roots(at, at(None, np.zeros(1)), guess, _TOLERANCE, _TOLERANCE)
        return {rule: total[0], f"{rule}_status": status[0]}

    def _n70(self, drawn: DrawnChances) -> Table:
        def margin(catch: Floats) -> float:
            paths = drawn.paths(catch)
            lower = np.quantile(paths.totals[:, -1], self.policy.quantile[0])
            exists = lower > 0 and not drawn.is_too_large(paths)
            return float(lower / self.levels["N70"] - 1) if exists else math.nan

        return self._solved("n70", margin)

    def _sustainable(self, drawn: DrawnChances) -> Table:
        def growth(catch: Floats) -> float:
            paths = drawn.paths(catch)
            return math.nan if drawn.is_too_large(paths) else float(np.median(paths.D) - 1)

        found, se = self._solved("sustainable", growth), math.nan
        if found["sustainable_status"] == EXISTS:
            # As in the delta method, the catch's SE is that of D over the change in D for a seal.
            total, step = found["sustainable"], 1e-4 * self.present["total"]
            D, eased = (drawn.paths(self._catch(t)).D for t in (total, abs(total - step)))
            if change := abs(np.median(eased - D)):
                se = D.std() * abs(total - abs(total - step)) / change
        return found | {"sustainable_se": se}

    def _pbr(self, drawn: DrawnChances) -> Table:
        present, policy = self.present, self.policy
        cv = catch_rules.pbr_cv(lambda name: present[f"{name}_se"], present["total"], policy)
        limit = float(catch_rules.pbr(present["total"], cv, policy)[0])
        quota = float(catch_rules.quota_within(limit, policy)[0])
        status = EXISTS if quota >= 0 else catch_rules.NOT_EVEN_UNHUNTED
        if status == EXISTS and drawn.is_too_large(drawn.paths(self._catch(quota))):
            status = COLLAPSES
        quota = quota if status == EXISTS else math.nan
        return {"pbr": quota, "pbr_status": status, "pbr_limit": limit}

    def _every_year(self) -> Table:
        def margin(catch: Floats) -> float:
            kept = self._chances.kept_every_year(catch, self.policy.chance[0])
            # The last future that must be above N70 is kept clear of it, whatever the rounding.
            return kept / self.levels["N70"] - 1 - _TOLERANCE

        return self._solved(EVERY_YEAR, margin)

    def rules(self) -> Table:
        """Return the catch and the status of each rule, and the sizes that they rest on."""
        size = self.reference.size
        if self._drawn and self._draws_decide:
            found = self._sustainable(self._drawn) | self._pbr(self._drawn)
        else:
            columns = catch_rules.apply_rules(unhunted_fit(self.solution), self.policy, size)
            found = {key: column[0] for key, column in columns.items()}
        found |= self._n70(self._drawn) if self._drawn else {}
        sizes = {"total": self.present["total"], "Nmax": self.present["Nmax"], "reference": size}
        return found | self._every_year() | sizes
