"""The component gradient of `fastminimax.problems.wireless`."""

from .._checks import Array
from .jit import kernel


@kernel()
def add_channel_gradient(
    data: tuple, i: int, x: Array, y: Array, scale: float, gx: Array, gy: Array
) -> None:
    noise, regularization = data
    jammed, weight = noise[i] + y[i], scale * noise.size
    gx[i] += weight * (regularization * x[i] - 1 / (jammed + x[i]))
    gy[i] += weight * x[i] / (jammed * (jammed + x[i]))
