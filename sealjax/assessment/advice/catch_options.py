"""The table of catch options: each catch, and where it leaves the stock."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from sealjax.assessment.advice import catch_rules
from sealjax.assessment.advice.catch_rules import REFERENCE_POINTS, RULES, Policy
from sealjax.assessment.advice.projection import Fits, projection_kernel, with_catch
from sealjax.assessment.case import StockCase
from sealjax.assessment.fit import stock_case
from sealjax.engine.backend.batching import Batch, join, run_many
from sealjax.engine.delta import positive_interval
from sealjax.engine.parameters import Floats
from sealjax.errors import InputError
from sealjax.inference.batches.draws import Draws
from sealjax.inference.batches.spread import statistics
from sealjax.inference.model import NEVER
from sealjax.inference.output import Table
from sealjax.inference.solution import Solution
from sealjax.settings.values import checked, count_or_series

RECENT_YEARS = 5

_GROUPS = ("pups", "one_plus")
_OWN_NAMES = ("no_catch", "current", "set", *RULES)
_NUMBERS = ("pups", "one_plus", "total", "se", "D", "D_lower", "D_upper", "stock_at_horizon")
_CHANCES = {"p_above_n70": "N70", "p_above_nlim": "Nlim"}


def fits_of(solution: Solution) -> Fits:
    """Return one `solution` in the form that the catch rules take, which is a batch of fits."""
    optimum, case = solution.optimum, stock_case(solution)
    return Fits(case.model, optimum.point[None], optimum.covariance[None], Batch(case.inputs))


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


def recent_years(case: StockCase) -> int:
    """Return the number of past years whose mean is the current catch."""
    return int(
        min(case.settings.get("advice.recent_years", RECENT_YEARS), case.scenario.timeline.now)
    )


def _current(case: StockCase) -> Floats:
    now = case.scenario.timeline.now
    recent = case.scenario.past_catch[now - recent_years(case) : now].mean(axis=0)
    return _yearly(case, recent[0], recent[1:].sum())


def _over_draws(draws: Draws, future_catch: Floats) -> Table:
    """Return each draw's total and D at the horizon. Both are 0 if the stock collapses."""
    model = stock_case(draws.solution).model

    def work(rows: range) -> Table:
        points = with_catch(draws.points[rows.start : rows.stop], 0.0, 0.0)
        batch = draws.batch(rows, future_catch=future_catch)
        values = run_many(
            projection_kernel(model, False), model.problem, points, batch, small_output=True
        )
        return {
            name: np.where(values["collapse"] < NEVER, 0, values[name]) for name in ("D", "total")
        }

    columns = join(draws.runner.map(work, draws.count))
    return {name: column[draws.usable] for name, column in columns.items()}


def _n70_from_draws(draws: Draws, policy: Policy, rules: Table) -> tuple[Floats, Any]:
    n70 = REFERENCE_POINTS["N70"] * rules["Nmax"]
    each_year = _shared_out(stock_case(draws.solution), 1.0, policy.pup_share[0])

    def margin(_: Any, catch: Floats) -> Floats:
        lower = np.quantile(_over_draws(draws, catch * each_year)["total"], policy.quantile)
        return np.where(lower > 0, lower / n70 - 1, np.nan)

    return catch_rules.solve_catch(margin, margin(None, np.zeros(1)), rules["n70"])


def _outcome(solution: Solution, draws: Draws | None, catch: Floats, nmax: float) -> Table:
    """Return one row of the table: the `catch`, and the stock that it leaves at the horizon."""
    time = stock_case(solution).scenario.timeline
    projection = fits_of(solution).under(catch).projection()
    if projection.collapsed[0]:
        year = time.first_year + projection.values["collapse"][0]
        return {"reason": f"this catch would collapse the stock in {year}"}
    pups, one_plus = catch[time.now : time.now + time.horizon].mean(axis=0)
    D, total = projection.values["D"][0], projection.values["total"][0]
    levels = {key: REFERENCE_POINTS[point] * nmax for key, point in _CHANCES.items()}
    if draws is None:
        lower, upper = positive_interval(D, projection.se("D")[0])
        spread = NormalDist(total, max(projection.se("total")[0], 1e-9))
        chances = {key: 1 - spread.cdf(level) for key, level in levels.items()}
    else:
        drawn = _over_draws(draws, catch)
        lower, upper = (statistics(drawn["D"][None])[side][0] for side in ("lower", "upper"))
        chances = {key: (drawn["total"] > level).mean() for key, level in levels.items()}
    numbers = (pups, one_plus, pups + one_plus, np.nan, D, lower, upper, total)
    return {**dict(zip(_NUMBERS, map(float, numbers), strict=True)), **chances}


def catch_options(
    solution: Solution, draws: Draws | None, policy: Policy, scenarios: dict[str, Floats]
) -> tuple[Table, Table]:
    """Return the table with a row for each option, and the results of the catch rules.

    The chances and intervals come from the `draws`, or from the delta method if there are none.
    `scenarios` are the user's own catches by year.
    """
    case = stock_case(solution)
    rules = catch_rules.apply_rules(fits_of(solution), policy)
    if draws is not None:
        rules["n70"], rules["n70_status"] = _n70_from_draws(draws, policy, rules)
    rules = {key: column[0] for key, column in rules.items()}

    own = case.scenario.future_catch
    catches: dict[str, Floats | None] = {"no_catch": np.zeros_like(own), "current": _current(case)}
    for rule in RULES:
        exists = rules[f"{rule}_status"] == catch_rules.EXISTS
        catches[rule] = _shared_out(case, rules[rule], policy.pup_share[0]) if exists else None
    catches |= ({"set": own} if own.any() else {}) | scenarios

    rows = {
        name: {"reason": catch_rules.reason(name, rules[f"{name}_status"])}
        if catch is None
        else _outcome(solution, draws, catch, rules["Nmax"])
        for name, catch in catches.items()
    }
    rows["sustainable"]["se"] = rules["sustainable_se"]
    closed = catch_rules.zone(rules["total"], rules["Nmax"]) == catch_rules.BELOW_NLIM
    table: Table = {"option": list(rows)}
    table |= {
        key: [row.get(key, np.nan) for row in rows.values()] for key in (*_NUMBERS, *_CHANCES)
    }
    table["overruled"] = [closed and name != "no_catch" for name in rows]
    table["reason"] = [row.get("reason") for row in rows.values()]
    return table, rules
