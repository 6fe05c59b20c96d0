import os
import shutil
import subprocess
import sys
from pathlib import Path

import fastminimax

COUNT_COMPILATIONS = """
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
{}
print(len(recorder.buffer))
"""
FITS = """
    import numpy as np, scipy.sparse as sp, fastminimax as fmm
    X = sp.random_array((60, 8), density=0.5, format="csr", random_state=0)
    problem = fmm.DROProblem(X, np.arange(60) % 2, ambiguity=fmm.CVaR(0.95))
    for method in "catalyst-newton", "catalyst-svrg":
        assert fmm.solve(problem, method, seed=0).converged
"""
ONE_KERNEL = """
    import numpy as np
    from fastminimax._kernels.losses import LogisticLoss, loss_values
    loss_values(LogisticLoss(), np.zeros(1), np.ones(1), out := np.zeros(1))
    print(out[0].round(3))
"""


def run(body, root):
    script = COUNT_COMPILATIONS.format(body)
    environment = {**os.environ, "PYTHONPATH": str(root)}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=root, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_second_process_compiles_nothing():
    root = Path(fastminimax.__file__).parents[1]
    run(FITS, root)
    assert run(FITS, root) == ["0"]


def test_editing_a_callee_in_another_file_recompiles_its_callers(tmp_path):
    package = tmp_path / "fastminimax"
    shutil.copytree(Path(fastminimax.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    assert run(ONE_KERNEL, tmp_path)[0] == "0.693"
    assert run(ONE_KERNEL, tmp_path) == ["0.693", "0"]
    callee = package / "_kernels" / "elementary.py"
    callee.write_text(callee.read_text().replace("(_LOG2 if halve", "(5.0 if halve"))
    assert run(ONE_KERNEL, tmp_path)[0] == "5.0"
