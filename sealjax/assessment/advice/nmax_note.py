"""Tell the user when `first_year` leaves out the years in which the stock was largest.

A fit cannot show that by itself: a stock that fell and has partly recovered is largest at the end
of a short series. So the stock is fitted once more, from its first catch year.
"""

from __future__ import annotations

from typing import Any

from sealjax.assessment.advice import catch_rules
from sealjax.assessment.case import StockCase
from sealjax.assessment.fit import stock_case
from sealjax.display import seals
from sealjax.errors import InputError
from sealjax.inference.solution import Solution, solve
from sealjax.stock.settings import form_of

_EFFECT = "N70, N50 and Nlim are shares of Nmax, so the zone and the N70 catch depend on that."


def _from_first_catch(case: StockCase) -> StockCase:
    """Return the case from the stock's first catch year.

    K is the stock in the first year, so the settings of K that were made for a later year are
    dropped.
    """
    stock, model = case.scenario.stock, case.model
    own = dict(stock.settings)
    for name in (model.extends, model.name):
        own |= stock.model_settings.get(name, {})
    changes: dict[str, Any] = {"first_year": None}
    for key in (key for key in case.settings if form_of(key)[1] == "K"):
        if key.startswith("priors."):
            changes[key] = own.get(key)
        else:
            changes[key] = None if "first_year" in own else own.get(key)
    return case.changed(changes)


def _whole_history(solution: Solution) -> Solution | None:
    """Return the fit from the first catch year, or None if it fails or cannot be trusted."""
    try:
        whole = solve(_from_first_catch(stock_case(solution)), solution.solver)
    except InputError:
        return None
    alarms = {alarm.code for alarm in whole.case.model.alarms}
    alarmed = any(warning.code in alarms for warning in whole.warnings)
    return whole if whole.optimum.converged and not alarmed else None


def nmax_note(solution: Solution) -> str:
    """Return the note. It is empty if the stock was no larger before `first_year`."""
    time, earliest = (
        stock_case(solution).scenario.timeline,
        stock_case(solution).scenario.stock.catches.first_year,
    )
    if time.first_year == earliest:
        return ""
    setting = f"first_year = {time.first_year}"
    nmax = seals(float(solution.report.values["Nmax"]))
    whole = _whole_history(solution)
    if whole is None:
        return (
            f"{setting} may cut off the years that set Nmax. The stock could not be fitted from "
            f"{earliest} to check. Here Nmax is {nmax}, the largest total since "
            f"{time.first_year}. {_EFFECT}"
        )
    totals = whole.report.values["total"][: time.assessment_year - earliest + 1]
    peak_year = earliest + int(totals.argmax())
    if peak_year >= time.first_year:
        return ""
    return (
        f"{setting} cuts off the years that set Nmax. Fitted from {earliest}, the stock has an "
        f"Nmax of {seals(totals.max())}, in {peak_year}, and is "
        f"{catch_rules.zone(totals[-1], totals.max())}. Here Nmax is {nmax}, the largest total "
        f"since {time.first_year}. {_EFFECT}"
    )
