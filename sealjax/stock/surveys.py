"""Estimates of pup production."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from sealjax.errors import InputError
from sealjax.settings import limits
from sealjax.stock.rows import Problems


@dataclass(frozen=True)
class Survey:
    """One estimate of pup production, with either a CV or an SE.

    If a setting changes `pups`, whichever of the CV and the SE was given stays the same.

    Parameters
    ----------
    year : int
        The year of the survey.
    pups : float
        The estimated number of pups that were born.
    cv : float, optional
        The coefficient of variation of the estimate.
    se : float, optional
        The standard error of the estimate.
    guess : tuple, optional
        The lowest and highest value of a uniform guess for an area that was not surveyed. `pups`
        includes the midpoint of the guess, and the SE includes its variance. The bootstrap draws
        the guess separately from the rest of the estimate.
    label : str, optional
        The survey's name in settings and tables, such as ``"2005"`` or ``"2000a"``.
    where : str, optional
        The place in the input that the survey came from, for messages.
    """

    year: int
    pups: float
    cv: float | None = None
    se: float | None = None
    guess: tuple[float, float] | None = None
    label: str = ""
    where: str = field(default="", compare=False)

    @property
    def sd(self) -> float:
        """The standard error of the estimate, whether it was given as an SE or as a CV."""
        return self.se if self.se is not None else self.pups * (self.cv or 0.0)

    @property
    def guess_variance(self) -> float:
        """The variance of the uniform guess, or 0 if there is no guess."""
        return (self.guess[1] - self.guess[0]) ** 2 / 12 if self.guess else 0.0


def _check(survey: Survey, problems: Problems) -> None:
    where = survey.where
    problems.count(where, "the number of pups", survey.pups)
    if survey.pups == 0:
        mend = f"set surveys.{survey.label}.omit=true instead" if survey.label else "delete its row"
        problems.add(where, f"the number of pups is 0. If the survey gave no estimate, {mend}.")
    name, spread = ("CV", survey.cv) if survey.se is None else ("SE", survey.se)
    if spread is None:
        problems.add(where, "the survey needs a CV or an SE.")
    elif not 0 < spread < math.inf:
        problems.add(where, f"the {name} is {spread:g}, but must be above 0.")
    elif name == "CV" and spread > limits.LARGEST_CV:
        fix = f"If it is a percentage, write {spread / 100:g}; otherwise give the SE."
        fix = fix if spread / 100 <= limits.LARGEST_CV else "If it is an SE, give it as one."
        problems.add(where, f"a CV of {spread:g} is too large. {fix}")
    elif name == "SE" and spread < min(1, survey.pups / 1000):
        problems.add(
            where, f"an SE of {spread:g} is less than one pup. If it is a CV, call it cv, not se."
        )
    elif survey.guess:
        low, high = survey.guess
        if not (0 <= low <= high and (low + high) / 2 < survey.pups):
            problems.add(where, f"the guess, {low:g} to {high:g}, is not a part of the estimate.")
        elif survey.guess_variance > survey.sd**2:
            problems.add(where, "the SE must include the variance of the guess, but is smaller.")


def check_survey_year(
    where: str, year: int, catch_years: tuple[int, int], problems: Problems
) -> None:
    """Record a problem if a survey is outside the years that can be modelled.

    Parameters
    ----------
    where : str
        The place of the survey in the input.
    year : int
        The year of the survey.
    catch_years : tuple of int
        The first and last catch year. A survey may also be in the year after the last.
    problems : Problems
        The collection to which any problems are added.
    """
    first, last = catch_years[0], catch_years[1] + 1
    if not first <= year <= last:
        problems.add(
            where,
            f"the survey of {year} is outside the modelled years, {first} to {last}. "
            "Add the catches that are missing, or leave the survey out with the setting "
            f"surveys.{year}.omit=true.",
        )


def checked_surveys(surveys: Sequence[Survey]) -> tuple[Survey, ...]:
    """Return the `surveys` sorted by year, or raise an InputError that lists their problems."""
    if len(surveys) > limits.MOST_SURVEYS:
        raise InputError(f"{surveys[-1].where}: the limit is {limits.MOST_SURVEYS} surveys.")
    problems = Problems()
    for survey in surveys:
        _check(survey, problems)
    problems.raise_any()
    return tuple(sorted(surveys, key=lambda survey: survey.year))


def _letters(position: int) -> str:
    more, last = divmod(position, 26)
    return (_letters(more - 1) if more else "") + chr(ord("a") + last)


def labelled(surveys: Sequence[Survey]) -> tuple[Survey, ...]:
    """Check the `surveys`, and return them sorted and labelled by year.

    If a year has several surveys, each label also has a letter: 2000a, 2000b.
    """
    in_year = Counter(survey.year for survey in surveys)
    seen: Counter[int] = Counter()
    named = []
    for survey in checked_surveys(surveys):
        letter = _letters(seen[survey.year]) if in_year[survey.year] > 1 else ""
        seen[survey.year] += 1
        named.append(replace(survey, label=f"{survey.year}{letter}"))
    return tuple(named)
