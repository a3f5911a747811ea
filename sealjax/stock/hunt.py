"""Catches, with what the methods that follow females alone also need."""

from __future__ import annotations

from dataclasses import dataclass

from sealjax.stock.catches import Catches
from sealjax.stock.rows import Floats


@dataclass(frozen=True, eq=False)
class Hunt:
    """By catch year: the catch on a ground `shared` with another stock, and the share of females
    in the 1+ catch, NaN where it was not recorded."""

    catches: Catches
    shared: Floats
    female_share: Floats
    notes: tuple[str, ...] = ()
