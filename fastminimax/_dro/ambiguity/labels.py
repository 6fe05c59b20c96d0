"""The choice of the pools or groups that get a term of their own in the Hessian."""

import numpy as np

from ..._checks import Array


def label_heaviest(masses: Array, eligible: Array, max_labels: int) -> tuple[Array, Array]:
    """Number the heaviest eligible entries from 0 and the rest -1. Also return their masses."""
    chosen = np.flatnonzero(eligible)
    if len(chosen) > max_labels:
        chosen = chosen[np.argpartition(-masses[chosen], max_labels)[:max_labels]]
    labels = np.full(len(masses), -1, np.int32)
    labels[chosen] = np.arange(len(chosen))
    return labels, masses[chosen]
