"""Fast, certified solvers for min-max problems and distributionally robust fitting.

Names load on first use, so that importing the package costs neither Numba's nor
scikit-learn's start-up.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from . import solvers as solvers
    from ._result import Result as Result
    from ._result import Status as Status
    from ._solve import solve as solve

__version__ = "0.1.0"

_SUBMODULES = ("solvers",)
_HOMES = {
    "Result": "_result",
    "Status": "_result",
    "solve": "_solve",
}
__all__ = [
    "Result",
    "Status",
    "solve",
    "solvers",
]


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _import_module(f".{name}", __name__)
    if name in _HOMES:
        value = globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
        return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_SUBMODULES, "__version__"})
