"""Kernels for a problem's values and exact derivatives, in solver coordinates."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from sealjax.engine.backend.batching import Batch, Block, Kernel, run, with_derivatives
from sealjax.engine.backend.runtime import jax
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import FEW_PARAMETERS, HIDDEN, Problem

if TYPE_CHECKING:
    from jax import Array


class Derivatives(NamedTuple):
    """The value of the objective, with its gradient and its Hessian."""

    value: Any
    gradient: Any
    hessian: Any


def run_derivatives(kernel: Kernel, problem: Problem, points: Floats, batch: Batch) -> Any:
    """Run a kernel that computes derivatives on any number of points.

    Fits with random effects are run one at a time, because the derivatives with respect to the
    effects already make full use of the processor's vector instructions.

    Parameters
    ----------
    kernel : callable
        A function of the problem, a block's points and the block's inputs.
    problem : Problem
        The problem, which holds the code of the objective.
    points : ndarray
        The points in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.

    Returns
    -------
    object
        The kernel's results, with one row for each point.
    """
    return run(kernel, problem, points, replace(batch, singly=batch.singly or problem.random))


def with_gradient(problem: Problem, points: Array, block: Block) -> tuple[Array, Array]:
    """Compute the objective and its gradient for a block of fits.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    points : Array
        The points in solver coordinates, with one column for each fit.
    block : Block
        The inputs of the fits in the block.

    Returns
    -------
    tuple of Array
        The objective and the gradient, with the fits on the last axis.
    """
    if len(points) <= FEW_PARAMETERS:
        return with_derivatives(block.each(problem.objective_at), points)
    value, gradient = block.each(jax.value_and_grad(problem.objective_at))(points)
    return value, gradient


def with_hessian(problem: Problem, points: Array, block: Block) -> Derivatives:
    """Compute the objective, its gradient and its Hessian for a block of fits.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    points : Array
        The points in solver coordinates, with one column for each fit.
    block : Block
        The inputs of the fits in the block.

    Returns
    -------
    Derivatives
        The three results, with the fits on the last axis.
    """
    (value, gradient), (_, hessian) = with_derivatives(
        lambda at: with_gradient(problem, at, block), points
    )
    return Derivatives(value, gradient, hessian)


def reported(problem: Problem, points: Array, block: Block) -> Any:
    """Compute the parameters and all the reported values for a block of fits.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    points : Array
        The points in solver coordinates, with one column for each fit.
    block : Block
        The inputs of the fits in the block.

    Returns
    -------
    dict
        The values by name, with the fits on the last axis.
    """
    return block.each(problem.report_at)(points)


def reported_scalars(problem: Problem, points: Array, block: Block) -> Any:
    """Compute the parameters and the reported scalars for a block of fits.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    points : Array
        The points in solver coordinates, with one column for each fit.
    block : Block
        The inputs of the fits in the block.

    Returns
    -------
    dict
        The values by name, each with one element for each fit.
    """
    return {
        name: value for name, value in reported(problem, points, block).items() if value.ndim == 1
    }


def reported_with_derivatives(problem: Problem, points: Array, block: Block) -> tuple[Any, Any]:
    """Compute the reported values and their Jacobians for a block of fits.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    points : Array
        The points in solver coordinates, with one column for each fit.
    block : Block
        The inputs of the fits in the block.

    Returns
    -------
    tuple of dict
        The values and the Jacobians, by name. A Jacobian has the parameters on its first axis.
    """
    values, derivatives = with_derivatives(block.each(problem.report_at), points)
    if problem.joint_mode:
        # With hundreds of effects, the Jacobians of the terms' tables would cost the most.
        derivatives = {name: x for name, x in derivatives.items() if not name.startswith(HIDDEN)}
    return values, derivatives
