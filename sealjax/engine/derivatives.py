"""Kernels for a problem's values and exact derivatives, in solver coordinates."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from sealjax.engine.backend.batching import Batch, Block, Kernel, run, with_derivatives
from sealjax.engine.backend.runtime import jax
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import FEW_PARAMETERS, Problem

if TYPE_CHECKING:
    from jax import Array


class Derivatives(NamedTuple):
    value: Any
    gradient: Any
    hessian: Any


def run_derivatives(kernel: Kernel, problem: Problem, points: Floats, batch: Batch) -> Any:
    """As `run`. Derivatives by random effects fill the vector lanes, so those go one by one."""
    return run(kernel, problem, points, replace(batch, singly=batch.singly or problem.random))


def with_gradient(problem: Problem, points: Array, block: Block) -> tuple[Array, Array]:
    """The objective and its gradient."""
    if len(points) <= FEW_PARAMETERS:
        return with_derivatives(block.each(problem.objective_at), points)
    value, gradient = block.each(jax.value_and_grad(problem.objective_at))(points)
    return value, gradient


def with_hessian(problem: Problem, points: Array, block: Block) -> Derivatives:
    (value, gradient), (_, hessian) = with_derivatives(
        lambda at: with_gradient(problem, at, block), points
    )
    return Derivatives(value, gradient, hessian)


def reported(problem: Problem, points: Array, block: Block) -> Any:
    """The parameters and all that the problem reports."""
    return block.each(problem.report_at)(points)


def reported_scalars(problem: Problem, points: Array, block: Block) -> Any:
    return {
        name: value for name, value in reported(problem, points, block).items() if value.ndim == 1
    }


def reported_with_derivatives(problem: Problem, points: Array, block: Block) -> tuple[Any, Any]:
    return with_derivatives(block.each(problem.report_at), points)
