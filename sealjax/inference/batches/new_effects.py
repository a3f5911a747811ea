"""Give each replicate new random effects, and data that are drawn given those."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sealjax.engine.problem import EFFECTS
from sealjax.errors import InputError
from sealjax.inference.resampling import Plan, Source
from sealjax.inference.simulation.simulation import Simulation
from sealjax.inference.solution import Solution


def with_new_effects(
    solution: Solution, sources: Sequence[Source], plan: Plan
) -> tuple[Simulation, list[Source]]:
    """Return the simulation of a `solution`, and the `sources` with its data in place of theirs.

    All the data must be among the `sources`, because any others would belong to the old effects.
    """
    kinds = {source.kind for source in sources}
    if left := [own.kind for own in solution.case.observations if own.kind not in kinds]:
        raise InputError(
            "Each simulation has new random effects, so all the data must be simulated with them. "
            f"Add {', '.join(left)} to resample, or leave resample out."
        )
    simulation = Simulation(solution, plan)
    if simulation.held == len(solution.case.inputs[EFFECTS]):
        raise InputError(
            "New random effects cannot be drawn, because no term gives their density. Write it as "
            "a term, such as modelling.normal, whose observed numbers are the effects."
        )
    new = {
        own.kind: replace(own, description=f"{own.description} given new random effects")
        for own in simulation.sources
    }
    return simulation, [new.get(source.kind, source) for source in sources]


def held_effects(simulation: Simulation | None, solution: Solution) -> list[str]:
    """Return a warning if the `simulation` of a `solution` cannot draw all of its effects."""
    # REML makes fixed effects random, and those should keep their estimates.
    fixed = len(solution.case.model.reml_levels)
    if not simulation or simulation.held <= fixed:
        return []
    held = simulation.held - fixed
    return [f"No term gives the density of {held:,} of the random effects, so they were not drawn."]
