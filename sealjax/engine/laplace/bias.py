"""Correct reported values for the uncertainty of the random effects, by the epsilon method.

A reported value r is computed at the effects' mode, and so is not its mean over them. The method
takes that mean as the derivative of the marginal objective of f + epsilon r, at epsilon = 0.
With Z the inverse of the effects' Hessian H, that derivative is

    r + trace(Z r'') / 2 - r' Z g,

where g is the gradient of log det H / 2 in the effects. This form gives all the values at once.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.blas import one_blas_thread
from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.delta import values_at
from sealjax.engine.laplace.mode import TIGHT, Mode, joint_objective, mode_of
from sealjax.engine.laplace.report_jacobian import by_name, flat_report
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import EFFECTS, Inputs, Problem
from sealjax.engine.progress import showing_progress, tell
from sealjax.engine.sparse.probing import WIDTH, generic_numbers, in_buckets
from sealjax.errors import FitError

if TYPE_CHECKING:
    from jax import Array

_AGREEMENT = 1e-9
_DRAWS_AT_ONCE = 8 * WIDTH


@cache
def _kernel(problem: Problem) -> Callable[..., Any]:
    def kernel(point: Array, shift: Array, left: Array, right: Array, inputs: Inputs) -> Any:
        def along(direction: Array, function: Callable[[Array], Array], at: Array) -> Any:
            return jax.jvp(function, (at,), (jnp.pad(direction, (len(problem.names), 0)),))[1]

        def second(one: Array, other: Array) -> Any:
            return along(other, partial(along, one, report), point)

        report = partial(flat_report, problem, inputs=inputs)
        terms = jax.vmap(second)(left, right)
        return along(shift, report, point), terms.sum(axis=0), jnp.abs(terms).sum(axis=0)

    return compiled(kernel, recipe=kernel, packed=True)


class _ReportDerivatives:
    """The flat report's derivatives at a `point`, along changes in its effects and its noise."""

    def __init__(self, problem: Problem, point: Floats, inputs: Inputs) -> None:
        self._kernel, self._point, self._inputs = _kernel(problem), point, inputs
        self.size = len(point) - len(problem.names)

    def _call(self, shift: Floats, left: Floats, right: Floats) -> Any:
        shift = np.pad(shift, (0, self.size - len(shift)))
        pair = (
            np.pad(x, [(0, WIDTH - len(x)), (0, self.size - x.shape[1])]) for x in (left, right)
        )
        return self._kernel(self._point, shift, *pair, self._inputs)

    def first(self, shift: Floats) -> Any:
        return self._call(shift, np.zeros((0, 0)), np.zeros((0, 0)))[0]

    def second(self, pairs: Iterator[tuple[Floats, Floats]]) -> Any:
        """Return the sum of the second derivatives along pairs of rows, and that of their sizes."""
        return sum(
            np.array(self._call(np.zeros(0), left[at : at + WIDTH], right[at : at + WIDTH])[1:])
            for left, right in pairs
            for at in range(0, len(left), WIDTH)
        )


def _trace_by_root(derivatives: _ReportDerivatives, mode: Mode) -> Any:
    """Return half the trace, by a direction for each effect. The noise is standard normal."""
    fitted, size = len(mode.step), derivatives.size

    def pairs() -> Iterator[tuple[Floats, Floats]]:
        for first in range(0, size, _DRAWS_AT_ONCE):
            tell(f"{first:,} of {size:,} effects")
            rows = np.eye(min(_DRAWS_AT_ONCE, size - first), size, first)
            rows[:, :fitted] = mode.factor.draw(rows[:, :fitted].T).T
            yield rows, rows

    return derivatives.second(pairs())[0] / 2


def _trace_by_colours(derivatives: _ReportDerivatives, mode: Mode) -> Any:
    """Return half the trace, by a direction for each colour of a sparse H.

    That serves for a value whose own Hessian lies in the pattern of H. Any other gets NaN.
    """
    colouring, size = mode.before.hessian.colouring, derivatives.size

    def half_trace(values: Floats) -> Any:
        weights, firsts = colouring.weights(values), range(0, colouring.count, WIDTH)
        rights = (weights[at : at + WIDTH] for at in firsts)
        lefts = (in_buckets(colouring.colours - at, np.ones(size)) for at in firsts)
        return derivatives.second(zip(lefts, rights, strict=True))

    # The same route must give the second derivative along a vector, which is also known directly.
    vector, pattern = generic_numbers(size), colouring.pattern
    found, scale = half_trace(2 * vector[pattern.rows] * vector[pattern.columns])
    right = derivatives.second(iter([(vector[None], vector[None])]))[0]
    agrees = np.abs(found - right) <= _AGREEMENT * scale
    return np.where(agrees, half_trace(mode.factor.inverse)[0], np.nan)


@one_blas_thread()
def bias_corrected(
    problem: Problem, point: Floats, inputs: Inputs, names: Collection[str]
) -> dict[str, Floats]:
    """Compute the means of some reported values over the random effects, given the parameters.

    Parameters
    ----------
    problem : Problem
        The problem, which must have random effects.
    point : ndarray
        The optimum in solver coordinates, with its random effects and its noise.
    inputs : dict
        The data, bounds and priors.
    names : collection of str
        The names of the reported values.

    Returns
    -------
    dict
        The corrected values, by name.
    """
    joint, count = joint_objective(problem, inputs), len(problem.names)
    if (mode := mode_of(joint, point[: count + len(inputs[EFFECTS])], TIGHT)) is None:
        raise FitError("The random effects have no mode, so there is no bias correction.")
    derivatives, values = (
        _ReportDerivatives(problem, point, inputs),
        values_at(problem, point, inputs),
    )
    places = {name: at for name, at in by_name(values) if name in names}
    trace = _trace_by_colours(derivatives, mode) if problem.has_many_effects(inputs) else None
    if trace is None or any(np.isnan(trace[at]).any() for at in places.values()):
        with showing_progress("Correcting for bias"):
            trace = _trace_by_root(derivatives, mode)
    gradient = joint.half_logdet_gradient(mode.before, mode.factor)[count:]
    change = trace + derivatives.first(-mode.factor.solve(gradient))
    return {
        name: values[name] + change[at].reshape(values[name].shape) for name, at in places.items()
    }
