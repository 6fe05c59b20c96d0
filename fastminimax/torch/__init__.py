"""Robust losses, min-max optimizers and autograd problems for PyTorch. Needs the torch extra."""

from .._checks import import_extra as _import_extra

_import_extra("torch", "torch")

from ._optimizers import EGDA, GDA, Extragradient, SmoothedGDA  # noqa: E402
from ._problem import autograd_problem  # noqa: E402
from ._risk import robust_loss  # noqa: E402

__all__ = ["EGDA", "GDA", "Extragradient", "SmoothedGDA", "autograd_problem", "robust_loss"]
