"""A name for a batch that changes with anything that could change its results."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sealjax.assessment.case import Case
from sealjax.version import __version__


def _feed(digest: Any, value: Any) -> None:
    if isinstance(value, np.ndarray):
        digest.update(repr(value.shape).encode() + value.tobytes())
    elif isinstance(value, Mapping):
        _feed(digest, [[key, value[key]] for key in sorted(value)])
    elif isinstance(value, list):
        for item in [*value, "end"]:
            _feed(digest, item)
    else:
        digest.update(repr(value).encode())


def fingerprint(kind: str, case: Case, *details: Any) -> str:
    stock = case.scenario.stock
    tables = [vars(table) if table else None for table in (stock.catches, stock.fecundity)]
    digest = hashlib.sha256()
    model = case.model.source.digest(case.scenario) if case.model.source else case.model.name
    _feed(digest, [__version__, model, case.inputs, case.settings, *details])
    _feed(digest, [stock.surveys, *tables])  # A scenario can bring back data that the case omits.
    return f"{kind}-{digest.hexdigest()[:16]}"
