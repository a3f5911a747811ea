"""The mean, SD and percentile interval of many draws, which need not all be held at once."""

from __future__ import annotations

import numpy as np

from sealjax.engine.delta import LEVEL
from sealjax.engine.parameters import Floats
from sealjax.inference.output import Table

_TAIL = (1 - LEVEL) / 2
_SAMPLE = 300


def tail_length(count: int) -> int:
    """Return how many of the lowest of `count` draws, and of the highest, decide the interval."""
    return int(_TAIL * count) + 3


def _tails(row: Floats, tail: int, sample: Floats) -> Floats:
    """Return the `tail` lowest and the `tail` highest numbers of a row, in no order.

    Selecting them is the slow part, so a sorted `sample` of the row is first used to cut out its
    middle.
    """
    if len(row) <= 2 * tail:
        return row
    expected = tail * len(sample) / len(row)
    reach = min(int(expected + 3 * expected**0.5 + 1), len(sample) - 1)
    low, high = row.compress(row <= sample[reach]), row.compress(row >= sample[-1 - reach])
    low, high = (side if len(side) >= tail else row.copy() for side in (low, high))
    low.partition(tail - 1)
    high.partition(-tail)
    return np.concatenate([low[:tail], high[-tail:]])


class Spread:
    """The statistics of `rows` quantities over `count` draws, which arrive in chunks.

    A chunk has up to `chunk` draws. Only the tails are kept between chunks, and the percentiles are
    still exact.
    """

    def __init__(self, rows: int, count: int, chunk: int) -> None:
        self._count, self._tail = count, tail_length(count)
        self._held = np.empty((rows, min(count, 2 * self._tail + chunk)))
        self._kept = self._added = 0
        self._centre, self._sum, self._squares = np.zeros((3, rows))

    def next_chunk(self, size: int) -> Floats:
        """Return the array for the next chunk of `size` draws. Fill it, and `absorb` every row."""
        self._kept, self._added = min(self._kept + self._added, 2 * self._tail), size
        return self._held[:, self._kept : self._kept + size]

    def absorb(self, rows: range) -> None:
        """Add the latest chunk to the sums of these `rows`, and keep only their tails."""
        for at in rows if self._added else ():
            row = self._held[at, : self._kept + self._added]
            sample = np.sort(row[:: len(row) // _SAMPLE + 1])
            # The sums are of distances from one of the draws. They then lose no digits, and a
            # constant has an SD of exactly 0.
            if not self._kept:
                self._centre[at] = sample[len(sample) // 2]
            distance = row[self._kept :] - self._centre[at]
            self._sum[at] += distance.sum()
            self._squares[at] += np.square(distance, out=distance).sum()
            tails = _tails(row, self._tail, sample)
            row[: len(tails)] = tails

    def table(self) -> Table:
        """Return the mean, the SD and the ends of the 95% interval of each quantity."""
        count, unknown = self._count, np.full(len(self._held), np.nan)
        if count < 2:
            mean = self._centre if count else unknown
            return {"mean": mean, **dict.fromkeys(("sd", "lower", "upper"), unknown)}
        variance = (self._squares - self._sum**2 / count) / (count - 1)
        table = {"mean": self._centre + self._sum / count, "sd": np.sqrt(np.maximum(variance, 0))}
        kept = self._held[:, : 2 * self._tail]
        kept.sort()
        for side, share, dropped in (
            ("lower", _TAIL, 0),
            ("upper", 1 - _TAIL, max(count - 2 * self._tail, 0)),
        ):
            below, part = divmod(share * (count - 1), 1)
            low, high = kept[:, int(below) - dropped :][:, :2].T
            table[side] = low + part * (high - low)
        return table


def statistics(values: Floats) -> Table:
    """Return the mean, the SD and the ends of the 95% interval of each row of `values`."""
    rows, count = values.shape
    spread = Spread(rows, count, count)
    spread.next_chunk(count)[:] = values
    spread.absorb(range(rows))
    return spread.table()
