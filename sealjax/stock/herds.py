"""The shares of the pups that are born in each herd."""

from __future__ import annotations

from dataclasses import dataclass

from sealjax.stock.rows import Floats, Years


@dataclass(frozen=True, eq=False)
class HerdShares:
    """The herds' shares of the pups, in the years in which every herd was counted.

    Parameters
    ----------
    herds : tuple of str
        The name of each herd.
    years : ndarray
        The years of the counts, in ascending order.
    shares : ndarray
        A row for each of those years and a column for each herd. Each row sums to 1.
    """

    herds: tuple[str, ...]
    years: Years
    shares: Floats
