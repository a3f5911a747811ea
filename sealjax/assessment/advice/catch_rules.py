"""Reference points and catch rules. The delta method solves them for many fits at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from sealjax.assessment.advice.projection import Fits, Projection
from sealjax.assessment.advice.removals import FutureRemovals, has_other_removals
from sealjax.assessment.advice.roots import ENDS, FOUND, NEGATIVE, falling_roots
from sealjax.assessment.case import StockCase
from sealjax.engine.parameters import Floats
from sealjax.inference.output import Table
from sealjax.settings.changes import Settings

REFERENCE_POINTS = {"Nmax": 1.0, "N70": 0.7, "N50": 0.5, "Nlim": 0.3}
RULES = ("sustainable", "n70", "pbr")
EVERY_YEAR = "every_year"
BELOW_NLIM = "below Nlim"

EXISTS, NOT_EVEN_UNHUNTED, COLLAPSES = FOUND, NEGATIVE, ENDS

# The 20th percentile of the normal distribution, as PBR's definition rounds it.
PBR_Z = 0.842
SUMMED = -1.0


class Policy(NamedTuple):
    """The advice settings, with an element for each fit.

    `pbr_cv` is a CV, or NaN for the delta method's CV, or `SUMMED` for the sum of the SEs of pups
    and 1+ seals. `other_kills` are the seals that die each year outside the quota, and
    `kills_per_seal` are those that are killed to land one seal of it.
    """

    pup_share: Any
    quantile: Any
    recovery_factor: Any
    rmax: Any
    pbr_cv: Any
    chance: Any
    other_kills: Any
    kills_per_seal: Any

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
            settings.get("advice.chance", 0.8),
            0.0,
            1.0,
        )

    return Policy(*np.array([row(settings) for settings in all_settings]).T)


def policy_for(cases: Sequence[StockCase]) -> Policy:
    """Return the policy of the `cases`, with their other removals and their losses."""
    policy = policy_of([case.settings for case in cases])
    for at, case in enumerate(cases):
        if has_other_removals(case):
            removals, share = FutureRemovals(case), policy.pup_share[at]
            policy.other_kills[at] = removals.other_kills
            policy.kills_per_seal[at] = removals.quota_kills(np.array([share, 1 - share]))
    return policy


def levels_of(size: float) -> dict[str, float]:
    """Return N70, N50 and Nlim, as shares of this `size`: Nmax, or the carrying capacity."""
    return {name: share * size for name, share in REFERENCE_POINTS.items() if name != "Nmax"}


def zone(total: float, size: float) -> str:
    """Return the zone in which a `total` lies, among the levels that are shares of this `size`."""
    names = {"N70": "above N70", "N50": "between N50 and N70", "Nlim": "between Nlim and N50"}
    above = (name for point, name in names.items() if total >= REFERENCE_POINTS[point] * size)
    return next(above, BELOW_NLIM)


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
    return falling_roots(at, start, guess)


def pbr(total: Any, cv: Any, policy: Policy) -> Any:
    """Return the potential biological removal from a `total` that has this `cv`."""
    least = total / np.exp(PBR_Z * np.sqrt(np.log1p(cv**2)))
    return policy.rmax / 2 * policy.recovery_factor * least


def quota_within(limit: Any, policy: Policy) -> Any:
    """Return the quota that a `limit` on all kills leaves. It is negative if there is none."""
    return (limit - policy.other_kills) / policy.kills_per_seal


def pbr_cv(se: Callable[[str], Any], total: Any, policy: Policy) -> Any:
    """Return the CV that the `policy` asks for. `se` gives a series' SE in the assessment year."""
    spread = np.where(policy.pbr_cv == SUMMED, se("pups") + se("one_plus"), se("total"))
    return np.where(policy.pbr_cv.real >= 0, policy.pbr_cv, spread / total)


def apply_rules(fits: Fits, policy: Policy, size: float | None = None) -> Table:
    """Return the catch under each of the `RULES` by the delta method, for each of the `fits`.

    Their future catch is what is taken beside the quota. N70 is a share of the `size`, which by
    default is each fit's Nmax. The table has the columns RULE and RULE_status for each rule, the SE
    of the sustainable catch, PBR's limit on all kills, and the total and Nmax.
    """
    unhunted = fits.projection(0.0, policy.pup_share)
    nmax, total = unhunted.values["Nmax"], unhunted.values["total_now"]
    n70 = REFERENCE_POINTS["N70"] * (nmax if size is None else np.full(len(nmax), size))
    z = policy.z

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

    cv = pbr_cv(lambda name: unhunted.se(f"{name}_now"), total, policy)
    table["pbr_limit"] = pbr(total, cv, policy)
    quota = quota_within(table["pbr_limit"], policy)
    collapsed = fits.projection(quota, policy.pup_share, derivatives=False).collapsed
    table["pbr_status"] = np.select([quota < 0, collapsed], [NOT_EVEN_UNHUNTED, COLLAPSES], EXISTS)
    table["pbr"] = np.where(table["pbr_status"] == EXISTS, quota, np.nan)
    return table


_REASONS = {
    ("sustainable", NOT_EVEN_UNHUNTED): "the stock declines even with no catch",
    (
        "sustainable",
        COLLAPSES,
    ): "a catch at this pup share collapses the stock before it holds it level",
    ("n70", NOT_EVEN_UNHUNTED): "even with no catch, the stock is not sure enough to reach N70",
    ("n70", COLLAPSES): "a catch at this pup share collapses the stock before it brings it to N70",
    (EVERY_YEAR, NOT_EVEN_UNHUNTED): (
        "even with no catch, the stock is not sure enough to stay above N70 in every year"
    ),
    (EVERY_YEAR, COLLAPSES): (
        "a catch at this pup share is more than the stock can give before it brings it to N70"
    ),
    ("pbr", NOT_EVEN_UNHUNTED): "the other removals alone kill more seals than PBR allows",
    ("pbr", COLLAPSES): "this catch would collapse the stock",
}


def reason(rule: str, status: int) -> str | None:
    """Return in words why a `rule` with this `status` has no catch, or None if it has one."""
    return _REASONS.get((rule, status))
