"""The settings that every model's parameters take: starts, fixed values, bounds and priors."""

from __future__ import annotations

import re
from functools import lru_cache

from sealjax.settings import values
from sealjax.settings.values import Reader

# A prior that is not normal has no mean or SD to set. This key shows that such a prior is in force.
DECLARED_PRIOR = "priors.NAME.declared"

PARAMETER_KEYS: dict[str, Reader] = {
    "start.NAME": values.number,
    "fix.NAME": values.number,
    "phase.NAME": values.whole(1, 100),
    "bounds.NAME.lower": values.number,
    "bounds.NAME.upper": values.number,
    "priors.NAME.mean": values.number,
    "priors.NAME.sd": values.between(0, 1e100, above=True),
    DECLARED_PRIOR: values.yes_or_no,
}
# These groups cannot be given a value. Removing one removes all the keys that begin with it.
PARAMETER_GROUPS = ("start", "fix", "phase", "bounds", "priors", "bounds.NAME", "priors.NAME")

_KEY = re.compile(r"(\w+)\.([A-Za-z]\w*(?:\[[0-9, ]+\])?)(\.\w+)?")


@lru_cache(maxsize=65_536)
def parameter_key(key: str) -> tuple[str, str]:
    """Split the key of a parameter's setting, or of a group of them, into its form and name.

    Parameters
    ----------
    key : str
        A key such as ``"priors.M.sd"``.

    Returns
    -------
    tuple of str
        The form and the parameter's name, such as ``("priors.NAME.sd", "M")``. Both are empty if
        the key is not about a parameter.
    """
    match = _KEY.fullmatch(key)
    form, name = (f"{match[1]}.NAME{match[3] or ''}", match[2]) if match else (key, "")
    known = form in PARAMETER_KEYS or form in PARAMETER_GROUPS
    return (form, name.replace(" ", "")) if known else ("", "")


def parameter_reader(form: str, counted: bool) -> Reader:
    """Choose the function that reads the value of a parameter's setting.

    Parameters
    ----------
    form : str
        The form of the key, such as ``"fix.NAME"``.
    counted : bool
        Whether the parameter is a count. For a count, 5.000 could mean five thousand and is
        refused.

    Returns
    -------
    callable
        The reader.
    """
    reader = PARAMETER_KEYS[form]
    if counted and form not in ("phase.NAME", DECLARED_PRIOR):
        return values.Counted(reader)  # type: ignore[arg-type]
    return reader
