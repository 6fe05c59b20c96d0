"""A thread that takes a sweep's share at a moment's notice.

A sweep lasts a few milliseconds. Waking a sleeping core can take as long, above all in a virtual
machine, so both sides poll for a while before they sleep, as OpenMP's threads do.
"""

import os
import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

import numba
import numpy as np

from .._kernels.waiting import poll

_POLLS = 5000 if os.name == "posix" and not numba.config.DISABLE_JIT else 0


class _Channel:
    """A queue from one thread to another."""

    def __init__(self) -> None:
        self._items: SimpleQueue = SimpleQueue()
        self._sent, self._received = np.zeros(1, np.int64), 0

    def send(self, item: Any) -> None:
        self._items.put(item)
        self._sent[0] += 1

    def receive(self) -> Any:
        self._received += 1
        if _POLLS and self._items.empty():
            poll(self._sent, self._received, _POLLS)
        return self._items.get()


class WorkerThread:
    """Runs calls one after another on a thread of its own."""

    def __init__(self) -> None:
        self._calls, self._outcomes = _Channel(), _Channel()
        threading.Thread(target=self._serve, name="fastminimax", daemon=True).start()

    def _serve(self) -> None:
        with np.errstate(all="ignore"):  # overflow at a trial point shows in its value
            while self._answer(*self._calls.receive()):
                pass

    def _answer(self, function: Callable | None, args: Sequence[Any]) -> bool:
        if function is None:
            return False
        try:
            self._outcomes.send((function(*args), None))
        except BaseException as error:
            self._outcomes.send((None, error))
        return True

    def submit(self, function: Callable, args: Sequence[Any]) -> None:
        self._calls.send((function, args))

    def result(self) -> Any:
        """Return, or raise, the outcome of the oldest call not yet asked for."""
        value, error = self._outcomes.receive()
        if error is not None:
            raise error
        return value

    def close(self) -> None:
        self._calls.send((None, ()))
