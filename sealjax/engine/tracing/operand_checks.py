"""Find arithmetic in a traced function that JAX does differently from what an R user means."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.tracing import jaxprs
from sealjax.engine.tracing.jaxprs import Labels, Path
from sealjax.engine.tracing.python_state import reachable_columns
from sealjax.errors import InputError

_ROW = object()
_EXPLICIT_AXES = {"getitem", "expand_dims", "reshape", "broadcast_to", "outer", "tile", "meshgrid"}


def check_columns(jaxpr: Any, names: Sequence[str], function: object, what: str) -> None:
    """Refuse a function that broadcasts a column of shape (n, 1) against a vector.

    That gives an n by n table, where R would give n numbers. A column or a row that the function
    makes itself, such as `x[:, None]`, is taken to be deliberate.

    Parameters
    ----------
    jaxpr : Jaxpr
        The traced program.
    names : sequence of str
        The names of the program's arguments.
    function : callable
        The user's function, which may also read columns from its globals and closures.
    what : str
        The name of the function in messages, such as "The objective".
    """

    def rule(path: Path, operands: list[Labels]) -> Labels:
        equation, labels = path[-1], frozenset().union(*operands)
        name, columns = equation.primitive.name, labels - {_ROW}
        shape: Any = getattr(equation.outvars[0].aval, "shape", ()) if equation.outvars else ()
        if name == "dot_general":
            return columns if shape[-1:] == (1,) else frozenset()
        if name == "broadcast_in_dim" and _is_implicit_row(path):
            return frozenset({_ROW})
        if columns and _ROW in labels and len(shape) == 2 and shape[0] == shape[1] > 1:
            column, size = min(columns), shape[0]
            raise InputError(
                f"{what}{jaxprs.users_line(path)} combines '{column}', a column of shape (n, 1), "
                f"with a vector. That gives a table of {size} by {size} numbers, not {size}. Give "
                f"'{column}' as a vector, with numpy.ravel. If you want the table, write the "
                "vector as v[None, :]."
            )
        if name in ("broadcast_in_dim", "convert_element_type"):
            return labels
        if shape[-1:] == (1,):
            return columns
        return labels & {_ROW} if len(shape) == 2 and shape[0] == 1 else frozenset()

    labels = [
        frozenset([name] if len(shape) == 2 and shape[0] > 1 == shape[1] else [])
        for name, shape in zip(names, (v.aval.shape for v in jaxpr.invars), strict=True)
    ]
    outside = _outside_columns(jaxpr, function)
    if outside or any(labels):
        jaxprs.propagate(jaxpr, labels, rule, given=outside)


def _outside_columns(jaxpr: Any, function: object) -> dict[Any, Labels]:
    """Label the constants that come from a column that was made outside the function."""
    constants = [(v, c) for v, c in jaxprs.constants_of(jaxpr) if v.aval.shape[1:] == (1,)]
    columns = reachable_columns(function) if constants else []
    labels = {}
    for variable, constant in constants:
        if not jnp.issubdtype(variable.aval.dtype, jax.dtypes.prng_key):
            array = np.asarray(constant)
            alike = [(name, column) for name, column in columns if column.shape == array.shape]
            names = [name for name, column in alike if np.array_equal(column, array)]
            # NumPy may have calculated the constant from a column, as in np.log(column). But an
            # axis with a stride of 0 was added on purpose, by x[:, None].
            if not names and array.strides[1]:
                names = [name for name, _ in alike]
            if names:
                labels[variable] = frozenset(names[:1])
    return labels


def _is_implicit_row(path: Path) -> bool:
    equation = path[-1]
    before, after = equation.invars[0].aval.shape, equation.outvars[0].aval.shape
    return (
        (len(before), len(after)) == (1, 2)
        and before[0] > 1
        and tuple(equation.params["broadcast_dimensions"]) == (1,)
        and (
            not (calls := jaxprs.library_calls(path)) & _EXPLICIT_AXES
            or "broadcast_arrays" in calls
        )
    )


def counted_booleans(jaxpr: Any) -> tuple[set[int], set[int]]:
    """Find the boolean arguments that are used as numbers in a way that JAX gets wrong.

    In JAX, True + True is True, and the mean of booleans is in single precision.

    Parameters
    ----------
    jaxpr : Jaxpr
        The traced program.

    Returns
    -------
    tuple of set
        The positions of the arguments that are added, and of those that become float32.
    """
    added: set[int] = set()
    narrowed: set[int] = set()

    def rule(path: Path, operands: list[Labels]) -> Labels:
        equation, labels = path[-1], frozenset().union(*operands)
        if not labels or not equation.outvars:
            return frozenset()
        kind = str(equation.outvars[0].aval.dtype)
        if kind == "float32":
            narrowed.update(labels)
        if adds_booleans(path):
            added.update(labels)
        return labels if kind in ("bool", "int32") else frozenset()

    labels = [frozenset([at] if v.aval.dtype == bool else []) for at, v in enumerate(jaxpr.invars)]
    if any(labels):
        jaxprs.propagate(jaxpr, labels, rule)
    return added, narrowed


def adds_booleans(path: Path) -> bool:
    """Return whether the equation at `path` was written as `+` or `@` between booleans."""
    name = path[-1].primitive.name
    if name not in ("or", "dot_general") or path[-1].outvars[0].aval.dtype != bool:
        return False
    # Both `+` and `|` are traced as "or", so only the Python calls tell them apart.
    sums = {"add", "operator_add", "operator_radd"}
    return name == "dot_general" or not jaxprs.library_calls(path).isdisjoint(sums)


def misreads_integers_as_booleans(jaxpr: Any) -> bool:
    """Return whether the program `jaxpr` applies `~` to an integer, or `&` or `^` to a sum.

    Those work on the bits of an integer: `~1` is -2, and `2 & 1` is 0.
    """
    sums: set[int] = set()
    for equation in (path[-1] for path in jaxprs.equations(jaxpr)):
        name, results = equation.primitive.name, equation.outvars
        if not results or getattr(results[0].aval.dtype, "kind", "") != "i":
            continue
        of_sum = any(id(operand) in sums for operand in equation.invars)
        if name == "not" or (name in ("and", "xor") and of_sum):
            return True
        if of_sum or name in ("add", "sub", "dot_general"):
            sums.update(map(id, results))
    return False


def compared_without_nan_test(jaxpr: Any) -> set[int]:
    """Find the arguments that are compared, as in `y > 0`, but are never tested for NaN.

    Such a comparison is false for a missing value, where R would give NA.

    Parameters
    ----------
    jaxpr : Jaxpr
        The traced program.

    Returns
    -------
    set of int
        The positions of those arguments.
    """
    compared: set[int] = set()
    tested: set[int] = set()

    def rule(path: Path, operands: list[Labels]) -> Labels:
        equation, labels = path[-1], frozenset().union(*operands)
        name = equation.primitive.name
        if name == "is_finite" or (name in ("eq", "ne") and operands[0] == operands[1]):
            tested.update(labels)
        elif name in ("lt", "le", "gt", "ge", "eq", "ne"):
            compared.update(labels)
        elif name != "select_n":  # A `jnp.where` may already have replaced the missing values.
            return labels
        return frozenset()

    jaxprs.propagate(jaxpr, [frozenset([at]) for at in range(len(jaxpr.invars))], rule)
    return compared - tested
