"""Write a stock's tables as rows of cells, in the simplest layouts that sealjax reads."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sealjax.io.tables.age_samples import sample_name
from sealjax.io.tables.environment import MODEL, environment_in
from sealjax.stock.ages import AgeSample
from sealjax.stock.catches import Catches
from sealjax.stock.removals import Removals
from sealjax.stock.reproduction import ALL_YEARS, Ogives
from sealjax.stock.stock import Stock

Rows = list[list[Any]]


def _table(columns: dict[str, Any]) -> Rows:
    """Return a header and rows for the `columns`, leaving out any column that is empty."""
    cells = {name: np.asarray(column, object).tolist() for name, column in columns.items()}
    filled = {name: column for name, column in cells.items() if set(column) != {None}}
    return [list(filled), *map(list, zip(*filled.values(), strict=True))]


def _ages(first: int, count: int) -> list[int | str]:
    return [*range(first, first + count - 1), f"{first + count - 1}+"]


def _catches(catches: Catches) -> Rows:
    names = map(str, _ages(0, catches.numbers.shape[1])) if catches.by_age else ("pups", "one_plus")
    years = range(catches.first_year, catches.last_year + 1)
    return _table({"year": years, **dict(zip(names, catches.numbers.T, strict=True))})


def _ogives(ogives: Ogives) -> Rows:
    ages = {"age": _ages(1, ogives.proportions.shape[1])}
    if ogives.pregnancy:
        sizes = {} if ogives.sample_sizes is None else {"sample_size": ogives.sample_sizes}
        return _table({**ages, "rate": ogives.proportions[0], **sizes})
    periods = [
        "mature" if (a, b) == ALL_YEARS.values else f"{a}" if a == b else f"{a}-{b}"
        for a, b in zip(ogives.first_years, ogives.last_years, strict=True)
    ]
    return _table({**ages, **dict(zip(periods, ogives.proportions, strict=True))})


def _removals(removals: Removals) -> Rows:
    header = ["year", "source", "pups", "one_plus"]
    header += ["struck_and_lost_pups", "struck_and_lost_one_plus"]
    numbers = np.concatenate([removals.reported, removals.struck_and_lost], axis=2).tolist()
    rows = (
        [year, source, *own]
        for year, by_source in enumerate(numbers, removals.first_year)
        for source, own in zip(removals.sources, by_source, strict=True)
    )
    return [header, *rows]


def _age_samples(samples: Sequence[AgeSample]) -> Rows:
    """Return a column for each sample if the years alone tell them apart, or else a long table."""

    def ages(sample: AgeSample) -> list[int | str]:
        return _ages(0, len(sample.counts)) if sample.plus else [*range(len(sample.counts))]

    if all(s.label == str(s.year) and ages(s) == ages(samples[0]) for s in samples):
        return _table({"age": ages(samples[0]), **{s.label: s.counts for s in samples}})
    rows = [
        (sample.year, sample_name(sample) or None, sample.sex, age, count)
        for sample in samples
        for age, count in zip(ages(sample), sample.counts.tolist(), strict=True)
    ]
    names = ("year", "sample", "sex", "age", "count")
    return _table(dict(zip(names, zip(*rows, strict=True), strict=True)))


def _integrated_tables(stock: Stock) -> dict[str, Rows]:
    tables = {"removals": _removals(stock.removals)} if stock.removals else {}
    if females := stock.pregnancy_samples:
        ages = [f"{age}+" if age == females.ages.max() else age for age in females.ages.tolist()]
        counts = {"examined": females.examined, "pregnant": females.pregnant}
        tables["pregnancy_samples"] = _table({"year": females.years, "age": ages, **counts})
    if stock.age_samples:
        tables["age_samples"] = _age_samples(stock.age_samples)
    if herds := stock.herd_shares:
        years, names = herds.years.repeat(len(herds.herds)), herds.herds * len(herds.years)
        tables["herd_shares"] = _table(
            {"year": years, "herd": names, "share": herds.shares.ravel()}
        )
    if (shares := stock.starting_ages) is not None:
        tables["starting_ages"] = _table({"age": _ages(1, len(shares)), "share": shares})
    return tables


def written_tables(stock: Stock) -> dict[str, Rows]:
    """Return the tables that the files of `stock` hold, as `tables_of` does.

    Catches that are only the sums of the removals are left out, so that nobody has to edit both.
    The integrated model's climate and ice, which are settings, become a table.
    """
    tables = tables_of(stock)
    if stock.removals and np.array_equal(stock.removals.catches.numbers, stock.catches.numbers):
        del tables["catches"]
    if series := environment_in(stock.model_settings.get(MODEL, {})):
        years = sorted(set[int]().union(*series.values()))
        values = {label: [*map(own.get, years)] for label, own in series.items()}
        tables["environment"] = _table({"year": years, **values})
    return tables


def tables_of(stock: Stock) -> dict[str, Rows]:
    """Return the rows of each table of `stock`, header first, keyed by the table's name."""
    surveys = {
        key: [getattr(s, key) for s in stock.surveys] for key in ("year", "pups", "cv", "se")
    }
    low, high = zip(*(survey.guess or (None, None) for survey in stock.surveys), strict=True)
    tables = {
        "catches": _catches(stock.catches),
        "surveys": _table({**surveys, "guess_min": low, "guess_max": high}),
    }
    if stock.ogives:
        tables["pregnancy" if stock.ogives.pregnancy else "maturity"] = _ogives(stock.ogives)
    if observed := stock.fecundity:
        errors = [se or None for se in observed.se.tolist()]
        tables["fecundity"] = _table(
            {"year": observed.years, "fecundity": observed.values, "se": errors}
        )
    return tables | _integrated_tables(stock)
