"""The figures of Øritsland and Benjaminsen (1975)."""

from __future__ import annotations

from sealjax import classic
from sealjax.papers.figures import Figures

SAMPLES, AVERAGE = "newfoundland-ages", "newfoundland-average"
FEMALES, RATES, CATCHES = "newfoundland-females", "newfoundland-rates", "nwa-hooded"
FIRST_AGES = (9, 9, 6, 7)
# Each of Table 7's regression lines has an intercept, and a fall for each thousand pups caught.
LINES = {
    1966: (1.4910, 0.0475),
    1965: (1.4048, 0.0410),
    1964: (1.3530, 0.0379),
    1963: (1.3105, 0.0354),
    1962: (1.2338, 0.0280),
    1961: (1.1767, 0.0232),
    1960: (1.1574, 0.0217),
}


def figures() -> Figures:
    """Yield the table, the name and the computed value of each of the paper's figures."""
    yield from _sexes()
    yield from _mortality()
    yield from _production()
    yield from _printed_rows()
    yield from _projection()
    yield from _yield()


def _age(age: int | str) -> str:
    return f"age {age}{'+' if int(age) == 7 else ''}"


def _sexes() -> Figures:
    groups = classic.sex_ratio("newfoundland-sexes").groups
    for group, share in groups.female_share.items():
        yield "Table 2", f"% female, {group}", 100 * share
    pups = classic.sex_ratio([("earlier", 673, 636), ("1975", 33, 27)]).groups
    yield "Sex composition", "% female, pups", 100 * pups.female_share["all"]
    areas = [("Newfoundland", groups.males["all"], groups.females["all"]), ("West Ice", 1363, 3610)]
    test = classic.sex_ratio(areas).comparisons.iloc[0]
    yield "Sex composition", "% female, West Ice less Newfoundland", 100 * test.difference
    yield "Sex composition", "t, West Ice against Newfoundland", test.z


def _mortality() -> Figures:
    estimates = classic.catch_curve(SAMPLES, FIRST_AGES).estimates
    for sample, row in estimates.iterrows():
        yield "Table 5", f"mortality %, {sample}", 100 * row.mortality
        yield "Table 5", f"2 SE, {sample}", 200 * row.se
    grid = classic.natural_survival(
        estimates.survival["female 1974"],
        growth=(0.03, 0.05),
        catch=2000,
        females=(23_000, 32_000),
        rule="sum",
    ).grid
    for label, survival in (
        ("freed of growth", grid.total_survival),
        ("natural", grid.natural_survival),
    ):
        yield "Mortality", f"% {label}, lowest", 100 * (1 - survival.max())
        yield "Mortality", f"% {label}, highest", 100 * (1 - survival.min())


def _production() -> Figures:
    result = classic.survival_index(SAMPLES, CATCHES, average=AVERAGE, year_classes=(1960, 1970))
    for first, (intercept, fall) in LINES.items():
        on_line = intercept - fall * result.year_classes.pup_catch.loc[first:1970] / 1000
        zero = classic.survival_index(catches=CATCHES, indices=on_line).production
        yield "Table 7", f"zero of the printed line, {first}-70", zero / 1000
        yield "Table 7", f"production, {first}-70", result.regressions.production[first] / 1000
        yield "Table 7", f"r, {first}-70", result.regressions.r[first]


def _printed_rows() -> Figures:
    for year in range(1971, 1977):
        result = classic.project_females(FEMALES, RATES, year=year, last_year=year, samples=SAMPLES)
        row = result.trajectory.loc[year] / 1000
        yield "Table 8", f"production of the printed row, {year}", row.production
        yield "Table 8", f"all females of the printed row, {year}", row.females
        for age, share in result.breeders.loc[year].items():
            yield "Table 9", f"projected %, {year}, {_age(age)}", 100 * share
        for check in result.check.itertuples():
            yield "Table 9", f"observed %, {year}, {_age(check.age)}", 100 * check.observed
            yield "Table 9", f"2 SE, {year}, {_age(check.age)}", 200 * check.se


def _projection() -> Figures:
    year_class = classic.project_females({0: 11_400}, RATES, year=1965).numbers
    for age in (1, 2, 3):
        yield "Table 8", f"year class 1965, age {age}", year_class.loc[1965 + age, str(age)] / 1000
    result = classic.project_females(FEMALES, RATES, CATCHES, year=1971, catch_ages=AVERAGE)
    for year, numbers in result.numbers.iterrows():
        yield "Table 8", f"projected {year}, production", result.trajectory.production[year] / 1000
        for age, number in numbers.items():
            yield "Table 8", f"projected {year}, {_age(age)}", number / 1000


def _yield() -> Figures:
    from_rates = classic.equilibrium_yield(21.3, 45.4, 0.9, rates=RATES)
    yield "Sustainable yield", "% surviving to maturity", 100 * from_rates.survival_to_maturity
    result = classic.equilibrium_yield(21.3, 45.4, 0.9, survival_to_maturity=0.64)
    yield "Sustainable yield", "female pups", result.female_pups
    yield "Sustainable yield", "pups", result.pups
    yield "Sustainable yield", "mature females", result.females
    yield "Sustainable yield", "adult males", result.males
    yield "Sustainable yield", "total", result.total
