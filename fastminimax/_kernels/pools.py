"""Pool adjacent violators: the projection that a spectral risk's adversary responds with.

A general isotonic regression would subtract two numbers of the size of ``keys / strength``. Here
each pool is measured from its own first key, so the result stays feasible at any strength.
"""

from typing import Any

from .._checks import Array
from .jit import kernel
from .vectors import at

MASS, EXCESS, SHARE = range(3)


@kernel()
def pool_violators(
    keys: Array, p: Any, spectrum: Array, strength: float, starts: Array, pools: Array
) -> int:
    """Pool ascending `keys` until the means of ``keys - strength * spectrum`` ascend too.

    Return the number of pools. Pool k is ``starts[k]:starts[k + 1]``, and its line of `pools` has
    its MASS, its mean EXCESS over its first key, and its mean SHARE of the spectrum.
    """
    count = 0
    for i in range(len(keys)):
        start, mass, excess, share = i, at(p, i), 0.0, spectrum[i]
        while count:
            last = pools[count - 1]
            rise = (keys[start] - keys[starts[count - 1]]) + (excess - last[EXCESS])
            if rise > strength * (share - last[SHARE]):
                break
            part = mass / (mass + last[MASS])
            excess = last[EXCESS] + part * rise
            share = last[SHARE] + part * (share - last[SHARE])
            mass += last[MASS]
            count -= 1
            start = starts[count]
        starts[count] = start
        pools[count, MASS], pools[count, EXCESS], pools[count, SHARE] = mass, excess, share
        count += 1
    starts[count] = len(keys)
    return count


@kernel()
def spread_pools(
    keys: Array, order: Array, strength: float, starts: Array, pools: Array, out: Array
) -> None:
    """Write each row's ratio: its pool's share, plus its key's deviation over `strength`."""
    for k in range(len(pools)):
        first = keys[starts[k]]
        for i in range(starts[k], starts[k + 1]):
            deviation = (keys[i] - first) - pools[k, EXCESS]
            out[order[i]] = max(pools[k, SHARE] + (deviation / strength if strength else 0.0), 0.0)
