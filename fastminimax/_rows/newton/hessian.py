"""The generalised Hessian of a subproblem's smooth part, as products or as a matrix.

It is ``A.T @ diag(h) @ A``, plus a low-rank term for the adversary's multipliers, plus the
penalty's diagonal. The low-rank factors are formed once, so a product moves no per-row vector.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from ..._checks import Array
from ..._dro.ambiguity.base import Coupling, Sensitivity
from ..._dro.losses import Loss
from ..._engine.block import Block
from ..._engine.shards import Entries, PerRow, each, total
from ..._kernels.losses import curve_softmax
from ..._kernels.vectors import thin
from ..iterate import Iterate

_LOW_RANK_ENTRIES = 2**20
# A sample of this many times the rows would leave out too few of them to matter.
_WHOLE = 32


class _ScalarCurvature(NamedTuple):
    """The second derivative of the subproblem in each row's prediction."""

    h: Array

    def between(self, k: int, m: int) -> Array:
        return self.h

    def mean(self) -> Array:
        return self.h

    def product(self, block: Block, vector: Array, rough: bool) -> tuple[Array, int]:
        return block.gram_times(self.h, vector)


class _SoftmaxCurvature(NamedTuple):
    """For each row, ``q * (diag(pi) - outer(pi, pi)) + stiffness * outer(slopes, slopes)``."""

    q: Array
    pi: Array
    stiffness: Array
    slopes: Array

    def between(self, k: int, m: int) -> Array:
        own = self.q * self.pi[:, k] * ((k == m) - self.pi[:, m])
        return own + self.stiffness * self.slopes[:, k] * self.slopes[:, m]

    def mean(self) -> Array:
        """Return each row's mean curvature over the classes."""
        q, pi, stiffness, slopes = self
        h = q * (1 - np.einsum("ik,ik->i", pi, pi)) + stiffness * np.einsum(
            "ik,ik->i", slopes, slopes
        )
        return np.maximum(h, 0) / pi.shape[1]

    def product(self, block: Block, vector: Array, rough: bool) -> tuple[Array, int]:
        def curve(part: slice, z: Array) -> None:
            curve_softmax(self.q[part], self.pi[part], self.stiffness[part], self.slopes[part], z)

        return block.curved_times(curve, vector, rough), len(block)


_Curvature = _ScalarCurvature | _SoftmaxCurvature


def _sample(h: Array, share: float, companion: Array) -> Array:
    """Thin `h` in place. A row's chance to stay is `share` times its h over the mean."""
    if share < _WHOLE and len(h):
        thin(h, h.mean() / share, companion)
    return h


def _block_curvature(
    block: Block,
    loss: Loss,
    margins: Array,
    ratio: Array,
    p: Entries,
    slope: Entries,
    scale: float,
    damping: float,
    floor: Entries,
    share: float,
    bend: Entries,
) -> tuple[_Curvature, Array]:
    slopes, h = loss.derivatives(margins, block.targets)
    if loss.outputs:
        h = (h + damping / h.shape[1]) / (1 + damping) if damping else h
        stiffness = scale * p * slope * np.ones(len(block))
        return _SoftmaxCurvature(p * ratio, h, stiffness, slopes), slopes
    if np.ndim(floor):
        np.maximum(h, floor, out=h)
    h *= ratio
    h += damping / loss.softness + bend
    h += slopes * slopes * slope * scale
    h *= p
    return _ScalarCurvature(_sample(h, share, slopes)), slopes


def _block_factor(
    block: Block, slopes: Array, p: Entries, features: Entries, labels: Array | None, count: int
) -> tuple[Array, int]:
    c = np.ascontiguousarray((slopes.T * (p * features)).T)
    if labels is not None:
        return block.transposed_by_label(c, labels, count)
    factor, read = block.transposed_times(c)
    return factor.reshape(1, -1), read


def _block_product(
    block: Block, curvature: _Curvature, vector: Array, rough: bool
) -> tuple[Array, int]:
    return curvature.product(block, vector, rough)


def _block_gram(block: Block, curvature: _Curvature, k: int, m: int) -> tuple[Array, int]:
    return block.gram(curvature.between(k, m))


def _block_mean_gram(block: Block, curvature: _SoftmaxCurvature, share: float) -> tuple[Array, int]:
    return block.gram(_sample(curvature.mean(), share, np.zeros(len(block))))


def _block_among_classes(curvature: _SoftmaxCurvature) -> Array:
    q, pi, stiffness, slopes = curvature
    return np.diag(q @ pi) - (pi.T * q) @ pi + (slopes.T * stiffness) @ slopes


def _block_moments(block: Block, curvature: _Curvature) -> tuple[Array, int]:
    return block.moments(curvature.mean())


class Hessian:
    """The Hessian at an iterate. Vectors are flat.

    Each row's curvature is raised by `damping` times the greatest that the loss has. The Hessian
    of a scalar loss is estimated from at most about `sample` rows, drawn by their curvature,
    which is at least their `floor`. The adversary responds, unless it is `held` at some ratio.
    While it is `rough`, a dense softmax's products have the precision of float32.
    """

    rough = False

    def __init__(
        self,
        point: Iterate,
        damping: float,
        sample: float = math.inf,
        floor: PerRow = 0.0,
        held: PerRow | None = None,
    ) -> None:
        self.objective = objective = point.objective
        self.blocks, self.shape = objective.blocks, objective.shape
        nominal, size = objective.nominal, objective.size
        max_labels = max(32, _LOW_RANK_ENTRIES // size)
        slope, couplings, scale = (
            point.response.sensitivity(nominal, max_labels) if held is None else Sensitivity(0.0)
        )
        bend = point.bend()
        if bend.signs or any(coupling.labels is not None for coupling in couplings):
            sample = math.inf  # such a coupling draws on rows with no curvature of their own
        margins, share = point.prediction.margins, sample / nominal.size
        arguments = (
            objective.loss,
            margins,
            point.y.ratio if held is None else held,
            nominal.weights,
            slope,
            scale,
            damping,
            floor,
            share,
            bend.rows,
        )
        self._curvature, slopes = each(_block_curvature, objective.blocks, *arguments, outputs=2)
        factors = [self.factor(slopes, coupling) for coupling in couplings]
        self._factors = np.vstack([np.empty((0, size)), *factors, *bend.factors])
        self._signs = np.concatenate([*(c.coefficients for c in couplings), bend.signs])
        self.ridge = np.zeros(size)
        w = point.x[: objective.n_coefficients]
        self.ridge[: len(w)] = point.subproblem.penalty.curvature(w) + bend.diagonal

    def factor(self, slopes: PerRow, coupling: Coupling) -> Array:
        """Return the gradients in x of a coupling's sums of losses, as the rows of a matrix."""
        features, coefficients, labels = coupling
        weights = self.objective.nominal.weights
        return self.objective.sweep(
            _block_factor, slopes, weights, features, labels, len(coefficients)
        )

    def _sweep(self, function: Callable, *args: Any) -> Array:
        return self.objective.sweep(function, self._curvature, *args, blocks=self.blocks)

    def within(self, columns: Array) -> tuple[Hessian, Array]:
        """Return the Hessian in some columns and the intercept, and their positions in x."""
        lines = np.append(columns, self.shape[0] - 1) if self.objective.intercept else columns
        outputs = self.objective.n_outputs
        positions = (lines[:, None] * outputs + np.arange(outputs)).reshape(-1)
        part = copy.copy(self)
        part.blocks, part.shape = (
            each(Block.only, self.blocks, columns),
            (len(lines), *self.shape[1:]),
        )
        part.ridge, part._factors = self.ridge[positions], self._factors[:, positions]
        self.objective.run.passes += 1
        return part, positions

    def __matmul__(self, vector: Array) -> Array:
        shaped = vector.reshape(self.shape)
        out = self._sweep(_block_product, shaped, self.rough).reshape(-1)
        out += self.ridge * vector
        if len(self._signs):
            out += (self._signs * (self._factors @ vector)) @ self._factors
        return out

    def gram(self, k: int, m: int) -> Array:
        """Return the data's part of the block between the coefficients of outputs `k` and `m`."""
        return self._sweep(_block_gram, k, m)

    def factors(self, sample: float) -> tuple[Array, Array]:
        """Return a softmax's mean ``gram(k, k)``, and its curvature among the classes.

        The first comes from at most about `sample` rows, and the second has a mean diagonal of 1.
        """
        share = sample / self.objective.nominal.size
        return self._sweep(_block_mean_gram, share), self._among_classes()

    def moments(self) -> tuple[Array, Array]:
        """Return the intercept's column and the diagonal of each ``gram(k, k)``, side by side.

        For a softmax they are those of the mean block, in proportion to each class's curvature.
        """
        moments, shares = self._sweep(_block_moments), np.ones(1)
        if self.objective.loss.outputs:
            shares = self._among_classes().diagonal()
        return moments[:, :1] * shares, moments[:, 1:] * shares

    def _among_classes(self) -> Array:
        classes = total(_block_among_classes, self._curvature)
        return classes / max(classes.diagonal().mean(), 1e-300)

    def matrix(self) -> tuple[Array, Array]:
        """Return the whole matrix, and its diagonal before the low-rank term cancels any of it."""
        n = self.objective.n_outputs
        if n == 1:
            out = self.gram(0, 0)
        else:
            out = np.empty((len(self.ridge),) * 2)
            for k, m in combinations_with_replacement(range(n), 2):
                out[k::n, m::n] = out[m::n, k::n] = self.gram(k, m)
        out = np.require(out, requirements=["C", "W"])
        out.reshape(-1)[:: len(out) + 1] += self.ridge
        scale = out.diagonal().copy()
        if len(self._signs):
            signed = self._factors.T * self._signs
            out = dgemm(1.0, signed, self._factors, 1.0, out.T, overwrite_c=True).T
            scale = np.maximum(scale, out.diagonal())
        return out, scale
