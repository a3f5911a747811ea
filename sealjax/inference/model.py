"""A model is its parameters, a function from them to named states, and its likelihood terms."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.parameters import Scalar
from sealjax.engine.problem import EFFECTS, Inputs, Problem, Values
from sealjax.errors import InputError
from sealjax.inference.levels import HELD
from sealjax.inference.parameter import Parameter
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.inference.terms.families import HALF_LOG_TWO_PI
from sealjax.inference.terms.foreign import ForeignTerm
from sealjax.inference.terms.term import OpaqueTerm, States, Term
from sealjax.settings.changes import Settings

# The index of a year that never comes.
NEVER = 1_000_000


@dataclass(frozen=True)
class Alarm:
    """A state, such as the population floor, in which a model's numbers cannot be believed.

    The messages have a place for the `{year}`. The model reports the index of the first such year
    as `first_CODE`, and the index of the first one in its projection as `first_projected_CODE`. If
    the alarm `misleads`, the objective does not point to the optimum while it is on, so starts are
    moved clear of it. Unless it `empties` the stock, the projection is still valid after it.
    """

    code: str
    label: str
    in_fit: str
    in_projection: str = ""
    misleads: bool = False
    empties: bool = True

    @cached_property
    def messages(self) -> dict[str, str]:
        """The messages, by the code of each warning that the alarm can raise."""
        projected = {f"projected_{self.code}": self.in_projection} if self.in_projection else {}
        return {self.code: self.in_fit, **projected}


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ABC):
    """What the engine fits. It holds code alone: data, bounds and priors arrive as inputs.

    `series` names the states that run by year, and `defaults` are the settings that the model
    comes with. A `normalised` model counts every constant of its densities in the objective, as
    TMB does. Any other counts only the logs of its priors' SDs, as ADMB does. `reml` names the
    random parameters that were declared as fixed effects, and so have no density.
    """

    # Whether each random parameter is one standard normal number a year, which needs no term.
    innovations: ClassVar[bool] = False
    # Whether the random effects are fitted with the parameters, and not integrated out. Such a fit
    # is only a quick look at the posterior.
    joint_mode: ClassVar[bool] = False
    # The values at which such a fit holds the SDs of the effects, unless a setting fixes them.
    held_in_fit: ClassVar[Mapping[str, float]] = {}

    name: str
    parameters: tuple[Parameter, ...]
    terms: tuple[Term, ...]
    series: tuple[str, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    defaults: Settings = field(default_factory=dict)
    normalised: bool = False
    reml: tuple[str, ...] = ()
    # The user's functions that draw the effects and the data of a bare objective.
    simulators: tuple[Callable[..., Any], ...] = ()

    @abstractmethod
    def states(self, p: Values, inputs: Inputs) -> States:
        """Return all that the terms need, beside the parameters `p`."""

    def report(self, p: Values, inputs: Inputs) -> States:
        """Return all that gets a standard error, with the states that the terms need."""
        return self.states(p, inputs)

    def identity(self, inputs: Inputs) -> str:
        """Return a text that changes with what the model computes, within one sealjax version."""
        return self.name

    @property
    def switches(self) -> list[str]:
        """The names of the user's data whose values decide what the model computes."""
        return []

    @property
    def declarations(self) -> str:
        """A text that changes with the parameters, and with what the terms say about the states."""
        parameters = [p._declaration for p in self.parameters]
        terms = [
            (t.name, t.observed, t.family.name, t.arguments, t.time)
            for t in self.terms
            if isinstance(t, DistributionTerm)
        ]
        return repr([parameters, terms, self.series])

    @cached_property
    def scalars(self) -> tuple[Scalar, ...]:
        """Each number that is estimated and is not random, as it was declared."""
        return tuple(one for p in self.parameters if not p.random for one in p.scalars())

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each of the `scalars`, in the order in which the solvers hold them."""
        return tuple(scalar.name for scalar in self.scalars)

    @cached_property
    def owners(self) -> dict[str, str | None]:
        """By label, the scalar that each element of a mapped parameter takes.

        It is None for an element that has no level. Random parameters are left out.
        """
        return {
            label: None if code == HELD else p._level_labels[code]
            for p in self.parameters
            if not p.random and p._levels.codes is not None
            for label, code in zip(p.labels, p._levels.codes.tolist(), strict=True)
        }

    @cached_property
    def random(self) -> bool:
        """Whether the model has random effects that are not fixed."""
        return any(p.random and p._levels.count for p in self.parameters)

    @cached_property
    def only_reml(self) -> bool:
        """Whether all that is integrated out are the fixed effects of REML."""
        random = {p.name for p in self.parameters if p.random and p._levels.count}
        return bool(random) and random.issubset(self.reml)

    @cached_property
    def reml_levels(self) -> tuple[str, ...]:
        """The name of each number that REML integrates out. It is a single number in the report."""
        return tuple(x for p in self.parameters if p.name in self.reml for x in p._level_labels)

    def require_laplace(self, analysis: str) -> None:
        """Refuse an `analysis` that integrates effects out, if the model's are at a joint mode."""
        if self.joint_mode:
            raise InputError(
                f"{analysis} rests on Laplace's approximation, which fails on the model "
                f"{self.name}. Use the posterior, from sample."
            )

    def prior_inputs(self, in_force: Sequence[bool]) -> Inputs:
        """Return the inputs that mark which `scalars` still have their declared prior `in_force`.

        A model needs these only if one term holds the priors of several parameters.
        """
        return {}

    def require_traced(self, names: Collection[str], analysis: str) -> None:
        """Refuse an `analysis` that changes data whose values are part of the model's code."""
        for name in (name for name in self.switches if name in names):
            raise InputError(
                f"{analysis} must change the data '{name}', but the model uses their values as a "
                "size or a switch. Use jax.numpy on them in place of numpy, and jnp.where in "
                "place of if."
            )

    @cached_property
    def _variants(self) -> dict[Hashable, Self]:
        return {}

    def variant(self, parameters: Sequence[Parameter], reml: tuple[str, ...]) -> Self:
        """Return the model with other levels, or with other parameters random.

        The same layout always gets the same object, and so its compiled code. It keeps the declared
        starts. The values of one fit arrive as inputs.
        """
        key = tuple(p._layout for p in parameters), reml
        if key == (tuple(p._layout for p in self.parameters), self.reml):
            return self
        if key not in self._variants:
            laid_out = tuple(
                old if old._layout == new._layout else _with_layout(old, new)
                for old, new in zip(self.parameters, parameters, strict=True)
            )
            self._variants[key] = replace(self, parameters=laid_out, reml=reml)
        return self._variants[key]

    @cached_property
    def data_terms(self) -> tuple[DistributionTerm, ...]:
        """The terms that show the engine their data."""
        return tuple(t for t in self.terms if isinstance(t, DistributionTerm) and t.has_data)

    @cached_property
    def foreign_terms(self) -> tuple[ForeignTerm, ...]:
        """The terms whose distributions are the user's own."""
        return tuple(term for term in self.terms if isinstance(term, ForeignTerm))

    @property
    def is_likelihood(self) -> bool:
        """Whether the objective is a likelihood. It is not if a term only measures misfit."""
        return all(term.family.likelihood for term in self.data_terms)

    @property
    def has_constants(self) -> bool:
        """Whether sealjax leaves no constant of a density out of the objective."""
        return self.normalised or any(isinstance(term, OpaqueTerm) for term in self.terms)

    @cached_property
    def problem(self) -> Problem:
        """The model as the solvers see it. It is made of residuals where every term allows."""
        if all(term.is_sum_of_squares for term in self.terms) and not self.random:
            return self._problem(residuals=self._residuals)
        return self._problem(objective=self._objective)

    @cached_property
    def plain_problem(self) -> Problem:
        """The `problem` with each term's plain formula, which can be differentiated by the data."""
        return self._problem(objective=self._negative_log_likelihood)

    def constant(self, inputs: Inputs) -> float:
        """Return the part of the objective that depends on neither parameters nor priors."""
        if not self.normalised:
            return 0.0
        return sum(term.constant(inputs) for term in self.terms) + self.laplace_constant(inputs)

    def laplace_constant(self, inputs: Inputs) -> float:
        """Return the constant of Laplace's approximation, which cancels that of innovations."""
        return 0.0 if self.innovations else -len(inputs.get(EFFECTS, ())) * HALF_LOG_TWO_PI

    def prior_constant(self, scalars: tuple[Scalar, ...]) -> float:
        """Return the part of the normal priors that does not depend on the parameters."""
        each = HALF_LOG_TWO_PI if self.normalised else 0.0
        return sum(math.log(scalar.prior.sd) + each for scalar in scalars if scalar.prior)

    def arrays(self, values: Mapping[str, Any], xp: Any = np) -> dict[str, Any]:
        """Return the parameters that are not random, in their declared shapes.

        `values` has the scalars by name. An element with no level is 0, unless `values` also has
        its whole parameter, as a report does.
        """
        return {
            p.name: _whole(p, values, values.get(p.name, 0.0), xp)
            for p in self.parameters
            if not p.random
        }

    def _unpacked(self, values: Values, inputs: Inputs) -> dict[str, Any]:
        held = {q.name: inputs[q._held_key] for q in self.parameters if q._levels.held}
        p, random = self.arrays({**values, **held}, jnp), [q for q in self.parameters if q.random]
        if self.innovations and random:
            by_year = values[EFFECTS].reshape(-1, len(random))
            return p | {q.name: by_year[:, at] for at, q in enumerate(random)}
        effects, first = values.get(EFFECTS, np.zeros(0)), 0
        for q in random:
            own, first = effects[first : first + q._levels.count], first + q._levels.count
            p[q.name] = q._levels.expanded(jnp, own, held.get(q.name))
        return p

    def _problem(self, **parts: Any) -> Problem:
        log_scale = tuple(scalar.log_scale for scalar in self.scalars)
        parts |= {"random": self.random, "innovations": self.innovations}
        return Problem(self.names, log_scale, report=self._report, **parts)

    def _states(self, values: Values, inputs: Inputs) -> States:
        p = self._unpacked(values, inputs)
        return {**p, **self.states(p, inputs)}

    def _residuals(self, values: Values, inputs: Inputs) -> list[Any]:
        states = self._states(values, inputs)
        return [term.squares(jnp, states, inputs) for term in self.terms]

    def _objective(self, values: Values, inputs: Inputs) -> Any:
        states = self._states(values, inputs)
        parts = [term.objective(jnp, states, inputs) for term in self.terms]
        return sum(parts) + self._innovations_density(values)

    def _negative_log_likelihood(self, values: Values, inputs: Inputs) -> Any:
        states = self._states(values, inputs)
        parts = [term.negative_log_likelihood(jnp, states, inputs) for term in self.terms]
        return sum(parts) + self._innovations_density(values)

    def _innovations_density(self, values: Values) -> Any:
        return jnp.sum(values[EFFECTS] ** 2) / 2 if self.innovations and self.random else 0.0

    def _report(self, values: Values, inputs: Inputs) -> Values:
        p = self._unpacked(values, inputs)
        # The elements of any other parameter are in the report as the problem's own scalars.
        whole = (
            q.name
            for q in self.parameters
            if not q._levels.is_plain or (q.random and not self.innovations)
        )
        levels = {
            label: jnp.ravel(p[q.name])[at]
            for q in self.parameters
            if q.name in self.reml
            for label, at in zip(q._level_labels, q._levels.firsts.tolist(), strict=True)
        }
        return {**levels, **{name: p[name] for name in whole}, **self.report(p, inputs)}


def _whole(p: Parameter, scalars: Mapping[str, Any], held: Any, xp: Any) -> Any:
    if not p.shape and p._levels.count:
        return scalars[p.name]
    levels = [scalars[label] for label in p._level_labels]
    return p._levels.expanded(xp, xp.stack(levels) if levels else xp.zeros(0), held)


def _with_layout(declared: Parameter, laid_out: Parameter) -> Parameter:
    """Return a `declared` parameter with the levels of another, if its own values suit them."""
    codes = laid_out._levels.codes
    levels = None if codes is None else codes.reshape(declared.shape)
    try:
        return replace(declared, map=levels, fixed=False, random=laid_out.random)
    except InputError:
        return laid_out
