"""The number of BLAS's threads during a fit."""

import functools
import os
import threading
from typing import TypeAlias

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import LibController, ThreadpoolController

_Counts: TypeAlias = dict[LibController, int]


@functools.cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _threaded() -> _Counts:
    """Return the libraries that would use several threads for this one, with their counts."""
    return {library: count for library in _libraries() if (count := library.num_threads or 1) > 1}


def _set(counts: _Counts) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)


def _set_for_the_process(counts: _Counts) -> None:
    # threadpoolctl obeys only the thread that set a process-wide limit, for as long as that thread
    # lives. One that ends at once leaves whichever fit ends last free to lift the limit.
    if counts:
        setter = threading.Thread(target=_set, args=(counts,), name="fastminimax-blas")
        setter.start()
        setter.join()


class _SerialBlas:
    """Holds BLAS to one thread while any fit runs.

    Its threads would compete with the blocks' and make results depend on their number. The last
    fit to end lifts a limit on the whole process, and each fit lifts one on its own thread.
    """

    def __init__(self) -> None:
        self._reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._shared: _Counts = {}
        self._fits: list[tuple[int, _Counts]] = []  # each one's thread, and that thread's counts

    def __enter__(self) -> None:
        with self._lock:
            before = _threaded()
            _set_for_the_process(dict.fromkeys(before, 1))
            # What is left has a limit for each thread, or one that a caller already controls.
            own = _threaded()
            _set(dict.fromkeys(own, 1))
            self._shared |= {library: n for library, n in before.items() if library not in own}
            self._fits.append((threading.get_ident(), own))

    def __exit__(self, *error: object) -> None:
        with self._lock:
            caller = threading.get_ident()
            mine = [i for i, (thread, _) in enumerate(self._fits) if thread == caller]
            if mine:  # there is none in a child that was forked during the fit
                _set(self._fits.pop(mine[-1])[1])
            if not self._fits:
                _set_for_the_process(self._shared)
                self._shared = {}


serial_blas = _SerialBlas()
