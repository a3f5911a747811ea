"""Find arithmetic in a traced function that JAX does differently from what an R user means."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sealjax.engine.tracing import jaxprs
from sealjax.engine.tracing.jaxprs import Labels, Path
from sealjax.errors import InputError

_ROW = object()
_EXPLICIT_AXES = {"getitem", "expand_dims", "reshape", "broadcast_to", "outer", "tile", "meshgrid"}


def check_columns(jaxpr: Any, names: Sequence[str], what: str) -> None:
    """Refuse a function that broadcasts an argument of shape (n, 1) against a vector.

    That gives an n by n table, where R would give n numbers. A column or a row that the function
    makes itself, such as `x[:, None]`, is taken to be deliberate.

    Parameters
    ----------
    jaxpr : Jaxpr
        The traced program.
    names : sequence of str
        The names of the program's arguments.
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
    if any(labels):
        jaxprs.propagate(jaxpr, labels, rule)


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
        name, kind = equation.primitive.name, str(equation.outvars[0].aval.dtype)
        if kind == "float32":
            narrowed.update(labels)
        if kind == "bool" and (name == "dot_general" or (name == "or" and _is_sum(path))):
            added.update(labels)
        return labels if kind in ("bool", "int32") else frozenset()

    labels = [frozenset([at] if v.aval.dtype == bool else []) for at, v in enumerate(jaxpr.invars)]
    if any(labels):
        jaxprs.propagate(jaxpr, labels, rule)
    return added, narrowed


def _is_sum(path: Path) -> bool:
    return not jaxprs.library_calls(path).isdisjoint({"add", "operator_add", "operator_radd"})


def inverts_integers(jaxpr: Any) -> bool:
    """Return whether the program `jaxpr` applies `~` to an integer.

    That turns 1 into -2, whereas it turns True into False.
    """
    found = (path[-1] for path in jaxprs.equations(jaxpr))
    return any(e.primitive.name == "not" and e.outvars[0].aval.dtype != bool for e in found)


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
