"""One-step-ahead residuals, which are independent and standard normal if the model is right."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from sealjax.display import Section, figure
from sealjax.engine.backend.workers import Progress
from sealjax.engine.optimize.convergence import listed
from sealjax.errors import InputError
from sealjax.inference.analyses.analysis import Analysis
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.one_step.series import Series, series_of_objective, series_of_term
from sealjax.inference.one_step.steps import in_order, predictions
from sealjax.inference.output import Table, records, rows_of
from sealjax.inference.solution import Solution
from sealjax.settings.values import whole_argument

_MOST_PRINTED = 60
_MOST_NAMED = 5


def _series(
    solution: Solution, observed: str | None, keep: str | None, discrete: bool | None, support: Any
) -> list[Series]:
    case = solution.case
    if support is not None and not (isinstance(support, list | tuple) and len(support) == 2):
        raise InputError("support must be the lowest and the highest value, such as (0, np.inf).")
    if not case.observations:
        if observed is None or keep is None:
            raise InputError(
                "One-step-ahead residuals of a bare objective need the names of two arrays in its "
                "data: observed, and keep, which is all ones. The objective must multiply the log "
                "density of each observed number by its keep."
            )
        return [series_of_objective(solution, observed, keep, discrete, support)]
    if observed is not None or keep is not None:
        raise InputError("observed and keep are for a bare objective. This model has terms.")
    if not case.model.is_likelihood:
        raise InputError("One-step-ahead residuals need a likelihood, and this model has none.")
    if len({own.key for own in case.observations}) < len(case.observations):
        raise InputError("Two terms have the same data, so the data cannot be predicted.")
    return [series_of_term(own, solution, discrete, support) for own in case.observations]


def run_one_step_residuals(
    fit: ModelFit,
    conditional: int,
    seed: int,
    observed: str | None,
    keep: str | None,
    discrete: bool | None,
    support: Any,
    progress: Progress | None,
) -> OneStepResiduals:
    """Return the one-step-ahead residuals of a fit, as `sealjax.residuals` describes."""
    solution, seed = solution_of(fit), whole_argument("The seed", seed, 0, 2**53)
    solution.case.model.require_laplace("A table of one-step-ahead residuals")
    solution.require_convergence("A table of one-step-ahead residuals")
    every = _series(solution, observed, keep, discrete, support)
    if not (steps := in_order(every)):
        raise InputError("There are no data to predict: all are missing or left out.")
    conditional = whole_argument(
        "The number of rows to condition on", conditional, 0, steps[-1].row
    )
    first = sum(step.row < conditional for step in steps)
    found = predictions(solution, steps, first, progress)
    # A datum gets the same random number however many rows are conditioned on.
    uniforms = np.random.default_rng(seed).uniform(size=len(steps))[first:]
    steps, inputs = steps[first:], solution.case.inputs
    mean, sd, below, equal, _ = np.array(found).T
    table = {
        "term": [step.name for step in steps],
        "data": [step.series.name for step in steps],
        "year": np.array([step.year for step in steps], float),
        "observed": np.array([inputs[step.series.key][step.place] for step in steps], float),
        "sd": sd,
        "modelled": mean,
        "residual": np.array([one.residual(u) for one, u in zip(found, uniforms, strict=True)]),
        "p_below": np.exp(below),
        "p_equal": np.exp(equal),
    }
    obstacles = {series.name: series.obstacle for series in every if series.obstacle}
    return OneStepResiduals(fit, table, conditional, seed, obstacles)


def _tests(residuals: Any) -> dict[str, float]:
    """Return the mean, SD and lag-1 correlation of residuals, and the p-value of each."""
    from scipy.special import chdtr, ndtr  # Slow to import.

    count = len(residuals)
    if count < 3:
        return dict.fromkeys(("mean", "mean_p", "sd", "sd_p", "lag_1", "lag_1_p"), np.nan)
    centred = residuals - residuals.mean()
    squares = centred @ centred
    lag, narrower = centred[1:] @ centred[:-1] / squares, chdtr(count - 1, squares)
    return {
        "mean": residuals.mean(),
        "mean_p": 2 * ndtr(-abs(residuals.mean()) * count**0.5),
        "sd": residuals.std(ddof=1),
        "sd_p": 2 * min(narrower, 1 - narrower),
        "lag_1": lag,
        "lag_1_p": 2 * ndtr(-abs(lag + 1 / count) * count**0.5),
    }


class OneStepResiduals(Analysis):
    """The result of ``sealjax.residuals(fit, one_step=True)``: a row for each datum, in order.

    Attributes
    ----------
    conditional : int
        The number of first rows that were taken as given, and have no residuals.
    seed : int
        The seed of the random numbers that discrete data need.
    failed : int
        The number of residuals that could not be worked out, and are NaN.
    """

    def __init__(
        self, fit: ModelFit, table: Table, conditional: int, seed: int, obstacles: dict[str, str]
    ) -> None:
        super().__init__(fit)
        self._table, self._obstacles = table, obstacles
        self.conditional, self.seed = conditional, seed
        self.failed = int(np.isnan(table["residual"]).sum())

    @property
    def trustworthy(self) -> bool:
        """Whether at least one residual could be worked out."""
        return self.failed < len(self._table["term"])

    @cached_property
    def _summary(self) -> Table:
        names, residuals = np.array(self._table["data"]), self._table["residual"]
        rows = []
        for name in dict.fromkeys(names.tolist()):
            own = residuals[names == name]
            known = own[~np.isnan(own)]
            counts = {"residuals": len(known), "failed": len(own) - len(known)}
            rows.append({"data": name, **counts, **_tests(known)})
        return {key: [row[key] for row in rows] for key in rows[0]}

    def _own_warnings(self) -> list[str]:
        table = self._table
        warnings = [
            f"The term {name} has no one-step-ahead residuals, because {cause}."
            for name, cause in self._obstacles.items()
        ]
        rows = np.flatnonzero(np.isnan(table["residual"]))
        if failed := [table["term"][at] for at in rows if table["data"][at] not in self._obstacles]:
            more = f" and {len(failed) - _MOST_NAMED:,} more" if len(failed) > _MOST_NAMED else ""
            warnings.append(
                f"{len(failed):,} of {len(table['term']):,} residuals could not be worked out, and "
                f"are NaN: {', '.join(failed[:_MOST_NAMED])}{more}. The first data cannot be "
                "predicted if some effects have no density, so condition on them. Elsewhere, the "
                "effects had no mode at some value that the datum could have had."
            )
        return warnings

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self.conditional:
            rows = "row is" if self.conditional == 1 else f"{self.conditional:,} rows are"
            notes.append(f"The first {rows} taken as given.")
        equal = np.array(self._table["data"])[self._table["p_equal"] > 0]
        if names := list(dict.fromkeys(equal.tolist())):
            notes.append(f"The residuals of {listed(names)} are randomised, with seed {self.seed}.")
        return notes

    def _tables(self) -> dict[str, Table]:
        return {"residuals": self._table, "tests": self._summary}

    def _contents(self) -> dict[str, Any]:
        return {
            "one_step": True,
            "conditional": self.conditional,
            "seed": self.seed,
            "failed": self.failed,
            **{name: records(table) for name, table in self._tables().items()},
        }

    def _body(self) -> list[Section]:
        def signed(number: float) -> str:
            return f"{number:+.2f}" if np.isfinite(number) else "-"

        def tested(row: Table, key: str) -> str:
            return "-" if np.isnan(row[key]) else f"{row[key]:.2f} ({row[f'{key}_p']:.3f})"

        shown = rows_of({key: column[:_MOST_PRINTED] for key, column in self._table.items()})
        hidden = len(self._table["term"]) - len(shown)
        return [
            Section(
                "One-step-ahead residuals",
                ["If the model is right, they are independent, with mean 0 and SD 1."],
                self._own_warnings(),
                ("Data", "Residuals", "Mean (p)", "SD (p)", "Lag-1 correlation (p)"),
                [
                    [
                        row["data"],
                        f"{row['residuals']:,}",
                        *(tested(row, key) for key in ("mean", "sd", "lag_1")),
                    ]
                    for row in rows_of(self._summary)
                ],
            ),
            Section(
                header=("Term", "Observed", "SD", "Predicted", "Residual"),
                rows=[
                    [
                        row["term"],
                        *(figure(row[key]) for key in ("observed", "sd", "modelled")),
                        signed(row["residual"]),
                    ]
                    for row in shown
                ],
                caption=f"{hidden:,} more are in the table." if hidden else "",
            ),
        ]
