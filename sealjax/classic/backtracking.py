"""Estimate past births from the survivors of each year class and the catches taken from it."""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.classic import arguments
from sealjax.classic.arguments import Numbers, checked_optional, one_sample, survival_by_age
from sealjax.classic.demography import year_classes as classes
from sealjax.classic.result import Result, shown, table_of
from sealjax.display import seals
from sealjax.errors import InputError
from sealjax.io.tables.age_samples import read_age_samples
from sealjax.io.tables.classic_tables import read_hunt
from sealjax.settings import limits, values
from sealjax.stock.ages import chosen
from sealjax.stock.rows import Floats


def backtrack(
    numbers: Any,
    catches: Any,
    survival: float,
    *,
    young_survival: Numbers | None = None,
    year: int | None = None,
    sex: str | None = None,
    first_age: int = 1,
    total: float | None = None,
    catch_ages: Any = None,
    pup_catch_share: float = 1.0,
    adult_catch_share: float = 1.0,
) -> Result:
    """Work out the births of each year class from its survivors and its past catches.

    Parameters
    ----------
    numbers : table
        The numbers of seals at each age in one year, before that year's catch. If `total` is given,
        this may be an age sample.
    catches : table or stock
        The catches by year, or a stock that has them.
    survival : float
        The yearly natural survival.
    young_survival : float or list of float, optional
        The survival at the first ages, starting from age 0. It replaces `survival` at those ages.
    year : int, optional
        The year of the numbers. It is needed if the table gives no year, or has several.
    sex : {"female", "male"}, optional
        The sex to use from `numbers` and `catch_ages`.
    first_age : int, default 1
        The youngest age to use.
    total : float, optional
        The number of seals of `first_age` and older in the stock. `numbers` is scaled to it.
    catch_ages : table, optional
        An age sample that splits the 1+ catch by age. It is needed if the catches are not by age.
    pup_catch_share : float, default 1.0
        If the numbers are of one sex, that sex's share of the pup catch.
    adult_catch_share : float, default 1.0
        If the numbers are of one sex, that sex's share of the 1+ catch.

    Returns
    -------
    Result
        Its table ``year_classes`` has the survivors, catch and births of each year class.
    """
    sample, notes = one_sample(numbers, "numbers at age", sex, year)
    now = checked_optional("year", year, values.year) or sample.dated()
    first = values.checked("first_age", first_age, arguments.age)
    alive = sample.counts * (np.arange(len(sample.counts)) >= first)
    if not alive.any():
        raise InputError(f"{sample.where}: no seal of '{sample.label}' is {first} or older.")
    if total is not None:
        alive = alive * values.checked("total", total, values.positive_count) / alive.sum()
    hunt = read_hunt(catches)
    caught, known = _catch_at_age(hunt.catches.numbers, catch_ages, sex, notes)
    caught[:, 0] *= values.checked("pup_catch_share", pup_catch_share, values.share)
    caught[:, 1:] *= values.checked("adult_catch_share", adult_catch_share, values.share)
    adult = np.array([values.checked("survival", survival, arguments.survival)])
    by_age = survival_by_age(adult, young_survival, limits.MOST_AGES)[0]
    start = hunt.catches.first_year
    if now > hunt.catches.last_year + 1:
        raise InputError(f"The catches end in {hunt.catches.last_year}, but must reach {now - 1}.")

    youngest = int(np.flatnonzero(alive)[0])
    oldest = min(len(alive) - 1 - sample.plus, now - start, known)
    rows = []
    for age in range(oldest, youngest - 1, -1):
        taken = caught[now - start - age + np.arange(age), np.arange(age)]
        births = classes.backtrack(alive[age], taken, by_age[:age])
        rows.append((now - age, age, alive[age], taken.sum(), births))
    if not rows:
        raise InputError(f"The catches, from {start}, cover the life of no year class in {now}.")
    if alive[oldest + 1 :].any():
        notes.append(
            f"Seals older than {oldest} are left out: their catches or ages are not known."
        )
    table = table_of("year_class age survivors caught births", rows)
    unscaled = (
        f"The numbers sum to only {seals(alive.sum())}. If they are a sample, give total, the size "
        "of the stock that it stands for."
    )
    section = shown(
        table,
        {
            "year_class": "Year class",
            "age": f"Age in {now}",
            "survivors": "Survivors",
            "caught": "Caught",
            "births": "Births",
        },
        "An age that is not fully recruited to a sample gives too few births.",
    )
    return Result(
        "backtrack",
        "Year classes, tracked back to their birth",
        tables={"year_classes": table},
        sections=[section],
        warnings=[unscaled] if total is None and alive.sum() < caught.sum(axis=1).mean() else [],
        notes=[*notes, *hunt.notes],
    )


def _catch_at_age(
    numbers: Floats, catch_ages: Any, sex: str | None, notes: list[str]
) -> tuple[Floats, int]:
    """Return the catch with a column for each age, and the number of ages before a plus group."""
    if catch_ages is None:
        if numbers.shape[1] == 2 and numbers[:, 1].any():
            raise InputError("The catches are not by age. Give catch_ages, a sample of the catch.")
        if numbers.shape[1] == 2:
            return np.pad(numbers, ((0, 0), (0, limits.MOST_AGES))), limits.MOST_AGES
        return numbers.copy(), numbers.shape[1] - 1
    read, reading_notes = read_age_samples(catch_ages, "catch ages")
    samples = chosen(read, checked_optional("sex", sex, arguments.sex_word))
    notes += reading_notes
    known = min(len(sample.counts) - 1 if sample.plus else limits.MOST_AGES for sample in samples)
    counts = np.sum([sample.pooled_from(known) for sample in samples], axis=0)[1:]
    if not counts.any():
        raise InputError(f"{samples[0].where}: the catch ages have no seal older than a pup.")
    older = numbers[:, 1:].sum(axis=1, keepdims=True) * counts / counts.sum()
    return np.hstack([numbers[:, :1], older]), known
