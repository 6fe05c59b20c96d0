"""The SREDA paper's robust logistic regression: SREDA against GDA, GDmax, SGDA and Minimax-PPA.

python examples/sreda_dro.py a9a w8a mushrooms 20news_tfidf.npz
"""

from functools import partial
from pathlib import Path

import numpy as np
from _common import band, figure, parser, save, spread, table, trace, tune
from scipy import sparse
from scipy.sparse.linalg import svds

import fastminimax as fmm
from fastminimax.solvers import GDA, SGDA, SREDA, GDmax, MinimaxPPA

BATCHES, TARGET = 20, 1e-6  # a minibatch is 1/20 of the rows; the target is relative to the start
# A full gradient and the look at its iterate count as three passes, where the paper counts one,
# and two of the batch methods first estimate the smoothness. So they run this many times longer.
BATCH_ALLOWANCE = 4


def load(path):
    if path.suffix == ".npz":
        return sparse.load_npz(path), np.load(path)["y"]
    return fmm.load_svmlight(path)


def methods(n, smoothness):
    """Return each method, the ranges to search, and whether it samples."""
    size, step = -(-n // BATCHES), (0.03 / smoothness, 3 / smoothness)
    steps = {"step_x": step, "step_y": (0.1 / BATCHES, 3 / BATCHES)}
    # No warm-up, since the first y is the exact maximiser at the first x.
    sreda = partial(SREDA, batch_size=size, rowwise=False, warmup=0)
    return {
        "SREDA, row-wise": (SREDA, {"step_scale": (0.25, 4)}, True),
        "SREDA, as printed": (partial(sreda, period=BATCHES, ascent_steps=BATCHES), steps, True),
        "SREDA, m = 3": (sreda, steps, True),
        "SGDA": (partial(SGDA, batch_size=size), steps, True),
        "GDA": (GDA, {"step_x": step, "step_y": (0.1, 100)}, False),
        "GDmax": (GDmax, {"step": step}, False),
        "Minimax-PPA": (
            MinimaxPPA,
            {"proximal_weight": (0.02 * smoothness, 2 * smoothness)},
            False,
        ),
    }


def compare(X, y, printed, count, seeds, passes):
    """Tune each method, and yield its traces of the gradient norm."""
    problem, n = fmm.problems.nonconvex_dro(X, y, printed_scale=printed), len(y)
    spectral = svds(X, 1, v0=np.ones(min(X.shape)), return_singular_vectors=False).item()
    # Of the mean loss and the penalty at zero, to two digits. It only places the search.
    smoothness = float(f"{spectral**2 / (4 * n) + 20 * problem.penalty.alpha:.2g}")
    unit = n if printed else 1  # the printed objective is this problem's over n
    floor = TARGET * np.linalg.norm(X.T @ np.where(y == y.max(), 1, -1)) / (2 * n * unit)

    def follow(solver, budget, seed=100):
        return trace(
            problem, solver, lambda now: [now.stationarity / unit], budget, floor, seed=seed
        )

    for name, (solver, ranges, samples) in methods(n, smoothness).items():
        budget = passes if samples else BATCH_ALLOWANCE * passes
        best = solver(**tune(follow, solver, ranges, count, budget / 2, floor))
        yield name, floor, [follow(best, budget, seed) for seed in range(seeds if samples else 1)]


def main(argv=None):
    options = parser(__doc__)
    kinds = "svmlight files, or .npz files of a sparse matrix with its labels under 'y'"
    options.add_argument("files", type=Path, nargs="+", help=kinds)
    args = options.parse_args(argv)
    scale = (1, 1, 30) if args.quick else (8, 3, 60)
    data = {path.stem: load(path) for path in args.files}
    canvas, axes = figure(2, len(data), sharex=True)
    for printed, label, row in zip((False, True), ("useful", "printed"), axes, strict=True):
        lines = {}
        for (title, (X, y)), axis in zip(data.items(), row, strict=True):
            for name, floor, traces in compare(X, y, printed, *scale):
                band(axis, traces, 1, name)
                if all(rows[-1, 1] <= floor for rows in traces):
                    cell = spread([rows[-1, 0] for rows in traces]) + " passes"
                else:
                    cell = spread([rows[:, 1].min() / rows[0, 1] for rows in traces], ".0e")
                lines.setdefault(name, [name]).append(cell)
            axis.set(title=f"{title}, {label} scale", xscale="log", yscale="log")
            axis.set_ylim(floor, 10 * floor / TARGET)
        row[0].set_ylabel("gradient norm")
        table([f"The {label} scale", *data], lines.values())
    for axis in axes[-1]:
        axis.set_xlabel("passes")
    save(canvas, args.out / "sreda.png")


if __name__ == "__main__":
    main()
