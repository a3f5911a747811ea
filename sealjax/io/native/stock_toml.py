"""Read and write `stock.toml`."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sealjax.errors import InputError
from sealjax.io.native.manifest import Entry
from sealjax.io.parsing.text import at_line, read_lines
from sealjax.settings import numerals
from sealjax.settings.changes import flattened

_HEADING = "A sealjax stock. `sealjax check` lists whatever is wrong."
_KEY = r"""([\w.\s"'-]+)"""
# The pattern matches strings and comments only so that the numbers inside them are skipped.
_NUMBERS_WITH_COMMAS = re.compile(
    r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*'''
    r"""|=[ \t]*(?P<list>\[(?:#.*\n|[^][#"'])*\])"""
    r"|=[ \t]*(?P<number>[0-9]+,[0-9]{3})(?![0-9,])"
)
_PLAIN_LINE = re.compile(r'[\w."]+ = (".*"|[^\s#{_]+|\[[^#_]*\])')


def _refuse_ambiguous_commas(path: Path, text: str) -> None:
    """Refuse commas that may mark thousands. TOML reads [12,500, 10,500] as four numbers."""
    for match in _NUMBERS_WITH_COMMAS.finditer(text):
        try:
            numerals.refuse_ambiguous(match["number"] or "")
            numerals.refuse_ambiguous_list(" ".join(re.sub("#.*", "", match["list"] or "").split()))
        except numerals.AmbiguousNumberError as error:
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"{at_line(path, line)}: {error}") from None


def _float(text: str) -> float | str:
    """Read a float, but leave 5.000 as text, since its meaning depends on whether it is a count."""
    return text if numerals.ambiguous_mark(text) else float(text)


def read_entries(path: Path) -> tuple[dict[str, Entry], bool]:
    """Read the keys and values in a `stock.toml` file.

    Parameters
    ----------
    path : Path
        The file.

    Returns
    -------
    tuple
        The entries by dotted key, each with its line, and whether the file has only plain lines. A
        file with no comment, table or empty line may have been written by an earlier sealjax.
    """
    # Text copied from a web page has no-break spaces, which TOML allows only in quotes.
    lines = [re.sub(r'^[^"]*', lambda m: m[0].replace("\xa0", " "), t) for t in read_lines(path)]
    whole = "\n".join(lines)
    _refuse_ambiguous_commas(path, whole)
    try:
        values = flattened(tomllib.loads(whole, parse_float=_float))
    except (ValueError, RecursionError) as error:
        line = re.search(r"\(at line ([0-9]+)", str(error))
        raise InputError(
            f"{at_line(path, int(line[1]) if line else len(lines))}: not valid TOML: {error}. Text "
            "goes in straight double quotes. Numbers take a decimal point, and no spaces or other "
            "marks between thousands."
        ) from None
    numbers: dict[str, int] = {}
    table = ""
    for number, text in enumerate(lines, 1):
        if heading := re.match(rf"\[{_KEY}\]", text.lstrip()):
            table = heading[1] + "."
        elif entry := re.match(f"{_KEY}=", text):
            numbers.setdefault(re.sub(r"""[\s"']""", "", table + entry[1]), number)

    def where(key: str) -> str:
        while key and key not in numbers:
            key = key.rpartition(".")[0]
        return at_line(path, numbers[key]) if key else str(path)

    plain = all(map(_PLAIN_LINE.fullmatch, whole.rstrip("\n").split("\n")))
    return {key: Entry(where(key), value) for key, value in values.items()}, plain


def toml_text(values: Mapping[str, Any]) -> str:
    """Return the text of a `stock.toml` file that holds `values`.

    Each dotted key gets its own line, and there are no tables. A line that the user adds at the end
    therefore does not fall inside a table.
    """
    import tomlkit

    def item(value: Any) -> Any:
        if isinstance(value, tuple):
            return tomlkit.item([item(part) for part in value])
        if isinstance(value, float) and abs(value) < 2**53:
            return tomlkit.value(numerals.written(value))
        return tomlkit.item(value)

    def line(key: str, value: Any) -> str:
        # TOML cannot give catch.pups a value and also make it the table of catch.pups.2030.
        quoted = any(other.startswith(f"{key}.") for other in values)
        name = tomlkit.key(key if quoted or "." not in key else key.split("."))
        return tomlkit.document().add(name, item(value)).as_string()

    heading = tomlkit.document().add(tomlkit.comment(_HEADING)).as_string()
    return heading + "".join(line(key, value) for key, value in values.items())
