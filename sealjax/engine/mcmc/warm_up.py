"""Tune the chains before their draws are kept. All the chains share what they learn.

The metric is dense. A few hundred draws cannot estimate a covariance of a few hundred coordinates,
but a few Hessians can, at one gradient for each coordinate. So the metric starts from the mean of the
Hessians at some of the draws. That suits the narrowest parts of the posterior. It is then widened,
part of the way, where the draws spread farther than it says.
"""

from __future__ import annotations

import numpy as np

from sealjax.engine.backend.blas import one_blas_thread
from sealjax.engine.mcmc.sampling import Sampler, Tuning
from sealjax.engine.parameters import Floats

# These are the shares of the warm-up after each of which the metric is learnt again.
_WINDOWS = (0.1, 0.2, 0.45)
_HESSIANS = (4, 8, 24)
# While the metric is poor, a lower acceptance rate explores faster.
_EXPLORING_RATE = 0.8
_FIRST_STEP, _FIRST_SPREAD, _DIFFERENCE = 0.1, 0.3, 1e-4
# No direction is taken to be wider than this many times the coordinates' rough SDs.
_WIDEST = 10.0
_POWER = 0.5
# A start from an earlier run takes this share of the warm-up, unless the step size then differs from
# the earlier one by more than this factor.
_WARM_SHARE, _MOST_STEP_CHANGE = 0.2, 1.6
_SHORTEST_WARM = 30


def _mean_hessian(sampler: Sampler, rows: Floats, scale: Floats) -> Floats:
    """Return the mean Hessian of minus the log density at the `rows`, in units of the `scale`."""
    steps, found = np.vstack([0 * scale, _DIFFERENCE * np.diag(scale)]), []
    for row in rows:
        gradients = sampler.evaluate(row + steps)[2] * scale
        if np.isfinite(gradients).all():
            found.append((gradients[0] - gradients[1:]) / _DIFFERENCE)
    mean = np.mean(found, axis=0) if found else np.eye(len(scale))
    return np.asarray(mean + mean.T) / 2


def _axes(sampler: Sampler, rows: Floats, scale: Floats) -> Floats:
    """Return a lower triangle, so that the first axes alone move the parameters."""
    values, vectors = np.linalg.eigh(_mean_hessian(sampler, rows, scale))
    covariance = (vectors / np.maximum(np.abs(values), _WIDEST**-2)) @ vectors.T
    return np.asarray(scale[:, None] * np.linalg.cholesky(covariance))


def _widened(axes: Floats, draws: Floats, parameters: int) -> Floats:
    spread = np.atleast_2d(np.cov(np.linalg.solve(axes, draws.T)))
    is_parameter = np.arange(len(axes)) < parameters
    kept = np.eye(len(axes), dtype=bool) | (is_parameter & is_parameter[:, None])
    trust = len(draws) / (len(draws) + 3 * parameters)
    values, vectors = np.linalg.eigh(trust * kept * spread + (1 - trust) * np.eye(len(axes)))
    return np.asarray(axes @ (vectors * values**_POWER) @ vectors.T)


def _learnt(sampler: Sampler, positions: Floats, hessians: int) -> Floats:
    target = sampler.target
    assert target.scale is not None
    draws = positions[:, positions.shape[1] // 4 :].reshape(-1, positions.shape[2])
    rows = draws[np.linspace(0, len(draws) - 1, hessians).astype(int)]
    with one_blas_thread():
        return _widened(_axes(sampler, rows, target.scale), draws, len(target.problem.names))


def _cold(sampler: Sampler, chains: int, length: int, rate: float) -> Tuning:
    target = sampler.target
    # The chains start near the mode, so that they are on a ridge even if it is curved.
    offsets = _FIRST_SPREAD * sampler.random.standard_normal((chains, len(target.start)))
    if target.scale is None:
        return sampler.run(Tuning(target.start + offsets, None, 0.5), length, rate)[0]
    with one_blas_thread():
        axes = _axes(sampler, target.start[None], target.scale)
        tuning = Tuning(target.start + offsets @ axes.T, axes, _FIRST_STEP)
    counts = [int(share * length) for share in _WINDOWS]
    for count, hessians in zip(counts, _HESSIANS, strict=True):
        tuning, record = sampler.run(tuning, count, min(rate, _EXPLORING_RATE))
        tuning = tuning._replace(axes=_learnt(sampler, record["positions"], hessians))
    return sampler.run(tuning, length - sum(counts), rate)[0]


def _warm(sampler: Sampler, earlier: Tuning, count: int, rate: float) -> Tuning | None:
    """Go on from an `earlier` tuning, or return None if it does not suit this posterior."""
    start = sampler.target.start
    at_mode, *values = sampler.evaluate(np.vstack([start, earlier.positions]))[0]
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
