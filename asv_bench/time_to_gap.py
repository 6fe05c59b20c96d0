"""Draw the proven gap against time: python time_to_gap.py FIGURE.png [DATA ...]

The default data is real, and needs FASTMINIMAX_PROFILE=full and FASTMINIMAX_DATA.
"""

import sys
import time

import matplotlib.pyplot as plt
from benchmarks import common, data, rivals
from threadpoolctl import threadpool_limits

import fastminimax as fmm


def lbfgs_curve(X, y):
    times, gaps, began = [], [], time.perf_counter()

    def enough(so_far):
        times.append(time.perf_counter() - began)
        gaps.append(min(so_far))
        return so_far[-1] <= common.GAP

    with threadpool_limits(1):
        rivals.lbfgs(X, y, 1.0, enough)
    return times, gaps


def main(target, *names):
    names = names or ["a9a", "w8a", "20news_tfidf.npz"]
    figure, axes = plt.subplots(
        1,
        len(names),
        figsize=(3.4 * len(names), 3),
        sharey=True,
        squeeze=False,
        layout="constrained",
    )
    for name, panel in zip(names, axes[0], strict=True):
        X, y = data.load(name)
        for method in "auto", "catalyst-svrg":
            runs = [common.fit(X, y, fmm.ChiSquarePenalty(1.0), method) for _ in range(4)]
            history = min(runs, key=lambda run: run.time).history
            panel.plot(history.time, history.gap, ".-", label=method)
        curves = [lbfgs_curve(X, y) for _ in range(2)]
        panel.plot(*min(curves, key=lambda curve: curve[0][-1]), color="gray", label="L-BFGS-B")
        panel.axhline(common.GAP, color="black", linewidth=0.5)
        panel.set(title=name.partition("_")[0], xlabel="seconds", yscale="log", ylim=(1e-8, 10))
    axes[0, 0].set_ylabel("proven gap")
    axes[0, 0].legend(frameon=False)
    figure.savefig(target, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
