"""Find the equations whose integers or booleans may give another result than R's numbers would.

JAX lets integers overflow, gives nonsense for an integer to a negative power, takes True + True
for True, and encodes a group beyond the last as zeros. Whether any of that happens depends on the
data. So each such equation is a hazard, which is tested in the run that checks the indices.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.tracing import jaxprs
from sealjax.engine.tracing.jaxprs import Labels, Path
from sealjax.engine.tracing.operand_checks import adds_booleans

_PRODUCTS = {"mul", "square", "integer_pow", "reduce_prod", "cumprod", "dot_general"}
_SUMS = {"add", "sub", "neg", "abs", "reduce_sum", "cumsum"}
# Random numbers overflow on purpose, and NumPyro's authors know JAX's arithmetic.
_TRUSTED = re.compile(r"[/\\](numpyro[/\\]|jax[/\\]_src[/\\](random|prng))")

_OVERFLOW = (
    "calculates with integers, and the result is too large or too small for their type, {}. "
    "Convert them first, with .astype(float)."
)
_POWER = (
    "raises an integer to an integer power, and the result is a fraction or too large for an "
    "integer. Write the base as a float, as in 10.0 ** k, or convert it with .astype(float)."
)
_BOOLEANS = (
    "adds values that are true or false, and in JAX True + True is 1, not 2. To count them, "
    "convert them first, as in (x > 1).astype(float) + (x > 3). For 'or', write |."
)
_GROUPS = (
    "gives one_hot a group beyond the last, which would be lost. Groups run from 0 to {}. If "
    "yours start at 1, as in R, subtract 1."
)


@dataclass
class Hazard:
    """An equation whose result may be wrong.

    `wrong` is given the values of `operands`, and returns which elements of the result are wrong.
    `readers` are the equations that take those operands. `problem` ends the error's sentence. A sum
    of booleans does harm only where it becomes a number, and `conversions` identify those places.
    `is_certain` means that no test at the start can clear the equation.
    """

    path: Path
    wrong: Callable[..., Any]
    problem: str
    operands: list[Any]
    readers: list[Any]
    conversions: set[int] = field(default_factory=set)
    is_certain: bool = False


def hazards(jaxpr: Any, parameters: int) -> list[Hazard]:
    """Find the hazards of a program.

    Parameters
    ----------
    jaxpr : Jaxpr
        The traced program.
    parameters : int
        The number of its arguments that are parameters. They come first.

    Returns
    -------
    list of Hazard
        One for each equation that needs a test.
    """
    paths = [path for path in jaxprs.equations(jaxpr) if _gives_whole_numbers(path[-1])]
    found = [*filter(None, map(_single, paths)), *_powers(paths), *_sums(jaxpr, paths, parameters)]
    return [
        hazard
        for hazard in {id(hazard.path[-1]): hazard for hazard in found}.values()
        if not any(_TRUSTED.search(code.co_filename) for code in jaxprs.library_code(hazard.path))
    ]


def _kind(atom: Any) -> str:
    return str(getattr(getattr(atom.aval, "dtype", None), "kind", "other"))


def _gives_whole_numbers(equation: Any) -> bool:
    return len(equation.outvars) == 1 and _kind(equation.outvars[0]) in ("b", "i", "u")


def _hazard(path: Path, wrong: Callable[..., Any], problem: str) -> Hazard:
    return Hazard(path, wrong, problem, path[-1].invars, [path[-1]])


def _single(path: Path) -> Hazard | None:
    equation = path[-1]
    name, kind = equation.primitive.name, equation.outvars[0].aval.dtype
    if name == "eq" and "one_hot" in jaxprs.library_calls(path):
        return _hazard(path, _beyond_last, _GROUPS.format(equation.invars[1].aval.size - 1))
    # Sums of wide signed integers are in almost every index, and are far from any limit.
    is_narrow = kind.kind == "u" or kind.itemsize < 4
    if kind.kind == "b" or not (name in _PRODUCTS or (name in _SUMS and is_narrow)):
        return None
    if name == "mul" and "power" in jaxprs.library_calls(path):
        return None  # The steps of a power overflow harmlessly, so it is tested as a whole.
    return _hazard(path, partial(_overflows, equation), _OVERFLOW.format(kind))


def _beyond_last(groups: Any, classes: Any) -> Any:
    # If any group is 0 or less, they do not start at 1, and a row of zeros is a reference level.
    return (groups >= classes.size) & jnp.all(groups >= 1)


def _in_floats(equation: Any, *operands: Any) -> Any:
    types = {"preferred_element_type", "out_dtype"} & equation.params.keys()
    floats = (jnp.asarray(operand).astype(float) for operand in operands)
    return equation.primitive.bind(*floats, **equation.params | dict.fromkeys(types))


def _outside(exact: Any, kind: Any) -> Any:
    limits = np.iinfo(kind)
    return (exact < float(limits.min)) | (exact >= float(limits.max + 1))


def _overflows(equation: Any, *operands: Any) -> Any:
    return _outside(_in_floats(equation, *operands), equation.outvars[0].aval.dtype)


def _powers(paths: list[Path]) -> Iterator[Hazard]:
    """Yield a hazard for each integer that is raised to an array of integers.

    JAX traces that as many steps. They begin with ``base == 0`` and ``exponent != 0``, and the last
    call among them gives the result.
    """
    powers: list[list[Path]] = []
    for path in paths:
        name = path[-1].primitive.name
        if name in ("eq", "ne", "jit") and "power" in jaxprs.library_calls(path):
            if name == "eq":
                powers.append([path])
            elif powers and len(path) == len(powers[-1][0]):
                powers[-1].append(path)
    for steps in (steps for steps in powers if len(steps) > 2):
        readers, result = [steps[0][-1], steps[1][-1]], steps[-1][-1].outvars[0].aval
        operands = [reader.invars[0] for reader in readers]
        # Under vmap, the operands may have their axes in another order than the result.
        sizes = (zip(x.aval.shape[::-1], result.shape[::-1], strict=False) for x in operands)
        if all(own in (1, full) for pairs in sizes for own, full in pairs):
            yield Hazard(steps[-1], partial(_bad_power, result.dtype), _POWER, operands, readers)


def _bad_power(kind: Any, base: Any, exponent: Any) -> Any:
    exact = jnp.asarray(base).astype(float) ** jnp.asarray(exponent).astype(float)
    return _outside(exact, kind) | ((exponent < 0) & (jnp.abs(base) != 1))


def _sums(jaxpr: Any, paths: list[Path], parameters: int) -> list[Hazard]:
    """Return a hazard for each sum of booleans that is later used as a number."""
    makers = {path[-1].outvars[0]: path[-1] for path in paths}
    sums = {
        id(path[-1]): _hazard(path, partial(_counts_past_one, path[-1]), _BOOLEANS)
        for path in paths
        if adds_booleans(path) and not _are_exclusive(path[-1], makers)
    }

    def rule(path: Path, operands: list[Labels]) -> Labels:
        equation, labels = path[-1], frozenset().union(*operands)
        name, moving = equation.primitive.name, labels & {"parameter"}
        if id(equation) in sums:
            if moving:  # The sum may pass 1 later in the fit, even if it does not at the start.
                sums[id(equation)].is_certain = True
            return labels | {id(equation)}
        if name == "convert_element_type" and _kind(equation.outvars[0]) != "b":
            for key in labels - moving:
                if "cond" not in jaxprs.library_calls(path):  # It only chooses a branch.
                    sums[key].conversions.add(id(equation))
            return moving
        if name == "select_n":
            return moving.union(*operands[1:])
        if name == "and" and labels - moving:  # A product of booleans is traced as "and" too.
            products = {"multiply", "operator_mul", "operator_rmul"}
            return labels if jaxprs.library_calls(path) & products else moving
        return moving if name in ("not", "or", "reduce_or", "reduce_and") else labels

    if sums:
        places = range(len(jaxpr.invars))
        labels = [frozenset(["parameter"] if at < parameters else []) for at in places]
        jaxprs.propagate(jaxpr, labels, rule)
    return [hazard for hazard in sums.values() if hazard.conversions]


def _are_exclusive(equation: Any, makers: dict[Any, Any]) -> bool:
    """Return whether a sum is like ``(x < -1) + (x > 1)``, whose parts are never both true."""
    parts = [makers.get(atom) for atom in equation.invars if not jaxprs.is_literal(atom)]
    tests = {part.primitive.name: part.invars for part in parts if part}
    below, above = tests.get("lt") or tests.get("le"), tests.get("gt") or tests.get("ge")
    if equation.primitive.name != "or" or not (below and above and below[0] is above[0]):
        return False
    if not (jaxprs.is_literal(below[1]) and jaxprs.is_literal(above[1])):
        return False
    gap = np.asarray(above[1].val, float) - np.asarray(below[1].val, float)
    return bool(np.all(gap > 0 if tests.keys() == {"le", "ge"} else gap >= 0))


def _counts_past_one(equation: Any, first: Any, second: Any) -> Any:
    if equation.primitive.name == "or":
        return first & second
    return _in_floats(equation, first, second) > 1
