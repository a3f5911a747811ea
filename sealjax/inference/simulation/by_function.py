"""Simulate a bare objective by the user's own functions, as TMB's SIMULATE blocks do."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jax
from sealjax.engine.parameters import Floats
from sealjax.engine.tracing.programs import TraceError, in_users_code
from sealjax.errors import InputError, suggestion
from sealjax.inference.own.binding import DATA, users_data
from sealjax.inference.own.function_model import FunctionModel
from sealjax.inference.parameter import Parameter, effects_of, labels
from sealjax.inference.resampling import Source
from sealjax.inference.simulation.simulation import Simulated, Simulation


class FunctionSimulation(Simulation):
    """The simulation of a model that has `simulators`. Missing data stay missing."""

    @cached_property
    def _data_given(self) -> dict[str, Any]:
        return users_data(self._case.inputs)

    @cached_property
    def _drawn_names(self) -> list[str]:
        return list(self._call(0))

    @cached_property
    def _known(self) -> dict[str, Any]:
        """For each array of data that is drawn, which of its numbers are not missing."""
        data = self._data_given
        known = {name: ~np.isnan(data[name]) for name in self._drawn_names if name in data}
        if not known:
            raise InputError("The simulate function must return some of the data.")
        self._case.model.require_traced(known, "A simulation")
        return known

    @property
    def held(self) -> int:
        """The number of effects that the user's functions do not draw."""
        others = (p for p in self._case.model.parameters if p.name not in self._drawn_names)
        return len(effects_of(list(others), self._states)) if self._new_effects else 0

    @cached_property
    def sources(self) -> list[Source]:
        """Each array of data that the user's functions draw."""
        return [
            Source(
                name,
                f"{name} (your function)",
                np.array(labels(name, known.shape))[known.ravel()].tolist(),
                partial(self._draws_of, at),
                DATA + name,
                partial(self._as_input, name),
            )
            for at, (name, known) in enumerate(self._known.items())
        ]

    def data_sets(self, drawn: Simulated) -> dict[str, Floats]:
        """Return the `drawn` data by their names."""
        return {name: drawn.batch.varying[DATA + name] for name in self._known}

    def _as_input(self, name: str, draws: Floats) -> Floats:
        data = self._data_given[name]
        whole: Floats = np.repeat(data[None], len(draws), axis=0).astype(float)
        whole[:, self._known[name]] = draws
        # Whole numbers keep their type, since the objective may index with them.
        return whole.astype(data.dtype) if (whole.astype(data.dtype) == whole).all() else whole

    def _real_data(self) -> list[Floats]:
        return [np.asarray(self._data_given[name], float)[at] for name, at in self._known.items()]

    def _replicator(self) -> Callable[[int], list[Floats] | None]:
        def replicate(row: int) -> list[Floats] | None:
            try:
                drawn = self._call(row)
            except TraceError as error:
                # This is how NumPy refuses a mean that has overflowed.
                if isinstance(error.__cause__, ValueError) and "too large" in str(error):
                    return None
                raise
            if list(drawn) != self._drawn_names:
                raise InputError("The simulate function must return the same names each time.")
            effects = effects_of(self._case.model.parameters, {**self._states, **drawn})
            return [effects, *(drawn[name][known] for name, known in self._known.items())]

        return replicate

    def _call(self, row: int) -> dict[str, Floats]:
        """Call each function in turn, with what the earlier ones drew."""
        model, drawn = self._case.model, {}
        assert isinstance(model, FunctionModel)
        p = {q.name: np.array(self._states[q.name]) for q in model.parameters}
        data = dict(self._data_given)
        # REML makes fixed effects random, but they are not drawn.
        effects = {q.name: q for q in model.parameters if q.random and q.name not in model.reml}
        for at, function in enumerate(model.simulators):
            with (
                jax.enable_x64(True),
                model.statics.presented(_copies(data)) as given,
                in_users_code("The simulate function"),
            ):
                found = function(_copies(p), given, self._random(at, row, 0))
            found = _checked(found, {**data, **{name: p[name] for name in effects}})
            if not found.keys() - effects:
                # Nothing has used these effects yet, so those that are to be kept can be.
                free = (name for name in found if effects[name]._levels.count)
                found = {name: found[name] for name in free if self._new_effects}
            for q in (effects[name] for name in found if name in effects):
                if q._levels.count and not self._new_effects:
                    raise InputError(
                        "The estimated effects cannot be kept, because one function draws both "
                        "effects and data. Give simulate=[draw_effects, draw_data]."
                    )
                _require_levels(q, found[q.name], self._states[q.name])
            for name, array in found.items():
                (p if name in effects else data)[name] = drawn[name] = array
        return drawn


def _require_levels(effect: Parameter, drawn: Floats, fitted: Floats) -> None:
    """Refuse a draw of an `effect` that the fit's map does not allow."""
    allowed = effect._levels.expanded(np, effect._levels.of_first(drawn), fitted)
    if np.isfinite(drawn).all() and not np.allclose(drawn, allowed, rtol=1e-9, atol=1e-12):
        raise InputError(
            f"The simulate function draws elements of '{effect.name}' that this fit holds fixed "
            "or shares. Keep the fixed ones at their values in p, and give the shared ones one "
            "value."
        )


def _copies(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Return copies for a user's function, which may fill an array in place."""
    return {name: array.copy() for name, array in arrays.items()}


def _checked(found: Any, allowed: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(found, Mapping):
        raise InputError("The simulate function must return a dictionary of effects and data.")
    for name, array in found.items():
        if name not in allowed:
            raise InputError(
                f"The simulate function returns '{name}', which is neither data nor a random "
                f"effect.{suggestion(str(name), allowed)}"
            )
        if np.shape(array) != allowed[name].shape:
            raise InputError(
                f"The simulate function returns '{name}' in the shape {np.shape(array)}, and not "
                f"{allowed[name].shape}."
            )
    return {name: np.asarray(array) for name, array in found.items()}
