"""The fields that store many random effects, by sparse matrices in place of their covariance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from sealjax.engine.laplace.report_jacobian import DenseRows
from sealjax.engine.laplace.variance import GivenParameters, ReportedVariance
from sealjax.engine.sparse.factor import scipy_sparse
from sealjax.engine.sparse.symmetric import SymmetricPattern


def effects_fields(variance: ReportedVariance | None) -> dict[str, Any]:
    """Return the fields of a fit's `variance` given its parameters. Few effects have none."""
    if variance is None:
        return {}
    effects, pattern = variance.effects, variance.effects.pattern
    by_effects = {
        name: {"values": rows.data, "columns": rows.indices, "row_starts": rows.indptr}
        for name, rows in variance.jacobians.items()
        if not isinstance(rows, DenseRows)
    }
    others = {
        name: variance.variance(name, (-1,))
        for name in variance.jacobians
        if name not in by_effects
    }
    precision = {"rows": pattern.rows, "columns": pattern.columns, "values": effects.values}
    own = {"mode_derivatives": effects.jacobian, "precision": precision, "derivatives": by_effects}
    return {"effects": own | {"variances": others}}


def read_effects(fields: Mapping[str, Any], parameters: Sequence[str]) -> ReportedVariance | None:
    """Return what `effects_fields` put in the `fields` of a fit that has these `parameters`."""
    if (own := fields.get("effects")) is None:
        return None
    jacobian, precision = own["mode_derivatives"], own["precision"]
    pattern = SymmetricPattern(len(jacobian), precision["rows"], precision["columns"])
    by_effects = {
        name: scipy_sparse().csr_array(
            (rows["values"], rows["columns"], rows["row_starts"]),
            (len(rows["row_starts"]) - 1, pattern.size),
        )
        for name, rows in own["derivatives"].items()
    }
    effects = GivenParameters(jacobian, pattern, precision["values"])
    return ReportedVariance(effects, by_effects, parameters, dict(own["variances"]))
