"""Tune the chains before their draws are kept. All the chains share what they learn.

The metric is dense. A few hundred draws cannot estimate a covariance of a few hundred coordinates,
but a few Hessians can, at one gradient for each coordinate. So the metric starts from the mean of
the Hessians at some of the draws. That suits the narrowest parts of the posterior. It is then
widened where the draws spread farther than it says.
"""

from __future__ import annotations

import numpy as np

from sealjax.engine.backend.blas import one_blas_thread
from sealjax.engine.mcmc.sampling import Sampler, Tuning
from sealjax.engine.parameters import Floats, Mask
from sealjax.errors import FitError

# These are the shares of the warm-up after each of which the metric is learnt again.
_WINDOWS = (0.1, 0.2, 0.45)
_HESSIANS = (4, 8, 24)
# While the metric is poor, a lower acceptance rate explores faster.
_EXPLORING_RATE = 0.8
_WHITENED_STEP, _FIRST_STEP = 0.5, 0.1
_FIRST_SPREAD, _DIFFERENCE = 0.3, 1e-4
# No direction is taken to be wider than this many times the coordinates' rough SDs.
_WIDEST = 10.0
_LEAST_SLOPE = 1e-3
# A start from an earlier run takes this share of the warm-up. It is given up if the step size then
# differs from the earlier one by more than this factor.
_WARM_SHARE, _MOST_STEP_CHANGE = 0.2, 1.6
_SHORTEST_WARM = 30


def _derivatives(
    sampler: Sampler, rows: Floats, follows: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    """Return the Hessian of minus the log density, and the features' Jacobian, at each row.

    Both are by the coordinates in units of the `scale`. A row at which they fail is left out.
    """
    steps, hessians, jacobians = np.vstack([0 * scale, _DIFFERENCE * np.diag(scale)]), [], []
    for row in rows:
        _, gradients, _, features = sampler.evaluate(row + steps, follows)
        if np.isfinite(gradients).all():
            hessian = (gradients[0] - gradients[1:]) * scale / _DIFFERENCE
            hessians.append((hessian + hessian.T) / 2)
            jacobians.append((features[1:] - features[0]).T / _DIFFERENCE)
    if not hessians:
        raise FitError("Sampling cannot start, because the density fails near the fit.")
    return np.array(hessians), np.array(jacobians)


def _covariance(hessian: Floats) -> Floats:
    values, vectors = np.linalg.eigh(hessian)
    return np.asarray((vectors / np.maximum(np.abs(values), _WIDEST**-2)) @ vectors.T)


def _following(hessians: Floats, jacobians: Floats, leaders: Mask) -> Floats:
    """Return how far the best values of the other coordinates move with each feature."""
    slopes = np.hstack(list(jacobians[:, :, leaders]))
    pulls = np.hstack(list(hessians[:, ~leaders][:, :, leaders]))
    sizes = np.linalg.norm(slopes, axis=1, keepdims=True) + _LEAST_SLOPE
    by_feature = np.linalg.lstsq((slopes / sizes).T, pulls.T, rcond=_LEAST_SLOPE)[0] / sizes
    follows = np.zeros(jacobians.shape[1:])
    follows[:, ~leaders] = -by_feature @ _covariance(hessians.mean(axis=0)[~leaders][:, ~leaders])
    return follows


def _widened(axes: Floats, draws: Floats, parameters: int) -> Floats:
    spread = np.atleast_2d(np.cov(np.linalg.solve(axes, draws.T)))
    is_parameter = np.arange(len(axes)) < parameters
    kept = np.eye(len(axes), dtype=bool) | (is_parameter & is_parameter[:, None])
    trust = len(draws) / (len(draws) + 3 * parameters)
    values, vectors = np.linalg.eigh(trust * kept * spread + (1 - trust) * np.eye(len(axes)))
    return np.asarray(axes @ (vectors * np.sqrt(values)) @ vectors.T)


def _learnt(sampler: Sampler, tuning: Tuning, draws: Floats, count: int) -> Tuning:
    """Return the `tuning` with what `count` Hessians among its `draws` tell, and those draws."""
    scale, leaders, follows = sampler.target.scale, sampler.target.leaders, tuning.follows
    assert scale is not None and leaders is not None and follows is not None
    rows = draws[np.linspace(0, len(draws) - 1, count).astype(int)]
    hessians, jacobians = _derivatives(sampler, rows, follows, scale)
    change = _following(hessians, jacobians, leaders)
    # The chain rule gives the Hessians by the new positions, so they need not be computed again.
    hessians += hessians @ change.T @ jacobians
    hessians += jacobians.mT @ (change @ hessians)
    # This is a lower triangle, so its first axes alone move the parameters.
    axes = scale[:, None] * np.linalg.cholesky(_covariance(hessians.mean(axis=0)))

    def moved(old: Floats) -> Floats:
        return np.asarray(old - sampler.evaluate(old, follows).features @ change * scale)

    if len(draws) > 1:
        axes = _widened(axes, moved(draws), len(sampler.target.density.problem.names))
    return Tuning(moved(tuning.positions), tuning.step, axes, follows + change * scale)


def _cold(sampler: Sampler, chains: int, length: int, rate: float) -> Tuning:
    start = sampler.target.start[None]
    # The chains start near the mode, so that they are on a ridge even if it is curved.
    offsets = _FIRST_SPREAD * sampler.random.standard_normal((chains, start.size))
    if (leaders := sampler.target.leaders) is None:
        return sampler.run(Tuning(start + offsets, _WHITENED_STEP), length, rate)[0]
    follows = np.zeros((leaders.sum(), start.size))
    with one_blas_thread():
        tuning = _learnt(sampler, Tuning(start, _FIRST_STEP, None, follows), start, 1)
        assert tuning.axes is not None
        tuning = tuning._replace(positions=tuning.positions + offsets @ tuning.axes.T)
    counts = [int(share * length) for share in _WINDOWS]
    for count, hessians in zip(counts, _HESSIANS, strict=True):
        tuning, record = sampler.run(tuning, count, min(rate, _EXPLORING_RATE))
        draws = record["positions"][:, count // 4 :].reshape(-1, start.size)
        with one_blas_thread():
            tuning = _learnt(sampler, tuning, draws, hessians)
    return sampler.run(tuning, length - sum(counts), rate)[0]


def _warm(sampler: Sampler, earlier: Tuning, count: int, rate: float) -> Tuning | None:
    """Go on from an `earlier` tuning, or return None if it does not suit this posterior."""
    start = sampler.target.start
    unmoved = None if earlier.follows is None else 0 * earlier.follows
    at_mode = sampler.evaluate(start[None], unmoved).values[0]
    values = sampler.evaluate(earlier.positions, earlier.follows).values
    # A typical draw lies about half a unit below the mode for each coordinate.
    if not np.min(values) > at_mode - 2 * len(start) - 20:
        return None
    tuning = sampler.run(earlier, count, rate)[0]
    return tuning if abs(np.log(tuning.step / earlier.step)) < np.log(_MOST_STEP_CHANGE) else None


def warm_up(
    sampler: Sampler, chains: int, length: int, rate: float, earlier: Tuning | None = None
) -> tuple[Tuning, bool]:
    """Bring the chains into the posterior, and tune how they move.

    Parameters
    ----------
    sampler : Sampler
        The sampler of the posterior.
    chains : int
        The number of chains.
    length : int
        The number of iterations of each chain in a whole warm-up.
    rate : float
        The acceptance rate to which the step size is tuned.
    earlier : Tuning, optional
        The tuning of a similar posterior in the same coordinates.

    Returns
    -------
    tuple
        The tuning, and whether the `earlier` one served.
    """
    if earlier is not None:
        count = max(int(_WARM_SHARE * length), _SHORTEST_WARM)
        sampler.expected += chains * count
        positions = np.resize(earlier.positions, (chains, len(sampler.target.start)))
        if tuning := _warm(sampler, earlier._replace(positions=positions), count, rate):
            return tuning, True
    sampler.expected += chains * length
    return _cold(sampler, chains, length, rate), False
