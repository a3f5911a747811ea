"""Reference points, and the sustainable, N70 and PBR catches, for one fit or many at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from sealjax.assessment.advice.projection import Fits, Projection
from sealjax.engine.parameters import Floats
from sealjax.inference.output import Table
from sealjax.settings.changes import Settings

REFERENCE_POINTS = {"Nmax": 1.0, "N70": 0.7, "N50": 0.5, "Nlim": 0.3}
RULES = ("sustainable", "n70", "pbr")
BELOW_NLIM = "below Nlim"

EXISTS, NOT_EVEN_UNHUNTED, COLLAPSES = range(3)

# The 20th percentile of the normal distribution, as PBR's definition rounds it.
PBR_Z = 0.842
SUMMED = -1.0

_SOLVED = 1e-10
_MOST_ITERATIONS = 120


class Policy(NamedTuple):
    """The advice settings, with an element for each fit.

    `pbr_cv` is a CV, or NaN for the delta method's CV, or `SUMMED` for the sum of the SEs of pups
    and 1+ seals.
    """

    pup_share: Any
    quantile: Any
    recovery_factor: Any
    rmax: Any
    pbr_cv: Any

    @property
    def z(self) -> Floats:
        """The number of SEs by which the total must exceed N70 for the N70 catch."""
        return np.array([-NormalDist().inv_cdf(quantile) for quantile in self.quantile])


def policy_of(all_settings: Sequence[Settings]) -> Policy:
    """Return the policy of as many fits as there are settings in `all_settings`."""

    def row(settings: Settings) -> tuple[Any, ...]:
        cv = settings.get("advice.pbr_cv", "delta")
        return (
            settings.get("advice.pup_share", 0.0),
            settings.get("advice.quantile", 0.1),
            settings.get("advice.recovery_factor", 0.5),
            settings.get("advice.rmax", 0.12),
            {"delta": np.nan, "summed": SUMMED}.get(cv, cv),
        )

    return Policy(*np.array([row(settings) for settings in all_settings]).T)


def zone(total: float, nmax: float) -> str:
    """Return the zone in which a `total` lies, given the stock's `nmax`."""
    names = {"N70": "above N70", "N50": "between N50 and N70", "Nlim": "between Nlim and N50"}
    above = (name for point, name in names.items() if total >= REFERENCE_POINTS[point] * nmax)
    return next(above, BELOW_NLIM)


def solve_catch(
    excess: Callable[[Any, Floats], Floats], unhunted: Floats, guess: Floats
) -> tuple[Floats, Any]:
    """Find, for each row, the catch at which `excess` falls to 0.

    The search takes secant steps, and keeps them within a bracket.

    Parameters
    ----------
    excess : function
        ``excess(rows, catches)`` is positive where a catch is too low, and NaN where the stock
        collapses.
    unhunted : ndarray
        The excess with no catch.
    guess : ndarray
        The first catch to try.

    Returns
    -------
    catch : ndarray
        The catch, or NaN if there is none.
    status : ndarray
        `EXISTS`, or the reason why there is no such catch.
    """
    status = np.where(unhunted >= 0, COLLAPSES, NOT_EVEN_UNHUNTED)
    answer, crosses = np.full(len(status), np.nan), np.zeros(len(status), bool)
    rows = np.flatnonzero(unhunted >= 0)
    low, high = np.zeros(len(rows)), np.full(len(rows), np.inf)
    known, known_excess = low, unhunted[rows]
    catch = np.where(np.isfinite(guess) & (guess >= 0), guess, 1.0)[rows]
    for _ in range(_MOST_ITERATIONS):
        if not len(rows):
            break
        found = excess(rows, catch)
        low, high = np.where(found > 0, catch, low), np.where(found > 0, high, catch)
        crosses[rows] = np.where(found > 0, crosses[rows], np.isfinite(found))
        # Over centuries, the last digit of a catch moves the stock by more than the tolerance.
        pinned = high - low <= np.where(crosses[rows], 1e-14, 1e-11) * low
        solved = (np.abs(found) < _SOLVED) | (pinned & crosses[rows])
        answer[rows[solved]], status[rows[solved]] = catch[solved], EXISTS
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = catch - found * (catch - known) / (found - known_excess)
        alive = np.isfinite(found)
        known, known_excess = np.where(alive, catch, known), np.where(alive, found, known_excess)
        fallback = np.where(np.isfinite(high), (low + high) / 2, 2 * low + 1)
        catch = np.where((secant > low) & (secant < high), secant, fallback)
        going = ~solved & ~pinned
        rows, low, high, catch = rows[going], low[going], high[going], catch[going]
        known, known_excess = known[going], known_excess[going]
    return answer, status


def _catch_where(
    fits: Fits,
    unhunted: Projection,
    policy: Policy,
    excess: Callable[[Projection, Any], Floats],
    per_seal: Floats,
    needs_se: bool,
) -> tuple[Floats, Any]:
    def unless_collapsed(projection: Projection, rows: Any) -> Floats:
        return np.where(projection.collapsed, np.nan, excess(projection, rows))

    def at(rows: Any, catch: Floats) -> Floats:
        projection = fits.take(rows).projection(catch, policy.pup_share[rows], derivatives=needs_se)
        return unless_collapsed(projection, rows)

    start = unless_collapsed(unhunted, slice(None))
    with np.errstate(divide="ignore", invalid="ignore"):
        guess = -start / per_seal
    return solve_catch(at, start, guess)


def pbr(total: Any, cv: Any, policy: Policy) -> Any:
    """Return the potential biological removal from a `total` that has this `cv`."""
    least = total / np.exp(PBR_Z * np.sqrt(np.log1p(cv**2)))
    return policy.rmax / 2 * policy.recovery_factor * least


def pbr_cv(se: Callable[[str], Any], total: Any, policy: Policy) -> Any:
    """Return the CV that the `policy` asks for. `se` gives the SE of a named quantity."""
    spread = np.where(policy.pbr_cv == SUMMED, se("pups_now") + se("one_plus_now"), se("total_now"))
    return np.where(policy.pbr_cv.real >= 0, policy.pbr_cv, spread / total)


def apply_rules(fits: Fits, policy: Policy) -> Table:
    """Return the catch under each of the `RULES`, for each of the `fits`.

    The table has the columns RULE and RULE_status for each rule, the SE of the sustainable catch,
    and the total and Nmax that the catches rest on.
    """
    fits = fits.unhunted()
    unhunted = fits.projection(0.0, policy.pup_share)
    nmax, total = unhunted.values["Nmax"], unhunted.values["total_now"]
    n70, z = REFERENCE_POINTS["N70"] * nmax, policy.z

    def growth(projection: Projection, _: Any) -> Floats:
        return np.asarray(projection.values["D"] - 1)

    def margin(projection: Projection, rows: Any) -> Floats:
        return np.asarray(
            (projection.values["total"] - z[rows] * projection.se("total")) / n70[rows] - 1
        )

    table: Table = {"Nmax": nmax, "total": total}
    for name, *search in (
        ("sustainable", growth, unhunted.per_seal("D"), False),
        ("n70", margin, unhunted.per_seal("total") / n70, True),
    ):
        table[name], table[f"{name}_status"] = _catch_where(fits, unhunted, policy, *search)

    # D stays 1 as the parameters move, so the catch moves by -dD/dparameters over dD/dcatch.
    table["sustainable_se"] = np.full(len(total), np.nan)
    if len(rows := np.flatnonzero(table["sustainable_status"] == EXISTS)):
        steady = fits.take(rows).projection(table["sustainable"][rows], policy.pup_share[rows])
        table["sustainable_se"][rows] = steady.se("D") / np.abs(steady.per_seal("D"))

    removal = pbr(total, pbr_cv(unhunted.se, total, policy), policy)
    collapsed = fits.projection(removal, policy.pup_share, derivatives=False).collapsed
    table["pbr"] = np.where(collapsed, np.nan, removal)
    table["pbr_status"] = np.where(collapsed, COLLAPSES, EXISTS)
    return table


_REASONS = {
    ("sustainable", NOT_EVEN_UNHUNTED): "the stock declines even with no catch",
    (
        "sustainable",
        COLLAPSES,
    ): "a catch at this pup share collapses the stock before it holds it level",
    ("n70", NOT_EVEN_UNHUNTED): "even with no catch, the stock is not sure enough to reach N70",
    ("n70", COLLAPSES): "a catch at this pup share collapses the stock before it brings it to N70",
    ("pbr", COLLAPSES): "this catch would collapse the stock",
}


def reason(rule: str, status: int) -> str | None:
    """Return in words why a `rule` with this `status` has no catch, or None if it has one."""
    return _REASONS.get((rule, status))
