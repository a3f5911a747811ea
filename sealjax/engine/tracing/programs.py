"""Trace a user's function to a program that cannot change, with a digest of what it computes."""

from __future__ import annotations

import hashlib
import re
import secrets
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from importlib import import_module
from itertools import count
from threading import RLock
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.tracing import jaxprs, operand_checks
from sealjax.engine.tracing.index_checks import IndexCheck
from sealjax.engine.tracing.python_state import python_state
from sealjax.errors import InputError

Arrays = Mapping[str, Any]
Function = Callable[[Arrays, Arrays], Any]
# The name, shape and type of each parameter, and then of each item of data.
Signature = tuple[tuple[tuple[str, tuple[int, ...], Any], ...], ...]

_TRACING = RLock()
_TRACE_NUMBERS = count(1)


def signature_of(p: Arrays, data: Arrays) -> Signature:
    return tuple(tuple([(k, v.shape, v.dtype) for k, v in part.items()]) for part in (p, data))


@contextmanager
def in_users_code(what: str) -> Iterator[None]:
    """Turn a slip in a user's function into one sentence that names its line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        packages = r"jax|jaxlib|numpy|numpyro|sealjax[/\\](engine|inference|models)"
        library = re.compile(rf"[/\\]({packages})[/\\]|contextlib")
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not library.search(frame.filename)]
        where = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
        cause, hint = str(error).partition("\n")[0], ""
        if type(error).__name__.startswith(("Tracer", "Concretization")):
            hint = " Use jax.numpy in place of numpy and math, and jnp.where in place of if."
        elif re.search(r"(?i)ind(ex|ices).*integer", cause):
            hint = " Data that are used as an index must be integers, with none missing."
        raise InputError(f"{what} failed{where}: {type(error).__name__}: {cause}{hint}") from error


@cache
def _trace_context() -> Any:
    """JAX keeps the traces of loop bodies and jitted helpers, but not across values of this."""
    return jax.make_user_context(0)  # type: ignore[attr-defined,unused-ignore]


def _copied(value: Any) -> Any:
    if isinstance(value, jax.Array | int | float) or getattr(value, "weak_type", False):
        return value
    return np.array(value)


def _copy_constants(jaxpr: Any) -> None:
    """A trace refers to the user's own arrays, which the user can change in place."""
    if constants := getattr(jaxpr, "consts", None):
        constants[:] = map(_copied, constants)
    for atom in [*jaxpr.outvars, *(atom for equation in jaxpr.eqns for atom in equation.invars)]:
        if jaxprs.is_literal(atom):
            atom.val = _copied(atom.val)
    for equation in jaxpr.eqns:
        for inner in jaxprs.inner_jaxprs(list(equation.params.values())):
            _copy_constants(inner)


def _describe(jaxpr: Any) -> Iterator[object]:
    """All that decides a program's results, without the names and lines of its source."""
    numbers = {variable: at for at, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def content(value: Any) -> str:
        is_key = jnp.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(value) if is_key else value)
        return hashlib.sha256(array.tobytes()).hexdigest()

    def atoms(items: Any) -> list[object]:
        return [
            (a.aval.str_short(), content(a.val) if jaxprs.is_literal(a) else numbers[a])
            for a in items
        ]

    yield atoms(numbers), [content(value) for value in getattr(jaxpr, "consts", ())]
    for equation in jaxpr.eqns:
        yield equation.primitive.name, atoms(equation.invars)
        for key, value in sorted(equation.params.items()):
            if inner := jaxprs.inner_jaxprs(value):
                yield key, [list(_describe(one)) for one in inner]
            elif key != "name" and not callable(value) and not hasattr(value, "call_wrapped"):
                yield key, re.sub(r"0x[0-9a-fA-F]+", "", repr(value))
        for variable in equation.outvars:
            numbers[variable] = len(numbers)
    yield atoms(jaxpr.outvars)


class Program:
    """`function(p, data)` as it is at this moment, for arguments of one signature.

    `what` names the function in messages, as in "The objective".
    """

    def __init__(self, function: Function, signature: Signature, what: str) -> None:
        self._what, self._parameters = what, len(signature[0])
        self._names = [name for part in signature for name, _, _ in part]
        self._kinds = [jax.ShapeDtypeStruct(*item[1:]) for part in signature for item in part]
        with _TRACING, jax.enable_x64(True), _trace_context()(next(_TRACE_NUMBERS)):
            self._jaxpr, self._tree = self._counting_booleans(function)
            if any(getattr(c, "dtype", None) == np.float32 for c in self._jaxpr.consts):
                raise InputError(
                    "The function uses an array in single precision. Make arrays outside it with "
                    "numpy, not jax.numpy, and as float64."
                )
            operand_checks.check_columns(self._jaxpr, self._names, what)
            _copy_constants(self._jaxpr)
            parts = [str(self._tree), *_describe(self._jaxpr), *self._custom_derivatives()]
        self.digest = hashlib.sha256(repr(parts).encode()).hexdigest()

    def __call__(self, p: Arrays, data: Arrays) -> Any:
        return self._tree.unflatten(self._flat(*p.values(), *data.values()))

    @cached_property
    def index_check(self) -> IndexCheck:
        return IndexCheck(self._jaxpr, self._names, self._parameters, self._what)

    @cached_property
    def compared_data(self) -> list[str]:
        """The data in which a missing value would pass for a number that fails a comparison."""
        places = sorted(operand_checks.compared_without_nan_test(self._jaxpr))
        return [self._names[at] for at in places if at >= self._parameters]

    @cached_property
    def shapes(self) -> Any:
        """The function's result, with the shape of each array in place of the array."""
        return self._tree.unflatten([result.shape for result in self._jaxpr.out_avals])

    @cached_property
    def primitives(self) -> set[str]:
        return {path[-1].primitive.name for path in jaxprs.equations(self._jaxpr)}

    def _flat(self, *arguments: Any) -> Any:
        return import_module("jax.extend.core").jaxpr_as_fun(self._jaxpr)(*arguments)

    def _trace(self, function: Function, counted: Collection[int] = ()) -> tuple[Any, Any]:
        def flat(*arguments: Any) -> Any:
            values = [a.astype(int) if at in counted else a for at, a in enumerate(arguments)]
            pairs = list(zip(self._names, values, strict=True))
            return function(dict(pairs[: self._parameters]), dict(pairs[self._parameters :]))

        with in_users_code(self._what):
            jaxpr, shapes = jax.make_jaxpr(flat, return_shape=True)(*self._kinds)
        return jaxpr, jax.tree.structure(shapes)

    def _counting_booleans(self, function: Function) -> tuple[Any, Any]:
        """Booleans in arithmetic count as 0 and 1, as in R. Others stay as they are, for `~`."""
        counted: set[int] = set()
        try:
            traced = self._trace(function)
        except InputError as error:
            # JAX refuses to subtract or to negate booleans.
            counted = {at for at, kind in enumerate(self._kinds) if kind.dtype == bool}
            if not counted or "bool" not in str(error):
                raise
            needed = counted
        else:
            needed, narrowed = operand_checks.counted_booleans(traced[0])
            if not (counted := needed | narrowed):
                return traced
        with suppress(InputError):
            as_integers = self._trace(function, counted)
            if not operand_checks.inverts_integers(as_integers[0]):
                return as_integers
        if not needed:
            return traced
        names = " and ".join(f"'{self._names[at]}'" for at in sorted(needed))
        raise InputError(
            f"{self._what} uses the data {names} both as true or false and as numbers. Write "
            ".astype(float) where they are added or subtracted."
        )

    def _custom_derivatives(self) -> list[object]:
        """JAX traces a custom derivative only when it is needed. This fixes it at once."""
        if not self.primitives & {"custom_jvp_call", "custom_vjp_call"}:
            return []

        def total(p: Any, data: Any) -> Any:
            return sum(jnp.sum(result.astype(float)) for result in self._flat(*p, *data))

        def forward(p: Any, data: Any) -> Any:
            return jax.jvp(lambda at: total(at, data), (p,), (p,))

        derivative = jax.grad(total) if "custom_vjp_call" in self.primitives else forward
        kinds = self._kinds[: self._parameters], self._kinds[self._parameters :]
        with suppress(Exception):  # The fit reports a function that has no derivative.
            return list(_describe(jax.make_jaxpr(derivative)(*kinds)))
        return []


class FrozenFunction:
    """One version of a user's `function(p, data)`, which later changes in Python do not reach.

    It holds a program for each signature that it has met. It refuses a new signature once the
    function has changed, because the new program would belong to another model. `finish` checks
    and converts the function's result, and is given the same arguments after it.
    """

    def __init__(self, function: Function, finish: Callable[..., Any], what: str) -> None:
        self.function, self._finish, self._what = function, finish, what
        self._programs: dict[Signature, Program] = {}
        self._state: object = None

    def __call__(self, p: Arrays, data: Arrays) -> Any:
        return self.program(signature_of(p, data))(p, data)

    def __deepcopy__(self, _: object) -> FrozenFunction:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        digests = {signature: program.digest for signature, program in self._programs.items()}
        return _unpickled, (self.function, self._finish, self._what, digests)

    @property
    def is_traced(self) -> bool:
        return bool(self._programs)

    def program(self, *signatures: Signature) -> Program:
        """The program for the first signature. Any others are traced at the same time."""
        if missing := [one for one in signatures if one not in self._programs]:
            with _TRACING:
                if not self.follows(self.function):
                    raise InputError(
                        f"{self._what}, or a value or file that it reads, has changed since this "
                        "fit was made. Fit it again."
                    )
                for signature in missing:
                    if signature not in self._programs:
                        self._programs[signature] = self._trace(self.function, signature)
        return self._programs[signatures[0]]

    def follows(self, function: Function) -> bool:
        """Whether `function` computes what was traced. If so, it is used for new signatures."""
        state = python_state(function)
        with _TRACING:
            if state is None or state != self._state:
                try:
                    for signature, program in self._programs.items():
                        if self._trace(function, signature).digest != program.digest:
                            return False
                except InputError:
                    return False
            self.function, self._state = function, state
        return True

    def digest(self, signature: Signature) -> str:
        """A program that calls back to Python may compute anything, so its digest never repeats."""
        program = self.program(signature)
        calls_back = program.primitives & {"pure_callback", "io_callback"}
        return secrets.token_hex() if calls_back else program.digest

    def _trace(self, function: Function, signature: Signature) -> Program:
        def finished(p: Arrays, data: Arrays) -> Any:
            return self._finish(function(dict(p), dict(data)), p, data)

        return Program(finished, signature, self._what)


def _unpickled(
    function: Function, finish: Callable[..., Any], what: str, digests: dict[Signature, str]
) -> FrozenFunction:
    frozen = FrozenFunction(function, finish, what)
    if digests:
        frozen.program(*digests)
    if any(frozen.program(signature).digest != digest for signature, digest in digests.items()):
        raise InputError(
            f"{what} computes something else in the process that it was sent to, such as a Dask "
            "worker. Either it has changed since the fit, or it reads a file or a module that "
            "differs there. Fit it again, with the same files in both places."
        )
    return frozen
