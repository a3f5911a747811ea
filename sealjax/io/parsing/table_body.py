"""Sort the rows below a header into data, notes and totals, so that none is lost in silence."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from sealjax.errors import InputError
from sealjax.io.parsing.columns import ColumnNamer, age_in_cell
from sealjax.io.parsing.lines import Line, is_comment, is_uncalculated, listed
from sealjax.io.parsing.numbers import is_missing, is_number, is_year_text
from sealjax.settings import limits

# This limits a table with one row for each year. It is ten times the limit on years, so that the
# message about years comes first.
MOST_ROWS = 10 * limits.MOST_YEARS
# These columns say what a row is about. The other columns hold what was measured.
LABELS = ("year", "age", "sex", "sample", "group")
SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)\b.*", re.IGNORECASE)

_CONTINUED = re.compile(r"\b(continued|cont\.|cont'd|forts|suite\b|page [0-9])", re.IGNORECASE)


class SecondTableError(InputError):
    """The rows of a file belong to more than one table.

    Parameters
    ----------
    where : str
        The place where the second table seems to start.
    last : str, optional
        The place where it seems to end.
    """

    def __init__(self, where: str, last: str = "") -> None:
        end = f", and to end at {last.rpartition(', ')[2]}" if last else ""
        super().__init__(
            f"{where}: a second table seems to start here{end}. Delete it, or move it to another "
            "file or sheet. If it belongs to the table above, join the two under one header, with "
            "no title between them."
        )


def is_prose(words: Sequence[str]) -> bool:
    """Return whether `words` are a title or note that was split, such as 'Source: ICES, 2019'."""
    opening = re.match(r"[\W\d]{0,3}[^\W\d]{2}", " ".join(words))
    numbers = [word for word in words if is_number(word)]
    wordy = all(map(is_year_text, numbers)) or len(words) > 3 * len(numbers)
    return bool(opening) and wordy and not is_number(words[0]) and not is_uncalculated(words[0])


def passed_over(wheres: Sequence[str]) -> str:
    """Return the note that says that the rows of text at the places `wheres` were skipped."""
    return f"{listed(wheres)}: text among the rows is passed over. The rows below it are read."


def _looks_cut(cells: Sequence[str]) -> bool:
    """Return whether two neighbouring cells may be one number split at a comma: 24,000 or 0,12."""
    return any(
        re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]*)?|0,[0-9]+", f"{left},{right}")
        for left, right in pairwise(cells)
    )


class Body:
    """A reader of the rows below a header.

    After `read`, the attribute `lines` holds the rows of data, and `notes` names the rows and
    numbers that are not used.

    Parameters
    ----------
    header : Line
        The row of headings.
    columns : dict
        The position of each recognised column, by its standard name.
    keys : sequence of str
        The standard names of the key columns, such as ``"year"``. A header must have one of them.
    namer : ColumnNamer
        The function that gives a heading's standard name, or None for an unknown heading.
    separator : str or None
        The separator of the text file that the rows came from, or None if they are not from one.
    """

    def __init__(
        self,
        header: Line,
        columns: dict[str, int],
        keys: Sequence[str],
        namer: ColumnNamer,
        separator: str | None,
    ) -> None:
        self.lines: list[Line] = []
        self.notes: list[str] = []
        self._header, self._columns, self._separator = header, columns, separator
        self._keys, self._namer = keys, namer
        self._key = next((columns[name] for name in keys if name in columns), 0)
        self._width = max(at for at, cell in enumerate(header.cells) if cell) + 1
        self._years: set[str] = set()
        # These are the titles and headers among the data, keyed by the number of data rows above
        # them.
        self._breaks: dict[int, list[Line]] = {}
        self._comments: list[str] = []
        self._hash_names: list[str] = []
        self._unheaded: dict[int, str] = {}

    def read(self, body: Iterable[Line]) -> Body:
        """Sort the rows of `body` into data and notes, and return this reader."""
        for where, cells in body:
            self._take(Line(where, cells + [""] * (self._width - len(cells))))
        if not self.lines:
            raise InputError(f"{self._header.where}: there are no rows below the header.")
        self._check_breaks()
        if self._comments:
            self.notes.append(f"{listed(self._comments)}: a row that begins with # is not used.")
        if self._hash_names:
            self.notes.append(
                f"{listed(self._hash_names)}: the # is read as part of a name. To leave such a "
                "row out, put a space after the #."
            )
        self.notes += [
            f"{where}: column {at + 1} has no heading, so its numbers are not used."
            for at, where in self._unheaded.items()
        ]
        return self

    def _take(self, line: Line) -> None:
        where, cells = line
        first = next(filter(None, cells), "")
        if not first:
            return
        if first.startswith("#") and not self._is_hash_data(line, first):
            if self._has_measurements(cells) and cells[: self._width] != self._headings:
                self._comments.append(where)
        elif cells[self._key].isdecimal():
            self._add(line)
        elif SUMMARY.fullmatch(cells[self._key]):
            self.notes.append(f"{where}: the row '{cells[self._key]}' is not used.")
        elif not (self._is_header(cells) or self._is_note(cells)):
            self._add(line)
        elif self.lines:
            self._breaks.setdefault(len(self.lines), []).append(line)

    @property
    def _headings(self) -> list[str]:
        return self._header.cells[: self._width]

    def _is_hash_data(self, line: Line, first: str) -> bool:
        """Return whether a row's leading # is part of an error value or a name, not a comment."""
        cells = line.cells
        at = cells.index(first)
        if is_uncalculated(first):
            return True
        if not first.strip("#"):  # Excel shows #### in a column that is too narrow.
            return len(first) > 1 and self._has_measurements(cells)
        heading = self._headings[at] if at < self._width else ""
        of_names = heading and self._namer(heading) in (None, "sample", "group")
        if not of_names or is_comment(cells) or not is_number(age_in_cell(cells[self._key])):
            return False
        self._hash_names.append(line.where)
        return True

    def _has_measurements(self, cells: list[str]) -> bool:
        """Return whether the columns other than the key hold numbers, as in a row of data."""
        places = set(self._columns.values()) - {self._key}
        places -= {self._columns.get(name) for name in ("sex", "sample", "group")}
        filled = [text for at in places if not is_missing(text := cells[at].lstrip("# "))]
        if not all(map(is_number, filled)) or any(cells[self._width :]):
            return False
        # A note such as 'Source: ICES, 2019' has a year in its second cell.
        return len(filled) > 1 or any(not is_year_text(text) for text in filled)

    def _is_header(self, cells: list[str]) -> bool:
        if cells[: self._width] == self._headings:
            return True
        if sum(map(bool, cells)) < 2 or is_number(cells[self._key]):
            return False
        return any(self._namer(cell) in self._keys for cell in cells)

    def _is_note(self, cells: list[str]) -> bool:
        """Return whether a row is text. A row of data with a typing mistake does not count."""
        key, filled = cells[self._key], [cell for cell in cells if cell]
        if any(is_uncalculated(cells[at]) for at in self._columns.values()):
            return False
        if any(map(is_number, filled)):
            is_data = is_number(age_in_cell(key)) or self._has_measurements(cells)
            return is_prose(filled) and not is_data
        if len(filled) > 1 and key[:1].isdigit() and len(key) < 8:
            return False
        text = " ".join(filled)
        return sum(map(str.isalpha, text)) >= sum(map(str.isdigit, text)) or not text[0].isdigit()

    def _add(self, line: Line) -> None:
        where, cells = line
        if len(cells) > self._width:
            self._check_unheaded(line)
        if self._separator == ",":
            self._check_cut_thousands(line)
        if "year" in self._columns and "age" in self._columns:
            self._years.add(cells[self._columns["year"]])
            if len(self._years) > limits.MOST_YEARS:
                raise InputError(f"{where}: more than the limit of {limits.MOST_YEARS} years.")
        elif len(self.lines) == MOST_ROWS and "year" in self._columns:
            raise InputError(f"{where}: more than the limit of {MOST_ROWS:,} rows.")
        self.lines.append(line)

    def _check_cut_thousands(self, line: Line) -> None:
        """Refuse a number such as 24,000 that the separator has split into two cells.

        If the table has a spare column, such as one for comments, the row's length does not show
        this.
        """
        for at, cell in enumerate(line.cells):
            if len(cell) == 3 and cell[0] == "0" and at and cell.isdecimal():
                before = line.cells[at - 1]
                used = not {at - 1, at}.isdisjoint(self._columns.values())
                if used and re.fullmatch("[1-9][0-9]{0,2}", before):
                    raise InputError(
                        f"{line.where}: '{before},{cell}' looks like one number with a comma in "
                        f"it. Write {before}{cell}, or {before},{int(cell)} if they are two."
                    )

    def _check_unheaded(self, line: Line) -> None:
        """Note numbers beyond the last heading, or refuse them if the cells may have shifted."""
        where, cells = line
        extra = [at for at in range(self._width, len(cells)) if is_number(cells[at])]
        if not extra:
            return
        cut = self._separator == "," and _looks_cut(cells)
        if cut or (self._separator and extra[-1] >= len(self._header.cells)):
            advice = f"Give column {extra[0] + 1} a heading, or take out the cell that is too many."
            if cut or self._separator == " ":
                mark = "comma" if cut else "space"
                advice = (
                    f"If a number has a {mark} in it, write it as 24000 or 0.12. If not, give "
                    f"column {extra[0] + 1} a heading."
                )
            raise InputError(f"{where}: more numbers than the header has columns. {advice}")
        for at in extra:
            self._unheaded.setdefault(at, where)

    def _check_breaks(self) -> None:
        """Refuse the rows below a title or a repeated header if they look like a second table."""
        breaks = {count: texts for count, texts in self._breaks.items() if count < len(self.lines)}
        places = [self._columns[name] for name in LABELS if name in self._columns]
        labels = [tuple(cells[at] for at in places) for _, cells in self.lines] if breaks else []
        above: set[tuple[str, ...]] = set()
        bounds = [0, *breaks, len(self.lines)]
        for (start, count), end in zip(pairwise(bounds), bounds[2:], strict=False):
            above.update(labels[start:count])
            texts = breaks[count]
            headers = [cells[: self._width] for _, cells in texts if self._is_header(cells)]
            titles = [" ".join(cells) for _, cells in texts if not self._is_header(cells)]
            titled = any(re.search(r"\w{2}", title) for title in titles)
            if (
                (places and (headers or titled) and not above.isdisjoint(labels[count:end]))
                or any(self._differs(cells) for cells in headers)
                or (headers and titled and not any(map(_CONTINUED.search, titles)))
            ):
                raise SecondTableError(texts[0].where, self.lines[end - 1].where)
        if breaks:
            self.notes.append(passed_over([t.where for texts in breaks.values() for t in texts]))

    def _differs(self, headings: list[str]) -> bool:
        return [cell.lower() for cell in headings] != [cell.lower() for cell in self._headings]
