"""Data sets that are simulated from a fit, as users get them."""

from __future__ import annotations

import warnings

import numpy as np

from sealjax.engine.backend.memory import require_memory
from sealjax.engine.parameters import Floats, Mask
from sealjax.errors import InputError
from sealjax.inference.resampling import Plan
from sealjax.inference.simulation.by_function import FunctionSimulation
from sealjax.inference.simulation.simulation import Simulation
from sealjax.inference.solution import Solution
from sealjax.settings import limits
from sealjax.settings.values import whole_argument


class DataSets(dict[str, Floats]):
    """Simulated data by name, with a row for each data set.

    Attributes
    ----------
    truth : dict of ndarray
        The random effects and the states from which each data set was drawn.
    failed : ndarray of bool
        Which simulations overflowed. All their numbers are NaN.
    """

    truth: dict[str, Floats]
    failed: Mask


def simulation_of(solution: Solution, seed: int, new_effects: bool = True) -> Simulation:
    """Return the simulation of a fit, in which all data follow the model's own likelihood."""
    case, plan = solution.case, Plan(seed, "normal")
    if case.model.simulators:
        return FunctionSimulation(solution, plan, new_effects)
    if not case.observations:
        raise InputError(
            "A bare objective cannot be simulated by itself, because sealjax cannot see its "
            "distributions. Give Objective a function as simulate=, or write the model with "
            "sealjax.modelling.model and terms such as modelling.normal."
        )
    return Simulation(solution, plan, new_effects)


def simulate(solution: Solution, n: int, seed: int, effects: str) -> DataSets:
    """Return `n` data sets, as `ModelFit.simulate` describes."""
    count = whole_argument("The number of data sets", n, 1, limits.MOST_REPLICATES)
    seed = whole_argument("The seed", seed, 0, 2**53)
    if effects not in ("new", "estimated"):
        raise InputError(f"effects must be 'new' or 'estimated', not {effects!r}.")
    solution.require_convergence("A simulation")
    case, values = solution.case, solution.report.values
    simulation = simulation_of(solution, seed, effects == "new")
    names = [name for name in case.quantities(values) if name not in case.model.names]
    size = sum(np.size(values[name]) for name in names) + len(solution.optimum.point)
    size += 2 * sum(len(source.columns) for source in simulation.sources)
    require_memory(8.0 * count * size, f"A simulation of {count:,} data sets", "Ask for fewer.")
    drawn = simulation.draw(range(count))

    def known(rows: Floats) -> Floats:
        return rows if drawn.usable.all() else np.where(drawn.usable, rows.T, np.nan).T

    truth = {name: np.empty((count, *np.shape(values[name]))) for name in names}
    for at, point in enumerate(drawn.points):
        states = simulation.states(point, drawn.batch.row(at))
        for name in names:
            truth[name][at] = states[name]
    result = DataSets({name: known(rows) for name, rows in simulation.data_sets(drawn).items()})
    result.failed = ~drawn.usable
    result.truth = {
        name: known(rows[:, : len(case.years)] if name in case.yearly else rows)
        for name, rows in truth.items()
    }
    if failed := int(result.failed.sum()):
        warnings.warn(f"{failed:,} of {count:,} simulations overflowed, and are NaN.", stacklevel=3)
    return result
