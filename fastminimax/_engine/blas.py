"""The number of BLAS's threads during a fit."""

import functools
import os
import threading
from contextlib import ExitStack

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController


class _SerialBlas:
    """Holds BLAS to one thread while any fit runs.

    Its threads would compete with the blocks' and make results depend on their number. The
    setting belongs to the process, so the last fit to end restores it.
    """

    def __init__(self) -> None:
        self._reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock, self._fits, self._limit = threading.Lock(), 0, ExitStack()

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._fits:
                self._limit.enter_context(self._controller.limit(limits=1))
            self._fits += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._fits = max(self._fits - 1, 0)
            if not self._fits:
                self._limit.close()


serial_blas = _SerialBlas()
