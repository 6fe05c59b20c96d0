"""Reading a table as it was really saved: its encoding, delimiter, title and header.

Python's `csv` module does the splitting. Unlike `pandas.read_csv` it tells each row's line, and
leaves a short row short, where padding would hide the fault.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from .cells import clean, is_missing, is_number, loosely
from .source import InputError, count, quote, warn
from .table import Table

# In order of preference. " " stands for any run of spaces and tabs.
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_SAMPLE = 100  # rows from which the layout is told
_RECENT = 20  # the last of those, whose cells are looked into
_BATCH = 4096


@dataclass(frozen=True)
class Dialect:
    """What the user says of a table. None is to be detected."""

    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    missing: list[str] = field(default_factory=list)


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def read_table(
    chunks: Iterable[bytes],
    name: str,
    dialect: Dialect,
    *,
    names: Collection[str] = (),
    values: Collection[str] = (),
) -> Table:
    """Read a table. The `names` expected in its header and `values` in its rows help to find it."""
    content = b"".join(chunks).removesuffix(b"\x1a")
    encoding = _encoding(content, name)

    def rows(delimiter: str, start: int, strict: bool) -> Iterator[_Row]:
        text = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
        return _split(islice(text, start - 1, None), name, delimiter, start, strict)

    wanted = {loosely(text) for text in names if not is_number(text)}
    samples = [
        _Sample(name, delimiter, rows(delimiter, dialect.skip_rows + 1, False), wanted, dialect)
        for delimiter in dialect.delimiter or DELIMITERS.values()
    ]
    sample = _likeliest(samples)
    if not sample.rows:
        raise InputError(name, None, "there are no rows")
    first, has_header = sample.start(values)
    if titles := [row for row in sample.rows if row.line < first.line]:
        shown = quote(" ".join(titles[0].filled))
        warn(name, titles[0].line, f"skipped {count(len(titles), 'line')} of title: {shown}")

    body = islice(rows(sample.delimiter, first.line, True), has_header, None)
    width = len(first.cells) if has_header else sample.width
    blocks, lines = [], []
    while batch := list(islice(body, _BATCH)):
        blocks.append(np.array([sample.fit(row, first, width) for row in batch], StringDType()))
        lines.append(np.array([row.line for row in batch]))
    if not blocks:
        raise InputError(name, first.line, "there are no rows under the header")
    if loosely(blocks[-1][-1, 0]).rstrip(":") in ("total", "totals", "grand total", "sum"):
        warn(name, int(lines[-1][-1]), "the last row is read as data; if it is a total, remove it")
    return Table(
        name,
        first.cells if has_header else None,
        np.concatenate(blocks),
        np.concatenate(lines),
        dialect.decimal,
        # Semicolons are the custom of countries where 1.234 is over a thousand.
        usual_decimal=None if sample.delimiter == ";" else ".",
        missing=dialect.missing,
    )


def _encoding(content: bytes, name: str) -> str:
    """Return UTF-8, or with a warning the Western code page if the text is plausible in it."""
    try:
        content.decode()
        return "utf-8-sig"
    except UnicodeDecodeError as error:
        at = error.start
    line = len(content[: at + 1].splitlines())
    if b"\0" in content:
        raise InputError(name, line, "this is binary data, not text")
    # Western words seldom hold four accented letters in a row, and these five bytes are unused.
    foreign = re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", content)
    if foreign or not content.decode(errors="ignore").isascii():
        cause = f"the byte {content[at]:#x} is not UTF-8; if the whole file is in a code page"
        raise InputError(name, line, f"{cause}, name it, as in --encoding cp1251")
    shown = quote(content[max(at - 8, 0) : at + 8].decode("cp1252").strip())
    warn(name, line, f"not UTF-8, so read as cp1252 ({shown}); if that is wrong, give --encoding")
    return "cp1252"


def _split(
    lines: Iterable[str], name: str, delimiter: str, start: int, strict: bool
) -> Iterator[_Row]:
    """Yield the rows that hold anything. The first of `lines` has the number `start`."""
    if delimiter == " ":
        lines = (text.replace("\t", " ").strip() + "\n" for text in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = start
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield _Row(line, cells)
            line = start + reader.line_num
    except csv.Error as error:
        if strict:
            cause = f"a quote is not closed, or text follows it ({error})"
            raise InputError(name, line, cause) from None


class _Sample:
    """The first rows of a file under one delimiter."""

    def __init__(
        self, name: str, delimiter: str, rows: Iterator[_Row], wanted: set[str], dialect: Dialect
    ) -> None:
        self.name, self.delimiter, self.dialect = name, delimiter, dialect
        self.rows = [_Row(row.line, list(map(clean, row.cells))) for row in islice(rows, _SAMPLE)]
        widths = Counter(len(row.cells) for row in self.rows)
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        self.regular = [row for row in self.rows if len(row.cells) == self.width]
        self.evenness = len(self.regular) / max(len(self.rows), 1)
        self.cells = [cell for row in self.regular[-_RECENT:] for cell in row.filled]
        self.used = self.width  # less the columns that trailing separators make
        while self.used and not any(row.cells[self.used - 1] for row in self.regular):
            self.used -= 1

        def matches(row: _Row) -> int:
            return len(wanted.intersection(map(loosely, row.cells)))

        full = filter(self._is_full, self.rows if dialect.header is not False else [])
        best = max(full, key=matches, default=None)
        self.named_row = best if best and 2 * matches(best) > len(wanted) else None

    def _is_full(self, row: _Row) -> bool:
        """Tell whether a row spans the table, give or take trailing separators."""
        spans = len(row.cells) >= self.used and not any(row.cells[self.width :])
        return spans and 2 * len(row.filled) > self.used

    def score(self) -> tuple[bool, bool, float]:
        """The right delimiter shows the header, makes rows equally long, and frees the numbers."""
        numbers = sum(map(is_number, self.cells)) / max(len(self.cells), 1)
        return self.named_row is not None, self.width > 1, self.evenness + numbers

    def start(self, values: Collection[str]) -> tuple[_Row, bool]:
        """Return the table's first row, and whether that is a header."""
        if self.named_row:
            return self.named_row, True
        first = next(filter(self._is_full, self.rows), self.regular[0])
        header = self.dialect.header
        if self._is_header(first, values) if header is None else header:
            return first, True
        return next(row for row in self.rows if row is first or not self._is_title(row)), False

    def _is_title(self, row: _Row) -> bool:
        words = [cell for cell in row.filled if not is_number(cell)]
        if self.delimiter == " " or row.cells[0].startswith("#"):
            return 2 * len(words) > len(row.filled)
        return len(words) == len(row.filled) == 1

    def _is_header(self, first: _Row, values: Collection[str]) -> bool:
        def given(cell: str) -> bool:
            return not is_missing(cell, self.dialect.missing)

        below = [row.cells for row in self.regular if row.line > first.line] or [first.cells]
        columns = [list(filter(given, column)) for column in zip(*below, strict=True)]
        pairs = [pair for pair in zip(first.cells, columns, strict=False) if given(pair[0])]
        over_numbers = {
            is_number(cell)
            for cell, column in pairs
            if 2 * sum(map(is_number, column)) > len(column)
        }
        # pandas names columns 0, 1, 2 by default.
        counts_up = len(pairs) > 2 and first.filled == [str(j) for j in range(len(first.filled))]
        if len(over_numbers) == 1 and not counts_up:
            return not over_numbers.pop()
        if not over_numbers:
            recurs = sum(cell in values or cell in column for cell, column in pairs)
            if 2 * recurs > len(pairs) or any(is_number(cell) for cell, _ in pairs):
                return False
            if not recurs and any(3 * len(set(column)) < len(column) for column in columns):
                return True
        cause = "cannot tell whether this row is a header; give --header or --no-header"
        raise InputError(self.name, first.line, cause)

    def fit(self, row: _Row, first: _Row, width: int) -> list[str]:
        """Make up for trailing separators, and refuse any other row of the wrong length."""
        if len(row.cells) == width:
            return row.cells
        if len(row.cells) < max(self.used, len(first.filled)) or any(row.cells[width:]):
            cause = f"{count(len(row.cells), 'cell')} in a table of {count(width, 'column')}"
            flag = "--skip-rows if this is a title" if row.line == first.line else "--delimiter"
            raise InputError(
                self.name, row.line, f"{cause} separated by {self.delimiter!r}; see {flag}"
            )
        return (row.cells + [""] * width)[:width]


def _likeliest(samples: list[_Sample]) -> _Sample:
    *marked, spaces = samples
    best = max(marked, key=_Sample.score, default=spaces)
    if marked and _spaces_are_likelier(spaces, best):
        return spaces
    for other in marked:
        if other is not best and other.width > 1 and other.score() == best.score():
            cause = f"cells may end at {best.delimiter!r} or {other.delimiter!r}; give --delimiter"
            raise InputError(best.name, best.rows[0].line, cause)
    return best


def _spaces_are_likelier(spaces: _Sample, best: _Sample) -> bool:
    """Spaces also occur within cells, as in "Route 66", so they need more proof than a score."""
    if spaces.score()[:2] != best.score()[:2]:
        return spaces.score() > best.score()
    if best.delimiter == "\t":
        joined = (" " in cell and all(map(is_number, cell.split())) for cell in best.cells)
        return spaces.evenness > best.evenness or (spaces.evenness == best.evenness and any(joined))
    stray = sum(best.delimiter in cell and not is_number(cell) for cell in spaces.cells)
    return spaces.evenness >= best.evenness and 2 * stray < min(len(spaces.regular), _RECENT)
