"""Simulate replicates of a fit: new random effects from their density, and data given those."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sealjax.engine.backend.batching import Batch, run_one
from sealjax.engine.derivatives import reported
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.inference.batches.sources import refuse_data_that_feed_the_model
from sealjax.inference.resampling import Plan, Source, batch_from
from sealjax.inference.simulation.effects import EffectsSampler
from sealjax.inference.solution import Solution
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.inference.terms.term import States

# Each replicate has streams of its own: one for its effects, and one for each term's data. This
# last word of their seeds keeps them apart from the streams of `resampling.paged`.
_EFFECTS_STREAM, _DATA_STREAM = 1, 2


class Simulated(NamedTuple):
    """Some replicates of a `Simulation`, each in one row of every array.

    `points` are the truth in solver coordinates: the fit's parameters, and then the replicate's
    effects and noise. `draws` has the numbers of each of the simulation's sources. `batch` has the
    same numbers as the engine's inputs. A replicate that overflowed is not `usable`. It has the
    fit's own point and data, so that it can be run with the others, and must be counted as failed.
    """

    points: Floats
    draws: list[Floats]
    batch: Batch
    usable: Mask


class Simulation:
    """The simulation of a model with terms, which takes the estimates of a `solution` as the truth.

    `draw(rows)` gives the replicates with these numbers. A replicate depends on the `plan` and its
    own number alone. Unless `new_effects` is set, all replicates have the estimated effects.
    The terms in `priors` are not drawn. The object can be shared among threads and sent to other
    processes.

    `sources` describe the data of each of the case's `observations`, in that order. Any of them may
    stand in for the source of the same kind that `Case.source` gives.
    """

    def __init__(self, solution: Solution, plan: Plan, new_effects: bool = True) -> None:
        self._case, self._point = solution.case, solution.optimum.point
        self._plan, self._states = plan._replace(about_model=True), solution.states
        case, model = self._case, self._case.model
        self._new_effects, self._count = new_effects and model.random, len(model.names)
        self._effects: EffectsSampler | None = None
        self._last: tuple[range, Simulated] | None = None
        if len({own.key for own in case.observations}) < len(case.observations):
            raise InputError("Two terms have the same data, so the data cannot be simulated.")
        terms = [t for t in model.terms if isinstance(t, DistributionTerm) and not t.has_data]
        self.priors = terms
        if self._new_effects and not model.innovations and case.observations:
            estimates = self._point[self._count :]
            self._effects = EffectsSampler(terms, self._states_at, estimates, case.inputs)
            self.priors = self._effects.priors
        densities = [term for term in terms if term not in self.priors]
        refuse_data_that_feed_the_model(solution, self.sources, densities)

    @property
    def held(self) -> int:
        """The number of effects that keep their estimates because they have no density."""
        return self._effects.held if self._effects else 0

    @cached_property
    def sources(self) -> list[Source]:
        """The simulated data of each term."""
        return [
            replace(own.source(self._states, self._plan), draw=partial(self._draws_of, at))
            for at, own in enumerate(self._case.observations)
        ]

    def draw(self, rows: range) -> Simulated:
        """Return the replicates that have the numbers `rows`."""
        # Each source asks for the same rows in turn.
        if (last := self._last) and last[0] == rows:
            return last[1]
        replicate, usable = self._replicator(), np.zeros(len(rows), bool)
        points = np.tile(self._point, (len(rows), 1))
        draws = [np.tile(data, (len(rows), 1)) for data in self._real_data()]
        for at, row in enumerate(rows):
            if (drawn := replicate(row)) and all(np.isfinite(part).all() for part in drawn):
                usable[at] = True
                for whole, part in zip([points[:, self._count :], *draws], drawn, strict=True):
                    whole[at] = part
        found = Simulated(points, draws, batch_from(self._case.inputs, self.sources, draws), usable)
        self._last = rows, found
        return found

    def data_sets(self, drawn: Simulated) -> dict[str, Floats]:
        """Return the `drawn` data by the names and in the shapes that the user knows."""
        found = {}
        for own, draws in zip(self._case.observations, drawn.draws, strict=True):
            if own.term.omittable:
                found[own.term.observed] = drawn.batch.varying[own.key]
            else:
                found[own.kind] = draws
        return found

    def states(self, point: Floats, inputs: Inputs) -> States:
        """Return the parameters and the states at a `point`, with these `inputs`."""
        return self._case.states(run_one(reported, self._case.model.problem, point, inputs))

    def _draws_of(self, source: int, rows: range) -> Floats:
        return self.draw(rows).draws[source]

    def _real_data(self) -> list[Floats]:
        inputs = self._case.inputs
        return [np.asarray(inputs[own.key], float)[own.used] for own in self._case.observations]

    def _random(self, stream: int, row: int, part: int) -> Generator:
        return np.random.default_rng([stream, row, self._plan.seed, part])

    def _replicator(self) -> Callable[[int], list[Floats] | None]:
        """Return the function that gives a replicate's effects, and then each source's data."""
        sampler = self._sampler()

        def replicate(row: int) -> list[Floats] | None:
            effects = sampler(self._random(0, row, _EFFECTS_STREAM))
            data = self._data(effects, row) if np.isfinite(effects).all() else None
            return None if data is None else [effects, *data]

        return replicate

    def _sampler(self) -> Callable[[Generator], Floats]:
        estimates = self._point[self._count :]
        if self._effects:
            return self._effects.sampler()
        if self._new_effects:
            return lambda random: random.standard_normal(len(estimates))
        return lambda random: estimates

    def _states_at(self, effects: Floats) -> States:
        return self.states(np.concatenate([self._point[: self._count], effects]), self._case.inputs)

    def _data(self, effects: Floats, row: int) -> list[Floats] | None:
        states, data = self._states_at(effects) if self._new_effects else self._states, []
        for own in self._case.observations:
            random = self._random(own.stream, row, _DATA_STREAM)
            with np.errstate(all="ignore"):
                simulator = own.simulator(states, self._plan)
                try:
                    data.append(simulator(random, 1)[0])
                except InputError:
                    raise
                except ValueError:  # NumPy refuses arguments that are too large or impossible.
                    return None
        return data
