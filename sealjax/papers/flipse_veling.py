"""The figures of Flipse and Veling (1981). Each table uses the paper's rounded inputs."""

from __future__ import annotations

from sealjax import classic
from sealjax.papers.figures import Figures

SAMPLE = "west-ice-ages"
RATES = {"Table 2": "oritsland-rates", "Table 3": "jacobsen-rates"}
PRODUCTIONS = (50_000, 70_000, 90_000)
SURVIVALS = (0.931, 0.894, 0.874)
SURVIVAL_AT_M = {0.08: 0.923, 0.10: 0.905, 0.12: 0.887, 0.14: 0.869, 0.16: 0.852}
OPTIONS = {"A": [0.85] * 3, "B": [0.85]}
FEMALE_RATES = {"Table 2": (0.113, 0.081, 0.063), "Table 3": (0.110, 0.079, 0.061)}
PUP_RATES = (0.400, 0.286, 0.222)
FEMALE_CATCH, PUP_CATCH = 6500, 20_000


def figures() -> Figures:
    """Yield the table, the name and the computed value of each of the paper's figures."""
    yield from _survival()
    yield from _unhunted()
    yield from _hunting_pressure()
    yield from _hunted()


def _survival() -> Figures:
    curve = classic.catch_curve(SAMPLE)
    for test in curve.tests.itertuples():
        yield "Table 4", f"Chapman-Robson, from age {test.first_age}", test.chapman_robson
        yield "Table 4", f"Heincke, from age {test.first_age}", test.heincke
        yield "Table 4", f"chi-square, from age {test.first_age}", test.chi_square
    yield "Table 4", "age of full recruitment", curve.estimates.first_age.iloc[0]
    grid = classic.natural_survival(
        0.822, growth=-0.014, catch=FEMALE_CATCH, females=PRODUCTIONS
    ).grid
    yield "Table 5", "survival freed of the trend", grid.total_survival.iloc[0]
    for row in grid.itertuples():
        yield "Table 5", f"hunting pressure, F {row.females:,.0f}", row.hunted
        yield "Table 5", f"natural survival, F {row.females:,.0f}", row.natural_survival


def _unhunted() -> Figures:
    for option, young in OPTIONS.items():
        for pups, survival in zip(PRODUCTIONS, SURVIVALS, strict=True):
            growth = classic.leslie(RATES["Table 2"], survival, young_survival=young).growth
            yield "Table 6", f"growth, option {option}, F {pups:,}", growth
        growth = classic.leslie(RATES["Table 2"], 0.811, young_survival=young).growth
        yield "Table 8", f"growth, option {option}", growth
    for M, survival in SURVIVAL_AT_M.items():
        yield "Table 7", f"growth, M {M:.2f}", classic.leslie(RATES["Table 3"], survival).growth


def _hunting_pressure() -> Figures:
    for source, rates in RATES.items():
        result = classic.hunted_growth(
            rates,
            SAMPLE,
            0.887,
            production=PRODUCTIONS,
            female_catch=FEMALE_CATCH,
            pup_catch=PUP_CATCH,
        )
        yield "Table 9", f"sum of b/r, rates of {source}", result.females_per_pup
        for row in result.grid.itertuples():
            yield "Table 10", f"K, rates of {source}, F {row.production:,.0f}", row.females
            yield "Table 10", f"t, rates of {source}, F {row.production:,.0f}", row.female_rate
            yield "Table 10", f"t1, F {row.production:,.0f}", row.pup_rate
    for age, share in result.catch_ages.share.items():
        yield "Table 9", f"share of the catch, age {age}{'+' if age == 12 else ''}", share


def _hunted() -> Figures:
    for at, pups in enumerate(PRODUCTIONS):
        for option, young in OPTIONS.items():
            grid = classic.hunted_growth(
                RATES["Table 2"],
                SAMPLE,
                SURVIVALS[at],
                young_survival=young,
                female_rate=FEMALE_RATES["Table 2"][at],
                pup_rate=PUP_RATES[at],
            ).grid
            yield "Table 11", f"growth, option {option}, F {pups:,}", grid.growth.iloc[0]
        grid = classic.hunted_growth(
            RATES["Table 3"],
            SAMPLE,
            SURVIVAL_AT_M.values(),
            female_rate=FEMALE_RATES["Table 3"][at],
            pup_rate=PUP_RATES[at],
        ).grid
        for M, growth in zip(SURVIVAL_AT_M, grid.growth, strict=True):
            yield "Table 12", f"growth, M {M:.2f}, F {pups:,}", growth
