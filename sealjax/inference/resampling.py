"""Draw the data of bootstrap replicates and simulations.

Random numbers come in pages of replicates, each page and each kind of data from a stream of its
own. So a replicate's draws depend on the seed and its number alone: not on how many there are,
how they are split among threads, or what else is resampled.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sealjax.engine.backend.batching import Batch
from sealjax.engine.parameters import Floats, Scalar
from sealjax.engine.problem import Inputs

PRIORS = "priors"
# The streams from 0 to 3 are taken, and a seed must go on giving the same replicates.
PRIOR_STREAM, PROCESS_STREAM, FIRST_FREE_STREAM = 2, 3, 4

_PAGE = 512


class Plan(NamedTuple):
    """How to draw simulated data.

    A self-test draws all data `about_model`, because it takes the fit as the truth. `distribution`
    is the user's choice for data that can be drawn in more than one way.
    """

    seed: int
    distribution: str | None = None
    about_model: bool = False


@dataclass(frozen=True)
class Source:
    """One kind of resampled data.

    `draw` returns a row for each replicate, with the named `columns`. `as_input` turns such rows
    into the model's input named `key`.
    """

    kind: str
    description: str
    columns: list[str]
    draw: Callable[[range], Floats]
    key: str
    as_input: Callable[[Floats], Floats]


def paged(
    seed: int, stream: int, page: Callable[[Generator, int], Floats]
) -> Callable[[range], Floats]:
    """Return a function that gives the draws of any range of replicates.

    `page(random, count)` draws `count` rows. `seed` and `stream` decide the random numbers.
    """

    def draw(rows: range) -> Floats:
        numbers = range(rows.start // _PAGE, (rows.stop - 1) // _PAGE + 1)
        pages = [page(np.random.default_rng([stream, number, seed]), _PAGE) for number in numbers]
        return np.concatenate(pages)[rows.start % _PAGE :][: len(rows)]

    return draw


def prior_source(
    parameters: Sequence[Scalar], inputs: Inputs, means: Floats, seed: int
) -> Source | None:
    """Return the means of the normal priors, drawn about `means`, or None if there are none."""
    drawn = [at for at, p in enumerate(parameters) if p.prior and not p.fixed]
    if not drawn:
        return None
    weights = inputs["prior_weight"]

    def page(random: Generator, count: int) -> Floats:
        noise = random.standard_normal((count, len(means)))[:, drawn]
        return np.asarray(means[drawn] + noise / weights[drawn])

    def all_means(rows: Floats) -> Floats:
        result = np.tile(means, (len(rows), 1))
        result[:, drawn] = rows
        return result

    keys = [f"priors.{parameters[at].name}.mean" for at in drawn]
    draw = paged(seed, PRIOR_STREAM, page)
    return Source(PRIORS, "prior means (normal)", keys, draw, "prior_mean", all_means)


def first_draws(sources: Sequence[Source]) -> list[Floats]:
    """Return the first page of each source's draws, which identifies a way of resampling."""
    return [source.draw(range(_PAGE)) for source in sources]


def batch_from(inputs: Inputs, sources: Sequence[Source], draws: Sequence[Floats]) -> Batch:
    """Return the inputs of the replicates that have these draws."""
    return Batch(inputs, {s.key: s.as_input(own) for s, own in zip(sources, draws, strict=True)})


def batch_of(inputs: Inputs, sources: Sequence[Source], rows: range) -> Batch:
    """Return the inputs of the replicates with these numbers."""
    return batch_from(inputs, sources, [source.draw(rows) for source in sources])
