"""Projection of a parameter group onto its constraint set."""

from typing import Any

import torch
from torch import Tensor

from .._sets import Ball, Box, ConvexSet, Simplex
from ._host import to_numpy


def check_constraint(constraint: Any, params: list[Tensor]) -> None:
    """Refuse what is not a set, or is a set that does not fit the parameters."""
    if isinstance(constraint, ConvexSet):
        constraint._check(tuple(_join(params).shape))
    elif isinstance(constraint, type) or not hasattr(constraint, "project"):
        raise TypeError(
            f"constraint must be None or a set such as Box(0, 1) or Simplex(), got {constraint!r}"
        )


def project_group(group: dict[str, Any]) -> None:
    """Move the group's parameters, in place, to the nearest point of its constraint set."""
    constraint, params = group["constraint"], group["params"]
    if constraint is not None:
        nearest = _project(constraint, _join(params)).reshape(-1)
        for param, piece in zip(params, nearest.split([p.numel() for p in params]), strict=True):
            param.copy_(piece.view(param.shape))


def _join(params: list[Tensor]) -> Tensor:
    """Return the group's variable: a lone tensor in its own shape, or several as one vector."""
    return params[0] if len(params) == 1 else torch.cat([param.reshape(-1) for param in params])


def _project(constraint: Any, v: Tensor) -> Tensor:
    """Project where `v` lives if torch can, which spares an accelerator two copies a step."""
    if type(constraint) is Box:
        return v.clamp(v.new_tensor(constraint.lower), v.new_tensor(constraint.upper))
    if v.is_mps:  # Apple's GPUs have no float64
        return v.new_tensor(constraint.project(to_numpy(v)))
    # In float32, a norm or a simplex's threshold is off by percents at a few million entries.
    v = v.double()
    if type(constraint) is Ball and constraint.norm == 2 and constraint.axis is None:
        center = v.new_tensor(constraint.center)
        length = torch.linalg.vector_norm(v - center)
        return v.where(length <= constraint.radius, center.lerp(v, constraint.radius / length))
    if type(constraint) is Simplex:
        return _onto_simplices(v.reshape(-1, constraint._width(v.shape)), constraint.total)
    return v.new_tensor(constraint.project(to_numpy(v)))


def _onto_simplices(rows: Tensor, total: float) -> Tensor:
    rows = rows - rows.amax(dim=1, keepdim=True)  # a large common offset would swamp `total`
    ranked = rows.sort(dim=1, descending=True).values
    counts = torch.arange(1, rows.shape[1] + 1, device=rows.device)
    for _ in range(2):  # the second pass sums small numbers, and removes the first one's rounding
        threshold = ((ranked.cumsum(dim=1) - total) / counts).amax(dim=1, keepdim=True)
        rows, ranked = rows - threshold, ranked - threshold
    return rows.clamp(min=0)
