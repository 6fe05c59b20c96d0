"""Products of a dense block with a matrix of coefficients, by BLAS on panels that fit the cache."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._kernels import dense

PANEL_ENTRIES = 2**18


class Panels(NamedTuple):
    """The `chosen` rows of a matrix, or all, less its `offsets`. The methods are `Block`'s.

    Products are taken in `dtype`, and float32 halves their time.
    """

    matrix: Array
    offsets: Array | None
    intercept: bool
    chosen: Array | None = None
    dtype: type = np.float64

    @property
    def _height(self) -> int:
        return len(self.matrix if self.chosen is None else self.chosen)

    def _each(self) -> Iterator[tuple[slice, Array]]:
        """Yield each panel's place among the chosen rows, and its entries until the next is due."""
        height, width = self._height, self.matrix.shape[1]
        size = max(64, PANEL_ENTRIES // max(width, 1))
        as_stored = self.chosen is None and self.offsets is None and self.matrix.dtype == self.dtype
        buffer: Array = np.empty((0 if as_stored else min(size, height), width), self.dtype)
        for start in range(0, height, size):
            part = slice(start, min(start + size, height))
            if as_stored:
                yield part, self.matrix[part]
                continue
            rows = np.arange(start, part.stop) if self.chosen is None else self.chosen[part]
            dense.take_rows(self.matrix, self.offsets, rows, buffer)
            yield part, buffer[: len(rows)]

    def _predict(self, panel: Array, coefficients: Array, out: Array | None = None) -> Array:
        z = np.matmul(panel, coefficients[: panel.shape[1]], out=out)
        if self.intercept:
            z += coefficients[-1]
        return z

    def _collect(self, panel: Array, c: Array, out: Array) -> None:
        out[: panel.shape[1]] += (c.T @ panel).T
        if self.intercept:
            out[-1] += np.ones(len(c), c.dtype) @ c

    def times(self, coefficients: Array) -> Array:
        coefficients = coefficients.astype(self.dtype, copy=False)
        out: Array = np.empty((self._height, coefficients.shape[1]), self.dtype)
        for part, panel in self._each():
            self._predict(panel, coefficients, out[part])
        return out

    def transposed_times(self, c: Array) -> tuple[Array, int]:
        out = np.zeros((self.matrix.shape[1] + self.intercept, c.shape[1]))
        for part, panel in self._each():
            self._collect(panel, c[part], out)
        return out, self._height

    def curved_times(
        self, curve: Callable[[Array, slice], None], vectors: Array
    ) -> tuple[Array, int]:
        vectors, out = vectors.astype(self.dtype, copy=False), np.zeros(vectors.shape)
        for part, panel in self._each():
            curve(z := self._predict(panel, vectors), part)
            self._collect(panel, z, out)
        return out, self._height
