"""Estimate and compare sex ratios."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np

from sealjax.classic.demography.proportions import compare_shares, homogeneity, wilson_interval
from sealjax.classic.result import Result, shown, table_of
from sealjax.errors import InputError
from sealjax.io.tables.classic_tables import read_sexes

_MOST_GROUPS = 200


def sex_ratio(counts: Any) -> Result:
    """Estimate the share of females in each group of seals, and test whether the groups differ.

    Parameters
    ----------
    counts : table
        A row for each group, with the columns ``group``, ``males`` and ``females``.

    Returns
    -------
    Result
        Its table ``groups`` has each share with Wilson's 95% interval, and a last row for all the
        groups together. ``comparisons`` tests each pair of groups. ``chi_square`` and ``p`` test
        whether all groups have the same share.
    """
    names, males, females, notes = read_sexes(counts)
    if len(names) > _MOST_GROUPS:
        raise InputError(f"There are {len(names):,} groups. The limit is {_MOST_GROUPS}.")
    totals = males + females
    chi_square, p = homogeneity(females, totals)
    pairs = table_of(
        "group other difference z p",
        (
            (names[a], names[b], *compare_shares(females[[a, b]], totals[[a, b]]))
            for a, b in combinations(range(len(names)), 2)
        ),
    )
    males, females, totals = (np.append(n, n.sum()).astype(int) for n in (males, females, totals))
    lower, upper = wilson_interval(females, totals)
    groups = {"group": [*names, "all"], "males": males, "females": females}
    groups |= {"female_share": females / totals, "lower": lower, "upper": upper}
    sections = [
        shown(
            groups,
            {
                "group": "Group",
                "males": "Males",
                "females": "Females",
                "female_share": "Share female",
                "lower": "Lower",
                "upper": "Upper",
            },
            "The intervals are 95%, and take each seal as sampled independently.",
        ),
        shown(
            pairs,
            {
                "group": "Group",
                "other": "Other",
                "difference": "Other's share is higher by",
                "z": "z",
                "p": "p",
            },
            "Each p is for that pair alone.",
        ),
    ]
    verdict = "differ" if p < 0.05 else "do not differ significantly"
    test = f"The groups {verdict}: chi-square {chi_square:.3g} on {len(names) - 1} df, p {p:.2g}."
    return Result(
        "sex_ratio",
        "Sex ratio",
        values={"chi_square": chi_square, "p": p},
        tables={"groups": groups, "comparisons": pairs},
        lines=[test] if np.isfinite(p) else [],
        sections=sections,
        notes=notes,
    )
