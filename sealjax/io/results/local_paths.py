"""Take the author's folders out of what is sent to other people, and keep the files' names."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sealjax.io.claims import folders_read

T = TypeVar("T")

# A path starts at a drive, a network share or the root. A web address or "1/2" is not a path.
_ROOT = re.compile(
    r"""(?<![^\s"'(\[=,;])(?:file:/{2,3})?([A-Za-z]:[\\/]+|\\\\+(?:\?\\)?|/{1,2}(?=\S))"""
)
_ENDING = r"\.[A-Za-z]\w{0,7}"
# A folder's name may hold spaces, but it stops at the text that follows a path in a message.
_FOLDER = rf"(?:(?!: |, (?:line|row|sheet) |{_ENDING}[,;:.)]+\s|[\s=][/\\]|\s\w+:)[^/\\\n])+[/\\]+"
_FOLDERS = re.compile(rf"(?:{_FOLDER})*")
_ANY_FOLDER = re.compile(r"[^/\\\n]+[/\\]+")
_FILE = re.compile(rf"(?:(?!: |, line )[^/\\\n])*?{_ENDING}\b")


class _FoundPath(NamedTuple):
    """The folders of a path in a text, which lie from `start` to `end`, and the name after them."""

    start: int
    end: int
    folders: tuple[str, ...]
    name: str


def _comparable(folder: str | Path) -> str:
    return re.sub(r"[/\\]+", "/", os.path.normcase(folder)).rstrip("/")


def _is_remote(path: str) -> bool:
    return path.startswith(("\\\\", "//"))


class _Finder:
    """Finds the paths in texts. It guesses where one ends only beyond the folders that it knows."""

    @cached_property
    def _known(self) -> set[str]:
        """The folders of the inputs, the home and the working folder, with all above them."""
        folders = folders_read()
        for find in (Path.home, Path.cwd):
            with suppress(OSError, RuntimeError):
                folders.append(find())
        return {_comparable(place) for folder in folders for place in (folder, *folder.parents)}

    def _is_folder(self, path: str) -> bool:
        # A server that a text names is not asked, because it may take long to answer.
        return _comparable(path) in self._known or (
            not _is_remote(path) and os.path.isdir(path)  # noqa: PTH112 - Path's method can raise.
        )

    def _known_end(self, text: str, root: re.Match[str]) -> int:
        """Return where the real folders after a `root` end, whatever their names hold."""
        end = reached = root.end()
        while folder := _ANY_FOLDER.match(text, reached):
            reached = folder.end()
            if self._is_folder(text[root.start(1) : reached]):
                end = reached
            # A server's name alone is no folder, though a share under it may be one.
            elif not (_is_remote(root[1]) and folder.start() == root.end()):
                break
        return end

    def _path(self, text: str, root: re.Match[str]) -> _FoundPath:
        end = self._known_end(text, root)
        guess = _FOLDERS.match(text, end)
        assert guess
        folders, file = _ANY_FOLDER.findall(guess[0]), _FILE.match(text, guess.end())
        count = len(folders)
        if file is None and not _is_remote(root[1]) and " " in text[guess.end() :]:
            # In "/data/seals by ICES/NAFO staff", the last folder is more likely ordinary text.
            count -= any(" " in folder for folder in folders)
        end += len("".join(folders[:count]))
        names = tuple(re.findall(r"[^/\\]+", text[root.end() : end]))
        return _FoundPath(root.start(), end, names, file[0] if file else "")

    def paths(self, text: str) -> Iterator[_FoundPath]:
        """Yield each absolute path in the `text`."""
        position = 0
        while root := _ROOT.search(text, position):
            found = self._path(text, root)
            position = found.end
            if any(letter.isalpha() for letter in "".join(found.folders)):
                yield found


def _map_text(value: Any, change: Callable[[str], str]) -> Any:
    """Return a copy of nested containers and dataclasses, with `change` applied to each text."""
    if value is None or isinstance(value, float | int):
        return value
    if isinstance(value, str):
        return change(value) if "/" in value or "\\" in value else value
    if isinstance(value, dict):
        return {_map_text(key, change): _map_text(item, change) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)([_map_text(item, change) for item in value])
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return np.array(_map_text(value.tolist(), change), str)
    if is_dataclass(value) and not isinstance(value, type):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        return replace(value, **_map_text(parts, change))
    return value


def without_folders(value: T) -> T:
    """Return a copy in which each absolute path, of Windows or Unix, is cut to its last name.

    Different files with the same name keep as many folders as it takes to tell them apart.
    """
    finder = _Finder()
    places: dict[str, set[tuple[str, ...]]] = defaultdict(set)

    def collect(text: str) -> str:
        for found in finder.paths(text):
            places[found.name].add(found.folders)
        return text

    def shortened(text: str) -> str:
        for start, end, folders, name in reversed(list(finder.paths(text))):
            others, kept = places[name] - {folders} if name else set(), 0
            while kept < len(folders) and any(
                other[::-1][:kept] == folders[::-1][:kept] for other in others
            ):
                kept += 1
            short = "".join(f"{folder}/" for folder in folders[len(folders) - kept :])
            text = text[:start] + short + text[end:]
        return text

    _map_text(value, collect)
    if not places:
        return value
    copy: T = _map_text(value, shortened)
    return copy
