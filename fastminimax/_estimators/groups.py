"""What an estimator tells its user about the groups of a fit."""

import warnings
from typing import Any

import numpy as np

from .._dro.ambiguity.groups import GroupSet
from .._dro_problem.problem import DROProblem

_FEWEST_ROWS = 10
_NAMED = 5


def warn_of_small_groups(problem: DROProblem) -> None:
    """Name the groups whose mean loss is mostly noise, which the adversary would chase."""
    groups = problem._data.groups
    if groups is None or not (small := int(np.sum(groups.sizes < _FEWEST_ROWS))):
        return
    smallest = np.argsort(groups.sizes, kind="stable")[: min(small, _NAMED)]
    named = ", ".join(f"group {groups.labels[g]!r} has {groups.sizes[g]}" for g in smallest)
    warnings.warn(
        f"Some groups have fewer than {_FEWEST_ROWS} rows, too few to estimate a loss from: "
        f"{named}{f', and {small - _NAMED:,} more are below that' * (small > _NAMED)}. The fit may "
        "chase their noise. Merge them with others, or use overlap for a table of groups.",
        UserWarning,
        stacklevel=4,
    )


def group_weights(problem: DROProblem, q: Any) -> dict[Any, float] | None:
    """Return the adversary's weight on each group, or None if its set has no groups."""
    data, ambiguity = problem._data, problem.ambiguity
    if data.groups is None or not isinstance(ambiguity, GroupSet):
        return None
    return ambiguity._group_weights(data.groups, data.cell_weights(q))
