"""Inspect a traced program (a jaxpr): its nested parts, its flow of values and its source lines."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, takewhile
from typing import Any

from sealjax.engine.tracing.python_state import is_library_file

Labels = frozenset[Any]
# A path lists the calls and loops that enclose an equation, and ends with the equation itself.
Path = tuple[Any, ...]
Rule = Callable[[Path, list[Labels]], Labels]
# A function that passes labels through a nested program.
_Inside = Callable[[Any, list[Labels]], list[Labels]]

_CALLS = {"jit", "closed_call", "remat2", "remat", "custom_jvp_call", "custom_vjp_call"}


def is_literal(atom: Any) -> bool:
    """Return whether `atom`, an operand of an equation, is a constant and not a variable."""
    return hasattr(atom, "val")


def inner_jaxprs(value: Any) -> list[Any]:
    """Return the programs in `value`, which is an equation's parameter or a sequence of them."""
    if isinstance(value, tuple | list):
        return [jaxpr for item in value for jaxpr in inner_jaxprs(item)]
    return [value] if hasattr(value, "eqns") else []


def called(equation: Any) -> Any:
    """Return the program that `equation` calls, or None if it is not a plain call."""
    if equation.primitive.name not in _CALLS:
        return None
    return equation.params.get("jaxpr") or equation.params.get("call_jaxpr")


def equations(jaxpr: Any, outer: Path = ()) -> Iterator[Path]:
    """Find every equation of a program, including those in nested programs.

    Parameters
    ----------
    jaxpr : Jaxpr
        The traced program.
    outer : Path, optional
        The equations that enclose `jaxpr`.

    Yields
    ------
    Path
        The path of each equation: the equations that enclose it, and then the equation itself.
    """
    for equation in jaxpr.eqns:
        yield (*outer, equation)
        for inner in inner_jaxprs(list(equation.params.values())):
            yield from equations(inner, (*outer, equation))


def scan_layout(equation: Any) -> tuple[int, int]:
    """Return the numbers of constants and of carried values in the scan `equation`.

    The scanned arrays differ from both kinds by having one more axis outside the loop than inside.
    """
    body = equation.params["jaxpr"]

    def unchanged(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    carried = unchanged(equation.outvars, body.outvars)
    return unchanged(equation.invars, body.invars) - carried, carried


def constants_of(jaxpr: Any) -> Iterator[tuple[Any, Any]]:
    """Yield the variable and the value of each constant array in `jaxpr` and its nested parts."""
    nested = (inner_jaxprs(list(path[-1].params.values())) for path in equations(jaxpr))
    for part in chain([jaxpr], *nested):
        yield from zip(part.constvars, getattr(part, "consts", ()), strict=False)


def propagate(
    jaxpr: Any,
    labels: Sequence[Labels],
    rule: Rule,
    outer: Path = (),
    given: Mapping[Any, Labels] | None = None,
) -> list[Labels]:
    """Pass labels from a program's arguments through its equations to its results.

    Parameters
    ----------
    jaxpr : Jaxpr
        The traced program.
    labels : sequence of frozenset
        The labels of each argument.
    rule : callable
        A function that is given an equation's path and the labels of its operands, and returns the
        labels of its results.
    outer : Path, optional
        The equations that enclose `jaxpr`.
    given : dict, optional
        The labels of constants, by their variables.

    Returns
    -------
    list of frozenset
        The labels of each result.
    """
    known = {**(given or {}), **dict(zip(jaxpr.invars, labels, strict=True))}
    inside = partial(propagate, rule=rule, given=given)

    def read(atom: Any) -> Labels:
        return frozenset() if is_literal(atom) else known.get(atom, frozenset())

    for equation in jaxpr.eqns:
        path, operands = (*outer, equation), [read(atom) for atom in equation.invars]
        results = _through(path, operands, rule, partial(inside, outer=path))
        known.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _through(path: Path, labels: list[Labels], rule: Rule, inside: _Inside) -> list[Labels]:
    equation = path[-1]
    name, params = equation.primitive.name, equation.params
    if body := called(equation):
        return inside(body, labels)
    if name == "scan":
        return _around_loop(params["jaxpr"], labels, *scan_layout(equation), inside)
    if name == "while":
        first, constants = params["cond_nconsts"], params["body_nconsts"]
        carried = len(equation.outvars)
        results = _around_loop(params["body_jaxpr"], labels[first:], constants, carried, inside)
        (test,) = inside(params["cond_jaxpr"], labels[:first] + results)
        return [result | test for result in results]
    if name == "cond":
        branches = [inside(branch, labels[1:]) for branch in params["branches"]]
        return [labels[0].union(*results) for results in zip(*branches, strict=True)]
    return [rule(path, labels)] * len(equation.outvars)


def _around_loop(
    body: Any, labels: list[Labels], constants: int, carried: int, inside: _Inside
) -> list[Labels]:
    labels, carry = list(labels), slice(constants, constants + carried)
    while True:
        results = inside(body, labels)
        grown = [old | new for old, new in zip(labels[carry], results[:carried], strict=True)]
        if grown == labels[carry]:
            return grown + results[carried:]
        labels[carry] = grown


def _frames(path: Path) -> Iterator[tuple[Any, int]]:
    """Yield the code and line of each Python call that led to an equation, innermost first."""
    for equation in reversed(path):
        if traceback := equation.source_info.traceback:
            for code, offset in zip(*traceback.raw_frames(), strict=True):
                yield code, traceback.code_addr2line(code, offset)


def library_code(path: Path) -> list[Any]:
    """Return the code of the library functions between the user's line and the end of `path`."""
    codes = (code for code, _ in _frames(path))
    return list(takewhile(lambda code: is_library_file(code.co_filename), codes))


def library_calls(path: Path) -> set[str]:
    """Return the names of the library functions between the user's line and the end of `path`."""
    return {code.co_name.lstrip("_") for code in library_code(path)}


def users_frame(path: Path) -> tuple[Any, int] | None:
    """Return the user's code and line that made the equation at `path`, or None if unknown."""
    return next((f for f in _frames(path) if not is_library_file(f[0].co_filename)), None)


def users_line(path: Path) -> str:
    """Return " at FILE, line N" for the equation at `path`, or "" if its line is unknown."""
    frame = users_frame(path)
    return f" at {frame[0].co_filename}, line {frame[1]}" if frame else ""
