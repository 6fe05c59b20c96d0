"""The methods, as objects that carry their options. Pass one to `fastminimax.solve`."""

from ._catalyst import Catalyst
from ._variance_reduced import SAGA, SVRE, SVRG

__all__ = [
    "SAGA",
    "SVRE",
    "SVRG",
    "Catalyst",
]
