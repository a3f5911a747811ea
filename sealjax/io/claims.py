"""Keep a command's outputs from replacing its inputs, or one another.

A command claims its outputs before it reads anything, and the readers note each file that they
open. All the inputs are read before the fit, so a clash is refused before the long run starts.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from sealjax.errors import InputError

SAVE = "--save"


@dataclass
class _Claims:
    """The real paths of one command: each output with its option's name, and the inputs."""

    outputs: dict[str, str] = field(default_factory=dict)
    inputs: set[str] = field(default_factory=set)
    is_paused: bool = False
    watches_python: bool = False


_CURRENT: ContextVar[_Claims | None] = ContextVar("claims", default=None)
_FOLDERS_READ: set[Path] = set()


def _real(path: str | Path) -> str:
    return os.path.normcase(os.path.realpath(path))


def _is_same(one: str, other: str) -> bool:
    """Compare two real paths. On macOS, only the disk can tell whether letter case matters."""
    if one != other and one.casefold() == other.casefold():
        with suppress(OSError):
            return Path(one).samefile(other)
    return one == other


def _would_replace(name: str, path: object) -> InputError:
    return InputError(
        f"{name} would replace {path}, which this command reads. Choose another name for {name}."
    )


@contextmanager
def claiming() -> Iterator[None]:
    """Treat a `with` block as one command, unless it is already a part of one."""
    token = _CURRENT.set(_CURRENT.get() or _Claims())
    try:
        yield
    finally:
        _CURRENT.reset(token)


@contextmanager
def reading_outputs() -> Iterator[None]:
    """Let a `with` block look into earlier outputs, without taking them for inputs."""
    claims = _CURRENT.get() or _Claims()
    before, claims.is_paused = claims.is_paused, True
    try:
        yield
    finally:
        claims.is_paused = before


def claim(name: str, paths: Iterable[Path]) -> None:
    """Reserve `paths` for the output called `name`, or refuse one that the command has a use for.

    No other output may be at or under one of them.
    """
    if (claims := _CURRENT.get()) is None:
        return
    for path in paths:
        real = _real(path)
        if name != SAVE and any(_is_same(real, read) for read in claims.inputs):
            raise _would_replace(name, path)
        for taken, other in claims.outputs.items():
            outer, inner = sorted((real, taken), key=len)
            if other != name and (_is_same(outer, inner) or inner.startswith(outer + os.sep)):
                shown = path if outer == real else outer
                raise InputError(f"{other} and {name} both name {shown}. Give each its own name.")
        claims.outputs[real] = name


def _check_input(path: str | Path, may_be_saved_again: bool) -> None:
    if (claims := _CURRENT.get()) is None or claims.is_paused:
        return
    claims.inputs.add(real := _real(path))
    for taken, name in claims.outputs.items():
        if _is_same(real, taken) and not (may_be_saved_again and name == SAVE):
            raise _would_replace(name, path)


def note_input(path: Path, is_saved_result: bool = False) -> None:
    """Note that the file at `path` is being read, and refuse it if an output would replace it.

    A saved result may be replaced by the result that is made from it, but by no other output.
    """
    _check_input(path, is_saved_result)
    with suppress(OSError):  # The working folder may have been deleted.
        _FOLDERS_READ.update((path.absolute().parent, Path(os.path.realpath(path)).parent))


def folders_read() -> list[Path]:
    """Return the folder of each input that this process has read."""
    return list(_FOLDERS_READ)


def _on_audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and (claims := _CURRENT.get()) and claims.watches_python:
        path, _, flags = arguments
        if not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_RDWR):
            _check_input(os.fsdecode(path), may_be_saved_again=True)


@cache
def _install_hook() -> None:
    sys.addaudithook(_on_audit)


def watch_python() -> None:
    """Take every file that Python opens for reading as an input, for the rest of the command.

    A user's model reads its data without sealjax's readers. Python's hook cannot be removed and
    costs a little time, so only a command that runs such a model asks for it.
    """
    if claims := _CURRENT.get():
        claims.watches_python = True
        _install_hook()
