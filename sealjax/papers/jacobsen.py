"""The figures of Jacobsen (1984) that can be computed without its catch and age tables."""

from __future__ import annotations

from sealjax import classic
from sealjax.papers.figures import Figures, greenland_sea

RECRUITMENT = (0.41, 0.75, 0.96)
SETTINGS = {
    "assessment_year": 1979,
    "catch_females": {1975: 0.727, 1976: 0.548, 1977: 0.523, 1978: 0.546},
}


def figures() -> Figures:
    """Yield the table, the name and the computed value of each of the paper's figures."""
    unhunted = classic.jacobsen_projection(
        [(1946, 0, 0)], {1945: 98_900}, 0.12, recruitment=RECRUITMENT
    )
    yield "Results", "mean age at first birth", unhunted.mean_age
    stock = greenland_sea()

    def through(production: dict[int, float], M: float | None) -> classic.Result:
        return classic.jacobsen_projection(stock, production, M, SETTINGS, recruitment=RECRUITMENT)

    pups = through({1945: 98_900}, 0.12).trajectory.pups
    yield "Table 5", "pups 1968 from the printed pups 1945, M 0.12", pups[1968]
    joined = through({1956: 95_000, 1968: 54_000}, None)
    yield "Results", "M that joins the 1956 and 1968 productions", joined.M
    later = through({1968: 54_000}, 0.12).trajectory.loc[1979]
    yield "Results", "pups 1979", later.pups
    yield "Results", "females 1979", later.females
