"""The EGDA paper's two test functions: EGDA against GDA, EG, EAG and FEG.

python examples/egda_test_functions.py
"""

from functools import partial

import numpy as np
from _common import band, describe, figure, parser, save, spread, table, trace, tune
from scipy.optimize import root

from fastminimax import problems, solvers

FUNCTIONS = {
    "Nonconvex-nonconcave": problems.sine_saddle(),
    "Convex-concave": problems.softplus_saddle(),
}
STEP, TARGET = (1e-3, 2), 1e-10
ONE_STEP, TWO_STEPS = {"step": STEP}, {"step_x": STEP, "step_y": STEP}
EGDA_RANGES = TWO_STEPS | {"beta": (1e-4, 0.1), "momentum": (0.5, 0.9)}
METHODS = {
    "GDA": (solvers.GDA, TWO_STEPS),
    "EG": (solvers.Extragradient, ONE_STEP),
    "EAG": (partial(solvers.EAG, restart=False), ONE_STEP),
    "FEG": (partial(solvers.FEG, restart=False), ONE_STEP),
    "EGDA": (solvers.EGDA, EGDA_RANGES),
}


def compare(problem, count, starts, calls):
    """Tune each method from the first start, and yield its traces from the others."""
    saddle = root(lambda z: np.ravel(problem.grad(*z)), [0.0, 0.0], tol=1e-15).x

    def errors(now):
        return np.hypot(*(np.append(now.x, now.y) - saddle)), now.stationarity

    def follow(solver, budget, start=starts[0]):
        return trace(problem, solver, errors, budget, TARGET, start=tuple(start))

    for name, (solver, ranges) in METHODS.items():
        best = tune(follow, solver, ranges, count, calls, TARGET)
        yield name, best, [follow(solver(**best), calls, start) for start in starts[1:]]
    theorem = solvers.EGDA(**best, rule="theorem")
    yield "EGDA, theorem's step", best, [follow(theorem, calls, start) for start in starts[1:]]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, runs, calls = (2, 1, 30) if args.quick else (128, 5, 1500)
    starts = [(2.0, 2.0), *np.random.default_rng(0).uniform(-3, 3, (runs, 2))]
    canvas, axes = figure(2, 2, sharex="col")
    for (title, problem), (upper, lower) in zip(FUNCTIONS.items(), axes.T, strict=True):
        lines = []
        for name, setting, traces in compare(problem, count, starts, calls):
            band(upper, traces, 1, name)
            band(lower, traces, 2, name)
            solved = [rows for rows in traces if rows[-1, 1] <= TARGET]
            costs = np.array([(len(rows) - 1, rows[-1, 0]) for rows in solved] or [(np.inf,) * 2])
            last = f"{np.median([rows[-1, 1] for rows in traces]):.0e}"
            lines.append((name, str(len(solved)), *map(spread, costs.T), last, describe(setting)))
        table([title, "Solved", "Iterations", "Gradient calls", "Last distance", "Setting"], lines)
        upper.set(title=title, ylabel="distance to the saddle point", ylim=(TARGET, 100))
        lower.set(xlabel="gradient calls", ylabel="gradient norm", ylim=(TARGET, 100))
        upper.loglog()
        lower.loglog()
    save(canvas, args.out / "egda.png")


if __name__ == "__main__":
    main()
