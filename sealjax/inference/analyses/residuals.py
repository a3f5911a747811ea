"""The standardised residuals of a fit, and its objective by component."""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.display import Section, figure
from sealjax.inference.analyses.analysis import Analysis
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, records, rows_of


def run_residuals(fit: ModelFit) -> Residuals:
    """Return the residuals of a `fit`, or refuse a model that has no likelihood terms."""
    solution_of(fit).case.require_terms("A table of residuals")
    return Residuals(fit)


class Residuals(Analysis):
    """The result of `sealjax.residuals`: a row for each datum and each normal prior."""

    @property
    def trustworthy(self) -> bool:
        """Whether the fit converged."""
        return self._solution.optimum.converged

    def _notes(self) -> list[str]:
        caution = (
            "The random effects were fitted to these data, so these residuals are too small and "
            "are not independent. To check the model, use one-step-ahead residuals: "
            "sealjax.residuals(fit, one_step=True), or sealjax residuals --one-step."
        )
        model = self._solution.case.model
        return [*super()._notes(), *([caution] if model.random and not model.only_reml else [])]

    def _tables(self) -> dict[str, Table]:
        solution = self._solution
        parts = [own.table(solution.states) for own in solution.case.observations]
        for p in solution.case.parameters:
            if p.prior:
                estimate = float(solution.report.values[p.name])
                miss = (p.prior.mean - estimate) / p.prior.sd
                row = (f"prior {p.name}", p.prior.mean, p.prior.sd, estimate, miss, miss**2 / 2)
                parts.append({key: [cell] for key, cell in zip(parts[0], row, strict=True)})
        table: Table = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        table["term"] = table["term"].tolist()
        return {"residuals": table, "components": solution.components}

    def _contents(self) -> dict[str, Any]:
        tables = self._tables()
        return {
            "objective": self.fit.objective,
            "residuals": records(tables["residuals"]),
            "components": dict(zip(*tables["components"].values(), strict=True)),
        }

    def _body(self) -> list[Section]:
        residuals, components = map(rows_of, self._tables().values())
        terms = [
            [
                row["term"],
                *(figure(row[k]) for k in ("observed", "sd", "modelled")),
                f"{row['residual']:+.2f}",
            ]
            for row in residuals
        ]
        parts = [[row["component"], f"{row['objective']:.4f}"] for row in components]
        return [
            Section(header=("Term", "Observed", "SD", "Model", "Residual in SDs"), rows=terms),
            Section(
                header=("Component", "Objective"),
                rows=[*parts, ["total", f"{self.fit.objective:.4f}"]],
            ),
        ]
