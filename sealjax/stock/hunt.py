"""Catches, with the extra data that the methods for females alone need."""

from __future__ import annotations

from dataclasses import dataclass

from sealjax.stock.catches import Catches
from sealjax.stock.rows import Floats


@dataclass(frozen=True, eq=False)
class Hunt:
    """The catch history, with the shared catch and the share of females in each catch year.

    Parameters
    ----------
    catches : Catches
        The catch history.
    shared : ndarray
        The catch on a hunting ground that is shared with another stock.
    female_share : ndarray
        The share of females in the 1+ catch. It is NaN where it was not recorded.
    notes : tuple of str, optional
        What was ignored or assumed when the table was read.
    """

    catches: Catches
    shared: Floats
    female_share: Floats
    notes: tuple[str, ...] = ()
