"""The numbers in the fit of a user's model, by their labels. An array may have a million."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from sealjax.engine.delta import normal_interval
from sealjax.errors import InputError, suggestion
from sealjax.inference.output import Table
from sealjax.inference.solution import Solution

_COLUMNS = ("estimate", "se", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Quantities:
    """The parameters, random effects and reported values of a `solution`."""

    solution: Solution

    @cached_property
    def reported(self) -> list[str]:
        """The names of all the values but the parameters that are not random."""
        case = self.solution.case
        return case.quantities(self.solution.report.values)[len(case.model.names) :]

    def labels(self, name: str) -> list[str]:
        """Return the label of each number in the value called `name`."""
        case = self.solution.case
        axes: list[Any] = [range(size) for size in np.shape(self.solution.report.values[name])]
        if name in case.yearly:
            axes[0] = case.years
        indices = product(*(map(str, axis) for axis in axes))
        return [f"{name}[{','.join(at)}]" for at in indices] if axes else [name]

    def elements(self, quantity: str) -> list[str]:
        """Return the labels that a `quantity` stands for: one number's, or a whole array's."""
        quantity, names = str(quantity).replace(", ", ","), self.solution.case.model.names
        if quantity in self.reported:
            return self.labels(quantity)
        if own := [name for name in names if quantity in (name, name.partition("[")[0])]:
            return own
        try:
            self.solution.locate(quantity)
        except InputError:
            known = [*names, *self.reported]
            hint = suggestion(quantity, known)
            if (array := quantity.rpartition("[")[0]) in self.reported and self.labels(array):
                hint = f" {array} runs from {self.labels(array)[0]} to {self.labels(array)[-1]}."
            raise InputError(f"There is no quantity '{quantity}'.{hint}") from None
        return [quantity]

    def estimates(self, quantity: str) -> Table:
        """Return the estimates of a `quantity`'s numbers, with their SEs and intervals."""
        if quantity not in self.reported:
            return self.solution.estimates(self.elements(quantity))
        estimate, se = self.column(quantity, "estimate"), self.solution.se(quantity).flatten()
        return dict(zip(_COLUMNS, (estimate, se, *normal_interval(estimate, se)), strict=True))

    def column(self, quantity: str, key: str) -> Any:
        """Return the column called `key` of a `quantity`'s estimates. An estimate needs no SE."""
        if key == "estimate" and quantity in self.reported:
            return np.array(self.solution.report.values[quantity], float).ravel()
        return self.estimates(quantity)[key]

    def table(self, names: Sequence[str]) -> Table:
        """Return the table of every number in the reported values that have these `names`."""
        parts = [self.estimates(name) for name in names]
        columns = {key: np.concatenate([[], *(part[key] for part in parts)]) for key in _COLUMNS}
        return {"name": [label for name in names for label in self.labels(name)], **columns}
