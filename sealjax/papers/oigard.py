"""The figures of Øigård, Haug, Frie and Nilssen (2011)."""

from __future__ import annotations

from dataclasses import replace

import sealjax
from sealjax.papers.figures import Figures, converged, greenland_sea

DERIVED = {
    "pups 2011": "pups[2011]",
    "1+ 2011": "one_plus[2011]",
    "total 2011": "total[2011]",
    "D": "D",
}
POLICY = {"advice.pbr_cv": "summed", "advice.recovery_factor": 0.5}
PUP_SHARES = {"sustainable": 0.644, "PBR": 0.14}
# Table 4 gives D under these catches of pups and of 1+ seals.
CATCHES = {
    "F 0.7": {"sustainable": (1578, 872), "PBR": (325, 1997)},
    "F 0.9": {"sustainable": (2706, 1513), "PBR": (305, 1873)},
    "original": {"sustainable": (530, 293), "PBR": (318, 1951)},
}


def figures() -> Figures:
    """Yield the table, the name and the computed value of each of the paper's figures."""
    stock = greenland_sea()
    for fecundity in (0.5, 0.7, 0.9):
        fit = sealjax.fit(stock, "wgharp", {**POLICY, "fecundity": fecundity})
        yield from _column(f"F {fecundity}", converged(fit))
    fit = sealjax.fit(_with_first_ogive(stock), "wgharp-original", POLICY)
    yield from _column("original", converged(fit))


def _with_first_ogive(stock: sealjax.Stock) -> sealjax.Stock:
    """Return the stock with its first maturity ogive in all years, as in the original model."""
    ogives = stock.ogives
    assert ogives is not None
    first = ogives.proportions[[0] * len(ogives.proportions)]
    return replace(stock, ogives=replace(ogives, proportions=first))


def _column(column: str, fit: sealjax.Fit) -> Figures:
    quantities = {name: name for name in fit.parameters.index} | DERIVED
    found = fit.estimate(*quantities.values())
    for name, quantity in quantities.items():
        yield "Table 3", f"{name}, {column}", found.estimate[quantity]
        yield "Table 3", f"SD of {name}, {column}", found.se[quantity]
    yield "Catch options", f"Nmax, {column}", fit.derived.estimate["Nmax"]
    for rule, (pups, one_plus) in CATCHES.get(column, {}).items():
        options = sealjax.advice(fit, pup_share=PUP_SHARES[rule]).options
        yield "Table 4", f"{rule} catch, {column}", options.total[rule.lower()]
        derived = converged(fit.refit({"catch.pups": pups, "catch.one_plus": one_plus})).derived
        D, half_width = derived.estimate["D"], 1.96 * derived.se["D"]
        yield "Table 4", f"D at the paper's {rule}, {column}", D
        yield "Table 4", f"lower D at the paper's {rule}, {column}", max(D - half_width, 0)
        yield "Table 4", f"upper D at the paper's {rule}, {column}", D + half_width
