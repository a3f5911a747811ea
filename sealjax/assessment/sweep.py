"""A sweep of a stock's fit, in which each scenario gets its advice too."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sealjax.assessment.advice import catch_rules
from sealjax.assessment.advice.basis import DELTA, SIMULATION, Basis, quick_uncertainty
from sealjax.assessment.advice.catch_rules import EVERY_YEAR, RULES
from sealjax.assessment.advice.projection import Fits
from sealjax.assessment.advice.reference import CARRYING_CAPACITY, NMAX, wants_capacity
from sealjax.assessment.advice.removals import FutureRemovals, has_other_removals
from sealjax.assessment.case import StockCase
from sealjax.assessment.fit import case_of, stock_case
from sealjax.display import figure, seals
from sealjax.engine.backend.batching import Batch
from sealjax.engine.backend.blas import one_blas_thread
from sealjax.engine.backend.workers import Arrays
from sealjax.engine.optimize.convergence import listed
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import Floats
from sealjax.inference.analyses.analysis import MOST_PRINTED_PARAMETERS
from sealjax.inference.analyses.sweep import Sweep
from sealjax.inference.analyses.sweep_run import Outcomes
from sealjax.inference.batches.reports import covariances
from sealjax.inference.output import Table
from sealjax.inference.solution import Solution, solution_at

# A batch by the delta method gives all these but the last five.
_RULE_KEYS = (
    *(key for rule in RULES for key in (rule, f"{rule}_status")),
    *("sustainable_se", "pbr_limit", "total", "Nmax", "reference"),
    *(EVERY_YEAR, f"{EVERY_YEAR}_status", "simulated", "by_capacity", "doubtful"),
)


def _together(cases: list[StockCase], optima: list[Optimum], batch: Batch) -> Table:
    """Return the catches of many fits at once, by the delta method and with levels from Nmax."""
    nothing = np.zeros_like(batch.shared["future_catch"])
    batch = batch.sharing(future_catch=nothing)
    if any(map(has_other_removals, cases)):
        others = np.array([FutureRemovals(case).future_catch(nothing) for case in cases])
        batch = replace(batch, varying={**batch.varying, "future_catch": others})
    points = np.array([optimum.point for optimum in optima])
    fits = Fits(cases[0].model, points, covariances(optima), batch)
    with np.errstate(all="ignore"):  # A fit that failed may hold any numbers.
        rules = catch_rules.apply_rules(fits, catch_rules.policy_for(cases))
    return rules | {"reference": rules["Nmax"]}


def _is_solved_alone(case: StockCase) -> bool:
    """Tell whether a `case` needs more than a batch gives. A chance asks for `EVERY_YEAR`."""
    asks_every_year = "advice.chance" in case.settings
    return wants_capacity(case) or quick_uncertainty(case) != DELTA or asks_every_year


def _alone(case: StockCase, optimum: Optimum) -> Table:
    """Return the catches of one fit, by the same route as its own advice."""
    with one_blas_thread():
        basis = Basis(solution_at(case, "", "", optimum), quick_uncertainty(case), insist=False)
        rules = basis.rules()
    return rules | {
        "simulated": basis.uncertainty != DELTA,
        "by_capacity": basis.reference.name == CARRYING_CAPACITY,
        "doubtful": bool(basis.warnings or basis.reference.warnings),
    }


class _Catches(Outcomes):
    def of(self, cases: list[Any], optima: list[Optimum], batch: Batch) -> Arrays:
        converged = np.array([optimum.converged for optimum in optima])
        alone = np.array([_is_solved_alone(case) for case in cases])
        rules = {key: np.full(len(cases), np.nan) for key in _RULE_KEYS}
        if not alone.all():
            for key, column in _together(cases, optima, batch).items():
                rules[key][converged] = column[converged]
        for row in np.flatnonzero(alone & converged):
            for key, value in _alone(cases[row], optima[row]).items():
                rules[key][row] = value
        arrays = {f"advice_{key}": column for key, column in rules.items()}
        first_years = np.array([case.prepared.span[0] for case in cases])
        earliest = cases[0].scenario.stock.catches.first_year
        return arrays | {"advice_years_cut": first_years > earliest}

    def warm_up_jobs(self, base: Solution, batch: Batch) -> list[Callable[[], object]]:
        point, covariance = base.optimum.point[None], base.optimum.covariance[None]
        fits = Fits(stock_case(base).model, point, covariance, batch)
        fits = fits.under(np.zeros_like(batch.shared["future_catch"]))
        return [fits.projection, partial(fits.projection, derivatives=False)]


class StockSweep(Sweep):
    """The result of `sealjax.sweep` for a stock. Its series are those of the assessment year."""

    _outcomes = _Catches()

    def _column(self, key: str) -> Floats:
        """Return a result of the catch rules. One that an older release did not save is NaN."""
        missing = self._arrays["advice_Nmax"] if key == "reference" else np.full(len(self), np.nan)
        return np.asarray(self._arrays.get(f"advice_{key}", missing))

    @cached_property
    def _advised(self) -> dict[str, Floats]:
        return {key: self._column(key) for key in _RULE_KEYS}

    @cached_property
    def _catch_rules(self) -> tuple[str, ...]:
        """The rules that have a column. A batch by the delta method leaves out `EVERY_YEAR`."""
        is_solved = np.isfinite(self._advised[f"{EVERY_YEAR}_status"]).any()
        return (*RULES, EVERY_YEAR) if is_solved else RULES

    @cached_property
    def _zones(self) -> list[str | None]:
        stock = zip(*(self._advised[key].tolist() for key in ("total", "reference")), strict=True)
        return [None if np.isnan(total) else catch_rules.zone(total, size) for total, size in stock]

    def _methods(self, row: int) -> dict[str, str]:
        """Return where one scenario's chances come from, and what its levels are shares of."""
        return {
            "uncertainty": SIMULATION if self._advised["simulated"][row] == 1 else DELTA,
            "reference": CARRYING_CAPACITY if self._advised["by_capacity"][row] == 1 else NMAX,
        }

    def _outcome_columns(self) -> Table:
        table = {
            "zone": self._zones,
            "no_catch": [zone == catch_rules.BELOW_NLIM for zone in self._zones],
            **{f"{rule}_catch": self._advised[rule] for rule in self._catch_rules},
            "sustainable_catch_se": self._advised["sustainable_se"],
        }
        if (by_capacity := self._advised["by_capacity"] == 1).any():
            table[CARRYING_CAPACITY] = np.where(by_capacity, self._advised["reference"], np.nan)
        return table

    def _own_warnings(self) -> list[str]:
        warnings = super()._own_warnings()
        if count := int((self._advised["doubtful"] == 1).sum()):
            warnings.append(
                f"{count:,} of {len(self):,} scenarios: the simulated futures or the carrying "
                "capacity have a warning. See the advice of such a scenario."
            )
        return warnings

    def _method_in_words(self) -> str:
        """Return how the catches were worked out, unless the model has no process error."""
        model = case_of(self.fit).model
        if (self._advised["simulated"] == 1).any():
            about = "each scenario's quick look" if model.joint_mode else "each scenario's fit"
            return (
                f" The catches come from futures simulated about {about}; the uncertainty delta "
                "is faster. D is the fit's own, with no future effects."
            )
        return " The catches are by the delta method." if model.random else ""

    def _notes(self) -> list[str]:
        notes, scenario = super()._notes(), case_of(self.fit).scenario
        if not {"first_year", "assessment_year"}.isdisjoint(self._keys):
            notes = [note for note in notes if note not in scenario.notes]
            notes.append("Each scenario leaves out the surveys and catches outside its own years.")
        # A result that was saved without this column reopens with the notes that it had.
        if np.any(self._arrays.get("advice_years_cut", False)):
            notes.append(
                "first_year may cut off the years that set Nmax, and so change the zone and the "
                "N70 catch. The advice of a single scenario checks that."
            )
        return notes

    def _advice_of(self, row: int) -> Table | None:
        if not self._arrays["converged"][row]:
            return None
        own = {key: column[row] for key, column in self._advised.items()}
        closed = self._zones[row] == catch_rules.BELOW_NLIM
        options = {
            rule: {
                "total": own[rule],
                "reason": catch_rules.reason(rule, own[f"{rule}_status"]),
                "overruled": closed,
            }
            for rule in self._catch_rules
            if np.isfinite(own[f"{rule}_status"])
        }
        options["sustainable"]["se"] = own["sustainable_se"]
        points = {NMAX: own["Nmax"], **catch_rules.levels_of(own["reference"])}
        points |= {CARRYING_CAPACITY: own["reference"]} if own["by_capacity"] == 1 else {}
        return {
            "zone": self._zones[row],
            "no_catch": closed,
            "reference_points": points,
            "options": options,
            **self._methods(row),
        }

    def _record(self, row: int) -> Table:
        return super()._record(row) | {"advice": self._advice_of(row)}

    @property
    def _printed_names(self) -> tuple[str, ...]:
        """The parameters that are printed. If there are too many to read, none is."""
        names = self._solution.case.model.names
        return names if len(names) <= MOST_PRINTED_PARAMETERS else ()

    def _printed(self) -> tuple[list[str], str]:
        names = self._printed_names
        elsewhere = "" if names else " The parameters are in the exported table and the JSON."
        rules = ["Sustainable", "N70", "PBR", "Every year"][: len(self._catch_rules)]
        return [*names, "Total", "SE", "D", *rules], (
            f"Total is for the assessment year. {listed(rules)} are yearly catches; for "
            f"why one is none, see that scenario's advice.{self._method_in_words()}{elsewhere}"
        )

    def _results(self, row: int) -> tuple[list[str], list[str]]:
        table = self._scenarios

        def catch(rule: str) -> str:
            if np.isnan(self._advised[f"{rule}_status"][row]):
                return "-"  # It was not worked out for this scenario, and may well exist.
            total = table[f"{rule}_catch"][row]
            return "none" if np.isnan(total) else seals(total)

        cells = [
            *(figure(table[name][row]) for name in self._printed_names),
            *(seals(table[name][row]) for name in ("total", "total_se")),
            f"{table['D'][row]:.2f}",
            *map(catch, self._catch_rules),
        ]
        return cells, ["below Nlim: no catch"] if table["no_catch"][row] else []
