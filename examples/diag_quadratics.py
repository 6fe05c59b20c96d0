"""The DIAG paper's maxima of quadratics: Prox-FDIAG, its adaptive form and the subgradient method.

Every method has the paper's settings. An iteration is one of the excessive gap technique, or one
subgradient step.

    python examples/diag_quadratics.py
"""

import numpy as np
from _common import band, figure, parser, run, save, spread, table

import fastminimax as fmm
from fastminimax.solvers import AdaptiveProxFDIAG, ProxFDIAG, Subgradient

ANYTIME = {
    "Subgradient": Subgradient(step=0.1 * 2 * np.hypot(4, 4)),
    "Adaptive Prox-FDIAG": AdaptiveProxFDIAG(epsilon=10, restart=False),
    "Adaptive, library's defaults": AdaptiveProxFDIAG(),
}


def anytime(problem, solver, checkpoints):
    """Return the Moreau envelope's gradient at the lowest point found by each checkpoint."""
    seen = []

    def record(now):
        seen.append((now.passes, now.objective, now.x))

    run(problem, solver, checkpoints[-1], atol=1e-9, callback=record)
    passes, values, points = map(np.array, zip(*seen, strict=True))
    lowest = [values[passes <= checkpoint].argmin() for checkpoint in checkpoints]
    norms = {k: fmm.moreau_gradient_norm(problem, points[k]) for k in set(lowest)}
    return np.column_stack([checkpoints, [norms[k] for k in lowest]])


def fixed_accuracy(problem, epsilon):
    """Return the iterations and the Moreau envelope's gradient where Algorithm 5 returns."""
    points = []

    def returns(now):  # the model promises too little descent
        points.append(now.x)
        if len(points) == 1:
            return False
        (values, jacobian), step = problem.fun(points[-2]), points[-1] - points[-2]
        model = (values + jacobian @ step).max() + step @ step / 2
        return values.max() - model < 0.75 * epsilon**2 / 64

    result = run(problem, ProxFDIAG(epsilon, restart=False), np.inf, atol=0, callback=returns)
    return result.passes, fmm.moreau_gradient_norm(problem, points[-2])


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, decades, epsilons = (1, 1, [3]) if args.quick else (10, 4, [1, 0.3, 0.1])
    problems = [fmm.problems.max_of_quadratics(seed) for seed in range(count)]
    checkpoints = np.logspace(0, decades, 2 * decades + 1)
    canvas, ((axis,),) = figure(1, 1)
    lines = []
    for name, solver in ANYTIME.items():
        traces = [anytime(problem, solver, checkpoints) for problem in problems]
        band(axis, traces, 1, name, marker="o", markersize=3)
        lines.append([name, *(spread(n, ".0e") for n in np.array(traces)[:, 2::2, 1].T)])
    table(["Iterations", *(f"{k:,.0f}" for k in checkpoints[2::2])], lines)

    ends = np.array([[fixed_accuracy(problem, e) for problem in problems] for e in epsilons])
    axis.scatter(*ends.reshape(-1, 2).T, s=10, color="C3", label="Prox-FDIAG")
    lines = [
        (f"{epsilon:g}", spread(end[:, 0], ",.0f"), spread(end[:, 1], ".0e"))
        for epsilon, end in zip(epsilons, ends, strict=True)
    ]
    table(["Prox-FDIAG's epsilon", "Iterations", "Gradient norm"], lines)
    axis.set(xscale="log", yscale="log", xlabel="iterations", ylabel="Moreau envelope's gradient")
    canvas.set_size_inches(8, 4.5)
    save(canvas, args.out / "diag.png")


if __name__ == "__main__":
    main()
