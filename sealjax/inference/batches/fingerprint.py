"""A name for a batch that changes with anything that could change its results."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sealjax.inference.case import Case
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
    """Return the name of a batch of this `kind`, with the `details` that decide its rows."""
    digest, model = hashlib.sha256(), case.model.identity(case.inputs)
    _feed(digest, [__version__, model, case.inputs, case.settings, list(case.start), *details])
    _feed(digest, case.resolver.all_data())
    return f"{kind}-{digest.hexdigest()[:16]}"
