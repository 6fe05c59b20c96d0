"""The risk of an ambiguity set as a differentiable function of the losses."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._checks import Array
from .._dro.ambiguity import Ambiguity
from .._dro.nominal import check_sample_weight
from ._host import to_numpy


def robust_loss(
    losses: Tensor,
    ambiguity: Ambiguity,
    *,
    sample_weight: Any = None,
    groups: Any = None,
    labels: Any = None,
) -> Tensor:
    """Return the worst-case mean of `losses` over an ambiguity set.

    Use it in place of ``losses.mean()``. Its gradient with respect to `losses` is the vector of
    worst-case weights, which is a subgradient where tied losses make the risk nonsmooth.

    Parameters
    ----------
    losses : Tensor of shape (n,)
        A loss for each sample, as from ``reduction="none"``.
    ambiguity : ambiguity set
        Such as ``CVaR(0.1)``.
    sample_weight : Tensor or array-like of shape (n,), optional
        The nominal weights. They are constants: no gradient flows to them. A sample of weight zero
        is masked, whatever its loss.
    groups : Tensor or array-like of shape (n,) or (n, k), optional
        For `WorstGroup` and `OverGroups`: a label for each sample, or a table of them.
    labels : Tensor or array-like of shape (n,), optional
        The class of each sample, for a set that splits its groups `by_class`.

    Returns
    -------
    Tensor
        A scalar of the dtype and on the device of `losses`. The weights are found on the CPU in
        float64. Asking for a second derivative is an error. If the batch is empty or fully masked,
        the result and its gradient are zero. If a loss that counts is NaN or infinite, neither is
        finite, so that `torch.amp.GradScaler` skips the step.
    """
    if not isinstance(losses, Tensor) or not losses.is_floating_point():
        found = losses.dtype if isinstance(losses, Tensor) else type(losses).__name__
        raise TypeError(f"losses must be a floating-point tensor, got {found}")
    if losses.ndim != 1:
        raise ValueError(
            f"losses must hold one loss a sample, as from reduction='none', got shape "
            f"{tuple(losses.shape)}"
        )
    if not isinstance(ambiguity, Ambiguity):
        raise TypeError(f"ambiguity must be an ambiguity set such as CVaR(0.1), got {ambiguity!r}")
    if isinstance(sample_weight, Tensor) and sample_weight.requires_grad:
        raise ValueError("sample_weight requires a gradient, but none flows to it: detach it")
    return _Risk.apply(losses, ambiguity, sample_weight, groups, labels)[0]


def _evaluate(
    ambiguity: Ambiguity, losses: Array, sample_weight: Any, *columns: Any
) -> tuple[float, Array]:
    """Return the risk and its gradient, also for the batches that a fit would refuse."""
    counted = np.ones(len(losses), bool)
    if sample_weight is not None:
        counted = check_sample_weight(sample_weight, len(losses)) > 0
    if not counted.any():
        return 0.0, np.zeros(len(losses))
    finite = np.isfinite(losses)
    # Even for a batch that is lost, so that a bad argument is reported at once.
    risk, weights = ambiguity._evaluate(np.where(finite, losses, 0.0), sample_weight, *columns)
    if spoiled := losses[counted & ~finite].tolist():
        return sum(spoiled), np.where(counted, np.nan, 0.0)
    return risk, weights


class _Risk(torch.autograd.Function):
    """The risk, and the worst-case weights that are its gradient by Danskin's theorem.

    The weights are an output, not a hidden constant, so that a second derivative comes back
    through them and is refused. Otherwise it would silently leave out their change.
    """

    @staticmethod
    def forward(losses: Tensor, ambiguity: Ambiguity, *columns: Any) -> tuple[Tensor, Tensor]:
        risk, weights = _evaluate(ambiguity, *map(to_numpy, (losses, *columns)))
        wide = torch.promote_types(losses.dtype, torch.float32)  # 1/n underflows half precision
        return losses.new_tensor(risk), losses.new_tensor(weights, dtype=wide)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
        ctx.save_for_backward(output[1])
        ctx.set_materialize_grads(False)

    @staticmethod
    def backward(ctx: Any, of_risk: Tensor | None, of_weights: Tensor | None) -> Any:
        if of_weights is not None:
            raise NotImplementedError("robust_loss has no second derivative")
        (weights,) = ctx.saved_tensors
        return None if of_risk is None else (of_risk * weights).to(of_risk.dtype), *[None] * 4
