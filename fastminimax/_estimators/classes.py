"""The classes of a fit: their weights, and the place of those whose rows all weigh zero."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, check_number, is_dask
from .._dro.nominal import check_sample_weight
from .._dro.targets import check_labels, distinct_labels

# The loss falls for ever as a weightless class's score does. This far below the others, its
# probability of under 5e-18 is lost in their rounding, and the model is still finite.
_FAR = 40.0


class Classes(NamedTuple):
    """The sorted labels, and a mask of those with some weight, which are all that a solver sees."""

    labels: Array
    weighted: Array

    @property
    def is_trivial(self) -> bool:
        """Whether a single class has all the weight, so that there is nothing to learn."""
        return self.weighted.sum() == 1 < len(self.labels)

    def widen(self, model: Array) -> Array:
        """Extend a model of the weighted classes to all. A row is coefficients and an intercept."""
        if self.weighted.all():
            return model
        if self.weighted.sum() == 2:
            model = np.concatenate([-model / 2, model / 2])
        # The mean of the others' scores is never above their largest, wherever a row lies.
        wide = np.tile(model.mean(axis=0), (len(self.labels), 1))
        wide[:, -1] -= _FAR
        wide[self.weighted] = model
        return np.diff(wide, axis=0) if len(wide) == 2 else wide

    def narrow(self, model: Array) -> Array:
        """Undo `widen`, where at least two classes have weight."""
        if self.weighted.all():
            return model
        model = model[self.weighted]
        return np.diff(model, axis=0) if len(model) == 2 else model


def weigh_classes(y: Any, sample_weight: Any, class_weight: Any) -> tuple[Any, Classes]:
    """Return the rows' weights times those of their classes, and the classes."""
    columns = [y] if sample_weight is None else [y, sample_weight]
    if is_dask(y):
        from .._engine.partitioned.arrays import inspect

        parts = inspect(_class_masses, *columns)
        labels, masses = _class_masses(*map(np.concatenate, zip(*parts, strict=True)))
    else:
        labels, masses = _class_masses(*columns)
    if class_weight is None:
        return sample_weight, Classes(labels, masses > 0)
    factors = _class_factors(class_weight, labels.tolist(), masses)
    weigh = partial(_weigh_rows, labels=labels, factors=factors)
    weights = y.map_blocks(weigh, *columns[1:], meta=np.empty(0)) if is_dask(y) else weigh(*columns)
    return weights, Classes(labels, (masses > 0) & (factors > 0))


def _class_masses(y: Array, sample_weight: Any = None) -> tuple[Array, Array]:
    """Return the classes, and the total weight of each."""
    weights = None if sample_weight is None else check_sample_weight(sample_weight, len(y))
    labels = distinct_labels(check_labels(y))
    masses = np.bincount(np.searchsorted(labels, y), weights)
    return labels, np.minimum(masses, np.finfo(np.float64).max)


def _weigh_rows(y: Array, sample_weight: Any = 1.0, *, labels: Array, factors: Array) -> Array:
    return np.asarray(sample_weight, np.float64) * factors[np.searchsorted(labels, y)]


def _class_factors(class_weight: Any, labels: list[Any], masses: Array) -> Array:
    if isinstance(class_weight, str) and class_weight == "balanced":
        return 1 / np.where(masses > 0, masses, 1.0)
    if not isinstance(class_weight, Mapping):
        raise ValueError(f"class_weight must be None, 'balanced' or a dict, got {class_weight!r}")
    # A fold may lack a class, so a spare key is a mistake only if some class goes without.
    spare = [key for key in class_weight if key not in labels]
    if spare and any(label not in class_weight for label in labels):
        raise ValueError(f"class_weight names {spare}, but the classes are {labels}")
    factors = (class_weight.get(label, 1.0) for label in labels)
    return np.array([check_number("class_weight", factor, at_least=0) for factor in factors])
