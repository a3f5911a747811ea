"""Guess each replicate's optimum from its draws, which spares a third of the solver's passes.

To first order, new surveys move the optimum by one Newton step. A polynomial in
that step, fitted to a pilot of replicates, follows the bend of the ridge too. The pilot has its own
seed, so a replicate's start depends on nothing but the fit and its own draws.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from sealjax.assessment import resampling
from sealjax.assessment.replicates import fit_replicates
from sealjax.assessment.solution import Solution
from sealjax.assessment.starts import trapped
from sealjax.engine.derivatives import FEW_PARAMETERS
from sealjax.engine.lanes import Batch
from sealjax.engine.parameters import Floats

_PILOT = 256
_PILOT_SEED = 2**60
_DEGREE = 4
# In SDs of the pilot. Beyond it a polynomial runs wild, so the guess stops short.
_FARTHEST = 3.5


def _newton_steps(solution: Solution, batch: Batch) -> Floats:
    """Summed term by term, as a matrix product's rounding would depend on the number of rows."""
    inputs, slopes = solution.case.inputs, solution.report.derivatives["survey_residuals"]
    pulls = -(slopes * inputs["survey_weight"]).T @ solution.optimum.covariance
    changes = (batch.varying["surveys"] - inputs["surveys"]).T
    return np.asarray(sum(pull[:, None] * c for pull, c in zip(pulls, changes, strict=True)))


def _terms(steps: Floats, axes: Floats) -> list[Floats]:
    scores = sum(axis[:, None] * step for axis, step in zip(axes, steps, strict=True))
    scores = scores / np.maximum(np.sqrt(sum(np.square(scores))) / _FARTHEST, 1)
    terms: dict[tuple[int, ...], Floats] = {(): np.ones(steps.shape[1])}
    for order in range(1, _DEGREE + 1):
        for factors in combinations_with_replacement(range(len(scores)), order):
            terms[factors] = terms[factors[:-1]] * scores[factors[-1]]
    return list(terms.values())


@dataclass(frozen=True)
class HeadStart:
    solution: Solution
    axes: Floats
    coefficients: Floats

    def points(self, batch: Batch) -> Floats:
        with np.errstate(all="ignore"):  # The caller's own draws may be of any size.
            terms = _terms(_newton_steps(self.solution, batch), self.axes)
        guess = sum(c[:, None] * term for c, term in zip(self.coefficients, terms, strict=True))
        case = self.solution.case
        return np.asarray(np.clip(np.transpose(guess), *case.model.problem.box(case.inputs)))


def head_start(solution: Solution, kinds: list[str], distribution: str | None) -> HeadStart | None:
    """None if more than the surveys is resampled, or if the pilot meets trouble."""
    case = solution.case
    if case.model.random or kinds != ["surveys"] or len(case.parameters) > FEW_PARAMETERS:
        return None
    sources, _ = resampling.sources(case, kinds, _PILOT_SEED, distribution)
    batch = resampling.batch_of(case, sources, range(_PILOT))
    pilot = fit_replicates(case, solution.optimum, batch, _PILOT)
    steps = _newton_steps(solution, batch)
    if not (pilot.converged.all() and steps.any()) or np.any(trapped(case.model, pilot.scalars)):
        return None
    unit = 1 / np.sqrt(np.where(solution.optimum.free, solution.optimum.covariance.diagonal(), 1))
    directions, spread, _ = np.linalg.svd(steps * unit[:, None] / _PILOT**0.5, full_matrices=False)
    moving = np.flatnonzero(spread > 0.003 * spread[0])[:3]
    axes = unit[:, None] * directions[:, moving] / spread[moving]
    coefficients = np.linalg.lstsq(np.transpose(_terms(steps, axes)), pilot.points)[0]
    return HeadStart(solution, axes, coefficients.astype(float))
