"""Jacobsen's fit to age samples of breeding females, and what can be asked of it."""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.assessment.jacobsen import settings as model_settings
from sealjax.assessment.jacobsen.batches import fits_at, is_logarithm
from sealjax.assessment.jacobsen.case import LEAST_SQUARES, MULTINOMIAL, AgeCase, make_case
from sealjax.assessment.jacobsen.flags import fit_flags
from sealjax.assessment.jacobsen.solution import AgeSolution, solve
from sealjax.assessment.output import Table, plain
from sealjax.classic.age_bootstrap import DEFAULT_REPLICATES, DEFAULT_SEED, bootstrap
from sealjax.classic.age_projection import numbers_at_age, trajectory_section
from sealjax.classic.arguments import Numbers, one, several
from sealjax.classic.result import Result, shown, table_of
from sealjax.display import Section
from sealjax.engine.health import ESTIMATED, FIXED
from sealjax.errors import FitError, InputError
from sealjax.io.age_samples import read_age_samples
from sealjax.io.classic_tables import read_hunt
from sealjax.stock import values
from sealjax.stock.ages import FEMALE, chosen
from sealjax.stock.settings import Settings

PAPERS_MORTALITIES = (0.08, 0.10, 0.12, 0.14, 0.16)
_MOST_MORTALITIES = 200


def jacobsen(
    samples: Any, catches: Any, settings: Settings | None = None, *, method: str = MULTINOMIAL
) -> AgeFit:
    """Fit pup production, M and recruitment to age `samples` of breeding females.

    `catches` is a stock or a table. `method` is "multinomial" or "least-squares". Age samples say
    little of M, so it is usual to set `fix.M`. A fit that fails is returned too, with warnings.
    """
    method = one("method", method, values.one_of(MULTINOMIAL, LEAST_SQUARES))
    checked = model_settings.changed({}, settings)
    read, notes = read_age_samples(samples)
    females = chosen(read, FEMALE)
    if len(females) < len(read):
        notes.append("The samples of males are left out.")
    return AgeFit(solve(make_case(females, read_hunt(catches), checked, method)), notes)


class AgeFit(Result):
    """The result of `jacobsen`.

    Its tables are `parameters`, `derived`, `trajectory`, `numbers` (females at age), `samples`
    (fit statistics) and `composition` (observed and fitted).
    """

    def __init__(self, solution: AgeSolution, notes: list[str]) -> None:
        self._solution, self._reading_notes = solution, notes
        case, flags = solution.case, list(fit_flags(solution))
        size, estimates = len(case.parameters), solution.estimates
        trajectory: Table = {"year": case.years}
        for name, table in solution.series.items():
            trajectory |= {name if k == "estimate" else f"{name}_{k}": table[k] for k in table}
        verdict = "Converged" if solution.sound else "Converged, but the numbers are not to be used"
        if not solution.optimum.converged:
            verdict = "NOT CONVERGED: do not use these numbers"
        super().__init__(
            "jacobsen",
            f"Model jacobsen, by {case.method}",
            values={
                "model": "jacobsen",
                "criterion": case.method,
                "converged": solution.optimum.converged,
                "flags": [flag.code for flag in flags],
                "objective": solution.optimum.value,
                "log_likelihood": solution.log_likelihood,
                "start_year": int(case.years[0]) - 1,
                "production_year": case.production_year,
                "assessment_year": case.assessment_year,
                "settings": dict(case.settings),
            },
            tables={
                "parameters": {key: column[:size] for key, column in estimates.items()},
                "derived": {key: column[size:] for key, column in estimates.items()},
                "trajectory": trajectory,
                "numbers": numbers_at_age(case, solution.report.values),
                "samples": solution.samples,
                "composition": solution.composition,
            },
            lines=[f"{verdict}. Log-likelihood {solution.log_likelihood:.2f}."],
            sections=_sections(solution, trajectory),
            warnings=[flag.message for flag in flags],
            notes=[*notes, *case.notes],
            trustworthy=solution.sound,
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. The trajectory is laid out as that of `sealjax.fit`."""
        trajectory = {"year": self._solution.case.years, **self._solution.series}
        return super().to_dict() | {"trajectory": plain(trajectory)}

    def refit(self, settings: Settings | None = None) -> AgeFit:
        """A new fit, with these settings over the present ones."""
        return AgeFit(solve(self._changed(settings)), self._reading_notes)

    def _changed(self, settings: Settings | None) -> AgeCase:
        case = self._solution.case
        changed = model_settings.changed(case.settings, settings)
        return make_case(case.samples, case.hunt, changed, case.method)

    def over_mortality(self, M: Numbers = PAPERS_MORTALITIES) -> Result:
        """A fit for each assumed M, as in the paper's Table 5. Gives `grid`."""
        assumed = several("M", M, values.share)
        if len(assumed) > _MOST_MORTALITIES:
            raise InputError(f"M has {len(assumed)} values. The limit is {_MOST_MORTALITIES}.")
        fits = [solve(self._changed({"fix.M": value})) for value in assumed]
        names, year = self._solution.case.ages.names, self._solution.case.production_year
        rows, warnings = [], []
        for value, fit in zip(assumed, fits, strict=True):
            P, _, *rest = fit.estimates["estimate"]
            flags = list(fit_flags(fit))
            codes = " ".join(dict.fromkeys(flag.code for flag in flags))
            rows.append(
                (value, P, *rest, *fit.limits.values[-1], fit.log_likelihood, fit.sound, codes)
            )
            warnings += [f"M = {value:g}: {flag.message}" for flag in flags]
        recruitment = {name: name for name in names[2:]}
        columns = "mean_age production lower upper log_likelihood trustworthy flags"
        grid = table_of(f"M P {' '.join(recruitment)} {columns}", rows)
        section = shown(
            grid | {"log_likelihood": [f"{value:.2f}" for value in grid["log_likelihood"]]},
            {"M": "M", "P": "P", **recruitment, "production": f"Pups {year}", "lower": "Lower"}
            | {"upper": "Upper", "log_likelihood": "Log-likelihood", "trustworthy": "Usable"},
        )
        return Result(
            "jacobsen_over_mortality",
            "Model jacobsen, over assumed values of M",
            values={"production_year": year},
            tables={"grid": grid},
            sections=[section],
            warnings=warnings,
            trustworthy=any(fit.sound for fit in fits),
        )

    def profile(self, quantity: str, at: Numbers) -> Result:
        """The rise in the objective with a quantity, such as 'M' or 'pups[1968]', held at each
        value of `at`, or as near as its bounds and the catches allow. Gives `curve`."""
        solution, case = self._solution, self._solution.case
        place = case.quantity(quantity)
        logged = is_logarithm(case, place)
        wanted = several("at", at, values.positive_count if logged else values.not_negative)
        if not solution.optimum.converged:
            raise FitError(f"A profile needs a converged fit. {self.warnings[0]}")
        fits = fits_at(case, solution.optimum.point, place, np.log(wanted) if logged else wanted)
        reached = fits.quantities[:, place]
        curve = {
            "value": np.exp(reached) if logged else reached,
            "rise": np.where(fits.converged, fits.objective - solution.optimum.value, np.nan),
            "converged": fits.converged,
            "floor": fits.short,
        }
        headings = {"value": quantity, "rise": "Rise", "converged": "Converged", "floor": "Floor"}
        failed = int(np.sum(~fits.converged))
        return Result(
            "jacobsen_profile",
            f"Model jacobsen, profile of {quantity}",
            values={"quantity": quantity},
            tables={"curve": curve},
            sections=[shown(curve, headings)],
            warnings=self.warnings
            + [f"{failed} of {len(wanted)} points did not converge."] * (failed > 0),
            trustworthy=failed < len(wanted),
        )

    def bootstrap(
        self, n: int = DEFAULT_REPLICATES, seed: int = DEFAULT_SEED, *, threads: int | None = None
    ) -> Result:
        """Refit `n` resamples of the seals within each age sample.

        Gives `parameters`, `derived`, `trajectory` (of pups) and `estimates`, a row a replicate.
        """
        if not self._solution.optimum.converged:
            raise FitError(f"A bootstrap needs a converged fit. {self.warnings[0]}")
        return bootstrap(self._solution, n, seed, threads, self.warnings)


def _sections(solution: AgeSolution, trajectory: Table) -> list[Section]:
    case, estimates = solution.case, solution.estimates
    states = estimates["status"]

    def unless_fixed(column: str) -> list[Any]:
        return [None if s == FIXED else v for s, v in zip(states, estimates[column], strict=True)]

    se = [
        e if s in (ESTIMATED, "derived") else s
        for s, e in zip(states, estimates["se"], strict=True)
    ]
    intervals = "The 95% intervals are from the standard errors."
    if case.method == MULTINOMIAL:
        intervals = (
            f"The limits are where the profile log-likelihood has dropped by {solution.drop:g}."
        )
    return [
        shown(
            estimates | {"se": se, "lower": unless_fixed("lower"), "upper": unless_fixed("upper")},
            {
                "name": "Quantity",
                "estimate": "Estimate",
                "se": "SE",
                "lower": "Lower",
                "upper": "Upper",
            },
            f"P is the pups born in {case.years[0] - 1}, each R the share of that age that breeds, "
            f"and mean_age the age at first birth. {intervals} They allow only for the chance of "
            "sampling.",
        ),
        shown(
            solution.samples,
            {"sample": "Sample", "seals": "Seals", "SQ": "SQ", "expected_SQ": "Expected SQ"}
            | {"chi_square": "Chi-square"},
        ),
        trajectory_section(case, trajectory, [case.production_year, *solution.samples["year"]]),
    ]
