"""The crossing from tensors to the arrays that the rest of the library works on."""

from typing import Any

from torch import Tensor


def to_numpy(values: Any) -> Any:
    """Return a tensor as an array, in float64 if it is floating-point, and anything else as is."""
    if not isinstance(values, Tensor):
        return values
    values = values.detach().cpu()  # before the cast, since some devices have no float64
    return (values.double() if values.is_floating_point() else values).numpy()
