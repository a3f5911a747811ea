"""Keep an uploaded stock on the disk, where pins and commands can find it again."""

from __future__ import annotations

import hashlib
import io
import os
import re
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import sealjax
from sealjax import InputError
from sealjax.io.files import write_together, writing
from sealjax.io.parsing.archive import inner_path, members, opened, read_member
from sealjax.io.parsing.sheets import ENDINGS, OTHER_ENDINGS
from sealjax.io.stocks.locate import stock_folders
from sealjax.settings.limits import LARGEST_FILE_BYTES

Files = Sequence[tuple[str, bytes]]

MOST_FILES = 500
TOO_LARGE = f"An upload may hold {LARGEST_FILE_BYTES // 10**6} MB and {MOST_FILES} files at most."

_ALONE = (*ENDINGS, *OTHER_ENDINGS, ".sealjax")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def safe_name(text: str, otherwise: str) -> str:
    """Return a file name that is valid on every system and safe in a shell, or `otherwise`."""
    name = re.sub(r"[^\w. -]+", "_", text)[-80:].strip(" ._-")
    return name if name and not _WINDOWS_DEVICE.fullmatch(name) else otherwise


def _unzipped(name: str, content: bytes) -> Files:
    with opened(io.BytesIO(content), name) as archive:
        found = members(archive)
        _check_size([member.file_size for member in found])
        return [(each.filename, read_member(archive, each, each.file_size + 1)) for each in found]


def _check_size(sizes: list[int]) -> None:
    if len(sizes) > MOST_FILES or sum(sizes) > LARGEST_FILE_BYTES:
        raise InputError(TOO_LARGE)


def _the_stock(files: Files, title: str) -> tuple[str, dict[str, bytes]]:
    """Find the one stock in the files. Return its folder's or workbook's name, and its files."""
    paths = [(inner_path(name), content) for name, content in files]
    folders = stock_folders(path for path, _ in paths)
    books = [(path, content) for path, content in paths if path.suffix.lower() in _ALONE]
    found = folders or [path for path, _ in books]
    if not found:
        raise InputError(
            "That holds no stock. Upload a workbook, a zip, or all the files of a native, ADMB, "
            "rSPAMM or harpseal folder at once."
        )
    if len(found) > 1:
        raise InputError(f"That holds several stocks: {', '.join(map(str, found))}. Upload one.")
    if not folders:
        name = safe_name(found[0].stem, "stock") + found[0].suffix.lower()
        return name, {name: books[0][1]}
    name = safe_name(found[0].name or title, "uploaded")
    return name, {
        f"{name}/{safe_name(path.name, 'unnamed')}": content
        for path, content in paths
        if path.parent == found[0]
    }


def keep_upload(files: Files, folder: Path) -> str:
    """Check and store an uploaded stock, and return its path.

    The same files always get the same path. A stock with errors is not stored.
    """
    _check_size([len(content) for _, content in files])
    title = ""
    if len(files) == 1 and files[0][0].lower().endswith(".zip"):
        title, files = inner_path(files[0][0]).stem, _unzipped(*files[0])
    name, contents = _the_stock(files, title)
    with writing(Path("The upload")), TemporaryDirectory() as scratch:
        write_together({Path(scratch, path): content for path, content in contents.items()})
        try:
            sealjax.load(Path(scratch, name))
        except InputError as error:
            raise InputError(str(error).replace(scratch + os.sep, "")) from None
    digest = hashlib.sha256()
    for path, content in sorted(contents.items()):
        digest.update(f"{path}\0{len(content)}\0".encode() + content)
    home = folder / "uploads" / digest.hexdigest()[:12]
    write_together({home / path: content for path, content in contents.items()})
    return (home / name).as_posix()
