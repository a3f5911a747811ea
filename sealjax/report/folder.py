"""Where reports and figures go, and what they may replace.

The checks are quick, so that they can run before a fit.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from sealjax.errors import InputError
from sealjax.io.files import check_writable, check_writable_folder, write_together, writing
from sealjax.io.tables.kinds import table_named

PAGE, WORD, WORKBOOK = "report.html", "report.docx", "tables.xlsx"
TABLES, FIGURES, INPUTS = "tables", "figures", "inputs"
IMAGE_ENDINGS = (".png", ".svg", ".pdf", ".tif", ".tiff", ".jpg", ".jpeg")

_RECORD = ".sealjax-report.json"
_RECORD_FORMAT = 1
_OWN = re.compile(rf"{WORD}|({TABLES}|{FIGURES}|{INPUTS})/\w[\w .-]*")


def check_image(path: Path) -> None:
    """Refuse a figure's path if its format is unknown or it cannot be written."""
    if path.suffix.lower() not in IMAGE_ENDINGS:
        raise InputError(f"{path}: a figure's name must end in .png, .svg, .pdf, .tif or .jpg.")
    check_writable(path)


def _earlier(folder: Path) -> dict[str, str] | None:
    """Return the digest of each file of the report in a folder, or None if it has no record."""
    try:
        files = json.loads((folder / _RECORD).read_bytes())["files"]
        return {name: digest for name, digest in files.items() if _OWN.fullmatch(name)}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder if a report cannot be written there, or would replace the wrong files."""
    check_writable_folder(folder)
    files = [folder / name for name in (PAGE, WORD, WORKBOOK) if os.path.lexists(folder / name)]
    parts = [folder / name for name in (TABLES, FIGURES, INPUTS) if os.path.lexists(folder / name)]
    foreign = [path for path in files if path.is_dir()]
    foreign += [path for path in parts if not path.is_dir() or _earlier(folder) is None]
    if foreign:
        raise InputError(
            f"{foreign[0]} is there already, and is not a report's. Choose another folder."
        )
    if (files or parts) and not overwrite:
        raise InputError(
            f"{folder} holds a report already. Choose another folder, or add --overwrite "
            "(in Python, overwrite=True) to replace it."
        )
    earlier = (folder / name for name in (PAGE, WORKBOOK, *(_earlier(folder) or ())))
    check_writable(*filter(os.path.lexists, earlier))


def _names(*parts: str) -> Iterator[str]:
    """Yield a name that is safe on any system and in any shell, and then it with -2, -3..."""
    words = (re.findall(r"[^\W_]+", unicodedata.normalize("NFC", part).lower()) for part in parts)
    stem = "-".join(filter(None, ("-".join(each)[:40].rstrip("-") for each in words)))
    return (stem if number == 1 else f"{stem}-{number}" for number in count(1))


def new_folder(stock: str) -> Path:
    """Make and return a new folder. Making it at once keeps two runs from choosing the same."""
    for folder in map(Path, _names("sealjax-report", stock)):
        with writing(folder), suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def new_image(stock: str, kind: str | None) -> Path:
    """Return a path for a PNG file in the current folder that is not yet taken."""
    paths = (Path(f"{name}.png") for name in _names("sealjax", kind or "plot", stock))
    return next(path for path in paths if not os.path.lexists(path))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def places_to_claim(folder: Path) -> list[Path]:
    """Return the places that a report in `folder` takes, with the files that it must not read.

    An earlier report's file that nobody has edited is left out, so a report can be made again from
    its own inputs.
    """
    earlier = _earlier(folder) or {}
    # An earlier report shows which tables and figures there will be, so other files may join them.
    drawn = [name for name in earlier if name.startswith((TABLES, FIGURES))] or [TABLES, FIGURES]
    places = [folder / name for name in (PAGE, WORD, WORKBOOK, INPUTS, *drawn)]
    # The report may also write a table of the stock that the user has added to its inputs.
    tables = (path for path in (folder / INPUTS).glob("*.csv") if table_named(path.stem))
    for name in {*earlier, *(f"{INPUTS}/{path.name}" for path in tables)}:
        with suppress(OSError):
            if _digest((folder / name).read_bytes()) != earlier.get(name):
                places.append(folder / name)
    return places


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write a report's files together, and remove any unedited leftovers of an earlier one."""
    earlier = _earlier(folder) or {}
    digests = {name: _digest(content) for name, content in files.items()}
    record = json.dumps({"format": _RECORD_FORMAT, "files": digests}, indent=1).encode()
    stale = []
    for name in sorted(earlier.keys() - files.keys()):
        with writing(folder / name), suppress(FileNotFoundError, IsADirectoryError):
            if _digest((folder / name).read_bytes()) == earlier[name]:
                stale.append(folder / name)
    contents = {folder / name: content for name, content in {**files, _RECORD: record}.items()}
    write_together(contents, remove=stale)
