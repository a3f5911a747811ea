"""Catch advice, as users see it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from sealjax.assessment.advice import catch_rules
from sealjax.assessment.advice.catch_options import catch_options, recent_years, scenario_catches
from sealjax.assessment.advice.nmax_note import nmax_note
from sealjax.assessment.fit import Fit, case_of
from sealjax.display import Section, percent, seals
from sealjax.errors import InputError
from sealjax.inference.analyses.analysis import Analysis
from sealjax.inference.batches.draws import Draws
from sealjax.inference.fit import solution_of
from sealjax.inference.output import Table, records
from sealjax.settings.changes import Settings

if TYPE_CHECKING:
    import pandas as pd

    from sealjax.assessment.case import StockCase

DELTA = "delta"

# The ratio of the ends of D's interval at a CV of 0.4, where a normal has 1% below zero.
_WIDEST = 4.5

_LABELS = {
    "no_catch": "No catch",
    "current": "Current",
    "sustainable": "Sustainable",
    "n70": "N70",
    "pbr": "PBR",
    "set": "As set",
}


def check_uncertainty(source: str) -> str:
    """Return the `source` of the advice's uncertainty, or refuse one that does not exist."""
    if source not in (DELTA, "bootstrap", "posterior"):
        raise InputError(f"The uncertainty is by delta, bootstrap or posterior, not '{source}'.")
    return source


def run_advice(
    fit: Fit,
    settings: Settings,
    scenarios: Any,
    uncertainty: str = DELTA,
    draws: Draws | None = None,
    draw_warnings: list[str] | None = None,
) -> Advice:
    """Work out the catch options, with the advice's `settings` over those of the fit."""
    solution, case = solution_of(fit), case_of(fit).changed(settings)
    policy = catch_rules.policy_of([case.settings])
    catches = scenario_catches(case, scenarios, float(policy.pup_share[0]))
    solution.require_convergence("Advice")
    options, rules = catch_options(solution, draws, policy, catches)
    return Advice(fit, case, options, rules, uncertainty, draw_warnings or [], nmax_note(solution))


class Advice(Analysis):
    """The result of `sealjax.advice`.

    Attributes
    ----------
    uncertainty : str
        The source of its intervals and chances: "delta", "bootstrap" or "posterior".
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
    ) -> None:
        super().__init__(fit)
        self.uncertainty, self._draw_warnings, self._nmax_note = (
            uncertainty,
            draw_warnings,
            note_on_nmax,
        )
        self._case, self._policy = case, catch_rules.policy_of([case.settings])
        self._options, self._rules = options, rules

    @property
    def pup_share(self) -> float:
        """The share of pups in the catch of each option that is given as a total."""
        return float(self._policy.pup_share[0])

    @property
    def reference_points(self) -> dict[str, float]:
        """The reference points Nmax, N70, N50 and Nlim, in seals."""
        nmax = float(self._rules["Nmax"])
        return {name: share * nmax for name, share in catch_rules.REFERENCE_POINTS.items()}

    @property
    def zone(self) -> str:
        """Where the stock lies among the reference points, such as 'between N50 and N70'."""
        return catch_rules.zone(self._rules["total"], self._rules["Nmax"])

    @property
    def no_catch(self) -> bool:
        """Whether the stock is below Nlim, which overrules every option."""
        return self.zone == catch_rules.BELOW_NLIM

    @property
    def options(self) -> pd.DataFrame:
        """A row for each catch option. An option that has no number has a `reason`."""
        return self._frame(self._options)

    @property
    def notes(self) -> list[str]:
        """The fit's notes, and one if `first_year` cuts off the years that set Nmax."""
        return [*self.fit.notes, self._nmax_note] if self._nmax_note else self.fit.notes

    def _notes(self) -> list[str]:
        return self.notes

    def _own_warnings(self) -> list[str]:
        alarms = (alarm for alarm in self._case.model.alarms if alarm.code in self.fit.flags)
        rests = [f"Every option rests on a fit {alarm.label}." for alarm in alarms]
        return [*rests, *self._draw_warnings, *self._too_wide_for_normal()]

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
        }

    def _status(self) -> list[str]:
        total, points = self._rules["total"], self.reference_points
        lines = [
            f"The {self.fit.assessment_year} total of {seals(total)} is "
            f"{total / points['Nmax']:.0%} of Nmax, and {self.zone}."
        ]
        if self.no_catch:
            lines.append("The advice is NO CATCH. That overrules the options below.")
        return [*lines, ", ".join(f"{name} {seals(level)}" for name, level in points.items()) + "."]

    def _body(self) -> list[Section]:
        time, policy = self._case.scenario.timeline, self._policy
        options = records(self._options)
        rows, remarks = [], []
        for name, row in options.items():
            label = _LABELS.get(name, name)
            if row["reason"]:
                rows.append([label, "-", "-", "none", "-", "-", "-"])
                remarks.append(f"{label}: none; {row['reason']}.")
                continue
            rows.append(
                [
                    f"{label} (overruled)" if row["overruled"] else label,
                    *(seals(row[key]) for key in ("pups", "one_plus", "total")),
                    f"{row['D']:.2f} ({row['D_lower']:.2f} to {row['D_upper']:.2f})",
                    *(percent(row[key]) for key in ("p_above_n70", "p_above_nlim")),
                ]
            )
        if not options["sustainable"]["reason"]:
            remarks.append(
                f"The sustainable catch has an SE of {seals(options['sustainable']['se'])}."
            )
        source = "delta method" if self.uncertainty == DELTA else self.uncertainty
        scale = " (the chances normal, the interval lognormal)" if self.uncertainty == DELTA else ""
        method = (
            f"Catches are yearly. D and the chances are for {time.assessment_year + time.horizon}, "
            f"by the {source}{scale}. "
            f"Current is the mean of the last {recent_years(self._case)} years. "
            f"At {100 * self.pup_share:.3g}% pups: Sustainable keeps D at 1; N70 leaves a "
            f"{1 - policy.quantile[0]:.0%} chance of being above N70; PBR has a recovery factor "
            f"of {policy.recovery_factor[0]:g}."
        )
        header = (
            "Catch option",
            "Pups",
            "1+",
            "Total",
            "D (95% interval)",
            "Above N70",
            "Above Nlim",
        )
        return [
            Section("Advice", self._status(), self._own_warnings()),
            Section(header=header, rows=rows, caption="\n".join([*remarks, method])),
        ]
