"""The site's checks fail when they should. `make docs` runs them on the real pages."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULE = '''
__all__ = ["shown"]

def shown(a=111, b=222):
    """Explained here.

    Parameters
    ----------
    a, b : int
        Both.
    """
'''
SOUND = {
    "README.md": "# Home\n\n[A page](docs/page.md#part), `x[0](y)` and [the licence](LICENSE)\n",
    "LICENSE": "Free",
    "docs/page.md": "# Page\n\n## Part\n\n[Back](../README.md)\n",
    "fastminimax/__init__.py": "__all__ = []\n",
    "fastminimax/new.py": MODULE,
}
FAULTY = {
    "docs/other.md": "[No page](absent.md) and [no heading](page.md#nowhere)\n",
    "fastminimax/bare.py": '__all__=["f","C"]\ndef f(): ...\nclass C:\n "C"\n def m(self): ...\n',
}


def build(folder, sources):
    pytest.importorskip("mkdocs")
    for name, text in sources.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    for name in "mkdocs.yml", "docs/site_hooks.py":
        shutil.copy(ROOT / name, folder / name)
    command = [sys.executable, "-m", "mkdocs", "build"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_a_new_module_reaches_the_reference_and_the_search(tmp_path):
    done = build(tmp_path, SOUND)
    assert done.returncode == 0, done.stderr
    index = (tmp_path / "build/site/search/search_index.json").read_text()
    assert "Explained here" in index and index.count("111") == index.count("222") == 2


def test_broken_links_and_undocumented_names_fail_the_build(tmp_path):
    done = build(tmp_path, SOUND | FAULTY)
    warnings = "".join(line for line in done.stderr.splitlines() if line.startswith("WARNING"))
    assert done.returncode
    for fault in "absent.md", "#nowhere", "fastminimax.bare.f ", "fastminimax.bare.C.m ":
        assert fault in warnings
