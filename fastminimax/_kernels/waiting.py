"""Waiting for another thread without going to sleep, and without the GIL."""

from numba import types

from .._checks import Array
from .jit import kernel

_sched_yield = types.ExternalFunction("sched_yield", types.int32())


@kernel()
def poll(counter: Array, goal: int, tries: int) -> None:
    """Offer the core to others until ``counter[0]`` reaches `goal`, at most `tries` times."""
    for _ in range(tries):
        if counter[0] >= goal:
            return
        _sched_yield()
