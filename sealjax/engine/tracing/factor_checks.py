"""Keep a factor's codes from being taken for its text, or for numbers."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from threading import RLock
from typing import Any

from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.tracing import jaxprs
from sealjax.engine.tracing.index_checks import index_positions, takes_index
from sealjax.engine.tracing.jaxprs import Labels, Path
from sealjax.engine.tracing.python_state import is_library_file
from sealjax.engine.tracing.text_data import Columns, TextFactor, given_columns, how_to_convert
from sealjax.errors import InputError

# One thread at a time traces a user's function, since that changes JAX's comparisons for a while.
TRACING = RLock()


def _has_level(columns: Columns, array: Any, text: str) -> Any:
    for name, factor, codes in columns:
        if codes is array:
            code = factor.codes(f"The data '{name}' are compared with text", text)
            return lax.eq(codes, jnp.asarray(code, codes.dtype))
    raise TypeError(
        f"'{text}' is compared with numbers. Only a whole column of text can be compared with "
        f"text, so compare it first and take the part afterwards, as in (data['{columns[0][0]}'] "
        f"== '{text}')[rows]."
    )


def _comparison(plain: Any, negated: bool) -> Any:
    def compare(array: Any, other: Any) -> Any:
        # Every thread sees this operator, but only the one in the user's function has columns.
        if not isinstance(other, str) or not (columns := given_columns.get()):
            return plain(array, other)
        # Libraries compare their arguments with the names of options, and expect False.
        if is_library_file(sys._getframe(1).f_code.co_filename) and not any(
            codes is array for _, _, codes in columns
        ):
            return plain(array, other)
        found = _has_level(columns, array, other)
        return ~found if negated else found

    return compare


@contextmanager
def comparing_with_text(columns: Columns) -> Iterator[None]:
    """Let the `columns` be compared with their levels, and refuse text for any other array.

    JAX would answer False. The codes must be JAX's own arrays, so that all its functions take them
    as indices. So the operators of those arrays are replaced while the user's function runs.
    In any other thread they answer as before.
    """
    kinds = {type(codes) for _, _, codes in columns if not isinstance(codes, jax.core.Tracer)}
    with TRACING, ExitStack() as restore:
        restore.callback(given_columns.reset, given_columns.set(columns))
        for kind in (jax.core.Tracer, *kinds) if columns else ():
            for operator in ("__eq__", "__ne__"):
                plain = getattr(kind, operator)
                restore.callback(setattr, kind, operator, plain)
                setattr(kind, operator, _comparison(plain, operator == "__ne__"))
        yield


def check_codes(jaxpr: Any, columns: Mapping[int, tuple[str, TextFactor]], what: str) -> set[str]:
    """Refuse a program in which the codes of plain text are anything but an index.

    Parameters
    ----------
    jaxpr : Jaxpr
        The traced program.
    columns : dict
        The name and the factor of each column of text, by its position among the arguments.
    what : str
        The name of the function in messages, such as "The objective".

    Returns
    -------
    set of str
        The names of the columns that the program reads.
    """
    read: set[int] = set()
    lines: dict[int, str] = {}

    def refuse(at: int, problem: str) -> None:
        name, factor = columns[at]
        if not factor.declared:
            raise InputError(
                f"{what}{lines.get(at, '')} {problem.format(name=name)} The text is {factor.shown}."
                f" {how_to_convert(name)}"
            )

    def rule(path: Path, operands: list[Labels]) -> Labels:
        equation, labels = path[-1], frozenset().union(*operands)
        if not labels:
            return labels
        read.update(labels)
        lines.update(dict.fromkeys(labels - lines.keys(), jaxprs.users_line(path)))
        name = equation.primitive.name
        is_float = (
            name in ("sub", "convert_element_type") and equation.outvars[0].aval.dtype == float
        )
        if name == "sub" and not is_float and jaxprs.is_literal(equation.invars[1]):
            for at in labels:
                lines[at] = jaxprs.users_line(path)
                refuse(at, "subtracts from the codes of the text '{name}', which start at 0.")
        if takes_index(equation):
            kept = list(operands)
            del kept[index_positions(equation)]
            return frozenset().union(*kept)
        if name in ("eq", "ne"):
            alike = all(operands) and len({columns[at][1].levels for at in labels}) == 1
            if alike or jaxprs.library_calls(path) & {"one_hot", "has_level"}:
                return frozenset()
        if name == "convert_element_type" and is_float:
            lines.update(dict.fromkeys(labels, jaxprs.users_line(path)))
        return labels

    if columns:
        labels = [frozenset({at} & columns.keys()) for at in range(len(jaxpr.invars))]
        as_numbers = frozenset().union(*jaxprs.propagate(jaxpr, labels, rule))
        read |= as_numbers
        for at in sorted(read):
            if columns[at][1].is_meant_as_numbers:
                refuse(at, "uses the data '{name}', which look like numbers but are text.")
            if at in as_numbers:
                refuse(
                    at,
                    "uses the data '{name}' as numbers, but they are text. Text can be an index, "
                    "or be compared with one of its levels.",
                )
    return {columns[at][0] for at in read}
