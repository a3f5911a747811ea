"""Minimise the Laplace approximation over the parameters, within their bounds.

The approximation has two parts: the joint objective at the mode, and half the log determinant. The
first part has an exact Hessian. Only the Hessian of the second part is approximated, by secant
updates, so the steps are close to Newton steps from the start. For the convergence check and the
standard errors, that Hessian is computed by differences of the exact gradient.
"""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sealjax.engine.backend.blas import one_blas_thread
from sealjax.engine.backend.memory import reporting_lack_of_memory, require_memory
from sealjax.engine.derivatives import Derivatives
from sealjax.engine.laplace import mode as laplace
from sealjax.engine.laplace import steps
from sealjax.engine.laplace.joint import JointObjective, joint_hessian
from sealjax.engine.laplace.mode import TIGHT, Mode
from sealjax.engine.laplace.variance import GivenParameters
from sealjax.engine.optimize.optimum import Optimum, check_convergence, rounding
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import EFFECTS, Inputs, Problem
from sealjax.engine.progress import showing_progress, tell

# This distance is in standard errors, with the other parameters held fixed.
_FORWARD_STEP = 2e-6
# Forward differences are taken to err by at least this much in a Hessian with a unit diagonal. They
# are used only if its smallest eigenvalue is this many times their error.
_FORWARD_ERROR, _MARGIN = 5e-6, 2000
_LOOSE_FOR_EACH = 1e-4
# The sampler holds about ten matrices of the size of the joint Hessian.
_BYTES_TO_SAMPLE = 80


class Marginal(NamedTuple):
    """The Laplace approximation at one set of parameters.

    Parameters
    ----------
    value : float
        The marginal objective.
    gradient : ndarray
        The gradient of the marginal objective.
    half_logdet_gradient : ndarray
        The part of the gradient that comes from half the log determinant.
    mode : Mode
        The mode of the random effects, without any profile penalty.
    penalised : Mode
        The mode with the profile penalty. It is the same as `mode` if there is no penalty.
    """

    value: float
    gradient: Floats
    half_logdet_gradient: Floats
    mode: Mode
    penalised: Mode

    @property
    def x(self) -> Floats:
        """The parameters in solver coordinates, without the random effects."""
        return self.mode.point[: len(self.gradient)]


@dataclass(frozen=True)
class MarginalObjective:
    """The objective of a problem after its random effects have been integrated out.

    A profile penalty moves the random effects' mode, but is left out of the log determinant. The
    minimum of a profile is therefore the same as the minimum of the fit.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    inputs : dict
        The data, bounds and priors.
    """

    problem: Problem
    inputs: Inputs

    @cached_property
    def _joint(self) -> JointObjective:
        return laplace.joint_objective(self.problem.unpenalised or self.problem, self.inputs)

    @cached_property
    def _penalised(self) -> JointObjective:
        return laplace.joint_objective(self.problem, self.inputs)

    @property
    def loosest(self) -> float:
        """The tolerance for the mode far from the optimum. A decrement is a sum over effects."""
        many = self.problem.has_many_effects(self.inputs)
        return _LOOSE_FOR_EACH * len(self.inputs[EFFECTS]) if many else steps.LOOSE

    def at(self, point: Floats, tolerance: float = TIGHT) -> Marginal | None:
        """Evaluate the approximation at one set of parameters.

        Parameters
        ----------
        point : ndarray
            The parameters, followed by starting values for the random effects.
        tolerance : float, optional
            The Newton decrement at which the search for the mode stops.

        Returns
        -------
        Marginal or None
            The approximation, or None if there is no mode or the result is not finite.
        """
        fitted = len(self.problem.names) + len(self.inputs[EFFECTS])
        return self._from(point[:fitted], point, tolerance)

    def _from(self, guess: Floats, penalised_guess: Floats, tolerance: float) -> Marginal | None:
        penalised = mode = laplace.mode_of(self._joint, guess, tolerance)
        if mode and self.problem.unpenalised:
            penalised = laplace.mode_of(self._penalised, penalised_guess, tolerance)
        if not (mode and penalised):
            return None
        value, gradient_of_logdet = laplace.half_logdet(self._joint, mode)
        if not np.isfinite(value + gradient_of_logdet.sum()):
            return None
        return Marginal(
            penalised.value + value,
            penalised.gradient + gradient_of_logdet,
            gradient_of_logdet,
            mode,
            penalised,
        )

    def free(self, here: Marginal) -> Mask:
        """Return a mask of the parameters that no bound stops from moving downhill from `here`."""
        return steps.free_of(here.x, here.gradient, self.problem.box(self.inputs))

    def half_logdet_hessian(self, here: Marginal, guess: Floats) -> tuple[Floats, float]:
        """Compute the Hessian of half the log determinant, by differences of its gradient.

        Parameters
        ----------
        here : Marginal
            The point at which to compute it.
        guess : ndarray
            An earlier approximation to this Hessian, which sets the size of the differences.

        Returns
        -------
        tuple
            The Hessian, which is 0 for a parameter that cannot move, and an estimate of its error.
            The error is measured with the whole Hessian scaled to a unit diagonal.
        """
        # Forward differences cost half as much, and serve if the Hessian is far from singular. With
        # one parameter there would be no asymmetry to show their error.
        if len(guess) > 1 and self._smallest_eigenvalue(here, guess) > _MARGIN * _FORWARD_ERROR:
            hessian, error = self._differences(here, guess, central=False)
            if self._smallest_eigenvalue(here, hessian) > _MARGIN * max(error, _FORWARD_ERROR):
                return hessian, error
        return self._differences(here, guess, central=True)

    def _smallest_eigenvalue(self, here: Marginal, logdet_hessian: Floats) -> float:
        hessian, free = here.penalised.hessian + logdet_hessian, self.free(here)
        if not np.isfinite(hessian).all():
            return 0.0
        scaled = hessian * steps.units(hessian) * steps.units(hessian)[:, None]
        return float(np.linalg.eigvalsh(scaled[free][:, free]).min(initial=1.0))

    def _differences(self, here: Marginal, guess: Floats, central: bool) -> tuple[Floats, float]:
        lower, upper = self.problem.box(self.inputs)
        x, distance = here.x, steps.CENTRAL_STEP if central else _FORWARD_STEP
        spacing = steps.spacings(x, here.penalised.hessian + guess, (lower, upper), distance)
        moves = spacing > 0
        rows = np.zeros_like(guess)
        for at in np.flatnonzero(moves):
            tell(f"the Hessian, parameter {at + 1} of {len(x)}")
            along = spacing * (np.arange(len(x)) == at)
            below, above = (np.clip(x + side * along, lower, upper) for side in (-1, 1))
            if not central and above[at] > x[at]:
                below = x
            low, high = (self._half_logdet_gradient(here, end) for end in (below, above))
            rows[at] = (high - low) / (above - below)[at]
        hessian, error = steps.symmetrised(rows * moves, here.penalised.hessian, x, (lower, upper))
        return hessian, float(error)

    def _half_logdet_gradient(self, here: Marginal, x: Floats) -> Floats:
        """Return that gradient at other parameters, with the mode predicted from `here`.

        The prediction starts where the gradient of `here` was computed. Its error is then the same
        at both ends of a difference, and cancels.
        """
        if (x == here.x).all():
            return here.half_logdet_gradient
        point = here.mode.predicted(x)
        point[len(x) :] -= here.mode.step
        return laplace.half_logdet_gradient_at(self._joint, point)

    def _step(self, here: Marginal, hessian: Floats) -> tuple[Floats, float, bool]:
        """Return the step, the Newton decrement, and whether the Hessian is positive definite."""
        box, logged = self.problem.box(self.inputs), self.problem.logged
        step, decrement, definite = steps.newton_step(here.x, here.gradient, hessian, box, logged)
        return step, float(decrement), bool(definite)

    def _search(self, here: Marginal, step: Floats, decrement: float) -> Marginal | None:
        tolerance = float(steps.mode_tolerance(decrement, self.loosest))
        allowed_rise = here.mode.decrement + here.penalised.decrement + rounding(here.value)
        for length in steps.STEP_LENGTHS:
            x = np.clip(here.x + length * step, *self.problem.box(self.inputs))
            there = self._from(here.mode.predicted(x), here.penalised.predicted(x), tolerance)
            if there and there.value < here.value + allowed_rise:
                return there
        return None

    def descend(self, here: Marginal, approximation: Floats) -> tuple[Marginal, Floats, bool]:
        """Take quasi-Newton steps until the objective stops falling.

        Parameters
        ----------
        here : Marginal
            The point to start from.
        approximation : ndarray
            The first approximation to the Hessian of half the log determinant.

        Returns
        -------
        tuple
            The last point, the updated approximation, and whether that point is a minimum.
        """
        fresh = False
        for iteration in range(1, steps.ITERATIONS):
            step, decrement, definite = self._step(here, here.penalised.hessian + approximation)
            tell(f"step {iteration}, Newton decrement {decrement:.2g}")
            exact = max(here.mode.decrement, here.penalised.decrement) < steps.EXACT_MODE
            if decrement < steps.TOLERANCE and exact:
                if definite or fresh:
                    return here, approximation, definite
                there = None
            else:
                there = self._search(here, step, decrement)
            if there is None and fresh:
                break
            fresh = there is None or steps.is_due(iteration, len(step))
            if there is not None:
                approximation, here = _secant(approximation, here, there), there
            if fresh:
                approximation = np.nan_to_num(self.half_logdet_hessian(here, approximation)[0])
        return here, approximation, False


def _secant(hessian: Floats, old: Marginal, new: Marginal) -> Floats:
    change = new.half_logdet_gradient - old.half_logdet_gradient
    noise = old.mode.decrement + new.mode.decrement
    return steps.secant(hessian, new.penalised.hessian, new.x - old.x, change, noise)


def _padded(point: Floats, size: int) -> Floats:
    return np.concatenate([point, np.zeros(size - len(point))])


def unless_too_flat(optimum: Optimum, error: float) -> Optimum:
    """Return the `optimum`, as singular if its Hessian's `error` hides its least eigenvalue."""
    if abs(optimum.min_eigenvalue) < 10 * error:
        return replace(optimum, min_eigenvalue=0.0, covariance=optimum.covariance * np.nan)
    return optimum


def _checked_optimum(
    objective: MarginalObjective, here: Marginal, logdet_hessian: Floats, error: float, size: int
) -> Optimum:
    hessian = here.penalised.hessian + logdet_hessian
    derivatives = Derivatives(np.array([here.value]), here.gradient[None], hessian[None])
    (optimum,) = check_convergence(objective.problem, here.x[None], derivatives, objective.inputs)
    optimum = unless_too_flat(optimum, error)
    mode, covariance = here.penalised, optimum.covariance
    optimum = replace(optimum, point=_padded(mode.point, size))
    if objective.problem.has_many_effects(objective.inputs):
        return replace(optimum, covariance=covariance, effects=GivenParameters.at(mode))
    return replace(optimum, covariance=laplace.joint_covariance(mode, covariance, size))


def _failed_optimum(problem: Problem, point: Floats, inputs: Inputs) -> Optimum:
    count = len(problem.names)
    size = count if problem.has_many_effects(inputs) else len(point)
    derivatives = Derivatives(np.array([np.nan]), np.zeros((1, count)), np.zeros((1, count, count)))
    (optimum,) = check_convergence(problem, point[None, :count], derivatives, inputs)
    return replace(optimum, point=point, covariance=np.full((size, size), np.nan))


def fit(problem: Problem, start: Floats, inputs: Inputs) -> Optimum:
    """Fit a problem that has random effects.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    start : ndarray
        The starting point in solver coordinates: the parameters, and then the random effects.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    Optimum
        The optimum. Its point covers both the parameters and the random effects.
    """
    objective = MarginalObjective(problem, inputs)
    # A fit with few effects is long only while it compiles, which is no reason to show progress.
    long = problem.has_many_effects(inputs)
    title = f"Fitting {len(inputs[EFFECTS]):,} random effects"
    progress = showing_progress(title) if long else nullcontext()
    with progress, one_blas_thread(), reporting_lack_of_memory(title):
        if (here := objective.at(start, objective.loosest)) is None:
            return _failed_optimum(problem, start, inputs)
        with showing_progress(title):
            return _optimum_from(objective, here, len(start))


def _optimum_from(objective: MarginalObjective, here: Marginal, size: int) -> Optimum:
    approximation = np.zeros((len(here.x), len(here.x)))
    for _ in range(3):
        here, approximation, stopped = objective.descend(here, approximation)
        if stopped and objective.problem.unpenalised:  # A profile needs no standard errors.
            return _checked_optimum(objective, here, approximation, 0.0, size)
        approximation, error = objective.half_logdet_hessian(here, approximation)
        optimum = _checked_optimum(objective, here, approximation, error, size)
        if optimum.converged or not (stopped and optimum.definite):
            break
    return optimum


def effective_hessian(problem: Problem, point: Floats, inputs: Inputs) -> Derivatives:
    """Compute the Hessian whose inverse is the joint covariance of parameters and effects.

    It is the Hessian of the joint objective plus the Hessian of half the log determinant.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    point : ndarray
        The optimum in solver coordinates, with its random effects.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    Derivatives
        The marginal objective, its gradient padded with zeros, and that Hessian.
    """
    objective, count = MarginalObjective(problem, inputs), len(problem.names)
    require_memory(
        _BYTES_TO_SAMPLE * len(point) ** 2,
        f"Sampling {len(point):,} parameters and random effects, with their dense covariance,",
        "Use the standard errors, or a profile.",
    )
    here = objective.at(point)
    assert here is not None
    hessian = joint_hessian(problem)(here.mode.point, inputs)[2].copy()
    hessian[:count, :count] += objective.half_logdet_hessian(here, np.zeros((count, count)))[0]
    return Derivatives(here.value, _padded(here.gradient, len(hessian)), hessian)
