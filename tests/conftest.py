import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets; tests that ask for it are skipped without one."""
    folder = os.environ.get("FASTMINIMAX_DATA")
    if not folder:
        pytest.skip("FASTMINIMAX_DATA is not set")
    return Path(folder)
