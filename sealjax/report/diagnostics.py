"""The checks that a report runs. Each takes only warm refits, and one that cannot run says why."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from sealjax.assessment.fit import Fit, case_of
from sealjax.engine.delta import LEVEL
from sealjax.errors import FitError, InputError
from sealjax.inference.analyses.analysis import Analysis
from sealjax.inference.analyses.leave_one_out import LeaveOneOut, run_leave_one_out
from sealjax.inference.analyses.profile import Profile, run_profile
from sealjax.inference.analyses.residuals import Residuals
from sealjax.inference.analyses.retrospective import Retrospective, run_retrospective

if TYPE_CHECKING:
    import pandas as pd

_MOST_PEELS = 5

Check = TypeVar("Check", bound=Analysis)


@dataclass
class Diagnostics:
    residuals: Residuals | None = None
    left_out: LeaveOneOut | None = None
    retrospective: Retrospective | None = None
    profiles: list[Profile] = field(default_factory=list)
    not_run: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        checks = {"Surveys left out": self.left_out, "Retrospective": self.retrospective}
        named = [*checks.items(), *((f"Profile of {p.quantity}", p) for p in self.profiles)]
        return [f"{name}: {own}" for name, check in named if check for own in check._own_warnings()]

    def tables(self) -> dict[str, pd.DataFrame]:
        checks: dict[str, Analysis | None] = {
            "residuals": self.residuals,
            "leave_one_out": self.left_out,
            "retrospective": self.retrospective,
            **{f"profile_{profile.quantity}": profile for profile in self.profiles},
        }
        return {name: check.table for name, check in checks.items() if check}


def _retrospective(fit: Fit) -> Retrospective:
    """Each peel keeps more survey years than there are parameters that only surveys inform."""
    kept = 1 + sum(not (p.fixed or p.prior) for p in case_of(fit).parameters)
    peels = min(_MOST_PEELS, len(set(fit.surveys["year"])) - kept)
    if peels < 1:
        raise InputError(f"It takes surveys from at least {kept + 1} years.")
    return run_retrospective(fit, peels, "survey")


def diagnose(fit: Fit) -> Diagnostics:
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
    found.left_out = attempt("Leaving out each survey", partial(run_leave_one_out, fit))
    found.retrospective = attempt("The retrospective", partial(_retrospective, fit))
    for parameter in case_of(fit).parameters:
        if not parameter.fixed:
            run = partial(run_profile, fit, parameter.name, None, LEVEL)
            if profile := attempt(f"The profile of {parameter.name}", run):
                found.profiles.append(profile)
    return found
