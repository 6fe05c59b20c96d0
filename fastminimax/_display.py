"""What everything that shows a user's labels shares: safe text, and axes to draw on."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def printable(text: str) -> str:
    """Escape whatever would break a line or steer a terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def group_text(label: object) -> str:
    """Write a group's label, which may have several parts."""
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def short(label: str) -> str:
    """Fit a label beside an axis, without the control characters that SVG forbids."""
    label = "".join(character if character.isprintable() else " " for character in label[:41])
    return label if len(label) <= 40 else label[:39] + "…"


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from ._checks import import_extra  # with NumPy, which `fastminimax --help` does without

    return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
