"""Penalties on the coefficients, as a user states them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from .._checks import check_number
from .regularizers import Elastic, Regularizer, Saturating


class Penalty(ABC):
    """A penalty's checked parameters. All that the library asks of it is in `Regularizer`."""

    @abstractmethod
    def _function(self) -> Regularizer:
        """Return the function that the parameters stand for."""


@dataclass(frozen=True)
class L2(Penalty):
    """The ridge penalty ``alpha / 2 * norm(w)**2``. With ``alpha=0`` a fit has no gap."""

    alpha: float

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, at_least=0)

    def _function(self) -> Regularizer:
        return Elastic(0.0, float(self.alpha))


@dataclass(frozen=True)
class L1(Penalty):
    """The lasso penalty ``alpha * sum(abs(w))``, which gives exact zeros."""

    alpha: float

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, at_least=0)

    def _function(self) -> Regularizer:
        return Elastic(float(self.alpha), 0.0)


@dataclass(frozen=True)
class ElasticNet(Penalty):
    """``L1(alpha * l1_ratio)`` plus ``L2(alpha * (1 - l1_ratio))``, as in scikit-learn."""

    alpha: float
    l1_ratio: float

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, at_least=0)
        check_number("l1_ratio", self.l1_ratio, at_least=0, at_most=1)

    def _function(self) -> Regularizer:
        alpha, share = float(self.alpha), float(self.l1_ratio)
        return Elastic(alpha * share, alpha * (1 - share))


@dataclass(frozen=True)
class GemanMcClure(Penalty):
    """The nonconvex penalty ``alpha * sum(s * w**2 / (1 + s * w**2))``, with s the `sharpness`.

    It is a ridge near zero and flat far from it. Fits have no gap, and end at a stationary point.
    """

    alpha: float
    sharpness: float = 10.0

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, at_least=0)
        check_number("sharpness", self.sharpness, above=0)

    def _function(self) -> Regularizer:
        return Saturating(float(self.alpha), float(self.sharpness))
