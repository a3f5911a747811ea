"""Keep compiled code on disk, and find it again without tracing the function.

Code is stored under a digest of its program. A function that is built only from sealjax's own
source also gets an alias, which is made from its structure and the shapes of its arguments. With
the alias, a later process can skip tracing, which takes longer than the fit. A file that is damaged
in any way is treated as a cache miss.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import platform
import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, partial
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import numpy as np

_PACKAGE = Path(__file__).parents[2]
_LARGEST_CACHE_BYTES = 500_000_000
_DEEPEST = 24


def cache_folder() -> Path:
    """Return the folder of sealjax's cache, which the variable SEALJAX_CACHE can set."""
    from platformdirs import user_cache_path

    chosen = os.environ.get("SEALJAX_CACHE")
    return Path(chosen) if chosen else user_cache_path("sealjax", appauthor=False)


def digest(*parts: object) -> str:
    """Return a hexadecimal hash of the `repr` of `parts`."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]


@cache
def machine() -> tuple[object, ...]:
    """Return a description of this computer, which becomes part of each key.

    A home folder may be shared between computers, and machine code must not run on a processor that
    it was not compiled for.
    """
    features = getattr(np._core._multiarray_umath, "__cpu_features__", {})  # type: ignore[attr-defined]
    return platform.node(), platform.machine(), platform.python_version(), sorted(features.items())


def source_files() -> dict[str, Path]:
    """Return all the package's source files, keyed by their paths within the package."""
    files = {file.relative_to(_PACKAGE).as_posix(): file for file in _PACKAGE.rglob("*.py")}
    return dict(sorted(files.items()))


@cache
def _source() -> str:
    """Return a digest of the sizes and modification times of the source files.

    It is computed at this process's first kernel, which is soon after sealjax was imported.
    """
    statuses = {name: file.stat() for name, file in source_files().items()}
    return digest(_PACKAGE, [(name, s.st_size, s.st_mtime_ns) for name, s in statuses.items()])


class _ForeignError(Exception):
    """A function uses code from outside sealjax, so its result may depend on anything."""


def _structure(value: Any, depth: int = 0) -> object:
    inner = partial(_structure, depth=depth + 1)
    if value is None or isinstance(value, str | int | float):
        return value
    if depth > _DEEPEST:
        raise _ForeignError
    if isinstance(value, tuple | list):
        return [inner(item) for item in value]
    if isinstance(value, frozenset):
        return sorted(repr(inner(item)) for item in value)
    if isinstance(value, Mapping):
        return inner(list(value.items()))
    if isinstance(value, MethodType):
        return inner([value.__func__, value.__self__])
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, FunctionType) and _is_ours(value.__globals__.get("__name__", "")):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        place = value.__module__, value.__qualname__, value.__code__.co_firstlineno
        return place, inner([held, value.__defaults__, value.__kwdefaults__])
    if is_dataclass(value) and _is_ours(type(value).__module__):
        return type(value).__name__, inner([getattr(value, field.name) for field in fields(value)])
    raise _ForeignError


def _is_ours(module: str) -> bool:
    return module.startswith("sealjax.")


def identity(recipe: Any) -> str | None:
    """Make a name for a function that is the same in every process.

    Parameters
    ----------
    recipe : object
        Everything that the function was made from.

    Returns
    -------
    str or None
        The name, or None if the recipe holds anything from outside sealjax.
    """
    try:
        return digest(_source(), _structure(recipe))
    except (_ForeignError, OSError, ValueError):
        return None


def read(key: str) -> Any:
    """Return the value that is stored under `key`, or None if it is missing or damaged.

    The checksum covers the key as well as the value.
    """
    with suppress(Exception):
        content = (cache_folder() / "compiled" / key).read_bytes()
        if content[:32] == hashlib.sha256(key.encode() + content[32:]).digest():
            return pickle.loads(content[32:])
    return None


def write(key: str, value: Any) -> None:
    """Store `value` under `key`. A failure to write is ignored, since this is only a cache."""
    folder = cache_folder() / "compiled"
    temporary = folder / f"{key}.{secrets.token_hex(4)}"
    with suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
        content = pickle.dumps(value)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        temporary.write_bytes(hashlib.sha256(key.encode() + content).digest() + content)
        temporary.replace(folder / key)
        _prune(folder)
    with suppress(OSError):
        temporary.unlink()


def _prune(folder: Path) -> None:
    files = [(entry.stat(), entry.path) for entry in os.scandir(folder) if entry.is_file()]
    kept = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        kept += status.st_size
        if kept > _LARGEST_CACHE_BYTES:
            Path(path).unlink()
