"""The working group's three stocks, which are not ours to ship: fetch, check and find them."""

from __future__ import annotations

import hashlib
import os
from io import BytesIO
from pathlib import Path

from sealjax.engine.backend.code_cache import cache_folder
from sealjax.errors import InputError
from sealjax.io.files import check_writable_folder, write_together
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


def data_folder() -> Path:
    """What ships with sealjax: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "_data" if (package / "_data").is_dir() else package.parent / "data"


def checksums() -> dict[str, str]:
    """The SHA-256 of each file, by its path below the group's Data folder."""
    lines = (data_folder() / "wgharp.sha256").read_text(encoding="ascii").splitlines()
    return {name: digest for digest, name in map(str.split, lines)}


def _verified(raw: bytes, digest: str) -> bytes | None:
    """The published bytes. Git on Windows hands out a copy with other line ends."""
    forms = (raw, raw.replace(b"\r\n", b"\n"))
    return next((form for form in forms if hashlib.sha256(form).hexdigest() == digest), None)


def _local_copy(folder: str) -> Path:
    """The group's Data folder, given that or the repository that holds it."""
    path = Path(os.path.expanduser(folder))  # noqa: PTH111 - Path's own raises for an unknown user.
    return path / "Data" if os.path.isdir(path / "Data") else path  # noqa: PTH112


def cached() -> Path:
    return cache_folder() / "data" / COMMIT[:12]


def _root() -> Path:
    return _local_copy(chosen) if (chosen := os.environ.get(LOCAL_COPY)) else cached()


def _differing(root: Path, folder: str) -> list[str] | None:
    """The files that are not as published, or None if one is not there."""
    own = {name: digest for name, digest in checksums().items() if name.startswith(f"{folder}/")}
    try:
        return [n for n, digest in own.items() if _verified(read_bytes(root / n), digest) is None]
    except InputError:
        return None


def read_group_stock(name: str) -> StockBuilder:
    """A changed file is an error in the cache, and gets a note in the user's own copy."""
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
    """Fill the cache from a folder or a web address. Unless every file checks, none is kept."""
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
