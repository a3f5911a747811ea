"""One version of a user's model, whose functions were traced and can no longer change."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.problem import Inputs, Values
from sealjax.engine.tracing.programs import FrozenFunction, Function, Program, signature_of
from sealjax.engine.tracing.python_state import Composite
from sealjax.engine.tracing.statics import NO_STATICS, Statics
from sealjax.engine.tracing.switches import find_statics
from sealjax.engine.tracing.text_data import TextFactor
from sealjax.errors import InputError
from sealjax.inference.model import Model
from sealjax.inference.own.binding import Binding, users_data
from sealjax.inference.parameter import Parameter
from sealjax.inference.terms.term import OpaqueTerm, States, Term

OBJECTIVE = "the objective"


@dataclass(frozen=True, eq=False)
class WithTermStates(Composite):
    """A user's function of parameters and data, followed by the functions in the user's terms."""

    function: Function | None
    binding: Binding

    @property
    def parts(self) -> list[object]:
        """The user's function, and the arguments of each term."""
        return [self.function, *(dict(term.arguments) for term in self.binding.declared)]

    def __call__(self, p: Values, given: Inputs) -> Any:
        """Return the user's states, and the values of the functions in the terms."""
        data = {name: array for name, array in given.items() if name in self.binding.data}
        states = self.function(dict(p), dict(data)) if self.function else {}
        if not isinstance(states, Mapping):
            return states
        return {**states, **self.binding.term_states({**p, **states}, data, given)}


def _named_numbers(what: str, result: Any, p: Values, data: Inputs) -> Values:
    if not isinstance(result, Mapping) or result.keys() & p.keys():
        raise InputError(f"{what} must be a dictionary, with no parameter's name in it.")
    return {str(name): jnp.asarray(item, float) for name, item in result.items()}


def _one_number(result: Any, p: Values, data: Inputs) -> Values:
    result = jnp.asarray(result, float)
    if result.shape:
        raise InputError(f"The objective must be one number, not of shape {result.shape}.")
    return {OBJECTIVE: result}


def _all_current(functions: Sequence[FrozenFunction]) -> bool:
    return all(frozen.follows(frozen.function) for frozen in functions)


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionModel(Model):
    """A model that is made of a user's functions.

    `reported` gives the states that get standard errors. `unreported` is the function of a bare
    objective. `years` names the data that hold the years of the model's series. `statics` are what
    the functions were traced with, such as the sizes and switches among the data. Other values of
    those make another model, with compiled code of its own.
    """

    binding: Binding
    reported: FrozenFunction
    unreported: FrozenFunction | None = None
    years: str | None = None
    statics: Statics = NO_STATICS

    @property
    def switches(self) -> list[str]:
        """The names of the data whose values decide what the model computes."""
        return self.statics.switches

    @cached_property
    def _suited(self) -> list[tuple[FunctionModel, set[str]]]:
        """The models that `suited_to` has made, each with the factors that it does not read."""
        return []

    def suited_to(self, data: Inputs, inputs: Inputs) -> FunctionModel:
        """Return the model for the user's `data`, from which the `inputs` were made."""
        for model, unread in self._suited:
            if model.statics.differences(data) <= unread:
                return model
        likely = self._suited[-1][0].switches if self._suited else ()
        arguments = self.starts(), self.arguments(inputs)
        statics = find_statics(
            self.functions, arguments, data, self.binding.observed, likely=likely
        )
        model = self
        if statics != self.statics:
            terms = _terms(self.binding, self.reported, self.unreported, statics)
            model = replace(self, statics=statics, terms=terms)
        unread = statics.named(TextFactor).keys() - model.factors_read(inputs)
        # A simulate function is not traced, so it may read any factor.
        self._suited.append((model, set() if self.simulators else unread))
        return model

    def factors_read(self, inputs: Inputs) -> set[str]:
        """Return the names of the factors that the user's functions read."""
        return {name for program in self.programs(inputs) for name in program.factors_read}

    @property
    def functions(self) -> list[FrozenFunction]:
        """The user's functions. The one that the objective rests on comes first."""
        return [self.unreported, self.reported] if self.unreported else [self.reported]

    def is_current(self) -> bool:
        """Tell whether the user's functions still compute what this version does."""
        return _all_current(self.functions)

    def arguments(self, inputs: Inputs) -> dict[str, Any]:
        """Return what the traced functions take as their data."""
        return users_data(inputs) | self.binding.row_inputs(inputs)

    def states(self, p: Values, inputs: Inputs) -> States:
        """Return what the terms need: the states, or the value of a bare objective."""
        own = self.unreported(p, self.arguments(inputs), self.statics) if self.unreported else {}
        return {**self.report(p, inputs), **own} if self.binding.declared else own

    def report(self, p: Values, inputs: Inputs) -> States:
        """Return the states that get standard errors."""
        reported: States = self.reported(p, self.arguments(inputs), self.statics)
        return reported

    def constant(self, inputs: Inputs) -> float:
        """Return the part of the objective that the solvers leave out."""
        # A bare objective has its own constants, but not that of Laplace's approximation.
        return self.laplace_constant(inputs) if self.unreported else super().constant(inputs)

    def starts(self) -> dict[str, Any]:
        """Return the declared parameters, in the order in which the functions take them."""
        ordered = sorted(self.parameters, key=lambda parameter: parameter.random)
        return {parameter.name: np.asarray(parameter.start, float) for parameter in ordered}

    def programs(self, inputs: Inputs) -> list[Program]:
        """Return the program of each function for these inputs, tracing it if need be."""
        signature = signature_of(self.starts(), self.arguments(inputs), self.statics)
        return [frozen.program(signature) for frozen in self.functions]

    def digests(self, inputs: Inputs) -> list[str]:
        """Return a digest of what each function computes on these `inputs`."""
        signature = signature_of(self.starts(), self.arguments(inputs), self.statics)
        return [frozen.digest(signature) for frozen in self.functions]

    def identity(self, inputs: Inputs) -> str:
        """Return the declarations, with a digest of what each function computes."""
        return repr([self.declarations, self.digests(inputs)])

    def check_indices(self, p: Inputs, inputs: Inputs, rows: Inputs | None = None) -> None:
        """Check the functions' indices at the parameters `p`.

        `rows` replace some of the inputs, with a row for each of several data sets.
        """
        data, varying = self.arguments(inputs), users_data(rows or {})
        values = [np.asarray(p[name], float) for name in self.starts()]
        first = {key: array[0] for key, array in (rows or {}).items()}
        for program in self.programs({**inputs, **first}):
            check = program.index_check
            deciding = [varying[name] for name in check.deciding_data if name in varying]
            for row in range(len(deciding[0]) if deciding else 1):
                try:
                    check([*values, *(data | {k: x[row] for k, x in varying.items()}).values()])
                except InputError as error:
                    where = f"Data set {row}: " if deciding else ""
                    raise InputError(f"{where}{error}") from None


def _terms(
    binding: Binding, reported: FrozenFunction, unreported: FrozenFunction | None, statics: Statics
) -> tuple[Term, ...]:
    terms = binding.terms(partial(_all_current, [reported]), statics.presented)
    return (OpaqueTerm(OBJECTIVE), *terms) if unreported else terms


def function_model(
    name: str,
    parameters: Sequence[Parameter],
    binding: Binding,
    states: Function | None,
    objective: Function | None,
    years: str | None,
) -> FunctionModel:
    """Return the present version of a model with terms, or of a bare `objective`."""
    what = "The report" if objective else "The states"
    traced = states if states and not binding.has_functions else WithTermStates(states, binding)
    reported = FrozenFunction(
        traced, partial(_named_numbers, what), what if objective else "The model"
    )
    unreported = FrozenFunction(objective, _one_number, "The objective") if objective else None
    return FunctionModel(
        name=name,
        parameters=tuple(parameters),
        terms=_terms(binding, reported, unreported, NO_STATICS),
        series=binding.series,
        normalised=objective is None,
        binding=binding,
        reported=reported,
        unreported=unreported,
        years=years,
    )
