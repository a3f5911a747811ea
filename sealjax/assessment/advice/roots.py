"""Find where many falling functions reach 0, such as the catch at which a stock stops growing."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sealjax.engine.parameters import Floats

# The function reaches 0; it is negative from the start; or it ends before it reaches 0.
FOUND, NEGATIVE, ENDS = range(3)

_MOST_ITERATIONS = 120


def falling_roots(
    excess: Callable[[Any, Floats], Floats],
    at_zero: Floats,
    guess: Floats,
    tolerance: float = 1e-10,
    jump: float = 1e-14,
) -> tuple[Floats, Any]:
    """Find, for each row, the number from 0 up at which `excess` falls to 0.

    The search takes secant steps, and keeps them within a bracket.

    Parameters
    ----------
    excess : function
        ``excess(rows, numbers)`` is positive where a number is too low, and NaN where the function
        has ended, as it does when a catch collapses the stock.
    at_zero : ndarray
        The excess at 0.
    guess : ndarray
        The first number to try.
    tolerance : float, optional
        An excess of less than this size counts as 0.
    jump : float, optional
        If the excess changes sign within this share of a number, the lower end is the answer.

    Returns
    -------
    root : ndarray
        The number, or NaN if there is none.
    status : ndarray
        `FOUND`, or the reason why there is no such number.
    """
    status = np.where(at_zero >= 0, ENDS, NEGATIVE)
    answer, crosses = np.full(len(status), np.nan), np.zeros(len(status), bool)
    rows = np.flatnonzero(at_zero >= 0)
    low, high = np.zeros(len(rows)), np.full(len(rows), np.inf)
    known, known_excess = low, at_zero[rows]
    tried = np.where(np.isfinite(guess) & (guess >= 0), guess, 1.0)[rows]
    for _ in range(_MOST_ITERATIONS):
        if not len(rows):
            break
        found = excess(rows, tried)
        low, high = np.where(found > 0, tried, low), np.where(found > 0, high, tried)
        crosses[rows] = np.where(found > 0, crosses[rows], np.isfinite(found))
        # Over centuries, the last digit of a catch moves the stock by more than the tolerance.
        pinned = high - low <= np.where(crosses[rows], jump, max(jump, 1e-11)) * low
        close = np.abs(found) < tolerance
        solved = close | (pinned & crosses[rows])
        answer[rows[solved]], status[rows[solved]] = np.where(close, tried, low)[solved], FOUND
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = tried - found * (tried - known) / (found - known_excess)
        alive = np.isfinite(found)
        known, known_excess = np.where(alive, tried, known), np.where(alive, found, known_excess)
        fallback = np.where(np.isfinite(high), (low + high) / 2, 2 * low + 1)
        tried = np.where((secant > low) & (secant < high), secant, fallback)
        going = ~solved & ~pinned
        rows, low, high, tried = rows[going], low[going], high[going], tried[going]
        known, known_excess = known[going], known_excess[going]
    return answer, status
