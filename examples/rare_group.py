"""The README's picture: a plain and a robust fit to data with a rare group.

python examples/rare_group.py
"""

import numpy as np
from _common import figure, parser, save, table
from sklearn.linear_model import LogisticRegression

import fastminimax as fmm

ROWS, SHOWN, REACH = 10_000, 500, 5.0
STYLES = {"plain": "--", "robust": "-"}
COLORS = {-1: "tab:blue", 1: "tab:orange"}


def draw_data():
    """Return the README's rows. The first half is for training."""
    rng = np.random.default_rng(0)
    y = rng.choice([-1, 1], 2 * ROWS)
    rare = rng.random(2 * ROWS) < 0.05
    return rng.normal(size=(2 * ROWS, 2)) + np.column_stack([y, np.where(rare, -y, 2 * y)]), y, rare


def draw_group(axis, X, y, models):
    for label, color in COLORS.items():
        points = X[:SHOWN][y[:SHOWN] == label]
        axis.scatter(*points.T, s=9, color=color, alpha=0.6, linewidths=0, label=f"class {label}")
    ends = np.array([-REACH, REACH])
    for name, model in models.items():
        (across, up), (intercept,) = model.coef_[0], model.intercept_
        boundary = -(up * ends + intercept) / across
        axis.plot(boundary, ends, STYLES[name], color="black", label=f"{name} boundary")
    axis.set(xlim=ends, ylim=ends, xlabel="first feature")


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    X, y, rare = draw_data()
    train, held_out = slice(ROWS), np.arange(2 * ROWS) >= ROWS
    models = {
        "plain": LogisticRegression().fit(X[train], y[train]),
        "robust": fmm.DROClassifier(fmm.WorstGroup()).fit(X[train], y[train], groups=rare[train]),
    }
    groups = {"The common group": held_out & ~rare, "The rare group": held_out & rare}
    canvas, (axes,) = figure(1, 2, sharey=True)
    lines = []
    for axis, (group, rows) in zip(axes, groups.items(), strict=True):
        draw_group(axis, X[rows], y[rows], models)
        plain, robust = (f"{model.score(X[rows], y[rows]):.0%}" for model in models.values())
        axis.set_title(f"{group}: plain {plain} right, robust {robust}", fontsize="medium")
        lines.append([group, plain, robust])
    axes[0].set_ylabel("second feature")
    table(["Held-out accuracy", *models], lines)
    save(canvas, args.out / "rare_group.png")


if __name__ == "__main__":
    main()
