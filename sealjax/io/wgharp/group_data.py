"""Fetch, check and find the working group's three stocks, which sealjax may not distribute."""

from __future__ import annotations

import hashlib
import os
from io import BytesIO
from pathlib import Path

from sealjax.engine.backend.code_cache import cache_folder
from sealjax.errors import InputError
from sealjax.io.files import check_writable_folder, data_folder, write_together
from sealjax.io.parsing.text import Folder, read_bytes
from sealjax.io.stocks.builder import StockBuilder
from sealjax.io.wgharp.rspamm import read_rspamm

REPOSITORY = "NorskRegnesentral/HarpAndHoodSealData"
COMMIT = "004d33fc299735a3775c3613a8078e4f6dcf983c"
ADDRESS = f"https://raw.githubusercontent.com/{REPOSITORY}/{COMMIT}/Data"
SOURCE = (
    "ICES/NAFO/NAMMCO Working Group on Harp and Hooded Seals. Published by T. A. Øigård and "
    f"M. Biuw at github.com/{REPOSITORY}, commit {COMMIT[:7]}."
)
FOLDERS = {
    "greenland-sea-hooded": "hooded",
    "white-sea-harp": "harpeast",
    "greenland-sea-harp": "harpwest",
}
LOCAL_COPY = "SEALJAX_DATA"

_TIMEOUT_SECONDS = 30
_OFFLINE = (
    "Offline, give a copy of the group's Data folder (with hooded, harpeast and harpwest) to "
    f"`sealjax data get --from FOLDER`, or set {LOCAL_COPY} to it."
)


def checksums() -> dict[str, str]:
    """Return the SHA-256 of each published file, keyed by its path in the group's Data folder."""
    lines = (data_folder() / "wgharp.sha256").read_text(encoding="ascii").splitlines()
    return {name: digest for digest, name in map(str.split, lines)}


def _verified(raw: bytes, digest: str) -> bytes | None:
    """Return the bytes as they were published, or None if they do not match the digest.

    Git on Windows changes the line endings of a copy, so that change is undone first if necessary.
    """
    forms = (raw, raw.replace(b"\r\n", b"\n"))
    return next((form for form in forms if hashlib.sha256(form).hexdigest() == digest), None)


def _local_copy(folder: str) -> Path:
    """Return the group's Data folder, given either that folder or the repository that holds it."""
    path = Path(os.path.expanduser(folder))  # noqa: PTH111 - Path.expanduser can raise an error.
    return path / "Data" if os.path.isdir(path / "Data") else path  # noqa: PTH112


def cached() -> Path:
    """Return the folder in the cache where the group's data are kept, which may not exist yet."""
    return cache_folder() / "data" / COMMIT[:12]


def _root() -> Path:
    return _local_copy(chosen) if (chosen := os.environ.get(LOCAL_COPY)) else cached()


def _differing(root: Path, folder: str) -> list[str] | None:
    """Return the files that differ from the published ones, or None if any file is missing."""
    own = {name: digest for name, digest in checksums().items() if name.startswith(f"{folder}/")}
    try:
        return [n for n, digest in own.items() if _verified(read_bytes(root / n), digest) is None]
    except InputError:
        return None


def read_group_stock(name: str) -> StockBuilder:
    """Read one of the working group's stocks.

    A file that differs from the published one is an error if it is in the cache. In the user's own
    copy of the data, it only gets a note.

    Parameters
    ----------
    name : str
        The stock's name, which is a key of `FOLDERS`.

    Returns
    -------
    StockBuilder
        A builder that holds the stock's data and any problems.
    """
    root, folder = _root(), FOLDERS[name]
    differing = _differing(root, folder)
    if root == cached() and differing != []:
        state = "is damaged in the cache" if differing else "has not been downloaded"
        raise InputError(
            f"The working group's data for {name} {state}. Run `sealjax data get`. {_OFFLINE}"
        )
    if not os.path.isdir(root / folder):  # noqa: PTH112
        raise InputError(
            f"{LOCAL_COPY} is {root}, which has no folder '{folder}'. Point it at the group's "
            "Data folder, or unset it and run `sealjax data get`."
        )
    builder = read_rspamm(Folder(root / folder), note_stale=False)
    builder.name, builder.source = name, SOURCE
    if differing != []:
        changed = ", ".join(differing or [f"{folder}/"])
        builder.notes.append(f"Not as the working group published it, in {root}: {changed}.")
    return builder


def _downloaded(address: str) -> bytes:
    import pooch

    body = BytesIO()
    try:
        pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(address, body, None)
    except (OSError, ValueError) as error:
        response = getattr(error, "response", None)
        cause = type(error).__name__ if response is None else f"HTTP {response.status_code}"
        raise InputError(f"{address}: could not be downloaded ({cause}). {_OFFLINE}") from None
    return body.getvalue()


def fetch(source: str | None) -> Path:
    """Copy the working group's data into the cache. If any checksum is wrong, no file is kept.

    Parameters
    ----------
    source : str or None
        A folder or a web address. If it is None, a complete cache is left as it is. Otherwise the
        data come from the folder in SEALJAX_DATA, or from the group's repository.

    Returns
    -------
    Path
        The folder in the cache that holds the data.
    """
    target, files = cached(), {}
    if source is None and all(_differing(target, folder) == [] for folder in FOLDERS.values()):
        return target
    check_writable_folder(target)
    source = source or os.environ.get(LOCAL_COPY) or ADDRESS
    remote = source.lower().startswith(("http://", "https://"))
    for name, digest in checksums().items():
        place = f"{source.rstrip('/')}/{name}" if remote else str(_local_copy(source) / name)
        content = _verified(_downloaded(place) if remote else read_bytes(Path(place)), digest)
        if content is None:
            raise InputError(
                f"{place}: its SHA-256 is not that of the published file, so nothing was kept. "
                "To fit data that you have changed, give its folder as the stock."
            )
        files[target / name] = content
    write_together(files)
    return target
