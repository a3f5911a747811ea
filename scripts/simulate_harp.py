"""Write the bundled stock `simulated-harp`, whose data are drawn from the integrated model.

    python3 scripts/run.py python scripts/simulate_harp.py

No number in it was observed. The true values are written beside it, in truth.json.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sealjax.assessment.resolver import make_case
from sealjax.engine.backend.runtime import jax
from sealjax.inference.resampling import Plan
from sealjax.io.files import write_atomically
from sealjax.io.native.folder import native_files
from sealjax.models.integrated.history import YEAR_EFFECTS
from sealjax.stock.ages import AgeSample
from sealjax.stock.catches import Catches
from sealjax.stock.herds import HerdShares
from sealjax.stock.pregnancy_samples import PregnancySamples
from sealjax.stock.removals import Removals
from sealjax.stock.stock import Stock
from sealjax.stock.surveys import Survey, labelled

FOLDER = Path(__file__).resolve().parent.parent / "data" / "simulated-harp"
SEED = 1
YEARS = np.arange(1986, 2025)
OLDEST, FIRST_SAMPLED, PREGNANCY_AGES = 25, 5, np.arange(4, 9)
SURVEY_YEARS, SURVEY_CV = np.arange(1987, 2025, 4), 0.1
SAMPLE_YEARS = YEARS[2::2]
# Each source's share of the reported pups and 1+ seals, and the shares that it strikes and loses.
SOURCES = {
    "commercial": ((0.9, 0.25), (0.05, 0.3)),
    "subsistence": ((0.07, 0.7), (0.3, 0.3)),
    "bycatch": ((0.03, 0.05), (0.0, 0.0)),
}
TRUTH: dict[str, Any] = {
    **{"N0": 0.8, "alpha0": 2.0, "alpha1": 0.15, "alpha2": 0.012, "beta1": 2.4, "beta2": 0.3},
    **{"phiF": 0.9, "phiS": 1.8, "thetaF": 1.2, "thetaS": 1.0, "zeta": 4.0},
    **{"deltaF": 0.4, "deltaS": 0.6, "psiNorth": -1.0, "psiSouth": 0.2, "psi2": 3.0},
    **{"g0": 5.2, "g1": 3.0, "sigmaF": 0.6, "sigmaS": 0.8, "sigmaH": 0.6, "tau10": 25.0},
}


def environment(random: np.random.Generator) -> dict[str, Any]:
    """Return the settings of a climate and of ice that gets worse, with `random` yearly noise."""
    years = np.append(YEARS, YEARS[-1] + 1)
    climate, trend = 0.6 * random.standard_normal(len(years)), np.linspace(0.3, -0.3, len(years))
    series = {"climate": climate}
    for area in ("North", "South"):
        ice = trend - 0.2 * climate + 0.3 * random.standard_normal(len(years))
        series[f"ice_{area}"] = np.clip(ice, -1, 1)[:-1]
    return {
        f"covariates.{label}.{year}": round(value, 2)
        for label, values in series.items()
        for year, value in zip(years.tolist(), values.tolist(), strict=False)
    }


def with_data(stock: Stock, pups: Any, pregnant: Any, ages: Any, *removed: Any) -> Stock:
    """Return the `stock` with these surveys of `pups`, samples, and pups and 1+ `removed`."""
    shares, lost = np.transpose(list(SOURCES.values()), (1, 0, 2))
    reported = np.round(np.column_stack(removed)[:, None] * shares)
    surveys = zip(SURVEY_YEARS.tolist(), np.round(pups, -2).tolist(), strict=True)
    years, classes = (a.ravel() for a in np.meshgrid(SAMPLE_YEARS, PREGNANCY_AGES, indexing="ij"))
    counts = np.pad(np.reshape(ages, (len(SAMPLE_YEARS), -1)), ((0, 0), (FIRST_SAMPLED, 0)))
    return replace(
        stock,
        catches=Catches(int(YEARS[0]), reported.sum(axis=1)),
        removals=Removals(int(YEARS[0]), tuple(SOURCES), reported, lost + 0 * reported),
        surveys=labelled([Survey(year, count, cv=SURVEY_CV) for year, count in surveys]),
        pregnancy_samples=PregnancySamples(
            years, classes, np.where(classes == classes.max(), 80.0, 15.0), pregnant
        ),
        age_samples=tuple(
            AgeSample(str(year), year, None, row, True, "")
            for year, row in zip(SAMPLE_YEARS.tolist(), counts, strict=True)
        ),
    )


def skeleton(random: np.random.Generator) -> Stock:
    """Return the stock with the sizes of its samples, `random` ice and herds, and no real data."""
    north, starting = np.round(random.beta(28, 12, len(SURVEY_YEARS)), 2), 0.88 ** np.arange(OLDEST)
    stock = Stock(
        "Simulated harp seals (made-up data)",
        "integrated",
        Catches(int(YEARS[0]), np.ones((len(YEARS), 2))),
        (),
        model_settings={"integrated": environment(random)},
        source="Simulated from the integrated model by scripts/simulate_harp.py. Not real seals.",
        herd_shares=HerdShares(("North", "South"), SURVEY_YEARS, np.c_[north, 1 - north].round(2)),
        starting_ages=starting / starting.sum(),
    )
    ages = np.full((len(SAMPLE_YEARS), OLDEST + 1 - FIRST_SAMPLED), 14.0)
    pregnant, removed = np.ones(len(SAMPLE_YEARS) * len(PREGNANCY_AGES)), np.full(len(YEARS), 1e6)
    return with_data(stock, np.full(len(SURVEY_YEARS), 1e5), pregnant, ages, removed, removed)


def main() -> None:
    """Draw the stock, and write its folder."""
    random = np.random.default_rng(SEED)
    stock = skeleton(random)
    case = make_case(stock)
    years = len(case.inputs["hunted"])
    effects: dict[str, Any] = {u: random.standard_normal(years) for u in YEAR_EFFECTS}
    with jax.enable_x64(True):
        found = case.model.states({**TRUTH, **effects}, case.inputs)
    states = {**TRUTH, **{name: np.asarray(series) for name, series in found.items()}}
    plan = Plan(SEED, None, about_model=True)
    samples = [own.simulator(states, plan)(random, 1)[0] for own in case.observations[1:]]
    pups = random.normal(1, SURVEY_CV, len(SURVEY_YEARS)) * states["pups"][SURVEY_YEARS - YEARS[0]]
    for name, text in native_files(with_data(stock, pups, *samples)).items():
        write_atomically(FOLDER / name, text)
    totals = dict(zip(YEARS.tolist(), np.round(states["total"]).tolist(), strict=False))
    truth = json.dumps({"parameters": TRUTH, "total": totals}, indent=1)
    write_atomically(FOLDER / "truth.json", truth + "\n")


if __name__ == "__main__":
    main()
