"""What the text of one cell means: a number, a category, or nothing."""

import math
import re
import unicodedata

_MISSING = frozenset(["", "?", "na", "n/a", "#n/a", "<na>", "nan", "null"])

_SPACES = " '\u2019"  # between thousands, whatever the decimal mark
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+|\d+)({fraction})?|[{mark}]\d+)"
        r"([eE][-+]?\d+)?"
    )
    for mark, other, fraction in [(".", ",", r"\.\d*"), (",", ".", r",\d+")]
}
_TO_PYTHON = {
    mark: str.maketrans(mark, ".", other + _SPACES) for mark, other in [(".", ","), (",", ".")]
}
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?"
    r"|\d\d?\.?[- ][^\W\d]{3,9}\.?[- ]\d\d(\d\d)?|[^\W\d]{3,9}\.? \d\d?, \d{4})([ T].*)?"
    r"|\d\d?:\d\d(:[\d.]+)?"
)
_AMOUNT = re.compile(
    r"[-+(]*([$€£¥₹] ?-?[\d.,' ]+|[\d.,' ]+[$€£¥₹%]|(\d[\d.,]* |\d+[.,]\d+)°?[^\W\d]{1,3})\)?"
)


def clean(cell: str) -> str:
    """Trim a cell, and give its accents the one form that every system agrees on."""
    cell = cell.strip().strip("\0\ufeff")
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell)


def is_missing(cell: str, also: list[str]) -> bool:
    return cell.lower() in _MISSING or (bool(also) and to_category(cell) in map(to_category, also))


def to_number(cell: str, mark: str) -> float:
    """Read a number whose decimal mark is `mark`, or return NaN."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return float(cell.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(cell) else math.nan


def marks(cell: str) -> str:
    """Return the decimal marks under which `cell` is a number: none, one or both."""
    return "".join(mark for mark in ".," if not math.isnan(to_number(cell, mark)))


def is_number(cell: str) -> bool:
    return bool(marks(cell))


def unsupported_kind(cell: str) -> str | None:
    """Name the kind of a quantity that is no plain number, and would be lost as a category."""
    cell = unicodedata.normalize("NFKC", cell)
    if _DATE.fullmatch(cell):
        return "dates or times"
    return "amounts with a unit" if _AMOUNT.fullmatch(cell) else None


def to_category(cell: str) -> str:
    """Spell a category so that it survives a spreadsheet: 2.0 is 2, and 2,5 is 2.5."""
    if match := re.fullmatch(r"(-?\d+)(?:[.,]0{1,2}|[.,](\d+))", cell):
        return f"{match[1]}.{match[2]}" if match[2] else match[1]
    return cell


def loosely(text: str) -> str:
    """Drop what seldom tells two names apart: case, width, spacing and a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")
