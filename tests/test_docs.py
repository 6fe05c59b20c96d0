"""Runs each page's Python blocks, and then its `$ fastminimax` lines, in an empty folder.

A text block straight after a Python block must be what that block prints.
"""

import re
import shlex
from pathlib import Path

import pytest

from fastminimax._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"\d+\.?\d*")
PYTHON_AND_OUTPUT = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.S | re.M)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def numbers(text):
    return [float(number) for number in NUMBER.findall(text)]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:python|console)")], ids=lambda page: page.name
)
def test_snippets_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for block, shown in PYTHON_AND_OUTPUT.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        if "Worst slice" in shown:  # boosted trees differ between versions of scikit-learn
            assert NUMBER.sub(" ", printed).split() == NUMBER.sub(" ", shown).split()
            assert numbers(printed) == pytest.approx(numbers(shown), rel=0.05), printed
        elif shown:
            assert printed == shown
    for block in blocks(page, "console"):
        for line in re.findall(r"^\$ fastminimax (.*)", block.replace("\\\n", " "), re.M):
            assert main(shlex.split(line, comments=True)) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
