"""Fits beside threads, forks, worker processes, a missing cache and Ctrl-C."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import fastminimax as fmm

PACKAGE = Path(fmm.__file__).parent
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")


def fit(solver="auto", ambiguity=None, seed=0):
    """Return the bits of a fit that is large enough to be split over two threads."""
    rng = np.random.default_rng(0)
    X = sp.csr_array(rng.normal(size=(8000, 40)))
    y = X @ rng.normal(size=40) + rng.logistic(size=8000) > 0
    model = fmm.DROClassifier(ambiguity, solver=solver, tol=1e-3, n_threads=2, random_state=seed)
    model.fit(X, y, groups=np.arange(8000) % 3)
    return np.concatenate([model.coef_[0], model.intercept_, model.worst_case_weights_])


def python(script, *, root=PACKAGE.parent, **env):
    """Start a fresh interpreter on the package in `root`."""
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env = {**inherited, "PYTHONPATH": str(root), **{k: str(v) for k, v in env.items()}}
    command = [sys.executable, "-P", "-W", "error::UserWarning", "-c", script]
    return subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True)


def output(process):
    with process:
        try:
            text = process.communicate(timeout=600)[0]
        finally:
            process.kill()
    assert process.returncode == 0
    return text


def test_the_seed_decides_the_bits():
    assert_array_equal(fit("catalyst-svrg"), fit("catalyst-svrg"))
    assert (fit("catalyst-svrg") != fit("catalyst-svrg", seed=1)).any()


def test_fits_from_several_threads_give_the_bits_of_serial_ones():
    sets = [fmm.CVaR(0.5), fmm.KLBall(0.1), fmm.TVBall(0.01), fmm.ESRM(2), fmm.WorstGroup()]
    jobs = [(solver, ambiguity) for solver in ("auto", "catalyst-svrg") for ambiguity in sets]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda job: fit(*job), jobs))
    assert_array_equal(together, [fit(*job) for job in jobs])


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_fits_after_its_parent_has():
    solvers = ["auto", "catalyst-svrg"]
    expected = [fit(solver) for solver in solvers]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert_array_equal(pool.map_async(fit, solvers).get(timeout=300), expected)


SEARCH = """
import numpy as np, fastminimax as fmm
from sklearn.model_selection import GridSearchCV

rng = np.random.default_rng(0)
X = rng.normal(size=(200, 3))
y = X[:, 0] + 0.3 * rng.normal(size=200) > 0
search = GridSearchCV(fmm.DROClassifier(), {"alpha": [10.0, 0.01]}, cv=2, error_score="raise")
search.set_params(scoring=fmm.tail_loss_scorer(0.5))
scores = [search.set_params(n_jobs=n).fit(X, y).cv_results_["mean_test_score"] for n in (2, 1)]
print(search.best_params_, (scores[0] == scores[1]).all())
"""


def test_a_parallel_search_on_an_empty_cache(tmp_path):
    assert output(python(SEARCH, NUMBA_CACHE_DIR=tmp_path)) == "{'alpha': 0.01} True\n"
    assert list(tmp_path.rglob("*.nbc"))


def test_import_with_nowhere_to_write(tmp_path):
    # Root ignores permissions, so a file stands where each cache folder would be made.
    copy = tmp_path / "fastminimax"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    blocked = copy / "_kernels" / "__pycache__"
    blocked.touch()
    script = "import fastminimax as fmm; fmm.DROClassifier; print(fmm.ESRM(0).risk([1, 2]))"
    assert output(python(script, root=tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked)) == "1.5\n"
    assert not list(tmp_path.rglob("*.nbc"))


ENDLESS = """
import signal, sys, time, warnings, numpy as np, scipy.sparse as sp, fastminimax as fmm

signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
n, d = 200_000, 20_000
parts = rng.normal(size=20 * n), rng.integers(0, d, 20 * n), np.arange(n + 1) * 20
X, y = sp.csr_array(parts, shape=(n, d)), rng.normal(size=n)
for solver in "auto", "catalyst-svrg":
    model = fmm.DRORegressor(fmm.CVaR(0.01), alpha=1e-9, tol=0, solver=solver, n_threads=2)
    with warnings.catch_warnings(action="ignore"):
        model.set_params(max_passes=30).fit(X[:20_000], y[:20_000])  # compiles
    last = model.result_
    try:
        print("fitting", flush=True)
        model.set_params(max_passes=1e9).fit(X, y)
    except KeyboardInterrupt:
        print("whole" if model.result_ is last else "changed", flush=True)
"""


@posix
def test_ctrl_c_stops_a_fit():
    cache = {key: value for key, value in os.environ.items() if key == "NUMBA_CACHE_DIR"}
    with python(ENDLESS, **cache) as process:
        try:
            for _ in range(2):
                assert process.stdout.readline() == "fitting\n"
                time.sleep(1)
                process.send_signal(signal.SIGINT)
                sent = time.monotonic()
                assert process.stdout.readline() == "whole\n"
                assert time.monotonic() - sent < 2
        finally:
            process.kill()
