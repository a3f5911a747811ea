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
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.tracing import jaxprs, operand_checks
from sealjax.engine.tracing.factor_checks import TRACING, check_codes
from sealjax.engine.tracing.index_checks import IndexCheck
from sealjax.engine.tracing.python_state import python_state
from sealjax.engine.tracing.statics import NO_STATICS, Statics
from sealjax.engine.tracing.text_data import TextFactor
from sealjax.errors import InputError

Arrays = Mapping[str, Any]
Function = Callable[[Arrays, Arrays], Any]
# The name, shape and type of each of several arrays.
Kinds = tuple[tuple[str, tuple[int, ...], Any], ...]
# The kinds of the parameters, those of the data, and what else is fixed about the data.
Signature = tuple[Kinds, Kinds, Statics]

_TRACE_NUMBERS = count(1)


class TraceError(InputError):
    """A user's function raised an exception while it was traced."""


def signature_of(p: Arrays, data: Arrays, statics: Statics = NO_STATICS) -> Signature:
    """Return all that a program depends on: the kinds of `p` and of `data`, and the `statics`."""
    first, second = (tuple([(k, v.shape, v.dtype) for k, v in part.items()]) for part in (p, data))
    return first, second, statics


@contextmanager
def in_users_code(what: str) -> Iterator[None]:
    """Turn an exception in the user's function called `what` into an error that names the line."""
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError) and not getattr(error, "needs_line", False):
            raise
        packages = r"jax|jaxlib|numpy|numpyro|sealjax[/\\](engine|inference|models)"
        library = re.compile(rf"(^|[/\\])({packages})[/\\]|contextlib")
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not library.search(frame.filename)]
        where = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
        cause, hint = str(error).partition("\n")[0], ""
        if type(error).__name__.startswith(("Tracer", "Concretization")):
            hint = " Use jax.numpy in place of numpy and math, and jnp.where in place of if."
        elif type(error).__name__ == "NonConcreteBooleanIndexError":
            hint = " To leave out some rows, write jnp.where(keep, x, 0) in place of x[keep]."
        elif re.search(r"(?i)ind(ex|ices).*integer", cause):
            hint = " Data that are used as an index must be integers, with none missing."
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise TraceError(f"{what} failed{where}: {kind}{cause}{hint}") from error


def needs_values(error: InputError) -> bool:
    """Tell whether tracing failed because the function asked for the value of a traced array."""
    return bool(re.search("Tracer|Concret|concrete|static", str(error)))


@cache
def _trace_context() -> Any:
    """Return a JAX context whose value is changed to force a fresh trace.

    JAX caches the traces of loop bodies and jitted helpers, but separately for each value of this
    context.
    """
    return jax.make_user_context(0)  # type: ignore[attr-defined,unused-ignore]


def _copied(value: Any) -> Any:
    if isinstance(value, jax.Array | int | float) or getattr(value, "weak_type", False):
        return value
    return np.array(value)


def _copy_constants(jaxpr: Any) -> None:
    """Copy a program's constant arrays, because the user can change the originals in place."""
    if constants := getattr(jaxpr, "consts", None):
        constants[:] = map(_copied, constants)
    for atom in [*jaxpr.outvars, *(atom for equation in jaxpr.eqns for atom in equation.invars)]:
        if jaxprs.is_literal(atom):
            atom.val = _copied(atom.val)
    for equation in jaxpr.eqns:
        for inner in jaxprs.inner_jaxprs(list(equation.params.values())):
            _copy_constants(inner)


def _describe(jaxpr: Any) -> Iterator[object]:
    """Yield everything that decides a program's results, but not its source's names and lines."""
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
    """A user's function, traced as it is at this moment for arguments of one signature.

    Parameters
    ----------
    function : callable
        The function, which is called as ``function(p, data)``.
    signature : tuple
        The names, shapes and types of its arguments, from `signature_of`.
    what : str
        The name of the function in messages, such as "The objective".
    """

    def __init__(self, function: Function, signature: Signature, what: str) -> None:
        self._what, self._parameters = what, len(signature[0])
        arguments, statics = [*signature[0], *signature[1]], signature[2]
        self._names = [name for name, _, _ in arguments]
        self._kinds = [jax.ShapeDtypeStruct(*item[1:]) for item in arguments]
        factors = {
            self._names.index(statics.prefix + name, self._parameters): (name, factor)
            for name, factor in statics.named(TextFactor).items()
        }
        with TRACING, jax.enable_x64(True), _trace_context()(next(_TRACE_NUMBERS)):
            self._jaxpr, self._tree = self._counting_booleans(function)
            if any(getattr(c, "dtype", None) == np.float32 for c in self._jaxpr.consts):
                raise InputError(
                    "The function uses an array in single precision. Make arrays outside it with "
                    "numpy, not jax.numpy, and as float64."
                )
            operand_checks.check_columns(self._jaxpr, self._names, function, what)
            self.factors_read = check_codes(self._jaxpr, factors, what)
            _copy_constants(self._jaxpr)
            parts = [str(self._tree), *_describe(self._jaxpr), *self._custom_derivatives()]
        self.digest = hashlib.sha256(repr(parts).encode()).hexdigest()

    def __call__(self, p: Arrays, data: Arrays) -> Any:
        """Evaluate the program for the parameters `p` and the `data`, and return its result."""
        return self._tree.unflatten(self._flat(*p.values(), *data.values()))

    @cached_property
    def index_check(self) -> IndexCheck:
        """The check of the program's indices and of its integer arithmetic."""
        return IndexCheck(self._jaxpr, self._names, self._parameters, self._what)

    @cached_property
    def compared_data(self) -> list[str]:
        """The names of the data that are compared with a number but never tested for NaN.

        A missing value in such data would be treated as a number for which the comparison is false.
        """
        places = sorted(operand_checks.compared_without_nan_test(self._jaxpr))
        return [self._names[at] for at in places if at >= self._parameters]

    @cached_property
    def shapes(self) -> Any:
        """The function's result, with the shape of each array in place of the array."""
        return self._tree.unflatten([result.shape for result in self._jaxpr.out_avals])

    @cached_property
    def primitives(self) -> set[str]:
        """The names of all the JAX primitives that the program uses."""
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
        """Trace the function so that booleans in arithmetic count as 0 and 1, as they do in R.

        Other booleans are not converted, so that `~` still works on them.
        """
        counted: set[int] = set()
        try:
            traced = self._trace(function)
        except InputError as error:
            # JAX refuses to subtract or to negate booleans.
            counted = {at for at, kind in enumerate(self._kinds) if kind.dtype == bool}
            if not counted or "bool" not in str(error) or needs_values(error):
                raise
            needed = counted
        else:
            needed, narrowed = operand_checks.counted_booleans(traced[0])
            if not (counted := needed | narrowed):
                return traced
        try:
            as_integers = self._trace(function, counted)
            if not operand_checks.misreads_integers_as_booleans(as_integers[0]):
                return as_integers
        except InputError as error:
            if needed and needs_values(error):
                raise
        if not needed:
            return traced
        names = " and ".join(f"'{self._names[at]}'" for at in sorted(needed))
        raise InputError(
            f"{self._what} uses the data {names} both as true or false and as numbers. Write "
            ".astype(float) where they are added or subtracted."
        )

    def _custom_derivatives(self) -> list[object]:
        """Trace the function's custom derivatives now, and describe them for the digest.

        JAX would otherwise trace them only when they are needed, and they may have changed by then.
        """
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
    """One version of a user's function, which later changes in Python do not affect.

    It holds a program for each signature that it has been called with. Once the Python function has
    changed, it refuses a new signature, because the new program would belong to another model.

    Parameters
    ----------
    function : callable
        The function, which is called as ``function(p, data)``.
    finish : callable
        A function that checks and converts the result. It is called as ``finish(result, p, data)``.
    what : str
        The name of the function in messages, such as "The objective".
    """

    def __init__(self, function: Function, finish: Callable[..., Any], what: str) -> None:
        self.function, self._finish, self._what = function, finish, what
        self._programs: dict[Signature, Program] = {}
        self._state: object = None

    def __call__(self, p: Arrays, data: Arrays, statics: Statics = NO_STATICS) -> Any:
        """Evaluate the traced function for the parameters `p` and the `data`."""
        return self.program(signature_of(p, data, statics))(p, data)

    def __deepcopy__(self, _: object) -> FrozenFunction:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        digests = {signature: program.digest for signature, program in self._programs.items()}
        return _unpickled, (self.function, self._finish, self._what, digests)

    @property
    def is_traced(self) -> bool:
        """Whether the function has been traced for any signature."""
        return bool(self._programs)

    def program(self, *signatures: Signature) -> Program:
        """Return the program for the first of the `signatures`, after tracing any that are new."""
        if missing := [one for one in signatures if one not in self._programs]:
            with TRACING:
                self.require_unchanged()
                for signature in missing:
                    self.keep(signature, self.trial(signature))
        return self._programs[signatures[0]]

    def has_program(self, signature: Signature) -> bool:
        """Tell whether the function has been traced for this `signature`."""
        return signature in self._programs

    def require_unchanged(self) -> None:
        """Refuse to go on if the Python function has changed since it was traced."""
        if not self.follows(self.function):
            raise InputError(
                f"{self._what}, or a value or file that it reads, has changed since this fit was "
                "made. Fit it again."
            )

    def trial(self, signature: Signature) -> Program:
        """Return the program for a `signature` without keeping it. See `require_unchanged`."""
        return self._programs.get(signature) or self._trace(self.function, signature)

    def keep(self, signature: Signature, program: Program) -> None:
        """Keep the `program` that `trial` gave for a `signature`."""
        with TRACING:
            self._programs.setdefault(signature, program)

    def follows(self, function: Function) -> bool:
        """Return whether `function` computes the same as the programs that were already traced.

        If it does, it is kept and is used to trace new signatures.
        """
        state = python_state(function)
        with TRACING:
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
        """Return a digest of what the program for `signature` computes.

        A program that calls back to Python may compute anything, so it gets a new random digest
        each time.
        """
        program = self.program(signature)
        calls_back = program.primitives & {"pure_callback", "io_callback"}
        return secrets.token_hex() if calls_back else program.digest

    def _trace(self, function: Function, signature: Signature) -> Program:
        def finished(p: Arrays, data: Arrays) -> Any:
            with signature[2].presented(data) as presented:
                return self._finish(function(dict(p), presented), p, data)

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
