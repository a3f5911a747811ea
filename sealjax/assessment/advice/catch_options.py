"""The table of catch options: each catch, and where it leaves the stock."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sealjax.assessment.advice import catch_rules
from sealjax.assessment.advice.basis import Basis
from sealjax.assessment.advice.catch_rules import EVERY_YEAR, RULES
from sealjax.assessment.case import StockCase
from sealjax.engine.parameters import Floats
from sealjax.errors import InputError
from sealjax.inference.output import Table
from sealjax.settings.values import checked, count_or_series

_GROUPS = ("pups", "one_plus")
_OWN_NAMES = ("no_catch", "current", "set", *RULES)
_NUMBERS = "pups one_plus total se D D_lower D_upper stock_at_horizon p_above_n70 p_above_nlim"
# These columns come after `overruled` and `reason`.
_MORE_NUMBERS = (
    "p_above_n70_every_year D_mean p_collapse p_catch_short other_removals struck_and_lost killed"
)


class CatchOptions(NamedTuple):
    """The `table` of options, the results of the catch `rules`, and the options' `projections`.

    `every_year` is the name of that rule's option, which gives way to a scenario of the user's.
    """

    table: Table
    rules: Table
    projections: Table
    every_year: str


def _yearly(case: StockCase, pups: Any, one_plus: Any) -> Floats:
    """Return the future catch in each year, for these catches of `pups` and of `one_plus`."""
    changed = case.changed({"catch.pups": 0, "catch.one_plus": 0})
    return changed.changed({"catch.pups": pups, "catch.one_plus": one_plus}).scenario.future_catch


def _shared_out(case: StockCase, total: Any, pup_share: float) -> Floats:
    """Return the future catch in each year, for a `total` with this share of pups."""
    catch: Floats = _yearly(case, total, 0)[:, :1] * [pup_share, 1 - pup_share]
    return catch


def _read_catch(catch: Any) -> Any:
    if not isinstance(catch, Mapping):
        return checked("The catch", catch, count_or_series)
    if not catch.keys() <= set(_GROUPS):
        raise InputError("Give a total, or 'pups' and 'one_plus'.")
    given = {group: amount for group, amount in catch.items() if amount is not None}
    return {
        group: checked(f"The catch of {group}", given.get(group, 0), count_or_series)
        for group in _GROUPS
    }


def read_catches(scenarios: Any) -> dict[str, Any]:
    """Return the user's own catch `scenarios` by name, checked.

    Each is a total, or a catch of pups and of 1+ seals. Each of those is a number or a list by
    year.
    """
    if scenarios is None:
        return {}
    if not isinstance(scenarios, Mapping):
        single = isinstance(scenarios, str) or not isinstance(scenarios, Iterable)
        scenarios = {f"catch {total}": total for total in ([scenarios] if single else scenarios)}
    catches = {}
    for name, catch in scenarios.items():
        try:
            if name in _OWN_NAMES:
                raise InputError("That name belongs to a standard option.")
            catches[str(name)] = _read_catch(0 if str(catch).lower() == "none" else catch)
        except InputError as error:
            raise InputError(f"The catch scenario '{name}': {error}") from None
    return catches


def scenario_catches(case: StockCase, scenarios: Any, pup_share: float) -> dict[str, Floats]:
    """Return the catch of pups and of 1+ seals in each year, for each of the user's `scenarios`."""
    return {
        name: _yearly(case, **catch)
        if isinstance(catch, Mapping)
        else _shared_out(case, catch, pup_share)
        for name, catch in read_catches(scenarios).items()
    }


def _quotas(basis: Basis, rules: Table, names: Mapping[str, str]) -> dict[str, Floats | str | None]:
    """Return each standard option's quota by year, or the reason why there is none."""
    own = basis.case.scenario.future_catch
    quotas: dict[str, Floats | str | None] = {"no_catch": np.zeros_like(own)}
    quotas["current"] = _yearly(basis.case, *basis.removals.current())
    for rule, name in names.items():
        status = rules[f"{rule}_status"]
        exists = status == catch_rules.EXISTS
        quotas[name] = basis.quota(rules[rule]) if exists else catch_rules.reason(rule, status)
    return quotas | ({"set": own} if own.any() else {})


def catch_options(basis: Basis, scenarios: dict[str, Floats]) -> CatchOptions:
    """Return the options on a `basis`. `scenarios` are the user's own catches by year."""
    rules, time, every_year = basis.rules(), basis.case.scenario.timeline, EVERY_YEAR
    while every_year in scenarios:
        every_year += "_rule"
    names = {rule: rule for rule in RULES} | {EVERY_YEAR: every_year}
    rows: dict[str, Table] = {}
    totals = {}
    for name, quota in (_quotas(basis, rules, names) | scenarios).items():
        if not isinstance(quota, np.ndarray):
            rows[name] = {"reason": quota}
        elif (outcome := basis.outcome(quota)).collapse is not None:
            by_others = basis.removals.others and not quota.any()
            cause = "the other removals alone" if by_others else "this catch"
            rows[name] = {"reason": f"{cause} would collapse the stock in {outcome.collapse}"}
        elif outcome.is_too_large:
            rows[name] = {"reason": "in most years the stock has too few pups for this catch"}
        else:
            landed = quota[time.now : time.now + time.horizon].mean(axis=0)
            rows[name] = {**dict(zip(_GROUPS, landed, strict=True)), "total": landed.sum()}
            rows[name] |= outcome.numbers | basis.removals.columns(landed)
            totals[name] = outcome.totals
    rows["sustainable"]["se"] = rules["sustainable_se"]

    def columns(keys: str) -> Table:
        return {key: [float(row.get(key, np.nan)) for row in rows.values()] for key in keys.split()}

    closed = catch_rules.zone(rules["total"], rules["reference"]) == catch_rules.BELOW_NLIM
    table: Table = {"option": list(rows), **columns(_NUMBERS)}
    table["overruled"] = [closed and name != "no_catch" for name in rows]
    table["reason"] = [row.get("reason") for row in rows.values()]
    years = time.assessment_year + np.arange(time.horizon + 1)
    stacked = np.hstack([np.zeros((3, 0)), *totals.values()])
    projections = {
        "option": [name for name in totals for _ in years],
        "year": np.tile(years, len(totals)),
        **dict(zip(("total", "total_lower", "total_upper"), stacked, strict=True)),
    }
    return CatchOptions(table | columns(_MORE_NUMBERS), rules, projections, every_year)
