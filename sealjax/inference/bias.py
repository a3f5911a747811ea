"""A fit's quantities with their bias corrected."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sealjax.engine.laplace.bias import bias_corrected
from sealjax.errors import InputError
from sealjax.inference.output import Table
from sealjax.inference.solution import Solution


def bias_corrected_table(solution: Solution, names: Sequence[str]) -> Table:
    """Return the quantities `names` of a `solution`, with and without the correction."""
    case = solution.case
    if not case.model.random:
        raise InputError("The model has no random effects, so there is no bias to correct.")
    case.model.require_laplace("Bias correction")
    if not names:
        raise InputError("Name the quantities to correct. The model reports no single number.")
    solution.require_convergence("Bias correction")
    places = [solution.locate(name) for name in names]
    plain, wanted = solution.estimates(names, places), dict(places).keys() - case.model.names
    means = bias_corrected(case.model.problem, solution.optimum.point, case.inputs, wanted)
    values = solution.report.values | means
    corrected = np.array([values[name][at] for name, at in places]) * solution.known(places)
    return {
        "name": names,
        "estimate": corrected,
        "uncorrected": plain["estimate"],
        "se": plain["se"],
    }
