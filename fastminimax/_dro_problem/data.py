"""What a `DROProblem` asks of its data, wherever that is kept."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager

from .._checks import Array
from .._dro.losses import Loss
from .._dro.objective import Sample


class Data(ABC):
    """Rows, targets and weights: checked once, and laid out in blocks for each run.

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
    def open(self, n_threads: int | None) -> AbstractContextManager[Sample]:
        """Lay the rows out for the length of a run."""
