"""The data of a problem whose rows are in partitions. The client sees only summaries of them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, check_array, is_dask
from .._dro.losses import Huber, resolve_loss
from .._dro.nominal import Nominal, check_sample_weight, number_groups
from .._dro.objective import Sample
from .._dro.targets import check_classes, check_labels, encode_labels
from .._engine.block import Block, check_matrix
from .._engine.partitioned.arrays import align, inspect, join_or_zeros, partitions
from .._engine.partitioned.engine import PartitionEngine, Traffic
from .._engine.shards import Entries, PerRow, each
from .data import Data

_TINY = float(np.finfo(np.float64).tiny)


class _Rows(NamedTuple):
    """A checked partition. `kept` picks its rows of positive weight."""

    X: Any
    y: Array
    weights: Array | None
    kept: Array | slice
    groups: tuple[Array, list[Any]] | None


class _Survey(NamedTuple):
    """A summary of a partition's rows of positive weight. Masses are in units of `heaviest`."""

    length: int
    entries: int
    lightest: float
    heaviest: float
    mass: float
    classes: Array | None
    group_masses: dict[Any, float]


@dataclass(frozen=True)
class _Reader:
    """Checks and summarises the chunks of one partition, on its worker."""

    width: int
    loss: str | Huber
    weighted: bool
    grouped: bool

    def check(self, X: Any, y: Any, *rest: Any) -> _Rows:
        X = check_matrix(X)
        if X.shape[1] != self.width:
            raise ValueError(f"X has {X.shape[1]} columns, but its array declares {self.width}")
        y = check_labels(y) if resolve_loss(self.loss).classifies else check_array("y", y, ndim=1)
        weights = check_sample_weight(rest[0], len(y)) if self.weighted else None
        kept = slice(None) if weights is None or weights.all() else weights > 0
        return _Rows(X, y, weights, kept, number_groups(rest[-1], len(y)) if self.grouped else None)

    def survey(self, *chunks: Any) -> _Survey | None:
        if not len(chunks[1]):
            return None
        X, y, weights, kept, groups = self.check(*chunks)
        if not len(labels := y[kept]):
            return None
        weights = np.ones(len(y)) if weights is None else weights[kept]
        lightest, heaviest = float(weights.min()), float(weights.max())
        weights = weights / heaviest  # so that no sum can overflow
        classes = check_classes(labels, self.loss) if resolve_loss(self.loss).classifies else None
        group_masses = {}
        if groups is not None:
            codes, names = groups[0][kept], groups[1]
            masses = np.bincount(codes, weights)
            group_masses = {
                names[code]: masses[code] for code in np.flatnonzero(np.bincount(codes))
            }
        entries = X.size * len(labels) // len(y)  # of a sparse matrix, `size` counts those stored
        mass = float(weights.sum())
        return _Survey(len(labels), entries, lightest, heaviest, mass, classes, group_masses)


def _block_open(
    chunks: tuple[Any, ...],
    reader: _Reader,
    classes: Array | None,
    intercept: bool,
    units: tuple[float, float] | None,
    group_codes: dict[Any, int],
) -> tuple[Block, Array | None, Array | None, Array | None]:
    """Return the block, p, the groups and the mask of the rows that are kept."""
    # Checked again: the kernels trust their indices, and Dask may have had to recompute these.
    X, y, weights, kept, groups = reader.check(*chunks)
    mask = None if isinstance(kept, slice) else kept
    targets = y[kept] if classes is None else encode_labels(y[kept], classes)
    p = codes = None
    if weights is not None and units is not None:
        p = np.maximum(weights[kept] / units[0] / units[1], _TINY)
    if groups is not None:
        table = np.array([group_codes.get(name, -1) for name in groups[1]], np.int32)
        codes = table[groups[0][kept]]
    return Block.of(X if mask is None else X[mask], targets, intercept), p, codes, mask


def _block_probabilities(ratio: Array, p: Entries, mask: Array | None) -> Array:
    if mask is None:
        return ratio * p
    q = np.zeros(len(mask))
    q[mask] = ratio * p
    return q


@dataclass(frozen=True, eq=False, kw_only=True)
class _PartitionedNominal(Nominal):
    """Leaves q with the partitions, as a Dask array that is chunked like the user's rows."""

    masks: Any
    lengths: tuple[int, ...]
    occupied: list[int]

    def probabilities(self, ratio: PerRow) -> Any:
        q = each(_block_probabilities, ratio, self.weights, self.masks)
        found = {self.occupied[i]: part for i, part in q.engine.export(q).items()}
        return join_or_zeros(found, self.lengths)


class PartitionedData(Data):
    """Dask arrays, kept in the memory of the workers. Rows of zero weight are dropped.

    Attributes
    ----------
    traffic
        The sum over all its runs.
    """

    in_memory = False

    def __init__(
        self, X: Any, y: Any, loss: str | Huber, intercept: bool, sample_weight: Any, groups: Any
    ) -> None:
        self.loss, self.classes = resolve_loss(loss), None
        if groups is not None and not is_dask(groups):  # labels such as tuples make no array
            groups = number_groups(groups, len(groups) if hasattr(groups, "__len__") else 0)[0]
        aligned = align(X, y, sample_weight=sample_weight, groups=groups)
        arrays = [array for array in aligned if array is not None]
        self.n_rows, self.width = shape = arrays[0].shape
        if not self.n_rows or not self.width:
            raise ValueError(f"X has no {'columns' if self.n_rows else 'rows'}: shape {shape}")
        reader = _Reader(self.width, loss, sample_weight is not None, groups is not None)
        found = inspect(reader.survey, *arrays)
        self._lengths, self._occupied = arrays[0].chunks[0], [i for i, s in enumerate(found) if s]
        self._surveys = surveys = [survey for survey in found if survey]
        if not surveys:
            raise ValueError("sample_weight is zero for every row; at least one must be positive")
        chunks = partitions(arrays)
        self._chunks = [chunks[i] for i in self._occupied]
        if self.loss.classifies:
            self.classes = check_classes(np.concatenate([s.classes for s in surveys]), loss)
            self.loss = resolve_loss(loss, len(self.classes))
        self._units, self._group_masses = _normalise(surveys)
        codes = {name: code for code, name in enumerate(self._group_masses)}
        self._encoding = reader, self.classes, intercept, self._units, codes
        self.traffic = Traffic()

    @contextmanager
    def open(self, n_threads: int | None) -> Iterator[Sample]:
        lengths = [survey.length for survey in self._surveys]
        # A row has a cost of its own, about that of a few entries.
        sizes = [survey.entries + 4 * survey.length for survey in self._surveys]
        engine = PartitionEngine(self._chunks, lengths, sizes, n_threads, self.traffic)
        with closing(engine):
            blocks, p, groups, masks = each(
                _block_open, engine.chunks(), *self._encoding, outputs=4
            )
            size = sum(lengths)
            nominal = _PartitionedNominal(
                size,
                p if self._units else 1 / size,
                masks=masks,
                lengths=self._lengths,
                occupied=self._occupied,
            )
            if self._group_masses:
                masses = np.maximum(list(self._group_masses.values()), _TINY)
                nominal = replace(nominal, groups=groups, group_weights=masses)
            yield Sample(blocks, nominal, self.n_rows, self.width, None)


def _normalise(surveys: list[_Survey]) -> tuple[tuple[float, float] | None, dict[Any, float]]:
    """Return what to divide weights by in turn, unless all are equal, and the groups' shares."""
    heaviest = max(survey.heaviest for survey in surveys)
    mass = sum(survey.mass * (survey.heaviest / heaviest) for survey in surveys)
    shares: dict[Any, float] = {}
    for survey in surveys:
        for name, part in survey.group_masses.items():
            shares[name] = shares.get(name, 0.0) + part * (survey.heaviest / heaviest) / mass
    equal = min(survey.lightest for survey in surveys) == heaviest
    return None if equal else (heaviest, mass), shares
