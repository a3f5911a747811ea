"""Find the data that a user's function needs as sizes and switches, by trying to trace it.

Data are traced if they can be, so that another value compiles nothing. If tracing fails, it is
tried with the values known, and then with as few of them known as it needs.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from sealjax.engine.tracing.programs import (
    Arrays,
    FrozenFunction,
    Program,
    TraceError,
    needs_values,
    signature_of,
)
from sealjax.engine.tracing.statics import Statics
from sealjax.engine.tracing.text_data import Switch, TextFactor
from sealjax.engine.tracing.user_data import forms_of


def find_statics(
    functions: Sequence[FrozenFunction],
    arguments: tuple[Arrays, Arrays],
    data: Mapping[str, Any],
    observed: Collection[str],
    *,
    prefix: str = "",
    likely: Collection[str] = (),
) -> Statics:
    """Trace the functions, and return what had to be fixed about the data.

    Parameters
    ----------
    functions : sequence of FrozenFunction
        The user's functions. They keep the programs.
    arguments : tuple of dict
        The parameters and the arrays that the functions take.
    data : dict
        The user's data, as `user_arrays` gives them.
    observed : collection of str
        The data that must be traced, because analyses simulate them.
    prefix : str, optional
        What the name of each item of the data begins with in `arguments`.
    likely : collection of str, optional
        The data that had to be known in an earlier fit. They are tried first.

    Returns
    -------
    Statics
        The last argument of `signature_of` for these functions and data.
    """
    plain, free = Statics.of(data, prefix), data.keys() - forms_of(data).keys() - set(observed)
    singles = sorted(name for name in free if not data[name].ndim)
    whole = sorted(name for name in free if data[name].ndim and data[name].dtype.kind in "bi")
    if all(frozen.has_program(signature_of(*arguments, plain)) for frozen in functions):
        return plain
    for frozen in functions:
        frozen.require_unchanged()
    programs: list[Program] = []
    errors: list[TraceError] = []

    def traces(known: Collection[str]) -> bool:
        signature = signature_of(*arguments, plain.knowing(data, known))
        try:
            programs[:] = [frozen.trial(signature) for frozen in functions]
        except TraceError as error:
            errors.append(error)
            return False
        return True

    known = sorted({*likely} & {*singles, *whole})
    if not traces(known):
        attempts = dict.fromkeys([(), tuple(singles), (*singles, *whole)])
        enough = next((one for one in attempts if (one or known) and traces(one)), None)
        if enough is None:
            raise _with_hints(errors[-1], plain, data)
        known = _fewest(traces, [], list(enough))
    statics = plain.knowing(data, known)
    # The last trial that passed was of the fewest.
    for frozen, program in zip(functions, programs, strict=True):
        frozen.keep(signature_of(*arguments, statics), program)
    return statics


def _fewest(traces: Callable[[list[str]], bool], kept: list[str], names: list[str]) -> list[str]:
    """Return the `names` that are needed beside those `kept`, which are not enough alone."""
    if len(names) <= 1:
        return names
    first, second = names[: len(names) // 2], names[len(names) // 2 :]
    if traces(kept + first):
        return _fewest(traces, kept, first)
    second = _fewest(traces, kept + first, second)
    return second if traces(kept + second) else second + _fewest(traces, kept + second, first)


def _with_hints(error: TraceError, statics: Statics, data: Arrays) -> TraceError:
    """Add what text may have to do with an `error`: a missing level, or use as a number."""
    for name, switch in statics.named(Switch).items():
        if switch.reads_as_number and "TypeError" in str(error):
            error.args = (
                f"{error} The data '{name}' are the text '{switch.text}', and not a number.",
            )
    if statics.named(TextFactor) and needs_values(error) and "BooleanIndex" not in str(error):
        count = "len(modelling.levels(data['name']))"
        error.args = (f"{error} If you need the number of a factor's levels, write {count}.",)
    if "none missing" in str(error):
        for name in statics.named(TextFactor):
            for row, *_ in np.argwhere(np.isnan(data[name]))[:1].tolist():
                error.args = (
                    f"{error} The text '{name}' is missing in row {row}, counted from 0.",
                )
    return error
