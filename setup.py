"""Builds the Cython in csrc/; everything else is declared in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

extensions = [
    Extension(f"fastminimax._io._{source.stem}", [source.as_posix()])
    for source in sorted(Path("csrc").glob("*.pyx"))
]
setup(ext_modules=cythonize(extensions, build_dir="build", language_level=3))
