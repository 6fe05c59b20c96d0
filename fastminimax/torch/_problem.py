"""A `Problem` whose gradients come from autograd."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .._checks import Array
from .._general import Problem
from .._general.base import check_callable
from ._host import to_numpy


def autograd_problem(
    f: Callable[[Tensor, Tensor], Tensor], x0: Any, y0: Any, **options: Any
) -> Problem:
    """Return the `Problem` of minimising over x the maximum over y of a torch function.

    Parameters
    ----------
    f : callable
        ``f(x, y)``, which returns a tensor of one element.
    x0, y0 : Tensor or array_like
        The starting point, of any shapes. `f` gets tensors of their dtypes and devices, or float64
        on the CPU for what is not a floating-point tensor. Gradients in float32 are good for about
        six digits, so they may call for a larger `atol`.
    **options
        `x_set`, `y_set`, `smoothness`, `convexity` and `concavity`, as for `Problem`.

    Returns
    -------
    Problem
        Its results hold NumPy arrays. Tensors that `f` closes over get no gradients.
    """
    function = _Function(check_callable("f", f), _placement(x0), _placement(y0))
    return Problem(function.grad, to_numpy(x0), to_numpy(y0), value=function.value, **options)


def _placement(start: Any) -> dict[str, Any]:
    if isinstance(start, Tensor) and start.is_floating_point():
        return {"dtype": start.dtype, "device": start.device}
    return {"dtype": torch.float64, "device": "cpu"}


class _Function:
    """A torch function seen from NumPy."""

    def __init__(self, f: Callable, *placements: dict[str, Any]) -> None:
        self._f, self._placements = f, placements

    def _call(self, *point: Array) -> tuple[Tensor, list[Tensor]]:
        leaves = [
            torch.tensor(v, **placement, requires_grad=True)
            for v, placement in zip(point, self._placements, strict=True)
        ]
        value = self._f(*leaves)
        if not isinstance(value, Tensor) or value.numel() != 1:
            found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else repr(value)
            raise ValueError(f"f must return a tensor of one element, got {found:.200}")
        if not value.requires_grad:
            raise ValueError("f returned a tensor that autograd cannot trace back to x or y")
        return value, leaves

    # Both methods record a graph, since f may itself differentiate, as a gradient penalty does.
    @torch.enable_grad()
    def value(self, x: Array, y: Array) -> float:
        return self._call(x, y)[0].item()

    @torch.enable_grad()
    def grad(self, x: Array, y: Array) -> tuple[Array, ...]:
        gradients = torch.autograd.grad(*self._call(x, y), materialize_grads=True)
        return tuple(map(to_numpy, gradients))
