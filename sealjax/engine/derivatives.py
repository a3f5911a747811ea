"""Kernels for a problem's values and exact derivatives, in solver coordinates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from sealjax.engine.lanes import Block, with_derivatives
from sealjax.engine.problem import Problem
from sealjax.engine.runtime import jax

if TYPE_CHECKING:
    from jax import Array

# Up to this many parameters, forward mode beats reverse mode and compiles faster.
FEW_PARAMETERS = 6


class Curvature(NamedTuple):
    value: Any
    gradient: Any
    hessian: Any


def slope(problem: Problem, points: Array, block: Block) -> tuple[Array, Array]:
    """The objective and its gradient."""
    if len(points) <= FEW_PARAMETERS:
        return with_derivatives(block.each(problem.objective_at), points)
    value, gradient = block.each(jax.value_and_grad(problem.objective_at))(points)
    return value, gradient


def curvature(problem: Problem, points: Array, block: Block) -> Curvature:
    (value, gradient), (_, hessian) = with_derivatives(lambda at: slope(problem, at, block), points)
    return Curvature(value, gradient, hessian)


def reported(problem: Problem, points: Array, block: Block) -> Any:
    """The parameters and all that the problem reports."""
    return block.each(problem.report_at)(points)


def reported_with_derivatives(problem: Problem, points: Array, block: Block) -> tuple[Any, Any]:
    return with_derivatives(block.each(problem.report_at), points)
