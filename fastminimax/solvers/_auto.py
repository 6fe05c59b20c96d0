"""What ``method="auto"`` runs."""

from .._oracle import Access, MinimaxProblem
from ._base import Solver
from ._catalyst import Catalyst
from ._extragradient import Extragradient
from ._fdiag import AdaptiveProxFDIAG
from ._gda import GDmax
from ._mirror_prox import MirrorProx
from ._newton import CheapestRowSolver
from ._proximal_point import MinimaxPPA
from ._sgda import SGDA
from ._sreda import SREDA


def choose(problem: MinimaxProblem) -> Solver:
    """Pick a method from the problem's declared curvature and structure."""
    access, convexity, concavity = problem._access, problem.convexity, problem.concavity
    if Access.HESSIAN in access:
        return Catalyst(CheapestRowSolver())
    if Access.PIECES in access:
        return AdaptiveProxFDIAG()
    if Access.GRADIENT not in access:
        return SREDA() if concavity else SGDA()
    if concavity is None:
        return Extragradient()
    if problem._tall:
        return SREDA() if concavity and convexity is None else Catalyst()
    # A concavity far below the convexity is better replaced by Catalyst's than relied on.
    if concavity > (convexity or 0.0) / 10:
        return GDmax() if convexity is None else MinimaxPPA()
    return MirrorProx() if convexity == 0 else Catalyst(Extragradient())
