"""Fit any objective within bounds, by jaxopt's L-BFGS-B with sealjax's compiled gradient.

jaxopt is no longer maintained, so only this file imports it. Its solver that calls SciPy is used,
because its pure JAX solver would compile the model again inside the line search.
"""

from __future__ import annotations

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import run_one
from sealjax.engine.backend.blas import one_blas_thread
from sealjax.engine.backend.runtime import jax
from sealjax.engine.derivatives import with_gradient, with_hessian
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import FEW_PARAMETERS, Inputs, Problem

_MOST_RUNS = 30
_ITERATIONS_PER_RUN = 200
# Each run stays within this distance of its start on a log scale. Otherwise the line search would
# overflow.
_LOG_REACH = 2.0
_NO_PROGRESS = 1e-9
_OPTIONS = {"ftol": 1e-13, "gtol": 1e-8, "maxls": 40}


@cache
def _minimiser() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        from jaxopt import ScipyBoundedMinimize
    return ScipyBoundedMinimize


def _l_bfgs_b(fun: Any, x0: Floats, jac: Any, bounds: Any, **given: Any) -> Any:
    """Run SciPy's L-BFGS-B, and remove the inverse Hessian from its result.

    For the inverse Hessian, jaxopt would compile new code at every length of the solver's history.
    """
    from scipy.optimize import minimize

    options = {key: given[key] for key in ("maxiter", *_OPTIONS)}
    result = minimize(fun, x0, jac=jac, bounds=bounds, method="L-BFGS-B", options=options)
    result.pop("hess_inv", None)
    return result


def solve(problem: Problem, start: Floats, inputs: Inputs) -> Floats:
    """Minimise the objective by repeated runs of L-BFGS-B, until it stops falling.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    start : ndarray
        The starting point, in solver coordinates.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    ndarray
        The lowest point that was found, in solver coordinates.
    """
    if not _minimiser.cache_info().currsize:
        # Importing the libraries takes about as long as loading the model's compiled code. Loading
        # releases the GIL, so the two are done at the same time.
        jax.devices("cpu")  # Two threads must not both import JAX.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(run_one, with_hessian, problem, start, inputs)
            _minimiser()
    point = start
    for _ in range(_MOST_RUNS):
        point, gain = _run(problem, point, inputs)
        if not gain > _NO_PROGRESS:
            break
    return point


def _run(problem: Problem, origin: Floats, inputs: Inputs) -> tuple[Floats, float]:
    """Run L-BFGS-B once, and return the best point and the fall in the objective.

    The parameters are scaled by the diagonal of the Hessian at `origin`.
    """
    lower, upper = problem.box(inputs)
    reach = np.where(problem.logged, _LOG_REACH, np.inf)
    lower, upper = np.maximum(lower, origin - reach), np.minimum(upper, origin + reach)
    initial, gradient, hessian = run_one(with_hessian, problem, origin, inputs)
    if not np.isfinite([initial, *gradient]).all() or (lower == upper).all():
        return origin, 0.0
    diagonal = np.nan_to_num(np.abs(np.diag(hessian)))
    unit = np.where(diagonal > 0, 1 / np.sqrt(np.maximum(diagonal, 1e-200)), 1.0)
    low, high = (lower - origin) / unit, (upper - origin) / unit
    # With few parameters the Hessian costs less than compiling a second kernel.
    kernel = with_hessian if len(origin) <= FEW_PARAMETERS else with_gradient
    lowest, best = float(initial), origin

    def value_and_gradient(scaled: Any) -> tuple[Floats, Floats]:
        nonlocal lowest, best
        scaled = np.asarray(scaled)
        point = np.select([scaled <= low, scaled >= high], [lower, upper], origin + unit * scaled)
        value, gradient, *_ = run_one(kernel, problem, point, inputs)
        if not np.isfinite([value, *gradient]).all():
            # A higher value makes the line search try a shorter step.
            return initial + abs(initial) + 1, np.zeros_like(unit)
        if value < lowest:
            lowest, best = float(value), point
        return value, gradient * unit

    solver = _minimiser()(
        fun=value_and_gradient,
        value_and_grad=True,
        method=_l_bfgs_b,
        jit=False,
        maxiter=_ITERATIONS_PER_RUN,
        options=dict(_OPTIONS),
    )
    with jax.enable_x64(True), one_blas_thread():
        solver.run(np.zeros_like(origin), bounds=(low, high))
    return best, float(initial - lowest)
