"""The methods, as objects that carry their options. Pass one to `fastminimax.solve`."""

from ._adaptive import Adaptive
from ._anchored import EAG, FEG
from ._catalyst import Catalyst
from ._diag import DIAG, ProxDIAG
from ._egda import EGDA
from ._extragradient import OGDA, Extragradient
from ._fdiag import AdaptiveProxFDIAG, ProxFDIAG
from ._gda import GDA, GDmax
from ._mirror_prox import MirrorProx
from ._newton import Newton
from ._proximal_point import MinimaxPPA
from ._sdca import SDCA
from ._sgda import SGDA, SGDmax
from ._smoothed_gda import SmoothedBGDA, SmoothedGDA
from ._sqp import SQP
from ._sreda import SREDA
from ._subgradient import Subgradient
from ._variance_reduced import SAGA, SVRE, SVRG

__all__ = [
    "DIAG",
    "EAG",
    "EGDA",
    "FEG",
    "GDA",
    "OGDA",
    "SAGA",
    "SDCA",
    "SGDA",
    "SQP",
    "SREDA",
    "SVRE",
    "SVRG",
    "Adaptive",
    "AdaptiveProxFDIAG",
    "Catalyst",
    "Extragradient",
    "GDmax",
    "MinimaxPPA",
    "MirrorProx",
    "Newton",
    "ProxDIAG",
    "ProxFDIAG",
    "SGDmax",
    "SmoothedBGDA",
    "SmoothedGDA",
    "Subgradient",
]
