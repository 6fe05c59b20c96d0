"""The adversary who may choose any q for free: a part of several sets, and the limit of others."""

from ..._engine.shards import PerRow, total
from ..._kernels.vectors import upper_tail
from ..._oracle import Prox
from ..nominal import Nominal
from .base import Response
from .cvar import respond_with_tail
from .ramp import respond_on_ramp
from .search import extent


def respond_freely(losses: PerRow, nominal: Nominal, prox: Prox, hint: Response | None) -> Response:
    """Respond over the whole simplex. Without a proximal term, the largest losses share it all."""
    if prox.weight:
        return respond_on_ramp(losses, nominal, prox, hint, strength=0.0)
    top = extent(losses)[1]
    tied = total(upper_tail, losses, nominal.weights, top)[1]
    return respond_with_tail(losses, nominal, top, tied)
