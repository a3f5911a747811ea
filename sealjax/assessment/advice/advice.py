"""Catch advice, as users see it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sealjax.assessment.advice import catch_rules, summary
from sealjax.assessment.advice.basis import DELTA, SIMULATION, Basis, quick_uncertainty
from sealjax.assessment.advice.catch_options import catch_options, scenario_catches
from sealjax.assessment.advice.nmax_note import nmax_note
from sealjax.assessment.advice.old_data import last_data, old_data_warnings
from sealjax.assessment.advice.reference import CARRYING_CAPACITY, NMAX
from sealjax.assessment.advice.simulation import count_of, seed_of
from sealjax.assessment.fit import Fit, case_of
from sealjax.display import Section
from sealjax.engine.backend.blas import one_blas_thread
from sealjax.errors import InputError
from sealjax.inference.analyses.analysis import Analysis
from sealjax.inference.batches.draws import Draws
from sealjax.inference.fit import solution_of
from sealjax.inference.output import Table, records
from sealjax.models.integrated.environment import environment_period
from sealjax.settings.changes import Settings
from sealjax.stock.covariates import covariate_labels

if TYPE_CHECKING:
    import pandas as pd

    from sealjax.assessment.case import StockCase

# The ratio of the ends of D's interval at a CV of 0.4, where a normal has 1% below zero.
_WIDEST = 4.5
# These of an advice's details are keys of its JSON too.
_SHOWN = (
    "reference",
    "carrying_capacity",
    "futures",
    "left_out",
    "seed",
    "removals",
    "environment",
    "last_data",
)


def run_advice(
    fit: Fit,
    settings: Settings | None = None,
    scenarios: Any = None,
    uncertainty: str | None = None,
    draws: Draws | None = None,
    draw_warnings: list[str] | None = None,
) -> Advice:
    """Work out the catch options, with the advice's `settings` over those of the fit.

    This never samples. With no `uncertainty`, it uses the model's own quick method.
    """
    case = case_of(fit).changed(settings)
    catches = scenario_catches(case, scenarios, float(catch_rules.policy_for([case]).pup_share[0]))
    solution_of(fit).require_convergence("Advice")
    solution = replace(solution_of(fit), case=case)
    with one_blas_thread():  # The matrices are so small that more threads only slow them.
        basis = Basis(solution, uncertainty or quick_uncertainty(case), draws)
        options, reference = catch_options(basis, catches), basis.reference
    used = int(basis.futures.usable.sum()) if basis.futures else 0
    has_environment = "environment" in case.model.settings and covariate_labels(case.settings)
    period = environment_period(case.scenario) if has_environment else None
    details = {
        "reference": reference.name,
        "carrying_capacity": reference.capacity,
        "futures": used or None,
        "left_out": used and (draws.count if draws else count_of(case)) - used,
        "seed": seed_of(case.settings) if basis.uncertainty == SIMULATION else None,
        "removals": basis.removals.record(),
        "environment": period and {"from": period[0], "to": period[-1]},
        "last_data": last_data(case),
        "every_year": options.every_year,
        "has_own_stock": basis.has_own_stock,
        "projections": options.projections,
    }
    warnings = [*(draw_warnings or []), *basis.warnings, *reference.warnings]
    warnings += basis.removals.warnings()
    note = nmax_note(solution_of(fit)) if reference.name == NMAX else ""
    return Advice(
        fit, case, options.table, options.rules, basis.uncertainty, warnings, note, details
    )


class Advice(Analysis):
    """The result of `sealjax.advice`.

    Attributes
    ----------
    uncertainty : str
        The source of its intervals and chances: "delta", "simulation", "bootstrap" or "posterior".
    """

    def __init__(
        self,
        fit: Fit,
        case: StockCase,
        options: Table,
        rules: Table,
        uncertainty: str,
        draw_warnings: list[str],
        note_on_nmax: str,
        details: Table,
    ) -> None:
        super().__init__(fit)
        self.uncertainty, self._draw_warnings, self._nmax_note = (
            uncertainty,
            draw_warnings,
            note_on_nmax,
        )
        self._case, self._policy = case, catch_rules.policy_of([case.settings])
        # Advice that an older release saved has no details, and fewer rules and columns.
        self._options, self._rules, self._details = options, rules, details

    @property
    def pup_share(self) -> float:
        """The share of pups in the catch of each option that is given as a total."""
        return float(self._policy.pup_share[0])

    @property
    def reference(self) -> str:
        """What N70, N50 and Nlim are shares of: "Nmax" or "carrying_capacity"."""
        return str(self._details.get("reference", NMAX))

    @property
    def carrying_capacity(self) -> dict[str, float] | None:
        """The ``estimate``, ``lower`` and ``upper`` of the carrying capacity, if there is one."""
        capacity = self._details.get("carrying_capacity")
        return dict(capacity) if capacity else None

    @property
    def reference_points(self) -> dict[str, float]:
        """Nmax, N70, N50 and Nlim in seals, and the carrying capacity if they are shares of it."""
        size = float(self._rules["reference" if self._details else "Nmax"])
        capacity = {CARRYING_CAPACITY: size} if self.reference == CARRYING_CAPACITY else {}
        return {NMAX: float(self._rules["Nmax"]), **catch_rules.levels_of(size), **capacity}

    @property
    def total(self) -> float:
        """The total stock in the assessment year, which decides the `zone`."""
        return float(self._rules["total"])

    @property
    def zone(self) -> str:
        """Where the stock lies among the reference points, such as 'between N50 and N70'."""
        return catch_rules.zone(self.total, self.reference_points[self.reference])

    @property
    def no_catch(self) -> bool:
        """Whether the stock is below Nlim, which overrules every option."""
        return self.zone == catch_rules.BELOW_NLIM

    @property
    def options(self) -> pd.DataFrame:
        """A row for each catch option. An option that has no number has a `reason`."""
        return self._frame(self._options)

    @property
    def projections(self) -> pd.DataFrame:
        """The total and its 95% interval in each year up to the horizon, under each option."""
        if "projections" not in self._details:
            raise InputError("This advice was saved without its projections. Work it out again.")
        return self._frame(self._details["projections"])

    @property
    def _labels(self) -> dict[str, str]:
        """The standard options' names as readers see them. The user's own are not among them."""
        every_year = self._details.get("every_year")
        return summary.LABELS | ({every_year: "Every year"} if every_year else {})

    @property
    def notes(self) -> list[str]:
        """The fit's notes, and one if `first_year` cuts off the years that set Nmax."""
        # The notes on the future follow the advice's own settings, where those are not the fit's.
        fitted, own = case_of(self.fit).notes, self._case.notes
        notes = [note for note in self.fit.notes if note in own or note not in fitted]
        notes += [note for note in own if note not in fitted]
        return [*notes, self._nmax_note] if self._nmax_note else notes

    def _notes(self) -> list[str]:
        return self.notes

    def _own_warnings(self) -> list[str]:
        alarms = (alarm for alarm in self._case.model.alarms if alarm.code in self.fit.flags)
        rests = [f"Every option rests on a fit {alarm.label}." for alarm in alarms]
        old = old_data_warnings(self._details.get("last_data", {}), self.fit.assessment_year)
        return [*rests, *self._draw_warnings, *old, *self._too_wide_for_normal()]

    def _too_wide_for_normal(self) -> Iterator[str]:
        unhunted = records(self._options)["no_catch"]
        if self.uncertainty == DELTA and unhunted["D_upper"] > _WIDEST * unhunted["D_lower"]:
            yield (
                "The stock at the horizon is too uncertain for the delta method's normal chances, "
                "so they and the N70 catch mislead. Take the uncertainty from the bootstrap or "
                "the posterior, or shorten the horizon."
            )

    def _tables(self) -> dict[str, Table]:
        points = self.reference_points
        levels = {"name": list(points), "seals": list(points.values())}
        return {"options": self._options, "reference_points": levels}

    def _contents(self) -> dict[str, Any]:
        return {
            "horizon": self._case.scenario.timeline.horizon,
            "pup_share": self.pup_share,
            "uncertainty": self.uncertainty,
            "total": self._rules["total"],
            "zone": self.zone,
            "no_catch": self.no_catch,
            "reference_points": self.reference_points,
            "options": records(self._options),
            **{key: self._details[key] for key in _SHOWN if key in self._details},
            **({"pbr_limit": self._rules["pbr_limit"]} if self._details else {}),
        }

    def _status(self) -> list[str]:
        return summary.status_lines(self)

    def _body(self) -> list[Section]:
        status = Section("Advice", self._status(), self._own_warnings())
        return [status, summary.options_section(self), *summary.removals_sections(self)]
