"""Sort the rows below a header into data, notes and totals, so that none is lost in silence."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from sealjax.errors import InputError
from sealjax.io.parsing.breaks import Break, notes_of_breaks
from sealjax.io.parsing.columns import ColumnNamer, age_in_cell
from sealjax.io.parsing.lines import Line, is_comment, is_uncalculated, listed
from sealjax.io.parsing.numbers import is_missing, is_number, is_year_text
from sealjax.io.parsing.row_shapes import (
    begins_with_hash,
    has_digit,
    has_year,
    holds_row,
    is_measurement,
    is_quantity,
    names_a_scale,
    refuse_cut_thousands,
    scale_note,
)
from sealjax.settings import limits

# This limits a table with one row for each year. It is ten times the limit on years, so that the
# message about years comes first.
MOST_ROWS = 10 * limits.MOST_YEARS
# These columns say what a row is about. The other columns hold what was measured.
LABELS = ("year", "age", "sex", "sample", "group")
SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)\b.*", re.IGNORECASE)

# A longer text in the key column is a sentence, and not a year or an age with a remark.
_MOST_WORDS_IN_A_KEY = 4
_DAY = re.compile(r"[0-9]{1,2}([./-])[0-9]{1,2}\1([0-9]{2}){1,2}")
_PAGES = re.compile(r"[0-9]{1,4}[-\u2013][0-9]{1,4}\.?")
_UNIT = re.compile(r"[(\[].*[)\]]|10+ ?[^\W\d]+|[^0-9#=]*")


def is_prose(words: Sequence[str]) -> bool:
    """Return whether `words` are a title or note that was split, such as 'Source: ICES, 2019'."""
    opening = re.match(r"[\W\d]{0,3}[^\W\d]{2}", " ".join(words))
    numbers = [word for word in words if is_number(word)]
    wordy = all(map(is_year_text, numbers)) or len(words) > 3 * len(numbers)
    return bool(opening) and wordy and not is_number(words[0]) and not is_uncalculated(words[0])


def not_used(texts: Sequence[str], comments: Sequence[str] = ()) -> list[str]:
    """Return the notes that name skipped lines, given the places of `texts` and of `comments`."""
    reasons = {
        "a row that begins with # is not used": comments,
        "text is taken for a title or a footnote, so its numbers are not used": texts,
    }
    return [f"{listed(wheres)}: {reason}." for reason, wheres in reasons.items() if wheres]


def _uncommented(cells: list[str], separator: str | None) -> list[str]:
    """Return the cells as they would be without the # that begins the row."""
    at = next(at for at, cell in enumerate(cells) if cell)
    first = cells[at].lstrip("# ")
    if not first and separator == " ":
        return [*cells[at + 1 :], ""]
    return [*cells[:at], first, *cells[at + 1 :]]


def _looks_cut(cells: Sequence[str]) -> bool:
    """Return whether two neighbouring cells may be one number split at a comma: 24,000 or 0,12."""
    return any(
        re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]*)?|0,[0-9]+", f"{left},{right}")
        for left, right in pairwise(cells)
    )


class Body:
    """A reader of the rows below a header.

    After `read`, the attribute `lines` holds the rows of data, and `notes` names the rows and
    numbers that are not used. `titles` and `scales` are as in `Grid`.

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
        self.titles: list[str] = []
        self.scales: list[str] = []
        self._header, self._columns, self._separator = header, columns, separator
        self._keys, self._namer = keys, namer
        self._key = next((columns[name] for name in keys if name in columns), 0)
        self._width = max(at for at, cell in enumerate(header.cells) if cell) + 1
        named = {columns.get(name) for name in ("sex", "sample", "group")}
        self._measured = set(columns.values()) - named - {self._key}
        first = next(at for at, cell in enumerate(header.cells) if cell)
        self._gaps = [at for at in range(first, self._width) if not header.cells[at]]
        self._years: set[str] = set()
        # The breaks are keyed by the number of data rows above them.
        self._breaks: dict[int, Break] = {}
        # This says, by its place, whether each skipped line that holds a digit is a comment.
        self._skipped: dict[str, bool] = {}
        self._hash_names: list[str] = []
        self._unheaded: dict[int, str] = {}

    def read(self, body: Iterable[Line]) -> Body:
        """Sort the rows of `body` into data and notes, and return this reader."""
        for where, cells in body:
            self._take(Line(where, self._padded(cells)))
        if not self.lines:
            raise InputError(f"{self._header.where}: there are no rows below the header.")
        self._check_breaks()
        self.notes += not_used(
            [where for where, commented in self._skipped.items() if not commented],
            [where for where, commented in self._skipped.items() if commented],
        )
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

    def could_be_row(self, cells: list[str]) -> bool:
        """Return whether `cells` have the shape of a row of data, with or without a # before it."""
        if begins_with_hash(cells):
            cells = _uncommented(cells, self._separator)
        cells = self._padded(cells)
        keyed = is_number(age_in_cell(cells[self._key])) and not any(cells[self._width :])
        filled = keyed and sum(map(bool, cells)) > 1
        return (filled and (not self._measured or self._measures(cells))) or self._is_data(cells)

    def _padded(self, cells: list[str]) -> list[str]:
        return cells + [""] * (self._width - len(cells))

    def _take(self, line: Line) -> None:
        where, cells = line
        first = next(filter(None, cells), "")
        if not first:
            return
        if first.startswith("#") and not self._is_hash_data(line, first):
            self._take_comment(line)
        elif cells[self._key].isdecimal():
            self._add(line)
        elif SUMMARY.fullmatch(cells[self._key]):
            self.notes.append(f"{where}: the row '{cells[self._key]}' is not used.")
            self._check_scale(line)
        elif self._is_header(cells):
            self._skip(line, is_header=True, commented=False)
        elif self._is_units(cells) or self._is_note(cells):
            self._skip(line, is_header=False, commented=False)
        else:
            self._add(line)

    def _take_comment(self, line: Line) -> None:
        cells = _uncommented(line.cells, self._separator)
        if self.could_be_row(line.cells) and not self._is_units(cells):
            self._skipped[line.where] = True
        elif any(map(str.isalnum, "".join(cells))):
            # A sentence may hold the word "year", so a commented header must fit the columns.
            is_header = (
                self._is_header(cells)
                and self._namer(cells[self._key]) in self._keys
                and any(self._namer(cells[at]) for at in self._measured)
            )
            self._skip(Line(line.where, cells), is_header=is_header, commented=True)

    def _skip(self, line: Line, *, is_header: bool, commented: bool) -> None:
        """Record a line of text, which is a break if there are rows of data on both sides."""
        where, cells = line
        if has_digit(cells) and not is_header:
            self._skipped[where] = commented
        self._check_scale(line)
        if not self.lines:
            return
        text = self._breaks.setdefault(len(self.lines), Break())
        if is_header and text.is_remark and not commented and not text.headers:
            text.titles.clear()  # A comment above the table's own header is not a title.
        text.wheres.append(where)
        text.is_remark &= commented
        if is_header:
            text.headers.append(not self._differs(cells[: self._width]))
        else:
            text.titles.append(" ".join(cells))

    def _check_scale(self, line: Line) -> None:
        """Record a skipped line that speaks of thousands. Right below the header, it is a unit."""
        scaled = {at for at, cell in enumerate(line.cells) if names_a_scale(cell)}
        if not self.lines and scaled & {0, *self._columns.values()}:
            self.scales.append(line.where)
        elif scaled:
            self.notes.append(scale_note(line.where))

    def _is_units(self, cells: list[str]) -> bool:
        """Return whether a row above the data holds only units, such as (1+) or 1000 t."""
        if self.lines or has_digit([cells[self._key]]) or any(map(is_uncalculated, cells)):
            return False
        return bool(self._measured) and all(_UNIT.fullmatch(cells[at]) for at in self._measured)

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

    def _measures(self, cells: list[str]) -> bool:
        return any(is_quantity(cells[at]) for at in self._measured)

    def _begins_numbers(self, cells: list[str]) -> bool:
        """Return whether a measured cell begins with a number other than a year: '2.5 or so'."""
        words = (word for at in self._measured for word in cells[at].split()[:1])
        return any(map(is_measurement, words))

    def _has_measurements(self, cells: list[str]) -> bool:
        """Return whether the columns other than the key hold numbers, as in a row of data."""
        key = cells[self._key]
        filled = [text for at in self._measured if not is_missing(text := cells[at].lstrip("# "))]
        is_phrase = len(key.split()) > 2
        # A footnote may end in a date, and a reference in its pages.
        if len(filled) == 1 and (
            _DAY.fullmatch(filled[0]) or (is_phrase and _PAGES.fullmatch(filled[0]))
        ):
            return False
        # A note such as 'Source: ICES, 2019' has a year in its second cell.
        measurements = sum(map(is_measurement, filled))
        if any(cells[self._width :]) and self._separator == " ":
            return False
        if all(map(is_quantity, filled)) and not any(cells[self._width :]):
            return len(filled) > 1 or measurements > 0
        if len(key.split()) > _MOST_WORDS_IN_A_KEY:
            return measurements > 1
        if has_year(key[:4]) and not is_phrase and self._begins_numbers(cells):
            return True
        return measurements > (0 if has_digit([key]) or not key else 1)

    def _is_data(self, cells: list[str]) -> bool:
        """Return whether a row has the shape of data, though its key may not be a number."""
        # Where spaces separate the cells, a word before the year moves the whole row along.
        shifted = self._separator == " " and holds_row(cells, 1 + min(2, len(self._measured)))
        return shifted or self._has_measurements(cells)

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
        if self._is_data(cells):
            return False
        if any(map(is_number, filled)):
            return is_prose(filled) and not is_number(age_in_cell(key))
        if len(filled) > 1 and key[:1].isdigit() and len(key) < 8:
            return False
        text = " ".join(filled)
        return sum(map(str.isalpha, text)) >= sum(map(str.isdigit, text)) or not text[0].isdigit()

    def _add(self, line: Line) -> None:
        where, cells = line
        if len(cells) > self._width:
            self._check_unheaded(line)
        if self._separator == ",":
            refuse_cut_thousands(line, self._columns.values())
        for at in self._gaps:
            if is_quantity(cells[at]):
                self._unheaded.setdefault(at, where)
        if "year" in self._columns and "age" in self._columns:
            self._years.add(cells[self._columns["year"]])
            if len(self._years) > limits.MOST_YEARS:
                raise InputError(f"{where}: more than the limit of {limits.MOST_YEARS} years.")
        elif len(self.lines) == MOST_ROWS and "year" in self._columns:
            raise InputError(f"{where}: more than the limit of {MOST_ROWS:,} rows.")
        self.lines.append(line)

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
        if not breaks:
            return
        wheres = [line.where for line in self.lines]
        places = [self._columns[name] for name in LABELS if name in self._columns]
        # A table with a row for each seal repeats its ages, so they say nothing about a remark.
        labelled = places and (self._measured or not all(b.is_remark for b in breaks.values()))
        labels = [tuple(cells[at] for at in places) for _, cells in self.lines]
        self.notes += notes_of_breaks(breaks, wheres, labels if labelled else wheres)
        between = [where for text in breaks.values() for where in text.wheres]
        for where in between:
            self._skipped.pop(where, None)
        # No series begins at a comment, at a header that is repeated on each page, or at a remark
        # about a year that has no row.
        years = {cells[self._key] for _, cells in self.lines}
        for text in breaks.values():
            named = set(re.findall("[0-9]{4}", " ".join(text.titles)))
            about_gap = any(map(is_year_text, named)) and named.isdisjoint(years)
            if text.titles and not text.is_remark and not about_gap:
                self.titles += text.wheres

    def _differs(self, headings: list[str]) -> bool:
        return [cell.lower() for cell in headings] != [cell.lower() for cell in self._headings]
