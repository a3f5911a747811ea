"""A term's data in one fit. The analyses of data ask these, and never ask which model it is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Inputs
from sealjax.inference.output import Table
from sealjax.inference.resampling import Plan, Source, paged
from sealjax.inference.terms.distributed import DistributionTerm, Simulator
from sealjax.inference.terms.term import States


class Driver(NamedTuple):
    """A setting that a sensitivity analysis differentiates by.

    `change` holds the change in each affected input of the model for one more unit of the setting.
    """

    key: str
    value: float
    change: dict[str, Floats]


def driver(key: str, value: float, inputs: Inputs, at: Any, amounts: dict[str, Any]) -> Driver:
    """Return the driver that moves each named input, at the place `at`, by its amount."""
    change = {name: np.zeros(inputs[name].shape) for name in amounts}
    for name, amount in amounts.items():
        change[name][at] = amount
    return Driver(key, float(value), change)


@dataclass(frozen=True, eq=False)
class Observations:
    """The `rows` of a term's arrays that are fitted, each with its label and perhaps its year.

    `omit_keys` are the settings that leave each row out, if there are such. `stream` numbers the
    term's random numbers. A bootstrap draws the data about the fit, unless they are to be drawn
    `about_data`, as the working group does. A table's columns are numbered from `first_column`.
    """

    heading: ClassVar[str] = "datum"
    # Whether the model can be fitted with none of these rows.
    may_be_empty: ClassVar[bool] = True

    term: DistributionTerm
    inputs: Inputs
    rows: Sequence[int]
    labels: Sequence[str]
    years: Sequence[int] | None
    omit_keys: Sequence[str] | None
    stream: int
    about_data: bool = False
    first_column: int = 0

    @property
    def kind(self) -> str:
        """The word by which users choose these data for resampling."""
        return self.term.name

    @property
    def noun(self) -> str:
        """What one row is called in a table of residuals."""
        return self.term.name

    @property
    def key(self) -> str:
        """The key of the data among the inputs."""
        return self.term.prefix + self.term.observed

    @cached_property
    def used(self) -> Mask:
        """Whether each number of the data counts."""
        return np.asarray(self.inputs[self.term.used_key] > 0)

    @cached_property
    def cells(self) -> list[str]:
        """A label for each number that counts. In a table, that is its row and its column."""
        label_of = dict(zip(self.rows, self.labels, strict=True))
        return [
            ":".join([label_of[row], *(str(self.first_column + column) for column in rest)])
            for row, *rest in np.argwhere(np.atleast_1d(self.used)).tolist()
        ]

    def table(self, states: States) -> Table:
        """Return each number beside the model, with its residual and share of the objective."""
        described = self.term.describe(states, self.inputs)
        names = [f"{self.noun} {cell}" for cell in self.cells]
        return {"term": names, **{key: column[self.used] for key, column in described.items()}}

    def simulator(self, states: States, plan: Plan) -> Simulator:
        """Return the function that draws these data, given the `states`."""
        return self.term.simulator(states, self.inputs, self.about_data and not plan.about_model)

    def source(self, states: States, plan: Plan) -> Source:
        """Return the simulation of these data."""
        description = f"{self.term.name} ({self.term.family.name})"
        columns = [f"{self.term.name}[{cell}]" for cell in self.cells]
        draw = paged(plan.seed, self.stream, self.simulator(states, plan))
        return Source(self.kind, description, columns, draw, self.key, self.as_input)

    def as_input(self, draws: Floats) -> Floats:
        """Return the `draws`, which have a row for each replicate, in the shape of the data."""
        data = self.inputs[self.key]
        # Whole numbers keep their type, since a distribution may index with them. But data that
        # only happen to be whole must not round the draws of a continuous distribution.
        if data.dtype != float and (draws % 1).any():
            data = data.astype(float)
        whole: Floats = np.repeat(data[None], len(draws), axis=0)
        whole[:, self.used] = draws
        return whole

    def drivers(self) -> Iterator[Driver]:
        """Yield each number of the data as a setting that results depend on."""
        data = self.inputs[self.key]
        for at in np.argwhere(self.used).tolist() if data.dtype == float else ():
            key = ".".join(["data", self.term.observed, *map(str, at)])
            yield driver(key, data[tuple(at)], self.inputs, tuple(at), {self.key: 1})
