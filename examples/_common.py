"""What the experiments share: options, an equal search for every method, tables and figures."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import qmc
from sklearn.exceptions import ConvergenceWarning

import fastminimax as fmm


def parser(doc):
    options = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    options.add_argument("--quick", action="store_true", help="only check that the script runs")
    options.add_argument("--out", type=Path, default=Path(), help="the folder for the figure")
    return options


def trials(ranges, count):
    """Return `count` settings, spread evenly over the options' ranges on a log scale."""
    low, high = np.log(list(ranges.values())).T
    # Methods with different numbers of options still try the same values of their first ones.
    points = np.exp(qmc.scale(qmc.Sobol(5, seed=0).random(count)[:, : len(ranges)], low, high))
    return [dict(zip(ranges, point.tolist(), strict=True)) for point in points]


def describe(setting):
    return ", ".join(f"{name}={value:.3g}" for name, value in setting.items())


def run(problem, solver, max_passes, **options):
    """Solve on a budget. Running out of it, or diverging, is a result here and not a fault."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ConvergenceWarning)
        return fmm.solve(problem, solver, max_passes=max_passes, n_threads=1, **options)


def trace(problem, solver, measure, max_passes, floor, **options):
    """Return a row ``(passes, *measure(iterate))`` for each iterate.

    The run ends early if the first measure falls to `floor`, or grows a millionfold.
    """
    rows = []

    def record(now):
        rows.append((now.passes, *measure(now)))
        return not floor < rows[-1][1] < 1e6 * rows[0][1]

    run(problem, solver, max_passes, atol=0, callback=record, **options)
    return np.nan_to_num(rows, nan=np.inf, posinf=np.inf)


def cost(rows, target):
    """Return the passes that a trace took to bring its first measure to `target`."""
    return rows[rows[:, 1] <= target, 0].min(initial=np.inf)


def tune(follow, solver, ranges, count, budget, target):
    """Return the setting whose trace ``follow(solver(**setting), budget)`` is first to `target`.

    If none gets there, it is the one that ends lowest.
    """
    ranked = []
    for setting in trials(ranges, count):
        rows = follow(solver(**setting), budget)
        ranked.append((cost(rows, target), rows[-1, 1], len(ranked), setting))
        budget = min(budget, cost(rows, target))  # a trial that takes longer has lost already
    return min(ranked)[-1]


def spread(values, spec=".0f"):
    """Format the median, and the range if there is one. What was never reached is a dash."""
    low, middle, high = (
        format(value, spec) if np.isfinite(value) else "-"
        for value in np.quantile(values, [0, 0.5, 1], method="higher")
    )
    return middle if low == high else f"{middle} ({low} to {high})"


def table(header, rows):
    print()
    for cells in header, ["---"] * len(header), *rows:
        print("|", " | ".join(cells), "|", flush=True)


def figure(rows, columns, **options):
    canvas = Figure(figsize=(min(4.4 * columns, 12), 3.2 * rows + 0.5), layout="constrained")
    return canvas, canvas.subplots(rows, columns, squeeze=False, **options)


def band(axis, traces, column, label, **style):
    """Draw the median of a measure over several traces, and shade its range."""
    grid = np.unique(np.concatenate([rows[:, 0] for rows in traces]))
    first, last = max(r[0, 0] for r in traces), np.median([r[-1, 0] for r in traces])
    grid = grid[(first <= grid) & (grid <= last)]
    values = [np.exp(np.interp(grid, r[:, 0], np.log(r[:, column] + 1e-300))) for r in traces]
    low, middle, high = np.quantile(values, [0, 0.5, 1], axis=0, method="higher")
    (line,) = axis.plot(grid, middle, label=label, **style)
    axis.fill_between(grid, low, high, color=line.get_color(), alpha=0.15, linewidth=0)


def save(canvas, path):
    """Write the figure under one legend, which is that of its first panel."""
    for axis in canvas.axes:
        axis.grid(alpha=0.25)
    handles, labels = canvas.axes[0].get_legend_handles_labels()
    canvas.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    canvas.savefig(path, dpi=90)
    print(f"\nWrote {path}")
