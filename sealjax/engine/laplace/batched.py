"""Fit a batch of problems that have random effects.

Fits run side by side if they have few effects, or a Hessian that is a narrow band. A larger fit
already fills the processor, so such fits run one after another. Either way a fit's result does not
depend on the others in its batch.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.derivatives import Derivatives
from sealjax.engine.laplace import marginal, steps
from sealjax.engine.laplace.batched_marginal import BatchedMarginal, rows_of
from sealjax.engine.laplace.block_band import band_inputs
from sealjax.engine.laplace.marginal import MarginalObjective
from sealjax.engine.optimize.least_squares import Outcome
from sealjax.engine.optimize.optimum import CONVERGED_DECREMENT, Optimum, check_convergence
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import EFFECTS, Inputs, Problem
from sealjax.engine.sparse.factor import Indices

# With more data times effects than this, a block of fits would gain nothing and need much memory.
_MOST_SIDE_BY_SIDE = 200_000


def runs_singly(problem: Problem, inputs: Inputs) -> bool:
    """Tell whether a `problem` has too many random effects for dense blocks, with `inputs`."""
    if not problem.random or problem.innovations:
        return problem.joint_mode
    size = len(inputs[EFFECTS]) * max(np.size(array) for array in inputs.values())
    return problem.has_many_effects(inputs) or size > _MOST_SIDE_BY_SIDE


@dataclass(frozen=True)
class HessianRegression:
    """A prediction of the Hessian of half the log determinant, from that term's gradient.

    On a curved ridge, much of this Hessian is the ridge's curvature times the gradient across it.
    The Hessian is the `mean` where the gradient is the `centre`, and has these `slopes`.
    """

    centre: Floats
    mean: Floats
    slopes: Floats

    def predicted(self, gradients: Floats) -> Floats:
        """Return the Hessians of the fits that have these `gradients`."""
        changes = steps.times(self.slopes, gradients - self.centre)
        return self.mean + changes.reshape(len(gradients), *self.mean.shape)


def half_logdet_hessian(problem: Problem, point: Floats, inputs: Inputs) -> Floats:
    """Return the Hessian of half the log determinant, for a `problem`'s fit with these `inputs`.

    It is computed at the `point`, and is 0 where it does not exist.
    """
    objective, zeros = MarginalObjective(problem, inputs), np.zeros((len(problem.names),) * 2)
    here = objective.at(point)
    return np.nan_to_num(objective.half_logdet_hessian(here, zeros)[0]) if here else zeros


def _trimmed(problem: Problem, batch: Batch, rows: int) -> tuple[BatchedMarginal, Indices]:
    """Return the objectives without the effects that no data depend on, and what a point keeps."""
    cuts = problem.trim(batch.shared, batch.varying.keys()) if problem.trim else {}
    usual = {
        key: np.broadcast_to(batch.shared[key], (rows, *np.shape(batch.shared[key])))
        for key in problem.usually_varying
    }
    shared, varying = (
        {key: array[..., cuts[key]] if key in cuts else array for key, array in inputs.items()}
        for inputs in (batch.shared, usual | dict(batch.varying))
    )
    count = len(problem.names)
    effects = np.arange(len(batch.shared[EFFECTS]))[cuts.get(EFFECTS, slice(None))]
    return BatchedMarginal(problem, Batch(shared, varying)), np.r_[:count, count + effects]


def _each(problem: Problem, guesses: Floats | None, rows: int) -> Floats:
    count = len(problem.names)
    return np.zeros((rows, count, count)) + (0.0 if guesses is None else guesses)


def solve(
    problem: Problem, starts: Floats, batch: Batch, guesses: Floats | HessianRegression | None
) -> Outcome:
    """Fit a batch of problems that have random effects, without computing standard errors.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    starts : ndarray
        The starting points in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.
    guesses : ndarray, HessianRegression or None
        A guess at the Hessian of half the log determinant, for all the fits or for each.

    Returns
    -------
    Outcome
        The point and the objective that each fit reached, and whether it converged.
    """
    if not runs_singly(problem, batch.shared):
        return _solve_together(problem, starts, batch, guesses)
    assert not isinstance(guesses, HessianRegression)
    guesses = _each(problem, guesses, len(starts))
    if (band := band_inputs(problem, starts[0], batch.shared)) is None:
        return _solve_singly(problem, starts, batch, guesses)
    found = _solve_together(problem, starts, batch.sharing(**band), guesses)
    # A fit fails there if its own data put entries outside the band. Alone, it finds its pattern.
    rows = np.flatnonzero(~found.converged)
    alone = _solve_singly(problem, starts[rows], batch.take(rows), guesses[rows])
    for whole, part in zip(found, alone, strict=True):
        whole[rows] = part
    return found


def _solve_together(
    problem: Problem, starts: Floats, batch: Batch, guesses: Floats | HessianRegression | None
) -> Outcome:
    (objective, kept), points = _trimmed(problem, batch, len(starts)), np.zeros(starts.shape)
    with np.errstate(all="ignore"):  # A trial step may lead to any numbers.
        here = objective.at(starts[:, kept], steps.LOOSE)
        if isinstance(guesses, HessianRegression):
            guesses = guesses.predicted(here.half_logdet_gradient)
        hessians = _each(problem, guesses, len(starts))
        ends, converged = objective.descend(here, hessians, CONVERGED_DECREMENT)
    points[:, kept] = np.where(here.value[:, None] < np.inf, ends, starts[:, kept])
    return Outcome(points, here.value, converged)


def _solve_singly(problem: Problem, starts: Floats, batch: Batch, guesses: Floats) -> Outcome:
    found = Outcome(starts.copy(), np.full(len(starts), np.inf), np.zeros(len(starts), bool))
    for row, start in enumerate(starts):
        objective = MarginalObjective(problem, batch.row(row))
        if here := objective.at(start, objective.loosest):
            here, _, found.converged[row] = objective.descend(here, guesses[row])
            found.points[row], found.objective[row] = here.mode.point, here.value
    return found


def fit_all(
    problem: Problem, starts: Floats, batch: Batch, guesses: Floats | None = None
) -> list[Optimum]:
    """Fit a batch of problems that have random effects, and check each as a single fit is checked.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    starts : ndarray
        The starting points in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.
    guesses : ndarray, optional
        A guess at the Hessian of half the log determinant, for all the fits or for each.

    Returns
    -------
    list of Optimum
        The point that each fit reached, with its covariance.
    """
    if runs_singly(problem, batch.shared):
        return [marginal.fit(problem, start, batch.row(row)) for row, start in enumerate(starts)]
    (objective, kept), count = _trimmed(problem, batch, len(starts)), len(problem.names)
    hessians, errors = _each(problem, guesses, len(starts)), np.zeros(len(starts))
    with np.errstate(all="ignore"):
        here = objective.at(starts[:, kept], steps.LOOSE)
        objective.descend(here, hessians, steps.TOLERANCE)
        if len(rows := np.flatnonzero(exists := here.value < np.inf)):
            hessians[rows], errors[rows] = objective.take(rows).half_logdet_hessians(
                rows_of(here, rows), hessians[rows]
            )
        points = np.zeros(starts.shape)
        points[:, kept] = np.where(exists[:, None], here.point, starts[:, kept])
        derivatives = Derivatives(here.value, here.gradient, here.hessian + hessians)
        optima = check_convergence(problem, points[:, :count], derivatives, batch.merged)
        inverses = objective.inverses(points[:, kept])

    def joint(row: int, optimum: Optimum) -> Optimum:
        optimum = marginal.unless_too_flat(optimum, errors[row])
        jacobian = np.vstack([np.eye(count), here.jacobian[row]])
        fitted, covariance = jacobian @ optimum.covariance @ jacobian.T, np.eye(starts.shape[1])
        fitted[count:, count:] += inverses[row]
        covariance[np.ix_(kept, kept)] = fitted
        return replace(optimum, point=points[row], covariance=covariance)

    return [joint(row, optimum) for row, optimum in enumerate(optima)]


def hessian_regression(
    problem: Problem, points: Floats, batch: Batch, guess: Floats
) -> HessianRegression:
    """Regress the Hessian of half the log determinant on its gradient, over some fits.

    Parameters
    ----------
    problem : Problem
        The problem, which has few effects.
    points : ndarray
        The optima in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.
    guess : ndarray
        A guess at the Hessians, which sets the size of the differences.

    Returns
    -------
    HessianRegression
        The regression.
    """
    objective, kept = _trimmed(problem, batch, len(points))
    with np.errstate(all="ignore"):
        here = objective.at(points[:, kept], steps.EXACT_MODE, near=True)
        hessians = objective.half_logdet_hessians(here, _each(problem, guess, len(points)))[0]
    gradients, hessians = np.nan_to_num(here.half_logdet_gradient), np.nan_to_num(hessians)
    centre, mean = gradients.mean(axis=0), hessians.mean(axis=0)
    changes = (hessians - mean).reshape(len(points), -1)
    slopes = np.linalg.lstsq(gradients - centre, changes, rcond=1e-10)[0]
    return HessianRegression(centre, mean, slopes.T)


def shifts_of_modes(problem: Problem, points: Floats, batch: Batch, means: Floats) -> Floats:
    """Work out how far standard normal effects would move if they had other means.

    Parameters
    ----------
    problem : Problem
        The problem, whose effects are innovations.
    points : ndarray
        The optima in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.
    means : ndarray
        For each fit, the other means of its effects and its noise.

    Returns
    -------
    ndarray
        The shifts, to first order. An effect that no data depend on follows its mean.
    """
    (objective, kept), count, shifts = (
        _trimmed(problem, batch, len(points)),
        len(problem.names),
        means.copy(),
    )
    fitted = kept[count:] - count
    shifts[:, fitted] = steps.times(objective.inverses(points[:, kept]), means[:, fitted])
    return shifts
