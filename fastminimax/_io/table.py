"""A table of text, whose columns can be read as numbers or as categories."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from .._checks import Array
from . import cells
from .source import InputError, listing, quote, warn


class Levels(NamedTuple):
    """A column as its distinct texts, sorted, with "" for missing; row i has texts[codes[i]]."""

    texts: list[str]
    codes: Array

    def counts(self) -> Array:
        return np.bincount(self.codes, minlength=len(self.texts))


@dataclass
class Table:
    """Cells as the file has them.

    Attributes
    ----------
    name : str
        What messages call the file.
    header : list of str or None
    cells : array of str, of shape (rows, columns)
    lines : array of int
        The line on which each row starts.
    decimal : {".", ",", None}
        The decimal mark, if the user gave it.
    usual_decimal : {".", None}
        What 1.234 means where nothing else in the table tells.
    missing : list of str
        Further texts that stand for a missing cell.
    """

    name: str
    header: list[str] | None
    cells: Array
    lines: Array
    decimal: str | None = None
    usual_decimal: str | None = "."
    missing: list[str] = field(default_factory=list)
    _plain: dict[int, Array | None] = field(default_factory=dict, init=False)
    _proven: dict[int, str | None] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, data: Any, missing: list[str]) -> Table:
        """Return a table for a DataFrame or for rows of values."""
        values = np.array(data, dtype=object)
        if values.ndim != 2:
            raise ValueError(f"X must be a DataFrame or 2-dimensional, got shape {values.shape}")
        values[np.frompyfunc(lambda value: value is None, 1, 1)(values).astype(bool)] = ""
        names = list(getattr(data, "columns", [None]))
        named = all(isinstance(name, str) for name in names)
        header = list(map(cells.clean, names)) if named else None
        lines = np.zeros(len(values), int)
        return cls("X", header, values.astype(StringDType()), lines, ".", missing=missing)

    @property
    def names(self) -> list[str]:
        """A name for each column: its header, or else its position counted from 1."""
        header = self.header or [""] * self.cells.shape[1]
        return [name or f"column {j}" for j, name in enumerate(header, 1)]

    @property
    def width(self) -> int:
        """The number of columns, less the empty ones that trailing separators make."""
        width = self.cells.shape[1]
        while width > 1 and not (self.header and self.header[width - 1]):
            if np.strings.str_len(np.strings.strip(self.cells[:, width - 1])).any():
                break
            width -= 1
        return width

    def keep(self, rows: Array) -> Table:
        """Return only the rows in a mask."""
        return self if rows.all() else replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def describe(self, j: int) -> str:
        return f"column {quote(self.header[j]) if self.header and self.header[j] else j + 1}"

    def flag(self, flag: str, j: int) -> str:
        return f"{flag} {self.describe(j).removeprefix('column ')}"

    def lookup(self, name: str) -> int | None:
        """Return the column of that name, if need be in another case."""
        for key in (str, cells.loosely):
            found = [j for j, other in enumerate(self.names) if key(other) == key(name)]
            if len(found) > 1:
                cause = f"columns {found[0] + 1} and {found[1] + 1} are both named {quote(name)}"
                raise InputError(self.name, None, f"{cause}; rename one")
            if found:
                return found[0]
        return None

    def find(self, column: str, flag: str) -> int:
        """Return the column that a user gave by name, or by position from 1 or from -1."""
        if (j := self.lookup(cells.clean(column))) is not None:
            return j
        width = self.width
        if column.removeprefix("-").isdecimal():
            if 0 < abs(int(column)) <= width:
                return int(column) - 1 if int(column) > 0 else width + int(column)
            cause = f"positions run from 1 to {width}, or back from -1"
        elif self.header is None:
            cause = f"the table has no header; give a position from 1 to {width}, or --header"
        elif guess := get_close_matches(column, self.header, 1):
            cause = f"no such column. Did you mean {quote(guess[0])}?"
        else:
            cause = f"no such column among {listing(self.header, 20)}"
        raise InputError(self.name, None, f"{flag} {quote(column)}: {cause}")

    def levels(self, j: int, *, as_categories: bool = False) -> Levels:
        raw = self.cells[:, j].tolist()
        spelling = {cell: self._spell(cell, as_categories) for cell in set(raw)}
        texts = sorted(set(spelling.values()))
        rank = {text: code for code, text in enumerate(texts)}
        code_of = {cell: rank[text] for cell, text in spelling.items()}
        return Levels(texts, np.fromiter(map(code_of.__getitem__, raw), np.intp, len(raw)))

    def _spell(self, cell: str, as_category: bool) -> str:
        cell = cells.clean(cell)
        if cells.is_missing(cell, self.missing):
            return ""
        return cells.to_category(cell) if as_category else cell

    def holds_numbers(self, j: int) -> bool:
        """Tell whether most of a column's cells, or most of its distinct texts, are numbers."""
        if self._plain_numbers(j) is not None:
            return True
        levels = self.levels(j)
        votes = np.array([2 * cells.is_number(text) - 1 if text else 0 for text in levels.texts])
        return bool(votes.sum() > 0 or votes @ levels.counts() > 0)

    def numbers(self, j: int, advice: str = "") -> Array:
        """Read a column as numbers, with NaN for missing. `advice` ends the error for text."""
        mark = self.decimal or self._decimal_mark(j)
        if mark == "." and (values := self._plain_numbers(j)) is not None:
            return values
        levels = self.levels(j)
        values = np.array([cells.to_number(text, mark) for text in levels.texts])
        bad = ~np.isfinite(values) & [bool(text) for text in levels.texts]
        for row in np.flatnonzero(bad[levels.codes])[:1]:
            text = levels.texts[levels.codes[row]]
            if cells.marks(text) in (".", ",") and mark not in cells.marks(text):
                cause = f"does not have the decimal mark {mark!r}; see --decimal"
            else:
                cause = (
                    f"is not a finite number. If it means no value, give --missing {quote(text)}"
                )
            raise self.fault(row, f"{quote(text)} in {self.describe(j)} {cause}{advice}")
        return values[levels.codes]

    def _plain_numbers(self, j: int) -> Array | None:
        """The fast way, for a column with no gaps whose numbers are as Python writes them."""
        if j not in self._plain:
            self._plain[j], texts = None, self.cells[:, j].tolist()
            with suppress(ValueError):
                values = np.fromiter(map(float, texts), np.float64, len(texts))
                # Python reads 2024_01 as a number.
                plain = np.isfinite(values).all() and "_" not in "".join(texts)
                if plain and not any(map(cells.is_number, self.missing)):
                    self._plain[j] = values
        return self._plain[j]

    def _marked(self, j: int) -> Iterator[tuple[int, str]]:
        """Yield the row, and the possible decimal marks, of each number with a point or comma."""
        for row, cell in enumerate(self.cells[:, j]):
            if ("." in cell or "," in cell) and (marks := cells.marks(self._spell(cell, False))):
                yield row, marks

    def _proven_mark(self, j: int) -> str | None:
        if j not in self._proven:
            self._proven[j] = next((mark for _, mark in self._marked(j) if len(mark) == 1), None)
        return self._proven[j]

    def _decimal_mark(self, j: int) -> str:
        """Take the mark from the column if it can tell, or else from the other columns."""
        if mark := self._proven_mark(j):
            return mark
        if next(self._marked(j), None) is None:
            return "."
        others = set(filter(None, map(self._proven_mark, range(self.cells.shape[1]))))
        if len(others) == 1:
            return others.pop()
        unclear = [row for row, _ in self._marked(j)]
        row = next((row for row in unclear if "," in self.cells[row, j]), unclear[0])
        text = cells.clean(self.cells[row, j])
        if self.usual_decimal and not others and "," not in text:
            return self.usual_decimal
        raise self.fault(
            row,
            f"{quote(text)} in {self.describe(j)} may have decimals or thousands; "
            "give --decimal point or --decimal comma",
        )

    def fault(self, row: int | np.integer, cause: str) -> InputError:
        return InputError(self.name, int(self.lines[row]), cause)

    def warn(self, rows: Array, cause: str) -> None:
        """Warn of the rows in a mask, if there are any, at the first of them."""
        if rows.any():
            warn(self.name, int(self.lines[rows.argmax()]), cause)
