"""How kernels are compiled and cached.

Numba's own disk cache has two faults that matter here. It keeps stale code when a callee in
another file changes, and two processes that compile different signatures of one function at once
can claim the same numbered file. So entries are keyed on a hash of every kernel source, and each
has a file named after its key.

Under NUMBA_DISABLE_JIT=1 each decorator here leaves a working Python function, for a debugger.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import intrinsic, overload, register_jitable

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz"}


def _source_hash() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__}".encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


_SOURCE_HASH = _source_hash()


@functools.cache
def _announce_compilation() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        from tqdm import tqdm  # writes above a progress bar, not into it

        tqdm.write("fastminimax: compiling kernels; later runs will reuse them", file=sys.stderr)


class _FilePerKey:
    """Stands in for Numba's index of cached signatures."""

    def __init__(self, stem: Path) -> None:
        self._stem = stem

    def _path(self, key: object) -> Path:
        digest = hashlib.sha256(f"{key!r} {_SOURCE_HASH}".encode()).hexdigest()
        return Path(f"{self._stem}.{digest[:24]}.nbc")

    def load(self, key: object) -> object:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            _announce_compilation()
            return None

    def save(self, key: object, data: object) -> None:
        path = self._path(key)
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(dumps(data))
            os.replace(draft, path)
        except OSError:  # a full disk costs the next process a compilation, not this one its fit
            with contextlib.suppress(OSError):
                draft.unlink()

    def flush(self) -> None:
        """Keep everything: a key names the sources, so no entry goes stale."""


class _Cache(FunctionCache):
    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._cache_file = _FilePerKey(Path(self.cache_path, self._impl.filename_base))

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all of its compiler, for half a second. Cached code needs only
        # the runtime.
        rtsys.initialize(context)
        return self._load_overload(signature, context)


def _options(allocates: bool, reorder: bool) -> dict[str, Any]:
    # Without the runtime there is no reference counting, which otherwise lands in inner loops.
    fastmath = _REORDER if reorder else {"contract"}
    return {"_nrt": allocates, "fastmath": fastmath, "error_model": "numpy"}


def _inlined(reorder: bool) -> dict[str, Any]:
    return {"forceinline": True, **_options(False, reorder)}


def _interpreted(function: Callable) -> Callable:
    """Give a Python function a kernel's arithmetic, where overflow and division by 0 are silent."""

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*(np.float64(arg) if type(arg) is float else arg for arg in args))

    return call


def kernel(*, allocates: bool = False, reorder: bool = False) -> Callable[[Callable], Any]:
    """Compile a function that Python calls: cached on disk, and free of the GIL.

    Parameters
    ----------
    allocates
        Whether the function creates or returns arrays.
    reorder
        Whether its floating-point sums may be reassociated.
    """

    def decorate(function: Callable) -> Any:
        if numba.config.DISABLE_JIT:
            return _interpreted(function)
        options = _options(allocates, reorder)
        dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        with contextlib.suppress(RuntimeError):  # nowhere to write: compile in each process
            dispatcher._cache = _Cache(function)
        return dispatcher

    return decorate


def inline(*, reorder: bool = False) -> Callable[[Callable], Any]:
    """Mark a function that kernels call. From Python it stays a plain function."""
    return register_jitable(**_inlined(reorder))


def method(*, reorder: bool = False) -> Callable[[Callable], Any]:
    """Turn a stub ``f(self, ...)`` into a call of the method ``f`` of the NamedTuple `self`.

    This is how a kernel is written once for several kinds of rows or losses. The choice is made
    at compile time, and unlike a function argument it leaves the kernel cacheable.
    """

    def decorate(stub: Callable) -> Any:
        @functools.wraps(stub)
        def choose(self: Any, *args: Any) -> Callable:
            return getattr(self.instance_class, stub.__name__)

        @functools.wraps(stub)
        def call(self: Any, *args: Any) -> Any:
            return getattr(self, stub.__name__)(*args)

        overload(call, jit_options=_inlined(reorder), strict=False)(choose)
        return call

    return decorate


def by_type(choose: Callable[..., Callable]) -> Any:
    """Make a function for kernels whose body depends on the types of its arguments.

    `choose` gets the arguments' Numba types, and returns the body to run for them.
    """

    @functools.wraps(choose)
    def call(*args: Any) -> Any:
        return choose(*map(numba.typeof, args))(*args)

    overload(call, jit_options=_inlined(False), strict=False)(choose)
    return call


def instruction(in_python: Callable) -> Callable[[Callable], Any]:
    """Define a Numba intrinsic, for which `in_python` stands in when nothing is compiled."""
    return lambda define: in_python if numba.config.DISABLE_JIT else intrinsic(define)
