"""Read the files inside a zip file, which have paths such as `stock.zip/hooded/catches.csv`.

The files are read into memory one at a time, up to a size limit. Nothing is unpacked to the disk.
"""

from __future__ import annotations

import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from sealjax.errors import InputError
from sealjax.settings import limits

_LARGEST_BYTES = 10 * limits.LARGEST_FILE_BYTES
_MOST_FILES = 10_000
# With the other methods, Python cannot stop part of the way through a file that is too large.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def inner_path(name: str) -> PurePosixPath:
    """Return the `name` of a file in a zip file as a path.

    Some Windows programs put backslashes between the folders, so those are accepted too.
    """
    return PurePosixPath(name.replace("\\", "/"))


@contextmanager
def opened(file: Path | IO[bytes], name: object) -> Iterator[zipfile.ZipFile]:
    """Open a zip file for a `with` block, and turn any failure in the block into an InputError.

    Parameters
    ----------
    file : Path or file object
        The zip file.
    name : object
        The name of the zip file in messages.

    Yields
    ------
    zipfile.ZipFile
        The open zip file.
    """
    try:
        with zipfile.ZipFile(file) as archive:
            yield archive
    except InputError:
        raise
    except Exception:  # zipfile passes on whatever its decompressors raise.
        raise InputError(f"{name} is damaged, has a password, or is not a zip file.") from None


def members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Return the files in `archive`, without hidden files and those that macOS and Excel leave."""

    def is_kept(name: str) -> bool:
        path = inner_path(name)
        left_behind = "__MACOSX" in path.parts or path.name.startswith((".", "~$"))
        return not (left_behind or name.endswith(("/", "\\")))

    return [member for member in archive.infolist() if is_kept(member.filename)]


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, most: int) -> bytes:
    """Read the start of a file in an open zip file, whatever size the zip file claims for it.

    Parameters
    ----------
    archive : zipfile.ZipFile
        The open zip file.
    member : zipfile.ZipInfo
        The file to read.
    most : int
        The largest number of bytes to read.

    Returns
    -------
    bytes
        The first `most` bytes of the file, or all of it if it is shorter.
    """
    if member.compress_type not in _METHODS:
        raise InputError(
            f"{member.filename} is compressed by an unusual method. Unpack the zip file, and give "
            "its folder."
        )
    with archive.open(member) as file:
        return file.read(most)


def zip_holding(path: Path) -> Path | None:
    """Return the zip file that `path` names or is inside, or None if there is no such file."""
    zips = (place for place in (path, *path.parents) if place.suffix.lower() == ".zip")
    return next(filter(os.path.isfile, zips), None)


@contextmanager
def _listed(path: Path) -> Iterator[tuple[zipfile.ZipFile, dict[Path, zipfile.ZipInfo]]]:
    if path.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"{path}: larger than the limit of {_LARGEST_BYTES:,} bytes.")
    with opened(path, path) as archive:
        if len(found := members(archive)) > _MOST_FILES:
            raise InputError(f"{path}: holds more than the limit of {_MOST_FILES:,} files.")
        files: dict[Path, zipfile.ZipInfo] = {}
        for member in found:
            inner = inner_path(member.filename)
            if inner.is_absolute() or ".." in inner.parts or path not in (path / inner).parents:
                raise InputError(
                    f"{path}: the name '{member.filename}' leads out of the zip file. Zip the "
                    "stock's folder again."
                )
            if files.setdefault(path / inner, member) is not member:
                raise InputError(f"{path}: holds {inner} twice. Zip the stock's folder again.")
        yield archive, files


def files_in(path: Path) -> list[Path]:
    """Return the paths of all the files in the zip file at `path`."""
    with _listed(path) as (_, files):
        return list(files)


def read_zipped(holder: Path, path: Path, most: int) -> bytes:
    """Read the start of a file that is inside a zip file.

    Parameters
    ----------
    holder : Path
        The zip file.
    path : Path
        The path of the file, which begins with `holder`.
    most : int
        The largest number of bytes to read.

    Returns
    -------
    bytes
        The first `most` bytes of the file, or all of it if it is shorter.
    """
    with _listed(holder) as (archive, files):
        if path not in files:
            raise InputError(f"{path}: there is no such file in the zip file.")
        return read_member(archive, files[path], most)
