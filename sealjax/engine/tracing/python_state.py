"""Take a snapshot of the Python values that a function can read: globals, closures and modules.

Tracing a function takes far longer than a fit whose code is already compiled. If two snapshots are
equal, a new trace would give the same program, so it can be skipped. A function that can read
anything else, such as a file, has no snapshot and is traced every time.
"""

from __future__ import annotations

import builtins
import dis
import site
import sys
import sysconfig
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

# The results of these packages depend only on their arguments, apart from the names below.
_PURE_PACKAGES = frozenset({"jax", "jaxlib", "numpy", "scipy", "math", "operator", "_operator"})
_PURE_SEALJAX = (
    "sealjax.modelling",
    "sealjax.models.wgharp",
    "sealjax.engine.backend.runtime",
    "sealjax.engine.tracing.sparse_data",
    "sealjax.engine.tracing.text_data",
    "sealjax.inference.densities.gaussian",
    "sealjax.inference.densities.tweedie",
)
_IMPURE_NAMES = frozenset(
    {"load", "loadtxt", "genfromtxt", "fromfile", "fromregex", "memmap", "lib", "io", "datasets"}
    | {"random", "rvs", "config", "load_npz", "load_model"}
)
_IMPURE_BUILTINS = frozenset(
    {"open", "input", "eval", "exec", "__import__", "globals", "vars", "getattr", "hasattr", "id"}
)
_PLAIN = frozenset({type(None), bool, int, str, bytes, range, type(Ellipsis)})


class _UnknownStateError(Exception):
    """The function can reach something whose changes cannot be seen from here."""


class Composite(ABC):
    """A function of sealjax's own that calls a user's functions, and reads nothing else."""

    @property
    @abstractmethod
    def parts(self) -> Iterable[object]:
        """The user's functions and values."""


@cache
def _library_folders() -> tuple[Path, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    return (Path(__file__).resolve().parents[2], *(Path(f).resolve() for f in folders))


@cache
def is_library_file(file: str) -> bool:
    """Return whether `file` belongs to Python, to an installed package or to sealjax."""
    if file.startswith("<"):
        return file.startswith("<frozen")
    return any(map(Path(file).resolve().is_relative_to, _library_folders()))


def users_modules() -> dict[str, ModuleType]:
    """Return the imported modules that are the user's own files, keyed by name."""
    files = {name: _file_of(module) for name, module in list(sys.modules.items())}
    return {
        name: sys.modules[name]
        for name, file in files.items()
        if file.endswith(".py") and not name.startswith(("__", "<")) and not is_library_file(file)
    }


def _file_of(module: Any) -> str:
    return str(vars(module).get("__file__") or "") if type(module) is ModuleType else ""


def _is_pure(module: object) -> bool:
    name = str(module)
    if not _IMPURE_NAMES.isdisjoint(name.split(".")[1:2]) and not name.startswith("numpy.lib._"):
        return False
    return name.partition(".")[0] in _PURE_PACKAGES or name in _PURE_SEALJAX


@lru_cache(maxsize=4096)
def _names(code: CodeType) -> tuple[frozenset[str], tuple[str, ...], bool]:
    """Return all the names in the code, the global ones, and whether the code has an import."""
    steps = list(dis.get_instructions(code))
    names = set(code.co_names)
    outer = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    imports = any(step.opname == "IMPORT_NAME" for step in steps)
    for inner in (item for item in code.co_consts if isinstance(item, CodeType)):
        its_names, its_outer, its_imports = _names(inner)
        names, outer, imports = names | its_names, outer.union(its_outer), imports or its_imports
    return frozenset(names), tuple(sorted(outer)), imports


class _Same:
    """A wrapper that compares objects by identity, and keeps its object alive."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.value is other.value

    def __hash__(self) -> int:
        return id(self.value)


class _Walk:
    def __init__(self) -> None:
        self.found: list[object] = []
        self.names: set[str] = set()
        self.modules: list[ModuleType] = []
        self._seen: dict[int, tuple[int, object]] = {}

    def through(self, function: object) -> None:
        self.visit(function)
        read: set[tuple[int, str]] = set()
        # A module can be passed around, so any name in any of the functions may be read from it.
        while unread := [
            (module, name)
            for module in self.modules
            for name in sorted(self.names & vars(module).keys())
            if (id(module), name) not in read
        ]:
            for module, name in unread:
                read.add((id(module), name))
                self.each([name, vars(module)[name]])

    def each(self, values: Iterable[Any]) -> None:
        for value in values:
            self.visit(value)
        self.found.append("end")

    def visit(self, value: Any) -> None:
        kind = type(value)
        if kind in _PLAIN:
            self.found.append((kind, value))
        elif kind in (float, complex, slice) or isinstance(value, np.generic | np.dtype):
            self.found.append((kind, repr(value)))
        elif id(value) in self._seen:
            self.found.append(self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self.found.append(kind.__name__)
            self._contents(value, kind)

    def _contents(self, value: Any, kind: type) -> None:
        if kind is np.ndarray and not value.dtype.hasobject:
            self.found.append((value.shape, value.dtype, value.tobytes()))
        elif kind in (tuple, list, set, frozenset):
            self.each(value)
        elif kind is dict:
            self.each([*value, *value.values()])
        elif kind is SimpleNamespace:
            self.visit(vars(value))
        elif kind is FunctionType:
            self._function(value)
        elif kind is MethodType:
            self.each([value.__func__, value.__self__])
        elif kind is partial:
            self.each([value.func, value.args, value.keywords])
        elif isinstance(value, Composite):
            self.each(value.parts)
        elif kind is ModuleType and not is_library_file(_file_of(value) or "<frozen>"):
            self.modules.append(value)
        else:
            self._library_object(value, kind)

    def _function(self, function: FunctionType) -> None:
        held = [cell.cell_contents for cell in function.__closure__ or ()]
        self.found.append(function.__code__)
        if is_library_file(function.__code__.co_filename):
            if not _is_pure(function.__globals__["__name__"]) or function.__name__ in _IMPURE_NAMES:
                raise _UnknownStateError
            self.each(held)  # A function made by jax.vmap, for example, holds the user's own.
            return
        names, outer, imports = _names(function.__code__)
        if imports or not _IMPURE_NAMES.isdisjoint(names):
            raise _UnknownStateError
        self.names |= names
        for name in outer:
            if name in function.__globals__:
                self.visit(function.__globals__[name])
            elif name in _IMPURE_BUILTINS or not hasattr(builtins, name):
                raise _UnknownStateError
        self.each([*held, function.__defaults__, function.__kwdefaults__, vars(function)])

    def _library_object(self, value: Any, kind: type) -> None:
        if kind.__name__ == "PjitFunction":
            self.visit(value.__wrapped__)
        elif kind.__name__ in ("custom_jvp", "custom_vjp"):
            self.each(item for item in vars(value).values() if callable(item))
        elif _is_constant(value, kind):
            self.found.append(_Same(value))
        else:
            raise _UnknownStateError


class _ColumnWalk(_Walk):
    """A walk that collects columns, and goes on past whatever it cannot see into."""

    def __init__(self) -> None:
        super().__init__()
        self.columns: list[tuple[str, Any]] = []
        self._name = "an array"

    def _contents(self, value: Any, kind: type) -> None:
        with suppress(_UnknownStateError, ValueError, AttributeError, KeyError, TypeError):
            if isinstance(value, np.ndarray) or kind.__name__ in ("ArrayImpl", "DataFrame"):
                if value.shape[1:] == (1,):
                    self.columns.append((self._name, value))
            elif isinstance(value, dict):
                self.each(value.values())
            elif isinstance(value, tuple):
                self.each(value)
            else:
                super()._contents(value, kind)

    def _function(self, function: FunctionType) -> None:
        code, held = function.__code__, {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable may not have a value yet.
                held[name] = cell.cell_contents
        if not is_library_file(code.co_filename):
            names, outer, _ = _names(code)
            self.names |= names
            held |= {name: function.__globals__.get(name) for name in outer}
            held |= zip(
                code.co_varnames[: code.co_argcount][::-1],
                (function.__defaults__ or ())[::-1],
                strict=False,
            )
            held |= function.__kwdefaults__ or {}
        for name, value in held.items():
            self._name = name
            self.visit(value)

    def _library_object(self, value: Any, kind: type) -> None:
        file = _file_of(sys.modules.get(kind.__module__))
        if kind.__module__ == "__main__" or not is_library_file(file or "<frozen>"):
            self.each([*vars(kind).values(), *vars(value).values()])
        else:
            super()._library_object(value, kind)


def _is_constant(value: Any, kind: type) -> bool:
    if kind is ModuleType:
        return _is_pure(value.__name__)
    if kind.__name__ in ("ArrayImpl", "ufunc", "_OnFirstUse"):
        return not str(getattr(value, "__name__", "")).endswith("(vectorized)")
    if isinstance(value, type):
        is_built_in = value.__module__ == "builtins" and hasattr(builtins, value.__name__)
        return is_built_in or _is_pure(value.__module__)
    if kind.__name__ in ("builtin_function_or_method", "_ArrayFunctionDispatcher"):
        return _is_pure(value.__module__) and value.__name__ not in _IMPURE_NAMES
    return False


def python_state(function: object) -> list[object] | None:
    """Take a snapshot of the values that a function can read.

    Parameters
    ----------
    function : callable
        The user's function.

    Returns
    -------
    list of object or None
        A snapshot to compare with `==`, or None if the function's state cannot be known.
    """
    walk = _Walk()
    try:
        walk.through(function)
    except (_UnknownStateError, ValueError, AttributeError, KeyError, RecursionError):
        return None
    return walk.found


def reachable_columns(function: object) -> list[tuple[str, Any]]:
    """Find the arrays of shape (n, 1) that a function can read, other than its arguments.

    Parameters
    ----------
    function : callable
        The user's function.

    Returns
    -------
    list of tuple
        Each array, after the name of the variable through which it is read.
    """
    walk = _ColumnWalk()
    with suppress(RecursionError):
        walk.through(function)
    return walk.columns
