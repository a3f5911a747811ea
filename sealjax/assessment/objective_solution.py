"""The optimum of a user's own objective, with every number in it by name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sealjax.assessment.output import Table
from sealjax.engine.declared import DATA, labels
from sealjax.engine.delta import Linearised, linearise, normal_interval
from sealjax.engine.health import Flag, convergence_flags, parameter_flags
from sealjax.engine.minimise import minimise
from sealjax.engine.optimum import Optimum
from sealjax.engine.parameters import Floats, Parameter
from sealjax.engine.problem import Inputs, Problem, prior_constant
from sealjax.engine.user_data import user_arrays
from sealjax.errors import FitError, InputError, suggestion


def checked_data(data: Any) -> dict[str, Any]:
    """The user's data, as inputs of a problem."""
    return {f"{DATA}{name}": array for name, array in user_arrays(data).items()}


@dataclass(frozen=True, eq=False)
class Solved:
    problem: Problem
    parameters: tuple[Parameter, ...]
    inputs: Inputs
    optimum: Optimum
    report: Linearised

    @classmethod
    def of(cls, problem: Problem, parameters: tuple[Parameter, ...], inputs: Inputs) -> Solved:
        start, phases = np.array([p.start for p in parameters]), [p.phase for p in parameters]
        optimum = minimise(problem, start, inputs, phases=phases)
        return cls(problem, parameters, inputs, optimum, linearise(problem, optimum, inputs))

    @property
    def objective(self) -> float:
        return float(self.optimum.value + prior_constant(self.inputs))

    @cached_property
    def errors(self) -> dict[str, Floats]:
        known = 1.0 if self.optimum.converged else np.nan
        return {name: known * self.report.se(name) for name in self.report.values}

    @cached_property
    def flags(self) -> list[Flag]:
        flags = list(convergence_flags(self.problem.names, self.optimum))
        for p in self.parameters:
            flags += parameter_flags(
                p, float(self.report.values[p.name]), float(self.errors[p.name])
            )
        gaps = (k for k, v in self.inputs.items() if k.startswith(DATA) and np.isnan(v).any())
        if not self.optimum.converged:
            flags += [Flag("missing", f"The {key} have missing values.") for key in gaps]
        return flags

    @cached_property
    def places(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        """By label, each number's key in the report and its index. The parameters come first."""
        values = self.report.values
        return {
            label: (name, at)
            for name in dict.fromkeys([*self.problem.names, *values])
            for label, at in zip(
                labels(name, values[name].shape), np.ndindex(values[name].shape), strict=True
            )
        }

    def elements(self, name: str) -> list[str]:
        name = str(name).replace(", ", ",")
        found = [label for label in self.places if name in (label, label.partition("[")[0])]
        if not found:
            raise InputError(f"There is no quantity '{name}'.{suggestion(name, self.places)}")
        return found

    def table(self, names: Sequence[str]) -> Table:
        places = [self.places[name] for name in names]
        estimate = np.array([self.report.values[key][at] for key, at in places])
        se = np.array([self.errors[key][at] for key, at in places])
        lower, upper = normal_interval(estimate, se)
        return {"name": names, "estimate": estimate, "se": se, "lower": lower, "upper": upper}

    def shaped(self, name: str, column: str) -> Any:
        names = self.elements(name)
        numbers, last = self.table(names)[column], names[-1].partition("[")[2][:-1]
        if not last or "[" in name:
            return float(numbers[0])
        return numbers.reshape([int(index) + 1 for index in last.split(",")])

    def require_convergence(self, analysis: str) -> None:
        if not self.optimum.converged:
            raise FitError(f"{analysis} needs a converged fit. {self.flags[0].message}")
