"""The standardised residuals of a fit, and its objective by component."""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.assessment.output import Table, records, rows_of
from sealjax.assessment.result import Analysis
from sealjax.display import Section, figure


class Residuals(Analysis):
    """The result of `sealjax.residuals`: a row for each datum and prior."""

    @property
    def trustworthy(self) -> bool:
        return self.fit.converged

    def _tables(self) -> dict[str, Table]:
        solution = self.fit._solution
        rows = {
            f"survey {label}": (row["observed"], row["se"], row["modelled"])
            for label, row in records(solution.surveys).items()
        }
        rows |= solution.observations
        for p in solution.case.parameters:
            if p.prior:
                rows[f"prior {p.name}"] = (p.prior.mean, p.prior.sd, solution.report.values[p.name])
        observed, sd, modelled = np.transpose(list(rows.values()))
        residual = (observed - modelled) / sd
        table = {"term": list(rows), "observed": observed, "sd": sd, "modelled": modelled}
        table |= {"residual": residual, "objective": residual**2 / 2}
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
