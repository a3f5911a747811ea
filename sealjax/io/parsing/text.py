"""Find and decode text files, however they were saved."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from sealjax.errors import InputError
from sealjax.io.claims import note_input
from sealjax.io.parsing.archive import read_zipped, zip_holding
from sealjax.settings import limits

# The longest table is catch at age, with a row for each year and age. This leaves room for empty
# rows.
MOST_LINES = 2 * limits.MOST_YEARS * limits.MOST_AGES
_LONGEST_LINE = 1_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Folder:
    """A folder whose files are found in any letter case, as on Windows.

    Look a file up by its name in lower case.

    Parameters
    ----------
    path : Path
        The folder.
    files : iterable of Path, optional
        The files in the folder. Give them if the folder is inside a zip file.
    """

    def __init__(self, path: Path, files: Iterable[Path] | None = None) -> None:
        """List the files in the folder."""
        self.path = path
        try:
            found = sorted(path.iterdir() if files is None else files)
            self._files = {file.name.lower(): file for file in found}
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}).") from None

    def __contains__(self, name: str) -> bool:
        return name in self._files

    def __getitem__(self, name: str) -> Path:
        return self._files[name]

    def names(self) -> list[str]:
        """Return the names of the files, in lower case."""
        return list(self._files)

    def require(self, contents: dict[str, str]) -> None:
        """Raise an InputError that lists any required files which the folder lacks.

        Parameters
        ----------
        contents : dict
            For each required file's name, a description of what it holds.
        """
        absent = [f"{name} ({what})" for name, what in contents.items() if name not in self]
        if absent:
            raise InputError(f"{self.path}: missing {', '.join(absent)}.")


def read_bytes(path: Path, largest: int = limits.LARGEST_FILE_BYTES) -> bytes:
    """Read a whole file.

    Parameters
    ----------
    path : Path
        The file, which may be inside a zip file.
    largest : int, optional
        The largest size that is accepted, in bytes.

    Returns
    -------
    bytes
        The content of the file.

    Raises
    ------
    InputError
        If the file cannot be read or is too large.
    """
    note_input(zip_holding(path.parent) or path)
    try:
        if holder := zip_holding(path.parent):
            raw = read_zipped(holder, path, largest + 1)
        else:
            with path.open("rb") as file:
                raw = file.read(largest + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if len(raw) > largest:
        raise InputError(f"{path}: larger than the limit of {largest:,} bytes.")
    return raw


def _decoded(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    even, odd = raw[::2].count(0), raw[1::2].count(0)
    if max(even, odd) > len(raw) / 4:
        return raw.decode("utf-16-le" if odd > even else "utf-16-be", "replace")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        # Digits are the same in every code page, so only a name or a note can come out wrong.
        return raw.decode("cp1252", "replace")


def read_lines(path: Path, largest: int = limits.LARGEST_FILE_BYTES) -> list[str]:
    """Read a text file in any usual encoding and with any line endings.

    Parameters
    ----------
    path : Path
        The file, which may be inside a zip file.
    largest : int, optional
        The largest size that is accepted, in bytes.

    Returns
    -------
    list of str
        The lines, without their endings.

    Raises
    ------
    InputError
        If the file cannot be read, is too large or is not text.
    """
    raw = read_bytes(path, largest)
    text = _decoded(raw).replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text or raw.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: not a text file. If it is a workbook, save it as CSV.")
    lines = re.split(r"\r{0,2}\n|\r", text, maxsplit=MOST_LINES)
    if len(lines) > MOST_LINES or max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(
            f"{path}: the limits are {MOST_LINES:,} lines, each of {_LONGEST_LINE:,} characters."
        )
    return lines


def at_line(path: Path, number: int) -> str:
    """Return the place of line `number` in the file at `path`, such as 'catches.csv, line 5'."""
    return f"{path}, line {number}"
