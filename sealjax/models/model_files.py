"""Run the Python file of a user's model, and run again the user's modules that it imports."""

from __future__ import annotations

import runpy
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from sealjax.engine.tracing.python_state import python_state, users_modules
from sealjax.errors import InputError

# This holds the modules that each model file was the first to import, with their source and values.
_IMPORTED: dict[Path, dict[ModuleType, tuple[bytes, object]]] = {}


def run_model_file(file: str) -> dict[str, Any]:
    """Run a model's `file`, and return its global variables.

    The file is run every time, because it may read other files that have changed.
    """
    path = Path(file).expanduser()
    try:
        path.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}).") from None
    imported, before = _IMPORTED.setdefault(path.resolve(), {}), users_modules()
    try:
        for module in [module for module in imported if module in before.values()]:
            _refresh(module, imported)
        return runpy.run_path(str(path))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error
    finally:
        # Python lists a module after those that it imports, which is the order to run them in.
        for name, module in users_modules().items():
            if name not in before:
                imported[module] = _source(module), _values(module)


def _source(module: ModuleType) -> bytes:
    return Path(str(module.__file__)).read_bytes()


def _values(module: ModuleType) -> object:
    """Return a snapshot of a module's variables, which shows later whether they have changed."""
    return [
        (name, id(value), None if callable(value) else python_state(value))
        for name, value in vars(module).items()
        if not name.startswith("__")
    ]


def _refresh(module: ModuleType, imported: dict[ModuleType, tuple[bytes, object]]) -> None:
    """Run the module again, unless that would only undo values that the user has set in it.

    `importlib.reload` is not used, because it misses an edit that is made within the same second
    and keeps the file's size.
    """
    source, (old_source, old_values) = _source(module), imported[module]
    if source != old_source or _values(module) == old_values:
        exec(compile(source, str(module.__file__), "exec", dont_inherit=True), vars(module))
        imported[module] = source, _values(module)
