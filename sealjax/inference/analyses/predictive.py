"""Posterior predictive checks: the data beside their replicates at the posterior's draws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from sealjax.display import Section
from sealjax.engine.backend.batching import Batch, run_many
from sealjax.engine.delta import LEVEL
from sealjax.engine.derivatives import reported
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.inference.batches.draws import Draws
from sealjax.inference.batches.spread import statistics
from sealjax.inference.output import Table, rows_of
from sealjax.inference.resampling import Plan
from sealjax.inference.terms.observations import Observations
from sealjax.inference.terms.term import States

CHECKS, DATA = "predictive_checks", "predictive_data"

# With this many draws, chance moves a p-value by 0.016 at most. Very large data get fewer.
_MOST_DRAWS, _FEWEST_DRAWS = 1000, 100
_MOST_NUMBERS = 10_000_000
_CHUNK = 256
_TAIL = (1 - LEVEL) / 2
# This last word of a seed keeps the replicates apart from every other use of the posterior's seed.
_STREAM = 3
# A p-value this close to 0 or 1 says that the model does not describe the data.
_EXTREME = 0.01


def _thinned(draws: Draws, most: int) -> Iterator[Inputs]:
    """Yield the reported values of up to `most` evenly spaced draws, some rows at a time."""
    case = draws.solution.case
    points = draws.points[np.linspace(0, draws.count - 1, min(most, draws.count)).astype(int)]
    for first in range(0, len(points), _CHUNK):
        some = points[first : first + _CHUNK]
        yield run_many(reported, case.model.problem, some, Batch(case.inputs))


def yearly_statistics(draws: Draws, names: Sequence[str]) -> dict[str, Table]:
    """Return the mean, SD and 95% interval of the yearly states `names`, over some of the `draws`.

    Each has a row for each year, and the columns of its state if that has any.
    """
    years = len(draws.solution.case.years)
    parts = [[own[name][:, :years] for name in names] for own in _thinned(draws, _MOST_DRAWS)]
    found = {}
    for name, values in zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True):
        table = statistics(values.reshape(len(values), -1).T)
        found[name] = {key: column.reshape(values.shape[1:]) for key, column in table.items()}
    return found


def _replicate(data: Observations, states: States, random: Generator, plan: Plan) -> list[Floats]:
    """Return the expected values at one draw, a replicate, and the residuals of data and replicate.

    All are NaN where the distribution cannot be drawn from.
    """
    family, (observed, _, arguments) = data.term.family, data.term.given(np, states, data.inputs)
    replicate = np.array(observed, float)
    try:
        replicate[data.used] = data.simulator(states, plan)(random, 1)[0]
    except (InputError, ValueError):  # NumPy refuses arguments that are too large or impossible.
        replicate[...] = np.nan
    expected = np.broadcast_to(family.moments(observed, arguments)[0], replicate.shape)
    misses = (family.residuals(numbers, arguments) for numbers in (observed, replicate))
    return [np.asarray(table)[data.used] for table in (expected, replicate, *misses)]


def _share_above(drawn: Floats, observed: Floats, tie: Any) -> Any:
    """Return the share of the rows `drawn` that exceed the `observed`. A `tie` counts in part."""
    share = ((drawn > observed) + tie * (drawn == observed)).mean(axis=0)
    return np.where(np.isnan(drawn + observed).any(axis=0), np.nan, share)


def check_of(data: Observations, replicates: Floats, random: Generator) -> tuple[Table, Table]:
    """Return the check of one term's `data` as a row, and a table with a row for each datum.

    `replicates` has a result of `_replicate` for each draw. A count often ties with its replicates,
    and `random` places it among those, so that a good model's ranks are even.
    """
    observed = np.asarray(data.inputs[data.key], float)[data.used]
    usable = np.isfinite(replicates[:, 1]).all(axis=1)
    kept = replicates[usable] if usable.any() else replicates
    expected, drawn, residuals, drawn_residuals = kept.swapaxes(0, 1)
    ends = [_TAIL, 1 - _TAIL]
    lower, upper = np.quantile(drawn, ends, axis=0, method="nearest")
    misfit, drawn_misfit = ((own**2).sum(axis=1) for own in (residuals, drawn_residuals))

    def coverage(numbers: Floats) -> float:
        return float(((lower <= numbers) & (numbers <= upper)).mean()) if usable.any() else np.nan

    row = {
        "data": data.term.name,
        "count": len(observed),
        "coverage": coverage(observed),
        "expected_coverage": coverage(drawn),
        "misfit": float(misfit.mean()),
        "expected_misfit": float(drawn_misfit.mean()),
        "p_value": float(_share_above(drawn_misfit, misfit, 0.5)),
        "replicates": int(usable.sum()),
        "failed": int((~usable).sum()),
    }
    modelled_lower, modelled_upper = np.quantile(expected, ends, axis=0)
    return row, {
        "datum": [f"{data.noun} {cell}" for cell in data.cells],
        "data": [data.term.name] * len(observed),
        "observed": observed,
        "modelled": expected.mean(axis=0),
        "modelled_lower": modelled_lower,
        "modelled_upper": modelled_upper,
        "residual": residuals.mean(axis=0),
        "replicated_lower": lower,
        "replicated_upper": upper,
        "rank": 1 - _share_above(drawn, observed, random.uniform(size=len(observed))),
    }


def predictive_tables(draws: Draws, seed: int) -> dict[str, Table]:
    """Return the tables `CHECKS` and `DATA` of a posterior's `draws`, with this `seed`.

    There are none if the model has no likelihood terms, or if it was saved and its code is absent.
    """
    case, plan = draws.solution.case, Plan(seed, "normal", about_model=True)
    if not (every := case.observations):
        return {}
    most = _MOST_NUMBERS // sum(int(data.used.sum()) for data in every)
    randoms = [np.random.default_rng([data.stream, 0, seed, _STREAM]) for data in every]
    replicates: list[list[Any]] = [[] for _ in every]
    try:
        for values in _thinned(draws, min(max(most, _FEWEST_DRAWS), _MOST_DRAWS)):
            for at in range(len(next(iter(values.values())))):
                states = case.states({name: column[at] for name, column in values.items()})
                with np.errstate(all="ignore"):
                    for data, random, found in zip(every, randoms, replicates, strict=True):
                        found.append(_replicate(data, states, random, plan))
    except InputError:
        return {}
    with np.errstate(all="ignore"):
        rows, tables = zip(*map(check_of, every, map(np.array, replicates), randoms), strict=True)
    joined: Table = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    return {
        CHECKS: {key: [row[key] for row in rows] for key in rows[0]},
        DATA: joined | {key: joined[key].tolist() for key in ("datum", "data")},
    }


def predictive_warnings(checks: Table) -> Iterator[str]:
    """Yield a warning for each row of the `checks` that the model fails, or that is not whole."""
    for row in rows_of(checks):
        name, p_value = row["data"], row["p_value"]
        if min(p_value, 1 - p_value) < _EXTREME:
            how = "more" if p_value < 0.5 else "less"
            yield (
                f"The data of {name} scatter {how} about the model than it allows for "
                f"(posterior predictive p-value {p_value:.3f})."
            )
        if row["failed"]:
            yield (
                f"{row['failed']:,} of {row['failed'] + row['replicates']:,} replicates of {name} "
                "could not be drawn, and are left out of its predictive check."
            )


def predictive_section(checks: Table) -> Section:
    """Return the `checks` as a table to read."""

    def cell(value: float, form: str) -> str:
        return format(value, form) if np.isfinite(value) else "-"

    rows = [
        [
            row["data"],
            f"{row['count']:,}",
            *(cell(row[key], ".0%") for key in ("coverage", "expected_coverage")),
            *(cell(row[key], ",.1f") for key in ("misfit", "expected_misfit")),
            cell(row["p_value"], ".3f"),
        ]
        for row in rows_of(checks)
    ]
    return Section(
        "Posterior predictive checks",
        header=("Data", "Numbers", "In the band", "Of replicates", "Misfit", "Of replicates", "p"),
        rows=rows,
        caption=(
            f"The data were simulated again at each of {max(checks['replicates']):,} draws. The "
            "band holds the middle 95% of those replicates. Misfit is the sum of the squared "
            "residuals in SDs, and p is the share of the replicates with more misfit than the "
            "data. A p near 0 means that the data scatter more than the model allows for, and a "
            "p near 1 that they scatter less. The model was fitted to the same data, so the "
            "check is lenient, above all for data that have their own year effects."
        ),
    )
