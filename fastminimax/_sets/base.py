"""What every set offers, and the handling of its parameters."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, check_array
from .._kernels import projections
from .constraints import Constraints

Shape = tuple[int, ...]


class Encoding(NamedTuple):
    """A set as the arguments of `projections.project`."""

    kind: int
    vectors: Array
    number: float = 0.0


class ConvexSet(ABC):
    """A set of arrays, whose parameters broadcast to the shape of the variable."""

    @property
    def _unknowns_per_entry(self) -> int:
        """How many variables and multipliers `_constraints` leads to, for each entry."""
        return 1

    def project(self, v: ArrayLike) -> Array:
        """Return the point of the set that is nearest to `v`, as a new array."""
        v = check_array("v", v)
        self._check(v.shape)
        return np.asarray(self._project(v))

    @abstractmethod
    def _check(self, shape: Shape) -> None:
        """Refuse a shape for which the set is undefined or empty."""

    @abstractmethod
    def _project(self, v: Array) -> Array: ...

    @abstractmethod
    def _farthest(self, direction: Array) -> Array:
        """Return a point of the set, if bounded, that maximises its product with `direction`."""

    @abstractmethod
    def _diameter(self, shape: Shape) -> float:
        """Return an upper bound on the distance between two points of the set."""

    @abstractmethod
    def _encode(self, shape: Shape) -> Encoding | None:
        """Describe the set to compiled loops, if they know its kind."""

    @abstractmethod
    def _constraints(self, v: Array) -> Constraints:
        """Return the constraints on a step from `v`, in the order of the flattened `v`."""


def keep(owner: object, name: str, *, infinite: bool = False) -> Any:
    """Replace a parameter by a float or by a read-only copy, and return it."""
    given = np.array(getattr(owner, name))
    check_array(name, np.sign(given) if infinite and given.dtype.kind == "f" else given)
    array = given.astype(np.float64)
    array.flags.writeable = False
    value = array if array.ndim else float(array)
    object.__setattr__(owner, name, value)
    return value


def spread(name: str, value: ArrayLike, shape: Shape) -> Array:
    """Return a parameter as a vector with an entry for each of the variable's."""
    try:
        return np.broadcast_to(value, shape).flatten()
    except ValueError:
        raise ValueError(
            f"{name} has shape {np.shape(value)}, which does not fit a variable of shape {shape}"
        ) from None


def project_compiled(v: Array, encoding: Encoding) -> Array:
    """Return the projection of the flattened `v`, as a new vector."""
    flat = v.flatten()
    projections.project(flat, *encoding, np.empty(2 * flat.size, np.intp))
    return flat
