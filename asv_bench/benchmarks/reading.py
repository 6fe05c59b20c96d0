"""`load_svmlight` beside scikit-learn's reader, on files of about 60 MB."""

import time
import tracemalloc

import numpy as np
from sklearn.datasets import load_svmlight_file

import fastminimax as fmm

# Entries a row, rows, columns, and how a value is written.
SHAPES = {
    "tf-idf": (120, 19_000, 170_000, lambda rng: f"{rng.random() / 3:.16g}"),
    "binary": (14, 800_000, 123, lambda rng: "1"),
}


def _seconds(reader, path):
    began = time.perf_counter()
    reader(path)
    return time.perf_counter() - began


class Svmlight:
    params = list(SHAPES)
    param_names = ["data"]

    def setup_cache(self):
        rng = np.random.default_rng(0)
        for name, (entries, rows, columns, value) in SHAPES.items():
            lines = []
            for _ in range(1000):
                indices = np.sort(rng.choice(columns, entries, replace=False)) + 1
                pairs = " ".join(f"{index}:{value(rng)}" for index in indices)
                lines.append(f"{rng.choice([-1, 1])} {pairs}\n")
            with open(name, "w") as file:
                file.writelines(lines * (rows // 1000))

    def time_load(self, data):
        fmm.load_svmlight(data)

    def track_speedup_over_scikit_learn(self, data):
        theirs = min(_seconds(load_svmlight_file, data) for _ in range(2))
        return theirs / min(_seconds(fmm.load_svmlight, data) for _ in range(2))

    def track_peak_memory_over_result(self, data):
        load = fmm.load_svmlight  # imported before the tracing starts
        tracemalloc.start()
        X, y = load(data)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / sum(array.nbytes for array in (X.data, X.indices, X.indptr, y))

    track_speedup_over_scikit_learn.unit = "ratio"
    track_peak_memory_over_result.unit = "ratio"
