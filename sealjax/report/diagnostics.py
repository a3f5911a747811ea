"""The diagnostics of a report. They need only quick refits, and one that cannot run says why."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from sealjax.assessment.fit import Fit, case_of
from sealjax.display import Section
from sealjax.engine.delta import LEVEL
from sealjax.errors import FitError, InputError
from sealjax.inference.analyses.analysis import Analysis
from sealjax.inference.analyses.leave_one_out import LeaveOneOut, run_leave_one_out
from sealjax.inference.analyses.profile import Profile, run_profile
from sealjax.inference.analyses.residuals import Residuals
from sealjax.inference.analyses.retrospective import Retrospective, run_retrospective
from sealjax.inference.fit import solution_of
from sealjax.inference.terms.observations import Observations
from sealjax.io.results.quick_look import is_quick_look

if TYPE_CHECKING:
    import pandas as pd

_MOST_PEELS = 5
_MOST_PROFILES = 12

Check = TypeVar("Check", bound=Analysis)


@dataclass
class Diagnostics:
    """The result of each check. `not_run` says which are missing, and why."""

    residuals: Residuals | None = None
    left_out: LeaveOneOut | None = None
    retrospective: Retrospective | None = None
    profiles: list[Profile] = field(default_factory=list)
    not_run: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        """The checks' own warnings, each after the name of its check."""
        what = "Data" if self.left_out and own_terms(self.left_out.fit) else "Surveys"
        checks = {f"{what} left out": self.left_out, "Retrospective": self.retrospective}
        named = [*checks.items(), *((f"Profile of {p.quantity}", p) for p in self.profiles)]
        return [f"{name}: {own}" for name, check in named if check for own in check._own_warnings()]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the main table of each check that ran."""
        checks: dict[str, Analysis | None] = {
            "residuals": self.residuals,
            "leave_one_out": self.left_out,
            "retrospective": self.retrospective,
            **{f"profile_{profile.quantity}": profile for profile in self.profiles},
        }
        return {name: check.table for name, check in checks.items() if check}


def own_terms(fit: Fit) -> list[Observations]:
    """Return the data of the likelihood terms that come with the model, and not with the stock."""
    return [data for data in case_of(fit).observations if data.term.omittable]


def fits_more_than_surveys(fit: Fit) -> bool:
    """Tell whether a fit has data that no figure of the surveys or the fecundity shows."""
    return bool(own_terms(fit)) or is_quick_look(fit)


def residual_summary(fit: Fit) -> Section:
    """Return a row on the residuals of each kind of data, for data that are too many to list."""
    solution, rows = solution_of(fit), []
    for data in solution.case.observations:
        table = data.table(solution.states)
        sizes = np.abs(table["residual"])
        worst = int(np.argmax(np.nan_to_num(sizes)))
        typical, large = np.sqrt(np.mean(sizes**2)), np.mean(sizes > 2)
        largest = f"{table['residual'][worst]:+.1f} in {data.cells[worst]}"
        rows.append([data.term.name, f"{len(sizes):,}", f"{typical:.2f}", f"{large:.0%}", largest])
    return Section(
        header=("Data", "Numbers", "Typical residual", "Beyond 2 SDs", "Largest"),
        rows=rows,
        caption="A residual is observed less modelled, in SDs. The typical one is their root mean "
        "square. The tables list them all.",
    )


def row_noun(fit: Fit) -> str:
    """Return the word for one row of the data that the diagnostics leave out."""
    return "observation" if own_terms(fit) else "survey"


def _retrospective(fit: Fit) -> Retrospective:
    """Run the peels that keep more years of data than there are parameters without a prior."""
    case = case_of(fit)
    free = (p for p in case.parameters if not (p.fixed or p.prior))
    kept = 1 + sum(case.prior_in_words(p.name) == "none" for p in free)
    years = {year for data in case.observations if data.omit_keys for year in data.years or ()}
    if len(years) <= kept:
        raise InputError(f"It takes {row_noun(fit)}s from at least {kept + 1} years.")
    possible = sum(year > case.earliest_peel for year in years)
    return run_retrospective(fit, max(1, min(_MOST_PEELS, len(years) - kept, possible)), "survey")


def diagnose(fit: Fit) -> Diagnostics:
    """Run the residuals, leave-one-out, the retrospective analysis and the profiles."""
    found = Diagnostics()

    def attempt(name: str, run: Callable[[], Check]) -> Check | None:
        try:
            return run()
        except (InputError, FitError, ArithmeticError, ValueError) as error:
            found.not_run.append(f"{name} could not be run. {error}")
            return None

    found.residuals = attempt("The residuals", partial(Residuals, fit))
    if not fit.converged:
        found.not_run.append("No other check was run, as the fit did not converge.")
        return found
    leave_out = partial(run_leave_one_out, fit)
    found.left_out = attempt(f"Leaving out each {row_noun(fit)}", leave_out)
    found.retrospective = attempt("The retrospective", partial(_retrospective, fit))
    if is_quick_look(fit):
        found.not_run.append(
            "These checks are of the quick look. They leave out only the surveys, and profile no "
            "parameter. For a profile, use sealjax profile."
        )
        return found
    free = [parameter.name for parameter in case_of(fit).parameters if not parameter.fixed]
    for name in free[:_MOST_PROFILES]:
        run = partial(run_profile, fit, name, None, LEVEL)
        if profile := attempt(f"The profile of {name}", run):
            found.profiles.append(profile)
    if len(free) > _MOST_PROFILES:
        found.not_run.append(
            f"Only the first {_MOST_PROFILES} of {len(free):,} parameters were profiled. "
            "For another, use sealjax profile."
        )
    return found
