"""Write files so that a reader finds the old one or the new one, never a part."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from sealjax.errors import InputError

Content = str | bytes


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"A path is needed, not {path!r:.60}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's own raises for an unknown user.


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        hint = " Is it open in another program?" if isinstance(error, PermissionError) else ""
        raise InputError(f"{path}: cannot be written ({error.strerror}).{hint}") from None


def write_together(files: Mapping[Path, Content]) -> None:
    """None replaces an old file until all are on the disk."""
    token = secrets.token_hex(4)
    staged = {path: path.parent / f".{path.name}.{token}.tmp" for path in files}
    try:
        for path, content in files.items():
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                with staged[path].open("xb") as file:
                    file.write(_encoded(content))
                    file.flush()
                    os.fsync(file.fileno())
        for path, temporary in staged.items():
            with writing(path):
                temporary.replace(path)
    finally:
        for temporary in staged.values():
            with suppress(OSError):
                temporary.unlink()


def write_atomically(path: Path, content: Content) -> None:
    write_together({path: content})


def _encoded(content: Content) -> bytes:
    return content.encode(errors="replace") if isinstance(content, str) else content
