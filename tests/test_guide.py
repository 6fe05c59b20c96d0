"""The guide's figures are those that its example prints."""

import re
import runpy
from pathlib import Path

from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[1]


def figures(text):
    rows = (line for line in text.splitlines() if line.startswith("|"))
    return [float(number) for row in rows for number in re.findall(r"-?\d\.\d{3}", row)]


def test_the_example_prints_the_tables_of_the_guide(data_dir, capsys):
    runpy.run_path(ROOT / "examples" / "adult_guide.py")["main"](data_dir)
    printed = figures(capsys.readouterr().out)
    assert printed
    guide = (ROOT / "docs" / "ambiguity.md").read_text("utf-8")
    assert_allclose(figures(guide), printed, atol=0.0025)
