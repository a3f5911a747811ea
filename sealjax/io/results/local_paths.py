"""Take the author's folders out of what is sent to other people, and keep the files' names."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

# A path starts at a drive, a network share or the root. A web address or "1/2" is not a path.
_ROOT = r"""(?<![^\s"'(\[=,;])(?:file:/{2,3})?(?:[A-Za-z]:[\\/]+|\\\\+(?:\?\\)?|/{1,2}(?=\S))"""
_ENDING = r"\.[A-Za-z]\w{0,7}"
# A folder's name may hold spaces, but it stops at the text that follows a path in a message.
_FOLDER = rf"(?:(?!: |, (?:line|row|sheet) |{_ENDING}[,;:.)]+\s|[\s=][/\\]|\s\w+:)[^/\\\n])+[/\\]+"
_PATH = re.compile(rf"(?P<root>{_ROOT})(?P<folders>(?:{_FOLDER})+)")
_FILE = re.compile(rf"(?:(?!: |, line )[^/\\\n])*?{_ENDING}\b")


def _split(match: re.Match[str]) -> tuple[tuple[str, ...], str, str]:
    """Return a path's folders, the name after them, and any matched text that is no folder."""
    folders = re.findall(r"[^/\\]+[/\\]+", match["folders"])
    file = _FILE.match(match.string, match.end())
    count = len(folders)
    if file is None:
        # In "/data/seals by ICES/NAFO", only the disk can tell where the path ends.
        count = next((at for at, folder in enumerate(folders) if " " in folder), count)
        is_remote = match["root"].startswith(("\\\\", "//"))
        while count < len(folders) and (
            is_remote
            or count < len(folders) - 1
            or not match.string[match.end() :].partition(" ")[1]
            or os.path.isdir(match["root"] + "".join(folders[: count + 1]))  # noqa: PTH112
        ):
            count += 1
    names = tuple(folder.rstrip("/\\") for folder in folders[:count])
    return names, file[0] if file else "", "".join(folders[count:])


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
    places: dict[str, set[tuple[str, ...]]] = defaultdict(set)

    def collect(text: str) -> str:
        for folders, name, _ in map(_split, _PATH.finditer(text)):
            places[name].add(folders)
        return text

    def shortened(match: re.Match[str]) -> str:
        folders, name, rest = _split(match)
        if not any(letter.isalpha() for letter in "".join(folders)):
            return match[0]
        others, kept = places[name] - {folders} if name else set(), 0
        while kept < len(folders) and any(o[::-1][:kept] == folders[::-1][:kept] for o in others):
            kept += 1
        return "".join(f"{folder}/" for folder in folders[len(folders) - kept :]) + rest

    _map_text(value, collect)
    if not places:
        return value
    copy: T = _map_text(value, lambda text: _PATH.sub(shortened, text))
    return copy
