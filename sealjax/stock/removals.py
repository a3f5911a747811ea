"""The seals that each hunt or fishery removes, and the share that it strikes and loses."""

from __future__ import annotations

from dataclasses import dataclass

from sealjax.stock.rows import Floats


@dataclass(frozen=True, eq=False)
class Removals:
    """The reported removals by source. Their sums over the sources are the stock's catches.

    Both arrays have an axis for the years, one for the sources, and one for pups and 1+ seals.

    Parameters
    ----------
    first_year : int
        The year of the first row.
    sources : tuple of str
        The name of each source, such as ``"Greenland"`` or ``"bycatch"``.
    reported : ndarray
        The seals that were landed or reported.
    struck_and_lost : ndarray
        The share of the seals killed that were not reported. It is 0 or more, and below 1.
    """

    first_year: int
    sources: tuple[str, ...]
    reported: Floats
    struck_and_lost: Floats
