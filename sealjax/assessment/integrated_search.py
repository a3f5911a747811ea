"""Where a fit of the integrated model starts from."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.optimize.joint_mode import JointObjective
from sealjax.engine.parameters import Floats
from sealjax.inference.case import Case
from sealjax.inference.search import AUTOMATIC, EASED, GIVEN, Attempt, Search, attempt
from sealjax.models.integrated.starts import automatic_start

# A start is out of reach if its objective is this many times that of the automatic start. It then
# moves this share of the way there, again and again.
_HOPELESS, _EASING, _MOST_EASINGS = 1e3, 0.2, 60


class IntegratedSearch(Search):
    """The search of the integrated model, whose starts are worked out from the stock's data."""

    def attempts(self, case: Any, solver: str) -> list[Attempt]:
        """Return the fit from any start that was given, and that from the automatic start."""
        automatic, tried = automatic_start(case.model.names, case.inputs), []
        if any(is_given := [f"start.{name}" in case.settings for name in case.model.names]):
            given = np.where(is_given, case.start, automatic)
            start = self.within_reach(case, given)
            tried.append(attempt(case, GIVEN if start is given else EASED, start, solver))
        return [*tried, attempt(case, AUTOMATIC, automatic, solver)]

    def within_reach(self, case: Case, start: Floats) -> Floats:
        """Return the `start`, eased towards the automatic one if it lets seals die out.

        Mortality is a double exponential of the parameters. So a modest change can leave no seals
        at an age that was sampled, and then the objective is infinite or has no useful gradient.
        """
        problem, inputs = case.model.problem, case.inputs

        def objective(natural: Floats) -> float:
            point = problem.joint(problem.to_point(np.clip(natural, *bounds)), inputs)
            joint = JointObjective(problem, inputs, len(point))
            return joint.evaluate(point[: joint.size])[0]

        automatic, bounds = (
            automatic_start(problem.names, inputs),
            (inputs["lower"], inputs["upper"]),
        )
        limit = _HOPELESS * abs(objective(automatic))
        for _ in range(_MOST_EASINGS):
            if objective(start) < limit and (start[problem.logged] > 0).all():
                break
            start = start + _EASING * (automatic - start)
        return start

    def tries_rows_alone(self, model: Any) -> bool:
        """Tell whether a failed row gets its own search. Its batch has tried that start."""
        return False

    def fresh_points(self, case: Case, batch: Batch, count: int) -> Iterator[Floats]:
        """Yield the automatic start of each of the `count` fits of the `batch`."""
        problem = case.model.problem
        starts = np.array([automatic_start(problem.names, batch.row(at)) for at in range(count)])
        yield problem.joint(problem.to_point(starts), case.inputs)
