"""Keep an uploaded stock on the disk, where pins and commands can find it again."""

from __future__ import annotations

import hashlib
import io
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import sealjax
from sealjax import InputError
from sealjax.io import admb, native, rspamm, workbook
from sealjax.io.files import write_together
from sealjax.stock.limits import LARGEST_FILE_BYTES

Files = Sequence[tuple[str, bytes]]

MOST_FILES = 500
TOO_LARGE = f"An upload may hold {LARGEST_FILE_BYTES // 10**6} MB and {MOST_FILES} files at most."

_MARKERS = {name.lower() for name in (native.MANIFEST, rspamm.MARKER, *admb.REQUIRED)}
_ALONE = (*workbook.ENDINGS, ".sealjax", ".xls", ".xlsb", ".ods")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def safe_name(text: str, otherwise: str) -> str:
    """A file name that every system takes, and that means nothing to a shell."""
    name = re.sub(r"[^\w. -]+", "_", text)[-80:].strip(" ._-")
    return name if name and not _WINDOWS_DEVICE.fullmatch(name) else otherwise


def _path(name: str) -> PurePosixPath:
    return PurePosixPath(name.replace("\\", "/"))


def _unzipped(name: str, content: bytes) -> Files:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [
                member
                for member in archive.infolist()
                if not member.is_dir() and not _path(member.filename).name.startswith((".", "~$"))
            ]
            _check_size([member.file_size for member in members])
            return [(member.filename, archive.read(member)) for member in members]
    except InputError:
        raise
    except Exception:  # zipfile passes on whatever its decompressors raise.
        raise InputError(f"{name} is damaged, has a password, or is not a zip file.") from None


def _check_size(sizes: list[int]) -> None:
    if len(sizes) > MOST_FILES or sum(sizes) > LARGEST_FILE_BYTES:
        raise InputError(TOO_LARGE)


def _the_stock(files: Files, title: str) -> tuple[str, dict[str, bytes]]:
    """The name of its folder or workbook, and its files by their paths from there."""
    paths = [(_path(name), content) for name, content in files]
    folders = sorted({path.parent for path, _ in paths if path.name.lower() in _MARKERS})
    books = [(path, content) for path, content in paths if path.suffix.lower() in _ALONE]
    found = folders or [path for path, _ in books]
    if not found:
        raise InputError(
            "That holds no stock. Upload a workbook, a zip, or all the files of a native, ADMB or "
            "rSPAMM folder at once."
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
    """Its place, which is the same for the same files. A stock with faults is not kept."""
    _check_size([len(content) for _, content in files])
    title = ""
    if len(files) == 1 and files[0][0].lower().endswith(".zip"):
        title, files = _path(files[0][0]).stem, _unzipped(*files[0])
    name, contents = _the_stock(files, title)
    with TemporaryDirectory() as scratch:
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
