"""A fit as the working group's ADMB program reports it: wgharp.par, .std, .cor and .rep."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sealjax.assessment.fit import stock_case
from sealjax.engine.backend.batching import run_one
from sealjax.engine.derivatives import with_hessian
from sealjax.errors import InputError
from sealjax.inference.solution import Solution
from sealjax.stock.rows import Floats

OUTPUTS = ("wgharp.par", "wgharp.std", "wgharp.cor", "wgharp.rep")
MODELS = ("wgharp", "wgharp-original")


def check_model(model: str) -> None:
    """Raise an InputError unless `model` is a model that the ADMB program fits."""
    if model not in MODELS:
        raise InputError(f"ADMB's files are those of the model {' or '.join(MODELS)}, not {model}.")


@dataclass(frozen=True, eq=False)
class AdmbOutputs:
    """The numbers of a fit, arranged as in the ADMB program's output files.

    Parameters
    ----------
    solution : Solution
        The solution of the fit.
    """

    solution: Solution

    @cached_property
    def years(self) -> range:
        """The years that are reported. They end where wgharp.quo says, even if D looks further."""
        case = stock_case(self.solution)
        time, ahead = case.scenario.timeline, case.settings.get("projection_years")
        last = time.last_year if ahead is None else time.assessment_year - 1 + ahead
        return range(time.first_year, last + 1)

    @cached_property
    def estimated(self) -> tuple[str, ...]:
        """The names of the parameters that are not fixed."""
        return tuple(p.name for p in stock_case(self.solution).parameters if not p.fixed)

    @cached_property
    def rows(self) -> list[tuple[str, str]]:
        """ADMB's name and sealjax's name for each row of wgharp.std.

        Each of ADMB's series begins with the value for the start of the model, before the first
        year.
        """
        now = stock_case(self.solution).scenario.timeline.assessment_year
        return [
            *((name, name) for name in self.estimated),
            ("N0", "start_pups"),
            *(("N0", f"pups[{year}]") for year in self.years),
            ("N1", "K"),
            *(("N1", f"one_plus[{year}]") for year in self.years),
            ("N0_2003", f"pups[{now}]"),
            ("D", "D"),
            ("Dnew", "D_max"),
        ]

    def value(self, quantity: str) -> float:
        """Return the estimate of `quantity`, which has a name such as "K" or "pups[2005]"."""
        name, at = self.solution.locate(quantity)
        return float(self.solution.report.values[name][at])

    @cached_property
    def values(self) -> list[float]:
        """The estimate for each of the `rows`."""
        return [self.value(quantity) for _, quantity in self.rows]

    @cached_property
    def _covariance(self) -> Floats:
        return self.solution.covariance(tuple(quantity for _, quantity in self.rows))

    @cached_property
    def sds(self) -> Floats:
        """The standard error for each of the `rows`."""
        return np.asarray(np.sqrt(np.maximum(self._covariance.diagonal(), 0)))

    @cached_property
    def correlations(self) -> Floats:
        """The correlations between the `rows`. They are 0 for a quantity that does not vary."""
        scale = np.where(self.sds > 0, self.sds, np.inf)
        matrix: Floats = np.clip(self._covariance / scale / scale[:, None], -1, 1)
        np.fill_diagonal(matrix, 1)
        return matrix

    @cached_property
    def held(self) -> list[int]:
        """The indices of the rows of the parameters that are on a bound."""
        return [at for at in range(len(self.estimated)) if self.sds[at] == 0]

    @property
    def log_determinant(self) -> float:
        """The Hessian's log determinant on the natural scale, without parameters on a bound."""
        free = [at for at in range(len(self.estimated)) if at not in self.held]
        return float(-np.linalg.slogdet(self._covariance[np.ix_(free, free)])[1])

    @property
    def trajectory(self) -> list[tuple[int, float, float]]:
        """The year, the pups and the 1+ population, for each of the `years`."""
        return [(y, self.value(f"pups[{y}]"), self.value(f"one_plus[{y}]")) for y in self.years]

    def _par(self) -> list[str]:
        case, optimum = stock_case(self.solution), self.solution.optimum
        gradient = run_one(with_hessian, case.model.problem, optimum.point, case.inputs).gradient
        header = (
            f"# Number of parameters = {len(self.estimated)} "
            f"Objective function value = {self.solution.objective:#.15g}  "
            f"Maximum gradient component = {np.abs(gradient[optimum.free]).max(initial=0):.14e}"
        )
        return [header, *(f"# {name}:\n{self.value(name):#.12g}" for name in case.model.names)]

    def _std_rows(self) -> list[str]:
        rows = zip(self.rows, self.values, self.sds, strict=True)
        return [
            f"{index:6d}   {name:<7} {value:11.4e} {sd:10.4e}"
            for index, ((name, _), value, sd) in enumerate(rows, 1)
        ]

    def _cor(self) -> list[str]:
        columns = "".join(f"{index:8d}" for index in range(1, len(self.rows) + 1))
        return [
            f" The logarithm of the determinant of the hessian = {self.log_determinant:g}",
            f" index   name      value      std.dev{columns}   ",
            *(
                f"{row} " + "".join(f"{r:8.4f}" for r in self.correlations[at, : at + 1].tolist())
                for at, row in enumerate(self._std_rows())
            ),
        ]

    def files(self) -> dict[str, str]:
        """Return the text of each output file, keyed by file name."""
        std = [" index   name     value      std.dev", *self._std_rows()]
        rep = [f" {year} {pups:.4g} {one_plus:.4g}" for year, pups, one_plus in self.trajectory]
        texts = (self._par(), std, self._cor(), rep)
        return {name: "\n".join(lines) + "\n" for name, lines in zip(OUTPUTS, texts, strict=True)}
