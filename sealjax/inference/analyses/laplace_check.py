"""Check Laplace's approximation by simulation, as TMB's `checkConsistency` does.

At the true parameters, the gradient of an exact negative log-likelihood, the score, has mean 0 over
simulated data. The joint score needs no approximation, so it tests the simulation. The marginal
score then tests Laplace's approximation.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sealjax.display import Section, figure
from sealjax.engine.backend.batching import join, run_one
from sealjax.engine.backend.workers import Arrays, Runner
from sealjax.engine.derivatives import with_gradient
from sealjax.engine.laplace.marginal import MarginalObjective
from sealjax.engine.optimize.convergence import ESTIMATED
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.inference.analyses.analysis import Analysis
from sealjax.inference.analyses.bootstrap import checked_size
from sealjax.inference.batches.fingerprint import fingerprint
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, records, rows_of
from sealjax.inference.simulation.data_sets import simulation_of
from sealjax.inference.simulation.simulation import Simulated, Simulation
from sealjax.inference.solution import Solution

DEFAULT_CHECKS = 100
# A p-value below this raises a warning.
_SIGNIFICANT = 0.01
# If a larger share of the simulations failed, those that are left are no fair sample.
_MOST_FAILED = 0.05
_KINDS = ("marginal", "joint")


def _tested(solution: Solution) -> Mask:
    """Return which parameters are neither fixed nor on a bound."""
    return np.array([status == ESTIMATED for status in solution.parameters["status"]], bool)


def _without_priors(solution: Solution, simulation: Simulation) -> Inputs:
    """Return the inputs that switch the priors off. They are not simulated, so they add a bias."""
    inputs = solution.case.inputs
    return {"prior_weight": np.zeros_like(inputs["prior_weight"])} | {
        term.used_key: np.zeros(np.shape(solution.states[term.observed]))
        for term in simulation.priors
    }


def scores_of(solution: Solution, drawn: Simulated, switches: Inputs) -> Arrays:
    """Return both scores of each replicate in solver coordinates, or NaN where they fail."""
    problem = solution.case.model.problem
    size = len(problem.names)
    marginal, joint = np.full((2, len(drawn.points), size), np.nan)
    for at in np.flatnonzero(drawn.usable).tolist():
        inputs, truth = {**drawn.batch.row(at), **switches}, drawn.points[at]
        joint[at] = run_one(with_gradient, problem, truth, inputs)[1][:size]
        objective = MarginalObjective(problem, inputs)
        if here := objective.at(truth) or objective.at(solution.optimum.point):
            marginal[at] = here.gradient
    return {"marginal": marginal, "joint": joint}


def run_laplace_check(fit: ModelFit, n: int | None, seed: int, runner: Runner) -> LaplaceCheck:
    """Simulate from a fit and test its scores, as `sealjax.check_laplace` describes."""
    solution = solution_of(fit)
    count, seed = checked_size(n, seed, DEFAULT_CHECKS)
    case, problem = solution.case, solution.case.model.problem
    if not problem.random:
        raise InputError(
            f"The model {case.model.name} has no random effects, so it uses no Laplace "
            "approximation. A self-test measures its bias."
        )
    case.model.require_laplace("This check")
    solution.require_convergence("A check of Laplace's approximation")
    if not _tested(solution).any():
        raise InputError("There is no score to test: each parameter is fixed or on a bound.")
    if count < (least := int(_tested(solution).sum()) + 2):
        raise InputError(f"The check needs at least {least} simulations for this model.")
    simulation = simulation_of(solution, seed)
    switches = _without_priors(solution, simulation)

    def work(rows: range) -> Arrays:
        return scores_of(solution, simulation.draw(rows), switches)

    def identity() -> str:
        return fingerprint("Laplace check", case, seed, simulation.draw(range(2)).draws)

    scores = join(runner.suited_to(problem).map(work, count, identity))
    has_priors = bool(simulation.priors or case.inputs["prior_weight"].any())
    return LaplaceCheck(fit, scores, seed, simulation.held, has_priors)


class ScoreTest(NamedTuple):
    """A test that scores have mean 0. `bias` and its simulation `error` are by parameter."""

    simulations: int
    statistic: float
    degrees: int
    p_value: float
    bias: Floats
    error: Floats


def score_test(scores: Floats, covariance: Floats | None = None) -> ScoreTest:
    """Test the finite rows of `scores` by Hotelling's T-squared.

    The bias is one Newton step from the truth. It uses the `covariance` of the estimates if that is
    given, and otherwise the inverse of the covariance of the scores.
    """
    from scipy.special import fdtrc  # Slow to import.

    scores = scores[np.isfinite(scores).all(axis=1)]
    count, size = scores.shape
    if count < size + 2 or not size:
        return ScoreTest(count, np.nan, 0, np.nan, *np.full((2, size), np.nan))
    mean, information = scores.mean(axis=0), np.atleast_2d(np.cov(scores.T))
    sd = np.sqrt(information.diagonal())
    units = np.outer(*[np.where(sd > 0, sd, 1.0)] * 2)
    # The data may say nothing about a parameter, which then rests on its prior.
    inverse = np.linalg.pinv(information / units, 1e-12, hermitian=True) / units
    degrees = round(float((inverse * information).sum()))
    statistic = float(count * mean @ inverse @ mean)
    ratio = statistic * (count - degrees) / (max(degrees, 1) * (count - 1))
    step = inverse if covariance is None else covariance
    error = np.sqrt(np.abs((step @ information @ step).diagonal()) / count)
    p_value = float(fdtrc(degrees, count - degrees, ratio))
    return ScoreTest(count, statistic, degrees, p_value, -step @ mean, error)


class LaplaceCheck(Analysis):
    """The result of `sealjax.check_laplace`. Its `table` has the bias of each parameter.

    Attributes
    ----------
    simulations : int
        The number of data sets that were simulated.
    failed : int
        The number for which a score could not be worked out.
    seed : int
        The seed of the random numbers.
    """

    def __init__(
        self, fit: ModelFit, scores: Arrays, seed: int, held: int, has_priors: bool
    ) -> None:
        super().__init__(fit)
        self._scores, self._held, self._has_priors = scores, held, has_priors
        self._free = _tested(self._solution)
        self._usable = np.isfinite((scores["marginal"] + scores["joint"])[:, self._free]).all(
            axis=1
        )
        self.simulations, self.failed = len(self._usable), int((~self._usable).sum())
        self.seed = seed

    @property
    def p_value(self) -> float:
        """The p-value of the marginal score. A small one shows that the approximation is biased."""
        return self._tests["marginal"].p_value

    @property
    def joint_p_value(self) -> float:
        """The p-value of the joint score. A small one shows that the simulation is wrong."""
        return self._tests["joint"].p_value

    @property
    def trustworthy(self) -> bool:
        """Whether few enough simulations failed for the tests to be trusted."""
        return self.failed <= _MOST_FAILED * self.simulations and not np.isnan(self.p_value)

    @cached_property
    def _tests(self) -> dict[str, ScoreTest]:
        free = np.flatnonzero(self._free)
        # Priors hold the estimates too, and only the fit's covariance knows of them.
        covariance = self._solution.optimum.covariance[np.ix_(free, free)]
        return {
            kind: score_test(self._scores[kind][:, free], covariance if self._has_priors else None)
            for kind in _KINDS
        }

    @cached_property
    def _bias(self) -> Table:
        parameters, test = self._solution.parameters, self._tests["marginal"]
        estimate, se = (np.asarray(parameters[key])[self._free] for key in ("estimate", "se"))
        slope = np.where(self._solution.case.model.problem.logged[self._free], estimate, 1.0)
        return {
            "name": np.array(parameters["name"])[self._free].tolist(),
            "estimate": estimate,
            "se": se,
            "bias": test.bias * slope,
            "bias_in_ses": test.bias * slope / se,
            "simulation_error_in_ses": test.error * slope / se,
        }

    def _own_warnings(self) -> list[str]:
        warnings = []
        if self.failed:
            verdict = "" if self.trustworthy else " That is too many: do not use this check."
            warnings.append(
                f"{self.failed:,} of {self.simulations:,} simulations failed, because they "
                f"overflowed or their effects had no mode. The tests leave them out.{verdict}"
            )
        if self.joint_p_value < _SIGNIFICANT:
            warnings.append(
                f"The joint score does not have mean 0 (p = {self.joint_p_value:.2g}), so the "
                "simulation does not match the objective. A density may lack a constant that "
                "depends on the parameters. Or the objective may hold a prior, a penalty or the "
                "density of an effect that is held fixed. The marginal test then says nothing "
                "about Laplace's approximation."
            )
        elif self.p_value < _SIGNIFICANT:
            worst = max(rows_of(self._bias), key=lambda row: abs(row["bias_in_ses"]))
            warnings.append(
                f"Laplace's approximation biases the estimates (p = {self.p_value:.2g}). The "
                f"largest bias is that of {worst['name']}, at {worst['bias_in_ses']:+.2f} SEs."
            )
        return warnings

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self._held:
            notes.append(
                f"Effects with no density keep their estimates in every simulation: {self._held:,}."
            )
        if self._has_priors:
            notes.append("The priors are left out of the scores.")
        if not self._free.all():
            notes.append("Parameters that are fixed or on a bound are not tested.")
        return notes

    def _tables(self) -> dict[str, Table]:
        names, tests = self._solution.case.model.names, self._tests.values()
        columns = ("simulations", "statistic", "degrees", "p_value")
        scores = {
            f"{kind} {names[at]}": self._scores[kind][:, at]
            for kind in _KINDS
            for at in np.flatnonzero(self._free)
        }
        return {
            "bias": self._bias,
            "tests": {"score": _KINDS, **{k: [getattr(t, k) for t in tests] for k in columns}},
            "scores": {"simulation": range(self.simulations), "usable": self._usable, **scores},
        }

    def _contents(self) -> dict[str, Any]:
        return {
            "simulations": self.simulations,
            "failed": self.failed,
            "seed": self.seed,
            "tests": records(self._tables()["tests"]),
            "parameters": records(self._bias),
        }

    def _body(self) -> list[Section]:
        rows = [
            [
                row["name"],
                *(figure(row[key]) for key in ("estimate", "se", "bias")),
                *(
                    format(row[key], form) if np.isfinite(row[key]) else "-"
                    for key, form in (("bias_in_ses", "+.2f"), ("simulation_error_in_ses", ".2f"))
                ),
            ]
            for row in rows_of(self._bias)
        ]
        section = Section(
            f"Check of Laplace's approximation: {self.simulations:,} simulations, "
            f"{self.failed:,} failed, seed {self.seed}",
            [
                f"The joint score tests the simulation: p = {self.joint_p_value:.2g}.",
                f"The marginal score tests the approximation: p = {self.p_value:.2g}.",
            ],
            self._own_warnings(),
            ("Parameter", "Estimate", "SE", "Bias", "Bias in SEs", "Error"),
            rows,
            "Chance alone moves a bias in SEs by about its error. More simulations reduce that.",
        )
        return [section]
