"""A `Problem` whose gradients come from autograd."""

import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.nn import Module

from .._general import Problem
from .._general.base import check_callable
from ._host import to_numpy


def autograd_problem(f: Callable[[Any, Any], Tensor], x0: Any, y0: Any, **options: Any) -> Problem:
    """Return the `Problem` of minimising over x the maximum over y of a torch function.

    Parameters
    ----------
    f : callable
        ``f(x, y)``, which returns a tensor of one element.
    x0, y0 : Tensor, array_like, dict of them, or torch.nn.Module
        The starting point, of any shapes. `f` gets tensors of their dtypes and devices, or float64
        on the CPU for what is not a floating-point tensor. Gradients in float32 are good for about
        six digits, so they may call for a larger `atol`. For a dict, `f` gets a dict. For a module,
        it gets a copy of the module, whose trainable parameters are the variable.
    **options
        `x_set`, `y_set`, `smoothness`, `convexity` and `concavity`, as for `Problem`.

    Returns
    -------
    Problem
        Its results hold NumPy arrays, which for a module are in a dict by the parameters' names.
        Tensors that `f` closes over get no gradients.
    """
    x, y = _Variable(x0), _Variable(y0)
    function = _Function(check_callable("f", f), x, y)
    return Problem(function.grad, x.initial, y.initial, value=function.value, **options)


class _Variable:
    """x or y: a tensor, a dict of them, or a module's trainable parameters."""

    def __init__(self, start: Any) -> None:
        self._module = copy.deepcopy(start) if isinstance(start, Module) else None
        if self._module is not None:
            start = {
                key: part for key, part in self._module.named_parameters() if part.requires_grad
            }
        self._keyed = isinstance(start, Mapping)
        self._parts = dict(start) if self._keyed else {None: start}
        self.initial = self.gather(iter(self._parts.values()))

    def gather(self, tensors: Iterator[Any]) -> Any:
        """Take a tensor for each part, and return them as the `Problem` wants them."""
        arrays = {key: to_numpy(next(tensors)) for key in self._parts}
        return arrays if self._keyed else arrays[None]

    def load(self, value: Any) -> tuple[Any, list[Tensor]]:
        """Return the argument for f, and the tensors in it to differentiate by."""
        arrays = value if self._keyed else {None: value}
        if self._module is not None:
            with torch.no_grad():
                for key, part in self._parts.items():
                    part.copy_(torch.tensor(arrays[key]))
            return self._module, list(self._parts.values())
        leaves = {
            key: torch.tensor(arrays[key], **_placement(part), requires_grad=True)
            for key, part in self._parts.items()
        }
        return leaves if self._keyed else leaves[None], list(leaves.values())


def _placement(start: Any) -> dict[str, Any]:
    if isinstance(start, Tensor) and start.is_floating_point():
        return {"dtype": start.dtype, "device": start.device}
    return {"dtype": torch.float64, "device": "cpu"}


class _Function:
    """A torch function seen from NumPy."""

    def __init__(self, f: Callable, x: _Variable, y: _Variable) -> None:
        self._f, self._x, self._y = f, x, y

    def _call(self, x: Any, y: Any) -> tuple[Tensor, list[Tensor]]:
        (x, x_leaves), (y, y_leaves) = self._x.load(x), self._y.load(y)
        value = self._f(x, y)
        if not isinstance(value, Tensor) or value.numel() != 1:
            found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else repr(value)
            raise ValueError(f"f must return a tensor of one element, got {found:.200}")
        if not value.requires_grad:
            raise ValueError("f returned a tensor that autograd cannot trace back to x or y")
        return value, x_leaves + y_leaves

    # Both methods record a graph, since f may itself differentiate, as a gradient penalty does.
    @torch.enable_grad()
    def value(self, x: Any, y: Any) -> float:
        return self._call(x, y)[0].item()

    @torch.enable_grad()
    def grad(self, x: Any, y: Any) -> tuple[Any, Any]:
        gradients = iter(torch.autograd.grad(*self._call(x, y), materialize_grads=True))
        return self._x.gather(gradients), self._y.gather(gradients)
