"""Read a traced program: its nested parts, where its values come from, and its source lines."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from typing import Any

from sealjax.engine.tracing.python_state import is_library_file

Labels = frozenset[Any]
# An equation comes last, after the calls and loops that enclose it.
Path = tuple[Any, ...]
Rule = Callable[[Path, list[Labels]], Labels]

_CALLS = {"jit", "closed_call", "remat2", "remat", "custom_jvp_call", "custom_vjp_call"}


def is_literal(atom: Any) -> bool:
    return hasattr(atom, "val")


def inner_jaxprs(value: Any) -> list[Any]:
    """Those in an equation's parameter, or in a sequence of parameters."""
    if isinstance(value, tuple | list):
        return [jaxpr for item in value for jaxpr in inner_jaxprs(item)]
    return [value] if hasattr(value, "eqns") else []


def called(equation: Any) -> Any:
    """The body of a plain call, or None for any other equation."""
    if equation.primitive.name not in _CALLS:
        return None
    return equation.params.get("jaxpr") or equation.params.get("call_jaxpr")


def equations(jaxpr: Any, outer: Path = ()) -> Iterator[Path]:
    for equation in jaxpr.eqns:
        yield (*outer, equation)
        for inner in inner_jaxprs(list(equation.params.values())):
            yield from equations(inner, (*outer, equation))


def scan_layout(equation: Any) -> tuple[int, int]:
    """The numbers of constants and of carried values. The scanned arrays have one more axis."""
    body = equation.params["jaxpr"]

    def unchanged(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    carried = unchanged(equation.outvars, body.outvars)
    return unchanged(equation.invars, body.invars) - carried, carried


def propagate(jaxpr: Any, labels: Sequence[Labels], rule: Rule, outer: Path = ()) -> list[Labels]:
    """The labels of the results, given those of the arguments.

    `rule` gives the labels of an equation's results from those of its operands.
    """
    known = dict(zip(jaxpr.invars, labels, strict=True))

    def read(atom: Any) -> Labels:
        return frozenset() if is_literal(atom) else known.get(atom, frozenset())

    for equation in jaxpr.eqns:
        results = _through((*outer, equation), [read(atom) for atom in equation.invars], rule)
        known.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _through(path: Path, labels: list[Labels], rule: Rule) -> list[Labels]:
    equation = path[-1]
    name, params = equation.primitive.name, equation.params
    if body := called(equation):
        return propagate(body, labels, rule, path)
    if name == "scan":
        return _around_loop(params["jaxpr"], labels, *scan_layout(equation), rule, path)
    if name == "while":
        first, constants = params["cond_nconsts"], params["body_nconsts"]
        carried = len(equation.outvars)
        results = _around_loop(params["body_jaxpr"], labels[first:], constants, carried, rule, path)
        (test,) = propagate(params["cond_jaxpr"], labels[:first] + results, rule, path)
        return [result | test for result in results]
    if name == "cond":
        branches = [propagate(branch, labels[1:], rule, path) for branch in params["branches"]]
        return [labels[0].union(*results) for results in zip(*branches, strict=True)]
    return [rule(path, labels)] * len(equation.outvars)


def _around_loop(
    body: Any, labels: list[Labels], constants: int, carried: int, rule: Rule, path: Path
) -> list[Labels]:
    labels, carry = list(labels), slice(constants, constants + carried)
    while True:
        results = propagate(body, labels, rule, path)
        grown = [old | new for old, new in zip(labels[carry], results[:carried], strict=True)]
        if grown == labels[carry]:
            return grown + results[carried:]
        labels[carry] = grown


def _frames(path: Path) -> Iterator[tuple[Any, int]]:
    """The code and the line of each call that led to the equation, from the innermost."""
    for equation in reversed(path):
        if traceback := equation.source_info.traceback:
            for code, offset in zip(*traceback.raw_frames(), strict=True):
                yield code, traceback.code_addr2line(code, offset)


def library_calls(path: Path) -> set[str]:
    """The names of the library's functions between the user's line and the equation."""
    frames = takewhile(lambda frame: is_library_file(frame[0].co_filename), _frames(path))
    return {code.co_name.lstrip("_") for code, _ in frames}


def users_frame(path: Path) -> tuple[Any, int] | None:
    return next((f for f in _frames(path) if not is_library_file(f[0].co_filename)), None)


def users_line(path: Path) -> str:
    """Words for a message, with a space before them, or nothing if the line is unknown."""
    frame = users_frame(path)
    return f" at {frame[0].co_filename}, line {frame[1]}" if frame else ""
