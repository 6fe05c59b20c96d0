"""How well a model does on some rows: overall, in the tail, and by group."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._checks import Array
from .._dro.ambiguity import CVaR
from .._io.source import InputError
from .data import Data
from .output import aligned, label_text

MOST_GROUPS = 20  # that are shown to people, worst first


@contextmanager
def unnamed_columns() -> Iterator[None]:
    """Let an estimator fitted to a DataFrame take an array, whose columns are lined up already."""
    with warnings.catch_warnings(), np.errstate(over="ignore", invalid="ignore"):
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        yield


def check_overflow(values: Array, data: Data) -> Array:
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        line = int(data.lines[np.nonzero(~np.isfinite(values))[0][0]])
        raise InputError(data.name, line, "the numbers in this row are too large to compute with")
    return values


def score(estimator: Any, data: Data, tail: float) -> dict[str, Any]:
    """Return the measures that `evaluate --json` prints."""
    with unnamed_columns():
        losses = check_overflow(estimator._losses(data.X, data.y), data)
        predictions = estimator.predict(data.X)
        if is_classifier(estimator):
            key, per_row, power = "accuracy", predictions == data.y, 1.0
        else:
            key, per_row, power = "rmse", check_overflow((predictions - data.y) ** 2, data), 0.5
    scores: dict[str, Any] = {
        "rows": len(losses),
        "mean_loss": float(losses.mean()),
        "tail": tail,
        "tail_loss": CVaR(tail).risk(losses),
        key: float(per_row.mean() ** power),
    }
    if data.groups is not None:
        names, codes, sizes = np.unique(data.groups, return_inverse=True, return_counts=True)
        means, others = (np.bincount(codes, values) / sizes for values in (losses, per_row))
        scores["worst_group_loss"] = float(means.max())
        scores["groups"] = {
            label_text(names[g]): {
                "rows": int(sizes[g]),
                "mean_loss": float(means[g]),
                key: float(others[g] ** power),
            }
            for g in np.argsort(-means, kind="stable")
        }
    return scores


def measures(scores: dict[str, Any]) -> dict[str, str]:
    """Return the headings and texts of the measures in `scores`, or in one of its groups."""
    headings = {
        "mean_loss": "mean loss",
        "tail_loss": f"tail loss (worst {100 * scores.get('tail', 0):g}%)",
        "worst_group_loss": "worst group's loss",
        "accuracy": "accuracy",
        "rmse": "RMSE",
    }
    return {
        heading: f"{scores[key]:.2%}" if key == "accuracy" else f"{scores[key]:#.5g}".rstrip(".")
        for key, heading in headings.items()
        if key in scores
    }


def groups_text(scores: dict[str, Any]) -> str:
    groups = list(scores.get("groups", {}).items())
    if not groups:
        return ""
    rows = [
        [name, f"{group['rows']:,}", *measures(group).values()]
        for name, group in groups[:MOST_GROUPS]
    ]
    text = "\n" + aligned([["group", "rows", *measures(groups[0][1])], *rows])
    if len(groups) > MOST_GROUPS:
        text += f"These are the worst of {len(groups):,} groups; --json gives all.\n"
    return text
