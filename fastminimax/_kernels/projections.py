"""Euclidean projections, in place.

The projection of v onto ``{0 <= u <= cap, sum(u) = total}`` is ``clip(v - shift, 0, cap)``. The sum
is piecewise linear in the shift, with kinks at ``v`` and ``v - cap``. A few Newton steps usually
find the right piece. Where they do not, bisecting at random kinks, as quickselect does, finds it in
O(n) expected time and without a sort.
"""

import math

from .._checks import Array
from .jit import inline, kernel

# How compiled loops are told a set: a kind, a stack of vectors and one number.
EVERYWHERE, BOX, BALL, SIMPLICES, L1_BALLS = range(5)


@inline(reorder=True)
def _newton(v: Array, cap: Array, total: float) -> float:
    """Return the shift at which the clipped entries sum to `total`, or give up with NaN."""
    shift = -total
    for i in range(v.size):
        shift += v[i]
    # The largest entry is about 0, and without a cap it cannot end up above the total.
    shift = max(shift / v.size, -total if cap[0] >= total else -math.inf)
    for _ in range(12):
        excess, free = 0.0, 0.0
        for i in range(v.size):
            u = v[i] - shift
            u = u if u > 0.0 else 0.0
            excess += u if u < cap[i] else cap[i]
            free += 1.0 if (u > 0.0) & (u < cap[i]) else 0.0
        excess -= total
        if free == 0:
            break
        shift += excess / free
        if abs(excess) <= 1e-12 * total:
            return shift
    return math.nan


@inline()
def _bisect(v: Array, cap: Array, total: float, undecided: Array) -> float:
    """Return the shift at which the clipped entries sum to `total`."""
    low, high = -math.inf, math.inf
    # Entries with no kink between low and high add up to `constant - slope * shift` there.
    constant, slope = 0.0, 0
    count = v.size
    for i in range(count):
        undecided[i] = i
    state = 1
    while count > 0:
        state = state * 48271 % 2147483647
        i = undecided[state % count]
        pivot = v[i] - cap[i]
        if low < v[i] < high and (state & 1024 or not low < pivot < high):
            pivot = v[i]
        mass = constant - slope * pivot
        for k in range(count):
            i = undecided[k]
            mass += min(max(v[i] - pivot, 0.0), cap[i])
        if mass > total:
            low = pivot
        else:
            high = pivot
        kept = 0
        for k in range(count):
            i = undecided[k]
            full = v[i] - cap[i]
            if low < v[i] < high or low < full < high:
                undecided[kept] = i
                kept += 1
            elif full >= high:
                constant += cap[i]
            elif v[i] >= high:
                constant += v[i]
                slope += 1
        count = kept
    if slope > 0:
        return min(max((constant - total) / slope, low), high)
    return high if constant > total or low == -math.inf else low


@kernel()
def project_simplex(v: Array, cap: Array, total: float, work: Array) -> None:
    """Project `v` onto ``{0 <= u <= cap, sum(u) = total}``; a `v` that is not finite becomes NaN.

    `cap`, which may be infinite, and the integer scratch space `work` are as long as `v`.
    """
    shift = -math.inf
    for i in range(v.size):
        if not math.isfinite(v[i]):
            for j in range(v.size):
                v[j] = math.nan
            return
        shift = max(shift, v[i])
    # Far from zero the kinks are rounded. Each round moves those that matter close to it.
    for attempt in range(5):
        if attempt > 0:
            shift = _newton(v, cap, total)
        if math.isnan(shift):
            shift = _bisect(v, cap, total, work)
        for i in range(v.size):
            v[i] -= shift
        if attempt > 0 and abs(shift) <= 4 * total:
            break
    for i in range(v.size):
        v[i] = min(max(v[i], 0.0), cap[i])


@inline()
def _project_l1(v: Array, center: Array, cap: Array, radius: float, work: Array) -> None:
    """Project `v` onto a ball of the 1-norm: its distances from `center` go onto a simplex."""
    length = 0.0
    for i in range(v.size):
        length += abs(v[i] - center[i])
    if length <= radius:
        return
    signs = work[v.size :]
    for i in range(v.size):
        signs[i] = 1 if v[i] > center[i] else -1
        v[i] = abs(v[i] - center[i]) if radius > 0 else 0.0
    if radius > 0:
        project_simplex(v, cap, radius, work)
    for i in range(v.size):
        v[i] = center[i] + signs[i] * v[i]


@kernel()
def project(v: Array, kind: int, vectors: Array, number: float, work: Array) -> None:
    """Project `v` onto a set of any kind.

    A box's `vectors` are its bounds. A ball has its centre and its radius. For simplices, `v` is
    cut into pieces as long as the caps in ``vectors[0]``, each of which sums to `number`. Balls of
    the 1-norm are such pieces too, with a centre and infinite caps. `work` is twice as long as `v`.
    """
    if kind == BOX:
        for i in range(v.size):
            if v[i] < vectors[0, i]:
                v[i] = vectors[0, i]
            elif v[i] > vectors[1, i]:
                v[i] = vectors[1, i]
    elif kind == BALL:
        squares = 0.0
        for i in range(v.size):
            squares += (v[i] - vectors[0, i]) ** 2
        if squares > number**2:
            shrink = number / math.sqrt(squares)
            for i in range(v.size):
                v[i] = vectors[0, i] + shrink * (v[i] - vectors[0, i])
    elif kind == SIMPLICES:
        width = vectors.shape[1]
        for first in range(0, v.size, width):
            project_simplex(v[first : first + width], vectors[0], number, work)
    elif kind == L1_BALLS:
        width = vectors.shape[1]
        for first in range(0, v.size, width):
            _project_l1(v[first : first + width], vectors[0], vectors[1], number, work)
