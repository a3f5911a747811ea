"""Draw random effects from the terms that are their density.

With its random numbers held fixed, a term's draw is a function of the effects that its arguments
depend on. The new effects are those at which each term's observed numbers equal its draw. If the
effects can be drawn one after another, these equations are triangular, and their solution is what
drawing in that order gives. They are solved all at once, because a user's function can only be run
as a whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.inference.simulation.dependence import (
    Function,
    dependence,
    drawing_order,
    slopes,
    sparse_matrix,
)
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.inference.terms.foreign import ForeignTerm
from sealjax.inference.terms.term import States

_STEP = 1e-3
_TOLERANCE = 1e-10
# An effect that strays this many times its own size from its estimate starts again from there.
_ASTRAY = 1e12
_REMEDY = "To simulate the data alone, keep the estimated effects."


class EffectsSampler:
    """Draws the effects whose density the `terms` give. Any other effect keeps its estimate.

    `states_at(effects)` returns the model's states. Terms that do not depend on the effects are
    `priors`, and are ignored. A density that cannot be drawn from in order is refused.
    """

    def __init__(
        self,
        terms: Sequence[DistributionTerm],
        states_at: Callable[[Floats], States],
        estimates: Floats,
        inputs: Inputs,
    ) -> None:
        self._states_at, self._estimates, self._inputs = states_at, estimates, inputs
        # Unequal steps do not cancel in a difference of effects.
        shares = np.random.default_rng(0).uniform(0.5, 1, (2, len(estimates)))
        steps, shift = _STEP * shares * np.maximum(np.abs(estimates), 1) * [[1], [10]]
        here, there = states_at(estimates), states_at(estimates + shift)
        self._terms = [term for term in terms if self._is_density(term, here, there)]
        self.priors = [term for term in terms if term not in self._terms]
        self._steady = {
            term
            for term in self._terms
            if np.array_equal(self._drawn(term, here, 0), self._drawn(term, there, 0))
        }
        self._rows = self._owned = np.zeros(0, np.intp)
        if self._terms:
            self._find_order(steps, shift, [len(self._observed(t, here)) for t in self._terms])

    @property
    def held(self) -> int:
        """The number of effects that have no density, and so keep their estimates."""
        return len(self._estimates) - len(self._owned)

    def _is_density(self, term: DistributionTerm, here: States, there: States) -> bool:
        if not np.array_equal(self._observed(term, here), self._observed(term, there)):
            return True
        before, after = (term.given(np, states, self._inputs)[2] for states in (here, there))
        if not all(np.array_equal(before[key], after[key], equal_nan=True) for key in before):
            raise InputError(
                f"The term {term.name} cannot be simulated, because '{term.observed}' is neither "
                "data nor worked out from random effects. If it is worked out from data, put it "
                "in the data."
            )
        return False

    def _observed(self, term: DistributionTerm, states: States) -> Floats:
        observed = term.value_of(term.observed, states, self._inputs)
        return np.asarray(np.asarray(observed)[term.used(np, observed, self._inputs)])

    def _drawn(self, term: DistributionTerm, states: States, seed: int) -> Floats:
        random = np.random.default_rng([self._terms.index(term), seed])
        return np.asarray(term.simulator(states, self._inputs)(random, 1)[0])

    def _all_observed(self, effects: Floats) -> Floats:
        states = self._states_at(effects)
        return np.concatenate([self._observed(term, states) for term in self._terms])

    def _misses(self, seed: int) -> Function:
        """Return the function from effects to each observed number less its draw."""
        kept: dict[DistributionTerm, Floats] = {}

        def misses(effects: Floats) -> Floats:
            states = self._states_at(effects)
            for term in self._terms:
                if term not in kept or term not in self._steady:
                    kept[term] = self._drawn(term, states, seed)
            return np.concatenate([self._observed(term, states) - kept[term] for term in kept])

        return misses

    def _find_order(self, steps: Floats, shift: Floats, sizes: list[int]) -> None:
        misses, at = self._misses(0), self._estimates
        with np.errstate(all="ignore"):
            rows, columns = dependence(misses, at + shift, steps)
            near, far = (slopes(misses, x, steps, rows, columns) for x in (at, at + shift))
            is_observed = slopes(self._all_observed, at + shift, steps, rows, columns) != 0
            # Where a slope varies, the term lacks the Jacobian that would make it a density of the
            # effect. Draws of its state would then not be draws from the model that was fitted.
            is_linear = np.abs(near - far) < 1e-6 * np.abs(near)
        lateness = np.concatenate([np.arange(size) / size for size in sizes])
        self._rows, self._owned = drawing_order(rows, columns, is_observed & is_linear, lateness)
        if len(left := np.setdiff1d(rows, self._rows)):
            curved = np.setdiff1d(rows[is_observed], rows[is_observed & is_linear])
            row = curved[0] if len(curved) else left[-1]
            term = self._terms[int(np.searchsorted(np.cumsum(sizes), row, side="right"))]
            raise self._refusal(term, bool(len(curved)))
        self._refuse_held_parts(np.split(np.isin(range(sum(sizes)), rows), np.cumsum(sizes)[:-1]))
        shape = (sum(sizes), len(at))
        whole = sparse_matrix(np.nan_to_num(near), rows, columns, shape)[self._rows]
        self._jacobian, self._sizes = whole[:, self._owned].tocsc(), abs(whole).tocsr()

    def _refuse_held_parts(self, drawn: list[Mask]) -> None:
        """Refuse a joint density of effects of which some are fixed, and the others are not."""
        states = self._states_at(self._estimates)
        for term, own in zip(self._terms, drawn, strict=True):
            if isinstance(term, ForeignTerm) and not own.all():
                event = getattr(term.built(states, self._inputs), "event_shape", ())
                vectors = own.reshape(-1, math.prod(event))
                if (vectors.any(axis=1) != vectors.all(axis=1)).any():
                    raise InputError(
                        f"The random effects of the term {term.name} cannot be simulated, because "
                        f"their distribution is of a whole vector, and a part is fixed. {_REMEDY}"
                    )

    @staticmethod
    def _refusal(term: DistributionTerm, is_curved: bool) -> InputError:
        cause = (
            f"'{term.observed}' is not linear in the effects, so the term is not their density. "
            "Put the term on the effects themselves, or on their differences."
            if is_curved
            else "they cannot be drawn one after another. Either an effect has more than one "
            "density, or effects depend on each other in a circle. Give them one joint "
            "distribution with modelling.term."
        )
        return InputError(
            f"The random effects of the term {term.name} cannot be simulated, because {cause} "
            f"{_REMEDY}"
        )

    def sampler(self) -> Callable[[Generator], Floats]:
        """Return a function that draws all the effects once. They are NaN if the draw overflows."""
        if not len(self._owned):
            return lambda random: self._estimates
        from scipy.sparse.linalg import splu  # Slow to import.

        factor = splu(self._jacobian, permc_spec="NATURAL", diag_pivot_thresh=0)
        return lambda random: self._solved(self._misses(int(random.integers(2**62))), factor)

    def _solved(self, misses: Function, factor: Any) -> Floats:
        """Solve the equations by Newton's method, with the Jacobian at the estimates.

        Its diagonal is exact, so each step settles at least the next effect in the order. One step
        settles all the effects of a linear process.
        """
        effects, start = self._estimates.copy(), self._estimates[self._owned]
        for _ in range(3 * len(start) + 20):
            with np.errstate(all="ignore"):
                miss = misses(effects)[self._rows]
                known = np.isfinite(miss)
                if not (np.abs(miss) > _TOLERANCE * (self._sizes @ np.abs(effects)))[known].any():
                    return effects if known.all() else effects * np.nan
                moved = effects[self._owned] - factor.solve(np.where(known, miss, 0.0))
            is_near = np.abs(moved - start) < _ASTRAY * (1 + np.abs(start))
            effects[self._owned] = np.where(is_near, moved, start)
        return effects * np.nan
