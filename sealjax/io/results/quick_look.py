"""Which results are only a quick look, and the column that says so in their tables."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.io.results.saved import fit_of

if TYPE_CHECKING:
    import pandas as pd

QUICK_LOOK = "quick look"


def is_quick_look(fit: ModelFit) -> bool:
    """Tell whether a fit is only a quick look, whose full answer is its posterior."""
    return solution_of(fit).case.model.joint_mode


def rests_on_posterior(result: Any) -> bool:
    """Tell whether a result is a posterior, or advice from one."""
    return isinstance(result, Posterior) or getattr(result, "uncertainty", "") == "posterior"


def posterior_table_names(names: Collection[str], result: Any) -> list[str]:
    """Return the table `names` of a `result` that rest on a posterior."""
    if rests_on_posterior(result):
        return list(names)
    drawn = [name for name in names if name.startswith("posterior_")]
    if rests_on_posterior(getattr(result, "advice", None)):
        drawn += [name for name in (*result.advice._tables(), "projections") if name in names]
    return drawn


def marked(tables: Mapping[str, pd.DataFrame], result: Any) -> dict[str, pd.DataFrame]:
    """Return the `tables` of a `result`, with the column ``basis`` in those of a quick look."""
    if (fit := fit_of(result)) is None or not is_quick_look(fit):
        return dict(tables)
    drawn = posterior_table_names(tables, result)
    return {
        name: table if name in drawn else table.assign(basis=QUICK_LOOK)
        for name, table in tables.items()
    }
