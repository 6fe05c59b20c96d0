"""The data of a problem: checked once, and laid out in blocks for each run."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, check_array, check_finite
from .._engine.block import Block, check_matrix
from .._engine.shards import PerRow
from .._engine.threads import on_threads
from .losses import Huber, Loss, resolve_loss
from .nominal import Nominal, weigh_rows


class Data(ABC):
    """Rows, targets and weights, wherever they are kept.

    Attributes
    ----------
    n_rows, width
        The shape of the user's matrix.
    classes
        The sorted labels, or None for a regression.
    loss
        The loss, which depends on the number of classes.
    in_memory
        False for a Dask array, where a sweep is a round of messages and no row is at hand.
    """

    n_rows: int
    width: int
    classes: Array | None
    loss: Loss
    in_memory = True

    @abstractmethod
    def open(self, n_threads: int | None) -> AbstractContextManager[tuple[PerRow, Nominal]]:
        """Return the blocks of a run, and the nominal distribution split as they are."""


def check_labels(y: ArrayLike) -> Array:
    """Return class labels as a vector."""
    labels = np.asarray(y)
    if labels.ndim != 1:
        raise ValueError(f"y must be 1-dimensional, got shape {labels.shape}")
    if labels.dtype.kind == "f":
        check_finite("y", labels)
    elif labels.dtype == object and any(
        v is None or (isinstance(v, float) and v != v) for v in labels
    ):
        raise ValueError("y contains a missing label (None or NaN)")
    return labels


def distinct_labels(labels: Array) -> Array:
    """Return the sorted distinct labels."""
    if labels.dtype.kind in "biuf" and len(labels):  # two classes, the usual case, need no sort
        ends = np.array([labels.min(), labels.max()])
        if ((labels == ends[0]) | (labels == ends[1])).all():
            return np.unique(ends)
    try:
        return np.unique(labels)
    except TypeError as error:
        raise ValueError(f"y mixes labels that cannot be ordered: {error}") from None


def check_classes(labels: Array, loss: str | Huber) -> Array:
    """Return the sorted distinct labels, unless they look like the targets of a regression."""
    classes = distinct_labels(labels)
    if classes.dtype.kind == "f" and len(classes) > 2 and (classes % 1).any():
        raise ValueError(f"y looks continuous, but the {loss} loss takes class labels")
    return classes


def encode_labels(labels: Array, classes: Array) -> Array:
    """Return the targets that the kernels take: -1 and 1 for two classes, or else indices."""
    if len(classes) == 2:
        return (labels == classes[1]).astype(np.int8) * np.int8(2) - np.int8(1)
    return np.searchsorted(classes, labels).astype(np.int32)


class LocalData(Data):
    """Data in this process's memory, or mapped into it. Rows of zero weight are dropped."""

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        loss: str | Huber,
        intercept: bool,
        sample_weight: ArrayLike | None,
        groups: ArrayLike | None,
    ) -> None:
        self.loss, self.classes = resolve_loss(loss), None
        X = check_matrix(X)
        self.n_rows, self.width = X.shape
        if not self.n_rows or not self.width:
            raise ValueError(f"X has no {'columns' if self.n_rows else 'rows'}: shape {X.shape}")
        targets = check_labels(y) if self.loss.classifies else check_array("y", y, ndim=1)
        if len(targets) != self.n_rows:
            raise ValueError(f"y has {len(targets)} entries for the {self.n_rows} rows of X")
        self.nominal = weigh_rows(self.n_rows, sample_weight, groups)
        targets = self.nominal.select(targets)
        if self.loss.classifies:
            self.classes = check_classes(targets, loss)
            self.loss = resolve_loss(loss, len(self.classes))
            targets = encode_labels(targets, self.classes)
        self.block = Block.of(self.nominal.select(X), targets, intercept)

    @contextmanager
    def open(self, n_threads: int | None) -> Iterator[tuple[PerRow, Nominal]]:
        with on_threads(self.block, n_threads, int(np.prod(self.loss.outputs))) as blocks:
            yield blocks, self.nominal.split(blocks)
