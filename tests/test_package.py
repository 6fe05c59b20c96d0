import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import fastminimax as fmm

PACKAGE = Path(fmm.__file__).parent
LAYERS = [
    "_checks _version",
    "_kernels _result",
    "_oracle",
    "_sets _progress",
    "_general",
    "_engine",
    "_dro",
    "_rows",
    "_dro_problem",
    "solvers problems",
    "_solve",
    "_diagnostics _estimators",
    "_io plot torch",
    "_cli",
    "__main__",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}


def imported_parts(source):
    """Yield the top-level parts of the package that a source file imports."""
    package = ".".join(source.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from module.split(".")[1:2] or (a.name for a in node.names if a.name in RANK)


def test_imports_point_down():
    upward = [
        f"{source.relative_to(PACKAGE)} imports {part}"
        for source in PACKAGE.rglob("*.py")
        if (own := source.relative_to(PACKAGE).parts[0].removesuffix(".py")) != "__init__"
        for part in imported_parts(source)
        if part != own and RANK[part] >= RANK[own]
    ]
    assert not upward


def test_every_public_name_resolves_and_is_documented():
    for module in fmm, fmm.solvers, fmm.problems:
        assert all(getattr(module, name).__doc__ for name in module.__all__)
    listed = {name for names in fmm._CONTENTS.values() for name in names.split()}
    assert listed == set(fmm.__all__) - {"problems", "solvers"}


def test_heavy_dependencies_load_only_when_needed():
    script = """
import sys, fastminimax as fmm
assert not {"numpy", "numba"} & set(sys.modules)
assert fmm.solve(fmm.DROProblem([[0.0], [1.0], [2.0]], [0, 1, 0])).converged
assert not {"sklearn", "torch", "dask", "matplotlib", "pandas"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=PACKAGE.parent, check=True)
