"""Replace a set of files in a folder, and keep the earlier set as a backup."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from sealjax.errors import WriteError
from sealjax.io.files import Content, encoded, remove_if_empty, write_together, writing
from sealjax.io.parsing.text import Folder

BACKUPS = "backup"


def existing(folder: Path, names: Iterable[str]) -> dict[str, Path]:
    """Return the path of each of `names` that is in `folder`, matching in any letter case."""
    if not os.path.isdir(folder):  # noqa: PTH112 - Path's method raises for a very long name.
        return {}
    files = Folder(folder)
    return {name: files[name.lower()] for name in names if name.lower() in files}


def _back_up(folder: Path, old: Mapping[str, bytes]) -> Path:
    """Write the `old` files to a new numbered folder, which appears complete or not at all."""
    backups = folder / BACKUPS
    staging = backups / f".{secrets.token_hex(4)}.tmp"
    try:
        write_together({staging / name: content for name, content in old.items()})
        with writing(backups):
            numbers = [int(path.name) for path in backups.iterdir() if path.name.isdecimal()]
            return staging.rename(backups / str(max(numbers, default=0) + 1))
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def replace_files(
    folder: Path, files: Mapping[str, Content], stale: Iterable[str] = ()
) -> Path | None:
    """Write some files into a folder, after making a backup if that changes any earlier file.

    Parameters
    ----------
    folder : Path
        The folder to write in.
    files : dict
        The content of each new file, by name.
    stale : iterable of str, optional
        The names of earlier files to remove, unless they are among `files`.

    Returns
    -------
    Path or None
        The folder of the backup, or None if no earlier file was changed or removed.
    """
    new = {name: encoded(content) for name, content in files.items()}
    paths, old = existing(folder, [*files, *stale]), {}
    for name, path in paths.items():
        with writing(path):
            old[name] = path.read_bytes()
    changed = any(content != new.get(name) for name, content in old.items())
    backup = _back_up(folder, {paths[n].name: c for n, c in old.items()}) if changed else None
    try:
        targets = {paths.get(name, folder / name): content for name, content in new.items()}
        write_together(targets, remove=paths.values())
    except WriteError:
        # The backup is not needed if the earlier files are all still in their places.
        with suppress(OSError):
            if backup and all(paths[name].read_bytes() == old[name] for name in old):
                shutil.rmtree(backup)
                remove_if_empty(backup.parent)
        raise
    return backup
