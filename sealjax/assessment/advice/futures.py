"""Project many draws of a stock under one catch after another. No refit is needed.

A model that can go on from its state in the assessment year runs its past once for each draw. Any
other model runs all its years for each catch.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.assessment.case import StockCase
from sealjax.engine.backend.batching import Batch, Block, Kernel, join, run_many
from sealjax.engine.backend.runtime import jnp
from sealjax.engine.backend.workers import Arrays, Runner
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Inputs, Problem
from sealjax.inference.batches.draws import Draws
from sealjax.inference.model import NEVER
from sealjax.inference.resampling import batch_of
from sealjax.models.seal_model import YEARS_AHEAD, Population, SealModel, ahead
from sealjax.stock.timeline import padded

if TYPE_CHECKING:
    from jax import Array

# In the inputs, this key holds the index of the last survey's year.
_SURVEYED = "last survey"
# The keys of a draw's state in the assessment year begin with this.
_STATE = "state "
_YEARS_STEP = 16


class Paths(NamedTuple):
    """Where one catch leaves the stock, with a row for each draw.

    Attributes
    ----------
    totals
        The total in each year from the assessment year to the horizon. It is 0 from the year in
        which the stock collapses.
    D
        The 1+ seals at the horizon over those of today. It is 0 if the stock collapses.
    collapse
        The number of years after the assessment year in which it collapses, or `NEVER`.
    short
        The number of years in which the catch cannot be taken in full.
    """

    totals: Floats
    D: Floats
    collapse: Any
    short: Any


def _present(population: Population, inputs: Inputs) -> dict[str, Array]:
    now, total = inputs["now_and_horizon"][0], population.pups + population.one_plus
    return {
        "pups": population.pups[now],
        "one_plus": population.one_plus[now],
        "total": total[now],
        "Nmax": jnp.max(jnp.where(jnp.arange(len(total)) <= now, total, -jnp.inf)),
        "surveyed": total[inputs[_SURVEYED]],
    }


def _paths(model: SealModel, future: Population, inputs: Inputs) -> dict[str, Array]:
    """Return the fields of `Paths`, from a population that begins in the assessment year."""
    years, horizon = jnp.arange(len(future.pups)), jnp.diff(inputs["now_and_horizon"])[0]
    total = future.pups + future.one_plus
    gone, short = ~jnp.isfinite(total), jnp.zeros(len(years), bool)
    for alarm in (alarm for alarm in model.alarms if alarm.in_projection):
        if alarm.empties:
            gone |= future.alarms[alarm.code]
        else:
            short |= future.alarms[alarm.code]
    collapse = jnp.where(gone & (years <= horizon), years, NEVER).min()
    return {
        "totals": jnp.where(years < collapse, total, 0),
        "D": jnp.where(collapse < NEVER, 0, future.one_plus[horizon] / future.one_plus[0]),
        "collapse": collapse,
        "short": (short & (years < horizon)).sum(),
    }


def _rerun(model: SealModel, point: Array, inputs: Inputs) -> dict[str, Array]:
    whole = model.simulate(model.parameters_at(point, inputs), inputs, True)
    alarms = {code: ahead(raised, inputs) for code, raised in whole.alarms.items()}
    future = Population(ahead(whole.pups, inputs), ahead(whole.one_plus, inputs), alarms)
    return _present(whole, inputs) | _paths(model, future, inputs)


def _departure(model: SealModel, point: Array, inputs: Inputs) -> dict[str, Array]:
    assert model.onward is not None
    past, state = model.onward.departure(model.parameters_at(point, inputs), inputs)
    return _present(past, inputs) | {_STATE + name: value for name, value in state.items()}


def state_in(inputs: Inputs) -> dict[str, Array]:
    """Return a draw's state in the assessment year, from the `inputs` that a kernel gets."""
    return {k.removeprefix(_STATE): v for k, v in inputs.items() if k.startswith(_STATE)}


def _onward(model: SealModel, _: Array, inputs: Inputs) -> dict[str, Array]:
    assert model.onward is not None
    return _paths(model, model.onward.simulate(state_in(inputs), inputs), inputs)


Step = Callable[[SealModel, "Array", Inputs], Any]


@cache
def _kernel(model: SealModel, step: Step) -> Kernel:
    def kernel(_: Problem, points: Array, block: Block) -> Any:
        return block.each(lambda point, inputs: step(model, point, inputs))(points)

    return kernel


@dataclass(frozen=True, eq=False)
class Futures:
    """Draws of a stock's parameters and effects, each with the random numbers of its own future.

    Attributes
    ----------
    case
        The stock under the settings of the advice.
    points
        A row for each draw, in the solver's coordinates.
    sample
        The bootstrap or posterior that the points are from, or None if they were simulated.
    """

    case: StockCase
    points: Floats
    sample: Draws | None = None

    @cached_property
    def usable(self) -> Mask:
        """The draws that count. A bootstrap's failed replicates do not, and it says so."""
        return self.sample.usable if self.sample else np.ones(len(self.points), bool)

    @cached_property
    def _inputs(self) -> Inputs:
        case, time = self.case, self.case.scenario.timeline
        surveyed = max(survey.year for survey in case.scenario.surveys) - time.first_year
        years = time.now + np.arange(padded(time.horizon + 1, _YEARS_STEP), dtype=np.int32)
        return {**case.inputs, _SURVEYED: np.array(surveyed, np.int32), YEARS_AHEAD: years}

    def _run(self, step: Step, points: Floats, catch: Floats, own: Arrays) -> Arrays:
        """Run a `step` on each draw. `own` has further inputs, with a row for each draw."""
        model, sample = self.case.model, self.sample

        def work(rows: range) -> Arrays:
            span = slice(rows.start, rows.stop)
            drawn = batch_of(self._inputs, sample.sources if sample else [], rows)
            varying = {**drawn.varying, **{key: column[span] for key, column in own.items()}}
            batch = self.case.batched(Batch(drawn.shared, varying).sharing(future_catch=catch))
            return dict(run_many(_kernel(model, step), model.problem, points[span], batch))

        # A simulation is small, and may be one of many that a sweep is running side by side.
        if sample is None:
            return work(range(len(points)))
        found: Arrays = join(Runner(sample.threads).map(work, len(points)))
        return found

    @cached_property
    def _start(self) -> Arrays:
        step = _departure if self.case.model.onward else _rerun
        return self._run(step, self.points, np.zeros_like(self.case.scenario.future_catch), {})

    def present(self, name: str) -> Floats:
        """Return a quantity of each draw that no future catch changes.

        Its `name` is "pups", "one_plus" or "total" for the assessment year, "Nmax", or "surveyed"
        for the total in the year of the last survey.
        """
        return np.asarray(self._start[name][self.usable])

    def from_state(self, step: Step, catch: Floats, numbers: Floats | None = None) -> Arrays:
        """Run a `step` from each draw's state, under a `catch`. Its points are the `numbers`."""
        state = {key: column for key, column in self._start.items() if key.startswith(_STATE)}
        points = np.zeros((len(self.points), 1)) if numbers is None else numbers
        return self._run(step, points, catch, state)

    def under(self, catch: Floats) -> Paths:
        """Project each draw with this `catch` of pups and 1+ seals in each year of the timeline."""
        if self.case.model.onward:
            found = self.from_state(_onward, catch)
        else:
            found = self._run(_rerun, self.points, catch, {})
        kept = slice(None) if self.usable.all() else self.usable
        totals, *others = (found[name][kept] for name in Paths._fields)
        return Paths(totals[:, : self.case.scenario.timeline.horizon + 1], *others)
