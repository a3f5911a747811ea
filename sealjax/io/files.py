"""Write files so that a reader finds the old ones or the new ones, never a part or a mixture."""

from __future__ import annotations

import os
import secrets
import shutil
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from sealjax.errors import InputError, WriteError

Content = str | bytes


def as_path(path: object) -> Path:
    """Return the user's `path` as a Path with `~` expanded, or raise an InputError."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"A path is needed, not {path!r:.60}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path.expanduser can raise an error.


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError in a `with` block into a WriteError that names `path`."""
    try:
        yield
    except OSError as error:
        hint = ""
        if isinstance(error, PermissionError):
            is_file = os.path.isfile(path)  # noqa: PTH113 - Path.is_file can raise an error.
            hint = " Is it open in another program?" if is_file else " Choose another folder."
        raise WriteError(f"{path}: cannot be written ({error.strerror or error}).{hint}") from None


def _temporary_name(folder: Path) -> Path:
    return folder / f".sealjax-{secrets.token_hex(6)}.tmp"


def _missing_folders(path: Path) -> list[Path]:
    """Return the folders above `path` that do not exist yet, with the deepest first."""
    return list(takewhile(lambda folder: not os.path.lexists(folder), path.parents))


def _check_replaceable(path: Path) -> None:
    with writing(path), suppress(FileNotFoundError, NotADirectoryError):
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise WriteError(f"{path} is {kind}, but must be a file.")
        # Windows refuses this while Excel or Word has the file open.
        path.open("r+b").close()


def check_writable(*paths: Path) -> None:
    """Raise a WriteError if any of `paths` could not be written now.

    The check changes no file, and leaves nothing behind.
    """
    for path in paths:
        _check_replaceable(path)
        with writing(path):
            whole = Path(os.path.realpath(path.parent), path.name)
            nearest = whole.parents[len(_missing_folders(whole))]
            if not nearest.is_dir():
                raise WriteError(f"{nearest} is a file, but must be a folder.")
            # Only a real write shows a full disk, a bad name or a network drive's permissions.
            scratch = _temporary_name(nearest)
            try:
                trial = scratch / whole.relative_to(nearest)
                trial.parent.mkdir(parents=True)
                trial.write_bytes(bytes(256))
            finally:
                shutil.rmtree(scratch, ignore_errors=True)


def check_writable_folder(folder: Path) -> None:
    """Raise a WriteError if a new file could not be written in `folder` now."""
    trial = _temporary_name(folder)
    try:
        check_writable(trial)
    except WriteError as error:
        raise WriteError(str(error).replace(str(trial), str(folder))) from None


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def remove_if_empty(folder: Path) -> None:
    """Remove `folder` if it is empty, and do nothing otherwise."""
    with suppress(OSError):
        folder.rmdir()


def _staged(path: Path, content: Content, cleanup: ExitStack) -> Path:
    """Write the content to a temporary file beside `path`, flush it, and return its path."""
    temporary = _temporary_name(path.parent)
    cleanup.callback(_discard, temporary)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("xb") as file:
            file.write(encoded(content))
            file.flush()
            os.fsync(file.fileno())
    return temporary


def _put_back(changed: Iterable[Path], copies: dict[Path, Path]) -> list[str]:
    """Undo the changes, and return a sentence for each one that cannot be undone.

    The copy of a file that could not be restored is kept.
    """
    problems = []
    for path in changed:
        try:
            if path in copies:
                copies[path].replace(path)
            else:
                path.unlink(missing_ok=True)
        except OSError:
            kept = f" The earlier file is {copies.pop(path)}." if path in copies else ""
            problems.append(f"{path} could not be put back as it was.{kept}")
    return problems


def _commit(changes: Mapping[Path, Path | None]) -> None:
    """Move each staged file into place, or remove the file if it has no staged file.

    Either all the changes are made or none is.
    """
    copies: dict[Path, Path] = {}
    changed: list[Path] = []
    try:
        # The old files are copied and not moved aside, so that none is missing after a power cut.
        for path in changes if len(changes) > 1 else ():
            if os.path.lexists(path):
                copies[path] = _temporary_name(path.parent)
                with writing(path):
                    shutil.copy2(path, copies[path], follow_symlinks=False)
        for path, staged in changes.items():
            with writing(path):
                if staged is None:
                    path.unlink(missing_ok=True)
                else:
                    staged.replace(path)
            changed.append(path)
    except BaseException as error:
        problems = _put_back(changed, copies) if len(changed) < len(changes) else []
        if isinstance(error, WriteError) and len(changes) > 1:
            outcome = " ".join(problems) or "No file was changed."
            raise WriteError(f"{error} {outcome}") from None
        raise
    finally:
        for copy in copies.values():
            _discard(copy)


def write_together(files: Mapping[Path, Content], remove: Iterable[Path] = ()) -> None:
    """Write and remove several files as one change. If any step fails, nothing is changed.

    Parameters
    ----------
    files : dict
        The content of each file, as text or bytes, by path. Missing folders are created.
    remove : iterable of Path, optional
        The files to delete, unless they are among `files`.
    """
    removals: dict[Path, Path | None] = {path: None for path in remove if path not in files}
    for path in (*files, *removals):
        _check_replaceable(path)
    new_folders = {folder for path in files for folder in _missing_folders(path)}
    try:
        with ExitStack() as cleanup:
            staged = {path: _staged(path, content, cleanup) for path, content in files.items()}
            _commit({**staged, **removals})
    except BaseException:
        for folder in sorted(new_folders, reverse=True):
            remove_if_empty(folder)
        raise


def write_atomically(path: Path, content: Content) -> None:
    """Write one file, so that it has either all its old content or all the new.

    Parameters
    ----------
    path : Path
        The file to write. Missing folders are created.
    content : str or bytes
        The new content.
    """
    write_together({path: content})


def encoded(content: Content) -> bytes:
    """Return `content` as bytes. Text is encoded as UTF-8."""
    return content.encode(errors="replace") if isinstance(content, str) else content


def data_folder() -> Path:
    """Return the folder of the data that come with sealjax.

    It is inside the package in an installed wheel, and beside the package in a source checkout.
    """
    package = Path(__file__).parents[1]
    return package / "_data" if (package / "_data").is_dir() else package.parent / "data"
