"""The size profile, the standard problem and the clocks.

FASTMINIMAX_PROFILE is "small", for comparing commits in minutes, or "full", for the figures in the
manual. The small profile has fewer cases and a twentieth of the rows, and reads no real data.
"""

import os
import time
import tracemalloc

import fastminimax as fmm

ALPHA, GAP = 1e-4, 1e-6
PROFILE = os.environ.get("FASTMINIMAX_PROFILE", "small")
if PROFILE not in ("small", "full"):
    raise ValueError(f"FASTMINIMAX_PROFILE must be small or full, got {PROFILE!r}")


def by_profile(small, full):
    return small if PROFILE == "small" else full


def scaled(size):
    return by_profile(size // 20, size)


def problem(X, y, ambiguity):
    return fmm.DROProblem(X, y, ambiguity=ambiguity, penalty=fmm.L2(ALPHA), fit_intercept=False)


def fit(X, y, ambiguity, method="auto", **options):
    """Build and solve the benchmarks' problem: logistic loss, L2(ALPHA), no intercept."""
    result = fmm.solve(problem(X, y, ambiguity), method, **{"atol": GAP, "seed": 0, **options})
    assert result.converged
    return result


def best_time(run, repeats=3, clock=time.perf_counter):
    """Return the least of several times, and the last result."""
    seconds = []
    for _ in range(repeats):
        began = clock()
        result = run()
        seconds.append(clock() - began)
    return min(seconds), result


def allocated(run):
    """Return the most bytes that `run` held at once."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def unit(name):
    def decorate(track):
        track.unit = name
        return track

    return decorate
