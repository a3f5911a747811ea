"""The figures of Hammill and Stenson (2006)."""

from __future__ import annotations

import sealjax
from sealjax.papers.figures import Figures, converged

STOCKS = {"Front": "nwa-hooded-front", "all herds": "nwa-hooded"}
QUANTITIES = ("M", "pups[1965]", "total[1965]", "pups[2005]", "total[2005]")
RMAX, RECOVERY_FACTOR = 0.12, 1.0


def figures() -> Figures:
    """Yield the table, the name and the computed value of each of the paper's figures."""
    policy = {"advice.rmax": RMAX, "advice.recovery_factor": RECOVERY_FACTOR}
    for herds, stock in STOCKS.items():
        fit = converged(sealjax.fit(stock, settings=policy))
        found = fit.estimate(*QUANTITIES)
        for quantity in QUANTITIES:
            name = quantity.replace("[", " ").rstrip("]")
            yield "Results", f"{name}, {herds}", found.estimate[quantity]
            yield "Results", f"SE of {name}, {herds}", found.se[quantity]
        pbr = sealjax.advice(fit).options.total["pbr"]
        yield "Table 5", f"CV, {herds}", found.se["total[2005]"] / found.estimate["total[2005]"]
        yield "Table 5", f"Nmin, {herds}", pbr / (RMAX / 2 * RECOVERY_FACTOR)
        yield "Table 5", f"PBR, {herds}", pbr
