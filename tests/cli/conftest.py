import json
import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from fastminimax._cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def refused(self, *phrases):
        """Check for exit code 2 and one last line of error that holds the phrases."""
        *warnings, error = self.err.splitlines()
        assert (self.code, self.out) == (2, "")
        assert all(line.startswith("fastminimax: warning: ") for line in warnings)
        assert error.startswith("fastminimax: error: ")
        for phrase in phrases:
            assert phrase in error


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        return Run(main(shlex.split(line)), *capsys.readouterr())

    return run


def people_rows(n=60):
    """A header and rows of text, with numbers, categories and labels that depend on both."""
    rng = np.random.default_rng(0)
    rows = [["age", "height", "city", "salary", "sex", "income"]]
    for _ in range(n):
        salary, sex = rng.uniform(900, 9000), rng.choice(["female", "male"])
        rich = salary + 1000 * (sex == "female") + rng.normal(0, 1500) > 5000
        city = rng.choice(["Zürich", "Köln", "Oslo"])
        age, height = rng.integers(18, 70), rng.uniform(1.5, 2)
        rows.append(
            [f"{age}", f"{height:.2f}", city, f"{salary:.2f}", sex, ["low", "high"][int(rich)]]
        )
    return [list(map(str, row)) for row in rows]


def joined(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def write(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


@pytest.fixture
def people(cli):
    """Writes people.csv and fits people.npz to it."""
    write("people.csv", joined(people_rows()))
    return cli("fit people.csv --target income --group sex --alpha 0.01 -o people.npz --json").json
