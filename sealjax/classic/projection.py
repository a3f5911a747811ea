"""Project females year by year, and find the yield that keeps their number constant."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sealjax.classic import arguments
from sealjax.classic.arguments import checked_optional, one_sample
from sealjax.classic.demography.females import Biology, equilibrium_catch, project
from sealjax.classic.demography.proportions import Z95
from sealjax.classic.result import Result, shown, table_of
from sealjax.display import seals
from sealjax.errors import InputError
from sealjax.inference.output import Table
from sealjax.io.tables.age_samples import read_age_samples
from sealjax.io.tables.classic_tables import read_hunt, read_rates
from sealjax.settings import limits, values
from sealjax.stock.ages import FEMALE, AgeSample, chosen
from sealjax.stock.rows import Floats

# These defaults are from Øritsland and Benjaminsen (1975). The mortalities are the shares that die
# in a year, and not instantaneous rates.
PUP_MORTALITY = 0.10
MORTALITY = 0.08
BIRTH_FEMALES = 0.484
CATCH_FEMALES = 0.6
FIRST_HUNTED_AGE = 4


def _biology(
    rates: Floats, birth_females: float, pup_mortality: float, mortality: float
) -> Biology:
    return Biology(
        rates,
        values.checked("birth_females", birth_females, arguments.survival),
        1 - values.checked("pup_mortality", pup_mortality, values.between(0, 0.999)),
        1 - values.checked("mortality", mortality, values.between(0, 0.999)),
    )


def project_females(
    females: Any,
    rates: Any,
    catches: Any = None,
    *,
    year: int | None = None,
    last_year: int | None = None,
    catch_ages: Any = None,
    samples: Any = None,
    pup_mortality: float = PUP_MORTALITY,
    mortality: float = MORTALITY,
    birth_females: float = BIRTH_FEMALES,
    catch_females: float = CATCH_FEMALES,
    first_hunted_age: int = FIRST_HUNTED_AGE,
) -> Result:
    """Project the females at each age year by year, and check the result against age samples.

    Parameters
    ----------
    females : table
        The number of females at each age in the first year. Age 0 is counted after the catch. If it
        is absent, it is worked out from the births.
    rates : table
        The share of females that give birth at each age, in the columns ``age`` and ``rate``. The
        oldest age is a plus group.
    catches : table or stock, optional
        The catches by year, or a stock that has them. By default, there is no catch.
    year : int, optional
        The first year. It is needed if `females` gives no year, or has several.
    last_year : int, optional
        The last year. By default, it is five years after the first.
    catch_ages : table, optional
        An age sample that splits the adult catch by age. By default, each age is caught in
        proportion to its females that give birth.
    samples : table, optional
        Age samples of breeding females, to compare with the projection.
    pup_mortality : float, default 0.10
        The share of pups that die naturally in their first year.
    mortality : float, default 0.08
        The share of older seals that die naturally in each year.
    birth_females : float, default 0.484
        The share of pups that are female.
    catch_females : float, default 0.6
        The share of the adult catch that is female.
    first_hunted_age : int, default 4
        The youngest age in the adult catch.

    Returns
    -------
    Result
        Its tables are ``trajectory`` (totals by year), ``numbers`` (females at age), ``breeders``
        (the age shares of those that give birth) and ``check`` (those shares beside the samples').
    """
    sample, notes = one_sample(females, "females at age", FEMALE, year)
    first = checked_optional("year", year, values.year) or sample.dated()
    allowed = values.whole(first, first + limits.MOST_PROJECTION_YEARS)
    years = np.arange(first, (checked_optional("last_year", last_year, allowed) or first + 5) + 1)
    birth_rates, more = read_rates(rates)
    notes += more
    biology = _biology(birth_rates, birth_females, pup_mortality, mortality)
    oldest = len(birth_rates) - 1
    hunted_from = values.checked("first_hunted_age", first_hunted_age, values.whole(1, oldest))
    start = sample.pooled_from(oldest)
    start[0] = start[0] or np.nan
    pups, adults = _catches(catches, years, hunted_from, notes)
    pups, adults = (
        pups * biology.birth_females,
        adults * values.checked("catch_females", catch_females, values.share),
    )
    split = np.full(oldest + 1, -1.0)
    if catch_ages is not None:
        read, more = read_age_samples(catch_ages, "catch ages")
        split = np.sum([own.pooled_from(oldest) for own in chosen(read, FEMALE)], axis=0)
        notes += more
    split[:hunted_from] = 0
    if not split.any():
        raise InputError(f"The catch ages have no female of {hunted_from} or older.")

    numbers = project(start, biology, pups, adults, split)
    production = biology.production(numbers)
    trajectory = {"year": years, "production": production, "pup_catch": pups, "catch": adults}
    trajectory |= {"females": production + numbers[:, 1:].sum(axis=1)}
    by_age = {"year": years, **{str(age): column for age, column in enumerate(numbers.T)}}
    checked: list[AgeSample] = []
    if samples is not None:
        checked, more = read_age_samples(samples)
        checked, notes = chosen(checked, FEMALE), notes + more
    breeding = (numbers * birth_rates)[:, hunted_from:]
    total = breeding.sum(axis=1, keepdims=True)
    shares = breeding / np.where(total > 0, total, np.nan)
    breeders = {"year": years, **{str(a): c for a, c in enumerate(shares.T, hunted_from)}}
    check = _check(checked, shares, first, hunted_from, notes)
    negative = years[(numbers < 0).any(axis=1)]
    warnings = [f"The catch exceeds an age group in {year}." for year in negative[:1]]
    if outside := check["inside"].count(False):
        warnings.append(
            f"{outside} of {len(check['inside'])} projected shares lie outside the samples' "
            "95% intervals."
        )
    ages = {str(age): f"{age}{'+' if age == oldest else ''}" for age in range(oldest + 1)}
    sections = [
        shown(
            trajectory | by_age,
            {"year": "Year", "production": "Born", **ages, "females": "All"},
            "Females only. Age 0 is counted after the catch, and the rest before it. All is the "
            "pups born and ages 1 and up.",
        ),
        shown(
            check,
            {
                "sample": "Sample",
                "age": "Age",
                "projected": "Projected",
                "observed": "Observed",
                "lower": "Lower",
                "upper": "Upper",
                "inside": "Inside",
            },
            f"Shares of the females of {hunted_from} and older that give birth.",
        ),
    ]
    return Result(
        "project_females",
        "Stepwise projection of females",
        tables={"trajectory": trajectory, "numbers": by_age, "breeders": breeders, "check": check},
        sections=sections,
        warnings=warnings,
        notes=notes,
        trustworthy=not negative.size,
    )


def _catches(source: Any, years: Any, hunted_from: int, notes: list[str]) -> tuple[Floats, Floats]:
    """Return the catch of pups and the catch of adults in each year. Both sexes are counted."""
    if source is None:
        notes.append("There is no catch.")
        return np.zeros(len(years)), np.zeros(len(years))
    hunt = read_hunt(source)
    catches = hunt.catches
    notes += hunt.notes
    if years[0] < catches.first_year:
        raise InputError(f"The catches begin in {catches.first_year}, after the year {years[0]}.")
    if years[-1] > catches.last_year:
        notes.append(f"No catch is taken after {catches.last_year}, when the catches end.")
    youngest = min(hunted_from, catches.numbers.shape[1] - 1)
    if youngest > 1:
        notes.append(f"Catches of ages 1 to {youngest - 1} are left out, as the method has none.")
    rows = np.pad(catches.numbers, ((0, 1), (0, 0)))
    rows = rows[np.minimum(years - catches.first_year, len(catches.numbers))]
    return rows[:, 0], rows[:, youngest:].sum(axis=1)


def _check(
    samples: list[AgeSample], shares: Floats, first_year: int, first_age: int, notes: list[str]
) -> Table:
    """Compare the projected age shares with each sample's shares and their 95% intervals."""
    rows = []
    for sample in samples:
        sample.require_whole_seals()
        at = sample.dated() - first_year
        counts = sample.pooled_from(first_age + shares.shape[1] - 1)[first_age:]
        size = counts.sum()
        if not (0 <= at < len(shares) and size and np.isfinite(shares[at]).all()):
            notes.append(f"The sample '{sample.label}' has no projection to check.")
            continue
        pairs = zip(shares[at], counts / size, strict=True)
        for age, (projected, seen) in enumerate(pairs, first_age):
            se = math.sqrt(seen * (1 - seen) / size)
            interval = max(seen - Z95 * se, 0.0), min(seen + Z95 * se, 1.0)
            inside = bool(interval[0] <= projected <= interval[1])
            rows.append((sample.label, sample.year, age, projected, seen, se, *interval, inside))
    return table_of("sample year age projected observed se lower upper inside", rows)


def equilibrium_yield(
    production: float,
    females: float,
    catch_ratio: float,
    *,
    rates: Any = None,
    survival_to_maturity: float | None = None,
    pup_mortality: float = PUP_MORTALITY,
    mortality: float = MORTALITY,
    birth_females: float = BIRTH_FEMALES,
    catch_females: float = CATCH_FEMALES,
) -> Result:
    """Find the yearly catch at which recruits exactly replace the mature females that die.

    Give either `rates` or `survival_to_maturity`, but not both.

    Parameters
    ----------
    production : float
        The female pups that are born in a year.
    females : float
        The number of mature females.
    catch_ratio : float
        The mature females that are caught for each female pup that is caught.
    rates : table, optional
        The birth rates by age, from which the survival to maturity is worked out.
    survival_to_maturity : float, optional
        The chance that a female pup that escapes the catch lives to give birth.
    pup_mortality : float, default 0.10
        The share of pups that die naturally in their first year.
    mortality : float, default 0.08
        The share of older seals that die naturally in each year.
    birth_females : float, default 0.484
        The share of pups that are female.
    catch_females : float, default 0.6
        The share of the adult catch that is female.

    Returns
    -------
    Result
        It has the yearly catch of ``female_pups``, of ``pups`` of both sexes, of mature
        ``females``, of adult ``males``, and the ``total``. If there is no yield, they are NaN and a
        warning says why.
    """
    if (rates is None) == (survival_to_maturity is None):
        raise InputError("Give survival_to_maturity, or the birth rates, but not both.")
    birth_rates, notes = (np.zeros(2), []) if rates is None else read_rates(rates)
    biology = _biology(birth_rates, birth_females, pup_mortality, mortality)
    given = checked_optional("survival_to_maturity", survival_to_maturity, arguments.survival)
    to_maturity = given or biology.survival_to_maturity()
    born, mature = (
        values.checked("production", production, values.positive_count),
        values.checked("females", females, values.positive_count),
    )
    ratio = values.checked("catch_ratio", catch_ratio, values.not_negative)
    share = values.checked("catch_females", catch_females, arguments.survival)
    catch = equilibrium_catch(born, mature, to_maturity, 1 - biology.survival, ratio)
    warnings = []
    if catch < 0:
        warnings.append("There is no yield: even with no catch, recruits do not replace the dead.")
    elif ratio * catch > mature:
        warnings.append("There is no yield at this catch ratio: it would take every mature female.")
    catch = math.nan if warnings else catch
    parts = {
        "pups": catch / biology.birth_females,
        "females": ratio * catch,
        "males": ratio * catch * (1 - share) / share,
    }
    yields = {"female_pups": catch, **parts, "total": sum(parts.values())}
    labels = ("Female pups", "Pups of both sexes", "Mature females", "Adult males", "Total")
    table = {"part": labels, "seals": ["-" if warnings else seals(n) for n in yields.values()]}
    return Result(
        "equilibrium_yield",
        "Equilibrium yield",
        values=yields | {"survival_to_maturity": to_maturity},
        lines=[f"Of the female pups that escape the catch, {to_maturity:.1%} live to give birth."],
        sections=[shown(table, {"part": "Yearly catch", "seals": "Seals"})],
        warnings=warnings,
        notes=notes,
    )
