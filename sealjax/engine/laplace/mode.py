"""Integrate the random effects out at one set of parameters, by Laplace's approximation as in TMB.

Let f be the joint objective, u* its mode in the random effects, and H its Hessian in the effects at
that mode. The marginal objective is then f(u*) + log det H / 2. The gradient and Hessian of the
first part follow from the joint Hessian. The gradient of the second part needs third derivatives.
The implicit function theorem gives the change of the mode with the parameters.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sealjax.engine.backend.blas import one_blas_thread
from sealjax.engine.laplace.joint import DenseJointObjective, JointObjective, Local, all_finite
from sealjax.engine.laplace.sparse_joint import SparseJointObjective
from sealjax.engine.optimize.optimum import rounding
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Problem
from sealjax.engine.progress import tell

# These two are Newton decrements, which are squared distances to the mode in standard errors.
TIGHT = 1e-14
_ROUNDING_SETS_IN = 1e-9

NEWTON_STEPS = 100
STEP_LENGTHS = 0.3 ** np.arange(14)


class Mode(NamedTuple):
    """The minimum of the joint objective over the random effects, at one set of parameters.

    The derivatives were computed one Newton step before the mode, and are corrected for that step.

    Parameters
    ----------
    point : ndarray
        The parameters, followed by the random effects at their mode.
    value : float
        The joint objective at the mode.
    gradient : ndarray
        The gradient of that minimum with respect to the parameters.
    hessian : ndarray
        The Hessian of that minimum with respect to the parameters.
    jacobian : ndarray
        The derivatives of the mode with respect to the parameters.
    factor : Factor
        The Cholesky factor of the Hessian with respect to the random effects.
    step : ndarray
        The last Newton step, which led to the mode.
    decrement : float
        The Newton decrement before that step.
    before : Local
        The joint objective before that step.
    """

    point: Floats
    value: float
    gradient: Floats
    hessian: Floats
    jacobian: Floats
    factor: Any
    step: Floats
    decrement: float
    before: Local

    def predicted(self, parameters: Floats) -> Floats:
        """Return other `parameters`, followed by a first-order prediction of the mode there."""
        count = len(parameters)
        effects = self.point[count:] + self.jacobian @ (parameters - self.point[:count])
        return np.concatenate([parameters, effects])


def joint_objective(problem: Problem, inputs: Inputs) -> JointObjective:
    """Return the joint objective of a `problem` with these `inputs`, in the form that suits it."""
    kind = SparseJointObjective if problem.has_many_effects(inputs) else DenseJointObjective
    return kind(problem, inputs)


def find_mode(
    problem: Problem, point: Floats, inputs: Inputs, tolerance: float = TIGHT
) -> Mode | None:
    """Find the mode of the random effects by Newton's method.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    point : ndarray
        The parameters, followed by starting values for the random effects.
    inputs : dict
        The data, bounds and priors.
    tolerance : float, optional
        The Newton decrement at which the search stops.

    Returns
    -------
    Mode or None
        The mode, or None if none was found.
    """
    return mode_of(joint_objective(problem, inputs), point, tolerance)


@one_blas_thread()
def mode_of(joint: JointObjective, point: Floats, tolerance: float) -> Mode | None:
    """Do as `find_mode` does, for a `joint` objective that serves many searches."""
    while local := joint.at(point):
        local, factor, step = newton_search(joint, local, tolerance)
        if (by_parameters := joint.by_parameters(local)) is None:
            point = local.point  # The search used a wrong Hessian, which has now been put right.
            continue
        (gradient, columns), count = by_parameters, joint.count
        if factor is None or not all_finite(gradient, columns):
            break
        cross, decrement = columns[count:], float(-step @ local.gradient)
        jacobian = -factor.solve(cross)
        return Mode(
            np.concatenate([point[:count], local.point[count:] + step]),
            local.value - decrement / 2,
            gradient + step @ cross,
            columns[:count] + cross.T @ jacobian,
            jacobian,
            factor,
            step,
            decrement,
            local,
        )
    return None


def has_arrived(decrement: Any, before: Any, tolerance: Any) -> Any:
    """Tell whether a `decrement` meets the `tolerance`, or only rounding is left from `before`."""
    return (decrement <= tolerance) | ((before / 4 < decrement) & (decrement < _ROUNDING_SETS_IN))


def ceiling(value: Any, slope: Any) -> Any:
    """Return what a step from a `value` must get below, if it sets off down this `slope`."""
    return value + rounding(value) - 1e-4 * slope


def newton_search(
    joint: JointObjective, local: Local, tolerance: float
) -> tuple[Local, Any, Floats]:
    """Return the last point, and its factor and step. The factor is None unless it is the mode."""
    before, count = np.inf, joint.count
    for _ in range(NEWTON_STEPS):
        tell()
        factor = joint.factor(local)
        step = -factor.solve(local.gradient) if factor else joint.downhill(local)
        decrement = float(-step @ local.gradient)
        if has_arrived(decrement, before, tolerance):
            return local, factor, step
        before = decrement
        for length in STEP_LENGTHS:
            trial = joint.at(np.append(local.point[:count], local.point[count:] + length * step))
            if trial and trial.value < ceiling(local.value, length * decrement):
                break
        else:
            break
        local = trial
    return local, None, step


@one_blas_thread()
def half_logdet(joint: JointObjective, mode: Mode) -> tuple[float, Floats]:
    """Compute half the log determinant of the random effects' Hessian at their mode.

    Parameters
    ----------
    joint : JointObjective
        The joint objective.
    mode : Mode
        The mode of the random effects.

    Returns
    -------
    tuple
        The value of log det H / 2, and its total derivative with respect to the parameters.
    """
    gradient, count = joint.half_logdet_gradient(mode.before, mode.factor), joint.count
    value = mode.factor.half_logdet + gradient[count:] @ mode.step
    return float(value), gradient[:count] + gradient[count:] @ mode.jacobian


@one_blas_thread()
def half_logdet_gradient_at(joint: JointObjective, point: Floats) -> Floats:
    """Return the total derivative that `half_logdet` gives, at a `point` that is nearly a mode.

    It takes one solve, and not one for each parameter. It is NaN if there is no mode there.
    """
    count, local = joint.count, joint.at(point)
    if not (local and (factor := joint.factor(local))):
        return np.full(count, np.nan)
    gradient = joint.half_logdet_gradient(local, factor)
    return gradient[:count] - joint.mixed_product(local, factor.solve(gradient[count:]))


def joint_covariance(mode: Mode, covariance: Floats, size: int) -> Floats:
    """Compute the joint covariance of parameters and random effects, as TMB's sdreport does.

    Parameters
    ----------
    mode : Mode
        The mode of the random effects at the optimum.
    covariance : ndarray
        The covariance matrix of the parameters.
    size : int
        The size of the result. Elements after the fitted effects are independent standard normals.

    Returns
    -------
    ndarray
        The joint covariance matrix.
    """
    count, known = len(covariance), len(mode.point)
    joint_jacobian, root = np.vstack([np.eye(count), mode.jacobian]), mode.factor.root
    joint = np.eye(size)
    joint[:known, :known] = joint_jacobian @ covariance @ joint_jacobian.T
    joint[count:known, count:known] += root.T @ root
    return joint
