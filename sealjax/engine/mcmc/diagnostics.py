"""R-hat and effective sample sizes, as Vehtari and others (2021) define them.

These are the numbers that ArviZ gives. A run looks at hundreds of quantities, several times, and
ArviZ would take longer over that than the sampler does.
"""

from __future__ import annotations

from importlib import import_module

import numpy as np

from sealjax.engine.parameters import Floats

_TAILS = (0.05, 0.95)


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank. Equal draws share their ranks."""
    _, place, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    scores = import_module("scipy.special").ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))
    return np.asarray(scores[place].reshape(draws.shape))


def _r_hat(draws: Floats) -> float:
    between, within = draws.mean(axis=1).var(ddof=1), draws.var(axis=1, ddof=1).mean()
    return float(np.sqrt(between / within + 1 - 1 / draws.shape[1]))


def _effective_draws(draws: Floats) -> float:
    length, means = draws.shape[1], draws.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(draws - means, 2 ** (2 * length - 1).bit_length())) ** 2
    covariances = np.fft.irfft(power.mean(axis=0))[:length] / length
    within, whole = covariances[0] * length / (length - 1), covariances[0] + means.var(ddof=1)
    correlations = np.r_[1.0, 1 - (within - covariances[1:]) / whole]
    # The correlations are added in pairs for as long as those are positive, and may never rise.
    pairs = correlations[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.r_[pairs[:-1] <= 0, True].argmax())
    last = correlations[2 * end] if pairs[end] >= 0 else max(correlations[2 * end], 0)
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() + last - 1
    return float(draws.size / np.maximum(time, 1 / np.log10(draws.size)))


def mixing(draws: Floats) -> tuple[float, float, float]:
    """Return R-hat, and the effective draws in the bulk and in the tails.

    `draws` has a row for each chain. All three are NaN if the draws never move or are not numbers.
    """
    if not (np.isfinite(draws).all() and np.ptp(draws) > 0):
        return np.nan, np.nan, np.nan
    halves = _halves(draws)
    scores, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    with np.errstate(all="ignore"):  # A chain that never moved has no variance.
        tails = [_effective_draws(1.0 * (halves <= end)) for end in np.quantile(draws, _TAILS)]
        return max(_r_hat(scores), _r_hat(folded)), _effective_draws(scores), float(np.min(tails))
