"""A bounded quasi-Newton fit of any objective: jaxopt's L-BFGS-B on our compiled gradient.

jaxopt is no longer maintained, so only this file imports it. Its SciPy-backed solver is used
because its all-JAX one would compile the model again inside a line search.
"""

from __future__ import annotations

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import run_one
from sealjax.engine.backend.runtime import jax
from sealjax.engine.derivatives import with_gradient, with_hessian
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import FEW_PARAMETERS, Inputs, Problem

_MOST_RUNS = 30
_ITERATIONS_PER_RUN = 200
# A line search on a log scale overflows unless each leg keeps to a neighbourhood.
_LOG_REACH = 2.0
_NO_PROGRESS = 1e-9
_OPTIONS = {"ftol": 1e-13, "gtol": 1e-8, "maxls": 40}


@cache
def _libraries() -> tuple[Any, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        from jaxopt import ScipyBoundedMinimize
    from threadpoolctl import ThreadpoolController

    return ScipyBoundedMinimize, ThreadpoolController()


def _l_bfgs_b(fun: Any, x0: Floats, jac: Any, bounds: Any, **given: Any) -> Any:
    """Without the inverse Hessian, for which jaxopt would compile code at every length."""
    from scipy.optimize import minimize

    options = {key: given[key] for key in ("maxiter", *_OPTIONS)}
    result = minimize(fun, x0, jac=jac, bounds=bounds, method="L-BFGS-B", options=options)
    result.pop("hess_inv", None)
    return result


def solve(problem: Problem, start: Floats, inputs: Inputs) -> Floats:
    """The lowest point found. Points are in solver coordinates."""
    if not _libraries.cache_info().currsize:
        # Importing them takes about as long as loading the model's code, which frees the GIL.
        jax.devices("cpu")  # Two threads must not both import JAX.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(run_one, with_hessian, problem, start, inputs)
            _libraries()
    point = start
    for _ in range(_MOST_RUNS):
        point, gain = _run(problem, point, inputs)
        if not gain > _NO_PROGRESS:
            break
    return point


def _run(problem: Problem, origin: Floats, inputs: Inputs) -> tuple[Floats, float]:
    """One run of L-BFGS-B, in units of the curvature at `origin`, and how far it came down."""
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
            return initial + abs(initial) + 1, np.zeros_like(unit)  # The line search backs off.
        if value < lowest:
            lowest, best = float(value), point
        return value, gradient * unit

    minimiser, thread_pools = _libraries()
    solver = minimiser(
        fun=value_and_gradient,
        value_and_grad=True,
        method=_l_bfgs_b,
        jit=False,
        maxiter=_ITERATIONS_PER_RUN,
        options=dict(_OPTIONS),
    )
    # On matrices this small, BLAS threads only spin, and slow a busy machine several times over.
    with jax.enable_x64(True), thread_pools.limit(limits=1, user_api="blas"):
        solver.run(np.zeros_like(origin), bounds=(low, high))
    return best, float(initial - lowest)
