"""What a fit reads from the process around it, and what it leaves there."""

import os
import platform
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from fastminimax._engine import allocator, blas
from fastminimax._engine.blas import serial_blas
from fastminimax._engine.threads import default_threads

from .test_concurrency import output, python


def blas_threads():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


def overlap(look):
    """Run two fits on threads that stay alive. The first to start is the first to end."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        seen = []
        for action in serial_blas.__enter__, serial_blas.__exit__:
            for thread in first, second:
                thread.submit(action).result()
                seen.append([each.submit(look).result() for each in (first, second)])
        return seen


def test_overlapping_fits_restore_blas():
    script = f"from {__name__} import *; print(blas_threads(), overlap(blas_threads))"
    before, _, seen = output(python(script, OPENBLAS_NUM_THREADS=2)).strip().partition(" ")
    if before != "{2}":
        pytest.skip("needs OpenBLAS and two cores")
    assert seen == str([[{1}, {1}]] * 3 + [[{2}, {2}]])


def test_a_limit_for_each_thread_is_set_and_lifted_on_that_thread(monkeypatch):
    class Library(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    library = Library()
    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    assert overlap(lambda: library.num_threads) == [[1, 4], [1, 1], [4, 1], [4, 4]]


def test_a_fit_inside_the_callers_own_limit():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with serial_blas:
            assert blas_threads() == {1}
        assert blas_threads() == before


@pytest.mark.parametrize(("limit", "expected"), [("", 3), ("2,1", 2), ("8", 3)])
def test_threads_are_joblibs_cpus_within_openmps_limit(monkeypatch, limit, expected):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 3)  # as under a quota
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert default_threads() == expected


AFTER_A_CLUSTER = """
import os, joblib
from distributed import Client, LocalCluster
from fastminimax._engine.threads import default_threads

joblib.cpu_count = lambda: 4
options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
with LocalCluster(n_workers=1, host="127.0.0.1", **options) as cluster, Client(cluster) as client:
    print(client.submit(default_threads).result(), default_threads(), end=" ")
os.environ["OMP_NUM_THREADS"] = "2"
print(default_threads())
"""


@pytest.mark.skipif(os.name != "posix", reason="Windows keeps no copy of the first environment")
def test_a_local_cluster_limits_its_workers_and_not_this_process(monkeypatch):
    for name in "OMP_NUM_THREADS", "NUMBA_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    assert output(python(AFTER_A_CLUSTER)) == "1 4 2\n"


def test_the_allocator_is_left_alone_without_glibc(monkeypatch):
    monkeypatch.delattr(os, "confstr", raising=False)
    monkeypatch.delattr(platform, "libc_ver")
    monkeypatch.delattr(allocator.ctypes, "CDLL")
    assert not allocator._has_glibc()
    allocator.widen.__wrapped__()
