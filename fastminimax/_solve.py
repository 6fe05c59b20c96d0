"""The one driver: stopping, history, callbacks and messages for every method."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from ._checks import check_count, check_number
from ._oracle import Assessment, MinimaxProblem, Oracle, Point, Run
from ._progress import Progress
from ._result import History, Result, Status
from .solvers._base import Solver
from .solvers._registry import resolve

_ADVICE = {
    Status.MAX_PASSES: "used up max_passes",
    Status.MAX_TIME: "used up max_time",
    Status.DIVERGED: "diverged, or met a value that is not finite",
    Status.STALLED: "can make no more progress in floating point",
}


def solve(
    problem: MinimaxProblem,
    method: str | Solver = "auto",
    *,
    atol: float = 1e-6,
    rtol: float = 0.0,
    max_passes: float | None = None,
    max_time: float | None = None,
    seed: int | np.random.Generator | None = None,
    start: Any = None,
    n_threads: int | None = None,
    callback: Callable[[Result], object] | None = None,
    verbose: bool = False,
) -> Result:
    """Solve a min-max problem.

    Parameters
    ----------
    problem : DROProblem, Problem, FiniteSumProblem, StochasticProblem or FiniteMaxProblem
    method : str or solver
        A name, or an object from `fastminimax.solvers` that carries its options.
    atol, rtol : float
        The run stops when ``gap <= max(atol, rtol * abs(objective))``, or, where there is no
        gap, when ``stationarity <= atol``.
    max_passes : float, optional
        A limit on the work, checked after each iteration. The default is 10,000 for a
        `DROProblem` and 100,000 otherwise.
    max_time : float, optional
        A limit in seconds, checked after each iteration.
    seed : int or numpy.random.Generator, optional
        The same seed and thread count give the same result.
    start : Result, tuple (x, y) or array x, optional
        Where to begin.
    n_threads : int, optional
        Threads for a `DROProblem`. The default respects CPU affinity and joblib's limits.
    callback : callable, optional
        Called with a `Result` for each iterate. A true return value stops the run.
    verbose : bool
        Show a progress bar if standard error is a terminal.

    Returns
    -------
    Result
        The best point found. If it misses the tolerance, scikit-learn's `ConvergenceWarning` is
        issued once, unless the callback stopped the run.
    """
    if not isinstance(problem, MinimaxProblem):
        raise TypeError(f"problem must be one of fastminimax's problems, got {problem!r}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}")
    solver = resolve(method, problem)
    run = Run(
        method=solver.name,
        rng=np.random.default_rng(seed),
        n_threads=None if n_threads is None else check_count("n_threads", n_threads),
        atol=check_number("atol", atol, at_least=0),
        rtol=check_number("rtol", rtol, at_least=0),
    )
    driver = _Driver(
        run,
        max_passes=_limit("max_passes", max_passes, problem._max_passes),
        max_time=_limit("max_time", max_time, math.inf),
        callback=callback,
    )
    if isinstance(start, Result):
        start = start.x, start.y
    with (
        closing(problem._open(solver._access_to(problem), run)) as oracle,
        closing(Progress(run, verbose)) as progress,
    ):
        result = driver.drive(oracle, _points(solver, oracle, start), progress)
    if result.status in _ADVICE:
        _warn(result)
    return result


def _limit(name: str, value: float | None, default: float) -> float:
    if value is None:
        return default
    return value if value == math.inf else check_number(name, value, above=0)


def _points(solver: Solver, oracle: Oracle, start: Any) -> Iterator[Point]:
    first = [oracle.start(start)]
    yield first[0]
    # No reference stays here: a point can hold vectors as long as the data.
    yield from solver._iterate(oracle, first.pop())


@dataclass
class _Driver:
    run: Run
    max_passes: float
    max_time: float
    callback: Callable[[Result], object] | None
    history: History = field(default_factory=History)
    began: float = field(default_factory=time.perf_counter)

    def drive(self, oracle: Oracle, points: Iterator[Point], progress: Progress) -> Result:
        """Follow the points until one of them ends the run, or the solver gives up."""
        assessments = map(oracle.assess, points)
        best = next(assessments)
        for now in chain([best], assessments):
            self.history.append(
                self.run.passes, self.elapsed(), now.objective, now.gap, now.stationarity
            )
            status = self.status(now)
            if status is Status.CONVERGED or (
                status is not Status.DIVERGED and now.error <= best.error
            ):
                best = now
            progress.show(best)
            stop = self.callback and self.callback(self.result(oracle, now, status))
            if status is not Status.RUNNING:
                return self.result(oracle, best, status)
            if stop:
                return self.result(oracle, best, Status.STOPPED)
        return self.result(oracle, best, Status.STALLED)

    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    def status(self, now: Assessment) -> Status:
        if not (math.isfinite(now.stationarity) and math.isfinite(now.objective or 0.0)):
            return Status.DIVERGED
        if now.error <= self.run.tolerance(now):
            return Status.CONVERGED
        if self.run.passes >= self.max_passes:
            return Status.MAX_PASSES
        return Status.MAX_TIME if self.elapsed() >= self.max_time else Status.RUNNING

    def result(self, oracle: Oracle, assessment: Assessment, status: Status) -> Result:
        return Result(
            *oracle.report(assessment),
            status=status,
            method=self.run.method,
            passes=self.run.passes,
            time=self.elapsed(),
            history=self.history.records(),
        )


def _warn(result: Result) -> None:
    from sklearn.exceptions import ConvergenceWarning  # a slow import that success never pays for

    measure, error = (
        ("stationarity", result.stationarity) if result.gap is None else ("gap", result.gap)
    )
    warnings.warn(
        f"{result.method} did not converge: it {_ADVICE[result.status]}. "
        f"Its best point, after {result.passes:.0f} passes, has {measure} {error:.3g}.",
        ConvergenceWarning,
        stacklevel=3,
    )
