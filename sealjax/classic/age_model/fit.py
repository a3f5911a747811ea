"""Fit Jacobsen's model to age samples of breeding females, and analyse that fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.classic.age_model import tables
from sealjax.classic.age_model.bootstrap import DEFAULT_REPLICATES, DEFAULT_SEED, bootstrap
from sealjax.classic.age_model.case import AgeCase, AgeResolver
from sealjax.classic.age_model.data import LEAST_SQUARES, MULTINOMIAL
from sealjax.classic.age_model.limits import (
    Limits,
    age_case,
    has_shortfall,
    likelihood_drop,
    limits_of,
)
from sealjax.classic.age_model.projection import numbers_at_age, trajectory_section
from sealjax.classic.age_model.warnings import all_warnings
from sealjax.classic.arguments import Numbers, checked_list
from sealjax.classic.result import Result, shown, table_of
from sealjax.display import Section
from sealjax.engine.optimize.convergence import ESTIMATED, FIXED
from sealjax.errors import InputError
from sealjax.inference.analyses.profile import profiler_of
from sealjax.inference.fit import ModelFit
from sealjax.inference.output import Table
from sealjax.inference.solution import Solution, solve
from sealjax.io.tables.age_samples import read_age_samples
from sealjax.io.tables.classic_tables import read_hunt
from sealjax.settings import values
from sealjax.settings.changes import Settings
from sealjax.stock.ages import FEMALE, chosen

PAPERS_MORTALITIES = (0.08, 0.10, 0.12, 0.14, 0.16)
_MOST_MORTALITIES = 200


def jacobsen(
    samples: Any, catches: Any, settings: Settings | None = None, *, method: str = MULTINOMIAL
) -> AgeFit:
    """Estimate pup production, M and recruitment from age samples of breeding females.

    Parameters
    ----------
    samples : table
        Age samples, each with its year. Samples of males are left out.
    catches : table or stock
        The catches by year, or a stock that has them.
    settings : dict, optional
        Settings that replace the paper's constants. They are listed in docs/jacobsen.md. Age
        samples say little about M, so it is usual to set ``fix.M``.
    method : {"multinomial", "least-squares"}, default "multinomial"
        How the samples are fitted.

    Returns
    -------
    AgeFit
        A fit that fails is returned too, so check its ``trustworthy`` and ``warnings``.

    Examples
    --------
    >>> from sealjax import classic
    >>> fit = classic.jacobsen("newfoundland-ages", "nwa-hooded", {"fix.M": 0.12})
    """
    method = values.checked("method", method, values.one_of(MULTINOMIAL, LEAST_SQUARES))
    read, notes = read_age_samples(samples)
    females = chosen(read, FEMALE)
    if len(females) < len(read):
        notes.append("The samples of males are left out.")
    return AgeFit(solve(AgeResolver(females, read_hunt(catches), method, notes).case(settings)))


class AgeFit(Result, ModelFit):
    """The result of `jacobsen`. The analyses in `sealjax`, such as `sealjax.sweep`, accept it.

    Attributes
    ----------
    numbers : DataFrame
        The females by year and age, before each year's catch.
    samples : DataFrame
        How well each sample is fitted: the paper's SQ, its expected value, and Pearson's
        chi-square.
    composition : DataFrame
        The observed and fitted numbers of seals, by sample and age.
    log_likelihood : float
        The log-likelihood without the multinomial coefficients, as in the paper.
    criterion : str
        The method of fitting.
    start_year, production_year, assessment_year : int
        The year of the parameter P, the year of the pup production in ``derived``, and the year
        from which the future catch is taken.
    """

    def __init__(self, solution: Solution, limits: Limits | None = None) -> None:
        ModelFit.__init__(self, solution)
        case, self._limits = age_case(solution), limits or limits_of(solution)
        size, estimates = len(case.parameters), tables.estimates(solution, self._limits)
        samples, log_likelihood = tables.samples(solution), tables.log_likelihood(solution)
        warnings = list(all_warnings(solution, self._limits, samples["chi_square"].sum()))
        verdict = "Converged" if solution.sound else "Converged, but the numbers are not to be used"
        if not solution.optimum.converged:
            verdict = "NOT CONVERGED: do not use these numbers"
        Result.__init__(
            self,
            "jacobsen",
            case.title,
            values={
                "model": "jacobsen",
                "criterion": case.resolver.method,
                "converged": solution.optimum.converged,
                "flags": [warning.code for warning in warnings],
                "objective": solution.optimum.value,
                "log_likelihood": log_likelihood,
                "start_year": int(case.years[0]) - 1,
                "production_year": case.data.production_year,
                "assessment_year": case.assessment_year,
                "settings": dict(case.settings),
            },
            tables={
                "parameters": {key: column[:size] for key, column in estimates.items()},
                "derived": {key: column[size:] for key, column in estimates.items()},
                "trajectory": solution.trajectory,
                "numbers": numbers_at_age(case, solution.report.values),
                "samples": samples,
                "composition": tables.composition(solution),
            },
            lines=[f"{verdict}. Log-likelihood {log_likelihood:.2f}."],
            sections=_sections(solution, estimates, samples),
            warnings=[warning.message for warning in warnings],
            notes=case.notes,
            trustworthy=solution.sound,
        )

    @property
    def flags(self) -> list[str]:
        """A short code for each warning, which a program can test for."""
        return list(self._values["flags"])

    def _parameters(self) -> Table:
        return self._columns["parameters"]

    def _derived(self) -> Table:
        return self._columns["derived"]

    def _json(self) -> dict[str, Any]:
        """Return the JSON, with the trajectory laid out as that of `sealjax.fit`."""
        trajectory = {"year": self._solution.case.years, **self._solution.series}
        return super()._json() | {"trajectory": trajectory}

    def over_mortality(self, M: Numbers = PAPERS_MORTALITIES) -> Result:
        """Refit with M fixed at each of several values, as in the paper's Table 5.

        Parameters
        ----------
        M : list of float, or str, optional
            The natural mortalities, as numbers or as text such as ``"0.08:0.16:5"``. The default is
            the paper's five values, from 0.08 to 0.16.

        Returns
        -------
        Result
            Its table ``grid`` has a row for each M.
        """
        assumed = checked_list("M", M, values.share)
        if len(assumed) > _MOST_MORTALITIES:
            raise InputError(f"M has {len(assumed)} values. The limit is {_MOST_MORTALITIES}.")
        fits, case = [self.refit({"fix.M": value}) for value in assumed], age_case(self._solution)
        rows, warnings, year = [], [], case.data.production_year
        for value, fit in zip(assumed, fits, strict=True):
            P, _, *rest = np.append(fit._parameters()["estimate"], fit._derived()["estimate"])
            health = fit.log_likelihood, fit.trustworthy, " ".join(dict.fromkeys(fit.flags))
            rows.append((value, P, *rest, *fit._limits.values[-1], *health))
            warnings += [f"M = {value:g}: {warning}" for warning in fit.warnings]
        recruitment = {name: name for name in case.model.names[2:]}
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
            trustworthy=any(fit.trustworthy for fit in fits),
            fit=self,
        )

    def profile(self, quantity: str, at: Numbers) -> Result:
        """Work out how much the objective rises when a quantity is held at given values.

        Parameters
        ----------
        quantity : str
            A parameter, ``"mean_age"``, or the pups of any year up to that of the last sample, such
            as ``"pups[1968]"``.
        at : list of float, or str
            The values. A value outside the bounds is moved to the nearest one that they allow.

        Returns
        -------
        Result
            Its table ``curve`` has a row for each value.
        """
        solution, case = self._solution, age_case(self._solution)
        _check_quantity(case, quantity)
        profiler = profiler_of(solution, quantity)
        counted = case.is_count(profiler.name)
        typed = checked_list("at", at, values.positive_count if counted else values.not_negative)
        solution.require_convergence("A profile")
        wanted = np.clip(typed, *profiler.limits).tolist()
        found = dict(zip(sorted(set(wanted)), profiler.at_values(wanted), strict=True))
        points = [found[value] for value in wanted]
        curve = {
            "value": np.array([point.value for point in points]),
            "rise": np.array([point.rise if point.converged else np.nan for point in points]),
            "converged": np.array([point.converged for point in points]),
            "floor": np.array([has_shortfall(case, point.point) for point in points]),
        }
        headings = {"value": quantity, "rise": "Rise", "converged": "Converged", "floor": "Floor"}
        failed = sum(not point.converged for point in points)
        own = [f"{failed} of {len(points)} points did not converge."] if failed else []
        return Result(
            "jacobsen_profile",
            f"Model jacobsen, profile of {quantity}",
            values={"quantity": quantity},
            tables={"curve": curve},
            sections=[shown(curve, headings)],
            warnings=self.warnings + own,
            trustworthy=failed < len(points),
            fit=self,
        )

    def bootstrap(
        self, n: int = DEFAULT_REPLICATES, seed: int = DEFAULT_SEED, *, threads: int | None = None
    ) -> Result:
        """Resample the seals within each age sample, and refit the model to each replicate.

        Parameters
        ----------
        n : int, default 2000
            The number of replicates.
        seed : int, default 1
            The same seed gives the same replicates.
        threads : int, optional
            The number of cores to use. By default, all are used.

        Returns
        -------
        Result
            Its tables are ``parameters``, ``derived``, ``trajectory`` (of pups) and ``estimates``,
            which has a row for each replicate.
        """
        return bootstrap(self, n, seed, threads)


def _check_quantity(case: AgeCase, name: str) -> None:
    scalars, first = (*case.model.names, "mean_age"), case.years[0]
    last = first + case.fitted_years
    if name not in [*scalars, *(f"pups[{year}]" for year in range(first, last + 1))]:
        raise InputError(
            f"There is no quantity '{name}'. There are {', '.join(scalars)}, and pups[YEAR] "
            f"from {first} to {last}."
        )


def _sections(solution: Solution, estimates: Table, samples: Table) -> list[Section]:
    case = age_case(solution)
    states = estimates["status"]

    def unless_fixed(column: str) -> list[Any]:
        return [None if s == FIXED else v for s, v in zip(states, estimates[column], strict=True)]

    se = [
        e if s in (ESTIMATED, "derived") else s
        for s, e in zip(states, estimates["se"], strict=True)
    ]
    intervals = "The 95% intervals are from the standard errors."
    if case.resolver.method == MULTINOMIAL:
        intervals = (
            f"The limits are where the profile log-likelihood has dropped by "
            f"{likelihood_drop(case):g}."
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
            samples,
            {"sample": "Sample", "seals": "Seals", "SQ": "SQ", "expected_SQ": "Expected SQ"}
            | {"chi_square": "Chi-square"},
        ),
        trajectory_section(
            case, solution.trajectory, [case.data.production_year, *samples["year"]]
        ),
    ]
