"""What a likelihood term is, and the two kinds that have no table of data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sealjax.engine.problem import Inputs

# A model's parameters and all that it works out from them, by name.
States = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """One part of a model's negative log-likelihood.

    `xp` is `jax.numpy` inside compiled code, and `numpy` when a finished fit is described.
    """

    name: str

    @property
    def is_sum_of_squares(self) -> bool:
        """Whether the term is half the sum of its squared `squares`, plus its `constant`."""
        return False

    def squares(self, xp: Any, states: States, inputs: Inputs) -> Any:
        """Return the residuals of a term that is a sum of squares, as a vector."""
        raise NotImplementedError

    @abstractmethod
    def negative_log_likelihood(self, xp: Any, states: States, inputs: Inputs) -> Any:
        """Return the whole term as one number, by its plain formula and with its constant."""

    def objective(self, xp: Any, states: States, inputs: Inputs) -> Any:
        """Return what a solver minimises, which for a sum of squares has no constant."""
        if self.is_sum_of_squares:
            return xp.sum(self.squares(xp, states, inputs) ** 2) / 2
        return self.negative_log_likelihood(xp, states, inputs)

    def constant(self, inputs: Inputs) -> float:
        """Return the part of the negative log-likelihood that `objective` leaves out."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Penalty(Term):
    """Half the squares of the state that has the term's name."""

    @property
    def is_sum_of_squares(self) -> bool:
        """A penalty is always a sum of squares."""
        return True

    def squares(self, xp: Any, states: States, inputs: Inputs) -> Any:
        """Return the state as a vector."""
        return xp.ravel(states[self.name])

    def negative_log_likelihood(self, xp: Any, states: States, inputs: Inputs) -> Any:
        """Return half the sum of squares. A penalty has no constant."""
        return self.objective(xp, states, inputs)


@dataclass(frozen=True, eq=False)
class OpaqueTerm(Term):
    """A bare objective, which is the state that has the term's name. It shows no data."""

    def negative_log_likelihood(self, xp: Any, states: States, inputs: Inputs) -> Any:
        """Return the value of the user's objective."""
        return states[self.name]
