"""Between rows and the cells that they fall into. The kernels trust the cells' numbers."""

from typing import Any

from .._checks import Array
from .jit import kernel
from .vectors import at


@kernel()
def add_by_cell(values: Array, p: Any, cells: Array, out: Array) -> None:
    """Add each row's ``p * value`` to its cell's entry of `out`, which has four rows.

    The rows take turns, so that neighbours in one cell do not wait for each other's sum.
    """
    for i in range(len(values)):
        out[i & 3, cells[i]] += at(p, i) * values[i]


@kernel()
def take_by_cell(values: Array, cells: Array, out: Array) -> None:
    for i in range(len(cells)):
        out[i] = values[cells[i]]
