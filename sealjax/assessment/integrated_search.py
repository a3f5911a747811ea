"""Where a fit of the integrated model starts from."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.optimize.joint_mode import JointModeObjective
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import EFFECTS, Inputs
from sealjax.inference.case import Case
from sealjax.inference.model import Model
from sealjax.inference.search import AUTOMATIC, EASED, GIVEN, Attempt, Search, attempt
from sealjax.models.integrated.starts import automatic_start, both_starts, starting_effects

# A start is out of reach if its objective is this many times that of the automatic start. It then
# moves this share of the way there, again and again.
_HOPELESS, _EASING, _MOST_EASINGS = 1e3, 0.2, 60
# A warm start is doubted if an estimate moves by this many SEs, or its SE grows by this factor.
_STRAY_IN_SES, _STRAY_WIDENING = 0.5, 1.25


class IntegratedSearch(Search):
    """The search of the integrated model, whose starts are worked out from the stock's data."""

    def attempts(self, case: Any, solver: str) -> list[Attempt]:
        """Return the fit from any start that was given, and those from the automatic ones."""
        automatic, tried = both_starts(case.model.names, case.inputs), []
        if any(is_given := [f"start.{name}" in case.settings for name in case.model.names]):
            given = np.where(is_given, case.start, automatic[0])
            start = self.within_reach(case, given)
            tried.append(attempt(case, GIVEN if start is given else EASED, start, solver))
        return tried + [attempt(case, AUTOMATIC, start, solver) for start in automatic]

    def has_strayed(self, model: Model, optimum: Optimum, searched: Optimum | None) -> bool:
        """Tell whether a warm start's `optimum` is unlike the only one that a search found.

        This model can have two modes, and neither shows a sign of the other. The first year's
        size and the removal hazards are not looked at: they follow the catches in either mode.
        """
        if searched is None or len(searched.free) != len(optimum.free):
            return True
        own = np.flatnonzero(searched.free & ~np.isin(model.names, ("N0", "g0", "g1")))
        before, after = (np.sqrt(end.covariance.diagonal()[own]) for end in (searched, optimum))
        moved = np.abs(optimum.point[own] - searched.point[own])
        return bool(((moved > _STRAY_IN_SES * before) | (after > _STRAY_WIDENING * before)).any())

    def with_starting_effects(self, model: Model, start: Floats, inputs: Inputs) -> Inputs:
        """Return the `inputs`, with year effects that meet the removals from this `start`."""
        values = dict(
            zip(model.names, np.clip(start, inputs["lower"], inputs["upper"]), strict=True)
        )
        return {**inputs, EFFECTS: starting_effects(values, inputs)}

    def _point(self, model: Model, start: Floats, inputs: Inputs) -> Floats:
        own = model.problem.to_point(np.clip(start, inputs["lower"], inputs["upper"]))
        return model.problem.joint(own, self.with_starting_effects(model, start, inputs))

    def within_reach(self, case: Case, start: Floats) -> Floats:
        """Return the `start`, eased towards the automatic one if it lets seals die out.

        Mortality is a double exponential of the parameters. So a modest change can leave no seals
        at an age that was sampled, and the objective is then infinite or has no useful gradient.
        """
        problem, inputs = case.model.problem, case.inputs

        def objective(natural: Floats) -> float:
            point = self._point(case.model, natural, inputs)
            joint = JointModeObjective(problem, inputs, len(point))
            return joint.evaluate(point[: joint.size])[0]

        automatic = automatic_start(problem.names, inputs)
        limit = _HOPELESS * abs(objective(automatic))
        for _ in range(_MOST_EASINGS):
            if objective(start) < limit and (start[problem.logged] > 0).all():
                break
            start = start + _EASING * (automatic - start)
        return start

    def tries_rows_alone(self, model: Any) -> bool:
        """Tell whether a failed row gets its own search. Its batch has tried those starts."""
        return False

    def fresh_points(self, case: Case, batch: Batch, count: int) -> Iterator[Floats]:
        """Yield each automatic start, with a row for each of the `count` fits of the `batch`."""
        model, rows = case.model, map(batch.row, range(count))
        points = [
            [self._point(model, x, row) for x in both_starts(model.names, row)] for row in rows
        ]
        yield from np.swapaxes(points, 0, 1)
